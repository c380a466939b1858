"""Rotations and poses. Their products are too small to be worth moving into lanes.

The plain versions are in `sksym._linalg.orthogonal` and `spaces/_groups/screws.py`.
"""

import numpy as np

from sksym._kernels.compiler import kernel, release
from sksym._kernels.series import LAST_DEFECT
from sksym._kernels.signature import Indices, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import block_at, read, real_workspace, write
from sksym._kernels.simd.lanes import WIDTH, any_lane, everywhere, full, where

# Each Newton–Schulz step squares the defect, so these take 0.1 down to rounding.
_MOST_POLAR_STEPS = 5


@kernel
def polar_factors(matrices: Rows, nearest: OutRows, reports: OutRows) -> None:
    """Take (q, 9) matrices to their polar factors. Report each defect and determinant.

    The defect is the largest entry of R Rᵀ − I.
    """
    memory, a = real_workspace(3, 4)
    error = block_at(a, 1)
    step = block_at(a, 2)
    report = block_at(a, 3)

    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
        determinant = full(0.0)
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            determinant += a[0, i] * (a[1, j] * a[2, k] - a[1, k] * a[2, j])
        report[1] = determinant

        live = everywhere()
        for done in range(_MOST_POLAR_STEPS):
            dense.multiply_symmetric(a, a, error)
            dense.scale(error, full(1.0), full(-1.0), error)
            defect = dense.max_norm(error)
            if done == 0:
                report[0] = defect

            dense.multiply(error, a, step)
            dense.add(where(live, -0.5, 0.0), step, a)
            live = live & (defect > LAST_DEFECT)
            if not any_lane(live):
                break

        write(a, nearest, start)
        write(report, reports, start)
    release(memory)


@kernel
def powers(frames: Rows, steps: Rows, n: int, terms: OutRows) -> None:
    """Fill each row of ``terms`` with ḡ, ḡX, ḡX² and ḡX³, for n×n steps X."""
    size = frames.shape[1]
    for row in range(len(frames)):
        step = steps[row]
        term = terms[row]
        for entry in range(size):
            term[entry] = frames[row, entry]

        # Each row of a matrix, times X, is the same row of the next matrix.
        for start in range(0, 3 * size, n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += term[np.uintp(start + k)] * step[np.uintp(k * n + j)]
                term[np.uintp(start + size + j)] = total


@kernel
def combine(terms: Rows, rows: Indices, factors: Rows, points: OutRows) -> None:
    """Add to the first of each row's four terms the others, times (3, q) factors."""
    size = np.uintp(points.shape[1])
    for query in range(len(rows)):
        term = terms[np.uintp(rows[query])]
        point = points[query]
        linear = factors[0, query]
        quadratic = factors[1, query]
        cubic = factors[2, query]
        for entry in range(size):
            first = term[entry + size]
            second = term[entry + size + size]
            third = term[entry + size + size + size]
            change = linear * first + quadratic * second + cubic * third
            point[entry] = term[entry] + change
