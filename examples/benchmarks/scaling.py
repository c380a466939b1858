"""Growth at ten times the size, and the distance from the machine's limits."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import duration, print_header, print_row, typical, working_megabytes
from threadpoolctl import threadpool_limits
from workloads import covariances, random_spd, subspaces

from sksym import KarcherMean, ManifoldInterpolator, karcher_mean

Job = Callable[[], Any]


def _queries(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    model = regressor(shape_functions="linear", n_jobs=-1)
    model.fit(np.arange(1000), random_spd(rng, 1000, 3))
    return partial(model.predict, rng.uniform(0, 999, count))


def _sites(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    sites, values = rng.uniform(size=(count, 3)), random_spd(rng, count, 3)
    queries = rng.uniform(size=(count // 10, 3))
    return lambda: regressor(n_jobs=-1).fit(sites, values).predict(queries)


def _samples(count: int) -> Job:
    points = covariances(np.random.default_rng(0), count, 16)
    return partial(karcher_mean, points, n_jobs=-1)


def _length(method: str, n: int) -> Job:
    rng = np.random.default_rng(0)
    sites, queries = rng.uniform(size=(9, 2)), rng.uniform(size=(10, 2))
    bases, model = subspaces(rng, sites, n, 5), ManifoldInterpolator(n_jobs=-1)
    if method == "fit":
        return lambda: model.fit(sites, bases).basis_
    return partial(getattr(model.fit(sites, bases), method), queries)


_AXES: list[tuple[str, Callable[[int], Job], int, int]] = [
    ("Queries, closed form", partial(_queries, ManifoldInterpolator), 10**6, 10),
    ("Queries, KarcherMean", partial(_queries, KarcherMean), 10**5, 10),
    ("Sites in 3-D, closed form", partial(_sites, ManifoldInterpolator), 20_000, 10),
    ("Sites in 3-D, KarcherMean", partial(_sites, KarcherMean), 20_000, 10),
    ("Samples in a 16×16 mean", _samples, 2000, 10),
    ("n in Gr(5, n), fit", partial(_length, "fit"), 10**5, 10),
    ("n in Gr(5, n), predict", partial(_length, "predict"), 10**5, 10),
    ("n, predict_coordinates", partial(_length, "predict_coordinates"), 1000, 1000),
]


def print_growth(size: float) -> None:
    print_header("Axis", "From", "To", "Time", "Growth", "Working memory")
    for title, make, start, factor in _AXES:
        counts = [max(60, int(start * size)) * k for k in (1, factor)]
        small = typical(make(counts[0]), 3)
        job = make(counts[1])
        large = typical(job, 3)
        memory = f"{working_megabytes(job):.0f} MB"
        sizes = (f"{count:,}" for count in counts)
        print_row(title, *sizes, duration(large), f"{large / small:.1f}×", memory)


def print_limits(seconds: dict[str, float], size: float) -> None:
    """Compare the times for one item with one unavoidable step, on one thread."""
    rng = np.random.default_rng(0)

    def copy(n: int) -> float:
        data = rng.normal(size=(max(100, int(10**6 * size)), n, n))
        return typical(data.copy) / len(data)

    def sweep(count: int, n: int) -> float:
        points = covariances(rng, max(5, int(count * size)), n)
        return typical(lambda: np.linalg.eigh(points), 3)

    def product() -> float:
        tall = rng.normal(size=(max(250, int(10**5 * size)), 200))
        return typical(partial(np.matmul, tall, rng.normal(size=(200, 20))))

    limits: dict[str, tuple[str, Callable[[], float]]] = {
        "1": ("Copying a 3×3 result", partial(copy, 3)),
        "2": (
            "LAPACK eigh of eight 3×3",
            lambda: 8 * sweep(8000, 3) / max(5, int(8000 * size)),
        ),
        "3": ("Copying a 4×4 result", partial(copy, 4)),
        "4": ("One LAPACK eigh sweep", partial(sweep, 500, 64)),
        "5": ("One LAPACK eigh sweep", partial(sweep, 5000, 22)),
        "6": ("One 10⁵×200 by 200×20 product", product),
        "7": ("One 10⁵×200 by 200×20 product", product),
    }
    print_header("Row", "Step, on one core", "Its time", "sksym, on all cores")
    with threadpool_limits(1):
        for row, (title, measure) in limits.items():
            if row in seconds:
                limit = measure()
                print_row(
                    row, title, duration(limit), f"{seconds[row] / limit:.2g}× that"
                )
