"""Pictures of the data themselves: the waterfall, and how the nights differ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes21 import ephemeris
from bayes21._types import Floats
from bayes21.report._style import (
    BLUE,
    ORANGE,
    VERMILION,
    absent,
    axes_or_new,
    legend_below,
    shown_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayes21.averaging.waterfall import Waterfall
    from bayes21.cube import Cube

_FLAGGED_COLOUR = "0.75"
_FREQUENCY = "Frequency [MHz]"
_LST_BARS = 48
_TICKS = 6
# The colours of the nights' differences end at this many times their noise.
_LARGEST_SCORE = 6


def plot_cube(cube: Cube) -> Figure:
    """The waterfall, what a smooth spectrum leaves of it, its flags, and its coverage of LST."""
    from matplotlib.colors import LogNorm

    from bayes21.averaging.waterfall import waterfall

    images = waterfall(cube)
    if cube.n_spectra == 1:
        return _one_spectrum(images)
    figure = shown_figure(11, 7.5)
    (sky, residuals), (flags, coverage) = figure.subplots(2, 2)
    low, high = np.nanpercentile(images.temperature_k, [0.5, 99.5])
    scale = {"norm": LogNorm(low, high)} if high > 3 * low > 0 else {"vmin": low, "vmax": high}
    reach = 2 * np.nanpercentile(np.abs(images.residual_k), 95) or 1.0
    signed = {"vmin": -reach, "vmax": reach}
    for ax, title, values, unit, colours, limits in (
        (sky, "Temperature", images.temperature_k, "K", "viridis", scale),
        (residuals, "Less a smooth spectrum", images.residual_k, "K", "RdBu_r", signed),
        (flags, "Flagged", 100 * images.flagged, "%", "Greys", {"vmin": 0, "vmax": 100}),
    ):
        _image(ax, images.freq_mhz, values, unit, colours, limits)
        ax.set_title(title, loc="left")
        _label_rows(ax, cube, images)
    _coverage(coverage, cube, images.usable)
    return figure


def plot_nights(result: Any, ax: Axes | None = None) -> Axes:
    """Each night's mean spectrum less the others', for an averaged cube or a result from one."""
    from bayes21.averaging.findings import TOPIC

    ax = axes_or_new(ax)
    details = result.details
    by_topic = details if hasattr(details, "get") else {item.topic: item for item in details}
    arrays = by_topic[TOPIC].arrays if TOPIC in by_topic else {}
    if not arrays:
        return absent(ax, "No nights were compared.")
    scores, dates = arrays["night_scores"], arrays["night_mjd"]
    limits = {"vmin": -_LARGEST_SCORE, "vmax": _LARGEST_SCORE}
    scores = np.where(scores == 0, np.nan, scores)
    _image(ax, arrays["band_mhz"], scores, "Difference / noise", "RdBu_r", limits)
    rows = _spaced(dates.size)
    ax.set_yticks(rows, [ephemeris.date_text(dates[row]) for row in rows])
    dropped = np.flatnonzero(arrays["night_dropped"])
    if dropped.size:
        style: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "clip_on": False}
        ax.plot(np.ones(dropped.size), dropped, "<", color=VERMILION, label="dropped", **style)
        legend_below(ax)
    ax.set_title("Each night less the others", loc="left")
    return ax


def _image(
    ax: Axes, freq_mhz: Floats, values: Floats, unit: str, colours: str, limits: dict[str, Any]
) -> None:
    ax.set_facecolor(_FLAGGED_COLOUR)
    rows = np.arange(len(values))
    mesh = ax.pcolormesh(freq_mhz, rows, values, cmap=colours, rasterized=True, **limits)
    ax.figure.colorbar(mesh, ax=ax, label=unit)
    ax.invert_yaxis()
    ax.set_xlabel(_FREQUENCY)


def _spaced(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, _TICKS).round().astype(int))


def _label_rows(ax: Axes, cube: Cube, images: Waterfall) -> None:
    rows = _spaced(images.first.size)
    spectra = images.order[images.first[rows]]
    if cube.mjd is not None and np.isfinite(cube.mjd).all():
        unit = "D" if np.ptp(cube.mjd) > _TICKS else "m"
        name, labels = "UTC", [ephemeris.date_text(t, unit) for t in cube.mjd[spectra]]
    elif cube.mjd is None and cube.lst_hours is not None:
        name, labels = "LST [h]", [f"{hours:.1f}" for hours in cube.lst_hours[spectra]]
    else:
        name, labels = "Spectrum", [f"{number:,}" for number in spectra]
    ax.set_yticks(rows, labels)
    ax.set_ylabel(name)


def _coverage(ax: Axes, cube: Cube, usable: Floats) -> None:
    if cube.lst_hours is None:
        lacks = "the site" if cube.mjd is not None else "times"
        absent(ax, f"Without {lacks}, the coverage of LST is unknown.")
        return
    parts = {"": (usable, BLUE)}
    if cube.mjd is not None and cube.site is not None:
        up = ephemeris.sun_height_deg(cube.mjd, cube.site) > 0
        parts = {"Sun down": (usable * ~up, BLUE), "Sun up": (usable * up, ORANGE)}
    width = cube.lst_width_hours
    edges = np.linspace(0, 24, 1 + (_LST_BARS if width is None else round(24 / width)))
    below = np.zeros(edges.size - 1)
    for label, (weights, colour) in parts.items():
        above = below + np.histogram(cube.lst_hours % 24, edges, weights=weights)[0]
        ax.stairs(above, edges, baseline=below, fill=True, color=colour, label=label)
        below = above
    ax.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="LST [h]", ylabel="Unflagged spectra")
    ax.set_title("Coverage of LST", loc="left")
    if len(parts) > 1:
        legend_below(ax)


def _one_spectrum(images: Waterfall) -> Figure:
    figure = shown_figure()
    ax = figure.subplots()
    ax.plot(images.freq_mhz, images.temperature_k[0], color=BLUE)
    flagged = images.freq_mhz[images.flagged[0] == 1]
    if flagged.size:
        where = ax.get_xaxis_transform()
        ax.vlines(flagged, 0, 1, transform=where, color=_FLAGGED_COLOUR, label="flagged")
        legend_below(ax)
    ax.set(xlabel=_FREQUENCY, ylabel="Temperature [K]")
    return figure
