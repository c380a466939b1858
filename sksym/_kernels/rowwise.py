"""The eigenproblem of `tridiagonal`, for one matrix at a time.

It serves stacks that are too short to fill lanes, and matrices of which sixteen would
not fit in the cache. The plain version is LAPACK's, in `sksym._linalg.spectral`.

It gains in three ways. A reflection and the product that finds the next one share a
pass over the matrix. The rotations work on real vectors, even for a complex matrix.
And each operation takes a whole part of a row, with no call of BLAS in between.
"""

import math
from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import TINY
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd.blocks import (
    WORKSPACES,
    Block,
    Lanes,
    Workspace,
    components,
    real_block,
    rows_from,
)
from sksym._kernels.simd.lanes import (
    WIDTH,
    conj,
    full,
    largest,
    real,
    scalar_root,
    sqrt,
    where,
)
from sksym._kernels.simd.rows import (
    clear,
    entry,
    flat,
    inner,
    parts_for,
    put,
    read_rows,
    truncate,
)
from sksym._kernels.tridiagonal import DEFLATION, LEAST_SQUARE, QL_STEPS

WORK_ROWS = 5  # the two bands, the phases, and two vectors
_RANGE = 1e80  # of sizes whose squares neither overflow nor pass for zero, unscaled
_GROUP = 8  # eigenvectors that stay in the first-level cache while reflections pass


@helper
def _make_reflection(u: Block, i: int, bands: Block) -> Lanes:
    """Turn row i into the u of its reflection I − uᴴu, and return its link's phase."""
    bands.data[i] = u.data[flat(u, 0, i)]
    truncate(u, i)
    if not i:
        return full(1.0)
    square, last = real(inner(u, u, parts_for(i))), entry(u, 0, i - 1)
    length, size = sqrt(square), sqrt(real(last * conj(last)))
    phase = where(size * size > TINY, last / size, 1.0)
    rows_from(bands, 1).data[i - 1] = -largest(length)
    put(u, i - 1, last + length * phase)
    factor = where(square > LEAST_SQUARE, 1.0 / sqrt(length * (length + size)), 0.0)
    for part in range(parts_for(i)):
        u[part] *= factor
    return phase


@helper
def _tridiagonalize(a: Block, n: int, bands: Block, phases: Block) -> None:
    """Find the two bands and the phases, and leave a reflection in each row of a.

    A reflection subtracts uᴴv + vᴴu from a. That waits for the next pass over it.
    """
    v, image, phase = rows_from(phases, 1), rows_from(phases, 2), full(1.0)
    clear(phases, 3)
    u = v
    for i in range(n - 1, -1, -1):
        following, parts = rows_from(a, i), parts_for(i + 1)
        put(phases, i, phase)
        for k in range(i, -1, -1):
            left, right = conj(entry(u, 0, k)), conj(entry(v, 0, k))
            share = entry(following, 0, k)
            for part in range(parts):
                row = a[k, part] = a[k, part] - left * v[part] - right * u[part]
                image[part] += share * row
            if k == i:
                phase *= _make_reflection(following, i, bands)
                clear(image, 1)
        u, overlap = following, real(inner(image, following, parts))
        for part in range(parts):
            v[part] = image[part] - 0.5 * overlap * u[part]


