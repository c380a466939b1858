"""Products, inverses and factorizations of blocks, by the textbook methods."""

from sksym._kernels.compiler import helper
from sksym._kernels.simd.blocks import Block, block_at
from sksym._kernels.simd.elementary import ROOT_2
from sksym._kernels.simd.lanes import (
    Lanes,
    Mask,
    absolute,
    any_lane,
    conj,
    everywhere,
    exponent,
    full,
    maximum,
    real,
    sqrt,
    where,
)
from sksym._typing import Array

# A row is exchanged only for a pivot this many times larger. That spares most exchanges
# and costs little stability.
_PIVOT_GAIN = 2.0


@helper
def multiply(a: Block, b: Block, out: Block) -> None:
    """out = a b."""
    for i in range(a.n):
        for j in range(a.n):
            total = a[i, 0] * b[0, j]
            for k in range(1, a.n):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@helper
def multiply_symmetric(a: Block, b: Block, out: Block) -> None:
    """out = a bᴴ, which the caller knows to be symmetric, or Hermitian."""
    n = a.n
    if n & 1:  # the last row has no partner in the loop below
        for j in range(n):
            total = a[n - 1, 0] * conj(b[j, 0])
            for k in range(1, n):
                total += a[n - 1, k] * conj(b[j, k])
            out[n - 1, j] = total
            out[j, n - 1] = conj(total)

    for i in range(0, n - 1, 2):  # two by two, which halves the loads
        for j in range(0, i + 1, 2):
            upper_left = full(0.0)
            upper_right = full(0.0)
            lower_left = full(0.0)
            lower_right = full(0.0)
            for k in range(n):
                upper = a[i, k]
                lower = a[i + 1, k]
                left = conj(b[j, k])
                right = conj(b[j + 1, k])
                upper_left += upper * left
                upper_right += upper * right
                lower_left += lower * left
                lower_right += lower * right

            out[i, j] = upper_left
            out[j, i] = conj(upper_left)
            out[i, j + 1] = upper_right
            out[j + 1, i] = conj(upper_right)
            out[i + 1, j] = lower_left
            out[j, i + 1] = conj(lower_left)
            out[i + 1, j + 1] = lower_right
            out[j + 1, i + 1] = conj(lower_right)

    for i in range(n):
        out[i, i] = real(out[i, i])


@helper
def scale(a: Block, factor: Lanes, shift: Lanes, out: Block) -> None:
    """out = factor a + shift I."""
    for entry in range(a.n * a.n):
        out[entry] = factor * a[entry]
    for i in range(a.n):
        out[i, i] += shift


@helper
def add(factor: Lanes, a: Block, out: Block) -> None:
    """out += factor a."""
    for entry in range(a.n * a.n):
        out[entry] += factor * a[entry]


@helper
def copy(a: Block, out: Block) -> None:
    """out = a."""
    for entry in range(a.n * a.n):
        out[entry] = a[entry]


@helper
def copy_where(mask: Mask, a: Block, out: Block) -> None:
    """out = a in the lanes of ``mask``."""
    for entry in range(a.n * a.n):
        out[entry] = where(mask, a[entry], out[entry])


@helper
def set_identity(out: Block, factor: Lanes) -> None:
    """out = factor I."""
    for i in range(out.n):
        for j in range(out.n):
            out[i, j] = 0.0
        out[i, i] = factor


@helper
def inner(a: Block, b: Block) -> Lanes:
    """Return the Frobenius inner product, or its real part."""
    total = full(0.0)
    for entry in range(a.n * a.n):
        total += real(a[entry] * conj(b[entry]))
    return total


@helper
def max_norm(a: Block) -> Lanes:
    """Return the largest magnitude of an entry."""
    top = full(0.0)
    for entry in range(a.n * a.n):
        top = maximum(absolute(a[entry]), top)
    return top


