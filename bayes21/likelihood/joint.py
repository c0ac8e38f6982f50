"""Several data sets that share one signal, each with its own channels and foreground model."""

from __future__ import annotations

import copy
import hashlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes21._types import Floats, Indices
from bayes21.details import Detail
from bayes21.errors import Bayes21Error
from bayes21.likelihood.base import Guess, Likelihood
from bayes21.likelihood.consistency import FALSE_ALARM
from bayes21.likelihood.ladder import Ladder
from bayes21.likelihood.mixture import StudentMixture
from bayes21.likelihood.shared_sky import independent_share
from bayes21.reduction.moments import Moments
from bayes21.verdict import Caution

TOPIC = "data_sets"
# Channels of two data sets that are nearer than this differ only by how a file rounded them.
_SAME_CHANNEL_MHZ = 1e-5
# About so many products of the parts' components are offered to the sampler as peaks.
_MOST_PRODUCTS = 2000
# A part's components are picked by this power of their mass, since the others may favour them.
_PICKING_POWER = 0.5
# To test more data sets than this, the rest are taken as Gaussian: exact products cost their cube.
_MOST_EXACT_FACTORS = 4
# Smaller chances are mostly rounding error, and cannot rank the data sets.
_LEAST_CHANCE = 1e-12
_SIGNAL_LOSS = "little-signal-survives"


class _Tension(NamedTuple):
    label: str
    sigmas: float
    is_chance: bool


