"""How smooth the foregrounds are, as the sky's own fluctuations show.

Spectra are expanded on (first mode) × (orthonormal polynomials in ln ν), so that the passband,
which the first mode carries, drops out. The power of the other modes against polynomial order is
the *envelope*. A smooth sky makes it fall steeply; a chromatic beam adds a slowly falling tail.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.likelihood.components import log_sum
from bayes21.likelihood.hierarchical import assumptions
from bayes21.reduction.bases import polynomials_on, polynomials_on_first_mode
from bayes21.reduction.modes import EigenSpectrum
from bayes21.reduction.moments import Moments

# Higher orders hold only noise and a flat tail, and would make each component slower.
_MOST_ORDERS = 64
# The order at which a tail's height is stated: about where a signal first stands out of the sky.
_TAIL_PIVOT = 5
# An envelope that the fluctuations disfavour by this much in ln(weight) is dropped.
_NEGLIGIBLE_LOG_WEIGHT = -5.0
# The brightest modes after the first, whose products with all the others are predicted.
_MULTIPLIERS = 3


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """The modes after the first, in units of the noise, on an orthonormal `basis` (p, d).

    The basis is orthogonal to the first mode. Its columns are polynomial `orders` from 0; if there
    are many channels, the last few instead span what the polynomials miss of the modes.

    Attributes
    ----------
    loadings, loading_noise
        Each mode times its singular value (d, k − 1), and the variance of an entry's error.
    next_eigenvalue
        What the first undiscovered mode is likely to hold: the trend of the last ones, or the
        limit of detection if that is lower.
    monopoles, monopole_blur
        Each mode's (monopole / rms fluctuation)² in the mean spectrum, and the variance that an
        unknown signal adds to the root of that.
    floor
        The variance that noise and the first mode's own error give the mean in every direction.
    """

    basis: Floats
    orders: Floats
    loadings: Floats
    loading_noise: Floats
    next_eigenvalue: float
    monopoles: Floats
    monopole_blur: Floats
    floor: float
    moments: Moments

    @property
    def measured_power(self) -> Floats:
        """The modes' power in each order, to which noise adds 1 a mode."""
        power = self.loadings**2 @ (1 / self.loading_noise)
        # A column that stands for many orders has collected the noise of them all.
        beyond = np.flatnonzero(self.orders == self.orders[-1])
        if len(self.basis) - 1 > self.orders.size or beyond.size > 1:
            power[beyond] /= (len(self.basis) - 1 - beyond[0]) / beyond.size
        return power

    @property
    def certain_power(self) -> Floats:
        """Half of what each order holds beyond the most that noise could: 4 errors, and 4 more."""
        noise = self.loadings.shape[1]
        return np.maximum(self.measured_power - noise - 4 * np.sqrt(2 * noise) - 4, 0) / 2

    def products(self, modes: Floats) -> Floats:
        """The second-order terms (d, m) that go with the first-order terms `modes` (d, r).

        If the spectra vary as first mode × exp(Σ cⱼ δⱼ(ν)), they also hold each product δᵢ δⱼ.
        """
        moments = self.moments
        noise = EigenSpectrum.of(moments).noise_variance(modes.shape[1] + 1)
        first = moments.eigenvectors[:, 0] * np.sqrt(moments.eigenvalues[0] / noise)
        first_k, modes_k = moments.in_kelvin(first), moments.in_kelvin((self.basis @ modes).T)
        if not (modes.size and np.all(first_k * first_k[0] > 0)):
            return modes[:, :0]
        pairs_k = modes_k[:_MULTIPLIERS, None] * modes_k / first_k
        return (moments.whiten(pairs_k.reshape(-1, first_k.size)) @ self.basis).T


