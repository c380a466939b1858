"""Building a kernel, here or in a process of its own.

A compiler on a thread would hold the GIL for seconds, and stall a live loop. So the
background compiler is a process, which runs the script in `background`.
"""

import importlib
import os
import subprocess
import sys
from contextlib import closing
from io import BufferedReader, BufferedWriter
from pathlib import Path
from typing import BinaryIO, cast

from joblib import cpu_count

from sksym._kernels.loading import cache, native

_SCRIPT = Path(__file__).absolute().with_name("background.py")
_FOLDER_OF_PACKAGE = _SCRIPT.parents[3]
# Flags of Windows. Elsewhere the script lowers its own priority.
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
_IDLE_PRIORITY = getattr(subprocess, "IDLE_PRIORITY_CLASS", 0)


class Compiler:
    """A process that builds kernels on request, and holds ``lock`` while it lives.

    Any failure, to start or to build, is an OSError.
    """

    def __init__(self, lock: BinaryIO | int = subprocess.DEVNULL) -> None:
        # In a frozen or embedding program, the executable is that program.
        program = Path(sys.executable or "").name.lower()
        if not program.startswith("python") or getattr(sys, "frozen", False):
            raise OSError("There is no Python to run a compiler with.")

        mode = "cached" if cache.is_writable() else "uncached"
        folders = [*sys.path, _FOLDER_OF_PACKAGE]
        path = [os.path.abspath(str(folder)) for folder in folders]
        self._process = subprocess.Popen(
            [sys.executable, "-P", _SCRIPT, mode, *path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=lock,  # the one way to inherit on any system
            # Windows cannot remove a working folder. This one is in use anyway.
            cwd=Path(sys.executable).parent,
            env=_compiler_environment(),
            creationflags=_NO_WINDOW | _IDLE_PRIORITY,
        )
        self._requests = cast(BufferedWriter, self._process.stdin)
        self._answers = cast(BufferedReader, self._process.stdout)
        _running.append(self)

    def build(self, name: str) -> bytes:
        """Wait for a kernel's code."""
        self._requests.raw.write(f"{name}\n".encode())
        for line in self._answers:
            if line.startswith(f"{name} ".encode()):
                sealed = bytes.fromhex(line.split()[1].decode())
                if code := cache.unseal(name, sealed):
                    return code
                break  # the package has been upgraded under this program
        raise OSError(f"The process that was to compile {name} has failed.")

    def close_pipes(self) -> None:
        """Close them below their buffers, whose locks a forked child may find held."""
        self._requests.raw.close()
        self._answers.raw.close()

    def close(self) -> None:
        self.close_pipes()
        _running.remove(self)
        self._process.wait()


_running: list[Compiler] = []


def start_in_background() -> Compiler | None:
    """Start a compiler, if there is a core for it and none is at work on this cache."""
    if _running or cpu_count() == 1:
        return None
    with cache.lock("background") as lock:
        return Compiler(lock) if lock else None


def build(name: str) -> bytes:
    """Compile a kernel at once, cache it if possible, and return its code."""
    native.require_executable_memory()  # without which numba would crash
    from sksym._kernels.compiler import has_default_settings

    if has_default_settings():
        return build_here(name)

    # Here numba would make other code, or none. A compiler starts without the settings.
    with closing(Compiler()) as compiler:
        return compiler.build(name)


def build_here(name: str) -> bytes:
    """Like `build`, for a process in which numba has its default settings."""
    native.require_executable_memory()
    from sksym._kernels.compiler import machine_code

    module_name, function_name = name.split(".")
    module = importlib.import_module(f"sksym._kernels.{module_name}")
    code = machine_code(getattr(module, function_name))
    cache.write(name, code)
    return code


def _compiler_environment() -> dict[str, str]:
    """Return this process's variables, without its settings of numba."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_")
    }
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        environment["NUMBA_CACHE_DIR"] = os.path.abspath(chosen)
    return environment


def disown_compilers() -> None:
    """Let go of them in a forked child, or they would not notice the parent's end."""
    while _running:
        _running.pop().close_pipes()