@helper
def cholesky(a: Block) -> Mask:
    """Overwrite a with its lower factor. Return where it was positive definite."""
    definite = everywhere()
    for j in range(a.n):
        reciprocal = full(0.0)
        for i in range(j, a.n):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * conj(a[j, k])
            if i == j:
                pivot = real(total)
                total = pivot
                definite = definite & (pivot > 0.0)
                reciprocal = 1.0 / sqrt(pivot)
            a[j, i] = 0.0
            a[i, j] = total * reciprocal
    return definite


@helper
def solve(a: Block, b: Block) -> Lanes:
    """Overwrite b with a⁻¹ b, destroying a. Return log₂|det a|, roughly."""
    n = a.n
    log_determinant = full(0.0)
    for k in range(n):
        for i in range(k + 1, n):
            swap = absolute(a[i, k]) > _PIVOT_GAIN * absolute(a[k, k])
            if any_lane(swap):
                for rows in (a, b):
                    for j in range(n):
                        upper = rows[k, j]
                        lower = rows[i, j]
                        rows[k, j] = where(swap, lower, upper)
                        rows[i, j] = where(swap, upper, lower)

        log_determinant += exponent(absolute(a[k, k]) * ROOT_2)  # to the nearest
        a[k, k] = 1.0 / a[k, k]  # kept for the back substitution
        for i in range(k + 1, n):
            factor = a[i, k] * a[k, k]
            for j in range(k + 1, n):
                a[i, j] -= factor * a[k, j]
            for j in range(n):
                b[i, j] -= factor * b[k, j]

    for i in range(n - 1, -1, -1):
        for j in range(n):
            total = b[i, j]
            for k in range(i + 1, n):
                total -= a[i, k] * b[k, j]
            b[i, j] = total * a[i, i]
    return log_determinant


@helper
def solve_lower(a: Block, b: Block) -> None:
    """b = a⁻¹ b for Cholesky factors, which is exactly I if they are equal."""
    for i in range(a.n):
        reciprocal = 1.0 / real(a[i, i])
        for j in range(i):
            total = b[i, j]
            for k in range(j, i):
                total -= a[i, k] * b[k, j]
            b[i, j] = total * reciprocal
        b[i, i] = b[i, i] / real(a[i, i])


@helper
def commuting_product(a: Block, b: Block, out: Block, symmetric: bool) -> None:
    """out = a b for commuting a and b, at half the cost if both are symmetric."""
    if symmetric:
        multiply_symmetric(a, b, out)
    else:
        multiply(a, b, out)


@helper
def fill_powers(x: Block, symmetric: bool) -> Lanes:
    """Put x², x³ and x⁴ in the three blocks after x. Return ‖x⁴‖²."""
    for power in range(1, 4):
        commuting_product(block_at(x, power - 1), x, block_at(x, power), symmetric)
    return inner(block_at(x, 3), block_at(x, 3))


@helper
def polynomial(x: Block, factor: Lanes, coefficients: Array, symmetric: bool) -> Block:
    """Return Σ cₖ (factor x)ᵏ by Paterson and Stockmeyer's rule, after `fill_powers`.

    The degree is a multiple of four. The result is in the fifth block from x, and
    the sixth is overwritten.
    """
    x2 = block_at(x, 1)
    x3 = block_at(x, 2)
    x4 = block_at(x, 3)
    total = block_at(x, 4)
    product = block_at(x, 5)
    degree = len(coefficients) - 1
    square = factor * factor

    # Horner's rule in x⁴, whose coefficients are cubics in x.
    for k in range(degree - 4, -1, -4):
        c1 = factor * coefficients[k + 1]
        c2 = square * coefficients[k + 2]
        c3 = square * factor * coefficients[k + 3]
        c4 = square * square
        if k + 4 == degree:
            c4 = c4 * coefficients[degree]
            higher = x4
        else:
            commuting_product(total, x4, product, symmetric)
            higher = product

        for e in range(x.n * x.n):
            total[e] = c4 * higher[e] + c3 * x3[e] + c2 * x2[e] + c1 * x[e]
        for i in range(x.n):
            total[i, i] += coefficients[k]
    return total
