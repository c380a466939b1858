"""The slowest of many single-epoch calls in a live loop, while kernels arrive."""

import time
from tempfile import TemporaryDirectory

import numpy as np
from measure import (
    duration,
    in_new_process,
    kernels,
    once,
    print_header,
    print_row,
    variable,
)
from workloads import Array, covariances, scaled

from sksym import LogEuclideanTransformer

_PERIOD = 1e-3


def live_loop(count: int) -> Array:
    """Return the time of each call, with one epoch arriving every millisecond."""
    points = covariances(np.random.default_rng(0), 40, 22)
    transformer = LogEuclideanTransformer("karcher").fit(points)
    times = np.empty(count)
    for call in range(count):
        epoch = points[call % len(points)][None]
        times[call] = once(lambda epoch=epoch: transformer.transform(epoch))
        time.sleep(max(0, _PERIOD - times[call]))
    return times


def print_latency(size: float) -> None:
    count = scaled(10**4, size, 100)
    print_header(
        f"{count:,} calls at 1 kHz",
        *("Median of the first 100", "Of the last 100", "99.9th percentile", "Worst"),
    )

    def row(title: str) -> None:
        times = in_new_process(live_loop, count)
        figures = np.median(times[:100]), np.median(times[-100:])
        figures += np.quantile(times, 0.999), times.max()
        print_row(title, *map(duration, figures))

    # A compiler that outlives a short loop may still be writing to the folder.
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        variable("NUMBA_CACHE_DIR", folder),
    ):
        row("Cold cache")
    with kernels("always"):  # which fills the usual cache
        live_loop(1)
    row("Warm cache")
    with kernels("never"):
        row("NumPy only")
