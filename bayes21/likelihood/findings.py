"""Which systematics the data show, and how large they are, once the signal is given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes21._types import Floats, Indices
from bayes21.details import Detail
from bayes21.likelihood.product import ABSENT, Block, Placed, Product

# Enough for a standard deviation to 5%.
_DRAWS = 200
# A term is called found above this posterior probability: odds of 20 to 1, as for a detection.
_FOUND = 0.95
# Above this one its size is given, and it is called possible if the data raised its odds this much.
_POSSIBLE, _POSSIBLE_BAYES_FACTOR = 0.5, 3.0
_UNITS = {"_k": "K", "_mhz": "MHz", "_ns": "ns"}


class Occurrences(NamedTuple):
    """Posterior draws of one slot: which draws fill it, with what shapes and coefficients."""

    draws: Indices
    shapes: Indices
    coefficients: Floats


class Findings:
    """Draws of every term, from the components' posterior `shares` at the signal `signal_k`."""

    def __init__(
        self, product: Product, blocks: Sequence[Block], shares: Floats, signal_k: Floats
    ) -> None:
        self.product = product
        self.freq_mhz = product.frame.moments.freq_mhz
        self.mean_k = np.zeros_like(signal_k)
        self._filled = np.concatenate([block.choices != ABSENT for block in blocks])
        self._shares = shares
        self._slots: dict[int, list[Occurrences]] = defaultdict(list)
        picks = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(_DRAWS) + 0.5) / _DRAWS)
        signal, rng, start = product.frame.inside(signal_k), np.random.default_rng(0), 0
        for block in blocks:
            draws = np.flatnonzero((picks >= start) & (picks < start + len(block.origins)))
            if draws.size:
                self._draw(block, draws, picks[draws] - start, signal, rng)
            start += len(block.origins)

    def probabilities(self, term: Placed) -> Floats:
        """That the term occurs at least once, at least twice, ..."""
        return np.minimum(self._shares @ self._filled[:, term.slots], 1)

    def occurrences(self, slot: int) -> Occurrences:
        return Occurrences(*map(np.concatenate, zip(*self._slots[slot], strict=True)))

    def draws_with(self, slot: int) -> list[int]:
        return [int(draw) for each in self._slots[slot] for draw in each.draws]

    def spectra_k(self, term: Placed) -> Floats:
        """The sum of the term's occurrences, in each draw that has one."""
        total, present = np.zeros((_DRAWS, self.freq_mhz.size)), np.zeros(_DRAWS, dtype=bool)
        for slot in range(term.slots.start, term.slots.stop):
            for draws, shapes, coefficients in self._slots[slot]:
                total[draws] += term.alternatives.spectra_k(shapes, coefficients)
                present[draws] = True
        return total[present]

    def _draw(
        self, block: Block, draws: Indices, rows: Indices, signal: Floats, rng: np.random.Generator
    ) -> None:
        components = block.components
        residual = components.whitened_data - components.whitened(signal[None])[:, 0]
        best, roots = -residual[rows, components.size :], components.coefficient_roots()[rows]
        drawn = best + (roots @ rng.standard_normal((*best.shape, 1)))[:, :, 0]
        stop = best.shape[1]
        for slot in np.flatnonzero(block.choices[0] != ABSENT)[::-1]:
            term = self.product.owners[slot]
            shapes, scales = np.divmod(block.choices[rows, slot], term.scales.size)
            own = slice(stop - term.columns.shape[1], stop)
            scale, stop = term.scales[scales, None], own.start
            self._slots[int(slot)].append(Occurrences(draws, shapes, scale * drawn[:, own]))
            self.mean_k += term.alternatives.spectra_k(shapes, scale * best[:, own]).sum(0) / _DRAWS


def detail(findings: Findings) -> Detail:
    """The topic "systematics": for each term its probability, and its size if it may be there."""
    values: dict[str, Any] = {}
    arrays: dict[str, Floats] = {}
    lines = []
    for term in findings.product.terms:
        name = term.term.label
        if name in values:
            name = f"{name}_{len(values)}"
        probability, certain = float(findings.probabilities(term)[0]), term.term.probability == 1
        entry: dict[str, Any] = {"prior_probability": term.term.probability}
        entry |= {"probability": probability, "found": not certain and probability > _FOUND}
        values[name] = entry
        if probability <= _POSSIBLE:
            continue
        spectra_k = findings.spectra_k(term)
        entry["rms_k"] = float(np.sqrt(np.mean(spectra_k.mean(axis=0) ** 2)))
        entry["occurrences"] = list(_measured(findings, term))
        prior = term.term.probability
        raised = probability * (1 - prior) >= _POSSIBLE_BAYES_FACTOR * prior * (1 - probability)
        if term.term.is_reported and (certain or raised):
            arrays[f"{name}_k"] = np.quantile(spectra_k, [0.025, 0.5, 0.975], axis=0)
            lines.append(_sentence(name.replace("_", " "), entry, certain))
    if arrays:
        arrays["freq_mhz"] = findings.freq_mhz
    absent = [
        f"{name.replace('_', ' ')} (probability {entry['probability']:.0%})"
        for (name, entry), term in zip(values.items(), findings.product.terms, strict=True)
        if term.term.is_reported and f"{name}_k" not in arrays
    ]
    if absent:
        lines.append(f"Systematics allowed for but not found: {', '.join(absent)}.")
    return Detail("systematics", tuple(lines), values, arrays)


def _measured(findings: Findings, term: Placed) -> Iterator[dict[str, dict[str, float]]]:
    """The median and the error of each measure, for each occurrence that is likelier than not."""
    count = int(np.sum(findings.probabilities(term) > _POSSIBLE))
    slots = [findings.occurrences(term.slots.start + index) for index in range(count)]
    # In a draw with more occurrences or fewer, a slot would hold another one of them.
    crowded = findings.draws_with(term.slots.start + count) if count < term.term.most else []
    for draws, shapes, coefficients in slots:
        kept = np.isin(draws, slots[-1].draws) & ~np.isin(draws, crowded)
        kept = kept if kept.any() else ~kept
        measures = term.term.measures(term.alternatives, shapes[kept], coefficients[kept])
        quantiles = {key: np.quantile(drawn, [0.16, 0.5, 0.84]) for key, drawn in measures.items()}
        yield {
            key: {"median": float(middle), "error": float(high - low) / 2}
            for key, (low, middle, high) in quantiles.items()
        }


def _sentence(name: str, entry: dict[str, Any], certain: bool) -> str:
    sizes = "; and ".join(
        ", ".join(_quantity(key, **measure) for key, measure in occurrence.items())
        for occurrence in entry["occurrences"]
    )
    sizes = sizes or f"{1e3 * entry['rms_k']:.3g} mK rms"
    if certain:
        return f"Systematic fitted: {name}, with {sizes}."
    chance = "over 99%" if entry["probability"] > 0.99 else f"{entry['probability']:.0%}"
    status = "found" if entry["found"] else "possible"
    return f"Systematic {status}: {name} (probability {chance}), with {sizes}."


def _quantity(key: str, median: float, error: float) -> str:
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    unit = _UNITS.get(suffix, "")
    if unit == "K" and max(abs(median), error) < 1:
        unit, median, error = "mK", 1e3 * median, 1e3 * error
    words = key.removesuffix(suffix).replace("_", " ")
    return f"{words} {median:.3g} ± {error:.2g} {unit}".rstrip()
