"""A small map of one number a spectrum, and its power against that of white noise."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from bayes21._types import Floats, Indices
from bayes21.cube import Cube
from bayes21.maps.rings import Rings

_MAP_NSIDE = 32
_MAP_CELLS = 2048
_FEWEST_CELLS = 16
_BAND_RATIO = 1.4


def sky_order(cube: Cube) -> Indices:
    """The spectra from north to south, by sidereal time, or else as they come."""
    if cube.pixels is not None and cube.pixels.indices is not None:
        return np.argsort(cube.pixels.indices, kind="stable")
    if cube.pixels is None and cube.lst_hours is not None:
        return np.argsort(cube.lst_hours, kind="stable")
    return np.arange(cube.n_spectra)


def coarse_cells(cube: Cube, values: Floats) -> tuple[str, Floats, Floats]:
    """The geometry, the cells' positions, and each cell's sum over the root of its count.

    White noise of unit variance stays so.
    """
    if cube.pixels is not None:
        nside, indices = cube.pixels.nside, cube.pixels.indices
        cells = np.arange(cube.n_spectra) if indices is None else np.asarray(indices)
        if nside > _MAP_NSIDE:
            import healpy

            cells, nside = healpy.ang2pix(_MAP_NSIDE, *healpy.pix2ang(nside, cells)), _MAP_NSIDE
        return "healpix", np.empty(0), _combined(values, cells, 12 * nside**2)
    order, count = sky_order(cube), min(cube.n_spectra, _MAP_CELLS)
    cells = np.arange(cube.n_spectra) * count // cube.n_spectra
    where = order if cube.lst_hours is None else cube.lst_hours[order]
    positions = np.bincount(cells, where) / np.bincount(cells)
    geometry = "index" if cube.lst_hours is None else "lst"
    return geometry, positions, _combined(values[order], cells, count)


def band_powers(geometry: str, cells: Floats) -> tuple[Floats, Floats, Floats]:
    """Each band's mean multipole, its power over unit white noise's, and its degrees of freedom."""
    seen = np.isfinite(cells)
    if seen.sum() < _FEWEST_CELLS:
        return np.empty(0), np.empty(0), np.empty(0)
    if geometry == "healpix":
        rings = Rings(np.where(seen, cells, 0))
        lmax = 2 * rings.nside
        power = rings.power(lmax)
        power *= cells.size / (4 * np.pi * seen.mean())
        multipoles = np.arange(lmax + 1.0)
        dof = (2 * multipoles + 1) * seen.mean()
    else:
        from scipy.fft import dct

        power = dct(cells[seen], norm="ortho") ** 2
        multipoles, dof = np.arange(power.size) / 2, np.ones(power.size)

    edges = [1]
    while edges[-1] < power.size:
        # A cut sky couples neighbouring multipoles, and a band must hold a few modes in all.
        enough = edges[-1] + 1 + np.searchsorted(np.cumsum(dof[edges[-1] :]), 3)
        edges.append(max(int(enough), int(edges[-1] * _BAND_RATIO)))
    if len(edges) > 2 and 2 * power.size < edges[-1] + edges[-2]:
        del edges[-2]  # a last band of under half its width joins the one before
    bands = [slice(start, stop) for start, stop in pairwise(edges)]
    return (
        np.array([np.average(multipoles[band], weights=dof[band]) for band in bands]),
        np.array([np.average(power[band], weights=dof[band]) for band in bands]),
        np.array([dof[band].sum() for band in bands]),
    )


def _combined(values: Floats, cells: Indices, count: int) -> Floats:
    seen = np.isfinite(values)
    members = np.bincount(cells[seen], minlength=count)
    return np.bincount(cells[seen], values[seen], count) / np.sqrt(
        np.where(members, members, np.nan)
    )
