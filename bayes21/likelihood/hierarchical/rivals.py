"""Would something that the model lacks explain the mean spectrum better than what it has?

Cables, FM and the prior's tail can between them mimic most features. The residuals then look like
noise, and the signal is biased. So the model's evidence is compared with that of its rivals: the
foreground alone plus one line, step or bump, or plus many of one width, which is random structure
of that scale. In both, the signal's parameters are integrated out along their tangents.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayes21._types import Floats
from bayes21.likelihood.components import log_sum
from bayes21.likelihood.features import Shapes, shape_banks
from bayes21.likelihood.hierarchical import assumptions

if TYPE_CHECKING:
    from bayes21.likelihood.hierarchical.likelihood import Hierarchical

# The rms of a rival's heights, in units of a channel's noise, at equal odds.
_HEIGHTS = np.array([1.0, 3.0, 10.0, 30.0, 100.0])
# Relative to a Gram matrix's diagonal: above its rounding error, and far below any noise.
_JITTER = 1e-12


def better_rival(likelihood: Hierarchical, signal_k: Floats, tangents_k: Floats) -> str | None:
    """The likeliest rival, as a clause, if the rivals together beat the model."""
    tangents_k = tangents_k.reshape(-1, signal_k.size)
    log_weights, rows = zip(*likelihood.gaussians(tangents_k, signal_k), strict=True)
    own = log_sum(log_weights + _log_densities(np.array([r @ r.T for r in rows])))

    banks = shape_banks(likelihood, signal_k)
    shapes_k = np.median(likelihood.error_k(signal_k)) * np.vstack([b.spectra for b in banks])
    found = [
        (log_weight + log_evidence, words)
        for log_weight, shapes, rows in likelihood.foreground_alone(shapes_k, tangents_k, signal_k)
        for log_evidence, words in _rivals(banks, shapes, rows)
    ]
    log_odds = log_sum(np.array([log_evidence for log_evidence, _ in found])) - own
    if log_odds < np.log(assumptions.RIVAL_ODDS):
        return None
    return (
        f"{max(found)[1]} explains the mean spectrum better than the foregrounds and the "
        f"systematics do (ln B = {log_odds:.1f})"
    )


def _rivals(banks: list[Shapes], shapes: Floats, rows: Floats) -> Iterator[tuple[float, str]]:
    """Each one's evidence times its share of their prior, as a log, and what it is.

    `shapes` are the banks' spectra, and `rows` the tangents and then the residual, all whitened.
    """
    _, lengths, axes = np.linalg.svd(rows[:-1], full_matrices=False)
    left = np.vstack([shapes, rows[-1]])
    left -= (left @ axes.T * (1 - 1 / np.hypot(1, lengths))) @ axes
    base = _log_densities(rows @ rows.T) - np.log(2 * len(banks) * _HEIGHTS.size)
    ends = np.cumsum([len(bank.spectra) for bank in banks])
    for bank, each in zip(banks, np.split(left, ends), strict=False):
        pulls = each @ left[-1]
        alone = _log_gains(np.sum(each**2, axis=1), pulls)
        place = bank.places_mhz[alone.max(axis=0).argmax()]
        anywhere = log_sum(alone) + np.log(bank.share / len(each))
        yield base + anywhere, f"a {bank.kind} at {place:.4g} MHz"
        if bank.share < 1:
            # The largest residuals of any noise look like structure. χ² judges so many channels.
            continue
        powers, vectors = np.linalg.eigh(each @ each.T)
        together = _log_gains(np.maximum(powers, 0), pulls @ vectors).sum(axis=1)
        scale = f"on a scale of {bank.width_mhz:.2g} MHz" if bank.width_mhz else "between channels"
        yield base + log_sum(together), f"irregular structure {scale}"


def _log_densities(grams: Floats) -> Floats:
    """From the products of whitened tangents and a residual, that residual's log density."""
    identity = np.eye(grams.shape[-1])
    lower = np.linalg.cholesky(grams * (1 + _JITTER * identity) + identity)
    pivots = np.einsum("...ii->...i", lower)
    return (1 - pivots[..., -1] ** 2) / 2 - np.log(pivots[..., :-1]).sum(axis=-1)


def _log_gains(powers: Floats, pulls: Floats) -> Floats:
    """What adding a shape of normal height does to the log density, as (heights, shapes)."""
    variances = _HEIGHTS[:, None] ** 2
    return (variances * pulls**2 / (1 + variances * powers) - np.log1p(variances * powers)) / 2
