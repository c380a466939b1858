"""B-splines along one axis, and the banded system that makes them interpolate.

The method is collocation with not-a-knot or periodic ends, as in de Boor's
"A Practical Guide to Splines". The levels of an axis are the coordinates that sites
have along it.
"""

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.ndimage import minimum_filter1d
from scipy.sparse import csr_array

from sksym._linalg.blocking import BUDGET, row_blocks
from sksym._typing import Array
from sksym.shape_functions._elements.intervals import Intervals
from sksym.shape_functions._jets import WeightJet

# For each degree, the number of levels over which a value's effect falls below 1e-11.
REACH = {0: 1, 1: 1, 2: 20, 3: 20, 4: 32, 5: 32}
# Weights below the rounding of one are dropped, which keeps their matrix sparse.
_NEGLIGIBLE_WEIGHT = 1e-17
# A gap counts as wide or narrow beside the two gaps on each side of it.
_GAPS_COMPARED = 5
# LAPACK sweeps across all right-hand sides for each level, so they must fit in cache.
_ENTRIES_PER_SOLVE = BUDGET // 16
# Even on a long axis, several right-hand sides share the cost of a call.
_FEWEST_LINES_PER_SOLVE = 8


class _BandedLU(NamedTuple):
    """LAPACK's factorization of a matrix with ``band`` diagonals on each side."""

    factors: Array
    pivots: Array
    band: int


