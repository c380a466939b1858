"""Add runs of a frequency sweep until the estimated error of its bases is small.

A damped membrane is driven at one point, over a band of frequencies. Its parameters are
the weight and the position of a patch that is glued to it. Each run is complex.
"""

from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from scipy import linalg, sparse
from scipy.spatial import KDTree

from sksym import ManifoldInterpolator, PODInterpolator, PrincipalSubspace
from sksym.shape_functions import Grid

RANK = 6
TOLERANCE = 0.01
MOST_RUNS = 60

NODES = 15  # along each side
LOSS_FACTOR = 0.15
FREQUENCIES = np.linspace(3, 8, 24)

# The parameters are the patch's weight and position.
LOW = np.array([0.0, 0.25])
HIGH = np.array([2.0, 0.75])
CANDIDATES = Grid().nodes(*np.linspace(LOW, HIGH, 13).T)
UNSEEN = np.random.default_rng(0).uniform(LOW, HIGH, (30, 2))


@cache
def sweep(weight: float, position: float) -> Array:
    """Return (nodes, frequencies) solutions of ((1 + iη) K − ω² M) u = f."""
    line = np.linspace(0, 1, NODES + 2)[1:-1]
    x, y = Grid().nodes(line, line).T
    second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(NODES, NODES))
    stiffness = (NODES + 1) ** 2 * sparse.kronsum(second, 1.4 * second).toarray()
    density = 1 + weight * np.exp(-30 * ((x - position) ** 2 + (y - 0.6) ** 2))
    force = np.exp(-100 * ((x - 0.3) ** 2 + (y - 0.25) ** 2))

    squares, modes = linalg.eigh(stiffness, np.diag(density))
    poles = (1 + 1j * LOSS_FACTOR) * squares[:, None] - FREQUENCIES**2
    return modes @ ((force @ modes)[:, None] / poles)


def errors_of(bases: Array) -> Array:
    """Return the relative error of projecting each unseen run on its basis."""
    runs = np.array([sweep(*site) for site in UNSEEN])
    missed = runs - bases @ (bases.conj().swapaxes(1, 2) @ runs)
    return np.linalg.norm(missed, axis=(1, 2)) / np.linalg.norm(runs, axis=(1, 2))


def sample() -> tuple[PODInterpolator, Array, Array]:
    """Return the model, its sites, and the (steps, 2, unseen) estimates and errors."""
    corners = Grid().nodes(*np.linspace(LOW, HIGH, 2).T)
    centre = (LOW + HIGH) / 2
    sites = np.vstack([corners, centre])
    model = PODInterpolator(RANK).fit(sites, [partial(sweep, *site) for site in sites])

    history = []  # only for the figure
    last_error = np.inf  # of the newest run, in the basis that was predicted for it
    while True:
        bases, estimates = model.predict(UNSEEN, return_std=True)
        history.append([estimates, errors_of(bases)])

        _, expected = model.predict(CANDIDATES, return_std=True)
        if max(expected.max(), last_error) < TOLERANCE or len(sites) == MOST_RUNS:
            return model, sites, np.array(history)

        site = CANDIDATES[model.next_site(CANDIDATES)]
        run = sweep(*site)
        last_error = np.sqrt(1 - model.score([site], [run]))
        model.partial_fit([site], [run])
        sites = np.vstack([sites, site])


def baselines(model: PODInterpolator, sites: Array) -> dict[str, Array]:
    """Return each method's errors at the unseen parameters."""
    runs = np.array([sweep(*site) for site in sites])
    pod = PrincipalSubspace(RANK, min_gap=0).fit_transform

    widths = HIGH - LOW
    _, nearest = KDTree(sites / widths).query(UNSEEN / widths)

    entrywise = ManifoldInterpolator("euclidean", shape_functions="kriging")
    entrywise.fit(sites, runs.view(float))
    kriged = entrywise.predict(UNSEEN).view(complex)

    return {
        "each run's own POD": errors_of(pod([sweep(*site) for site in UNSEEN])),
        "PODInterpolator": errors_of(model.predict(UNSEEN)),
        "POD of kriged snapshots": errors_of(pod(kriged)),
        "nearest run": errors_of(pod(runs[nearest])),
        "one global basis": errors_of(model.basis_[None, :, :RANK]),
    }


def draw_convergence(ax: plt.Axes, counts: Array, history: Array) -> None:
    for column, name in enumerate(["estimated", "true"]):
        errors = history[:, column]
        colour = f"C{column}"
        ax.semilogy(counts, errors.max(axis=1), c=colour, label=f"{name}, largest")
        ax.semilogy(counts, errors.mean(axis=1), "--", c=colour, label=f"{name}, mean")
    ax.axhline(TOLERANCE, color="k", linestyle=":", label="tolerance")
    ax.set(title="Errors at 30 unseen parameters", xlabel="runs")
    ax.set_ylabel("relative projection error")
    ax.legend()


def draw_calibration(ax: plt.Axes, counts: Array, history: Array) -> None:
    early = len(history) // 4
    for step, style in [(early, "C4s"), (-1, "C3o")]:
        estimates, errors = history[step]
        ax.loglog(errors, estimates, style, label=f"{counts[step]} runs")
    ax.axline((0.01, 0.01), (0.02, 0.02), color="k", linewidth=0.8)
    ax.set(title="Each of them", xlabel="true error", ylabel="estimated error")
    ax.legend()


def draw_sites(ax: plt.Axes, sites: Array) -> None:
    ax.plot(*sites.T, "o", color="C2")
    for number, site in enumerate(sites, 1):
        ax.annotate(str(number), site, xytext=(4, 4), textcoords="offset points")
    ax.margins(0.08)
    ax.set(title="The runs, in order", xlabel="weight", ylabel="position")


def main() -> tuple[dict[str, list[float]], Array]:
    model, sites, history = sample()

    errors = baselines(model, sites)
    errors["its estimate"] = history[-1, 0]
    table = {name: [each.mean(), each.max()] for name, each in errors.items()}
    title = f"Projection error at rank {RANK}, after {len(sites)} runs"
    print_table(title, ["mean", "largest"], table, ".2%")

    figure, axes = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
    counts = len(sites) - np.arange(len(history))[::-1]
    draw_convergence(axes[0], counts, history)
    draw_calibration(axes[1], counts, history)
    draw_sites(axes[2], sites)
    save(figure, "frequency_response")
    return table, history


if __name__ == "__main__":
    main()
