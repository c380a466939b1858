"""Point location in a set of simplices, which need not fill a convex domain.

The method is the visibility walk (Devillers, Pion and Teillaud, 2002).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sksym._linalg.compiled import find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._elements.boundary import nearest_on_facets
from sksym.shape_functions._elements.boxes import BoxTree, Buckets, first_occurrences
from sksym.shape_functions._sites.extent import FEW_ULPS, row_keys

# A cell this many times longer than it is high is flat.
FLAT = 1e10
# A walk may circle on a mesh that is not Delaunay, so it is cut short.
_LONGEST_WALK = 64
# A point with no barycentric weight below this is clear of the facets of its cell.
_INTERIOR_MARGIN = 1e-7
# The relative error of a barycentric weight or an edge, in a well-shaped cell.
_ROUNDING = 1e-13
# A walk may start at any near vertex, so that search has this relative slack.
_START_SLACK = 3


class Location(NamedTuple):
    """Where q points lie in r dimensions, after moving them into the domain."""

    cells: Array  # (q,)
    weights: Array  # (q, r + 1), barycentric
    slopes: Array | None  # (q, r, r + 1): the weights' gradients, if asked for
    outside: Array  # (q,) bool


class _Walks(NamedTuple):
    """Where the walks towards q points ended."""

    cells: Array  # (q,)
    weights: Array  # (q, r + 1), barycentric
    lost: Array  # (q,) bool: it was cut short
    exited: Array  # (q,) bool: it reached the boundary first


class _Boundary(NamedTuple):
    """The f facets that belong to one cell only."""

    tree: BoxTree
    cells: Array  # (f,): the cell of each facet
    slots: Array  # (f, r): which of that cell's corners the facet has


def geometry(points: Array, cells: Array) -> tuple[Array, Array]:
    """Return the (c, r, r + 1) gradients of barycentric coordinates, and flatness.

    Flatness is about the ratio of a cell's length to its least height.
    """
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    try:
        inverse = np.linalg.inv(edges)
        singular = np.zeros(len(cells), bool)
    except np.linalg.LinAlgError:
        signs, _ = np.linalg.slogdet(edges)
        singular = signs == 0
        edges[singular] = np.eye(edges.shape[1])
        inverse = np.linalg.inv(edges)

    # The weights sum to one, so their gradients sum to zero.
    first_slope = -np.einsum("crk->cr", inverse)[..., None]
    slopes = np.concatenate([first_slope, inverse], axis=2)

    # The condition number of the edges, in the Frobenius norm.
    edge_squares = np.einsum("cij,cij->c", edges, edges)
    inverse_squares = np.einsum("cij,cij->c", inverse, inverse)
    flatness = np.sqrt(edge_squares * inverse_squares)
    flatness[singular] = np.inf
    return slopes, flatness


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
        self._points = points
        self._slack = slack

        slopes, flatness = geometry(points, cells)
        solid = flatness < FLAT
        self.flat = ~solid
        if self.flat.any():
            cells = cells[solid]
            slopes = slopes[solid]
            flatness = flatness[solid]

        self.cells = cells
        self._slopes = np.ascontiguousarray(slopes)
        self._origins = points[cells[:, 0]]
        self._tolerances = _ROUNDING + 4 * FEW_ULPS * flatness
        # A flat cell that is dropped leaves a crack, at which a walk would stop.
        self._convex = convex and not self.flat.any()

    @cached_property
    def across(self) -> Array:
        """The (c, r + 1) cell across the facet opposite each corner, or -1."""
        size = self.cells.shape[1]

        # With its vertices sorted, a facet has the same key in both of its cells.
        slots = np.argsort(self.cells, axis=1)
        ordered = np.take_along_axis(self.cells, slots, axis=1)
        keys = row_keys(ordered[:, column].ravel() for column in _facets(size).T)

        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first = order[shared]
        second = order[shared + 1]

        # Facet n belongs to the cell n // size, and lacks the corner opposite[n].
        opposite = slots.ravel()
        across = np.full(self.cells.shape, -1, np.intp)
        across[first // size, opposite[first]] = second // size
        across[second // size, opposite[second]] = first // size
        return across

    @cached_property
    def _starts(self) -> tuple[KDTree, Array]:
        """A tree of the vertices, and the best-shaped cell at each."""
        worst_first = np.argsort(-self._tolerances)
        best_cells = np.full(len(self._points), -1, np.intp)
        best_cells[self.cells[worst_first]] = worst_first[:, None]

        is_vertex = best_cells >= 0
        return KDTree(self._points[is_vertex]), best_cells[is_vertex]

    @cached_property
    def _buckets(self) -> Buckets:
        centres = self._points.take(self.cells.T, axis=0).mean(axis=0)
        return Buckets(centres)

    @cached_property
    def _boxes(self) -> BoxTree:
        return BoxTree(self._points[self.cells])

    @cached_property
    def _boundary(self) -> _Boundary:
        cells, opposite = np.nonzero(self.across < 0)
        slots = _facets(self.cells.shape[1])[opposite]
        vertices = self.cells[cells[:, None], slots]
        return _Boundary(tree=BoxTree(self._points[vertices]), cells=cells, slots=slots)

    def locate(self, points: Array, order: int) -> Location:
        """Find (q, r) points, moving those outside to the nearest point inside.

        The gradients of the weights are given if ``order`` is positive.
        """
        cells, weights, lost, exited = self._find_cells(points)
        outside = lost | exited

        # Only in a convex domain does a walk that exits show that its point is outside.
        doubtful = np.flatnonzero(lost if self._convex else outside)
        if len(doubtful):
            for hits, hit_cells, hit_weights in self._search_boxes(points[doubtful]):
                found = doubtful[hits]
                cells[found] = hit_cells
                weights[found] = hit_weights
                outside[found] = False

        clamped = np.flatnonzero(outside)
        if len(clamped):
            cells[clamped], weights[clamped], faces = self._clamp(points[clamped])
            corners = self._points[self.cells[cells[clamped]]]
            nearest = np.einsum("qk,qkr->qr", weights[clamped], corners)
            moved = np.linalg.norm(points[clamped] - nearest, axis=1) > self._slack
            outside[clamped] = moved

        slopes = None
        if order > 0:
            slopes = self._slopes[cells]
            if outside.any():
                slopes[outside] = _slopes_on(faces[moved], corners[moved])

        # Rounding leaves slightly negative weights on facets.
        np.maximum(weights, 0, out=weights)
        weights /= np.einsum("qk->q", weights)[:, None]
        return Location(cells=cells, weights=weights, slopes=slopes, outside=outside)

    def _barycentric(self, points: Array, cells: Array) -> Array:
        offsets = points - self._origins.take(cells, axis=0)
        weights = np.einsum("qr,qrk->qk", offsets, self._slopes.take(cells, axis=0))
        weights[:, 0] += 1
        return weights

    def _find_cells(self, points: Array) -> _Walks:
        """Like `_walk`, but a kernel first takes the points clear of any facet."""
        kernel = find_kernel("scattered.to_interior", len(points))
        if not kernel:
            return self._walk(points)

        # The kernel walks from these cells, and leaves -1 where it gives up.
        cells = self._buckets.nearby_rows(points)
        weights = np.zeros((len(points), self.cells.shape[1]))
        kernel(
            points,
            self._origins,
            self._slopes.reshape(len(self.cells), -1),
            self.across,
            _INTERIOR_MARGIN,
            _LONGEST_WALK,
            cells,
            weights,
        )

        lost = np.zeros(len(points), bool)
        exited = np.zeros(len(points), bool)
        rest = np.flatnonzero(cells < 0)
        if len(rest):
            walks = self._walk(points[rest])
            cells[rest] = walks.cells
            weights[rest] = walks.weights
            lost[rest] = walks.lost
            exited[rest] = walks.exited
        return _Walks(cells=cells, weights=weights, lost=lost, exited=exited)

    def _walk(self, points: Array) -> _Walks:
        """Cross the facet opposite the most negative weight, until there is none."""
        tree, starts = self._starts
        distances, vertices = tree.query(points, eps=_START_SLACK)
        cells = starts[vertices]
        weights = np.zeros((len(points), self.cells.shape[1]))
        exited = np.zeros(len(points), bool)

        # A point at a vertex gets weights of exactly one and zero.
        at_vertex = distances == 0
        corners = self._points[self.cells[cells[at_vertex]]]
        weights[at_vertex] = (corners == points[at_vertex, None]).all(axis=2)

        walking = np.flatnonzero(~at_vertex)
        for _ in range(_LONGEST_WALK):
            if not len(walking):
                break
            here = cells[walking]
            weights_here = self._barycentric(points.take(walking, axis=0), here)
            weights[walking] = weights_here

            worst_corners = weights_here.argmin(axis=1)
            least_weights = weights_here[np.arange(len(walking)), worst_corners]
            moving = least_weights < -self._tolerances[here]
            walking = walking[moving]

            onward = self.across[here[moving], worst_corners[moving]]
            has_neighbour = onward >= 0
            exited[walking[~has_neighbour]] = True
            walking = walking[has_neighbour]
            cells[walking] = onward[has_neighbour]

        lost = np.zeros(len(points), bool)
        lost[walking] = True
        return _Walks(cells=cells, weights=weights, lost=lost, exited=exited)

    def _search_boxes(self, points: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows of points, with the cells that hold them and their weights.

        Every cell whose box holds a point is tried.
        """
        tree = self._boxes

        def in_box(rows: Array, nodes: Array) -> Array:
            query = points.take(rows, axis=0)
            lows = tree.lows.take(nodes, axis=0)
            highs = tree.highs.take(nodes, axis=0)
            return np.all((lows <= query) & (query <= highs), axis=1)

        for rows, cells in tree.search(len(points), in_box):
            weights = self._barycentric(points[rows], cells)
            hits = np.flatnonzero(weights.min(axis=1) >= -self._tolerances[cells])
            first_hits = hits[first_occurrences(rows[hits])]
            yield rows[first_hits], cells[first_hits], weights[first_hits]

    def _clamp(self, points: Array) -> tuple[Array, Array, Array]:
        """Like `nearest_on_facets`, in terms of cells and their corners."""
        boundary = self._boundary
        nearest = nearest_on_facets(points, boundary.tree)
        rows = np.arange(len(points))[:, None]
        slots = boundary.slots[nearest.facets]

        weights = np.zeros((len(points), self.cells.shape[1]))
        weights[rows, slots] = nearest.weights
        faces = np.zeros(weights.shape, bool)
        faces[rows, slots] = nearest.faces
        return boundary.cells[nearest.facets], weights, faces


def _facets(size: int) -> Array:
    """Return the corners of a simplex's facets. Row i lacks corner i."""
    return np.array([np.delete(np.arange(size), i) for i in range(size)])


def _slopes_on(faces: Array, corners: Array) -> Array:
    """Return the barycentric gradients of the projection on the faces marked."""
    rows = np.arange(len(faces))
    first = faces.argmax(axis=1)
    origins = corners[rows, first, None]

    # Corners off the face get no edge, and no gradient.
    edges = (corners - origins) * faces[..., None]
    slopes = np.linalg.pinv(edges, _ROUNDING) * faces[:, None]

    # The weights sum to one, so their gradients sum to zero.
    slopes[rows, :, first] -= slopes.sum(axis=2)
    return slopes
