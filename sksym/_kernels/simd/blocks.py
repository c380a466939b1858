"""Blocks: `WIDTH` square matrices stored entry by entry, and their way in and out.

``block[i, j]`` reads or writes entry (i, j) of every matrix as `Lanes`, and
``block[e]`` does the same by flat position. A block is a bare pointer into a
workspace, so passing it around costs no reference counting.

A complex block has the real parts of an entry and then its imaginary parts. So `read`
and `write` take a complex array as its view of floats, with twice the columns.

Kernels cast many an index to `np.uintp`, which spares the test for a negative one.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from sksym._kernels.compiler import (
    Context,
    Signature,
    Typed,
    TypingContext,
    Values,
    allocate,
    helper,
    intrinsic,
)
from sksym._kernels.simd.tiles import TILE, read_tile, write_tile
from sksym._kernels.simd.vectors import (
    COMPLEX,
    REAL,
    WIDTH,
    LanesType,
    broadcast,
    from_parts,
    parts_of,
)
from sksym._typing import Array

Block: TypeAlias = Any  # for annotations: the type exists only in compiled code
Workspace: TypeAlias = Callable[[int, int], tuple[int, Block]]

_ALIGNMENT_BYTES = 8 * TILE  # a cache line, so that no vector straddles two
# The places of a block's members.
_DATA = 0
_SIDE = 1


class BlockType(types.Type):
    """A pointer to n×n entries, each of which is lanes of one kind."""

    def __init__(self, kind: LanesType, floats: int) -> None:
        self.kind = kind
        self.floats = floats  # in one entry
        super().__init__(f"sksym.Block{floats}")


_REAL_BLOCK = BlockType(REAL, WIDTH)
_COMPLEX_BLOCK = BlockType(COMPLEX, 2 * WIDTH)


@register_model(BlockType)
def _model(manager: object, kind: BlockType) -> object:
    members = [("data", types.CPointer(types.float64)), ("n", types.intp)]
    return models.StructModel(manager, kind, members)


make_attribute_wrapper(BlockType, "data", "data")
make_attribute_wrapper(BlockType, "n", "n")


def _forbid_inlining(builder: ir.IRBuilder) -> None:
    """Lanes fill the vector unit already, so unrolling and inlining gain nothing."""
    for attribute in ("optsize", "noinline"):
        builder.function.attributes.add(attribute)


def _address(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    """Emit a pointer to ``block[index]``, which are the first two arguments."""
    _forbid_inlining(builder)
    block, index = args[:2]
    block_type, index_type = signature.args[:2]

    if not isinstance(index_type, types.Integer):
        pair = context.cast(builder, index, index_type, types.UniTuple(types.intp, 2))
        row = builder.extract_value(pair, 0)
        column = builder.extract_value(pair, 1)
        n = builder.extract_value(block, _SIDE)
        index = builder.add(builder.mul(row, n), column)

    start = builder.mul(index, index.type(block_type.floats))
    entry = builder.gep(builder.extract_value(block, _DATA), [start])
    lanes = context.get_value_type(block_type.kind)
    return builder.bitcast(entry, lanes.as_pointer())


@lower_builtin(operator.getitem, BlockType, types.Any)
def _get(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, BlockType, types.Any, types.Any)
def _set(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    block_type, _, value_type = signature.args
    parts = parts_of(context, builder, args[2], value_type)
    value = from_parts(builder, parts, block_type.kind)
    builder.store(value, _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _type_of_get(block: types.Type, index: types.Type) -> types.Type | None:
    return block.kind if isinstance(block, BlockType) else None


def _type_of_set(
    block: types.Type, index: types.Type, value: types.Type
) -> types.Type | None:
    return types.none if isinstance(block, BlockType) else None


type_callable(operator.getitem)(lambda context: _type_of_get)
type_callable(operator.setitem)(lambda context: _type_of_set)


def _advance(
    builder: ir.IRBuilder, kind: BlockType, block: ir.Value, rows: ir.Value
) -> ir.Value:
    """Emit the block that starts ``rows`` rows further on."""
    n = builder.extract_value(block, _SIDE)
    row_floats = builder.mul(n, rows.type(kind.floats))
    offset = builder.mul(rows, row_floats)
    data = builder.gep(builder.extract_value(block, _DATA), [offset])
    return builder.insert_value(block, data, _DATA)


@intrinsic
def block_at(_: TypingContext, block: BlockType, count: types.Type) -> Typed:
    """Return the block ``count`` places further on in the workspace."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        first, count = args
        rows = builder.mul(count, builder.extract_value(first, _SIDE))
        return _advance(builder, block, first, rows)

    return block(block, types.intp), lower


