"""Everyday calls, written as a newcomer writes them: with default arguments."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyriemann.classification import MDM
from pyriemann.geometry.base import expm, logm
from pyriemann.geometry.distance import pairwise_distance
from pyriemann.tangentspace import TangentSpace
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from scipy.spatial import transform
from scipy.spatial.transform import Rotation, Slerp
from workloads import (
    Array,
    Workload,
    as_subspaces,
    covariances,
    entrywise,
    scaled,
    smooth_tensors,
    subspaces,
    tumbling,
    uneven_times,
)

import sksym
from sksym import image
from sksym.spaces import MatrixGroup, Space

CHANNELS = 22


def epochs(size: float, count: int = 288) -> Array:
    return covariances(np.random.default_rng(0), scaled(count, size, 8), CHANNELS)


def tangents(title: str, count: int, size: float) -> Workload:
    points = epochs(size)
    peer = TangentSpace().fit(points)
    ours = sksym.LogEuclideanTransformer(peer.reference_).fit(points)
    return Workload(
        title=title,
        peer_name="pyRiemann TangentSpace",
        ours=partial(ours.transform, points[:count]),
        peer=partial(peer.transform, points[:count]),
        tolerance=1e-10,
    )


def tangents_at_the_mean(size: float) -> Workload:
    points = epochs(size)
    return Workload(
        title="fit_transform of 288, at the Karcher mean",
        peer_name="pyRiemann TangentSpace",
        ours=lambda: sksym.LogEuclideanTransformer("karcher").fit_transform(points),
        peer=lambda: TangentSpace().fit_transform(points),
        tolerance=1e-7,
    )


def nearest_mean(title: str, count: int, size: float) -> Workload:
    points = epochs(size)
    labels = np.arange(len(points)) % 4
    ours = sksym.NearestMeanClassifier().fit(points, labels)
    peer = MDM().fit(points, labels)
    distance_gap = entrywise(ours.transform(points), peer.transform(points))

    def gap(our_labels: Array, their_labels: Array) -> float:
        """The labels must be equal, and then the distances behind them are compared."""
        if (our_labels != their_labels).any():
            return np.inf
        return distance_gap

    return Workload(
        title=title,
        peer_name="pyRiemann MDM",
        ours=partial(ours.predict, points[:count]),
        peer=partial(peer.predict, points[:count]),
        tolerance=1e-7,
        gap=gap,
    )


def all_distances(size: float) -> Workload:
    points = epochs(size, 200)
    return Workload(
        title="All distances among 200 such matrices",
        peer_name="pyRiemann pairwise_distance",
        ours=partial(sksym.pairwise_distances, points),
        peer=partial(pairwise_distance, points),
        tolerance=1e-10,
    )


def track(size: float) -> tuple[Array, Array, Array]:
    """Return uneven times, the poses of a tumbling body, and times in between."""
    times = uneven_times(scaled(10**4, size, 10))
    poses = np.tile(np.eye(4), (len(times), 1, 1))
    poses[:, :3, :3] = tumbling(times).as_matrix()
    poses[:, :3, 3] = np.c_[np.cos(times), np.sin(0.7 * times), 0.1 * times]
    queries = np.linspace(times[0], times[-1], 5 * len(times))
    return times, poses, queries


def rotations(size: float) -> Workload:
    times, poses, queries = track(size)
    matrices = poses[:, :3, :3].copy()
    return Workload(
        title="KarcherMean on 10⁴ rotations in time, fit and 5·10⁴ queries",
        peer_name="SciPy Slerp, with its conversions",
        ours=lambda: sksym.KarcherMean().fit(times, matrices).predict(queries),
        peer=lambda: Slerp(times, Rotation.from_matrix(matrices))(queries).as_matrix(),
        tolerance=1e-10,
    )


def rigid_motions(space: str | Space, size: float) -> Workload:
    times, poses, queries = track(size)

    def screws() -> Array:
        keys = transform.RigidTransform.from_matrix(poses)
        steps = (keys[:-1].inv() * keys[1:]).as_exp_coords()

        before = np.searchsorted(times, queries).clip(1) - 1
        shares = (queries - times[before]) / np.diff(times)[before]
        partial_steps = shares[:, None] * steps[before]
        moves = transform.RigidTransform.from_exp_coords(partial_steps)
        return (keys[before] * moves).as_matrix()

    return Workload(
        title=f"The same for poses, with space={space!r}",
        peer_name="SciPy RigidTransform's exponential coordinates",
        ours=lambda: sksym.KarcherMean(space).fit(times, poses).predict(queries),
        peer=screws,
        tolerance=1e-10,
    )


def scattered_tensors(size: float) -> Workload:
    rng = np.random.default_rng(0)
    # Two corners, since sksym scales each axis to the sites' range and SciPy does not.
    corners = [[0, 0, 0], [1, 1, 1]]
    sites = np.r_[corners, rng.uniform(size=(scaled(998, size, 20), 3))]
    values = smooth_tensors(sites, 6)
    queries = rng.uniform(size=(5 * len(sites), 3))
    return Workload(
        title="6×6 SPD at 1,000 scattered sites, fit and 5,000 queries",
        peer_name="RBFInterpolator, pyRiemann logm and expm",
        ours=lambda: sksym.ManifoldInterpolator().fit(sites, values).predict(queries),
        peer=lambda: expm(
            RBFInterpolator(sites, logm(values), kernel="cubic")(queries)
        ),
        tolerance=1e-10,
    )


def tall_subspaces(
    size: float, *, count: int, n: int, p: int, reference: int | str = "auto"
) -> Workload:
    rng = np.random.default_rng(0)
    corners = [[0, 0], [1, 1]]
    sites = np.r_[corners, rng.uniform(size=(count - len(corners), 2))]
    bases = subspaces(rng, sites, scaled(n, size, 100), p)
    queries = rng.uniform(size=(5, 2))
    model = sksym.ManifoldInterpolator(reference=reference)

    # The peer gets for nothing the reference and the weights.
    centre = model.fit(sites, bases).reference_
    weights = RBFInterpolator(sites, np.eye(count), kernel="cubic")(queries)

    def log(basis: Array) -> Array:
        lifted = basis @ np.linalg.inv(centre.T @ basis) - centre
        left, tangents, right = np.linalg.svd(lifted, full_matrices=False)
        return left @ (np.arctan(tangents)[:, None] * right)

    def exp(tangent: Array) -> Array:
        left, angles, right = np.linalg.svd(tangent, full_matrices=False)
        return centre @ (right.T * np.cos(angles)) + left * np.sin(angles)

    def by_hand() -> Array:
        logs = np.array([log(basis) for basis in bases])
        return np.array([exp(tangent) for tangent in np.tensordot(weights, logs, 1)])

    title = f"Gr({p}, {n:,}) at {count} sites, fit and 5 queries"
    if reference != "auto":
        title += f", with reference={reference}"
    return Workload(
        title=title,
        peer_name="Thin-SVD log and exp in NumPy",
        ours=lambda: model.fit(sites, bases).predict(queries),
        peer=by_hand,
        tolerance=1e-10,
        gap=as_subspaces,
    )


def principal_subspace(size: float) -> Workload:
    x = np.linspace(0, 1, scaled(10**4, size, 300))[:, None]
    t = np.linspace(0, 1, 200)
    pulse = np.exp(-((x - 0.1 - 0.8 * t) ** 2) / (0.002 + 0.01 * t))
    snapshots = pulse + 1e-4 * np.random.default_rng(0).normal(size=pulse.shape)

    def by_svd() -> Array:
        vectors, _, _ = np.linalg.svd(snapshots, full_matrices=False)
        return vectors[None, :, :10]

    return Workload(
        title="PrincipalSubspace(10) of 10⁴×200 snapshots",
        peer_name="numpy.linalg.svd",
        ours=lambda: sksym.PrincipalSubspace(10).fit_transform(snapshots[None]),
        peer=by_svd,
        tolerance=1e-10,
        gap=as_subspaces,
    )


def zoom(size: float) -> Workload:
    side = scaled(48, size ** (1 / 3), 4)
    voxels = np.indices((side, side, side))
    tensors = smooth_tensors(np.moveaxis(voxels, 0, -1) / 12, 3)

    def by_components() -> Array:
        logs = logm(tensors)
        zoomed = np.empty((2 * side, 2 * side, 2 * side, 3, 3))
        for i, j in zip(*np.triu_indices(3), strict=True):
            zoomed[..., i, j] = zoomed[..., j, i] = ndimage.zoom(logs[..., i, j], 2)
        return expm(zoomed)

    return Workload(
        title="Cubic image.zoom of a 48³ tensor image by 2",
        peer_name="ndimage.zoom on the logs, pyRiemann logm and expm",
        ours=lambda: image.zoom(tensors, 2, order=3),
        peer=by_components,
        tolerance=1e-10,
    )


EVERYDAY: dict[str, Callable[[float], Workload]] = {
    "E1": partial(tangents, "Tangent transform of one 22×22 matrix", 1),
    "E2": partial(tangents, "The same, of 288", 288),
    "E3": tangents_at_the_mean,
    "E4": partial(nearest_mean, "Nearest-mean predict of one, four classes", 1),
    "E5": partial(nearest_mean, "The same, of 288", 288),
    "E6": all_distances,
    "E7": rotations,
    "E8": partial(rigid_motions, "rigid"),
    "E8b": partial(rigid_motions, MatrixGroup()),
    "E9": scattered_tensors,
    "E10": partial(tall_subspaces, count=8, n=50_000, p=10),
    "E10b": partial(tall_subspaces, count=7, n=30_000, p=12, reference=3),
    "E11": principal_subspace,
    "E12": zoom,
}
if not hasattr(transform, "RigidTransform"):  # before SciPy 1.16
    del EVERYDAY["E8"], EVERYDAY["E8b"]
