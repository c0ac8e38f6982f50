from dataclasses import replace

import dask.array
import distributed
import numpy as np
import pytest
from scipy import linalg, ndimage

import bayes21
from bayes21 import Bayes21Error, Cube
from bayes21.reduction import streaming
from bayes21.reduction.correlation import ChannelCorrelation
from bayes21.reduction.modes import count_modes
from bayes21.reduction.reduce import reduce_cube
from bayes21.reduction.scatter import Decomposition, NoiseModel
from bayes21.reduction.screening import copies_in
from tests.skies import FREQ_MHZ, TANH_K, TROUGH_K, curved, radiometer, toy, toy_cube
from tests.toy_skies import covers, holds, unit_variance


@pytest.mark.parametrize("n", [30, 2000, 20_000])
def test_eigenvalues_are_right_at_a_floor_1e8_below_the_foregrounds(n):
    data = toy(np.random.default_rng(1), n, noise_k=5e-6)
    deviations = data - data.mean(axis=1, keepdims=True)
    expected = linalg.svdvals(deviations)[: min(50, n - 1)] ** 2
    moments = reduce_cube(Cube(FREQ_MHZ, data), "white")
    np.testing.assert_allclose(moments.eigenvalues, expected, rtol=1e-6)
    np.testing.assert_allclose(moments.mean_k, data.mean(axis=1), rtol=1e-13)
    plain = np.linalg.eigvalsh(deviations @ deviations.T)[::-1][: expected.size]
    assert not np.allclose(plain, expected, rtol=1e-2, atol=0)


@pytest.mark.parametrize("n", [200, 6000])
def test_stated_noise_gives_the_moments_of_the_definition(n):
    rng = np.random.default_rng(2)
    by_channel, by_spectrum = rng.uniform(0.01, 0.05, 50), rng.uniform(1, 3, n)
    sigma_k = np.outer(by_channel, by_spectrum)
    data = toy(rng, n, noise_k=sigma_k)
    moments = reduce_cube(Cube(FREQ_MHZ, data, sigma_k=sigma_k))
    mean_k = np.average(data, axis=1, weights=by_spectrum**-2)
    np.testing.assert_allclose(moments.mean_k, mean_k, rtol=1e-12)
    expected = linalg.svdvals((data - mean_k[:, None]) / sigma_k) ** 2
    np.testing.assert_allclose(moments.eigenvalues, expected, rtol=1e-6)
    variance = moments.channel_scale_k**2 / moments.total_weight
    np.testing.assert_allclose(variance, 1 / np.sum(sigma_k**-2, axis=1))


def test_the_tracy_widom_test_finds_the_rank_and_errs_once_in_a_hundred():
    rng = np.random.default_rng(3)
    counts = np.array([count_modes(reduce_cube(toy_cube(rng, 60), "white")) for _ in range(500)])
    assert counts.min() == 3
    assert covers(counts == 3, 0.99)
    assert not covers(counts == 3, 0.95)


NOISE_SHAPES = {
    "FM band": lambda rng, n: np.where((FREQ_MHZ > 130) & (FREQ_MHZ < 150), 8.0, 1.0)[:, None],
    "uneven time": lambda rng, n: np.exp(0.8 * rng.standard_normal(n)),
    "one bad spectrum": lambda rng, n: np.where(np.arange(n) == 7, 50.0, 1.0),
}


@pytest.mark.parametrize("shape", NOISE_SHAPES)
@pytest.mark.parametrize("n", [40, 1200], ids=["whole", "in blocks"])
def test_unknown_noise_is_not_taken_for_modes(shape, n, monkeypatch):
    monkeypatch.setattr(streaming, "_MOST_SPECTRA", 512)
    rng, trials = np.random.default_rng(4), 50
    cubes = [toy_cube(rng, n, noise_k=0.01 * NOISE_SHAPES[shape](rng, n)) for _ in range(trials)]
    estimates = [bayes21.estimate(cube, TANH_K) for cube in cubes]
    assert covers([e.n_modes == 3 for e in estimates], 0.98)
    assert covers([holds(e) for e in estimates])
    assert not covers([abs(e.alpha - 1) < e.sigma for e in estimates])
    if (shape, n) != ("uneven time", 1200):
        assert count_modes(reduce_cube(cubes[0], "white")) > 3


def scattered(rng, data):
    return rng.random(data.shape) < 0.05


def whole_lines(rng, data):
    return (rng.random((50, 1)) < 0.1) | (rng.random(data.shape[1]) < 0.1)


