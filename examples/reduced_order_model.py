"""Predict POD bases over two parameters, and solve Galerkin models at new ones."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from timeit import repeat

import matplotlib.pyplot as plt
import numpy as np
import plume
from reporting import print_table, save
from sample_data import Array
from scipy.spatial import KDTree
from scipy.stats import qmc

from sksym import ManifoldInterpolator, PODInterpolator, PrincipalSubspace
from sksym.shape_functions import Grid
from sksym.spaces import Grassmann

RANKS = (2, 4, 8, 16)
COUNTS = (6, 10, 15, 20)  # of runs
FIXED_RANK = 4  # while the number of runs varies

UNSEEN = np.random.default_rng(0).uniform(plume.LOW, plume.HIGH, (10, 2))
HALTON = qmc.scale(qmc.Halton(2, scramble=False).random(21)[1:], plume.LOW, plume.HIGH)
CANDIDATES = Grid().nodes(*np.linspace(plume.LOW, plume.HIGH, 11).T)

Curves = dict[str, list[float]]


def fitted(sites: Array, rank: int, covariance: bool = True) -> PODInterpolator:
    runs = (plume.simulate(*site) for site in sites)
    model = PODInterpolator(rank, inner_product=plume.MASS, covariance=covariance)
    return model.fit(sites, runs)


class ReducedModel:
    """Galerkin solutions in predicted bases."""

    def __init__(self, model: PODInterpolator) -> None:
        # Offline: everything of size n is projected once.
        self.model = model
        self.operators, self.load = plume.project(
            model.basis_, plume.OPERATORS, plume.LOAD
        )

    def solve(self, site: Array) -> Array:
        """Return the states as coordinates in ``basis_``. No step depends on n."""
        (coordinates,) = self.model.predict_coordinates([site])
        operators, load = plume.project(coordinates, self.operators, self.load)
        return coordinates @ plume.galerkin(operators, load, site)

    def solutions(self) -> list[Array]:
        """Return the full-length solutions at the unseen parameters."""
        return [self.model.basis_ @ self.solve(site) for site in UNSEEN]


def error_of(model: PODInterpolator) -> float:
    """Return the mean error of Galerkin solutions in the predicted bases."""
    solutions = ReducedModel(model).solutions()
    return float(np.mean([*map(plume.error, solutions, UNSEEN)]))


def error_with(bases: Array) -> float:
    """Return the mean error of Galerkin solutions, given a basis at each parameter."""
    errors = []
    for site, basis in zip(UNSEEN, bases, strict=True):
        operators, load = plume.project(basis, plume.OPERATORS, plume.LOAD)
        states = plume.galerkin(operators, load, site)
        errors.append(plume.error(basis @ states, site))
    return float(np.mean(errors))


@cache
def own_pod(angle: float, exponent: float) -> Array:
    pod = PrincipalSubspace(max(RANKS), inner_product=plume.MASS, min_gap=0)
    return pod.fit_transform([plume.simulate(angle, exponent)])[0]


def compared(sites: Array, rank: int) -> dict[str, float]:
    """Return each method's mean error."""
    model = fitted(sites, rank)
    bases = np.array([own_pod(*site)[:, :rank] for site in sites])

    space = Grassmann(inner_product=plume.MASS)
    subspaces = ManifoldInterpolator(space, shape_functions="kriging")
    with warnings.catch_warnings(action="ignore"):  # it rightly warns where modes cross
        between = subspaces.fit(sites, bases).predict(UNSEEN)

    widths = plume.HIGH - plume.LOW
    _, nearest = KDTree(sites / widths).query(UNSEEN / widths)

    return {
        "PODInterpolator": error_of(model),
        "subspaces alone, kriging": error_with(between),
        "nearest run": error_with(bases[nearest]),
        "one global basis": error_with([model.basis_[:, :rank]] * len(UNSEEN)),
        "each run's own POD": error_with([own_pod(*s)[:, :rank] for s in UNSEEN]),
    }


