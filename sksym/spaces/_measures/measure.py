"""What every metric supplies, and the two that any geometry may have."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Chordal

# A square that is below this share of the terms that it came from has lost digits.
CANCELLED = 1e-3
_ENTRIES_AT_ONCE = 2**18


class Measure:
    """The space's own distance, whose mean is the Karcher mean."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    @property
    def pair_bytes(self) -> float:
        """The working memory for one entry of a table."""
        return 8 * self.geometry.point_bytes

    def features(self, points: Array) -> Array:
        """Return what is computed once for each point of a stack."""
        return points

    def table(self, rows: Array, columns: Array) -> Array:
        """Return the distances between two stacks of features, or NaN for none."""
        return self.geometry.distance(columns, rows[:, None])


class FlatMeasure(Measure):
    """The distance in a flat space that holds the points, so means are direct."""

    @abstractmethod
    def mean(self, points: Array, weights: Array) -> Array:
        """Return the mean of a stack, for positive weights that sum to one."""


class Chords(FlatMeasure):
    """Straight lines through the space that a compact one lies in."""

    geometry: Chordal

    def table(self, rows: Array, columns: Array) -> Array:
        return self.geometry.chordal_distance(columns, rows[:, None])

    def mean(self, points: Array, weights: Array) -> Array:
        return self.geometry.chordal_mean(points[None], weights[None])[0]


def redone(
    table: Array,
    doubtful: Array,
    distance: Callable[[Array, Array], Array],
    rows: Array,
    columns: Array,
) -> Array:
    """Correct the ``doubtful`` entries of a table by a slower, stable ``distance``."""
    first, second = np.nonzero(doubtful)
    size = max(_ENTRIES_AT_ONCE // rows[0].size, 1)
    for start in range(0, len(first), size):
        i, j = first[start : start + size], second[start : start + size]
        table[i, j] = distance(rows[i], columns[j])
    return table
