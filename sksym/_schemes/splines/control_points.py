"""Control points whose means under the B-spline weights pass through the keys.

One mean must reach all its control points. Where keys are too far apart for that,
more are put between them first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from sksym._linalg.basic import is_finite
from sksym._schemes.splines.collocation import Collocation, InChunks
from sksym._schemes.splines.halving import halfway
from sksym._schemes.splines.unit_vectors import close_controls
from sksym._typing import Array
from sksym.shape_functions._splines.axis import SplineAxis
from sksym.shape_functions._splines.tensor_splines import TensorSplines
from sksym.spaces._geometry import Geometry

# An interval cut into 2⁸ that still fails is too rough, not too long.
_MOST_HALVINGS = 8
# Halving may multiply the number of nodes by this factor, which bounds the memory.
_MOST_GROWTH = 10
# A grid of this many nodes is cheap, however much it has grown.
_ALWAYS_AFFORDABLE_NODES = 20_000

SWINGS = (
    "the spline swings far from the keys, so it may be much worse than Linear(). "
    "Noise in close keys does this across a long gap."
)
_FAILED = (
    "the values are too far apart or too rough for a spline, so all of it was lowered "
    "to degree 1. Add sites there, or use Linear() or Grid()."
)


@dataclass(frozen=True)
class Controls:
    """A control point for each B-spline of a tensor product."""

    levels: list[Array]
    points: Array
    linear: bool = False  # no spline was found, and these are the keys

    def splines(self, original: TensorSplines) -> TensorSplines:
        """Return their B-splines, given those of the keys."""
        if self.linear:
            return original.linear()
        return original.with_levels(self.levels)


def find_controls(
    geometry: Geometry, original: TensorSplines, keys: Array, in_chunks: InChunks
) -> tuple[Controls, tuple[Array, str] | None]:
    """Solve for the control points of a spline through the keys at a grid's nodes.

    Where it deserves a warning, also return the keys concerned and the reason.
    """
    if all(axis.degree == 1 for axis in original.axes.values()):
        return Controls(original.levels, keys), None

    most_nodes = max(_MOST_GROWTH * len(keys), _ALWAYS_AFFORDABLE_NODES)
    splines = original
    values = keys
    warning = None
    for _ in range(_MOST_HALVINGS + 1):
        with np.errstate(all="ignore"):
            points, failed = _attempt(geometry, splines, values, in_chunks)
            if not failed.any():
                return Controls(splines.levels, points), warning

            failed_keys = _nearest_keys(original, splines, failed)
            if len(values) * 2**failed.ndim > most_nodes:
                break
            splines, values, overshoots = _refine(geometry, splines, values, failed)

        if not is_finite(values, values.ndim - 1).all():
            break
        if overshoots.any() and not warning:
            warning = (_nearest_keys(original, splines, overshoots), SWINGS)

    return Controls(original.levels, keys, linear=True), (failed_keys, _FAILED)


def _attempt(
    geometry: Geometry, splines: TensorSplines, values: Array, in_chunks: InChunks
) -> tuple[Array, Array]:
    """Return control points, and a grid that marks the nodes where they fail."""
    if len(geometry.factors) > 1:
        return _attempt_by_factor(geometry, splines, values, in_chunks)

    points, all_in_reach = close_controls(geometry, splines, values)
    if points is not None and all_in_reach:
        return points, np.zeros(splines.shape, bool)

    # Keys that are out of each other's reach give control points no chance.
    equations = Collocation(geometry, splines, values, in_chunks)
    too_far = equations.unreachable(values)
    if too_far.any():
        return values, too_far.reshape(splines.shape)

    if points is None:
        points, missed = equations.solve()
        if missed.any():
            return points, missed.reshape(splines.shape)
    return points, equations.unreachable(points).reshape(splines.shape)


def _attempt_by_factor(
    geometry: Geometry, splines: TensorSplines, values: Array, in_chunks: InChunks
) -> tuple[Array, Array]:
    """Take each factor alone, lest the tolerance of one in large units hide others."""
    factor_points = []
    failed = np.zeros(splines.shape, bool)
    for factor, part in geometry.parts(["point"], [values]):
        points, failures = _attempt(factor.geometry, splines, part[:, 0], in_chunks)
        factor_points.append(points[:, None])
        failed |= failures
    return geometry.join("point", factor_points), failed


def _refine(
    geometry: Geometry, splines: TensorSplines, values: Array, failed: Array
) -> tuple[TensorSplines, Array, Array]:
    """Halve the intervals around the nodes that failed, one axis after another.

    Return the finer splines, the values at their nodes, and a grid that marks the new
    nodes at which the spline swung too wide.
    """
    grid = values.reshape(*splines.shape, *geometry.shape)
    levels = list(splines.levels)
    overshoots = np.zeros(splines.shape, bool)

    for place, axis in enumerate(splines.axes.values()):
        intervals = _intervals_to_halve(axis, np.moveaxis(failed, place, 0))
        by_level = np.moveaxis(grid, place, 0)
        lines = by_level.reshape(len(by_level), -1, *geometry.shape)
        middles = halfway(geometry, axis, lines, intervals)

        # An interval of a few ulps has no middle.
        new = ~np.isin(middles.levels, axis.levels)
        positions = intervals[new] + 1
        levels[place] = np.insert(axis.levels, positions, middles.levels[new])

        new_points = middles.points[new].reshape(-1, *by_level.shape[1:])
        by_level = np.insert(by_level, positions, new_points, axis=0)
        grid = np.moveaxis(by_level, 0, place)

        # With this axis last, one mark for each new level broadcasts over the others.
        marks = np.moveaxis(overshoots, place, -1)
        marks = np.insert(marks, positions, middles.overshoots[new], axis=-1)
        overshoots = np.moveaxis(marks, -1, place)

    return splines.with_levels(levels), grid.reshape(-1, *geometry.shape), overshoots


def _intervals_to_halve(axis: SplineAxis, failed: Array) -> Array:
    """Return the intervals within a B-spline's reach of (levels, ...) failures."""
    failed_levels = failed.reshape(len(axis.levels), -1).any(axis=1)
    window = 2 * axis.degree + 1
    if axis.period is not None:
        return np.flatnonzero(maximum_filter1d(failed_levels, window, mode="wrap"))

    nearby = maximum_filter1d(failed_levels, window, mode="constant")
    return np.flatnonzero(nearby[:-1])  # the last level starts no interval


def _nearest_keys(
    original: TensorSplines, splines: TensorSplines, marks: Array
) -> Array:
    """Return the original nodes at or before the marked nodes of a finer grid."""
    axes = zip(original.levels, splines.levels, np.nonzero(marks), strict=True)
    places = [
        coarse.searchsorted(fine[marked], side="right") - 1
        for coarse, fine, marked in axes
    ]
    return np.unique(np.ravel_multi_index(places, original.shape))
