"""Universal kriging: the weights solve the bordered system [[K + N, P], [Pᵀ, 0]].

K holds kernels, N the noise and P polynomials. H is the leading block of its inverse.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist, pdist

from sksym._linalg.blocking import row_blocks
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import from_inverse, in_chunks
from sksym.shape_functions._base import Basis
from sksym.shape_functions._jets import WeightJet, radial_derivatives
from sksym.shape_functions._kriging.covariances import COVARIANCES
from sksym.shape_functions._kriging.settings import Settings
from sksym.shape_functions._radial.kernels import monomials
from sksym.shape_functions._sites.extent import extent, unit_box
from sksym.shape_functions._sites.span import RefittingBasis, Span

# Times √m, this outweighs the rounding of m×m kernels of size one.
_NUGGET = 2e-15
# The least Hᵢᵢ for kernels of size one. Hᵢᵢ is zero at a site that alone leaves the
# others' span, which the cubic's plane cannot do without.
_LEAST_PRECISION = 1e-9
# Variances stay positive, since an amplitude may be infinite.
_LEAST_VARIANCE = 1e-300


class Units(NamedTuple):
    """What a system on a part of the sites takes over from the whole."""

    scale: Array  # (d,), the kernel's length along each axis
    weight: float  # the median sample weight, which a new value is taken to have


class _Factors(NamedTuple):
    lu: Array
    pivots: Array
    order: Array  # of the system's rows


class System(RefittingBasis):
    """The bordered system, on sites whose logarithms have been taken.

    A system on a part of the sites is given ``units``, and is factored on first use.
    """

    def __init__(
        self,
        sites: Array,
        weights: Array,
        settings: Settings,
        units: Units | None = None,
    ) -> None:
        is_whole = units is None
        if units is None:
            _, ranges = unit_box(sites)
            units = Units(scale=ranges * settings.lengths, weight=np.median(weights))

        self._weights = weights
        self._median_weight = units.weight
        self._settings = settings
        self._covariance = COVARIANCES[settings.kernel]
        self.growth = self._covariance.growth
        self.span = Span(sites, units.scale)
        self.width = len(sites)

        self._centre = self.span.points.mean(axis=0)
        self._degree = min(self._covariance.degree, self.width - 1)
        self.terms = 1 + self._degree * self.span.rank  # the columns of P
        self.freedom = self.width - self.terms  # the rank of H

        self.size = self._largest_kernel()
        self._nugget = _NUGGET * self.width**0.5 * self.size
        if is_whole:
            self._factors = self._factor()

    def _largest_kernel(self) -> float:
        """A kernel that grows is largest across the sites, and any other at zero."""
        squares = pdist(self.span.points, "sqeuclidean") if self.growth else []
        return float(self._covariance(np.max(squares, initial=0)))

    @cached_property
    def _factors(self) -> _Factors:
        return self._factor()

    def _factor(self) -> _Factors:
        # In an order of its own, the system's rounding does not depend on the rows'.
        order = np.lexsort(self.span.sites.T)
        points = self.span.points[order]
        count = self.width

        (tail,) = monomials(points - self._centre, self._degree)
        size = count + tail.shape[1]
        system = np.zeros((size, size))
        system[:count, count:] = tail
        system[count:, :count] = tail.T

        kernels = system[:count, :count]
        for rows in row_blocks(count, count):
            kernels[rows] = self._covariance(cdist(points[rows], points, "sqeuclidean"))
        noise = self._settings.noise / self._weights[order] + self._nugget
        np.fill_diagonal(kernels, kernels.diagonal() + noise)

        lu, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        return _Factors(lu=lu, pivots=pivots, order=np.r_[order, count:size])

    def _solve(self, right: Array) -> Array:
        """Solve along the first axis, for each place along the others."""
        lu, pivots, order = self._factors
        columns = right[order].reshape(len(order), -1)

        solved = np.empty_like(right)
        # The pivots are renumbered in place meanwhile, so threads need copies.
        solution, _ = lapack.dgetrs(lu, pivots.copy(), columns)
        solved[order] = solution.reshape(right.shape)
        return solved

    def _features(self, points: Array, order: int) -> WeightJet:
        """Return the right-hand sides at the points: kernels, and then monomials."""
        squares = cdist(points, self.span.points, "sqeuclidean")
        kernels, *rates = islice(self._covariance.terms(squares), order + 1)

        # As a part of the kernel, the nugget does not pull the result off the data.
        jet = [kernels + self._nugget * (squares == 0)]
        if order:
            offsets = points[:, :, None] - self.span.points.T
            jet += radial_derivatives(offsets, rates[0], rates[-1], order)

        tails = monomials(points - self._centre, self._degree, order)
        return [np.concatenate(pair, axis=-1) for pair in zip(jet, tails, strict=True)]

    def _cardinal(self, points: Array, order: int) -> WeightJet:
        """Return the weights of the values at the points."""
        features = self._features(points, order)
        jet = [self._solve(part.T).T[..., : self.width] for part in features]

        # Solving loses as many digits as K's condition, so at a site they are set.
        if not self._settings.noise:
            at_site = cdist(points, self.span.points, "chebyshev") == 0
            rows = at_site.sum(axis=1) == 1
            jet[0][rows] = at_site[rows]
        return jet

    def coefficients(self, table: Array) -> Array:
        padding = np.zeros((self.terms, table.shape[1]))
        return np.ascontiguousarray(self._solve(np.concatenate([table, padding])))

    def _in_chunks(
        self, function: Callable[[Array, int], WeightJet], points: Array, order: int
    ) -> Stencil:
        def evaluate(chunk: Array) -> Stencil:
            return Stencil(None, *function(chunk, order))

        return in_chunks(evaluate, points, self.width * self.span.rank**order)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        stencil = self._in_chunks(self._features, self._project(queries), order)
        return self.span.in_user_units(stencil)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        return self._in_chunks(self._cardinal, points, order)

    def precision(self, rows: Array) -> Array:
        """Return these rows of H."""
        unit_vectors = np.arange(len(self._factors.lu))[:, None] == rows
        return self._solve(unit_vectors.astype(float))[: self.width].T

    def left_out_variances(self, precision: Array, rows: Array) -> Array:
        """Return the variances 1 / Hᵢᵢ at sites left out, given their rows of H."""
        sizes = self.size + self._settings.noise / self._weights[rows]
        diagonal = precision[np.arange(len(rows)), rows]
        return 1 / np.maximum(diagonal, _LEAST_PRECISION / sizes)

    def _shortcut(self, rows: Array) -> Stencil:
        return from_inverse(self.precision(rows), rows)

    def _refit(self, kept: Array) -> Basis:
        return System(self.span.sites[kept], self._weights[kept], self._settings)

    def variance(self, queries: Array) -> Array:
        """Return the variances of the error in a new value, of the median weight."""
        points = self._project(queries)
        explained = np.empty(len(points))
        for rows in row_blocks(len(points), self.width):
            (features,) = self._features(points[rows], 0)
            explained[rows] = np.einsum("qk,kq->q", features, self._solve(features.T))

        sill = self._covariance(np.zeros(1))  # the variance before any site is seen
        in_span = np.maximum(sill + self._nugget - explained, _LEAST_VARIANCE)

        # The weights do not change across the span of the sites, but the field does.
        squared_heights = self._squared_heights(queries, points)
        off_span = 2 * np.abs(sill - self._covariance(squared_heights))
        return in_span + off_span + self._settings.noise / self._median_weight

    def gains(self, candidates: Array, targets: Array) -> Array:
        """Return Σ covariance(candidate, targets)² / variance(candidate)."""
        points = self._project(candidates)
        target_points = self._project(targets)
        solved = self._solve(self._features(target_points, 0)[0].T)

        squares = np.empty(len(points))
        for rows in row_blocks(len(points), self.width + len(targets)):
            prior = self._covariance(cdist(points[rows], target_points, "sqeuclidean"))
            (features,) = self._features(points[rows], 0)
            posterior = prior - features @ solved
            squares[rows] = np.square(posterior).sum(axis=1)
        return squares / (self.variance(candidates) + self._nugget)

    def _squared_heights(self, queries: Array, points: Array) -> Array:
        """Return the queries' squared distances from their ``points`` in the span."""
        span = self.span
        _, _, varies = extent(span.sites)
        if span.rank >= varies.sum():
            return np.zeros(len(queries))

        # By Pythagoras, from the first site.
        offsets = (queries - span.sites[0]) / span.scale
        whole = np.square(offsets)[:, varies].sum(axis=1)
        in_span = np.square(points - span.points[0]).sum(axis=1)
        return np.maximum(whole - in_span, 0)
