"""What the figures share. Nothing here changes matplotlib's settings, or needs a display."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
INK = "#222222"
GREY = "#8A8A8A"
CYCLE = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK)
TRUTH = VERMILION
DPI = 150
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# `new_figure` or `shown_figure`.
MakeFigure: TypeAlias = Callable[..., "Figure"]


def new_figure(width_in: float = 6.4, height_in: float = 4.0, *, fitted: bool = True) -> Figure:
    """A figure for a file, which pyplot never sees, so that writing a report shows nothing.

    A `fitted` figure sizes its margins to its labels, at the cost of being drawn twice.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    layout: Any = "constrained" if fitted else "none"  # matplotlib's stubs leave "none" out
    figure = Figure(figsize=(width_in, height_in), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def shown_figure(width_in: float = 6.4, height_in: float = 4.0, *, fitted: bool = True) -> Figure:
    """A figure that a user asked for. It appears in a notebook, and with `pyplot.show()`."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width_in, height_in), layout="constrained" if fitted else "none")


def axes_or_new(ax: Axes | None, width_in: float = 6.4, height_in: float = 4.0) -> Axes:
    return shown_figure(width_in, height_in).add_subplot() if ax is None else ax


def pin_labels(ax: Axes, left_pt: float, below_pt: float) -> None:
    """Put the axis labels this far from the frame, and spare matplotlib measuring every tick."""
    from matplotlib.transforms import offset_copy

    def beside(x: float, y: float) -> Any:
        return offset_copy(ax.transAxes, ax.figure.figure, x, y, units="points")

    ax.xaxis.set_label_coords(0.5, 0, beside(0, -below_pt))
    ax.yaxis.set_label_coords(0, 0.5, beside(-left_pt, 0))


def powers_of_ten(axis: Axis) -> None:
    """Label a logarithmic axis in plain type: each label in mathematics takes ten times as long."""

    def label(value: float, _: object) -> str:
        exponent = round(math.log10(value)) if value > 0 else 0
        if abs(exponent) <= 1 or not math.isclose(value, 10.0**exponent):
            return f"{value:g}"
        return "10" + str(exponent).translate(_SUPERSCRIPTS)

    axis.set_major_formatter(label)


def plain(text: object) -> str:
    """A user's text, such that matplotlib prints it and does not read it as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


@functools.lru_cache(maxsize=256)
def symbol(label: str) -> str:
    """A parameter's label or unit: mathematics where it is valid as such, and otherwise text."""
    from matplotlib.mathtext import MathTextParser

    if label.count("$") % 2 == 0 and label.isprintable() and "\\" not in "".join(_words(label)):
        with contextlib.suppress(ValueError, RecursionError):
            if "$" in label:
                MathTextParser("path").parse(label)
            return label
    return plain(label)


def _words(label: str) -> list[str]:
    return label.split("$")[::2]


def axis_label(label: str, unit: str) -> str:
    return f"{symbol(label)} [{symbol(unit)}]" if unit else symbol(label)


def absent(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def legend_below(ax: Axes, columns: int = 4) -> None:
    """A key under the axis label, where it hides no data."""
    from matplotlib.transforms import offset_copy

    anchor = offset_copy(ax.transAxes, ax.figure.figure, y=-32, units="points")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=anchor,
        ncols=columns,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
        handlelength=1.6,
    )


def save_figure(figure: Figure, path: Path, *, dpi: float = DPI) -> None:
    """Write the figure whole or not at all, in the format of the path's suffix."""
    from matplotlib import rc_context

    from bayes21.io.atomic import atomic_path

    # Journals refuse the Type 3 fonts that matplotlib puts in a PDF by default.
    with atomic_path(path) as temporary, rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, format=path.suffix[1:], dpi=dpi)
