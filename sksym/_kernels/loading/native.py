"""Running a kernel's machine code, which needs llvmlite but not numba.

The code is a line of parameter kinds, then an object file. A kind is ``q`` for an
integer, ``d`` for a float, or one of them and a number of axes for an array. A
final ``!`` marks an array that the kernel fills. Its entry takes 64-bit words: each
number or array's address, and then the arrays' shapes.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sksym._kernels.loading.symbols import imported_symbols

if TYPE_CHECKING:
    from llvmlite.binding import TargetMachine

ENTRY = "sksym_kernel"
# All that a kernel's source may call. They need no GIL, and tracemalloc sees them.
ALLOCATE = "PyMem_RawMalloc"
RELEASE = "PyMem_RawFree"

_DTYPES = {"q": np.dtype(np.int64), "d": np.dtype(np.float64)}
_view_memory = (ctypes.c_char * 0).from_buffer


class Kernel:
    """A compiled function, which runs without the GIL and fills arrays given to it.

    It is compiled for aligned C arrays of float64 or int64. Any other array, such as
    one of Windows' 32-bit integers, goes through a copy.
    """

    def __init__(self, code: bytes) -> None:
        header, _, binary = code.partition(b"\n")
        self._function = _link(binary)

        # Plain tuples, which each call unpacks faster than named ones.
        self._arrays: list[tuple[int, np.dtype, int, bool]] = []
        argument_formats = ""
        shape_formats = ""
        for place, kind in enumerate(header.decode().split()):
            if kind in _DTYPES:
                argument_formats += kind
            else:
                axes = int(kind[1])
                self._arrays.append((place, _DTYPES[kind[0]], axes, kind.endswith("!")))
                argument_formats += "Q"
                shape_formats += "q" * axes
        self._pack = struct.Struct(argument_formats + shape_formats).pack

    def __call__(self, *arguments: Any) -> None:
        words = list(arguments)
        copies = []
        for place, dtype, axes, filled in self._arrays:
            array = arguments[place]
            try:  # several times quicker than `array.ctypes`, which a small call feels
                address = ctypes.addressof(_view_memory(array))
            except (TypeError, ValueError):  # it is strided or read-only
                address = 0
            if not address or address % 8 or array.dtype != dtype:
                array = np.require(array, dtype, ["C", "A"])
                address = array.ctypes.data
                copies.append((arguments[place], array, filled))
            if array.ndim != axes:
                raise TypeError(f"Argument {place} must have {axes} axes.")
            words[place] = address
            words += array.shape

        if self._function(self._pack(*words)):
            raise MemoryError("There is no memory for a kernel's workspace.")

        for given, copy, filled in copies:
            if filled:
                np.copyto(given, copy)


def _link(binary: bytes) -> Callable[[bytes], int]:
    """Load an object file into this process, and return its entry."""
    import llvmlite.binding as llvm

    for name in (ALLOCATE, RELEASE):
        address = ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p)
        llvm.add_symbol(name, address.value)

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    for name in imported_symbols(binary):
        if not llvm.address_of_symbol(name):
            raise OSError(f"This process has no function {name}.")
    engine.add_object_file(llvm.ObjectFileRef.from_data(binary))
    engine.finalize_object()

    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
    entry = prototype(engine.get_function_address(ENTRY))
    engine.detach()  # never freed: a thread may be in the code as Python exits
    return entry


def require_executable_memory() -> None:
    """Raise OSError if the system forbids new machine code, which would crash."""
    import llvmlite.binding as llvm

    llvm.check_jit_execution()


@cache
def machine() -> tuple[str, str, str, str]:
    """Return what code is tied to: the system, processor, its features and LLVM."""
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    version = str(llvm.llvm_version_info)
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, version


def target_machine() -> "TargetMachine":
    """Return a new LLVM code generator for this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features, _ = machine()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=processor, features=features, opt=3, codemodel="jitdefault", jit=True
    )
