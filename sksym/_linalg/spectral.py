"""Hermitian eigenproblems. Vectors are rows, and values are in no set order."""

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
    """Return eigenvalues and eigenvectors."""
    if kernel := stack_kernel("tridiagonal.eigh", a):
        values, vectors, n = np.empty(a.shape[:-1]), np.empty(a.shape), a.shape[-1]
        kernel(as_rows(a), n, values.reshape(-1, n), as_rows(vectors))
        if (lost := ~is_finite(values, 1)).any():
            values[lost], vectors[lost] = sorted_eigh(a[lost])
        return values, vectors
    return sorted_eigh(a)


def sorted_eigh(a: Array) -> tuple[Array, Array]:
    """Return ascending eigenvalues, and eigenvectors."""
    vectors = np.empty(a.shape, a.dtype)
    if (values := _by_rows(a, as_rows(vectors))) is not None:
        return values, vectors
    values, vectors = nan_on_failure(np.linalg.eigh, a)
    return values, transposed(vectors)


def eigenvalues(a: Array) -> Array:
    """Return ascending eigenvalues."""
    values = _by_rows(a, np.empty((0, 0)))
    return nan_on_failure(np.linalg.eigvalsh, a) if values is None else values


def _by_rows(a: Array, vectors: Array) -> Array | None:
    """Fill any ``vectors`` and return the values, if a kernel finds them all."""
    if not (kernel := stack_kernel("rowwise.eigh", a)):
        return None
    values, n = np.zeros(a.shape[:-1]), a.shape[-1]
    kernel(as_rows(a), n, values.reshape(-1, n), vectors)
    return None if np.isnan(values.sum()) else values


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
