"""Kriging says how far off it is likely to be. Here it maps a conductivity tensor."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from reporting import print_table, save
from sample_data import Array

from sksym import ManifoldInterpolator
from sksym.shape_functions import Grid
from sksym.spaces import SPD

# The queries form a grid with these coordinates along each axis.
SIDE = np.linspace(0, 1, 61)
# The last panel follows the line at this y.
LINE = SIDE[30]


def conductivity(sites: Array) -> Array:
    """Fibres that turn and bunch, faster along x than along y."""
    x, y = sites.T
    angle = 0.6 * np.sin(7 * x + y) + 0.5 * y
    fibres = np.c_[np.cos(angle), np.sin(angle)]
    strength = np.exp(1 + 0.7 * np.cos(9 * x) * np.cos(2 * y))
    return np.eye(2) + np.einsum("q,qi,qj->qij", strength, fibres, fibres)


def draw_map(
    ax: Axes, title: str, distances: Array, sites: Array, norm: LogNorm
) -> QuadMesh:
    """Colour the grid of queries by distances, and mark the sites and the line."""
    image = ax.pcolormesh(SIDE, SIDE, distances.reshape(len(SIDE), -1).T, norm=norm)
    ax.plot(*sites.T, "w.")
    ax.axhline(LINE, color="w", ls=":")
    ax.set(title=f"{title}, as distances", xlabel="x", ylabel="y")
    return image


def draw_line(ax: Axes, found: Array, truth: Array, bars: Array) -> None:
    """Plot the largest eigenvalue along the line, within two error bars."""
    largest = np.linalg.eigvalsh(found)[:, -1]
    exact = np.linalg.eigvalsh(truth)[:, -1]

    # Within a distance d, an eigenvalue differs by a factor of exp(d) at most.
    low = largest * np.exp(-2 * bars)
    high = largest * np.exp(2 * bars)

    ax.fill_between(SIDE, low, high, alpha=0.3, label="two error bars")
    ax.plot(SIDE, largest, label="kriging")
    ax.plot(SIDE, exact, "k--", label="truth")
    ax.set(title="Largest eigenvalue along the dotted line", xlabel="x")
    ax.legend()


def main() -> dict[str, list[float]]:
    sites = np.random.default_rng(0).random((30, 2))
    values = conductivity(sites)
    queries = Grid().nodes(SIDE, SIDE)
    truth = conductivity(queries)

    model = ManifoldInterpolator(shape_functions="kriging").fit(sites, values)
    found, bars = model.predict(queries, return_std=True)
    errors = SPD().distance(found, truth)
    by_default = ManifoldInterpolator().fit(sites, values).predict(queries)

    distances = {
        "kriging's error bars": bars,
        "kriging's errors": errors,
        "the default's errors": SPD().distance(by_default, truth),
    }
    sizes = {name: [np.sqrt(np.mean(own**2))] for name, own in distances.items()}
    print(f"Learnt from {len(sites)} sites: {model.shape_functions_}")
    print_table("Distance from the true tensor", ["root mean square"], sizes)

    figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    norm = LogNorm(bars.max() / 100, bars.max())
    draw_map(axes[0], "Kriging's error bars", bars, sites, norm)
    image = draw_map(axes[1], "Kriging's errors", errors, sites, norm)
    figure.colorbar(image, ax=axes[:2])

    on_line = queries[:, 1] == LINE
    draw_line(axes[2], found[on_line], truth[on_line], bars[on_line])
    save(figure, "error_bars")
    return sizes


if __name__ == "__main__":
    main()
