"""The product of a background's components and the systematics' alternatives.

A *combination* is one component of the background, its *origin*, and a *choice* for each *slot*.
A term has as many slots as it may have occurrences. A choice numbers one of the term's shapes and
scales, or is `ABSENT`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes21._types import Flags, Floats, Indices
from bayes21.likelihood.background import Background, Frame
from bayes21.likelihood.components import Components, Covariances
from bayes21.systematics.term import Alternatives, Receiver, Term

ABSENT = -1
# A term that is certain has these odds, so that every term can be treated as optional.
_LOG_CERTAIN = 300.0
# Given that a term occurs, the number of its occurrences is Poisson with this rate.
_FURTHER_OCCURRENCES = 0.2
# ln(1 + x) is quicker than log1p, and up to here its rounding moves ln L by under 1e-9.
_MOST_DOF_FOR_A_PLAIN_LOG = 1e7


def _is_fixed(term: Term, alternatives: Alternatives) -> bool:
    """Certain and of one form, so that every component simply holds it."""
    return term.probability == 1 and alternatives.log_weights.size == term.most == 1


def equal_orders(choices: Indices) -> Indices:
    """For each row, how many of its permutations leave it as it is."""
    return np.tril(choices[:, :, None] == choices[:, None, :]).sum(axis=2).prod(axis=1)


class Placed:
    """One term in a frame's coordinates: `columns` (n, m, d), and `means` (n, d) or None."""

    def __init__(self, term: Term, alternatives: Alternatives, frame: Frame, first: int) -> None:
        self.term, self.alternatives = term, alternatives
        self.slots = slice(first, first + term.most)
        self.columns = frame.inside(alternatives.columns_k)
        self.means = None if alternatives.means_k is None else frame.inside(alternatives.means_k)
        self.scales = np.array(alternatives.scales)
        self.log_weights = alternatives.log_weights.ravel()
        self.is_fixed = _is_fixed(term, alternatives)
        counts = np.arange(1, term.most + 1)
        rates = counts * math.log(_FURTHER_OCCURRENCES)
        rates -= special.logsumexp(rates - special.gammaln(counts + 1))
        odds = 0.0 if self.is_fixed else min(special.logit(term.probability), _LOG_CERTAIN)
        #: By the number of occurrences, ln(prior of a set of them / product of their weights).
        self.log_counts = np.append(0.0, odds + rates)

    @cached_property
    def rows(self) -> Floats:
        """Each shape's columns, then the residual less its mean, as (n, m + 1, 1 + d).

        They are blends of the residual, which comes first, and the d unit vectors.
        """
        count, rank, size = self.columns.shape
        rows = np.zeros((count, rank + 1, size + 1))
        rows[:, :-1, 1:], rows[:, -1, 0] = self.columns, 1
        if self.means is not None:
            rows[:, -1, 1:] = -self.means
        return rows

    def at(self, choices: Indices) -> tuple[Floats, Floats | None]:
        """The scaled columns and the means of these choices."""
        shapes, scales = np.divmod(choices, self.scales.size)
        columns = self.columns[shapes] * self.scales[scales, None, None]
        return columns, None if self.means is None else self.means[shapes]


@dataclass(frozen=True, eq=False)
class Block:
    """Combinations that fill the same slots. The terms' columns are the last of the factors."""

    components: Components
    origins: Indices
    choices: Indices
    #: Whether each was drawn by chance, and stands for others too.
    is_sampled: Flags


