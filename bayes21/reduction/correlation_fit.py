"""How the noise is correlated between channels, measured in what the modes leave of the scatter.

The residuals' power against delay, their periodogram, is linear in the correlations, and its
expectation allows exactly for the modes and the missing channels. The modes hide the lowest
delays, which are the ones that matter to a smooth signal, so the model must reach them with few
parameters: some free lags, and then a geometric tail.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from bayes21._types import Floats, Indices
from bayes21.reduction.bases import polynomials_on
from bayes21.reduction.correlation import LEAST_DELAY_POWER, MOST_LAGS, ChannelCorrelation
from bayes21.reduction.scatter import Scatter

# White noise gives this once in 16,000 fits. With 50 channels × 72 spectra it is a ρ₁ of 0.08.
_SIGNIFICANT_SIGMAS = 4.0
# This many smooth shapes are left out beside the modes, so that faint ones do not pass for noise.
_GUARDS = 2
# Windows give up to 0.8. Anything smoother is foreground or gain, and has to count as modes.
_MOST_CORRELATION = 0.82
# The widest usual window, a flat top, correlates channels up to this far apart.
_MOST_FREE_LAGS = 8
# The ratios from one lag to the next that are tried for the tail.
_TAIL_RATIOS = np.arange(0, 0.81, 0.025)
# A window's correlation falls at least geometrically. One that stays above that by more than this
# share of 1 − ρ₁ is a white floor under a bump at low delays, as faint smooth modes make.
_TAIL_MARGIN = 0.15
# Foreground modes, even a real beam's, hardly reach beyond this share of the range of delays.
_FOREGROUND_DELAYS = 1 / 3
# The fall in χ² that a further parameter must bring: chance gives it once in 70 times.
_PARAMETER_CHI2 = 6.0
# A periodogram's errors follow its expectation, so the fit is repeated with the last one's.
_REWEIGHTINGS = 3


def measure_correlation(scatter: Scatter, k: int) -> ChannelCorrelation:
    """The correlation outside k modes. It is empty unless significant, and like a window's."""
    current, modes = scatter.noise.correlation, scatter.modes(k)[0]
    carrier = modes[:, 0] if k else np.ones(len(modes))
    smooth = polynomials_on(carrier, current.positions.astype(float), min(k + _GUARDS, len(modes)))
    guards = np.linalg.svd(smooth - modes @ (modes.T @ smooth), full_matrices=False)[0]
    hidden = np.linalg.qr(np.column_stack([modes, guards[:, :_GUARDS]]))[0]
    dof = max(scatter.spectrum.dof - k, 0)
    if _neighbour_sigmas(scatter, hidden, dof) < _SIGNIFICANT_SIGMAS:
        return replace(current, lags=np.zeros(0))
    return replace(current, lags=_fitted_lags(scatter, hidden, dof))


def _neighbour_sigmas(scatter: Scatter, modes: Floats, dof: float) -> float:
    """The correlation of neighbouring channels outside `modes`, in units of its error if white."""
    n_freq, k = modes.shape
    if n_freq - k < 2:
        return 0.0
    pairs = ChannelCorrelation(np.array([0.5]), scatter.noise.correlation.positions)
    adjacent = np.diff(pairs.positions) == 1
    residuals = scatter.root - modes @ (modes.T @ scatter.root)
    total = np.einsum("ci,ci->", residuals, residuals)
    # With T the average over a channel's two neighbours, and Q the projection away from the modes,
    # white noise gives rᵀTr/rᵀr the mean and the variance of the eigenvalues of QTQ.
    shifted = pairs.times(modes) - modes
    inside = modes.T @ shifted
    mean = -np.trace(inside) / (n_freq - k)
    spread = adjacent.sum() / 2 - 2 * np.sum(shifted**2) + np.sum(inside**2)
    spread -= mean**2 * (n_freq - k)
    if spread <= 0 or total == 0:
        return 0.0
    measured = np.einsum("ci,ci->c", residuals[1:], residuals[:-1]) @ adjacent / total
    return float(abs(measured - mean) * (n_freq - k) * np.sqrt(dof / (2 * spread)))


def high_delay_sigmas(scatter: Scatter, modes: Floats) -> float:
    """The slope of the periodogram beyond the foregrounds' delays, in units of its error if white.

    A window tilts the noise at every delay, and modes that have not been removed do not.
    """
    positions = scatter.noise.correlation.positions
    span = positions[-1] - positions[0] + 1
    cycles = np.fft.rfftfreq(span)
    high = cycles > _FOREGROUND_DELAYS / 2
    measured = _periodogram(scatter.root - modes @ (modes.T @ scatter.root), positions)[high]
    kept = len(modes) - _periodogram(modes, positions)[high]
    if high.sum() < 2 or min(measured.sum(), kept.sum()) <= 0:
        return 0.0
    tilt = np.cos(2 * np.pi * cycles[high])
    tilt -= tilt @ kept / kept.sum()
    information = max(scatter.dof - modes.shape[1], 0) / (span * (tilt**2 @ kept))
    return float(abs(tilt @ measured) * kept.sum() / measured.sum() * np.sqrt(abs(information)))


