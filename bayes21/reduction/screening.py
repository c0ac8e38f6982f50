"""Channels and spectra that are unflagged but unusable: constant, mostly missing, or copies.

Each rule looks at one spectrum at a time, so a cube gives the same answer in blocks as it does
whole. The channels are chosen once, from the sample.
"""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import NDArray

from bayes21._types import Flags, Floats, Indices
from bayes21.errors import Bayes21Error

Fingerprints = NDArray[np.uint64]

# A spectrum with less of the band cannot tell its own modes apart.
_LEAST_BAND_SHARE = 1 / 3
# A channel needs half of the spectra, or this many, to measure its part in each mode.
_ENOUGH_SPECTRA = 30
# Even coarsely rounded spectra do not agree by chance in this many sums over channels.
_FINGERPRINT_SUMS = 16
# Odd factors of no pattern, one for each sum. Any such would do.
_MIXERS = np.frombuffer(hashlib.shake_128().digest(8 * _FINGERPRINT_SUMS), np.uint64) | np.uint64(1)


def fingerprints(values: Floats) -> Fingerprints:
    """A 64-bit hash of each spectrum, which has zeros at its flags.

    Integer sums are exact, so unlike sums of floats they do not depend on a spectrum's place.
    """
    bits = values.view(np.uint64)
    spare = len(bits) % _FINGERPRINT_SUMS
    sums = bits[spare:].reshape(-1, _FINGERPRINT_SUMS, bits.shape[1]).sum(axis=0)
    sums[:spare] += bits[:spare]
    # Rounded values end in zero bits, and a product would push their others off the top.
    return np.einsum("s,si->i", _MIXERS, sums.byteswap(inplace=True))


def copies_among(prints: Fingerprints, has_data: Flags) -> Indices:
    """Spectra that repeat an earlier one, as in an upsampled map or a file that was given twice."""
    candidates = np.flatnonzero(has_data)
    if np.all(np.diff(np.sort(prints[candidates]))):
        return candidates[:0]
    firsts = np.unique(prints[candidates], return_index=True)[1]
    # Spectra that are all the same are a noiseless sky without contrast, which the verdict names.
    return np.delete(candidates, firsts) if firsts.size > 1 else candidates[:0]


def copies_in(values: Floats, usable: Flags) -> Indices:
    """The same, among the usable spectra of an array."""
    live = usable.any(axis=1)
    prints = fingerprints(np.where(usable, values, 0.0))
    return copies_among(prints, usable_spectra(values[live], usable[live]))


def usable_spectra(values: Floats, usable: Flags) -> Flags:
    """Those with enough of the chosen channels, which are not all one fill value."""
    return _has_enough_band(usable) & ~_is_constant(values, usable)


def is_intact(values: Floats, sums: Floats) -> bool:
    """A quick proof that no sample is missing and no spectrum constant, given a sum over each."""
    # A sum is finite only if every sample is, and a constant spectrum ends as it begins.
    return bool(np.all(np.isfinite(sums) & (values[0] != values[-1])))


def usable_lines(values: Floats, usable: Flags) -> tuple[Indices, Indices]:
    """The channels and the spectra of a sample that can be used."""
    rows, columns = (np.asarray(usable.any(axis=axis)) for axis in (1, 0))
    if (varying := rows & ~_is_constant(values.T, usable.T)).any():
        rows = varying
    if (varying := columns & ~_is_constant(values, usable & rows[:, None])).any():
        columns = varying
    while not usable.all():
        sparse = (usable & columns).sum(axis=1) < min(columns.sum() / 2, _ENOUGH_SPECTRA)
        before = rows.sum(), columns.sum()
        if (rows & ~sparse).any():
            rows &= ~sparse
        columns &= _has_enough_band(usable[rows])
        if not columns.any():
            raise Bayes21Error(
                "No spectrum has a third of the band unflagged, so there is nothing to fit. "
                "Check the flags, or cut the band to the part that has data."
            )
        if before == (rows.sum(), columns.sum()):
            break
    return np.flatnonzero(rows), np.flatnonzero(columns)


def left_out_in_words(channels: int, spectra: int, copies: int) -> tuple[str, ...]:
    kinds = "of the channels", "of the spectra", "exact copies of other spectra"
    counts = channels, spectra, copies
    return tuple(f"{count} {kind}" for count, kind in zip(counts, kinds, strict=True) if count)


def _has_enough_band(usable: Flags) -> Flags:
    return usable.sum(axis=0, dtype=np.int32) >= _LEAST_BAND_SHARE * len(usable)


def _is_constant(values: Floats, usable: Flags) -> Flags:
    """Columns of several samples that are all the same: a fill value, since noise never is."""
    # Two rows that differ settle nearly every column at once.
    middle = len(values) // 2
    constant = ~(usable[0] & usable[middle] & (values[0] != values[middle]))
    values, usable = values[:, constant], usable[:, constant]
    highest = np.where(usable, values, -np.inf).max(axis=0)
    lowest = np.where(usable, values, np.inf).min(axis=0)
    constant[constant] = (highest == lowest) & (usable.sum(axis=0) > 2)
    return constant
