"""Whether later points come from the recording that a mean was fitted to.

Both sides are judged by the logarithms, at that mean, of a few of their points.
"""

import numpy as np

from sksym._arrays import spaced_rows
from sksym._estimators.features.running import Batch, WeightedMean
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._geometry import LOG_COPIES, Geometry

_MOST_POINTS = 32  # whose mean is then known to a fifth of a standard deviation
_STANDARD_ERRORS = 4.0  # which chance exceeds less than once in 16,000 times


def spread_about(
    mean: Array, geometry: Geometry, points: Array, workers: Workers
) -> float:
    """Return the points' standard deviation in their widest direction."""
    return _widest_deviation(_sample_logs(mean, geometry, points, workers))


def has_drifted(
    batch: Batch, fitted: WeightedMean, fitted_spread: float, workers: Workers
) -> bool:
    """Whether the batch's mean is too far from the fitted one for a part of its data.

    The mean of a large part, such as one of two classes, is within a standard deviation
    of the whole's. Sampling adds an error, which matters if the points are few.
    """
    if len(batch.points) < 2 or fitted.weight < 2:
        return False

    logs = _sample_logs(fitted.mean, batch.geometry, batch.points, workers)
    offset = logs.mean(axis=0)
    deviations = logs - offset
    spread = max(fitted_spread, _widest_deviation(deviations))

    # Sampling moves a mean by a typical distance, which varies by a standard error.
    sampling = np.sqrt(1 / len(logs) + 1 / fitted.weight)
    typical_gap = sampling * np.linalg.norm(deviations) / np.sqrt(len(logs) - 1)
    standard_error = sampling * spread

    rounding = batch.geometry.rounding_tolerance(fitted.mean)
    allowance = max(spread, _STANDARD_ERRORS * standard_error, rounding)
    return bool(np.linalg.norm(offset) > typical_gap + allowance)


def _sample_logs(
    mean: Array, geometry: Geometry, points: Array, workers: Workers
) -> Array:
    """Return the logarithms of points from all over a stack, flattened to rows."""
    sample = points[spaced_rows(len(points), _MOST_POINTS)]
    frame = geometry.reference_frame(mean)

    def logs(chunk: Array) -> Array:
        return geometry.log(frame, geometry.prepare(chunk)).reshape(len(chunk), -1)

    row_bytes = LOG_COPIES * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(logs, sample, row_bytes=row_bytes, local=True)


def _widest_deviation(rows: Array) -> float:
    """Return the largest root mean square of the rows along any direction."""
    gram = rows @ rows.conj().T
    if not np.isfinite(gram).all():  # some point has no logarithm
        return np.inf
    return float(np.sqrt(np.linalg.eigvalsh(gram)[-1] / len(rows)))
