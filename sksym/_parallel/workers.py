"""The workers of one public call, and how its rows are split into chunks."""

import ctypes
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from itertools import pairwise
from math import ceil
from numbers import Integral
from typing import Any, Self

import numpy as np
from joblib import cpu_count
from sklearn import get_config

from sksym import _kernels
from sksym._errors import renumbered, short_repr
from sksym._parallel.blas import PendingLimit
from sksym._parallel.progress import progress
from sksym._parallel.remote import (
    backend_is_remote,
    run_remotely,
    thread_count,
    worker_count,
)
from sksym._parallel.thread_pool import ThreadPool
from sksym._typing import Array

_MEBIBYTE = 2**20
# The working memory of a chunk. Larger ones leave the cache, and make Ctrl-C wait.
_CHUNK_BYTES = 24 * _MEBIBYTE
# The working memory of all the workers together.
_TOTAL_BYTES = 256 * _MEBIBYTE
# Less work than this is not worth starting a thread for.
_SHARED_BYTES = 2 * _MEBIBYTE
# Less work than this neither wakes the threads of BLAS nor needs memory kept for it.
_NOTICEABLE_BYTES = _MEBIBYTE // 4
# glibc keeps twice the largest block that was freed, which then covers most chunks.
_FREED_BLOCK_BYTES = 8 * _MEBIBYTE
# The most rows in a chunk, so that cheap rows too keep their temporaries in cache.
_CHUNK_ROWS = 8192
# Matrices that a kernel takes at once. Chunks are multiples of it.
_LANES = 16
# Threads of BLAS slow down the work on a matrix with fewer entries than this,
_SMALL_ENTRIES = 200**2
# unless both of its sides are this long.
_LONG_SIDE = 128
# Local work is a step within a call, and shows a progress bar only if it is slow.
_PROGRESS_DELAY_SECONDS = 1.0

_NO_LIMIT = nullcontext()

_cores = cache(cpu_count)


@cache
def _keep_temporaries() -> None:
    """Have glibc keep the memory of one chunk's temporaries for the next chunk.

    Until a process has freed one large block, glibc hands them back to the system, and
    their page faults cost as much as the arithmetic. No page of this block is touched.
    """
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        library.malloc.restype = ctypes.c_void_p
        block = library.malloc(ctypes.c_size_t(_FREED_BLOCK_BYTES))
        library.free(ctypes.c_void_p(block))


class Workers:
    """A context for one call. Inside it NumPy is silent: NaN marks a failure."""

    def __init__(self, n_jobs: int | None = None, verbose: int = 0) -> None:
        is_integer = isinstance(n_jobs, (int, Integral))
        if n_jobs is not None and not (is_integer and n_jobs != 0):
            raise ValueError(
                f"n_jobs must be None or a non-zero int, not {short_repr(n_jobs)}."
            )

        self._n_jobs = n_jobs
        self._verbose = bool(verbose)
        self._count = 0  # until joblib is asked, which a small call never does
        self._backend_count = 0  # likewise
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
        """The number of workers for local work. No cluster is asked for it."""
        self._count = self._count or thread_count(self._n_jobs)
        return self._count

    def _count_on_backend(self) -> int:
        """Return the number of workers wherever joblib is pointed."""
        self._backend_count = self._backend_count or worker_count(self._n_jobs)
        return self._backend_count

    def for_matrices(self, shape: tuple[int, ...]) -> AbstractContextManager[None]:
        """Hold BLAS to one thread, if matrices of this shape are too small for more.

        The hold begins with `each`, or with the first rows that are noticeable work.
        """
        small = len(shape) >= 2 and shape[-2] * shape[-1] < _SMALL_ENTRIES
        return self._limit if small and min(shape[-2:]) < _LONG_SIDE else _NO_LIMIT

    def expect(self, work_bytes: float) -> None:
        """Prepare BLAS and the allocator, if this much work is worth the cost."""
        if work_bytes > _NOTICEABLE_BYTES:
            self._limit.engage()
            _keep_temporaries()

    def chunks(self, count: int, row_bytes: float, local: bool = True) -> list[range]:
        """Split rows, each needing ``row_bytes`` to work on, into even chunks.

        They are for threads here if ``local``, and else for the back end's workers.
        """
        work_bytes = count * row_bytes
        self.expect(work_bytes)
        allowed_bytes = get_config()["working_memory"] * _MEBIBYTE
        if work_bytes <= min(_SHARED_BYTES, allowed_bytes):
            return [range(count)]

        workers = self.count if local else self._count_on_backend()
        worker_bytes = min(allowed_bytes, _TOTAL_BYTES) / min(workers, _cores())
        fitting_rows = int(min(worker_bytes, _CHUNK_BYTES) // row_bytes)
        most_rows = max(1, min(fitting_rows, _CHUNK_ROWS))
        return _even_chunks(count, most_rows, workers)

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Map on threads, whatever the back end, since the items share memory."""
        self._limit.engage()
        return self._each(function, items, _PROGRESS_DELAY_SECONDS)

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

        items_per_worker = max(1, len(items) / self.count)
        with (
            progress(len(items), self._verbose, delay) as advance,
            _kernels.job_of_parts(items_per_worker),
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
        chunks = self.chunks(len(arrays[0]), row_bytes, local)
        if len(chunks) == 1 and (local or not self._verbose):
            return function(*arrays)

        whole = _WholeResult(len(arrays[0]))

        def task(rows: range) -> None:
            parts = [array[rows.start : rows.stop] for array in arrays]
            with renumbered(rows):
                whole.put(rows, function(*parts))

        if local:
            self._each(task, chunks, _PROGRESS_DELAY_SECONDS)
        elif not backend_is_remote() or self._count_on_backend() == 1:
            self._each(task, chunks, delay=0.0)
        else:
            results = run_remotely(function, arrays, chunks, self._count_on_backend())
            with progress(len(chunks), self._verbose, delay=0.0) as advance:
                for rows, result in results:
                    whole.put(rows, result)
                    advance()
        return whole.result


def _even_chunks(count: int, most_rows: int, workers: int) -> list[range]:
    """Split rows so that every worker gets the same number of like chunks."""
    fills_lanes = min(most_rows, count // workers) >= _LANES
    unit = _LANES if fills_lanes else 1
    units = ceil(count / unit)

    units_per_round = most_rows // unit * workers
    rounds = ceil(units / units_per_round)
    chunk_count = min(rounds * workers, units)

    ends = [chunk * units // chunk_count * unit for chunk in range(chunk_count + 1)]
    return [range(start, min(stop, count)) for start, stop in pairwise(ends)]


class _WholeResult:
    """The arrays that the chunks' results are put in, from any thread.

    Arrays after the first are flags. They take no memory until a chunk sets one.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._lock = threading.Lock()
        self._arrays: list[Array] = []

    def put(self, rows: range, result: Array | tuple[Array, ...]) -> None:
        parts = result if isinstance(result, tuple) else (result,)
        for place, part in enumerate(parts):
            is_flag = place > 0
            shape = (self._count, *part.shape[1:])
            with self._lock:
                if place == len(self._arrays):
                    zero = np.zeros((), part.dtype)
                    self._arrays.append(np.broadcast_to(zero, shape))
            if is_flag and not part.any():
                continue

            with self._lock:
                if not self._arrays[place].flags.writeable:
                    allocate = np.zeros if is_flag else np.empty
                    self._arrays[place] = allocate(shape, part.dtype)
            self._arrays[place][rows.start : rows.stop] = part

    @property
    def result(self) -> Array | tuple[Array, ...]:
        return tuple(self._arrays) if len(self._arrays) > 1 else self._arrays[0]
