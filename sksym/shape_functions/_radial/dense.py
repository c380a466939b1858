"""One RBF system on all the sites."""

import numpy as np
from scipy.linalg import lapack, lu_solve
from scipy.spatial.distance import cdist

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import BUDGET, in_chunks
from sksym.shape_functions._jets import Jet
from sksym.shape_functions._radial.kernels import monomials
from sksym.shape_functions._radial.systems import (
    DAMPING,
    TRUSTED_ERROR,
    Problem,
    Solver,
)
from sksym.shape_functions._sites.span import (
    indispensable,
)


class Dense(Solver):
    def __init__(self, problem: Problem, damped: bool | None = None) -> None:
        super().__init__(problem)
        self._centre = self.span.points.mean(axis=0)
        while self._degree > 1 and self._tail_is_deficient():
            self._degree -= 1
        self._factorize(bool(damped))
        if damped is None and not self._error() < TRUSTED_ERROR:
            self._factorize(True)

    def _tail(self, points: Array, order: int = 0) -> Jet:
        return monomials(points - self._centre, self._degree, order)

    def _tail_is_deficient(self) -> bool:
        (tail,) = self._tail(self.span.points)
        spectrum = np.linalg.svd(tail, compute_uv=False)
        return bool(spectrum[-1] < 1e-7 * 0.25**self._degree * spectrum[0])

    def _blocks(self) -> list[slice]:
        size = max(1, BUDGET // self.width)
        return [
            slice(start, min(start + size, self.width))
            for start in range(0, self.width, size)
        ]

    def _factorize(self, damped: bool) -> None:
        count, points = self.width, self.span.points
        system = np.zeros((count + self._terms(),) * 2)
        kernels = system[:count, :count]
        for block in self._blocks():
            kernels[block] = self._problem.kernel(cdist(points[block], points))
        system[:count, count:] = self._tail(points)[0]
        system[count:, :count] = system[:count, count:].T
        damping = damped * DAMPING * (max(kernels.max(), -kernels.min()) or 1.0)
        np.fill_diagonal(
            kernels, kernels.diagonal() + self._problem.smoothing + damping
        )
        # Unlike lu_factor, this does not warn of a singular system, which is handled.
        self._factors, self._pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        self.damped, self.cardinal = damped, not damped

    def _solve(self, right: Array) -> Array:
        # lu_solve renumbers the pivots in place while it runs, so threads need copies.
        factorization = self._factors, self._pivots.copy()
        return lu_solve(factorization, right, check_finite=False)

    def _error(self) -> float:
        data = self._rough_data()
        solution = self._solve(data)
        if not np.isfinite(solution).all():
            return np.inf
        points = self.span.points
        fitted = np.concatenate(
            [self._features(points[rows], 0)[0] @ solution for rows in self._blocks()]
        )
        fitted += self._problem.smoothing * solution[: self.width]
        return float(np.abs(fitted - data[: self.width]).max())

    def _features(self, points: Array, order: int) -> Jet:
        kernels = self._problem.kernel.jet(self._neighbours.around(points), order)
        parts = zip(kernels, self._tail(points, order), strict=True)
        return [np.concatenate(pair, axis=-1) for pair in parts]

    def coefficients(self, table: Array) -> Array:
        padding = np.zeros((self._terms(), table.shape[1]))
        return np.ascontiguousarray(self._solve(np.concatenate([table, padding])))

    def features(self, queries: Array, order: int = 0) -> Stencil:
        stencil = in_chunks(
            lambda part: Stencil(None, *self._features(part, order)),
            self._project(queries),
            self.width * self.span.rank**order,
        )
        return self.span.in_user_units(stencil)

    def _evaluate(self, points: Array, order: int) -> Stencil:
        def cardinal(features: Array) -> Array:
            solution = self._solve(features.reshape(-1, features.shape[-1]).T)
            return solution.T.reshape(features.shape)[..., : self.width]

        return in_chunks(
            lambda part: Stencil(None, *map(cardinal, self._features(part, order))),
            points,
            self.width * self.span.rank**order,
        )

    def _pivotal(self) -> Array:
        return self.span.pivotal | indispensable(self._tail(self.span.points)[0])

    def _shortcut(self, rows: Array) -> Stencil:
        # Rippa's formula: with B the inverse system, site j gets the weight -Bᵢⱼ/Bᵢᵢ.
        own = np.arange(len(rows)), rows
        units = np.zeros((len(rows), len(self._factors)))
        units[own] = 1
        inverse = self._solve(units.T).T[:, : self.width]
        weights = -inverse / inverse[own][:, None]
        weights[own] = 0
        return Stencil(None, weights)
