"""Time sksym beside its peers, and check that they agree.

    python examples/benchmarks/run.py [--rows 1 4] [--chart speed.png]

The peer and sksym run in turn, and the ratios are of median times. sksym has all
the cores and warm kernels; the peer has the better of one and all BLAS threads.
"""

import argparse
import os
from functools import partial
from statistics import median
from typing import NamedTuple

import matplotlib.pyplot as plt
from measure import duration, kernels, once, print_header, print_row, working_megabytes
from scaling import print_growth, print_limits
from threadpoolctl import threadpool_limits
from workloads import WORKLOADS, Workload


class Result(NamedTuple):
    """Seconds for each item."""

    workload: Workload
    peer: float
    compiled: float
    plain: float
    one_worker: float
    megabytes: float
    gap: float


def compare(workload: Workload, repeats: int) -> Result:
    def peer(threads: int | None) -> float:
        with threadpool_limits(threads):
            return once(workload.peer) / workload.items[1]

    def ours(policy: str, n_jobs: int) -> float:
        with kernels(policy), threadpool_limits(1 if n_jobs == 1 else None):
            return once(partial(workload.ours, n_jobs)) / workload.items[0]

    expected, gap = workload.peer(), 0.0
    for policy in ("never", "always"):
        with kernels(policy):
            gap = max(gap, workload.gap(workload.ours(-1), expected))
    if not gap <= workload.tolerance:
        raise SystemExit(f"{workload.title}: the results differ by {gap:.1e}.")
    threads = min((1, os.cpu_count()), key=peer)
    # Idle BLAS threads spin for a while after the peer, so the slowest of ours is next.
    rounds = [
        (peer(threads), ours("never", -1), ours("always", 1), ours("always", -1))
        for _ in range(repeats)
    ]
    theirs, plain, alone, compiled = map(median, zip(*rounds, strict=True))
    megabytes = working_megabytes(partial(workload.ours, -1))
    return Result(workload, theirs, compiled, plain, alone, megabytes, gap)


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 9.95 else f"{ratio:.1f}×"


def draw(results: dict[str, Result], path: str) -> None:
    figure, ax = plt.subplots(figsize=(9, 5), layout="constrained")
    found = list(results.values())
    for shift, label, colour, ratios in [
        (-0.2, "with numba", "C0", [r.peer / r.compiled for r in found]),
        (0.2, "NumPy only", "0.7", [r.peer / r.plain for r in found]),
    ]:
        places = [row + shift for row in range(len(found))]
        bars = ax.barh(places, ratios, 0.4, label=label, color=colour, log=True)
        ax.bar_label(bars, list(map(times, ratios)), padding=3, fontsize=8)
    labels = [f"{r.workload.title}\nvs {r.workload.peer_name}" for r in found]
    ax.set_yticks(range(len(found)), labels, fontsize=8)
    ax.axvline(1, color="black", linewidth=1)
    ax.invert_yaxis()
    ax.set(xlabel="times faster than the peer", xlim=(0.5, 2 * ax.get_xlim()[1]))
    ax.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", nargs="+", choices=WORKLOADS, help="skips growth")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--size", type=float, default=1.0, help="scales every count")
    parser.add_argument("--chart", help="where to save a bar chart")
    arguments = parser.parse_args()

    print_header(
        *("Row", "Workload", "Peer", "Peer's time", "sksym", "Ratio", "Must, aim"),
        *("NumPy only", "Gain of all cores", "Working memory", "Difference"),
    )
    results = {}
    for row in arguments.rows or WORKLOADS:
        workload = WORKLOADS[row](arguments.size)
        result = results[row] = compare(workload, arguments.repeats)
        ratio = result.peer / result.compiled
        print_row(
            *(row, workload.title, workload.peer_name),
            *(duration(result.peer), duration(result.compiled)),
            times(ratio) + ("" if ratio >= workload.must else " (short)"),
            f"{workload.must:,}, {workload.aim:,}",
            times(result.peer / result.plain),
            f"{result.one_worker / result.compiled:.2f}×",
            f"{result.megabytes:.0f} MB",
            f"{result.gap:.0e}",
        )
    if arguments.chart:
        draw(results, arguments.chart)
    if not arguments.rows:
        print_limits({row: r.compiled for row, r in results.items()}, arguments.size)
        print_growth(arguments.size)


if __name__ == "__main__":
    main()
