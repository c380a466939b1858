"""Inverses and products of lower triangles, such as Cholesky factors.

NumPy treats them as full matrices. Recursion on halves skips the zeros, which are two
thirds of the work or more.
"""

import numpy as np

from sksym._linalg.basic import nan_on_failure, transposed
from sksym._typing import Array

# Up to this n, one inversion by NumPy is quicker than two of halves and their products.
_LARGEST_INVERTED_WHOLE = 32
# Up to this n, one full product is quicker than three smaller ones.
_LARGEST_MULTIPLIED_WHOLE = 80


def inverse(a: Array) -> Array:
    """Return a⁻¹, accurately whatever the scales of the rows."""
    n = a.shape[-1]
    if n <= _LARGEST_INVERTED_WHOLE:  # LAPACK swaps no rows of an upper triangle
        return transposed(nan_on_failure(np.linalg.inv, transposed(a)))

    half = n // 2
    top = inverse(a[..., :half, :half])
    bottom = inverse(a[..., half:, half:])

    result = np.zeros_like(a)
    result[..., :half, :half] = top
    result[..., half:, half:] = bottom
    result[..., half:, :half] = -bottom @ (a[..., half:, :half] @ top)
    return result


def product(a: Array, b: Array) -> Array:
    """Return a b, for stacks that broadcast."""
    n = a.shape[-1]
    if n <= _LARGEST_MULTIPLIED_WHOLE:
        return a @ b

    half = n // 2
    result = np.zeros(np.broadcast(a, b).shape, b.dtype)
    result[..., :half, :half] = product(a[..., :half, :half], b[..., :half, :half])
    result[..., half:, half:] = product(a[..., half:, half:], b[..., half:, half:])
    result[..., half:, :half] = a[..., half:, :] @ b[..., :half]
    return result
