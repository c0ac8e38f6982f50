"""One block of spectra, reduced on its own under the model that was fitted to the sample."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayes21._types import Flags, Floats, Indices
from bayes21.cube import usable_samples
from bayes21.reduction.flags import FlaggedSpectra, NormalEquations, SkyModel
from bayes21.reduction.levels import LevelPrior
from bayes21.reduction.linear_algebra import less_product, triangular_factor
from bayes21.reduction.sample import NoiseShape
from bayes21.reduction.screening import Fingerprints, fingerprints, is_intact, usable_spectra
from bayes21.reduction.spikes import SPIKE_ROUNDS, Spikes, SpikeTest
from bayes21.reduction.weights import is_nearly_even

# Small enough to stay in the processor's cache, for the several passes that a piece needs.
_SAMPLES_A_PIECE = 1 << 19
# But a Gram matrix of fewer spectra than this takes longer to add than to form.
_SPECTRA_A_GRAM = 1024
# And with fewer than this, a piece's sums for each channel cost more than its samples.
_SPECTRA_A_PIECE = 64
# A spectrum this much fainter than the sample's sky is a fault, and earns no greater weight.
_FAINTEST = 1e-2


@dataclass(frozen=True, eq=False)
class BlockSums:
    """All that is kept of a run of spectra. Adding two joins their spectra, in order.

    Each spectrum is a column (1, its amplitudes along the modes, its residuals) over its noise.
    They are kept as their `gram` matrix or, if there are fewer than channels, as the `columns`.
    `spectrum_variance` is infinite for a spectrum that is left out.
    """

    gram: Floats | None
    columns: tuple[Floats, ...]
    spectrum_variance: tuple[Floats, ...]
    fingerprints: tuple[Fingerprints, ...]
    spikes: tuple[Spikes, ...]
    unusable: int
    equations: NormalEquations | None

    def __add__(self, other: BlockSums) -> BlockSums:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        joined: list[Any] = [None if mine is None else mine + theirs for mine, theirs in pairs]
        return BlockSums(*joined)

    def factor(self, leading: int) -> Floats:
        """A square root of the Gram matrix, whose first `leading` rows are lower triangular."""
        if self.gram is not None:
            return triangular_factor(self.gram)
        columns = np.hstack(self.columns)
        patterns, triangle = np.linalg.qr(columns[:leading].T)
        patterns *= np.where(np.diag(triangle) < 0, -1, 1)
        along = columns @ patterns
        columns -= along @ patterns.T
        columns[:leading] = 0
        return np.hstack([along, columns])


class _Piece(NamedTuple):
    """Spectra split by the model, in units of each channel's noise.

    `peaks` and `totals` are the largest and the sum of each spectrum's squared residuals.
    """

    amplitudes: Floats
    residuals: Floats
    peaks: Floats
    totals: Floats
    stated_variance: Floats
    brightness: Floats
    flagged: FlaggedSpectra | None = None


@dataclass(frozen=True, eq=False)
class BlockReducer:
    """All that a block needs from the sample. It is small, and travels to where the data are.

    `stated_variance` is the channels' part of the cube's own weights. `noise_dimensions` is the
    expected sum of a spectrum's squared residuals, and `noise_dof` its degrees of freedom.
    `skipped` are the indices of spectra to pass over.
    """

    channels: Indices
    channel_scale_k: Floats
    stated_variance: Floats
    model: SkyModel
    brightness_weights: Floats | None
    spectrum_prior: LevelPrior | None
    noise_dimensions: float
    noise_dof: float
    spike_test: SpikeTest | None
    shape: NoiseShape
    separable: bool
    keeps_columns: bool
    skipped: Indices

    def sums(self, values: Floats, precision: Floats | None, start: int) -> BlockSums:
        """Reduce a block whose first spectrum has the index `start` in the cube."""
        n_freq = self.channels.size
        rows = slice(None) if n_freq == len(values) else self.channels
        weights = None if precision is None else np.broadcast_to(precision, values.shape)
        least = _SPECTRA_A_PIECE if self.keeps_columns else min(2 * n_freq, _SPECTRA_A_GRAM)
        pieces_a_block = max(values.shape[1] // max(_SAMPLES_A_PIECE // n_freq, least), 1)
        step = -(-values.shape[1] // pieces_a_block)
        cuts = [(rows, slice(first, first + step)) for first in range(0, values.shape[1], step)]
        # Fresh memory for each piece would cost as much as all the arithmetic but the Gram matrix.
        workspace = np.empty((2, (1 + self.model.spread.size + n_freq) * step))
        pieces = (
            self._sums(
                values[cut],
                None if weights is None else weights[cut],
                start + cut[1].start,
                workspace,
            )
            for cut in cuts
        )
        return reduce(operator.add, pieces)

    def _sums(
        self, values: Floats, precision: Floats | None, start: int, workspace: Floats
    ) -> BlockSums:
        k, (n_freq, count) = self.model.spread.size, values.shape
        columns, spare = (row[: (1 + k + n_freq) * count].reshape(-1, count) for row in workspace)
        skipped = self.skipped[slice(*np.searchsorted(self.skipped, [start, start + count]))]
        scaled, per_kelvin = columns[1 + k :], 1 / self.channel_scale_k[:, None]
        np.multiply(values, per_kelvin, out=scaled)
        usable, unusable, piece = None, 0, None
        if precision is None and self.separable and not skipped.size:
            prints = fingerprints(scaled)
            with np.errstate(invalid="ignore"):
                piece = self._split_complete(scaled, np.ones(count), spare[1 + k :])
            if not is_intact(values, piece.totals):
                piece = None
                np.multiply(values, per_kelvin, out=scaled)
        if piece is None:
            usable, unusable = _usable(values, precision, skipped - start)
            np.copyto(scaled, 0.0, where=~usable)
            prints = fingerprints(scaled)
            piece = self._split(scaled, precision, usable, spare[1 + k :])
        spikes: tuple[Spikes, ...] = ()
        for rounds_left in range(SPIKE_ROUNDS, -1, -1):
            variance, fitted_variance = self._variances(piece)
            found = self._spikes(piece, fitted_variance) if rounds_left else None
            if found is None:
                break
            usable = np.ones(values.shape, dtype=bool) if usable is None else usable
            usable[found.channels, found.spectra] = False
            np.multiply(np.where(usable, values, 0.0), per_kelvin, out=scaled)
            piece = self._split(scaled, precision, usable, spare[1 + k :])
            spikes += (Spikes(self.channels[found.channels], start + found.spectra, found.excess),)

        flagged = None if self.separable else piece.flagged
        equations = None if flagged is None else flagged.equations(variance)
        columns[0] = scale = variance**-0.5
        np.multiply(piece.amplitudes, scale, out=columns[1 : 1 + k])
        np.multiply(piece.residuals, scale, out=columns[1 + k :])
        return BlockSums(
            None if self.keeps_columns else columns @ columns.T,
            (columns[:, scale > 0],) if self.keeps_columns else (),
            (variance,),
            (prints,),
            spikes,
            unusable,
            equations,
        )

    def _split(
        self, scaled: Floats, precision: Floats | None, usable: Flags, spare: Floats
    ) -> _Piece:
        """Spectra over their channels' noise, which are used up, as is the `spare` memory."""
        relative = np.multiply(usable, self.stated_variance[:, None], out=spare)
        if precision is not None:
            relative *= precision
        mean = relative.mean(axis=0)
        relative[:, mean == 0] = 1.0
        relative *= 1 / np.where(mean > 0, mean, 1.0)
        stated = np.divide(1, mean, out=np.full_like(mean, np.inf), where=mean > 0)
        if self.separable:
            even = is_nearly_even(relative)
            stated[even] *= np.mean(1 / relative[:, even], axis=0)
            if even.all():
                return self._split_complete(scaled, stated, spare)
            relative[:, even] = 1.0
        scaled -= self.model.centre[:, None]
        flagged = FlaggedSpectra(scaled, relative, self.model)
        amplitudes, residuals = flagged.working()
        peaks = flagged.squares.max(axis=0)
        totals = np.einsum("ci,ci->i", residuals, residuals)
        return _Piece(
            amplitudes,
            residuals,
            peaks,
            totals,
            stated,
            self._brightness(amplitudes),
            flagged,
        )

    def _split_complete(self, scaled: Floats, stated: Floats, spare: Floats) -> _Piece:
        centre, modes = self.model.centre, self.model.modes
        amplitudes = modes.T @ scaled - (centre @ modes)[:, None]
        regressors = np.vstack([np.ones(stated.size), amplitudes])
        residuals = less_product(scaled, np.column_stack([centre, modes]), regressors)
        squares = np.square(residuals, out=spare)
        totals = np.ones(len(squares)) @ squares
        brightness = self._brightness(amplitudes)
        return _Piece(amplitudes, residuals, squares.max(axis=0), totals, stated, brightness)

    def _brightness(self, amplitudes: Floats) -> Floats:
        if self.brightness_weights is None:
            return np.ones(amplitudes.shape[1])
        weights, model = self.brightness_weights * self.channel_scale_k, self.model
        return weights @ model.centre + weights @ model.modes @ amplitudes

    def _variances(self, piece: _Piece) -> tuple[Floats, Floats]:
        """Each spectrum's variance under the chosen shape of the noise, and the fitted one."""
        stated, power = piece.stated_variance, np.maximum(piece.brightness**2, _FAINTEST**2)
        fitted = radiometer = stated * power
        if self.spectrum_prior is not None:
            measured = piece.totals / (self.noise_dimensions * stated)
            fitted = stated * self.spectrum_prior.moderated(measured, self.noise_dof, np.log(power))
        return {"fitted": fitted, "radiometer": radiometer, "stated": stated}[self.shape], fitted

    def _spikes(self, piece: _Piece, variance: Floats) -> Spikes | None:
        test = self.spike_test
        if test is None:
            return None
        suspects = test.suspects(piece.peaks / variance, piece.totals / variance)
        if not suspects.size:
            return None
        scale = np.sqrt(variance[suspects])
        # The model is less certain for a spectrum that lies far from the sample's.
        scores = piece.amplitudes[:, suspects] / scale / self.model.spread[:, None]
        widening = 1 + np.sum(scores**2, axis=0) / np.median(test.channel_dof)
        relative = None if piece.flagged is None else piece.flagged.relative[:, suspects]
        rows, columns, excess = test.find(piece.residuals[:, suspects] / scale, widening, relative)
        excess_k = excess * (widening * scale)[columns] * self.channel_scale_k[rows]
        return Spikes(rows, suspects[columns], excess_k) if rows.size else None


def _usable(values: Floats, precision: Floats | None, skipped: Indices) -> tuple[Flags, int]:
    """The samples to use, and how many spectra with data have none."""
    usable = usable_samples(values, precision)
    usable[:, skipped] = False
    dropped = ~usable_spectra(values, usable)
    unusable = int(usable[:, dropped].any(axis=0).sum())
    usable[:, dropped] = False
    return usable, unusable
