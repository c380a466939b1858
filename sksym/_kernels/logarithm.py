"""The matrix logarithm: `sksym._linalg.logarithm` across lanes."""

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import (
    ARTANH,
    ARTANH_RADIUS,
    ROOT_CONVERGED,
    ROOT_TRUSTED,
    TINY,
)
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import Block, block_at, read, real_workspace, write
from sksym._kernels.simd.elementary import LOG_2
from sksym._kernels.simd.lanes import (
    WIDTH,
    Mask,
    absolute,
    any_lane,
    exponent,
    full,
    maximum,
    power_of_two,
    rint,
    where,
)

# The scaled iteration converges quadratically, so a root that takes more has failed.
_MOST_ROOT_STEPS = 20
# Each root doubles the logarithm's factor. Beyond this it is left to Schur's method.
_LARGEST_FACTOR = 2.0**40


@helper
def _square_root(a: Block, wanted: Mask, work: Block) -> None:
    """Take the root of a in the wanted lanes, or leave NaN.

    This is the product form of Denman and Beavers' iteration, scaled by determinants.
    As ``product`` tends to I, ``root`` tends to the root.
    """
    root = work
    product = block_at(work, 1)
    inverse = block_at(work, 2)
    step = block_at(work, 3)
    spare = block_at(work, 4)
    one = full(1.0)

    dense.copy(a, root)
    dense.copy(a, product)
    for _ in range(_MOST_ROOT_STEPS):
        dense.copy(product, spare)
        dense.set_identity(inverse, one)
        log_determinant = dense.solve(spare, inverse)
        scale = power_of_two(rint(log_determinant * (-0.5 / a.n)))

        # root ← root (scale I + product⁻¹ / scale) / 2
        dense.scale(inverse, 0.5 / scale, 0.5 * scale, step)
        dense.multiply(root, step, spare)
        root, spare = spare, root

        # product ← I / 2 + (scale² product + product⁻¹ / scale²) / 4
        forward = 0.25 * scale * scale
        backward = 0.25 / (scale * scale)
        for entry in range(a.n * a.n):
            product[entry] = forward * product[entry] + backward * inverse[entry]
        dense.scale(product, one, full(-0.5), step)  # the new product, less I
        dense.scale(product, one, full(0.5), product)
        if not any_lane(wanted & (dense.inner(step, step) > ROOT_CONVERGED)):
            break

    # So near to I, the last step needs no inverse.
    result = spare
    dense.scale(step, full(-0.5), one, step)  # I − (product − I) / 2
    dense.multiply(root, step, result)

    # Keep the root only where its square gives a back.
    error = step
    dense.multiply(result, result, error)
    size = dense.inner(result, result)
    dense.add(full(-1.0), a, error)
    trusted = dense.inner(error, error) <= ROOT_TRUSTED * size * size
    dense.scale(result, where(trusted, 1.0, np.nan), full(0.0), result)
    dense.copy_where(wanted, result, a)


@kernel
def logm(matrices: Rows, n: int, out: OutRows) -> None:
    """Find logarithms of (q, n·n) matrices, or NaN where a Schur method is needed."""
    memory, a = real_workspace(n, 8)
    z = block_at(a, 1)
    work = block_at(a, 2)
    one = full(1.0)

    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)

        # Divide by the power of two that brings the determinant nearest to one.
        dense.copy(a, work)
        dense.set_identity(z, one)
        power = rint(dense.solve(work, z) * (1.0 / n))
        dense.scale(a, power_of_two(0.0 - power), full(0.0), a)

        # log A = 2 artanh Z, for Z = (A + I)⁻¹(A − I). Take roots until Z is small.
        factor = full(2.0)
        while True:
            dense.scale(a, one, one, work)  # A + I
            dense.scale(a, one, full(-1.0), z)  # A − I
            dense.solve(work, z)
            dense.multiply(z, z, work)

            eighth_power = dense.fill_powers(work, False)  # of the size of Z²
            far = eighth_power > ARTANH_RADIUS**8
            wanted = far & (factor < _LARGEST_FACTOR)
            if not any_lane(wanted):
                break
            _square_root(a, wanted, work)
            factor = where(wanted, 2.0 * factor, factor)

        # artanh Z is Z times a series in Z². Then undo the roots and the division.
        series = dense.polynomial(work, one, ARTANH, False)
        dense.multiply(z, series, a)
        dense.scale(a, where(far, np.nan, factor), power * LOG_2, a)
        write(a, out, start)
    release(memory)


@kernel
def inverse(matrices: Rows, n: int, out: OutRows) -> None:
    """Find the inverses of (q, n·n) matrices, whose rows are scaled first."""
    memory, a = real_workspace(n, 2)
    result = block_at(a, 1)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)

        # Solve D A X = D, where the powers of two in D bring each row's size to one.
        for i in range(n):
            top = full(TINY)
            for j in range(n):
                top = maximum(absolute(a[i, j]), top)
            factor = power_of_two(0.0 - exponent(top))
            for j in range(n):
                a[i, j] *= factor
                result[i, j] = 0.0
            result[i, i] = factor

        dense.solve(a, result)
        write(result, out, start)
    release(memory)