def blocks(rng, data):
    flags = np.zeros(data.shape, dtype=bool)
    flags[30:, : data.shape[1] // 3] = True
    flags[5:12, data[0] > np.quantile(data[0], 0.6)] = True
    return flags


@pytest.mark.parametrize(
    ("pattern", "growth"), [(scattered, 1.25), (whole_lines, 1.25), (blocks, 2)]
)
def test_flags_keep_the_coverage_and_cost_little(pattern, growth):
    rng = np.random.default_rng(5)
    flagged, ratios = [], []
    for _ in range(80):
        data = toy(rng, 80)
        flags = pattern(rng, data)
        flagged.append(bayes21.estimate(Cube(FREQ_MHZ, np.where(flags, 1e4, data), ~flags), TANH_K))
        ratios.append(flagged[-1].sigma / bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K).sigma)
    assert covers([holds(e) for e in flagged])
    assert covers([e.n_modes == 3 for e in flagged], 0.98)
    assert 1 < np.median(ratios) < growth
    if pattern is not whole_lines:
        means_k = np.mean(data, axis=1, where=~flags, keepdims=True)
        assert count_modes(reduce_cube(Cube(FREQ_MHZ, np.where(flags, means_k, data)), "white")) > 3


@pytest.mark.parametrize(("n_freq", "noise"), [(12, "white"), (50, "auto")])
def test_weights_that_vary_by_sample_make_no_modes(n_freq, noise):
    rng = np.random.default_rng(6)
    rows = np.linspace(0, 49, n_freq).astype(int)
    pulls, counts = [], []
    for _ in range(30):
        weights = rng.choice([0.2, 1, 5], (50, 200))
        data = toy(rng, 200, TROUGH_K, 0.01 / np.sqrt(weights))
        cube = Cube(FREQ_MHZ[rows], data[rows], weights[rows])
        estimate = bayes21.estimate(cube, TROUGH_K[rows], noise=noise, guards=0)
        pulls.append((estimate.alpha - 1) / estimate.sigma)
        counts.append(estimate.n_modes == 3)
    assert covers(counts, 0.98)
    assert unit_variance(pulls)


@pytest.mark.parametrize("noise", ["auto", "white"])
@pytest.mark.parametrize(("n", "excess_k"), [(30, 2.0), (500, 0.3), (500, -900.0), (9000, 5.0)])
def test_a_spike_is_reported_and_is_no_mode(n, excess_k, noise):
    data = toy(np.random.default_rng(7), n)
    before = bayes21.estimate(Cube(FREQ_MHZ, data.copy()), TANH_K, noise=noise)
    data[17, n - 3] += excess_k
    after = bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K, noise=noise)
    (spike,) = after.likelihood.moments.spikes
    assert (spike.freq_mhz, spike.spectrum) == (FREQ_MHZ[17], n - 3)
    assert spike.excess_k == pytest.approx(excess_k, rel=0.3)
    assert "spike" in after.verdict.codes
    assert "spike" not in before.verdict.codes
    assert after.n_modes == before.n_modes
    assert abs(after.alpha - before.alpha) < 0.5 * before.sigma


def test_zeros_left_unflagged_are_left_out_and_reported():
    data = toy(np.random.default_rng(8), 100)
    expected = bayes21.estimate(Cube(FREQ_MHZ[1:], data[1:, 1:].copy()), TANH_K[1:])
    data[0], data[:, 0] = 0, 0
    found = bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K)
    assert found.alpha == pytest.approx(expected.alpha)
    assert "left-out" in found.verdict.codes


@pytest.mark.parametrize(
    "share",
    [
        lambda data: ndimage.gaussian_filter1d(data, 2, axis=1, mode="wrap"),
        lambda data: (data + np.roll(data, 1, axis=1) + np.roll(data, 2, axis=1)) / 3,
    ],
    ids=["smoothed", "running mean"],
)
def test_shared_noise_is_not_counted_as_independent(share):
    rng = np.random.default_rng(9)
    cubes = [Cube(FREQ_MHZ, share(toy(rng, 800))) for _ in range(60)]
    estimates = [bayes21.estimate(cube, TANH_K) for cube in cubes]
    assert all("shared-noise" in e.verdict.codes for e in estimates)
    assert covers([holds(e) for e in estimates])
    # Counted as independent, the same spectra show modes that are only noise.
    moments = estimates[0].likelihood.moments
    assert count_modes(moments) < 5 < count_modes(replace(moments, dof=799))


