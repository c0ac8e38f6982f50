"""Factorisations that keep a noise floor 1e8 times below the foregrounds, and keep it quickly.

That noise is lost to rounding in D @ D.T. Splitting each spectrum into its coefficients on a few
bright modes, and the faint rest, gives rows of very different size. Their Gram matrix keeps every
entry to full relative precision, at the cost of one matrix product.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from bayes21._types import Floats

# From this size on, a Gram matrix and its eigenvectors take under half the time of an SVD.
_LARGE_SIDE = 128
# The bright modes are sought in this many dimensions, by this many rounds of subspace iteration.
_SEARCHED, _ROUNDS = 32, 3
# A singular value this far above the last one searched has a vector good to 30^-7.
_CONVERGED_RATIO = 30.0
# A Gram matrix gives eigenvalues down to this share of its largest to about six digits.
_GRAM_RANGE = 1e-10
# Beyond this, what stops a Cholesky factorisation is not rounding error.
_MOST_JITTER = 1e-6
# Up to this size, calling LAPACK for each of many matrices costs more than its arithmetic.
_SMALL_SIDE = 6


def eigensystem(root: Floats, rank: int) -> tuple[Floats, Floats]:
    """Up to `rank` leading eigenvalues and eigenvectors of root @ root.T, with fixed signs."""
    rank = min(rank, *root.shape)
    found = _eigensystem_by_deflation(root, rank) if rank >= _LARGE_SIDE else None
    if found is None:
        vectors, singular_values, _ = np.linalg.svd(root, full_matrices=False)
        found = singular_values[:rank] ** 2, vectors[:, :rank]
    eigenvalues, vectors = found
    return eigenvalues, vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(rank)])


def _eigensystem_by_deflation(root: Floats, rank: int) -> tuple[Floats, Floats] | None:
    """The bright modes first, and then the rest from its Gram matrix. None if that is inexact."""
    bright_values, bright = _bright_modes(root)
    rest, count = root - bright @ (bright.T @ root), rank - bright_values.size
    tall = rest.shape[0] > rest.shape[1]
    values, vectors = np.linalg.eigh(rest.T @ rest if tall else rest @ rest.T)
    values, vectors = values[::-1][:count], np.ascontiguousarray(vectors[:, ::-1][:, :count])
    if values[-1] <= _GRAM_RANGE * values[0]:
        return None
    if tall:
        vectors = rest @ (vectors / np.sqrt(values))
    vectors -= bright @ (bright.T @ vectors)
    return np.append(bright_values, values), np.hstack([bright, vectors])


def _bright_modes(root: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of root @ root.T that stand far above all the others."""
    # Any start that is in general position serves, and a fixed one makes results repeat.
    across = np.random.default_rng(0).standard_normal((root.shape[1], _SEARCHED))
    for _ in range(_ROUNDS):
        across = np.linalg.qr(root.T @ np.linalg.qr(root @ across)[0])[0]
    vectors, lengths, _ = np.linalg.svd(root @ across, full_matrices=False)
    bright = lengths > _CONVERGED_RATIO * lengths[-1]
    return lengths[bright] ** 2, vectors[:, bright]


def less_product(values: Floats, left: Floats, right: Floats) -> Floats:
    """values − left @ right, in one pass and in place, where numpy would take three."""
    return blas.dgemm(-1.0, right.T, left.T, 1.0, values.T, overwrite_c=True).T


def rows_apart(deviations: Floats) -> Floats | None:
    """The modes that `scatter_root` gives rows of their own. None where it needs no Gram matrix."""
    if deviations.shape[1] <= 2 * len(deviations):
        return None
    eigenvalues, vectors = np.linalg.eigh(deviations @ deviations.T)
    # Whatever is above rounding error and far above the floor.
    return vectors[:, eigenvalues > max(1e-14 * eigenvalues[-1], 1e4 * eigenvalues[0])][:, ::-1]


def scatter_root(deviations: Floats, modes: Floats | None = None) -> Floats:
    """A square root of deviations @ deviations.T that has at most twice as many columns as rows.

    Any orthonormal `modes` near those of `rows_apart` serve as well.
    """
    n_freq, n_spectra = deviations.shape
    if modes is None and (modes := rows_apart(deviations)) is None:
        return deviations
    bright = modes.shape[1]
    rows = np.empty((bright + n_freq, n_spectra))
    np.matmul(modes.T, deviations, out=rows[:bright])
    np.subtract(deviations, modes @ rows[:bright], out=rows[bright:])
    factor = triangular_factor(rows @ rows.T)
    return modes @ factor[:bright] + factor[bright:]


def triangular_factor(gram: Floats) -> Floats:
    """A lower triangular L with L @ L.T = gram, for rows of any size and any rank."""
    size = np.sqrt(np.diag(gram))
    unit = gram / np.where(size > 0, size, 1.0)
    unit /= np.where(size > 0, size, 1.0)[:, None]
    jitter = 1e-14
    while True:
        # The faint rest is orthogonal to the bright modes, so the matrix is singular by design.
        np.fill_diagonal(unit, 1 + jitter)
        try:
            return size[:, None] * np.linalg.cholesky(unit)
        except np.linalg.LinAlgError:
            if jitter > _MOST_JITTER:
                raise
            jitter *= 30


def squared_pivots(matrices: Floats, ridges: Floats) -> Floats:
    """The squared diagonals (k, ..., s) of the Cholesky factors of matrices (..., k, k), with each
    column of `ridges` (k, s) added to their diagonals."""
    size = len(ridges)
    if size > _SMALL_SIDE:
        lower = np.linalg.cholesky(matrices[..., None, :, :] + ridges.T[:, None] * np.eye(size))
        return np.einsum("...ii->i...", lower) ** 2
    # As in `invert_each`, one array operation serves all the matrices.
    entries = np.moveaxis(matrices.reshape(-1, size, size), 0, -1)[:, :, None]
    entries = np.repeat(entries, ridges.shape[1], axis=2)
    pivots = np.einsum("ii...->i...", entries)
    pivots += ridges[:, :, None]
    for j in range(size - 1):
        column = entries[j + 1 :, j]
        entries[j + 1 :, j + 1 :] -= column[:, None] * (column / pivots[j])
    if not np.all(pivots > 0):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return pivots.mT.reshape(size, *matrices.shape[:-2], -1)


def invert_each(matrices: Floats) -> Floats:
    """Invert positive definite matrices (k, k, m) in place, by Gauss–Jordan elimination.

    With the many matrices along the last axis, each step is one array operation. LAPACK would be
    called once for each, which takes several times as long.
    """
    for j in range(len(matrices)):
        inverse_pivot, column = 1 / matrices[j, j], matrices[:, j].copy()
        matrices[:, j] = 0
        matrices[j, j] = 1
        row = matrices[j] * inverse_pivot
        matrices -= column[:, None] * row
        matrices[j] = row
    return matrices
