"""What the client holds and receives while a Dask cluster reduces runs for it."""

import argparse
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import dask
import numpy as np
import psutil
from dask.distributed import Client, Worker
from joblib import parallel_config
from measure import duration, once, print_header, print_row

from sksym import PODInterpolator

RANK = 4
SAMPLING_SECONDS = 0.005
SITES = np.random.default_rng(0).uniform([0.1, 0.05], [0.5, 0.15], (24, 2))


def simulate(n: int, times: int, speed: float, width: float) -> np.ndarray:
    """Return a travelling pulse. It is made in place, since a run is large."""
    positions = np.linspace(0, 1, n)[:, None]
    centres = 0.25 + speed * np.linspace(0, 1, times)
    run = positions - centres
    run *= run
    run /= -(width**2)
    return np.exp(run, out=run)


def bytes_sent(dask_worker: Worker) -> int:
    return dask_worker.transfer_outgoing_bytes_total


@contextmanager
def resident_memory() -> Iterator[list[int]]:
    """Sample the size of this whole process, which is also the scheduler."""
    process = psutil.Process()
    done = threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(SAMPLING_SECONDS):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    try:
        yield sizes
    finally:
        done.set()


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def print_fit(client: Client, kind: str, n: int, times: int) -> None:
    runs = [partial(simulate, n, times, speed, width) for speed, width in SITES]
    if kind == "delayed":
        runs = [dask.delayed(run)() for run in runs]

    sent_before = sum(client.run(bytes_sent).values())
    with parallel_config("dask"), resident_memory() as sizes:
        seconds = once(partial(PODInterpolator(RANK).fit, SITES, runs))
    sent_after = sum(client.run(bytes_sent).values())

    print_row(
        kind,
        duration(seconds),
        megabytes(8 * n * times * len(SITES)),
        megabytes(sent_after - sent_before),
        megabytes(sizes[0]),
        megabytes(max(sizes)),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=int, default=50_000, help="of a snapshot")
    parser.add_argument("--times", type=int, default=200, help="snapshots in a run")
    given = parser.parse_args()

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        print_header(
            "Runs given as",
            "fit",
            "All runs",
            "Sent by workers",
            "Client before",
            "Client's peak",
        )
        for kind in ("functions", "delayed"):
            print_fit(client, kind, given.length, given.times)
