"""Weighted sums of symmetric matrices and their exponentials, in one pass.

The plain version is `Geometry.interpolate`.
"""

import numpy as np

from sksym._kernels.compiler import inlined, kernel, release
from sksym._kernels.exponential import EXPONENTIAL_BLOCKS, exponential
from sksym._kernels.signature import IndexRows, OutRows, Rows, Vector
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import Block, block_at, real_workspace, write
from sksym._kernels.simd.lanes import WIDTH, Lanes, full
from sksym._kernels.simd.tiles import TILE, gather_tile, prefetch
from sksym._typing import Array

_CACHED_ENTRIES = 2**19  # a table of 4 MiB stays in the caches without help
# Queries are fetched this far ahead, so that they arrive before they are needed.
_LEAD = 2 * WIDTH
# Few loads can be under way at once, so a quarter of the lanes is fetched at a time.
_QUARTER = WIDTH // 4
# A common factor in the eigenvalues only threatens overflow, so their logarithms' mean
# may be this many times larger than their spread.
_SIZE_ALLOWANCE = 25


@inlined
def _fetch_ahead(table: Array, indices: Array, start: int, quarter: int) -> None:
    """Start loading rows of a table that is too large for the caches."""
    if table.size < _CACHED_ENTRIES:
        return
    first = start + _LEAD + quarter * _QUARTER
    for row in range(first, min(first + _QUARTER, len(indices))):
        for sample in range(indices.shape[1]):
            prefetch(table, indices[np.uintp(row), np.uintp(sample)] * table.shape[1])


@inlined
def _unpack(packed: Block, signs: Array, x: Block) -> Lanes:
    """Fill x with S J, given the upper triangle of S. Return its trace."""
    entry = 0
    trace = full(0.0)
    for i in range(len(signs)):
        for j in range(i, len(signs)):
            above = packed[entry] * signs[j]
            below = packed[entry] * signs[i]
            x[i, j] = above
            x[j, i] = below
            entry += 1
        trace += x[i, i]
    return trace


@inlined
def _apply_signs(a: Block, signs: Array) -> None:
    """Replace a by the symmetric part of a J."""
    for i in range(len(signs)):
        for j in range(i + 1):
            mean = 0.5 * (a[i, j] * signs[j] + a[j, i] * signs[i])
            a[i, j] = mean
            a[j, i] = mean


@kernel
def congruence(
    table: Rows,
    indices: IndexRows,
    weights: Rows,
    signs: Vector,
    frame: Rows,
    out: OutRows,
    reaches: OutRows,
) -> None:
    """Find frame exp(S J) J frameᵀ, where S combines upper triangles from ``table``.

    J is the diagonal of ``signs``, and an empty frame is the identity.

    ``reaches`` gets ‖S J − m I‖² + (m / `_SIZE_ALLOWANCE`)², where m is the mean
    eigenvalue of S J. The caller checks the results whose reach is large, since they
    may be singular or overflow.
    """
    n = len(signs)
    definite = True
    for sign in signs:
        definite = definite and sign > 0

    # A packed row is padded to whole tiles, which may take more than a block.
    memory, left = real_workspace(n, 1 + EXPONENTIAL_BLOCKS + TILE)
    x = block_at(left, 1)
    packed = block_at(left, 2)
    for entry in range(frame.size):
        left[entry] = frame[entry // n, entry % n]

    for start in range(0, len(indices), WIDTH):
        _fetch_ahead(table, indices, start, 0)
        for first in range(0, table.shape[1], TILE):
            gather_tile(table, indices, weights, start, first, packed)

        _fetch_ahead(table, indices, start, 1)
        trace = _unpack(packed, signs, x)
        result, spread = exponential(x, definite)

        _fetch_ahead(table, indices, start, 2)
        if not definite:
            _apply_signs(result, signs)
        if len(frame):
            dense.multiply(left, result, x)
            dense.multiply_symmetric(x, left, result)
        write(result, out, start)

        _fetch_ahead(table, indices, start, 3)
        # x is free by now, and its first entry carries the reaches out.
        x[0] = spread + trace * trace * (1 / (_SIZE_ALLOWANCE * n) ** 2)
        write(x, reaches, start)
    release(memory)
