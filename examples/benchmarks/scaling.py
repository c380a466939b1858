"""Growth at ten times the size, and the distance from the machine's limits."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from measure import (
    duration,
    kernels,
    median_time,
    print_header,
    print_row,
    typical,
    working_megabytes,
)
from other_cases import keys_and_queries, measured_track, tensor_images
from threadpoolctl import threadpool_limits
from workloads import (
    Array,
    covariances,
    random_spd,
    scaled,
    smooth_tensors,
    subspaces,
    tumbling,
    uneven_times,
)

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


class _Axis(NamedTuple):
    """A size that grows from ``start`` to ``factor`` times that."""

    title: str
    job_of_size: Callable[[int], Job]
    start: int
    factor: int = 10


def _queries(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    model = regressor(shape_functions="linear", n_jobs=-1)
    model.fit(np.arange(1000), random_spd(rng, 1000, 3))
    return partial(model.predict, rng.uniform(0, 999, count))


def _sites(regressor: type, count: int) -> Job:
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(count, 3))
    queries = rng.uniform(size=(count // 10, 3))
    values = smooth_tensors(10 * sites, 3)
    return lambda: regressor(n_jobs=-1).fit(sites, values).predict(queries)


def _samples(count: int) -> Job:
    points = covariances(np.random.default_rng(0), count, 16)
    return partial(karcher_mean, points, n_jobs=-1)


def _subspace_field(n: int) -> tuple[Array, Array, Array]:
    """Return nine sites, their bases of length n, and ten queries."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(9, 2))
    queries = rng.uniform(size=(10, 2))
    return sites, subspaces(rng, sites, n, 5), queries


def _subspace_fit(n: int) -> Job:
    sites, bases, _ = _subspace_field(n)
    model = ManifoldInterpolator(n_jobs=-1)
    return lambda: model.fit(sites, bases).basis_


def _subspace_predict(n: int) -> Job:
    sites, bases, queries = _subspace_field(n)
    model = ManifoldInterpolator(n_jobs=-1).fit(sites, bases)
    return partial(model.predict, queries)


def _subspace_coordinates(n: int) -> Job:
    sites, bases, queries = _subspace_field(n)
    model = ManifoldInterpolator(n_jobs=-1).fit(sites, bases)
    return partial(model.predict_coordinates, queries)


def _nodes(regressor: type, count: int) -> Job:
    times = np.arange(count, dtype=float)
    values = smooth_tensors(times[:, None] / 10, 3)
    model = regressor(shape_functions="spline", n_jobs=-1)
    return lambda: model.fit(times, values).predict(times[1:] - 0.5)


def _kriging_sites(count: int) -> Job:
    sites = np.random.default_rng(0).uniform(size=(count, 3))
    values = smooth_tensors(sites, 3)
    model = ManifoldInterpolator(shape_functions="kriging", n_jobs=-1)
    return lambda: model.fit(sites, values).reference_


def _kriging_queries(count: int) -> Job:
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(100, 3))
    model = ManifoldInterpolator(shape_functions="kriging", n_jobs=-1)
    model.fit(sites, smooth_tensors(sites, 3))
    return partial(model.predict, rng.uniform(size=(count, 3)))


