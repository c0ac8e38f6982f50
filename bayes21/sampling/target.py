"""The posterior in the coordinates in which it is sampled."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.sampling.amplitudes import Amplitudes, Conditional
from bayes21.signals.model import Model, combine
from bayes21.signals.priors import Choice

# Spectra are made a cache's worth at a time: larger batches are slower, and take memory.
# With thousands of channels a few still go together, to share the cost of a call.
_VALUES_A_BATCH, _FEWEST_A_BATCH = 1 << 17, 16
# Up to this size one product with a matrix is the quickest way to whiten.
_MOST_CHANNELS_FOR_A_MATRIX = 160
# A library's curve is weighed at so many values of an amplitude that is not linear.
_AMPLITUDES_A_CURVE = 32
# In case that misjudges it, some of z is shared by the fourth root of the weights, and some evenly.
_TEMPERED_SHARE, _TEMPERATURE, _EVEN_SHARE = 0.04, 4, 0.01


class SignalLikelihood(Protocol):
    """All that the sampler asks of a likelihood. `bayes21.likelihood.Likelihood` explains each."""

    def __call__(self, signal_k: Floats) -> Floats: ...
    def for_sampler(self, signals_k: Floats, *, only_ranks: bool = False) -> Floats: ...
    def whiten(self, spectra_k: Floats, near_k: Floats | None = None) -> Floats: ...
    def whitened_residual(self, signal_k: Floats, near_k: Floats | None = None) -> Floats: ...
    def gaussians(self, design_k: Floats, offset_k: Floats) -> Iterator[tuple[float, Floats]]: ...


def log_likelihood_of(likelihood: Callable[[Floats], Floats], spectra_k: Floats) -> Floats:
    """ln L of each spectrum, and −inf for one of NaN, which stands for rejected parameters."""
    is_rejected = np.isnan(spectra_k[..., 0])
    if not is_rejected.any():
        return likelihood(spectra_k)
    found = likelihood(np.where(is_rejected[..., np.newaxis], 0.0, spectra_k))
    return np.where(is_rejected, -np.inf, found)


class Points(NamedTuple):
    log_density: Floats
    log_likelihood: Floats
    theta: Floats


class Target:
    """The density of z, shape (m, q), whose integral is the Bayes factor against no signal.

    A shape parameter is the prior's quantile at Φ(z), so there are no bounds, and a posterior that
    fills its prior is a unit normal. A linear amplitude, or the choice of a library's curve, is
    the quantile of its approximate posterior, which is worked out near the signal `near_k`.
    """

    def __init__(
        self, model: Model, likelihood: SignalLikelihood, near_k: Floats | None = None
    ) -> None:
        self.model, self.likelihood = model, likelihood
        self.near_k = np.zeros_like(model.freq_mhz) if near_k is None else near_k
        self.size = len(model.names)
        self._log_null = float(likelihood(np.zeros_like(self.near_k)))
        self._whitening: Floats | None = None
        if self.near_k.size <= _MOST_CHANNELS_FOR_A_MATRIX:
            self._whitening = likelihood.whiten(np.eye(self.near_k.size), self.near_k)
        self._data = likelihood.whitened_residual(np.zeros_like(self.near_k), self.near_k)[None]
        self._amplitudes = Amplitudes(model)
        self._shape = np.setdiff1d(np.arange(self.size), model.linear)
        self._discrete = [i for i in self._shape if isinstance(model.priors[i], Choice)]
        #: The coordinates in which the posterior's peaks have to be looked for.
        self.searched = np.setdiff1d(self._shape, self._discrete)
        self.is_linear = not self._shape.size

        self._fixed: tuple[Floats, Floats] | None = None
        if model.has_fixed_design and model.linear.size:
            design = self._whiten(model.design(model.prior_centre[np.newaxis])[1])
            self._fixed = design, self._amplitudes.covariance_root(design)
        self._choices: tuple[Floats, Floats] | None = None
        if self._discrete:
            self._choices = self._weigh_choices()

    def __call__(self, z: Floats, *, only_ranks: bool = False) -> Points:
        step = max(_FEWEST_A_BATCH, _VALUES_A_BATCH // self.near_k.size)
        likelihood = functools.partial(self.likelihood.for_sampler, only_ranks=only_ranks)
        parts = [self._points(z[i : i + step], likelihood) for i in range(0, len(z), step)]
        return (
            parts[0] if len(parts) == 1 else Points(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def spectra(self, z: Floats) -> Floats:
        return self._transform(z)[1]

    def residuals(self, z: Floats) -> Floats:
        """Vectors whose squared length is about −2 ln(density), for least squares."""
        _, spectra, scaled, _ = self._transform(z)
        penalties = scaled[:, ~self._amplitudes.bounded], z[:, self.searched]
        return np.hstack([self._data - self._whiten(spectra), *penalties])

    def linear_posterior(self) -> Conditional:
        """For a signal of linear amplitudes alone, the Gaussian that z = N(0, 1) stands for."""
        assert self._fixed is not None
        offset, _ = self.model.design(self.model.prior_centre[np.newaxis])
        data = self._data if offset is None else self._data - self._whiten(offset)
        return self._amplitudes.conditional(self._fixed[0], data, self._fixed[1])

    def _points(self, z: Floats, likelihood: Callable[[Floats], Floats]) -> Points:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            theta, spectra, _, log_prior = self._transform(z)
            log_likelihood = log_likelihood_of(likelihood, spectra) - self._log_null
            log_density = log_likelihood + log_prior
        # A heavy-tailed prior reaches signals whose squares overflow. They have no posterior mass.
        return Points(np.where(log_density < np.inf, log_density, -np.inf), log_likelihood, theta)

    def _transform(self, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Parameters, spectra, scaled amplitudes, and ln(prior × Jacobian)."""
        model = self.model
        theta, shape = np.zeros_like(z), z[:, self._shape]
        for i in self._shape:
            theta[:, i] = model.priors[i].from_normal(z[:, i])
        log_prior = -0.5 * (
            np.einsum("mq,mq->m", shape, shape) + shape.shape[1] * math.log(math.tau)
        )
        if self._choices is not None:
            values, shares = self._choices
            column = self._discrete[0]
            chosen = np.searchsorted(np.cumsum(shares)[:-1], special.ndtr(z[:, column]))
            theta[:, column] = values[chosen]
            log_prior -= np.log(shares[chosen] * shares.size)
        if not model.linear.size:
            return theta, model.spectra(theta), z[:, :0], log_prior

        offset, design = model.design(theta)
        data = self._data if offset is None else self._data - self._whiten(offset)
        if self._fixed is None:
            whitened = self._whiten(design)
            root = self._amplitudes.covariance_root(whitened)
        else:
            whitened, root = self._fixed
        conditional = self._amplitudes.conditional(whitened, data, root)
        amplitudes, scaled, log_part = self._amplitudes.transform(z[:, model.linear], conditional)
        theta[:, model.linear] = amplitudes
        spectra = combine(amplitudes, design)
        return theta, spectra if offset is None else spectra + offset, scaled, log_prior + log_part

    def _whiten(self, spectra_k: Floats) -> Floats:
        flat = spectra_k.reshape(-1, spectra_k.shape[-1])
        if self._whitening is None:
            is_rejected = np.isnan(flat[:, :1])
            whitened = self.likelihood.whiten(np.where(is_rejected, 0.0, flat), self.near_k)
            whitened = np.where(is_rejected, np.nan, whitened)
        else:
            whitened = flat @ self._whitening
        return whitened.reshape(*spectra_k.shape[:-1], whitened.shape[-1])

    def _weigh_choices(self) -> tuple[Floats, Floats]:
        """A library's curves in order of probability, and the share of z to give to each."""
        (column,) = self._discrete
        prior = self.model.priors[column]
        values = np.arange(prior.low, prior.high + 1)
        others = _even_normals(_AMPLITUDES_A_CURVE if self.searched.size else 1)
        grid = np.zeros((others.size, values.size, self.size))
        grid[:, :, self.searched] = others[:, np.newaxis, np.newaxis]
        grid[:, :, column] = _even_normals(values.size)
        z = grid.reshape(-1, self.size)
        log_ratio = self(z).log_density + 0.5 * np.sum(z[:, self._shape] ** 2, axis=1)
        log_mass = special.logsumexp(log_ratio.reshape(others.size, -1), axis=0)
        shares = (1 - _TEMPERED_SHARE - _EVEN_SHARE) * special.softmax(log_mass)
        shares += _TEMPERED_SHARE * special.softmax(log_mass / _TEMPERATURE)
        order = np.argsort(-shares, kind="stable")
        return values[order], shares[order] + _EVEN_SHARE / values.size


def _even_normals(count: int) -> Floats:
    return special.ndtri((np.arange(count) + 0.5) / count)
