"""A number type that holds one value from each of `WIDTH` matrices.

Kernels are written as if for one matrix. Each arithmetic operation on `Lanes` is
an LLVM vector operation, so it runs on whatever vector unit the processor has and
never depends on the auto-vectorizer. Lanes cannot branch: they select with `where`.

Lanes are real or complex. The two mix as NumPy's numbers do, and `conj` and `real` of
real lanes cost nothing, so one source serves symmetric and Hermitian matrices.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

from llvmlite import ir
from numba import extending, types

from sksym._kernels.compiler import intrinsic

# Four AVX2 registers: enough independent work to hide a division or a square root.
WIDTH = 16

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_PAIR = ir.ArrayType(DOUBLES, 2)  # all the real parts, then all the imaginary ones
_LANE_NUMBERS = DOUBLES([float(lane) for lane in range(WIDTH)])


class LanesType(types.Type):
    """One float64 or one complex128 for each lane."""

    def unify(self, context: Any, other: Any) -> Any:
        """A variable that holds both kinds, like a sum from zero, is complex."""
        return COMPLEX if isinstance(other, LanesType) else None


class MaskType(types.Type):
    """One truth value for each lane."""


LANES, COMPLEX = LanesType("sksym.Lanes"), LanesType("sksym.ComplexLanes")
MASK = MaskType("sksym.Mask")
_STORAGE = {LANES: DOUBLES, COMPLEX: _PAIR, MASK: _BITS}


@extending.register_model(LanesType)
@extending.register_model(MaskType)
def _model(manager: Any, kind: Any) -> Any:
    return extending.models.PrimitiveModel(manager, kind, _STORAGE[kind])


def broadcast(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """Emit a vector of ``width`` copies of a scalar."""
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    return builder.shuffle_vector(first, empty, zeros)


def parts_of(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """Emit the real part as a vector, and the imaginary part if there is one."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if kind in (LANES, MASK):
        return [value]
    return [broadcast(builder, context.cast(builder, value, kind, types.float64))]


def from_parts(builder: Any, parts: list[Any], kind: Any) -> Any:
    """Undo `parts_of`, for a value of this kind."""
    if kind != COMPLEX:
        return parts[0]
    value = _PAIR(None)
    for place, part in enumerate(parts):
        value = builder.insert_value(value, part, place)
    return value


@extending.lower_cast(LanesType, LanesType)
def _to_complex(context: Any, builder: Any, given: Any, kind: Any, value: Any) -> Any:
    return from_parts(builder, [value], kind)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call to one of LLVM's own functions."""
    module, kind = builder.module, ir.FunctionType(result, [v.type for v in values])
    function = module.globals.get(name) or ir.Function(module, kind, name)
    return builder.call(function, values)


