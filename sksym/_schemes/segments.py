"""Means of two values, which lie on their geodesic and need no iteration."""

import numpy as np

from sksym._linalg.basic import broadcast_like, is_finite
from sksym._schemes.equation import NEGLIGIBLE
from sksym._schemes.scheme import Outcome
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry


class GeodesicSegments:
    """The geodesic from each value to the next along a line of sites."""

    def __init__(self, geometry: Geometry, column: Array, points: Array) -> None:
        self._geometry = geometry

        # The index of each site's successor. The last site is its own.
        order = column.argsort(kind="stable")
        self._following = np.arange(len(order))
        self._following[order[:-1]] = order[1:]

        self._frames = geometry.frame(points)
        ends = geometry.prepare(points.take(self._following, axis=0))
        self._steps = geometry.log(self._frames, ends)
        self._joined = is_finite(self._steps, self._steps.ndim - 1)
        self._at_cut_locus = geometry.past_cut_locus(self._steps)

        self._evaluator = None
        if self._joined.all():
            self._evaluator = geometry.geodesic_evaluator(self._frames, self._steps)

    def evaluate(self, stencil: Stencil) -> Outcome | None:
        """Return the means, or None unless each query weighs a value and the next.

        For a few queries, `take` and `count_nonzero` beat indexing and `all`.
        """
        if stencil.indices is None or stencil.indices.shape[1] != 2:
            return None
        starts = np.ascontiguousarray(stencil.indices[:, 0])
        consecutive = self._following.take(starts) == stencil.indices[:, 1]
        if np.count_nonzero(consecutive & self._joined.take(starts)) < len(starts):
            return None

        # At a site itself, it does not matter which geodesic leaves it.
        weights = stencil.weights
        ambiguous = self._at_cut_locus.take(starts)
        if np.count_nonzero(ambiguous):
            ambiguous &= np.abs(weights).min(axis=1) >= NEGLIGIBLE

        # Extrapolation moves away from the lighter value, maybe past its cut locus.
        if weights.min() < -NEGLIGIBLE:
            steps = self._steps.take(starts, axis=0)
            from_lighter = broadcast_like(weights.max(axis=1), steps) * steps
            ambiguous |= self._geometry.past_cut_locus(from_lighter)

        times = np.ascontiguousarray(weights[:, 1])
        if self._evaluator:
            points = self._evaluator(starts, times)
        else:
            frames = self._frames.take(starts, axis=0)
            steps = self._steps.take(starts, axis=0)
            points = self._geometry.exp(frames, broadcast_like(times, steps) * steps)
        return Outcome.exact(points, ambiguous)
