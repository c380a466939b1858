"""Random matrices whose eigenvalues or singular values are given."""

import numpy as np

from sksym._linalg.basic import adjoint


def normal(rng, numbers, *shape):
    """Standard normal entries. ``numbers`` is float or complex."""
    real, imaginary = rng.normal(size=(2, *shape))
    return real + 1j * imaginary if numbers is complex else real


def orthonormal(rng, numbers, *shape):
    """Matrices with orthonormal columns."""
    return np.linalg.qr(normal(rng, numbers, *shape))[0]


def with_eigenvalues(rng, numbers, values):
    """An exactly symmetric or Hermitian matrix for each row of ``values``."""
    values = np.asarray(values)
    vectors = orthonormal(rng, numbers, *values.shape, values.shape[-1])
    matrices = (vectors * values[..., None, :]) @ adjoint(vectors)
    return (matrices + adjoint(matrices)) / 2


def with_singular_values(rng, n_rows, n_columns, values):
    """A real matrix, and its left singular vectors."""
    left = orthonormal(rng, float, n_rows, len(values))
    right = orthonormal(rng, float, n_columns, len(values))
    return left * values @ right.T, left
