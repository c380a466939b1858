"""Reading runs where they are, so that only what is made of each has to travel.

An array is read on a local thread. A function of no arguments is called wherever joblib
is pointed, and one of Dask's arrays, delayed objects or futures stays on its cluster.
"""

from collections.abc import Callable, Iterable, Iterator, Sized
from functools import partial
from itertools import chain, groupby, islice
from operator import length_hint
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from sksym._arrays import real_array
from sksym._errors import SampleError
from sksym._parallel import Workers, remote
from sksym._typing import Array

if TYPE_CHECKING:
    from distributed import Client

Runs: TypeAlias = Iterable[Any]  # arrays, or functions or Dask's objects that give them
_Call: TypeAlias = list[Any]  # a run, and the other arguments of its task
_Result = TypeVar("_Result")


class RunError(SampleError):
    """A run is at fault."""

    subject = "Run"


class _Place(NamedTuple):
    """Where a run can be read."""

    cluster: "Client | None"  # the Dask client that holds it
    lazy: bool  # whether it is yet to be loaded, so that it is cheap to send


def apply_to_runs(
    task: Callable[..., _Result],
    snapshots: Runs,
    count: int,
    workers: Workers,
    *arguments: Iterable,
) -> Iterator[_Result]:
    """Yield ``task(run, *its_arguments)`` for ``count`` finite (n, times) runs.

    A worker holds one run at a time. The task must pickle, and may raise `RunError`.
    """
    # Unlike zip, map lets a run go before it asks for the next.
    calls = map(lambda *call: list(call), _counted(snapshots, count), *arguments)
    reading_task = partial(_read_and_apply, task)
    outcomes = chain.from_iterable(
        _outcomes(reading_task, group, place, workers)
        for place, group in groupby(calls, _place_of)
    )

    for row, outcome in enumerate(outcomes):
        if isinstance(outcome, Exception):
            error = _as_run_error(outcome)
            raise RunError(row, error.reason) from error.__cause__
        yield outcome


def _counted(snapshots: Runs, count: int) -> Iterator[object]:
    """Yield the runs, and raise as soon as it shows that there are not ``count``."""
    if not np.iterable(snapshots):
        raise ValueError(
            "This requires y to be passed, but the target y is None or a scalar. Pass "
            "the snapshots: one (n, times) array for each row of X."
        )
    if hasattr(snapshots, "columns") or isinstance(snapshots, np.matrix):
        snapshots = np.asarray(snapshots)  # steady solutions, one in each row

    sized = isinstance(snapshots, Sized) and not issparse(snapshots)
    if sized and (found := length_hint(snapshots)) != count:
        raise _count_error(count, found)

    runs = iter(snapshots)
    for row in range(count):
        try:
            yield next(runs)
        except StopIteration:
            raise _count_error(count, row) from None
    if next(runs, None) is not None:
        raise _count_error(count, f"more than {count}")


def _count_error(count: int, found: int | str) -> ValueError:
    return ValueError(
        f"X and snapshots have inconsistent numbers of samples: {count} and {found}. "
        "Pass one run for each row of X: a single one as [run], and steady solutions "
        "as rows. A generator can be read only once."
    )


def _place_of(call: _Call) -> _Place:
    run = call[0]
    if callable(run) or remote.is_dask(run):
        return _Place(cluster=remote.cluster_for(run), lazy=True)
    return _Place(cluster=None, lazy=False)


def _outcomes(
    task: Callable, calls: Iterator[_Call], place: _Place, workers: Workers
) -> Iterator[Any]:
    """Yield the result or the error of each call, for runs in one place."""
    if place.cluster is not None:
        return remote.map_on_cluster(place.cluster, task, calls)
    if place.lazy and workers.count > 1 and remote.backend_is_remote():
        return remote.map_on_processes(task, calls, workers.count)
    if place.lazy:
        return _map_in_batches(task, calls, workers.count, workers)

    threads = remote.local_count(workers.count)
    if threads > 1:
        calls = map(_with_own_array, calls)
    return _map_in_batches(task, calls, threads, workers)


