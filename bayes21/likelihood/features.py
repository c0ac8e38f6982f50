"""A search of the residuals for a line, a bump or a step.

χ² spreads its attention over every channel, so it misses a feature of up to about 8 errors. A
matched filter for each of a few hundred shapes finds one of 4.5.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.likelihood.consistency import FALSE_ALARM, linearised, noise_dof_of

if TYPE_CHECKING:
    from bayes21.likelihood.base import Likelihood

# Of each kind and width, so that the cost grows only in proportion to the channels.
_MOST_PLACES = 64
# A bump that is broader than this share of the band is lost in the foregrounds.
_BROADEST = 1 / 6
# With less than this share of its power left by the signal's parameters, a shape is the signal's.
_LEAST_LEFT = 1e-6


class Shapes(NamedTuple):
    """Spectra (n, p) of unit height, of one kind and width, each at its own place.

    Lines in many channels are only the `share` of them where the residuals are largest.
    """

    kind: str
    width_mhz: float
    places_mhz: Floats
    spectra: Floats
    share: float = 1.0


class Feature(NamedTuple):
    """What was found: its kind, where, its height in K, and that in units of its error."""

    kind: str
    freq_mhz: float
    height_k: float
    sigmas: float


def strongest_feature(
    likelihood: Likelihood, best_signal_k: Floats, tangents_k: Floats
) -> Feature | None:
    """The shape that best fits the residuals, if noise would seldom give one as strong."""
    banks = shape_banks(likelihood, best_signal_k)
    shapes = np.vstack([bank.spectra for bank in banks])
    residual, tangents = linearised(likelihood, best_signal_k, tangents_k)
    whitened = likelihood.whiten(shapes, best_signal_k)
    # The signal's parameters move to absorb what they can of each shape, within their priors.
    _, lengths, axes = np.linalg.svd(tangents, full_matrices=False)
    kept = whitened - (whitened @ axes.T * (lengths**2 / (1 + lengths**2))) @ axes
    powers = np.sum(kept * whitened, axis=1)
    powers[powers <= _LEAST_LEFT * np.sum(whitened**2, axis=1)] = np.inf
    sigmas = np.abs(kept @ residual) / np.sqrt(powers)
    best = int(sigmas.argmax())
    searched = sum(len(bank.spectra) / bank.share for bank in banks)
    chance = 2 * searched * special.stdtr(noise_dof_of(likelihood), -sigmas[best])
    if chance > FALSE_ALARM:
        return None
    height_k = float(kept[best] @ residual / powers[best])
    kind, place = [(bank.kind, place) for bank in banks for place in bank.places_mhz][best]
    return Feature(kind, float(place), height_k, float(sigmas[best]))


def shape_banks(likelihood: Likelihood, best_signal_k: Floats) -> list[Shapes]:
    """Lines, steps, and bumps of each width."""
    freq = likelihood.freq_mhz
    left_k = likelihood.cleaned(likelihood.mean_k - best_signal_k, best_signal_k)
    error_k = likelihood.error_k(best_signal_k)
    outliers = np.abs(left_k) / np.where(error_k > 0, error_k, np.inf)
    lines = freq[np.argsort(-outliers)[:_MOST_PLACES]]
    steps = freq[1 :: -(-freq.size // _MOST_PLACES)]
    banks = [
        Shapes("line", 0.0, lines, (freq == lines[:, None]).astype(float), lines.size / freq.size),
        Shapes("step", 0.0, steps, (freq >= steps[:, None]).astype(float)),
    ]
    span = np.ptp(freq)
    width = _BROADEST * span
    while width > span / min(1.5 * freq.size, 2 * _MOST_PLACES):
        centres = np.linspace(freq[0], freq[-1], round(span / width) + 1)
        bumps = np.exp(-0.5 * ((freq - centres[:, None]) / width) ** 2)
        banks.append(Shapes("bump", width, centres, bumps))
        width /= 2
    return banks
