"""Calls one step away from the everyday ones: other sizes, spaces and features.

Where the peer is only a yardstick of time, the result is checked in another way.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np
from missing import joints_with_gaps
from pyriemann.geometry.base import logm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.median import median_riemann
from scipy import ndimage
from scipy.interpolate import make_smoothing_spline
from scipy.spatial.transform import Rotation, RotationSpline, Slerp
from workloads import (
    Array,
    Workload,
    covariances,
    random_spd,
    scaled,
    smooth_tensors,
    tumbling,
    uneven_times,
)

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    geometric_median,
    image,
    karcher_mean,
)


class MeasuredTrack(NamedTuple):
    times: Array
    truth: Rotation
    noisy: Array  # quaternions
    with_outliers: Array  # the same, but 2% are from other times


def keys_and_queries(count: int) -> tuple[Array, Array]:
    """Return the times of keys, and ten times as many times in between."""
    times = uneven_times(count)
    return times, np.linspace(times[0], times[-1], 10 * count)


def as_rotations(values: Array) -> Rotation:
    """Read any stack of quaternions or matrices as a flat one."""
    if values.shape[-1] == 4:
        return Rotation.from_quat(values.reshape(-1, 4))
    return Rotation.from_matrix(values.reshape(-1, 3, 3))


def angles_between(ours: Array, theirs: Array) -> Array:
    return (as_rotations(ours).inv() * as_rotations(theirs)).magnitude()


def rotation_spline(count: int, space: str, size: float) -> Workload:
    if space == "quaternion":
        read = Rotation.from_quat
        write = Rotation.as_quat
    else:
        read = Rotation.from_matrix
        write = Rotation.as_matrix

    times, queries = keys_and_queries(scaled(count, size, 100))
    keys = write(tumbling(times))
    model = KarcherMean(space, shape_functions="spline")
    middle = slice(len(queries) // 4, -len(queries) // 4)  # their end conditions differ
    return Workload(
        title=f"A spline of {count:,} {space}s, fit and ten queries a key",
        peer_name="SciPy RotationSpline",
        ours=lambda: model.fit(times, keys).predict(queries),
        peer=lambda: write(RotationSpline(times, read(keys))(queries)),
        tolerance=1e-7,
        gap=lambda ours, theirs: angles_between(ours, theirs)[middle].max(),
    )


def rough_spline(degrees: int, size: float) -> Workload:
    count = scaled(1000, size, 100)
    times, between = keys_and_queries(count)
    queries = np.r_[times, between[count:]]

    # A hundredth of a radian about each of three axes is about one degree.
    jumps = np.random.default_rng(1).normal(0, degrees / 100, (count, 3))
    walk = accumulate(Rotation.from_rotvec(jumps), mul)
    keys = np.array([turn.as_quat() for turn in walk])
    model = KarcherMean("quaternion", shape_functions="spline")
    return Workload(
        title=f"A spline of 1,000 quaternions that jump by about {degrees}° at random",
        peer_name="SciPy RotationSpline",
        ours=lambda: model.fit(times, keys).predict(queries),
        peer=lambda: RotationSpline(times, Rotation.from_quat(keys))(queries).as_quat(),
        tolerance=1e-7,
        # Only at the keys, since between such keys the two are different curves.
        gap=lambda ours, theirs: angles_between(ours, theirs)[:count].max(),
    )


def track_with_dropouts(size: float) -> Workload:
    rng = np.random.default_rng(0)
    count = scaled(10**4, size, 100)
    follows_a_dropout = rng.random(count) < 1e-3
    times = np.cumsum(np.where(follows_a_dropout, 2.0, 0.01))
    queries = np.r_[times, np.linspace(times[0], times[-1], 9 * count)]

    noise = Rotation.from_rotvec(rng.normal(0, 0.002, (count, 3)))
    keys = (tumbling(times / 10) * noise).as_quat()

    def ours() -> Array:
        model = KarcherMean("quaternion", shape_functions="spline")
        with warnings.catch_warnings(action="ignore"):  # that noise makes it swing
            return model.fit(times, keys).predict(queries)

    return Workload(
        title="A spline of 10,000 noisy quaternions, with dropouts of 200 frames",
        peer_name="SciPy RotationSpline",
        ours=ours,
        peer=lambda: RotationSpline(times, Rotation.from_quat(keys))(queries).as_quat(),
        tolerance=1e-7,  # at the keys, as for those that jump
        gap=lambda ours, theirs: angles_between(ours, theirs)[:count].max(),
    )


def slerp(count: int, size: float) -> Workload:
    times, queries = keys_and_queries(count)
    keys = tumbling(times).as_quat()
    return Workload(
        title=f"{count} quaternions, linear, fit and ten queries a key",
        peer_name="SciPy Slerp",
        ours=lambda: KarcherMean("quaternion").fit(times, keys).predict(queries),
        peer=lambda: Slerp(times, Rotation.from_quat(keys))(queries).as_quat(),
        tolerance=1e-10,
        gap=lambda ours, theirs: angles_between(ours, theirs).max(),
    )


def joints(size: float) -> Workload:
    times = uneven_times(scaled(1000, size, 10))
    queries = np.linspace(times[0], times[-1], 2 * len(times))
    keys = np.stack([tumbling(times + joint).as_quat() for joint in range(50)], axis=1)

    def by_joint() -> Array:
        tracks = (Slerp(times, Rotation.from_quat(own)) for own in keys.swapaxes(0, 1))
        return np.stack([track(queries).as_quat() for track in tracks], axis=1)

    return Workload(
        title="50 joints at 1,000 frames, resampled to 2,000",
        peer_name="A loop of Slerp",
        ours=lambda: KarcherMean("quaternion").fit(times, keys).predict(queries),
        peer=by_joint,
        tolerance=1e-10,
        gap=lambda ours, theirs: angles_between(ours, theirs).max(),
    )


def ten_rotations(size: float) -> Workload:
    rng = np.random.default_rng(0)
    turns = tumbling(np.ones(1)) * Rotation.from_rotvec(rng.normal(0, 0.3, (10, 3)))

    def residual(mean: Array, _: Array) -> float:
        logs = (Rotation.from_matrix(mean).inv() * turns).as_rotvec()
        return float(np.linalg.norm(logs.mean(axis=0)))

    return Workload(
        title="The mean of ten rotations",
        peer_name="Our own mean of ten 3×3 tensors",
        ours=partial(karcher_mean, turns.as_matrix()),
        peer=partial(karcher_mean, random_spd(rng, 10, 3)),
        tolerance=1e-10,
        gap=residual,
    )


def grouped_embeddings(size: float) -> Workload:
    rng = np.random.default_rng(0)
    count = scaled(500, size)
    members = 40
    length = 256

    labels = rng.permutation(np.arange(members * count) % count)
    centres = rng.normal(size=(count, length))
    vectors = centres[labels] + rng.normal(size=(len(labels), length))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)

    def group_sums(rows: Array) -> Array:
        totals = np.zeros((count, length))
        np.add.at(totals, labels, rows)
        return totals

    def normalized_sums() -> Array:
        totals = group_sums(vectors)
        return totals / np.linalg.norm(totals, axis=1)[:, None]

    def residual(means: Array, _: Array) -> float:
        cosines = np.sum(means[labels] * vectors, axis=1, keepdims=True)
        across = vectors - cosines * means[labels]
        logs = across / np.sinc(np.arccos(cosines) / np.pi)
        return float(np.linalg.norm(group_sums(logs) / members, axis=1).max())

    return Workload(
        title="Means of 500 groups of 40 unit vectors of length 256",
        peer_name="np.add.at, normalized: one step of ours",
        ours=partial(karcher_mean, vectors, space="sphere", groups=labels),
        peer=normalized_sums,
        tolerance=1e-10,
        gap=residual,
    )


def tensor_images(voxels: int) -> Array:
    """Return 20 noisy images of the same tensors."""
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.1, (20, voxels, 3, 3))
    roots = np.linalg.cholesky(random_spd(rng, voxels, 3)) @ (np.eye(3) + noise)
    return roots @ roots.swapaxes(-1, -2)


def mean_image(size: float) -> Workload:
    peer_voxels = 50
    voxels = scaled(10**5, size, peer_voxels)
    images = tensor_images(voxels)

    def by_voxel() -> Array:
        means = [mean_riemann(images[:, voxel]) for voxel in range(peer_voxels)]
        return np.array(means)

    return Workload(
        title="The mean of 20 tensor images of 10⁵ voxels",
        peer_name="A loop of pyRiemann's mean",
        ours=partial(karcher_mean, images),
        peer=by_voxel,
        tolerance=1e-7,
        items=(voxels, peer_voxels),
    )


def hermitian_median(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(100, size, 10), 16, complex)
    return Workload(
        title="The median of 100 Hermitian 16×16",
        peer_name="pyRiemann median_riemann, to our tolerance",
        ours=partial(geometric_median, points),
        peer=partial(median_riemann, points, tol=1e-8, maxiter=500),
        tolerance=1e-7,
    )


def smoothing_spline(size: float) -> Workload:
    times = uneven_times(scaled(2000, size, 300))
    values = np.sin(2 * times) + np.random.default_rng(1).normal(0, 0.1, len(times))
    model = ManifoldInterpolator(shape_functions="smooth")
    return Workload(
        title="A smoothing spline of 2,000 numbers",
        peer_name="SciPy make_smoothing_spline",
        ours=lambda: model.fit(times, values).predict(times),
        peer=lambda: make_smoothing_spline(times, values)(times),
        tolerance=0.01,  # a tenth of the noise, since each picks its own width
        gap=lambda ours, theirs: float(np.sqrt(np.mean((ours - theirs) ** 2))),
    )


def measured_track(count: int) -> MeasuredTrack:
    rng = np.random.default_rng(0)
    times = np.arange(count) / 100
    truth = tumbling(times)
    is_outlier = rng.random(count) < 0.02

    noise = Rotation.from_rotvec(rng.normal(0, 0.01, (count, 3)))
    noisy = (truth * noise).as_quat()
    from_other_times = tumbling(rng.permutation(times)).as_quat()
    return MeasuredTrack(
        times=times,
        truth=truth,
        noisy=noisy,
        with_outliers=np.where(is_outlier[:, None], from_other_times, noisy),
    )


def robust_track(size: float) -> Workload:
    times, truth, noisy, with_outliers = measured_track(scaled(10**5, size, 500))
    robust = KarcherMean("quaternion", shape_functions="smooth", robust=True)
    exact = KarcherMean("quaternion", shape_functions="spline")
    some = slice(0, 500)
    return Workload(
        title="10⁵ quaternions, smoothed with robust=True",
        peer_name="Our interpolating spline's fit, without the outliers",
        ours=lambda: robust.fit(times, with_outliers).predict(times[some]),
        peer=lambda: exact.fit(times, noisy).predict(times[some]),
        tolerance=0.01,  # radians from the truth; the noise is 0.017
        gap=lambda ours, _: angles_between(ours, truth[some].as_quat()).mean(),
    )


def resampling(size: float) -> Workload:
    side = scaled(96, size ** (1 / 3), 8)
    shape = (side, side, side)
    voxels = np.indices(shape).reshape(3, -1)
    tensors = smooth_tensors(voxels.T / 24, 3).reshape(*shape, 3, 3)

    # It shrinks the new grid about its centre, so that all of it lands in the old.
    linear = np.array([[6, 2, 0], [-1, 7, 1], [0, -2, 6]]) / 10
    shift = (1 - linear.sum(axis=1)) * (side - 1) / 2
    move = np.eye(4)
    move[:3] = np.c_[linear, shift]
    affine = np.eye(4)  # of both grids

    def ours() -> Array:
        return image.resample(
            tensors, affine, shape, affine, frame="world", transform=move
        )

    def by_hand() -> Array:
        logs = logm(tensors)
        places = linear @ voxels + shift[:, None]
        moved = np.empty((side**3, 3, 3))
        for i, j in zip(*np.triu_indices(3), strict=True):
            moved[:, i, j] = ndimage.map_coordinates(logs[..., i, j], places, order=1)

        # Each tensor turns so that its principal direction follows the move.
        log_values, vectors = np.linalg.eigh(moved, "U")
        axes, _ = np.linalg.qr(np.linalg.inv(linear) @ vectors[..., ::-1])
        turned = (axes * np.exp(log_values[:, None, ::-1])) @ axes.swapaxes(1, 2)
        return turned.reshape(tensors.shape)

    return Workload(
        title="image.resample of a 96³ image",
        peer_name="map_coordinates, then NumPy's eigh and qr",
        ours=ours,
        peer=by_hand,
        tolerance=1e-10,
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
