"""report.html: one file that needs nothing else, for a fit, a sweep or a comparison."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bayes21 import tables
from bayes21.analysis.comparison_result import Comparison
from bayes21.analysis.fit_result import Fit
from bayes21.analysis.fit_table import foreground_model, meaning
from bayes21.analysis.report_inputs import Checks, ReportInputs, Result
from bayes21.analysis.sweep_result import Sweep
from bayes21.io.atomic import atomic_path
from bayes21.reduction.modes import most_modes
from bayes21.report import check_figures, fit_figures, foreground_figures
from bayes21.report._style import CYCLE, DPI, new_figure, pin_labels
from bayes21.report.comparison_figures import joint_and_parts, plot_evidence, plot_signals
from bayes21.report.corner_plot import MOST_PARAMETERS, draw_corner
from bayes21.report.limit_figures import plot_upper_limits
from bayes21.report.png import png_of
from bayes21.report.sweep_figures import draw_sweep
from bayes21.report.topics import TOPICS
from bayes21.storage.folders import REPORT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Two panels fit side by side on the page, at about the size of their type.
_PANEL_IN = (5.2, 3.9)
# Equal margins line the panels up, and take half the time. Names and colour bars need fitted ones.
_PANEL_MARGINS = {"left": 0.16, "right": 0.97, "bottom": 0.2, "top": 0.88}
_PLAIN_PANELS = (
    *("signal", "cleaned", "residuals", "chains", "trace"),
    *("modes", "eigenvalues", "histogram", "power"),
)
_PANEL_LABELS_PT = (45, 20)
_CSS_PIXELS_AN_INCH = 96
_LONGEST_VALUE = 600


class Picture(NamedTuple):
    png: bytes
    width_px: int

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def draw_report(inputs: ReportInputs, folder: Path) -> Path:
    """Draw report.html and the result's own figures into a folder, and return the page's path."""
    result, fit, sweep, checks = inputs.result, inputs.fit, inputs.sweep, inputs.checks
    pictures = {name: _picture(figure) for name, figure in figures_of(inputs)}
    files = {"corner.png": pictures["corner"].png}
    if isinstance(result, Sweep):
        files["sweep.png"] = pictures["sweep"].png
    if isinstance(result, Comparison):
        files["comparison.png"] = pictures["evidence"].png
    # A file's name need not be valid Unicode.
    files[REPORT] = _page(result, fit, sweep, checks, pictures).encode(errors="backslashreplace")
    for name, content in files.items():
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes(content)
    return folder / REPORT


def figures_of(inputs: ReportInputs) -> Iterator[tuple[str, Figure]]:
    """The page's figures by name, each made when it is asked for."""
    result, fit, sweep, checks = inputs.result, inputs.fit, inputs.sweep, inputs.checks
    panels: dict[str, tuple[Callable[..., object], object]] = {
        "signal": (fit_figures.plot_signal, fit),
        "cleaned": (fit_figures.plot_cleaned_spectrum, fit),
        "residuals": (fit_figures.plot_residuals, fit),
    }
    if fit.names:
        panels |= {"chains": (fit_figures.plot_chains, fit), "trace": (fit_figures.plot_trace, fit)}
    if inputs.limits is not None:
        panels["limits"] = plot_upper_limits, inputs.limits
    if most_modes(fit.moments):
        panels["modes"] = foreground_figures.plot_modes, fit
        panels["eigenvalues"] = foreground_figures.plot_eigenvalues, fit
    if checks.sky is not None:
        panels["histogram"] = check_figures.plot_noise_histogram, checks.sky
        if checks.sky.power.size:
            panels["map"] = check_figures.plot_cleaned_map, checks.sky
            panels["power"] = check_figures.plot_angular_power, checks.sky
        if checks.sky.regions is not None:
            panels["agreement"] = check_figures.plot_agreement, checks.sky
    if isinstance(result, Comparison):
        panels |= {"evidence": (plot_evidence, result), "signals": (plot_signals, result)}

    for topic in TOPICS.keys() & fit.details.keys():
        for panel in TOPICS[topic].panels:
            if panel.applies(fit.details[topic]):
                panels[panel.name] = panel.plot, fit

    yield (
        "corner",
        draw_corner(dict(islice(joint_and_parts(fit).items(), len(CYCLE))), None, None, new_figure)[
            0, 0
        ].figure,
    )
    if len(fit.names) > MOST_PARAMETERS:
        figure = new_figure(5.6, 4.6)
        fit_figures.plot_correlation(fit, figure.subplots())
        yield "correlation", figure
    if sweep is not None:
        yield "sweep", draw_sweep(sweep, None, new_figure)[0].figure
    for name, (plot, subject) in panels.items():
        fitted = name not in _PLAIN_PANELS
        figure = new_figure(*_PANEL_IN, fitted=fitted)
        ax = figure.subplots(gridspec_kw=None if fitted else _PANEL_MARGINS)
        if not fitted:
            pin_labels(ax, *_PANEL_LABELS_PT)
        plot(subject, ax)
        yield name, figure


def _picture(figure: Figure) -> Picture:
    figure.set(dpi=DPI, facecolor="white")
    return Picture(png_of(figure), round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH))


def _page(
    result: Result, fit: Fit, sweep: Sweep | None, checks: Checks, pictures: Mapping[str, Picture]
) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes21.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "quantile": tables.quantile_text,
        "percent": tables.percent,
        "fact": _fact,
        "meaning": meaning,
        "foreground_model": foreground_model,
    }
    kind = {Fit: "fit", Sweep: "sweep", Comparison: "comparison"}[type(result)]
    return environment.get_template(f"{kind}.html").render(
        result=result,
        fit=fit,
        summary=fit.summary(),
        evidence=tables.evidence_text(fit.log_bayes_factor, fit.log_bayes_factor_error),
        noise_is_fitted=fit.noise_from_residuals,
        topics=TOPICS,
        sweep=sweep,
        checks=checks,
        pictures=pictures,
    )


def _fact(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:200]}… (whole in summary.json)"
