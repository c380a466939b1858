"""The matrix exponential: `sksym._linalg.exponential` across lanes."""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import TAYLOR, TAYLOR_RADIUS
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    complex_workspace,
    read,
    real_workspace,
    write,
)
from sksym._kernels.simd.elementary import exp
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
    exponent,
    full,
    largest,
    maximum,
    power_of_two,
    real,
    rint,
    where,
)

EXPONENTIAL_BLOCKS = 6  # x, three more of its powers, and the two of the polynomial


@helper
def exponential(x: Block, symmetric: bool) -> tuple[Block, Lanes]:
    """Return exp x, somewhere in the blocks from x on, and ‖x − mean eigenvalue‖²."""
    mean = full(0.0)
    for i in range(x.n):
        mean += real(x[i, i]) * (1.0 / x.n)
    for i in range(x.n):
        x[i, i] -= mean
    spread = dense.inner(x, x)

    # Halve x until ‖x⁴‖^¼ is within the radius. Each halving takes 8 from the excess.
    eighth_power = dense.fill_powers(x, symmetric)
    excess = exponent(eighth_power * TAYLOR_RADIUS**-8)
    squarings = maximum(rint((excess + 4.5) * 0.125), 0.0)  # ⌈(excess + 1) / 8⌉
    factor = power_of_two(0.0 - squarings)

    result = dense.polynomial(x, factor, TAYLOR, symmetric)
    dense.scale(result, exp(mean * factor), full(0.0), result)

    for done in range(int(largest(squarings))):
        dense.commuting_product(result, result, x, symmetric)
        dense.copy_where(squarings > done, x, result)
    return result, where(spread < np.inf, spread, np.inf)


def _expm_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def expm(matrices: Rows, n: int, out: OutRows) -> None:
        """Find the exponentials of (q, n·n) matrices."""
        memory, x = workspace(n, EXPONENTIAL_BLOCKS)
        for start in range(0, len(matrices), WIDTH):
            read(matrices, start, x)
            result, _ = exponential(x, False)
            write(result, out, start)
        release(memory)

    return expm


expm = _expm_kernel(real_workspace)
complex_expm = _expm_kernel(complex_workspace)
