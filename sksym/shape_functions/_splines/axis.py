"""B-splines along one axis, and the banded system that makes them interpolate.

The method is collocation with not-a-knot or periodic ends, as in de Boor's
"A Practical Guide to Splines".
"""

from functools import cached_property
from math import prod

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import minimum_filter1d
from scipy.sparse import csr_array

from sksym._linalg.blocking import BUDGET, row_blocks
from sksym._typing import Array
from sksym.shape_functions._elements.intervals import Intervals
from sksym.shape_functions._jets import WeightJet

# Over this many nodes, by degree, the effect of a value falls below 1e-11.
REACH = {0: 1, 1: 1, 2: 20, 3: 20, 4: 32, 5: 32}
# Weights below the rounding of one are dropped, which keeps their matrix sparse.
_NEGLIGIBLE = 1e-17


class SplineAxis:
    """As many B-splines as there are increasing ``levels``, of which two or more.

    Piece j of the axis has the B-splines ``numbers[j : j + degree + 1]``.
    """

    def __init__(self, levels: Array, degree: int, period: float | None) -> None:
        self.levels, self.period, count = levels, period, len(levels)
        self.wanted_degree = degree
        if period is None:
            self.degree = degree = min(degree, count - 1)
            # Not-a-knot: the levels next to each end are no knots.
            inner = levels[(degree + 1) // 2 :][: count - degree - 1]
            ends = np.ones(degree + 1)
            self.knots = np.concatenate([levels[0] * ends, inner, levels[-1] * ends])
            self.numbers = np.arange(count, dtype=np.intp)
        else:
            self.degree = degree
            turns, places = np.divmod(np.arange(-degree, count + degree + 1), count)
            self.knots = levels[places] + turns * period
            self.numbers = np.arange(count + degree, dtype=np.intp) - degree // 2
            self.numbers %= count
        self.pieces = Intervals(self.knots[degree:-degree], 1)

    def with_levels(self, levels: Array) -> "SplineAxis":
        """Return the same kind of axis on other levels."""
        return SplineAxis(levels, self.wanted_degree, self.period)

    def wrap(self, column: Array) -> Array:
        """Move coordinates into the first period, if there is one."""
        if self.period is None:
            return column
        return column - self.period * np.floor((column - self.levels[0]) / self.period)

    @cached_property
    def gap_ratios(self) -> Array:
        """The gap below each level and past the last, over the least gap near it."""
        closed = [self.levels[0] + self.period] if self.period else []
        gaps = np.diff(np.concatenate([self.levels, closed]))
        least = minimum_filter1d(gaps, 5, mode="wrap" if closed else "nearest")
        return np.concatenate([[1], gaps / least, [1]])

    def evaluate(
        self, column: Array, order: int, extend: bool
    ) -> tuple[Array, WeightJet]:
        """Return the B-splines at coordinates within a period, and their jet.

        Every array is (degree + 1, q).
        """
        degree, ends = self.degree, self.pieces.levels
        clamped = np.clip(column, ends[0], ends[-1])
        piece = self.pieces.find(clamped)
        column = column if extend and self.period is None else clamped
        knots = self.knots.take(piece + np.arange(1, 2 * degree + 1)[:, None])

        # The recurrence of Cox and de Boor, and that of the derivatives.
        jet = [np.ones((1, len(column)))] + [np.zeros((1, len(column)))] * order
        for power in range(1, degree + 1):
            left, right = knots[degree - power : degree], knots[degree : degree + power]
            shares = [part / (right - left) for part in jet]
            terms = (right - column) * shares[0], (column - left) * shares[0]
            jet = [add_shifted(*terms)]
            jet += [add_shifted(-power * part, power * part) for part in shares[:order]]
        return self.numbers.take(piece + np.arange(degree + 1)[:, None]), jet

    def beside_levels(self) -> Array:
        """Return the (degree + 2, n) B-splines of the pieces that touch each level."""
        if self.period is not None:
            count = len(self.levels)
            steps = np.arange(-1, self.degree + 1)[:, None] - self.degree // 2
            return (np.arange(count) + steps) % count
        after = self.pieces.find(self.levels)
        numbers = np.r_[0, after[:-1]] + np.arange(self.degree + 2)[:, None]
        return np.minimum(numbers, after + self.degree)

    @cached_property
    def _places(self) -> Array:
        """An order of the levels that makes the system banded: a loop is folded."""
        places = np.arange(len(self.levels))
        if self.period is None:
            return places
        return np.minimum(2 * places, 2 * places[::-1] + 1)

    @cached_property
    def _factors(self) -> tuple[Array, int, Array]:
        """The LU factors of the B-splines at the levels, their band and pivots."""
        numbers, (values,) = self.evaluate(self.levels, 0, False)
        count, columns = len(self.levels), self._places[numbers]
        below = np.where(values == 0, 0, self._places - columns)
        band = int(np.abs(below).max())
        height = 3 * band + 1
        entries = (columns * height + 2 * band + below).ravel()
        matrix = np.bincount(entries, values.ravel(), count * height).reshape(count, -1)
        factors, pivots, _ = lapack.dgbtrf(matrix.T, band, band, overwrite_ab=True)
        return factors, band, pivots

    def solve(self, table: Array, axis: int, transposed: bool = False) -> None:
        """Turn values at the levels into coefficients, in place along an axis."""
        factors, band, pivots = self._factors
        count = len(self.levels)
        lines = table.reshape(prod(table.shape[:axis]), count, -1).swapaxes(1, 2)
        places = slice(None) if self.period is None else np.argsort(self._places)
        # LAPACK sweeps across all the lines for each level, so they must fit a cache.
        size = max(8, BUDGET // 16 // count)
        for rows in row_blocks(len(lines), lines.shape[1], size):
            for columns in row_blocks(lines.shape[1], 1, size):
                block = lines[rows, columns]
                right = block[..., places].reshape(-1, count).T
                # The pivots are renumbered in place meanwhile, so threads need copies.
                system = factors, band, band, right, pivots.copy()
                solution, _ = lapack.dgbtrs(*system, int(transposed))
                block[..., places] = solution.T.reshape(block.shape)

    def cardinal(self, numbers: Array, weights: Array) -> Array:
        """Turn (k, q) weights of B-splines into those of all the levels."""
        dense = np.zeros((len(self.levels), numbers.shape[1]))
        np.add.at(dense, (numbers, np.arange(numbers.shape[1])), weights)
        self.solve(dense, 0, transposed=True)
        return dense

    def rounds(self, spacing: int) -> list[Array]:
        """Split the levels into few sets, whose members are ``spacing`` apart."""
        count = len(self.levels)
        runs = max(1, count // spacing)
        bounds = np.arange(runs + 1, dtype=np.intp) * count // runs
        lengths = np.diff(bounds)
        return [bounds[:-1][lengths > step] + step for step in range(lengths.max())]

    def left_out(self, extend: bool) -> csr_array:
        """Return the weights that the splines on the other levels give at each level.

        Levels that are too far apart to affect each other are left out together.
        """
        count = len(self.levels)
        if count == 2:
            return csr_array(np.eye(2)[::-1])
        parts = []
        for gone in self.rounds(3 * REACH[self.degree] + 1):
            kept = np.delete(np.arange(count), gone)
            refit = self.with_levels(self.levels[kept])
            targets = refit.wrap(self.levels[gone])
            numbers, (values,) = refit.evaluate(targets, 0, extend)
            weights = refit.cardinal(numbers.reshape(-1, 1), values.reshape(-1, 1))
            # Each weight belongs to the nearest of the levels that are gone.
            around = np.r_[gone[-1] - count, gone, gone[0] + count]
            around = gone if self.period is None else around
            owners = around[np.searchsorted((around[1:] + around[:-1]) / 2, kept)]
            parts.append((weights[:, 0], owners % count, kept))
        weights, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        used = np.abs(weights) > _NEGLIGIBLE
        return csr_array((weights[used], (rows[used], columns[used])), (count, count))


def add_shifted(lower: Array, upper: Array) -> Array:
    """Add two (k, q) arrays, the second one row further down."""
    merged = np.empty((len(lower) + 1, lower.shape[1]))
    merged[:-1], merged[-1] = lower, 0
    merged[1:] += upper
    return merged
