"""Rotations and poses. Their products are too small to be worth moving into lanes.

The plain versions are in `sksym._linalg.orthogonal` and `spaces/_groups/screws.py`.
"""

import numpy as np

from sksym._kernels.compiler import kernel, release
from sksym._kernels.series import LAST_DEFECT
from sksym._kernels.signature import Indices, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import block_at, read, workspace, write
from sksym._kernels.simd.lanes import WIDTH, any_lane, full, where


@kernel
def polar_factors(matrices: Rows, nearest: OutRows, reports: OutRows) -> None:
    """Take (q, 9) matrices to their polar factors. Report each defect and determinant.

    The defect is the largest entry of R Rᵀ − I.
    """
    memory, a = workspace(3, 4)
    error, step, report = block_at(a, 1), block_at(a, 2), block_at(a, 3)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
        report[1], going = 0.0, full(0.0) < 1.0
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            report[1] += a[0, i] * (a[1, j] * a[2, k] - a[1, k] * a[2, j])
        for done in range(5):
            dense.multiply_symmetric(a, a, error)
            dense.scale(error, full(1.0), full(-1.0), error)
            defect = dense.max_norm(error)
            report[0] = report[0] if done else defect
            dense.multiply(error, a, step)
            dense.add(where(going, -0.5, 0.0), step, a)
            going = going & (defect > LAST_DEFECT)
            if not any_lane(going):
                break
        write(a, nearest, start)
        write(report, reports, start)
    release(memory)


@kernel
def powers(frames: Rows, steps: Rows, n: int, terms: OutRows) -> None:
    """Fill each row of ``terms`` with ḡ, ḡX, ḡX² and ḡX³, for n×n steps X."""
    size = frames.shape[1]
    for row in range(len(frames)):
        step, term = steps[row], terms[row]
        for entry in range(size):
            term[entry] = frames[row, entry]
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
        term, point = terms[np.uintp(rows[query])], points[query]
        a, b, c = factors[0, query], factors[1, query], factors[2, query]
        for e in range(size):
            f, g = e + size, e + size + size
            point[e] = term[e] + (a * term[f] + b * term[g] + c * term[g + size])
