"""What joblib is set to, and work on back ends that do not share memory."""

import multiprocessing
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed, wrap_non_picklable_objects
from joblib.parallel import ParallelBackendBase, get_active_backend
from sklearn import config_context, get_config

from sksym import _kernels
from sksym._errors import renumbered
from sksym._parallel.blas import one_blas_thread
from sksym._typing import Array

# Tasks for each worker. One for a process pickles the fitted model or maps it from
# disk, so there are few; a cluster has the model already.
_PROCESS_TASKS, _CLUSTER_TASKS = 4, 16
_MOST_CHUNKS = 32  # in a task, which bounds the memory of its results
# Calls of a map that are under way for each worker, so that a slow one idles no others.
_CALLS_AHEAD = 4


def _backend() -> ParallelBackendBase:
    """Return the back end that `joblib.parallel_config` names, or else threads."""
    backend, _ = get_active_backend(prefer="threads")
    # A worker of a pool or of Dask may not start processes, but may reach a cluster.
    if multiprocessing.current_process().daemon and not hasattr(backend, "client"):
        backend, _ = get_active_backend(prefer="threads", require="sharedmem")
    return backend


def backend_is_remote() -> bool:
    """Whether chunks go to processes or a cluster."""
    return not getattr(_backend(), "supports_sharedmem", False)


def worker_count(n_jobs: int | None) -> int:
    """Return what ``n_jobs`` means on the back end that will run the chunks."""
    if n_jobs is None:  # a call of its own, as joblib forgets it in falling back
        _, n_jobs = get_active_backend(prefer=None, require=None)
    return _backend().effective_n_jobs(n_jobs)


def local_count(workers: int) -> int:
    """Return how many threads to use here, when the workers may be a cluster's."""
    return min(workers, cpu_count())


def run_remotely(
    function: Callable, arrays: Sequence[Any], chunks: list[range], workers: int
) -> Iterator[tuple[range, Any]]:
    """Yield each chunk with its result, in order."""
    backend = _backend()
    client = getattr(backend, "client", None)
    job = function if client is None else _send_once(client, function)
    streams = backend.supports_return_generator
    if not streams and client is None:  # multiprocessing, which cannot pickle lambdas
        job = wrap_non_picklable_objects(job, keep_wrapper=False)
    tasks = workers * (_PROCESS_TASKS if client is None else _CLUSTER_TASKS)
    size = min(-(-len(chunks) // tasks), _MOST_CHUNKS)
    groups = [chunks[start : start + size] for start in range(0, len(chunks), size)]
    config, repeats = tuple(get_config().items()), max(1, len(chunks) / workers)

    def task(group: list[range]) -> Any:
        # In tuples, which joblib's Dask back end does not scatter.
        parts = tuple((r, [a[r.start : r.stop] for a in arrays]) for r in group)
        return delayed(_run)(job, parts, repeats, config)

    # Results that cannot be streamed come in rounds, to bound the memory they take.
    step = len(groups) if streams else 2 * workers
    return_as = "generator" if streams else "list"
    with Parallel(workers, return_as=return_as, batch_size=1) as parallel:
        for start in range(0, len(groups), step):
            batch = groups[start : start + step]
            for group, found in zip(batch, parallel(map(task, batch)), strict=True):
                yield from zip(group, found, strict=True)


def map_on_processes(
    function: Callable[..., Any], calls: Iterator[list[Any]], workers: int
) -> Iterator[Any]:
    """Yield ``function(*call)`` in order. None is made here, however few are left."""
    while batch := list(islice(calls, _CALLS_AHEAD * workers)):
        chunks = [range(row, row + 1) for row in range(len(batch))]
        results = run_remotely(lambda one: function(*one[0]), [batch], chunks, workers)
        # All at once: joblib kills its workers if a caller's error abandons them.
        yield from [result for _, result in results]


def is_dask(item: Any) -> bool:
    """Whether this is a future of Dask's, or a collection such as a delayed object."""
    dask, distributed = map(sys.modules.get, ("dask", "distributed"))
    if distributed and isinstance(item, distributed.Future):
        return True
    return bool(dask and dask.is_dask_collection(item))


def cluster_for(item: Any) -> Any:
    """Return the Dask client that is to compute a function or a Dask object, or None.

    A future has its own. Then comes joblib's, and for Dask's objects the current one.
    """
    if not (distributed := sys.modules.get("distributed")):
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None  # a task that waited for others could hold the thread they need
    if isinstance(item, distributed.Future):
        return item.client
    client = getattr(_backend(), "client", None)
    with suppress(ValueError):  # there is no current one
        return client or (distributed.get_client() if is_dask(item) else None)
    return None


def map_on_cluster(
    client: Any, function: Callable[..., Any], calls: Iterator[list[Any]]
) -> Iterator[Any]:
    """Yield ``function(*call)`` in order, or the error of a call that fails.

    Dask's objects among the arguments are computed there, and never come here.
    """
    job = _send_once(client, function)

    def start(call: list[Any]) -> Any:
        arguments = [client.compute(a) if is_dask(a) else a for a in call]
        return _submit(client, _call, job, *arguments)

    # A cluster that has yet to grow must see enough work to do so.
    ahead = _CALLS_AHEAD * max(sum(client.nthreads().values()), _CALLS_AHEAD)
    futures = map(start, calls)
    pending = deque(islice(futures, ahead))
    while pending:
        try:
            outcome = pending.popleft().result()
        except Exception as error:
            outcome = error
        pending.extend(islice(futures, 1))
        yield outcome


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread(), np.errstate(all="ignore"):
        return function(*arguments)


def _submit(client: Any, *call: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, pure=False)


def _send_once(client: Any, function: Callable[..., Any]) -> Any:
    """Return a future of the function, from a task that only returns it.

    Dask would search an argument for keys. And unlike scattered data, a task's result
    is recomputed if the worker that holds it dies.
    """
    return _submit(client, lambda: function)


def _run(function: Callable, parts: tuple, repeats: float, config: tuple) -> list[Any]:
    """Apply a function to each (rows, arrays) part, under the caller's settings."""

    def on_part(rows: range, arrays: list[Array]) -> Any:
        with renumbered(rows):
            return function(*arrays)

    with config_context(**dict(config)), _kernels.job_of_parts(repeats):
        return _call(lambda: [on_part(*part) for part in parts])
