"""What a workload is, and the data that several share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyriemann.geometry.base import expm
from scipy import linalg
from scipy.spatial.transform import Rotation

Array = NDArray[Any]


def entrywise(ours: Array, theirs: Array) -> float:
    """Return the largest difference, relative to the peer's largest entry.

    A slow peer does only the first few items, and only those are compared.
    """
    ours, theirs = np.atleast_1d(ours, theirs)
    differences = np.abs(ours[: len(theirs)] - theirs)
    return float(differences.max() / np.abs(theirs).max())


def as_subspaces(ours: Array, theirs: Array) -> float:
    """Return the largest principal angle, over the items that both sides did."""
    pairs = zip(ours, theirs, strict=False)
    return max(float(linalg.subspace_angles(a, b).max()) for a, b in pairs)


class Workload(NamedTuple):
    """One job, done by sksym and by a peer."""

    title: str
    peer_name: str
    ours: Callable[..., Array]
    peer: Callable[[], Array]
    tolerance: float  # for the gap
    items: tuple[int, int] = (1, 1)  # that sksym and the peer do in one call
    gap: Callable[[Array, Array], float] = entrywise  # from our result to the peer's


def random_spd(rng: np.random.Generator, count: int, n: int) -> Array:
    """Independent orientations, and log-eigenvalues that are uniform in ±1."""
    vectors, _ = np.linalg.qr(rng.normal(size=(count, n, n)))
    eigenvalues = np.exp(rng.uniform(-1, 1, (count, 1, n)))
    matrices = (vectors * eigenvalues) @ vectors.swapaxes(1, 2)
    return (matrices + matrices.swapaxes(1, 2)) / 2


def covariances(
    rng: np.random.Generator, count: int, n: int, numbers: type = float
) -> Array:
    """Return covariances of mixed sources, whose powers vary from epoch to epoch."""

    def normal(*shape: int) -> Array:
        if numbers is float:
            return rng.normal(size=shape)
        real_and_imaginary = rng.normal(0, 0.5**0.5, (*shape, 2))
        return real_and_imaginary.view(complex)[..., 0]

    samples = 4 * n
    sources = normal(count, n, samples) * rng.lognormal(0, 0.5, (count, n, 1))
    mixing = np.eye(n) + normal(n, n) / np.sqrt(samples)
    signals = mixing @ sources
    return signals @ signals.conj().swapaxes(1, 2) / samples


def smooth_tensors(places: Array, n: int) -> Array:
    """Return n×n SPD matrices, whose logarithms are plane waves over the places."""
    frequencies = np.random.default_rng(1).normal(0, 2, (places.shape[-1], n * n))
    waves = np.sin(places @ frequencies + 1)
    logs = waves.reshape(*places.shape[:-1], n, n)
    return expm(0.25 * (logs + logs.swapaxes(-1, -2)))


def subspaces(rng: np.random.Generator, sites: Array, n: int, p: int) -> Array:
    """Return n×p bases that drift linearly over the sites, with some noise."""
    centre, *slopes = rng.normal(size=(1 + sites.shape[1], n, p))
    drifts = 0.5 * np.tensordot(sites - 0.5, slopes, 1)
    noise = 0.1 * rng.normal(size=drifts.shape)
    bases, _ = np.linalg.qr(centre + drifts + noise)
    return bases


def tumbling(times: Array) -> Rotation:
    """Return the attitudes of a body that spins, and rocks about both other axes."""
    angles = np.c_[3 * times, np.sin(2 * times), 2 * np.cos(1.3 * times)]
    return Rotation.from_euler("zyx", angles)


def uneven_times(count: int) -> Array:
    """Return the times of about 100 frames a second."""
    return np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, count))


def scaled(full: int, size: float, least: int = 2) -> int:
    """Return a count for a run at ``size`` times the full size."""
    return max(least, int(full * size))


def check(workload: Workload, ours: Array, theirs: Array) -> float:
    """Return how far the two results differ, which must be within the tolerance."""
    gap = workload.gap(ours, theirs)
    if not gap <= workload.tolerance:
        raise SystemExit(f"{workload.title}: the results differ by {gap:.1e}.")
    return gap
