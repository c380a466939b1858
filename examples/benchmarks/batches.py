"""Large batches, each beside its peer. sksym's side takes ``n_jobs``.

``size`` scales every count, so that the tests can run them all in a moment.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import Grassmann
from pyriemann.geometry.base import expm, logm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from scipy import linalg
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from vision import dense_descriptors
from workloads import (
    Array,
    Workload,
    as_subspaces,
    covariances,
    random_spd,
    scaled,
    subspaces,
)

from sksym import (
    KarcherMean,
    LogEuclideanTransformer,
    ManifoldInterpolator,
    karcher_mean,
)
from sksym.shape_functions import Grid

# The peers' iterations for a mean stop at a step of this length, as pyRiemann's does.
_PEER_TOLERANCE = 1e-8
# The site in the middle of a 3×3 grid.
_CENTRE = 4


class _TensorField(NamedTuple):
    axis: Array  # the levels of each of the grid's three axes
    sites: Array
    values: Array
    queries: Array


class _SubspaceField(NamedTuple):
    sites: Array
    bases: Array
    queries: Array
    weights: Array  # of the sites at each query, which peers get for free
    manifold: Grassmann


def _tensor_field(size: float, query_count: int) -> _TensorField:
    rng = np.random.default_rng(0)
    axis = np.linspace(0, 1, scaled(64, size ** (1 / 3)))
    sites = Grid().nodes(axis, axis, axis)
    values = random_spd(rng, len(sites), 3)
    queries = rng.uniform(size=(query_count, 3))
    return _TensorField(axis=axis, sites=sites, values=values, queries=queries)


def _predicts(
    model: ManifoldInterpolator | KarcherMean, queries: Array
) -> Callable[[int], Array]:
    return lambda n_jobs: model.set_params(n_jobs=n_jobs).predict(queries)


def closed_form_on_a_grid(size: float) -> Workload:
    count = scaled(10**6, size)
    axis, sites, values, queries = _tensor_field(size, count)

    side = len(axis)
    logs = logm(values).reshape(side, side, side, 3, 3)
    interpolator = RegularGridInterpolator([axis] * 3, logs)
    return Workload(
        title="3×3 SPD on a 64³ grid, closed form, 10⁶ queries",
        peer_name="RegularGridInterpolator, pyRiemann expm",
        ours=_predicts(ManifoldInterpolator().fit(sites, values), queries),
        peer=lambda: expm(interpolator(queries)),
        tolerance=1e-10,
        items=(count, count),
    )


def _corners(field: _TensorField, count: int) -> tuple[Array, Array]:
    """The eight tensors and weights at the first queries, which peers get for free."""
    side = len(field.axis)
    cells, fractions = np.divmod(field.queries[:count, None] * (side - 1), 1)
    offsets = np.array(list(np.ndindex(2, 2, 2)))

    nodes = np.moveaxis(cells.astype(int) + offsets, 2, 0)
    tensors = field.values[np.ravel_multi_index(nodes, [side] * 3)]
    weights = np.where(offsets, fractions, 1 - fractions).prod(axis=2)
    return tensors, weights


def means_on_a_grid(size: float) -> Workload:
    count = scaled(10**5, size)
    peer_count = scaled(300, size)
    field = _tensor_field(size, count)
    corners, weights = _corners(field, peer_count)
    cells = list(zip(corners, weights, strict=True))

    def one_by_one() -> Array:
        means = [mean_riemann(cell, sample_weight=shares) for cell, shares in cells]
        return np.array(means)

    return Workload(
        title="The same field, KarcherMean, 10⁵ queries",
        peer_name="pyRiemann mean_riemann at each",
        ours=_predicts(KarcherMean().fit(field.sites, field.values), field.queries),
        peer=one_by_one,
        tolerance=1e-7,
        items=(count, peer_count),
    )


def _from_spectrum(eigenvalues: Array, vectors: Array) -> Array:
    return (vectors * eigenvalues[..., None, :]) @ vectors.swapaxes(-1, -2)


def _matrix_function(function: np.ufunc, matrices: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return _from_spectrum(function(eigenvalues), vectors)


def _batched_means(corners: Array, weights: Array) -> Array:
    """Take the usual fixed-point steps, for all the means that still move."""
    means = np.einsum("qk,qkij->qij", weights, corners)
    moving = np.arange(len(means))
    while len(moving):
        eigenvalues, vectors = np.linalg.eigh(means[moving])
        root = _from_spectrum(np.sqrt(eigenvalues), vectors)
        inverse_root = _from_spectrum(eigenvalues**-0.5, vectors)[:, None]

        logs = _matrix_function(np.log, inverse_root @ corners[moving] @ inverse_root)
        steps = np.einsum("qk,qkij->qij", weights[moving], logs)
        means[moving] = root @ _matrix_function(np.exp, steps) @ root
        moving = moving[np.linalg.norm(steps, axis=(1, 2)) > _PEER_TOLERANCE]
    return means


def means_against_batched_eigh(size: float) -> Workload:
    workload = means_on_a_grid(size)
    count, _ = workload.items
    peer_count = scaled(5000, size)
    corners, weights = _corners(_tensor_field(size, count), peer_count)
    return workload._replace(
        title="The same",
        peer_name="Fixed point with batched eigh",
        peer=lambda: _batched_means(corners, weights),
        items=(count, peer_count),
    )


def lorentzian_logs(size: float) -> Workload:
    count = scaled(10**5, size)
    peer_count = scaled(300, size)
    minkowski = np.diag([-1.0, 1, 1, 1])
    frames = np.eye(4) + 0.12 * np.random.default_rng(0).normal(size=(count, 4, 4))
    metrics = frames @ minkowski @ frames.swapaxes(1, 2)
    transformer = LogEuclideanTransformer(output="matrix").fit(metrics)

    def one_by_one() -> Array:
        some = metrics[:peer_count]
        return np.array([linalg.logm(metric @ minkowski).real / 2 for metric in some])

    return Workload(
        title="F⁻¹ of 10⁵ Lorentzian 4×4 metrics",
        peer_name="scipy.linalg.logm",
        ours=lambda n_jobs: transformer.set_params(n_jobs=n_jobs).transform(metrics),
        peer=one_by_one,
        tolerance=1e-10,
        items=(count, peer_count),
    )


def large_mean(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(500, size, 5), 64)
    return Workload(
        title="Karcher mean of 500 SPD 64×64, to 1e-8",
        peer_name="pyRiemann mean_riemann",
        ours=lambda n_jobs: karcher_mean(points, tol=1e-8, n_jobs=n_jobs),
        peer=lambda: mean_riemann(points, tol=1e-8),
        tolerance=1e-7,
    )


def tangent_space(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(5000, size, 5), 22)

    def ours(n_jobs: int) -> Array:
        return LogEuclideanTransformer("karcher", n_jobs=n_jobs).fit_transform(points)

    return Workload(
        title="fit_transform at the mean, 5,000 SPD 22×22",
        peer_name="pyRiemann TangentSpace",
        ours=ours,
        peer=lambda: TangentSpace(metric="riemann").fit_transform(points),
        tolerance=1e-7,
    )


def _subspace_field(size: float) -> _SubspaceField:
    rng = np.random.default_rng(0)
    n = scaled(10**5, size, 250)
    axis = [0, 0.5, 1]
    sites = Grid().nodes(axis, axis)
    queries = rng.uniform(size=(10, 2))

    indicators = np.eye(9).reshape(3, 3, 9)
    return _SubspaceField(
        sites=sites,
        bases=subspaces(rng, sites, n, 20),
        queries=queries,
        weights=RegularGridInterpolator([axis, axis], indicators)(queries),
        manifold=Grassmann(n, 20),
    )


def closed_form_subspaces(size: float) -> Workload:
    sites, bases, queries, weights, manifold = _subspace_field(size)
    reference = bases[_CENTRE]
    logs = np.array([manifold.log(reference, basis) for basis in bases])
    peer_count = 3

    def one_by_one() -> Array:
        tangents = (np.tensordot(row, logs, 1) for row in weights[:peer_count])
        return np.array([manifold.exp(reference, tangent) for tangent in tangents])

    return Workload(
        title="Gr(20, 10⁵), 9 sites, closed form",
        peer_name="pymanopt exp on cached logs",
        ours=_predicts(
            ManifoldInterpolator(reference=_CENTRE).fit(sites, bases), queries
        ),
        peer=one_by_one,
        tolerance=1e-10,
        items=(len(queries), peer_count),
        gap=as_subspaces,
    )


def karcher_subspaces(size: float) -> Workload:
    sites, bases, queries, weights, manifold = _subspace_field(size)

    def first_mean() -> Array:
        shares = weights[0]
        used = np.flatnonzero(shares)
        mean = bases[shares.argmax()]
        while True:
            step = sum(shares[site] * manifold.log(mean, bases[site]) for site in used)
            if np.linalg.norm(step) <= _PEER_TOLERANCE:
                return mean[None]
            mean = manifold.exp(mean, step)

    return Workload(
        title="The same, KarcherMean",
        peer_name="Fixed point with pymanopt log and exp",
        ours=_predicts(KarcherMean().fit(sites, bases), queries),
        peer=first_mean,
        tolerance=1e-7,
        items=(len(queries), 1),
        gap=as_subspaces,
    )


def small_call(size: float) -> Workload:
    count = scaled(100, size)
    points = random_spd(np.random.default_rng(0), 10 * count, 3)
    sets = points.reshape(count, 10, 3, 3)
    return Workload(
        title="One small call: the mean of ten 3×3",
        peer_name="pyRiemann mean_riemann",
        ours=lambda n_jobs: np.array(
            [karcher_mean(ten, n_jobs=n_jobs) for ten in sets]
        ),
        peer=lambda: np.array([mean_riemann(ten) for ten in sets]),
        tolerance=1e-7,
        items=(count, count),
    )


def scattered_sites(size: float) -> Workload:
    rng = np.random.default_rng(0)
    corners = Grid().nodes([0, 1], [0, 1])  # so that every query is inside the hull
    sites = np.r_[corners, rng.uniform(size=(scaled(10**4, size, 20), 2))]
    values = random_spd(rng, len(sites), 6)
    queries = rng.uniform(size=(scaled(10**5, size), 2))
    model = ManifoldInterpolator(shape_functions="linear")

    def ours(n_jobs: int) -> Array:
        return model.fit(sites, values).set_params(n_jobs=n_jobs).predict(queries)

    return Workload(
        title="6×6 SPD at 10⁴ scattered sites, fit and 10⁵ queries",
        peer_name="LinearNDInterpolator, pyRiemann logm and expm",
        ours=ours,
        peer=lambda: expm(LinearNDInterpolator(sites, logm(values))(queries)),
        tolerance=1e-10,
    )


BATCHES: dict[str, Callable[[float], Workload]] = {
    "1": closed_form_on_a_grid,
    "2": means_on_a_grid,
    "2b": means_against_batched_eigh,
    "3": lorentzian_logs,
    "4": large_mean,
    "5": tangent_space,
    "6": closed_form_subspaces,
    "7": karcher_subspaces,
    "8": small_call,
    "9": scattered_sites,
    "10": dense_descriptors,
}
