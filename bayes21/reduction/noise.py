"""A noise level for each channel and each spectrum, refitted to what the modes leave.

Without it a noisy FM band or a short integration is a large eigenvalue, and so a false mode. The
modes are therefore admitted one at a time, and the noise is refitted before each is tested. The
same goes for noise that is correlated between channels, or shared between spectra.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes21._types import Floats, Indices
from bayes21.reduction.correlation import ChannelCorrelation
from bayes21.reduction.correlation_fit import high_delay_sigmas, measure_correlation
from bayes21.reduction.levels import LevelPrior, fit_level_prior
from bayes21.reduction.linear_algebra import scatter_root
from bayes21.reduction.modes import EigenSpectrum
from bayes21.reduction.scatter import Decomposition, NoiseModel, Scatter
from bayes21.reduction.shared_noise import is_thermal, neighbours_are_alike

# The levels have settled when their logs change by this rms, which moves no eigenvalue by much.
_SETTLED = 0.04
# They settle in two or three rounds, unless a mode that is still to come keeps them moving.
_MOST_ROUNDS = 8
# A channel is predicted from at most this many others. More add time, and no accuracy.
_WIDEST_GROUP = 64
# No usual window correlates channels this far apart by much.
_BEYOND_WINDOW = 3
# With more of the dimensions taken by modes, too few delays are left to measure a correlation.
_MOST_SHARE_OF_MODES = 0.4
# One white cube in twenty passes this first test for a correlation, and pays for a second fit.
_WORTH_A_FIT_SIGMAS = 2.0
# The level at this quantile is that of quiet lines, even if most of the band is noisy.
_QUIET_QUANTILE = 0.2


@dataclass(frozen=True, eq=False)
class NoiseGuess:
    """For the channels or the spectra: the variance that the weights imply, and ln brightness²."""

    stated: Floats
    log_power: Floats

    @property
    def radiometer(self) -> Floats:
        return self.stated * np.exp(self.log_power)

    def refitted(self, measured: Floats, dof: Floats) -> tuple[Floats, LevelPrior, float]:
        """The shrunk variances, their prior, and what their uncertainty costs."""
        relative = measured / self.stated
        prior = fit_level_prior(relative, dof, self.log_power)
        levels = prior.moderated(relative, dof, self.log_power)
        return self.stated * levels, prior, prior.cost(relative, dof, self.log_power)


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The spectra under their fitted noise. A noiseless cube has no `spectrum_prior`."""

    decomposition: Decomposition
    spectrum_prior: LevelPrior | None = None
    weighting_cost: float = 1.0

    @property
    def n_modes(self) -> int:
        return self.decomposition.spectrum.count()