def _lowering(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """``emit`` takes the parts of each argument, and returns those of the result."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        parts = emit(builder, *(parts_of(context, builder, *pair) for pair in pairs))
        return from_parts(builder, parts, signature.return_type)

    return lower


def _by_part(emit: Callable[..., Any]) -> Callable[..., list[Any]]:
    """Apply ``emit`` to the real parts, and to the imaginary ones or to zeros."""
    paired = partial(zip_longest, fillvalue=DOUBLES(0.0))
    return lambda builder, *values: [emit(builder, *parts) for parts in paired(*values)]


def _conjugate(builder: Any, a: list[Any]) -> list[Any]:
    return [a[0], *map(builder.fneg, a[1:])]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) > 1:
        a, b = (_multiply(builder, x, _conjugate(builder, b)) for x in (a, b))
    return [builder.fdiv(part, b[0]) for part in a]


def _widest(*kinds: Any) -> Any:
    return COMPLEX if COMPLEX in kinds else LANES


def _operator(name: str, emit: Any, operands: Any, result: Any = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        lanes = [kind for kind in (left, right) if not isinstance(kind, types.Number)]
        fit = lanes and all(kind in operands for kind in lanes)
        return (result or _widest(*lanes)) if fit else None

    function, kind = getattr(operator, name), type(operands[0])
    extending.type_callable(function)(lambda context: typer)
    for pair in ((kind, kind), (kind, types.Number), (types.Number, kind)):
        extending.lower_builtin(function, *pair)(_lowering(emit))


def _define_operators() -> None:
    sums = {"add": _by_part(ir.IRBuilder.fadd), "sub": _by_part(ir.IRBuilder.fsub)}
    for name, emit in (sums | {"mul": _multiply, "truediv": _divide}).items():
        for prefix in ("", "i"):
            _operator(prefix + name, emit, [LANES, COMPLEX])
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "eq": "=="}.items():
        _operator(name, _by_part(partial(_compare, sign)), [LANES], MASK)
    for name in ("and_", "or_"):
        _operator(name, _by_part(getattr(ir.IRBuilder, name)), [MASK], MASK)


def _compare(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(sign, a, b)


_define_operators()


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a: (result(a), _lowering(_by_part(emit))))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b: (LANES(a, b), _lowering(_by_part(emit))))


def _llvm(name: str, result: Any = DOUBLES) -> Callable[..., Any]:
    full_name = f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, *values: call_llvm(builder, full_name, result, *values)


def _any(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _sum(builder: Any, a: Any) -> Any:
    zero = ir.DoubleType()(-0.0)
    total = _llvm("vector.reduce.fadd", zero.type)(builder, zero, a)
    total.fastmath.add("reassoc")  # by halves, not one lane after another
    return broadcast(builder, total)


def _absolute(builder: Any, a: list[Any]) -> list[Any]:
    return [reduce(partial(_maximum, builder), _by_part(_llvm("fabs"))(builder, a))]


def _select(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    return _by_part(lambda _, x, y: builder.select(mask[0], x, y))(builder, a, b)


# Adding 2⁵² leaves a small whole number in the low bits of a float64.
_SHIFTER = 2.0**52


def _exponent(builder: Any, value: Any) -> Any:
    bits = builder.bitcast(_llvm("fabs")(builder, value), _INTEGERS)
    biased = builder.lshr(bits, _INTEGERS(52))
    shifted = builder.or_(biased, builder.bitcast(DOUBLES(_SHIFTER), _INTEGERS))
    return builder.fsub(builder.bitcast(shifted, DOUBLES), DOUBLES(_SHIFTER + 1023))


def _power_of_two(builder: Any, power: Any) -> Any:
    power = _maximum(builder, power, DOUBLES(-1023.0))
    fits = builder.fcmp_ordered("<", power, DOUBLES(1024.0))
    power = builder.select(fits, power, DOUBLES(1024.0))
    biased = builder.bitcast(builder.fadd(power, DOUBLES(_SHIFTER + 1023)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS(52)), DOUBLES)


full = _unary(LANES, lambda builder, value: value)
real = _unary(LANES, lambda builder, value: value)
conj = intrinsic(lambda context, a: (a(a), _lowering(_conjugate)))
lane_sum = intrinsic(lambda context, a: (a(a), _lowering(_by_part(_sum))))  # in each
counting_from = _unary(LANES, lambda builder, a: builder.fadd(a, _LANE_NUMBERS))
# Of complex lanes it is the larger part's magnitude, which takes no square root.
absolute = intrinsic(lambda context, a: (LANES(a), _lowering(_absolute)))
sqrt = _unary(LANES, _llvm("sqrt"))
rint = _unary(LANES, _llvm("rint"))
exponent = _unary(LANES, _exponent)  # ⌊log₂|x|⌋
power_of_two = _unary(LANES, _power_of_two)  # 0 or infinity out of range
largest = _unary(types.float64, _llvm("vector.reduce.fmax", ir.DoubleType()))
negated = _unary(MASK, ir.IRBuilder.not_)
any_lane = _unary(types.boolean, _any)
copysign = _binary(_llvm("copysign"))
maximum = _binary(_maximum)  # the second argument if either is NaN
where: Any = intrinsic(lambda _, m, a, b: (_widest(a, b)(m, a, b), _lowering(_select)))
# Lanes of the kind of ``like``, from two parts. Real ones ignore the second.
_side_by_side = _lowering(lambda builder, like, x, y: x + y)
of_kind: Any = intrinsic(lambda context, like, x, y: (like(like, x, y), _side_by_side))


@intrinsic
def scalar_root(typing: Any, number: Any) -> Any:
    """Return the square root of one float. `math.sqrt` would need the C library."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, "llvm.sqrt.f64", ir.DoubleType(), *args)

    return types.float64(types.float64), lower
