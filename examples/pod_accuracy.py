"""Predicted bases beside simple rivals: their errors, costs and error estimates.

The runs are Smithers' steady and transient sets, and those of a lightly damped rod.
"""

import warnings
from collections.abc import Callable
from functools import partial
from timeit import repeat
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array, heat_runs
from scipy.linalg import eigh
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from sksym import ManifoldInterpolator, PODInterpolator, PrincipalSubspace

HELD_OUT = 30  # the last runs of each set
Table = dict[str, list[float]]


class Runs(NamedTuple):
    sites: Array
    snapshots: Array  # (runs, unknowns, times)

    def take(self, rows: slice | Array) -> "Runs":
        return Runs(self.sites[rows], self.snapshots[rows])


class Problem(NamedTuple):
    known: Runs
    unseen: Runs
    rank: int


class Method(NamedTuple):
    bases: Callable[[Array], Array]  # at some queries
    online_step: Callable[[Array], object]  # what each query must pay for


def rod(taper: float, frequencies: Array) -> Array:
    """Return the responses of a clamped rod that is driven at a third of its length."""
    n = 120
    strains = n * (np.eye(n) - np.eye(n, k=-1))
    areas = 1 + taper * np.linspace(0, 1, n)
    squares, modes = eigh(strains.T * areas @ strains, np.diag(areas))
    poles = (1 + 0.003j) * squares[:, None] - frequencies**2
    return modes @ (modes[n // 3, :, None] / poles)


def rod_bands() -> Runs:
    """Each run is a band of frequencies, with peaks narrower than its step."""
    unseen = np.random.default_rng(0).uniform(0, 2, HELD_OUT)
    tapers = np.concatenate([np.linspace(0, 2, 14), unseen])
    bands = [rod(taper, np.linspace(1, 15, 30)) for taper in tapers]
    return Runs(tapers[:, None], np.array(bands))


def rod_sweep() -> Runs:
    """Each run is one steady solution, at a frequency among nine resonances."""
    unseen = np.random.default_rng(0).uniform(1, 28, HELD_OUT)
    frequencies = np.concatenate([np.linspace(1, 28, 40), unseen])
    return Runs(frequencies[:, None], rod(1, frequencies).T)


def split(sites: Array, snapshots: Array, *, count: int, rank: int) -> Problem:
    """Fit the first ``count`` runs, and test on the last."""
    runs = Runs(sites, np.atleast_3d(snapshots))
    known = runs.take(slice(count))
    unseen = runs.take(slice(-HELD_OUT, None))
    return Problem(known, unseen, rank)


def problems() -> dict[str, Problem]:
    from smithers import dataset

    heat_sites, heat = heat_runs()
    graetz = dataset.GraetzDataset()
    flow = dataset.NavierStokesDataset()
    block = dataset.ElasticBlockDataset()
    displacements = np.hstack([block.snapshots["u1"], block.snapshots["u2"]])
    return {
        "heat, rank 4": split(heat_sites, heat, count=70, rank=4),
        "heat, rank 8": split(heat_sites, heat, count=70, rank=8),
        "heat, rank 12": split(heat_sites, heat, count=70, rank=12),
        "rod, bands": split(*rod_bands(), count=14, rank=8),
        "rod, steady": split(*rod_sweep(), count=40, rank=4),
        "Graetz": split(graetz.params, graetz.snapshots, count=30, rank=3),
        "Navier–Stokes": split(flow.params, flow.snapshots["vx"], count=10, rank=3),
        "elastic block": split(block.params, displacements, count=60, rank=12),
    }


def errors_of(bases: Array, runs: Array) -> Array:
    """Return the relative error of projecting each run on its basis."""
    missed = runs - bases @ (bases.conj().swapaxes(1, 2) @ runs)
    return np.linalg.norm(missed, axis=(1, 2)) / np.linalg.norm(runs, axis=(1, 2))


def predicted(problem: Problem, **options: str | bool) -> Method:
    model = PODInterpolator(problem.rank, **options).fit(*problem.known)
    return Method(model.predict, model.predict_coordinates)


def kriged_snapshots(problem: Problem) -> Method:
    """Take the POD of the interpolated run. A steady one has only one mode."""
    sites, runs = problem.known
    entrywise = ManifoldInterpolator("euclidean", shape_functions="kriging")
    entrywise.fit(sites, np.ascontiguousarray(runs).view(float))

    def bases(queries: Array) -> Array:
        between = entrywise.predict(queries).view(runs.dtype)
        return np.linalg.svd(between, full_matrices=False).U[..., : problem.rank]

    return Method(bases, bases)


def grassmann(problem: Problem, own_bases: Array) -> Method:
    model = ManifoldInterpolator("grassmann", shape_functions="kriging")
    model.fit(problem.known.sites, own_bases)
    return Method(model.predict, model.predict_coordinates)


def nearest_runs(problem: Problem, own_bases: Array) -> Method:
    """Span the bases of as many of the nearest runs as it takes to fill the rank."""
    sites = problem.known.sites
    count = problem.rank // own_bases.shape[2]
    widths = np.ptp(sites, axis=0)
    # Several parameters that span decades are compared by their ratios.
    by_ratio = sites.shape[1] > 1 and sites.min() > 0

    def scaled(points: Array) -> Array:
        return np.log(points) if by_ratio else points / widths

    tree = KDTree(scaled(sites))

    def bases(queries: Array) -> Array:
        _, rows = tree.query(scaled(queries), range(1, count + 1))
        return np.linalg.qr([np.hstack([*own_bases[near]]) for near in rows]).Q

    return Method(bases, bases)


def one_basis(basis: Array) -> Method:
    return Method(bases=lambda _: basis[None], online_step=lambda _: None)


def methods(problem: Problem, model: PODInterpolator) -> dict[str, Method]:
    """Return the methods that apply, given the default model of the problem."""
    rank = problem.rank
    runs = problem.known.snapshots
    steady = runs.shape[2] == 1
    own_bases = PrincipalSubspace(1 if steady else rank, min_gap=0).fit_transform(runs)

    found = {
        "PODInterpolator": Method(model.predict, model.predict_coordinates),
        "nearest runs": nearest_runs(problem, own_bases),
        "one global basis": one_basis(model.basis_[:, :rank]),
        "twice its rank": one_basis(model.basis_[:, : 2 * rank]),
        "POD of kriged snapshots": kriged_snapshots(problem),
    }
    if not steady:
        found["Grassmann"] = grassmann(problem, own_bases)
        found["covariance=False"] = predicted(problem, covariance=False)
        found["both on auto"] = predicted(problem, align="auto", covariance="auto")
    return found


def compare(problem: Problem, model: PODInterpolator) -> Table:
    """Return each method's mean error in percent, and milliseconds for one query."""
    queries, runs = problem.unseen
    table = {}
    with warnings.catch_warnings(action="ignore"):  # Grassmann's, where modes cross
        for name, method in methods(problem, model).items():
            error = errors_of(method.bases(queries), runs).mean()
            seconds = min(repeat(partial(method.online_step, queries[:1]), number=1))
            table[name] = [100 * error, 1000 * seconds]
    return table


def estimated(model: PODInterpolator, unseen: Runs) -> tuple[Array, Array]:
    """Return the estimated and the true errors."""
    bases, estimates = model.predict(unseen.sites, return_std=True)
    return estimates, errors_of(bases, unseen.snapshots)


def extrapolated(problem: Problem, side: int) -> float:
    """Return the median ratio, with 40% of the runs left off one end of an axis."""
    known, unseen, rank = problem
    limit = np.quantile(side * known.sites[:, 0], 0.6)
    inside = known.take(side * known.sites[:, 0] <= limit)
    outside = unseen.take(side * unseen.sites[:, 0] > limit)

    with warnings.catch_warnings(action="ignore"):  # it rightly warns of so few runs
        estimates, errors = estimated(PODInterpolator(rank).fit(*inside), outside)
    return float(np.median(estimates / errors))


def main() -> tuple[dict[str, Table], Table]:
    accuracy = {}
    calibration = {}
    figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    for name, problem in problems().items():
        model = PODInterpolator(problem.rank).fit(*problem.known)
        accuracy[name] = compare(problem, model)
        title = f"{name}, by the method {model.method_!r}"
        print_table(title, ["error, %", "one query, ms"], accuracy[name], ".2g")

        estimates, errors = estimated(model, problem.unseen)
        ax.loglog(errors, estimates, ".", label=name)
        calibration[name] = [
            np.median(estimates / errors),
            spearmanr(estimates, errors).statistic,
            extrapolated(problem, side=-1),
            extrapolated(problem, side=1),
        ]

    columns = ["median ratio", "rank correlation", "below the range", "above the range"]
    print_table("Estimated errors over true ones", columns, calibration, ".2f")

    ax.axline((0.01, 0.01), (0.02, 0.02), color="k", linewidth=0.8)
    ax.set_title("Runs that were held out")
    ax.set(xlabel="true error", ylabel="estimated error")
    ax.legend()
    save(figure, "pod_accuracy")
    return accuracy, calibration


if __name__ == "__main__":
    main()
