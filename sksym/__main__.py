"""Fill the cache of kernels (compile), or print what a bug report needs (info)."""

import argparse
import os
import platform
import sys
from importlib import metadata

from threadpoolctl import threadpool_info

from sksym import __version__
from sksym._kernels.loading import builder, cache, native, policy
from sksym._linalg.compiled import KERNELS
from sksym._parallel.progress import progress

_PACKAGES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "joblib",
    "threadpoolctl",
    "numba",
    "llvmlite",
)
_NO_NUMBA = 'numba is missing or disabled. Install the extra "fast" to have kernels.'


def compile_kernels() -> None:
    """Fill the cache with every kernel."""
    if not policy.numba_is_there():
        sys.exit(_NO_NUMBA)

    with progress(len(KERNELS), shown=True, delay=0.0) as advance:
        for name in KERNELS:
            if not cache.read(name):
                builder.build(name)
            if not cache.read(name):
                sys.exit("The cache cannot be written. Set NUMBA_CACHE_DIR elsewhere.")
            advance()
    print(f"All {len(KERNELS)} kernels are in the cache.")


def print_info() -> None:
    """Print what a bug report needs: versions, BLAS, and the kernels' state."""
    _print_versions()
    _print_kernels()


def _print_versions() -> None:
    print(f"sksym: {__version__}")
    print(f"Python: {sys.version}")
    print(f"System: {platform.platform()}, {os.cpu_count()} cores")
    for package in metadata.distributions():
        if package.name in _PACKAGES:
            print(f"{package.name}: {package.version}")
    for pool in threadpool_info():
        print(f"{pool['user_api'].upper()}: {pool}")


def _print_kernels() -> None:
    print(f"SKSYM_KERNELS: {os.environ.get('SKSYM_KERNELS', 'auto')}")
    print("Cache:", *cache.folders(), sep="\n  ")
    if not policy.numba_is_there():
        print(_NO_NUMBA)
        return

    with cache.lock("background") as lock:
        print("Background compiler:", "none" if lock else "at work")

    # Last, since a broken llvmlite or a ban on machine code ends with its traceback.
    native.require_executable_memory()
    _, processor, _, _ = native.machine()
    print("Kernels for", processor)
    for name in KERNELS:
        print(f"  {name}:", "cached" if cache.read(name) else "missing")


if __name__ == "__main__":
    commands = {"compile": compile_kernels, "info": print_info}
    parser = argparse.ArgumentParser("python -m sksym", description=__doc__)
    parser.add_argument("command", choices=commands)

    # A pipe on Windows has a code page that lacks the letters of many a path.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    commands[parser.parse_args().command]()
