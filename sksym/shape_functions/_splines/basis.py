"""Splines through values at the sites of a full grid."""

from copy import copy
from functools import cached_property
from math import prod
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import (
    blend,
    from_sparse,
    in_chunks,
    inverse_variance_shares,
)
from sksym.shape_functions._base import Basis
from sksym.shape_functions._checks import apply_policy, check_extrapolation
from sksym.shape_functions._jets import jet_of, zero_derivatives
from sksym.shape_functions._sites.lattice import Lattice
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.axis import REACH, SplineAxis
from sksym.shape_functions._splines.tensor_splines import TensorSplines

# A row of left-out weights reaches both ways, and further next to a gap.
_LEFT_OUT_ENTRIES_PER_AXIS = 3 * max(REACH.values())


class SplineBasis(Basis):
    """B-splines on a lattice, which is in the coordinates of ``span`` if any.

    ``sites`` holds the site at each node of the lattice.
    """

    def __init__(
        self,
        lattice: Lattice,
        span: Span | None,
        degree: int,
        periods: list[float | None],
        outside: str,
    ) -> None:
        self._lattice = lattice
        self._span = span
        self._outside = outside
        self._open_columns = [
            column for column, period in enumerate(periods) if not period
        ]
        self.sites = lattice.table.ravel()
        self.width = lattice.table.size

        # A column in which all the sites agree has no B-splines.
        axes = {
            column: SplineAxis(intervals.levels, degree, periods[column])
            for column, intervals in enumerate(lattice.axes)
            if len(intervals.lows) > 1
        }
        self.splines = TensorSplines(axes)

        self.unit = 1.0  # of the levels, in the units of the sites
        if span is not None:
            length = np.hypot.reduce(np.ptp(span.sites, 0))
            self.unit = length / np.ptp(span.points)

    @property
    def feature_width(self) -> int:
        return self.splines.width

    def with_splines(self, splines: TensorSplines) -> Self:
        """Return a basis on this domain whose `features` are other B-splines."""
        other = copy(self)
        other.splines = splines
        return other

    def coefficients(self, table: Array) -> Array:
        return self.splines.coefficients(table.take(self.sites, axis=0))

    def features(self, queries: Array, order: int = 0) -> Stencil:
        return self._stencil_in_domain(queries, order, cardinal=False)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        stencil = self._stencil_in_domain(queries, order, cardinal=True)
        node_of_site = np.argsort(self.sites)
        jet = [part.take(node_of_site, axis=-1) for part in jet_of(stencil)]
        return Stencil(None, *jet)._replace(missing=stencil.missing)

    def wrap(self, points: Array) -> Array:
        """Move points into the first period of the axes that have one."""
        if len(self._open_columns) == len(self._lattice.axes):
            return points

        wrapped = points.copy()
        for column, axis in self.splines.axes.items():
            wrapped[:, column] = axis.wrap(points[:, column])
        return wrapped

    @cached_property
    def widest_gap(self) -> float:
        """The largest ratio of a cell's size to that of the least cell near it."""
        return prod(axis.widest_gap for axis in self.splines.axes.values())

    def _stencil_in_domain(self, queries: Array, order: int, cardinal: bool) -> Stencil:
        """Return the splines' stencil, with the policy for queries outside applied."""
        span = self._span
        points = queries if span is None else span.project(queries)
        points = self._lattice.snap(self.wrap(points))

        extend = self._outside == "extend"
        with np.errstate(over="ignore", invalid="ignore"):
            stencil = self.splines.stencil(points, order, extend, cardinal)

        # Clamped weights are right as they are, but their derivatives are not.
        if extend:
            check_extrapolation(stencil.weights, queries)
        elif order > 0 or self._outside != "clamp":
            stencil = self._mark_outside(stencil, points, queries)

        if span is not None:
            stencil = span.in_user_units(stencil)
        return apply_policy(stencil, queries, self._outside)

    def _mark_outside(self, stencil: Stencil, points: Array, queries: Array) -> Stencil:
        """Mark the queries outside, and zero their derivatives along clamped axes."""
        missing = np.zeros(len(points), bool)
        for column in self._open_columns:
            past_an_end = self._lattice.axes[column].excludes(points[:, column])
            zero_derivatives(jet_of(stencil), past_an_end, column)
            missing |= past_an_end
        if self._span is not None:
            missing |= self._span.excludes(queries)
        return stencil._replace(missing=missing)

    @property
    def extends_left_out(self) -> bool:
        """Whether the value at an end that is left out is extrapolated.

        A line follows its policy, as a refit would. A grid always extrapolates, since
        its other sites still reach that end.
        """
        return self._outside == "extend" or len(self.splines.axes) > 1

    @cached_property
    def left_out(self) -> dict[int, csr_array]:
        """By column, the weights at each level of the splines on the other levels.

        Axes that would be left with a lower degree than some other are omitted.
        """
        axes = self.splines.axes
        degrees = {column: _degree_left_out(axis) for column, axis in axes.items()}
        highest = max(degrees.values(), default=0)
        return {
            column: axis.left_out(self.extends_left_out)
            for column, axis in axes.items()
            if degrees[column] == highest
        }

    def left_out_shares(self) -> Array:
        """Return the share that each axis of `left_out` has at each node."""
        variances = []
        for column, weights in self.left_out.items():
            variance_at_level = weights.power(2).sum(axis=1)
            level_of_node = self._lattice.positions[column][self.sites]
            variances.append(variance_at_level[level_of_node])
        return inverse_variance_shares(variances)

    def leave_one_out(self, rows: Array) -> Stencil:
        def blended(chunk: Array) -> Stencil:
            stencils = [self._left_out_along(column, chunk) for column in self.left_out]
            return blend(stencils)

        entries = _LEFT_OUT_ENTRIES_PER_AXIS * len(self.left_out)
        return in_chunks(blended, rows, entries)

    def _left_out_along(self, column: int, rows: Array) -> Stencil:
        """Weigh, for each of some sites, the other sites on its line along one axis."""
        own_levels = self._lattice.positions[column][rows]
        of_levels = from_sparse(self.left_out[column][own_levels])
        sites = self._lattice.sites_on_lines(column, rows, of_levels.dense_indices())
        return Stencil(sites, of_levels.weights)


def _degree_left_out(axis: SplineAxis) -> int:
    """Return the degree of an axis's splines once one of its levels is left out."""
    remaining = len(axis.levels) - 1
    if axis.period and remaining > 1:
        return axis.degree
    return min(axis.degree, remaining - 1)
