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

# A singular value below this share of the greatest has lost four digits in a plain SVD.
_GRADED = 1e-4


def eigh(a: Array) -> tuple[Array, Array]:
    """Return eigenvalues, in no set order, and eigenvectors."""
    kernel = stack_kernel("tridiagonal.eigh", a)
    if not kernel:
        return sorted_eigh(a)

    n = a.shape[-1]
    values = np.empty(a.shape[:-1])
    vectors = np.empty(a.shape)
    kernel(as_rows(a), n, values.reshape(-1, n), as_rows(vectors))

    failed = ~is_finite(values, 1)
    if failed.any():
        values[failed], vectors[failed] = sorted_eigh(a[failed])
    return values, vectors


def sorted_eigh(a: Array) -> tuple[Array, Array]:
    """Return ascending eigenvalues, and eigenvectors."""
    if found := _by_rowwise_kernel(a, with_vectors=True):
        return found
    values, vectors = nan_on_failure(np.linalg.eigh, a)
    return values, transposed(vectors)


def eigenvalues(a: Array) -> Array:
    """Return ascending eigenvalues."""
    if found := _by_rowwise_kernel(a, with_vectors=False):
        return found[0]
    return nan_on_failure(np.linalg.eigvalsh, a)


def _by_rowwise_kernel(a: Array, with_vectors: bool) -> tuple[Array, Array] | None:
    """Return the values and any vectors, or None unless the kernel finds them all."""
    kernel = stack_kernel("rowwise.eigh", a)
    if not kernel:
        return None

    n = a.shape[-1]
    values = np.zeros(a.shape[:-1])
    vectors = np.empty(a.shape if with_vectors else (0, n, n), a.dtype)
    kernel(as_rows(a), n, values.reshape(-1, n), as_rows(vectors))
    if np.isnan(values.sum()):
        return None
    return values, vectors


def singular_pairs(stack: Array) -> tuple[Array, Array]:
    """Return singular values, and left vectors as rows.

    Small values keep their relative accuracy, even if rows differ widely in scale.
    """
    left, values, _ = svd(stack)
    vectors = transposed(left)

    graded = values[:, -1] <= _GRADED * values[:, 0]
    for row in np.flatnonzero(graded):
        values[row], vectors[row] = _by_jacobi(stack[row])
    return values, vectors


def _by_jacobi(matrix: Array) -> tuple[Array, Array]:
    """Do `singular_pairs` for one matrix, by Drmač and Veselić's Jacobi method."""
    size = power_of_two(max_norm(matrix))

    # The right vectors of the transpose are the left vectors that are wanted.
    scaled_values, _, right, scaling, _, failure = lapack.dgejsv(
        matrix.T / size,
        joba=2,  # pivot both rows and columns
        jobu=3,  # no left vectors
        jobv=0,  # all the right vectors
        jobr=0,  # flush no small value to zero
        jobt=0,  # never transpose
        jobp=0,  # perturb no subnormal entry
    )
    if failure:
        return np.full(len(scaled_values), np.nan), right.T
    return scaled_values * (size * scaling[0] / scaling[1]), right.T
