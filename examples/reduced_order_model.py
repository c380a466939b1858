"""Interpolate POD bases over two parameters, and solve Galerkin models at new ones."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import plume
from reporting import print_table, save
from sample_data import Array

from sksym import ManifoldInterpolator, PrincipalSubspace, plotting
from sksym.shape_functions import Grid, InverseDistance
from sksym.spaces import Grassmann

SPACE = Grassmann(inner_product=plume.MASS)
POD = PrincipalSubspace(4, inner_product=plume.MASS)
CANDIDATES = Grid().nodes(*np.linspace(plume.LOW, plume.HIGH, 9).T)
CORNERS = [0, 8, 72, 80]
UNSEEN = np.random.default_rng(0).uniform(plume.LOW, plume.HIGH, (20, 2))
BUDGETS = 6, 8, 12, 16, 20


def bases_at(sites: Array) -> Array:
    return POD.fit_transform([plume.simulate(*site) for site in sites])


def interpolated_errors(model: ManifoldInterpolator) -> list[float]:
    # Offline: everything of size n is projected once.
    operators, load = plume.project(model.basis_, plume.OPERATORS, plume.LOAD)
    errors = []
    for site, coordinates in zip(
        UNSEEN, model.predict_coordinates(UNSEEN), strict=True
    ):
        # Online: nothing here depends on n.
        states = plume.galerkin(*plume.project(coordinates, operators, load), site)
        errors.append(plume.error(model.basis_ @ (coordinates @ states), site))
    return errors


def errors_with(bases: Array) -> list[float]:
    errors = []
    for site, basis in zip(UNSEEN, bases, strict=True):
        states = plume.galerkin(
            *plume.project(basis, plume.OPERATORS, plume.LOAD), site
        )
        errors.append(plume.error(basis @ states, site))
    return errors


def main() -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    # Leaving a corner out extrapolates past 90°. Its error is rightly large.
    warnings.filterwarnings("ignore", ".*90° at sample")
    pool = bases_at(CANDIDATES)  # a real study would simulate only the chosen ones

    def fitted(rows: list[int], **options: object) -> ManifoldInterpolator:
        return ManifoldInterpolator(SPACE, **options).fit(CANDIDATES[rows], pool[rows])

    chosen = CORNERS.copy()
    while len(chosen) < BUDGETS[-1]:
        chosen.append(fitted(chosen).next_site(CANDIDATES))
    rng, others = np.random.default_rng(0), np.delete(np.arange(len(pool)), CORNERS)
    draws = [CORNERS + list(rng.permutation(others)) for _ in range(5)]

    def curve(rows: list[int]) -> list[float]:
        return [np.mean(interpolated_errors(fitted(rows[:m]))) for m in BUDGETS]

    random = np.array([curve(rows) for rows in draws])
    curves = {"adaptive": curve(chosen), "random, mean of 5": list(random.mean(axis=0))}

    rows = chosen[:12]
    model, nearest = (
        fitted(rows),
        fitted(rows, shape_functions=InverseDistance(neighbors=1)),
    )
    everything = POD.fit_transform(
        [np.hstack([plume.simulate(*s) for s in CANDIDATES[rows]])]
    )
    errors = {
        "interpolated basis": interpolated_errors(model),
        "nearest site's basis": errors_with(nearest.predict(UNSEEN)),
        "one global basis": errors_with(everything.repeat(len(UNSEEN), axis=0)),
        "best: the run's own POD": errors_with(bases_at(UNSEEN)),
    }
    summary = {name: [np.mean(e), np.max(e)] for name, e in errors.items()}
    title = (
        f"Solution error at 20 unseen parameters: n={len(plume.LOAD)}, rank 4, 12 runs"
    )
    print_table(title, ["mean", "worst"], summary)
    print_table("Mean error by the number of runs", [str(m) for m in BUDGETS], curves)

    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    bars = axes[0].barh(list(summary), [mean for mean, _ in summary.values()], log=True)
    axes[0].bar_label(bars, fmt="{:.1%}", padding=3)
    axes[0].set(title="Mean solution error, 12 runs", xlim=(1e-3, 1))
    axes[0].invert_yaxis()
    plotting.loo_errors(CANDIDATES[rows], model.loo_errors(), ax=axes[1], s=90)
    axes[1].set(
        title="The first 12 adaptive runs", xlabel="wind angle", ylabel="log₁₀ κ"
    )
    for name, values in curves.items():
        axes[2].semilogy(BUDGETS, values, "o-", label=name)
    axes[2].fill_between(
        BUDGETS, random.min(axis=0), random.max(axis=0), color="C1", alpha=0.2
    )
    axes[2].set(title="Mean solution error", xlabel="runs", xticks=BUDGETS)
    axes[2].legend()
    save(figure, "reduced_order_model")
    return summary, curves


if __name__ == "__main__":
    main()
