"""Axes on which kriging takes the logarithm of the coordinate, with the chain rule."""

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._sites.extent import extent

# The low end of an axis, as a share of its range. It is a little over a quarter, so
# that the median of no grid ties with it.
_LOW_END_SHARE = 0.27


def crowded_axes(sites: Array) -> Array:
    """Mark the axes with half of the sites in the lowest quarter of the range."""
    low, high, _ = extent(sites)
    return np.median(sites, axis=0) < low + _LOW_END_SHARE * (high - low)


class LogAxes:
    """Takes the logarithm of the columns that ``marks`` picks.

    Below half of the least site (the knee) its Taylor parabola takes over. Sites
    spread over (0, 1) thus leave zero a short way off, and not infinitely far.
    """

    def __init__(self, sites: Array, marks: Array) -> None:
        self.axes = np.flatnonzero(marks)
        self._knees = sites[:, self.axes].min(axis=0) / 2

    def __call__(self, points: Array) -> Array:
        if not len(self.axes):
            return points

        anchors, steps = self._split(points)
        warped = points.astype(float)
        warped[:, self.axes] = np.log(anchors / self._knees) + steps - steps**2 / 2
        return warped

    def _split(self, points: Array) -> tuple[Array, Array]:
        """Return where to expand the logarithm, and the relative steps from there.

        Above the knee a point is its own anchor, and its step is zero.
        """
        anchors = np.maximum(points[:, self.axes], self._knees)
        steps = points[:, self.axes] / anchors - 1
        return anchors, steps

    def pull_back(self, stencil: Stencil, queries: Array) -> Stencil:
        """Turn derivatives in the logarithms into derivatives at ``queries``."""
        if stencil.gradient is None or not len(self.axes):
            return stencil

        anchors, steps = self._split(queries)
        slopes = np.ones((*queries.shape, 1))
        slopes[:, self.axes, 0] = (1 - steps) / anchors

        hessian = stencil.hessian
        if hessian is not None:
            hessian = hessian * slopes[:, :, None] * slopes[:, None]
            # The second derivative of the logarithm, or its parabola, is −1 / anchor².
            bends = stencil.gradient[:, self.axes] / anchors[..., None] ** 2
            hessian[:, self.axes, self.axes] -= bends
        return stencil._replace(gradient=stencil.gradient * slopes, hessian=hessian)


def take_logarithms(sites: Array, marks: Array) -> Array:
    """Return the sites themselves, with the logarithms of the marked axes."""
    return LogAxes(sites, marks)(sites)
