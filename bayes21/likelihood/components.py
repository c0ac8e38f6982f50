"""Many Gaussians of the form diagonal + low rank, evaluated together."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayes21._types import Floats

# Rows of one matrix product: with a batch of signals, the result stays in the cache.
_ROWS_A_PRODUCT = 1024


def log_sum(logs: Floats) -> float:
    """ln Σ exp. scipy's logsumexp spends ten times as long on its checks."""
    top = float(logs.max())
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


@dataclass(frozen=True, eq=False)
class Covariances:
    """Mixture components diag(`diagonals`) + `factors` @ `factors`.T, of shapes (h, d), (h, d, r).

    They are in units of the mean's thermal variance, and leave out the noise itself. `means`, of
    shape (h, d), is None where all are zero.
    """

    diagonals: Floats
    factors: Floats
    log_weights: Floats
    means: Floats | None = None


class Components:
    """The covariances C = `floor` × 1 + each of a group's, and one observed vector y.

    `floor` is a number, or one a component. With A = D^−½ × factors, the QR factors of A stacked
    on the identity give both ln det C and a whitening that stays accurate when A is 1e8.

    If some factors are `known`, `powers` must be told its result for the diagonal and those first
    factors, which other components share. `data_pulls` (components, d) holds each C⁻¹y.
    """

    def __init__(
        self, group: Covariances, floor: float | Floats, observed: Floats, known: int = 0
    ) -> None:
        count, size, rank = group.factors.shape
        self.group, self.size = group, size
        self.floors = np.broadcast_to(floor, count)
        self._scales = (self.floors[:, None] + group.diagonals) ** -0.5
        identity = np.broadcast_to(np.eye(rank), (count, rank, rank))
        stacked = np.concatenate([self._scales[:, :, None] * group.factors, identity], axis=1)
        self._spans, triangles = np.linalg.qr(stacked)
        pivots = np.abs(np.einsum("hii->hi", triangles))
        self.log_stiffness = np.log(self._scales).sum(1)
        self.log_weights = group.log_weights + self.log_stiffness - np.log(pivots).sum(1)

        centred = observed if group.means is None else (observed - group.means)[:, None]
        self.whitened_data = self.whitened(np.atleast_2d(centred))[:, 0]
        self.data_squares = np.sum(self.whitened_data**2, axis=1)
        self.data_pulls = self._scales * self.whitened_data[:, :size]
        self._precisions = self._scales**2
        shortcuts = (self._scales[:, :, None] * self._spans[:, :size, known:]).transpose(2, 0, 1)
        step = max(_ROWS_A_PRODUCT // count, 1)
        self._shortcuts = [
            np.ascontiguousarray(shortcuts[start : start + step]).reshape(-1, size)
            for start in range(0, rank - known, step)
        ]

    def __len__(self) -> int:
        return self.log_weights.size

    @property
    def products(self) -> int:
        """About how many multiplications `powers` and `data_pulls` take for one signal."""
        return self.data_pulls.size + sum(shortcut.size for shortcut in self._shortcuts)

    def whitened(self, vectors: Floats) -> Floats:
        """For vectors (q, d), rows z of shape (components, q, d + r) with z · z′ = vᵀ C⁻¹ v′.

        The last r entries are minus the factors' coefficients that best explain the vector.
        """
        padded = np.zeros((len(self), vectors.shape[-2], self._spans.shape[1]))
        padded[:, :, : self.size] = self._scales[:, None] * vectors
        for _ in range(2):
            padded -= padded @ self._spans @ self._spans.transpose(0, 2, 1)
        return padded

    def powers(
        self, signals: Floats, known_powers: Floats | None = None, out: Floats | None = None
    ) -> Floats:
        """sᵀC⁻¹s for signals (g, d, m), as (g, components, m). Rounding can take it below 0."""
        powers = known_powers
        if powers is None:
            powers = np.matmul(self._precisions, signals**2, out=out)
        for shortcut in self._shortcuts:
            along = (shortcut @ signals).reshape(len(signals), -1, len(self), signals.shape[-1])
            powers = np.subtract(powers, np.einsum("grhm,grhm->ghm", along, along), out=out)
        return powers

    def coefficient_roots(self) -> Floats:
        """Square roots (components, r, r) of the covariances of those best coefficients."""
        return self._spans[:, self.size :]

    def inverse_root(self, index: int, also: Floats | None = None) -> Floats:
        """The symmetric C^−½ of one component, with the vector `also` as one more factor."""
        parts = [np.diag(1 / self._scales[index]), self.group.factors[index]]
        root = np.column_stack(parts if also is None else [*parts, also])
        vectors, lengths, _ = np.linalg.svd(root, full_matrices=False)
        return vectors / lengths @ vectors.T
