"""Symmetric eigenproblems across lanes: Householder reduction, then implicit QL.

A Hermitian matrix too becomes a real tridiagonal one, once each vector of the basis is
given a phase (Martin and Wilkinson, 1968). An entry beside the diagonal is a *link*.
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
    real_workspace,
    write,
)
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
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

EIGEN_BLOCKS = 4  # the matrix, its diagonal, its links, and a vector
LEAST_SQUARE = 1e-280  # a row with a smaller squared norm needs no reflection
# A link is dropped once it is mere rounding beside the diagonal or the largest entry.
DEFLATION = 1e-16
# As in LAPACK, the iteration has failed after this many steps for each eigenvalue.
QL_STEPS = 30


@helper
def reflection_factor(square: Lanes, length: Lanes, last_size: Lanes) -> Lanes:
    """Return what scales u so that I − uᴴu is a reflection, or zero if none is needed.

    u is a row of this ``length``, whose last entry has been made larger by as much.
    """
    factor = 1.0 / sqrt(length * (length + last_size))
    return where(square > LEAST_SQUARE, factor, 0.0)


@helper
def _tridiagonalize(a: Block, diagonal: Block, links: Block, image: Block) -> None:
    """Tridiagonalize the lower triangle.

    Row i keeps u of its reflection I − uᴴu, and then the phase of its link.
    """
    for i in range(a.n - 1, 0, -1):
        # Turn the row into u.
        diagonal[i] = real(a[i, i])
        square = full(0.0)
        for k in range(i):
            square += real(a[i, k] * conj(a[i, k]))
        last = a[i, i - 1]
        length = sqrt(square)
        last_size = sqrt(real(last * conj(last)))
        phase = where(last_size * last_size > TINY, last / last_size, 1.0)
        a[i, i] = phase
        links[i - 1] = 0.0 - length
        a[i, i - 1] += length * phase
        factor = reflection_factor(square, length, last_size)
        for k in range(i):
            a[i, k] *= factor

        # image = u a, from the lower triangle alone.
        for j in range(i):
            u = a[i, j]
            total = real(a[j, j]) * u
            for k in range(j):
                entry = a[j, k]
                total += conj(entry) * a[i, k]
                image[k] += entry * u
            image[j] = total

        # a −= uᴴv + vᴴu, for v = image − ½ (image uᴴ) u, which replaces the image.
        overlap = full(0.0)
        for k in range(i):
            overlap += real(image[k] * conj(a[i, k]))
        for j in range(i):
            u = a[i, j]
            v = image[j] - 0.5 * overlap * u
            image[j] = v
            for k in range(j + 1):
                a[j, k] = a[j, k] - conj(u) * image[k] - conj(v) * a[i, k]

    diagonal[0] = real(a[0, 0])
    a[0, 0] = 1.0


@helper
def _accumulate(a: Block) -> None:
    """Multiply out the phases and the reflections in place, into the rows of a."""
    phase = full(1.0)
    for i in range(a.n):
        for j in range(i):
            overlap = full(0.0)
            for k in range(i):
                overlap += a[j, k] * conj(a[i, k])
            for k in range(i):
                a[j, k] -= overlap * a[i, k]

        for k in range(i):
            a[i, k] = 0.0
            a[k, i] = 0.0
        phase = phase * conj(a[i, i])
        a[i, i] = phase


@helper
def _shift_offset(first: Lanes, second: Lanes, link: Lanes) -> Lanes:
    """Return how far Wilkinson's shift for a 2×2 corner is below ``first``."""
    half_gap = 0.5 * (second - first)
    root = copysign(sqrt(half_gap * half_gap + link * link), half_gap)
    return link * link / (half_gap + root)


@helper
def _ql_step(a: Block, diagonal: Block, links: Block, vectors: bool) -> bool:
    """Make one QL step on each lane's first unreduced block, if any lane has one."""
    # Find the block, from ``low`` to ``high``, and its leading 2×2 corner.
    low = full(a.n)
    high = full(0.0)
    boundary = full(a.n - 1)
    first = full(0.0)
    second = full(0.0)
    first_link = full(1.0)
    for i in range(a.n - 2, -1, -1):
        size = maximum(absolute(diagonal[i]), 1.0)
        linked = absolute(links[i]) > DEFLATION * size
        boundary = where(linked, boundary, i)
        low = where(linked, i, low)
        high = where(linked, boundary, high)
        first = where(linked, diagonal[i], first)
        second = where(linked, diagonal[i + 1], second)
        first_link = where(linked, links[i], first_link)
    if not any_lane(low < high):
        return False

    # Among equal eigenvalues the offset may be less than their rounding, so it is added
    # only to their differences.
    offset = _shift_offset(first, second, first_link)

    # Chase the bulge up. Each rotation folds it into the pivot below it, and moves an
    # amount from one diagonal entry to the next.
    last_sine = full(1.0)
    last_cosine = full(1.0)
    moved = full(0.0)
    pivot = full(0.0)
    highest = int(largest(high))
    lowest = -int(largest(0.0 - low))
    for i in range(highest - 1, lowest - 1, -1):
        active = (low <= i) & (high > i)
        entering = high == i + 1
        pivot = where(entering, diagonal[i + 1] - first + offset, pivot)
        bulge = last_sine * links[i]
        link = last_cosine * links[i]

        # The next pivot needs only the division, and so does not wait for the root.
        square = bulge * bulge + pivot * pivot
        radius = sqrt(square)
        inverse = 1.0 / square
        sine = where(active, bulge * inverse * radius, 0.0)
        cosine = where(active, pivot * inverse * radius, 1.0)
        links[i + 1] = where(active, where(entering, 0.0, radius), links[i + 1])

        below = diagonal[i + 1] - where(active, moved, 0.0)
        ratio = ((diagonal[i] - below) * bulge + 2.0 * pivot * link) * inverse
        moved = where(active, bulge * ratio, 0.0)
        pivot = pivot * ratio - link
        diagonal[i + 1] = below + moved

        leaving = low == i
        diagonal[i] -= where(leaving, moved, 0.0)
        links[i] = where(leaving, pivot, links[i])
        last_sine = where(active, sine, 1.0)
        last_cosine = cosine

        if vectors:
            for k in range(a.n):
                upper = a[i, k]
                lower = a[i + 1, k]
                a[i, k] = cosine * upper - sine * lower
                a[i + 1, k] = sine * upper + cosine * lower
    return True


@helper
def diagonalize(a: Block, vectors: bool) -> Block:
    """Return unsorted eigenvalues, NaN on failure. Each row of a becomes a vᴴ."""
    diagonal = real_block(block_at(a, 1))
    links = real_block(block_at(a, 2))
    size = power_of_two(exponent(dense.max_norm(a) + TINY))
    dense.scale(a, 1.0 / size, full(0.0), a)

    _tridiagonalize(a, diagonal, links, block_at(a, 3))
    if vectors:
        _accumulate(a)

    for _ in range(QL_STEPS * a.n):
        if not _ql_step(a, diagonal, links, vectors):
            break
    else:
        size = full(np.nan)

    for i in range(a.n):
        diagonal[i] *= size
    return diagonal


@kernel
def eigh(matrices: Rows, n: int, values: OutRows, vectors: OutRows) -> None:
    """Find eigenvalues, and eigenvectors as rows, of (q, n·n) symmetric matrices."""
    memory, a = real_workspace(n, EIGEN_BLOCKS)
    for start in range(0, len(matrices), WIDTH):
        read(matrices, start, a)
        write(diagonalize(a, True), values, start)
        write(a, vectors, start)
    release(memory)
