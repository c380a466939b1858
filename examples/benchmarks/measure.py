"""Clocks and memory."""

import io
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

# A pipe on Windows has a code page with no Greek letters, and few superscripts.
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def typical(function: Callable[[], Any], repeats: int = 5) -> float:
    """Return the median time, after one call to warm up."""
    function()
    return median(once(function) for _ in range(repeats))


def calls(function: Callable[[], Any], seconds: float) -> list[float]:
    """Keep calling for this long, at least once, and return the time of each call."""
    end = time.perf_counter() + seconds
    durations = [once(function)]
    while time.perf_counter() < end:
        durations.append(once(function))
    return durations


def median_time(
    function: Callable[[], Any], seconds: float, threads: int | None = None
) -> float:
    """Return the median time of calls for this long, with a limit on BLAS threads."""
    if threads is None:
        return median(calls(function, seconds))
    with threadpool_limits(threads):
        return median(calls(function, seconds))


def best_threads(function: Callable[[], Any], seconds: float) -> tuple[int, float]:
    """Return the better of one and all BLAS threads, and the median time on them."""
    counts = {1, os.cpu_count() or 1}
    medians = {count: median_time(function, seconds, count) for count in counts}
    best = min(medians, key=medians.__getitem__)
    return best, medians[best]


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def working_megabytes(function: Callable[[], Any]) -> float:
    """Return the peak memory of a call, less the arrays that it returns."""
    tracemalloc.start()
    try:
        result = function()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    arrays = result if isinstance(result, tuple) else [result]
    returned = sum(array.nbytes for array in arrays)
    return (peak - returned) / 1e6


@contextmanager
def variable(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for a while."""
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        if before is not None:
            os.environ[name] = before


kernels = partial(variable, "SKSYM_KERNELS")


@contextmanager
def empty_cache() -> Iterator[None]:
    """Give new processes an empty cache, and see its background compiler out."""
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        variable("NUMBA_CACHE_DIR", folder),
    ):
        yield
        # It would slow whatever is timed next. Starting `info` gives it time to start.
        info = [sys.executable, "-m", "sksym", "info"]
        while b"compiler: at work" in subprocess.check_output(info):
            time.sleep(1)


def duration(seconds: float) -> str:
    """Write a time to three digits, in the largest unit of which it is at least one."""
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:  # which rounds to one
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def times(ratio: float) -> str:
    """Write a ratio as 0.85×, 8.5× or 85×."""
    if ratio >= 9.95:  # which rounds to ten
        return f"{ratio:,.0f}×"
    if ratio >= 1:
        return f"{ratio:.1f}×"
    return f"{ratio:.2f}×"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))
