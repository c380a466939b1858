"""The eigenproblem of `tridiagonal`, for one matrix at a time.

It serves stacks that are too short to fill lanes, and matrices of which sixteen would
not fit in the cache. The plain version is LAPACK's, in `sksym._linalg.spectral`.

It gains in three ways. A reflection and the product that finds the next one share a
pass over the matrix. The rotations work on real vectors, even for a complex matrix.
And each operation takes a whole part of a row, with no call of BLAS in between.

``bands`` has two real rows: the diagonal, and the links beside it.
"""

import math
from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, inlined, kernel, release
from sksym._kernels.series import TINY
from sksym._kernels.signature import OutRows, Rows
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    complex_workspace,
    components,
    real_block,
    real_workspace,
    rows_from,
)
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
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
from sksym._kernels.tridiagonal import DEFLATION, QL_STEPS, reflection_factor
from sksym._typing import Array

WORK_ROWS = 5  # the two bands, the phases, and two vectors
_RANGE = 1e80  # of sizes whose squares neither overflow nor pass for zero, unscaled
_GROUP = 8  # eigenvectors that stay in the first-level cache while reflections pass


@helper
def _make_reflection(u: Block, i: int, bands: Block) -> Lanes:
    """Turn row i into the u of its reflection I − uᴴu, and return its link's phase."""
    bands.data[i] = u.data[flat(u, 0, i)]
    truncate(u, i)
    if i == 0:
        return full(1.0)

    square = real(inner(u, u, parts_for(i)))
    last = entry(u, 0, i - 1)
    length = sqrt(square)
    last_size = sqrt(real(last * conj(last)))
    phase = where(last_size * last_size > TINY, last / last_size, 1.0)
    rows_from(bands, 1).data[i - 1] = -largest(length)  # all the lanes are alike

    put(u, i - 1, last + length * phase)
    factor = reflection_factor(square, length, last_size)
    for part in range(parts_for(i)):
        u[part] *= factor
    return phase


@helper
def _tridiagonalize(a: Block, n: int, bands: Block, phases: Block) -> None:
    """Find the two bands and the phases, and leave a reflection in each row of a.

    A reflection subtracts uᴴv + vᴴu from a. That is put off until the next pass over
    a, which also makes the following reflection and its product with a, ``image``.
    """
    v = rows_from(phases, 1)
    image = rows_from(phases, 2)
    clear(phases, 3)
    phase = full(1.0)
    u = v  # zeros, since the first pass has nothing to subtract

    for i in range(n - 1, -1, -1):
        following = rows_from(a, i)
        parts = parts_for(i + 1)
        put(phases, i, phase)

        for k in range(i, -1, -1):
            from_u = conj(entry(u, 0, k))
            from_v = conj(entry(v, 0, k))
            share = entry(following, 0, k)
            for part in range(parts):
                row = a[k, part] - from_u * v[part] - from_v * u[part]
                a[k, part] = row
                image[part] += share * row
            if k == i:  # its row is now up to date
                phase *= _make_reflection(following, i, bands)
                clear(image, 1)

        u = following
        overlap = real(inner(image, u, parts))
        for part in range(parts):
            v[part] = image[part] - 0.5 * overlap * u[part]