@intrinsic
def rows_from(_: TypingContext, block: BlockType, row: types.Type) -> Typed:
    """Return the part of a block from a row on, if lanes run along its rows."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        whole, row = args
        return _advance(builder, block, whole, row)

    return block(block, types.intp), lower


@intrinsic
def real_block(_: TypingContext, block: BlockType) -> Typed:
    """Return a block's memory as a real block, such as for eigenvalues."""
    return _REAL_BLOCK(block), lambda context, builder, signature, args: args[0]


@intrinsic
def components(_: TypingContext, block: BlockType) -> Typed:
    """Return the floats in one number: one if the block is real, and two if complex."""
    count = ir.IntType(64)(block.floats // WIDTH)
    return types.int64(block), lambda context, builder, signature, args: count


@intrinsic
def repeated(_: TypingContext, block: BlockType, place: types.Type) -> Typed:
    """Return, in every lane, the number that starts at ``block.data[place]``."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        source, place = args
        first = builder.gep(builder.extract_value(source, _DATA), [place])
        parts = []
        for offset in range(0, block.floats, WIDTH):
            number = builder.load(builder.gep(first, [place.type(offset)]))
            parts.append(broadcast(builder, number))
        return from_parts(builder, parts, block.kind)

    return block.kind(block, types.intp), lower


@intrinsic
def keep_out_of_line(_: TypingContext) -> Typed:
    """Keep the caller out of line, as indexing does, though it only uses ``data``."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        _forbid_inlining(builder)
        return context.get_dummy_value()

    return types.none(), lower


def _workspace_of(kind: BlockType) -> Workspace:
    """Return a compiled function that allocates blocks of this kind."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        address, n = args
        data = builder.inttoptr(address, ir.DoubleType().as_pointer())
        block = context.get_value_type(kind)(ir.Undefined)
        block = builder.insert_value(block, data, _DATA)
        return builder.insert_value(block, n, _SIDE)

    @intrinsic
    def as_block(_: TypingContext, address: types.Type, n: types.Type) -> Typed:
        return kind(types.intp, types.intp), lower

    floats = kind.floats

    @helper
    def workspace(n: int, count: int) -> tuple[int, Block]:
        """Allocate ``count`` blocks. Return the memory to `release`, and the first."""
        memory = allocate(count * n * n * floats + TILE)
        aligned = (memory + (_ALIGNMENT_BYTES - 1)) & -_ALIGNMENT_BYTES
        return memory, as_block(aligned, n)

    return workspace


# A kernel that is written for either kind of matrix is compiled once with each.
real_workspace = _workspace_of(_REAL_BLOCK)
complex_workspace = _workspace_of(_COMPLEX_BLOCK)


@helper
def read(matrices: Array, start: int, block: Block) -> None:
    """Fill a block from (q, e) rows. Lanes past the end repeat the last row."""
    keep_out_of_line()
    last = len(matrices) - 1
    size = matrices.shape[1]
    if size >= TILE:
        for first in range(0, size, TILE):
            # The last tile overlaps the one before, rather than pass the row's end.
            read_tile(matrices, start, min(first, size - TILE), block)
        return

    for entry in range(size):
        for lane in range(WIDTH):
            row = np.uintp(min(start + lane, last))
            block.data[entry * WIDTH + lane] = matrices[row, np.uintp(entry)]


@helper
def write(block: Block, matrices: Array, start: int) -> None:
    """Copy the first e entries of a block to (q, e) rows, where q > ``start``."""
    keep_out_of_line()
    size = matrices.shape[1]
    if size >= TILE:
        for first in range(0, size, TILE):
            write_tile(matrices, start, min(first, size - TILE), block)
        return

    for entry in range(size):
        for lane in range(min(WIDTH, len(matrices) - start)):
            row = np.uintp(start + lane)
            matrices[row, np.uintp(entry)] = block.data[entry * WIDTH + lane]
