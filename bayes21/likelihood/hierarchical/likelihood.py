"""The growth curve with a hierarchical prior on the foreground monopole: the default."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayes21._types import Floats
from bayes21.cube import Cube
from bayes21.errors import Bayes21Error
from bayes21.likelihood.background import Background, Frame
from bayes21.likelihood.components import Covariances
from bayes21.likelihood.gaussian_mixture import GaussianMixture
from bayes21.likelihood.hierarchical import checks
from bayes21.likelihood.hierarchical.monopole_prior import (
    describes,
    monopole_prior,
    simulated_roots,
)
from bayes21.likelihood.hierarchical.rivals import better_rival
from bayes21.likelihood.hierarchical.smoothness import measure_fluctuations, passband_ripple
from bayes21.likelihood.ladder import Ladder
from bayes21.reduction.cleaning import mode_count
from bayes21.reduction.modes import count_modes, mean_noise
from bayes21.reduction.moments import Moments
from bayes21.systematics.term import Term
from bayes21.verdict import Caution


class Hierarchical(GaussianMixture):
    """Discovered modes, shrunk toward smooth shapes as far as the fluctuations support.

    This goes beyond Switzer & Liu (2014). The first mode's amplitude is free. The rest of the
    foreground monopole is Gaussian, with a covariance that `monopole_prior` builds from the
    fluctuations for each setting of its unknowns, and `GaussianMixture` sums over those.

    The gain on the signal is 1 or the first mode's ripple, with equal odds: a passband's ripple
    multiplies the signal, but not a beam's. The ripple comes with a normal error of scale, for its
    part too smooth to tell from the sky.

    With `free_modes`, the amplitudes of that many leading modes are free as well. The prior is
    still built from all that were discovered, and the first is always free.
    """

    name = "hierarchical"
    has_foreground_prior = True

    def __init__(
        self,
        moments: Moments,
        simulations: Cube | None = None,
        systematics: Sequence[Term] = (),
        free_modes: int | None = None,
    ) -> None:
        k = count_modes(moments)
        if k == 0:
            raise Bayes21Error(
                "The spectra are too alike to show one foreground mode, which the hierarchical "
                "likelihood needs. Observe more of the sky, or give a fixed basis."
            )
        noise, noise_dof = mean_noise(moments, k)
        thermal = float(np.sqrt(noise / moments.total_weight))
        loadings = moments.whitened_mean @ moments.eigenvectors[:, :k]
        ratios = moments.total_weight * loadings**2 / moments.eigenvalues[:k]
        # The first mode's own error is white, and its leverage cannot be avoided.
        self._floor = 1 + float(ratios[0])

        roots = [] if simulations is None else simulated_roots(simulations, moments)
        self.fluctuations = measure_fluctuations(moments, k, np.hstack(roots) if roots else None)
        basis = self.fluctuations.basis
        simulated = [basis.T @ root / thermal for root in roots]
        simulated = [root for root in simulated if describes(root, self.fluctuations)]
        self.simulations_refused = bool(roots) and not simulated
        self.prior = monopole_prior(self.fluctuations, 1 + float(ratios.max()), simulated)

        self._smooth_frame = Frame(moments, thermal, moments.eigenvectors[:, :1], basis)
        ripple = passband_ripple(moments)
        self._background = Background(
            self._smooth_frame,
            self.prior,
            self._floor,
            noise_dof,
            gains=np.stack([np.ones(moments.n_freq), ripple.gain]),
            scale_errors=(0.0, ripple.hidden_rms),
        )
        self._assemble(systematics, k if free_modes is None else free_modes, free_modes or 1)

    def with_modes(self, count: int) -> Hierarchical:
        other = copy.copy(self)
        other._assemble(self.systematics, mode_count(self.moments, count), max(count, 1))
        other.options = self.options | {"modes": count, "likelihood": self.name}
        return other

    def ladder(self) -> Ladder:
        meaning = (
            "Row k lets the first k modes have any amplitude, and still allows for the others as "
            "the default does. The first is always free, so rows 0 and 1 are the same."
        )
        return Ladder.of_modes(self.moments, self.n_modes, meaning)

    def _assemble(self, systematics: Sequence[Term], n_modes: int, n_free: int) -> None:
        self._n_free = n_free
        modes = self._background.frame.moments.eigenvectors[:, : max(n_modes, 1)]
        super().__init__(_with_free_modes(self._background, n_free), systematics, modes, n_modes)

    @property
    def dof(self) -> int:
        return self.moments.n_freq - self._n_free

    def model_cautions(self) -> Iterator[Caution]:
        yield from checks.model_cautions(self)
        # The modes that are not free are in the prior, so none remains.
        yield from (each for each in super().model_cautions() if each.code != "modes-remain")

    def residual_cautions(self, best_signal_k: Floats, tangents_k: Floats) -> Iterator[Caution]:
        yield from super().residual_cautions(best_signal_k, tangents_k)
        yield from checks.residual_cautions(self, best_signal_k, tangents_k)

    def misfit(self, signal_k: Floats, tangents_k: Floats) -> str | None:
        return (
            super().misfit(signal_k, tangents_k)
            or checks.stretched_prior(self, signal_k)
            or better_rival(self, signal_k, tangents_k)
        )

    def foreground_alone(
        self, shapes_k: Floats, design_k: Floats, offset_k: Floats
    ) -> Iterator[tuple[float, Floats, Floats]]:
        """As `gaussians`, with no optional systematic, and with `shapes_k` whitened in between.

        The foreground's likeliest component stands for them all, and is weighted to match.
        """
        product = self._product
        shares = special.softmax(self.component_log_posterior(offset_k))
        best = shares.argmax(keepdims=True)
        one = product.block(best, product.plain[None], -np.log(shares[best])).components

        def whitened(spectra_k: Floats) -> Floats:
            inside, rest = product.frame.split(spectra_k)
            return np.hstack([one.whitened(inside)[0], rest / np.sqrt(self._floor)])

        data = np.append(one.whitened_data, product.observed_rest / np.sqrt(self._floor))
        shapes = whitened(shapes_k)
        for gain in self._gains:
            rows = whitened(gain * np.vstack([design_k, offset_k]))
            rows[-1] = data - rows[-1]
            yield float(one.log_weights[0]), shapes, rows

    def may_hide_misfit(self, signal_k: Floats) -> bool:
        found = self._findings(signal_k)
        optional = (each for each in found.product.terms if each.term.is_reported)
        return any(found.probabilities(each)[0] > 0.5 for each in optional if not each.is_fixed)

    def ripples(self, signal_k: Floats) -> bool:
        """Whether the data favour a passband that puts the first mode's ripple on this signal."""
        return bool(special.logsumexp(self._log_terms(signal_k), axis=1).argmax())

    def coordinates(self, spectra_k: Floats) -> tuple[Floats, Floats]:
        """Spectra on the prior's basis in thermal units, and the whitened rest, which is noise."""
        inside, rest = self._smooth_frame.split(spectra_k)
        return inside, rest / np.sqrt(self._floor)


def _with_free_modes(background: Background, count: int) -> Background:
    """Add modes 2 to `count` to each covariance, as bright as the whole sky: a flat prior."""
    moments = background.frame.moments
    if count == 1:
        return background
    brightness = np.linalg.norm(moments.whitened_mean)
    modes_k = moments.in_kelvin(brightness * moments.eigenvectors[:, 1:count].T)
    background = background.holding(modes_k)
    columns = background.frame.inside(modes_k).T

    def widened(group: Covariances) -> Covariances:
        added = np.broadcast_to(columns, (len(group.factors), *columns.shape))
        return replace(group, factors=np.concatenate([group.factors, added], axis=2))

    return replace(background, prior=[widened(group) for group in background.prior])
