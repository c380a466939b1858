"""``max_gap``: a line of sites in pieces, each with shape functions of its own.

A query belongs to the nearest piece. In a gap it is past that piece's end, where
``outside=`` decides what it gets.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import renumbered
from sksym._options import check_number
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import stack
from sksym.shape_functions._base import Basis
from sksym.shape_functions._sites.extent import ON_EDGE, rounding
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.periods import seconds


def check_max_gap(max_gap: Any, sites: Array) -> float:
    """Return the widest gap that is bridged, which None makes infinite."""
    if max_gap is None:
        return np.inf

    if sites.shape[1] > 1 and (rank := Span(sites).rank) > 1:
        raise ValueError(
            f"max_gap is for sites on a line, but these span {rank} dimensions. Leave "
            "it out; Grid() and Mesh() take domains with holes."
        )
    return check_number("max_gap", seconds(max_gap))


def label_pieces(levels: Array, max_gap: float) -> Array:
    """Number the pieces of increasing levels. Rounding opens no gap."""
    widest_bridged = max_gap * (1 + ON_EDGE) + 2 * rounding(levels)
    gaps = np.diff(levels, prepend=levels[0])
    return np.cumsum(gaps > widest_bridged)


def _line_direction(sites: Array) -> Array:
    """Return the unit vector along sites on a line, or zero for a single site."""
    order = np.argsort(Span(sites).points[:, 0])
    chord = sites[order[-1]] - sites[order[0]]
    length = np.hypot.reduce(chord)
    return chord / length if length > 0 else chord


class Pieces(Basis):
    """A line of sites, cut at every gap wider than ``max_gap``.

    ``bind`` builds the basis on one piece's sites. ``bases`` holds those, and ``rows``
    each piece's rows of ``sites``. With a ``period``, the sites lie on a circle, which
    is opened into a line in the middle of its ``widest`` gap.
    """

    def __init__(
        self, sites: Array, max_gap: float, bind: Callable, period: float = 0
    ) -> None:
        self._direction = _line_direction(sites)
        self._period = period

        around = np.sort(sites @ self._direction)
        gaps = np.diff(around, append=around[0] + period)
        widest = gaps.argmax()
        self.widest = gaps[widest]
        self._start = around[widest] + gaps[widest] / 2

        opened_sites, places = self._locate(sites)
        order = np.argsort(places)
        levels = places[order]
        labels = label_pieces(levels, max_gap)
        starts = np.flatnonzero(np.diff(labels)) + 1
        self._gap_middles = (levels[starts - 1] + levels[starts]) / 2

        self.rows = np.split(order, starts)
        self.bases = [bind(opened_sites[rows]) for rows in self.rows]
        self.width = max(basis.feature_width for basis in self.bases)

        # The nearest other site, which predicts one that is alone in its piece.
        column = places[:, None]
        _, self.nearest = KDTree(column).query(column, k=[2])

    def _locate(self, points: Array) -> tuple[Array, Array]:
        """Return points within the opened period, and their places along the line."""
        if self._period:
            turns = (points @ self._direction - self._start) // self._period
            points = points - np.outer(turns * self._period, self._direction)
        return points, points @ self._direction

    def join(self, methods: list, numbers: list, queries: Array, order: int) -> Stencil:
        """Evaluate each piece's method on its queries, and join the stencils.

        ``numbers`` maps each piece's own indices to those of the whole line.
        """
        points, places = self._locate(queries)
        pieces = self._gap_middles.searchsorted(places)
        by_piece = np.argsort(pieces, kind="stable")
        starts = np.flatnonzero(np.diff(pieces[by_piece])) + 1

        parts = []
        missing = np.zeros(len(places), bool)
        for rows in np.split(by_piece, starts):
            piece = pieces[rows[0]]
            with renumbered(rows):
                part = methods[piece](points[rows], order)
            if part.missing is not None:
                missing[rows] = part.missing
            indices = numbers[piece][part.dense_indices()]
            parts.append(part._replace(indices=indices))

        joined = stack(parts).select(np.argsort(by_piece))
        return joined._replace(missing=missing if missing.any() else None)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        methods = [basis.stencil for basis in self.bases]
        return self.join(methods, self.rows, queries, order)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        methods = [basis.features for basis in self.bases]
        return self.join(methods, self.rows, queries, order)

    def coefficients(self, table: Array) -> Array:
        table = table.copy()
        for basis, rows in zip(self.bases, self.rows, strict=True):
            table[rows] = basis.coefficients(table[rows])
        return table

    @cached_property
    def _left_out(self) -> Stencil:
        """The weights that predict each site from the others, for all the sites."""
        parts = []
        for basis, rows in zip(self.bases, self.rows, strict=True):
            if len(rows) == 1:
                parts.append(Stencil(self.nearest[rows], np.ones((1, 1))))
            else:
                part = basis.leave_one_out(np.arange(len(rows)))
                parts.append(Stencil(rows[part.dense_indices()], part.weights))

        site_order = np.argsort(np.concatenate(self.rows))
        return stack(parts).select(site_order)

    def leave_one_out(self, rows: Array) -> Stencil:
        return self._left_out.select(rows)
