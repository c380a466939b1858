"""Symmetric eigenproblems across lanes: Householder reduction, then implicit QL.

A Hermitian matrix too becomes a real tridiagonal one, once each vector of the basis is
given a phase (Martin and Wilkinson, 1968).
"""

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import TINY
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    Block,
    block_at,
    read,
    real_block,
    workspace,
    write,
)
from sksym._kernels.simd.lanes import (
    WIDTH,
    absolute,
    any_lane,
    conj,
    copysign,
    exponent,
    full,
    largest,
    maximum,
    power_of_two,
    real,
    sqrt,
    where,
)

EIGEN_BLOCKS = 4
LEAST_SQUARE = 1e-280  # a row with a smaller squared norm needs no reflection
# As in LAPACK, an off-diagonal entry is dropped once it is rounding beside the diagonal
# or the largest entry. The iteration has failed after so many steps an eigenvalue.
DEFLATION, QL_STEPS = 1e-16, 30


@helper
def _tridiagonalize(a: Block, diagonal: Block, off: Block, image: Block) -> None:
    """Tridiagonalize the lower triangle.

    Row i keeps u of its reflection I − uᴴu, and then the phase of its link.
    """
    for i in range(a.n - 1, 0, -1):
        diagonal[i] = real(a[i, i])
        square = full(0.0)
        for k in range(i):
            square += real(a[i, k] * conj(a[i, k]))
        last, length = a[i, i - 1], sqrt(square)
        size = sqrt(real(last * conj(last)))
        phase = a[i, i] = where(size * size > TINY, last / size, 1.0)
        off[i - 1] = 0.0 - length
        a[i, i - 1] += length * phase
        factor = where(square > LEAST_SQUARE, 1.0 / sqrt(length * (length + size)), 0.0)
        for k in range(i):
            a[i, k] *= factor
        for j in range(i):
            u = a[i, j]
            total = real(a[j, j]) * u
            for k in range(j):
                entry = a[j, k]
                total += conj(entry) * a[i, k]
                image[k] += entry * u
            image[j] = total
        overlap = full(0.0)
        for k in range(i):
            overlap += real(image[k] * conj(a[i, k]))
        for j in range(i):
            u = a[i, j]
            v = image[j] = image[j] - 0.5 * overlap * u
            for k in range(j + 1):
                a[j, k] = a[j, k] - conj(u) * image[k] - conj(v) * a[i, k]
    diagonal[0], a[0, 0] = real(a[0, 0]), 1.0


@helper
def _accumulate(a: Block) -> None:
    """Multiply out the phases and the reflections in place, into the rows of a."""
    phase = full(1.0)
    for i in range(a.n):
        for j in range(i):
            total = full(0.0)
            for k in range(i):
                total += a[j, k] * conj(a[i, k])
            for k in range(i):
                a[j, k] -= total * a[i, k]
        for k in range(i):
            a[i, k] = a[k, i] = 0.0
        phase = a[i, i] = phase * conj(a[i, i])


@helper
def _ql_step(a: Block, diagonal: Block, off: Block, vectors: bool) -> bool:
    """Make one QL step on each lane's first unreduced block, if any lane has one."""
    low, high, boundary = full(a.n), full(0.0), full(a.n - 1)
    first, second, link = full(0.0), full(0.0), full(1.0)
    for i in range(a.n - 2, -1, -1):
        size = maximum(absolute(diagonal[i]), 1.0)
        live = absolute(off[i]) > DEFLATION * size
        boundary = where(live, boundary, i)
        low, high = where(live, i, low), where(live, boundary, high)
        first = where(live, diagonal[i], first)
        second, link = where(live, diagonal[i + 1], second), where(live, off[i], link)
    if not any_lane(low < high):
        return False
    half = 0.5 * (second - first)
    root = copysign(sqrt(half * half + link * link), half)
    # Wilkinson's shift is this far below ``first``. Among equal eigenvalues that may be
    # less than their rounding, so it is added only to their differences.
    offset = link * link / (half + root)
    sine, cosine, moved, g = full(1.0), full(1.0), full(0.0), full(0.0)
    for i in range(int(largest(high)) - 1, -int(largest(0.0 - low)) - 1, -1):
        active, entering = (low <= i) & (high > i), high == i + 1
        g = where(entering, diagonal[i + 1] - first + offset, g)
        bulge, b = sine * off[i], cosine * off[i]
        square = bulge * bulge + g * g
        # The next g needs only the division, and so does not wait for the root.
        radius, inverse = sqrt(square), 1.0 / square
        s = where(active, bulge * inverse * radius, 0.0)
        c = where(active, g * inverse * radius, 1.0)
        off[i + 1] = where(active, where(entering, 0.0, radius), off[i + 1])
        below = diagonal[i + 1] - where(active, moved, 0.0)
        ratio = ((diagonal[i] - below) * bulge + 2.0 * g * b) * inverse
        moved, g = where(active, bulge * ratio, 0.0), g * ratio - b
        diagonal[i + 1] = below + moved
        diagonal[i] -= where(low == i, moved, 0.0)
        off[i] = where(low == i, g, off[i])
        sine, cosine = where(active, s, 1.0), c
        if vectors:
            for k in range(a.n):
                upper, lower = a[i, k], a[i + 1, k]
                a[i, k], a[i + 1, k] = c * upper - s * lower, s * upper + c * lower
    return True


@helper
def diagonalize(a: Block, vectors: bool) -> Block:
    """Return unsorted eigenvalues, NaN on failure. Each row of a becomes a vᴴ."""
    diagonal, off = real_block(block_at(a, 1)), real_block(block_at(a, 2))
    size = power_of_two(exponent(dense.max_norm(a) + TINY))
    dense.scale(a, 1.0 / size, full(0.0), a)
    _tridiagonalize(a, diagonal, off, block_at(a, 3))
    if vectors:
        _accumulate(a)
    for _ in range(QL_STEPS * a.n):
        if not _ql_step(a, diagonal, off, vectors):
            break
    else:
        size = full(np.nan)
    for i in range(a.n):
        diagonal[i] *= size
    return diagonal


@kernel
def eigh(matrices: Rows, n: int, values: OutRows, vectors: OutRows) -> None:
    """Find eigenvalues, and eigenvectors as rows, of (q, n·n) symmetric matrices."""
    memory, a = workspace(n, EIGEN_BLOCKS)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
        write(diagonalize(a, True), values, start)
        write(a, vectors, start)
    release(memory)
