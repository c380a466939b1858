"""The Karcher mean, or Fréchet mean, of one set of points, shared among workers."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._errors import SampleError
from sksym._estimators.input.points import project_all
from sksym._estimators.input.weights import normalize_weights
from sksym._estimators.reports import MORE_STEPS, warn_not_unique, warn_unconverged
from sksym._options import check_integer, check_number
from sksym._parallel import Workers
from sksym._schemes.equation import Equation
from sksym._schemes.karcher import NO_MEAN
from sksym._schemes.solver import MAX_ITER, TOL, Stopping, iterate, solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._arguments import OVERFLOW, on_space
from sksym.spaces._geometry import Geometry

# For more subspaces than this, finding their joint span costs more than it saves.
_MOST_TO_REDUCE = 24
# So it does for bases with fewer entries than this.
_LEAST_ENTRIES = 10_000
# Copies of a value that preparing it, and evaluating its equation, hold in memory.
_PREPARE_COPIES, EQUATION_COPIES = 3.0, 20.0


class Mean(NamedTuple):
    """One Karcher mean, or the best attempt at it."""

    point: Array
    residual: float  # zero if it converged
    steps: int
    exists: bool
    ambiguous: bool
    frame: Array | None = None
    logs: list[Array] | None = None  # F⁻¹ at that frame, in (1, k) parts

    def checked(self, what: str = "these points") -> "Mean":
        """Return the mean, or raise if there is none."""
        if not self.exists:
            raise ValueError(f"For {what} {NO_MEAN}")
        if np.count_nonzero(~np.isfinite(self.point)):
            raise ValueError(f"With these weights, the mean of {what} {OVERFLOW}")
        return self

    def reported(self, geometry: Geometry, remedy: str = MORE_STEPS) -> Array:
        """Return the point, after any error or warning that is due."""
        warn_unconverged(np.array([self.checked().residual]), remedy=remedy)
        if self.ambiguous:
            warn_not_unique(geometry, "The points")
        return self.point


def prepare_data(geometry: Geometry, points: Array, workers: Workers) -> Array:
    """Apply `Geometry.prepare` to a stack of any length."""
    row_bytes = _PREPARE_COPIES * points[:1].nbytes
    if type(geometry).prepare is Geometry.prepare:
        return points
    return workers.rows(geometry.prepare, points, row_bytes=row_bytes, local=True)


def shared_equation(
    geometry: Geometry, data: Array, weights: Array, workers: Workers
) -> Equation:
    """Cut one large equation into parts that the workers share."""
    chunks = workers.chunks(len(data), EQUATION_COPIES * data[:1].nbytes)
    parts = [slice(chunk.start, chunk.stop) for chunk in chunks]
    return Equation(geometry, data[None], weights[None], parts, workers.each)


class WeightedPoints(NamedTuple):
    """Points that are on the space, and the workers that share the work on them."""

    geometry: Geometry
    points: Array
    weights: Array
    workers: Workers

    def mean(
        self, tol: float = TOL, max_iter: int = MAX_ITER, checked: bool = True
    ) -> Mean:
        """Return their Karcher mean, or the best attempt. It never raises or warns.

        Only `mean_of_values` passes points that are not ``checked``, which may raise.
        """
        geometry, points, weights, workers = self
        if np.count_nonzero(kept := weights != 0) < len(weights):
            rest = WeightedPoints(geometry, points[kept], weights[kept], workers)
            return rest.mean(tol, max_iter)._replace(logs=None)
        large = len(points) <= _MOST_TO_REDUCE and points[0].size > _LEAST_ENTRIES
        span = large and geometry.reduce([*points])
        if span:
            mean = WeightedPoints(*span[:2], weights, workers).mean(tol, max_iter)
            return mean._replace(point=span[2] @ mean.point, frame=None, logs=None)
        with workers.for_matrices(geometry.shape):
            weights, each, last = normalize_weights(weights), workers.each, None
            stencil, raw = Stencil(None, weights[None]), bool(geometry.factors)
            data = points if raw else prepare_data(geometry, points, workers)
            means = geometry.direct_means(data, stencil, tol, max_iter)
            if raw:  # whole images, of which a prepared copy would be costly
                prepare = partial(_prepare, checked)
                means = solve(geometry, points, stencil, tol, max_iter, each, prepare)
            elif means is None or not means.converged[0]:
                equation = shared_equation(geometry, data, weights, workers)
                means, last = iterate(equation, tol, max_iter)
        residual, steps = float(means.unconverged_residuals[0]), int(means.steps[0])
        flags, logs = (means.exist[0], means.ambiguous[0]), last and last.logs
        return Mean(means.points[0], residual, steps, *flags, means.frames[0], logs)


def _prepare(checked: bool, geometry: Geometry, points: Array) -> Array:
    return geometry.prepare(points if checked else on_space(geometry, points))


def mean_of_values(given: WeightedPoints, tol: float, max_iter: int = MAX_ITER) -> Mean:
    """Check values that may be off the space, and return their mean.

    Whole images are checked as they are averaged, which spares a copy of them all.
    """
    geometry, values, weights, workers = given
    if geometry.factors and len(geometry.leaves) == 1 and weights.all():
        with suppress(SampleError):  # of a batch's row; it is named properly below
            return given.mean(tol, max_iter, checked=False)
    points = project_all(geometry, values, workers)
    return given._replace(points=points).mean(tol, max_iter)


def check_stopping(tol: float, max_iter: int) -> Stopping:
    return check_number("tol", tol, zero=True), check_integer("max_iter", max_iter, 1)
