"""Time sksym beside pyRiemann at every size of matrix, and draw the ratios.

    python examples/benchmarks/sweep.py [--chart sweep.png]

Matrices are real or Hermitian, and a call takes either one of them or a recording.
sksym has default arguments and its kernels loaded. pyRiemann has the better of one and
all BLAS threads. The two run in turn, must agree, and are compared by median times.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import numpy as np
from measure import best_threads, kernels, median_time, print_header, print_row, times
from pyriemann.classification import MDM
from pyriemann.geometry.base import logm
from pyriemann.geometry.distance import distance_riemann, pairwise_distance
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import upper
from pyriemann.tangentspace import TangentSpace
from workloads import Array, Workload, check, covariances, entrywise

import sksym

SIZES = [2, 4, 8, 16, 22, 32, 64, 128, 256, 400]
_CLASSES = 4
_ROUNDS = 7
# In each round, a quick call is repeated for this long.
_BURST_SECONDS = 0.02
# A peer that takes longer than this has one round.
_SLOW_PEER_SECONDS = 0.4

_MOST_EPOCHS = 288
# A recording of large matrices has fewer epochs, to save time.
_MOST_ENTRIES = 250_000


def recording(n: int, numbers: type, size: float) -> Array:
    epochs = min(_MOST_EPOCHS, _MOST_ENTRIES / n**2)
    count = max(_CLASSES, int(size * epochs))
    return covariances(np.random.default_rng(n), count, n, numbers)


def as_features(ours: Array, theirs: Array) -> float:
    """pyRiemann's features are complex, where ours list the imaginary parts last."""
    if np.iscomplexobj(theirs):
        n = round(ours.shape[1] ** 0.5)
        rows, columns = np.triu_indices(n)
        theirs = np.c_[theirs.real, theirs.imag[:, rows < columns]]
    return entrywise(ours, theirs)


def row(
    title: str,
    ours: Callable[..., Array],
    peer: Callable[..., Array],
    *arguments: Array,
    tolerance: float = 1e-10,
    gap: Callable[[Array, Array], float] = entrywise,
) -> Workload:
    """Return the workload that gives both functions the same arguments."""
    return Workload(
        title=title,
        peer_name="pyRiemann",
        ours=partial(ours, *arguments),
        peer=partial(peer, *arguments),
        tolerance=tolerance,
        gap=gap,
    )


def transforms(points: Array) -> Iterator[Workload]:
    reference = points.mean(axis=0)
    at_origin = sksym.LogEuclideanTransformer().fit(points)
    tangents = sksym.LogEuclideanTransformer(reference).fit(points)
    their_tangents = TangentSpace().fit(reference[None])

    centres = (points[:_CLASSES] + reference) / 2
    labels = np.arange(_CLASSES)
    classifier = sksym.NearestMeanClassifier().fit(centres, labels)
    their_classifier = MDM().fit(centres, labels)

    def their_logs(stack: Array) -> Array:
        return upper(logm(stack))

    for title, ours, peer, gap in [
        ("log-Euclidean features", at_origin.transform, their_logs, as_features),
        ("tangent features", tangents.transform, their_tangents.transform, as_features),
        ("classifier", classifier.transform, their_classifier.transform, entrywise),
    ]:
        yield row(f"{title}, one", ours, peer, points[:1], gap=gap)
        yield row(f"{title}, recording", ours, peer, points, gap=gap)


def means(points: Array) -> Iterator[Workload]:
    ours = sksym.karcher_mean
    yield row("mean, of three", ours, mean_riemann, points[:3], tolerance=1e-7)
    yield row("mean, recording", ours, mean_riemann, points, tolerance=1e-7)


def distances(points: Array) -> Iterator[Workload]:
    space = sksym.LogEuclideanTransformer().fit(points).space_
    first, second = points[:2]
    yield row("distance, one pair", space.distance, distance_riemann, first, second)

    ours = sksym.pairwise_distances
    peer = pairwise_distance
    a_third = points[: max(6, len(points) // 3)]
    yield row("distances, one to many", ours, peer, points[:1], points[1:])
    yield row("distances, all pairs", ours, peer, a_third)
    yield row(
        "log-Euclidean distances",
        partial(ours, metric="log_euclidean"),
        partial(peer, metric="logeuclid"),
        points,
        tolerance=1e-7,
    )


def workloads(points: Array) -> Iterator[Workload]:
    """Yield each call, for as few matrices as it can take and for all of them."""
    yield from transforms(points)
    yield from means(points)
    yield from distances(points)


def ratio(workload: Workload) -> float:
    """Check that the two agree, and return how many times faster sksym is."""
    check(workload, workload.ours(), workload.peer())

    threads, peer_seconds = best_threads(workload.peer, _BURST_SECONDS)
    if peer_seconds > _SLOW_PEER_SECONDS:
        return peer_seconds / median_time(workload.ours, _SLOW_PEER_SECONDS)

    ours = []
    peer = []
    for _ in range(_ROUNDS):
        ours.append(median_time(workload.ours, _BURST_SECONDS))
        peer.append(median_time(workload.peer, _BURST_SECONDS, threads))
    return median(peer) / median(ours)


def draw(ratios: dict[str, list[float]], sizes: list[int], path: str) -> None:
    """Draw one heat map. The cells that lose are red, and framed."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import LogNorm

    table = np.array(list(ratios.values()))
    figure, ax = plt.subplots(figsize=(9, 7.5), layout="constrained")
    ax.imshow(table, cmap="RdBu", norm=LogNorm(1 / 16, 16), aspect="auto")

    for (y, x), value in np.ndenumerate(table):
        label = times(value).removesuffix("×")
        colour = "white" if value > 5 else "black"
        ax.text(x, y, label, ha="center", va="center", color=colour)
        if value < 1:
            corner = (x - 0.5, y - 0.5)
            ax.add_patch(plt.Rectangle(corner, 1, 1, fill=False, color="darkred"))

    ax.axhline(len(table) / 2 - 0.5, color="black")  # between real and Hermitian
    ax.set_xticks(range(len(sizes)), map(str, sizes))
    ax.set_yticks(range(len(table)), ratios)
    ax.set(xlabel="n, for n×n matrices", title="Times faster than pyRiemann")
    figure.savefig(path, dpi=100)


def cell(value: float) -> str:
    """Write a ratio, in bold if sksym loses."""
    return times(value) if value >= 1 else f"**{times(value)}**"


def print_sweep(size: float = 1.0, chart: str | None = None) -> None:
    """Print the ratios. A ``size`` below one shortens recordings, and omits large n."""
    largest = max(SIZES[0], size * SIZES[-1])
    sizes = [n for n in SIZES if n <= largest]

    ratios: dict[str, list[float]] = {}
    with kernels(os.environ.get("SKSYM_KERNELS", "always")):
        for kind, numbers in [("Real", float), ("Hermitian", complex)]:
            for n in sizes:
                for workload in workloads(recording(n, numbers, size)):
                    title = f"{kind}: {workload.title}"
                    ratios.setdefault(title, []).append(ratio(workload))

    print_header("Beside pyRiemann, at n =", *map(str, sizes))
    for title, by_size in ratios.items():
        print_row(title, *map(cell, by_size))
    if chart:
        draw(ratios, sizes, chart)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="scales every count")
    parser.add_argument("--chart", help="where to save the heat map")
    arguments = parser.parse_args()
    print_sweep(arguments.size, arguments.chart)
