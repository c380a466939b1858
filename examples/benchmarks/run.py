"""Time sksym beside its peers, and check that they agree.

    python examples/benchmarks/run.py [--rows E1 4 latency] [--chart speed.png]

The peer and sksym run in turn, and the ratios are of median times. The peer has the
better of one and all BLAS threads. An everyday or other row has defaults, in a new
process that has been making the call for two seconds, with kernels cached on disk. A
batch row has all the cores, and kernels loaded.
"""

import argparse
import os
from functools import partial
from statistics import median
from typing import NamedTuple

from batches import BATCHES
from everyday import EVERYDAY
from first_run import print_first_run
from latency import print_latency
from measure import (
    best_threads,
    calls,
    duration,
    in_new_process,
    kernels,
    median_time,
    once,
    print_header,
    print_row,
    times,
    working_megabytes,
)
from other_cases import OTHER_CASES
from scaling import print_growth, print_limits
from sweep import print_sweep
from threadpoolctl import threadpool_limits
from workloads import check

_DEFAULT_CALLS = EVERYDAY | OTHER_CASES
_TABLES = {"everyday": EVERYDAY, "other": OTHER_CASES, "batches": BATCHES}
_EXTRAS = ["first-run", "latency", "limits", "growth", "sweep"]
_TITLES = [
    "Row",
    "Workload",
    "Peer",
    "Peer's time",
    "sksym",
    "Ratio",
    "NumPy only",
    "Difference",
]

# In each round, a call is repeated for this long.
_BURST_SECONDS = 0.1
# sksym first runs for this many bursts, in which it loads the kernels that pay.
_WARM_UP_BURSTS = 20
# A peer that takes longer than this has fewer rounds.
_SLOW_PEER_SECONDS = 1
_SLOW_PEER_ROUNDS = 3


class Result(NamedTuple):
    """A row of a table. Its times are the seconds for one item."""

    title: str
    peer_name: str
    peer: float
    ours: float
    plain: float  # without kernels
    gap: float

    def cells(self) -> list[str]:
        return [
            self.title,
            self.peer_name,
            duration(self.peer),
            duration(self.ours),
            times(self.peer / self.ours),
            times(self.peer / self.plain),
            f"{self.gap:.0e}",
        ]


class BatchResult(NamedTuple):
    result: Result
    gain_of_all_cores: float
    working_megabytes: float


def everyday(row: str, size: float, repeats: int) -> Result:
    workload = _DEFAULT_CALLS[row](size)
    expected = workload.peer()
    burst = _BURST_SECONDS * min(size, 1)

    # A slow peer does only a part of the items, and its time is scaled up to all.
    our_items, peer_items = workload.items
    peer_scale = our_items / peer_items
    threads, peer_seconds = best_threads(workload.peer, burst)
    if peer_scale * peer_seconds > _SLOW_PEER_SECONDS:
        repeats = min(repeats, _SLOW_PEER_ROUNDS)

    calls(workload.ours, _WARM_UP_BURSTS * burst)
    ours = []
    peer = []
    plain = []
    for _ in range(repeats):
        ours.append(median_time(workload.ours, burst))
        peer.append(peer_scale * median_time(workload.peer, burst, threads))
        with kernels("never"):
            plain.append(median_time(workload.ours, burst))

    gap = check(workload, workload.ours(), expected)
    with kernels("never"):
        plain_gap = check(workload, workload.ours(), expected)
    return Result(
        title=workload.title,
        peer_name=workload.peer_name,
        peer=median(peer),
        ours=median(ours),
        plain=median(plain),
        gap=max(gap, plain_gap),
    )


def batch(row: str, size: float, repeats: int) -> BatchResult:
    workload = BATCHES[row](size)
    our_items, peer_items = workload.items

    def time_peer(threads: int | None) -> float:
        with threadpool_limits(threads):
            return once(workload.peer) / peer_items

    def time_ours(policy: str, n_jobs: int) -> float:
        threads = 1 if n_jobs == 1 else None
        with kernels(policy), threadpool_limits(threads):
            return once(partial(workload.ours, n_jobs)) / our_items

    expected = workload.peer()
    gaps = []
    for policy in ("never", "always"):
        with kernels(policy):
            gaps.append(check(workload, workload.ours(-1), expected))

    peer_threads = min((1, os.cpu_count()), key=time_peer)
    peer = []
    plain = []
    one_core = []
    all_cores = []
    for _ in range(repeats):
        peer.append(time_peer(peer_threads))
        # Idle BLAS threads spin for a while after the peer, so our slowest is next.
        plain.append(time_ours("never", n_jobs=-1))
        one_core.append(time_ours("always", n_jobs=1))
        all_cores.append(time_ours("always", n_jobs=-1))

    result = Result(
        title=workload.title,
        peer_name=workload.peer_name,
        peer=median(peer),
        ours=median(all_cores),
        plain=median(plain),
        gap=max(gaps),
    )
    return BatchResult(
        result=result,
        gain_of_all_cores=median(one_core) / median(all_cores),
        working_megabytes=working_megabytes(partial(workload.ours, -1)),
    )


