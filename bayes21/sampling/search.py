"""Finding the posterior's peaks: a scan of the whole prior, then a climb from its best places."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.errors import Bayes21Error
from bayes21.sampling.least_squares import best_along_one_axis, climb, outline
from bayes21.sampling.linear_peaks import linear_peaks
from bayes21.sampling.proposal import Mixture, cholesky
from bayes21.sampling.target import Target

# The scan sees a feature that fills a thousandth of the prior, for the cost of a round or two.
_SCAN_POINTS_A_DIMENSION, _MOST_SCAN_POINTS = 1024, 8192
# A library's curves are weighed by the target itself, so their scan need only meet a likely one.
_LIBRARY_SCAN_POINTS = 64
# The scan's best points, among which the climbs' starts and a ridge's scouts are chosen.
_HIGHEST_KEPT, _SCOUTS = 512, 256
# Climbs start from the very best points, and from the most isolated: more in more dimensions.
_BEST_STARTS, _FEWEST_STARTS, _STARTS_A_DIMENSION, _MOST_STARTS = 4, 12, 4, 60
# Points of a user's function that climb before they are judged, at a few times the scan's cost.
_BLIND_CLIMBS = 384
# Steps to leave a plateau, to find the metric, to land on a ridge, and to follow it to its summit.
_BLIND_STEPS, _FIRST_STEPS, _LANDING_STEPS, _CLIMB_STEPS = 6, 4, 20, 60
# The metric is iterated until ln L gains less than this, which takes a few rounds.
_MOST_RECENTRINGS, _SETTLED_GAIN = 12, 0.1
# Components for peaks and ridges together, which leaves tuning room to add its own.
_MOST_PEAKS, _FEWEST_ON_RIDGES = 40, 8
# A feature narrower than this, in prior sd, gets too few draws for tuning to find it.
_THIN = 0.04
# A point whose ln(weight) exceeds the main summit's by this much is not served by the peaks.
_UNCOVERED = 3
# The masses are rough, so this share of the first draws goes by their fourth root, and no peak's
# part of it is under e⁻⁵ of the heaviest's.
_TEMPERED_SHARE, _TEMPERATURE, _LEAST_TEMPERED = 0.2, 4, -5
# A peak this far below the heaviest in ln(mass) holds none, even if its mass is badly misjudged.
_NEGLIGIBLE = 20.0


def find_peaks(target: Target, rng: np.random.Generator) -> tuple[Target, Mixture]:
    """The target worked out near its best signal, and a component for each peak that holds mass."""
    if target.is_linear and (closed_form := linear_peaks(target)):
        return closed_form
    z = _scan(target, rng)
    if not target.searched.size:
        target = _recentred(target, z)
        return target, _peaks(target, np.zeros((1, target.size)), np.eye(target.size)[np.newaxis])
    if not target.model.linear.size:
        # With no amplitude at its best, the highest points of a wide prior are those where the
        # signal vanishes, and lead nowhere. So some points climb a little before they are judged.
        blind = best_along_one_axis(target, z[:_BLIND_CLIMBS])
        z = np.vstack([climb(target, blind, steps=_BLIND_STEPS, slide=False), z[_BLIND_CLIMBS:]])
    highest = _highest(target, z)
    starts = _promising(target, highest)
    # The first climb only has to find the metric, which depends on how well the signal fits.
    target = _recentred(target, starts)
    landings = climb(target, starts, steps=_FIRST_STEPS, slide=False)
    target = _recentred(target, landings)
    summits = climb(target, np.vstack([landings, starts[:_BEST_STARTS]]), steps=_CLIMB_STEPS)
    target = _recentred(target, summits)
    # Least squares may have led away from where the posterior itself is highest.
    rivals = starts[target(starts).log_density >= target(summits).log_density.max()]
    summits = np.vstack([summits, rivals])
    heights = target(summits).log_density
    roots = outline(target, summits, heights)
    kept = _distinct(summits, roots, heights)
    peaks = _peaks(target, summits[kept], roots[kept])

    if _uncovered(target, peaks, np.vstack([landings, summits]))[0].size:
        scouts = highest[rng.permutation(len(highest))[:_SCOUTS]]
        landings = climb(target, np.vstack([landings, scouts]), steps=_LANDING_STEPS, slide=False)
        peaks = _with_ridges(target, peaks, landings)
    return target, peaks


def _scan(target: Target, rng: np.random.Generator) -> Floats:
    """Points spread evenly over the prior, with each linear amplitude at its best."""
    columns = np.setdiff1d(np.arange(target.size), target.model.linear)
    if not columns.size:
        return np.zeros((1, target.size))
    count = min(_SCAN_POINTS_A_DIMENSION * columns.size, _MOST_SCAN_POINTS)
    z = np.zeros((count, target.size))
    z[:, columns] = even_normals(count, columns.size, rng)
    return z if target.searched.size else z[:_LIBRARY_SCAN_POINTS]


def even_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Points (count, size) that cover a unit normal more evenly than its draws would."""
    # Multiples of the generalised golden ratio leave no large gap in any number of dimensions.
    ratio = 2.0
    for _ in range(40):  # Each step at least halves the error.
        ratio = (1 + ratio) ** (1 / (size + 1))
    strides = ratio ** -np.arange(1.0, size + 1)
    quantiles = (rng.random(size) + np.arange(count)[:, np.newaxis] * strides) % 1
    return special.ndtri(np.clip(quantiles, 1e-12, 1 - 1e-12))


