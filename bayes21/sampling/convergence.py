"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021).

They equal arviz's `rhat` and `ess`, whose import alone would take longer than most fits.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bayes21._types import Floats, Indices


def ess_and_r_hat(samples: Floats) -> tuple[Floats, Floats]:
    """For each parameter of `samples`, shape (chain, draw, q). A constant has an R-hat of 1."""
    half = samples.shape[1] // 2
    halves = np.concatenate([samples[:, :half], samples[:, -half:]])
    shape, count = halves.shape[:2], len(halves) * half
    # Tied values share the mean of their ranks, so the table holds the half ranks too.
    lower = special.ndtri((np.arange(2, count + 2) / 2 - 3 / 8) / (count + 1 / 4))
    scores = np.concatenate([lower, -lower[-2::-1]])
    ess, r_hat = np.full(samples.shape[2], float(count)), np.ones(samples.shape[2])
    for i in range(samples.shape[2]):
        values = halves[:, :, i].ravel()
        order = np.argsort(values)
        ordered = values[order]
        if ordered[0] == ordered[-1]:
            continue
        bulk = _scored(ordered, order, scores).reshape(shape)
        folded = np.abs(ordered - ordered[[(count - 1) // 2, count // 2]].mean())
        # Two sorted runs, which a stable sort merges in linear time.
        merge = np.argsort(folded, kind="stable")
        tail = _scored(folded[merge], order[merge], scores).reshape(shape)
        ess[i], r_hat[i] = _ess(bulk), max(_r_hat(bulk), _r_hat(tail))
    return ess, r_hat


def _scored(ordered: Floats, order: Indices, scores: Floats) -> Floats:
    bounds = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    result = np.empty_like(ordered)
    result[order] = np.repeat(scores[bounds[:-1] + bounds[1:] - 1], np.diff(bounds))
    return result


def _r_hat(chains: Floats) -> float:
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    if within < 1e-20:
        return 1.0 if between < 1e-20 else np.inf
    return float(np.sqrt(between / within + 1 - 1 / chains.shape[1]))


def _ess(chains: Floats) -> float:
    length, means = chains.shape[1], chains.mean(axis=1, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariance = fft.irfft(power, padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's rule: sum pairs of lags while they are positive, and do not let them rise.
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    used = np.argmax(pairs <= 0) if np.any(pairs <= 0) else pairs.size - 1
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlation[2 * used], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
