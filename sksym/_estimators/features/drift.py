"""Whether later points come from the recording that a mean was fitted to.

Both sides are judged by the logarithms, at that mean, of a few of their points.
"""

from dataclasses import dataclass

import numpy as np

from sksym._arrays import spaced_rows
from sksym._estimators.features.running import Batch, WeightedMean
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._geometry import LOG_COPIES, Geometry

_MOST_POINTS = 32  # whose mean is then known to a fifth of a standard deviation
_STANDARD_ERRORS = 4.0  # which chance exceeds less than once in 16,000 times


@dataclass(frozen=True)
class Spread:
    """How far points lie from their mean, as root mean squares."""

    radius: float  # of their distances
    widest: float  # along the direction in which they vary most


def spread_about(
    mean: Array, geometry: Geometry, points: Array, workers: Workers
) -> Spread | None:
    """Return the spread of the points, or None if there is only one."""
    if len(points) < 2:
        return None
    logs = _sample_logs(mean, geometry, points, workers)
    return Spread(radius=_radius(logs), widest=_widest_deviation(logs))


def has_drifted(
    batch: Batch, fitted: WeightedMean, spread: Spread, workers: Workers
) -> bool:
    """Whether the batch's mean is too far from the fitted one for a part of its data.

    By the law of total variance, what does not vary within a part varies between the
    parts' means. So the mean of a tight batch, such as one class or some overlapping
    windows, may lie as far out as a single point does.
    """
    if len(batch.points) < 2:
        return False

    logs = _sample_logs(fitted.mean, batch.geometry, batch.points, workers)
    offset = logs.mean(axis=0)
    gap = np.linalg.norm(offset)
    if gap <= spread.widest:  # which any part is allowed, so this only saves time
        return False

    # The share of the recording's variance that is left in the gap between the means.
    deviations = logs - offset
    within = _radius(deviations) ** 2
    total = max(spread.radius**2, within * len(logs) / (len(logs) - 1))
    between_share = 1 - within / total if total else 1.0
    sampling = np.sqrt(between_share + 1 / fitted.weight)

    # That leaves a typical gap, which varies by a standard error.
    typical_gap = sampling * np.sqrt(total)
    widest = max(spread.widest, _widest_deviation(deviations))
    standard_error = sampling * widest

    rounding = batch.geometry.rounding_tolerance(fitted.mean)
    allowance = max(widest, _STANDARD_ERRORS * standard_error, rounding)
    return bool(gap > typical_gap + allowance)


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


def _radius(rows: Array) -> float:
    """Return the root mean square of the rows' lengths."""
    return float(np.linalg.norm(rows) / np.sqrt(len(rows)))


def _widest_deviation(rows: Array) -> float:
    """Return the largest root mean square of the rows along any direction."""
    gram = rows @ rows.conj().T
    if not np.isfinite(gram).all():  # some point has no logarithm
        return np.inf
    return float(np.sqrt(np.linalg.eigvalsh(gram)[-1] / len(rows)))
