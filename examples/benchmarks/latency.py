"""The slowest of many single-epoch calls in a live loop, while kernels arrive."""

import time

import numpy as np
from measure import (
    duration,
    empty_cache,
    in_new_process,
    kernels,
    print_header,
    print_row,
)
from workloads import Array, covariances, scaled

from sksym import LogEuclideanTransformer

_PERIOD_SECONDS = 1e-3


def live_loop(count: int) -> Array:
    """Return the time of each call, with one epoch arriving every millisecond.

    The loop polls for the next epoch. One that sleeps gives its core away, and then
    a call takes one to four times as long, by what is left in the processor's caches.
    """
    points = covariances(np.random.default_rng(0), 40, 22)
    transformer = LogEuclideanTransformer("karcher").fit(points)

    times = np.empty(count)
    for call in range(count):
        epoch = points[call % len(points)][None]
        start = time.perf_counter()
        transformer.transform(epoch)
        times[call] = time.perf_counter() - start
        while time.perf_counter() < start + _PERIOD_SECONDS:
            pass
    return times


def print_loop(title: str, count: int) -> None:
    times = in_new_process(live_loop, count)
    print_row(
        title,
        duration(np.median(times[:100])),
        duration(np.median(times[-1000:])),
        duration(np.quantile(times, 0.999)),
        duration(times.max()),
    )


def print_latency(size: float) -> None:
    count = scaled(10**4, size, 100)
    print_header(
        f"{count:,} calls at 1 kHz",
        "Median of the first 100",
        "Of the last 1,000",
        "99.9th percentile",
        "Worst",
    )

    with empty_cache():
        print_loop("Cold cache", count)

    with kernels("always"):  # which fills the usual cache
        live_loop(1)
    print_loop("Warm cache", count)

    with kernels("never"):
        print_loop("NumPy only", count)
