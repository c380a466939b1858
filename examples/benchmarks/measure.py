"""Clocks and memory."""

import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median
from typing import Any


def once(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def typical(function: Callable[[], Any], repeats: int = 5) -> float:
    """Return the median time, after one call to warm up."""
    function()
    return median(once(function) for _ in range(repeats))


def working_megabytes(function: Callable[[], Any]) -> float:
    """Return the peak memory of a call, less the array that it returns."""
    tracemalloc.start()
    try:
        result = function()
        return (tracemalloc.get_traced_memory()[1] - result.nbytes) / 1e6
    finally:
        tracemalloc.stop()


@contextmanager
def kernels(policy: str) -> Iterator[None]:
    before = os.environ.get("SKSYM_KERNELS", "auto")
    os.environ["SKSYM_KERNELS"] = policy
    try:
        yield
    finally:
        os.environ["SKSYM_KERNELS"] = before


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))
