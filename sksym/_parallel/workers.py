"""The workers of one public call, and how its rows are split into chunks."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
from joblib import cpu_count
from sklearn import get_config

from sksym import _kernels
from sksym._errors import renumbered, short_repr
from sksym._parallel.blas import PendingLimit
from sksym._parallel.progress import progress
from sksym._parallel.remote import backend_is_remote, run_remotely, worker_count
from sksym._parallel.thread_pool import ThreadPool
from sksym._typing import Array

_MEBIBYTE = 2**20
# Of working memory. Larger chunks leave the cache, and make Ctrl-C wait.
_CHUNK_BYTES = 24 * _MEBIBYTE
_TOTAL_BYTES = 256 * _MEBIBYTE  # for all the workers together
# Less work than this is not worth starting a thread for.
_SHARED_BYTES = 2 * _MEBIBYTE
# Nor does less than this wake the threads of BLAS.
_NOTICEABLE_BYTES = _MEBIBYTE // 4
_CHUNK_ROWS = 8192  # so that cheap rows too keep their temporaries in cache
_LANES = 16  # matrices that a kernel takes at once, so chunks are multiples of it
# BLAS threads slow down the work on matrices with fewer entries and a shorter side.
_SMALL_ENTRIES, _SHORT_SIDE = 200**2, 128
_NO_LIMIT = nullcontext()

_cores = cache(cpu_count)

# Until a process has freed one large array, glibc hands a chunk's temporaries back to
# the system, and their page faults cost as much as the arithmetic. No page is touched.
np.empty(8 * _MEBIBYTE, np.uint8)


class Workers:
    """A context for one call. Inside it NumPy is silent: NaN marks a failure."""

    def __init__(self, n_jobs: int | None = None, verbose: int = 0) -> None:
        whole = isinstance(n_jobs, (int, Integral))
        if n_jobs is not None and not (whole and n_jobs):
            raise ValueError(
                f"n_jobs must be None or a non-zero int, not {short_repr(n_jobs)}."
            )
        self._n_jobs, self._verbose = n_jobs, bool(verbose)
        self._count = 0
        self._pool: ThreadPool | None = None
        self._limit = PendingLimit()
        self._silence = np.errstate(all="ignore")

    def __enter__(self) -> Self:
        self._silence.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._silence.__exit__(None, None, None)
        if self._pool is not None:
            self._pool.close()

    @property
    def count(self) -> int:
        self._count = self._count or worker_count(self._n_jobs)
        return self._count

    def for_matrices(self, shape: tuple[int, ...]) -> AbstractContextManager[None]:
        """Hold BLAS to one thread, if matrices of this shape are too small for more.

        The hold begins with `each`, or with the first rows that are noticeable work.
        """
        small = len(shape) >= 2 and shape[-2] * shape[-1] < _SMALL_ENTRIES
        return self._limit if small and min(shape[-2:]) < _SHORT_SIDE else _NO_LIMIT

    def expect(self, work_bytes: float) -> None:
        """Begin the hold of `for_matrices`, if this much work is worth its cost."""
        if work_bytes > _NOTICEABLE_BYTES:
            self._limit.engage()

    def chunks(self, count: int, row_bytes: float) -> list[range]:
        """Split rows, each needing ``row_bytes`` to work on, into even chunks."""
        self.expect(count * row_bytes)
        budget = get_config()["working_memory"] * _MEBIBYTE
        if count * row_bytes <= min(_SHARED_BYTES, budget):
            return [range(count)]
        budget = min(budget, _TOTAL_BYTES) / min(self.count, _cores())
        size = max(1, min(int(min(budget, _CHUNK_BYTES) // row_bytes), _CHUNK_ROWS))
        unit = _LANES if min(size, count // self.count) >= _LANES else 1
        units = -(-count // unit)
        rounds = -(-units // (size // unit * self.count))
        parts = min(rounds * self.count, units)
        ends = [part * units // parts for part in range(parts + 1)]
        return [range(a * unit, min(b * unit, count)) for a, b in pairwise(ends)]

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Map on threads, whatever the back end, since the items share memory."""
        self._limit.engage()
        return self._each(function, items, delay=1.0)

    def _each(
        self, function: Callable[[Any], Any], items: Sequence[Any], delay: float
    ) -> list[Any]:
        if len(items) == 1 and not self._verbose:
            return [function(items[0])]
        results: list[Any] = [None] * len(items)

        def task(number: int) -> None:
            with np.errstate(all="ignore"):  # which is kept for each thread
                results[number] = function(items[number])
            advance()

        with (
            progress(len(items), self._verbose, delay) as advance,
            _kernels.job_of_parts(max(1, len(items) / self.count)),
        ):
            if len(items) > 1 and self.count > 1:
                self._threads().run(task, len(items))
            else:
                for number in range(len(items)):
                    task(number)
        return results

    def _threads(self) -> ThreadPool:
        if self._pool is None:
            size = min(self.count, _cores()) if backend_is_remote() else self.count
            self._pool = ThreadPool(size)
        return self._pool

    def rows(
        self, function: Callable, *arrays: Array, row_bytes: float, local: bool = False
    ) -> Any:
        """Apply a function to chunks of rows, and join its array or tuple of arrays.

        Unless ``local``, it must pickle, since it goes wherever joblib is pointed.
        """
        chunks = self.chunks(len(arrays[0]), row_bytes)
        if len(chunks) == 1 and (local or not self._verbose):
            return function(*arrays)
        whole = _WholeResult(len(arrays[0]))

        def task(rows: range) -> None:
            with renumbered(rows):
                whole.put(rows, function(*(a[rows.start : rows.stop] for a in arrays)))

        if local or self.count == 1 or not backend_is_remote():
            self._each(task, chunks, delay=float(local))
        else:
            with progress(len(chunks), self._verbose, 0.0) as advance:
                for rows, result in run_remotely(function, arrays, chunks, self.count):
                    whole.put(rows, result)
                    advance()
        return whole.result


class _WholeResult:
    """The whole result. Arrays after the first are flags, and mostly stay zero."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._arrays: list[Array] = []

    def put(self, rows: range, result: Any) -> None:
        parts = result if isinstance(result, tuple) else (result,)
        for place, part in enumerate(parts):
            shape, needed = (self._count, *part.shape[1:]), not place or part.any()
            with self._lock:
                if place == len(self._arrays):  # zeros that take no memory
                    zero = np.zeros((), part.dtype)
                    self._arrays.append(np.broadcast_to(zero, shape))
                if needed and not self._arrays[place].flags.writeable:
                    allocate = np.zeros if place else np.empty
                    self._arrays[place] = allocate(shape, part.dtype)
            if needed:
                self._arrays[place][rows.start : rows.stop] = part

    @property
    def result(self) -> Any:
        return tuple(self._arrays) if len(self._arrays) > 1 else self._arrays[0]
