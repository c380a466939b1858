"""Where a chart's seam runs between values that are neighbours.

The seam is the cut locus of the chart's centre. Values on either side of it are near
on the space but far apart in the chart, so whatever combines their tangents goes the
long way round.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from sksym._linalg.basic import is_finite
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._sites.graph import neighbouring_pairs
from sksym.spaces._geometry import Geometry
from sksym.spaces._products.factors import Kind
from sksym.spaces._products.geometry import ProductGeometry

# Along a line of sites, values are near within this share of the way to the cut locus.
NEAR_ON_LINE = 0.95
# Off a line, a smooth field may well go over half way round along one edge between
# sites, so the share is smaller.
_NEAR_ELSEWHERE = 2 / 3
# A value with more weight than this visibly moves a mean.
_REAL_WEIGHT = 1e-3
# Among very many values all weights are small, so this share of an even one counts too.
_SHARE_OF_EVEN_WEIGHT = 0.01


class Seams(NamedTuple):
    """The pairs of neighbouring sites, and the test of their values."""

    geometry: Geometry
    pairs: Array
    near: float  # the share of the way to the cut locus, within which values are near

    @classmethod
    def among(cls, geometry: Geometry, sites: Array) -> "Seams":
        near = NEAR_ON_LINE if sites.shape[1] == 1 else _NEAR_ELSEWHERE
        return cls(geometry, neighbouring_pairs(sites), near)

    def between(self, frames: Array, a: Array, b: Array) -> Array:
        """Mark the pairs of tangents whose middle is far from that of their points."""
        if isinstance(self.geometry, ProductGeometry):

            def on_factor(factor: Geometry, *own: Array) -> Array:
                return self._replace(geometry=factor).between(*own)

            kinds: list[Kind] = ["frame", "tangent", "tangent"]
            return self.geometry.any_factor(on_factor, kinds, [frames, a, b])

        # Only tangents that are far apart in the chart can have a seam between them.
        marks = self.geometry.halfway_to_cut_locus(2 * (a - b))
        if marks.any():
            marks[marks] = self._goes_astray(frames[marks], a[marks], b[marks])
        return marks

    def _goes_astray(self, frames: Array, a: Array, b: Array) -> Array:
        """Mark the near points whose line in the chart strays from their geodesic."""
        chart = self.geometry
        exact = chart.geodesic
        tangent_axes = a.ndim - 1

        start = chart.frame(chart.exp(frames, a))
        end = chart.prepare(chart.exp(frames, b))
        step = exact.log(start, end)
        far = exact.halfway_to_cut_locus(step / (2 * self.near))
        near = is_finite(step, tangent_axes) & ~far

        true_middle = exact.move(start, step / 2)
        chart_middle = chart.prepare(chart.exp(frames, (a + b) / 2))
        detour = exact.log(true_middle, chart_middle)
        astray = exact.halfway_to_cut_locus(detour) | ~is_finite(detour, tangent_axes)
        if chart.riemannian:
            astray |= exact.norm(detour) > exact.norm(step) / 2
        return near & astray

    def in_chart(self, frame: Array, tangents: Array, pairs: Array) -> Array:
        """Mark the pairs that are on either side of one chart's seam."""
        frames = np.broadcast_to(frame, (len(pairs), *frame.shape))
        return self.between(frames, tangents[pairs[:, 0]], tangents[pairs[:, 1]])


class MovingSeams:
    """The seams of the charts that are centred on means."""

    def __init__(self, geometry: Geometry, sites: Array) -> None:
        self._geometry = geometry
        self._sites = sites

    @cached_property
    def _seams(self) -> Seams:
        return Seams.among(self._geometry, self._sites)

    @cached_property
    def _adjacency(self) -> csr_array:
        """The symmetric matrix that marks the pairs of neighbouring sites."""
        pairs = self._seams.pairs
        starts, ends = np.concatenate([pairs, pairs[:, ::-1]]).T
        marks = np.ones(len(starts), bool)
        count = len(self._sites)
        return csr_array(coo_array((marks, (starts, ends)), shape=(count, count)))

    def mark_crossings(self, frames: Array, data: Array, stencil: Stencil) -> Array:
        """Mark the means whose seam runs between two values of real weight."""
        # List the terms that count: each is a query, a site, and that site's logarithm.
        indices = stencil.dense_indices()
        least_weight = min(_REAL_WEIGHT, _SHARE_OF_EVEN_WEIGHT / indices.shape[1])
        queries, columns = np.nonzero(np.abs(stencil.weights) > least_weight)
        sites = indices[queries, columns]
        logs = self._geometry.log(frames[queries], data[sites])

        # Of two values across a seam, at least one is far from the mean.
        marks = np.zeros(len(frames), bool)
        far_terms = np.flatnonzero(self._geometry.halfway_to_cut_locus(logs))
        if not len(far_terms):
            return marks

        terms, partners = self._neighbouring_terms(queries, sites, far_terms, len(data))
        separated = self._seams.between(
            frames[queries[terms]], logs[terms], logs[partners]
        )
        marks[queries[terms[separated]]] = True
        return marks

    def _neighbouring_terms(
        self, queries: Array, sites: Array, chosen: Array, n_sites: int
    ) -> tuple[Array, Array]:
        """Pair each chosen term with its query's terms at neighbouring sites."""
        which, neighbours = self._adjacency[sites[chosen]].nonzero()
        terms = chosen[which]

        # Look each neighbour up among the terms, by one key for its query and its site.
        keys = queries * n_sites + sites
        wanted = queries[terms] * n_sites + neighbours
        order = np.argsort(keys)
        places = np.searchsorted(keys, wanted, sorter=order)
        partners = order[places % len(keys)]  # one past the end matches nothing

        present = keys[partners] == wanted
        return terms[present], partners[present]
