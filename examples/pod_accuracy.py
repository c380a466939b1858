"""Predicted bases for Smithers' steady and transient runs, with error estimates."""

import warnings
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array, heat_runs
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
        "heat, rank 8": split(heat_sites, heat, count=70, rank=8),
        "heat, rank 12": split(heat_sites, heat, count=70, rank=12),
        "Graetz": split(graetz.params, graetz.snapshots, count=30, rank=3),
        "Navier–Stokes": split(flow.params, flow.snapshots["vx"], count=10, rank=3),
        "elastic block": split(block.params, displacements, count=60, rank=12),
    }


def errors_of(bases: Array, runs: Array) -> Array:
    """Return the relative error of projecting each run on its basis."""
    missed = runs - bases @ (bases.swapaxes(1, 2) @ runs)
    return np.linalg.norm(missed, axis=(1, 2)) / np.linalg.norm(runs, axis=(1, 2))


def nearest_rows(sites: Array, queries: Array) -> Array:
    if sites.min() > 0:  # such parameters span decades here, so compare them by ratio
        _, rows = KDTree(np.log(sites)).query(np.log(queries))
    else:
        widths = np.ptp(sites, axis=0)
        _, rows = KDTree(sites / widths).query(queries / widths)
    return rows


def compared(problem: Problem) -> dict[str, Array]:
    """Return each method's bases. A single steady solution gives only one mode."""
    sites, runs = problem.known
    queries = problem.unseen.sites
    rank = problem.rank

    model = PODInterpolator(rank).fit(sites, runs)
    auto = PODInterpolator(rank, align="auto", covariance="auto").fit(sites, runs)
    entrywise = ManifoldInterpolator("euclidean", shape_functions="kriging")
    kriged = entrywise.fit(sites, runs).predict(queries)
    pod = PrincipalSubspace(min(rank, runs.shape[2]), min_gap=0).fit_transform
    return {
        "PODInterpolator": model.predict(queries),
        "with both on auto": auto.predict(queries),
        "POD of kriged snapshots": pod(kriged),
        "nearest run": pod(runs[nearest_rows(sites, queries)]),
        "one global basis": model.basis_[None, :, :rank],
    }


def estimated(problem: Problem) -> tuple[Array, Array]:
    """Return the estimated and the true errors."""
    model = PODInterpolator(problem.rank).fit(*problem.known)
    bases, estimates = model.predict(problem.unseen.sites, return_std=True)
    return estimates, errors_of(bases, problem.unseen.snapshots)


def extrapolated(problem: Problem, side: int) -> float:
    """Return the median ratio, with 40% of the runs left off one end of an axis."""
    known, unseen, rank = problem
    limit = np.quantile(side * known.sites[:, 0], 0.6)
    inside = known.take(side * known.sites[:, 0] <= limit)
    outside = unseen.take(side * unseen.sites[:, 0] > limit)

    with warnings.catch_warnings(action="ignore"):  # it rightly warns of so few runs
        estimates, errors = estimated(Problem(inside, outside, rank))
    return float(np.median(estimates / errors))


def main() -> tuple[Table, Table]:
    accuracy: Table = {}
    calibration: Table = {}
    figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
    for name, problem in problems().items():
        for method, bases in compared(problem).items():
            percent = 100 * errors_of(bases, problem.unseen.snapshots).mean()
            accuracy.setdefault(method, []).append(percent)

        estimates, errors = estimated(problem)
        ax.loglog(errors, estimates, ".", label=name)
        calibration[name] = [
            np.median(estimates / errors),
            spearmanr(estimates, errors).statistic,
            extrapolated(problem, side=-1),
            extrapolated(problem, side=1),
        ]

    print_table("Mean projection error in percent", [*calibration], accuracy, ".2g")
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
