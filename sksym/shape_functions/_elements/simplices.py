"""Point location in a set of simplices, which need not fill a convex domain.

The method is the visibility walk (Devillers, Pion and Teillaud, 2002).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._elements.boundary import nearest_on_facets
from sksym.shape_functions._elements.boxes import BoxTree, Buckets
from sksym.shape_functions._sites.extent import FEW_ULPS, row_keys

# A cell this many times longer than it is high is flat.
FLAT = 1e10
# A walk may circle on a mesh that is not Delaunay, so it is cut short.
_LONGEST_WALK = 64
# A point with no barycentric weight below this is clear of the facets of its cell.
_MARGIN = 1e-7
# The relative error of a barycentric weight or an edge, in a well-shaped cell.
_ROUNDING = 1e-13


def geometry(points: Array, cells: Array) -> tuple[Array, Array]:
    """Return the (c, r, r + 1) gradients of barycentric coordinates, and flatness.

    Flatness is about the ratio of a cell's length to its least height.
    """
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    try:
        singular, inverse = False, np.linalg.inv(edges)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(edges)[0] == 0
        edges[singular] = np.eye(edges.shape[1])
        inverse = np.linalg.inv(edges)
    first = -np.einsum("crk->cr", inverse)[..., None]
    squares = np.einsum("cij,cij->c", edges, edges)
    squares *= np.einsum("cij,cij->c", inverse, inverse)
    flatness = np.where(singular, np.inf, np.sqrt(squares))
    return np.concatenate([first, inverse], axis=2), flatness


def adjacency(cells: Array, count: int) -> csr_array:
    """Return a (count, count) matrix that marks the nodes that share a cell."""
    incidence = Stencil(cells, np.ones(cells.shape, bool)).as_sparse(count)
    return csr_array(incidence.T @ incidence)


class Simplices:
    """The cells that are not flat, among (c, r + 1) ``cells`` on (m, r) ``points``.

    A point is found by walking from a cell at the nearest vertex. If the walk leaves
    a domain that is not known to be ``convex``, a tree of boxes decides. Points
    within ``slack`` of the domain are inside.
    """

    def __init__(
        self, points: Array, cells: Array, slack: float, *, convex: bool
    ) -> None:
        self._points, self._slack = points, slack
        slopes, flatness = geometry(points, cells)
        self.flat = ~(flatness < FLAT)
        if self.flat.any():
            solid = ~self.flat
            cells, slopes, flatness = cells[solid], slopes[solid], flatness[solid]
        self.cells, self._slopes = cells, np.ascontiguousarray(slopes)
        self._origins = points[cells[:, 0]]
        self._tolerances = _ROUNDING + 4 * FEW_ULPS * flatness
        self._convex = convex and not self.flat.any()

    @cached_property
    def across(self) -> Array:
        """The (c, r + 1) cell across the facet opposite each corner, or -1."""
        size = self.cells.shape[1]
        slots = np.argsort(self.cells, axis=1)
        ordered = np.take_along_axis(self.cells, slots, axis=1)
        keys = row_keys(ordered[:, column].ravel() for column in _facets(size).T)
        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = order[shared], order[shared + 1]
        across = np.full(self.cells.shape, -1, np.intp)
        across[first // size, slots.ravel()[first]] = second // size
        across[second // size, slots.ravel()[second]] = first // size
        return across

    @cached_property
    def _starts(self) -> tuple[KDTree, Array]:
        """A tree of the vertices, and the best-shaped cell at each."""
        order = np.argsort(-self._tolerances)
        cells = np.full(len(self._points), -1, np.intp)
        cells[self.cells[order]] = order[:, None]
        return KDTree(self._points[cells >= 0]), cells[cells >= 0]

    @cached_property
    def _buckets(self) -> Buckets:
        return Buckets(self._points.take(self.cells.T, axis=0).mean(axis=0))

    @cached_property
    def _boxes(self) -> BoxTree:
        return BoxTree(self._points[self.cells])

    @cached_property
    def _boundary(self) -> tuple[BoxTree, Array, Array]:
        """The facets that one cell has alone, that cell, and their corners in it."""
        owners, opposite = np.nonzero(self.across < 0)
        slots = _facets(self.cells.shape[1])[opposite]
        return BoxTree(self._points[self.cells[owners[:, None], slots]]), owners, slots

    def locate(self, points: Array, order: int) -> tuple[Array, Array, Any, Array]:
        """Find (q, r) points, moving those outside to the nearest point inside.

        Returns their cells, their (q, r + 1) barycentric weights, the (q, r, r + 1)
        gradient of those if ``order`` is positive, and a mark on the points outside.
        """
        cells, weights, lost, left = self._find_cells(points)
        outside = lost | left
        if len(doubtful := np.flatnonzero(lost if self._convex else outside)):
            for which, *found in self._search_boxes(points[doubtful]):
                rows = doubtful[which]
                (cells[rows], weights[rows]), outside[rows] = found, False
        if len(rows := np.flatnonzero(outside)):
            cells[rows], weights[rows], faces = self._clamp(points[rows])
            corners = self._points[self.cells[cells[rows]]]
            moves = points[rows] - np.einsum("qk,qkr->qr", weights[rows], corners)
            outside[rows] = np.linalg.norm(moves, axis=1) > self._slack
        slopes = self._slopes[cells] if order else None
        if slopes is not None and outside.any():
            moved = outside[rows]
            slopes[outside] = _slopes_on(faces[moved], corners[moved])
        np.maximum(weights, 0, out=weights)
        weights /= np.einsum("qk->q", weights)[:, None]
        return cells, weights, slopes, outside

    def _barycentric(self, points: Array, cells: Array) -> Array:
        offsets = points - self._origins.take(cells, axis=0)
        weights = np.einsum("qr,qrk->qk", offsets, self._slopes.take(cells, axis=0))
        weights[:, 0] += 1
        return weights

    def _find_cells(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Like `_walk`, which is left with the points on or near a facet."""
        if not (kernel := find_kernel("scattered.to_interior", len(points))):
            return self._walk(points)
        cells = self._buckets.nearby_rows(points)
        weights = np.zeros((len(points), self.cells.shape[1]))
        mesh = self._origins, self._slopes.reshape(len(self.cells), -1), self.across
        kernel(points, *mesh, _MARGIN, _LONGEST_WALK, cells, weights)
        lost, left = np.zeros((2, len(points)), bool)
        if len(rest := np.flatnonzero(cells < 0)):
            walked = self._walk(points[rest])
            cells[rest], weights[rest], lost[rest], left[rest] = walked
        return cells, weights, lost, left

    def _walk(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return cells and weights, and mark the walks that got lost or left."""
        tree, starts = self._starts
        distances, vertices = tree.query(points, eps=3)  # any near vertex will do
        cells = starts[vertices]
        weights = np.zeros((len(points), self.cells.shape[1]))
        lost, left = np.zeros((2, len(points)), bool)

        at_vertex = distances == 0
        corners = self._points[self.cells[cells[at_vertex]]]
        weights[at_vertex] = (corners == points[at_vertex, None]).all(axis=2)
        rows = np.flatnonzero(~at_vertex)
        for _ in range(_LONGEST_WALK):
            if not len(rows):
                break
            here = cells[rows]
            weights[rows] = found = self._barycentric(points.take(rows, axis=0), here)
            worst = found.argmin(axis=1)
            moving = found[np.arange(len(rows)), worst] < -self._tolerances[here]
            rows, onward = rows[moving], self.across[here[moving], worst[moving]]
            left[rows[onward < 0]] = True
            rows = rows[onward >= 0]
            cells[rows] = onward[onward >= 0]
        lost[rows] = True
        return cells, weights, lost, left

    def _search_boxes(self, points: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows of points, with the cells that hold them and their weights.

        Every cell whose box holds a point is tried.
        """
        tree = self._boxes

        def in_box(rows: Array, nodes: Array) -> Array:
            query = points.take(rows, axis=0)
            lows, highs = tree.lows.take(nodes, axis=0), tree.highs.take(nodes, axis=0)
            return ((lows <= query) & (query <= highs)).all(axis=1)

        for rows, cells in tree.search(len(points), in_box):
            weights = self._barycentric(points[rows], cells)
            hits = np.flatnonzero(weights.min(axis=1) >= -self._tolerances[cells])
            hits = hits[np.unique(rows[hits], return_index=True)[1]]
            yield rows[hits], cells[hits], weights[hits]

    def _clamp(self, points: Array) -> tuple[Array, Array, Array]:
        """Like `nearest_on_facets`, in terms of cells and their corners."""
        boundary, owners, slots = self._boundary
        facets, on_facet, facet_faces = nearest_on_facets(points, boundary)
        places = np.arange(len(points))[:, None], slots[facets]
        weights = np.zeros((len(points), self.cells.shape[1]))
        faces = np.zeros(weights.shape, bool)
        weights[places], faces[places] = on_facet, facet_faces
        return owners[facets], weights, faces


def _facets(size: int) -> Array:
    """Return the corners of a simplex's facets. Row i lacks corner i."""
    return np.array([np.delete(np.arange(size), i) for i in range(size)])


def _slopes_on(faces: Array, corners: Array) -> Array:
    """Return the barycentric gradients of the projection on the faces marked."""
    rows, first = np.arange(len(faces)), faces.argmax(axis=1)
    edges = (corners - corners[rows, first, None]) * faces[..., None]
    slopes = np.linalg.pinv(edges, _ROUNDING) * faces[:, None]
    slopes[rows, :, first] -= slopes.sum(axis=2)
    return slopes
