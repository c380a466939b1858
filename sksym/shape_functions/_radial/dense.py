"""One RBF system on all the sites.

It is factorized once. Leaving a site out then takes one solve, by Rippa's formula.
"""

import numpy as np

from sksym._linalg.blocking import BUDGET
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import from_inverse, in_chunks
from sksym.shape_functions._jets import WeightJet
from sksym.shape_functions._radial.factors import LUFactors, NullSpaceCholesky
from sksym.shape_functions._radial.kernels import PROFILES, monomials
from sksym.shape_functions._radial.systems import (
    DAMPING,
    TRUSTED_ERROR,
    Problem,
    RBFBasis,
)
from sksym.shape_functions._sites.span import indispensable

# With fewer sites, LU takes no longer than Cholesky's method.
_CHOLESKY_SITES = 300
# With a lower pivot Cholesky's factor is in doubt, and LU gives the verdict.
_LEAST_PIVOT = 1e-11
# With a higher one, a cubic system is sound without a trial.
_SAFE_PIVOT = 1e-9
# The sites do not determine a tail whose singular values are in a lower ratio.
_LEAST_SINGULAR_RATIO = 1e-7
# In the unit box, monomials shrink by this factor with each degree.
_MONOMIAL_SHRINKAGE = 0.25


class Dense(RBFBasis):
    """Weights from one factorization, or coefficients from one solve."""

    _factors: LUFactors | NullSpaceCholesky

    def __init__(self, problem: Problem, damped: bool | None = None) -> None:
        super().__init__(problem)
        self._centre = self.span.points.mean(axis=0)
        while self._degree > 1 and self._tail_is_deficient():
            self._degree -= 1

        self._factorize(damped=bool(damped))
        if damped is None and not self._error() < TRUSTED_ERROR:
            self._factorize(damped=True)

    def _tail(self, points: Array, order: int = 0) -> WeightJet:
        return monomials(points - self._centre, self._degree, order)

    def _tail_is_deficient(self) -> bool:
        (tail,) = self._tail(self.span.points)
        spectrum = np.linalg.svd(tail, compute_uv=False)
        least_ratio = _LEAST_SINGULAR_RATIO * _MONOMIAL_SHRINKAGE**self._degree
        return bool(spectrum[-1] < least_ratio * spectrum[0])

    def _factorize(self, damped: bool) -> None:
        self.damped = damped
        self.cardinal = not damped
        count = self.width
        (tail,) = self._tail(self.span.points)

        definite = self._degree >= PROFILES[self._problem.kernel.name].degree
        if definite and count >= _CHOLESKY_SITES and not damped:
            self._factors = NullSpaceCholesky(self._kernels(count), tail)
            if self._factors.pivot > _LEAST_PIVOT:
                return
            del self._factors  # to free its memory for the next

        system = self._kernels(count + self._terms())
        system[:count, count:] = tail
        system[count:, :count] = tail.T
        self._factors = LUFactors(system)

    def _kernels(self, size: int) -> Array:
        """Return K + S, in the corner of a square array of zeros."""
        count = self.width
        system = np.zeros((size, size))
        self._problem.kernel.fill(system[:count], self.span.points, self.span.points)

        kernels = system[:count, :count]
        smoothing = self._problem.smoothing
        if self.damped:
            largest = max(kernels.max(), -kernels.min()) or 1
            smoothing = smoothing + DAMPING * largest
        np.fill_diagonal(kernels, kernels.diagonal() + smoothing)
        return system

    def _error(self) -> float:
        """Return by how much the interpolant of rough data misses them."""
        if self._problem.kernel.name == "cubic" and self._factors.pivot > _SAFE_PIVOT:
            return 0.0

        data = self._rough_data()
        solution = self._factors.solve(data)
        if not np.isfinite(solution).all():
            return np.inf

        blocks = np.array_split(self.span.points, 1 + 8 * self.width**2 // BUDGET)
        parts = [self._features(block, 0)[0] @ solution for block in blocks]
        fitted = (
            np.concatenate(parts) + self._problem.smoothing * solution[: self.width]
        )
        return float(np.abs(fitted - data[: self.width]).max())

    def _features(self, points: Array, order: int) -> WeightJet:
        """Return the right-hand sides at the points: kernels, and then monomials."""
        if not order:  # filled in place, which spares a copy
            features = np.empty((len(points), self.width + self._terms()))
            self._problem.kernel.fill(features, points, self.span.points)
            features[:, self.width :] = self._tail(points)[0]
            return [features]

        kernels = self._problem.kernel.jet(self._neighbours.around(points), order)
        parts = zip(kernels, self._tail(points, order), strict=True)
        return [np.concatenate(pair, axis=-1) for pair in parts]

    def coefficients(self, table: Array) -> Array:
        padding = np.zeros((self._terms(), table.shape[1]))
        return np.ascontiguousarray(self._factors.solve(np.r_[table, padding]))

    def features(self, queries: Array, order: int = 0) -> Stencil:
        points = self._project(queries)
        if not order:  # which needs no temporaries
            return Stencil(None, *self._features(points, 0))

        def evaluate(chunk: Array) -> Stencil:
            return Stencil(None, *self._features(chunk, order))

        stencil = in_chunks(evaluate, points, self._entries(order))
        return self.span.in_user_units(stencil)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        def evaluate(chunk: Array) -> Stencil:
            return Stencil(None, *map(self._cardinal, self._features(chunk, order)))

        return in_chunks(evaluate, points, self._entries(order))

    def _cardinal(self, features: Array) -> Array:
        """Turn features, or their derivatives, into the weights of the values."""
        solution = self._factors.solve(features.reshape(-1, features.shape[-1]).T)
        return solution.T.reshape(features.shape)[..., : self.width]

    def _entries(self, order: int) -> int:
        """Return the size of the temporaries that a query needs."""
        return self.width * self.span.rank**order

    def _pivotal(self) -> Array:
        (tail,) = self._tail(self.span.points)
        return self.span.pivotal | indispensable(tail)

    def _shortcut(self, rows: Array) -> Stencil:
        unit_vectors = np.zeros((len(rows), self.width + self._terms()))
        unit_vectors[np.arange(len(rows)), rows] = 1
        inverse = self._factors.solve(unit_vectors.T).T
        return from_inverse(inverse[:, : self.width], rows)
