"""How many of the scatter's eigenvectors are foreground: the Tracy-Widom test."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bayes21._types import Floats
from bayes21.reduction.moments import Moments

# The 99th percentile of the Tracy-Widom law for real matrices.
_TRACY_WIDOM_99 = 2.0234
# Double precision leaves about this much of a sample's square as noise, even in a noiseless cube.
_ROUNDING = 1e-29
# No error of the fitted levels raises an eigenvalue by this factor.
_CERTAIN = 10.0
# Nor does noise that is correlated between channels raise one by more than about this.
_OUTSTANDING = 5.0
# A mode with this share of all that is left stands out, however few eigenvalues follow it.
_DOMINANT_SHARE = 0.6
# The prior on Σρ/Σρ² for noise that spectra share (see `mean_noise`): its centre, and the degrees
# of freedom that make it wide enough to hold both 1 and 2.
_SHARED_NOISE_RATIO, _SHARED_NOISE_DOF = 1.6, 10.0


class EigenSpectrum:
    """The eigenvalues of a whitened scatter matrix of p channels and `dof` degrees of freedom.

    `power` is the sum of the squared whitened samples, which sets the level of rounding error.
    Whitening correlated channels can leave some dimensions without noise. `n_freq` leaves them out.
    """

    def __init__(self, eigenvalues: Floats, n_freq: float, dof: float, power: float) -> None:
        self.eigenvalues, self.n_freq, self.dof = eigenvalues, n_freq, dof
        self._power = power
        self.rounding = max(_ROUNDING * power / (n_freq * max(dof, 1)), np.finfo(float).tiny)
        self._tails = np.append(np.cumsum(eigenvalues[::-1])[::-1], 0.0)

    @classmethod
    def of(cls, moments: Moments) -> EigenSpectrum:
        mean = moments.whitened_mean
        power = moments.eigenvalues.sum() + moments.total_weight * (mean @ mean)
        n_freq = moments.n_freq - moments.correlation.empty_dimensions
        return cls(moments.eigenvalues, n_freq, moments.dof, power)

    @property
    def most_modes(self) -> int:
        """Noise needs one degree of freedom to be measured, and a signal two channels."""
        return max(0, min(int(self.n_freq) - 2, int(self.dof) - 1))

    def noise_dof(self, k: int) -> float:
        return (self.n_freq - k) * (self.dof - k)

    def noise_variance(self, k: int) -> float:
        """σ² = R/ν: the mean square of what k modes leave."""
        remainder = self._tails[min(k, self.eigenvalues.size)]
        return float(max(remainder / max(self.noise_dof(k), 1), self.rounding))

    def threshold(self, k: int) -> float:
        """What eigenvalue k (from 0) exceeds in 1% of cubes that hold k modes and white noise."""
        rows, columns = np.sqrt(max(self.dof - k - 0.5, 0.5)), np.sqrt(self.n_freq - k - 0.5)
        edge = (rows + columns) ** 2
        width = (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
        variance = self.noise_variance(k)
        if k < self.most_modes:
            # Among a handful of eigenvalues, a bright one would hide in its own noise estimate.
            variance = min(variance, 10 * self.noise_variance(k + 1))
        return float(variance * (edge + _TRACY_WIDOM_99 * width))

    def count(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        k = 0
        while k < self.most_modes and self.eigenvalues[k] > self.threshold(k):
            k += 1
        return k

    def count_certain(self) -> int:
        """The modes so bright that no error in the noise model could have made them."""
        count = self.count()
        return int(np.sum(self.eigenvalues[:count] > _CERTAIN * self.threshold(count)))

    def count_outstanding(self) -> int:
        """The leading modes that each `stands_out`."""
        k = 0
        while k < self.most_modes and self.stands_out(k):
            k += 1
        return k

    def strengths(self, k: int) -> Floats:
        """The first k modes' true variances t, in units of the noise.

        In the spiked covariance model, with γ = p/dof, such a mode shows an eigenvalue of
        (1 + t)(1 + γ/t). One that noise could have made gets a value just above the limit of
        detection, √γ.
        """
        gamma = self.n_freq / self.dof
        excess = self.eigenvalues[:k] / (self.dof * self.noise_variance(k)) - 1 - gamma
        solved = (excess + np.sqrt(np.maximum(excess**2 - 4 * gamma, 0))) / 2
        return np.maximum(solved, 1.05 * np.sqrt(gamma))

    def alignments(self, k: int) -> Floats:
        """cos²θ = (1 − γ/t²)/(1 + γ/t), between each of k eigenvectors and its true mode."""
        gamma, strength = self.n_freq / self.dof, self.strengths(k)
        return (1 - gamma / strength**2) / (1 + gamma / strength)

    def stands_out(self, k: int) -> bool:
        """Whether eigenvalue k is far above those that follow, even if the noise is not white."""
        limit = min(_OUTSTANDING * self.threshold(k), _DOMINANT_SHARE * self._tails[k])
        return bool(self.eigenvalues[k] > limit)

    @property
    def is_noiseless(self) -> bool:
        return self.noise_variance(self.count()) <= self.rounding

    def with_shared_noise(self) -> EigenSpectrum:
        """The same eigenvalues, with the degrees of freedom that their spread shows.

        The q noise eigenvalues of a Wishart matrix of m degrees of freedom have a relative variance
        of (q + 1)/m. It is measured below the candidate mode, which may or may not be noise.
        """
        k = 0
        while True:
            below = np.zeros(int(self.n_freq) - k - 1)
            measured = self.eigenvalues[k + 1 : int(self.n_freq)]
            below[: measured.size] = measured
            spread = below.var() / below.mean() ** 2 if below.any() else 0.0
            # Leaving the top eigenvalue out narrows the rest by about this much.
            spread *= 1 + 4 / max(below.size, 1)
            dof = min(self.dof, k + 1 + (below.size + 1) / max(spread, 1e-300))
            spectrum = EigenSpectrum(self.eigenvalues, self.n_freq, dof, self._power)
            if k >= self.most_modes:
                return spectrum
            # A spread that one or two eigenvalues dominate is of foreground, not of noise.
            if dof > k + 4 and self.eigenvalues[k] <= spectrum.threshold(k):
                return spectrum
            k += 1


def count_modes(moments: Moments) -> int:
    """Remove a mode while its eigenvalue exceeds the largest that noise would give."""
    return EigenSpectrum.of(moments).count()


def most_modes(moments: Moments) -> int:
    return EigenSpectrum.of(moments).most_modes


def noise_threshold(moments: Moments, k: int) -> float:
    return EigenSpectrum.of(moments).threshold(k)


def noise_variance(moments: Moments, k: int) -> float:
    return EigenSpectrum.of(moments).noise_variance(k)


def mean_noise(moments: Moments, k: int) -> tuple[float, float]:
    """The σ² that sets the errors of the mean and of the modes, and its degrees of freedom.

    Where neighbours share their noise with correlations ρ, the scatter measures Σρ² but a smooth
    average suffers Σρ. Their ratio is 1 for repeated pixels and 2 after Gaussian smoothing, so it
    gets a broad prior, and the mean's own residuals settle it.
    """
    spectrum = EigenSpectrum.of(moments)
    variance = spectrum.noise_variance(k) * moments.weighting_cost
    if moments.correlated:
        return _SHARED_NOISE_RATIO * variance, min(_SHARED_NOISE_DOF, spectrum.noise_dof(k))
    return variance, spectrum.noise_dof(k)
