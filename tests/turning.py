"""Values that turn steadily, on every kind of space that winds."""

import numpy as np
from scipy.linalg import expm

from sksym import spaces
from tests.cases import T, projector, quadric


def plane_turn(degrees, n):
    turns = np.tile(np.eye(n), (len(degrees), 1, 1))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turns[:, :2, :2] = np.moveaxis([[cos, -sin], [sin, cos]], 2, 0)
    return turns


def helix(degrees):
    """Poses far from the axis about which they turn."""
    twist = np.array([[0, -1, 0, 40], [1, 0, 0, 10], [0, 0, 0, 3], [0, 0, 0, 0]])
    return np.array([expm(angle * twist) for angle in np.radians(degrees)])


def tipping_cone(degrees):
    turns = plane_turn(degrees / 2, 3)
    return turns @ np.diag([-1.0, 1, 1]) @ T(turns)


# A space, its values by degrees (one period is 360), and what makes arrays comparable.
TURNING = {
    "so2": ("auto", lambda a: plane_turn(a, 2), np.asarray),
    "so3": ("auto", lambda a: plane_turn(a, 3), np.asarray),
    "so4": ("auto", lambda a: plane_turn(a, 4), np.asarray),
    "lines": ("auto", lambda a: plane_turn(a / 2, 2)[..., :1], projector),
    "planes": ("auto", lambda a: plane_turn(a / 2, 90)[..., [0, 5]], projector),
    "poses": (spaces.MatrixGroup(), helix, lambda g: g / 50),
    "cones": ("auto", tipping_cone, np.asarray),
    "circle": (quadric(np.ones(2)), lambda a: plane_turn(a, 2)[..., 0], np.asarray),
}
