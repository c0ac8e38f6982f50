"""Choosing the few hundred combinations that stand for the sum over all of them.

The sum is done by importance sampling, with fixed, evenly spread points in place of random ones.
For each guess at the signal, a search finds the likeliest systematics, and how probable every other
choice of each slot is beside them. Combinations are drawn from the product of those probabilities,
flattened, and each is boosted by the inverse of its chance. So the sum is precise for signals like
the guesses, and may fall short for others. Combinations with no optional term are all kept anyway.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes21._types import Floats, Indices
from bayes21.likelihood.base import Guess
from bayes21.likelihood.components import log_sum
from bayes21.likelihood.product import ABSENT, Block, Placed, Product, equal_orders
from bayes21.reduction.linear_algebra import squared_pivots

# The systematics are compared under a few components of the background, the judges: some drawn
# from its posterior, and at first also the best of some bands of stiffness. A loose component
# absorbs a ripple, and only a stiff one shows how much better a cable explains it.
_JUDGES = 3
_BANDS_OF_STIFFNESS = 4
# A judge stands for at most this share of the components.
_WIDEST_JUDGE = 0.1
# Each round changes one slot, and two reflections of like period can take a few to settle.
_MOST_ROUNDS = 8
_WORTH_A_ROUND = 0.5
# A climb from another guess's summit is worth its time if it starts no lower than this in ln L.
_WITHIN_REACH = 6.0
# This share of the draws follows the square root of the probabilities, to reach the unlikely
# components that set a posterior's tails.
_FLATTENED_SHARE = 0.4
# A term with lower odds than this, under every guess, gets no draws.
_NEGLIGIBLE_LOG_ODDS = math.log(3e-4)
# A combination that the draws would hit this often is sure to be hit, and keeps its exact weight.
_SURE_HITS = 2.0
# Two reflections that are there under every guess span a plane of periods, which needs more draws.
_MORE_FOR_PAIRS = 4
# Relative to a Gram matrix's diagonal: above its rounding error, and far below any noise.
_JITTER = 1e-12


class _Proposal(NamedTuple):
    """Independent probabilities of the origins, and of each slot's choices with `ABSENT` last."""

    origins: Floats
    slots: list[Floats]
    draws: int


class _Round(NamedTuple):
    """Some choices, the evidence around them, and the log posteriors of origins and of slots."""

    choices: Indices
    evidence: float
    log_posterior: Floats
    scores: list[Floats]


def choose(product: Product, guesses: Iterable[Guess], draws: int) -> list[Block]:
    """The combinations with an optional term, from about `draws` draws for each guess."""
    if all(term.is_fixed for term in product.terms):
        return []
    searches = [_Search(product, guess) for guess in guesses]
    summits = [climb[-1].choices for search in searches for climb in search.climbs]
    for search in searches:
        search.try_also(summits)
    if min(search.most_occurrences for search in searches) > 1:
        draws *= _MORE_FOR_PAIRS
    proposals = [found for search in searches for found in search.proposals(draws)]
    plain = [block.components for block in product.plain_blocks]
    by_stiffness = np.argsort(np.concatenate([c.log_stiffness for c in plain]), kind="stable")
    first_points = np.cumsum([0, *(proposal.draws for proposal in proposals)])
    drawn = np.vstack(
        [
            _drawn(proposal, by_stiffness, first)
            for proposal, first in zip(proposals, first_points, strict=False)
        ]
    )
    for term in product.terms:
        drawn[:, 1:][:, term.slots] = -np.sort(-drawn[:, 1:][:, term.slots], axis=1)
    drawn = drawn[np.any(drawn[:, 1:] != product.plain, axis=1)]
    if not drawn.size:
        return []
    drawn, hits = np.unique(drawn, axis=0, return_counts=True)
    origins, choices = drawn[:, 0], drawn[:, 1:]
    expected = sum(_expected_hits(p, product.terms, origins, choices) for p in proposals)
    boosts = np.where(expected < _SURE_HITS, hits / expected, 1.0)
    return list(product.blocks(origins, choices, np.log(boosts)))


