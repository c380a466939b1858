"""Elementary operations on stacks of matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksym._kernels.series import TINY as TINY
from sksym._linalg.compiled import map_matrices, stack_kernel
from sksym._typing import Array

EPSILON = float(np.finfo(np.float64).eps)
# Added to x in x / tan x and its like, which then take their limit, even in float32.
NEGLIGIBLE_ANGLE = 1e-20

# Up to this many columns, a transposed factor is quicker to copy than for BLAS to read.
_MOST_COLUMNS_COPIED = 32
# Up to this many columns, BLAS's general product beats its symmetric one.
_MOST_COLUMNS_GENERAL = 16
# NumPy's complex a aᴴ ignores the symmetry. Above this, real products halve the work.
_MOST_COLUMNS_COMPLEX = 80
# Where n is a multiple of this, a column's entries compete for a few sets of the cache.
_ALIASING_PERIOD = 64
# This many more rows and columns spread them out, and halve a Cholesky factor's time.
_PADDING = 4
# The greatest power of two that a float holds.
_LARGEST_EXPONENT = 1023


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
    leading = a.ndim - axes
    if np.count_nonzero(finite) == a.size:  # far quicker than along short axes
        return np.ones(a.shape[:leading], bool)
    return np.asarray(finite.all(axis=tuple(range(leading, a.ndim))))


def broadcast_like(values: Array, like: Array) -> Array:
    """Shape one value for each leading index so that it broadcasts with ``like``."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def power_of_two(size: Array) -> Array:
    """Round up to a power of two, by which scaling is exact. Zero gives one."""
    _, exponents = np.frexp(size)
    return np.ldexp(1.0, np.minimum(exponents, _LARGEST_EXPONENT))


def product(a: Array, b: Array) -> Array:
    """Return a b, for stacks that broadcast, by the quickest call for their shapes."""
    if b.ndim == 2:  # one long product
        rows = a.reshape(-1, a.shape[-1])
        return (rows @ b).reshape(*a.shape[:-1], b.shape[-1])
    if b.shape[-1] <= _MOST_COLUMNS_COPIED and b.strides[-1] != b.itemsize:
        b = np.ascontiguousarray(b)
    return a @ b


def gram(a: Array) -> Array:
    """Return a aᴴ. NumPy's routine for that is quicker only for larger matrices."""
    n_columns = a.shape[-1]
    if n_columns <= _MOST_COLUMNS_GENERAL:
        return product(a, adjoint(a))
    if n_columns > _MOST_COLUMNS_COMPLEX and a.dtype == complex:
        return _gram_by_real_products(a)
    return a @ adjoint(a)


def _gram_by_real_products(a: Array) -> Array:
    """For a = x + iy, return a aᴴ = (x xᵀ + y yᵀ) + i (y xᵀ − x yᵀ)."""
    interleaved = np.ascontiguousarray(a).view(float)
    mixed = a.imag.copy() @ transposed(a.real.copy())

    result = np.empty((*a.shape[:-1], a.shape[-2]), complex)
    result.real = gram(interleaved)
    result.imag = mixed - transposed(mixed)
    return result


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

    # One bad matrix makes NumPy refuse the stack, so the identity takes its place.
    stack = a.reshape(-1, *a.shape[-2:])
    identity = np.eye(*a.shape[-2:])
    good = is_finite(stack)
    try:
        result = function(np.where(good[:, None, None], stack, identity))
    except np.linalg.LinAlgError:
        for row in np.flatnonzero(good):
            good[row] = _succeeds(function, stack[row])
        result = function(np.where(good[:, None, None], stack, identity))

    def mark_failures(part: Array) -> Array:
        part[~good] = np.nan
        return part.reshape(a.shape[:-2] + part.shape[1:])

    if isinstance(result, tuple):
        return tuple(mark_failures(part) for part in result)
    return mark_failures(result)


def _succeeds(function: Callable[[Array], object], matrix: Array) -> bool:
    try:
        function(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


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
    if n <= _ALIASING_PERIOD or n % _ALIASING_PERIOD:
        return np.linalg.cholesky(a)

    padded = np.zeros((*a.shape[:-2], n + _PADDING, n + _PADDING), a.dtype)
    diagonal(padded)[...] = 1
    padded[..., :n, :n] = a
    return np.linalg.cholesky(padded)[..., :n, :n]


def svd(a: Array) -> tuple[Array, Array, Array]:
    return nan_on_failure(lambda stack: np.linalg.svd(stack, full_matrices=False), a)


def polar_factor(a: Array) -> Array:
    """Return the nearest orthogonal or unitary matrices."""
    left, _, right = svd(a)
    return left @ right
