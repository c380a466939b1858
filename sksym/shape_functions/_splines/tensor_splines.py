"""Tensor products of B-splines."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod

import numpy as np

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._elements.intervals import packed_axes
from sksym.shape_functions._jets import tensor_product
from sksym.shape_functions._splines.axis import SplineAxis


class TensorSplines:
    """The products of B-splines along some columns of the points.

    There is one for each node of the grid of the axes' levels. Nodes and B-splines
    are both numbered with the last axis varying fastest.
    """

    def __init__(self, axes: Mapping[int, SplineAxis]) -> None:
        self.axes = dict(axes)
        self.levels = [axis.levels for axis in axes.values()]
        self.shape = tuple(map(len, self.levels))
        self.width = prod(axis.degree + 1 for axis in axes.values())

    def with_levels(self, levels: Sequence[Array]) -> "TensorSplines":
        """Return the same kind of B-splines on other levels."""
        axes = zip(self.axes.items(), levels, strict=True)
        return TensorSplines({c: axis.with_levels(own) for (c, axis), own in axes})

    def linear(self) -> "TensorSplines":
        """Return the B-splines of degree one on the same levels."""
        axes = {c: SplineAxis(a.levels, 1, a.period) for c, a in self.axes.items()}
        return TensorSplines(axes)

    def coefficients(self, table: Array) -> Array:
        """Turn contiguous values at the nodes into coefficients, in place."""
        for place, axis in enumerate(self.axes.values()):
            axis.solve(table.reshape(*self.shape, -1).view(float), place)
        return table

    def node_numbers(self, numbers: list[Array], count: int) -> Array:
        """Return the (q, k) nodes that (kᵢ, q) levels along each axis combine into."""
        nodes = np.zeros((count, 1), np.intp)
        for size, levels in zip(self.shape, numbers, strict=True):
            nodes = (size * nodes[:, :, None] + levels.T[:, None]).reshape(count, -1)
        return nodes

    def stencil(
        self, points: Array, order: int, extend: bool, cardinal: bool = False
    ) -> Stencil:
        """Weigh the coefficients, or if ``cardinal`` the values at all the nodes."""
        if not order and not cardinal and (found := self._compiled(points, extend)):
            return found
        numbers, factors = [], {}
        for column, axis in self.axes.items():
            near, jet = axis.evaluate(points[:, column], order, extend)
            numbers.append(near)
            factors[column] = [axis.cardinal(near, p) for p in jet] if cardinal else jet
        indices = None if cardinal else self.node_numbers(numbers, len(points))
        return Stencil(indices, *tensor_product(factors, points.shape, order))

    def coordinates(self, nodes: Array) -> Array:
        """Return the points at some nodes."""
        points = np.zeros((len(nodes), max(self.axes) + 1))
        places = np.unravel_index(nodes, self.shape)
        for (column, axis), levels in zip(self.axes.items(), places, strict=True):
            points[:, column] = axis.levels[levels]
        return points

    def _compiled(self, points: Array, extend: bool) -> Stencil | None:
        kernel = find_kernel("grid.b_splines", self.width * len(points))
        if kernel is None or not self.axes:
            return None
        shape = len(points), self.width
        indices, weights = np.empty(shape, np.intp), np.empty(shape)
        arrays, nodes = self._packed
        kernel(points, *arrays, extend, indices, weights)
        return Stencil(indices if nodes is None else nodes.take(indices), weights)

    @cached_property
    def _packed(self) -> tuple[tuple[Array, ...], Array | None]:
        """The kernel's arrays, and the nodes that it means if an axis is periodic.

        The kernel numbers on past the end of a period, as if the axis were open.
        """
        axes, nodes = self.axes.values(), None
        shape = [len(axis.numbers) for axis in axes]
        layout = [
            (column, axis.degree, prod(shape[place + 1 :]), axis.period is None)
            for place, (column, axis) in enumerate(self.axes.items())
        ]
        knots = [axis.knots[1:] for axis in axes]
        arrays = packed_axes(layout, [axis.pieces for axis in axes], knots)
        first = np.ix_(*(range(axis.degree + 1) for axis in axes))
        if any(axis.period for axis in axes):
            nodes = self.node_numbers([axis.numbers[:, None] for axis in axes], 1)[0]
        return (*arrays, np.ravel_multi_index(first, shape).ravel()), nodes
