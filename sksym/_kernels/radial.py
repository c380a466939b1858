"""Odd powers of the distances between two sets of points.

The plain version is `Kernel.fill` in ``shape_functions``.
"""

from sksym._kernels.compiler import Rows, kernel
from sksym._kernels.simd.lanes import scalar_root


@kernel
def odd_powers(
    queries: Rows, columns: Rows, power: int, factor: float, out: Rows
) -> None:
    """Fill the first m columns of ``out``, for points given as (r, m) ``columns``."""
    count = columns.shape[1]
    for i in range(len(queries)):
        row = out[i]
        for j in range(count):
            row[j] = 0.0
        for axis in range(len(columns)):
            x, column = queries[i, axis], columns[axis]
            for j in range(count):
                row[j] += (x - column[j]) * (x - column[j])
        for j in range(count):
            square = row[j]
            even = 1.0 if power == 1 else square if power == 3 else square * square
            row[j] = factor * even * scalar_root(square)
