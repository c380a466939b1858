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
# With up to this many features, plain differences are quicker than a checked product.
_MOST_DIRECT_FEATURES = 10
# With up to this many rows, a product cannot repay the centring of the columns.
_MOST_DIRECT_ROWS = 4
# The mean projector has eigenvalues up to one. One below this is zero but for rounding.
_LEAST_MOMENT = 1e-13


class LogEuclideanDistance(base.ExtrinsicDistance):
    """‖log A − log B‖, for positive-definite matrices."""

    pair_bytes = _PAIR_BYTES

    def features(self, points: Array) -> Array:
        geometry = self.geometry
        origin = geometry.origin()
        logs = geometry.log(origin, geometry.prepare(points))
        return geometry.to_vector(geometry.axes(origin), logs)

    def checked_features(self, values: Array) -> Array:
        origin = self.geometry.origin()
        features = self.geometry.fused_coordinates(origin, values, rounding_of(values))
        if features is None:
            return super().checked_features(values)
        return features

    def table(self, rows: Array, columns: Array) -> Array:
        if rows.shape[1] <= _MOST_DIRECT_FEATURES or len(rows) <= _MOST_DIRECT_ROWS:
            return cdist(rows, columns)

        # Measured from one of the points, fewer of the squares cancel.
        a = rows - columns[0]
        b = columns - columns[0]
        sizes = np.einsum("ij,ij->i", a, a)[:, None] + np.einsum("ij,ij->i", b, b)
        squares = sizes - 2 * (a @ b.T)

        near = squares < CANCELLATION * sizes
        return recompute(np.sqrt(squares), near, _euclidean, rows, columns)

    def mean(self, points: Array, weights: Array) -> Array:
        geometry = self.geometry
        origin = geometry.origin()
        mean_features = weights[None] @ self.features(points)
        tangent = geometry.from_vector(geometry.axes(origin), mean_features)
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
    row_count, n, row_rank = rows.shape
    column_count, _, column_rank = columns.shape

    # With each stack's bases side by side, one product gives every pair.
    row_vectors = transposed(rows).reshape(-1, n).T
    column_vectors = transposed(columns).reshape(-1, n).T
    products = metric.gram(row_vectors, column_vectors)
    blocks = products.reshape(row_count, row_rank, column_count, column_rank)
    return blocks.swapaxes(1, 2)


def squared_overlaps(metric: InnerProduct, rows: Array, columns: Array) -> Array:
    """Return |UᴴV|², the sum of the squared cosines of the principal angles."""
    products = overlaps(metric, rows, columns)
    return np.einsum("ijab,ijab->ij", products.conj(), products).real


class GrassmannDistance(Distance):
    """The 2-norm of the principal angles between subspaces."""

    geometry: GrassmannGeometry

    @property
    def pair_bytes(self) -> float:
        # Three arrays of float64, each for a pair's p×p overlap and its angles.
        p = self.geometry.shape[1]
        return 24.0 * (p + 1) ** 2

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
        # A pair's overlap, and five temporary numbers, in float64.
        p = self.geometry.shape[1]
        return 8.0 * (p * (self.rank or p) + 5)

    def table(self, rows: Array, columns: Array) -> Array:
        angle_count = min(rows.shape[-1], columns.shape[-1])
        squares = angle_count - squared_overlaps(self.geometry.metric, rows, columns)
        near = squares < CANCELLATION * angle_count
        return recompute(np.sqrt(squares), near, self._distance, rows, columns)

    def _distance(self, a: Array, b: Array) -> Array:
        """Measure the part of the smaller subspace that lies outside the larger."""
        if a.shape[-1] >= b.shape[-1]:
            return self.geometry.chordal_distance(a, b)
        return self.geometry.chordal_distance(b, a)

    def mean(self, points: Array, weights: Array) -> Array:
        """It is NaN if the points together span fewer than ``rank`` dimensions."""
        count, n, p = points.shape
        rank = self.rank or p
        if rank > count * p:
            return np.full((n, rank), np.nan)

        metric = self.geometry.metric
        mean = leading_span(metric, points[None], weights[None], rank)[0]

        # The mean projector, within the mean, is singular if the points do not fill it.
        shares = overlaps(metric, mean[None], points)[0]
        moments = np.einsum("k,kap,kbp->ab", weights, shares, shares.conj())
        if is_finite(mean) and np.linalg.eigvalsh(moments)[0] > _LEAST_MOMENT:
            return mean
        return np.full((n, rank), np.nan)
