"""Tables of distances between two stacks of points, and the means that go with them.

The geodesic distance goes with the Karcher mean. An extrinsic distance is measured in
a flat space that holds the points, and its mean needs no iteration.
"""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sksym._linalg import definite
from sksym._linalg.blocking import row_blocks
from sksym._typing import Array
from sksym.spaces._arguments import on_space
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Chordal

# A square that is below this share of the terms that it came from has lost digits.
CANCELLATION = 1e-3
# Pairs are recomputed in batches of this many numbers, which stay in the cache.
_ENTRIES_AT_ONCE = 2**18


class Distance:
    """The geodesic distance. ``rank`` is that of means, for chordal subspaces."""

    def __init__(self, geometry: Geometry, rank: int | None = None) -> None:
        self.geometry = geometry
        self.rank = rank

    @property
    def pair_bytes(self) -> float:
        """The working memory for one entry of a table."""
        return 8 * self.geometry.point_bytes

    def features(self, points: Array) -> Array:
        """Return what is computed once for each point of a stack."""
        return points

    def checked_features(self, values: Array) -> Array:
        """Return the features of a stack that has yet to be put on the space."""
        return self.features(on_space(self.geometry, values))

    def table(self, rows: Array, columns: Array) -> Array:
        """Return the distances between two stacks of features, or NaN for none."""
        return self.geometry.distance(columns, rows[:, None])


class FactoredDistance(Distance):
    """The geodesic distance of definite matrices, each of which is factored once."""

    def features(self, points: Array) -> Array:
        return self.geometry.prepare(points)

    def table(self, rows: Array, columns: Array) -> Array:
        return definite.distances(columns, rows[:, None], factored=True)


class ExtrinsicDistance(Distance):
    """The distance in a flat space that holds the points, so means are direct."""

    @abstractmethod
    def mean(self, points: Array, weights: Array) -> Array:
        """Return the mean of a stack, for positive weights that sum to one."""


class ChordalDistance(ExtrinsicDistance):
    """Straight lines through the space that a compact one lies in."""

    geometry: Chordal

    def table(self, rows: Array, columns: Array) -> Array:
        return self.geometry.chordal_distance(columns, rows[:, None])

    def mean(self, points: Array, weights: Array) -> Array:
        return self.geometry.chordal_mean(points[None], weights[None])[0]


def recompute(
    table: Array,
    doubtful: Array,
    distance: Callable[[Array, Array], Array],
    rows: Array,
    columns: Array,
) -> Array:
    """Correct the ``doubtful`` entries of a table by a slower, stable ``distance``."""
    row_numbers, column_numbers = np.nonzero(doubtful)
    for block in row_blocks(len(row_numbers), rows[0].size, _ENTRIES_AT_ONCE):
        i = row_numbers[block]
        j = column_numbers[block]
        table[i, j] = distance(rows[i], columns[j])
    return table
