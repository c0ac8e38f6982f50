"""What the default systematics cost in time: python -m benchmarks.systematics"""

import functools

import numpy as np
from threadpoolctl import threadpool_limits

import bayes21
from bayes21.simulate import DriftScan, FullSky, Galaxy, GaussianBeam, Instrument, Scene
from benchmarks.reduction import best_time_s
from benchmarks.settings import BANDS, GAUSSIAN_K

VIEWS = {
    "a map of 3,072 pixels": (GaussianBeam(10), FullSky(16)),
    "a drift scan of 72 bins": (GaussianBeam(70), DriftScan(72)),
}
CUBES, REPEATS = 8, 3
# A Gaussian in frequency, which the family, a Gaussian in redshift, misses by many errors.
OTHER_SHAPE_K = -0.15 * np.exp(-0.5 * ((BANDS["low"] - 78) / 7) ** 2)
FIT = functools.partial(bayes21.fit, signal="gaussian", seed=1)
WORKS = {
    "estimate": (GAUSSIAN_K, functools.partial(bayes21.estimate, template_k=GAUSSIAN_K)),
    "fit": (GAUSSIAN_K, FIT),
    "fit, with no signal,": (0 * GAUSSIAN_K, FIT),
    "fit, with the wrong family,": (OTHER_SHAPE_K, FIT),
}


def times_s(work, cube):
    """With and without. They take turns, so that a busy moment slows both."""
    both = [functools.partial(work, cube, systematics=s) for s in ("auto", "none")]
    rounds = [[best_time_s(each, 1) for each in both]]
    while len(rounds) < REPEATS and rounds[0][0] < 1:
        rounds.append([best_time_s(each, 1) for each in both])
    return np.min(rounds, axis=0)


@threadpool_limits.wrap(limits=1)
def main():
    print(f'systematics="auto" against "none", on {CUBES} clean cubes of 50 channels, on one core')
    instrument = Instrument(passband_error=0.003)
    for view, (beam, survey) in VIEWS.items():
        scene = Scene.of(Galaxy(), BANDS["low"], beam=beam, survey=survey)
        for name, (signal_k, work) in WORKS.items():
            observe = functools.partial(scene.observe, signal=signal_k, instrument=instrument)
            auto_s, none_s = np.transpose([times_s(work, observe(seed=s)) for s in range(CUBES)])
            print(
                f"  {name} of {view}: {auto_s.mean():.2f} s, {auto_s.sum() / none_s.sum():.1f} "
                f"times as long; at most {np.max(auto_s / none_s):.1f}"
            )


if __name__ == "__main__":
    main()
