"""A number type that holds one value from each of `WIDTH` matrices.

Kernels are written as if for one matrix. Each arithmetic operation on `Lanes` is
an LLVM vector operation, so it runs on whatever vector unit the processor has and
never depends on the auto-vectorizer. Lanes cannot branch: they select with `where`.

Lanes are real or complex. The two mix as NumPy's numbers do, and `conj` and `real` of
real lanes cost nothing, so one source serves symmetric and Hermitian matrices.

This file has the functions of lanes, and `vectors` their operators. A plain number may
stand for lanes that all hold it.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from sksym._kernels.compiler import (
    Context,
    Lowering,
    Signature,
    Typed,
    TypingContext,
    Values,
    intrinsic,
)
from sksym._kernels.simd.vectors import (
    DOUBLES,
    MASK,
    REAL,
    Parts,
    broadcast,
    by_part,
    call_llvm,
    conjugate,
    lowering,
    widest,
)
from sksym._kernels.simd.vectors import WIDTH as WIDTH

# For annotations: these types exist only in compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_LANE_NUMBERS = DOUBLES([float(lane) for lane in range(WIDTH)])

# The layout of a float64.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this leaves a small whole number in the low bits of a float64.
_SHIFTER = 2.0**_MANTISSA_BITS


def _on_each_part(emit: Callable[..., ir.Value]) -> Lowering:
    return lowering(by_part(emit))


def _llvm(name: str, result: ir.Type = DOUBLES) -> Callable[..., ir.Instruction]:
    """Return a function that emits a call to LLVM's function of this name."""
    full_name = f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, *values: call_llvm(builder, full_name, result, *values)


def _emit_maximum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def full(_: TypingContext, number: types.Type) -> Typed:
    """Return a number in every lane."""
    return REAL(number), lowering(lambda builder, parts: parts)


@intrinsic
def counting_from(_: TypingContext, first: types.Type) -> Typed:
    """Return ``first`` in the first lane, and one more in each next lane."""
    return REAL(first), _on_each_part(lambda builder, a: builder.fadd(a, _LANE_NUMBERS))


@intrinsic
def of_kind(_: TypingContext, like: types.Type, x: types.Type, y: types.Type) -> Typed:
    """Return x + iy if ``like`` is complex, and else x."""
    return like(like, x, y), lowering(lambda builder, like, x, y: [*x, *y])


@intrinsic
def real(_: TypingContext, a: types.Type) -> Typed:
    return REAL(a), lowering(lambda builder, parts: parts[:1])


@intrinsic
def conj(_: TypingContext, a: types.Type) -> Typed:
    return a(a), lowering(conjugate)


@intrinsic
def absolute(_: TypingContext, a: types.Type) -> Typed:
    """Return |a|, or if a is complex that of its larger part, which needs no root."""

    def emit(builder: ir.IRBuilder, parts: Parts) -> Parts:
        magnitudes = [_llvm("fabs")(builder, part) for part in parts]
        return [reduce(partial(_emit_maximum, builder), magnitudes)]

    return REAL(a), lowering(emit)


@intrinsic
def sqrt(_: TypingContext, a: types.Type) -> Typed:
    return REAL(a), _on_each_part(_llvm("sqrt"))


@intrinsic
def rint(_: TypingContext, a: types.Type) -> Typed:
    return REAL(a), _on_each_part(_llvm("rint"))


@intrinsic
def copysign(_: TypingContext, size: types.Type, sign: types.Type) -> Typed:
    return REAL(size, sign), _on_each_part(_llvm("copysign"))


@intrinsic
def maximum(_: TypingContext, a: types.Type, b: types.Type) -> Typed:
    """Return the greater in each lane, or b if either is NaN."""
    return REAL(a, b), _on_each_part(_emit_maximum)


@intrinsic
def exponent(_: TypingContext, a: types.Type) -> Typed:
    """Return ⌊log₂|a|⌋."""

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        bits = builder.bitcast(_llvm("fabs")(builder, value), _INTEGERS)
        biased = builder.lshr(bits, _INTEGERS(_MANTISSA_BITS))
        shifted = builder.or_(biased, builder.bitcast(DOUBLES(_SHIFTER), _INTEGERS))
        offset = DOUBLES(_SHIFTER + _EXPONENT_BIAS)
        return builder.fsub(builder.bitcast(shifted, DOUBLES), offset)

    return REAL(a), _on_each_part(emit)


@intrinsic
def power_of_two(_: TypingContext, power: types.Type) -> Typed:
    """Return 2 to a whole power, which is 0 or infinity out of range."""

    def emit(builder: ir.IRBuilder, power: ir.Value) -> ir.Value:
        of_zero = DOUBLES(float(-_EXPONENT_BIAS))
        of_infinity = DOUBLES(float(_EXPONENT_BIAS + 1))
        raised = _emit_maximum(builder, power, of_zero)
        finite = builder.fcmp_ordered("<", raised, of_infinity)
        clipped = builder.select(finite, raised, of_infinity)

        shifted = builder.fadd(clipped, DOUBLES(_SHIFTER + _EXPONENT_BIAS))
        biased = builder.bitcast(shifted, _INTEGERS)
        return builder.bitcast(builder.shl(biased, _INTEGERS(_MANTISSA_BITS)), DOUBLES)

    return REAL(power), _on_each_part(emit)


@intrinsic
def everywhere(_: TypingContext) -> Typed:
    """Return a mask that is true in every lane."""
    mask = ir.VectorType(ir.IntType(1), WIDTH)([1] * WIDTH)
    return MASK(), lowering(lambda builder: [mask])


@intrinsic
def negated(_: TypingContext, mask: types.Type) -> Typed:
    return MASK(mask), _on_each_part(ir.IRBuilder.not_)


@intrinsic
def where(_: TypingContext, mask: types.Type, a: types.Type, b: types.Type) -> Typed:
    """Return a in the lanes of ``mask``, and b in the others."""

    def emit(builder: ir.IRBuilder, mask: Parts, a: Parts, b: Parts) -> Parts:
        select = by_part(lambda builder, x, y: builder.select(mask[0], x, y))
        return select(builder, a, b)

    return widest(a, b)(mask, a, b), lowering(emit)


@intrinsic
def any_lane(_: TypingContext, mask: types.Type) -> Typed:
    """Return whether a mask is true in some lane, as one bool."""

    def emit(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
        bits = builder.bitcast(mask, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), _on_each_part(emit)


@intrinsic
def largest(_: TypingContext, a: types.Type) -> Typed:
    """Return the greatest of the lanes, as one float."""
    return types.float64(a), _on_each_part(_llvm("vector.reduce.fmax", ir.DoubleType()))


@intrinsic
def lane_sum(_: TypingContext, a: types.Type) -> Typed:
    """Return the sum of the lanes, in every lane."""

    def emit(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
        zero = ir.DoubleType()(-0.0)
        total = _llvm("vector.reduce.fadd", zero.type)(builder, zero, value)
        total.fastmath.add("reassoc")  # by halves, not one lane after another
        return broadcast(builder, total)

    return a(a), _on_each_part(emit)


@intrinsic
def scalar_root(_: TypingContext, number: types.Type) -> Typed:
    """Return the square root of one float. `math.sqrt` would need the C library."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return call_llvm(builder, "llvm.sqrt.f64", ir.DoubleType(), args[0])

    return types.float64(types.float64), lower
