"""Tables of distances from a Gram matrix, as in |a − b|² = |a|² + |b|² − 2 a·b.

One matrix product serves all the pairs. It loses the digits of near pairs, which are
then recomputed by the geometry's stable formula.
"""

import numpy as np
from scipy.spatial.distance import cdist

from sksym._arrays import rounding_of
from sksym._linalg.basic import is_finite, nan_on_failure, transposed
from sksym._linalg.inner_product import InnerProduct
from sksym._typing import Array
from sksym.spaces._distances import base
from sksym.spaces._distances.base import CANCELLATION, Distance, recompute
from sksym.spaces._subspaces.angles import leading_span
from sksym.spaces._subspaces.grassmann import GrassmannGeometry

# The working memory for a pair whose Gram entry is one number: six temporaries.
_PAIR_BYTES = 48.0
# Up to this many features, or rows, differences are quicker than a checked product.
_LONGEST_DIRECT, _MOST_DIRECT = 10, 4
# The mean projector has eigenvalues up to one. One below this is zero but for rounding.
_LEAST_MOMENT = 1e-13


class LogEuclideanDistance(base.ExtrinsicDistance):
    """‖log A − log B‖, for positive-definite matrices."""

    pair_bytes = _PAIR_BYTES

    def features(self, points: Array) -> Array:
        geometry = self.geometry
        logs = geometry.log(geometry.origin(), geometry.prepare(points))
        return geometry.to_vector(geometry.axes(geometry.origin()), logs)

    def checked_features(self, values: Array) -> Array:
        origin, rounding = self.geometry.origin(), rounding_of(values)
        found = self.geometry.fused_coordinates(origin, values, rounding)
        return super().checked_features(values) if found is None else found

    def table(self, rows: Array, columns: Array) -> Array:
        if rows.shape[1] <= _LONGEST_DIRECT or len(rows) <= _MOST_DIRECT:
            return cdist(rows, columns)
        a, b = rows - columns[0], columns - columns[0]
        sizes = np.einsum("ij,ij->i", a, a)[:, None] + np.einsum("ij,ij->i", b, b)
        squares = sizes - 2 * (a @ b.T)
        near = squares < CANCELLATION * sizes
        return recompute(np.sqrt(squares), near, _euclidean, rows, columns)

    def mean(self, points: Array, weights: Array) -> Array:
        geometry, origin = self.geometry, self.geometry.origin()
        vector = weights[None] @ self.features(points)
        tangent = geometry.from_vector(geometry.axes(origin), vector)
        return geometry.exp(origin, tangent)[0]


def _euclidean(a: Array, b: Array) -> Array:
    return np.linalg.norm(a - b, axis=1)


class GreatCircleDistance(Distance):
    """The angles between unit vectors."""

    pair_bytes = _PAIR_BYTES

    def table(self, rows: Array, columns: Array) -> Array:
        cosines = rows @ columns.T
        aligned = np.abs(cosines) > 1 - CANCELLATION
        angles = np.arccos(cosines)
        return recompute(angles, aligned, self.geometry.distance, rows, columns)


class SphereChordalDistance(base.ChordalDistance):
    """The lengths of the differences of unit vectors."""

    pair_bytes = _PAIR_BYTES

    def table(self, rows: Array, columns: Array) -> Array:
        squares = 2 - 2 * (rows @ columns.T)
        near = squares < CANCELLATION
        return recompute(np.sqrt(squares), near, _euclidean, rows, columns)


def overlaps(metric: InnerProduct, rows: Array, columns: Array) -> Array:
    """Return UᴴV for each pair from two stacks of bases, whose ranks may differ."""
    (count, n, p), (others, _, r) = rows.shape, columns.shape
    a, b = (transposed(stack).reshape(-1, n).T for stack in (rows, columns))
    return metric.gram(a, b).reshape(count, p, others, r).swapaxes(1, 2)


def squared_overlaps(metric: InnerProduct, rows: Array, columns: Array) -> Array:
    """Return |UᴴV|², the sum of the squared cosines of the principal angles."""
    products = overlaps(metric, rows, columns)
    return np.einsum("ijab,ijab->ij", products.conj(), products).real


class GrassmannDistance(Distance):
    """The 2-norm of the principal angles between subspaces."""

    geometry: GrassmannGeometry

    @property
    def pair_bytes(self) -> float:
        return 24.0 * (self.geometry.shape[1] + 1) ** 2

    def table(self, rows: Array, columns: Array) -> Array:
        products = overlaps(self.geometry.metric, rows, columns)
        cosines = nan_on_failure(lambda a: np.linalg.svd(a, compute_uv=False), products)
        squares = np.square(np.arccos(cosines.clip(max=1))).sum(axis=-1)
        near = squares < CANCELLATION * cosines.shape[-1]
        return recompute(np.sqrt(squares), near, self.geometry.distance, rows, columns)


class ProjectionDistance(base.ExtrinsicDistance):
    """The 2-norm of the sines of the principal angles. Means have any ``rank``."""

    geometry: GrassmannGeometry

    @property
    def pair_bytes(self) -> float:
        return 8.0 * self.geometry.shape[1] * (self.rank or self.geometry.shape[1]) + 40

    def table(self, rows: Array, columns: Array) -> Array:
        angles = min(rows.shape[-1], columns.shape[-1])
        squares = angles - squared_overlaps(self.geometry.metric, rows, columns)
        near = squares < CANCELLATION * angles
        return recompute(np.sqrt(squares), near, self._distance, rows, columns)

    def _distance(self, a: Array, b: Array) -> Array:
        larger, smaller = (a, b) if a.shape[-1] >= b.shape[-1] else (b, a)
        return self.geometry.chordal_distance(larger, smaller)

    def mean(self, points: Array, weights: Array) -> Array:
        """It is NaN if the points together span fewer than ``rank`` dimensions."""
        (count, n, p), metric = points.shape, self.geometry.metric
        if (rank := self.rank or p) <= count * p:
            mean = leading_span(metric, points[None], weights[None], rank)[0]
            shares = overlaps(metric, mean[None], points)[0]
            moments = np.einsum("k,kap,kbp->ab", weights, shares, shares.conj())
            if is_finite(mean) and np.linalg.eigvalsh(moments)[0] > _LEAST_MOMENT:
                return mean
        return np.full((n, rank), np.nan)
