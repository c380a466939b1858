"""The parts of a tangent that have units of their own, as columns of real numbers.

A pose has two parts, and a skeleton has one for each joint. They are the groups of
`Geometry.unit_groups`, but label the entries of a tangent and not its coordinates, so
that they serve at every frame.
"""

import numpy as np
from scipy.sparse import csr_array

from sksym._linalg.basic import TINY
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._products.factors import Factor, distinct_labels


class Parts:
    """Lays tangents out as rows of real numbers, and measures each part of a row.

    ``labels`` holds the part of each column, and ``dimensions`` each part's size.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry.geodesic
        self.dimensions = np.bincount(_unit_groups(geometry))

        columns_per_entry = 2 if geometry.numbers is complex else 1
        self.labels = _entry_labels(geometry).repeat(columns_per_entry)

        # Multiplying a row by this (columns, parts) matrix sums over each part.
        columns = np.arange(len(self.labels))
        ones = np.ones(len(columns))
        self._membership = csr_array((ones, (columns, self.labels)))

    def to_rows(self, tangents: Array) -> Array:
        """Lay a stack of tangents out as (m, columns) real numbers."""
        tangents = np.ascontiguousarray(tangents, self.geometry.numbers)
        return tangents.reshape(len(tangents), -1).view(float)

    def to_tangents(self, rows: Array) -> Array:
        """Undo `to_rows`."""
        entries: Array = np.ascontiguousarray(rows).view(self.geometry.numbers)
        return entries.reshape(-1, *self.geometry.tangent_shape)

    def lengths(self, rows: Array) -> Array:
        """Return the (m, parts) Euclidean lengths of each row's parts."""
        squares = np.square(rows).reshape(-1, len(self.labels))
        return np.sqrt(squares @ self._membership)

    def log(self, starts: Array, ends: Array) -> Array:
        """Return the rows of the tangents from some points to others."""
        frames = self.geometry.frame(starts)
        data = self.geometry.prepare(ends)
        return self.to_rows(self.geometry.log(frames, data))

    def exp(self, starts: Array, rows: Array) -> Array:
        """Undo `log`. A tangent that does not exist moves nothing."""
        tangents = self.to_tangents(np.nan_to_num(rows))
        return self.geometry.exp(self.geometry.frame(starts), tangents)

    def distances(self, starts: Array, ends: Array) -> Array:
        """Return the lengths of `log`, which are huge where no geodesic exists."""
        lengths = self.lengths(self.log(starts, ends))
        return np.nan_to_num(lengths, nan=1 / TINY)


def _unit_groups(geometry: Geometry) -> Array:
    """Return the part of each coordinate of `Geometry.to_vector`."""
    dimension = Factor(geometry, 1).width("vector")
    return geometry.unit_groups(dimension)


def _entry_labels(geometry: Geometry) -> Array:
    """Return the part of each entry, in the shape of a tangent."""
    if geometry.factors:
        labels = [_entry_labels(factor.geometry) for factor in geometry.factors]
        return geometry.join("tangent", distinct_labels(geometry.factors, labels))

    groups = _unit_groups(geometry)
    if not groups.any():
        return np.zeros(geometry.tangent_shape, np.intp)

    # Outside group 0, a coordinate is one entry of the tangent, unscaled. So the
    # tangent whose coordinates are the groups' numbers has them as its entries.
    return geometry.from_vector((), groups.astype(float)).astype(np.intp)
