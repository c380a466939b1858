"""The logarithm, the exponential map, the Karcher mean and the cut locus, on a circle.

Every point and tangent in the drawing is computed by sksym.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from reporting import print_table, save
from sample_data import Array

from sksym import karcher_mean
from sksym.spaces import Sphere

CIRCLE = Sphere()

# The colours of given values, of results, and of what goes wrong.
VALUE = "C0"
RESULT = "C2"
WRONG = "C3"


def points(degrees: ArrayLike) -> Array:
    """Return points of the circle, counted clockwise from its top."""
    angles = np.radians(degrees)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1)


def degrees_of(point: Array) -> float:
    return float(np.degrees(np.arctan2(*point)))


def label(ax: Axes, x: float, y: float, text: str, colour: str = "k") -> None:
    ax.text(x, y, text, color=colour, ha="center", va="center", fontsize=11)


def arrow(ax: Axes, start: Array, end: Array, colour: str, bend: float = 0) -> None:
    style = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={bend}",
        "color": colour,
        "shrinkA": 5,
        "shrinkB": 5,
    }
    ax.annotate("", end, start, arrowprops=style)


def draw_circle(
    ax: Axes, reference: Array, values: Array, tangents: Array, reach: float
) -> None:
    """Draw the circle, its tangent line at the reference, and the values on both."""
    circle = points(np.arange(361))
    direction = np.array([reference[1], -reference[0]])
    tangent_line = reference + np.outer([-reach, reach], direction)

    ax.plot(*circle.T, color="0.3")
    ax.plot(*tangent_line.T, color="0.6")
    ax.plot(*values.T, "o", color=VALUE, markersize=8)
    ax.plot(*(reference + tangents).T, "o", color=VALUE, markerfacecolor="w")
    ax.plot(*reference, "ks")
    ax.set(aspect="equal", xlim=(-reach, reach), ylim=(-1.6, 1.6))
    ax.axis("off")


def interpolation(ax: Axes) -> float:
    """Take logarithms, add them up with weights, and map the sum back."""
    top = points(0)
    values = points([-75, 85])
    weights = np.array([0.15, 0.85])

    tangents = CIRCLE.log(top, values)
    combined = weights @ tangents
    result = CIRCLE.exp(top, combined)

    draw_circle(ax, top, values, tangents, reach=1.75)
    for value, tangent in zip(values, tangents, strict=True):
        arrow(ax, value, top + tangent, VALUE, bend=0.2 * np.sign(tangent[0]))
    arrow(ax, top + combined, result, RESULT)
    ax.plot(*(top + combined), "o", color=RESULT, markerfacecolor="w")
    ax.plot(*result, "o", color=RESULT, markersize=8)

    label(ax, -1.1, 1.2, "tangent space", "0.4")
    label(ax, 0, 0.76, "reference")
    label(ax, 1.05, 1.2, "weighted sum", RESULT)
    label(ax, -1.48, 0.5, "Log", VALUE)
    label(ax, 1.6, 0.35, "Log", VALUE)
    label(ax, 0.52, 0.45, "Exp", RESULT)
    label(ax, 0, -0.35, "the space", "0.3")
    ax.set_title("Interpolate in the tangent space")
    return degrees_of(result)


def mean(ax: Axes) -> float:
    """Find the point from which the logarithms cancel."""
    values = points([-80, 25, 55])
    centre = karcher_mean(values, space=CIRCLE)
    tangents = CIRCLE.log(centre, values)

    draw_circle(ax, centre, values, tangents, reach=1.75)
    # Two of the arrows point the same way, so one is drawn higher.
    for height, tangent in zip((1.15, 1.15, 1.3), tangents, strict=True):
        arrow(ax, height * centre - tangent / 50, height * centre + tangent, VALUE)
    for value, tangent in zip(values, tangents, strict=True):
        ax.plot(*np.c_[value, centre + tangent], ":", color=VALUE)

    label(ax, 0, 0.76, "mean")
    label(ax, 0, -0.1, "seen from the\nmean, the Logs\nsum to zero", VALUE)
    ax.set_title("The Karcher mean")
    return degrees_of(centre)


def cut_locus(ax: Axes) -> float:
    """Interpolate between two neighbours, from a reference on the far side."""
    top = points(0)
    values = points([-155, 155])

    tangents = CIRCLE.log(top, values)
    path = CIRCLE.exp(top, np.linspace(tangents[0], tangents[1], 100))
    halfway = CIRCLE.exp(top, tangents.mean(axis=0))

    draw_circle(ax, top, values, tangents, reach=3.0)
    for value, tangent in zip(values, tangents, strict=True):
        arrow(ax, value, top + tangent, VALUE, bend=0.35 * np.sign(tangent[0]))
    just_inside = 0.9 * path
    bottom = -top
    ax.plot(*just_inside.T, "--", color=WRONG)
    ax.plot(*bottom, "X", color=WRONG, markersize=10)

    label(ax, 0, 1.25, "far apart in the tangent space", VALUE)
    label(ax, 0, 0, "the long\nway round", WRONG)
    label(ax, 0, -1.3, "neighbours, with the cut locus between them")
    ax.set_title("The cut locus, or seam")
    return degrees_of(halfway)


def main() -> dict[str, list[float]]:
    figure, axes = plt.subplots(
        1, 3, figsize=(11, 3.2), width_ratios=[1.75, 1.75, 3], layout="constrained"
    )
    found = {
        "0.15 of -75° and 0.85 of 85°": [interpolation(axes[0])],
        "the mean of -80°, 25° and 55°": [mean(axes[1])],
        "halfway from -155° to 155°, seen from 0°": [cut_locus(axes[2])],
    }
    print_table("Results on the circle", ["degrees"], found, ".1f")
    save(figure, "idea")
    return found


if __name__ == "__main__":
    main()
