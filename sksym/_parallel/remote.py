"""What joblib is set to, and work on back ends that do not share memory."""

import multiprocessing
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from joblib import Parallel, cpu_count, delayed, wrap_non_picklable_objects
from joblib.parallel import ParallelBackendBase, get_active_backend
from sklearn import config_context, get_config

from sksym import _kernels
from sksym._errors import collected_warnings, issue_warnings, renumbered
from sksym._parallel.blas import one_blas_thread
from sksym._typing import Array

if TYPE_CHECKING:
    from distributed import Client, Future

# Tasks for a process are few, since each pickles the fitted model or maps it from disk.
_TASKS_PER_PROCESS = 4
# A cluster has the model already, and balances its load better with more.
_TASKS_PER_CLUSTER_THREAD = 16
# This bounds the memory of a task's results.
_MOST_CHUNKS_PER_TASK = 32
# Calls of a map that are under way for each worker, so that a slow one idles no others.
_CALLS_AHEAD = 4
# A cluster that has yet to grow must see work for this many threads, or it will not.
_FEWEST_CLUSTER_THREADS = 4
# Dask warns of a submission above 10 MB. A few arguments of this size stay below that.
_PIECE_BYTES = 2 * 10**6


class _Outcome(NamedTuple):
    """What a worker sends back. Its warnings are issued where the user called."""

    result: Any
    warnings: list[Warning]

    def unpack(self) -> Any:
        issue_warnings(self.warnings)
        return self.result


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


def _configured(n_jobs: int | None) -> int | None:
    """Fill in the ``n_jobs`` of `joblib.parallel_config`."""
    if n_jobs is None:
        # Asked apart, since joblib forgets it in falling back to threads.
        _, n_jobs = get_active_backend(prefer=None, require=None)
    return n_jobs


def worker_count(n_jobs: int | None) -> int:
    """Return what ``n_jobs`` means on the back end. A cluster may keep this waiting."""
    return _backend().effective_n_jobs(_configured(n_jobs))


def thread_count(n_jobs: int | None) -> int:
    """Return what ``n_jobs`` means on this machine, whatever the back end."""
    if not backend_is_remote():
        return worker_count(n_jobs)

    count = _configured(n_jobs) or _backend().default_n_jobs
    if count < 0:
        return max(cpu_count() + 1 + count, 1)
    return count


def local_count(workers: int) -> int:
    """Return how many threads to use here, when the workers may be a cluster's."""
    return min(workers, cpu_count())


def run_remotely(
    function: Callable, arrays: Sequence[Any], chunks: list[range], workers: int
) -> Iterator[tuple[range, Any]]:
    """Yield each chunk with its result, in order."""
    backend = _backend()
    client = getattr(backend, "client", None)
    streams = backend.supports_return_generator

    job: Callable | Future = function
    if client is not None:
        job = _send(client, _pickled(function))
    elif not streams:  # multiprocessing, which cannot pickle lambdas
        job = wrap_non_picklable_objects(function, keep_wrapper=False)

    per_worker = _TASKS_PER_PROCESS if client is None else _TASKS_PER_CLUSTER_THREAD
    group_size = min(ceil(len(chunks) / (workers * per_worker)), _MOST_CHUNKS_PER_TASK)
    groups = _in_groups(chunks, group_size)

    # Arguments are in tuples, which joblib's Dask back end does not scatter.
    config = tuple(get_config().items())
    chunks_per_worker = max(1, len(chunks) / workers)

    def task(group: list[range]) -> tuple:
        parts = tuple(
            (rows, [array[rows.start : rows.stop] for array in arrays])
            for rows in group
        )
        return delayed(_run_parts)(job, parts, chunks_per_worker, config)

    # Results that cannot be streamed come in rounds, to bound the memory they take.
    round_size = len(groups) if streams else 2 * workers
    return_as = "generator" if streams else "list"
    with Parallel(workers, return_as=return_as, batch_size=1) as parallel:
        for batch in _in_groups(groups, round_size):
            outcomes = parallel(map(task, batch))
            for group, outcome in zip(batch, outcomes, strict=True):
                yield from zip(group, outcome.unpack(), strict=True)


