"""Finding a rectilinear grid among sites that come in any order."""

from math import prod
from typing import NamedTuple

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._sites.extent import (
    FEW_SINGLE_ULPS,
    ON_EDGE,
    all_distinct,
    extent,
    rounding,
    row_keys,
)

# A grid with holes may have this many nodes for each site, which bounds its memory.
_NODES_PER_SITE = 64
# A table of this many nodes is affordable however few the sites.
_FREE_NODES = 2**24
# If a lower share of sites have a next in line, they are scattered on rounded axes.
_LEAST_COHESION = 1 / 8
# Gaps are rounding only if the next larger one is this many times as wide.
_GAP_RATIO = 30
# NumPy's limit on the axes of an array.
_MOST_AXES = 32


class GridAxis(NamedTuple):
    """The coordinates of a grid along one axis. Rounding spreads each a little."""

    lows: Array
    highs: Array
    slack: float  # a query this far past an end is still inside

    @property
    def levels(self) -> Array:
        return self.lows + (self.highs - self.lows) / 2

    def find(self, column: Array) -> Array:
        """Return the last level that starts at or below each coordinate."""
        return np.searchsorted(self.lows[1:], column, side="right")

    def snap(self, column: Array) -> Array:
        """Move coordinates that are within the spread of a level onto it."""
        index = self.find(column)
        within = (self.lows[index] <= column) & (column <= self.highs[index])
        return np.where(within, self.levels[index], column)

    def excludes(self, column: Array) -> Array:
        """Mark the coordinates that are past an end."""
        low = self.lows[0] - self.slack
        high = self.highs[-1] + self.slack
        return (column < low) | (column > high)


class Numbering(NamedTuple):
    """Numbers the node at positions p as ``origin + strides @ p``."""

    origin: int
    strides: Array
    lookup: Array | None  # the site of each number; None if the number is the site


class Lattice:
    """A grid, with the site at each of its nodes, or -1, in ``table``."""

    def __init__(self, axes: list[GridAxis], positions: list[Array]) -> None:
        self.axes = axes
        self.positions = tuple(positions)  # of each site, along each axis

        self.table = np.full([len(axis.lows) for axis in axes], -1, np.intp)
        self.table[self.positions] = np.arange(len(positions[0]))
        self.full = bool(self.table.min() >= 0)
        self._rounded = [
            column
            for column, axis in enumerate(axes)
            if (axis.lows != axis.highs).any()
        ]

    def snap(self, points: Array) -> Array:
        """Move coordinates that are within the spread of a level onto it."""
        if not self._rounded:
            return points

        points = points.copy()
        for column in self._rounded:
            points[:, column] = self.axes[column].snap(points[:, column])
        return points

    def first_hole(self) -> Array:
        """Return the coordinates of the first node that has no site."""
        hole = np.argwhere(self.table < 0)[0]
        places = zip(self.axes, hole, strict=True)
        return np.array([axis.levels[place] for axis, place in places])

    def cohesion(self) -> float:
        """Return the share of sites with a site next in line, along the worst axis."""
        count = len(self.positions[0])
        pairs = count
        for axis in np.flatnonzero(np.array(self.table.shape) > 1):
            present = np.moveaxis(self.table >= 0, axis, 0)
            pairs = min(pairs, int(np.count_nonzero(present[1:] & present[:-1])))
        return pairs / count

    def numbering(self) -> Numbering:
        """Number the nodes. Sites that come in any nested order need no lookup."""
        table = self.table
        table_strides = np.array(table.strides) // table.itemsize

        if self.full:
            # Guess from the first node's neighbours. An axis of one takes any stride.
            origin = table.item(0)
            strides = table.take(table_strides, mode="clip") - origin
            numbers = origin + sum(map(np.multiply, strides, self.positions))
            if np.array_equal(numbers, np.arange(table.size)):
                return Numbering(origin=origin, strides=strides, lookup=None)
        return Numbering(origin=0, strides=table_strides, lookup=table.ravel())

    def sites_on_lines(self, axis: int, rows: Array, levels: Array) -> Array:
        """Return the sites at (q, k) ``levels`` on the lines through sites ``rows``."""
        places = [position[rows, None] for position in self.positions]
        places[axis] = levels
        return self.table[tuple(places)]


def line(column: Array, slack: float | None = None) -> Lattice:
    """Return the grid that one coordinate forms. Slack is by default its rounding."""
    if np.count_nonzero(column[1:] <= column[:-1]):
        levels, positions = np.unique(column, return_inverse=True)
    else:  # increasing already, which spares the sort
        levels = column.copy()
        positions = np.arange(len(column))

    if slack is None:
        slack = _slack(levels)
    return Lattice([GridAxis(lows=levels, highs=levels, slack=slack)], [positions])


def find_lattice(sites: Array) -> Lattice | None:
    """Return the grid of these distinct sites, or None if they are scattered."""
    count, dimension = sites.shape
    if dimension > _MOST_AXES:
        return None
    if dimension == 1:
        return line(sites[:, 0])

    columns = np.ascontiguousarray(sites.T)
    values = [np.unique(column) for column in columns]
    _, _, varies = extent(sites)
    gaps = np.where(varies, 0.0, np.inf)  # a constant axis has one level
    axes = list(map(_merge_levels, values, gaps))
    positions = [axis.find(column) for axis, column in zip(axes, columns, strict=True)]

    # Rounding may have split the levels. Merge them, axis by axis, while holes remain.
    for index in range(dimension):
        if _count_nodes(axes) == count:
            break
        for gap in _rounding_gaps(values[index]):
            merged = _merge_levels(values[index], gap)
            trial = positions.copy()
            trial[index] = merged.find(columns[index])
            # Coordinates that tell two sites apart differ by more than rounding.
            if all_distinct(row_keys(trial)):
                axes[index] = merged
                positions = trial
                break

    if _count_nodes(axes) > max(_NODES_PER_SITE * count, _FREE_NODES):
        return None
    lattice = Lattice(axes, positions)
    return lattice if lattice.full or lattice.cohesion() >= _LEAST_COHESION else None


def _count_nodes(axes: list[GridAxis]) -> int:
    return prod(len(axis.lows) for axis in axes)


def _rounding_gaps(values: Array) -> Array:
    """Return gaps that float32 explains and the next larger dwarfs, widest first."""
    gaps = np.sort(np.diff(values))
    is_small = gaps[:-1] <= 2 * FEW_SINGLE_ULPS * np.abs(values).max()
    is_dwarfed = gaps[1:] > _GAP_RATIO * gaps[:-1]
    return gaps[:-1][is_small & is_dwarfed][::-1]


def _merge_levels(values: Array, gap: float) -> GridAxis:
    """Make one level of the sorted values that are no more than ``gap`` apart."""
    is_boundary = np.ones(len(values) + 1, bool)
    is_boundary[1:-1] = values[1:] - values[:-1] > gap
    return GridAxis(
        lows=values[is_boundary[:-1]],
        highs=values[is_boundary[1:]],
        slack=_slack(values),
    )


def _slack(values: Array) -> float:
    """Return how far past the ends of the sorted values a query is still inside."""
    return rounding(values) + ON_EDGE * (values[-1] - values[0])
