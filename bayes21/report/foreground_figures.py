"""The discovered modes and their eigenvalues. Each figure takes and returns matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes21.reduction.modes import count_modes, most_modes, noise_threshold, noise_variance
from bayes21.reduction.moments import Moments
from bayes21.report._style import (
    BLUE,
    CYCLE,
    GREY,
    INK,
    absent,
    axes_or_new,
    legend_below,
    powers_of_ten,
)
from bayes21.report.fit_figures import FREQUENCY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes21.analysis.fit_result import Fit

_NO_MODES = "There are too few spectra to discover modes."
_MOST_MODES = 10
_NOISE_EIGENVALUES = 12
_NEEDS_INSET = 100


def plot_eigenvalues(fit: Fit | Moments, ax: Axes | None = None) -> Axes:
    """The leading eigenvalues over the noise, and the threshold that each must pass."""
    ax = axes_or_new(ax)
    moments = fit if isinstance(fit, Moments) else fit.moments
    if not most_modes(moments):
        return absent(ax, _NO_MODES)
    found = count_modes(moments)
    removed = found if isinstance(fit, Moments) else fit.n_modes
    listed = min(
        max(found, removed) + _NOISE_EIGENVALUES, most_modes(moments) + 1, moments.eigenvalues.size
    )
    noise = moments.dof * noise_variance(moments, found)
    numbers, values = np.arange(1, listed + 1), moments.eigenvalues[:listed] / noise
    # The test of a bright mode takes the fainter ones for noise; this shows the true noise's reach.
    thresholds = [noise_threshold(moments, max(k, found)) / noise for k in range(listed)]
    ax.plot(numbers, thresholds, "--", color=GREY, label="Noise threshold")
    if removed:
        ax.plot(numbers[:removed], values[:removed], "o", color=BLUE, label="Removed")
    ax.plot(numbers[removed:], values[removed:], "o", color=INK, fillstyle="none", label="Kept")
    ax.set(yscale="log", xlabel="Mode", ylabel="Eigenvalue over the noise")
    ax.locator_params(axis="x", integer=True, nbins=6)
    if values[0] > _NEEDS_INSET * thresholds[0]:
        ax.minorticks_off()
        powers_of_ten(ax.yaxis)
    if found and values[0] > _NEEDS_INSET * thresholds[0] and listed > found + 1:
        # On a scale of ten decades, nobody can see on which side of the threshold the noise lies.
        inset = ax.inset_axes((0.58, 0.5, 0.39, 0.46))
        inset.plot(numbers[found:], thresholds[found:], "--", color=GREY, linewidth=1)
        inset.plot(numbers[found:], values[found:], "o", color=INK, fillstyle="none", markersize=4)
        inset.plot(numbers[found:removed], values[found:removed], "o", color=BLUE, markersize=4)
        inset.locator_params(nbins=4)
        inset.locator_params(axis="x", integer=True)
        inset.tick_params(labelsize=8)
    legend_below(ax)
    return ax


def plot_modes(fit: Fit | Moments, ax: Axes | None = None) -> Axes:
    """The removed modes over each channel's noise, brightest on top, each scaled to its peak."""
    ax = axes_or_new(ax)
    moments = fit if isinstance(fit, Moments) else fit.moments
    if not most_modes(moments):
        return absent(ax, _NO_MODES)
    count = (0 if isinstance(fit, Moments) else fit.n_modes) or count_modes(moments)
    if not count:
        return absent(ax, "No mode rises above the noise.")
    shown = min(count, _MOST_MODES)
    for k, mode in enumerate(moments.eigenvectors[:, :shown].T):
        ax.axhline(k + 1, color=GREY, linewidth=0.4)
        curve = k + 1 - 0.48 * mode / np.abs(mode).max()
        ax.plot(moments.freq_mhz, curve, color=CYCLE[k % len(CYCLE)], linewidth=1.2)
    ax.set(xlabel=FREQUENCY, ylabel="Mode" if shown == count else f"Mode (of {count})")
    ax.set(yticks=range(1, shown + 1), ylim=(shown + 0.6, 0.4))
    ax.margins(x=0.015)
    return ax
