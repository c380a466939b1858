"""One RBF system on all the sites.

It is factorized once. Leaving a site out then takes one solve, by Rippa's formula.
"""

from collections.abc import Callable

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

# With fewer, the plain factorization takes no longer.
_MANY_SITES = 300
# Below the first, the plain factorization gives the verdict. Above the second, a cubic
# system is sound without a trial.
_LEAST_PIVOT, _SAFE_PIVOT = 1e-11, 1e-9
# The sites do not determine a tail whose singular values are in this ratio, less a
# quarter for each degree, by which monomials shrink in the unit box.
_DEFICIENT = 1e-7


class Dense(RBFBasis):
    """Weights from one factorization, or coefficients from one solve."""

    def __init__(self, problem: Problem, damped: bool | None = None) -> None:
        super().__init__(problem)
        self._centre = self.span.points.mean(axis=0)
        while self._degree > 1 and self._tail_is_deficient():
            self._degree -= 1
        self._factorize(bool(damped))
        if damped is None and not self._error() < TRUSTED_ERROR:
            self._factorize(True)

    def _tail(self, points: Array, order: int = 0) -> WeightJet:
        return monomials(points - self._centre, self._degree, order)

    def _tail_is_deficient(self) -> bool:
        (tail,) = self._tail(self.span.points)
        spectrum = np.linalg.svd(tail, compute_uv=False)
        return bool(spectrum[-1] < _DEFICIENT * 0.25**self._degree * spectrum[0])

    def _factorize(self, damped: bool) -> None:
        count, (tail,) = self.width, self._tail(self.span.points)
        self.damped, self.cardinal = damped, not damped
        definite = self._degree >= PROFILES[self._problem.kernel.name].degree
        self._factors: LUFactors | NullSpaceCholesky
        if definite and count >= _MANY_SITES and not damped:
            self._factors = NullSpaceCholesky(self._kernels(count), tail)
            if self._factors.pivot > _LEAST_PIVOT:
                return
            del self._factors
        system = self._kernels(count + self._terms())
        system[:count, count:], system[count:, :count] = tail, tail.T
        self._factors = LUFactors(system)

    def _kernels(self, size: int) -> Array:
        """Return K + S, in the corner of a square array of zeros."""
        count, points, system = self.width, self.span.points, np.zeros((size, size))
        self._problem.kernel.fill(system[:count], points, points)
        kernels, extra = system[:count, :count], self._problem.smoothing
        if self.damped:
            extra = extra + DAMPING * (max(kernels.max(), -kernels.min()) or 1)
        np.fill_diagonal(kernels, kernels.diagonal() + extra)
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
        fitted = np.concatenate([self._features(b, 0)[0] @ solution for b in blocks])
        fitted += self._problem.smoothing * solution[: self.width]
        return float(np.abs(fitted - data[: self.width]).max())

    def _features(self, points: Array, order: int) -> WeightJet:
        if not order:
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
        return self.span.in_user_units(self._in_chunks(lambda f: f, points, order))

    def _evaluate(self, points: Array, order: int) -> Stencil:
        def cardinal(features: Array) -> Array:
            solution = self._factors.solve(features.reshape(-1, features.shape[-1]).T)
            return solution.T.reshape(features.shape)[..., : self.width]

        return self._in_chunks(cardinal, points, order)

    def _in_chunks(self, function: Callable, points: Array, order: int) -> Stencil:
        """Apply a function to the features at some points, and to their derivatives."""

        def on_chunk(chunk: Array) -> Stencil:
            return Stencil(None, *map(function, self._features(chunk, order)))

        return in_chunks(on_chunk, points, self.width * self.span.rank**order)

    def _pivotal(self) -> Array:
        return self.span.pivotal | indispensable(self._tail(self.span.points)[0])

    def _shortcut(self, rows: Array) -> Stencil:
        units = np.zeros((len(rows), self.width + self._terms()))
        units[np.arange(len(rows)), rows] = 1
        return from_inverse(self._factors.solve(units.T).T[:, : self.width], rows)
