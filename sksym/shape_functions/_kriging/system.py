"""Universal kriging: the weights solve the bordered system [[K + N, P], [Pᵀ, 0]].

K holds kernels, N the noise and P polynomials. H is the leading block of its inverse.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import islice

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
# Hᵢᵢ is held above this, over the kernels' size. It is zero at a site that alone leaves
# the others' span, which the cubic's plane cannot do without.
_LEAST_PRECISION = 1e-9
# Variances stay positive, since an amplitude may be infinite.
_LEAST_VARIANCE = 1e-300


class System(RefittingBasis):
    """The bordered system, on sites whose logarithms have been taken."""

    def __init__(
        self, sites: Array, weights: Array, settings: Settings, whole: tuple = ()
    ) -> None:
        """For a part of the sites, ``whole`` is the scale and median weight of all."""
        own = unit_box(sites)[1] * settings.lengths, np.median(weights)
        (scale, self._unit), self._weights = whole or own, weights
        self._settings, self._covariance = settings, COVARIANCES[settings.kernel]
        self.span, self.growth = Span(sites, scale), self._covariance.growth
        self.width, self._centre = len(sites), self.span.points.mean(axis=0)
        self._degree = min(self._covariance.degree, self.width - 1)
        self.freedom = self.width - 1 - self._degree * self.span.rank  # the rank of H
        squares = pdist(self.span.points, "sqeuclidean") if self.growth else []
        self.size = float(self._covariance(np.max(squares, initial=0)))  # the largest
        self._nugget = _NUGGET * self.width**0.5 * self.size
        _ = whole or self._factors  # a part waits until they are needed

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """The LU factors, their pivots, and the order of the system's rows."""
        # In an order of its own, the system's rounding does not depend on the rows'.
        order = np.lexsort(self.span.sites.T)
        count, points = self.width, self.span.points[order]
        (tail,) = monomials(points - self._centre, self._degree)
        system = np.zeros((count + tail.shape[1],) * 2)
        kernels = system[:count, :count]
        for rows in row_blocks(count, count):
            kernels[rows] = self._covariance(cdist(points[rows], points, "sqeuclidean"))
        system[:count, count:], system[count:, :count] = tail, tail.T
        noise = self._settings.noise / self._weights[order] + self._nugget
        np.fill_diagonal(kernels, kernels.diagonal() + noise)
        factors, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        return factors, pivots, np.r_[order, count : len(system)]

    def _solve(self, right: Array) -> Array:
        """Solve along the first axis, for each place along the others."""
        (lu, pivots, order), solved = self._factors, np.empty_like(right)
        flat = right[order].reshape(len(order), -1)
        # The pivots are renumbered in place meanwhile, so threads need copies.
        solved[order] = lapack.dgetrs(lu, pivots.copy(), flat)[0].reshape(right.shape)
        return solved

    def _features(self, points: Array, order: int) -> WeightJet:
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
        features = self._features(points, order)
        jet = [self._solve(part.T).T[..., : self.width] for part in features]
        if not self._settings.noise:  # solving loses as many digits as K's condition
            at_site = cdist(points, self.span.points, "chebyshev") == 0
            rows = at_site.sum(axis=1) == 1
            jet[0][rows] = at_site[rows]
        return jet

    def coefficients(self, table: Array) -> Array:
        padding = np.zeros((self.width - self.freedom, table.shape[1]))
        return np.ascontiguousarray(self._solve(np.concatenate([table, padding])))

    def _in_chunks(self, function: Callable, points: Array, order: int) -> Stencil:
        entries = self.width * self.span.rank**order
        return in_chunks(lambda p: Stencil(None, *function(p, order)), points, entries)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        stencil = self._in_chunks(self._features, self._project(queries), order)
        return self.span.in_user_units(stencil)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        return self._in_chunks(self._cardinal, points, order)

    def precision(self, rows: Array) -> Array:
        """Return these rows of H."""
        units = np.arange(len(self._factors[0]))[:, None] == rows
        return self._solve(units.astype(float))[: self.width].T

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
        # The sill is the variance before any site is seen.
        points, sill = self._project(queries), self._covariance(np.zeros(1))
        explained = np.empty(len(points))
        for rows in row_blocks(len(points), self.width):
            (features,) = self._features(points[rows], 0)
            explained[rows] = np.einsum("qk,kq->q", features, self._solve(features.T))
        within = np.maximum(sill + self._nugget - explained, _LEAST_VARIANCE)
        across = np.abs(sill - self._covariance(self._heights(queries, points)))
        return within + 2 * across + self._settings.noise / self._unit

    def gains(self, candidates: Array, targets: Array) -> Array:
        """Return Σ covariance(candidate, targets)² / variance(candidate)."""
        points, others = self._project(candidates), self._project(targets)
        solved = self._solve(self._features(others, 0)[0].T)
        squares = np.empty(len(points))
        for rows in row_blocks(len(points), self.width + len(others)):
            prior = self._covariance(cdist(points[rows], others, "sqeuclidean"))
            covariances = prior - self._features(points[rows], 0)[0] @ solved
            squares[rows] = np.square(covariances).sum(axis=1)
        return squares / (self.variance(candidates) + self._nugget)

    def _heights(self, queries: Array, points: Array) -> Array:
        """Return squared distances from the span, along which the weights are flat."""
        span, varies = self.span, extent(self.span.sites)[2]
        if span.rank >= varies.sum():
            return np.zeros(len(queries))
        whole = np.square((queries - span.sites[0]) / span.scale)[:, varies].sum(axis=1)
        return np.maximum(whole - np.square(points - span.points[0]).sum(axis=1), 0)
