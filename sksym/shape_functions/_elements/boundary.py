"""The nearest point on a set of facets, by branch and bound."""

from typing import NamedTuple

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._elements.boxes import ROOT, BoxTree, first_occurrences

# A projection is on its face if no barycentric weight is further below zero than this.
ON_FACE = 1e-12
# The relative rounding of a point, within which two distances tie.
_TIE = 4e-15
# A candidate survives within this many roundings of the bound, so that ties are seen.
_PRUNING_ROUNDINGS = 4


class NearestPoints(NamedTuple):
    """The nearest point on the facets, for each of q queries."""

    facets: Array  # (q,): the facet that holds it
    weights: Array  # (q, r): its barycentric weights in that facet
    faces: Array  # (q, r) bool: the corners of the face that it slides on


def nearest_on_facets(points: Array, tree: BoxTree) -> NearestPoints:
    """Find the nearest point to each of (q, r) points, on the facets in a tree."""
    search = _FacetSearch(points, tree)
    for rows, facets in tree.search(len(points), search.promising):
        search.examine(rows, facets)
    return search.nearest


class _Candidates(NamedTuple):
    """Pairs of a query and a face, where all the faces have k corners."""

    rows: Array  # (n,): the query
    facets: Array  # (n,): the facet that the face belongs to
    slots: Array  # (n, k): which of that facet's corners the face has

    def select(self, which: Array) -> "_Candidates":
        return _Candidates(self.rows[which], self.facets[which], self.slots[which])


class _FacetSearch:
    """The nearest points found so far, and the bounds that they set.

    A query x scores a point y by |x − y|² − |x − a|², where its anchor a is its
    nearest point in the box around all the facets. For a distant query the squared
    distance alone would drown the differences between points.
    """

    def __init__(self, points: Array, tree: BoxTree) -> None:
        self._points = points
        self._tree = tree
        self._anchors = np.clip(points, tree.lows[ROOT], tree.highs[ROOT])
        self._twice_overhang = 2 * (points - self._anchors)
        self._overhang_size = np.abs(self._twice_overhang).sum(axis=1)

        # The least score of any point seen, and of those in `nearest` after ties.
        self._bounds = np.full(len(points), np.inf)
        self._best_scores = np.full(len(points), np.inf)
        self.nearest = NearestPoints(
            facets=np.zeros(len(points), np.intp),
            weights=np.zeros(points.shape),
            faces=np.zeros(points.shape, bool),
        )

    def promising(self, rows: Array, nodes: Array) -> Array:
        """Mark the boxes that may hold a nearer point than any seen."""
        tree = self._tree
        samples = tree.samples.take(nodes, axis=0)
        np.minimum.at(self._bounds, rows, self._score(rows, samples))

        closest_in_box = self._points.take(rows, axis=0)
        np.maximum(closest_in_box, tree.lows.take(nodes, axis=0), out=closest_in_box)
        np.minimum(closest_in_box, tree.highs.take(nodes, axis=0), out=closest_in_box)
        return self._within_bounds(rows, self._score(rows, closest_in_box))

    def examine(self, rows: Array, facets: Array) -> None:
        """Project on facets, then on the faces beyond which the projections fall."""
        rank = self._points.shape[1]
        all_corners = np.tile(np.arange(rank), (len(rows), 1))
        candidates = _Candidates(rows, facets, all_corners)

        while len(candidates.rows):
            corners = self._tree.corners[candidates.facets[:, None], candidates.slots]
            weights = _project(self._points[candidates.rows], corners)
            projections = np.einsum("nk,nkr->nr", weights, corners)
            scores = self._score(candidates.rows, projections)

            beyond = weights < -ON_FACE
            on_face = np.flatnonzero(~beyond.any(axis=1))
            self._record(candidates.select(on_face), weights[on_face], scores[on_face])

            # The distance to a face's plane bounds the distance to its own faces.
            beyond &= self._within_bounds(candidates.rows, scores)[:, None]
            candidates = self._drop_corners(candidates, beyond)

    def _drop_corners(self, candidates: _Candidates, marked: Array) -> _Candidates:
        """Return the faces that lie opposite the marked corners."""
        count, rank = self._points.shape
        size = candidates.slots.shape[1]

        parents, dropped = np.nonzero(marked)
        rows, facets, slots = candidates.select(parents)
        kept = np.arange(size) != dropped[:, None]
        slots = slots[kept].reshape(len(parents), size - 1)
        faces = _Candidates(rows, facets, slots)
        if size == rank:
            return faces

        # A face that lacks several corners is reached once for each order of dropping.
        corner_bits = (2**slots).sum(axis=1)
        keys = (facets * count + rows) * 2**rank + corner_bits
        return faces.select(first_occurrences(keys))

    def _record(self, candidates: _Candidates, weights: Array, scores: Array) -> None:
        """Keep the projections that are nearer to their queries than any before."""
        np.minimum.at(self._bounds, candidates.rows, scores)

        # Ties go to the larger face: a flat side slides across its inner edges.
        size = candidates.slots.shape[1]
        favoured = scores - self._rounding(candidates.rows, scores) * size
        np.minimum.at(self._best_scores, candidates.rows, favoured)
        tied = np.flatnonzero(favoured == self._best_scores[candidates.rows])
        winners = tied[first_occurrences(candidates.rows[tied])]

        rows, facets, slots = candidates.select(winners)
        nearest = self.nearest
        nearest.facets[rows] = facets
        nearest.weights[rows] = 0
        nearest.weights[rows[:, None], slots] = weights[winners]
        nearest.faces[rows] = False
        nearest.faces[rows[:, None], slots] = True

    def _score(self, rows: Array, targets: Array) -> Array:
        """Return |x − y|² − |x − a|², as (a − y) · (a − y + 2 (x − a))."""
        steps = self._anchors.take(rows, axis=0) - targets
        return _dot(steps, steps + self._twice_overhang.take(rows, axis=0))

    def _rounding(self, rows: Array, scores: Array) -> Array:
        """Bound how much the rounding of a point changes its score."""
        return _TIE * (self._overhang_size[rows] + np.sqrt(np.abs(scores)) + _TIE)

    def _within_bounds(self, rows: Array, scores: Array) -> Array:
        allowance = _PRUNING_ROUNDINGS * self._rounding(rows, scores)
        return scores - allowance <= self._bounds[rows]


def _project(points: Array, corners: Array) -> Array:
    """Project on the planes of (n, k, r) faces, and return barycentric weights."""
    count, size, _ = corners.shape
    origins = corners[:, 0]

    # Modified Gram–Schmidt on the edges, with the point carried along as a last one.
    vectors = [corners[:, j] - origins for j in range(1, size)]
    vectors.append(points - origins)
    triangle = np.zeros((size, size, count))
    for i, edge in enumerate(vectors[:-1]):
        squared_length = _dot(edge, edge)
        for j in range(i + 1, size):
            triangle[i, j] = _dot(edge, vectors[j]) / squared_length
            vectors[j] -= triangle[i, j, :, None] * edge

    # Back substitution expresses the point in the original edges.
    edge_weights = triangle[:-1, -1]
    for j in reversed(range(size - 1)):
        edge_weights[:j] -= triangle[:j, j] * edge_weights[j]

    origin_weights = 1 - edge_weights.sum(axis=0)
    return np.column_stack([origin_weights, *edge_weights])


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("nr,nr->n", first, second)