@helper
def _iterate(bands: Block, n: int, tiny: float, vectors: Block, parts: int) -> bool:
    """Make the QL steps of `tridiagonal._ql_step` until no link exceeds ``tiny``.

    The rotations are applied to the first ``parts`` of each vector, which may be none.
    Return whether that succeeded.
    """
    diagonal = bands.data
    links = rows_from(bands, 1).data
    low = 0
    for step in range(QL_STEPS * n):
        # Find the first unreduced block.
        while low < n - 1 and abs(links[low]) <= tiny:
            low += 1
        if low == n - 1:
            return True
        high = low + 1
        while high < n - 1 and abs(links[high]) > tiny:
            high += 1

        # Take Wilkinson's shift from its leading corner.
        half_gap = 0.5 * (diagonal[low + 1] - diagonal[low])
        first_link = links[low]
        root = scalar_root(half_gap * half_gap + first_link * first_link)
        offset = first_link * first_link / (half_gap + math.copysign(root, half_gap))
        pivot = diagonal[high] - diagonal[low] + offset

        # Chase the bulge up.
        sine = 1.0
        cosine = 1.0
        moved = 0.0
        for i in range(high - 1, low - 1, -1):
            bulge = sine * links[i]
            link = cosine * links[i]
            square = bulge * bulge + pivot * pivot
            radius = scalar_root(square)
            links[i + 1] = radius

            below = diagonal[i + 1] - moved
            inverse = 1.0 / square
            sine = bulge * inverse * radius
            cosine = pivot * inverse * radius
            ratio = ((diagonal[i] - below) * bulge + 2.0 * pivot * link) * inverse
            moved = bulge * ratio
            pivot = pivot * ratio - link
            diagonal[i + 1] = below + moved

            # From the identity, each step fills one more band below the diagonal.
            for part in range(max(i - step, 0) // WIDTH, parts):
                upper = vectors[i, part]
                lower = vectors[i + 1, part]
                vectors[i, part] = cosine * upper - sine * lower
                vectors[i + 1, part] = sine * upper + cosine * lower

        diagonal[low] -= moved
        links[low] = pivot
        links[high] = 0.0
    return False


@helper
def _transform_back(a: Block, n: int, phases: Block, vectors: Block) -> None:
    """Give the real eigenvectors of the bands their phases, and then reflect them."""
    for j in range(n - 1, -1, -1):  # backward, since complex rows take twice the room
        for part in range(a.n - 1, -1, -1):
            vectors[j, part] = real_block(vectors)[j, part] * phases[part]

    for first in range(0, n, _GROUP):
        for i in range(1, n):
            u = rows_from(a, i)
            parts = parts_for(i)
            for j in range(first, min(first + _GROUP, n)):
                overlap = inner(rows_from(vectors, j), u, parts)
                for part in range(parts):
                    vectors[j, part] -= overlap * u[part]


@helper
def diagonalize(a: Block, n: int, work: Block, vectors: Block, wanted: bool) -> bool:
    """Put unsorted eigenvalues in ``work.data``, and if wanted each vᴴ in ``vectors``.

    It overwrites a. Return False if a is not finite, or too large or small to square.
    """
    bands = real_block(work)
    phases = rows_from(work, 2)
    clear(bands, 2)
    _tridiagonalize(a, n, bands, phases)

    size = 0.0
    trace = 0.0
    for i in range(n):
        largest_in_row = max(abs(bands.data[i]), abs(rows_from(bands, 1).data[i]))
        size = max(size, largest_in_row)
        trace += bands.data[i]

    real_vectors = real_block(vectors)
    parts = 0
    if wanted:
        parts = a.n
        clear(real_vectors, n)
        for i in range(n):
            real_vectors.data[flat(real_vectors, i, i)] = 1.0

    good = 1 / _RANGE < size < _RANGE and not math.isnan(trace)
    good = good and _iterate(bands, n, DEFLATION * size, real_vectors, parts)
    if wanted:
        _transform_back(a, n, phases, vectors)
    return good


@inlined
def _rank(values: Block, n: int, i: int) -> int:
    """Return the place of value i in ascending order. Equal values keep their order."""
    value = values.data[i]
    rank = 0
    for j in range(n):
        precedes = values.data[j] <= value if j < i else values.data[j] < value
        rank += precedes  # a branch here would be mispredicted
    return rank


@inlined
def _write_conjugate(a: Block, i: int, n: int, out: Array, row: int, rank: int) -> None:
    """Write the conjugate of row i as vector ``rank`` of a row of floats."""
    size = components(a)
    for j in range(n):
        for component in range(size):
            sign = 1.0 if component == 0 else -1.0
            number = a.data[flat(a, i, j) + component * WIDTH]
            out[row, np.uintp((rank * n + j) * size + component)] = sign * number


def _eigh_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def eigh(matrices: Rows, n: int, values: OutRows, vectors: OutRows) -> None:
        """Find ascending eigenvalues, or NaN, and vectors as rows if there is room."""
        memory, a = workspace(parts_for(n), 2 * WIDTH + WORK_ROWS)
        adjoints = rows_from(a, n)
        work = rows_from(a, 2 * n)
        with_vectors = len(vectors) > 0

        for row in range(len(matrices)):
            read_rows(matrices[row], n, False, a)
            if not diagonalize(a, n, work, adjoints, with_vectors):
                values[row, 0] = np.nan
                continue

            for i in range(n):
                rank = _rank(work, n, i)
                values[row, rank] = work.data[i]
                if with_vectors:
                    _write_conjugate(adjoints, i, n, vectors, row, rank)
        release(memory)

    return eigh


eigh = _eigh_kernel(real_workspace)
complex_eigh = _eigh_kernel(complex_workspace)
