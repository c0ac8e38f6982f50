import functools
import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bayes21
from bayes21 import Bayes21Error, report
from bayes21._units import frequency_of
from bayes21.report._style import plain, symbol
from bayes21.report.fit_figures import _binned, _round_redshifts
from bayes21.report.png import png_of
from tests.results import TRUTH, skip_drawing, toy_comparison, toy_fit, toy_sweep


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@functools.cache
def with_parameters(count):
    """A fit whose draws are replaced by those of a unit Gaussian in so many dimensions."""
    names = tuple(f"p{i}" for i in range(count))
    samples = np.random.default_rng(0).standard_normal((4, 5000, count))
    return replace(
        toy_fit(),
        names=names,
        labels=names,
        units=("K",) * count,
        samples=samples,
        log_likelihood=np.zeros(samples.shape[:2]),
        ess=np.full(count, 20_000),
        truth=None,
    )


@pytest.mark.parametrize(
    ("name", "result"),
    [
        *(
            (name, toy_fit)
            for name in (
                "signal",
                "cleaned_spectrum",
                "residuals",
                "correlation",
                "chains",
                "trace",
                "modes",
                "eigenvalues",
            )
        ),
        *((name, toy_sweep) for name in ("sweep_parameter", "remaining_fraction", "chi2")),
        *((name, toy_comparison) for name in ("evidence", "signals")),
    ],
)
def test_each_figure_draws_on_the_axes_that_it_is_given(name, result):
    ax = Figure().add_subplot()
    assert getattr(report, f"plot_{name}")(result(), ax) is ax
    assert ax.has_data()


def test_the_corner_plot_has_symbols_and_marks_the_truth():
    axes = report.plot_corner(toy_fit())
    assert [ax.get_xlabel() for ax in axes[-1]] == [r"$\alpha$", "$z_r$", r"$\Delta z$"]
    marked = [line(ax, "truth").get_xdata()[0] for ax in axes.diagonal()]
    assert marked == list(TRUTH.values())


def test_a_truth_that_the_posterior_misses_stays_in_view():
    fit = replace(toy_fit(), truth=replace(toy_fit().truth, parameters={"z_r": 11.0}))
    axes = report.plot_corner(fit, parameters=["alpha", "z_r"])
    assert axes[1, 1].get_xlim()[1] > 11 < axes[1, 0].get_ylim()[1]


def test_the_contours_hold_68_and_95_percent():
    fit = with_parameters(2)
    ax = report.plot_corner(fit)[1, 0]
    held = [
        path.contains_points(fit.flat_samples).mean() for path in ax.collections[-1].get_paths()
    ]
    assert held == pytest.approx([0.95, 0.68], abs=0.02)
    assert ax.get_xlabel() == "p0 [K]"


@pytest.mark.parametrize(("count", "size"), [(0, 1), (1, 1), (50, 8)])
def test_the_corner_plot_stays_small_and_says_what_it_leaves_out(count, size, recwarn):
    axes = report.plot_corner(with_parameters(count))
    assert axes.shape == (size, size)
    if count == 50:
        assert axes[-1, -1].get_xlabel() == "p49 [K]"
        key = axes[0, -1].get_legend().get_title().get_text()
        assert key.startswith("8 of 50 parameters. Not shown: p1, p2")
        assert "8 of 50" in str(recwarn.pop().message)


def test_fits_overlay_on_the_parameters_of_all():
    tanh, other = toy_fit(), with_parameters(2)
    axes = tanh.corner(tanh, other, names=["east", "west", "trough"])
    assert axes.shape == (5, 5)
    contours = [len(axes[place].collections) for place in ((1, 0), (3, 0), (4, 3))]
    assert contours == [4, 0, 2]
    key = [text.get_text().strip() for text in axes[0, -1].get_legend().get_texts()]
    assert key[:3] == ["east", "west", "trough"]
    with pytest.raises(Bayes21Error, match="parameters="):
        tanh.corner(names=["alpha", "z_r"])


def test_a_parameter_that_never_moves_is_drawn():
    fit = with_parameters(2)
    fit = replace(fit, samples=fit.samples * [1, 0] + [0, 475])
    low, high = report.plot_corner(fit)[1, 1].get_xlim()
    assert low < 475 < high
    assert report.plot_chains(replace(fit, r_hat=np.array([1, 2]))).has_data()


