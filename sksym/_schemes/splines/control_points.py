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
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._splines.tensor_splines import TensorSplines
from sksym.spaces._geometry import Geometry

# An interval cut into 2⁸ that still fails is too rough, not too long.
_MOST_HALVINGS = 8
# The nodes may grow by this factor, or to this number if that is more.
_MOST_GROWTH, _MOST_NODES = 10, 20_000

_SWINGS = (
    "the spline swings far from the keys, so it may be much worse than Linear(). "
    f"Noise in close keys does this across a long gap. {NOISE_ADVICE} To fit each side "
    "of the gap by itself, give Spline a max_gap."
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
        return original.linear() if self.linear else original.with_levels(self.levels)


def find_controls(
    geometry: Geometry, original: TensorSplines, keys: Array, in_chunks: InChunks
) -> tuple[Controls, tuple[Array, str] | None]:
    """Solve for the control points of a spline through the keys at a grid's nodes.

    Where it deserves a warning, also return the keys concerned and the reason.
    """
    if all(axis.degree == 1 for axis in original.axes.values()):
        return Controls(original.levels, keys), None
    splines, values, warning = original, keys, None
    for _ in range(_MOST_HALVINGS + 1):
        with np.errstate(all="ignore"):
            points, failed = _attempt(geometry, splines, values, in_chunks)
            if not failed.any():
                return Controls(splines.levels, points), warning
            near = _nearest_keys(original, splines, failed)
            most = max(_MOST_GROWTH * len(keys), _MOST_NODES)
            if len(values) * 2**failed.ndim > most:
                break
            splines, values, overshoots = _refine(geometry, splines, values, failed)
        if not is_finite(values, values.ndim - 1).all():
            break
        if overshoots.any() and not warning:
            warning = _nearest_keys(original, splines, overshoots), _SWINGS
    return Controls(original.levels, keys, linear=True), (near, _FAILED)


def _attempt(
    geometry: Geometry, splines: TensorSplines, values: Array, in_chunks: InChunks
) -> tuple[Array, Array]:
    """Return control points, and a grid that marks the nodes where they fail."""
    if len(geometry.factors) > 1:
        # Each alone, since the tolerances of one in large units would hide the others.
        parts = geometry.parts(["point"], [values])
        found = [_attempt(f.geometry, splines, v[:, 0], in_chunks) for f, v in parts]
        joined = geometry.join("point", [points[:, None] for points, _ in found])
        return joined, np.max([failed for _, failed in found], axis=0)
    quick, close = close_controls(geometry, splines, values)
    if quick is not None and close:
        return quick, np.zeros(splines.shape, bool)
    equations = Collocation(geometry, splines, values, in_chunks)
    points, failed = values, equations.unreachable(values)
    if not failed.any():
        points, missed = equations.solve() if quick is None else (quick, failed)
        failed = missed if missed.any() else equations.unreachable(points)
    return points, failed.reshape(splines.shape)


def _refine(
    geometry: Geometry, splines: TensorSplines, values: Array, failed: Array
) -> tuple[TensorSplines, Array, Array]:
    """Halve the intervals around the nodes that failed. Mark the wild new nodes."""
    grid, levels = values.reshape(*splines.shape, *geometry.shape), list(splines.levels)
    overshoots = np.zeros(splines.shape, bool)
    for place, axis in enumerate(splines.axes.values()):
        marks = np.moveaxis(failed, place, 0).reshape(len(axis.levels), -1).any(axis=1)
        mode = "constant" if axis.period is None else "wrap"
        marks = maximum_filter1d(marks, 2 * axis.degree + 1, mode=mode)
        intervals = np.flatnonzero(marks[:-1] if axis.period is None else marks)
        grid = np.moveaxis(grid, place, 0)
        lines = grid.reshape(len(grid), -1, *geometry.shape)
        middles, points, overshot = halfway(geometry, axis, lines, intervals)
        # An interval of a few ulps has no middle.
        new = ~np.isin(middles, axis.levels)
        after, points = intervals[new] + 1, points[new].reshape(-1, *grid.shape[1:])
        grid = np.moveaxis(np.insert(grid, after, points, axis=0), 0, place)
        levels[place] = np.insert(axis.levels, after, middles[new])
        wild = np.insert(np.moveaxis(overshoots, place, -1), after, overshot[new], -1)
        overshoots = np.moveaxis(wild, -1, place)
    return splines.with_levels(levels), grid.reshape(-1, *geometry.shape), overshoots


def _nearest_keys(
    original: TensorSplines, splines: TensorSplines, marks: Array
) -> Array:
    """Return the original nodes at or before the marked nodes of a finer grid."""
    axes = zip(original.levels, splines.levels, np.nonzero(marks), strict=True)
    places = [coarse.searchsorted(fine[own], "right") - 1 for coarse, fine, own in axes]
    return np.unique(np.ravel_multi_index(places, original.shape))
