"""Complex n×n matrices as real 2n×2n ones, in which a + ib is [[a, −b], [b, a]].

Products carry over, and the adjoint becomes the transpose. It doubles the work, so it
serves only the functions that have no complex version.
"""

from collections.abc import Callable

import numpy as np

from sksym._typing import Array


def as_real(matrices: Array) -> Array:
    *leading, n_rows, n_columns = matrices.shape
    real = np.empty((*leading, 2 * n_rows, 2 * n_columns))
    real[..., ::2, ::2] = matrices.real
    real[..., ::2, 1::2] = -matrices.imag
    real[..., 1::2, ::2] = matrices.imag
    real[..., 1::2, 1::2] = matrices.real
    return real


def as_complex(real: Array) -> Array:
    """Undo `as_real`. A symmetric matrix comes out exactly Hermitian."""
    matrices = np.empty(real[..., ::2, ::2].shape, complex)
    np.add(real[..., ::2, ::2], real[..., 1::2, 1::2], out=matrices.real)
    np.subtract(real[..., 1::2, ::2], real[..., ::2, 1::2], out=matrices.imag)
    matrices *= 0.5
    return matrices


def through_real(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Apply a matrix function that is written for real matrices, to either kind."""
    if matrices.dtype.kind != "c":
        return function(matrices)
    return as_complex(function(as_real(matrices)))
