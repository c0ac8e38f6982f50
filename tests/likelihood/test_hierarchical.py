import numpy as np
import pytest
from scipy import stats

import bayes21
from bayes21 import Bayes21Error, Cube
from bayes21.likelihood.components import Components
from bayes21.likelihood.hierarchical.monopole_prior import Covariances
from bayes21.likelihood.mixture import StudentMixture
from bayes21.simulate import DriftScan, Galaxy, GaussianBeam, Instrument, Ripple, Scene
from tests.skies import FREQ_MHZ, TROUGH_K, curved, radiometer
from tests.toy_skies import covers, holds


def test_components_are_multivariate_normals():
    rng = np.random.default_rng(1)
    group = Covariances(rng.uniform(0, 9, (4, 7)), 30 * rng.normal(size=(4, 7, 2)), np.zeros(4))
    observed, signals = 20 * rng.normal(size=7), rng.normal(size=(3, 7))
    components = Components(group, 1.5, observed)
    powers, pulls = components.powers(signals.T[None])[0].T, signals @ components.data_pulls.T
    found = components.log_weights - (components.data_squares - 2 * pulls + powers) / 2
    for index, (diagonal, factor) in enumerate(zip(group.diagonals, group.factors, strict=True)):
        covariance = np.diag(1.5 + diagonal) + factor @ factor.T
        expected = stats.multivariate_normal(observed, covariance).logpdf(signals)
        np.testing.assert_allclose(found[:, index] - 3.5 * np.log(2 * np.pi), expected)
        root = components.inverse_root(index)
        np.testing.assert_allclose(root @ covariance @ root, np.eye(7), atol=1e-10)


def test_a_mixture_has_the_moments_and_quantiles_of_its_draws():
    mixture = StudentMixture(np.array([0.7, 0.3]), np.array([0.0, 4.0]), np.array([1.0, 2.0]), 9)
    rng, count = np.random.default_rng(2), 400_000
    second = rng.random(count) < 0.3
    draws = 4 * second + (1 + second) * rng.standard_t(9, count)
    error = 4 * draws.std() / np.sqrt(count)
    assert (mixture.mean, mixture.sd) == pytest.approx((draws.mean(), draws.std()), abs=error)
    assert np.mean(draws < mixture.quantile(0.9)) == pytest.approx(0.9, abs=4 * 0.3 / count**0.5)


@pytest.mark.parametrize("n_freq", [25, 200])
def test_errors_are_tighter_than_the_growth_curves_and_still_cover(n_freq):
    rng = np.random.default_rng(3)
    freq_mhz = np.linspace(100, 200, n_freq)
    template_k = np.interp(freq_mhz, FREQ_MHZ, TROUGH_K)
    ours, plain, paper = [], [], []
    for _ in range(80):
        gain = 1 + 0.003 * rng.standard_normal((n_freq, 1))
        data = gain * radiometer(rng, curved(rng, 300, freq_mhz) + template_k[:, None])
        ours.append(bayes21.estimate(Cube(freq_mhz, data), template_k))
        moments = ours[-1].likelihood.moments
        plain.append(bayes21.prepare(moments, likelihood="growth-curve").amplitude(template_k).sd)
        paper.append(bayes21.estimate(moments, template_k, likelihood="projection"))
    assert covers([holds(e) for e in ours])
    assert not covers([holds(e) for e in paper])
    assert np.median([e.sigma for e in ours]) < 0.7 * np.median(plain)


def test_a_passband_error_on_a_strong_signal_is_carried():
    rng = np.random.default_rng(4)
    ours, plain = [], []
    for _ in range(60):
        gain = 1 + 0.03 * rng.standard_normal((50, 1))
        cube = Cube(
            FREQ_MHZ, gain * radiometer(rng, curved(rng, 300) + 8 * TROUGH_K[:, None], 4e-6)
        )
        ours.append(bayes21.estimate(cube, 8 * TROUGH_K))
        plain.append(bayes21.estimate(ours[-1].likelihood.moments, 8 * TROUGH_K, guards=1))
    assert covers([holds(e) for e in ours])
    assert not covers([holds(e) for e in plain])
    assert not any(e.verdict.reliable for e in plain)


def drift_scan(sky_seed, period_mhz):
    beam = GaussianBeam(70, ripple=Ripple(0.01, period_mhz))
    return Scene.of(Galaxy(nside=16, seed=sky_seed), FREQ_MHZ, beam=beam, survey=DriftScan(48))


def test_simulations_of_other_skies_tighten_the_error_and_a_wrong_beam_is_refused():
    right, wrong = (
        Cube(FREQ_MHZ, np.hstack([drift_scan(seed, period).foreground_k for seed in (1, 2, 3)]))
        for period in (30, 33)
    )
    scene, instrument = drift_scan(0, 30), Instrument(hours=300, passband_error=0.003)
    results = []
    for seed in range(20):
        cube = scene.observe(signal=TROUGH_K, instrument=instrument, seed=seed)
        results.append(
            [bayes21.estimate(cube, TROUGH_K, simulations=s) for s in (None, right, wrong)]
        )
    alone, helped, misled = zip(*results, strict=True)
    assert covers([holds(e) for e in helped])
    assert np.median([e.sigma for e in helped]) < 0.5 * np.median([e.sigma for e in alone])
    assert all("simulations-disagree" in e.verdict.codes for e in misled)
    assert [e.alpha for e in misled] == pytest.approx([e.alpha for e in alone])


def test_simulations_on_other_channels_are_refused():
    rng = np.random.default_rng(6)
    cube = Cube(FREQ_MHZ, radiometer(rng, curved(rng, 60)))
    with pytest.raises(Bayes21Error, match="no channel at 100 MHz"):
        bayes21.prepare(cube, simulations=Cube(FREQ_MHZ + 0.5, curved(rng, 60)))


@pytest.mark.parametrize("dof", [1.5, 9, np.inf])
def test_quantiles_are_found_across_gaps_and_far_in_the_tails(dof):
    weights, centres, scales = np.array([[0.5, 0.499, 0.001], [0, 1e3, -1e6], [1e-4, 1, 1e5]])
    mixture, law = StudentMixture(weights, centres, scales, dof), stats.t(dof, centres, scales)
    for probability in (1e-9, 0.0009, 0.025, 0.5, 0.5011, 0.975, 1 - 1e-7):
        value = mixture.quantile(probability)
        assert weights @ law.cdf(value) == pytest.approx(probability, rel=1e-6)
        assert weights @ law.sf(value) == pytest.approx(1 - probability, rel=1e-5)


def test_many_channels_raise_no_false_alarm_and_hide_no_roughness():
    freq_mhz, trials = np.linspace(100, 200, 256), 8
    trough_k = -0.1 * np.exp(-0.5 * ((freq_mhz - 140) / 9) ** 2)

    def is_reliable(seed, roughness):
        rng = np.random.default_rng(seed)
        sky_k = curved(rng, 60, freq_mhz) + trough_k[:, None]
        sky_k += roughness * sky_k.mean(axis=1)[:, None] * rng.standard_normal((256, 1))
        return bayes21.estimate(Cube(freq_mhz, radiometer(rng, sky_k)), trough_k).verdict.reliable

    assert sum(not is_reliable(seed, 0) for seed in range(trials)) <= stats.binom.isf(
        1e-3, trials, 0.02
    )
    assert not any(is_reliable(seed, 1e-5) for seed in range(2))
