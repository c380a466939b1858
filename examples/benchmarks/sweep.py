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
from measure import calls, kernels, print_header, print_row, times
from pyriemann.classification import MDM
from pyriemann.geometry.base import logm
from pyriemann.geometry.distance import distance_riemann, pairwise_distance
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import upper
from pyriemann.tangentspace import TangentSpace
from threadpoolctl import threadpool_limits
from workloads import Array, Workload, check, covariances, entrywise

import sksym

SIZES = [2, 4, 8, 16, 22, 32, 64, 128, 256, 400]
_CLASSES = 4
_LOG_EUCLIDEAN = "log_euclidean", "logeuclid"  # in our words, and in pyRiemann's
_BURST = 0.02  # seconds for which a quick call is repeated, in each round
_SLOW = 0.4  # seconds; a peer that takes longer has one round
_ROUNDS = 7


def recording(n: int, numbers: type, size: float) -> Array:
    """Return up to 288 covariances. There are fewer of the large ones, to save time."""
    count = max(_CLASSES, int(size * min(288, 250_000 / n**2)))
    return covariances(np.random.default_rng(n), count, n, numbers)


def as_features(ours: Array, theirs: Array) -> float:
    """pyRiemann's features are complex, where ours list the imaginary parts last."""
    if np.iscomplexobj(theirs):
        above = np.less(*np.triu_indices(round(ours.shape[1] ** 0.5)))
        theirs = np.c_[theirs.real, theirs.imag[:, above]]
    return entrywise(ours, theirs)


def row(
    title: str,
    ours: Callable[..., Array],
    peer: Callable[..., Array],
    *given: Array,
    tolerance: float = 1e-10,
) -> Workload:
    pair = partial(ours, *given), partial(peer, *given)
    gap = as_features if "features" in title else entrywise
    return Workload(title, "pyRiemann", *pair, tolerance, gap=gap)


def workloads(points: Array) -> Iterator[Workload]:
    """Yield each call, for as few matrices as it can take and for all of them."""
    reference, labels = points.mean(axis=0), np.arange(_CLASSES)
    at_origin = sksym.LogEuclideanTransformer().fit(points)
    tangents = sksym.LogEuclideanTransformer(reference).fit(points)
    their_tangents = TangentSpace().fit(reference[None])
    centres = (points[:_CLASSES] + reference) / 2
    classifier = sksym.NearestMeanClassifier().fit(centres, labels)
    their_classifier = MDM().fit(centres, labels)

    def their_logs(stack: Array) -> Array:
        return upper(logm(stack))

    for title, ours, peer in [
        ("log-Euclidean features", at_origin.transform, their_logs),
        ("tangent features", tangents.transform, their_tangents.transform),
        ("classifier", classifier.transform, their_classifier.transform),
    ]:
        yield row(f"{title}, one", ours, peer, points[:1])
        yield row(f"{title}, recording", ours, peer, points)
    means = sksym.karcher_mean, mean_riemann
    yield row("mean, of three", *means, points[:3], tolerance=1e-7)
    yield row("mean, recording", *means, points, tolerance=1e-7)
    tables = sksym.pairwise_distances, pairwise_distance
    some = points[: max(6, len(points) // 3)]
    yield row(
        "distance, one pair", at_origin.space_.distance, distance_riemann, *points[:2]
    )
    yield row("distances, one to many", *tables, points[:1], points[1:])
    yield row("distances, all pairs", *tables, some)
    tables = (partial(t, metric=m) for t, m in zip(tables, _LOG_EUCLIDEAN, strict=True))
    yield row("log-Euclidean distances", *tables, points, tolerance=1e-7)


def ratio(workload: Workload) -> float:
    """Check that the two agree, and return how many times faster sksym is."""

    def peer(threads: int) -> float:
        with threadpool_limits(threads):
            return median(calls(workload.peer, _BURST))

    check(workload, workload.ours(), workload.peer())
    best, threads = min((peer(count), count) for count in {1, os.cpu_count() or 1})
    if best > _SLOW:
        return best / median(calls(workload.ours, _SLOW))
    rounds = [
        (median(calls(workload.ours, _BURST)), peer(threads)) for _ in range(_ROUNDS)
    ]
    ours, theirs = map(median, zip(*rounds, strict=True))
    return theirs / ours


def draw(ratios: dict[str, list[float]], sizes: list[int], path: str) -> None:
    """Draw one heat map. The cells that lose are red, and framed."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import LogNorm

    table = np.array(list(ratios.values()))
    figure, ax = plt.subplots(figsize=(9, 7.5), layout="constrained")
    ax.imshow(table, cmap="RdBu", norm=LogNorm(1 / 16, 16), aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        label = f"{value:.2f}" if value < 1 else times(value)[:-1]
        colour = "white" if value > 5 else "black"
        ax.text(column, row, label, ha="center", va="center", color=colour)
        if value < 1:
            corner = column - 0.5, row - 0.5
            ax.add_patch(plt.Rectangle(corner, 1, 1, fill=False, color="darkred"))
    ax.axhline(len(table) / 2 - 0.5, color="black")
    ax.set_xticks(range(len(sizes)), map(str, sizes))
    ax.set_yticks(range(len(table)), ratios)
    ax.set(xlabel="n, for n×n matrices", title="Times faster than pyRiemann")
    figure.savefig(path, dpi=100)


def print_sweep(size: float = 1.0, chart: str | None = None) -> None:
    """Print the ratios. A ``size`` below one shortens recordings, and omits large n."""
    sizes = [n for n in SIZES if n <= max(SIZES[0], size * SIZES[-1])]
    ratios: dict[str, list[float]] = {}
    with kernels(os.environ.get("SKSYM_KERNELS", "always")):
        for kind, numbers in [("Real", float), ("Hermitian", complex)]:
            for n in sizes:
                for workload in workloads(recording(n, numbers, size)):
                    found = ratios.setdefault(f"{kind}: {workload.title}", [])
                    found.append(ratio(workload))
    print_header("Beside pyRiemann, at n =", *map(str, sizes))
    for title, found in ratios.items():
        print_row(title, *(times(r) if r >= 1 else f"**{r:.2f}×**" for r in found))
    if chart:
        draw(ratios, sizes, chart)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="scales every count")
    parser.add_argument("--chart", help="where to save the heat map")
    print_sweep(**vars(parser.parse_args()))