@pytest.mark.parametrize("repeat", [np.repeat, np.tile], ids=["upsampled", "given twice"])
def test_exact_copies_count_once(repeat):
    data = toy(np.random.default_rng(13), 60)
    expected = bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K)
    found = bayes21.estimate(Cube(FREQ_MHZ, data[:, repeat(np.arange(60), 4)]), TANH_K)
    assert (found.alpha, found.sigma) == pytest.approx((expected.alpha, expected.sigma))
    assert found.verdict.codes == ("left-out",)


@pytest.mark.parametrize("flagged", [0.0, 0.05])
@pytest.mark.parametrize("hold", [np.asarray, dask.array.from_array], ids=["memory", "stream"])
def test_copies_count_once_among_more_spectra_than_the_sample(hold, flagged, monkeypatch):
    rng = np.random.default_rng(15)
    data = np.where(rng.random((50, 2100)) < flagged, np.nan, toy(rng, 2100))
    expected = reduce_cube(Cube(FREQ_MHZ, data))
    twice = Cube(FREQ_MHZ, hold(np.tile(data, 2)))
    found = reduce_cube(twice)
    assert (count_modes(found), found.left_out) == (3, ("2100 exact copies of other spectra",))
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, rtol=1e-6)
    monkeypatch.setattr("bayes21.reduction.reduce.copies_among", lambda *_: np.zeros(0, int))
    assert count_modes(reduce_cube(twice)) > 3


def test_a_stream_of_many_chunks_is_screened_as_a_cube_in_memory_is(monkeypatch):
    data = toy(np.random.default_rng(16), 5000)
    data[:, 4000:4100], data[:, 77], data[5:, 3210], data[9] = data[:, :100], 0, np.nan, -1
    data[20, 4999] += 3
    streamed = reduce_cube(Cube(FREQ_MHZ, dask.array.from_array(data, chunks=(50, 700))))
    monkeypatch.setattr(streaming, "_MOST_SPECTRA", 5000)
    for moments in (streamed, reduce_cube(Cube(FREQ_MHZ, data))):
        assert [spike[:2] for spike in moments.spikes] == [(FREQ_MHZ[20], 4999)]
        assert [int(words.split()[0]) for words in moments.left_out] == [1, 2, 99]
        assert count_modes(moments) == 3


def test_false_modes_survive_saving(tmp_path):
    rng = np.random.default_rng(17)
    cube = toy_cube(rng, 200, noise_k=0.01 * NOISE_SHAPES["FM band"](rng, 200))
    fit = bayes21.fit(
        cube, "template", template=TANH_K, noise="white", out=tmp_path / "run", report=False
    )
    stored = bayes21.load(tmp_path / "run").likelihood
    assert stored.moments.false_modes == fit.likelihood.moments.false_modes > 1
    assert "noise-mismatch" in bayes21.estimate(stored, TANH_K).verdict.codes


def test_a_cube_riddled_with_interference_is_unreliable_not_a_crash():
    rng = np.random.default_rng(14)
    data = toy(rng, 300) + 100 * rng.random((50, 300)) * (rng.random((50, 300)) < 0.01)
    estimate = bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K)
    assert holds(estimate) or not estimate.verdict.reliable


@pytest.fixture(scope="module", params=[0.0, 0.05], ids=["complete", "flagged"])
def large(request):
    rng = np.random.default_rng(10)
    data = radiometer(rng, curved(rng, 9000) + TROUGH_K[:, None], 1e-4)
    data[rng.random(data.shape) < request.param] = np.nan
    return Cube(FREQ_MHZ, data)


def test_blocks_give_what_the_whole_cube_gives(large, monkeypatch):
    streamed = bayes21.estimate(large, TROUGH_K)
    monkeypatch.setattr(streaming, "_MOST_SPECTRA", 10_000)
    whole = bayes21.estimate(large, TROUGH_K)
    assert streamed.sigma == pytest.approx(whole.sigma, rel=0.1)
    assert abs(streamed.alpha - whole.alpha) < 0.3 * whole.sigma


def test_the_size_of_the_blocks_does_not_matter(large, monkeypatch):
    expected = reduce_cube(large)
    monkeypatch.setattr(streaming, "_SAMPLES_A_BLOCK", 50 * 1234)
    found = reduce_cube(large)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, rtol=1e-6)
    np.testing.assert_allclose(found.mean_k, expected.mean_k, rtol=1e-12)


