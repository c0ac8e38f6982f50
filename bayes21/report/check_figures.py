"""The figures of the checks on the cleaned cube. Each takes and returns matplotlib axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes21.analysis.sky_checks import Agreement, SkyChecks
from bayes21.maps.rings import Rings
from bayes21.report._style import BLUE, GREY, INK, absent, axes_or_new, plain, powers_of_ten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_agreement", "plot_angular_power", "plot_cleaned_map", "plot_noise_histogram"]

_MAP_LABEL = "Residual in the signal's shape [σ]"
_MAP_ROWS = 300


def plot_noise_histogram(checks: SkyChecks, ax: Axes | None = None) -> Axes:
    """The cleaned samples in units of their noise, against a Gaussian."""
    ax = axes_or_new(ax)
    edges, total = checks.histogram_edges, checks.histogram.sum()
    if not total:
        return absent(ax, "The cleaning leaves no noise.")
    ax.stairs(checks.histogram, edges, fill=True, color=BLUE, alpha=0.6, label="Cleaned samples")
    expected = total * np.diff(special.ndtr(edges))
    ax.plot((edges[1:] + edges[:-1]) / 2, expected, color=INK, linewidth=1, label="Gaussian")
    ax.set(yscale="log", ylim=(0.5, 2 * max(expected.max(), checks.histogram.max())))
    ax.set(xlabel="Residual [σ]", ylabel="Samples")
    powers_of_ten(ax.yaxis)
    ax.minorticks_off()
    _legend_above(ax)
    return ax


def plot_cleaned_map(checks: SkyChecks, ax: Axes | None = None) -> Axes:
    """The cleaned cube along the signal's spectrum: on the sky, or against LST or index."""
    ax = axes_or_new(ax)
    if not np.isfinite(checks.cleaned_map).any():
        return absent(ax, "There is no map.")
    if checks.geometry != "healpix":
        ax.axhspan(-2, 2, color=GREY, alpha=0.2, linewidth=0, label="95% of noise")
        ax.plot(checks.positions, checks.cleaned_map, ".", color=BLUE, markersize=4)
        ax.set(xlabel="LST [h]" if checks.geometry == "lst" else "Spectrum", ylabel=_MAP_LABEL)
        _legend_above(ax)
        return ax
    image = ax.imshow(
        _mollweide(checks.cleaned_map),
        cmap="RdBu_r",
        vmin=-4,
        vmax=4,
        origin="lower",
        extent=(-2, 2, -1, 1),
        interpolation="nearest",
    )
    angle = np.linspace(0, 2 * np.pi, 200)
    ax.plot(2 * np.cos(angle), np.sin(angle), color=GREY, linewidth=0.8, clip_on=False)
    ax.set_axis_off()
    ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.6, label=_MAP_LABEL, extend="both")
    return ax


def plot_angular_power(checks: SkyChecks, ax: Axes | None = None) -> Axes:
    """The cleaned map's power over that of white noise, with the range that noise gives."""
    from matplotlib.ticker import LogLocator, StrMethodFormatter

    ax = axes_or_new(ax)
    if checks.power.size == 0:
        return absent(ax, "There is no power spectrum.")
    low, high = (special.chdtri(checks.power_dof, p) / checks.power_dof for p in (0.975, 0.025))
    ax.fill_between(
        checks.multipoles, low, high, color=GREY, alpha=0.2, linewidth=0, label="95% of white noise"
    )
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.plot(checks.multipoles, checks.power, "o-", color=BLUE, markersize=4, label="Cleaned map")
    ax.set(xscale="log", ylim=(0, None), ylabel="Power over white noise")
    ax.set_xlabel("Multipole ℓ" if checks.geometry == "healpix" else "Cycles in the survey")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.minorticks_off()
    _legend_above(ax)
    return ax


def plot_agreement(checks: SkyChecks | Agreement, ax: Axes | None = None) -> Axes:
    """The signal's amplitude in two regions, surveys or sets of nights, with 1σ and 2σ errors."""
    ax = axes_or_new(ax)
    given = (checks,) if isinstance(checks, Agreement) else (checks.regions, *checks.nights)
    pairs = [pair for pair in given if pair is not None]
    if not pairs:
        return absent(ax, "Two regions could not be compared.")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axvline(1, color=GREY, linewidth=0.8, linestyle="--")
    rows = np.add.outer(-2.6 * np.arange(len(pairs)), (1, 0)).ravel()
    alpha, sigma = np.hstack([(pair.alpha, pair.sigma) for pair in pairs])
    ax.errorbar(alpha, rows, xerr=2 * sigma, fmt="none", color=BLUE, linewidth=1)
    ax.errorbar(alpha, rows, xerr=sigma, fmt="o", color=BLUE, linewidth=3, markersize=8)
    ax.set_yticks(rows, [plain(name) for pair in pairs for name in pair.names])
    apart = ", ".join(f"{pair.tension:.1f}σ" for pair in pairs)
    ax.set(ylim=(rows[-1] - 0.7, 1.7), xlabel=f"Amplitude of the signal ({apart} apart)")
    return ax


def _legend_above(ax: Axes) -> None:
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


def _mollweide(sky: np.ndarray) -> np.ndarray:
    """An image with south in its first row, and east to the left as on the sky."""
    y, x = np.ogrid[-1 : 1 : _MAP_ROWS * 1j, -2 : 2 : _MAP_ROWS * 2j]
    angle = np.arcsin(y)
    latitude = np.arcsin(np.clip((2 * angle + np.sin(2 * angle)) / np.pi, -1, 1))
    longitude = np.clip(-np.pi * x / (2 * np.cos(angle)), -4, 4)
    image = Rings(sky).at(latitude, longitude)
    return np.ma.masked_invalid(np.where(np.abs(longitude) <= np.pi, image, np.nan))
