"""The flat-bottomed trough that EDGES reported."""

import numpy as np
from numpy.typing import ArrayLike

from bayes21._types import Floats
from bayes21.signals.family import Parameter, rounded
from bayes21.signals.formula import (
    DEPTH,
    LEAST_EXPONENT,
    Formula,
    Ranges,
    Values,
    across,
    inner,
    widths_up_to,
)
from bayes21.signals.priors import Uniform

# Above this τ, exp − 1 errs by under 1e-13 of the depth, and is a quarter quicker than expm1.
_OPAQUE_ENOUGH = 1e-2


def flattened_gaussian(
    freq_mhz: ArrayLike, depth: ArrayLike, nu0: ArrayLike, width: ArrayLike, tau: ArrayLike
) -> Floats:
    """The trough of Bowman et al. (2018): `width` is its full width at half depth, in MHz.

    T = −depth (1 − exp(−τ e^B))/(1 − e^−τ),   B = 4 ((ν − ν₀)/width)² ln(−ln((1 + e^−τ)/2)/τ)
    """
    tau = np.asarray(tau, dtype=float)
    absorbed = -np.expm1(-tau)
    falloff = 4 * np.log(-np.log1p(-absorbed / 2) / tau) / np.asarray(width) ** 2
    # Fitting spends most of its time here, so one array is reused.
    curve = np.asarray((np.asarray(freq_mhz, dtype=float) - np.asarray(nu0)) ** 2 * falloff)
    np.exp(np.maximum(curve, LEAST_EXPONENT, out=curve), out=curve)
    curve *= -tau
    if np.all(tau > _OPAQUE_ENOUGH):
        np.subtract(np.exp(curve, out=curve), 1, out=curve)
    else:
        np.expm1(curve, out=curve)
    return np.asarray(depth) / absorbed * curve


def parameters(band_mhz: Floats) -> tuple[Parameter, ...]:
    centres = across(band_mhz)
    span = centres.high - centres.low
    widths = Uniform(rounded(min(2.0, span / 50)), rounded(max(40.0, 0.6 * span)))
    return (
        DEPTH,
        Parameter("nu0", r"$\nu_0$", "MHz", centres),
        Parameter("width", "$w$", "MHz", widths, positive=True),
        Parameter("tau", r"$\tau$", "", Uniform(0.1, 20.0), positive=True),
    )


def feature_mhz(values: Values) -> float:
    return values["nu0"]


def plane(band_mhz: Floats, values: Values) -> Ranges:
    return {"nu0": inner(band_mhz), "width": widths_up_to(0.6 * np.ptp(band_mhz))}


FAMILY = Formula(
    "flattened-gaussian",
    flattened_gaussian,
    parameters,
    typical={"depth": 0.5, "nu0": 78.0, "width": 19.0, "tau": 7.0},
    usual_band_mhz=(50.0, 100.0),
    feature_mhz=feature_mhz,
    plane=plane,
    meaning="The trough has this depth and full width, its centre at nu0, and a flatness tau.",
)
