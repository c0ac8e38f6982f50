"""What a mean spectrum holds besides the signal and the systematics: foreground and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes21._types import Floats
from bayes21.likelihood.components import Covariances
from bayes21.reduction.bases import orthonormal_span
from bayes21.reduction.moments import Moments

# A basis is widened until it misses no more of any spectrum than this share of the noise,
_NEGLIGIBLE_NOISE = 0.03
# or this share of the spectrum, which is near rounding error.
_NEGLIGIBLE_SHARE = 1e-10
_DIRECTIONS_A_STEP = 24


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates for a spectrum, once it is whitened and divided by the noise `thermal`.

    The foreground has a flat prior along `free` (p, f), and a Gaussian one along `basis` (p, d).
    Together their columns are orthonormal. The rest holds nothing but noise and signal.
    """

    moments: Moments
    thermal: float
    free: Floats
    basis: Floats

    @property
    def n_rest(self) -> int:
        return self.moments.n_freq - self.free.shape[1] - self.basis.shape[1]

    def inside(self, spectra_k: Floats) -> Floats:
        """The first part of `split`."""
        flat_k = spectra_k.reshape(-1, self.moments.n_freq)
        inside = self.moments.whiten(flat_k) @ self.basis / self.thermal
        return inside.reshape(*spectra_k.shape[:-1], inside.shape[-1])

    def split(self, spectra_k: Floats) -> tuple[Floats, Floats]:
        """The coordinates on the basis (..., d), and the rest (..., p), or one zero if none."""
        spectra = self.moments.whiten(spectra_k) / self.thermal
        inside = spectra @ self.basis
        if not self.n_rest:
            return inside, np.zeros((*spectra.shape[:-1], 1))
        return inside, spectra - inside @ self.basis.T - (spectra @ self.free) @ self.free.T

    def holding(self, spectra_k: Floats) -> Frame:
        """The same, with as many more columns of the basis as it takes to hold these (n, p)."""
        if not self.n_rest:
            return self
        span, rng = np.hstack([self.free, self.basis]), np.random.default_rng(0)
        left = self.moments.whiten(spectra_k) / self.thermal
        allowed = np.maximum(_NEGLIGIBLE_NOISE, _NEGLIGIBLE_SHARE * np.sqrt(np.vecdot(left, left)))
        left -= left @ span @ span.T
        while span.shape[1] < len(span) and np.any(np.vecdot(left, left) > allowed**2):
            # Random blends find the leading directions at a fraction of the cost of an SVD.
            blends = left.T @ rng.standard_normal((len(left), _DIRECTIONS_A_STEP))
            vectors, sizes, _ = np.linalg.svd(blends, full_matrices=False)
            new = vectors[:, sizes > max(_NEGLIGIBLE_NOISE / 10, 1e-8 * sizes[0])]
            new = orthonormal_span(new - span @ (span.T @ new))[:, : len(span) - span.shape[1]]
            span = np.hstack([span, new])
            left -= left @ new @ new.T
        return replace(self, basis=span[:, self.free.shape[1] :])


@dataclass(frozen=True, eq=False)
class Background:
    """The mean spectrum less the signal, as a mixture of Gaussians.

    Attributes
    ----------
    prior
        The foreground's covariances on the frame's basis, in groups of one rank.
    floors
        The variance of the noise in the frame's units: a number, or one for each component.
    noise_dof
        The degrees of freedom with which the overall level of the covariance is known.
    gains, scale_errors
        Equally likely gains on the signal (g, p), and the rms of a normal error in each one's
        scale. The last gain is the one on the systematics.
    """

    frame: Frame
    prior: Sequence[Covariances]
    floors: float | Floats
    noise_dof: float
    gains: Floats
    scale_errors: tuple[float, ...] = (0.0,)

    def holding(self, spectra_k: Floats) -> Background:
        """The same model, in a frame whose basis holds these spectra too."""
        frame = self.frame.holding(spectra_k)
        added = frame.basis.shape[1] - self.frame.basis.shape[1]
        if not added:
            return self
        widths = ((0, 0), (0, added))
        prior = [
            replace(
                group,
                diagonals=np.pad(group.diagonals, widths),
                factors=np.pad(group.factors, (*widths, (0, 0))),
                means=None if group.means is None else np.pad(group.means, widths),
            )
            for group in self.prior
        ]
        return replace(self, frame=frame, prior=prior)