def print_everyday(rows: list[str], size: float, repeats: int) -> dict[str, Result]:
    print_header(*_TITLES)
    results = {}
    for row in rows:
        with kernels("always"):  # which fills the cache
            _DEFAULT_CALLS[row](size).ours()
        if size >= 1:
            results[row] = in_new_process(everyday, row, size, repeats)
        else:
            results[row] = everyday(row, size, repeats)
        print_row(row, *results[row].cells())
    return results


def print_batches(rows: list[str], size: float, repeats: int) -> dict[str, Result]:
    print_header(*_TITLES, "Gain of all cores", "Working memory")
    results = {}
    for row in rows:
        result, gain, megabytes = batch(row, size, repeats)
        print_row(row, *result.cells(), f"{gain:.2f}×", f"{megabytes:.0f} MB")
        results[row] = result
    return results


def draw(results: dict[str, Result], path: str) -> None:
    import matplotlib.pyplot as plt

    count = len(results)
    figure, ax = plt.subplots(figsize=(9, 1 + 0.42 * count), layout="constrained")

    def draw_bars(ratios: list[float], shift: float, label: str, colour: str) -> None:
        places = [row + shift for row in range(count)]
        bars = ax.barh(places, ratios, 0.4, label=label, color=colour, log=True)
        ax.bar_label(bars, [times(ratio) for ratio in ratios], padding=3, fontsize=8)

    compiled = [result.peer / result.ours for result in results.values()]
    plain = [result.peer / result.plain for result in results.values()]
    draw_bars(compiled, -0.2, "with numba", "C0")
    draw_bars(plain, 0.2, "NumPy only", "0.7")

    labels = [
        f"{row}: {result.title}\nvs {result.peer_name}"
        for row, result in results.items()
    ]
    ax.set_yticks(range(count), labels, fontsize=8)
    ax.set_ylim(count - 0.4, -0.6)

    ax.axvline(1, color="black", linewidth=1)
    _, right = ax.get_xlim()
    ax.set(xlabel="times faster than the peer", xlim=(0.5, 2 * right))
    ax.legend(loc="upper right")
    figure.savefig(path, dpi=110)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=[*_TABLES, *_EXTRAS, *_DEFAULT_CALLS, *BATCHES],
        default=[*_TABLES, *_EXTRAS],
        help="rows or whole tables; limits are for the batch rows that are run",
    )
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--size",
        type=float,
        default=1.0,
        help="scales every count; below 1 the everyday rows share this process",
    )
    parser.add_argument("--chart", help="where to save a bar chart")
    parser.add_argument("--sweep-chart", help="where to save the heat map of the sweep")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    size = arguments.size
    os.environ.pop("SKSYM_KERNELS", None)

    chosen = []
    for name in arguments.rows:
        chosen.extend(_TABLES.get(name, [name]))
    everyday_rows = [row for row in chosen if row in EVERYDAY]
    other_rows = [row for row in chosen if row in OTHER_CASES]
    batch_rows = [row for row in chosen if row in BATCHES]

    results = {}  # of the rows that the chart shows
    if everyday_rows:
        results |= print_everyday(everyday_rows, size, arguments.repeats)
    if other_rows:
        print_everyday(other_rows, size, arguments.repeats)
    if "first-run" in chosen:
        print_first_run(size)
    if "latency" in chosen:
        print_latency(size)
    if batch_rows:
        results |= print_batches(batch_rows, size, arguments.repeats)
    if arguments.chart and results:
        draw(results, arguments.chart)

    if "limits" in chosen and batch_rows:
        print_limits({row: result.ours for row, result in results.items()}, size)
    if "growth" in chosen:
        print_growth(size)
    if "sweep" in chosen:
        print_sweep(size, arguments.sweep_chart)


if __name__ == "__main__":
    main()
