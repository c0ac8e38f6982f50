"""The reduction's speed, clean, flagged and wide: python -m benchmarks.reduction"""

import time
import tracemalloc
import warnings

import numpy as np

import bayes21
from bayes21.errors import WideCubeWarning


def synthetic_spectra(n_freq, n_spectra, seed=0):
    """Curved power laws of varying brightness, with radiometer noise, and a trough's template."""
    rng = np.random.default_rng(seed)
    freq_mhz = np.linspace(50, 120, n_freq)
    x = np.log(freq_mhz / 75)[:, None]
    brightness, index, curvature = rng.standard_normal((3, n_spectra))
    sky_k = 2000 * np.exp(0.6 * brightness + x * (0.05 * index - 2.5 + x * 0.02 * curvature))
    template_k = -0.15 * np.exp(-0.5 * ((freq_mhz - 78) / 7) ** 2)
    sky_k *= 1 + 2e-4 * rng.standard_normal(sky_k.shape)
    return freq_mhz, sky_k + template_k[:, None], template_k


def best_time_s(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def estimate_of(freq_mhz, spectra, template_k):
    with warnings.catch_warnings(action="ignore", category=WideCubeWarning):
        return bayes21.estimate(bayes21.Cube(freq_mhz, spectra), template_k)


def with_flags(spectra, share):
    return np.where(np.random.default_rng(1).random(spectra.shape) < share, np.nan, spectra)


def peak_megabytes(work):
    """The most memory that `work` holds at once, beyond its input and LAPACK's own."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def clean():
    freq_mhz, spectra, template_k = synthetic_spectra(200, 196_608)
    both = lambda: estimate_of(freq_mhz, spectra, template_k), lambda: spectra @ spectra.T
    # They take turns, so that a busy moment slows both.
    ours, product = np.min([[best_time_s(work, 1) for work in both] for _ in range(25)], axis=0)
    svd = best_time_s(lambda: np.linalg.svd(spectra, full_matrices=False), 1)
    print(f"Cube and estimate, 200 channels × 196,608 pixels: {ours:.2f} s")
    print(f"  one SVD: {svd:.2f} s; {svd / ours:.1f} times faster")
    print(f"  one Y @ Y.T: {product:.3f} s; {ours / product:.1f} times as long")


def flagged():
    freq_mhz, spectra, template_k = synthetic_spectra(50, 196_608)
    gappy = with_flags(spectra, 0.05)
    ours = best_time_s(lambda: estimate_of(freq_mhz, gappy, template_k), 5)
    whole = best_time_s(lambda: estimate_of(freq_mhz, spectra, template_k), 5)
    print(f"50 channels × 196,608 pixels, 5% flagged at random: {ours:.2f} s")
    print(f"  the same unflagged: {whole:.2f} s; {ours / whole:.1f} times as long")


def wide():
    freq_mhz, spectra, template_k = synthetic_spectra(8192, 2000)
    gappy, peaks = with_flags(spectra, 0.1), []

    def work():
        peaks.append(peak_megabytes(lambda: estimate_of(freq_mhz, gappy, template_k)))

    ours = best_time_s(work, 1)
    svd = best_time_s(lambda: np.linalg.svd(spectra, full_matrices=False), 1)
    print(f"8,192 channels × 2,000 spectra, 10% flagged: {ours:.1f} s and {peaks[0]:.0f} MB")
    print(f"  one thin SVD: {svd:.1f} s; {ours / svd:.1f} times as long")


def main():
    clean()
    flagged()
    wide()


if __name__ == "__main__":
    main()
