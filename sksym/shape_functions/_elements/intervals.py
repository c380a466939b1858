"""Lagrange elements along one axis of a grid."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._assembly import padded_rows
from sksym.shape_functions._jets import WeightJet, affine, product

# With this many buckets to an element, few buckets hold more than one boundary.
_BUCKETS_PER_ELEMENT = 4


class Intervals:
    """Elements of ``degree + 1`` consecutive levels each, and a search among them.

    The search starts from a table over equal buckets, then takes a fixed number of
    halving steps: one on a uniform axis. So it has no branch to mispredict.
    """

    def __init__(self, levels: Array, degree: int) -> None:
        self.levels = levels
        self.degree = degree
        inner_boundaries = levels[degree:-1:degree]

        # The table gives the element in which each bucket begins.
        buckets = _BUCKETS_PER_ELEMENT * (len(inner_boundaries) + 1)
        self.rate = buckets / (levels[-1] - levels[0])
        per_bucket = np.bincount(self._bucket(inner_boundaries), minlength=buckets + 1)
        self.table = per_bucket.cumsum() - per_bucket

        # Steps that halve from this power of two can cross the fullest bucket.
        fullest = int(per_bucket.max())
        self.first_step = 2 ** fullest.bit_length() // 2

        # Where each element starts; past the last, a value that no query reaches.
        padding = np.full(2 * self.first_step + 1, np.inf)
        self.starts = np.concatenate([levels[:1], inner_boundaries, padding])

    def _bucket(self, column: Array) -> Array:
        return ((column - self.levels[0]) * self.rate).astype(np.intp)

    def find(self, clamped: Array) -> Array:
        """Return the element of each coordinate, which is within the levels."""
        elements = self.table.take(self._bucket(clamped))
        step = self.first_step
        while step:
            reached = clamped >= self.starts.take(elements + step)
            elements += step * reached  # a product, since a masked sum would branch
            step //= 2
        return elements

    def evaluate(
        self, column: Array, order: int, extend: bool
    ) -> tuple[Array, WeightJet]:
        """Return each coordinate's first level, and its element's polynomials.

        The jet is transposed, as (degree + 1, q) at every order, so that NumPy's
        inner loops run along the queries.
        """
        clamped = np.clip(column, self.levels[0], self.levels[-1])
        first = self.find(clamped) * self.degree
        places = column if extend else clamped
        if self.degree == 1 and order == 0:
            return first, [self._linear_weights(first, places)]

        nodes = self.levels.take(first + np.arange(self.degree + 1)[:, None])
        return first, lagrange_polynomials(nodes, places, order)

    def _linear_weights(self, first: Array, places: Array) -> Array:
        """Return the (2, q) weights 1 − t and t: the usual case, formed in place."""
        starts = self.levels.take(first)
        lengths = self.levels[1:].take(first) - starts

        weights = np.empty((2, len(places)))
        np.divide(places - starts, lengths, out=weights[1])
        np.subtract(1, weights[1], out=weights[0])
        return weights


def lagrange_polynomials(nodes: Array, column: Array, order: int) -> WeightJet:
    """Evaluate Πⱼ (x − xⱼ)/(xᵢ − xⱼ) on (k, q) nodes, as (k, q) at every order."""

    def factor(shift: int) -> WeightJet:
        """Return the factor j = i − shift, for every i at once."""
        other = np.roll(nodes, shift, axis=0)
        gap = nodes - other
        slopes = 1 / gap[:, None] if order else None
        return affine((column - other) / gap, slopes, order)

    jet = reduce(product, map(factor, range(1, len(nodes))))
    return [part.reshape(nodes.shape) for part in jet]


class PackedAxes(NamedTuple):
    """The kernel's arguments that describe a grid. Each has a row for each axis."""

    layout: Array  # column, degree, stride, whether it is open, and first step
    ranges: Array  # first level, last level, and buckets per unit length
    tables: Array
    starts: Array
    knots: Array


def packed_axes(
    layout: list[tuple[int, int, int, bool]], axes: list[Intervals], knots: list[Array]
) -> PackedAxes:
    """Return the arrays that describe a grid to the kernel.

    ``layout`` has each axis's column, degree and stride, and whether it is open, which
    means not periodic.
    """
    integers = [(*row, axis.first_step) for row, axis in zip(layout, axes, strict=True)]
    ranges = [(axis.levels[0], axis.levels[-1], axis.rate) for axis in axes]
    return PackedAxes(
        layout=np.array(integers, np.intp),
        ranges=np.array(ranges),
        tables=padded_rows([axis.table for axis in axes]),
        starts=padded_rows([axis.starts for axis in axes]),
        knots=padded_rows(knots),
    )
