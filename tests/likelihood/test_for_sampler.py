"""The sampler's quicker form of a mixture, against the exact one."""

import numpy as np
import pytest

import bayes21
from bayes21.likelihood import Hierarchical, chosen_sum, span
from bayes21.reduction.linear_algebra import squared_pivots
from tests.skies import curved, radiometer

PROMISED = 1e-3


def cube(n_freq=40, fraction=2e-5, seed=0):
    rng, freq_mhz = np.random.default_rng(seed), np.linspace(50, 100, n_freq)
    gain = 1 + 0.003 * rng.standard_normal((n_freq, 1))
    sky_k = curved(rng, 100, freq_mhz) + troughs(freq_mhz, 1, 0).T
    return bayes21.Cube(freq_mhz, gain * radiometer(rng, sky_k, fraction))


def troughs(freq_mhz, count, spread):
    """As a proposal's draws: most lie near the truth, and one in twenty anywhere."""
    steps = np.random.default_rng(1).standard_normal((3, count, 1)) * spread
    steps[:, 19::20] *= 0.3 / (spread or 1)
    depth_k, centre_mhz, width_mhz = np.reshape([0.15, 75, 6], (3, 1, 1)) * np.exp(steps)
    return -depth_k * np.exp(-0.5 * ((freq_mhz - centre_mhz) / width_mhz) ** 2)


def largest_error(likelihood):
    signals_k = troughs(likelihood.freq_mhz, 1000, 0.01)
    exact = likelihood(signals_k)
    errors = np.abs(likelihood.for_sampler(signals_k) - exact)
    return np.max(errors - 1e-5 * (exact.max() - exact))


@pytest.mark.parametrize(
    ("n_freq", "fraction", "options"),
    [
        (40, 2e-5, {}),
        (40, 1e-8, {}),
        (150, 2e-5, {}),
        (40, 2e-5, {"modes": 6, "likelihood": "hierarchical"}),
    ],
)
def test_it_is_within_what_it_promises(n_freq, fraction, options, monkeypatch):
    likelihood, held = bayes21.prepare(cube(n_freq, fraction), **options), []

    def watched(*arguments):
        found = span.cheapest_span(*arguments)
        held.append(found.holds.mean())
        return found

    monkeypatch.setattr(chosen_sum, "cheapest_span", watched)
    assert largest_error(likelihood) < PROMISED
    assert 0.8 < held[0] < 1
    monkeypatch.setattr(span, "_MISSED", 0.3)
    assert largest_error(likelihood) > PROMISED


def test_a_joint_likelihood_is_too():
    assert largest_error(bayes21.prepare([cube(), cube(31, seed=1)])) < PROMISED


def test_a_subclass_is_sampled_as_it_is_written():
    class Halved(Hierarchical):
        def __call__(self, signal_k):
            return super().__call__(signal_k) / 2

    assert largest_error(Halved(bayes21.prepare(cube()).moments)) == 0


def test_a_gross_misfit_keeps_double_precision(monkeypatch):
    data = cube()
    one = bayes21.Cube(data.freq_mhz, data.temperature_k[:, 0], sigma_k=1e-3)
    likelihood = bayes21.prepare(one, basis="edges-polynomial:5", systematics=["cable:10:15"])
    signals_k = troughs(data.freq_mhz, 100, 1e-6)
    exact = likelihood(signals_k)
    np.testing.assert_allclose(likelihood.for_sampler(signals_k), exact, rtol=0, atol=PROMISED)
    monkeypatch.setattr(chosen_sum, "_MOST_SINGLE_SQUARES", np.inf)
    assert np.abs(likelihood.for_sampler(signals_k) - exact).max() > PROMISED


def test_signals_of_no_common_span_and_none_at_all():
    likelihood = bayes21.prepare(cube())
    noise_k = 1e-3 * np.random.default_rng(2).standard_normal((500, 40))
    for signals_k in (noise_k, 0 * noise_k, noise_k[:0]):
        found = likelihood.for_sampler(signals_k)
        np.testing.assert_allclose(found, likelihood(signals_k), rtol=0, atol=PROMISED)


@pytest.mark.parametrize("size", [1, 5, 12])
def test_pivots_are_those_of_cholesky(size):
    rng = np.random.default_rng(3)
    roots, ridges = rng.standard_normal((2, 3, size, size)), rng.uniform(0.1, 2, (size, 4))
    found = squared_pivots(roots @ roots.mT, ridges)
    for i, j, s in np.ndindex(2, 3, 4):
        lower = np.linalg.cholesky(roots[i, j] @ roots[i, j].T + np.diag(ridges[:, s]))
        np.testing.assert_allclose(found[:, i, j, s], np.diag(lower) ** 2)
