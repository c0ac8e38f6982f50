"""Several data sets that share one signal."""

import functools

import numpy as np
import pytest
from scipy import integrate, stats

import bayes21
from bayes21 import Bayes21Error, Cube
from bayes21.likelihood.joint import Joint
from bayes21.likelihood.mixture import StudentMixture
from tests.toy_skies import covers, holds

LOW, HIGH = np.linspace(50, 100, 21), np.linspace(70, 140, 24)
FIXED = {"z_c": 17.0, "sigma_z": 1.5}


def trough(freq_mhz, depth=0.15):
    return bayes21.signals.shapes.gaussian(freq_mhz, depth, **FIXED)


def cube(seed, freq_mhz=LOW, depth=0.15, contrast=0.4, noise=3e-6, shared_k=0.0):
    """A sky of three spectral terms under a passband of its own."""
    rng = np.random.default_rng(seed)
    terms = np.log(freq_mhz[:, None] / 75) ** np.arange(3) * [contrast, 0.05, 0.01]
    sky_k = 2000 * (freq_mhz[:, None] / 75) ** -2.5 * (1 + terms @ rng.uniform(-1.7, 1.7, (3, 48)))
    gain = 1 + 0.003 * np.sin(freq_mhz / rng.uniform(1.5, 3) + rng.uniform(0, 7))
    seen_k = gain[:, None] * (sky_k + (trough(freq_mhz, depth) + shared_k)[:, None])
    return Cube(freq_mhz, seen_k * (1 + noise * rng.standard_normal(seen_k.shape)))


def bands(seed=0):
    return [cube(seed), cube(seed + 1000, HIGH, contrast=0.2)]


@functools.cache
def joint_fit():
    return bayes21.fit(bands(), "gaussian", seed=1, ess=300, systematics="none")


def test_the_likelihood_is_the_sum_of_each_on_its_own_channels():
    parts = [bayes21.prepare(one, modes=3) for one in bands()]
    joint = bayes21.prepare(parts)
    assert np.array_equal(joint.freq_mhz, np.union1d(LOW, HIGH))
    for depth in (0.0, 0.1, 0.3):
        each = [part(trough(part.freq_mhz, depth)) for part in parts]
        assert joint(trough(joint.freq_mhz, depth)) == pytest.approx(sum(each))


@pytest.mark.parametrize(("gap", "dof"), [(0.5, 5), (30, np.inf), (30, 40)])
@pytest.mark.parametrize("power", [1, 0.6])
def test_a_product_of_mixtures_matches_quadrature(gap, dof, power):
    one = StudentMixture(np.array([0.9, 0.1]), np.array([0, 0.4]), np.array([0.2, 1]), dof)
    other = StudentMixture.single(gap, 0.7, dof)
    x = np.linspace(-60, 90, 300_001)
    first = 0.9 * stats.t.pdf(x, dof, 0, 0.2) + 0.1 * stats.t.pdf(x, dof, 0.4, 1)
    density = (first * stats.t.pdf(x, dof, gap, 0.7)) ** power
    cdf = integrate.cumulative_trapezoid(density, x, initial=0)
    product = StudentMixture.product([one, other], power)
    for level in (0.025, 0.5, 0.975):
        reached = np.interp(product.quantile(level), x, cdf / cdf[-1])
        assert reached == pytest.approx(level, abs=1e-3)


def test_joint_intervals_cover_and_are_tighter_than_either():
    results = [bayes21.estimate(bands(seed), trough, modes=3, guards=0) for seed in range(120)]
    assert covers([holds(result) for result in results])
    assert not covers([abs(result.alpha - 1) < 1.96 * result.sigma / 1.5 for result in results])
    assert all(r.sigma < min(part.sigma for part in r.parts) for r in results[:5])
    assert sum("data-sets-disagree" in result.verdict.codes for result in results) <= 3


def test_copies_of_one_sky_do_not_average_its_errors_down():
    twins = [bayes21.prepare(cube(seed), systematics="none") for seed in range(4)]
    joint = bayes21.estimate(twins, trough)
    naive = Joint(twins, "abcd", weight=1.0).amplitude(trough(LOW))
    assert "shared-sky" in joint.verdict.codes
    assert naive.sd < joint.sigma < min(part.sigma for part in joint.parts)
    assert bayes21.prepare(bands()).weight == 1


def test_the_sampled_posterior_and_evidence_match_quadrature():
    joint = bayes21.prepare(bands(), systematics="none")
    fit = bayes21.fit(joint, "gaussian", priors=FIXED | {"depth": (0, 1)}, seed=2)
    depths = np.linspace(0, 1, 4001)
    log_ratio = joint(depths[:, None] * trough(joint.freq_mhz, 1)) - joint(0 * joint.freq_mhz)
    ratio = np.exp(log_ratio - log_ratio.max())
    assert fit.log_bayes_factor == pytest.approx(np.log(ratio.mean()) + log_ratio.max(), abs=0.1)
    assert fit["depth"].mean() == pytest.approx(
        np.average(depths, weights=ratio), abs=0.1 * fit["depth"].std()
    )


def test_each_data_set_has_its_own_posterior_beside_the_joint_one():
    fit = joint_fit()
    assert fit.outcome == "detected" and fit.verdict.reliable
    assert [part.freq_mhz.size for part in fit.parts] == [LOW.size, HIGH.size]
    assert all(part.priors == fit.priors for part in fit.parts)
    assert fit["depth"].std() < min(part["depth"].std() for part in fit.parts)
    assert "Data set 2 alone" in str(fit) and "data sets agree" in str(fit)


