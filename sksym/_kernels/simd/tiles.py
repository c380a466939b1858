"""Moving eight entries of sixteen matrices between rows and lanes, in registers."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sksym._kernels.simd.lanes import WIDTH

TILE = 8  # float64 numbers in a cache line
LINE = ir.VectorType(ir.DoubleType(), TILE)


def load_line(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_line_at(builder, data, offset), align=8)


def store_tile(builder: Any, lines: list[Any], block: Any, first: Any) -> None:
    """Emit block[first + e].lane = lines[lane][e]."""
    pointers = _in_block(builder, block, first)
    for pointer, line in zip(pointers, _transposed(builder, lines), strict=True):
        builder.store(line, pointer, align=8)


def _line_at(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), LINE.as_pointer())


def _in_block(builder: Any, block: Any, first: Any) -> list[Any]:
    """Return the lines of eight entries, those of the first eight lanes first."""
    start = builder.mul(first, first.type(WIDTH))
    data = builder.gep(builder.extract_value(block, 0), [start])
    places = product(range(0, WIDTH, TILE), range(0, TILE * WIDTH, WIDTH))
    return [_line_at(builder, data, first.type(lane + entry)) for lane, entry in places]


def _in_rows(
    context: Any, builder: Any, kind: Any, array: Any, start: Any, first: Any
) -> list[Any]:
    """Return a line of each row from ``start``. Rows past the end are the last."""
    array = context.make_array(kind)(context, builder, array)
    count, size = cgutils.unpack_tuple(builder, array.shape)
    last, lines = builder.sub(count, count.type(1)), []
    for lane in range(WIDTH):
        row = builder.add(start, start.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        offset = builder.add(builder.mul(row, size), first)
        lines.append(_line_at(builder, array.data, offset))
    return lines


def _transposed(builder: Any, lines: list[Any]) -> list[Any]:
    """Transpose each eight lines, by swapping ever larger corners."""
    lines, mask = list(lines), ir.VectorType(ir.IntType(32), TILE)
    for bit in (1, 2, 4):
        low = mask([TILE + k - bit if k & bit else k for k in range(TILE)])
        high = mask([TILE + k if k & bit else k + bit for k in range(TILE)])
        for i in (i for i in range(WIDTH) if not i & bit):
            a, b = lines[i], lines[i + bit]
            lines[i] = builder.shuffle_vector(a, b, low)
            lines[i + bit] = builder.shuffle_vector(a, b, high)
    return lines


def _mover(reading: bool) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _in_rows(context, builder, signature.args[0], *args[:3])
        lanes = _in_block(builder, args[3], args[2])
        sources, targets = (rows, lanes) if reading else (lanes, rows)
        lines = _transposed(builder, [builder.load(p, align=8) for p in sources])
        # Backwards, so that the last row ends with its own lane.
        for pointer, line in reversed(list(zip(targets, lines, strict=True))):
            builder.store(line, pointer, align=8)
        return context.get_dummy_value()

    def typer(typing: Any, matrices: Any, start: Any, first: Any, block: Any) -> Any:
        return types.none(matrices, types.intp, types.intp, block), lower

    return intrinsic(typer)


# Of (matrices, start, first, block): entries first to first + 7 of rows start onwards.
read_tile, write_tile = _mover(reading=True), _mover(reading=False)
