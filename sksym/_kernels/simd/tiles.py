"""Moving entries of sixteen matrices between rows and lanes, in registers.

A *line* is eight floats that are next to each other in memory. A *tile* is sixteen
lines: eight entries of sixteen matrices. In an array each line belongs to one matrix,
and in a block to one entry, so the way between them is two 8×8 transposes.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sksym._kernels.compiler import (
    Context,
    Signature,
    Typed,
    TypingContext,
    Values,
    intrinsic,
)
from sksym._kernels.simd.vectors import WIDTH, broadcast, call_llvm

TILE = 8  # float64 numbers in a cache line
_LINE = ir.VectorType(ir.DoubleType(), TILE)


def _line_at(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(data, [offset]), _LINE.as_pointer())


def _at_most(builder: ir.IRBuilder, row: ir.Value, last: ir.Value) -> ir.Value:
    return builder.select(builder.icmp_signed("<", row, last), row, last)


def _in_block(builder: ir.IRBuilder, block: ir.Value, first: ir.Value) -> Values:
    """Point to the lines of eight entries, those of the first eight lanes first."""
    start = builder.mul(first, first.type(WIDTH))
    data = builder.gep(builder.extract_value(block, 0), [start])
    return [
        _line_at(builder, data, first.type(entry * WIDTH + lane))
        for lane in range(0, WIDTH, TILE)
        for entry in range(TILE)
    ]


def _in_rows(
    builder: ir.IRBuilder, array: cgutils.Structure, start: ir.Value, first: ir.Value
) -> Values:
    """Point to a line of each row from ``start``. Rows past the end are the last."""
    count, size = cgutils.unpack_tuple(builder, array.shape)
    last = builder.sub(count, count.type(1))
    pointers = []
    for lane in range(WIDTH):
        row = _at_most(builder, builder.add(start, start.type(lane)), last)
        offset = builder.add(builder.mul(row, size), first)
        pointers.append(_line_at(builder, array.data, offset))
    return pointers


def _transposed(builder: ir.IRBuilder, lines: Values) -> Values:
    """Transpose each eight lines, by swapping ever larger corners."""
    lines = list(lines)
    order = ir.VectorType(ir.IntType(32), TILE)  # from TILE on, of the second line
    for bit in (1, 2, 4):
        low = order([TILE + k - bit if k & bit else k for k in range(TILE)])
        high = order([TILE + k if k & bit else k + bit for k in range(TILE)])
        for i in range(WIDTH):
            if not i & bit:
                upper = lines[i]
                lower = lines[i + bit]
                lines[i] = builder.shuffle_vector(upper, lower, low)
                lines[i + bit] = builder.shuffle_vector(upper, lower, high)
    return lines


def _move(builder: ir.IRBuilder, sources: Values, targets: Values) -> None:
    lines = _transposed(builder, [builder.load(line, align=8) for line in sources])
    # Backwards, so that the last row ends with its own lane.
    for pointer, line in reversed(list(zip(targets, lines, strict=True))):
        builder.store(line, pointer, align=8)


def _mover(reading: bool) -> Callable[..., None]:
    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        matrices, start, first, block = args
        array = context.make_array(signature.args[0])(context, builder, matrices)
        in_rows = _in_rows(builder, array, start, first)
        in_block = _in_block(builder, block, first)
        if reading:
            _move(builder, sources=in_rows, targets=in_block)
        else:
            _move(builder, sources=in_block, targets=in_rows)
        return context.get_dummy_value()

    @intrinsic
    def move_tile(
        _: TypingContext,
        matrices: types.Array,
        start: types.Type,
        first: types.Type,
        block: types.Type,
    ) -> Typed:
        """Move eight entries from ``first`` on, of the rows from ``start`` on."""
        return types.none(matrices, types.intp, types.intp, block), lower

    return move_tile


read_tile = _mover(reading=True)
write_tile = _mover(reading=False)


@intrinsic
def gather_tile(
    _: TypingContext,
    table: types.Array,
    indices: types.Array,
    weights: types.Array,
    start: types.Type,
    first: types.Type,
    block: types.Type,
) -> Typed:
    """Like `read_tile`, of the rows Σᵢ weights[row, i] table[indices[row, i]].

    A row of the table must be whole lines.
    """
    signature = types.none(table, indices, weights, types.intp, types.intp, block)
    return signature, _lower_gather


def _lower_gather(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
) -> ir.Value:
    table, indices, weights = (
        context.make_array(signature.args[place])(context, builder, args[place])
        for place in range(3)
    )
    start, first, block = args[3:]
    row_size = builder.extract_value(table.shape, 1)
    rows, terms = cgutils.unpack_tuple(builder, indices.shape)
    last = builder.sub(rows, rows.type(1))

    totals = cgutils.alloca_once(builder, _LINE, size=WIDTH)
    total = cgutils.alloca_once(builder, _LINE)
    with cgutils.for_range(builder, rows.type(WIDTH)) as lane:
        row = _at_most(builder, builder.add(start, lane.index), last)
        builder.store(_LINE(None), total)
        with cgutils.for_range(builder, terms) as term:
            place = builder.add(builder.mul(row, terms), term.index)
            index = builder.load(builder.gep(indices.data, [place]))
            weight = builder.load(builder.gep(weights.data, [place]))
            offset = builder.add(builder.mul(index, row_size), first)
            line = builder.load(_line_at(builder, table.data, offset), align=8)
            weighted = builder.fmul(broadcast(builder, weight, TILE), line)
            builder.store(builder.fadd(builder.load(total), weighted), total)
        builder.store(builder.load(total), builder.gep(totals, [lane.index]))

    lines = [builder.load(cgutils.gep(builder, totals, k)) for k in range(WIDTH)]
    targets = _in_block(builder, block, first)
    for pointer, line in zip(targets, _transposed(builder, lines), strict=True):
        builder.store(line, pointer, align=8)
    return context.get_dummy_value()


@intrinsic
def prefetch(_: TypingContext, table: types.Array, offset: types.Type) -> Typed:
    """Start loading the line at a flat position into the second-level cache."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        array, offset = args
        data = context.make_array(table)(context, builder, array).data
        byte = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        to_read = ir.IntType(32)(0)
        locality = ir.IntType(32)(2)
        as_data = ir.IntType(32)(1)
        name = "llvm.prefetch.p0"
        call_llvm(builder, name, ir.VoidType(), byte, to_read, locality, as_data)
        return context.get_dummy_value()

    return types.none(table, types.intp), lower
