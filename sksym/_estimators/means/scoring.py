"""Distances between stacks of points, and R² in the geodesic distance."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning

from sksym._errors import QueryError, SampleError, require, restating, warn
from sksym._estimators.input.points import like_fitted, project_all
from sksym._estimators.input.tables import samples
from sksym._estimators.input.weights import normalize_weights, read_weights
from sksym._estimators.means.averaging import WeightedPoints
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._choice import choose
from sksym.spaces._distances.base import Distance
from sksym.spaces._geometry import DISTANCE_COPIES, Geometry
from sksym.spaces._space import Space

_NO_GEODESIC = "has no distance, since no geodesic joins the points that are compared."
# Constant values count as predicted exactly if the errors are within this multiple of
# their rounding, which leaves room for what a fit and a prediction add to it.
_EXACT_ROUNDINGS = 1e3


def distances(geometry: Geometry, a: Array, b: Array, workers: Workers) -> Array:
    """Return the distance between each pair of rows."""
    row_bytes = DISTANCE_COPIES * geometry.point_bytes
    found = workers.rows(geometry.distance, a, b, row_bytes=row_bytes, local=True)
    require(np.isfinite(found), _NO_GEODESIC)
    return found


def features_of(distance: Distance, values: Array, workers: Workers) -> Array:
    """Return `Distance.checked_features` of a stack of any length."""
    geometry = distance.geometry
    row_bytes = DISTANCE_COPIES * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(
            distance.checked_features, values, row_bytes=row_bytes, local=True
        )


def distances_to(
    distance: Distance, centres: Array, points: Array, workers: Workers, check: bool
) -> Array:
    """Return (m, c) distances to the centres' features, validating points if asked."""
    task = partial(_table, distance, centres, check)
    row_bytes = len(centres) * distance.pair_bytes + 8 * distance.geometry.point_bytes
    with workers.for_matrices(distance.geometry.shape):
        return workers.rows(task, points, row_bytes=row_bytes, local=not check)


def _table(distance: Distance, centres: Array, check: bool, points: Array) -> Array:
    features = distance.checked_features if check else distance.features
    found = distance.table(features(points), centres)
    if np.isfinite(found.sum()):
        return found

    # A point may be out of the range of some centres, but not of all.
    require(np.isfinite(found).any(axis=1), _NO_GEODESIC)
    return np.where(np.isnan(found), np.inf, found)


def geodesic_r2_score(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    space: str | Space = "auto",
    sample_weight: ArrayLike | None = None,
) -> float:
    """Score predicted covariances, rotations or subspaces by R² on their own space.

    It is one minus a ratio of two weighted sums of squared distances: from the true
    values to the predictions, and from the true values to their Karcher mean. This is
    the ``score`` of sksym's regressors. Through `sklearn.metrics.make_scorer` it scores
    any other model, such as a `TransformedTargetRegressor` in a search.

    Parameters
    ----------
    y_true : array-like of shape (n_samples, *point_shape)
        The true values.
    y_pred : array-like of shape (n_samples, *point_shape)
        The predictions, which must be points of the same space.
    space : str or Space, default="auto"
        The kind of the values, as in `karcher_mean`. "auto" goes by ``y_true``, and
        takes vectors for plain numbers.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights, equal by default.

    Returns
    -------
    score : float
        One for a perfect prediction, zero for one as good as the mean, and negative for
        a worse one. Constant values score one or zero, and a single value NaN.

    See Also
    --------
    sklearn.metrics.r2_score : The same for plain numbers, with the outputs weighted by
        their variances.
    Space.distance : The error of each prediction.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import geodesic_r2_score
    >>> truth = [k * np.eye(2) for k in (1, 16)]
    >>> round(geodesic_r2_score(truth, [k * np.eye(2) for k in (2, 8)]), 6)
    0.75
    """
    true_values = samples(y_true, "y_true")
    predictions = samples(y_pred, "y_pred")
    if len(predictions) != len(true_values):
        raise ValueError(
            "y_true and y_pred have inconsistent numbers of samples: "
            f"{len(true_values)} and {len(predictions)}. Pass one prediction for each."
        )
    weights = read_weights(sample_weight, len(true_values))

    # Single numbers may come as a column on one side, and as a flat array on the other.
    if predictions.size == true_values.size == len(true_values):
        predictions = predictions.reshape(true_values.shape)

    with Workers() as workers:
        geometry, true_stack = choose(space, true_values, "y_true")
        predicted_stack = like_fitted(geometry, predictions, "y_pred")
        truth = _project_argument(geometry, true_stack, "y_true", workers)
        predicted = _project_argument(geometry, predicted_stack, "y_pred", workers)
        return r_squared(geometry, truth, predicted, weights, workers)


def _project_argument(
    geometry: Geometry, values: Array, name: str, workers: Workers
) -> Array:
    with restating(lambda error: SampleError(error.row, f"of {name} {error.reason}")):
        return project_all(geometry, values, workers)


def r_squared(
    geometry: Geometry, truth: Array, predicted: Array, weights: Array, workers: Workers
) -> float:
    """Return 1 − Σ w d(u, û)² / Σ w d(u, ū)², with the edge cases of `r2_score`."""
    require(
        is_finite(predicted, predicted.ndim - 1),
        "is outside the domain, so it has no prediction to score. Use outside='clamp'.",
        QueryError,
    )
    if len(truth) < 2:
        warn("R² is not defined for one sample.", UndefinedMetricWarning)
        return float("nan")

    shares = normalize_weights(weights)
    counted = shares > 0
    # Where no mean exists, the best attempt at one still gives the data's spread.
    mean = WeightedPoints(geometry.geodesic, truth, shares, workers).mean().point
    errors = distances(geometry, truth, predicted, workers)
    to_mean = distances_to(Distance(geometry), mean[None], truth, workers, check=False)
    spreads = to_mean[:, 0]

    # Constant values score one if they are predicted exactly, and otherwise zero.
    radius = spreads[counted].max()
    rounding = geometry.rounding_tolerance(mean)
    if not radius > rounding or (truth == truth[0]).all():
        exact = errors[counted].max() <= _EXACT_ROUNDINGS * max(rounding, radius)
        return 1.0 if exact else 0.0

    # In units of the radius, no square overflows.
    scaled = np.column_stack([errors, spreads]) / radius
    residual, total = shares @ np.square(scaled)
    return float(1 - residual / total)
