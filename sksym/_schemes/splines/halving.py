"""Values halfway between keys, from steps between neighbours alone."""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import broadcast_like
from sksym._schemes.splines.transport import parallel_frames, steps
from sksym._typing import Array
from sksym.shape_functions._splines.axis import REACH, SplineAxis
from sksym.spaces._geometry import Geometry


class Middles(NamedTuple):
    """New keys, in the middles of some intervals of an axis."""

    levels: Array  # (intervals,)
    points: Array  # (intervals, lines, ...)
    overshoots: Array  # (intervals,) bool: the spline swung too wide to be followed


def halfway(
    geometry: Geometry, axis: SplineAxis, points: Array, intervals: Array
) -> Middles:
    """Return the middles of some intervals of (levels, lines, ...) points.

    Each line is rolled out flat, and a spline is passed through it there. Its
    deflection from each chord is then laid off from the middle of the geodesic.
    """
    geometry = geometry.geodesic
    levels = axis.levels

    # A closed line is opened, and continued at both ends as far as a key has effect.
    if axis.period is not None:
        margin = REACH[axis.degree]
        turns, places = np.divmod(np.arange(-margin, len(levels) + margin), len(levels))
        levels = levels[places] + turns * axis.period
        points = points[places]
        intervals = intervals + margin

    n_levels, n_lines, *point_shape = points.shape
    lines = np.arange(n_levels * n_lines).reshape(n_levels, n_lines)
    stack = points.reshape(-1, *point_shape)
    frames = parallel_frames(geometry, stack, lines)
    data = geometry.prepare(stack)

    # The tangents along each interval: from its start, and back from its end.
    by_level = (-1, n_lines, *geometry.tangent_shape)
    forward = steps(geometry, frames, data, lines).reshape(by_level)
    backward = steps(geometry, frames, data, lines[::-1]).reshape(by_level)[::-1]

    middle_levels = levels[intervals] + np.diff(levels)[intervals] / 2
    open_axis = SplineAxis(levels, axis.degree, None)
    deflections = _deflections(open_axis, forward, backward, intervals, middle_levels)

    chords = forward[intervals].reshape(-1, *geometry.tangent_shape)
    centres = geometry.move(frames[lines[intervals].ravel()], chords / 2)
    deflections = geometry.horizontal(centres, deflections.reshape(chords.shape))
    overshoots = geometry.halfway_to_cut_locus(deflections)
    deflections[overshoots] = 0

    middle_points = geometry.exp(centres, deflections)
    return Middles(
        levels=middle_levels,
        points=middle_points.reshape(len(intervals), n_lines, *point_shape),
        overshoots=overshoots.reshape(len(intervals), n_lines).max(axis=1),
    )


def _deflections(
    axis: SplineAxis, forward: Array, backward: Array, intervals: Array, middles: Array
) -> Array:
    """Return how far the spline of the rolled-out keys is from the chords' middles."""
    gaps = broadcast_like(np.diff(axis.levels), forward)

    # Built from the kinks at the keys, so that a geodesic is straight in any frames.
    kinks = np.nan_to_num((forward / gaps)[1:] + (backward / gaps)[:-1])
    zero = np.zeros_like(forward[:1])
    slopes = np.cumsum(np.concatenate([zero, kinks]), axis=0)
    keys = np.cumsum(np.concatenate([zero, gaps * slopes]), axis=0)
    on_chords = (keys[intervals] + keys[intervals + 1]) / 2

    coefficients = keys  # which the solve overwrites
    axis.solve(coefficients.view(float), 0)
    numbers, (weights,) = axis.evaluate(middles, 0, False)
    on_spline = np.einsum("kq,kq...->q...", weights, coefficients[numbers])
    return on_spline - on_chords