def _highest(target: Target, z: Floats) -> Floats:
    """The best-fitting of the points, in order."""
    heights = target(z, only_ranks=True).log_density + 0.5 * np.sum(z**2, axis=1)
    if not np.isfinite(heights).any():
        raise Bayes21Error(
            "The likelihood is zero everywhere that the prior was searched. Check the units of "
            "the signal (K) and of the priors."
        )
    return z[np.argsort(-heights, kind="stable")[: min(_HIGHEST_KEPT, np.isfinite(heights).sum())]]


def _promising(target: Target, z: Floats) -> Floats:
    """Of points in order of height, the first, and those that are the highest for far around."""
    u = special.ndtr(z[:, target.searched])
    lengths = np.sum(u**2, axis=1)
    distances = lengths + lengths[:, np.newaxis] - 2 * u @ u.T
    to_a_higher = np.where(np.tri(len(z), k=-1, dtype=bool), distances, np.inf).min(axis=1)
    count = min(_FEWEST_STARTS + _STARTS_A_DIMENSION * u.shape[1], _MOST_STARTS)
    isolated = np.argsort(-to_a_higher, kind="stable")[:count]
    return z[np.union1d(isolated, np.arange(min(_BEST_STARTS, len(z))))]


def _recentred(target: Target, z: Floats) -> Target:
    """The target near the best of these points, iterated since its amplitudes then move."""
    height = -np.inf
    for _ in range(_MOST_RECENTRINGS):
        points = target(z)
        best = np.argmax(points.log_density)
        target = Target(target.model, target.likelihood, target.model.spectra(points.theta[best]))
        if points.log_likelihood[best] < height + _SETTLED_GAIN or not target.model.linear.size:
            break
        height = points.log_likelihood[best]
    return target


def _distinct(summits: Floats, roots: Floats, heights: Floats) -> list[int]:
    """Those that are more than one sd from every higher one."""
    inverses = np.linalg.inv(roots)
    kept: list[int] = []
    for i in np.argsort(-heights, kind="stable"):
        offsets = inverses[kept] @ (summits[kept] - summits[i])[:, :, np.newaxis]
        if np.all(np.sum(offsets**2, axis=(1, 2)) > 1):
            kept.append(int(i))
    return kept


def _peaks(target: Target, summits: Floats, roots: Floats) -> Mixture:
    """A component for each of these distinct summits that holds mass."""
    heights = target(summits).log_density
    log_mass = heights + np.linalg.slogdet(roots)[1]
    # A peak is hardly wider than the prior, so its height bounds its mass however it was measured.
    kept = np.maximum(heights - _NEGLIGIBLE / 2, log_mass) >= log_mass.max() - _NEGLIGIBLE
    summits, roots, log_mass = summits[kept], roots[kept], log_mass[kept]
    tempered = special.softmax(
        np.maximum((log_mass - log_mass.max()) / _TEMPERATURE, _LEAST_TEMPERED)
    )
    weights = (1 - _TEMPERED_SHARE) * special.softmax(log_mass) + _TEMPERED_SHARE * tempered
    return Mixture(weights, summits, cholesky(roots @ roots.mT))


def _uncovered(target: Target, peaks: Mixture, z: Floats) -> tuple[Floats, Floats]:
    """The points on thin features that the peaks do not account for, and the outline at each.

    Broad features need no such care, since draws of the prior fall on them.
    """
    summits, heights = target(peaks.means).log_density, target(z).log_density
    usual = (summits - peaks.log_density(peaks.means))[peaks.weights.argmax()]
    is_high = heights > summits[peaks.weights.argmax()] - _NEGLIGIBLE / 2
    kept = is_high & (heights - peaks.log_density(z) > usual + _UNCOVERED)
    if not kept.any():
        return z[kept], peaks.roots[:0]
    roots = outline(target, z[kept], heights[kept])
    is_thin = np.linalg.norm(roots, axis=1).min(axis=1) < _THIN
    is_thin &= heights[kept] + np.linalg.slogdet(roots)[1] > usual - _NEGLIGIBLE / 2
    return z[kept][is_thin], roots[is_thin]


def _with_ridges(target: Target, peaks: Mixture, landings: Floats) -> Mixture:
    """Add components along ridges, whose far ends a proposal fitted to its own draws would miss."""
    z, roots = _uncovered(target, peaks, landings)
    if not z.size:
        return peaks
    heights = target(z).log_density
    log_mass = heights + np.linalg.slogdet(roots)[1]
    ridge = Mixture(np.ones(len(z)), z, cholesky(roots @ roots.mT))
    # Each next component goes where the posterior most exceeds those chosen so far.
    terms = ridge.log_terms(z) + np.minimum(log_mass - np.median(log_mass), 0)[:, np.newaxis]
    covered = peaks.log_density(z)
    chosen: list[int] = []
    for _ in range(min(len(z), max(_FEWEST_ON_RIDGES, _MOST_PEAKS - len(peaks)))):
        shortfall = heights - covered
        shortfall[chosen] = -np.inf
        chosen.append(int(shortfall.argmax()))
        covered = np.logaddexp(covered, terms[chosen[-1]])
    added = Mixture(special.softmax(log_mass[chosen] / 2), z[chosen], ridge.roots[chosen])
    return Mixture.blend((1, peaks), (1, added))