class Joint(Likelihood):
    """ln L = w Σᵢ ln Lᵢ, on the channels that any of the data sets has.

    Attributes
    ----------
    parts, labels
        Each data set's own likelihood, and what to call it.
    places
        For each part, where its channels lie in `freq_mhz`.
    weight
        w. It is 1, unless some data sets see one sky and so share their foregrounds' errors.
    moments
        A stand-in that holds only the channels. The parts have the real ones.
    """

    name = "joint"
    discovers_modes = False

    def __init__(
        self, parts: Sequence[Likelihood], labels: Sequence[str], weight: float | None = None
    ) -> None:
        _require_distinct(parts, labels)
        self.parts, self.labels = tuple(parts), tuple(labels)
        moments, self.places = _on_all_channels([part.moments for part in parts])
        super().__init__(
            moments,
            np.zeros((moments.n_freq, 0)),
            n_modes=max(part.n_modes for part in parts),
            n_guards=max(part.n_guards for part in parts),
        )
        self.gives_evidence = all(part.gives_evidence for part in parts)
        self.weight = independent_share(parts) if weight is None else weight

    @property
    def dof(self) -> int:
        return sum(part.dof for part in self.parts)

    @property
    def noise_from_residuals(self) -> bool:
        return all(part.noise_from_residuals for part in self.parts)

    @property
    def fingerprint(self) -> str:
        own = " ".join([f"{self.weight:.3f}", *sorted(part.fingerprint for part in self.parts)])
        return hashlib.sha256(own.encode()).hexdigest()[:16]

    def __call__(self, signal_k: ArrayLike) -> Floats:
        signals = self._spectra(signal_k)
        return self.weight * np.sum([part(signals[..., at]) for part, at in self._each], axis=0)

    def for_sampler(self, signals_k: Floats, *, only_ranks: bool = False) -> Floats:
        each = [
            part.for_sampler(signals_k[:, at], only_ranks=only_ranks) for part, at in self._each
        ]
        return self.weight * np.sum(each, axis=0)

    def whiten(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        return self._stacked("whiten", spectra_k, near_k)

    def whitened_residual(self, signal_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        return self._stacked("whitened_residual", signal_k, near_k)

    def chi2(self, signal_k: Floats) -> float:
        return sum(part.chi2(signal_k[at]) for part, at in self._each)

    def amplitude(self, template_k: Floats) -> StudentMixture:
        self.require_visible(template_k)
        return StudentMixture.product(list(self.amplitudes(template_k).values()), self.weight)

    def amplitudes(self, template_k: Floats) -> dict[int, StudentMixture]:
        """Of each part that can see the template, by its index."""
        return {
            i: part.amplitude(template_k[at])
            for i, (part, at) in enumerate(self._each)
            if _refusal(part, template_k[at]) is None
        }

    def require_visible(self, template_k: Floats) -> None:
        refusals = [_refusal(part, template_k[at]) for part, at in self._each]
        if None not in refusals:
            raise Bayes21Error(f"No data set can measure the template. {refusals[0]}")

    def cleaned(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        spectra = self._spectra(spectra_k)
        return self._averaged(
            (part.cleaned(spectra[..., at], _on(near_k, at)) for part, at in self._each), near_k
        )

    def cleaned_residual(self, signal_k: Floats) -> Floats:
        residuals = (part.cleaned_residual(signal_k[at]) for part, at in self._each)
        return self._averaged(residuals, signal_k)

    def error_k(self, signal_k: Floats) -> Floats:
        return self._precisions(signal_k).sum(axis=0) ** -0.5

    def remaining_fraction(self, signal_k: Floats) -> float:
        """The most that any data set keeps."""
        seen = [(part, signal_k[at]) for part, at in self._each if signal_k[at].any()]
        return max((part.remaining_fraction(own_k) for part, own_k in seen), default=1.0)

    def gaussians(self, design_k: Floats, offset_k: Floats) -> Iterator[tuple[float, Floats]]:
        count = int(_MOST_PRODUCTS ** (1 / len(self.parts)))
        each = [_likeliest(part, design_k[:, at], offset_k[at], count) for part, at in self._each]
        if any(len(components) > 1 for components in each):
            for chosen in itertools.product(*each):
                log_weights, rows = zip(*chosen, strict=True)
                yield self.weight * sum(log_weights), np.sqrt(self.weight) * np.hstack(rows)

    def for_parameters(self, count: int) -> Self:
        return self.changed(lambda part, at: part.for_parameters(count))

    def with_modes(self, count: int) -> Self:
        basis = self.ladder().basis

        def row(part: Likelihood, at: Indices) -> Likelihood:
            ladder = part.ladder()
            # Terms of a fixed basis are not modes, so such a part stays as it is among the others.
            is_counted = (ladder.basis is None) == (basis is None)
            return part.with_modes(min(count, ladder.allowed[-1])) if is_counted else part

        return self.changed(row)

    def ladder(self) -> Ladder:
        """That of the data set that needs the most modes."""
        ladders = [part.ladder() for part in self.parts]
        ladder = max(ladders, key=lambda own: (own.basis is None, own.automatic or own.own))
        return replace(ladder, meaning=f"{ladder.meaning} It does so in every data set.")

    def focused(self, guesses: Sequence[Guess]) -> Self:
        def on(guess: Guess, at: Indices) -> Guess:
            return Guess(guess.signal_k[at], guess.spread_k.reshape(-1, self.freq_mhz.size)[:, at])

        return self.changed(lambda part, at: part.focused([on(guess, at) for guess in guesses]))

    def sampling_error(self, signal_k: Floats) -> float:
        each = [part.sampling_error(signal_k[at]) for part, at in self._each]
        return self.weight * float(np.linalg.norm(each))

    def changed(self, change: Callable[[Likelihood, Indices], Likelihood]) -> Self:
        """The same data sets, each with another likelihood on its own channels."""
        other = copy.copy(self)
        other.parts = tuple(itertools.starmap(change, self._each))
        other.n_modes = max(part.n_modes for part in other.parts)
        other.n_guards = max(part.n_guards for part in other.parts)
        return other

    def cautions(self, best_signal_k: Floats, tangents_k: Floats) -> list[Caution]:
        each = [part.cautions(best_signal_k[at], tangents_k[:, at]) for part, at in self._each]
        # One data set may lose the signal, or never hold it, if another keeps it.
        is_kept = any(
            best_signal_k[at].any() and not any(c.code == _SIGNAL_LOSS and c.serious for c in own)
            for own, at in zip(each, self.places, strict=True)
        )
        found = [
            replace(caution, message=f"{label}: {caution.message}")
            for label, own in zip(self.labels, each, strict=True)
            for caution in own
            if not (caution.code == _SIGNAL_LOSS and is_kept)
        ]
        if self.weight < 1:
            message = (
                "Some of the data sets look like one sky through one beam, so they may share the "
                "foregrounds' errors. Together they are given "
                f"{self.weight:.0%} of the weight of independent ones."
            )
            found.append(Caution("shared-sky", message, serious=False))
        tension = self._tension(best_signal_k)
        if tension is not None and not tension.is_chance:
            finding = (
                f"{tension.label} and the rest differ by {tension.sigmas:.1f}σ on the size of the "
                "best-fitting signal."
            )
            found.append(disagreement(finding))
        return found

    def details(self, signal_k: Floats) -> tuple[Detail, ...]:
        tension = self._tension(signal_k)
        agreement = "Fewer than two data sets can see this signal, so their agreement is untested."
        if tension is not None:
            agreement = (
                f"The data sets {'agree' if tension.is_chance else 'DISAGREE'}: on the size of the "
                f"best-fitting signal, the furthest is {tension.sigmas:.1f}σ from the rest."
            )
        lines = [
            f"{label}: {line}"
            for label, (part, at) in zip(self.labels, self._each, strict=True)
            for detail in part.details(signal_k[at])
            for line in detail.lines
        ]
        values = {
            "labels": list(self.labels),
            "weight": self.weight,
            "tension_sigma": tension and tension.sigmas,
            "agreement": agreement,
        }
        return (Detail(TOPIC, (agreement, *lines), values),)

    def _tension(self, shape_k: Floats) -> _Tension | None:
        """Of the part whose amplitude of this shape is furthest from that of the others."""
        each = self.amplitudes(shape_k)
        if len(each) < 2:
            return None
        chances, gaps, factors = {}, {}, each
        if len(each) > _MOST_EXACT_FACTORS:
            factors = {i: StudentMixture.single(m.mean, m.sd, np.inf) for i, m in each.items()}
        for i, own in each.items():
            rest = [j for j in each if j != i]
            share = independent_share([self.parts[j] for j in rest]) if self.weight < 1 else 1.0
            others = StudentMixture.product([factors[j] for j in rest], share)
            below = own.chance_below(others)
            chances[self.labels[i]] = max(2 * min(below, 1 - below), np.finfo(float).eps)
            gaps[self.labels[i]] = abs(own.mean - others.mean) / np.hypot(own.sd, others.sd)
        # One gross outlier drags the rest so far that the others' chances are lost to rounding too.
        label = min(chances, key=lambda name: (max(chances[name], _LEAST_CHANCE), -gaps[name]))
        # Two data sets make one comparison.
        is_chance = chances[label] > FALSE_ALARM / (len(each) if len(each) > 2 else 1)
        return _Tension(label, -float(special.ndtri(chances[label] / 2)), is_chance)

    @property
    def _each(self) -> Iterator[tuple[Likelihood, Indices]]:
        return zip(self.parts, self.places, strict=True)

    def _stacked(self, method: str, spectra_k: ArrayLike, near_k: Floats | None) -> Floats:
        spectra = self._spectra(spectra_k)
        each = [getattr(part, method)(spectra[..., at], _on(near_k, at)) for part, at in self._each]
        return np.sqrt(self.weight) * np.concatenate(each, axis=-1)

    def _precisions(self, near_k: Floats | None) -> Floats:
        near_k = np.zeros_like(self.mean_k) if near_k is None else near_k
        precisions = np.zeros((len(self.parts), near_k.size))
        for row, (part, at) in zip(precisions, self._each, strict=True):
            error_k = part.error_k(near_k[at])
            row[at] = np.maximum(error_k, np.finfo(float).eps * np.abs(part.mean_k).max()) ** -2.0
        return precisions

    def _averaged(self, each_k: Iterable[Floats], near_k: Floats | None) -> Floats:
        """For figures: where data sets share a channel, their mean by inverse variance."""
        precisions, total = self._precisions(near_k), None
        for share, own_k, at in zip(
            precisions / precisions.sum(axis=0), each_k, self.places, strict=True
        ):
            total = np.zeros((*own_k.shape[:-1], share.size)) if total is None else total
            total[..., at] += share[at] * own_k
        assert total is not None
        return total


def parts_of(likelihood: Likelihood) -> list[tuple[Likelihood, Indices]]:
    """Each data set's likelihood and where its channels lie, be there one or several."""
    if isinstance(likelihood, Joint):
        return list(likelihood._each)
    return [(likelihood, np.arange(likelihood.freq_mhz.size))]


def disagreement(finding: str) -> Caution:
    return Caution(
        "data-sets-disagree",
        f"{finding} A signal from the sky is the same in all of them, so one holds a systematic. "
        "Look at each data set's own result, and quote no joint one.",
    )


def _require_distinct(parts: Sequence[Likelihood], labels: Sequence[str]) -> None:
    for part, label in zip(parts, labels, strict=True):
        if isinstance(part, Joint):
            raise Bayes21Error(f"{label} is already joint. List its own data sets in its place.")
    for (one, first), (other, second) in itertools.combinations(zip(parts, labels, strict=True), 2):
        _, here, there = np.intersect1d(one.freq_mhz, other.freq_mhz, return_indices=True)
        if here.size > 1 and np.array_equal(one.moments.mean_k[here], other.moments.mean_k[there]):
            raise Bayes21Error(
                f"{first} and {second} hold the same measurements, which would count twice. Give "
                "each only once."
            )


def _on(spectrum_k: Floats | None, at: Indices) -> Floats | None:
    return None if spectrum_k is None else spectrum_k[at]


def _refusal(part: Likelihood, template_k: Floats) -> Bayes21Error | None:
    try:
        part.require_visible(template_k)
    except Bayes21Error as error:
        return error
    return None


def _on_all_channels(each: Sequence[Moments]) -> tuple[Moments, tuple[Indices, ...]]:
    every_mhz = np.sort(np.concatenate([moments.band_mhz for moments in each]))
    band_mhz = every_mhz[np.diff(every_mhz, prepend=-np.inf) > _SAME_CHANNEL_MHZ]
    in_band = [np.searchsorted(band_mhz, own.freq_mhz, side="right") - 1 for own in each]
    channels = np.unique(np.concatenate(in_band))
    places = tuple(np.searchsorted(channels, own) for own in in_band)
    means_k, counts = np.zeros((2, channels.size))
    for moments, at in zip(each, places, strict=True):
        means_k[at] += moments.mean_k
        counts[at] += 1
    stand_in = Moments(
        band_mhz,
        channels,
        means_k / counts,
        channel_scale_k=np.ones(channels.size),
        root=np.zeros((channels.size, 0)),
        total_weight=1.0,
        dof=0.0,
        spectrum_scale=np.ones(sum(moments.n_spectra for moments in each)),
    )
    return stand_in, places


def _likeliest(
    part: Likelihood, design_k: Floats, offset_k: Floats, count: int
) -> list[tuple[float, Floats]]:
    """At most `count` of a part's Gaussians, for amplitudes whose priors are unit normals."""
    size, found, log_masses = len(design_k), [], []
    for log_weight, whitened in part.gaussians(design_k, offset_k):
        pivots = np.diag(np.linalg.qr(np.vstack([whitened.T, np.eye(size, size + 1)]), mode="r"))
        log_masses.append(log_weight - pivots[-1] ** 2 / 2 - np.log(np.abs(pivots[:-1])).sum())
        found.append((log_weight, np.transpose(np.linalg.qr(whitened.T, mode="r"))))
    if not found:
        rows = part.whiten(design_k, offset_k), part.whitened_residual(offset_k, offset_k)
        return [(0.0, np.vstack(rows))]
    order = np.argsort(log_masses)[::-1]
    shares = special.softmax(_PICKING_POWER * np.array(log_masses)[order])
    picks = np.searchsorted(np.cumsum(shares)[:-1], np.arange(count) / count)
    return [found[i] for i in order[np.unique(picks)]]
