"""Large batches, each beside its peer. sksym's side takes ``n_jobs``.

``size`` scales every count, so that the tests can run them all in a moment.
"""

from collections.abc import Callable
from typing import Any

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


def _tensor_field(size: float, count: int) -> tuple[Array, Array, Array, Array]:
    rng = np.random.default_rng(0)
    axis = np.linspace(0, 1, scaled(64, size ** (1 / 3)))
    sites = Grid().nodes(axis, axis, axis)
    return axis, sites, random_spd(rng, len(sites), 3), rng.uniform(size=(count, 3))


def _predicts(model: Any, queries: Array) -> Callable[[int], Array]:
    return lambda n_jobs: model.set_params(n_jobs=n_jobs).predict(queries)


def closed_form_on_a_grid(size: float) -> Workload:
    count = scaled(10**6, size)
    axis, sites, values, queries = _tensor_field(size, count)
    logs = logm(values).reshape(*[len(axis)] * 3, 3, 3)
    interpolator = RegularGridInterpolator([axis] * 3, logs)
    return Workload(
        "3×3 SPD on a 64³ grid, closed form, 10⁶ queries",
        "RegularGridInterpolator, pyRiemann expm",
        _predicts(ManifoldInterpolator().fit(sites, values), queries),
        lambda: expm(interpolator(queries)),
        1e-10,
        items=(count, count),
    )


def _corners(axis: Array, values: Array, queries: Array) -> tuple[Array, Array]:
    """The eight tensors and weights at each query, which peers get for free."""
    cells, fractions = np.divmod(queries * (len(axis) - 1), 1)
    steps = np.array(list(np.ndindex(2, 2, 2)))
    nodes = np.moveaxis(cells.astype(int)[:, None] + steps, 2, 0)
    weights = np.where(steps, fractions[:, None], 1 - fractions[:, None]).prod(axis=2)
    return values[np.ravel_multi_index(nodes, [len(axis)] * 3)], weights


def means_on_a_grid(size: float) -> Workload:
    count, few = scaled(10**5, size), scaled(300, size)
    axis, sites, values, queries = _tensor_field(size, count)
    pairs = list(zip(*_corners(axis, values, queries[:few]), strict=True))
    return Workload(
        "The same field, KarcherMean, 10⁵ queries",
        "pyRiemann mean_riemann at each",
        _predicts(KarcherMean().fit(sites, values), queries),
        lambda: np.array([mean_riemann(a, sample_weight=w) for a, w in pairs]),
        1e-7,
        items=(count, few),
    )


def means_against_batched_eigh(size: float) -> Workload:
    workload, few = means_on_a_grid(size), scaled(5000, size)
    axis, _, values, queries = _tensor_field(size, workload.items[0])
    corners, weights = _corners(axis, values, queries[:few])

    def of(function: Any, values: Array, vectors: Array) -> Array:
        return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)

    def fixed_point() -> Array:
        means, rows = np.einsum("qk,qkij->qij", weights, corners), np.arange(few)
        while len(rows):
            spectrum = np.linalg.eigh(means[rows])
            root, whiten = of(np.sqrt, *spectrum), of(lambda v: v**-0.5, *spectrum)
            whitened = whiten[:, None] @ corners[rows] @ whiten[:, None]
            logs = of(np.log, *np.linalg.eigh(whitened))
            steps = np.einsum("qk,qkij->qij", weights[rows], logs)
            means[rows] = root @ of(np.exp, *np.linalg.eigh(steps)) @ root
            rows = rows[np.linalg.norm(steps, axis=(1, 2)) > 1e-8]
        return means

    return workload._replace(
        title="The same",
        peer_name="Fixed point with batched eigh",
        peer=fixed_point,
        items=(workload.items[0], few),
    )


def lorentzian_logs(size: float) -> Workload:
    count, few = scaled(10**5, size), scaled(300, size)
    j = np.diag([-1.0, 1, 1, 1])
    frames = np.eye(4) + 0.12 * np.random.default_rng(0).normal(size=(count, 4, 4))
    metrics = frames @ j @ frames.swapaxes(1, 2)
    transformer = LogEuclideanTransformer(output="matrix").fit(metrics)
    return Workload(
        "F⁻¹ of 10⁵ Lorentzian 4×4 metrics",
        "scipy.linalg.logm",
        lambda n_jobs: transformer.set_params(n_jobs=n_jobs).transform(metrics),
        lambda: np.array([linalg.logm(a @ j).real / 2 for a in metrics[:few]]),
        1e-10,
        items=(count, few),
    )


