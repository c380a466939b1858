"""Weighted sums of symmetric matrices and their exponentials, in one pass.

The plain version is `Geometry.interpolate`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sksym._kernels.compiler import inlined, intrinsic, kernel, release
from sksym._kernels.exponential import EXPONENTIAL_BLOCKS, exponential
from sksym._kernels.signature import IndexRows, OutRows, Rows, Vector
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import block_at, workspace, write
from sksym._kernels.simd.lanes import WIDTH, broadcast, call_llvm, full
from sksym._kernels.simd.tiles import LINE, TILE, load_line, store_tile
from sksym._typing import Array

_CACHED_ENTRIES = 2**19  # a table of 4 MiB stays in the caches without help
# A common factor in the eigenvalues only threatens overflow, so their logarithms' mean
# may be this many times larger than their spread.
_SIZE_ALLOWANCE = 25


@intrinsic
def _gather(typing: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    """Emit block[first + e].lane = Σ weights[row, i] table[indices[row, i], first + e].

    One vector holds the eight e of a cache line, and a row of the table is whole lines.
    Each lane has a row, from ``start`` on. The arguments are ``table``, ``indices``,
    ``weights``, ``start``, ``first`` and ``block``.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip(map(context.make_array, signature.args[:3]), args, strict=False)
        table, indices, weights = (make(context, builder, a) for make, a in arrays)
        start, first, block = args[3:]
        stride = builder.extract_value(table.shape, 1)
        rows, count = cgutils.unpack_tuple(builder, indices.shape)
        last = builder.sub(rows, rows.type(1))
        totals = cgutils.alloca_once(builder, LINE, size=WIDTH)
        total = cgutils.alloca_once(builder, LINE)
        with cgutils.for_range(builder, rows.type(WIDTH)) as lanes:
            row = builder.add(start, lanes.index)
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            builder.store(LINE(None), total)
            with cgutils.for_range(builder, count) as loop:
                place = builder.add(builder.mul(row, count), loop.index)
                index = builder.load(builder.gep(indices.data, [place]))
                weight = builder.load(builder.gep(weights.data, [place]))
                offset = builder.add(builder.mul(index, stride), first)
                values = load_line(builder, table.data, offset)
                term = builder.fmul(broadcast(builder, weight, TILE), values)
                builder.store(builder.fadd(builder.load(total), term), total)
            builder.store(builder.load(total), builder.gep(totals, [lanes.index]))
        lines = [builder.load(cgutils.gep(builder, totals, k)) for k in range(WIDTH)]
        store_tile(builder, lines, block, first)
        return context.get_dummy_value()

    return types.none(a, b, c, types.intp, types.intp, f), lower


@intrinsic
def _prefetch(typing: Any, table: Any, offset: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        byte = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        read_data = map(ir.IntType(32), (0, 2, 1))  # into the second-level cache
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), byte, *read_data)
        return context.get_dummy_value()

    return types.none(table, types.intp), lower


@inlined
def _fetch_ahead(table: Array, indices: Array, first: int) -> None:
    """Start loading rows of a table that is too large for the caches."""
    if table.size < _CACHED_ENTRIES:
        return
    for row in range(first, min(first + WIDTH // 4, len(indices))):
        for sample in range(indices.shape[1]):
            _prefetch(table, indices[np.uintp(row), np.uintp(sample)] * table.shape[1])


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

    An empty frame is the identity. A reach grows with the spread and the
    size of each exponent.
    """
    count, n = len(indices), len(signs)
    definite = True
    for sign in signs:
        definite = definite and sign > 0
    memory, left = workspace(n, 1 + EXPONENTIAL_BLOCKS + TILE)
    x, packed = block_at(left, 1), block_at(left, 2)
    for entry in range(frame.size):
        left[entry] = frame[entry // n, entry % n]
    for start in range(0, count, WIDTH):
        # In four parts between the arithmetic, as few loads can be under way at once.
        _fetch_ahead(table, indices, start + 2 * WIDTH)
        for first in range(0, table.shape[1], TILE):
            _gather(table, indices, weights, start, first, packed)
        _fetch_ahead(table, indices, start + 2 * WIDTH + 4)
        entry, trace = 0, full(0.0)
        for i in range(n):
            for j in range(i, n):
                x[i, j], x[j, i] = packed[entry] * signs[j], packed[entry] * signs[i]
                entry += 1
            trace += x[i, i]
        result, spread = exponential(x, definite)
        _fetch_ahead(table, indices, start + 2 * WIDTH + 8)
        if not definite:
            for i in range(n):
                for j in range(i + 1):
                    total = result[i, j] * signs[j] + result[j, i] * signs[i]
                    result[i, j] = result[j, i] = 0.5 * total
        if len(frame):
            dense.multiply(left, result, x)
            dense.multiply_symmetric(x, left, result)
        write(result, out, start)
        _fetch_ahead(table, indices, start + 2 * WIDTH + 12)
        x[0] = spread + trace * trace * (1 / (_SIZE_ALLOWANCE * n) ** 2)
        write(x, reaches, start)
    release(memory)