def _map_in_batches(
    task: Callable, calls: Iterator[_Call], batch_size: int, workers: Workers
) -> Iterator[Any]:
    while batch := list(islice(calls, batch_size)):
        outcomes = workers.each(lambda call: task(*call), batch)
        del batch  # so that these runs are freed before the next are made
        yield from outcomes


def _with_own_array(call: _Call) -> _Call:
    """Copy the run, since a generator may fill the same array with the next."""
    source, *arguments = call
    run = _read_and_apply(np.asarray, source)
    if isinstance(run, np.ndarray) and run.flags.writeable:
        return [run.copy("K"), *arguments]
    return call


def _read_and_apply(
    task: Callable[..., _Result], source: object, *arguments: object
) -> _Result | RunError:
    """Return an error rather than raise it, since only the caller knows the row."""
    try:
        run = _read_run(source)
    except Exception as error:
        return _as_run_error(error)

    try:
        return task(run, *arguments)
    except RunError as error:
        return error


def _as_run_error(error: Exception) -> RunError:
    if isinstance(error, RunError):
        return error
    cause = f"{type(error).__name__}: {error}".rstrip(".")
    named = RunError(0, f"cannot be read. {cause}. Mend that run, or leave it out.")
    named.__cause__ = error
    return named


def _load(source: Any) -> Any:
    """Return the array that a future, a Dask object or a function stands for."""
    if hasattr(type(source), "result"):  # a future
        return source.result()
    if remote.is_dask(source):
        return source.compute()
    if callable(source):
        return source()
    return source


def _from_pymor(vectors: Any) -> Array:
    """Return the vectors of a pyMOR VectorArray as columns."""
    # Before its release 2025.1 they were rows, so that an empty array has columns.
    in_rows = vectors[:0].to_numpy().shape[1] > 0
    return vectors.to_numpy().T if in_rows else vectors.to_numpy()


def _read_run(source: object) -> Array:
    """Return a finite (n, times) array that is not all zeros."""
    loaded = _load(source)
    if hasattr(type(loaded), "lincomb") and hasattr(loaded, "to_numpy"):
        loaded = _from_pymor(loaded)

    try:
        run = real_array(loaded, "the run", complex_ok=True)
    except SampleError as error:
        raise RunError(0, _plain_fault(error, loaded)) from None

    if run.ndim not in (1, 2) or not run.size:
        raise RunError(
            0,
            f"has shape {run.shape}, but must be (n, times), with a snapshot in each "
            "column, or (n,) if it is steady. One run is passed as [snapshots].",
        )
    if not run.any():
        raise RunError(0, "is all zeros, so it has no modes. Leave it out.")
    return run.reshape(len(run), -1)


def _plain_fault(error: SampleError, run: ArrayLike) -> str:
    """Say in a run's own terms what is wrong with one of its entries."""
    fault = error.reason.removeprefix("of the run ").split(". ")[0]
    fault, _, _ = fault.partition(", at the run[")
    place = f"unknown {error.row}"

    entries = np.atleast_1d(np.asarray(run))[error.row : error.row + 1].ravel()
    if entries.dtype.kind in "fc" and entries.size > 1:
        is_bad = np.isnan(entries) if "NaN" in fault else np.isinf(entries)
        if is_bad.any():
            place += f" of snapshot {is_bad.argmax()}"
    return f"{fault}, first at {place}. Mend that run, or leave it out."


def check_length(row: int, shape: tuple[int, ...], length: int) -> None:
    """Refuse a run whose snapshots are not as long as those before it."""
    if shape[0] != length:
        hint = "Transpose it." if shape[1] == length else "Put all on one mesh."
        fault = f"has snapshots of length {shape[0]}, not {length} as before."
        raise RunError(row, f"{fault} {hint}")
