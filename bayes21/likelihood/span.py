"""The few spectra of which most of a batch of signals are blends.

A posterior's signals are so alike that some ten spectra hold them, to far below the noise. On
their span, a quadratic form is a short polynomial in the blend's coefficients.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes21._types import Flags, Floats

# A signal is held if the span misses less of it than this, in units of the noise. ln L then errs by
# about as much.
_MISSED = 1e-4
# The directions are those of so many signals, less the share that lies farthest out: each stray
# would claim a direction of its own.
_EXAMPLES, _STRAYS = 96, 0.12
_MOST_DIRECTIONS = 32
# Fewer signals do not repay the search.
_FEWEST_SIGNALS = 400


class Span(NamedTuple):
    """Orthonormal `directions` (q, p), and the `coefficients` (q, m) of the signals it holds."""

    directions: Floats
    holds: Flags
    coefficients: Floats

    @property
    def probes(self) -> Floats:
        """Spectra whose values fix a quadratic form: each direction, then each sum of two."""
        first, second = np.triu_indices(len(self.directions), 1)
        return np.vstack([self.directions, self.directions[first] + self.directions[second]])

    def polynomial(self, at_probes: Floats) -> Floats:
        """The factors of `monomials` in quadratic forms with these values (..., probes)."""
        size = len(self.directions)
        first, second = np.triu_indices(size, 1)
        crossed = at_probes[..., size:] - at_probes[..., first] - at_probes[..., second]
        return np.concatenate([at_probes[..., :size], crossed], axis=-1)


def monomials(coefficients: Floats) -> Floats:
    """Each coefficient's square, then each product of two, as (probes, m)."""
    products = (row * coefficients[i + 1 :] for i, row in enumerate(coefficients))
    return np.vstack([coefficients**2, *products])


def cheapest_span(signals: Floats, plain_cost: float) -> Span | None:
    """For whitened signals (m, p), if a form that takes `plain_cost` products a signal gains."""
    if len(signals) < _FEWEST_SIGNALS or not np.isfinite(signals).all():
        return None
    examples = signals[:: len(signals) // _EXAMPLES]
    distances = np.abs(examples - np.median(examples, axis=0)).sum(axis=1)
    usual = examples[np.argsort(distances, kind="stable")[: round((1 - _STRAYS) * len(examples))]]
    directions = np.linalg.svd(usual, full_matrices=False)[2][:_MOST_DIRECTIONS]
    coefficients = directions @ signals.T
    beyond = np.sum((signals - coefficients.T @ directions) ** 2, axis=1)
    # Row i is what the first i + 1 directions miss. Summing from the last loses no digits.
    missed = np.cumsum(np.vstack([beyond, coefficients[:0:-1] ** 2]), axis=0)[::-1]
    holds = missed < _MISSED**2
    held, probes = holds.sum(axis=1), np.cumsum(1 + np.arange(len(directions)))
    savings = held * (plain_cost - probes) - probes * plain_cost
    best = int(savings.argmax())
    if savings[best] <= 0:
        return None
    return Span(directions[: best + 1], holds[best], coefficients[: best + 1, holds[best]])
