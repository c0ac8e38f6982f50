"""Cubes of many channels, whose residuals are summed in single precision."""

import numpy as np
import pytest
from scipy import ndimage

import bayes21
from bayes21.reduction import blocks, reduce
from tests.skies import curved, radiometer

FREQ_MHZ = np.linspace(100, 200, 100)
TROUGH_K = -0.1 * np.exp(-0.5 * ((FREQ_MHZ - 140) / 9) ** 2)
# No run of the sample holds these spectra.
UNSAMPLED = 60, 61


def sky(fraction=2e-5):
    rng = np.random.default_rng(0)
    return radiometer(rng, curved(rng, 12_000, FREQ_MHZ), fraction) + TROUGH_K[:, None]


def both_ways(values, monkeypatch):
    """The moments as usual and in double precision, and how many pieces took single precision."""
    cube, taken, gram = bayes21.Cube(FREQ_MHZ, values), [], blocks.mixed_gram
    monkeypatch.setattr(blocks, "mixed_gram", lambda *rows: taken.append(1) or gram(*rows))
    usual = reduce.reduce_cube(cube)
    monkeypatch.setattr(reduce, "_MANY_CHANNELS", np.inf)
    return usual, reduce.reduce_cube(cube), len(taken)


def assert_alike(usual, exact):
    error_k = exact.channel_scale_k / np.sqrt(exact.total_weight)
    np.testing.assert_array_less(np.abs(usual.mean_k - exact.mean_k), 1e-2 * error_k)
    np.testing.assert_allclose(usual.eigenvalues, exact.eigenvalues, rtol=1e-4)
    assert (len(usual.spikes), usual.left_out) == (len(exact.spikes), exact.left_out)
    one, other = (bayes21.estimate(m, TROUGH_K, systematics="none") for m in (usual, exact))
    assert (one.alpha, one.sigma) == pytest.approx(
        (other.alpha, other.sigma), abs=1e-3 * other.sigma
    )


@pytest.mark.parametrize(("fraction", "order"), [(1e-3, "C"), (2e-5, "F"), (1e-8, "C")])
def test_it_gives_the_moments_of_double_precision(fraction, order, monkeypatch):
    usual, exact, taken = both_ways(np.asarray(sky(fraction), order=order), monkeypatch)
    assert taken == 4
    assert_alike(usual, exact)


@pytest.mark.parametrize("fault", ["spike", "huge", "flag", "constant"])
def test_a_fault_outside_the_sample_is_still_found(fault, monkeypatch):
    values = sky()
    if fault == "constant":
        values[:, UNSAMPLED[0]] = 0
    else:
        values[7, UNSAMPLED[0]] += {"spike": 1.0, "huge": 1e25, "flag": np.nan}[fault]
    usual, exact, taken = both_ways(values, monkeypatch)
    assert taken == 3
    assert bool(usual.spikes) == (fault in ("spike", "huge"))
    assert_alike(usual, exact)


def test_a_copy_is_known_whichever_way_its_piece_is_summed(monkeypatch):
    values = sky()
    values[7, UNSAMPLED[0]], values[:, -1] = np.nan, values[:, UNSAMPLED[1]]
    assert both_ways(values, monkeypatch)[0].left_out == ("1 exact copies of other spectra",)


@pytest.mark.parametrize("kind", ["noiseless", "repeated channel", "smoothed"])
def test_noise_that_leaves_a_direction_empty_keeps_double_precision(kind, monkeypatch):
    values = sky(0 if kind == "noiseless" else 2e-5)
    if kind == "repeated channel":
        values[51] = values[50]
    if kind == "smoothed":
        values = ndimage.uniform_filter1d(values, 2, axis=0)
    assert both_ways(values, monkeypatch)[2] == 0
