"""Averages of neighbouring spectra, in which fainter modes can be discovered."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes21._types import Floats, Indices
from bayes21.cube import Cube
from bayes21.errors import Bayes21Error
from bayes21.reduction.modes import count_modes
from bayes21.reduction.moments import Moments
from bayes21.reduction.reduce import reduce_cube
from bayes21.reduction.residuals import (
    channel_precision,
    cleaned_blocks,
    precision_of,
    spike_notes,
)
from bayes21.reduction.weights import is_nearly_even
from bayes21.validation import is_whole


def bin_pixels(cube: Cube, nside: int) -> Cube:
    """Average a HEALPix cube into the larger pixels of `nside`, as `bin_spectra` does."""
    import healpy

    pixels = cube.pixels
    if pixels is None:
        raise Bayes21Error("bin_pixels needs a HEALPix cube. For a drift scan use bin_lst.")
    if not is_whole(nside, 1) or pixels.nside % nside:
        raise Bayes21Error(f"nside must divide the cube's, {pixels.nside}, and {nside!r} does not.")
    fine = np.arange(cube.n_spectra) if pixels.indices is None else pixels.indices
    parents = healpy.ang2pix(nside, *healpy.pix2ang(pixels.nside, fine))
    coarse, groups = np.unique(parents, return_inverse=True)
    indices = None if coarse.size == 12 * nside**2 else coarse
    return _binned(cube, groups, pixels=replace(pixels, nside=int(nside), indices=indices))


def bin_lst(cube: Cube, bins: int) -> Cube:
    """Average a drift scan in `bins` equal parts of the sidereal day. Empty bins are left out."""
    if cube.lst_hours is None or not np.isfinite(cube.lst_hours).all():
        raise Bayes21Error(
            "bin_lst needs the sidereal time of every spectrum: Cube(..., lst_hours=...). Without "
            "them, group the spectra yourself with bin_spectra."
        )
    if not is_whole(bins, 1):
        raise Bayes21Error(f"bins must be a count of 1 or more, not {bins!r}.")
    # A time that lies on an edge belongs to the later bin, however it was rounded.
    hours = (cube.lst_hours + 1e-9) % 24
    groups = np.unique(np.floor(hours * bins / 24), return_inverse=True)[1]
    means = np.bincount(groups, hours - 1e-9) / np.bincount(groups)
    return _binned(cube, groups, lst_hours=means, lst_width_hours=24 / bins)


def bin_spectra(cube: Cube, labels: ArrayLike) -> Cube:
    """Average the spectra that share a label, in the labels' sorted order.

    Every channel of a bin sees the same sky, or else flags would turn the sky's pattern into
    false modes: the discovered modes stand in for a flagged sample's foreground, and the bin's
    weight or `sigma_k` counts only real samples. Bins share no noise. A lazy cube is streamed.
    """
    if np.shape(labels) != (cube.n_spectra,):
        raise Bayes21Error(
            f"The labels have shape {np.shape(labels)}. Give one for each of the "
            f"{cube.n_spectra} spectra."
        )
    return _binned(cube, np.unique(labels, return_inverse=True)[1])


def _binned(cube: Cube, groups: Indices, **placed: Any) -> Cube:
    """`placed` says where the bins look. They have no other position or time."""
    from scipy import sparse

    count = int(groups.max()) + 1
    members = sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), groups)))
    model_k, residual_k, taken, variance = np.zeros((4, cube.n_freq, count))
    total = np.zeros(count)
    by_channel = channel_precision(cube)[:, None]
    even = _is_even(cube, by_channel)
    moments = None if even else reduce_cube(cube)
    blocks = _plain(cube) if moments is None else _modelled(cube, moments)
    for spectra, model, values, precision in blocks:
        usable, into = precision > 0, members[spectra]
        by_spectrum = (precision / by_channel).mean(axis=0)
        shares = usable * by_spectrum if even else precision
        total += by_spectrum @ into
        model_k += (model * by_spectrum) @ into
        residual_k += (shares * np.where(usable, values - model, 0)) @ into
        taken += shares @ into
        variance += (shares**2 / np.where(usable, precision, 1)) @ into

    with np.errstate(divide="ignore", invalid="ignore"):
        temperature_k = model_k / total + residual_k / taken
        weights = np.where(taken > 0, taken**2 / variance, 0.0)
    sigma_k = np.where(taken > 0, weights, 1.0) ** -0.5 if cube.has_sigma else None
    notes = *cube.notes, f"Averaged {cube.n_spectra} spectra into {count}."
    notes += () if moments is None else spike_notes(moments)
    nowhere = dict.fromkeys(("pixels", "lst_hours", "lst_width_hours", "mjd"))
    return Cube(
        cube.freq_mhz,
        temperature_k,
        None if cube.has_sigma or np.allclose(weights, weights.max(), atol=0) else weights,
        sigma_k,
        **cube.metadata(notes=notes, **(nowhere | placed)),
    )


def _is_even(cube: Cube, by_channel: Floats) -> bool:
    """Whether the weights are nearly separable, with only whole channels or spectra flagged."""
    live = None
    for values, precision in cube.blocks():
        relative = precision_of(values, precision) / by_channel
        relative = relative[:, relative.any(axis=0)]
        if relative.size:
            live = relative.any(axis=1) if live is None else live
            spread = relative[live] / np.maximum(relative[live].mean(axis=0), 1e-300)
            if not is_nearly_even(spread).all() or relative[~live].any():
                return False
    return True


def _plain(cube: Cube) -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
    """Each block's spectra, a model of them (here none), their values and their precision."""
    start = 0
    for values, precision in cube.blocks():
        spectra = start + np.arange(values.shape[1])
        yield spectra, np.zeros(values.shape), values, precision_of(values, precision)
        start += spectra.size


def _modelled(cube: Cube, moments: Moments) -> Iterator[tuple[Indices, Floats, Floats, Floats]]:
    modes = moments.eigenvectors[:, : count_modes(moments)]
    for block in cleaned_blocks(cube, moments, modes):
        first, last = block.spectra[[0, -1]]
        values, given = cube.block(first, last + 1)
        columns, rows = block.spectra - first, moments.channels
        model, precision = np.zeros((2, cube.n_freq, columns.size))
        amplitudes = block.amplitudes * moments.spectrum_scale[block.spectra]
        model[rows] = moments.mean_k[:, None] + moments.in_kelvin(modes.T).T @ amplitudes
        precision[rows] = precision_of(values, given)[np.ix_(rows, columns)] * (block.weights > 0)
        yield block.spectra, model, values[:, columns], precision
