"""Growth at ten times the size, and the distance from the machine's limits."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from measure import (
    calls,
    duration,
    kernels,
    print_header,
    print_row,
    typical,
    working_megabytes,
)
from other_cases import keys_and_queries, measured_track, tensor_images, tumbling
from threadpoolctl import threadpool_limits
from workloads import covariances, random_spd, scaled, smooth_tensors, subspaces

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    PODInterpolator,
    Recenter,
    image,
    karcher_mean,
    pairwise_distances,
)
from sksym.shape_functions import Kriging

Job = Callable[[], Any]


def _queries(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    model = regressor(shape_functions="linear", n_jobs=-1)
    model.fit(np.arange(1000), random_spd(rng, 1000, 3))
    return partial(model.predict, rng.uniform(0, 999, count))


def _sites(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    sites, queries = rng.uniform(size=(count, 3)), rng.uniform(size=(count // 10, 3))
    values = smooth_tensors(10 * sites, 3)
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


def _nodes(regressor: type, count: int) -> Job:
    times = np.arange(count, dtype=float)
    values, model = (
        smooth_tensors(times[:, None] / 10, 3),
        regressor(shape_functions="spline", n_jobs=-1),
    )
    return lambda: model.fit(times, values).predict(times[1:] - 0.5)


def _kriged(axis: str, count: int) -> Job:
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(count if axis == "sites" else 100, 3))
    values = smooth_tensors(sites, 3)
    model = ManifoldInterpolator(shape_functions="kriging", n_jobs=-1)
    if axis == "sites":
        return lambda: model.fit(sites, values).reference_
    return partial(model.fit(sites, values).predict, rng.uniform(size=(count, 3)))


def _noisy(regressor: type, waves: float, count: int) -> Job:
    """Fit a field with about so many waves across, and predict with error bars."""
    rng = np.random.default_rng(0)
    sites, queries = (
        rng.uniform(size=(count, 2)),
        rng.uniform(size=(count // 100 + 1, 2)),
    )
    values = smooth_tensors(3 * waves * sites, 2) * rng.lognormal(0, 0.2, (count, 1, 1))
    model = regressor(shape_functions=Kriging(noise="auto"), n_jobs=-1)
    return lambda: model.fit(sites, values).predict(queries, return_std=True)


def _snapshots(method: str, n: int) -> Job:
    x, t = np.linspace(0, 1, n)[:, None], np.linspace(0, 1, 10)
    speeds = np.linspace(0.3, 0.7, 6)
    runs = [np.exp(-50 * (x - 0.2 - speed * t) ** 2) for speed in speeds]
    model = PODInterpolator(3, n_jobs=-1)
    if method == "fit":
        return lambda: model.fit(speeds, runs).basis_
    return partial(getattr(model.fit(speeds, runs), method), speeds[1:] - 0.04)


def _directions(n: int) -> Job:
    points = 1 + np.random.default_rng(0).normal(size=(20, n))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return partial(karcher_mean, points, space="sphere", n_jobs=-1)


def _pairs(count: int) -> Job:
    points = covariances(np.random.default_rng(0), count + 100, 8)
    return partial(pairwise_distances, points[100:], points[:100], n_jobs=-1)


def _groups(count: int) -> Job:
    points = covariances(np.random.default_rng(0), 10 * count, 4)
    return partial(
        karcher_mean, points, groups=np.arange(len(points)) % count, n_jobs=-1
    )


def _recentred(count: int) -> Job:
    points, groups = (
        covariances(np.random.default_rng(0), count, 16),
        np.arange(count) % 5,
    )
    return partial(Recenter(n_jobs=-1).fit_transform, points, groups=groups)


def _voxels(count: int) -> Job:
    side = round(count ** (1 / 3))
    shape = side, side, round(count / side**2)
    tensors = random_spd(np.random.default_rng(0), np.prod(shape), 3).reshape(
        *shape, 3, 3
    )
    return partial(image.gaussian_filter, tensors, 1.5, n_jobs=-1)


def _quaternions(count: int) -> Job:
    times, queries = keys_and_queries(count)
    model = KarcherMean("quaternion", shape_functions="spline", n_jobs=-1)
    keys = tumbling(times).as_quat()
    return lambda: model.fit(times, keys).predict(queries)


def _smoothed_numbers(count: int) -> Job:
    times = keys_and_queries(count)[0]
    values = np.sin(2 * times) + np.random.default_rng(1).normal(0, 0.1, count)
    model = ManifoldInterpolator(shape_functions="smooth", n_jobs=-1)
    return lambda: model.fit(times, values).predict(times)


def _robust_track(count: int) -> Job:
    times, _, _, measured = measured_track(count)
    model = KarcherMean("quaternion", shape_functions="smooth", robust=True, n_jobs=-1)
    return lambda: model.fit(times, measured).predict(times)


def _joints(count: int) -> Job:
    times = keys_and_queries(1000)[0]
    keys = np.stack([tumbling(times + shift).as_quat() for shift in range(count)], 1)
    model, queries = KarcherMean("quaternion", n_jobs=-1), times[1:] - 0.002
    return lambda: model.fit(times, keys).predict(queries)


def _mean_image(count: int) -> Job:
    return partial(karcher_mean, tensor_images(count), n_jobs=-1)


def _resampled(count: int) -> Job:
    side = round(count ** (1 / 3))
    shape = side, side, round(count / side**2)
    tensors = smooth_tensors(np.moveaxis(np.indices(shape), 0, -1) / 24, 3)
    turn, grids = np.eye(4), (np.eye(4), shape, np.eye(4))
    turn[:2, :2] = [[0.96, 0.28], [-0.28, 0.96]]
    options = {"frame": "world", "transform": turn, "n_jobs": -1}
    return partial(image.resample, tensors, *grids, **options)


_AXES: list[tuple[str, Callable[[int], Job], int, int]] = [
    ("Queries, closed form", partial(_queries, ManifoldInterpolator), 10**6, 10),
    ("Queries, KarcherMean", partial(_queries, KarcherMean), 10**5, 10),
    ("Sites in 3-D, closed form", partial(_sites, ManifoldInterpolator), 20_000, 10),
    ("Sites in 3-D, KarcherMean", partial(_sites, KarcherMean), 20_000, 10),
    ("Samples in a 16×16 mean", _samples, 2000, 10),
    ("n in Gr(5, n), fit", partial(_length, "fit"), 10**5, 10),
    ("n in Gr(5, n), predict", partial(_length, "predict"), 10**5, 10),
    ("n, predict_coordinates", partial(_length, "predict_coordinates"), 1000, 1000),
    ("Spline nodes, closed form", partial(_nodes, ManifoldInterpolator), 10**4, 10),
    ("Spline nodes, KarcherMean", partial(_nodes, KarcherMean), 10**4, 10),
    ("Kriging sites, fit", partial(_kriged, "sites"), 100, 10),
    ("Noisy kriging, smooth", partial(_noisy, ManifoldInterpolator, 0.5), 20_000, 10),
    ("Noisy kriging, rough", partial(_noisy, ManifoldInterpolator, 10), 20_000, 10),
    ("Noisy kriging, KarcherMean", partial(_noisy, KarcherMean, 0.5), 20_000, 10),
    ("Kriging queries", partial(_kriged, "queries"), 10**4, 10),
    ("n in PODInterpolator, fit", partial(_snapshots, "fit"), 10**5, 10),
    ("n in PODInterpolator, predict", partial(_snapshots, "predict"), 10**5, 10),
    ("n in a mean of 20 on the Sphere", _directions, 10**5, 10),
    ("Rows of pairwise_distances, by 100", _pairs, 1000, 10),
    ("Groups of ten in karcher_mean", _groups, 1000, 10),
    ("Samples in Recenter, five groups", _recentred, 2000, 10),
    ("Voxels in image.gaussian_filter", _voxels, 10**5, 10),
    ("Voxels in image.resample", _resampled, 10**5, 10),
    ("Voxels in the mean of 20 images", _mean_image, 50_000, 10),
    ("Joints at 1,000 frames", _joints, 50, 10),
    ("Keys of a quaternion spline", _quaternions, 10**4, 10),
    ("Numbers in a smoothing spline", _smoothed_numbers, 20_000, 10),
    ("Quaternions, smoothed with robust=True", _robust_track, 50_000, 10),
]


def print_growth(size: float) -> None:
    print_header("Axis", "From", "To", "Time", "Growth", "Working memory")
    for title, make, start, factor in _AXES:
        first = scaled(start, size, 20)
        with kernels("always"):
            small = typical(make(first), 3)
            job = make(first * factor)
            memory = f"{working_megabytes(job):.0f} MB"  # which warms the job up too
            large = median(calls(job, min(size, 1)))
        sizes = f"{first:,}", f"{first * factor:,}"
        print_row(title, *sizes, duration(large), f"{large / small:.1f}×", memory)


def print_limits(seconds: dict[str, float], size: float) -> None:
    """Compare the times for one item with one unavoidable step, on one thread."""
    rng = np.random.default_rng(0)

    def copy(n: int) -> float:
        data = rng.normal(size=(max(100, int(10**6 * size)), n, n))
        return typical(data.copy) / len(data)

    def eigh_seconds(count: int, n: int) -> float:
        points = covariances(rng, max(5, int(count * size)), n)
        return typical(lambda: np.linalg.eigh(points), 3)

    def product() -> float:
        tall = rng.normal(size=(max(250, int(10**5 * size)), 200))
        return typical(partial(np.matmul, tall, rng.normal(size=(200, 20))))

    limits: dict[str, tuple[str, Callable[[], float]]] = {
        "1": ("Copying a 3×3 result", partial(copy, 3)),
        "2": (
            "LAPACK eigh of eight 3×3",
            lambda: 8 * eigh_seconds(8000, 3) / max(5, int(8000 * size)),
        ),
        "3": ("Copying a 4×4 result", partial(copy, 4)),
        "4": ("One LAPACK eigh sweep", partial(eigh_seconds, 500, 64)),
        "5": ("One LAPACK eigh sweep", partial(eigh_seconds, 5000, 22)),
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
