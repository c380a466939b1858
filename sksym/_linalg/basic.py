"""Elementary operations on stacks of matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksym._kernels.series import TINY as TINY
from sksym._linalg.compiled import map_matrices, stack_kernel
from sksym._typing import Array

EPSILON = float(np.finfo(np.float64).eps)
"""Added to a size that may be zero, so that it can be divided by."""
# Added to x in x / tan x and its like, which then take their limit, even in float32.
NEGLIGIBLE_ANGLE = 1e-20
# Up to these many columns, BLAS takes longer to start on a transposed factor than a
# copy does, and its general product beats its symmetric one.
_LARGEST_COPIED, _LARGEST_PLAIN = 32, 16
# NumPy's complex a aᴴ ignores the symmetry. Above this, real products halve the work.
_LARGEST_COMPLEX = 80
# Where n is a multiple of this, the entries of a column compete for a few sets of the
# cache. Some more rows and columns then halve the time of a Cholesky factorization.
_ALIASED, _PADDING = 64, 4


def transposed(a: Array) -> Array:
    return a.swapaxes(-1, -2)


def adjoint(a: Array) -> Array:
    """Return the conjugate transposes. Of real matrices that is a view."""
    return a.conj().swapaxes(-1, -2)


def symmetric_part(a: Array) -> Array:
    """Return (a + aᴴ) / 2, which for complex matrices is the Hermitian part."""
    half = 0.5 * a
    return half + adjoint(half)


def skew_part(a: Array) -> Array:
    return 0.5 * (a - transposed(a))


def frobenius(a: Array, b: Array) -> Array:
    """Return the Frobenius inner products."""
    return np.einsum("...ij,...ij->...", a, b)


def diagonal(a: Array) -> Array:
    """Return a view of the diagonals, which can be written to."""
    return np.einsum("...ii->...i", a)


def max_norm(a: Array) -> Array:
    """Return the largest magnitude in each matrix."""
    return np.abs(a).max(axis=(-2, -1), initial=0.0)


def is_finite(a: Array, axes: int = 2) -> Array:
    """Return whether the last ``axes`` axes hold only finite numbers."""
    finite = np.isfinite(a)
    if np.count_nonzero(finite) == a.size:  # far quicker than along short axes
        return np.ones(a.shape[: a.ndim - axes], bool)
    return np.asarray(finite.all(axis=tuple(range(a.ndim - axes, a.ndim))))


def broadcast_like(values: Array, like: Array) -> Array:
    """Shape one value for each leading index so that it broadcasts with ``like``."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def power_of_two(size: Array) -> Array:
    """Round up to a power of two, by which scaling is exact. Zero gives one."""
    return np.ldexp(1.0, np.minimum(np.frexp(size)[1], 1023))


def product(a: Array, b: Array) -> Array:
    """Return a b. Callers' stacks broadcast."""
    if b.ndim == 2:  # one long product
        return (a.reshape(-1, a.shape[-1]) @ b).reshape(*a.shape[:-1], b.shape[-1])
    if b.shape[-1] <= _LARGEST_COPIED and b.strides[-1] != b.itemsize:
        b = np.ascontiguousarray(b)
    return a @ b


def gram(a: Array) -> Array:
    """Return a aᴴ. NumPy's routine for that is quicker only for larger matrices."""
    if a.dtype == complex and a.shape[-1] > _LARGEST_COMPLEX:
        result = np.empty((*a.shape[:-1], a.shape[-2]), complex)
        parts = np.ascontiguousarray(a).view(float)
        mixed = a.imag.copy() @ transposed(a.real.copy())
        result.real, result.imag = gram(parts), mixed - transposed(mixed)
        return result
    return (np.matmul if a.shape[-1] > _LARGEST_PLAIN else product)(a, adjoint(a))


def congruence(g: Array, a: Array) -> Array:
    """Return g a gᴴ."""
    return product(g @ a, adjoint(g))


def compose(vectors: Array, values: Array) -> Array:
    """Return Σ λ v vᴴ, for ``vectors`` that hold each v as a row."""
    return (transposed(vectors) * values[..., None, :]) @ vectors.conj()


def nan_on_failure(function: Callable[[Array], Any], a: Array) -> Any:
    """Call one of NumPy's factorizations, with NaN for the matrices it rejects."""
    if np.count_nonzero(np.isfinite(a)) == a.size:
        try:
            return function(a)
        except np.linalg.LinAlgError:
            pass
    stack = a.reshape(-1, *a.shape[-2:])
    good = is_finite(stack)
    unit = np.eye(*a.shape[-2:])
    try:
        result = function(np.where(good[:, None, None], stack, unit))
    except np.linalg.LinAlgError:
        for row in np.flatnonzero(good):
            try:
                function(stack[row])
            except np.linalg.LinAlgError:
                good[row] = False
        result = function(np.where(good[:, None, None], stack, unit))

    def restore(part: Array) -> Array:
        part[~good] = np.nan
        return part.reshape(a.shape[:-2] + part.shape[1:])

    return tuple(map(restore, result)) if isinstance(result, tuple) else restore(result)


def inverse(a: Array) -> Array:
    """Invert, with rows scaled first so that their units do not steer the pivots."""
    if kernel := stack_kernel("logarithm.inverse", a):
        return map_matrices(kernel, a)
    scales = power_of_two(np.abs(a).max(axis=-1, keepdims=True))
    return nan_on_failure(np.linalg.inv, a / scales) / transposed(scales)


def cholesky(a: Array) -> Array:
    if kernel := stack_kernel("definite.cholesky", a):
        return map_matrices(kernel, a)
    return nan_on_failure(lapack_cholesky, a)


def lapack_cholesky(a: Array) -> Array:
    """Return the lower factors, or raise `LinAlgError` if any does not exist."""
    n = a.shape[-1]
    if n <= _ALIASED or n % _ALIASED:
        return np.linalg.cholesky(a)
    padded = np.zeros((*a.shape[:-2], n + _PADDING, n + _PADDING), a.dtype)
    diagonal(padded)[...], padded[..., :n, :n] = 1, a
    return np.linalg.cholesky(padded)[..., :n, :n]


def svd(a: Array) -> tuple[Array, Array, Array]:
    return nan_on_failure(lambda stack: np.linalg.svd(stack, full_matrices=False), a)


def polar_factor(a: Array) -> Array:
    """Return the nearest orthogonal or unitary matrices."""
    left, _, right = svd(a)
    return left @ right
