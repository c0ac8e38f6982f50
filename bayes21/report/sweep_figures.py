"""The figures of a sweep. Each takes and returns matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes21._types import Floats
from bayes21.errors import Bayes21Error
from bayes21.report._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    TRUTH,
    MakeFigure,
    axes_or_new,
    axis_label,
    shown_figure,
)
from bayes21.report.fit_figures import MK
from bayes21.report.foreground_figures import plot_eigenvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes21.analysis.sweep_result import Sweep

# The scale of a parameter's panel is set by this many counts, from the first that is enough.
_SETTLED_ROWS = 4
_PALE = "#A9B8C4"
# Around each panel, with room for ticks of six figures. Fitted margins would double the time.
_LEFT_IN, _BELOW_IN, _EDGE_IN, _KEY_ROW_IN = 0.95, 0.65, 0.3, 0.2


def plot_sweep(sweep: Sweep, axes: NDArray[np.object_] | None = None) -> NDArray[np.object_]:
    """The whole sweep, on a flat array of axes: up to four parameters, then the diagnostics.

    These are the signal that remains, the residual χ², and the eigenvalues of modes.
    """
    return draw_sweep(sweep, axes, shown_figure)


def draw_sweep(
    sweep: Sweep, axes: NDArray[np.object_] | None, make: MakeFigure
) -> NDArray[np.object_]:
    diagnostics = [plot_remaining_fraction] if sweep.fit.best_signal_k.any() else []
    diagnostics.append(plot_chi2)
    with_eigenvalues = not (sweep.basis or sweep.closed_form)
    count = len(sweep.shown) + len(diagnostics) + with_eigenvalues
    panels = _new_panels(count, make) if axes is None else np.ravel(axes)
    if panels.size != count:
        raise Bayes21Error(f"This sweep needs {count} axes, not {panels.size}.")
    for ax, name in zip(panels, sweep.shown, strict=False):
        plot_sweep_parameter(sweep, ax, parameter=name)
    for ax, plot in zip(panels[len(sweep.shown) :], diagnostics, strict=False):
        plot(sweep, ax)
    if len(sweep.shown) < len(sweep.names):
        panels[0].set_title(f"{len(sweep.shown)} of {len(sweep.names)} parameters", fontsize=10)
    if with_eigenvalues:
        plot_eigenvalues(sweep.fit, panels[-1])
    if axes is None:
        if own_legend := panels[-1].get_legend():
            own_legend.remove()
        entries = {
            label: handle
            for ax in panels
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        columns = min(5, 2 * count)
        figure = panels[0].figure
        figure.legend(
            entries.values(), entries, loc="lower center", ncols=columns, frameon=False, fontsize=9
        )
        below_in = _BELOW_IN + _KEY_ROW_IN * -(-len(entries) // columns)
        figure.subplots_adjust(bottom=below_in / figure.get_figheight())
    return panels


def plot_sweep_parameter(
    sweep: Sweep, ax: Axes | None = None, *, parameter: str | None = None
) -> Axes:
    """One parameter's 68% and 95% intervals at each count, over the default fit's as a band.

    The scale suits the counts that remove enough. A triangle points to a median beyond it.
    """
    own_axes, ax = ax is None, axes_or_new(ax)
    name = parameter or next(iter(sweep.names), None)
    if name not in sweep.names:
        raise Bayes21Error(f"The sweep has no free parameter {name!r}: {', '.join(sweep.names)}.")
    scale = MK if sweep.closed_form else 1.0
    keys = ("q025", "q16", "median", "q84", "q975")
    rows = [row for row in sweep.rows if name in row.parameters]
    counts = np.array([row.count for row in rows])
    found = scale * np.array([[row.parameters[name][k] for k in keys] for row in rows]).reshape(
        -1, 5
    )
    settled = found[counts >= sweep.enough][:_SETTLED_ROWS]
    in_view = list((settled if settled.size else found).ravel())

    if default := sweep.default.parameters.get(name):
        band = [scale * default[key] for key in keys]
        ax.axhspan(band[1], band[3], color=GREEN, alpha=0.25, linewidth=0, label="Default fit")
        ax.axhspan(band[0], band[4], color=GREEN, alpha=0.12, linewidth=0)
        in_view += band
    if sweep.closed_form:
        ax.set_ylabel("Peak of the best-fitting shape [mK]")
    else:
        ax.set_ylabel(axis_label(sweep.fit.labels[sweep.names.index(name)], sweep.unit(name)))
        if (truth := sweep.fit.true_parameters.get(name)) is not None:
            ax.axhline(truth, color=TRUTH, linestyle="--", linewidth=1.1, label="Truth")
            in_view.append(truth)
    if in_view:
        margin = 0.3 * (np.ptp(in_view) or 1.0)
        ax.set_ylim(min(in_view) - margin, max(in_view) + margin)
    enough = counts >= sweep.enough
    _intervals(ax, counts[enough], found[enough], BLUE, "Median, 68% and 95%")
    _intervals(ax, counts[~enough], found[~enough], _PALE, "Fewer than the default")
    return _count_axis(ax, sweep, legend=own_axes)


def _intervals(ax: Axes, counts: NDArray, quantiles: Floats, colour: str, label: str) -> None:
    if not counts.size:
        return
    ax.vlines(counts, quantiles[:, 0], quantiles[:, 4], color=colour, linewidth=1)
    ax.vlines(counts, quantiles[:, 1], quantiles[:, 3], color=colour, linewidth=3)
    medians, (low, high) = quantiles[:, 2], ax.get_ylim()
    ax.plot(counts, medians, "s", color=colour, markersize=5.5, label=label)
    for beyond, edge, marker in ((medians < low, low, "v"), (medians > high, high, "^")):
        ax.plot(
            counts[beyond],
            np.full(beyond.sum(), edge),
            marker,
            color=colour,
            clip_on=False,
            in_layout=False,
        )


def plot_remaining_fraction(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """The share of the best-fitting signal's rms that each cleaning leaves."""
    own_axes, ax = ax is None, axes_or_new(ax)
    shares = np.array([row.remaining_fraction for row in sweep.rows], dtype=float)
    ax.plot(sweep.counts, shares, "o-", color=INK, markersize=4, linewidth=1)
    if own := sweep.default.remaining_fraction:
        ax.axhline(own, color=GREEN, alpha=0.5, linewidth=3, label="Default fit")
    least = max(np.nanmin(shares, initial=own or 1), 1e-8)
    ax.set(yscale="log", ylim=(min(0.08, least / 1.5), 1.3), ylabel="Share of the signal left")
    _plain_log_ticks(ax)
    return _count_axis(ax, sweep, legend=own_axes)


