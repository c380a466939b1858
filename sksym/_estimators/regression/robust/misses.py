"""How far each value is from what the others predict, and how far it should be."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._errors import collected_warnings
from sksym._estimators.regression.interpolant import FitResult, FitTask
from sksym._estimators.regression.smoothing import smooth_with_leverages
from sksym._linalg.basic import EPSILON, TINY
from sksym._parallel import Workers
from sksym._schemes.parts import Parts
from sksym._schemes.scheme import Outcome
from sksym._typing import Array
from sksym.shape_functions._choice import Choice

FitScheme = Callable[[FitTask, Workers], FitResult]

FARTHEST = 1e50
"""A distance past this stands for none at all, and its square might overflow."""


class Rows(NamedTuple):
    """The given rows that have a weight."""

    values: Array  # as they were measured
    weights: Array  # (m, 1)
    labels: Array  # of their distinct sites


class Misses(NamedTuple):
    """The (m, parts) distances of the values from what the others predict."""

    distances: Array
    variances: Array  # of each coordinate of a miss, over the noise's at weight one
    freedom: Array  # (parts,): the degrees of freedom that the fit used
    stand_ins: Array  # the points to fit in place of wild values
    choice: Choice  # the shape functions for a last fit to the same values

    @property
    def squares(self) -> Array:
        return np.square(self.distances.clip(max=FARTHEST))

    def scaled_squares(self, left_out: Array) -> Array:
        """Return the squares over their variances, with zero for values left out."""
        return np.where(left_out, 0, self.squares / self.variances)


def spline_misses(task: FitTask, parts: Parts, rows: Rows, weights: Array) -> Misses:
    """Find them from a smoothing spline's residuals. ``weights`` are those of its fit.

    If a value has the share h in its own fit, its miss is its residual over 1 − h.
    """
    training = task.training
    choice, smoothed, site_leverages = smooth_with_leverages(training, task.choice)
    fitted = smoothed[rows.labels]

    curve_variances = (site_leverages / training.part_weights)[rows.labels]
    others_share = (1 - curve_variances * weights).clip(EPSILON)
    return Misses(
        distances=parts.distances(fitted, rows.values) / others_share,
        variances=1 / rows.weights + curve_variances / others_share,
        freedom=site_leverages.sum(axis=0),
        stand_ins=fitted,
        choice=choice,
    )


def general_misses(
    task: FitTask,
    parts: Parts,
    rows: Rows,
    left_out: Array,
    fit: FitScheme,
    workers: Workers,
) -> Misses:
    """Predict each site from the other sites, and add the other rows at its own."""
    site_weights = np.bincount(rows.labels, rows.weights[:, 0])
    points, site_variances = _from_other_sites(task, site_weights, fit, workers)
    points = points[rows.labels]
    offsets = parts.log(points, rows.values)

    # The prediction is the mean of both, weighted by their precisions.
    counted = np.where(left_out, 0, rows.weights)
    column_weights = counted[:, parts.labels]
    weighted = column_weights * np.nan_to_num(offsets)
    precisions = 1 / site_variances[rows.labels, None] + _of_others(
        counted, rows.labels
    )
    shifts = _of_others(weighted, rows.labels) / precisions[:, parts.labels]

    return Misses(
        distances=np.nan_to_num(parts.lengths(offsets - shifts), nan=1 / TINY),
        variances=1 / rows.weights + 1 / precisions,
        freedom=(counted / (counted + precisions)).sum(axis=0),
        stand_ins=parts.exp(points, shifts),
        choice=task.choice,  # kriging learns its error bars with its settings
    )


def _from_other_sites(
    task: FitTask, weights: Array, fit: FitScheme, workers: Workers
) -> tuple[Array, Array]:
    """Return each distinct site's prediction, and its variance over the noise's."""
    with collected_warnings():  # the last fit gives its own
        state, scheme = fit(task, workers)
    sites = np.arange(len(weights))

    predict, row_bytes = state.with_fixed_reference().from_others(scheme, workers)
    predicted = Outcome._make(workers.rows(predict, sites, row_bytes=row_bytes))
    measure = partial(scheme.basis.left_out_variances, weights)
    variances = workers.rows(measure, sites, row_bytes=row_bytes)
    return predicted.values, variances.clip(TINY)


def _of_others(table: Array, labels: Array) -> Array:
    """Return, for each row, the sum of the other rows at its site."""
    totals = np.zeros((labels.max() + 1, table.shape[1]))
    np.add.at(totals, labels, table)
    return totals[labels] - table
