"""Likelihoods that are a weighted sum of Gaussians, and so can take systematics."""

from __future__ import annotations

import copy
import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes21._types import Floats
from bayes21.details import Detail
from bayes21.likelihood import combinations, findings
from bayes21.likelihood.background import Background
from bayes21.likelihood.base import Guess, Likelihood
from bayes21.likelihood.chosen_sum import ChosenSum
from bayes21.likelihood.mixture import StudentMixture
from bayes21.likelihood.product import Product
from bayes21.systematics.term import Term

_LEAST_WEIGHT = 1e-9
# Combinations drawn for each guess at the signal. tests/likelihood/test_dense_reference.py compares
# the result with the whole sum.
_DRAWS = 192
# With no word of the signal it is guessed to be zero, or a Gaussian process of this rms whose
# correlation length is one of these shares of the band: a broad trough, and one with sharp edges.
_ANY_SIGNAL_K = 0.2
_ANY_SIGNAL_LENGTHS = (1 / 8, 1 / 20)
# The share of a guess's spread that a gain's ripple multiplies is taken to peak at no more.
_LARGEST_SIGNAL_K = 1.0


class GaussianMixture(Likelihood):
    """With r = ȳ − g s in d dimensions, and ν the degrees of freedom of the noise level,

        L = Σ_g Σ_c w_c det(C_c)^−½ (1 + rᵀC_c⁻¹r / ν)^−(ν + d)/2

    A component c is one of the background's with one alternative, or none, of each systematic,
    whose columns add to C. `combinations` chooses the components that stand for all of these.
    """

    def __init__(
        self, background: Background, systematics: Sequence[Term], nuisance: Floats, n_modes: int
    ) -> None:
        Likelihood.__init__(self, background.frame.moments, nuisance, n_modes=n_modes)
        self._product = Product(background, systematics)
        self._frame, self._gains = self._product.frame, background.gains
        self._guesses: Sequence[Guess] = ()
        self._summed: ChosenSum | None = None
        self._last_local: tuple[bytes, tuple[Floats, float, Floats]] | None = None
        self.systematics = self._product.systematics

    @property
    def fingerprint(self) -> str:
        weights = np.concatenate([b.components.log_weights for b in self._product.plain_blocks])
        own = f"{self._cleaning_fingerprint} {weights.size} {weights.mean() - weights.max():.3f}"
        if self.systematics:
            own += json.dumps([term.describe() for term in self.systematics])
            # A function's description does not hold its shape.
            shapes = (term.alternatives.columns_k for term in self._product.terms)
            own += " ".join(f"{np.sum(columns_k**2):.4g}" for columns_k in shapes)
        return hashlib.sha256(own.encode()).hexdigest()[:16]

    @property
    def _cleaning_fingerprint(self) -> str:
        return super().fingerprint

    def focused(self, guesses: Sequence[Guess]) -> Self:
        if all(term.is_fixed for term in self._product.terms):
            return self
        self._product.plain_blocks  # noqa: B018 (built once, for every copy)
        result = copy.copy(self)
        result._guesses, result._summed, result._last_local = guesses, None, None
        return result

    def __call__(self, signal_k: ArrayLike) -> Floats:
        signals = self._spectra(signal_k)
        totals = self._sum.log_total(signals.reshape(-1, signals.shape[-1]))
        return totals.reshape(signals.shape[:-1])[()]

    def for_sampler(self, signals_k: Floats, *, only_ranks: bool = False) -> Floats:
        if type(self).__call__ is not GaussianMixture.__call__:
            return self(signals_k)  # a user's subclass, with a likelihood of its own
        # A ripple on the signal is far less than what a scan's spacing misses of its shape.
        return (self._sum.with_first_gain() if only_ranks else self._sum).rough_log_total(signals_k)

    def amplitude(self, template_k: Floats) -> StudentMixture:
        self.require_visible(template_k)
        own = self if self._guesses else self.focused([Guess.any_multiple(template_k)])
        powers, centres, squares = np.concatenate(
            [own._regression(gain * template_k) for gain in self._gains], axis=1
        )
        background, log_weights = self._product.background, own._sum.log_weights
        noise_dof = background.noise_dof
        dof = noise_dof + self._product.dimensions - 1
        # The error of scale multiplies the amplitude, so it is added at each component's centre.
        scale_errors = np.repeat(background.scale_errors, log_weights.size) * centres
        log_weights = np.tile(log_weights, len(self._gains)) - np.log(powers) / 2
        weights = special.softmax(log_weights - dof / 2 * np.log1p(squares / noise_dof))
        scales = np.sqrt((noise_dof + squares) / dof / powers + scale_errors**2)
        kept = weights > _LEAST_WEIGHT
        return StudentMixture(weights[kept] / weights[kept].sum(), centres[kept], scales[kept], dof)

    def whiten(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        near = np.zeros_like(self.mean_k) if near_k is None else near_k
        inverse_root, floor, rippled_k = self._local(near)
        spectra = self._spectra(spectra_k)
        if rippled_k.any():
            # The signal's ripple comes off the data but not off a signal, and the map must be
            # linear. The share of the first mode tells them apart: 1 in the data, 1e-5 in a signal.
            first = self._frame.free[:, 0]
            whole = float(self.moments.whitened_mean @ first) or np.finfo(float).tiny
            spectra = (
                spectra - (self.moments.whiten(spectra) @ first / whole)[..., None] * rippled_k
            )
        inside, rest = self._frame.split(spectra)
        return inside @ inverse_root @ self._frame.basis.T + rest / np.sqrt(floor)

    def cleaned(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        return self.whiten(spectra_k, near_k) * self._noise_k(near_k)

    def error_k(self, signal_k: Floats) -> Floats:
        kept = np.maximum(1 - np.sum(self._frame.free**2, axis=1), 0)
        return self._noise_k(signal_k) * np.sqrt(kept)

    def gaussians(self, design_k: Floats, offset_k: Floats) -> Iterator[tuple[float, Floats]]:
        for gain in self._gains:
            inside, rest = self._frame.split(gain * np.vstack([design_k, offset_k]))
            rest[-1] = self._product.observed_rest - rest[-1]
            rest = np.linalg.qr(rest.T).R.T
            for components in (block.components for block in self._sum.blocks):
                whitened = components.whitened(inside)
                whitened[:, -1] = components.whitened_data - whitened[:, -1]
                rests = rest / np.sqrt(components.floors)[:, None, None]
                rows = np.concatenate([whitened, rests], axis=2)
                yield from zip(components.log_weights.tolist(), rows, strict=True)

    def details(self, signal_k: Floats) -> tuple[Detail, ...]:
        own = (findings.detail(self._findings(signal_k)),) if self.systematics else ()
        return (*super().details(signal_k), *own)

    def sampling_error(self, signal_k: Floats) -> float:
        shares = special.softmax(self._log_terms(signal_k)).sum(axis=0)
        is_sampled = np.concatenate([block.is_sampled for block in self._sum.blocks])
        return float(np.linalg.norm(shares[is_sampled]))

    def systematics_k(self, signal_k: Floats) -> Floats:
        """The posterior mean of the sum of all systematics, given this signal."""
        return self._findings(signal_k).mean_k

    def component_log_posterior(self, signal_k: Floats) -> Floats:
        """Of each component of the background, summed over gains and systematics. Unnormalised."""
        terms = self._log_terms(signal_k)
        shares = np.exp(terms - terms.max()).sum(axis=0)
        totals = np.bincount(self._sum.origins, shares, self._product.floors.size)
        return terms.max() + np.log(np.maximum(totals, np.finfo(float).tiny))

    @property
    def _sum(self) -> ChosenSum:
        if self._summed is None:
            guesses = map(self._with_ripple, self._guesses or self._any_signal())
            drawn = combinations.choose(self._product, guesses, _DRAWS)
            self._summed = ChosenSum(self._product, drawn)
        return self._summed

    def _any_signal(self) -> Iterator[Guess]:
        nothing = np.zeros_like(self.mean_k)
        yield Guess(nothing)
        position = (self.freq_mhz - self.freq_mhz[0]) / np.ptp(self.freq_mhz)
        for length in _ANY_SIGNAL_LENGTHS:
            # Bumps of this width, this far apart, add up to that correlation length.
            width = length / np.sqrt(2)
            centres = np.arange(0, 1 + width, 1.25 * width)[:, None]
            yield Guess(nothing, _ANY_SIGNAL_K * np.exp(-0.5 * ((position - centres) / width) ** 2))

    def _with_ripple(self, guess: Guess) -> Guess:
        """The same guess, unsure whether the gain's ripple multiplies it."""
        spread_k = guess.spread_k.reshape(-1, self.mean_k.size)
        typical_k = guess.signal_k if guess.signal_k.any() else spread_k.sum(axis=0)
        typical_k = typical_k / max(np.abs(typical_k).max() / _LARGEST_SIGNAL_K, 1)
        return Guess(guess.signal_k, np.vstack([spread_k, (self._gains[-1] - 1) * typical_k]))

    def _log_terms(self, signal_k: Floats) -> Floats:
        """The log of every term of the mixture at one signal, as (gains, components)."""
        return self._sum.log_terms(signal_k[None])[:, :, 0]

    def _regression(self, template_k: Floats) -> Floats:
        """Rows of the template's power, its amplitude and the residual's squares, by component."""
        inside, rest = self._frame.split(template_k)
        observed = self._product.observed_rest
        columns = []
        for components in (block.components for block in self._sum.blocks):
            template, data = components.whitened(inside[None])[:, 0], components.whitened_data
            floors = components.floors
            power = np.sum(template**2, axis=1) + rest @ rest / floors
            alpha = (np.sum(template * data, axis=1) + rest @ observed / floors) / power
            squares = observed @ observed + alpha * (alpha * (rest @ rest) - 2 * rest @ observed)
            squares = squares / floors + np.sum((data - alpha[:, None] * template) ** 2, axis=1)
            columns.append(np.stack([power, alpha, np.maximum(squares, 0)]))
        return np.concatenate(columns, axis=1)

    def _findings(self, signal_k: Floats) -> findings.Findings:
        terms = self._log_terms(signal_k)
        shares = special.softmax(terms)
        gained_k = shares.sum(axis=1) @ self._gains * signal_k
        return findings.Findings(self._product, self._sum.blocks, shares.sum(axis=0), gained_k)

    def _noise_k(self, near_k: Floats | None) -> Floats:
        """The noise of each channel of the mean spectrum."""
        floor = self._product.floors[0]
        if np.ptp(self._product.floors):
            floor = self._local(np.zeros_like(self.mean_k) if near_k is None else near_k)[1]
        return self._frame.thermal * self.moments.channel_scale_k * np.sqrt(floor)

    def _local(self, near_k: Floats) -> tuple[Floats, float, Floats]:
        """Of the likeliest component at a signal: C^−½, its noise, and what its gain adds."""
        key, last = near_k.tobytes(), self._last_local
        if last is not None and last[0] == key:
            return last[1]
        terms = self._log_terms(near_k)
        # A systematic's probability is spread over many components, so blocks compete whole.
        ends = np.cumsum([len(block.components) for block in self._sum.blocks])
        by_block = np.split(terms, ends[:-1], axis=1)
        best = int(np.argmax([np.exp(each - terms.max()).sum() for each in by_block]))
        gain, index = np.unravel_index(by_block[best].argmax(), by_block[best].shape)
        components = self._sum.blocks[best].components
        # A linear map cannot subtract a mean, so it is given as much room as it needs.
        mean = None if components.group.means is None else components.group.means[index]
        root = components.inverse_root(int(index), mean)
        local = root, float(components.floors[index]), (self._gains[gain] - 1) * near_k
        self._last_local = key, local
        return local
