"""Piecewise linear interpolation: barycentric weights on a Delaunay triangulation."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from sksym._errors import warn
from sksym._options import check_option
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import stack
from sksym.shape_functions._base import Basis, BindingRecord, ShapeFunctions
from sksym.shape_functions._checks import POLICIES
from sksym.shape_functions._elements.boundary import ON_FACE
from sksym.shape_functions._elements.delaunay import (
    MOST_DIMENSIONS,
    has_more_cells,
    triangulate,
)
from sksym.shape_functions._elements.simplices import (
    FLAT,
    Simplices,
    adjacency,
    geometry,
)
from sksym.shape_functions._elements.tensor import TensorBasis
from sksym.shape_functions._gaps import Pieces, check_max_gap
from sksym.shape_functions._jets import affine
from sksym.shape_functions._sites.extent import unit_box
from sksym.shape_functions._sites.lattice import line
from sksym.shape_functions._sites.span import BoundedBasis, Span

# A cell in r dimensions takes about (r + 1)² numbers, so this is some 800 MB.
_MOST_ENTRIES = 10**8


class Linear(ShapeFunctions):
    """Piecewise linear interpolation, which never overshoots the values.

    On a line each query lies between two sites. In more dimensions the sites are joined
    into triangles or tetrahedra, the Delaunay triangulation, and a query takes
    barycentric weights from the corners around it. That suits few dimensions, and is
    refused beyond 8. ``shape_functions="linear"`` stands for ``Linear()``.

    Parameters
    ----------
    outside : {"clamp", "raise", "nan", "extend"}, default="clamp"
        What a query outside the sites' convex hull gets: the value at the nearest point
        of the hull, an error, or NaN. For sites on a line, "extend" continues the first
        and last segments.
    max_gap : float or duration, default=None
        For sites on a line. A query in a gap wider than this counts as outside. By
        default every gap is bridged.

    See Also
    --------
    Spline : Smoother and more accurate on a line or a full grid.
    Mesh : Takes your own triangles, so the domain need not be convex.
    InverseDistance : Never overshoots either, in any dimension.

    Examples
    --------
    >>> from sksym import ManifoldInterpolator
    >>> from sksym.shape_functions import Linear
    >>> model = ManifoldInterpolator(shape_functions=Linear(outside="extend"))
    >>> model.fit([0, 1, 3], [0, 10, 20]).predict([0.5, 4]).round(6).tolist()
    [5.0, 25.0]
    """

    _overshoots = False

    def __init__(self, outside: str = "clamp", *, max_gap: float | None = None) -> None:
        self.outside = outside
        self.max_gap = max_gap

    def _bind(self, sites: Array, weights: Array, record: BindingRecord) -> Basis:
        outside = check_option("outside", self.outside, (*POLICIES, "extend"))

        max_gap = check_max_gap(self.max_gap, sites)
        if max_gap < np.inf:
            bind = partial(Linear(outside)._bind, weights=weights, record=record)
            return Pieces(sites, max_gap, bind)

        if sites.shape[1] == 1:
            return TensorBasis(sites, line(sites[:, 0]), 1, outside)
        span = Span(sites)
        if span.rank == 1:
            return _SlantedLine(span, outside)

        if outside == "extend":
            raise ValueError(
                f"outside='extend' needs sites on a line, but these span {span.rank} "
                "dimensions. Use outside='clamp', or extrapolate with RBF() or Grid()."
            )
        if record.simplices is not None:
            return _Triangulation(span, record.simplices, outside)

        _check_size(span)
        record.simplices = triangulate(span.points)
        basis = _Triangulation(span, record.simplices, outside)
        if len(basis.omitted):
            warn(
                f"Linear() ignores {len(basis.omitted)} of the sites, such as the one "
                f"at {sites[basis.omitted[0]].tolist()}, because they are too close to "
                "others to triangulate. Merge them, or take the logarithm of an axis "
                "that spans many decades."
            )
        return basis


def _check_size(span: Span) -> None:
    limit = _MOST_ENTRIES // (span.rank + 1) ** 2
    if has_more_cells(span.points, limit):
        raise ValueError(
            f"{len(span.points):,} sites in {span.rank} dimensions are too many to "
            f"triangulate: Linear() takes up to {MOST_DIMENSIONS} dimensions and about "
            f"{limit:,} simplices. Use RBF(neighbors=...) or "
            "InverseDistance(neighbors=...)."
        )


class _SlantedLine(BoundedBasis):
    """Piecewise linear weights for sites on a line in several columns."""

    def __init__(self, span: Span, outside: str) -> None:
        self.span = span
        self.outside = outside
        lattice = line(span.points[:, 0], span.slack)

        # The grid only marks queries, so that an error gives the user's coordinates.
        policy = "nan" if outside == "raise" else outside
        self._grid = TensorBasis(span.points, lattice, 1, policy)
        self.width = self._grid.width

    def _evaluate(self, points: Array, order: int) -> Stencil:
        return self._grid.stencil(points, order)

    def leave_one_out(self, rows: Array) -> Stencil:
        return self._grid.leave_one_out(rows)


class _Triangulation(BoundedBasis):
    """Barycentric weights. Sites too close to others to be vertices are omitted."""

    def __init__(self, span: Span, cells: Array, outside: str) -> None:
        self.span = span
        self.outside = outside
        self.width = span.rank + 1

        cells = cells.astype(np.intp)
        self._simplices = Simplices(span.points, cells, span.slack, convex=True)
        if self._simplices.flat.all():
            raise ValueError(
                "Every simplex on these sites is flat: they lie very close to a line "
                "or plane. Drop the redundant coordinates, or use RBF()."
            )

        uses = np.bincount(self._simplices.cells.ravel(), minlength=len(span.points))
        self.omitted = np.flatnonzero(uses == 0)
        self.cardinal = not len(self.omitted)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        location = self._simplices.locate(points, order)
        indices = self._simplices.cells.take(location.cells, axis=0)
        jet = affine(location.weights, location.slopes, order)
        return Stencil(indices, *jet)._replace(missing=location.outside)

    @cached_property
    def _adjacent(self) -> csr_array:
        """The sites around each site. An omitted one joins its nearest vertex."""
        points = self.span.points
        adjacent = adjacency(self._simplices.cells, len(points))
        if not len(self.omitted):
            return adjacent

        hosts = np.arange(len(points))
        vertices = np.delete(hosts, self.omitted)
        _, nearest = KDTree(points[vertices]).query(points[self.omitted])
        hosts[self.omitted] = vertices[nearest]
        return adjacent[hosts][:, hosts]

    def leave_one_out(self, rows: Array) -> Stencil:
        # Removing a site changes only the cells around it, whose corners remain.
        starts = self._adjacent.indptr
        columns = self._adjacent.indices

        parts = []
        for row in rows:
            around = columns[starts[row] : starts[row + 1]]
            others = around[around != row].astype(np.intp)
            stencil = self._enclose(row, others)
            if stencil is None:
                stencil = self._refit(row, others)
            parts.append(Stencil(others[stencil.indices], stencil.weights))
        return stack(parts)

    def _enclose(self, row: int, others: Array) -> Stencil | None:
        """Return a site's weights in a cell of ``others``, or None if none holds it.

        This is a quick route to `_refit`'s answer, for sites inside the hull.
        """
        if len(others) <= self.span.rank or self.span.pivotal[row]:
            return None

        offsets = self.span.points[others] - self.span.points[row]
        try:
            cells = triangulate(offsets)
        except ValueError:
            return None

        # The barycentric weights of the site, which is now the origin, in every cell.
        slopes, flatness = geometry(offsets, cells)
        weights = -np.einsum("cr,crk->ck", offsets[cells[:, 0]], slopes)
        weights[:, 0] += 1

        holds = (weights.min(axis=1) > -ON_FACE) & (flatness < FLAT)
        first = np.flatnonzero(holds)[:1]
        if not len(first):
            return None
        return Stencil(cells[first], weights[first].clip(0))

    def _refit(self, row: int, others: Array) -> Stencil:
        """Interpolate on ``others``, with the ranges that the remaining sites have."""
        sites = self.span.sites
        scale = self.span.scale
        if self.span.pivotal[row]:
            _, scale = unit_box(np.delete(sites, row, axis=0))

        span = Span(sites[others], scale)
        query = sites[[row]]
        if span.rank == 1:
            return _SlantedLine(span, "clamp").stencil(query)
        return _Triangulation(span, triangulate(span.points), "clamp").stencil(query)