def _noisy(regressor: type, waves: float, count: int) -> Job:
    """Fit a field that is about ``waves`` waves across, and predict with error bars."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(count, 2))
    queries = rng.uniform(size=(count // 100 + 1, 2))
    noise = rng.lognormal(0, 0.2, (count, 1, 1))
    values = smooth_tensors(3 * waves * sites, 2) * noise
    model = regressor(shape_functions=Kriging(noise="auto"), n_jobs=-1)
    return lambda: model.fit(sites, values).predict(queries, return_std=True)


def _pulses(n: int) -> tuple[Array, list[Array]]:
    """Return six speeds, and for each ten snapshots of a pulse on n nodes."""
    x = np.linspace(0, 1, n)[:, None]
    t = np.linspace(0, 1, 10)
    speeds = np.linspace(0.3, 0.7, 6)
    runs = [np.exp(-50 * (x - 0.2 - speed * t) ** 2) for speed in speeds]
    return speeds, runs


def _pod_fit(n: int) -> Job:
    speeds, runs = _pulses(n)
    model = PODInterpolator(3, n_jobs=-1)
    return lambda: model.fit(speeds, runs).basis_


def _pod_predict(n: int) -> Job:
    speeds, runs = _pulses(n)
    model = PODInterpolator(3, n_jobs=-1).fit(speeds, runs)
    return partial(model.predict, speeds[1:] - 0.04)


def _directions(n: int) -> Job:
    points = 1 + np.random.default_rng(0).normal(size=(20, n))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return partial(karcher_mean, points, space="sphere", n_jobs=-1)


def _pairs(count: int) -> Job:
    points = covariances(np.random.default_rng(0), count + 100, 8)
    return partial(pairwise_distances, points[100:], points[:100], n_jobs=-1)


def _groups(count: int) -> Job:
    points = covariances(np.random.default_rng(0), 10 * count, 4)
    groups = np.arange(len(points)) % count
    return partial(karcher_mean, points, groups=groups, n_jobs=-1)


def _recentred(count: int) -> Job:
    points = covariances(np.random.default_rng(0), count, 16)
    groups = np.arange(count) % 5
    return partial(Recenter(n_jobs=-1).fit_transform, points, groups=groups)


def _nearly_a_cube(voxels: int) -> tuple[int, int, int]:
    side = round(voxels ** (1 / 3))
    return side, side, round(voxels / side**2)


def _voxels(count: int) -> Job:
    shape = _nearly_a_cube(count)
    tensors = random_spd(np.random.default_rng(0), np.prod(shape), 3)
    return partial(image.gaussian_filter, tensors.reshape(*shape, 3, 3), 1.5, n_jobs=-1)


def _quaternions(count: int) -> Job:
    times, queries = keys_and_queries(count)
    model = KarcherMean("quaternion", shape_functions="spline", n_jobs=-1)
    keys = tumbling(times).as_quat()
    return lambda: model.fit(times, keys).predict(queries)


def _smoothed_numbers(count: int) -> Job:
    times = uneven_times(count)
    values = np.sin(2 * times) + np.random.default_rng(1).normal(0, 0.1, count)
    model = ManifoldInterpolator(shape_functions="smooth", n_jobs=-1)
    return lambda: model.fit(times, values).predict(times)


def _robust_track(count: int) -> Job:
    track = measured_track(count)
    model = KarcherMean("quaternion", shape_functions="smooth", robust=True, n_jobs=-1)
    return lambda: model.fit(track.times, track.with_outliers).predict(track.times)


def _joints(count: int) -> Job:
    times = uneven_times(1000)
    keys = np.stack([tumbling(times + shift).as_quat() for shift in range(count)], 1)
    queries = times[1:] - 0.002
    model = KarcherMean("quaternion", n_jobs=-1)
    return lambda: model.fit(times, keys).predict(queries)


def _mean_image(count: int) -> Job:
    return partial(karcher_mean, tensor_images(count), n_jobs=-1)


def _resampled(count: int) -> Job:
    shape = _nearly_a_cube(count)
    tensors = smooth_tensors(np.moveaxis(np.indices(shape), 0, -1) / 24, 3)
    affine = np.eye(4)  # of both grids
    turn = np.eye(4)
    turn[:2, :2] = [[0.96, 0.28], [-0.28, 0.96]]
    return lambda: image.resample(
        tensors, affine, shape, affine, frame="world", transform=turn, n_jobs=-1
    )


_AXES = [
    _Axis("Queries, closed form", partial(_queries, ManifoldInterpolator), 10**6),
    _Axis("Queries, KarcherMean", partial(_queries, KarcherMean), 10**5),
    _Axis("Sites in 3-D, closed form", partial(_sites, ManifoldInterpolator), 20_000),
    _Axis("Sites in 3-D, KarcherMean", partial(_sites, KarcherMean), 20_000),
    _Axis("Samples in a 16×16 mean", _samples, 2000),
    _Axis("n in Gr(5, n), fit", _subspace_fit, 10**5),
    _Axis("n in Gr(5, n), predict", _subspace_predict, 10**5),
    _Axis("n, predict_coordinates", _subspace_coordinates, 1000, factor=1000),
    _Axis("Spline nodes, closed form", partial(_nodes, ManifoldInterpolator), 10**4),
    _Axis("Spline nodes, KarcherMean", partial(_nodes, KarcherMean), 10**4),
    _Axis("Kriging sites, fit", _kriging_sites, 100),
    _Axis("Noisy kriging, smooth", partial(_noisy, ManifoldInterpolator, 0.5), 20_000),
    _Axis("Noisy kriging, rough", partial(_noisy, ManifoldInterpolator, 10), 20_000),
    _Axis("Noisy kriging, KarcherMean", partial(_noisy, KarcherMean, 0.5), 20_000),
    _Axis("Kriging queries", _kriging_queries, 10**4),
    _Axis("n in PODInterpolator, fit", _pod_fit, 10**5),
    _Axis("n in PODInterpolator, predict", _pod_predict, 10**5),
    _Axis("n in a mean of 20 on the Sphere", _directions, 10**5),
    _Axis("Rows of pairwise_distances, by 100", _pairs, 1000),
    _Axis("Groups of ten in karcher_mean", _groups, 1000),
    _Axis("Samples in Recenter, five groups", _recentred, 2000),
    _Axis("Voxels in image.gaussian_filter", _voxels, 10**5),
    _Axis("Voxels in image.resample", _resampled, 10**5),
    _Axis("Voxels in the mean of 20 images", _mean_image, 50_000),
    _Axis("Joints at 1,000 frames", _joints, 50),
    _Axis("Keys of a quaternion spline", _quaternions, 10**4),
    _Axis("Numbers in a smoothing spline", _smoothed_numbers, 20_000),
    _Axis("Quaternions, smoothed with robust=True", _robust_track, 50_000),
]


def print_growth(size: float) -> None:
    print_header("Axis", "From", "To", "Time", "Growth", "Working memory")
    for axis in _AXES:
        small = scaled(axis.start, size, 20)
        large = small * axis.factor
        with kernels("always"):
            small_seconds = typical(axis.job_of_size(small), 3)
            large_job = axis.job_of_size(large)
            megabytes = working_megabytes(large_job)  # which warms the job up too
            large_seconds = median_time(large_job, min(size, 1))
        print_row(
            axis.title,
            f"{small:,}",
            f"{large:,}",
            duration(large_seconds),
            f"{large_seconds / small_seconds:.1f}×",
            f"{megabytes:.0f} MB",
        )


def print_limits(seconds: dict[str, float], size: float) -> None:
    """Compare the times for one item with one unavoidable step, on one thread."""
    rng = np.random.default_rng(0)

    def copy_one(n: int) -> float:
        data = rng.normal(size=(scaled(10**6, size, 100), n, n))
        return typical(data.copy) / len(data)

    def eigh_sweep(count: int, n: int) -> float:
        points = covariances(rng, scaled(count, size, 5), n)
        return typical(lambda: np.linalg.eigh(points), 3)

    def eigh_of_eight() -> float:
        return 8 * eigh_sweep(8000, 3) / scaled(8000, size, 5)

    def product() -> float:
        tall = rng.normal(size=(scaled(10**5, size, 250), 200))
        small = rng.normal(size=(200, 20))
        return typical(partial(np.matmul, tall, small))

    limits: dict[str, tuple[str, Callable[[], float]]] = {
        "1": ("Copying a 3×3 result", partial(copy_one, 3)),
        "2": ("LAPACK eigh of eight 3×3", eigh_of_eight),
        "3": ("Copying a 4×4 result", partial(copy_one, 4)),
        "4": ("One LAPACK eigh sweep", partial(eigh_sweep, 500, 64)),
        "5": ("One LAPACK eigh sweep", partial(eigh_sweep, 5000, 22)),
        "6": ("One 10⁵×200 by 200×20 product", product),
        "7": ("One 10⁵×200 by 200×20 product", product),
    }
    print_header("Row", "Step, on one core", "Its time", "sksym, on all cores")
    with threadpool_limits(1):
        for row, (title, measure) in limits.items():
            if row in seconds:
                limit = measure()
                ratio = seconds[row] / limit
                print_row(row, title, duration(limit), f"{ratio:.2g}× that")