def measure_fluctuations(moments: Moments, k: int, also_span: Floats | None = None) -> Fluctuations:
    """Express k ≥ 1 modes on the smooth basis, widened to hold the columns of `also_span`."""
    n_freq, dof = moments.n_freq, moments.dof
    modes = moments.eigenvectors[:, :k]
    basis = polynomials_on_first_mode(moments, min(n_freq, _MOST_ORDERS))
    n_orders = basis.shape[1] - 1
    if basis.shape[1] < n_freq:
        others = modes[:, 1:] if also_span is None else np.column_stack([modes[:, 1:], also_span])
        widened = np.linalg.qr(np.column_stack([basis, others]))[0]
        basis = np.column_stack([basis, widened[:, basis.shape[1] :]])
    basis = basis[:, 1:]

    # The spiked covariance model: near the noise, an eigenvector is mostly error.
    spectrum = EigenSpectrum.of(moments)
    strength, aligned = spectrum.strengths(k), spectrum.alignments(k)
    power = dof * strength
    loadings = basis.T @ modes * np.sqrt(power / aligned)
    noise = (1 + 1 / strength) / (aligned * (1 + n_freq / dof / strength))
    steps = min(2, k - 1)
    trend = power[-1] * (power[-1] / power[-1 - steps]) ** (1 / steps) if steps else np.inf
    orders = np.minimum(np.arange(basis.shape[1], dtype=float), n_orders)
    along = moments.whitened_mean @ modes
    outside = moments.whitened_mean - modes @ along
    per_fluctuation = moments.total_weight / moments.eigenvalues[1:k]
    return Fluctuations(
        basis,
        orders,
        loadings[:, 1:],
        noise[1:],
        min(trend, np.sqrt(dof * n_freq)),
        along[1:] ** 2 * per_fluctuation,
        assumptions.HIDDEN_SIGNAL**2 * (outside @ outside) * per_fluctuation,
        1 + moments.total_weight * along[0] ** 2 / moments.eigenvalues[0],
        moments,
    )


def plausible_envelopes(fluctuations: Fluctuations) -> tuple[Floats, Floats]:
    """Envelopes (m, d) that the modes allow, and the log of each one's posterior weight.

    Each is a geometric sky term, fitted, plus one of a grid of tails, down to tails far too faint
    for the fluctuations to show. Wherever the measured power stands clear of noise it is kept.
    """
    orders = fluctuations.orders
    n_modes = fluctuations.loadings.shape[1]
    if n_modes == 0:
        # Nothing but the first mode is seen, so every slope that stays below detection remains.
        slopes = np.array([0.15, 0.4, 0.8, 1.2, 1.6])[:, None]
        return fluctuations.next_eigenvalue * 10 ** (-2 * slopes * orders), np.zeros(slopes.size)
    measured = fluctuations.measured_power

    heights = np.log10(measured[:2].max() + 1) + np.arange(-1, 2.1, 0.5)
    skies = 10 ** (heights[:, None, None] - 2 * assumptions.SKY_SLOPES_DEX[:, None] * orders)
    skies = skies.reshape(-1, orders.size)
    brightest = np.log10(measured[min(2, orders.size - 1) :].max() + 1)
    tails = [np.zeros(orders.size)] + [
        10 ** (height - 2 * slope * (orders - _TAIL_PIVOT))
        for slope in assumptions.TAIL_SLOPES_DEX
        for height in np.arange(assumptions.FAINTEST_TAIL_DEX, brightest + 1)
    ]
    envelopes, log_weights = np.empty((len(tails), orders.size)), np.empty(len(tails))
    for index, tail in enumerate(tails):
        # A few modes dominate each order, so its power scatters like a χ² of two degrees.
        expected = n_modes + skies + tail
        fits = -np.sum(np.log(expected) + measured / expected, axis=1)
        envelopes[index] = skies[fits.argmax()] + tail
        log_weights[index] = log_sum(fits)
    log_weights[0] += np.log(1 - assumptions.CHANCE_OF_TAIL)
    log_weights[1:] += np.log(assumptions.CHANCE_OF_TAIL / (len(tails) - 1))
    log_weights -= special.logsumexp(log_weights)
    kept = log_weights > log_weights.max() + _NEGLIGIBLE_LOG_WEIGHT
    return np.maximum(envelopes[kept], fluctuations.certain_power), log_weights[kept]


class Ripple(NamedTuple):
    """A gain, and the part of it that cannot be seen: `hidden` (4, p) times unit normals."""

    gain: Floats
    hidden: Floats

    @property
    def hidden_rms(self) -> float:
        return float(np.sqrt(np.sum(self.hidden**2) / self.gain.size))


def passband_ripple(moments: Moments) -> Ripple:
    """The gain that the first mode shows, apart from a cubic in ln ν that could be the sky's.

    The gain's own cubic is taken to have as much power an order as its next few orders.
    """
    n_freq = moments.n_freq
    first = moments.in_kelvin(moments.eigenvectors[:, 0])
    if n_freq < 8 or not np.all(first > 0):
        return Ripple(np.ones(n_freq), np.zeros((4, n_freq)))
    orders = polynomials_on(np.ones(n_freq), np.log(moments.freq_mhz), min(n_freq, 16)).T
    logs = np.log(first)
    coefficients = orders @ logs
    gain = np.exp(logs - coefficients[:4] @ orders[:4])
    return Ripple(gain, np.sqrt(np.mean(coefficients[4:] ** 2)) * orders[:4])
