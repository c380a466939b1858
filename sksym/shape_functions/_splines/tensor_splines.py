"""Tensor products of B-splines."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._elements.intervals import PackedAxes, packed_axes
from sksym.shape_functions._jets import tensor_product
from sksym.shape_functions._splines.axis import SplineAxis


class _KernelGrid(NamedTuple):
    """A grid as the kernel sees it.

    The kernel numbers B-splines on past the end of a period, as if the axis were open.
    """

    axes: PackedAxes
    offsets: Array  # of a cell's B-splines, from its first
    nodes: Array | None  # that the kernel's numbers mean, if an axis is periodic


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
        axes = {
            column: self.axes[column].with_levels(new_levels)
            for column, new_levels in zip(self.axes, levels, strict=True)
        }
        return TensorSplines(axes)

    def linear(self) -> "TensorSplines":
        """Return the B-splines of degree one on the same levels."""
        axes = {
            column: SplineAxis(axis.levels, 1, axis.period)
            for column, axis in self.axes.items()
        }
        return TensorSplines(axes)

    def coefficients(self, table: Array) -> Array:
        """Turn contiguous values at the nodes into coefficients, in place."""
        for place, axis in enumerate(self.axes.values()):
            # A complex number is solved for as two real ones.
            on_grid = table.reshape(*self.shape, -1).view(float)
            axis.solve(on_grid, place)
        return table

    def node_numbers(self, numbers: list[Array], count: int) -> Array:
        """Return the (q, k) nodes that (kᵢ, q) levels along each axis combine into."""
        nodes = np.zeros((count, 1), np.intp)
        for size, levels in zip(self.shape, numbers, strict=True):
            combinations = size * nodes[:, :, None] + levels.T[:, None]
            nodes = combinations.reshape(count, -1)
        return nodes

    def stencil(
        self, points: Array, order: int, extend: bool, cardinal: bool = False
    ) -> Stencil:
        """Weigh the coefficients, or if ``cardinal`` the values at all the nodes."""
        if order == 0 and not cardinal:
            compiled = self._compiled_stencil(points, extend)
            if compiled is not None:
                return compiled

        numbers_by_axis = []
        jets = {}
        for column, axis in self.axes.items():
            numbers, jet = axis.evaluate(points[:, column], order, extend)
            if cardinal:
                jet = [axis.cardinal(numbers, part) for part in jet]
            numbers_by_axis.append(numbers)
            jets[column] = jet

        indices = None if cardinal else self.node_numbers(numbers_by_axis, len(points))
        return Stencil(indices, *tensor_product(jets, points.shape, order))

    def coordinates(self, nodes: Array) -> Array:
        """Return the points at some nodes."""
        points = np.zeros((len(nodes), max(self.axes) + 1))
        places_by_axis = np.unravel_index(nodes, self.shape)
        for column, places in zip(self.axes, places_by_axis, strict=True):
            points[:, column] = self.axes[column].levels[places]
        return points

    def _compiled_stencil(self, points: Array, extend: bool) -> Stencil | None:
        """Return the kernel's weights of the coefficients, if there is a kernel."""
        kernel = find_kernel("grid.b_splines", self.width * len(points))
        if kernel is None or not self.axes:
            return None

        grid = self._kernel_grid
        indices = np.empty((len(points), self.width), np.intp)
        weights = np.empty(indices.shape)
        kernel(points, *grid.axes, grid.offsets, extend, indices, weights)
        if grid.nodes is not None:
            indices = grid.nodes.take(indices)
        return Stencil(indices, weights)

    @cached_property
    def _kernel_grid(self) -> _KernelGrid:
        axes = self.axes.values()
        unrolled_shape = [len(axis.numbers) for axis in axes]

        layout = []
        for place, (column, axis) in enumerate(self.axes.items()):
            stride = prod(unrolled_shape[place + 1 :])
            is_open = axis.period is None
            layout.append((column, axis.degree, stride, is_open))
        pieces = [axis.pieces for axis in axes]
        knots = [axis.knots[1:] for axis in axes]

        first_cell = np.ix_(*(range(axis.degree + 1) for axis in axes))
        offsets = np.ravel_multi_index(first_cell, unrolled_shape).ravel()

        nodes = None
        if any(axis.period for axis in axes):
            nodes = self.node_numbers([axis.numbers[:, None] for axis in axes], 1)[0]
        return _KernelGrid(
            axes=packed_axes(layout, pieces, knots), offsets=offsets, nodes=nodes
        )