@pytest.mark.parametrize("noise", [3e-7, 3e-6])
@pytest.mark.parametrize("other_depth", [0.0, 0.6])
def test_a_signal_that_another_antenna_contradicts_is_not_reliable(noise, other_depth):
    data = [cube(1, depth=0.3), cube(2, depth=other_depth, contrast=0.2, noise=noise)]
    fit = bayes21.fit(data, "gaussian", seed=1, ess=200, systematics="none")
    assert "data-sets-disagree" in fit.verdict.codes and not fit.verdict.reliable
    assert "data sets agree" not in str(fit)


def test_a_band_that_lacks_the_signal_neither_helps_nor_objects():
    far = cube(3, np.linspace(150, 200, 16))
    template = lambda freq_mhz: np.where(freq_mhz < 120, trough(freq_mhz), 0)  # noqa: E731
    joint, alone = bayes21.estimate([cube(1), far], template), bayes21.estimate(cube(1), template)
    assert (joint.alpha, joint.sigma) == pytest.approx((alone.alpha, alone.sigma))
    assert joint.verdict.reliable and joint.parts[1] is None
    fit = bayes21.fit([cube(1), far], "template", template=template, seed=1, ess=200)
    assert fit.verdict.reliable and fit.parts[1].signal == "none"


def test_many_linear_amplitudes_and_a_function_are_fitted_too():
    spline = bayes21.fit(bands(), bayes21.signals.Spline(8), seed=1, ess=200, systematics="none")
    assert spline.sampler["converged"] and len(spline.parts[0].names) == len(spline.names)
    own = bayes21.fit(bands(), trough, priors={"depth": (0, 1)}, seed=1, ess=200, modes=3)
    assert abs(own["depth"].mean() - 0.15) < 4 * own["depth"].std()
    assert all(part.outcome == "detected" for part in own.parts)


def test_a_stored_joint_fit_opens_whole(tmp_path):
    fit = joint_fit()
    fit.save(tmp_path, cube=bands())
    loaded = bayes21.load(tmp_path)
    assert loaded.summary() == fit.summary() and not loaded.likelihood_note
    assert loaded.likelihood(fit.best_signal_k) == pytest.approx(fit.likelihood(fit.best_signal_k))
    assert np.array_equal(loaded.parts[1].samples, fit.parts[1].samples)
    assert "Data set 1 alone" in (tmp_path / "report.html").read_text()
    assert "was not at hand" not in (tmp_path / "data-2" / "report.html").read_text()


def test_a_row_of_a_joint_sweep_frees_as_many_modes_in_each_data_set():
    options = {"priors": FIXED, "seed": 1, "ess": 200, "systematics": "none"}
    sweep = bayes21.sweep(bands(), "gaussian", modes=[3, 4], jobs=1, **options)
    row = bayes21.fit(bands(), "gaussian", modes=4, likelihood="hierarchical", **options)
    assert sweep.rows[1].parameters["depth"]["mean"] == pytest.approx(row["depth"].mean())


def test_joint_comparisons_and_calibrations():
    options = {"priors": FIXED, "seed": 1, "ess": 200, "jobs": 1, "modes": 3}
    assert bayes21.compare(bands(), ["none", "gaussian"], **options).best == "gaussian"
    calibration = bayes21.calibrate(bands(), "gaussian", trials=30, **options)
    assert calibration.calibrated


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([cube(1), cube(1)], {}, "hold the same measurements"),
        ([cube(1), "high.fits"], {}, "Data set 2 is a str"),
        (bands(), {"antenna": [None]}, "antenna has 1 entries, but there are 2"),
        ([cube(1), Cube(LOW, 1000 + LOW)], {}, "Data set 2: There is one spectrum"),
    ],
)
def test_a_bad_list_is_explained(data, options, message):
    with pytest.raises(Bayes21Error, match=message):
        bayes21.estimate(data, trough, **options)


def test_an_array_cannot_be_the_template_of_two_bands():
    with pytest.raises(Bayes21Error, match="function of frequency"):
        bayes21.estimate(bands(), trough(LOW))


@pytest.mark.parametrize("flagged", [0, 0.05])
def test_two_antennas_in_one_cube_are_pointed_to_a_joint_fit(flagged):
    def codes(*seeds):
        values = np.hstack([cube(seed).temperature_k for seed in seeds])
        values[np.random.default_rng(0).random(values.shape) < flagged] = np.nan
        return [caution.code for caution in bayes21.prepare(Cube(LOW, values)).moments.cautions]

    assert all("two-passbands" in codes(seed, seed + 50) for seed in range(4))
    assert not any("two-passbands" in codes(seed) for seed in range(8))


@pytest.mark.parametrize("odd_depth", [0.15, 0.4, 1.0])
def test_one_odd_data_set_among_many_is_named(odd_depth):
    cubes = [cube(seed, depth=0.15 if seed != 2 else odd_depth) for seed in range(6)]
    verdict = bayes21.estimate(cubes, trough, systematics="none").verdict
    said = [w.message for w in verdict.warnings if w.code == "data-sets-disagree"]
    assert [message[:10] for message in said] == ["Data set 3"] * (odd_depth != 0.15)