def _fitted_lags(scatter: Scatter, modes: Floats, dof: float) -> Floats:
    """The correlation outside orthonormal `modes`, or none if no window could have made it."""
    positions = scatter.noise.correlation.positions
    measured = _periodogram(scatter.root - modes @ (modes.T @ scatter.root), positions)
    design = _expected_periodograms(modes, positions)
    kept = np.maximum(design[:, 0], 1e-9)
    expected = kept * measured.sum() / kept.sum()
    # A delay counts as far as the modes and the missing channels leave it in view.
    counts = dof * kept / (positions[-1] - positions[0] + 1)
    for _ in range(_REWEIGHTINGS):
        covariances = _best_model(design, measured, counts / expected**2)
        expected = np.maximum(design @ covariances, LEAST_DELAY_POWER * covariances[0] * kept)
    lags = np.trim_zeros(covariances[1:] / covariances[0], "b")
    geometric = np.abs(lags[:1]) ** np.arange(1, lags.size + 1)
    limits = np.minimum(geometric + _TAIL_MARGIN * (1 - geometric[:1]), _MOST_CORRELATION)
    plausible = np.all(np.abs(lags) < limits)
    return lags if plausible else lags[:0]


def _periodogram(columns: Floats, positions: Indices) -> Floats:
    """The columns' summed power at each delay."""
    parts = np.fft.rfft(_on_grid(columns, positions), axis=0)
    return np.sum(parts.real**2 + parts.imag**2, axis=1)


def _on_grid(columns: Floats, positions: Indices) -> Floats:
    """The rows at their places on an even grid of channels, with zeros in its gaps."""
    grid = np.zeros((positions[-1] - positions[0] + 1, columns.shape[1]))
    grid[positions - positions[0]] = columns
    return grid


def _expected_periodograms(modes: Floats, positions: Indices) -> Floats:
    """Column l is the residuals' periodogram if the noise had a unit covariance at lag l alone."""
    present, grid = _on_grid(np.ones((len(modes), 1)), positions), _on_grid(modes, positions)
    phases = 2 * np.pi * np.fft.rfftfreq(len(grid))
    transform = np.fft.rfft(grid, axis=0)
    lags = np.arange(1, min(MOST_LAGS, len(grid) // 2) + 1)
    padded, rows = np.pad(grid, ((lags.size, lags.size), (0, 0))), lags.size + np.arange(len(grid))
    shifted = (padded[rows - lags[:, None]] + padded[rows + lags[:, None]]) * present
    lost = np.fft.rfft(2 * shifted - grid @ (grid.T @ shifted), axis=1)
    pairs = np.array([np.vdot(present[lag:], present[:-lag]) for lag in lags])
    whole = 2 * pairs * np.cos(np.outer(phases, lags))
    columns = whole - np.einsum("dk,ldk->dl", transform.conj(), lost).real
    return np.column_stack([len(modes) - _periodogram(modes, positions), columns])


@functools.cache
def _model_shapes(size: int, free: int) -> Floats:
    """For each tail ratio, the covariances (size, free + 1) that each parameter stands for."""
    shapes = np.tile(np.eye(size, free + 1), (_TAIL_RATIOS.size, 1, 1))
    shapes[:, free:, free] = _TAIL_RATIOS[:, None] ** np.arange(size - free)
    return shapes


def _best_model(design: Floats, measured: Floats, weights: Floats) -> Floats:
    """The covariances at lags 0, 1, ..., by weighted least squares with a price on parameters."""
    matrix, gradient = design.T * weights @ design, design.T * weights @ measured
    size = gradient.size
    best, best_score = np.zeros(size), -np.inf
    for free in range(1, min(_MOST_FREE_LAGS, size // 3) + 1):
        shapes = _model_shapes(size, free)
        pulls = gradient @ shapes
        solved = np.linalg.solve(shapes.transpose(0, 2, 1) @ matrix @ shapes, pulls[..., None])
        models = (shapes @ solved)[..., 0]
        scores = models @ gradient - _PARAMETER_CHI2 * (free + (_TAIL_RATIOS > 0))
        too_long = np.abs(models[:, 1] / models[:, 0]) + _TAIL_MARGIN < _TAIL_RATIOS
        scores[too_long] = -np.inf
        if scores.max() > best_score:
            best, best_score = models[scores.argmax()], scores.max()
    return best
