"""Products of B-splines on a rectilinear grid. Those of degree one are multilinear.

The plain versions are in `sksym.shape_functions`: `SplineAxis.evaluate`, which also
uses de Boor's recurrence, and `Intervals.evaluate`.
"""

import numpy as np

from sksym._kernels.compiler import allocate, array_at, kernel, release
from sksym._kernels.signature import IndexRows, Indices, OutIndexRows, OutRows, Rows

# Queries at a time. Scratch rows of a power of two would compete for the cache's sets.
_BLOCK = 72
_MOST = 6  # B-splines at a coordinate


@kernel
def b_splines(
    queries: Rows,
    layout: IndexRows,
    ranges: Rows,
    tables: IndexRows,
    starts: Rows,
    knots: Rows,
    corners: Indices,
    extend: bool,
    indices: OutIndexRows,
    weights: OutRows,
) -> None:
    """Fill the (q, k) ``indices`` and ``weights``.

    A row of ``layout`` holds an axis's column, degree, stride, whether it is open, and
    its first search step. ``ranges`` holds its ends and bucket rate, and ``tables`` and
    ``starts`` its search arrays. Piece j has twice the degree's ``knots``, from the
    jth on. ``corners`` are the indices of the first cell.

    The loops across queries are short, so that the compiler makes vector code of them.
    """
    rows = 4 + 3 * _MOST + len(corners)
    memory = allocate(rows * _BLOCK)
    scratch = array_at(memory, (rows, _BLOCK), np.float64)
    counters = array_at(memory, (2, _BLOCK), np.int64)
    bases, pieces, x, clamped = counters[0], counters[1], scratch[2], scratch[3]
    values, near, products = scratch[4:], scratch[4 + _MOST :], scratch[4 + 3 * _MOST :]
    for begin in range(0, len(queries), _BLOCK):
        block, filled = queries[begin : begin + _BLOCK], 1
        count = len(block)
        for i in range(count):
            bases[i], products[0, i] = 0, 1.0
        for axis in range(len(layout) - 1, -1, -1):
            column, degree, stride, is_open, step = layout[axis]
            low, high, rate = ranges[axis]
            for i in range(count):
                x[i] = block[i, np.uintp(column)]  # unsigned, it needs no test of sign
            for i in range(count):
                clamped[i], values[0, i] = min(max(x[i], low), high), 1.0
                pieces[i] = np.intp((clamped[i] - low) * rate)
            for i in range(count):
                pieces[i] = tables[axis, np.uintp(pieces[i])]
            while step:
                for i in range(count):
                    further = clamped[i] >= starts[axis, np.uintp(pieces[i] + step)]
                    pieces[i] += step * further
                step >>= 1
            for i in range(count):
                bases[i] += pieces[i] * stride
            for k in range(0, 2 * degree, 2):
                own, first, second = knots[axis, k:], near[k], near[k + 1]
                for i in range(count):
                    piece = np.uintp(pieces[i])
                    first[i], second[i] = own[piece], own[piece + np.uintp(1)]
            places = x if extend and is_open else clamped
            for power in range(1, degree + 1):
                for k in range(power - 1, -1, -1):
                    left, right = near[degree - power + k], near[degree + k]
                    lower, upper, last = values[k], values[k + 1], k + 1 == power
                    for i in range(count):
                        share = (places[i] - left[i]) / (right[i] - left[i])
                        upper[i] = lower[i] * share + (0.0 if last else upper[i])
                        lower[i] *= 1.0 - share
            for j in range(filled):
                for k in range(1, degree + 1):
                    for i in range(count):
                        products[k * filled + j, i] = products[j, i] * values[k, i]
                for i in range(count):
                    products[j, i] *= values[0, i]
            filled *= degree + 1
        for i in range(count):
            for j in range(filled):
                indices[np.uintp(begin + i), j] = bases[i] + corners[j]
            for j in range(filled):
                weights[np.uintp(begin + i), j] = products[j, i]
    release(memory)
