"""When a signal misfits: would another of the built-in families fit?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayes21._types import Floats
from bayes21.likelihood.consistency import excess_caution
from bayes21.signals import formulas
from bayes21.signals.model import Model, build_model
from bayes21.verdict import Caution

if TYPE_CHECKING:
    from bayes21.likelihood.base import Likelihood

# Enough draws of a prior to land near the best peak of three shape parameters.
_DRAWS = 600
# The whitening depends on the signal, so it is renewed as the fit improves.
_ROUNDS = 3
_CALLS_A_ROUND = 15
# In units of the prior's standard deviation.
_DIFFERENCE = 1e-4
# The least gain in ln L that names a family. Chance gives four parameters this once in 2,000 fits.
_LEAST_GAIN = 10.0


def shape_cautions(
    likelihood: Likelihood, best_signal_k: Floats, tangents_k: Floats
) -> Iterator[Caution]:
    """Object to a misfit, and to a signal that another family beats by far."""
    finding = likelihood.misfit(best_signal_k, tangents_k)
    if not (finding or likelihood.may_hide_misfit(best_signal_k)):
        return
    for name, is_clean in _better_families(likelihood, best_signal_k):
        if is_clean:
            yield Caution(
                "wrong-family",
                f"The signal's shape is at fault: a signal of the family '{name}' fits far "
                "better, and leaves only noise. Fit that, or 'spline', which assumes no shape. A "
                "receiver's feature of that shape would look the same.",
            )
            break
        finding = finding or f"far more remains than a signal of the family '{name}' would leave"
    if finding:
        yield excess_caution(finding)


def _better_families(likelihood: Likelihood, best_signal_k: Floats) -> Iterator[tuple[str, bool]]:
    """Those whose best signal fits far better, simplest first, and whether it leaves only noise."""
    models = [build_model(name, likelihood.freq_mhz) for name in formulas.names()]
    to_beat = likelihood(best_signal_k) + _LEAST_GAIN
    for model in sorted((m for m in models if m.names), key=lambda model: len(model.names)):
        signal_k, tangents_k = _best_of(model, likelihood, best_signal_k)
        if likelihood(signal_k) > to_beat:
            near = likelihood.focused_near(signal_k, tangents_k)
            yield model.name, not near.misfit(signal_k, tangents_k)


def _best_of(model: Model, likelihood: Likelihood, near_k: Floats) -> tuple[Floats, Floats]:
    """A quick least-squares fit: its signal, and its tangents as `Likelihood.cautions` has them."""
    from scipy import optimize

    # The seed is fixed, so that a verdict depends on the data alone.
    draws = model.draw(np.random.default_rng(0), _DRAWS)
    low, high = np.array([(prior.low, prior.high) for prior in model.priors]).T
    spreads = np.diag(model.prior_root)
    data = likelihood.whitened_residual(0 * near_k, near_k)
    if model.linear.size == 1:
        shapes = likelihood.whiten(model.design(draws)[1][:, 0], near_k)
        amplitudes = shapes @ data / (np.sum(shapes**2, axis=1) + spreads[model.linear] ** -2)
        draws[:, model.linear] = amplitudes[:, None]
        draws = np.clip(draws, low, high)
        residuals = data - draws[:, model.linear] * shapes
    else:
        residuals = likelihood.whitened_residual(model.spectra(draws), near_k)
    theta = draws[np.sum(residuals**2, axis=1).argmin()]

    def residual(theta: Floats, near_k: Floats) -> Floats:
        return likelihood.whitened_residual(model.spectra(theta), near_k)

    def tangents(theta: Floats) -> Floats:
        spectra = model.spectra(np.vstack([theta, theta + _DIFFERENCE * np.diag(spreads)]))
        return (spectra[1:] - spectra[0]) / _DIFFERENCE

    def slopes(theta: Floats, near_k: Floats) -> Floats:
        return -likelihood.whiten(tangents(theta), near_k).T / spreads

    to_beat = likelihood(near_k)
    for _ in range(_ROUNDS):
        theta = optimize.least_squares(
            residual,
            theta,
            slopes,
            (low, high),
            x_scale=spreads,
            max_nfev=_CALLS_A_ROUND,
            args=(near_k,),
        ).x
        near_k = model.spectra(theta)
        height = likelihood(near_k)
        if height < to_beat + 1:
            break
        to_beat = height
    return near_k, tangents(theta)
