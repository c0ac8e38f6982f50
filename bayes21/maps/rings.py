"""The rings of a small HEALPix map (Górski et al. 2005), for its picture and its power.

healpy does this too, but it takes longer to import than a fit takes to run.
"""

from __future__ import annotations

import math

import numpy as np

from bayes21._types import Floats


class Rings:
    """A whole map in RING order, as its circles of latitude from north to south."""

    def __init__(self, sky: Floats) -> None:
        self._sky, self.nside = sky, math.isqrt(sky.size // 12)
        nside, number = self.nside, np.arange(1, 4 * self.nside)
        from_pole = np.minimum(number, 4 * nside - number)
        is_polar = from_pole < nside
        self._heights = np.sign(2 * nside - number) * np.where(
            is_polar, 1 - (from_pole / nside) ** 2 / 3, (4 - 2 * from_pole / nside) / 3
        )
        self._counts = 4 * np.minimum(from_pole, nside)
        self._starts = np.cumsum(self._counts) - self._counts
        # The longitude of each ring's first pixel, in pixels.
        self._shifts = np.where(is_polar | ((number - nside) % 2 == 0), 0.5, 0.0)

    def at(self, latitude: Floats, longitude: Floats) -> Floats:
        """The value of the nearest pixel of the nearest ring, for angles in radians."""
        own = np.arcsin(self._heights)
        ring = np.searchsorted(-(own[1:] + own[:-1]) / 2, -latitude)
        steps = np.rint(longitude / math.tau * self._counts[ring] - self._shifts[ring]).astype(int)
        return self._sky[self._starts[ring] + steps % self._counts[ring]]

    def power(self, highest: int) -> Floats:
        """C_ℓ up to this multipole, from the plain sum over pixels."""
        order = np.arange(highest + 1)
        rings = zip(np.split(self._sky, self._starts[1:]), self._shifts, strict=True)
        waves = np.array(
            [
                np.fft.fft(ring)[order % ring.size]
                * np.exp(-1j * math.tau * order * shift / ring.size)
                for ring, shift in rings
            ]
        ).T
        # Rows m of the normalised Legendre functions of this multipole, and of the one before.
        current, before = np.zeros((2, *waves.shape))
        current[0] = (4 * np.pi) ** -0.5
        power = np.empty(order.size)
        for ell in order:
            if ell:
                m, sines = order[:ell, None], np.sqrt(1 - self._heights**2)
                fall = np.sqrt(((ell - 1) ** 2 - m**2) / abs(4 * (ell - 1) ** 2 - 1))
                rise = np.sqrt((4 * ell**2 - 1) / (ell**2 - m**2))
                before[:ell] = rise * (self._heights * current[:ell] - fall * before[:ell])
                before[ell] = np.sqrt(1 + 0.5 / ell) * sines * current[ell - 1]
                current, before = before, current
            squares = np.abs(np.sum(current * waves, axis=1) * 4 * np.pi / self._sky.size) ** 2
            power[ell] = (2 * squares.sum() - squares[0]) / (2 * ell + 1)
        return power