class Product:
    """Builds any combinations on request. There are far too many to build them all."""

    def __init__(self, background: Background, terms: Sequence[Term]) -> None:
        moments = background.frame.moments
        receiver = Receiver(moments.band_mhz, moments.channels, background.gains[-1])
        self.systematics = tuple(term.on(receiver) for term in terms)
        parts = [part for term in self.systematics for part in term.parts]
        reached = [(term, found) for term in parts if (found := term.alternatives(receiver))]
        # A combination's first factors are then those of its origin's plain one.
        reached.sort(key=lambda each: not _is_fixed(*each))
        for _, found in reached:
            spectra_k = max(found.scales) * found.columns_k.reshape(-1, moments.n_freq)
            if found.means_k is not None:
                spectra_k = np.vstack([spectra_k, found.means_k])
            background = background.holding(spectra_k)
        self.background, self.frame = background, background.frame
        self.terms: list[Placed] = []
        self.owners: list[Placed] = []
        for term, found in reached:
            self.terms.append(Placed(term, found, self.frame, len(self.owners)))
            self.owners += [self.terms[-1]] * term.most
        self.observed, self.observed_rest = self.frame.split(moments.mean_k)
        self._starts = np.cumsum([0, *(group.log_weights.size for group in background.prior)])
        self.floors = np.broadcast_to(background.floors, self._starts[-1])
        #: The choices of a combination with no term but the fixed ones.
        self.plain = np.array([0 if owner.is_fixed else ABSENT for owner in self.owners], int)
        self.dimensions = moments.n_freq - self.frame.free.shape[1]

    @cached_property
    def plain_blocks(self) -> list[Block]:
        """Every component of the background, in order, with the fixed terms."""
        return [
            self.block(np.arange(start, stop), np.tile(self.plain, (stop - start, 1)))
            for start, stop in zip(self._starts[:-1], self._starts[1:], strict=True)
        ]

    def blocks(self, origins: Indices, choices: Indices, log_boosts: Floats) -> Iterator[Block]:
        """These combinations, with their prior weights multiplied by the boosts."""
        patterns, which = np.unique(choices != ABSENT, axis=0, return_inverse=True)
        for index in range(len(patterns)):
            alike = which.ravel() == index
            yield self.block(origins[alike], choices[alike], log_boosts[alike])

    def block(self, origins: Indices, choices: Indices, log_boosts: Floats | float = 0.0) -> Block:
        own = self._of_background(origins)
        factors, means = [own.factors], own.means
        log_weights = own.log_weights + log_boosts
        log_weights -= self.frame.n_rest / 2 * np.log(self.floors[origins])
        for slot in np.flatnonzero(choices[0] != ABSENT):
            columns, shift = self.owners[slot].at(choices[:, slot])
            factors.append(columns.transpose(0, 2, 1))
            log_weights += self.owners[slot].log_weights[choices[:, slot]]
            if shift is not None:
                means = shift if means is None else means + shift
        for term in self.terms:
            count = np.sum(choices[0, term.slots] != ABSENT)
            log_weights += term.log_counts[count]
            if count > 1:
                log_weights -= np.log(equal_orders(choices[:, term.slots][:, :count]))
        group = Covariances(own.diagonals, np.concatenate(factors, axis=2), log_weights, means)
        optional = np.flatnonzero(choices[0] != self.plain)
        added = sum(self.owners[slot].columns.shape[1] for slot in optional)
        known = group.factors.shape[2] - added if added else 0
        components = Components(group, self.floors[origins], self.observed, known)
        return Block(components, origins, choices, np.broadcast_to(log_boosts, origins.shape) != 0)

    def log_fit(self, squares: Floats) -> Floats:
        """The part of a component's log density that depends on rᵀC⁻¹r. It overwrites `squares`."""
        dof = self.background.noise_dof
        np.maximum(squares, 0, out=squares)
        squares /= dof
        if squares.dtype == np.float32:
            # What 1 + x rounds away is put back, which is still far quicker than log1p.
            rounded = squares + 1
            squares -= rounded - 1
            squares /= rounded
            squares += np.log(rounded, out=rounded)
        elif dof > _MOST_DOF_FOR_A_PLAIN_LOG:
            np.log1p(squares, out=squares)
        else:
            np.log(np.add(squares, 1, out=squares), out=squares)
        squares *= -(dof + self.dimensions) / 2
        return squares

    def _of_background(self, origins: Indices) -> Covariances:
        """These components as one group, with zeros where one has fewer factors than another."""
        prior, size = self.background.prior, self.frame.basis.shape[1]
        homes = np.searchsorted(self._starts, origins, side="right") - 1
        used = np.unique(homes)
        rank = max(prior[home].factors.shape[2] for home in used)
        diagonals, factors = np.empty((origins.size, size)), np.zeros((origins.size, size, rank))
        log_weights, means = np.empty(origins.size), np.zeros((origins.size, size))
        for home in used:
            group, here = prior[home], homes == home
            rows = origins[here] - self._starts[home]
            diagonals[here], log_weights[here] = group.diagonals[rows], group.log_weights[rows]
            factors[here, :, : group.factors.shape[2]] = group.factors[rows]
            if group.means is not None:
                means[here] = group.means[rows]
        return Covariances(diagonals, factors, log_weights, means if means.any() else None)
