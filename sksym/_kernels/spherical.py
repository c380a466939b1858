"""Means of short unit vectors: `sksym._linalg.spherical.cap_means` across lanes.

Each vector is a row of a block, and in ``data`` its weight starts the next row. Signs
are aligned anew at each step, and at first with the heaviest vector.
"""

import numpy as np

from sksym._kernels.compiler import helper, inlined, kernel, release
from sksym._kernels.series import CAP_COSINE, LEAST_LEAD, SLOWEST_RATE
from sksym._kernels.signature import IndexRows, OutRows, Rows
from sksym._kernels.simd.blocks import Block, read, real_workspace, rows_from, write
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    any_lane,
    copysign,
    everywhere,
    full,
    negated,
    sqrt,
    where,
)
from sksym._typing import Array

# θ / sin θ in powers of sin²(θ/2). Up to 45°, these terms are exact to rounding.
_SERIES = np.cumprod([1, *(2 * k / (2 * k + 1) for k in range(1, 19))])


@helper
def _dot(a: Block, b: Block) -> Lanes:
    total = full(0.0)
    for j in range(a.n):
        total += a[j] * b[j]
    return total


@inlined
def _read_vectors(
    table: Array, indices: Array, weights: Array, start: int, data: Block, mean: Block
) -> None:
    """Give each lane a query from ``start`` on, and its heaviest vector as ``mean``."""
    queries, count = indices.shape
    n = table.shape[1]
    for lane in range(WIDTH):
        row = np.uintp(min(start + lane, queries - 1))
        most_weight = -np.inf
        heaviest = np.uintp(0)
        for k in range(count):
            index = np.uintp(indices[row, k])
            first = 2 * k * n * WIDTH + lane
            for j in range(n):
                data.data[first + j * WIDTH] = table[index, j]
            data.data[first + n * WIDTH] = weights[row, k]
            if weights[row, k] > most_weight:
                most_weight = weights[row, k]
                heaviest = index

        for j in range(n):
            mean.data[j * WIDTH + lane] = table[heaviest, j]


@helper
def _arc_sum(mean: Block, data: Block, count: int, signed: bool, flat: Mask) -> Mask:
    """Put Σ weight θ / sin θ vector in the row after ``mean``, for the angles θ to it.

    Where ``flat``, it is the plain weighted sum. Return where a mean at this point
    would be the only one.
    """
    out = rows_from(mean, 1)
    for j in range(mean.n):
        out[j] = 0.0

    in_cap = everywhere()
    lead = full(0.0)
    for row in range(0, 2 * count, 2):
        product = _dot(mean, rows_from(data, row))
        weight = data[row + 1, 0]
        sign = copysign(1.0, product) if signed else full(1.0)
        cosine = where(weight == 0.0, 1.0, sign * product)

        # θ / sin θ is the series at half the angle, over the cosine of that.
        half_cosine = sqrt(0.5 + 0.5 * cosine)
        series = full(0.0)
        for power in range(len(_SERIES) - 1, -1, -1):
            series = series * (0.5 - 0.5 * half_cosine) + _SERIES[power]
        share = weight * where(flat, 1.0, series / half_cosine)

        in_cap = in_cap & (cosine > CAP_COSINE) & negated(weight < 0.0)
        lead += share * (2.0 * cosine - 1.0 / cosine) if signed else weight
        for j in range(mean.n):
            out[j] += sign * share * data[row, j]
    return in_cap & (lead > LEAST_LEAD)


@inlined
def _advance(mean: Block, total: Block, live: Mask) -> Lanes:
    """Move the live means to the direction of ``total``. Return the residual before."""
    radial = _dot(total, mean)
    length = sqrt(_dot(total, total))
    for j in range(mean.n):
        tangential = total[j] - radial * mean[j]
        mean[j] = where(live, total[j] / length, mean[j])
        total[j] = tangential
    return sqrt(_dot(total, total))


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
    queries, count = indices.shape
    n = table.shape[1]
    memory, mean = real_workspace(n, 2 * count // n + 3)
    total = rows_from(mean, 1)
    data = rows_from(mean, 2)
    report = total  # which is no longer needed by then

    for start in range(0, queries, WIDTH):
        _read_vectors(table, indices, weights, start, data, mean)
        if len(starts):
            read(starts, start, mean)
            taken = full(0.0)
        else:
            taken = full(-1.0)  # step −1 goes to the weighted sum, as the first guess

        norm = full(np.inf)
        live = everywhere()
        unique = everywhere()
        while any_lane(live):
            guessing = taken < 0.0
            unique_here = _arc_sum(mean, data, count, signed, guessing)
            residual = where(guessing, np.inf, _advance(mean, total, live))

            unique = (live & unique_here) | (negated(live) & unique)
            quick = residual <= SLOWEST_RATE * norm
            norm = where(live, residual, norm)
            taken += where(live, 1.0, 0.0)
            live = live & quick & (norm > tol) & (taken < steps)

        write(mean, out, start)
        report[0] = where(unique, norm, np.inf)
        report[1] = taken
        write(report, reports, start)
    release(memory)
