"""The interpolant that is a weighted Karcher mean at each query: Algorithms 2 and 4.

The means are found in `solver.py`, and their derivatives in `derivatives.py`.
"""

import numpy as np

from sksym._errors import QueryError, require
from sksym._schemes.derivatives import MeanDerivatives
from sksym._schemes.scheme import Outcome, Scheme
from sksym._schemes.seams import MovingSeams
from sksym._schemes.segments import GeodesicSegments
from sksym._schemes.solver import solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import Means

# Arrays of a point's size that a query on a geodesic holds in memory.
_SEGMENT_COPIES = 6
# Arrays of a point's size that Newton's method holds for each value of a query.
_NEWTON_COPIES = 10

NO_MEAN = (
    "no mean exists, since no geodesic joins the values. The closed form of "
    "ManifoldInterpolator needs only a reference that has them in range."
)


class Karcher(Scheme):
    """Means of ``points``, each as its array that is nearest to ``anchor``.

    Given the points' ``sites``, it watches for neighbours on either side of a mean's
    cut locus, and on a line it follows geodesics in place of iterating.
    """

    def __init__(
        self,
        geometry: Geometry,
        basis: Basis,
        points: Array,
        anchor: Array,
        tol: float,
        max_iter: int,
        sites: Array | None = None,
    ) -> None:
        self.geometry = geometry
        self.basis = basis
        self._data = geometry.prepare(points)
        self._width = basis.width
        self._anchor = anchor
        self._tol = tol
        self._max_iter = max_iter
        self._segments: GeodesicSegments | None = None
        self._seams: MovingSeams | None = None

        # Without a cut locus there are no seams. Nor are geodesics followed there,
        # since one long exponential may lose digits that iteration would keep.
        if sites is None or not geometry.has_cut_locus:
            return
        if basis.width > 2 and self._is_widely_spread(points[0]):
            self._seams = MovingSeams(geometry, sites)
        if basis.width == 2 and geometry.retraction.exact and not geometry.centred:
            self._segments = GeodesicSegments(geometry, sites[:, 0], points)

    def _is_widely_spread(self, point: Array) -> bool:
        """Whether some value is out of range from here, or halfway to the cut locus."""
        geometry = self.geometry
        logs = geometry.log(geometry.frame(point), self._data)
        if geometry.halfway_to_cut_locus(logs).any():
            return True
        return not np.isfinite(logs).all()

    def _working_points(self, order: int) -> float:
        if self._segments and not order:
            return _SEGMENT_COPIES
        return (self._width + 1) * _NEWTON_COPIES * 4**order

    def _evaluate(self, stencil: Stencil, order: int) -> Outcome:
        geometry = self.geometry
        if self._segments and not order:
            on_geodesics = self._segments.evaluate(stencil)
            if on_geodesics is not None:
                points, ambiguous, residuals = on_geodesics
                aligned = geometry.align(points, self._anchor)
                return Outcome(aligned, ambiguous, residuals)

        means = solve(geometry, self._data, stencil, self._tol, self._max_iter)
        if self._seams:
            crossings = self._seams.mark_crossings(means.frames, self._data, stencil)
            means.ambiguous[crossings] = True
        outcome = checked_outcome(means)

        if order:
            values = self._derivatives(means.frames, stencil, order)
        else:
            values = geometry.align(means.points, self._anchor)
        return outcome._replace(values=values)

    def leave_one_out(self, rows: Array) -> Outcome:
        """Return the mean at each of these sites, from the values at the others."""
        return self._means(self._data, self.basis.leave_one_out(rows))

    def _means(self, data: Array, stencil: Stencil) -> Outcome:
        means = solve(self.geometry, data, stencil, self._tol, self._max_iter)
        return self.require_finite(checked_outcome(means))

    def _derivatives(self, frames: Array, stencil: Stencil, order: int) -> Array:
        derivatives = MeanDerivatives(
            geometry=self._differentiable,
            data=self._data,
            stencil=stencil,
            order=order,
            frames=frames,
            anchor=self._anchor,
        )
        return derivatives.compute()


def checked_outcome(means: Means) -> Outcome:
    """Report on means, refusing those that do not exist."""
    require(means.exist, f"is where {NO_MEAN}", QueryError)
    residuals = means.unconverged_residuals.astype(np.float32)
    return Outcome(means.points, means.ambiguous, residuals)
