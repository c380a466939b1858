"""Calls one step away from the everyday ones: other sizes, spaces and features.

Where the peer is only a yardstick of time, the result is checked in another way.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from operator import mul

import numpy as np
from missing import joints_with_gaps
from pyriemann.geometry.base import logm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.median import median_riemann
from scipy import ndimage
from scipy.interpolate import make_smoothing_spline
from scipy.spatial.transform import Rotation, RotationSpline, Slerp
from workloads import Array, Workload, covariances, random_spd, scaled, smooth_tensors

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    geometric_median,
    image,
    karcher_mean,
)


def tumbling(times: Array) -> Rotation:
    angles = np.c_[3 * times, np.sin(2 * times), 2 * np.cos(1.3 * times)]
    return Rotation.from_euler("zyx", angles)


def keys_and_queries(count: int) -> tuple[Array, Array]:
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, count))
    return times, np.linspace(times[0], times[-1], 10 * count)


def angles_between(ours: Array, theirs: Array) -> Array:
    read = Rotation.from_quat if ours.shape[-1] == 4 else Rotation.from_matrix
    shape = -1, *ours.shape[-1 if ours.shape[-1] == 4 else -2 :]
    return (read(ours.reshape(shape)).inv() * read(theirs.reshape(shape))).magnitude()


def rotation_spline(count: int, space: str, size: float) -> Workload:
    times, queries = keys_and_queries(scaled(count, size, 100))
    form = "quat" if space == "quaternion" else "matrix"
    read, write = getattr(Rotation, f"from_{form}"), getattr(Rotation, f"as_{form}")
    keys, model = write(tumbling(times)), KarcherMean(space, shape_functions="spline")
    middle = slice(len(queries) // 4, -len(queries) // 4)  # their end conditions differ
    return Workload(
        f"A spline of {count:,} {space}s, fit and ten queries a key",
        "SciPy RotationSpline",
        lambda: model.fit(times, keys).predict(queries),
        lambda: write(RotationSpline(times, read(keys))(queries)),
        1e-7,
        gap=lambda ours, theirs: angles_between(ours, theirs)[middle].max(),
    )


def rough_spline(degrees: int, size: float) -> Workload:
    times, queries = keys_and_queries(count := scaled(1000, size, 100))
    steps = Rotation.from_rotvec(
        np.random.default_rng(1).normal(0, degrees / 100, (count, 3))
    )
    keys = np.array([turn.as_quat() for turn in accumulate(steps, mul)])
    queries, model = (
        np.r_[times, queries[count:]],
        KarcherMean("quaternion", shape_functions="spline"),
    )
    return Workload(
        f"A spline of 1,000 quaternions that jump by about {degrees}° at random",
        "SciPy RotationSpline",
        lambda: model.fit(times, keys).predict(queries),
        lambda: RotationSpline(times, Rotation.from_quat(keys))(queries).as_quat(),
        1e-7,  # at the keys, since between such keys the two are different curves
        gap=lambda ours, theirs: angles_between(ours, theirs)[:count].max(),
    )


def track_with_dropouts(size: float) -> Workload:
    rng, count = np.random.default_rng(0), scaled(10**4, size, 100)
    times = np.cumsum(np.where(rng.random(count) < 1e-3, 2.0, 0.01))
    noise = Rotation.from_rotvec(rng.normal(0, 0.002, (count, 3)))
    keys = (tumbling(times / 10) * noise).as_quat()
    queries = np.r_[times, np.linspace(times[0], times[-1], 9 * count)]

    def ours() -> Array:
        model = KarcherMean("quaternion", shape_functions="spline")
        with warnings.catch_warnings(action="ignore"):  # that noise makes it swing
            return model.fit(times, keys).predict(queries)

    return Workload(
        "A spline of 10,000 noisy quaternions, with dropouts of 200 frames",
        "SciPy RotationSpline",
        ours,
        lambda: RotationSpline(times, Rotation.from_quat(keys))(queries).as_quat(),
        1e-7,  # at the keys, as for those that jump
        gap=lambda ours, theirs: angles_between(ours, theirs)[:count].max(),
    )


def slerp(count: int, size: float) -> Workload:
    times, queries = keys_and_queries(count)
    keys = tumbling(times).as_quat()
    return Workload(
        f"{count} quaternions, linear, fit and ten queries a key",
        "SciPy Slerp",
        lambda: KarcherMean("quaternion").fit(times, keys).predict(queries),
        lambda: Slerp(times, Rotation.from_quat(keys))(queries).as_quat(),
        1e-10,
        gap=lambda ours, theirs: angles_between(ours, theirs).max(),
    )


def joints(size: float) -> Workload:
    times = keys_and_queries(scaled(1000, size, 10))[0]
    queries = np.linspace(times[0], times[-1], 2 * len(times))
    keys = np.stack([tumbling(times + joint).as_quat() for joint in range(50)], axis=1)

    def by_joint() -> Array:
        tracks = (Slerp(times, Rotation.from_quat(own)) for own in keys.swapaxes(0, 1))
        return np.stack([track(queries).as_quat() for track in tracks], axis=1)

    return Workload(
        "50 joints at 1,000 frames, resampled to 2,000",
        "A loop of Slerp",
        lambda: KarcherMean("quaternion").fit(times, keys).predict(queries),
        by_joint,
        1e-10,
        gap=lambda ours, theirs: angles_between(ours, theirs).max(),
    )


def ten_rotations(size: float) -> Workload:
    rng = np.random.default_rng(0)
    turns = tumbling(np.ones(1)) * Rotation.from_rotvec(rng.normal(0, 0.3, (10, 3)))

    def residual(mean: Array, _: Array) -> float:
        logs = (Rotation.from_matrix(mean).inv() * turns).as_rotvec()
        return float(np.linalg.norm(logs.mean(axis=0)))

    return Workload(
        "The mean of ten rotations",
        "Our own mean of ten 3×3 tensors",
        partial(karcher_mean, turns.as_matrix()),
        partial(karcher_mean, random_spd(rng, 10, 3)),
        1e-10,
        gap=residual,
    )


def grouped_embeddings(size: float) -> Workload:
    rng, count = np.random.default_rng(0), scaled(500, size)
    labels = rng.permutation(np.arange(40 * count) % count)
    vectors = rng.normal(size=(count, 256))[labels] + rng.normal(size=(40 * count, 256))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)

    def sums(rows: Array) -> Array:
        totals = np.zeros((count, 256))
        np.add.at(totals, labels, rows)
        return totals

    def residual(means: Array, _: Array) -> float:
        cosines = np.sum(means[labels] * vectors, axis=1, keepdims=True)
        logs = (vectors - cosines * means[labels]) / np.sinc(np.arccos(cosines) / np.pi)
        return float(np.linalg.norm(sums(logs) / 40, axis=1).max())

    return Workload(
        "Means of 500 groups of 40 unit vectors of length 256",
        "np.add.at, normalized: one step of ours",
        partial(karcher_mean, vectors, space="sphere", groups=labels),
        lambda: (totals := sums(vectors)) / np.linalg.norm(totals, axis=1)[:, None],
        1e-10,
        gap=residual,
    )


def tensor_images(voxels: int) -> Array:
    """Return 20 noisy images of the same tensors."""
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.1, (20, voxels, 3, 3))
    roots = np.linalg.cholesky(random_spd(rng, voxels, 3)) @ (np.eye(3) + noise)
    return roots @ roots.swapaxes(-1, -2)


def mean_image(size: float) -> Workload:
    images = tensor_images(voxels := scaled(10**5, size, 50))
    return Workload(
        "The mean of 20 tensor images of 10⁵ voxels",
        "A loop of pyRiemann's mean",
        partial(karcher_mean, images),
        lambda: np.array([mean_riemann(images[:, voxel]) for voxel in range(50)]),
        1e-7,
        items=(voxels, 50),
    )


def hermitian_median(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(100, size, 10), 16, complex)
    return Workload(
        "The median of 100 Hermitian 16×16",
        "pyRiemann median_riemann, to our tolerance",
        partial(geometric_median, points),
        partial(median_riemann, points, tol=1e-8, maxiter=500),
        1e-7,
    )


def smoothing_spline(size: float) -> Workload:
    times = keys_and_queries(scaled(2000, size, 300))[0]
    values = np.sin(2 * times) + np.random.default_rng(1).normal(0, 0.1, len(times))
    model = ManifoldInterpolator(shape_functions="smooth")
    return Workload(
        "A smoothing spline of 2,000 numbers",
        "SciPy make_smoothing_spline",
        lambda: model.fit(times, values).predict(times),
        lambda: make_smoothing_spline(times, values)(times),
        0.01,  # a tenth of the noise, since each picks its own width
        gap=lambda ours, theirs: float(np.sqrt(np.mean((ours - theirs) ** 2))),
    )


def measured_track(count: int) -> tuple[Array, Rotation, Array, Array]:
    """Return times, true rotations, noisy quaternions, and those with 2% outliers."""
    rng, times = np.random.default_rng(0), np.arange(count) / 100
    truth, wild = tumbling(times), rng.random(count) < 0.02
    keys = (truth * Rotation.from_rotvec(rng.normal(0, 0.01, (count, 3)))).as_quat()
    others = tumbling(rng.permutation(times)).as_quat()
    return times, truth, keys, np.where(wild[:, None], others, keys)


def robust_track(size: float) -> Workload:
    times, truth, keys, measured = measured_track(scaled(10**5, size, 500))
    robust = KarcherMean("quaternion", shape_functions="smooth", robust=True)
    exact, some = KarcherMean("quaternion", shape_functions="spline"), slice(0, 500)
    return Workload(
        "10⁵ quaternions, smoothed with robust=True",
        "Our interpolating spline's fit, without the outliers",
        lambda: robust.fit(times, measured).predict(times[some]),
        lambda: exact.fit(times, keys).predict(times[some]),
        0.01,  # radians from the truth; the noise is 0.017
        gap=lambda ours, _: angles_between(ours, truth[some].as_quat()).mean(),
    )


def resampling(size: float) -> Workload:
    side = scaled(96, size ** (1 / 3), 8)
    voxels, shape = np.indices([side] * 3).reshape(3, -1), (side,) * 3
    tensors = smooth_tensors(voxels.T / 24, 3).reshape(*shape, 3, 3)
    # It shrinks the new grid about its centre, so that all of it lands in the old.
    linear, move = np.array([[6, 2, 0], [-1, 7, 1], [0, -2, 6]]) / 10, np.eye(4)
    move[:3] = np.c_[linear, (1 - linear.sum(axis=1)) * (side - 1) / 2]

    def by_hand() -> Array:
        logs, places = logm(tensors), linear @ voxels + move[:3, 3:]
        moved = np.empty((side**3, 3, 3))
        for i, j in zip(*np.triu_indices(3), strict=True):
            moved[:, i, j] = ndimage.map_coordinates(logs[..., i, j], places, order=1)
        values, vectors = np.linalg.eigh(moved, "U")
        axes = np.linalg.qr(np.linalg.inv(linear) @ vectors[..., ::-1])[0]
        turned = (axes * np.exp(values[:, None, ::-1])) @ axes.swapaxes(1, 2)
        return turned.reshape(tensors.shape)

    grids = np.eye(4), shape, np.eye(4)
    return Workload(
        "image.resample of a 96³ image",
        "map_coordinates, then NumPy's eigh and qr",
        partial(image.resample, tensors, *grids, frame="world", transform=move),
        by_hand,
        1e-10,
    )


OTHER_CASES: dict[str, Callable[[float], Workload]] = {
    "R1": partial(rotation_spline, 100, "quaternion"),
    "R2": partial(rotation_spline, 10**4, "quaternion"),
    "R3": partial(rotation_spline, 10**4, "rotation"),
    "R4": partial(slerp, 10),
    "R5": partial(slerp, 100),
    "R6": joints,
    "R7": partial(rough_spline, 20),
    "R8": partial(rough_spline, 40),
    "R9": track_with_dropouts,
    "R10": joints_with_gaps,
    "M1": ten_rotations,
    "M2": grouped_embeddings,
    "M3": mean_image,
    "M4": hermitian_median,
    "S1": smoothing_spline,
    "S2": robust_track,
    "S3": resampling,
}