@helper
def _iterate(bands: Block, n: int, tiny: float, vectors: Block, parts: int) -> bool:
    """Make the QL steps of `tridiagonal._ql_step` until no link exceeds ``tiny``.

    The rotations go to so many ``parts`` of the vectors, which may be none.
    """
    diagonal, off, low = bands.data, rows_from(bands, 1).data, 0
    for step in range(QL_STEPS * n):
        while low < n - 1 and abs(off[low]) <= tiny:
            low += 1
        if low == n - 1:
            return True
        high = low + 1
        while high < n - 1 and abs(off[high]) > tiny:
            high += 1
        half, link = 0.5 * (diagonal[low + 1] - diagonal[low]), off[low]
        root = math.copysign(scalar_root(half * half + link * link), half)
        g = diagonal[high] - diagonal[low] + link * link / (half + root)
        s, c, moved = 1.0, 1.0, 0.0
        for i in range(high - 1, low - 1, -1):
            bulge, b = s * off[i], c * off[i]
            square = bulge * bulge + g * g
            off[i + 1] = radius = scalar_root(square)
            below, inverse = diagonal[i + 1] - moved, 1.0 / square
            s, c = bulge * inverse * radius, g * inverse * radius
            ratio = ((diagonal[i] - below) * bulge + 2.0 * g * b) * inverse
            moved, g = bulge * ratio, g * ratio - b
            diagonal[i + 1] = below + moved
            # From the identity, each step fills one more band below the diagonal.
            for part in range(max(i - step, 0) // WIDTH, parts):
                upper, lower = vectors[i, part], vectors[i + 1, part]
                vectors[i, part] = c * upper - s * lower
                vectors[i + 1, part] = s * upper + c * lower
        diagonal[low] -= moved
        off[low], off[high] = g, 0.0
    return False


@helper
def _transform_back(a: Block, n: int, phases: Block, vectors: Block) -> None:
    """Give the real eigenvectors of the bands their phases, and then reflect them."""
    for j in range(n - 1, -1, -1):  # backward, since complex rows take twice the room
        for part in range(a.n - 1, -1, -1):
            vectors[j, part] = real_block(vectors)[j, part] * phases[part]
    for first in range(0, n, _GROUP):
        for i in range(1, n):
            u, parts = rows_from(a, i), parts_for(i)
            for j in range(first, min(first + _GROUP, n)):
                overlap = inner(rows_from(vectors, j), u, parts)
                for part in range(parts):
                    vectors[j, part] -= overlap * u[part]


@helper
def diagonalize(a: Block, n: int, work: Block, vectors: Block, wanted: bool) -> bool:
    """Put unsorted eigenvalues in ``work.data``, and if wanted each vᴴ in ``vectors``.

    It overwrites a. Return False if a is not finite, or too large or small to square.
    """
    bands, phases, plain = real_block(work), rows_from(work, 2), real_block(vectors)
    clear(bands, 2)
    _tridiagonalize(a, n, bands, phases)
    size = total = 0.0
    for i in range(n):
        band = max(abs(bands.data[i]), abs(rows_from(bands, 1).data[i]))
        size, total = max(size, band), total + bands.data[i]
    clear(plain, n * wanted)
    for i in range(n * wanted):
        plain.data[flat(plain, i, i)] = 1.0
    good = 1 / _RANGE < size < _RANGE and total == total
    good = good and _iterate(bands, n, DEFLATION * size, plain, a.n * wanted)
    _transform_back(a, n * wanted, phases, vectors)
    return good


def _eigh_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def eigh(matrices: Rows, n: int, values: OutRows, vectors: OutRows) -> None:
        """Find ascending eigenvalues, or NaN, and vectors as rows if there is room."""
        memory, a = workspace(parts_for(n), 2 * WIDTH + WORK_ROWS)
        found, work, size = rows_from(a, n), rows_from(a, 2 * n), components(a)
        for row in range(len(matrices)):
            read_rows(matrices[row], n, False, a)
            if not diagonalize(a, n, work, found, len(vectors) > 0):
                values[row, 0] = np.nan
                continue
            for i in range(n):
                value, rank = work.data[i], 0
                for j in range(n):
                    rank += work.data[j] <= value if j < i else work.data[j] < value
                values[row, rank] = value
                for j in range(n if len(vectors) else 0):
                    for c in range(size):
                        number = (1 - 2 * c) * found.data[flat(a, i, j) + c * WIDTH]
                        vectors[row, np.uintp((rank * n + j) * size + c)] = number
        release(memory)

    return eigh


eigh, complex_eigh = map(_eigh_kernel, WORKSPACES)
