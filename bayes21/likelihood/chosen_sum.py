"""The terms of a mixture's sum, for many signals at once. A fit spends most of its time here."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from bayes21._types import Floats
from bayes21.likelihood.product import Block, Product
from bayes21.likelihood.span import Span, cheapest_span, monomials

# Signals at a time, so that the (components, signals) arrays stay in the cache.
_BATCH = 128
# Terms this far below the largest add nothing to a sum, and their underflow is slow.
_LOWEST_LOG_TERM = -60.0
# Up to this χ², single precision gives ln L to 0.001.
_MOST_SINGLE_SQUARES = 1e4


class ChosenSum:
    """A product's plain blocks, and the `drawn` ones that stand for all its other combinations.

    `origins`, `log_weights` and `floors` hold one value for each component of the `blocks`.
    """

    def __init__(self, product: Product, drawn: Sequence[Block]) -> None:
        self._product, self._gains = product, product.background.gains
        self._scale_errors = product.background.scale_errors
        self.blocks = [*product.plain_blocks, *drawn]
        parts = [block.components for block in self.blocks]
        self.origins = np.concatenate([block.origins for block in self.blocks])
        self.log_weights = np.concatenate([part.log_weights for part in parts])
        self.log_weights -= self.log_weights[: product.floors.size].max()
        self.floors = product.floors[self.origins]
        self._data_squares = np.concatenate([part.data_squares for part in parts])
        self._data_squares += product.observed_rest @ product.observed_rest / self.floors
        self._data_pulls = np.vstack([part.data_pulls for part in parts])
        self._products_a_term = sum(part.products for part in parts) / self.origins.size

    def with_first_gain(self) -> ChosenSum:
        other = copy.copy(self)
        other._gains, other._scale_errors = self._gains[:1], self._scale_errors[:1]
        return other

    def log_terms(self, signals_k: Floats) -> Floats:
        """The log of every term for signals (m, p), as (gains, components, signals)."""
        return self._terms(*self._powers_and_pulls(signals_k), is_rough=False)

    def log_total(self, signals_k: Floats) -> Floats:
        """ln L of signals (m, p)."""
        return self._totals(map(self._powers_and_pulls, _batches(signals_k)), is_rough=False)

    def rough_log_total(self, signals_k: Floats) -> Floats:
        """The same to about 0.001, and several times quicker where the signals are alike."""
        frame = self._product.frame
        noise = frame.thermal * np.sqrt(self.floors.min())
        span = cheapest_span(frame.moments.whiten(signals_k) / noise, self._products_a_term)
        totals, apart = np.empty(len(signals_k)), np.ones(len(signals_k), dtype=bool)
        if span is not None:
            totals[span.holds] = self._totals(self._on_span(span, noise), is_rough=True)
            apart = ~span.holds
        forms = map(self._powers_and_pulls, _batches(signals_k[apart]))
        totals[apart] = self._totals(forms, is_rough=True)
        return totals

    def _totals(self, forms: Iterator[tuple[Floats, Floats]], *, is_rough: bool) -> Floats:
        totals = [np.empty(0)]
        for powers, pulls in forms:
            terms = self._terms(powers, pulls, is_rough=is_rough)
            peak = terms.max(axis=(0, 1))
            terms -= peak
            np.exp(np.maximum(terms, _LOWEST_LOG_TERM, out=terms), out=terms)
            totals.append(peak + np.log(terms.sum(axis=(0, 1)), dtype=float))
        return np.concatenate(totals)

    def _terms(self, powers: Floats, pulls: Floats, *, is_rough: bool) -> Floats:
        """From the results of `_powers_and_pulls`, which it uses up."""
        np.maximum(powers, 0, out=powers)
        squares = self._data_squares[:, None] - pulls
        unexplained = np.subtract(pulls, powers, out=pulls)
        squares -= unexplained
        widenings = {}
        for index, error in enumerate(self._scale_errors):
            if error:
                # An error of scale is one more factor of C, along the signal itself.
                widening = np.add(powers[index], error**-2, out=powers[index])
                absorbed = np.square(unexplained[index], out=unexplained[index])
                squares[index] -= np.divide(absorbed, widening, out=absorbed)
                widenings[index] = np.multiply(widening, error**2, out=widening)
        # What cancels has now done so, and logarithms are three times as quick in single precision.
        kind = np.float32 if is_rough and squares.min() < _MOST_SINGLE_SQUARES else np.float64
        terms = self._product.log_fit(squares.astype(kind, copy=False))
        terms += self.log_weights.astype(kind)[:, None]
        for index, widening in widenings.items():
            terms[index] -= np.log(widening, dtype=kind) / 2
        return terms

    def _powers_and_pulls(self, signals_k: Floats) -> tuple[Floats, Floats]:
        """sᵀC⁻¹s and yᵀC⁻¹s, each as (gains, components, signals)."""
        product, shape = self._product, (len(self._gains), len(signals_k), -1)
        gained_k = (self._gains[:, None] * signals_k).reshape(-1, signals_k.shape[1])
        inside, rest = (part.reshape(shape) for part in product.frame.split(gained_k))
        # With the signals along the last axis, even a block of one component has long loops.
        inside = np.ascontiguousarray(inside.mT)
        pulls = self._data_pulls @ inside
        powers, start = np.empty_like(pulls), 0
        for block in self.blocks:
            own = powers[:, start : start + len(block.origins)]
            is_plain = start < product.floors.size
            known = None if is_plain else powers.take(block.origins, axis=1)
            block.components.powers(inside, known, out=own)
            start += len(block.origins)
        if product.frame.n_rest:
            powers += np.sum(rest**2, axis=-1)[:, None] / self.floors[:, None]
            pulls += (rest @ product.observed_rest)[:, None] / self.floors[:, None]
        return powers, pulls

    def _on_span(self, span: Span, noise: float) -> Iterator[tuple[Floats, Floats]]:
        """`_powers_and_pulls` of each batch of the signals that the span holds."""
        probes_k = self._product.frame.moments.in_kelvin(noise * span.probes)
        powers, pulls = self._powers_and_pulls(probes_k)
        powers, pulls = span.polynomial(powers), pulls[..., : len(span.directions)].copy()
        for blends in _batches(span.coefficients.T):
            yield powers @ monomials(blends.T), pulls @ blends.T


def _batches(rows: Floats) -> Iterator[Floats]:
    return (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))
