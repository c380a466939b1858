"""Complex n×n matrices as real 2n×2n ones, in which a + ib is [[a, −b], [b, a]].

Products carry over, and the adjoint becomes the transpose. So do Cholesky factors,
since the parts of each entry lie side by side.
"""

import numpy as np

from sksym._typing import Array


def as_real(matrices: Array) -> Array:
    real = np.empty((*matrices.shape[:-2], *(2 * n for n in matrices.shape[-2:])))
    real[..., ::2, ::2] = real[..., 1::2, 1::2] = matrices.real
    real[..., 1::2, ::2], real[..., ::2, 1::2] = matrices.imag, -matrices.imag
    return real


def as_complex(real: Array) -> Array:
    """Undo `as_real`. A symmetric matrix comes out exactly Hermitian."""
    half = 0.5 * real
    matrices = (half[..., ::2, ::2] + half[..., 1::2, 1::2]).astype(complex)
    matrices.imag = half[..., 1::2, ::2] - half[..., ::2, 1::2]
    return matrices


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