def _in_groups(items: Sequence, size: int) -> list:
    return [items[start : start + size] for start in range(0, len(items), size)]


def map_on_processes(
    function: Callable[..., Any], calls: Iterator[list[Any]], workers: int
) -> Iterator[Any]:
    """Yield ``function(*call)`` in order. Even a last, lone call goes to a worker."""

    def on_chunk(chunk: list[list[Any]]) -> Any:
        (call,) = chunk
        return function(*call)

    while batch := list(islice(calls, _CALLS_AHEAD * workers)):
        chunks = [range(row, row + 1) for row in range(len(batch))]
        results = run_remotely(on_chunk, [batch], chunks, workers)
        # All at once: joblib kills its workers if a caller's error abandons them.
        yield from [result for _, result in results]


def is_dask(item: object) -> bool:
    """Whether this is a future of Dask's, or a collection such as a delayed object."""
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(item, distributed.Future):
        return True
    dask = sys.modules.get("dask")
    return bool(dask and dask.is_dask_collection(item))


def cluster_for(item: object) -> "Client | None":
    """Return the Dask client that is to compute a function or a Dask object, or None.

    A future has its own. Then comes joblib's, and for Dask's objects the current one.
    """
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    with suppress(ValueError):  # this is no task on a worker
        distributed.get_worker()
        return None  # a task that waited for others could hold the thread they need

    if isinstance(item, distributed.Future):
        return item.client
    if client := getattr(_backend(), "client", None):
        return client
    if is_dask(item):
        with suppress(ValueError):  # there is no current client
            return distributed.get_client()
    return None


def map_on_cluster(
    client: "Client", function: Callable[..., Any], calls: Iterator[list[Any]]
) -> Iterator[Any]:
    """Yield ``function(*call)`` in order, or the error of a call that fails.

    Dask's objects among the arguments are computed there, and never come here.
    """
    job = _send(client, _pickled(function))

    def start(call: list[Any]) -> "Future":
        arguments = [_as_argument(client, item) for item in call]
        return client.submit(_call, job, *arguments, pure=False)

    threads = max(sum(client.nthreads().values()), _FEWEST_CLUSTER_THREADS)
    futures = map(start, calls)
    pending = deque(islice(futures, _CALLS_AHEAD * threads))
    while pending:
        try:
            outcome = pending.popleft().result()
        except Exception as error:
            outcome = _Outcome(result=error, warnings=[])
        pending.extend(islice(futures, 1))
        yield outcome.unpack()


def _as_argument(client: "Client", item: object) -> object:
    """Return a small item as it is, and a future of any other."""
    if is_dask(item):
        return client.compute(item)
    pickled = _pickled(item)
    return item if len(pickled) <= _PIECE_BYTES else _send(client, pickled)


def _pickled(item: object) -> bytes:
    import cloudpickle  # which Dask requires

    return cloudpickle.dumps(item)


def _send(client: "Client", pickled: bytes) -> "Future":
    """Return a future of a pickled object, from tasks that each carry a piece of it.

    Unlike scattered data, a task's result is recomputed if the worker that holds it
    dies. And Dask does not search it for keys, as it would an argument.
    """
    first, *others = _in_groups(pickled, _PIECE_BYTES)
    sent = [client.submit(bytes, piece, pure=False) for piece in others]
    return client.submit(_unpickle, [first, *sent], pure=False)


def _unpickle(pieces: list[bytes]) -> Any:
    return pickle.loads(b"".join(pieces))


def _call(function: Callable[..., Any], *arguments: Any) -> _Outcome:
    """Make a call on a worker."""
    with one_blas_thread(), np.errstate(all="ignore"), collected_warnings() as warnings:
        return _Outcome(result=function(*arguments), warnings=warnings)


def _run_parts(
    function: Callable, parts: tuple, chunks_per_worker: float, config: tuple
) -> _Outcome:
    """Apply a function to each (rows, arrays) part, under the caller's settings."""

    def on_part(rows: range, arrays: list[Array]) -> Any:
        with renumbered(rows):
            return function(*arrays)

    with config_context(**dict(config)), _kernels.job_of_parts(chunks_per_worker):
        return _call(lambda: [on_part(rows, arrays) for rows, arrays in parts])
