"""Blocks: `WIDTH` square matrices stored entry by entry, and their way in and out.

``block[i, j]`` reads or writes entry (i, j) of every matrix as `Lanes`, and
``block[e]`` does the same by flat position. A block is a bare pointer into a
workspace, so passing it around costs no reference counting.

A complex block has the real parts of an entry and then its imaginary parts. So `read`
and `write` take a complex array as its view of floats, with twice the columns.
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

from sksym._kernels.compiler import allocate, helper, intrinsic
from sksym._kernels.simd.lanes import (
    COMPLEX,
    LANES,
    WIDTH,
    broadcast,
    from_parts,
    parts_of,
)
from sksym._kernels.simd.tiles import TILE, read_tile, write_tile
from sksym._typing import Array

# For annotations: these types exist only in compiled code.
Block: TypeAlias = Any
Lanes: TypeAlias = Any
Workspace: TypeAlias = Callable[[int, int], tuple[int, Block]]


class BlockType(types.Type):
    """A pointer to n×n lanes of one kind, each of which takes so many floats."""

    def __init__(self, kind: Any, floats: int) -> None:
        self.kind, self.floats = kind, floats
        super().__init__(f"sksym.Block{floats}")


BLOCK, _COMPLEX_BLOCK = BlockType(LANES, WIDTH), BlockType(COMPLEX, 2 * WIDTH)
_MEMBERS = [("data", types.CPointer(types.float64)), ("n", types.intp)]
register_model(BlockType)(lambda dmm, kind: models.StructModel(dmm, kind, _MEMBERS))
make_attribute_wrapper(BlockType, "data", "data")
make_attribute_wrapper(BlockType, "n", "n")


def _forbid_inlining(builder: Any) -> None:
    """Lanes fill the vector unit already, so unrolling and inlining gain nothing."""
    for attribute in ("optsize", "noinline"):
        builder.function.attributes.add(attribute)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _forbid_inlining(builder)
    (block, index), kind = args[:2], signature.args[1]
    if not isinstance(kind, types.Integer):
        pair = context.cast(builder, index, kind, types.UniTuple(types.intp, 2))
        row, column = (builder.extract_value(pair, k) for k in (0, 1))
        index = builder.add(builder.mul(row, builder.extract_value(block, 1)), column)
    start = builder.mul(index, index.type(signature.args[0].floats))
    entry = builder.gep(builder.extract_value(block, 0), [start])
    lanes = context.get_value_type(signature.args[0].kind)
    return builder.bitcast(entry, lanes.as_pointer())


def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    parts = parts_of(context, builder, args[2], signature.args[2])
    value = from_parts(builder, parts, signature.args[0].kind)
    builder.store(value, _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _type_get(block: Any, index: Any) -> Any:
    return block.kind if isinstance(block, BlockType) else None


def _type_set(block: Any, index: Any, value: Any) -> Any:
    return types.none if isinstance(block, BlockType) else None


type_callable(operator.getitem)(lambda context: _type_get)
type_callable(operator.setitem)(lambda context: _type_set)
lower_builtin(operator.getitem, BlockType, types.Any)(_get)
lower_builtin(operator.setitem, BlockType, types.Any, types.Any)(_set)


def _advance(builder: Any, kind: Any, block: Any, rows: Any) -> Any:
    length = builder.mul(builder.extract_value(block, 1), rows.type(kind.floats))
    data = builder.gep(builder.extract_value(block, 0), [builder.mul(rows, length)])
    return builder.insert_value(block, data, 0)


@intrinsic
def block_at(typing: Any, block: Any, count: Any) -> Any:
    """Return the block ``count`` places further on in the workspace."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = builder.mul(args[1], builder.extract_value(args[0], 1))
        return _advance(builder, block, args[0], rows)

    return block(block, types.intp), lower


@intrinsic
def real_block(typing: Any, block: Any) -> Any:
    """Return a block's memory as a real block, such as for eigenvalues."""
    return BLOCK(block), lambda context, builder, signature, args: args[0]


@intrinsic
def rows_from(typing: Any, block: Any, row: Any) -> Any:
    """Return the part of a block from a row on, if lanes run along its rows."""
    signature = block(block, types.intp)
    return signature, lambda context, builder, _, args: _advance(builder, block, *args)


@intrinsic
def components(typing: Any, block: Any) -> Any:
    """Return the floats in one number: one if the block is real, and two if complex."""
    count = block.floats // WIDTH
    return types.int64(block), lambda *_: ir.IntType(64)(count)


@intrinsic
def repeated(typing: Any, block: Any, place: Any) -> Any:
    """Return, in every lane, the number that starts at ``block.data[place]``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(builder.extract_value(args[0], 0), [args[1]])
        steps = map(args[1].type, range(0, block.floats, WIDTH))
        floats = (builder.load(builder.gep(first, [step])) for step in steps)
        return from_parts(builder, [broadcast(builder, x) for x in floats], block.kind)

    return block.kind(block, types.intp), lower


@intrinsic
def keep_out_of_line(typing: Any) -> Any:
    """Keep the caller out of line, as indexing does, though it only uses ``data``."""
    return types.none(), lambda context, builder, *_: _forbid_inlining(builder)


def _workspace_of(kind: BlockType) -> Workspace:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        block = context.get_value_type(kind)(ir.Undefined)
        return builder.insert_value(builder.insert_value(block, pointer, 0), args[1], 1)

    as_block = intrinsic(lambda _, address, n: (kind(types.intp, types.intp), lower))
    floats = kind.floats

    @helper
    def workspace(n: int, count: int) -> tuple[int, Block]:
        """Allocate ``count`` blocks. Pass the memory to `release` when done."""
        memory = allocate(count * n * n * floats + 8)
        return memory, as_block((memory + 63) & -64, n)

    return workspace


# A kernel that is written for either kind of matrix is compiled once with each.
WORKSPACES = _workspace_of(BLOCK), _workspace_of(_COMPLEX_BLOCK)
workspace = WORKSPACES[0]


@helper
def read(matrices: Array, start: int, block: Block) -> None:
    """Fill a block from (q, e) rows. Lanes past the end repeat the last row."""
    keep_out_of_line()
    last, size = len(matrices) - 1, matrices.shape[1]
    if size >= TILE:
        for first in range(0, size, TILE):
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
