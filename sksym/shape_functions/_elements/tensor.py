"""Tensor-product elements on a lattice, which may have missing nodes."""

from functools import cached_property

import numpy as np

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._checks import apply_policy, check_extrapolation
from sksym.shape_functions._elements.intervals import Intervals, PackedAxes, packed_axes
from sksym.shape_functions._elements.left_out import from_adjacent, from_lines
from sksym.shape_functions._jets import WeightJet, normalize, tensor_product
from sksym.shape_functions._sites.lattice import Lattice
from sksym.shape_functions._sites.neighbours import Neighbours
from sksym.shape_functions._sites.span import Span

# Corners whose weights sum to less than this are there by rounding.
_NEGLIGIBLE_WEIGHT = 1e-12


class TensorBasis(Basis):
    """Lagrange elements of one degree along each axis that varies."""

    def __init__(
        self, sites: Array, lattice: Lattice, degree: int, outside: str
    ) -> None:
        self._sites = sites
        self._lattice = lattice
        self._degree = degree
        self._outside = outside
        self._intervals = {
            column: Intervals(axis.levels, degree)
            for column, axis in enumerate(lattice.axes)
            if len(axis.lows) > 1
        }

        # The numbers of the first element's nodes. Other elements add an offset.
        origin, self._strides, self._lookup = lattice.numbering()
        self._corners = np.array([origin], np.intp)
        for column in self._intervals:
            steps = self._strides[column] * np.arange(degree + 1)
            self._corners = np.add.outer(self._corners, steps).ravel()
        self.width = len(self._corners)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        points = self._lattice.snap(queries)
        with np.errstate(over="ignore", invalid="ignore"):
            evaluated = self._by_kernel(points, order)
            if evaluated is None:
                evaluated = self._by_numpy(points, order)
        nodes, jet = evaluated

        indices = nodes if self._lookup is None else self._lookup.take(nodes)
        if self._outside == "extend":
            check_extrapolation(jet[0], queries)

        outside = np.zeros(len(queries), bool)
        if not self._lattice.full:
            outside = self._drop_holes(queries, indices, jet)
            jet = normalize(jet)
        if self._outside in ("raise", "nan"):
            for axis, values in zip(self._lattice.axes, queries.T, strict=True):
                outside |= axis.excludes(values)

        stencil = Stencil(indices, *jet)._replace(missing=outside)
        return apply_policy(stencil, queries, self._outside)

    def _by_numpy(self, points: Array, order: int) -> tuple[Array, WeightJet]:
        """Return the (q, k) numbers of each point's nodes, and their weights."""
        extend = self._outside == "extend"
        offsets = np.zeros(len(points), np.intp)
        factors = {}
        for column, intervals in self._intervals.items():
            coordinates = points[:, column]
            first_levels, jet = intervals.evaluate(coordinates, order, extend)
            offsets += first_levels * self._strides[column]
            if order > 0 and not extend:
                clamped = self._lattice.axes[column].excludes(coordinates)
                for derivative in jet[1:]:
                    derivative[:, clamped] = 0
            factors[column] = jet

        nodes = np.empty((len(points), self.width), np.intp)
        # In this order NumPy's inner loop runs along the queries.
        np.add(offsets, self._corners[:, None], out=nodes.T, order="C")
        return nodes, tensor_product(factors, points.shape, order)

    def _by_kernel(self, points: Array, order: int) -> tuple[Array, WeightJet] | None:
        """Like `_by_numpy`, or None where no kernel applies."""
        if order > 0 or self._degree > 1 or not self._intervals:
            return None

        # At degree 1, B-splines are the Lagrange polynomials.
        kernel = find_kernel("grid.b_splines", self.width * len(points))
        if not kernel:
            return None

        shape = (len(points), self.width)
        nodes = np.empty(shape, np.intp)
        weights = np.empty(shape)
        extend = self._outside == "extend"
        kernel(points, *self._packed, self._corners, extend, nodes, weights)
        return nodes, [weights]

    @cached_property
    def _packed(self) -> PackedAxes:
        """The axes as the kernel's arrays."""
        is_open = True  # no axis is periodic
        layout = [
            (column, self._degree, self._strides[column], is_open)
            for column in self._intervals
        ]
        axes = list(self._intervals.values())
        return packed_axes(layout, axes, knots=[axis.levels for axis in axes])

    def _drop_holes(self, queries: Array, indices: Array, jet: WeightJet) -> Array:
        """Take the weight from the corners that have no site, in place.

        A query that has no corner left takes the nearest site, and is marked.
        """
        present = indices >= 0
        np.maximum(indices, 0, out=indices)
        for part in jet:
            derivative_axes = tuple(range(1, part.ndim - 1))
            part *= np.expand_dims(present, derivative_axes)

        weights = jet[0]
        outside = weights.sum(axis=1) <= _NEGLIGIBLE_WEIGHT
        if not outside.any():
            return outside

        for part in jet:
            part[outside] = 0
        weights[outside, 0] = 1
        if self._outside in ("clamp", "extend"):
            stranded = self._span.project(queries[outside])
            indices[outside] = self._neighbours.nearest(stranded, 1)
        return outside

    @cached_property
    def _span(self) -> Span:
        return Span(self._sites)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._span.points, 1)

    def leave_one_out(self, rows: Array) -> Stencil:
        # A polynomial needs degree + 1 nodes on a line, besides the one left out.
        longest_axis = max(self._lattice.table.shape)
        degree = min(self._degree, longest_axis - 2)
        if degree > 1:
            return from_lines(self._lattice, rows, degree)

        # The end of a line is extrapolated if a refit would do so.
        extend = len(self._intervals) == 1 and self._outside == "extend"
        return from_adjacent(self._lattice, rows, extend, lambda: self._neighbours)