@dataclass(frozen=True, eq=False)
class NoiseFitter:
    """Fits the noise of spectra whose channels lie at `positions` on the spectrometer's grid."""

    channels: NoiseGuess
    spectra: NoiseGuess
    positions: Indices
    seeks_correlation: bool = False

    @property
    def first_guess(self) -> NoiseModel:
        independent = ChannelCorrelation(np.zeros(0), self.positions)
        return NoiseModel(self.channels.radiometer, self.spectra.radiometer, independent)

    def fit(self, values: Floats) -> NoiseFit:
        start = Decomposition(values, self.first_guess)
        if start.spectrum.is_noiseless or start.spectrum.most_modes == 0:
            return NoiseFit(start)
        if _may_be_correlated(start.scatter):
            fit = replace(self, seeks_correlation=True)._fit_shared_or_not(start)
            if fit.decomposition.noise.correlation and _leaves_room(fit.decomposition.scatter):
                return fit
        return self._fit_shared_or_not(start)

    def _fit_shared_or_not(self, start: Decomposition) -> NoiseFit:
        start = _without_gross_errors(start, _BEYOND_WINDOW if self.seeks_correlation else 1)
        if neighbours_are_alike(start):
            fit = self._admit_modes(start.under(shared=True))
            if is_thermal(fit.decomposition):
                return fit
        return self._admit_modes(start)

    def _admit_modes(self, start: Decomposition) -> NoiseFit:
        k = self._count_certain(start.spectrum)
        fit = self._settled(start, k)
        while fit.n_modes > k:
            if self.seeks_correlation and k >= _room(fit.decomposition.scatter):
                return fit
            certain = self._count_certain(fit.decomposition.spectrum)
            k = min(fit.n_modes, max(k + 1 + k // 10, certain))
            fit = self._settled(fit.decomposition, k)
        while fit.n_modes > 1 and _is_one_line(fit.decomposition, fit.n_modes):
            fewer = self._settled(fit.decomposition, fit.n_modes - 1, patient=True)
            if fewer.n_modes >= fit.n_modes:
                break
            fit = fewer
        return fit

    def _count_certain(self, spectrum: EigenSpectrum) -> int:
        return spectrum.count_outstanding() if self.seeks_correlation else spectrum.count_certain()

    def _settled(self, current: Decomposition, k: int, *, patient: bool = False) -> NoiseFit:
        """Refit the noise beyond k modes until it settles or, unless patient, one more shows."""
        for _ in range(_MOST_ROUNDS):
            fit = self.refitted(current, min(k, current.spectrum.most_modes))
            before, current = current.noise, fit.decomposition
            change = max(
                np.log(current.noise.channel_variance / before.channel_variance).std(),
                np.log(current.noise.spectrum_variance / before.spectrum_variance).std(),
                abs(np.log(_smooth_variance(current.noise) / _smooth_variance(before))),
            )
            if change < _SETTLED or (not patient and self._count_certain(current.spectrum) > k):
                break
            # Without a correlation this fit will be dropped, however well its levels settle.
            if self.seeks_correlation and not current.noise.correlation:
                break
        return fit

    def refitted(self, current: Decomposition, k: int) -> NoiseFit:
        """One round: the levels, and any correlation that is sought, beyond k modes."""
        noise, n_spectra = current.noise, current.values.shape[1]
        residuals, kept_by_channel, kept_by_spectrum = current.residuals(k)
        squares = np.square(residuals, out=residuals)
        levels = squares.sum(axis=1) / (kept_by_channel * (n_spectra - 1 - k))
        channel_variance, _, channel_cost = self.channels.refitted(
            levels * noise.channel_variance, (current.spectrum.dof - k) * kept_by_channel
        )
        kept = kept_by_channel.sum() * kept_by_spectrum
        levels = (noise.channel_variance / channel_variance) @ squares / kept
        dof = (len(squares) - k) * kept_by_spectrum / noise.correlation.channels_per_sample
        spectrum_variance, prior, spectrum_cost = self.spectra.refitted(
            levels * noise.spectrum_variance, dof
        )
        refitted = current.under(
            channel_variance=channel_variance,
            spectrum_variance=spectrum_variance,
            correlation=measure_correlation(current.scatter, k)
            if self.seeks_correlation
            else noise.correlation,
        )
        return NoiseFit(refitted, prior, channel_cost * spectrum_cost)


def with_channels_refitted(scatter: Scatter, k: int, guess: NoiseGuess) -> Scatter:
    """Refit the channels' levels to a whole cube, which would see a sample's errors as modes."""
    modes = _leading_columns(scatter, k)
    residuals = scatter.root[:, k:] - modes @ (modes.T @ scatter.root[:, k:])
    dof = (scatter.noise.spectrum_variance.size - 1 - k) * scatter.noise.correlation.kept_outside(
        modes
    )
    levels = np.einsum("ci,ci->c", residuals, residuals) / dof
    return scatter.with_channel_variance(
        guess.refitted(levels * scatter.noise.channel_variance, dof)[0]
    )


def with_correlation_refitted(scatter: Scatter, k: int) -> Scatter:
    """Likewise the correlation, which may be too weak for a sample with k modes to have shown."""
    slope_sigmas = high_delay_sigmas(scatter, _leading_columns(scatter, k))
    if not scatter.noise.correlation and slope_sigmas <= _WORTH_A_FIT_SIGMAS:
        return scatter
    current = scatter
    for count in range(k, max(k, _room(scatter)) + 1):
        noise = replace(scatter.noise, correlation=measure_correlation(current, count))
        current = replace(scatter, noise=noise)
        if current.spectrum.count() <= count:
            return current
    return scatter


def _leading_columns(scatter: Scatter, k: int) -> Floats:
    """The modes of a scatter that was summed in blocks, without the cost of its eigenvectors."""
    return np.linalg.qr(scatter.root[:, :k])[0]


def _may_be_correlated(scatter: Scatter) -> bool:
    """A quick test on a scatter taken for white, whose count of modes may be mostly noise."""
    k, room = scatter.spectrum.count(), _room(scatter)
    if k > room:
        # If these are noise, taking them all out would take the slope with them.
        k = scatter.spectrum.count_outstanding()
    return k <= room and high_delay_sigmas(scatter, scatter.modes(k)[0]) > _WORTH_A_FIT_SIGMAS


def _room(scatter: Scatter) -> int:
    """The most modes beside which a correlation can be measured."""
    return int(_MOST_SHARE_OF_MODES * min(scatter.mean_k.size, scatter.spectrum.dof))


def _leaves_room(scatter: Scatter) -> bool:
    return scatter.spectrum.count() <= _room(scatter)


def _smooth_variance(noise: NoiseModel) -> float:
    return noise.correlation.smooth_variance


def _is_one_line(current: Decomposition, k: int) -> bool:
    """Whether mode k lies mostly in one channel or one spectrum, as underrated noise would."""
    mode = current.scatter.modes(k)[0][:, -1]
    pattern = (mode @ current.deviations) ** 2
    return bool(np.max(mode**2) > 0.5 or pattern.max() > 0.5 * pattern.sum())


def _without_gross_errors(current: Decomposition, stride: int) -> Decomposition:
    """Levels good to a factor of a few, found without knowing the number of modes.

    What the other channels of its group cannot predict of a channel is its own noise, whatever the
    foregrounds are. A mode fitted first would instead swallow a channel that is very noisy. A
    group's channels are `stride` apart, so that they cannot predict noise that they share.
    """
    n_freq, n_spectra = current.values.shape
    width = min(_WIDEST_GROUP, (n_spectra - 1) // 2, n_freq // stride + (stride > 1))
    if width < 4:
        return current
    own_noise = np.empty(n_freq)
    spectrum_levels = np.zeros(n_spectra)
    combs = [np.arange(first, n_freq, stride) for first in range(stride)]
    groups = [group for comb in combs for group in np.array_split(comb, -(-comb.size // width))]
    for group in groups:
        deviations = current.deviations[group]
        root = current.scatter.root if len(groups) == 1 else scatter_root(deviations)
        vectors, lengths, _ = np.linalg.svd(root, full_matrices=False)
        if lengths[-1] <= 1e-14 * lengths[0]:
            return current  # interpolated or repeated channels: some have no noise of their own
        patterns = (vectors / lengths).T @ deviations
        precision = np.sum((vectors / lengths) ** 2, axis=1)
        own = (vectors / lengths / np.sqrt(precision)[:, None]) @ patterns
        np.square(own, out=own)
        # Each spectrum is predicted from the others, so that a noisy one cannot explain itself.
        kept = own + (1 - np.einsum("ci,ci->i", patterns, patterns))
        own /= np.square(np.maximum(kept, 1e-12, out=kept), out=kept)
        spectrum_levels += own.sum(axis=0)
        own_noise[group] = 1 / precision
    by_channel, by_spectrum = _gross(own_noise), _gross(spectrum_levels)
    if by_channel.max() == by_spectrum.max() == 1:
        return current  # which keeps the eigenvectors that it has found
    return current.under(
        channel_variance=current.noise.channel_variance * by_channel,
        spectrum_variance=current.noise.spectrum_variance * by_spectrum,
    )


def _gross(levels: Floats) -> Floats:
    """How far each level stands above the quiet ones, less the factor of 2 that chance can make.

    None is lowered. A level set too high is put right at once, but a line whose level is too low
    bends the modes to fit itself, and then looks as quiet as was supposed.
    """
    return np.maximum(levels / (2 * np.quantile(levels, _QUIET_QUANTILE)), 1.0)
