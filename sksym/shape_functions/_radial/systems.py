"""The RBF system [[K + S, P], [Pᵀ, 0]], solved once or around each query.

K holds kernels, S the smoothing and P monomials. The system is symmetric, so the
cardinal weights at a query solve it with the kernels and monomials there as the
right-hand side.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, lu_solve
from scipy.spatial.distance import cdist

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import BUDGET, in_chunks
from sksym.shape_functions._base import Basis
from sksym.shape_functions._jets import Jet
from sksym.shape_functions._radial.kernels import PROFILES, Kernel, monomials
from sksym.shape_functions._sites.neighbours import (
    Neighbourhood,
    NeighbourhoodBasis,
    Neighbours,
)
from sksym.shape_functions._sites.plane import whitening
from sksym.shape_functions._sites.span import (
    RefittingBasis,
    Span,
    generic,
    indispensable,
)

# A system is not trusted if it misses rough data of size one by more than this.
_TRUSTED_ERROR = 1e-4
# It is then smoothed by this fraction of its largest kernel.
_DAMPING = 1e-12


class Problem(NamedTuple):
    """Sites and checked options."""

    sites: Array
    smoothing: Array  # (m,)
    kernel: Kernel
    degree: int
    neighbors: int


def solver(problem: Problem, damped: bool | None = None) -> "_Solver":
    """Build the basis. By default it is damped if it proves ill-conditioned."""
    kind = _Local if problem.neighbors < len(problem.sites) else _Dense
    return kind(problem, damped)


class _Solver(RefittingBasis):
    damped: bool

    def __init__(self, problem: Problem) -> None:
        self.span = Span(problem.sites)
        self.width = min(problem.neighbors, len(problem.sites))
        self._problem = problem
        self._neighbours = Neighbours(self.span.points, self.width)
        self._degree = min(problem.degree, self.width - 1)
        while self._terms() > self.width:
            self._degree -= 1
        self.growth = max(PROFILES[problem.kernel.name].growth, self._degree)

    def _terms(self) -> int:
        return comb(self.span.rank + self._degree, self._degree)

    def _refit(self, kept: Array) -> Basis:
        sites, smoothing, *_ = self._problem
        return solver(
            self._problem._replace(sites=sites[kept], smoothing=smoothing[kept])
        )

    def _rough_data(self) -> Array:
        return np.r_[2 * (generic(self.width) - 1), np.zeros(self._terms())]


class _Dense(_Solver):
    def __init__(self, problem: Problem, damped: bool | None) -> None:
        super().__init__(problem)
        self._centre = self.span.points.mean(axis=0)
        while self._degree > 1 and self._tail_is_deficient():
            self._degree -= 1
        self._factorize(bool(damped))
        if damped is None and not self._error() < _TRUSTED_ERROR:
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
        damping = damped * _DAMPING * (max(kernels.max(), -kernels.min()) or 1.0)
        np.fill_diagonal(
            kernels, kernels.diagonal() + self._problem.smoothing + damping
        )
        # Unlike lu_factor, this does not warn of a singular system, which is handled.
        self._factors, self._pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        self.damped = damped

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


class _Local(_Solver, NeighbourhoodBasis):
    def __init__(self, problem: Problem, damped: bool | None) -> None:
        super().__init__(problem)
        self.damped = bool(damped)
        if damped is None:
            self.damped = not self._error() < _TRUSTED_ERROR

    def _entries(self, order: int) -> int:
        return 4 * (self.width + self._terms()) ** 2 + super()._entries(order)

    def _error(self) -> float:
        """Try the systems around the sites that are closest to another."""
        points = self.span.points
        gaps = Neighbours(points, 1).around_sites(np.arange(len(points))).distances()
        count = np.clip(4 * BUDGET // self._entries(0), 1, 32)
        suspects = np.argsort(gaps[:, 0])[:count]
        system, _ = self._systems(self._neighbours.around(points[suspects]), 0)
        data = np.tile(self._rough_data()[:, None], (len(system), 1, 1))
        try:
            solution = np.linalg.solve(system, data)
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.abs(system @ solution - data).max())

    def _systems(self, near: Neighbourhood, order: int) -> tuple[Array, Jet]:
        """Return each query's system, and its right-hand sides."""
        count, width, _ = near.points.shape
        squares = np.zeros((count, width, width))
        for column in np.ascontiguousarray(near.points.transpose(2, 0, 1)):
            steps = column[:, :, None] - column[:, None]
            squares += np.square(steps, out=steps)
        kernels = self._problem.kernel(np.sqrt(squares, out=squares))
        size = np.abs(kernels).max(axis=(1, 2), initial=1e-200)
        tail, tail_at_query = self._tails(near, order)

        system = np.zeros((count, *(width + self._terms(),) * 2))
        np.divide(kernels, size[:, None, None], out=system[:, :width, :width])
        system[:, :width, width:] = tail
        system[:, width:, :width] = tail.swapaxes(1, 2)
        diagonal = np.einsum("qii->qi", system)
        diagonal[:, :width] += self._problem.smoothing[near.indices] / size[:, None]
        diagonal[:, :width] += self.damped * _DAMPING
        diagonal[:, width:] = ~tail.any(axis=1)
        parts = zip(self._problem.kernel.jet(near, order), tail_at_query, strict=True)
        right = [np.concatenate([(k.T / size).T, p], axis=-1) for k, p in parts]
        return system, right

    def _tails(self, near: Neighbourhood, order: int) -> tuple[Array, Jet]:
        """Evaluate polynomials that are orthonormal on each neighbourhood.

        Those that it does not determine, as when it lies on a line, are zero.
        """
        count, width, rank = near.points.shape
        centre = near.points.mean(axis=1)
        centred = near.points - centre[:, None]
        radius = np.abs(centred).max(axis=(1, 2), initial=1e-30)[:, None]
        scaled = (centred / radius[:, None]).reshape(-1, rank)
        tail = monomials(scaled, self._degree)[0].reshape(count, width, self._terms())
        jet = monomials((near.queries - centre) / radius, self._degree, order)
        # Centred terms are orthogonal to the constant, which so stays exact.
        means = tail[..., 1:].mean(axis=1)
        tail[..., 1:] -= means[:, None]
        jet[0][:, 1:] -= means
        whiten = whitening(tail.swapaxes(1, 2) @ tail, 1e-12)
        jet = [
            np.einsum("q...s,qst->q...t", part, whiten / radius[:, None] ** power)
            for power, part in enumerate(jet)
        ]
        return tail @ whiten, jet

    def _weigh(self, near: Neighbourhood, order: int) -> Stencil:
        system, right = self._systems(near, order)
        count, size, _ = system.shape
        rows = [self.span.rank**power for power in range(order + 1)]
        flat = [
            part.reshape(count, n, size) for part, n in zip(right, rows, strict=True)
        ]
        solution = _solve_each(system, np.concatenate(flat, axis=1).swapaxes(1, 2))
        parts = np.split(solution.swapaxes(1, 2), np.cumsum(rows)[:-1], axis=1)
        jet = [
            part.reshape(like.shape)[..., : self.width]
            for part, like in zip(parts, right, strict=True)
        ]
        return Stencil(near.indices, *jet)


def _solve_each(systems: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(systems, right)
    except np.linalg.LinAlgError:  # a neighbourhood that the trial at bind missed
        return np.linalg.pinv(systems, hermitian=True) @ right
