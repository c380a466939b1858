"""Symmetric eigenproblems. Vectors are rows, and values are in no set order."""

import numpy as np
from scipy.linalg import lapack

from sksym._kernels.series import LEAST_RATIO
from sksym._linalg.basic import (
    as_rows,
    find_kernel,
    gram,
    guarded,
    peak,
    power_of_two,
    svd,
    transposed,
)
from sksym._typing import Array


def eigh(a: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors."""
    if kernel := find_kernel("tridiagonal.eigh", a, 2e-6, 100, fewest=2):
        rows, n = as_rows(a), a.shape[-1]
        values, vectors = np.empty((len(rows), n)), np.empty(rows.shape)
        kernel(rows, n, values, vectors)
        return values.reshape(a.shape[:-1]), vectors.reshape(a.shape)
    values, vectors = guarded(np.linalg.eigh, a)
    return values, transposed(vectors)


def gram_eigh(b: Array) -> tuple[Array, Array]:
    """Return the square roots of the eigenvalues of b bᵀ, and its eigenvectors.

    Small values keep their relative accuracy, even if rows differ widely in scale.
    """
    n = b.shape[-1]
    stack = b.reshape(-1, n, n)
    values, vectors = eigh(gram(stack))
    values = np.sqrt(values)
    doubtful = ~(values.min(axis=1) > LEAST_RATIO**0.5 * values.max(axis=1) + 1e-140)
    if doubtful.any():
        values[doubtful], vectors[doubtful] = singular_pairs(stack[doubtful])
    return values.reshape(b.shape[:-1]), vectors.reshape(b.shape)


def singular_pairs(stack: Array) -> tuple[Array, Array]:
    """Return what `gram_eigh` does, by the slow route that is always accurate."""
    left, values, _ = svd(stack)
    vectors = transposed(left)
    for row in np.flatnonzero(values[:, -1] <= 1e-4 * values[:, 0]):
        # One-sided Jacobi, with full pivoting and no value flushed to zero.
        size = power_of_two(peak(stack[row]))
        found, _, right, scaling, _, info = lapack.dgejsv(
            stack[row].T / size, joba=2, jobu=3, jobv=0, jobr=0, jobt=0, jobp=0
        )
        values[row] = np.nan if info else found * (size * scaling[0] / scaling[1])
        vectors[row] = right.T
    return values, vectors
