"""The matrix exponential, by scaling and squaring a Taylor polynomial.

The scaling follows ‖X⁴‖^¼, not ‖X‖, as Al-Mohy and Higham (2009) advise.
"""

import numpy as np

from sksym._kernels.series import TAYLOR, TAYLOR_RADIUS
from sksym._linalg.basic import TINY, diagonal, frobenius
from sksym._linalg.blocking import row_blocks
from sksym._linalg.compiled import map_matrices, stack_kernel
from sksym._typing import Array

_CACHED_ENTRIES = 2**15  # so that the powers of a part of the stack stay in cache
# For this small an n and this long a stack, loops across it beat a BLAS call for each.
_LARGEST_ACROSS, _FEWEST_ACROSS = 5, 32


def expm(a: Array) -> Array:
    """Return the exponentials. Each matrix is scaled by itself, not by its batch."""
    n = a.shape[-1]
    if kernel := stack_kernel("exponential.expm", a):
        return map_matrices(kernel, a)
    stack = a.reshape(-1, n, n)
    result = np.empty(stack.shape, np.promote_types(a.dtype, float))
    for part in row_blocks(len(stack), n * n, _CACHED_ENTRIES):
        result[part] = _by_taylor(_copy_for_speed(stack[part]))
    return result.reshape(a.shape)


def _by_taylor(x: Array) -> Array:
    n = x.shape[-1]
    mean = diagonal(x).sum(axis=-1) / n
    diagonal(x)[...] -= mean[:, None]
    powers = four_powers(x)
    size = frobenius(powers[3], powers[3].conj()).real
    excess = np.log2(size * TAYLOR_RADIUS**-8 + TINY) / 8
    squarings = np.where(np.isfinite(excess), np.ceil(excess.clip(0)), 0.0)
    factor = 2.0**-squarings
    if squarings.any():
        for k, power in enumerate(powers, 1):
            power *= (factor**k)[:, None, None]
    result = polynomial(powers, TAYLOR)
    growth = np.where(np.isfinite(excess), np.exp(mean * factor), np.nan)
    result *= growth[:, None, None]
    for done in range(int(squarings.max(initial=0))):
        wanted = (squarings > done)[:, None, None]
        np.copyto(result, _multiply(result, result), where=wanted)
    return result


def four_powers(x: Array) -> list[Array]:
    """Return x, x², x³ and x⁴."""
    square = _multiply(x, x)
    return [x, square, _multiply(square, x), _multiply(square, square)]


def polynomial(powers: list[Array], coefficients: Array) -> Array:
    """Return Σ cₖ xᵏ by Paterson and Stockmeyer's rule, for a degree of 4, 8, ..."""
    degree = len(coefficients) - 1
    total = coefficients[degree] * powers[3]
    for k in range(degree - 4, -1, -4):
        for power in range(3):
            total += coefficients[k + power + 1] * powers[power]
        diagonal(total)[...] += coefficients[k]
        if k:
            total = _multiply(total, powers[3])
    return total


def _copy_for_speed(stack: Array) -> Array:
    """Copy many small matrices entry by entry, so that loops run across them."""
    if stack.shape[-1] > _LARGEST_ACROSS or len(stack) < _FEWEST_ACROSS:
        return stack.copy()
    return stack.transpose(1, 2, 0).copy().transpose(2, 0, 1)


def _multiply(a: Array, b: Array) -> Array:
    if a.strides[0] == a.itemsize:
        return np.einsum("qij,qjk->qik", a, b)
    return a @ b
