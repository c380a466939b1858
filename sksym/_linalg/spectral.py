"""Hermitian eigenproblems. Vectors are rows."""

import numpy as np
from scipy.linalg import lapack

from sksym._linalg.basic import (
    is_finite,
    max_norm,
    nan_on_failure,
    power_of_two,
    svd,
    transposed,
)
from sksym._linalg.compiled import as_rows, stack_kernel
from sksym._typing import Array

_GRADED = 1e-4  # a singular value so far below the greatest has lost four digits


def eigh(a: Array) -> tuple[Array, Array]:
    """Return eigenvalues, in no set order, and eigenvectors."""
    if kernel := stack_kernel("tridiagonal.eigh", a):
        values, vectors, n = np.empty(a.shape[:-1]), np.empty(a.shape), a.shape[-1]
        kernel(as_rows(a), n, values.reshape(-1, n), as_rows(vectors))
        if (lost := ~is_finite(values, 1)).any():
            values[lost], vectors[lost] = sorted_eigh(a[lost])
        return values, vectors
    return sorted_eigh(a)


def sorted_eigh(a: Array) -> tuple[Array, Array]:
    """Return ascending eigenvalues, and eigenvectors."""
    if found := _by_rows(a, with_vectors=True):
        return found
    values, vectors = nan_on_failure(np.linalg.eigh, a)
    return values, transposed(vectors)


def eigenvalues(a: Array) -> Array:
    """Return ascending eigenvalues."""
    found = _by_rows(a, with_vectors=False)
    return found[0] if found else nan_on_failure(np.linalg.eigvalsh, a)


def _by_rows(a: Array, with_vectors: bool) -> tuple[Array, Array] | None:
    """Return the values and any vectors, if a kernel finds them all."""
    if not (kernel := stack_kernel("rowwise.eigh", a)):
        return None
    values, n = np.zeros(a.shape[:-1]), a.shape[-1]
    vectors = np.empty(a.shape if with_vectors else (0, n, n), a.dtype)
    kernel(as_rows(a), n, values.reshape(-1, n), as_rows(vectors))
    return None if np.isnan(values.sum()) else (values, vectors)


def singular_pairs(stack: Array) -> tuple[Array, Array]:
    """Return singular values, and left vectors as rows.

    Small values keep their relative accuracy, even if rows differ widely in scale.
    """
    left, values, _ = svd(stack)
    vectors = transposed(left)
    for row in np.flatnonzero(values[:, -1] <= _GRADED * values[:, 0]):
        # Drmač and Veselić's Jacobi method, fully pivoted, flushing no value to zero.
        size = power_of_two(max_norm(stack[row]))
        found, _, right, scaling, _, info = lapack.dgejsv(
            stack[row].T / size, joba=2, jobu=3, jobv=0, jobr=0, jobt=0, jobp=0
        )
        values[row] = np.nan if info else found * (size * scaling[0] / scaling[1])
        vectors[row] = right.T
    return values, vectors
