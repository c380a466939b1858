"""One matrix at a time, with the lanes running along its rows.

A row is padded with zeros to a whole number of `Lanes`. ``a[i, part]`` is a part of
row i, and ``a.n`` counts the parts. A vector is a block's first row.
"""

import numpy as np

from sksym._kernels.compiler import helper, inlined
from sksym._kernels.simd.blocks import Block, components, repeated
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
    conj,
    counting_from,
    full,
    lane_sum,
    where,
)
from sksym._typing import Array


@helper
def parts_for(n: int) -> int:
    """Return how many parts hold the first n columns."""
    return (n + WIDTH - 1) // WIDTH


@helper
def flat(a: Block, i: int, j: int) -> int:
    """Return where entry (i, j) is in ``a.data``.

    That is its real part. Its imaginary part is `WIDTH` places further on.
    """
    part = i * a.n + j // WIDTH
    return part * WIDTH * components(a) + j % WIDTH


@helper
def entry(a: Block, i: int, j: int) -> Lanes:
    """Return one entry, in every lane."""
    return repeated(a, flat(a, i, j))


@helper
def put(vector: Block, j: int, value: Lanes) -> None:
    """Set one entry of a vector."""
    part = j // WIDTH
    its_lane = counting_from(0) == j % WIDTH
    vector[part] = where(its_lane, value, vector[part])


@helper
def clear(a: Block, rows: int) -> None:
    """Set the first rows to zero."""
    for place in range(rows * a.n):
        a[place] = 0.0


@helper
def truncate(vector: Block, length: int) -> None:
    """Set a vector to zero, but for its first ``length`` entries."""
    for part in range(length // WIDTH, vector.n):
        kept = counting_from(part * WIDTH) < length
        vector[part] = where(kept, vector[part], 0.0)


@helper
def read_rows(floats: Array, n: int, adjoint: bool, a: Block) -> None:
    """Fill a from the floats of one n×n matrix, or with the adjoint of that."""
    size = components(a)
    down, across = (1, n) if adjoint else (n, 1)
    for i in range(n):
        a[i, a.n - 1] = 0.0  # the padding
        for j in range(n):
            source = (i * down + j * across) * size
            for component in range(size):
                number = floats[np.uintp(source + component)]
                if component == 1 and adjoint:
                    number = -number
                a.data[flat(a, i, j) + component * WIDTH] = number


@inlined
def inner(a: Block, b: Block, parts: int) -> Lanes:
    """Return a bᴴ in every lane, over the first parts of two vectors."""
    total = full(0.0)
    for part in range(parts):
        total += a[part] * conj(b[part])
    return lane_sum(total)


@helper
def combine(shares: Block, rows: Block, count: int, out: Block) -> None:
    """out = Σ sharesₖ rowsₖ over the first ``count`` rows."""
    for part in range(rows.n):
        total = full(0.0)
        for k in range(count):
            total += entry(shares, 0, k) * rows[k, part]
        out[part] = total


@helper
def cross(a: Block, b: Block, n: int, out: Block) -> None:
    """out = aᴴ b for n×n matrices. It may write zeros to three more rows."""
    for part in range(a.n):
        # Four rows share each load of b. The last four may reach into a's padding.
        for i in range(0, n, 4):
            first = full(0.0)
            second = full(0.0)
            third = full(0.0)
            fourth = full(0.0)
            for k in range(n):
                row = b[k, part]
                place = flat(a, k, i)
                first += conj(repeated(a, place)) * row
                second += conj(repeated(a, place + 1)) * row
                third += conj(repeated(a, place + 2)) * row
                fourth += conj(repeated(a, place + 3)) * row

            out[i, part] = first
            out[i + 1, part] = second
            out[i + 2, part] = third
            out[i + 3, part] = fourth
