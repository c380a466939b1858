"""Means and medians of one set of points."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from sksym._errors import warn
from sksym._estimators import inputs
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._linalg.basic import is_finite
from sksym._options import check_integer, check_number
from sksym._parallel import Workers
from sksym._schemes.equation import Equation
from sksym._schemes.karcher import NO_MEAN
from sksym._schemes.median import median
from sksym._schemes.solver import MAX_ITER, TOL, iterate
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import OVERFLOW, Space

# For more subspaces than this, finding their joint span costs more than it saves.
_MOST_TO_REDUCE = 24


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
        if not self.exists:
            raise ValueError(f"For {what} {NO_MEAN}")
        if not is_finite(self.point, self.point.ndim):
            raise ValueError(f"With these weights, the mean of {what} {OVERFLOW}")
        return self

    def reported(self, space: Space) -> Array:
        """Return the point, after any error or warning that is due."""
        warn_unconverged(np.array([self.checked().residual]))
        warn_past_cut(space, np.array([self.ambiguous]), "sample")
        return self.point


def _prepared(space: Geometry, points: Array, workers: Workers) -> Array:
    row_bytes = 3.0 * points[:1].nbytes
    if type(space)._prepare is Geometry._prepare:
        return points
    return workers.rows(space._prepare, points, row_bytes=row_bytes, local=True)


def _equation(
    space: Geometry, data: Array, weights: Array, workers: Workers
) -> Equation:
    """Cut one large equation into parts that the workers share."""
    parts = workers.chunks(len(data), 20.0 * data[:1].nbytes)
    return Equation(space, data[None], weights[None], parts, workers.each)


def find_mean(
    space: Geometry,
    points: Array,
    weights: Array,
    workers: Workers,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Mean:
    """Average points that are on the space. It neither raises nor warns."""
    if not weights.all():
        kept = weights != 0
        mean = find_mean(space, points[kept], weights[kept], workers, tol, max_iter)
        return mean._replace(logs=None)
    worthwhile = len(points) <= _MOST_TO_REDUCE and points[0].size > 10_000
    if worthwhile and (reduced := space._reduce(list(points))):
        mean = find_mean(*reduced[:2], weights, workers, tol, max_iter)
        return mean._replace(point=reduced[2] @ mean.point, frame=None, logs=None)
    with workers.for_matrices(space._shape):
        weights, data = inputs.normalized(weights), _prepared(space, points, workers)
        means = space._means(data, Stencil(None, weights[None]), tol, max_iter)
        sweep = None
        if means is None or not means.converged[0]:
            equation = _equation(space, data, weights, workers)
            means, sweep = iterate(equation, tol, max_iter)
    return Mean(
        means.points[0],
        float(means.shortfalls[0]),
        int(means.steps[0]),
        means.exist[0],
        means.ambiguous[0],
        means.frames[0],
        sweep and sweep.logs,
    )


def check_stopping(tol: Any, max_iter: Any) -> tuple[float, int]:
    return check_number("tol", tol, zero=True), check_integer("max_iter", max_iter, 1)


def karcher_mean(
    points: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
    tol: float = 1e-10,
    n_jobs: int | None = None,
) -> Array:
    """Return the point at which Σ wᵢ F⁻¹(uᵢ) = 0.

    On a Riemannian space it minimizes the weighted sum of squared distances.

    Parameters
    ----------
    points : array-like of shape (m, n, n) or (m, n, p)
        The values to average.
    sample_weight : array-like of shape (m,), optional
        Weights with a positive sum. Negative ones extrapolate.
    space : str or Space, default="auto"
        As in `ManifoldInterpolator`.
    tol : float, default=1e-10
        The norm that the sum must fall to, with the weights scaled to sum to one.
    n_jobs : int, optional
        The number of threads.

    Returns
    -------
    ndarray
        The mean, in the shape of one point.
    """
    tol = check_number("tol", tol, zero=True)
    values = inputs.samples(points, "points")
    weights = inputs.read_weights(sample_weight, len(values), signed=True)
    with Workers(n_jobs) as workers:
        found, checked = inputs.read_points(space, values, "points", workers)
        mean = find_mean(found, checked, weights, workers, tol)
    return mean.reported(found).reshape(values.shape[1:])


def geometric_median(
    points: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
    tol: float = 1e-8,
    max_iter: int = 500,
    n_jobs: int | None = None,
) -> Array:
    """Return the point that minimizes Σ wᵢ d(·, uᵢ), which outliers hardly move.

    Where there is no Riemannian distance, it is the point at which the unit tangents
    toward the values balance.

    Parameters
    ----------
    points : array-like of shape (m, n, n) or (m, n, p)
        The values.
    sample_weight : array-like of shape (m,), optional
        Non-negative weights.
    space : str or Space, default="auto"
        As in `ManifoldInterpolator`.
    tol : float, default=1e-8
        The norm that the weighted mean of the unit tangents must fall to.
    max_iter : int, default=500
        The most steps to take, after which a `ConvergenceWarning` is given.
    n_jobs : int, optional
        The number of threads.

    Returns
    -------
    ndarray
        The median, in the shape of one point.
    """
    tol, max_iter = check_stopping(tol, max_iter)
    values = inputs.samples(points, "points")
    weights = inputs.read_weights(sample_weight, len(values))
    with Workers(n_jobs) as workers:
        found, checked = inputs.read_points(space, values, "points", workers)
        checked, weights = checked[weights > 0], inputs.normalized(weights[weights > 0])
        geodesic = found._geodesic
        start = find_mean(geodesic, checked, weights, workers, 1e-2).checked().point
        data = _prepared(geodesic, checked, workers)
        equation = _equation(geodesic, data, weights, workers)
        point, residual = median(equation, geodesic._frame(start[None]), tol, max_iter)
    if not residual <= tol:
        warn(
            f"The median did not converge; its residual is {residual:.2g}. Raise "
            "max_iter or tol.",
            ConvergenceWarning,
        )
    return point.reshape(values.shape[1:])
