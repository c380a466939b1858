"""Tensor-product elements on a lattice, which may have missing nodes."""

from functools import cached_property

import numpy as np

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._checks import apply_policy, check_extrapolation
from sksym.shape_functions._elements.intervals import Intervals, packed_axes
from sksym.shape_functions._elements.left_out import from_adjacent, from_lines
from sksym.shape_functions._jets import WeightJet, normalize, tensor_product
from sksym.shape_functions._sites.lattice import Lattice
from sksym.shape_functions._sites.neighbours import Neighbours
from sksym.shape_functions._sites.span import Span

# Corners that weigh less than this in all are there by rounding.
_NEGLIGIBLE = 1e-12


class TensorBasis(Basis):
    """Lagrange elements of one degree along each axis that varies."""

    def __init__(
        self, sites: Array, lattice: Lattice, degree: int, outside: str
    ) -> None:
        self._sites, self._lattice = sites, lattice
        self._degree, self._outside = degree, outside
        varying = {n: a for n, a in enumerate(lattice.axes) if len(a.lows) > 1}
        self._intervals = {n: Intervals(a.levels, degree) for n, a in varying.items()}
        origin, self._strides, self._lookup = lattice.numbering()
        self._corners = np.array([origin], np.intp)
        for column in self._intervals:
            steps = self._strides[column] * np.arange(degree + 1)
            self._corners = np.add.outer(self._corners, steps).ravel()
        self.width = len(self._corners)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        points = self._lattice.snap(queries)
        with np.errstate(over="ignore", invalid="ignore"):
            nodes, jet = self._by_kernel(points, order) or self._by_numpy(points, order)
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
        extend = self._outside == "extend"
        bases = np.zeros(len(points), np.intp)
        factors = {}
        for column, intervals in self._intervals.items():
            coordinates = points[:, column]
            first, factors[column] = intervals.evaluate(coordinates, order, extend)
            bases += first * self._strides[column]
            if order and not extend:
                clamped = self._lattice.axes[column].excludes(coordinates)
                for derivative in factors[column][1:]:
                    derivative[:, clamped] = 0

        nodes = np.empty((len(points), self.width), np.intp)
        # In this order NumPy's inner loop runs along the queries.
        np.add(bases, self._corners[:, None], out=nodes.T, order="C")
        return nodes, tensor_product(factors, points.shape, order)

    def _by_kernel(self, points: Array, order: int) -> tuple[Array, WeightJet] | None:
        if order > 0 or self._degree > 1 or not self._intervals:
            return None
        if not (kernel := find_kernel("grid.b_splines", self.width * len(points))):
            return None
        shape = len(points), self.width
        nodes, weights = np.empty(shape, np.intp), np.empty(shape)
        extend = self._outside == "extend"
        kernel(points, *self._packed, self._corners, extend, nodes, weights)
        return nodes, [weights]

    @cached_property
    def _packed(self) -> tuple[Array, ...]:
        """The axes as the kernel's arrays."""
        layout = [(n, 1, self._strides[n], True) for n in self._intervals]
        axes = list(self._intervals.values())
        return packed_axes(layout, axes, [axis.levels for axis in axes])

    def _drop_holes(self, queries: Array, indices: Array, jet: WeightJet) -> Array:
        """Take the weight from the corners that have no site, in place.

        A query that has no corner left takes the nearest site, and is marked.
        """
        present = indices >= 0
        np.maximum(indices, 0, out=indices)
        for part in jet:
            part *= np.expand_dims(present, tuple(range(1, part.ndim - 1)))
        outside = jet[0].sum(axis=1) <= _NEGLIGIBLE
        if outside.any():
            for part in jet:
                part[outside] = 0
            jet[0][outside, 0] = 1
            if self._outside in ("clamp", "extend"):
                span, nearest = self._nearest
                indices[outside] = nearest.nearest(span.project(queries[outside]), 1)
        return outside

    @cached_property
    def _nearest(self) -> tuple[Span, Neighbours]:
        span = Span(self._sites)
        return span, Neighbours(span.points, 1)

    def leave_one_out(self, rows: Array) -> Stencil:
        degree = min(self._degree, max(self._lattice.table.shape) - 2)
        if degree > 1:
            return from_lines(self._lattice, rows, degree)
        # The end of a line is extrapolated if a refit would do so.
        extend = len(self._intervals) == 1 and self._outside == "extend"
        return from_adjacent(self._lattice, rows, extend, lambda: self._nearest[1])