def _drawn(proposal: _Proposal, by_stiffness: Indices, first: int) -> Indices:
    """Rows of an origin and its choices, at points of a Kronecker sequence."""
    steps = first + np.arange(proposal.draws) + 0.5
    columns = []
    shares = [proposal.origins[by_stiffness], *proposal.slots]
    for probabilities, stride in zip(shares, _strides(), strict=False):
        edges = np.cumsum(probabilities)
        columns.append(np.searchsorted(edges, steps * stride % 1 * edges[-1], side="right"))
    for column, probabilities in zip(columns[1:], proposal.slots, strict=True):
        column[column == probabilities.size - 1] = ABSENT
    return np.column_stack([by_stiffness[columns[0]], *columns[1:]])


def _strides() -> Iterator[float]:
    """The golden ratio, and the roots of the primes but 5: no multiples of them ever line up."""
    yield (1 + math.sqrt(5)) / 2
    for number in itertools.count(2):
        if number != 5 and all(number % factor for factor in range(2, number)):
            yield math.sqrt(number)


def _expected_hits(
    proposal: _Proposal, terms: Sequence[Placed], origins: Indices, choices: Indices
) -> Floats:
    expected = proposal.draws * proposal.origins[origins]
    for term in terms:
        own, slots = choices[:, term.slots].T, proposal.slots[term.slots]
        # Any order of a term's occurrences is the same combination.
        chances = sum(
            np.prod([slot[column] for slot, column in zip(slots, order, strict=True)], axis=0)
            for order in itertools.permutations(own)
        )
        expected = expected * chances / equal_orders(own.T)
    return expected