def test_wrong_axes_or_names_are_refused():
    with pytest.raises(Bayes21Error, match="3 × 3"):
        report.plot_corner(toy_fit(), Figure().subplots(2, 2))
    with pytest.raises(Bayes21Error, match="z_r"):
        report.plot_corner(toy_fit(), parameters=["depth"])
    with pytest.raises(Bayes21Error, match="6 axes"):
        report.plot_sweep(toy_sweep(), Figure().subplots(2))


def test_the_signal_and_residuals_are_in_their_stated_units():
    fit = toy_fit()
    ax = report.plot_signal(fit)
    assert "mK" in ax.get_ylabel()
    np.testing.assert_allclose(line(ax, "Truth").get_ydata(), 1e3 * fit.truth.signal_k)
    assert 0.5 < report.plot_residuals(fit).lines[0].get_ydata().std() < 1.5


def test_removed_eigenvalues_lie_above_the_threshold_and_the_rest_near_one():
    ax = report.plot_eigenvalues(toy_fit())
    removed, kept, threshold = (
        line(ax, n).get_ydata() for n in ("Removed", "Kept", "Noise threshold")
    )
    assert removed.size == 3 and removed.min() > threshold[0]
    assert np.all((kept > 0.5) & (kept < threshold[3:]))


def test_the_sweep_marks_the_automatic_choice():
    ax = report.plot_sweep_parameter(toy_sweep(), parameter="z_r")
    assert line(ax, "Automatic choice").get_xdata()[0] == 3
    medians = [row.parameters["z_r"]["median"] for row in toy_sweep().rows[1:]]
    np.testing.assert_allclose(line(ax, "Median, 68% and 95%").get_ydata(), medians)


@pytest.mark.parametrize("band", [(50, 120), (100, 200), (10, 250), (77, 78)])
def test_redshift_ticks_lie_in_the_band_with_room(band):
    places = np.sort(frequency_of(_round_redshifts(*band)))
    assert places.size >= 4 and band[0] <= places[0] and places[-1] <= band[1]
    assert np.diff(places).min() > np.ptp(band) / 12


def test_many_channels_are_averaged_with_their_errors():
    freq_mhz, means, errors, merged = _binned(np.arange(1023.0), np.ones(1023), np.full(1023, 2.0))
    assert (merged, freq_mhz[0], freq_mhz[-1]) == (4, 1.5, 1021)
    np.testing.assert_allclose(means, 1)
    np.testing.assert_allclose(errors[[0, -1]], [1, 2 / np.sqrt(3)])


@pytest.mark.parametrize(
    "text", [r"$\nonsense$", "cost $5", r"C:\runs\$a$", "a\\", "$$", "$x^$", "a\0"]
)
def test_a_label_that_is_not_mathematics_is_drawn_as_text(text):
    fit = replace(with_parameters(1), labels=(text,), units=(text,))
    ax = report.plot_corner(fit)[0, 0]
    ax.figure.set_layout_engine("none")
    ax.figure.draw_without_rendering()
    assert symbol(text) == plain(text)
    assert symbol(r"$\tau$") == r"$\tau$" != plain(r"$\tau$")


def test_drawing_needs_no_display_and_changes_no_setting(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    toy_fit().save(tmp_path)
    script = f"""
import matplotlib, bayes21
settings = lambda: {{k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"}}
before = settings()
fit = bayes21.load({str(tmp_path)!r})
axes = bayes21.report.plot_corner(fit, parameters=fit.names[:2])
axes[0, 0].figure.savefig(fit.folder / "a.pdf")
bayes21.report.plot_signal(fit)
assert settings() == before
from matplotlib import pyplot
assert len(pyplot.get_fignums()) == 2, "plt.show() shows those that pyplot knows"
"""
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.delenv("DISPLAY", raising=False)
    checkout = Path(bayes21.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=checkout)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_png_holds_the_pixels_and_resolution_that_savefig_gives():
    figure, saved = Figure(figsize=(3.3, 2.1), dpi=150), io.BytesIO()
    report.plot_signal(toy_fit(), figure.subplots())
    figure.savefig(saved, format="png", dpi=150)
    ours, theirs = Image.open(io.BytesIO(png_of(figure))), Image.open(saved)
    np.testing.assert_array_equal(np.asarray(ours), np.asarray(theirs))
    assert ours.info["dpi"] == theirs.info["dpi"]
    Image.open(io.BytesIO(png_of(figure))).verify()
