"""The matrix exponential, by scaling and squaring a Taylor polynomial.

The scaling follows ‖X⁴‖^¼, not ‖X‖, as Al-Mohy and Higham (2009) advise.
"""

import numpy as np

from sksym._kernels.series import TAYLOR, TAYLOR_RADIUS
from sksym._linalg.basic import TINY, diagonal, frobenius
from sksym._linalg.blocking import row_blocks
from sksym._linalg.compiled import map_matrices, stack_kernel
from sksym._typing import Array

# A stack is taken in blocks of this many entries, so that their powers stay in cache.
_CACHED_ENTRIES = 2**15
# Up to this n, a product takes less time than a call of BLAS, so loops run across the
# stack instead.
_LARGEST_N_ACROSS = 5
# A shorter stack than this does not repay the copy which those loops need.
_FEWEST_MATRICES_ACROSS = 32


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
    """Return exp X = (exp(X / 2ˢ))^(2ˢ) for a stack, which is overwritten."""
    # exp X = exp(μ) exp(X − μI), and taking out the mean eigenvalue μ shrinks X.
    mean = diagonal(x).sum(axis=-1) / x.shape[-1]
    diagonal(x)[...] -= mean[:, None]

    # s is the number of halvings that bring ‖X⁴‖^¼ within the polynomial's radius.
    powers = four_powers(x)
    fourth_norm_squared = frobenius(powers[3], powers[3].conj()).real
    log_excess = np.log2(fourth_norm_squared * TAYLOR_RADIUS**-8 + TINY) / 8
    finite = np.isfinite(log_excess)
    squarings = np.where(finite, np.ceil(log_excess.clip(0)), 0.0)
    scale = 2.0**-squarings
    if squarings.any():
        for exponent, power in enumerate(powers, start=1):
            power *= (scale**exponent)[:, None, None]

    result = polynomial(powers, TAYLOR)
    result *= np.where(finite, np.exp(mean * scale), np.nan)[:, None, None]

    for done in range(int(squarings.max(initial=0))):
        wanted = (squarings > done)[:, None, None]
        np.copyto(result, _multiply(result, result), where=wanted)
    return result


def four_powers(x: Array) -> list[Array]:
    """Return x, x², x³ and x⁴."""
    square = _multiply(x, x)
    return [x, square, _multiply(square, x), _multiply(square, square)]


def polynomial(powers: list[Array], coefficients: Array) -> Array:
    """Return Σ cₖ xᵏ from `four_powers`, for a degree that is a multiple of four.

    Paterson and Stockmeyer's rule is Horner's in x⁴, with cubics in x as coefficients.
    """
    degree = len(coefficients) - 1
    fourth = powers[3]
    total = coefficients[degree] * fourth
    for lowest in range(degree - 4, -1, -4):
        for exponent in (1, 2, 3):
            total += coefficients[lowest + exponent] * powers[exponent - 1]
        diagonal(total)[...] += coefficients[lowest]
        if lowest > 0:
            total = _multiply(total, fourth)
    return total


def _copy_for_speed(stack: Array) -> Array:
    """Copy a stack. Many small matrices are laid out with the stack's axis fastest."""
    if stack.shape[-1] > _LARGEST_N_ACROSS or len(stack) < _FEWEST_MATRICES_ACROSS:
        return stack.copy()
    return stack.transpose(1, 2, 0).copy().transpose(2, 0, 1)


def _multiply(a: Array, b: Array) -> Array:
    """Multiply stacks, in whichever layout `_copy_for_speed` gave them."""
    if a.strides[0] == a.itemsize:
        return np.einsum("qij,qjk->qik", a, b)
    return a @ b
