"""The mean and the scatter of spectra under a trial model of their noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes21._types import Floats
from bayes21.reduction.correlation import LEAST_KEPT, ChannelCorrelation
from bayes21.reduction.linear_algebra import eigensystem, rows_apart, scatter_root
from bayes21.reduction.modes import EigenSpectrum

# Levels whose ratios to the last ones lie within this factor make no faint mode bright.
_LIKE_LEVELS = 4.0


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Sample (c, i) has the variance `channel_variance[c]` × `spectrum_variance[i]`.

    The noise may be correlated between channels, and `shared` between neighbouring spectra.
    """

    channel_variance: Floats
    spectrum_variance: Floats
    correlation: ChannelCorrelation
    shared: bool = False

    @cached_property
    def total_weight(self) -> float:
        return float(np.sum(1 / self.spectrum_variance))


@dataclass(frozen=True, eq=False)
class Scatter:
    """The weighted mean of spectra, and a square root of their scatter about it.

    In `root` each sample is divided by its noise, which is still correlated between channels.
    """

    mean_k: Floats
    root: Floats
    noise: NoiseModel

    @cached_property
    def whitened_root(self) -> Floats:
        correlation = self.noise.correlation
        if not correlation:
            return self.root
        return correlation.decorrelate(self.root) / np.sqrt(correlation.smooth_variance)

    @cached_property
    def spectrum(self) -> EigenSpectrum:
        noise, eigenvalues = self.noise, self.eigensystem[0]
        power = noise.total_weight * np.sum(self.mean_k**2 / noise.channel_variance)
        spectrum = EigenSpectrum(
            eigenvalues,
            self.mean_k.size - noise.correlation.empty_dimensions,
            noise.spectrum_variance.size - 1,
            power + eigenvalues.sum(),
        )
        return spectrum.with_shared_noise() if noise.shared else spectrum

    @property
    def dof(self) -> float:
        """The spectrum's, without the cost of its eigenvalues where they do not bear on it."""
        return self.spectrum.dof if self.noise.shared else self.noise.spectrum_variance.size - 1

    @cached_property
    def eigensystem(self) -> tuple[Floats, Floats]:
        return eigensystem(self.whitened_root, self.noise.spectrum_variance.size - 1)

    def modes(self, k: int) -> tuple[Floats, Floats]:
        """The first k modes, orthonormal in the units of `root`, and their eigenvalues."""
        eigenvalues, vectors = self.eigensystem
        if not (k and self.noise.correlation):
            return vectors[:, :k], eigenvalues[:k]
        span = np.linalg.qr(self.noise.correlation.correlate(vectors[:, :k]))[0]
        eigenvalues, rotation = eigensystem(span.T @ self.root, k)
        return span @ rotation, eigenvalues

    def with_channel_variance(self, variance: Floats) -> Scatter:
        root = self.root * np.sqrt(self.noise.channel_variance / variance)[:, None]
        return Scatter(self.mean_k, root, replace(self.noise, channel_variance=variance))

    def root_under(self, inflation: Floats) -> Floats:
        """The whitened root, were each channel's variance larger and its foregrounds the same."""
        spectrum, correlation = self.spectrum, self.noise.correlation
        k, (eigenvalues, vectors) = spectrum.count(), self.eigensystem
        noise = eigenvalues.copy()
        noise[:k] = np.minimum(noise[:k], spectrum.noise_variance(k) * spectrum.dof)
        foreground = correlation.correlate(vectors[:, :k] * np.sqrt(eigenvalues[:k] - noise[:k]))
        foreground = correlation.decorrelate(foreground / np.sqrt(inflation)[:, None])
        return np.column_stack([foreground, vectors * np.sqrt(noise)])


class Residuals(NamedTuple):
    """What k modes leave of spectra (p, m), and the share of each line's noise that is in it."""

    values: Floats
    kept_by_channel: Floats
    kept_by_spectrum: Floats


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Complete spectra (p, m) in K, split into their mean, their modes and the rest.

    `known_apart` are the modes that `scatter_root` sets apart, if they are already known.
    """

    values: Floats
    noise: NoiseModel
    known_apart: Floats | None = None

    def under(self, **changes: object) -> Decomposition:
        """The same spectra, with parts of the noise model replaced."""
        noise = replace(self.noise, **changes)  # type: ignore[arg-type]
        by_channel = self.noise.channel_variance / noise.channel_variance
        by_spectrum = self.noise.spectrum_variance / noise.spectrum_variance
        modes = vars(self).get("_apart")
        if modes is None or any(
            r.max() > _LIKE_LEVELS * r.min() for r in (by_channel, by_spectrum)
        ):
            return Decomposition(self.values, noise)
        return Decomposition(
            self.values, noise, np.linalg.qr(np.sqrt(by_channel)[:, None] * modes)[0]
        )

    @cached_property
    def _apart(self) -> Floats | None:
        return rows_apart(self.deviations) if self.known_apart is None else self.known_apart

    @cached_property
    def mean_k(self) -> Floats:
        return self.values @ (1 / self.noise.spectrum_variance) / self.noise.total_weight

    @cached_property
    def deviations(self) -> Floats:
        deviations = self.values - self.mean_k[:, None]
        deviations *= self.noise.channel_variance[:, None] ** -0.5
        deviations *= self.noise.spectrum_variance**-0.5
        return deviations

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.mean_k, scatter_root(self.deviations, self._apart), self.noise)

    @property
    def spectrum(self) -> EigenSpectrum:
        return self.scatter.spectrum

    def residuals(self, k: int) -> Residuals:
        modes, eigenvalues = self.scatter.modes(k)
        scores = modes.T @ self.deviations
        leverage = 1 / (self.noise.spectrum_variance * self.noise.total_weight)
        leverage += (1 / np.maximum(eigenvalues, np.finfo(float).tiny)) @ scores**2
        residuals = modes @ scores
        return Residuals(
            np.subtract(self.deviations, residuals, out=residuals),
            self.noise.correlation.kept_outside(modes),
            np.maximum(1 - leverage, LEAST_KEPT),
        )
