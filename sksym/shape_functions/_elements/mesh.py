"""`Mesh`: Lagrange finite elements on the user's simplices, by Silvester's formula."""

from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sksym._options import check_integer, check_option
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._checks import POLICIES, coordinates
from sksym.shape_functions._elements.left_out import from_patches
from sksym.shape_functions._elements.simplices import Location, Simplices, adjacency
from sksym.shape_functions._jets import WeightJet, affine, product
from sksym.shape_functions._sites.extent import row_keys
from sksym.shape_functions._sites.span import BoundedBasis, Span

# A site is a node if it is within this share of the nodes' spacing, as in a text file.
_MAX_MISPLACEMENT = 1e-4


class Mesh(ShapeFunctions):
    """Finite elements on your own mesh of triangles or tetrahedra.

    These are Lagrange elements on simplices of any dimension, and the domain need not
    be convex. Values are continuous between cells, but derivatives jump.

    The sites in ``fit`` are the vertices, in the order that ``cells`` refers to,
    followed by the other nodes of the elements in any order. `nodes` returns them. A
    mesh needs all of its sites, so test it by the model's ``loo_errors()`` in place of
    cross-validation.

    Parameters
    ----------
    cells : array-like of shape (n_cells, n_corners)
        The indices of each cell's vertices, counted from 0: two for a segment, three
        for a triangle, four for a tetrahedron, and so on.
    degree : int, default=1
        The total polynomial degree on each cell.
    outside : {"clamp", "raise", "nan"}, default="clamp"
        What a query outside the mesh gets: the value at the nearest point of the mesh,
        an error, or NaN.

    See Also
    --------
    Linear : Finds the triangles itself.
    Grid : Finite elements on a rectilinear grid.

    Examples
    --------
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import Mesh
    >>> triangle = Mesh([[0, 1, 2]], degree=2)
    >>> sites = triangle.nodes([[0, 0], [1, 0], [0, 1]])
    >>> sites[3:].tolist()
    [[0.5, 0.0], [0.0, 0.5], [0.5, 0.5]]
    >>> model = ManifoldInterpolator(shape_functions=triangle)
    >>> model = model.fit(sites, [x * y for x, y in sites])
    >>> model.predict([[0.2, 0.3]]).round(6).tolist()
    [0.06]
    """

    def __init__(
        self, cells: ArrayLike, degree: int = 1, *, outside: str = "clamp"
    ) -> None:
        self.cells = cells
        self.degree = degree
        self.outside = outside

    def nodes(self, vertices: ArrayLike) -> Array:
        """Return the sites at which these elements need values.

        Parameters
        ----------
        vertices : array-like of shape (n_vertices, n_features) or (n_vertices,)
            The positions of the vertices that ``cells`` refers to.

        Returns
        -------
        sites : ndarray of shape (n_sites, n_features)
            The vertices, then the evenly spaced nodes on the edges, faces and cells.
        """
        degree = check_integer("degree", self.degree, 1)
        points = np.asarray(vertices, dtype=float)
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or not np.isfinite(points).all():
            raise ValueError("vertices must be a finite (n_vertices, d) array.")

        cells = _check_cells(self.cells, len(points))
        _, parents = _number_nodes(cells, degree)
        return np.concatenate([points, _means(points, parents)])

    @property
    def _overshoots(self) -> bool:
        return self.degree > 1

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        degree = check_integer("degree", self.degree, 1)
        outside = check_option("outside", self.outside, POLICIES)
        cells = _check_cells(self.cells, len(sites))
        return _MeshBasis(sites, cells, degree, outside)


def _check_cells(given: ArrayLike, count: int) -> Array:
    try:
        cells = np.asarray(given)
    except ValueError:  # ragged, and refused below
        cells = np.empty(0)

    whole = cells.dtype.kind in "iuf" and (cells == np.rint(cells)).all()
    if not whole or cells.ndim != 2 or not len(cells) or cells.shape[1] < 2:
        raise ValueError(
            "cells must be an (n_cells, d + 1) array of integers: the vertices of "
            "one simplex in each row."
        )

    out_of_range = ((cells < 0) | (cells >= count)).any(axis=1)
    if out_of_range.any():
        row = out_of_range.argmax()
        raise ValueError(
            f"Cell {row} has the vertices {cells[row].tolist()}, but there are only "
            f"{count} distinct points, counted from 0. A mesh needs all its sites, so "
            "it cannot be cross-validated; use loo_errors()."
        )
    return cells.astype(np.intp)


def _check_geometry(span: Span, cells: Array) -> Simplices:
    if cells.shape[1] != span.rank + 1:
        raise ValueError(
            f"The sites span {span.rank} dimensions, where a simplex has "
            f"{span.rank + 1} vertices, but cells has shape {cells.shape}. Split other "
            "cells into simplices, and give a curved surface in its own coordinates."
        )

    simplices = Simplices(span.points, cells, span.slack, convex=False)
    if simplices.flat.any():
        row = simplices.flat.argmax()
        raise ValueError(
            f"Cell {row}, with the vertices {cells[row].tolist()}, is degenerate: it "
            "has no volume. Remove it from cells."
        )
    return simplices


