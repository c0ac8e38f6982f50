"""The closed-form posterior of one amplitude: Student's t, or a weighted sum of several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes21._types import Floats

# A product is tabulated at first around so many components of each factor, at these quantiles.
_LANDMARKS = 24
_LANDMARK_QUANTILES = np.array([1e-7, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-7])
# Then points are added where its mass lies, which may be between the factors.
_REFINEMENTS, _POINTS_A_REFINEMENT = 3, 128
# Halving alone would pin a quantile to rounding error in fewer steps.
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Components of one `dof`, which is infinite for Gaussians. The weights sum to 1."""

    weights: Floats
    centres: Floats
    scales: Floats
    dof: float

    @classmethod
    def single(cls, centre: float, scale: float, dof: float) -> StudentMixture:
        return cls(np.ones(1), np.array([centre]), np.array([scale]), dof)

    @classmethod
    def product(cls, factors: Sequence[StudentMixture], power: float = 1.0) -> StudentMixture:
        """The normalised product of densities, to a power, as one narrow Gaussian a grid cell."""
        if len(factors) == 1 and power == 1:
            return factors[0]

        def log_density(values: Floats) -> Floats:
            return power * np.sum([factor.log_density(values) for factor in factors], axis=0)

        edges = np.unique(np.concatenate([factor._landmarks() for factor in factors]))
        even = (np.arange(_POINTS_A_REFINEMENT) + 0.5) / _POINTS_A_REFINEMENT
        for _ in range(_REFINEMENTS):
            # The density's square root gives the tails their share of points.
            masses = _cell_masses(edges, log_density(edges) / 2)
            edges = np.union1d(edges, np.interp(even, np.append(0, np.cumsum(masses)), edges))
        weights = _cell_masses(edges, log_density(edges))
        kept, widths = weights > 0, np.diff(edges)
        centres = edges[:-1] + widths / 2
        return cls(weights[kept], centres[kept], widths[kept] / np.sqrt(12), np.inf)

    @property
    def mean(self) -> float:
        return float(self.weights @ self.centres)

    @property
    def sd(self) -> float:
        """The standard deviation. Where dof ≤ 2 leaves none, half of the 68% interval."""
        if self.dof <= 2:
            return (self.quantile(0.8413447) - self.quantile(0.1586553)) / 2
        variances = self.scales**2 / (1 - 2 / self.dof) + (self.centres - self.mean) ** 2
        return float(np.sqrt(self.weights @ variances))

    def cdf(self, value: float) -> float:
        return float(self.weights @ special.stdtr(self._dof, (value - self.centres) / self.scales))

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant."""
        squares = ((values[:, None] - self.centres) / self.scales) ** 2
        terms = -(self._dof + 1) / 2 * np.log1p(squares / self._dof)
        return special.logsumexp(terms + np.log(self.weights / self.scales), axis=1)

    def chance_below(self, other: StudentMixture) -> float:
        """That a draw of this is below an independent draw of the other."""
        gaps = other.centres - self.centres[:, None]
        scales = np.hypot(other.scales, self.scales[:, None])
        below = special.stdtr(min(self._dof, other._dof), gaps / scales)
        return float(self.weights @ below @ other.weights)

    def quantile(self, probability: float) -> float:
        """By Newton's method, kept within a shrinking bracket."""
        dof = self._dof
        each = self.centres + self.scales * special.stdtrit(dof, probability)
        low, high, tolerance = each.min(), each.max(), 1e-9 * self.scales.min()
        if not high - low > tolerance:
            return float(low)
        peaks = self.weights / self.scales * special.poch(dof / 2, 0.5) / np.sqrt(dof * np.pi)
        value, last_step = float(self.weights @ each), high - low
        for _ in range(_MOST_STEPS):
            excess = self.cdf(value) - probability
            low, high = (low, value) if excess > 0 else (value, high)
            squares = ((value - self.centres) / self.scales) ** 2
            density = peaks @ np.exp(-(dof + 1) / 2 * np.log1p(squares / dof))
            is_quick = abs(excess) < density * last_step / 2
            after = value - excess / density if is_quick else np.nan
            after = after if low <= after <= high else (low + high) / 2
            value, last_step = float(after), abs(after - value)
            if last_step <= tolerance:
                break
        return value

    @property
    def _dof(self) -> float:
        return min(self.dof, 1e12)

    def _landmarks(self) -> Floats:
        order = np.argsort(self.scales)
        shares = np.cumsum(np.sqrt(self.weights[order]))
        picks = np.searchsorted(shares, np.linspace(0, shares[-1], _LANDMARKS))
        chosen = order[np.unique(picks), None]
        offsets = special.stdtrit(self._dof, _LANDMARK_QUANTILES)
        return (self.centres[chosen] + self.scales[chosen] * offsets).ravel()


def _cell_masses(edges: Floats, log_density: Floats) -> Floats:
    """Shares of the whole, where the log density is linear across each cell."""
    higher = np.maximum(log_density[1:], log_density[:-1])
    masses = np.diff(edges) * special.exprel(-np.abs(np.diff(log_density)))
    masses *= np.exp(higher - higher.max())
    return masses / masses.sum()