def test_a_dask_array_reduces_on_the_workers(large):
    weights = np.linspace(1, 2, 50)
    expected = bayes21.estimate(Cube(FREQ_MHZ, large.temperature_k, weights), TROUGH_K)
    lazy = dask.array.from_array(large.temperature_k[::-1], chunks=(20, 2500))
    with (
        distributed.LocalCluster(
            n_workers=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
    ):
        found = bayes21.estimate(Cube(FREQ_MHZ[::-1], lazy, weights[::-1]), TROUGH_K)
    assert sum("apply" in str(task["key"]) for task in stream.data) >= 4
    assert abs(found.alpha - expected.alpha) < 1e-4 * expected.sigma


def test_zarr_and_xarray_stores_stream(large):
    import xarray
    import zarr

    single = large.temperature_k.astype(np.float32)
    expected = bayes21.estimate(Cube(FREQ_MHZ, single), TROUGH_K)
    store = zarr.array(single, chunks=(50, 1000))
    for lazy in (store, xarray.DataArray(dask.array.from_zarr(store))):
        cube = Cube(FREQ_MHZ, lazy)
        assert cube.is_lazy
        assert abs(bayes21.estimate(cube, TROUGH_K).alpha - expected.alpha) < 1e-4 * expected.sigma


def test_a_large_cube_that_is_mostly_masked_uses_what_there_is():
    data = toy(np.random.default_rng(11), 300)
    sparse = np.full((50, 50_000), np.nan)
    sparse[:, 20_100:20_400] = data
    found = bayes21.estimate(Cube(FREQ_MHZ, sparse), TANH_K)
    expected = bayes21.estimate(Cube(FREQ_MHZ, data), TANH_K)
    assert found.likelihood.moments.n_spectra == 300
    assert abs(found.alpha - expected.alpha) < 0.1 * expected.sigma


def test_an_error_names_its_file_once():
    class Truncated:
        shape, dtype = (50, 20), np.dtype(float)

        def __getitem__(self, key):
            raise Bayes21Error("b.h5 ends too soon.")

    with pytest.raises(Bayes21Error, match=r"^b\.h5 ends too soon\.$"):
        reduce_cube(Cube(FREQ_MHZ, Truncated(), sources=["data/a.h5", "data/b.h5"]))


def test_radiometer_noise_needs_positive_temperatures():
    cube = Cube(FREQ_MHZ, np.random.default_rng(12).standard_normal((50, 20)), sources=["sky.npz"])
    with pytest.raises(Bayes21Error, match=r"^sky\.npz: Radiometer noise .* 'white'"):
        reduce_cube(cube, "radiometer")


@pytest.mark.parametrize("start", [1.5, 1e24])
def test_a_refitted_noise_keeps_the_floor_whether_or_not_the_modes_are_reused(start):
    values, spectrum_variance = toy(np.random.default_rng(1), 400, noise_k=5e-6), np.ones(400)
    first_variance = np.where(np.arange(50) == 7, 1 / start, 1.0)
    independent = ChannelCorrelation(np.zeros(0), np.arange(50))
    first = Decomposition(values, NoiseModel(first_variance, spectrum_variance, independent))
    assert first.spectrum.count() >= 1
    second = first.under(channel_variance=np.linspace(1, 2, 50))
    assert (second.known_apart is not None) == (start < 4)
    expected = linalg.svdvals(second.deviations) ** 2
    np.testing.assert_allclose(second.spectrum.eigenvalues, expected, rtol=1e-6)


@pytest.mark.parametrize("fault", [np.nan, np.inf, "constant"])
def test_a_fault_that_the_sample_lacks_is_left_out_of_its_block(fault):
    values = toy(np.random.default_rng(2), 20_000)
    sound = reduce_cube(Cube(FREQ_MHZ, values))
    unsampled = np.setdiff1d(np.arange(20_000), streaming.spread_sample(Cube(FREQ_MHZ, values))[0])
    values[:, unsampled[0]] = 0.0 if fault == "constant" else fault
    moments = reduce_cube(Cube(FREQ_MHZ, values))
    assert np.flatnonzero(np.isinf(moments.spectrum_scale)).tolist() == [unsampled[0]]
    np.testing.assert_allclose(moments.eigenvalues, sound.eigenvalues, rtol=2e-3)


def test_coarsely_rounded_spectra_are_copies_only_if_they_are_equal():
    values = 1024.0 + np.random.default_rng(3).integers(0, 16, (32, 200_000))
    values[:, -2:] = values[:, :1]
    values[5, -2] = np.nextafter(values[5, -2], 0)
    assert copies_in(values, np.ones(values.shape, dtype=bool)).tolist() == [199_999]
