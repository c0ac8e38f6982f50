"""What every likelihood offers to the sampler, the diagnostics and the figures."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes21._types import Floats
from bayes21.details import Detail
from bayes21.errors import Bayes21Error
from bayes21.likelihood import cautions, consistency
from bayes21.likelihood.features import strongest_feature
from bayes21.likelihood.ladder import Ladder
from bayes21.likelihood.mixture import StudentMixture
from bayes21.likelihood.wrong_family import shape_cautions
from bayes21.reduction.modes import EigenSpectrum, mean_noise
from bayes21.reduction.moments import Moments
from bayes21.systematics.term import Term
from bayes21.verdict import Caution

# Below this share of its rms, what is left of a template is rounding error.
_SWALLOWED = 1e-7
# A template's amplitude is as good as free, if its peak may be this large.
_ANY_PEAK_K = 100.0


class Guess(NamedTuple):
    """Roughly what a signal may be: `signal_k` plus normal multiples of the rows of `spread_k`."""

    signal_k: Floats
    spread_k: Floats = np.zeros(0)

    @classmethod
    def any_multiple(cls, template_k: Floats) -> Guess:
        peak_k = np.abs(template_k).max() or 1.0
        return cls(np.zeros_like(template_k), _ANY_PEAK_K / peak_k * template_k[None])


class Likelihood(ABC):
    """The log likelihood of a signal spectrum, with the foregrounds integrated out.

    Spectra are in K on `freq_mhz`, along their last axis: shape (p,), or (..., p) for many at
    once. Instances pickle, and never change once built.

    Attributes
    ----------
    moments
        The reduced cube. A single spectrum has moments with no eigenvalues.
    nuisance
        Orthonormal whitened directions, shape (p, m): the modes and guards, or the fixed basis.
    n_modes, n_guards
        How many discovered modes and guards the foreground model holds.
    options
        The keywords from which `prepare` built it.
    systematics
        The terms besides the signal that it integrates out.
    gives_evidence
        Whether its integral over a signal's prior is a Bayes factor.
    discovers_modes
        Whether the foreground model is made of modes of the spectra's scatter.
    is_fixed_basis
        Whether `nuisance` is a basis that the user chose.
    has_foreground_prior
        Whether its errors allow for foregrounds that were not measured, besides the noise.
    """

    name: ClassVar[str]
    gives_evidence: bool = True
    discovers_modes: ClassVar[bool] = True
    is_fixed_basis: ClassVar[bool] = False
    has_foreground_prior: ClassVar[bool] = False
    systematics: tuple[Term, ...] = ()

    def __init__(
        self, moments: Moments, nuisance: Floats, *, n_modes: int = 0, n_guards: int = 0
    ) -> None:
        self.moments = moments
        self.nuisance = nuisance
        self.n_modes = n_modes
        self.n_guards = n_guards
        self.options: dict[str, Any] = {}

    @abstractmethod
    def __call__(self, signal_k: ArrayLike) -> Floats:
        """ln L of each spectrum, up to a constant that no signal changes."""

    @abstractmethod
    def whiten(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        """The linear map under which the likelihood is nearly a unit Gaussian.

        It maps the last axis, of p channels, to one that may be longer, and spans `dof`
        dimensions. See `whitened_residual`.
        """

    def whitened_residual(self, signal_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        """The data less each signal, under the map `whiten`.

        Close to the signal `near_k` (none, by default), ln L(s) ≈ const − |residual|²/2, and the
        residual of s + δ is that of s less `whiten(δ, near_k)`.
        """
        return self.whiten(self.mean_k - self._spectra(signal_k), near_k)

    @abstractmethod
    def amplitude(self, template_k: Floats) -> StudentMixture:
        """The posterior of a template's amplitude under a flat prior, in closed form."""

    @abstractmethod
    def error_k(self, signal_k: Floats) -> Floats:
        """The noise of each channel of `cleaned(mean_k - signal_k, signal_k)`, for error bars."""

    @property
    def freq_mhz(self) -> Floats:
        return self.moments.freq_mhz

    @property
    def mean_k(self) -> Floats:
        return self.moments.mean_k

    @property
    def dof(self) -> int:
        """The dimensions of the mean spectrum that are left to constrain a signal."""
        return self.moments.n_freq - self.nuisance.shape[1]

    @property
    def sky_modes(self) -> Floats:
        """The orthonormal whitened shapes that clean each spectrum, for the checks on the sky."""
        return (
            self.nuisance if self.is_fixed_basis else self.moments.eigenvectors[:, : self.n_modes]
        )

    @property
    def noise_from_residuals(self) -> bool:
        """Whether the noise level is unknown but for the mean spectrum's own residuals."""
        return False

    @property
    def fingerprint(self) -> str:
        """Equal for two likelihoods only if they share one cleaning, so that evidences compare."""
        digest = hashlib.sha256(f"{self.name} {self.n_modes} {self.n_guards}".encode())
        # Single precision hides rounding that depends on the number of BLAS threads.
        for array in (self.freq_mhz, self.mean_k, self.error_k(np.zeros_like(self.mean_k))):
            digest.update(array.astype(np.float32).tobytes())
        digest.update((self.nuisance**2).sum(axis=1).round(4).tobytes())
        return digest.hexdigest()[:16]

    def for_sampler(self, signals_k: Floats, *, only_ranks: bool = False) -> Floats:
        """ln L of a batch (m, p), which may be off by 0.001 where that saves time.

        If it `only_ranks` a coarse scan of the prior, it may also leave out fine effects.
        """
        return self(signals_k)

    def gaussians(self, design_k: Floats, offset_k: Floats) -> Iterator[tuple[float, Floats]]:
        """The terms of a likelihood that is a mixture, each taken as Gaussian. Most have none.

        For signals offset + amplitudes @ design, each is a log weight, and its whitening of the
        design's rows and then of data − offset. The sampler finds a mixture's peaks from them.
        """
        return iter(())

    def for_parameters(self, count: int) -> Likelihood:
        """The form to sample when the signal has `count` free parameters. Most have one form."""
        return self

    def with_modes(self, count: int) -> Likelihood:
        """The row of a sweep: the same data, with this many modes or basis terms left free."""
        raise Bayes21Error(f"The {self.name} likelihood has no modes to sweep over.")

    def ladder(self) -> Ladder:
        """The counts that `with_modes` takes, and what they mean."""
        meaning = (
            "Row k removes k modes outright. Its smooth terms stand in for modes too faint to "
            "discover, and can fall short of them."
        )
        return Ladder.of_modes(self.moments, self.n_modes, meaning)

    def focused(self, guesses: Sequence[Guess]) -> Likelihood:
        """The same likelihood, at its quickest and most precise for signals like these.

        Only one that samples a sum, as over systematics, has anything to gain.
        """
        return self

    def sampling_error(self, signal_k: Floats) -> float:
        """Roughly the error of ln L at this signal, if it is a sum that is only sampled."""
        return 0.0

    def focused_near(self, signal_k: Floats, tangents_k: Floats) -> Likelihood:
        """`focused` on a fitted signal, with `tangents_k` as in `cautions`."""
        return self.focused([Guess(signal_k, tangents_k)])

    def cautions(self, best_signal_k: Floats, tangents_k: Floats) -> list[Caution]:
        """Every warning about a result, judged once its best-fitting signal is taken out.

        `tangents_k` (q, p) holds dT/dθ times the prior's standard deviation, for each parameter.
        A subclass usually overrides `model_cautions` or `residual_cautions`, and not this.
        """
        found = [*cautions.about_the_samples(self.moments), *self.model_cautions()]
        if not cautions.leaves_only_rounding(self, best_signal_k):
            found += self.residual_cautions(best_signal_k, tangents_k)
        return [*found, *cautions.about_signal_loss(self, best_signal_k, tangents_k)]

    def model_cautions(self) -> Iterator[Caution]:
        """Warnings about the foreground model, whatever the signal."""
        if self.discovers_modes:
            yield from cautions.about_the_modes(self)

    def residual_cautions(self, best_signal_k: Floats, tangents_k: Floats) -> Iterator[Caution]:
        """Warnings from tests of what the best signal leaves. The least is `misfit`."""
        yield from shape_cautions(self, best_signal_k, tangents_k)

    def may_hide_misfit(self, signal_k: Floats) -> bool:
        """Whether this signal needs some optional part of the model, which may only be mending
        its shape. Other families are then tried, though the residuals look like noise."""
        return False

    def misfit(self, signal_k: Floats, tangents_k: Floats) -> str | None:
        """What this signal leaves that the model cannot explain, as a clause. None if it fits."""
        if feature := strongest_feature(self, signal_k, tangents_k):
            return (
                f"something like a {feature.kind} of {1e3 * feature.height_k:+.3g} mK remains at "
                f"{feature.freq_mhz:.4g} MHz, {feature.sigmas:.1f} times its error"
            )
        if excess := consistency.excess_variance(self, signal_k, tangents_k):
            return f"the residuals have {excess:.3g} times the variance that noise explains"
        return None

    def details(self, signal_k: Floats) -> tuple[Detail, ...]:
        """What this model learnt of the foregrounds and the instrument, given the best signal."""
        return self.moments.details

    def of(self, signal: Callable[[Floats, Floats], ArrayLike]) -> Callable[[ArrayLike], Floats]:
        """ln L as a function of parameters, for a script of your own: `signal(freq_mhz, theta)`.

        `theta` is passed on as it comes, so the result is vectorised if `signal` is.
        """
        return _OfParameters(self, signal)

    def cleaned(self, spectra_k: ArrayLike, near_k: Floats | None = None) -> Floats:
        """Spectra in K with the foreground taken out, as the fit near the signal `near_k` does."""
        whitened = self.moments.whiten(self._spectra(spectra_k))
        return self._outside_nuisance(whitened) * self.moments.channel_scale_k

    def cleaned_residual(self, signal_k: Floats) -> Floats:
        """What is left of the data, in K, without the foreground and this signal."""
        return self.cleaned(self.mean_k - signal_k, signal_k)

    def remaining_fraction(self, signal_k: Floats) -> float:
        """The share of a signal's noise-weighted rms that survives the cleaning; 1 for none."""
        scale = self.moments.channel_scale_k
        whole = np.linalg.norm(self.moments.whiten(signal_k))
        return (
            float(np.linalg.norm(self.cleaned(signal_k, signal_k) / scale) / whole)
            if whole
            else 1.0
        )

    def orthogonal_fraction(self, signal_k: Floats) -> float:
        """As `remaining_fraction`, were the `nuisance` directions simply projected out."""
        signal = self.moments.whiten(signal_k)
        whole = np.linalg.norm(signal)
        return float(np.linalg.norm(self._outside_nuisance(signal)) / whole) if whole else 1.0

    def is_a_mode(self, signal_k: Floats) -> bool:
        """Whether the bright modes hold this shape, but for what their own noise would miss."""
        if not self.n_modes:
            return False
        moments, spectrum = self.moments, EigenSpectrum.of(self.moments)
        k = min(self.n_modes, spectrum.count_certain())
        signal = moments.whiten(signal_k)
        along = signal @ moments.eigenvectors[:, :k]
        outside = signal - moments.eigenvectors[:, :k] @ along
        noise = (moments.n_freq - k) * mean_noise(moments, spectrum.count())[0]
        return bool(outside @ outside < 3 * noise * np.sum(along**2 / moments.eigenvalues[:k]))

    def chi2(self, signal_k: Floats) -> float:
        """The squared whitened residual of one signal: about `dof` when the model holds."""
        return float(np.sum(self.whitened_residual(signal_k, signal_k) ** 2))

    def require_visible(self, template_k: Floats) -> None:
        """Refuse a template of which the cleaning leaves only rounding error."""
        if not np.any(template_k):
            raise Bayes21Error("The template is zero in every usable channel of the band.")
        shares = self.orthogonal_fraction, self.remaining_fraction
        if all(share(template_k) < _SWALLOWED for share in shares):
            raise Bayes21Error(
                "The foreground model swallows the template whole, so its amplitude cannot be "
                "measured. Remove fewer modes or basis terms, bin channels that share their "
                "noise, or use a template with a spectral feature inside the band."
            )

    def _spectra(self, spectra_k: ArrayLike) -> Floats:
        spectra = np.asarray(spectra_k, dtype=float)
        if spectra.shape[-1:] != self.mean_k.shape:
            raise Bayes21Error(
                f"A signal of shape {spectra.shape} does not end in the likelihood's "
                f"{self.mean_k.size} channels. Evaluate it on likelihood.freq_mhz."
            )
        return spectra

    def _outside_nuisance(self, whitened: Floats) -> Floats:
        return whitened - (whitened @ self.nuisance) @ self.nuisance.T


class _OfParameters:
    """A class, not a closure, so that a pool of workers can pickle it."""

    def __init__(
        self, likelihood: Likelihood, signal: Callable[[Floats, Floats], ArrayLike]
    ) -> None:
        self._likelihood, self._signal = likelihood, signal

    def __call__(self, theta: ArrayLike) -> Floats:
        parameters = np.asarray(theta, dtype=float)
        likelihood = self._likelihood.for_parameters(parameters.shape[-1] if parameters.ndim else 1)
        return likelihood(self._signal(likelihood.freq_mhz, parameters))