def costs(rank: int) -> Curves:
    """Return each method's error in percent, and milliseconds for one solution."""

    def milliseconds(solve: Callable[[Array], Array]) -> float:
        return 1000 * min(repeat(partial(solve, UNSEEN[0]), number=1, repeat=20))

    table = {}
    for name, covariance in [("PODInterpolator", True), ("covariance=False", False)]:
        model = fitted(HALTON, rank, covariance)
        table[name] = [100 * error_of(model), milliseconds(ReducedModel(model).solve)]

    for multiple in (1, 2, 4):
        basis = model.basis_[:, : multiple * rank]
        operators, load = plume.project(basis, plume.OPERATORS, plume.LOAD)
        table[f"one global basis, rank {multiple * rank}"] = [
            100 * error_with([basis] * len(UNSEEN)),
            milliseconds(partial(plume.galerkin, operators, load)),
        ]
    return table


def estimate_ratios(rank: int) -> list[float]:
    """Return the least and largest ratio of a solution's estimated error to the true.

    The estimate is the larger of the projection's, and the change at twice the rank.
    """
    model = fitted(HALTON, rank)
    solutions = ReducedModel(model).solutions()
    finer = ReducedModel(fitted(HALTON, 2 * rank)).solutions()
    _, projection_errors = model.predict(UNSEEN, return_std=True)

    changes = [*map(plume.relative_difference, solutions, finer)]
    errors = [*map(plume.error, solutions, UNSEEN)]
    ratios = np.maximum(projection_errors, changes) / errors
    return [ratios.min(), ratios.max()]


def as_curves(points: list[dict[str, float]]) -> Curves:
    return {name: [point[name] for point in points] for name in points[0]}


def chosen_sites() -> Array:
    """Return the first few Halton points, and then those that next_site adds."""
    sites = HALTON[: COUNTS[0]]
    while len(sites) < COUNTS[-1]:
        row = fitted(sites, FIXED_RANK).next_site(CANDIDATES)
        sites = np.vstack([sites, CANDIDATES[row]])
    return sites


def report(
    ax: plt.Axes, curves: Curves, ticks: tuple[int, ...], *, varied: str, fixed: str
) -> None:
    """Print the errors, and draw them."""
    title = f"Mean solution error, {fixed}"
    print_table(f"{title}, by {varied}", [*map(str, ticks)], curves, ".2%")
    for name, errors in curves.items():
        ax.semilogy(ticks, errors, "o-", label=name)
    ax.set(title=title, xlabel=varied, xticks=ticks)


def draw_sites(ax: plt.Axes, sites: Array) -> None:
    first, added = np.split(sites, [COUNTS[0]])
    ax.plot(*first.T, "o", color="0.6")
    ax.plot(*added.T, "o", color="C5")
    for number, site in enumerate(added, len(first) + 1):
        ax.annotate(str(number), site, xytext=(4, 4), textcoords="offset points")
    ax.margins(0.08)
    ax.set(title="The runs that next_site adds", xlabel="wind angle", ylabel="log₁₀ κ")


def main() -> tuple[Curves, Curves, Curves]:
    by_rank = as_curves([compared(HALTON, rank) for rank in RANKS])
    by_runs = as_curves([compared(HALTON[:count], FIXED_RANK) for count in COUNTS])
    sites = chosen_sites()
    by_runs["PODInterpolator, next_site"] = [
        error_of(fitted(sites[:count], FIXED_RANK)) for count in COUNTS
    ]

    figure, axes = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
    report(axes[0], by_rank, RANKS, varied="rank", fixed=f"{len(HALTON)} runs")
    report(axes[1], by_runs, COUNTS, varied="runs", fixed=f"rank {FIXED_RANK}")
    draw_sites(axes[2], sites)
    axes[0].set_ylim(1e-3, 0.5)
    figure.legend(handles=axes[1].lines, loc="outside lower center", ncols=6)
    save(figure, "reduced_order_model")

    print_table("From 20 runs, at rank 8", ["error, %", "one solution, ms"], costs(8))
    ratios = {f"rank {rank}": estimate_ratios(rank) for rank in RANKS[:-1]}
    print_table("Estimated solution errors over true ones", ["least", "most"], ratios)
    return by_rank, by_runs, ratios


if __name__ == "__main__":
    main()
