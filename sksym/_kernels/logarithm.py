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
from sksym._kernels.simd.blocks import Block, Lanes, block_at, read, workspace, write
from sksym._kernels.simd.elementary import LOG_2
from sksym._kernels.simd.lanes import (
    WIDTH,
    absolute,
    any_lane,
    exponent,
    full,
    maximum,
    power_of_two,
    rint,
    where,
)


@helper
def _square_root(a: Block, wanted: Lanes, work: Block) -> None:
    """Take the root of a in the wanted lanes (Denman–Beavers), or leave NaN."""
    root, product, inverse = work, block_at(work, 1), block_at(work, 2)
    step, spare = block_at(work, 3), block_at(work, 4)
    zero, one = full(0.0), full(1.0)
    dense.copy(a, root)
    dense.copy(a, product)
    for _ in range(20):
        dense.copy(product, spare)
        dense.set_identity(inverse, one)
        factor = power_of_two(rint(dense.solve(spare, inverse) * (-0.5 / a.n)))
        dense.scale(inverse, 0.5 / factor, 0.5 * factor, step)
        dense.multiply(root, step, spare)
        root, spare = spare, root
        forward, backward = 0.25 * factor * factor, 0.25 / (factor * factor)
        for e in range(a.n * a.n):
            product[e] = forward * product[e] + backward * inverse[e]
        dense.scale(product, one, full(-0.5), step)
        dense.scale(product, one, full(0.5), product)
        if not any_lane(wanted & (dense.inner(step, step) > ROOT_CONVERGED)):
            break
    dense.scale(step, full(-0.5), one, step)  # the last step needs no inverse
    dense.multiply(root, step, spare)
    dense.multiply(spare, spare, step)
    size = dense.inner(spare, spare)
    dense.add(full(-1.0), a, step)
    trusted = dense.inner(step, step) <= ROOT_TRUSTED * size * size
    dense.scale(spare, where(trusted, 1.0, np.nan), zero, spare)
    dense.copy_where(wanted, spare, a)


@kernel
def logm(matrices: Rows, n: int, out: OutRows) -> None:
    """Find logarithms of (q, n·n) matrices, or NaN where a Schur method is needed."""
    memory, a = workspace(n, 8)
    z, work = block_at(a, 1), block_at(a, 2)
    zero, one = full(0.0), full(1.0)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
        dense.copy(a, work)
        dense.set_identity(z, one)
        power = rint(dense.solve(work, z) * (1.0 / n))
        dense.scale(a, power_of_two(0.0 - power), zero, a)
        factor = full(2.0)
        while True:
            dense.scale(a, one, one, work)
            dense.scale(a, one, full(-1.0), z)
            dense.solve(work, z)
            dense.multiply(z, z, work)
            far = dense.fill_powers(work, False) > ARTANH_RADIUS**8
            wanted = far & (factor < 2.0**40)  # more roots are for the Schur method
            if not any_lane(wanted):
                break
            _square_root(a, wanted, work)
            factor = where(wanted, 2.0 * factor, factor)
        dense.multiply(z, dense.polynomial(work, one, ARTANH, False), a)
        dense.scale(a, where(far, np.nan, factor), power * LOG_2, a)
        write(a, out, start)
    release(memory)


@kernel
def inverse(matrices: Rows, n: int, out: OutRows) -> None:
    """Find the inverses of (q, n·n) matrices, whose rows are scaled first."""
    memory, a = workspace(n, 2)
    result = block_at(a, 1)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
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
