"""Chunks of rows on joblib's back ends that do not share memory."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from sksym import _kernels
from sksym._errors import renumbered
from sksym._parallel.blas import one_blas_thread
from sksym._typing import Array


def backend_is_remote() -> bool:
    """Whether `joblib.parallel_config` asks for processes or a cluster."""
    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "supports_sharedmem", False)


def run_remotely(
    function: Callable[..., Any],
    arrays: Sequence[Array],
    chunks: list[range],
    workers: int,
) -> Iterator[tuple[range, Any]]:
    """Yield each chunk with its result, in order."""
    client = getattr(get_active_backend(prefer="threads")[0], "client", None)
    if client is None:
        # Each task pickles the fitted model or maps it from disk, so send few.
        size = -(-len(chunks) // (4 * workers))
        job: Any = function
    else:
        # Sent once. Unlike scattered data, a task's result is recomputed if the
        # worker that holds it dies.
        size = -(-len(chunks) // (16 * workers))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            job = client.submit(_Parcel(function), pure=False)
    size = min(size, 32)
    groups = [chunks[start : start + size] for start in range(0, len(chunks), size)]
    # In tuples, which joblib's Dask back end does not scatter.
    tasks = (
        delayed(_run)(
            job,
            tuple(
                (rows, [a[rows.start : rows.stop] for a in arrays]) for rows in group
            ),
            len(chunks),
        )
        for group in groups
    )
    results = Parallel(workers, return_as="generator", batch_size=1)(tasks)
    for group, found in zip(groups, results, strict=True):
        yield from zip(group, found, strict=True)


class _Parcel:
    """A task that returns a function. Dask would search an argument for keys."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self) -> Callable[..., Any]:
        return self._function


def _run(function: Callable[..., Any], parts: Any, repeats: int) -> list[Any]:
    results = []
    with one_blas_thread(), _kernels.repeated(repeats), np.errstate(all="ignore"):
        for rows, arrays in parts:
            with renumbered(rows):
                results.append(function(*arrays))
    return results
