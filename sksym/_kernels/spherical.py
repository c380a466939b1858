"""Means of short unit vectors: `sksym._linalg.spherical.cap_means` across lanes.

Signs are aligned anew at each step, and at first with the heaviest vector.
"""

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import CAP_COSINE, LEAST_LEAD, SLOWEST_RATE
from sksym._kernels.signature import IndexRows, OutRows, Rows
from sksym._kernels.simd.blocks import Block, Lanes, read, rows_from, workspace, write
from sksym._kernels.simd.lanes import (
    WIDTH,
    any_lane,
    copysign,
    full,
    negated,
    sqrt,
    where,
)

# θ / sin θ in powers of sin²(θ/2). Up to 45°, these terms are exact to rounding.
_SERIES = np.cumprod([1, *(2 * k / (2 * k + 1) for k in range(1, 19))])


@helper
def _dot(a: Block, b: Block) -> Lanes:
    total = full(0.0)
    for j in range(a.n):
        total += a[j] * b[j]
    return total


@helper
def _arc_sum(mean: Block, data: Block, count: int, signed: bool, flat: Lanes) -> Lanes:
    """Put `arc_sum` in the row after ``mean``, or where ``flat`` the weighted sum.

    Each vector of ``data`` has its weight in the next row. Return where a mean at this
    point would be the only one.
    """
    near, lead, out = full(0.0) < 1.0, full(0.0), rows_from(mean, 1)
    for j in range(mean.n):
        out[j] = 0.0
    for k in range(0, 2 * count, 2):
        cosine, weight = _dot(mean, rows_from(data, k)), data[k + 1, 0]
        sign = copysign(1.0, cosine) if signed else full(1.0)
        cosine = where(weight == 0.0, 1.0, sign * cosine)
        half, series = sqrt(0.5 + 0.5 * cosine), full(0.0)  # at half the angle
        for power in range(len(_SERIES) - 1, -1, -1):
            series = series * (0.5 - 0.5 * half) + _SERIES[power]
        share = weight * where(flat, 1.0, series / half)
        near = near & (cosine > CAP_COSINE) & negated(weight < 0.0)
        lead += share * (2.0 * cosine - 1.0 / cosine) if signed else weight
        for j in range(mean.n):
            out[j] += sign * share * data[k, j]
    return near & (lead > LEAST_LEAD)


@kernel
def means(
    table: Rows,
    indices: IndexRows,
    weights: Rows,
    signed: bool,
    tol: float,
    steps: int,
    starts: Rows,
    out: OutRows,
    reports: OutRows,
) -> None:
    """Fill ``out`` with the means, and ``reports`` with their residuals and steps.

    There may be no ``starts``. A residual is infinite if the mean may be another.
    """
    (queries, count), n = indices.shape, table.shape[1]
    memory, mean = workspace(n, 2 * count // n + 3)
    total, data = rows_from(mean, 1), rows_from(mean, 2)
    for start in range(0, queries, WIDTH):
        for lane in range(WIDTH):
            row = np.uintp(min(start + lane, queries - 1))
            top, heaviest = -np.inf, np.uintp(0)
            for k in range(count):
                index, first = np.uintp(indices[row, k]), 2 * k * n * WIDTH + lane
                for j in range(n):
                    data.data[first + j * WIDTH] = table[index, j]
                data.data[first + n * WIDTH] = weights[row, k]
                if weights[row, k] > top:
                    top, heaviest = weights[row, k], index
            for j in range(n):
                mean.data[j * WIDTH + lane] = table[heaviest, j]
        if len(starts):
            read(starts, start, mean)
        # Step −1 goes to the direction of the weighted sum, as the first guess.
        norm, taken = full(np.inf), full(0.0 if len(starts) else -1.0)
        going = sure = taken < 1.0
        while any_lane(going):
            near = _arc_sum(mean, data, count, signed, taken < 0.0)
            radial, length = _dot(total, mean), sqrt(_dot(total, total))
            for j in range(n):
                gap = total[j] - radial * mean[j]
                mean[j], total[j] = where(going, total[j] / length, mean[j]), gap
            found = where(taken < 0.0, np.inf, sqrt(_dot(total, total)))
            sure = (going & near) | (negated(going) & sure)
            quick, norm = found <= SLOWEST_RATE * norm, where(going, found, norm)
            taken += where(going, 1.0, 0.0)
            going = going & quick & (norm > tol) & (taken < steps)
        write(mean, out, start)
        total[0], total[1] = where(sure, norm, np.inf), taken
        write(total, reports, start)
    release(memory)
