"""Multilinear weights on a rectilinear grid.

The plain version is `Intervals.evaluate` and `TensorBasis._plain` in
``shape_functions``.
"""

import numpy as np

from sksym._kernels.compiler import (
    IndexRows,
    Indices,
    Rows,
    allocate,
    floats,
    integers,
    kernel,
    release,
)

_BLOCK = 128


@kernel
def multilinear(
    queries: Rows,
    layout: IndexRows,
    ranges: Rows,
    tables: IndexRows,
    starts: Rows,
    corners: Indices,
    extend: bool,
    indices: IndexRows,
    weights: Rows,
) -> None:
    """Fill the (q, 2ʳ) ``indices`` and ``weights`` for r varying axes.

    A row of ``layout`` holds an axis's column, stride and first search step, and a
    row of ``ranges`` its ends and bucket rate. ``tables`` and ``starts`` hold its
    search arrays. ``corners`` are the indices of the first cell.
    """
    width = len(corners)
    memory = allocate((3 + width) * _BLOCK)
    scratch = floats(memory, 3 + width, _BLOCK)
    bases = integers(memory, 1, _BLOCK)[0]
    fractions, lengths, products = scratch[1], scratch[2], scratch[3:]
    for begin in range(0, len(queries), _BLOCK):
        block = queries[begin : begin + _BLOCK]
        count = len(block)
        for i in range(count):
            bases[i] = 0
            products[0, i] = 1.0

        filled = 1
        for axis in range(len(layout) - 1, -1, -1):
            column, stride = np.uintp(layout[axis, 0]), layout[axis, 1]
            first_step = np.uintp(layout[axis, 2])
            low, high, rate = ranges[axis, 0], ranges[axis, 1], ranges[axis, 2]
            table, start = tables[axis], starts[axis]
            # Unsigned indices spare numba's test for negative ones.
            one = np.uintp(1)
            for i in range(count):
                x = block[i, column]
                clamped = min(max(x, low), high)
                cell = np.uintp(table[np.uintp(np.intp((clamped - low) * rate))])
                step = first_step
                while step:
                    cell += step * np.uintp(clamped >= start[cell + step])
                    step >>= one
                lengths[i] = min(start[cell + one], high) - start[cell]
                fractions[i] = (x if extend else clamped) - start[cell]
                bases[i] += np.intp(cell) * stride
            for i in range(count):
                fractions[i] /= lengths[i]
            for corner in range(filled):
                below, above = products[corner], products[corner + filled]
                for i in range(count):
                    above[i] = below[i] * fractions[i]
                for i in range(count):
                    below[i] *= 1.0 - fractions[i]
            filled *= 2

        block_indices, block_weights = indices[begin:], weights[begin:]
        for i in range(count):
            for corner in range(width):
                block_indices[i, corner] = bases[i] + corners[corner]
                block_weights[i, corner] = products[corner, i]
    release(memory)
