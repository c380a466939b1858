"""How lanes are kept in LLVM's vectors, and the operators of Python on them.

In this file a value is its *parts*: one vector if it is real, and two if it is complex.
An `Emitter` takes a builder and the parts of each argument, and returns the result's.
"""

import operator
from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import TypeAlias

from llvmlite import ir
from numba import extending, types

from sksym._kernels.compiler import Context, Lowering, Signature, TypingContext, Values

Parts: TypeAlias = list[ir.Value]
Emitter: TypeAlias = Callable[..., Parts]

# Four AVX2 registers: enough independent work to hide a division or a square root.
WIDTH = 16

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_PAIR = ir.ArrayType(DOUBLES, 2)  # all the real parts, then all the imaginary ones


class LanesType(types.Type):
    """One float64 or one complex128 for each lane."""

    def unify(self, context: TypingContext, other: types.Type) -> types.Type | None:
        """A variable that holds both kinds, like a sum from zero, is complex."""
        return COMPLEX if isinstance(other, LanesType) else None


class MaskType(types.Type):
    """One truth value for each lane."""


REAL = LanesType("sksym.Lanes")
COMPLEX = LanesType("sksym.ComplexLanes")
MASK = MaskType("sksym.Mask")
_STORAGE = {REAL: DOUBLES, COMPLEX: _PAIR, MASK: _BITS}


@extending.register_model(LanesType)
@extending.register_model(MaskType)
def _model(manager: object, kind: LanesType | MaskType) -> object:
    return extending.models.PrimitiveModel(manager, kind, _STORAGE[kind])


def widest(*kinds: types.Type) -> LanesType:
    """Return the kind of lanes that can hold all of these kinds."""
    return COMPLEX if COMPLEX in kinds else REAL


def broadcast(builder: ir.IRBuilder, value: ir.Value, width: int = WIDTH) -> ir.Value:
    """Emit a vector of ``width`` copies of a scalar."""
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    return builder.shuffle_vector(first, empty, zeros)


def call_llvm(
    builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value
) -> ir.Instruction:
    """Emit a call to one of LLVM's own functions."""
    function = builder.module.globals.get(name)
    if function is None:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def parts_of(
    context: Context, builder: ir.IRBuilder, value: ir.Value, kind: types.Type
) -> Parts:
    """Emit the real part as a vector, and the imaginary part if there is one."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if kind in (REAL, MASK):
        return [value]
    scalar = context.cast(builder, value, kind, types.float64)
    return [broadcast(builder, scalar)]


def from_parts(builder: ir.IRBuilder, parts: Parts, kind: types.Type) -> ir.Value:
    """Undo `parts_of`, for a value of this kind."""
    if kind != COMPLEX:
        return parts[0]
    value = _PAIR(None)
    for place, part in enumerate(parts):
        value = builder.insert_value(value, part, place)
    return value


@extending.lower_cast(LanesType, LanesType)
def _to_complex(
    context: Context,
    builder: ir.IRBuilder,
    given: LanesType,
    wanted: LanesType,
    value: ir.Value,
) -> ir.Value:
    return from_parts(builder, [value], wanted)


def lowering(emit: Emitter) -> Lowering:
    """Return a lowering that splits the arguments for ``emit``, and joins again."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        arguments = [
            parts_of(context, builder, value, kind)
            for value, kind in zip(args, signature.args, strict=True)
        ]
        return from_parts(builder, emit(builder, *arguments), signature.return_type)

    return lower


def by_part(emit: Callable[..., ir.Value]) -> Emitter:
    """Apply ``emit`` to the real parts, and to the imaginary ones or to zeros."""

    def emit_each(builder: ir.IRBuilder, *arguments: Parts) -> Parts:
        like_parts = zip_longest(*arguments, fillvalue=DOUBLES(0.0))
        return [emit(builder, *parts) for parts in like_parts]

    return emit_each


def conjugate(builder: ir.IRBuilder, a: Parts) -> Parts:
    if len(a) == 1:
        return a
    return [a[0], builder.fneg(a[1])]


def _multiply(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    terms = [builder.fmul(x, y) for x in a for y in b]
    if len(a) == 1 or len(b) == 1:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _divide(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    if len(b) == 2:  # make the denominator real
        a = _multiply(builder, a, conjugate(builder, b))
        b = _multiply(builder, b, conjugate(builder, b))
    return [builder.fdiv(part, b[0]) for part in a]


def _compare(sign: str, builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fcmp_ordered(sign, a, b)


def _define_operator(
    function: Callable,
    emit: Emitter,
    operands: list[types.Type],
    result: types.Type | None = None,
) -> None:
    """Define an operator between two of ``operands``, or one of them and a number.

    Without a ``result``, it gives the wider kind of its two sides.
    """

    def result_type(left: types.Type, right: types.Type) -> types.Type | None:
        kinds = [kind for kind in (left, right) if not isinstance(kind, types.Number)]
        if kinds and all(kind in operands for kind in kinds):
            return result or widest(*kinds)
        return None

    extending.type_callable(function)(lambda context: result_type)
    family = type(operands[0])
    for pair in ((family, family), (family, types.Number), (types.Number, family)):
        extending.lower_builtin(function, *pair)(lowering(emit))


_ARITHMETIC = [
    (operator.add, operator.iadd, by_part(ir.IRBuilder.fadd)),
    (operator.sub, operator.isub, by_part(ir.IRBuilder.fsub)),
    (operator.mul, operator.imul, _multiply),
    (operator.truediv, operator.itruediv, _divide),
]
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.eq: "==",
}


def _define_operators() -> None:
    for plain, in_place, emit in _ARITHMETIC:
        _define_operator(plain, emit, [REAL, COMPLEX])
        _define_operator(in_place, emit, [REAL, COMPLEX])

    for comparison, sign in _COMPARISONS.items():
        _define_operator(comparison, by_part(partial(_compare, sign)), [REAL], MASK)

    _define_operator(operator.and_, by_part(ir.IRBuilder.and_), [MASK], MASK)
    _define_operator(operator.or_, by_part(ir.IRBuilder.or_), [MASK], MASK)


_define_operators()
