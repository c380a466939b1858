"""Static metrics in (t, x, y, z), as functions of (q, 3) positions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
MINKOWSKI = np.diag([-1.0, 1, 1, 1])


def schwarzschild(positions: Array) -> Array:
    """Outside a horizon of radius one, in the paper's Cartesian coordinates."""
    r = np.sqrt(np.square(positions).sum(axis=1))[:, None, None]
    outward = np.pad(positions, ((0, 0), (1, 0)))[:, None] / r
    metrics = MINKOWSKI + outward * outward.swapaxes(1, 2) / (r - 1)
    metrics[:, :1, :1] += 1 / r
    return metrics


def kerr_schild(positions: Array) -> Array:
    """The same black hole as J + l lᵀ / r, with l null: regular at the horizon."""
    r = np.linalg.norm(positions, axis=1, keepdims=True)
    null = np.c_[np.ones(len(r)), positions / r]
    return MINKOWSKI + null[:, :, None] * null[:, None] / r[..., None]


def sine_squared(positions: Array) -> Array:
    """The paper's second metric, whose light cones swing round as x changes."""
    x = np.pi * positions[:, 0]
    metrics = np.tile(np.eye(4), (len(x), 1, 1))
    metrics[:, 0, 0] = -6 * np.sin(2 * x) ** 2 + 3 * np.sin(x) ** 2
    metrics[:, 1, 1] = 2 * np.sin(2 * x) ** 2 + 2 * np.sin(x) ** 2
    metrics[:, 0, 1] = metrics[:, 1, 0] = 3 * np.cos(2 * x)
    return metrics


def gauss_points(cells: int, count: int) -> tuple[Array, Array]:
    """Return Gauss points and weights along an edge [2, 3] of so many cells."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    points = 2 + (np.arange(cells)[:, None] + (nodes + 1) / 2) / cells
    return points.ravel(), np.tile(weights / (2 * cells), cells)
