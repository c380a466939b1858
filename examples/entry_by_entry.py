"""What goes wrong when matrices are interpolated entry by entry.

Between two given values, a covariance swells, a rotation shrinks what it turns, and a
subspace depends on the sign that a solver happened to give its basis.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array

from sksym import KarcherMean

TIMES = np.linspace(0, 1, 5)
HALFWAY = 2  # its place among the times

COLOURS = {"entry by entry": "C1", "sksym": "C0"}
ROW_HEIGHT = 1.15
ANGLES = np.linspace(0, 2 * np.pi, 80)
CIRCLE = np.array([np.cos(ANGLES), np.sin(ANGLES)])
ARROW = np.array([[-9, 1, 1, 9, 1, 1, -9], [2, 2, 6, 0, -6, -2, -2]]) / 20


def rotation(degrees: float) -> Array:
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def turned(covariance: Array, degrees: float) -> Array:
    return rotation(degrees) @ covariance @ rotation(-degrees)


def direction(degrees: float) -> Array:
    """Return a basis of the line at this angle."""
    return rotation(degrees)[:, :1]


def degrees_of(basis: Array) -> float:
    x, y = basis[:, 0]
    return np.degrees(np.arctan2(y, x)) % 180


def between(start: Array, end: Array, space: str) -> dict[str, Array]:
    """Return the path from one value to another, by each method."""
    flat = [(1 - t) * start + t * end for t in TIMES]
    curved = KarcherMean(space).fit([0, 1], [start, end]).predict(TIMES)
    return {"entry by entry": np.array(flat), "sksym": curved}


def ellipse(covariance: Array) -> Array:
    return 0.52 * np.linalg.cholesky(covariance) @ CIRCLE


def arrow(matrix: Array) -> Array:
    return matrix @ ARROW


def line(basis: Array) -> Array:
    x, y = basis[:, 0] / np.linalg.norm(basis)
    level_bar = np.array([[0.45], [0.035]]) * np.sign(CIRCLE)
    return np.array([[x, -y], [y, x]]) @ level_bar


def draw(
    ax: Axes, title: str, paths: dict[str, Array], outline: Callable[[Array], Array]
) -> None:
    """Draw each path as a row of shapes, with the given ends in grey."""
    for row, (name, path) in enumerate(paths.items()):
        for column, value in enumerate(path):
            is_given = column in (0, len(path) - 1)
            colour = "0.55" if is_given else COLOURS[name]
            x, y = outline(value)
            ax.fill(x + column, y - ROW_HEIGHT * row, color=colour, lw=0)

    ax.set(title=title, aspect="equal", xlim=(-0.6, 4.6), ylim=(-1.75, 0.6), yticks=[])
    ax.set_xticks([0, 2, 4], ["given", "interpolated", "given"])
    ax.tick_params(length=0)
    ax.spines[:].set_color("0.85")


def main() -> dict[str, list[float]]:
    thin = np.diag([1, 0.05])
    covariances = between(turned(thin, 50), turned(thin, -20), "spd")
    rotations = between(rotation(0), rotation(140), "rotation")
    bases = between(direction(10), -direction(60), "grassmann")

    halfway = {}
    for name in covariances:
        swelling = np.linalg.det(covariances[name][HALFWAY]) / np.linalg.det(thin)
        shrinking = np.linalg.det(rotations[name][HALFWAY])
        halfway[name] = [swelling, shrinking, degrees_of(bases[name][HALFWAY])]
    title = "Halfway: determinants over the ends', and the line between 10° and 60°"
    print_table(title, ["covariance", "rotation", "line, degrees"], halfway)

    figure, axes = plt.subplots(1, 3, figsize=(10, 1.9), layout="constrained")
    draw(axes[0], "Covariances", covariances, ellipse)
    draw(axes[1], "Rotations", rotations, arrow)
    draw(axes[2], "Subspaces", bases, line)
    axes[0].set_yticks([0, -ROW_HEIGHT], ["entry\nby entry", "sksym"], fontsize=12)
    save(figure, "entry_by_entry")
    return halfway


if __name__ == "__main__":
    main()
