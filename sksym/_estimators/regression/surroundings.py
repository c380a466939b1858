"""Which sites surround a query, and which lie closest together.

Distances are those between *places*: sites or queries in the unit box of the sites, and
within the first period of any axis that has one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._sites.extent import unit_box
from sksym.shape_functions._sites.span import tie_breaker
from sksym.shape_functions._splines.basis import SplineBasis

# The far side of a query's gap is sought at these multiples of its distance from the
# near side.
_PROBES = 2.0 ** np.arange(16)[:, None]
# A site's close partner is sought among this many that follow it in a projection.
_LAGS = 4
# Queries are held within this many ranges of the sites, so that distances stay finite.
_FARTHEST = 1e6


class Sides(NamedTuple):
    """The sites on both sides of each of q places, from near to far."""

    near: Array  # (q, k): the nearest sites
    far: Array  # (q, k): those across the gap that the place is in
    enclosed: Array  # (q,) bool: there is a far side, so this is no extrapolation


class ClosePairs(NamedTuple):
    """Sites that are very close to another, with their neighbours from near to far."""

    sites: Array  # (p, 1 + k): one of the pair, the other, and the further neighbours
    distances: Array  # (p, k): from the first of those to the others


class Surroundings:
    """Searches among the distinct sites of a fit."""

    def __init__(self, sites: Array, basis: Basis) -> None:
        self._sites = sites
        self._spline = basis if isinstance(basis, SplineBasis) else None
        self._offset, self._scale = unit_box(sites)

    def places(self, points: Array) -> Array:
        """Return the places of (q, d) sites or queries."""
        if self._spline is not None:
            points = self._spline.wrap(points.astype(float))
        return ((points - self._offset) / self._scale).clip(-_FARTHEST, _FARTHEST)

    def sides(self, places: Array, size: int) -> Sides:
        """Return up to ``size`` sites on each side of each place."""
        tree = self._tree
        ranks = range(1, min(size, tree.n) + 1)
        _, near = tree.query(places, ranks)

        # Walk away from the nearest site, until the nearest is one that lies ahead.
        starts = places[:, None]
        away = starts - tree.data[near[:, :1]]
        _, found = tree.query(starts + _PROBES * away)
        ahead = ((tree.data[found] - starts) * away).sum(axis=2) > 0
        first_ahead = found[np.arange(len(places)), ahead.argmax(axis=1)]
        _, far = tree.query(tree.data[first_ahead], ranks)

        count = len(self._sites)  # later nodes are periodic copies
        return Sides(near=near % count, far=far % count, enclosed=ahead.any(axis=1))

    def close_pairs(self, most: int, size: int) -> ClosePairs:
        """Return up to ``most`` close pairs, with ``size`` neighbours for each.

        Close sites stay close in a projection's order, and their neighbours are
        within a slab of it. That is much cheaper to search than a tree is to build.
        """
        count, dimension = self._sites.shape
        places = (self._sites - self._offset) / self._scale
        order = np.argsort(places @ tie_breaker(dimension), kind="stable")
        places = places.take(order, axis=0)

        squared_gaps = _squared_gaps_ahead(places)
        closest = squared_gaps.argpartition(min(most, count - 2))[:most, None]

        # A slab one spacing thick holds count^(1 − 1/d) sites. Take ``size`` of those
        # layers on each side of a pair, and rank their sites by distance.
        width = min(int(2 * size * count ** (1 - 1 / dimension)), count)
        slabs = np.clip(closest - width // 2, 0, count - width) + np.arange(width)
        offsets = places[slabs] - places[closest]
        squares = np.einsum("pkd,pkd->pk", offsets, offsets)

        pairs = np.arange(len(closest))[:, None]
        ranked = squares.argsort()[:, : 1 + size]
        return ClosePairs(
            sites=order[slabs[pairs, ranked]],
            distances=np.sqrt(squares[pairs, ranked[:, 1:]]),
        )

    @cached_property
    def _tree(self) -> KDTree:
        """The places of the sites, followed by their copies a period later."""
        places = self.places(self._sites)
        if self._spline is not None:
            for column, axis in self._spline.splines.axes.items():
                if axis.period:
                    later = places.copy()
                    later[:, column] += axis.period / self._scale[column]
                    places = np.concatenate([places, later])
        return KDTree(places, balanced_tree=False)


def _squared_gaps_ahead(places: Array) -> Array:
    """Return the squared distance from each place to the nearest of the next few.

    The places are in the order of a projection. On a line the next one is the nearest,
    and elsewhere others may come between.
    """
    count, dimension = places.shape
    lags = 1 if dimension == 1 else _LAGS

    squared_gaps = np.full(count - 1, np.inf)
    for lag in range(1, min(lags + 1, count)):
        steps = places[lag:] - places[:-lag]
        so_far = squared_gaps[: count - lag]
        np.minimum(so_far, np.einsum("md,md->m", steps, steps), out=so_far)
    return squared_gaps
