"""Sites that surround a query, however they cluster along lines or in clumps."""

import numpy as np
from scipy.spatial import KDTree

from sksym._typing import Array
from sksym.shape_functions._sites.extent import TINY, row_keys
from sksym.shape_functions._sites.neighbours import Neighbourhood
from sksym.shape_functions._sites.span import tie_breaker

# Chosen sites are this far apart if they can be, over their distance from the query.
_WANTED_SEPARATION = 0.5
# Closer than this they would turn their noise into a slope, so a place is left empty.
_LEAST_SEPARATION = 0.3
# A power of the distance above one: of two that serve as well, the nearer is taken.
_DISCOUNT_POWER = 1.2
# A sample is worth its own tree if it has this many times fewer points than the last.
_THINNING = 3


class Surroundings:
    """Picks ``width`` points that span the space, and thin out away from a query.

    Points that are close together and far from the query would turn their noise
    into a slope. The candidates are the nearest in ever coarser samples.
    """

    def __init__(self, points: Array, width: int) -> None:
        self._points = points
        self._width = width
        self._samples = [
            (rows, KDTree(points[rows])) for rows in _coarser_samples(points)
        ]
        self._corners = _corners(points)

    def around(self, queries: Array, without_own: bool) -> Neighbourhood:
        """Return each query's neighbourhood, leaving out a point at it if asked."""
        pool = self._candidates(queries)
        offsets = self._points[pool] - queries[:, None]
        distances = np.sqrt(np.einsum("qpr,qpr->qp", offsets, offsets))
        available = len(self._points)
        if without_own:
            distances[distances == 0] = np.inf
            available -= 1

        rows = np.arange(len(queries))[:, None]
        order = np.argsort(distances, axis=1, kind="stable")
        picks = _pick(offsets[rows, order], distances[rows, order], self._width)
        indices = pool[rows, order[rows, picks]]
        return Neighbourhood(
            queries=queries,
            indices=indices,
            points=self._points[indices],
            candidates=available,
        )

    def _candidates(self, queries: Array) -> Array:
        """Return for each query the corners, and its nearest points in each sample."""
        parts = [np.tile(self._corners, (len(queries), 1))]
        for rows, tree in self._samples:
            count = min(self._width + 1, len(rows))
            _, nearest = tree.query(queries, count)
            parts.append(rows[nearest.reshape(-1, count)])
        return np.concatenate(parts, axis=1)


def _corners(points: Array) -> Array:
    """Return r + 1 rows that span the space, even if one alone leaves a plane."""
    # The stretch decides ties, as among the corners of a box, alike in any order.
    stretch = tie_breaker(points.shape[1])
    stretched = (points - points.mean(axis=0)) * stretch
    first = np.argmax(stretched @ stretch)
    (others,) = _pivot_rows(stretched[None] - stretched[first])
    return np.r_[first, others]


def _coarser_samples(points: Array) -> list[Array]:
    """Return all the rows, then one in each cell of ever coarser grids."""
    # This orders the points whatever their rows, and keeps a grid off the cells' edges.
    irregular = tie_breaker(points.shape[1])
    rows = np.argsort(points @ irregular)
    shifted = points - points.min(axis=0)

    samples = [rows]
    cell_size = 0.5 ** len(points).bit_length()
    while cell_size < 1:
        cells = (shifted[rows] / cell_size + irregular).astype(np.int64)
        _, first_in_cell = np.unique(row_keys(cells.T), return_index=True)
        rows = rows[np.sort(first_in_cell)]
        if _THINNING * len(rows) <= len(samples[-1]):
            samples.append(rows)
        cell_size *= 2
    return samples


def _pivot_rows(vectors: Array) -> Array:
    """Return the r of each (p, r) vectors that Gram–Schmidt with pivoting takes."""
    count, _, rank = vectors.shape
    rows = np.arange(count)
    picks = np.empty((count, rank), np.intp)
    for step in range(rank):
        squares = np.einsum("qpr,qpr->qp", vectors, vectors)
        longest = squares.argmax(axis=1)
        picks[:, step] = longest

        unit = vectors[rows, longest] / np.sqrt(squares[rows, longest, None] + TINY**3)
        vectors = vectors - (vectors @ unit[..., None]) * unit[:, None]
    return picks


def _pick(offsets: Array, distances: Array, width: int) -> Array:
    """Choose among (q, p, r) candidates, which are in order of distance.

    First come the nearest and r more that span the space with it. Each of the
    rest is the nearest that keeps apart from those before. Places that are left
    over repeat the first.
    """
    count, _, rank = offsets.shape
    rows = np.arange(count)
    distances = np.maximum(distances, TINY)
    discounts = distances[..., None] ** _DISCOUNT_POWER
    spanning = _pivot_rows((offsets - offsets[:, :1]) / discounts)

    # A candidate's room is its squared separation from those picked, up to what is
    # wanted. One that is left out is infinitely far, and has none.
    inverse_squares = distances**-2.0
    room = np.where(inverse_squares > 0, _WANTED_SEPARATION**2, 0.0)
    columns = np.ascontiguousarray(offsets.transpose(2, 0, 1))

    picks = np.empty((count, width), np.intp)
    for step in range(width):
        best = room.argmax(axis=1)
        best[room[rows, best] < _LEAST_SEPARATION**2] = 0
        if 0 < step <= rank:
            needed = spanning[:, step - 1]
            best = np.where(room[rows, needed] > 0, needed, best)
        picks[:, step] = best

        squares = sum(np.square(axis - axis[rows, best, None]) for axis in columns)
        np.minimum(room, squares * inverse_squares, out=room)
    return picks
