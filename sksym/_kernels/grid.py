"""Products of B-splines on a rectilinear grid. Those of degree one are multilinear.

The plain versions are in `sksym.shape_functions`: `SplineAxis.evaluate`, which also
uses de Boor's recurrence, and `Intervals.evaluate`.

Queries are taken in batches, and each scratch row has one entry for each query. The
loops along those rows are kept simple, so that the compiler makes vector code of them.
"""

import numpy as np

from sksym._kernels.compiler import allocate, array_at, inlined, kernel, release
from sksym._kernels.signature import IndexRows, Indices, OutIndexRows, OutRows, Rows
from sksym._typing import Array

# Queries at a time. Scratch rows of a power of two would compete for the cache's sets.
_BATCH = 72
_MOST_SPLINES = 6  # that are not zero at one coordinate

# Where each group of scratch rows starts. Four single rows come first.
_VALUES = 4
_NEAR_KNOTS = _VALUES + _MOST_SPLINES
_PRODUCTS = _NEAR_KNOTS + 2 * _MOST_SPLINES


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
    """
    rows = _PRODUCTS + len(corners)
    memory = allocate(rows * _BATCH)
    integers = array_at(memory, (2, _BATCH), np.int64)
    offsets = integers[0]  # of each query's cell from the first
    pieces = integers[1]

    scratch = array_at(memory, (rows, _BATCH), np.float64)
    coordinates = scratch[2]
    clamped = scratch[3]
    values = scratch[_VALUES:]
    near_knots = scratch[_NEAR_KNOTS:]
    products = scratch[_PRODUCTS:]

    for begin in range(0, len(queries), _BATCH):
        batch = queries[begin : begin + _BATCH]
        count = len(batch)
        filled = 1  # rows of the products
        for i in range(count):
            offsets[i] = 0
            products[0, i] = 1.0

        for axis in range(len(layout) - 1, -1, -1):
            column, degree, stride, is_open, step = layout[axis]
            low, high, rate = ranges[axis]
            for i in range(count):
                coordinates[i] = batch[i, np.uintp(column)]
            for i in range(count):
                clamped[i] = min(max(coordinates[i], low), high)
                values[0, i] = 1.0
                pieces[i] = np.intp((clamped[i] - low) * rate)  # at first, the bucket

            _find_pieces(clamped, count, tables[axis], starts[axis], step, pieces)
            for i in range(count):
                offsets[i] += pieces[i] * stride

            places = coordinates if extend and is_open else clamped
            _gather_knots(knots[axis], pieces, count, degree, near_knots)
            _de_boor(places, count, near_knots, degree, values)
            _multiply_out(values, count, degree, filled, products)
            filled *= degree + 1

        for i in range(count):
            query = np.uintp(begin + i)
            for j in range(filled):
                indices[query, j] = offsets[i] + corners[j]
            for j in range(filled):
                weights[query, j] = products[j, i]
    release(memory)


@inlined
def _find_pieces(
    places: Array, count: int, table: Array, starts: Array, step: int, pieces: Array
) -> None:
    """Replace each bucket by its first piece, and bisect onward from there."""
    for i in range(count):
        pieces[i] = table[np.uintp(pieces[i])]

    reach = step
    while reach:
        for i in range(count):
            further = places[i] >= starts[np.uintp(pieces[i] + reach)]
            pieces[i] += reach * further  # a branch here would be mispredicted
        reach >>= 1


@inlined
def _gather_knots(
    knots: Array, pieces: Array, count: int, degree: int, near_knots: Array
) -> None:
    """Fill twice the degree's rows with the knots around each piece."""
    for k in range(0, 2 * degree, 2):
        shifted = knots[k:]
        first = near_knots[k]
        second = near_knots[k + 1]
        for i in range(count):
            piece = np.uintp(pieces[i])
            knot = shifted[piece]
            following = shifted[piece + np.uintp(1)]
            first[i] = knot
            second[i] = following


@inlined
def _de_boor(
    places: Array, count: int, near_knots: Array, degree: int, values: Array
) -> None:
    """Raise the B-spline of degree zero in ``values`` to those of this degree."""
    for power in range(1, degree + 1):
        for k in range(power - 1, -1, -1):
            left = near_knots[degree - power + k]
            right = near_knots[degree + k]
            lower = values[k]
            upper = values[k + 1]
            upper_is_new = k + 1 == power
            for i in range(count):
                share = (places[i] - left[i]) / (right[i] - left[i])
                upper[i] = lower[i] * share + (0.0 if upper_is_new else upper[i])
                lower[i] *= 1.0 - share


@inlined
def _multiply_out(
    values: Array, count: int, degree: int, filled: int, products: Array
) -> None:
    """Multiply each of the ``filled`` products by each B-spline of one more axis."""
    for j in range(filled):
        for k in range(1, degree + 1):
            for i in range(count):
                products[k * filled + j, i] = products[j, i] * values[k, i]
        for i in range(count):
            products[j, i] *= values[0, i]
