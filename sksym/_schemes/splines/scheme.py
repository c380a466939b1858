"""The scheme that takes means of control points."""

from typing import cast

import numpy as np

from sksym._errors import renumbered
from sksym._schemes.karcher import Karcher
from sksym._schemes.scheme import Outcome
from sksym._schemes.splines.collocation import InChunks
from sksym._schemes.splines.control_points import Controls, find_controls
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._gaps import Pieces
from sksym.shape_functions._splines.axis import REACH
from sksym.shape_functions._splines.basis import SplineBasis
from sksym.spaces._geometry import Geometry


class ControlledSpline(Karcher):
    """Means under the B-spline weights, which are local, positive and smooth."""

    basis: SplineBasis

    def __init__(
        self,
        geometry: Geometry,
        basis: SplineBasis,
        controls: Controls,
        anchor: Array,
        tol: float,
        max_iter: int,
    ) -> None:
        splines = controls.splines(basis.splines)

        # Control points are clear of every seam. At degree one they are just the keys,
        # and those at the corners of a cell may not be.
        n_axes = len(splines.axes)
        sites = None
        if n_axes > 1 and splines.width == 2**n_axes:
            sites = splines.coordinates(np.arange(len(controls.points)))

        super().__init__(geometry, basis, controls.points, anchor, tol, max_iter, sites)
        self.control_basis = basis.with_splines(splines)
        self._width = self.control_basis.feature_width

    def _stencil(self, queries: Array, order: int) -> Stencil:
        return self.control_basis.features(queries, order)

    def from_others(self, values: Array, in_chunks: InChunks) -> Outcome:
        """Predict the value at each site by splines that lack its level of an axis."""
        basis = self.basis
        keys = values[basis.sites]
        columns = list(basis.splines.axes)
        by_axis = [
            self._without_levels(columns.index(column), keys, in_chunks)
            for column in basis.left_out
        ]
        at_nodes = by_axis[0] if len(by_axis) == 1 else self._mean_over_axes(by_axis)

        node_of_site = np.argsort(basis.sites)
        return Outcome._make(field[node_of_site] for field in at_nodes)

    def _mean_over_axes(self, by_axis: list[Outcome]) -> Outcome:
        """Average each node's predictions along the several axes."""
        points = np.concatenate([outcome.values for outcome in by_axis])
        indices = np.arange(len(points)).reshape(len(by_axis), -1).T
        stencil = Stencil(indices.copy(), self.basis.left_out_shares())
        means = self._means(self.geometry.prepare(points), stencil)
        return Outcome(
            values=means.values,
            ambiguous=np.any([outcome.ambiguous for outcome in by_axis], axis=0),
            residuals=np.max([outcome.residuals for outcome in by_axis], axis=0),
        )

    def _without_levels(self, place: int, keys: Array, in_chunks: InChunks) -> Outcome:
        """Refit without each level of an axis. Distant levels are left out together."""
        splines = self.basis.splines
        column, axis = list(splines.axes.items())[place]
        nodes = np.arange(len(keys)).reshape(splines.shape)
        if len(axis.levels) == 2:  # each level can only be predicted as the other
            return Outcome.exact(keys[np.flip(nodes, place).ravel()])

        whole = Outcome.exact(np.empty_like(keys))
        for left_out in axis.rounds(REACH[axis.degree] + 1):
            levels = list(splines.levels)
            levels[place] = np.delete(axis.levels, left_out)
            coarser = splines.with_levels(levels)
            kept = np.delete(nodes, left_out, axis=place).ravel()
            controls, _ = find_controls(self.geometry, coarser, keys[kept], in_chunks)
            refit = controls.splines(coarser)

            wanted = nodes.take(left_out, axis=place).ravel()
            queries = splines.coordinates(wanted)
            queries[:, column] = refit.axes[column].wrap(queries[:, column])
            stencil = refit.stencil(queries, 0, self.basis.extends_left_out)

            data = self.geometry.prepare(controls.points)
            with renumbered(self.basis.sites[wanted]):
                whole.put(wanted, self._means(data, stencil))
        return whole


class ControlledPieces(Karcher):
    """A `ControlledSpline` on each piece of a line."""

    basis: Pieces

    def __init__(
        self,
        geometry: Geometry,
        basis: Pieces,
        controls: list[Controls],
        anchor: Array,
        tol: float,
        max_iter: int,
    ) -> None:
        spline_bases = cast(list[SplineBasis], basis.bases)
        self._pieces = [
            ControlledSpline(geometry, piece, piece_controls, anchor, tol, max_iter)
            for piece, piece_controls in zip(spline_bases, controls, strict=True)
        ]

        # All the pieces' control points go in one table, of which each has some rows.
        points = np.concatenate([piece.points for piece in controls])
        ends = np.cumsum([len(piece.points) for piece in controls])
        self._table_rows = np.split(np.arange(len(points)), ends[:-1])
        super().__init__(geometry, basis, points, anchor, tol, max_iter)

    def _stencil(self, queries: Array, order: int) -> Stencil:
        methods = [piece.control_basis.features for piece in self._pieces]
        return self.basis.join(methods, self._table_rows, queries, order)

    def from_others(self, values: Array, in_chunks: InChunks) -> Outcome:
        """Predict each value from the others in its piece, or else from the nearest."""
        whole = Outcome.exact(values[self.basis.nearest[:, 0]])
        for piece, rows in zip(self._pieces, self.basis.rows, strict=True):
            if len(rows) > 1:
                whole.put(rows, piece.from_others(values[rows], in_chunks))
        return whole
