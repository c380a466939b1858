"""One matrix at a time, with the lanes running along its rows.

A row is padded with zeros to a whole number of `Lanes`. ``a[i, part]`` is a part of
row i, and ``a.n`` counts the parts. A vector is a block's first row.
"""

import numpy as np

from sksym._kernels.compiler import helper, inlined
from sksym._kernels.simd.blocks import Block, Lanes, components, repeated
from sksym._kernels.simd.lanes import WIDTH, conj, counting_from, full, lane_sum, where
from sksym._typing import Array


@helper
def parts_for(n: int) -> int:
    """Return how many parts hold the first n columns."""
    return (n + WIDTH - 1) // WIDTH


@helper
def flat(a: Block, i: int, j: int) -> int:
    """Return where entry (i, j) is in ``a.data``. `WIDTH` on is its imaginary part."""
    return (i * a.n + j // WIDTH) * WIDTH * components(a) + j % WIDTH


@helper
def entry(a: Block, i: int, j: int) -> Lanes:
    """Return one entry, in every lane."""
    return repeated(a, flat(a, i, j))


@helper
def put(vector: Block, j: int, value: Lanes) -> None:
    """Set one entry of a vector."""
    vector[j // WIDTH] = where(counting_from(0) == j % WIDTH, value, vector[j // WIDTH])


@helper
def clear(a: Block, rows: int) -> None:
    for place in range(rows * a.n):
        a[place] = 0.0


@helper
def truncate(vector: Block, length: int) -> None:
    """Set a vector to zero, from this entry on."""
    for part in range(length // WIDTH, vector.n):
        vector[part] = where(counting_from(part * WIDTH) < length, vector[part], 0.0)


@helper
def read_rows(floats: Array, n: int, adjoint: bool, a: Block) -> None:
    """Fill a from the floats of one n×n matrix, or with the adjoint of that."""
    size, (down, across) = components(a), (1, n) if adjoint else (n, 1)
    for i in range(n):
        a[i, a.n - 1] = 0.0
        for j in range(n):
            for c in range(size):
                number = floats[np.uintp((i * down + j * across) * size + c)]
                a.data[flat(a, i, j) + c * WIDTH] = -number if c and adjoint else number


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
        for i in range(0, n, 4):  # into the padding of a, if n is no multiple of four
            p = q = r = s = full(0.0)
            for k in range(n):
                row, first = b[k, part], flat(a, k, i)
                p += conj(repeated(a, first)) * row
                q += conj(repeated(a, first + 1)) * row
                r += conj(repeated(a, first + 2)) * row
                s += conj(repeated(a, first + 3)) * row
            out[i, part], out[i + 1, part] = p, q
            out[i + 2, part], out[i + 3, part] = r, s
