"""The sites that take part at a query: all of them, or the nearest few."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sksym._options import check_integer
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import in_chunks
from sksym.shape_functions._sites.span import RefittingBasis, Span, tie_breaker

# Well above the rounding of scaled coordinates, and well below any true difference.
_NUDGE = 1e-11


def check_neighbors(neighbors: object) -> int | None:
    """Check a ``neighbors`` argument."""
    return None if neighbors is None else check_integer("neighbors", neighbors, 1)


class Neighbourhood(NamedTuple):
    """The k sites around each of q queries."""

    queries: Array  # (q, r)
    indices: Array | None  # (q, k); None means all the sites, in order
    points: Array  # (q, k, r), or (k, r) for all the sites
    candidates: int  # how many sites they were chosen from

    def offsets(self) -> Array:
        """Return the (q, r, k) vectors from the sites to the queries."""
        columns = self.points.swapaxes(-1, -2)
        return np.subtract(self.queries[:, :, None], columns, order="C")

    def distances(self) -> Array:
        """Return the (q, k) distances."""
        if self.indices is None:
            return cdist(self.queries, self.points)
        offsets = self.offsets()
        return np.sqrt(np.einsum("qrk,qrk->qk", offsets, offsets))


class Neighbours:
    """Finds the ``count`` nearest of some points, or all of them for None."""

    def __init__(self, points: Array, count: int | None) -> None:
        self.points = points
        self.width = min(count or len(points), len(points))
        self._tree = KDTree(points) if self.width < len(points) else None

        # On a lattice many sites tie for the last place. Nudging the query decides
        # alike in any units and any order of the sites, where rounding would not.
        self._nudge = 1 + _NUDGE * tie_breaker(points.shape[1])

    def around(self, queries: Array) -> Neighbourhood:
        """Return the neighbourhood of each query."""
        if self._tree is None:
            return Neighbourhood(queries, None, self.points, len(self.points))
        indices = self.nearest(queries, self.width)
        return Neighbourhood(queries, indices, self.points[indices], len(self.points))

    def around_sites(self, rows: Array) -> Neighbourhood:
        """Return the neighbourhood that each of these sites has among the others."""
        indices = self.nearest_others(rows)
        return Neighbourhood(
            queries=self.points[rows],
            indices=indices,
            points=self.points[indices],
            candidates=len(self.points) - 1,
        )

    def nearest_others(self, rows: Array) -> Array:
        """Return the indices of the neighbours of these sites, without themselves."""
        indices = self.nearest(self.points[rows], min(self.width + 1, len(self.points)))

        # A site that ties have pushed off its own list gives up its farthest instead.
        dropped = indices == rows[:, None]
        dropped[:, -1] |= ~dropped.any(axis=1)
        return indices[~dropped].reshape(len(rows), -1)

    def nearest(self, queries: Array, count: int) -> Array:
        """Return the (q, count) indices of the nearest points."""
        if self._tree is None:
            return np.tile(np.arange(count), (len(queries), 1))
        _, indices = self._tree.query(queries * self._nudge, count)
        return indices.reshape(len(queries), count)


class NeighbourhoodBasis(RefittingBasis):
    """A basis that finds each query's weights from its neighbourhood alone."""

    def __init__(self, sites: Array, neighbors: int | None) -> None:
        self.span = Span(sites)
        self._neighbours = Neighbours(self.span.points, neighbors)
        self.width = self._neighbours.width

    @abstractmethod
    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        """Like `stencil`, in the span's coordinates."""

    def _entries(self, order: int) -> int:
        """Return the size of the temporaries that `_stencil_from` needs for a query."""
        return max(self.width, self.span.rank) * self.span.rank ** max(order, 1)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        return self._in_chunks(self._neighbours.around, points, order)

    def _shortcut(self, rows: Array) -> Stencil:
        return self._in_chunks(self._neighbours.around_sites, rows, 0)

    def _in_chunks(
        self, find: Callable[[Array], Neighbourhood], items: Array, order: int
    ) -> Stencil:
        """Evaluate on the neighbourhoods that ``find`` gives to queries or to rows."""

        def evaluate(chunk: Array) -> Stencil:
            return self._stencil_from(find(chunk), order)

        return in_chunks(evaluate, items, self._entries(order))