def _node_corners(size: int, degree: int) -> Array:
    """List an element's nodes, each as the ``degree`` corners whose mean it is."""
    return np.array(list(combinations_with_replacement(range(size), degree)))


def _number_nodes(cells: Array, degree: int) -> tuple[Array, Array]:
    """Number the nodes of each cell, and list the parents of those between vertices.

    A node is the mean of ``degree`` vertices, its parents. A vertex keeps its index,
    and the node with ``parents[i]`` gets the negative number ~i.
    """
    node_corners = _node_corners(cells.shape[1], degree)
    all_parents = np.sort(cells[:, node_corners], axis=2)
    numbers = all_parents[..., 0].copy()
    between = all_parents[..., 0] != all_parents[..., -1]
    parents = all_parents[between]
    if not len(parents):
        return numbers, parents

    # Cells that share an edge or a face share the nodes on it.
    keys = row_keys(parents.T)
    _, distinct, labels = np.unique(keys, return_index=True, return_inverse=True)
    numbers[between] = ~labels
    return numbers, parents[distinct]


def _means(points: Array, parents: Array) -> Array:
    # From the first parent, so that a coordinate which they share stays exact.
    first = points[parents[:, 0]]
    return first + (points[parents] - first[:, None]).mean(axis=1)


def _find_nodes(span: Span, cells: Array, degree: int) -> Array:
    """Return the site at each node of each cell."""
    elements, parents = _number_nodes(cells, degree)
    if len(parents):
        sites_at_nodes = _sites_between_vertices(span, parents, degree)
        between = elements < 0
        elements[between] = sites_at_nodes[~elements[between]]

    unused = np.bincount(elements.ravel(), minlength=len(span.sites)) == 0
    if unused.any():
        raise ValueError(
            f"The site at {coordinates(span.sites[unused.argmax()])} is not a node of "
            f"any cell at degree {degree}. Check the degree, and drop vertices that no "
            f"cell uses. {_advice_on_nodes(degree)}"
        )
    return elements


def _sites_between_vertices(span: Span, parents: Array, degree: int) -> Array:
    """Return the site at the mean of each row of ``parents``."""
    points = span.points
    distances, sites = KDTree(points).query(_means(points, parents))

    edges = points[parents[:, 0]] - points[parents[:, -1]]
    lengths = np.linalg.norm(edges, axis=1)
    absent = distances > span.slack + _MAX_MISPLACEMENT * lengths / degree
    if absent.any():
        node = _means(span.sites, parents[absent])[0]
        raise ValueError(
            f"Elements of degree {degree} need a site at {coordinates(node)}, and "
            f"there is none. {_advice_on_nodes(degree)}"
        )
    return sites


def _advice_on_nodes(degree: int) -> str:
    return f"Mesh(cells, degree={degree}).nodes(vertices) gives the sites that fit."


class _MeshBasis(BoundedBasis):
    """Lagrange polynomials, as products of affine factors in barycentric weights λ."""

    def __init__(self, sites: Array, cells: Array, degree: int, outside: str) -> None:
        self.span = Span(sites)
        self.outside = outside
        self._degree = degree
        self._simplices = _check_geometry(self.span, cells)
        self._elements = _find_nodes(self.span, cells, degree)
        self._node_corners = _node_corners(self.span.rank + 1, degree)
        self.width = self._elements.shape[1]

    def _evaluate(self, points: Array, order: int) -> Stencil:
        location = self._simplices.locate(points, order)
        factors = (
            self._factor(location, parent, order) for parent in range(self._degree)
        )
        jet = reduce(product, factors)

        indices = self._elements.take(location.cells, axis=0)
        return Stencil(indices, *jet)._replace(missing=location.outside)

    def _factor(self, location: Location, parent: int, order: int) -> WeightJet:
        """Return the factor (kλ − j)/(j + 1) that one parent gives each node.

        Here k is the degree, λ is that parent's weight, and j counts how often the same
        corner comes earlier among the node's parents.
        """
        corners = self._node_corners[:, parent]
        earlier = self._node_corners[:, :parent]
        repeats = (earlier == corners[:, None]).sum(axis=1)

        values = (self._degree * location.weights[:, corners] - repeats) / (repeats + 1)
        if location.slopes is None:
            return [values]

        rates = self._degree / (repeats + 1)
        return affine(values, rates * location.slopes[..., corners], order)

    @cached_property
    def _adjacent(self) -> csr_array:
        return adjacency(self._elements, len(self.span.points))

    def leave_one_out(self, rows: Array) -> Stencil:
        return from_patches(self.span.points, self._adjacent, rows, self._degree)
