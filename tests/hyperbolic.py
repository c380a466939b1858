"""The example of "Adding a space" in docs/contributing.md, which quotes all below."""

import numpy as np

from sksym._errors import require
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space


class HyperbolicPlane(Space):
    """The hyperbolic plane, as the upper sheet of a hyperboloid."""

    def _build(self):
        return HyperbolicGeometry()


class HyperbolicGeometry(Geometry):
    """A tangent is (x, y) at the origin, and a boost carries it to any other point."""

    shape = (3,)
    tangent_shape = (2,)
    centred = False  # data may be far from the origin, which is then a poor reference

    def origin(self):
        return np.array([1.0, 0.0, 0.0])

    def project(self, points, rounding):
        projected = lift(points[:, 1:])
        errors = np.abs(points[:, 0] / projected[:, 0] - 1)
        require(errors <= TOLERANCE, "is off the hyperboloid. Set t = √(1 + x² + y²).")
        return projected

    def move(self, frames, tangents):
        distances = length(tangents)
        from_origin = lift(np.sinh(distances) / distances * tangents)
        return boost(frames, from_origin)

    def log(self, frames, data):
        from_origin = boost(frames * [1, -1, -1], data)[..., 1:]
        radii = length(from_origin)
        return np.arcsinh(radii) / radii * from_origin


def length(vectors):
    """Return lengths that are never quite zero, so that they can divide."""
    return np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300


def lift(xy):
    """Return the points that have these x and y."""
    return np.concatenate([np.hypot(1, length(xy)), xy], axis=-1)


def boost(targets, points):
    """Move points by the Lorentz boost that takes the origin to the targets."""
    overlaps = np.sum(targets[..., 1:] * points[..., 1:], axis=-1, keepdims=True)
    shifts = points[..., :1] + overlaps / (1 + targets[..., :1])
    return lift(points[..., 1:] + shifts * targets[..., 1:])
