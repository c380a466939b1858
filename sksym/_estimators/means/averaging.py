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
# Bases with no more entries than this are quick to average as they are.
_LEAST_ENTRIES_TO_REDUCE = 10_000
_PREPARE_COPIES = 3.0  # of a value, that preparing it holds in memory at once
EQUATION_COPIES = 20.0  # of a value, that evaluating its equation holds in memory


class Mean(NamedTuple):
    """One Karcher mean, or the best attempt at it."""

    point: Array
    residual: float  # zero if it converged
    steps: int
    exists: bool
    ambiguous: bool
    frame: Array | None = None
    logs: list[Array] | None = None  # F⁻¹ of the points at that frame, in (1, k) parts

    def checked(self, what: str = "these points") -> "Mean":
        """Return the mean, or raise if there is none."""
        if not self.exists:
            raise ValueError(f"For {what} {NO_MEAN}")
        if np.count_nonzero(~np.isfinite(self.point)):
            raise ValueError(f"With these weights, the mean of {what} {OVERFLOW}")
        return self

    def reported(self, geometry: Geometry, remedy: str = MORE_STEPS) -> Array:
        """Return the point, after any error or warning that is due."""
        self.checked()
        warn_unconverged(np.array([self.residual]), remedy=remedy)
        if self.ambiguous:
            warn_not_unique(geometry, "The points")
        return self.point


def prepare_data(geometry: Geometry, points: Array, workers: Workers) -> Array:
    """Apply `Geometry.prepare` to a stack of any length."""
    nothing_to_prepare = type(geometry).prepare is Geometry.prepare
    if nothing_to_prepare:
        return points
    row_bytes = _PREPARE_COPIES * points[:1].nbytes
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

        kept = weights != 0
        if np.count_nonzero(kept) < len(weights):
            rest = WeightedPoints(geometry, points[kept], weights[kept], workers)
            return rest.mean(tol, max_iter)._replace(logs=None)

        few = len(points) <= _MOST_TO_REDUCE
        large = points[0].size > _LEAST_ENTRIES_TO_REDUCE
        if few and large and (span := geometry.reduce(list(points))):
            small_geometry, small_points, basis = span
            in_span = WeightedPoints(small_geometry, small_points, weights, workers)
            mean = in_span.mean(tol, max_iter)
            return mean._replace(point=basis @ mean.point, frame=None, logs=None)

        with workers.for_matrices(geometry.shape):
            return self._solve(tol, max_iter, checked)

    def _solve(self, tol: float, max_iter: int, checked: bool) -> Mean:
        """Take the geometry's direct route if it converges, and iterate otherwise."""
        geometry, points, weights, workers = self
        shares = normalize_weights(weights)
        stencil = Stencil(None, shares[None])
        logs = None

        if geometry.factors:
            # These may be whole images, so the solver prepares a batch at a time.
            prepare = partial(_prepare, checked)
            each = workers.each
            means = solve(geometry, points, stencil, tol, max_iter, each, prepare)
        else:
            data = prepare_data(geometry, points, workers)
            direct = geometry.direct_means(data, stencil, tol, max_iter)
            if direct is not None and direct.converged[0]:
                means = direct
            else:
                equation = shared_equation(geometry, data, shares, workers)
                means, evaluation = iterate(equation, tol, max_iter)
                if evaluation is not None:
                    logs = evaluation.logs

        return Mean(
            point=means.points[0],
            residual=float(means.unconverged_residuals[0]),
            steps=int(means.steps[0]),
            exists=means.exist[0],
            ambiguous=means.ambiguous[0],
            frame=means.frames[0],
            logs=logs,
        )


def _prepare(checked: bool, geometry: Geometry, values: Array) -> Array:
    points = values if checked else on_space(geometry, values)
    return geometry.prepare(points)


def mean_of_values(given: WeightedPoints, tol: float, max_iter: int = MAX_ITER) -> Mean:
    """Check values that may be off the space, and return their mean.

    Whole images are checked as they are averaged, which spares a copy of them all.
    """
    geometry, values, weights, workers = given
    is_power = geometry.factors and len(geometry.leaves) == 1
    if is_power and weights.all():
        # An error here names a row of some batch. `project_all` names the sample.
        with suppress(SampleError):
            return given.mean(tol, max_iter, checked=False)

    points = project_all(geometry, values, workers)
    return given._replace(points=points).mean(tol, max_iter)


def check_stopping(tol: float, max_iter: int) -> Stopping:
    return check_number("tol", tol, zero=True), check_integer("max_iter", max_iter, 1)
