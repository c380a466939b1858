"""Distances between stacks of points, and the scores that follow from them."""

from functools import partial

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from sksym._errors import QueryError, require, warn
from sksym._estimators.averaging import find_mean
from sksym._estimators.inputs import normalized
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._space import Space

_APART = "has no distance, since no geodesic joins the points that are compared."


def distances(space: Space, a: Array, b: Array, workers: Workers) -> Array:
    """Return the distance between each pair of rows."""
    row_bytes = 16 * space._bytes
    found = workers.rows(space._distance, a, b, row_bytes=row_bytes, local=True)
    require(np.isfinite(found), _APART)
    return found


def _to_centres(space: Space, centres: Array, check: bool, points: Array) -> Array:
    points = space._checked(points) if check else points
    found = space._distance(centres, points[:, None])
    require(np.isfinite(found).any(axis=1), _APART)
    return np.where(np.isnan(found), np.inf, found)


def distances_to(
    space: Space, centres: Array, points: Array, workers: Workers, check: bool = False
) -> Array:
    """Return (m, c) distances to centres, validating the points if asked to."""
    task = partial(_to_centres, space, centres, check)
    row_bytes = 8 * (len(centres) + 1) * space._bytes
    with workers.for_matrices(space._shape):
        return workers.rows(task, points, row_bytes=row_bytes, local=not check)


def r_squared(
    space: Space, points: Array, predicted: Array, weights: Array, workers: Workers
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
    mean = find_mean(space._geodesic, points, weights, workers).point
    errors = distances(space, points, predicted, workers)
    spreads = distances_to(space, mean[None], points, workers)[:, 0]
    unit = spreads[weights > 0].max()
    blur = space._blur(mean)
    if not unit > blur or (points == points[0]).all():
        return float(errors[weights > 0].max() <= 1e3 * max(blur, unit))
    return float(
        1 - (weights @ (errors / unit) ** 2) / (weights @ (spreads / unit) ** 2)
    )
