"""From a cube to its moments: the only step that touches every sample.

1. Fit the noise and the bright modes to a sample of the spectra (`sample`).
2. If the cube has more spectra than that, reduce them all under this model, a block at a time
   (`blocks`), and refit what the whole cube measures better.
3. Widen the noise by what the flags cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal, TypeAlias, get_args

import numpy as np

from bayes21._types import Floats, Indices
from bayes21.cube import ALL_FLAGGED, Cube, usable_samples
from bayes21.errors import Bayes21Error
from bayes21.reduction.blocks import BlockReducer, BlockSums
from bayes21.reduction.correlation import grid_positions
from bayes21.reduction.cost import announce_cost
from bayes21.reduction.flags import FlaggedSpectra, SkyModel, fit_through_flags
from bayes21.reduction.history import with_history
from bayes21.reduction.moments import Moments, Spike
from bayes21.reduction.noise import with_channels_refitted, with_correlation_refitted
from bayes21.reduction.sample import NoiseShape, Sample, fit_sample
from bayes21.reduction.scatter import Scatter
from bayes21.reduction.screening import copies_among, copies_in, left_out_in_words
from bayes21.reduction.spikes import Spikes
from bayes21.reduction.streaming import spread_sample, sum_over_blocks
from bayes21.reduction.two_passbands import about_two_passbands

NoiseName: TypeAlias = Literal["auto", "radiometer", "white"]
NOISE_NAMES = get_args(NoiseName)

# One pass is usual. This only ends the reading of a cube whose model cannot settle.
_MOST_PASSES = 8
# The sample's flags give the correction to a step of EM, and the cube's would differ by this share.
_SAMPLE_DIFFERS = 0.2
# Passes end once that would move the model by this share of the variance of one channel.
_SETTLED = 0.1


@dataclass(frozen=True, eq=False)
class _Summary:
    """The scatter of the cube's `spectra`, and what was found on the way.

    Flags raise the variance of each channel by `inflation`, and of all by `gap_cost`.
    """

    scatter: Scatter
    spectra: Indices
    spikes: tuple[Spikes, ...]
    unusable_spectra: int
    inflation: Floats | None
    gap_cost: float
    false_modes: int


def reduce_cube(cube: Cube, noise: NoiseName = "auto") -> Moments:
    """The mean spectrum and the spectral scatter of a cube, under a model of its noise.

    `noise` is "auto" (the cube's `sigma_k`, or else levels fitted to each channel and spectrum),
    "radiometer" (proportional to brightness) or "white". The cube's weights shape all three.
    """
    try:
        return with_history(_reduced(cube, noise), cube)
    except np.linalg.LinAlgError as error:
        raise Bayes21Error(
            f"{cube.sources[0] if cube.sources else 'The cube'} cannot be split into foreground "
            f"modes and noise ({error}). Look for unflagged interference or fill values."
        ) from error
    except Bayes21Error as error:
        # A lazy cube's reader has already named the file at fault, which may not be the first.
        if not cube.sources or any(PurePath(name).name in str(error) for name in cube.sources):
            raise
        raise Bayes21Error(f"{cube.sources[0]}: {error}") from error


def _reduced(cube: Cube, noise: NoiseName) -> Moments:
    if not isinstance(noise, str) or noise not in NOISE_NAMES:
        raise Bayes21Error(
            f"There is no noise model {noise!r}. Choose {', '.join(NOISE_NAMES)}, "
            "or give the cube a sigma_k."
        )
    announce_cost(cube.n_freq, cube.n_spectra)
    # A stated sigma_k already holds any radiometer scaling.
    shape: NoiseShape = "stated"
    if not cube.has_sigma and noise != "white":
        shape = "fitted" if noise == "auto" else "radiometer"
    moments = _without_copies(cube, shape, np.zeros(0, dtype=np.intp))
    if moments.n_freq < 3:
        raise Bayes21Error(
            f"Only {moments.n_freq} channels are usable, and a fit needs at least 3. "
            "Widen the band, or check the flags."
        )
    return moments


def _without_copies(cube: Cube, shape: NoiseShape, copies: Indices) -> Moments:
    """Reduce all spectra but `copies`. More of them spoil the noise model, so then start again."""
    chosen, values, precision, is_whole = spread_sample(cube, skipped=copies)
    usable = usable_samples(values, precision)
    has_data = usable.any(axis=0)
    if not has_data.any():
        raise Bayes21Error(ALL_FLAGGED)
    if is_whole and has_data.sum() == 1:
        return _of_one_spectrum(cube, chosen[has_data], values, precision, shape)
    if is_whole and (found := chosen[copies_in(values, usable)]).size:
        return _without_copies(cube, shape, np.union1d(copies, found))

    n_samples = cube.n_freq * (cube.n_spectra - copies.size)
    positions = grid_positions(cube.freq_mhz)
    sample = fit_sample(values, precision, usable, positions, n_samples)
    if is_whole:
        summary = _of_sample(sample, shape, chosen, int(has_data.sum()))
    else:
        summary, found = _of_blocks(cube, sample, shape, copies)
        if found.size:
            return _without_copies(cube, shape, np.union1d(copies, found))

    scatter, noise = summary.scatter, summary.scatter.noise
    spectrum_scale = np.full(cube.n_spectra, np.inf)
    spectrum_scale[summary.spectra] = np.sqrt(noise.spectrum_variance)
    root, variance = scatter.whitened_root, noise.channel_variance
    if summary.inflation is not None:
        root, variance = scatter.root_under(summary.inflation), variance * summary.inflation
    unusable_channels = int(usable.any(axis=1).sum()) - sample.channels.size
    return Moments(
        cube.freq_mhz,
        sample.channels,
        scatter.mean_k,
        np.sqrt(variance * noise.correlation.smooth_variance),
        root,
        noise.total_weight,
        scatter.spectrum.dof,
        spectrum_scale,
        noise_known=cube.has_sigma,
        correlated=noise.shared,
        weighting_cost=summary.gap_cost
        * (sample.fitted.weighting_cost if shape == "fitted" else 1),
        spikes=tuple(
            Spike(float(cube.freq_mhz[channel]), int(spectrum), float(excess_k))
            for found in summary.spikes
            for channel, spectrum, excess_k in zip(*found, strict=True)
        ),
        left_out=left_out_in_words(unusable_channels, summary.unusable_spectra, copies.size),
        false_modes=summary.false_modes,
        channel_correlation=noise.correlation.lags,
        cautions=about_two_passbands(cube.freq_mhz, values, usable),
    )


def _of_sample(sample: Sample, shape: NoiseShape, chosen: Indices, with_data: int) -> _Summary:
    """For a sample that holds every spectrum: those of the cube that are `chosen`."""
    working, inflation, gap_cost = sample.under(shape), None, 1.0
    if sample.relative is not None:
        working, flagged = fit_through_flags(
            sample.values, sample.relative, working, sample.n_modes
        )
        variance = working.noise.spectrum_variance
        inflation = flagged.equations(variance).inflation(flagged.model)
        gap_cost = flagged.smooth_cost(variance)
    return _Summary(
        working.scatter,
        chosen[sample.spectra],
        tuple(found._replace(spectra=chosen[found.spectra]) for found in sample.spikes),
        with_data - sample.spectra.size,
        inflation,
        gap_cost,
        max(working.spectrum.count() - sample.fitted.n_modes, 0),
    )


def _of_blocks(
    cube: Cube, sample: Sample, shape: NoiseShape, skipped: Indices
) -> tuple[_Summary, Indices]:
    """For a cube with more spectra than its sample. Also returns the copies among them."""
    chosen, k = sample.under(shape), sample.n_modes
    # Whatever the chosen shape, blocks are split under the channels' fitted noise, or else a
    # channel that is noisier than was said would be full of spikes.
    working = sample.fitted.decomposition
    if shape != "fitted":
        working = working.under(spectrum_variance=chosen.noise.spectrum_variance)
    model, flagged, gap_cost = SkyModel.of(working.scatter, k), None, 1.0
    if sample.relative is not None:
        flagged = fit_through_flags(sample.values, sample.relative, working, k)[1]
        model, gap_cost = flagged.model, flagged.smooth_cost(working.noise.spectrum_variance)
    reducer = _block_reducer(sample, model, shape, skipped, cube.n_spectra)
    model, sums, step = _settled_sums(cube, reducer, flagged, working.noise.spectrum_variance)

    variance = np.concatenate(sums.spectrum_variance)
    spectra = np.flatnonzero(np.isfinite(variance))
    mean, root = _mean_and_root(sums, model, step, flagged)
    noise = replace(working.noise, spectrum_variance=variance[spectra])
    scatter = Scatter(mean * reducer.channel_scale_k, root, noise)
    # The sample's estimate of each channel's mean weight gives way to the whole cube's.
    weights = 1.0 if sums.equations is None else sums.equations.mean_weights
    if shape == "fitted" and sample.fitted.spectrum_prior is not None:
        guess = replace(sample.fitter.channels, stated=sample.fitter.channels.stated / weights)
        scatter = with_channels_refitted(scatter, k, guess)
    else:
        scatter = scatter.with_channel_variance(chosen.noise.channel_variance / weights)
    if sample.fitted.spectrum_prior is not None:
        scatter = with_correlation_refitted(scatter, k)
    summary = _Summary(
        scatter,
        spectra,
        sums.spikes,
        sums.unusable,
        None if sums.equations is None else sums.equations.inflation(model),
        gap_cost,
        max(chosen.spectrum.count() - sample.fitted.n_modes, 0),
    )
    return summary, copies_among(np.concatenate(sums.fingerprints), np.isfinite(variance))


def _block_reducer(
    sample: Sample, model: SkyModel, shape: NoiseShape, skipped: Indices, n_spectra: int
) -> BlockReducer:
    scatter, test = sample.fitted.decomposition.scatter, sample.spike_test
    n_freq, k = model.modes.shape
    return BlockReducer(
        sample.channels,
        np.sqrt(scatter.noise.channel_variance),
        sample.fitter.channels.stated,
        model,
        sample.brightness_weights,
        sample.fitted.spectrum_prior,
        noise_dimensions=float(scatter.noise.correlation.kept_outside(model.modes).sum()),
        noise_dof=(n_freq - k) / scatter.noise.correlation.channels_per_sample,
        spike_test=test and test.beyond_the_sample(scatter.spectrum.dof / sample.spectra.size),
        shape=shape,
        separable=sample.relative is None,
        keeps_columns=n_spectra <= n_freq,
        skipped=skipped,
    )


def _settled_sums(
    cube: Cube, reducer: BlockReducer, flagged: FlaggedSpectra | None, sample_variance: Floats
) -> tuple[SkyModel, BlockSums, Floats | None]:
    """Pass over the cube until the model that fills its flags is good enough. Once is usual.

    Returns the last pass's model and sums, and the step from that model to the best one.
    """
    for _ in range(_MOST_PASSES):
        model, sums = reducer.model, sum_over_blocks(cube, reducer.sums)
        if flagged is None or sums.equations is None:
            return model, sums, None
        short_step = sums.equations.step()
        step = flagged.newton_step(short_step, sample_variance)
        if sums.equations.squared_size(_SAMPLE_DIFFERS * (step - short_step), model) < _SETTLED:
            break
        reducer = replace(reducer, model=sums.equations.improved(model, step))
    return model, sums, step


def _mean_and_root(
    sums: BlockSums, model: SkyModel, step: Floats | None, flagged: FlaggedSpectra | None
) -> tuple[Floats, Floats]:
    """Join the model and the residuals again, in units of each channel's noise."""
    leading = 1 + model.spread.size
    factor = sums.factor(leading)
    regressors, residuals = factor[:leading, :leading], factor[leading:]
    if step is not None and flagged is not None and sums.equations is not None:
        # The step is the residuals' regression on the modes, with each channel's own weights.
        step = step / np.append(1, model.spread)
        residuals = flagged.with_white_noise(residuals / sums.equations.mean_weights[:, None])
        residuals[:, :leading] = (step - model.modes @ (model.modes.T @ step)) @ regressors
    residuals[:, :leading] += model.modes @ regressors[1:]
    return model.centre + residuals[:, 0] / regressors[0, 0], residuals[:, 1:]


def _of_one_spectrum(
    cube: Cube, spectrum: Indices, values: Floats, precision: Floats | None, shape: NoiseShape
) -> Moments:
    channels, columns = np.nonzero(usable_samples(values, precision))
    mean_k = values[channels, columns]
    scale = np.ones(channels.size)
    if precision is not None:
        scale = np.broadcast_to(precision, values.shape)[channels, columns] ** -0.5
    if shape == "radiometer":
        if np.any(mean_k <= 0):
            raise Bayes21Error(
                "Radiometer noise is proportional to brightness, but the spectrum is not positive "
                "in every channel. Use noise='auto' or 'white'."
            )
        scale = scale * mean_k
    root, spectrum_scale = np.zeros((channels.size, 1)), np.full(cube.n_spectra, np.inf)
    spectrum_scale[spectrum] = 1.0
    return Moments(
        cube.freq_mhz, channels, mean_k, scale, root, 1.0, 0, spectrum_scale, cube.has_sigma
    )
