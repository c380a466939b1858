"""From a Python function to machine code that stands alone.

numba compiles a C function that takes an array of 64-bit words: one for each number,
and a pointer and the sizes for each array. A kernel returns nothing and allocates only
through `allocate`, so its code runs without numba's runtime.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import base, config, typing

from sksym._kernels.loading.native import ALLOCATE, ENTRY, RELEASE, target_machine
from sksym._kernels.signature import parameter_kinds
from sksym._typing import Array

# An intrinsic is a function that emits LLVM's instructions itself. numba calls it with
# the types of its arguments, and it returns a signature and a `Lowering`. That is given
# (context, builder, signature, arguments), and returns the value that it has emitted.
TypingContext: TypeAlias = typing.Context
Context: TypeAlias = base.BaseContext
Signature: TypeAlias = typing.Signature
Values: TypeAlias = Sequence[ir.Value]
Lowering: TypeAlias = Callable[[Context, ir.IRBuilder, Signature, Values], ir.Value]
Typed: TypeAlias = tuple[Signature, Lowering]

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# numba calls this to free an array that it owns, and it owns none of a kernel's.
_DESTRUCTOR = "define void @NRT_MemInfo_call_dtor(i8* %array) { ret void }"

# The settings of numba that change the code it makes, and their defaults.
_DEFAULT_SETTINGS = {
    "BOUNDSCHECK": None,
    "CPU_FEATURES": None,
    "CPU_NAME": None,
    "DEBUG_JIT": 0,
    "DEBUG_NRT": 0,
    "DEBUGINFO_DEFAULT": 0,
    "LOOP_VECTORIZE": 1,
    "OPT": 3,
    "SLP_VECTORIZE": 0,
}

# Only compiled code can call these, so their Python types say nothing.
_allocate: Any = types.ExternalFunction(ALLOCATE, types.intp(types.intp))
release: Any = types.ExternalFunction(RELEASE, types.void(types.intp))


def intrinsic(function: Callable[..., Typed]) -> Callable[..., Any]:
    """Make an intrinsic, which compiled code calls without the first parameter."""
    return extending.intrinsic(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls, whatever its constants."""
    return extending.register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)


kernel = helper  # marks the functions that `sksym._kernels.load` may name


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `helper`, for a function too short to be worth passing arrays to."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@intrinsic
def _pointer(_: TypingContext, address: types.Type) -> Typed:
    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.intp), lower


@inlined
def array_at(address: int, shape: tuple[int, ...], number: type) -> Array:
    """View memory as a C array of this type of number."""
    return numba.carray(_pointer(address), shape, number)


@helper
def allocate(count: int) -> int:
    """Return the address of ``count`` floats, to be passed to `release` at the end."""
    memory = _allocate(8 * count)
    if not memory:
        raise MemoryError
    return memory


def has_default_settings() -> bool:
    """Whether numba would make the usual code, which alone belongs in the cache."""
    config.reload_config()  # as numba does before it compiles
    level = config.OPT  # type: ignore[attr-defined]
    if getattr(level, "is_opt_max", False):  # which compares equal to 3
        return False
    return all(
        getattr(config, name, default) == default
        for name, default in _DEFAULT_SETTINGS.items()
    )


def machine_code(function: Callable[..., None]) -> bytes:
    """Return what `sksym._kernels.loading.native.Kernel` runs."""
    header = " ".join(parameter_kinds(function)).encode()
    binary = target_machine().emit_object(llvm_module(function))
    return header + b"\n" + binary


def llvm_module(function: Callable[..., None]) -> llvm.ModuleRef:
    """Return a kernel as optimized IR, with an entry that says whether it raised."""
    call = inlined(_taking_words(function))

    @numba.cfunc(types.int64(types.CPointer(types.int64)), **_OPTIONS)
    def entry(words: Sequence[int]) -> int:
        try:
            call(words)
        except Exception:
            return 1
        return 0

    module = llvm.parse_assembly(entry.inspect_llvm())
    module.get_function(entry.native_name).name = ENTRY
    module.link_in(llvm.parse_assembly(_DESTRUCTOR))

    # Any other import is numba's, which a process that reads the cache lacks.
    available = ("llvm.", ALLOCATE, RELEASE)
    for value in (*module.functions, *module.global_variables):
        if value.is_declaration and not value.name.startswith(available):
            raise RuntimeError(f"{function.__name__} needs {value.name}.")
    return module


def _taking_words(function: Callable[..., None]) -> Callable[[Sequence[int]], None]:
    """Return a function that reads a kernel's arguments from the words, and calls it.

    It is written as text, since numba cannot build a list of arguments in a loop. With
    d for float64 and q for int64, a kernel of ``(x: Vector, tol: float)`` gives::

        function(array_at(words[0], (words[2],), d), q(words[1]).view(d))
    """
    kinds = parameter_kinds(function)
    arguments = []
    next_size = len(kinds)  # the arrays' sizes follow the arguments
    for place, kind in enumerate(kinds):
        number = kind[0]
        if kind == number:
            arguments.append(f"q(words[{place}]).view({number})")
        else:
            axes = int(kind[1])
            shape = ", ".join(f"words[{next_size + axis}]" for axis in range(axes))
            next_size += axes
            arguments.append(f"array_at(words[{place}], ({shape},), {number})")

    names = {"function": function, "array_at": array_at, "q": np.int64, "d": np.float64}
    return eval(f"lambda words: function({', '.join(arguments)})", names)
