"""Distances between stacks of points, and the scores that follow from them."""

from functools import partial

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from sksym._errors import QueryError, require, warn
from sksym._estimators.input.weights import normalized
from sksym._estimators.means.averaging import find_mean
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._arguments import on_space
from sksym.spaces._geometry import Geometry

_APART = "has no distance, since no geodesic joins the points that are compared."


def distances(geometry: Geometry, a: Array, b: Array, workers: Workers) -> Array:
    """Return the distance between each pair of rows."""
    row_bytes = 16 * geometry.point_bytes
    found = workers.rows(geometry.distance, a, b, row_bytes=row_bytes, local=True)
    require(np.isfinite(found), _APART)
    return found


def _to_centres(
    geometry: Geometry, centres: Array, check: bool, points: Array
) -> Array:
    points = on_space(geometry, points) if check else points
    found = geometry.distance(centres, points[:, None])
    require(np.isfinite(found).any(axis=1), _APART)
    return np.where(np.isnan(found), np.inf, found)


def distances_to(
    geometry: Geometry,
    centres: Array,
    points: Array,
    workers: Workers,
    check: bool = False,
) -> Array:
    """Return (m, c) distances to centres, validating the points if asked to."""
    task = partial(_to_centres, geometry, centres, check)
    row_bytes = 8 * (len(centres) + 1) * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(task, points, row_bytes=row_bytes, local=not check)


def r_squared(
    geometry: Geometry,
    points: Array,
    predicted: Array,
    weights: Array,
    workers: Workers,
) -> float:
    """Return 1 − Σ w d(u, û)² / Σ w d(u, ū)², with the edge cases of `r2_score`."""
    require(
        is_finite(predicted, predicted.ndim - 1),
        "is outside the domain, so it has no prediction to score. Use outside='clamp'.",
        QueryError,
    )
    if len(points) < 2:
        warn("R² is not defined for one sample.", UndefinedMetricWarning)
        return float("nan")
    weights = normalized(weights)
    # Where no mean exists, the best attempt at one still gives the data's spread.
    mean = find_mean(geometry.geodesic, points, weights, workers).point
    errors = distances(geometry, points, predicted, workers)
    spreads = distances_to(geometry, mean[None], points, workers)[:, 0]
    unit = spreads[weights > 0].max()
    blur = geometry.blur(mean)
    if not unit > blur or (points == points[0]).all():
        return float(errors[weights > 0].max() <= 1e3 * max(blur, unit))
    return float(
        1 - (weights @ (errors / unit) ** 2) / (weights @ (spreads / unit) ** 2)
    )