def large_mean(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(500, size, 5), 64)
    return Workload(
        "Karcher mean of 500 SPD 64×64, to 1e-8",
        "pyRiemann mean_riemann",
        lambda n_jobs: karcher_mean(points, tol=1e-8, n_jobs=n_jobs),
        lambda: mean_riemann(points, tol=1e-8),
        1e-7,
    )


def tangent_space(size: float) -> Workload:
    points = covariances(np.random.default_rng(0), scaled(5000, size, 5), 22)
    return Workload(
        "fit_transform at the mean, 5,000 SPD 22×22",
        "pyRiemann TangentSpace",
        lambda n: LogEuclideanTransformer("karcher", n_jobs=n).fit_transform(points),
        lambda: TangentSpace(metric="riemann").fit_transform(points),
        1e-7,
    )


def _subspace_field(size: float) -> tuple[Array, Array, Array, Array, Grassmann]:
    rng, n = np.random.default_rng(0), scaled(10**5, size, 250)
    sites, queries = Grid().nodes([0, 0.5, 1], [0, 0.5, 1]), rng.uniform(size=(10, 2))
    axes = [[0, 0.5, 1]] * 2
    weights = RegularGridInterpolator(axes, np.eye(9).reshape(3, 3, 9))(queries)
    return sites, subspaces(rng, sites, n, 20), queries, weights, Grassmann(n, 20)


def closed_form_subspaces(size: float) -> Workload:
    sites, bases, queries, weights, manifold = _subspace_field(size)
    logs = np.array([manifold.log(bases[4], basis) for basis in bases])
    return Workload(
        "Gr(20, 10⁵), 9 sites, closed form",
        "pymanopt exp on cached logs",
        _predicts(ManifoldInterpolator(reference=4).fit(sites, bases), queries),
        lambda: np.array(
            [manifold.exp(bases[4], np.tensordot(w, logs, 1)) for w in weights[:3]]
        ),
        1e-10,
        items=(10, 3),
        gap=as_subspaces,
    )


def karcher_subspaces(size: float) -> Workload:
    sites, bases, queries, weights, manifold = _subspace_field(size)

    def fixed_point() -> Array:
        used = [(w, basis) for w, basis in zip(weights[0], bases, strict=True) if w]
        mean = bases[weights[0].argmax()]
        while True:
            step = sum(w * manifold.log(mean, basis) for w, basis in used)
            if np.linalg.norm(step) <= 1e-8:
                return mean[None]
            mean = manifold.exp(mean, step)

    return Workload(
        "The same, KarcherMean",
        "Fixed point with pymanopt log and exp",
        _predicts(KarcherMean().fit(sites, bases), queries),
        fixed_point,
        1e-7,
        items=(10, 1),
        gap=as_subspaces,
    )


def small_call(size: float) -> Workload:
    sets = random_spd(np.random.default_rng(0), 10 * scaled(100, size), 3)
    sets = sets.reshape(-1, 10, 3, 3)
    return Workload(
        "One small call: the mean of ten 3×3",
        "pyRiemann mean_riemann",
        lambda n_jobs: np.array([karcher_mean(a, n_jobs=n_jobs) for a in sets]),
        lambda: np.array([mean_riemann(a) for a in sets]),
        1e-7,
        items=(len(sets), len(sets)),
    )


def scattered_sites(size: float) -> Workload:
    rng, count = np.random.default_rng(0), scaled(10**5, size)
    corners = Grid().nodes([0, 1], [0, 1])
    sites = np.r_[corners, rng.uniform(size=(scaled(10**4, size, 20), 2))]
    values, queries = random_spd(rng, len(sites), 6), rng.uniform(size=(count, 2))
    model = ManifoldInterpolator(shape_functions="linear")
    return Workload(
        "6×6 SPD at 10⁴ scattered sites, fit and 10⁵ queries",
        "LinearNDInterpolator, pyRiemann logm and expm",
        lambda n_jobs: _predicts(model.fit(sites, values), queries)(n_jobs),
        lambda: expm(LinearNDInterpolator(sites, logm(values))(queries)),
        1e-10,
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