class SplineAxis:
    """One B-spline for each of the increasing ``levels``, of which two or more.

    Piece j of the axis has the B-splines ``numbers[j : j + degree + 1]``.
    """

    def __init__(self, levels: Array, degree: int, period: float | None) -> None:
        self.levels = levels
        self.period = period
        self.wanted_degree = degree

        count = len(levels)
        if period is None:
            self.degree = min(degree, count - 1)
            self.knots = _not_a_knot(levels, self.degree)
            self.numbers = np.arange(count, dtype=np.intp)
        else:
            self.degree = degree
            self.knots = _periodic_knots(levels, degree, period)
            # Each B-spline takes the number of the level at its middle.
            self.numbers = np.arange(count + degree, dtype=np.intp) - degree // 2
            self.numbers %= count
        self.pieces = Intervals(self.knots[self.degree : -self.degree], 1)

    def with_levels(self, levels: Array) -> "SplineAxis":
        """Return the same kind of axis on other levels."""
        return SplineAxis(levels, self.wanted_degree, self.period)

    def wrap(self, column: Array) -> Array:
        """Move coordinates into the first period, if there is one."""
        if self.period is None:
            return column
        turns = np.floor((column - self.levels[0]) / self.period)
        return column - self.period * turns

    @cached_property
    def widest_gap(self) -> float:
        """The largest ratio of a gap between levels to the least gap near it."""
        if self.period is None:
            gaps = np.diff(self.levels)
            least = minimum_filter1d(gaps, _GAPS_COMPARED, mode="nearest")
        else:
            gaps = np.diff(self.levels, append=self.levels[0] + self.period)
            least = minimum_filter1d(gaps, _GAPS_COMPARED, mode="wrap")
        return (gaps / least).max()

    def evaluate(
        self, column: Array, order: int, extend: bool
    ) -> tuple[Array, WeightJet]:
        """Return the numbers of the B-splines at coordinates, and their jet.

        The coordinates are within a period. Every array is (degree + 1, q).
        """
        degree = self.degree
        breaks = self.pieces.levels
        clamped = np.clip(column, breaks[0], breaks[-1])
        piece = self.pieces.find(clamped)

        knots = self.knots.take(piece + np.arange(1, 2 * degree + 1)[:, None])
        if extend and self.period is None:
            jet = _cox_de_boor(knots, column, order)
        else:
            jet = _cox_de_boor(knots, clamped, order)

        numbers = self.numbers.take(piece + np.arange(degree + 1)[:, None])
        return numbers, jet

    def beside_levels(self) -> Array:
        """Return the (degree + 2, n) B-splines of the pieces that touch each level."""
        if self.period is not None:
            count = len(self.levels)
            offsets = np.arange(-1, self.degree + 1)[:, None] - self.degree // 2
            return (np.arange(count) + offsets) % count

        piece_after = self.pieces.find(self.levels)
        piece_before = np.r_[0, piece_after[:-1]]
        numbers = piece_before + np.arange(self.degree + 2)[:, None]
        return np.minimum(numbers, piece_after + self.degree)

    @cached_property
    def _places(self) -> Array:
        """The place of each level in an order that makes the system banded.

        A periodic axis is folded in two, so that its ends are neighbours.
        """
        places = np.arange(len(self.levels))
        if self.period is None:
            return places
        return np.minimum(2 * places, 2 * places[::-1] + 1)

    @cached_property
    def _collocation(self) -> _BandedLU:
        """The factors of the matrix of the B-splines' values at the levels."""
        numbers, (values,) = self.evaluate(self.levels, order=0, extend=False)
        columns = self._places[numbers]
        below_diagonal = np.where(values == 0, 0, self._places - columns)
        band = int(np.abs(below_diagonal).max())

        # LAPACK stores each column's band, below one band more of room for pivoting.
        count = len(self.levels)
        height = 3 * band + 1
        entries = columns * height + 2 * band + below_diagonal
        stored = np.bincount(entries.ravel(), values.ravel(), count * height)
        matrix = stored.reshape(count, height).T

        factors, pivots, _ = lapack.dgbtrf(matrix, band, band, overwrite_ab=True)
        return _BandedLU(factors=factors, pivots=pivots, band=band)

    def solve(self, table: Array, axis: int, transposed: bool = False) -> None:
        """Turn values at the levels into coefficients, in place along an axis."""
        factors, pivots, band = self._collocation
        count = len(self.levels)
        # The order of an open axis is unchanged, and a slice spares the copy.
        order = slice(None) if self.period is None else np.argsort(self._places)

        lines = table.reshape(prod(table.shape[:axis]), count, -1).swapaxes(1, 2)
        lines_per_solve = max(_FEWEST_LINES_PER_SOLVE, _ENTRIES_PER_SOLVE // count)
        for rows in row_blocks(len(lines), lines.shape[1], lines_per_solve):
            for columns in row_blocks(lines.shape[1], 1, lines_per_solve):
                block = lines[rows, columns]
                right_sides = block[..., order].reshape(-1, count).T
                # SciPy renumbers the pivots during the call, so threads need copies.
                solution, _ = lapack.dgbtrs(
                    factors, band, band, right_sides, pivots.copy(), int(transposed)
                )
                block[..., order] = solution.T.reshape(block.shape)

    def cardinal(self, numbers: Array, weights: Array) -> Array:
        """Turn (k, q) weights of B-splines into those of all the levels."""
        count = numbers.shape[1]
        dense = np.zeros((len(self.levels), count))
        np.add.at(dense, (numbers, np.arange(count)), weights)
        self.solve(dense, 0, transposed=True)
        return dense

    def rounds(self, spacing: int) -> list[Array]:
        """Split the levels into few sets, whose members are ``spacing`` apart.

        The axis is cut into runs, and set k takes the kth level of each run.
        """
        count = len(self.levels)
        runs = max(1, count // spacing)
        bounds = np.arange(runs + 1, dtype=np.intp) * count // runs
        starts = bounds[:-1]
        lengths = np.diff(bounds)
        return [starts[lengths > step] + step for step in range(lengths.max())]

    def left_out(self, extend: bool) -> csr_array:
        """Return the weights that the splines on the other levels give at each level.

        Levels that are too far apart to affect each other are left out together.
        """
        count = len(self.levels)
        if count == 2:
            return csr_array(np.eye(2)[::-1])

        weights_by_round = []
        rows_by_round = []
        columns_by_round = []
        for omitted in self.rounds(3 * REACH[self.degree] + 1):
            kept = np.delete(np.arange(count), omitted)
            weights_by_round.append(self._summed_weights(kept, omitted, extend))
            rows_by_round.append(self._nearest_omitted(kept, omitted))
            columns_by_round.append(kept)

        weights = np.concatenate(weights_by_round)
        rows = np.concatenate(rows_by_round)
        columns = np.concatenate(columns_by_round)
        used = np.abs(weights) > _NEGLIGIBLE_WEIGHT
        return csr_array((weights[used], (rows[used], columns[used])), (count, count))

    def _summed_weights(self, kept: Array, omitted: Array, extend: bool) -> Array:
        """Return each kept level's weights at all the omitted levels, added up.

        Only the nearest omitted level adds to a sum, so one solve serves them all.
        """
        refit = self.with_levels(self.levels[kept])
        targets = refit.wrap(self.levels[omitted])
        numbers, (values,) = refit.evaluate(targets, order=0, extend=extend)
        return refit.cardinal(numbers.reshape(-1, 1), values.reshape(-1, 1))[:, 0]

    def _nearest_omitted(self, kept: Array, omitted: Array) -> Array:
        """Return the omitted level that is nearest to each kept one, by their order."""
        count = len(self.levels)
        if self.period is None:
            candidates = omitted
        else:
            candidates = np.r_[omitted[-1] - count, omitted, omitted[0] + count]
        midpoints = (candidates[1:] + candidates[:-1]) / 2
        return candidates[np.searchsorted(midpoints, kept)] % count


def _not_a_knot(levels: Array, degree: int) -> Array:
    """Return knots that repeat each end, and skip the levels next to it."""
    first_inner = (degree + 1) // 2
    inner_count = len(levels) - degree - 1
    inner = levels[first_inner : first_inner + inner_count]
    repeats = np.ones(degree + 1)
    return np.concatenate([levels[0] * repeats, inner, levels[-1] * repeats])


def _periodic_knots(levels: Array, degree: int, period: float) -> Array:
    """Return the levels of one closed period, and ``degree`` more on each side."""
    count = len(levels)
    turns, places = np.divmod(np.arange(-degree, count + degree + 1), count)
    return levels[places] + turns * period


def _cox_de_boor(knots: Array, x: Array, order: int) -> WeightJet:
    """Return the B-splines at x, and their derivatives up to ``order``.

    ``knots`` is (2 degree, q), with half of them on each side of a coordinate's piece.
    """
    degree = len(knots) // 2
    jet = [np.ones((1, len(x)))] + [np.zeros((1, len(x)))] * order

    # Each B-spline adds to two of the next degree: its own, and the one before.
    for power in range(1, degree + 1):
        left = knots[degree - power : degree]
        right = knots[degree : degree + power]
        shares = [part / (right - left) for part in jet]

        jet = [add_shifted((right - x) * shares[0], (x - left) * shares[0])]
        for share in shares[:order]:
            jet.append(add_shifted(-power * share, power * share))
    return jet


def add_shifted(lower: Array, upper: Array) -> Array:
    """Add two (k, q) arrays, the second one row further down."""
    merged = np.empty((len(lower) + 1, lower.shape[1]))
    merged[:-1] = lower
    merged[-1] = 0
    merged[1:] += upper
    return merged
