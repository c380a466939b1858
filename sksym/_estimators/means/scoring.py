"""Distances between stacks of points, and R² in the geodesic distance."""

from functools import partial

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from sksym._errors import QueryError, require, warn
from sksym._estimators.input.weights import normalize_weights
from sksym._estimators.means.averaging import WeightedPoints
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._distances.base import Distance
from sksym.spaces._geometry import DISTANCE_COPIES, Geometry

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
