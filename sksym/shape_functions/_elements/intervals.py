"""Lagrange elements along one axis of a grid."""

from functools import reduce

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._assembly import padded_rows
from sksym.shape_functions._jets import WeightJet, affine, product


class Intervals:
    """Elements of ``degree + 1`` consecutive levels each, and a search among them.

    The search starts from a table over equal buckets, then takes a fixed number of
    halving steps: one on a uniform axis. So it has no branch to mispredict.
    """

    def __init__(self, levels: Array, degree: int) -> None:
        self.levels, self.degree = levels, degree
        inner = levels[degree:-1:degree]
        buckets = 4 * (len(inner) + 1)
        self.rate = buckets / (levels[-1] - levels[0])
        counts = np.bincount(self._bucket(inner), minlength=buckets + 1)
        self.table = counts.cumsum() - counts
        self.first_step = 2 ** int(counts.max()).bit_length() // 2
        # Where each element starts; past the last, a value that no query reaches.
        padding = np.full(2 * self.first_step + 1, np.inf)
        self.starts = np.concatenate([levels[:1], inner, padding])

    def _bucket(self, column: Array) -> Array:
        return ((column - self.levels[0]) * self.rate).astype(np.intp)

    def find(self, clamped: Array) -> Array:
        """Return the element of each coordinate, which is within the levels."""
        elements = self.table.take(self._bucket(clamped))
        step = self.first_step
        while step:
            elements += step * (clamped >= self.starts.take(elements + step))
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
        column = column if extend else clamped
        if self.degree == 1 and not order:
            weights, starts = np.empty((2, len(column))), self.levels.take(first)
            lengths = self.levels[1:].take(first) - starts
            np.divide(column - starts, lengths, out=weights[1])
            np.subtract(1, weights[1], out=weights[0])
            return first, [weights]
        nodes = self.levels.take(first + np.arange(self.degree + 1)[:, None])
        return first, lagrange_polynomials(nodes, column, order)


def lagrange_polynomials(nodes: Array, column: Array, order: int) -> WeightJet:
    """Evaluate Πⱼ (x − xⱼ)/(xᵢ − xⱼ) on (k, q) nodes, as (k, q) at every order."""

    def factor(shift: int) -> WeightJet:
        other = np.roll(nodes, shift, axis=0)
        gap = nodes - other
        slopes = 1 / gap[:, None] if order else None
        return affine((column - other) / gap, slopes, order)

    jet = reduce(product, map(factor, range(1, len(nodes))))
    return [part.reshape(nodes.shape) for part in jet]


def packed_axes(
    layout: list[tuple[int, int, int, bool]], axes: list[Intervals], knots: list[Array]
) -> tuple[Array, ...]:
    """Return the arrays that describe a grid to the kernel.

    ``layout`` has each axis's column, degree and stride, and whether it is open.
    """
    pairs = zip(layout, axes, strict=True)
    return (
        np.array([(*row, axis.first_step) for row, axis in pairs], np.intp),
        np.array([(axis.levels[0], axis.levels[-1], axis.rate) for axis in axes]),
        padded_rows([axis.table for axis in axes]),
        padded_rows([axis.starts for axis in axes]),
        padded_rows(knots),
    )
