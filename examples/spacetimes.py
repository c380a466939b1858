"""Static metrics in (t, x, y, z), as functions of (q, 3) positions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
MINKOWSKI = np.diag([-1.0, 1, 1, 1])


def schwarzschild(positions: Array) -> Array:
    """Outside a horizon of radius one, in the paper's Cartesian coordinates."""
    # The radius is not `norm`, so that complex steps can differentiate it.
    radius = np.sqrt(np.square(positions).sum(axis=1))[:, None, None]
    in_spacetime = np.pad(positions, ((0, 0), (1, 0)))  # with t = 0
    outward = in_spacetime[:, None] / radius

    metrics = MINKOWSKI + outward * outward.swapaxes(1, 2) / (radius - 1)
    metrics[:, :1, :1] += 1 / radius
    return metrics


def kerr_schild(positions: Array) -> Array:
    """The same black hole as J + l lᵀ / r, with l null: regular at the horizon."""
    radius = np.linalg.norm(positions, axis=1, keepdims=True)
    null = np.column_stack([np.ones(len(positions)), positions / radius])
    return MINKOWSKI + null[:, :, None] * null[:, None] / radius[..., None]


def sine_squared(positions: Array) -> Array:
    """The paper's second metric, whose light cones swing round as x changes."""
    angle = np.pi * positions[:, 0]
    metrics = np.tile(np.eye(4), (len(positions), 1, 1))
    metrics[:, 0, 0] = -6 * np.sin(2 * angle) ** 2 + 3 * np.sin(angle) ** 2
    metrics[:, 1, 1] = 2 * np.sin(2 * angle) ** 2 + 2 * np.sin(angle) ** 2
    metrics[:, 0, 1] = 3 * np.cos(2 * angle)
    metrics[:, 1, 0] = metrics[:, 0, 1]
    return metrics


def gauss_points(cells: int, per_cell: int) -> tuple[Array, Array]:
    """Return Gauss points and weights on the edge [2, 3], cut into equal cells."""
    nodes, weights = np.polynomial.legendre.leggauss(per_cell)
    within_cell = (nodes + 1) / 2
    points = 2 + (np.arange(cells)[:, None] + within_cell) / cells
    return points.ravel(), np.tile(weights / (2 * cells), cells)
