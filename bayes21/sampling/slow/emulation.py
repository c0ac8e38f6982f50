"""Spending `max_calls` true calls on an emulator: a first design, refinement, and a check.

The first calls are spread over the prior. Each round then fits an emulator, and calls the model
where that emulator's posterior lies, widened by its own error. The last calls are draws of the
emulator's posterior itself. Their true likelihoods measure its error and correct its evidence by
importance sampling, and they then join the emulator from which the chain is drawn.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.errors import Bayes21Error
from bayes21.sampling.engine import Engine
from bayes21.sampling.ensembles import LOG_WEIGHT, records_at, theta_of
from bayes21.sampling.search import even_normals
from bayes21.sampling.slow.calls import Calls, Purpose
from bayes21.sampling.slow.emulator import Emulator, Settings, fewest_calls, tuned
from bayes21.sampling.state import State
from bayes21.sampling.target import SignalLikelihood, log_likelihood_of
from bayes21.sampling.weights import effective_size, picked
from bayes21.signals.model import Model

# The emulator's equations cost the cube of its calls: beyond this, minutes a round.
MOST_USEFUL_CALLS = 5000
# One call in so many is kept back, so that a resumed run can see that the function is the same.
_CALLS_A_RESUMPTION = 100
# Shares of the budget. The first design alone can find a separate peak, and the check's error
# falls as the root of its calls; at its cap that is a twentieth of the scatter of the weights.
_DESIGN_SHARE, _CHECK_SHARE, _MOST_CHECKS = 0.2, 0.2, 400
# With fewer calls a check would say nothing, or little, and a round would not repay its search.
FEWEST_NEW_CALLS, _FEWEST_CHECKS, _FEWEST_A_ROUND = 8, 12, 8
# Each round narrows the region several times over, so these reach a posterior 10⁴ times narrower.
_ROUNDS = 6
# Even an exact emulator's posterior is widened, by the root of this, so that its tails are known.
_LEAST_TEMPERATURE = 2.5
# A round's calls are the most widely spaced of so many draws each, found among many more proposals.
_CANDIDATES_A_CALL, _PROPOSALS_A_CANDIDATE, _FEWEST_PROPOSALS = 4, 8, 4096
# A rough proposal serves for placing calls, so its tuning is cut short.
_TUNING_ROUNDS = 4
# Refinement ends early once a round has foretold ln L to this rms, and at under twice the least
# temperature. No mean or width would then move by a tenth of what the check allows.
_ACCURATE = 0.02
# The check's draws are nearly independent if the chain holds this many effective draws for each.
_DRAWS_A_CHECK = 4
# An error in ln L counts up to this, since a point e³ times too likely is as wrong as any.
_LARGEST_ERROR = 3.0


@dataclass(frozen=True, eq=False)
class Check:
    """An emulator against true calls at draws of its own posterior.

    Attributes
    ----------
    count, efficiency
        The calls, and the effective share of them once weighted by true over emulated likelihood.
    rms_error
        Of ln L.
    shift_sd
        The most that the weights move a parameter's mean, in its posterior sd.
    log_evidence, log_evidence_error, correction
        The true model's ln B, and what the weights added to the emulator's.
    """

    count: int
    efficiency: float
    rms_error: float
    shift_sd: float
    log_evidence: float
    log_evidence_error: float
    correction: float

    def applied_to(self, state: State) -> State:
        return replace(
            state, log_evidence=self.log_evidence, log_evidence_error=self.log_evidence_error
        )


def spare_calls(max_calls: int) -> int:
    """Those kept back for resuming."""
    return max(1, max_calls // _CALLS_A_RESUMPTION)


def least_max_calls(size: int) -> int:
    """For a model of `size` free parameters: a first design, as much again, and a check."""
    return 2 * fewest_calls(size) + _FEWEST_CHECKS + spare_calls(0)


def emulate(
    calls: Calls, likelihood: SignalLikelihood, max_calls: int, seed: int
) -> tuple[Model, Check]:
    """The emulated model, and its check. Calls that were made under a smaller budget are reused."""
    return _Emulation(calls, likelihood, max_calls, seed).run()


class _Emulation:
    def __init__(
        self, calls: Calls, likelihood: SignalLikelihood, max_calls: int, seed: int
    ) -> None:
        self._calls, self._model, self._likelihood = calls, calls.true_model, likelihood
        self._max_calls, self._seed = max_calls, seed
        self._rounds = itertools.count()
        self._theta, self._spectra = calls.made(lambda purpose: 0 <= purpose.max_calls < max_calls)
        self._settings = Settings(np.ones(len(self._model.names)))
        self._total = min(max_calls - spare_calls(max_calls), MOST_USEFUL_CALLS)
        if self._left < FEWEST_NEW_CALLS:
            raise Bayes21Error(
                f"This run has made {len(self._theta):,} calls, so max_calls={max_calls:,} leaves "
                f"too few to go on with. An emulator can use up to {MOST_USEFUL_CALLS:,}."
            )

    @property
    def _left(self) -> int:
        return self._total - len(self._theta)

    def run(self) -> tuple[Model, Check]:
        self._calls.expected = self._total
        checks = int(np.clip(_CHECK_SHARE * self._left, _FEWEST_CHECKS, _MOST_CHECKS))
        checks = min(checks, self._left)
        self._design(checks)
        rounds = int(np.clip((self._left - checks) // _FEWEST_A_ROUND, 0, _ROUNDS))
        for remaining in range(rounds, 0, -1):
            if self._refine((self._left - checks) // remaining):
                break
        self._calls.expected = len(self._theta) + checks
        check = self._check(checks)
        return self._emulated(self._fitted()[0]), check

    def _next_round(self) -> tuple[Purpose, np.random.Generator]:
        purpose = Purpose(self._max_calls, next(self._rounds))
        return purpose, np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=purpose))

    def _call(self, theta: Floats, purpose: Purpose) -> tuple[Floats, Floats]:
        theta, spectra = self._calls.round(theta, purpose)
        self._theta = np.vstack([self._theta, theta])
        self._spectra = np.vstack([self._spectra, spectra])
        return theta, spectra

    def _design(self, checks: int) -> None:
        """Spread calls over the prior, and more while too few of them have worked."""
        size = len(self._model.names)
        count = max(int(_DESIGN_SHARE * self._total), fewest_calls(size)) - len(self._theta)
        while count > 0 or np.sum(~np.isnan(self._spectra[:, 0])) < fewest_calls(size):
            count = min(max(count, fewest_calls(size)), self._left - checks)
            if count <= 0:
                raise self._calls.too_many_failures()
            purpose, rng = self._next_round()
            self._call(self._model.from_normal(even_normals(count, size, rng)), purpose)
            count = 0

    def _fitted(self) -> tuple[Emulator, float]:
        """An emulator of all the calls so far, and its squared error near the best of them."""
        heights = log_likelihood_of(self._likelihood, self._spectra)
        order = np.argsort(-heights, kind="stable")[: np.sum(~np.isnan(self._spectra[:, 0]))]
        best_k = self._spectra[order[0]]
        self._settings, squared_error = tuned(
            self._model,
            self._theta[order],
            self._spectra[order],
            lambda spectra_k: self._likelihood.whiten(spectra_k, best_k),
            self._settings,
        )
        return Emulator(self._model, self._theta, self._spectra, self._settings), squared_error

    def _emulated(self, emulator: Emulator) -> Model:
        return self._model.with_spectra(emulator, is_vectorised=True)

    def _refine(self, count: int) -> bool:
        """One round of calls. Returns whether the emulator foretold them well enough to stop."""
        purpose, rng = self._next_round()
        emulator, squared_error = self._fitted()
        # An error of e noise sd can move a peak by e posterior sd, shared among the parameters.
        temperature = _LEAST_TEMPERATURE + squared_error / len(self._model.names)
        widened = _Tempered(self._likelihood, temperature)
        candidates = _rough_draws(
            self._emulated(emulator), widened, _CANDIDATES_A_CALL * count, rng
        )
        chosen = _farthest(emulator.places(candidates), emulator.places(self._theta), count)
        errors = self._errors(emulator, *self._call(candidates[chosen], purpose))
        return temperature < 2 * _LEAST_TEMPERATURE and _rms(errors) < _ACCURATE

    def _errors(self, emulator: Emulator, theta: Floats, spectra_k: Floats) -> Floats:
        """True less emulated ln L: −inf where the model failed."""
        true = log_likelihood_of(self._likelihood, spectra_k)
        emulated = log_likelihood_of(self._likelihood, emulator(theta))
        return true - np.where(np.isfinite(emulated), emulated, np.inf)

    def _check(self, count: int) -> Check:
        purpose, rng = self._next_round()
        emulator, _ = self._fitted()
        seed, ess = int(rng.integers(2**31)), _DRAWS_A_CHECK * count
        (state,) = deque(Engine(self._emulated(emulator), self._likelihood, seed, ess).states(), 1)
        draws = theta_of(state.draws).reshape(-1, len(self._model.names))
        theta, spectra = self._call(draws[np.arange(count) * len(draws) // count], purpose)
        errors = self._errors(emulator, theta, spectra)
        if not np.isfinite(errors).any():
            raise self._calls.too_many_failures()
        shares = special.softmax(errors)
        correction = float(special.logsumexp(errors) - math.log(errors.size))
        sampling_error = shares.std(ddof=1) * math.sqrt(errors.size)
        shifts = (shares @ theta - theta.mean(axis=0)) / draws.std(axis=0)
        return Check(
            count=errors.size,
            efficiency=effective_size(shares) / errors.size,
            rms_error=_rms(errors[np.isfinite(errors)]),
            shift_sd=float(np.abs(shifts).max()),
            log_evidence=state.log_evidence + correction,
            log_evidence_error=math.hypot(state.log_evidence_error, sampling_error),
            correction=correction,
        )


@dataclass(frozen=True)
class _Tempered:
    """A likelihood to the power 1/temperature."""

    likelihood: SignalLikelihood
    temperature: float

    def __call__(self, signal_k: Floats) -> Floats:
        return self.likelihood(signal_k) / self.temperature

    def for_sampler(self, signals_k: Floats, *, only_ranks: bool = False) -> Floats:
        return self.likelihood.for_sampler(signals_k, only_ranks=only_ranks) / self.temperature

    def whiten(self, spectra_k: Floats, near_k: Floats | None = None) -> Floats:
        return self.likelihood.whiten(spectra_k, near_k) / math.sqrt(self.temperature)

    def whitened_residual(self, signal_k: Floats, near_k: Floats | None = None) -> Floats:
        return self.likelihood.whitened_residual(signal_k, near_k) / math.sqrt(self.temperature)

    def gaussians(self, design_k: Floats, offset_k: Floats) -> Iterator[tuple[float, Floats]]:
        return iter(())


def _rough_draws(
    model: Model, likelihood: SignalLikelihood, count: int, rng: np.random.Generator
) -> Floats:
    """Distinct parameter sets that follow the posterior, or spread a little wider."""
    engine = Engine(model, likelihood, int(rng.integers(2**31)), ess=1)
    for state in itertools.islice(engine.states(), _TUNING_ROUNDS + 1):
        if state.stage != "tuning":
            break
    z = state.proposal.draw(rng, max(_PROPOSALS_A_CANDIDATE * count, _FEWEST_PROPOSALS))
    drawn = records_at(engine.target, state.proposal, z)
    return theta_of(drawn[picked(drawn[:, LOG_WEIGHT], count, rng)])


def _farthest(candidates: Floats, taken: Floats, count: int) -> list[int]:
    """Which candidates to take, each the farthest from all that are taken by then."""
    from scipy.spatial import KDTree

    gaps = KDTree(taken).query(candidates)[0]
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.minimum(np.abs(errors), _LARGEST_ERROR) ** 2)))
