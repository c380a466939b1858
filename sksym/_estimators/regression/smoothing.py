"""A smoothing spline's values at the training sites, in a chart or without one."""

from copy import copy
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from sksym._estimators.regression.training import Training, noisy_repeats
from sksym._schemes.parts import Parts
from sksym._schemes.splines.unrolling import smooth_points
from sksym._typing import Array
from sksym.shape_functions._base import BindingRecord
from sksym.shape_functions._choice import Choice
from sksym.shape_functions._splines.line import Scatter
from sksym.shape_functions._splines.smoothing import Smoother
from sksym.shape_functions._splines.spline import Spline, smoother_of


class Smoothed(NamedTuple):
    """A spline's fit at the distinct sites."""

    spline: Spline  # with the widths that it learnt
    points: Array
    leverages: Array  # (sites, parts): the share of each value in its own point


def smooth(
    training: Training, spline: Choice, tangents: Array | None = None
) -> tuple[Spline, Array]:
    """Return the spline with its widths, and the smoothed values or ``tangents``."""
    parts = Parts(training.geometry)
    smoother = _smoother(training, spline, parts)
    if tangents is None:
        smoothed = _smooth_points(training, smoother, parts)
    else:
        scatter = _scatter(training, parts)
        rows = parts.to_rows(tangents)
        rows = smoother.smooth(rows, training.part_weights, scatter=scatter)
        smoothed = parts.to_tangents(rows)
    return _with_widths(spline, smoother), smoothed


def smooth_with_leverages(training: Training, spline: Choice) -> Smoothed:
    """Smooth the values so that they can be judged: exact ones too, if only just."""
    parts = Parts(training.geometry)
    smoother = _smoother(training, spline, parts)
    points = _smooth_points(training, smoother, parts)
    learnt = _with_widths(spline, smoother)
    if smoother.avoid_interpolation():
        points = _smooth_points(training, smoother, parts)

    one_column_each = np.arange(len(parts.dimensions))
    widths = _with_widths(spline, smoother)
    sites = training.distinct.sites
    by_part = smoother_of(widths, sites, one_column_each, BindingRecord())
    leverages = by_part.leverages(training.part_weights)
    return Smoothed(spline=learnt, points=points, leverages=leverages)


def _smoother(training: Training, spline: Choice, parts: Parts) -> Smoother:
    sites = training.distinct.sites
    return smoother_of(cast(Spline, spline), sites, parts.labels, BindingRecord())


def _with_widths(spline: Choice, smoother: Smoother) -> Spline:
    return copy(cast(Spline, spline)).set_params(smoothing=smoother.argument)


def _smooth_points(training: Training, smoother: Smoother, parts: Parts) -> Array:
    method = partial(smooth_points, parts)
    scatter = _scatter(training, parts)
    values = training.distinct.values
    return smoother.smooth(values, training.part_weights, method, scatter)


def _scatter(training: Training, parts: Parts) -> Scatter | None:
    """Return what the values at repeated sites say of the noise, if anything."""
    rows = noisy_repeats(training)
    if not len(rows):
        return None

    labels = training.labels[rows]
    weights = training.given.weights[rows]
    means = training.distinct.values[labels]
    distances = parts.distances(means, training.given.values[rows])
    freedom = len(rows) - len(np.unique(labels))
    return Scatter(squares=weights @ np.square(distances), freedom=freedom)