def plot_chi2(sweep: Sweep, ax: Axes | None = None) -> Axes:
    """The reduced χ² of the best fit's residuals at each count, and what noise would give.

    Where the noise level is itself fitted to the residuals, their rms is drawn instead.
    """
    own_axes, ax = ax is None, axes_or_new(ax)
    if sweep.fit.noise_from_residuals:
        rms_k = np.array([row.residual_rms_k for row in (sweep.default, *sweep.rows)], dtype=float)
        ax.plot(sweep.counts, MK * rms_k[1:], "o-", color=INK, markersize=4, linewidth=1)
        ax.axhline(MK * rms_k[0], color=GREEN, alpha=0.5, linewidth=3, label="Default fit")
        settled_k = np.append(rms_k[1:][np.array(sweep.counts) >= sweep.enough], rms_k[0])
        top = 3 * MK * np.nanmax(settled_k, initial=0)
        ax.set(ylim=(0, top or None), ylabel="Residual rms [mK]")
        return _count_axis(ax, sweep, legend=own_axes)
    chi2 = np.array([row.chi2 or None for row in sweep.rows], dtype=float)
    dof = np.array([row.dof if (row.dof or 0) > 0 else None for row in sweep.rows], dtype=float)
    low, high = (special.chdtri(dof, tail) / dof for tail in (0.975, 0.025))
    ax.fill_between(
        sweep.counts, low, high, color=GREY, alpha=0.2, linewidth=0, label="95% of noise"
    )
    ax.plot(sweep.counts, chi2 / dof, "o-", color=INK, markersize=4, linewidth=1)
    if sweep.default.chi2 and sweep.default.dof:
        own = sweep.default.chi2 / sweep.default.dof
        ax.axhline(own, color=GREEN, alpha=0.5, linewidth=3, label="Default fit")
    if np.isfinite(dof).any():
        ax.set_yscale("log")
        # Too few modes can give any χ², and would squeeze the counts that matter into a line.
        settled = np.append((chi2 / dof)[np.array(sweep.counts) >= sweep.enough], 1)
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, np.nanmin(settled) / 5), min(top, 10 * np.nanmax(settled)))
        _plain_log_ticks(ax)
    ax.set_ylabel("χ² per degree of freedom")
    return _count_axis(ax, sweep, legend=own_axes)


def _plain_log_ticks(ax: Axes) -> None:
    """A few ticks with plain numbers, whether the axis spans decades or a part of one."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    bottom, top = ax.get_ylim()
    if top < 100 * bottom:
        is_narrow = top < 5 * bottom
        ax.yaxis.set_major_locator(MaxNLocator(5) if is_narrow else LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def _count_axis(ax: Axes, sweep: Sweep, *, legend: bool) -> Axes:
    if sweep.automatic is not None:
        ax.axvline(sweep.automatic, color=INK, linestyle=":", linewidth=1, label="Automatic choice")
    ax.set_xlabel(f"Terms of {sweep.basis}" if sweep.basis else "Modes removed")
    ax.set_xlim(min(sweep.counts) - 0.5, max(sweep.counts) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    if legend:
        ax.legend(frameon=False, fontsize=9)
    return ax


def _new_panels(count: int, make: MakeFigure) -> NDArray[np.object_]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width_in, height_in = max(4.8, 3.8 * columns), 3.1 * rows + 0.5
    figure = make(width_in, height_in, fitted=False)
    figure.subplots_adjust(
        left=_LEFT_IN / width_in,
        right=1 - _EDGE_IN / 2 / width_in,
        top=1 - _EDGE_IN / height_in,
        wspace=_LEFT_IN / (width_in / columns - _LEFT_IN),
        hspace=_BELOW_IN / (height_in / rows - _BELOW_IN - _EDGE_IN),
    )
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]