class _Search:
    """Climbs to the likeliest choices for one guess at the signal, a slot at a time."""

    def __init__(self, product: Product, guess: Guess) -> None:
        self._product = product
        inside, rest = product.frame.split(np.vstack([guess.spread_k, guess.signal_k]))
        rest[-1] = product.observed_rest - rest[-1]
        self._spread, self._signal, self._rest_gram = inside[:-1], inside[-1], rest @ rest.T
        self.climbs = [self._climb(product.plain)]
        self._try_one_more()

    @property
    def most_occurrences(self) -> int:
        """Of any one term, at the highest summit."""
        top = max((climb[-1] for climb in self.climbs), key=lambda each: each.evidence).choices
        return max(int(np.sum(top[term.slots] != ABSENT)) for term in self._product.terms)

    def try_also(self, starts: Iterable[Indices]) -> None:
        """Climb from any of these that could lead higher. A ripple that is plain beside one guess
        may be lost beside another, which needs more of them to stand in for the signal."""
        for start in starts:
            if self._has_seen(start):
                continue
            best = max(self._height(c[-1].choices, c[-1].log_posterior) for c in self.climbs)
            # A start that leaves room for more may rise far, however low it is.
            has_room = np.sum(start != ABSENT) <= np.sum(self.climbs[0][-1].choices != ABSENT)
            if has_room or self._height(start, self._origins(start)) > best - _WITHIN_REACH:
                self._keep(self._climb(start))

    def proposals(self, draws: int) -> list[_Proposal]:
        """One for each round, with draws in proportion to the evidence that it found."""
        # An early round knew the systematics but not the background that goes with them.
        evidences = [
            each.evidence if each is climb[-1] else min(each.evidence, climb[-1].evidence - 2)
            for climb in self.climbs
            for each in climb
        ]
        shares = special.softmax(np.array(evidences) / 2)
        return [
            _Proposal(_flattened(each.log_posterior), list(map(_slot_shares, each.scores)), count)
            for each, share in zip(itertools.chain(*self.climbs), shares, strict=True)
            if (count := round(share * draws))
        ]

    def _try_one_more(self) -> None:
        """One reflection can settle between two true ones, and a second then pays only once the
        first has moved. So a second is put in, and held for a round."""
        top = self.climbs[0][-1]
        for term in self._product.terms:
            slot = term.slots.start + int(np.sum(top.choices[term.slots] != ABSENT))
            if term.slots.start + 1 == slot < term.slots.stop:
                start, added = top.choices.copy(), int(top.scores[slot][:-1].argmax())
                start[slot] = added
                start[term.slots] = -np.sort(-start[term.slots])
                held = term.slots.start + int(np.argmax(start[term.slots] == added))
                self._keep(self._climb(start, held))

    def _keep(self, climb: list[_Round]) -> None:
        if not self._has_seen(climb[-1].choices):
            self.climbs.append(climb)

    def _has_seen(self, choices: Indices) -> bool:
        return any(np.array_equal(choices, each.choices) for each in itertools.chain(*self.climbs))

    def _climb(self, start: Indices, held: int | None = None) -> list[_Round]:
        product, choices = self._product, start.copy()
        rounds: list[_Round] = []
        for _ in range(_MOST_ROUNDS):
            log_posterior = self._origins(choices)
            judges = self._judges(log_posterior, stiff_too=not rounds)
            # Every empty slot is scored beside the same others.
            given = functools.cache(functools.partial(self._conditioned, judges))
            scores = [self._slot(given, choices, slot) for slot in range(choices.size)]
            own = [score[choice] for score, choice in zip(scores, choices, strict=True)]
            # The prior of the other slots' choices is the same for all choices of one slot.
            gains = [log_sum(score) - at for score, at in zip(scores, own, strict=True)]
            evidence = self._height(choices, log_posterior) + max(gains)
            rounds.append(_Round(choices.copy(), evidence, log_posterior, scores))
            moves = [_move(score, choice) for score, choice in zip(scores, choices, strict=True)]
            slots = [slot for slot in range(choices.size) if slot != held or len(rounds) > 1]
            slot = max(slots, key=lambda slot: moves[slot][0])
            if moves[slot][0] <= _WORTH_A_ROUND:
                break
            choices[slot] = moves[slot][1]
            owned = product.owners[slot].slots
            choices[owned] = -np.sort(-choices[owned])
        return rounds

    def _height(self, choices: Indices, log_posterior: Floats) -> float:
        return log_sum(log_posterior) + self._log_prior(choices)

    def _log_prior(self, choices: Indices) -> float:
        total = 0.0
        for term in self._product.terms:
            present = choices[term.slots][choices[term.slots] != ABSENT]
            total += term.log_counts[present.size] + term.log_weights[present].sum()
        return total

    def _origins(self, choices: Indices) -> Floats:
        """The log posterior of every component of the background, given these choices."""
        return np.concatenate(
            [
                block.components.log_weights
                + self._log_fits(self._grams(block, choices), np.ones(1))[:, 0]
                for block in self._product.plain_blocks
            ]
        )

    def _judges(self, log_posterior: Floats, *, stiff_too: bool) -> Block:
        product = self._product
        stiffness = np.concatenate([b.components.log_stiffness for b in product.plain_blocks])
        order, shares = np.argsort(stiffness, kind="stable"), special.softmax(log_posterior)
        points = (np.arange(_JUDGES) + 0.5) / _JUDGES
        origins = list(order[np.searchsorted(np.cumsum(shares[order]), points)])
        if stiff_too:
            bands = np.array_split(order, min(_BANDS_OF_STIFFNESS, order.size))[1:]
            origins += [band[log_posterior[band].argmax()] for band in bands]
        picked = np.unique(origins)
        least = 1 / max(_WIDEST_JUDGE * order.size, 1)
        boosts = -np.log(np.clip(_JUDGES * shares[picked], least, 1))
        return product.block(picked, np.tile(product.plain, (picked.size, 1)), boosts)

    def _slot(
        self, given: Callable[..., tuple[Floats, Floats]], choices: Indices, slot: int
    ) -> Floats:
        """The log posterior of each choice of one slot, `ABSENT` last, with the others held."""
        term = self._product.owners[slot]
        before = slot - term.slots.start
        if term.is_fixed or (before and choices[slot - 1] == ABSENT):
            scores = np.full(term.log_weights.size + 1, -np.inf)
            scores[choices[slot]] = 0
            return scores
        others = choices.copy()
        others[slot] = ABSENT
        log_weights, forms = given(*others)

        rows = term.rows
        weighted = (rows.reshape(-1, rows.shape[-1]) @ forms).reshape(-1, *rows.shape)
        fits = self._log_fits(weighted @ rows.mT, term.scales)
        present = np.sum(others[term.slots] != ABSENT)
        log_odds = term.log_weights + term.log_counts[present + 1] - term.log_counts[present]
        without = self._product.log_fit(forms[:, 0, 0].copy())
        each = np.column_stack([fits.reshape(len(forms), -1) + log_odds, without])
        return np.logaddexp.reduce(each + log_weights[:, None], axis=0)

    def _conditioned(self, judges: Block, *choices: int) -> tuple[Floats, Floats]:
        """With the guess and these choices in C: each judge's log weight, and the products under
        C⁻¹ of the residual and the d unit vectors."""
        grams = self._grams(judges, np.array(choices), np.eye(self._signal.size))
        known = grams.shape[1] - self._signal.size - 1
        lower = np.linalg.cholesky(grams[:, :known, :known] + np.eye(known))
        crossed = np.linalg.solve(lower, grams[:, :known, known:])
        log_weights = judges.components.log_weights - np.log(np.einsum("hii->hi", lower)).sum(1)
        return log_weights, grams[:, known:, known:] - crossed.transpose(0, 2, 1) @ crossed

    def _grams(self, block: Block, choices: Indices, *more: Floats) -> Floats:
        """Products under each C⁻¹ of the guess's spread, the chosen columns, the residual, and
        any `more` rows."""
        known, taken = [self._spread], self._signal
        for slot in np.flatnonzero(choices != self._product.plain):
            columns, means = self._product.owners[slot].at(choices[[slot]])
            known.append(columns[0])
            taken = taken if means is None else taken + means[0]
        residual = sum(map(len, known))
        rows = block.components.whitened(np.vstack([*known, taken, *more]))
        rows[:, residual] = block.components.whitened_data - rows[:, residual]
        grams = rows @ rows.transpose(0, 2, 1)
        outside = np.append(np.arange(len(self._spread)), residual)
        floors = block.components.floors[:, None, None]
        grams[:, outside[:, None], outside] += self._rest_gram / floors
        np.einsum("hii->hi", grams)[...] *= 1 + _JITTER
        return grams

    def _log_fits(self, grams: Floats, scales: Floats) -> Floats:
        """The log density of the last row, once the others times each scale join C as factors."""
        rank = grams.shape[-1] - 1
        ridges = np.vstack([np.tile(scales**-2.0, (rank, 1)), np.ones(scales.size)])
        squares = squared_pivots(grams, ridges)
        log_volumes = np.log(squares[:-1]).sum(axis=0) / 2 + rank * np.log(scales)
        return self._product.log_fit(squares[-1] - 1) - log_volumes


def _move(scores: Floats, choice: int) -> tuple[float, int]:
    """What the best change of a slot gains, and the new choice.

    A term comes in when its choices together beat its absence, though no one of them may.
    """
    best = int(scores[:-1].argmax())
    log_odds = log_sum(scores[:-1]) - scores[-1]
    if choice == ABSENT:
        return float(log_odds + 2 * _WORTH_A_ROUND), best
    if log_odds < -4 * _WORTH_A_ROUND:
        return float(scores[-1] - scores[choice]), ABSENT
    return float(scores[best] - scores[choice]), best


def _flattened(log_shares: Floats) -> Floats:
    plain, root = (np.exp(logs - log_sum(logs)) for logs in (log_shares, log_shares / 2))
    return plain + _FLATTENED_SHARE * (root - plain)


def _slot_shares(scores: Floats) -> Floats:
    """The chances of a slot's draws, in which the odds of its being filled are their root."""
    log_odds = log_sum(scores[:-1]) - scores[-1]
    if log_odds < _NEGLIGIBLE_LOG_ODDS:
        return np.append(np.zeros(scores.size - 1), 1.0)
    filled = special.expit(log_odds / 2)
    return np.append(filled * _flattened(scores[:-1]), 1 - filled)
