"""Building a kernel, here or in a process of its own.

A compiler on a thread would hold the GIL for seconds, and stall a live loop.
"""

import gc
import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path

from sksym._kernels.loading import cache

# A bare stand-in for the package spares the import of scikit-learn.
_PROGRAM = """
import sys
name, package, *sys.path = sys.argv[1:]
sys.modules["sksym"] = type(sys)("sksym")
sys.modules["sksym"].__path__ = [package]
from sksym._kernels.loading.builder import serve
serve(name)
"""
_PATIENCE_SECONDS = 600

_one_at_a_time = threading.Lock()
_hopeless: set[str] = set()


def build_here(name: str) -> bytes:
    """Compile a kernel, cache it if possible, and return its code."""
    from sksym._kernels.compiler import machine_code

    module, function = name.split(".")
    source = importlib.import_module(f"sksym._kernels.{module}")
    code = machine_code(getattr(source, function))
    cache.write(name, code)
    return code


def build_elsewhere(name: str) -> bytes | None:
    """Have a new interpreter compile a kernel, unless one is at work already.

    If this process ends first, the other still finishes that kernel for the cache.
    """
    if name in _hopeless or not _has_interpreter():
        return None
    with _one_at_a_time:
        if not cache.claim():
            return None
        package = str(Path(__file__).parents[2])
        try:
            sealed = subprocess.run(
                [sys.executable, "-c", _PROGRAM, name, package, *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                timeout=_PATIENCE_SECONDS,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            ).stdout
        except (OSError, subprocess.SubprocessError):
            sealed = b""
        # Whatever the interpreter printed as it started comes before the mark.
        code = cache.unseal(name, sealed.partition(name.encode())[2])
        if code is None:
            _hopeless.add(name)
            cache.release()
        return code


def serve(name: str) -> None:
    """Be the other process of `build_elsewhere`."""
    try:
        if hasattr(os, "nice"):
            os.nice(5)
        gc.disable()  # a tenth of the compiler's time, in a process that soon ends
        code = cache.read(name) or build_here(name)
    finally:
        cache.release()
    sys.stdout.buffer.write(name.encode() + cache.seal(name, code))


def _has_interpreter() -> bool:
    """In a frozen or embedding program, ``sys.executable`` is that program."""
    program = Path(sys.executable or "").name.lower()
    return program.startswith("python") and not getattr(sys, "frozen", False)


def _after_fork() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
