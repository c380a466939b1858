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
        self._lattice, self._span, self._outside = lattice, span, outside
        self._open = [column for column, period in enumerate(periods) if not period]
        self.sites, self.width = lattice.table.ravel(), lattice.table.size
        levels = {c: a.levels for c, a in enumerate(lattice.axes) if len(a.lows) > 1}
        axes = {c: SplineAxis(levels[c], degree, periods[c]) for c in levels}
        self.splines = TensorSplines(axes)
        self.unit = 1.0  # of the levels, in the units of the sites
        if span is not None:
            self.unit = np.hypot.reduce(np.ptp(span.sites, 0)) / np.ptp(span.points)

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
        nodes = np.argsort(self.sites)
        jet = [part.take(nodes, axis=-1) for part in jet_of(stencil)]
        return Stencil(None, *jet)._replace(missing=stencil.missing)

    def wrap(self, points: Array) -> Array:
        """Move points into the first period of the axes that have one."""
        if len(self._open) < len(self._lattice.axes):
            points = points.copy()
            for column, axis in self.splines.axes.items():
                points[:, column] = axis.wrap(points[:, column])
        return points

    @cached_property
    def widest_gap(self) -> float:
        """The most that `gap_ratios` returns."""
        return prod(axis.gap_ratios.max() for axis in self.splines.axes.values())

    def gap_ratios(self, queries: Array) -> Array:
        """Return the size of each query's cell, over that of the least cell near it."""
        points = queries if self._span is None else self._span.project(queries)
        ratios = np.ones(len(points))
        for column, axis in self.splines.axes.items():
            ratios *= axis.gap_ratios[axis.levels.searchsorted(points[:, column])]
        return ratios

    def _stencil_in_domain(self, queries: Array, order: int, cardinal: bool) -> Stencil:
        span, extend = self._span, self._outside == "extend"
        points = queries if span is None else span.project(queries)
        points = self._lattice.snap(self.wrap(points))
        with np.errstate(over="ignore", invalid="ignore"):
            stencil = self.splines.stencil(points, order, extend, cardinal)
        if extend:
            check_extrapolation(stencil.weights, queries)
        elif order or self._outside != "clamp":
            missing = np.zeros(len(points), bool)
            for column in self._open:
                past = self._lattice.axes[column].excludes(points[:, column])
                zero_derivatives(jet_of(stencil), past, column)
                missing |= past
            if span is not None:
                missing |= span.excludes(queries)
            stencil = stencil._replace(missing=missing)
        stencil = stencil if span is None else span.in_user_units(stencil)
        return apply_policy(stencil, queries, self._outside)

    @property
    def extends_left_out(self) -> bool:
        """Whether an end is extrapolated. On a line, that is as a refit would do."""
        return self._outside == "extend" or len(self.splines.axes) > 1

    @cached_property
    def left_out(self) -> dict[int, csr_array]:
        """By column, the weights at each level of the splines on the other levels.

        Axes that would be left with a lower degree than some other are omitted.
        """
        degrees = {
            column: min(axis.degree, (len(axis.levels) - 2) * (5 if axis.period else 1))
            for column, axis in self.splines.axes.items()
        }
        best = [c for c, degree in degrees.items() if degree == max(degrees.values())]
        return {c: self.splines.axes[c].left_out(self.extends_left_out) for c in best}

    def left_out_shares(self) -> Array:
        """Return the share that each axis of `left_out` has at each node."""
        variances = [
            weights.power(2).sum(axis=1)[self._lattice.positions[column][self.sites]]
            for column, weights in self.left_out.items()
        ]
        return inverse_variance_shares(variances)

    def leave_one_out(self, rows: Array) -> Stencil:
        def on_axis(column: int, rows: Array) -> Stencil:
            own = self._lattice.positions[column][rows]
            stencil = from_sparse(self.left_out[column][own])
            sites = self._lattice.sites_on_lines(column, rows, stencil.dense_indices())
            return Stencil(sites, stencil.weights)

        def blended(rows: Array) -> Stencil:
            return blend([on_axis(column, rows) for column in self.left_out])

        # A row reaches so many levels each way, and more next to a gap.
        return in_chunks(blended, rows, 3 * REACH[5] * len(self.left_out))
