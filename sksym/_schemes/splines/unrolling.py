"""Smoothing splines on a space, by unrolling and unwrapping (Jupp and Kent, 1987).

A curve is rolled out flat, by adding up its steps in parallel frames, and the values
are laid beside it by their logarithms. The spline of those says how to move the curve.
Only neighbours are ever compared, so the curve may turn any number of times.

The iteration converges for widths up to about the time of one turn. A part for which
it does not converge has its width halved.
"""

from typing import NamedTuple

import numpy as np

from sksym._schemes.parts import Parts
from sksym._schemes.splines.transport import are_parallel, parallel_frames, steps
from sksym._typing import Array
from sksym.shape_functions._sites.extent import TINY
from sksym.shape_functions._splines.line import Line
from sksym.shape_functions._splines.smoothing import smooth_numbers

# The curve has settled when it moves by less than this share of its distance from the
# values, since the noise leaves it far less certain than that.
_SETTLED_SHARE_OF_MISS = 0.02
# A move below this share of the unrolled curve's extent is rounding.
_RELATIVE_ROUNDING = 1e-11
# In two passes a move must shrink by this factor, or the width is too great.
_REQUIRED_SHRINKAGE = 0.6
# The widest first pass, in spacings of the sites. It averages enough values to calm the
# noise, and too few to span a turn.
_PILOT_WIDTH_SPACINGS = 7
# A bound on the work, with room to halve the widths many times.
_MOST_PASSES = 100


def smooth_points(
    parts: Parts, line: Line, values: Array, weights: Array, widths: Array
) -> tuple[Array, Array]:
    """Smooth (n, lines, ...) points along their first axis, as a `LineSmoother`.

    Return the smoothed points, and the width that each part got in the end.
    """
    unroller = _Unroller(parts, line, values, weights)

    # Unrolling the noise itself would leave a random walk, which looks like signal. So
    # the iteration starts from a lightly smoothed curve.
    pilot_widths = np.fmin(widths, _PILOT_WIDTH_SPACINGS * line.spacing)
    pilot = unroller.improve(unroller.values, pilot_widths).points

    points = pilot
    moves_so_far: list[Array] = []
    for _ in range(_MOST_PASSES):
        points, widths, moves = unroller.improve(points, widths)

        # The comparisons are negated so that a NaN counts as a failure.
        unsettled = ~(moves <= 1) & (widths > 0)
        if not unsettled.any():
            break

        two_passes_ago = moves_so_far[-2] if len(moves_so_far) >= 2 else np.inf
        moves_so_far.append(moves)
        stuck = unsettled & ~(moves < _REQUIRED_SHRINKAGE * two_passes_ago)
        if stuck.any():
            halved = np.where(widths > line.spacing, widths / 2, 0.0)
            widths = np.where(stuck, halved, widths)
            points = pilot
            moves_so_far = []

    if not widths.any():
        return values, widths
    return points.reshape(values.shape), widths


class _Pass(NamedTuple):
    """The result of unrolling, smoothing and wrapping back once."""

    points: Array  # the better curve, as a stack
    widths: Array  # of each part, as the flat spline used them
    moves: Array  # how far each part moved, in multiples of its tolerance


class _Unroller:
    """Improves curves through (n, lines, ...) values, which it keeps as one stack."""

    def __init__(self, parts: Parts, line: Line, values: Array, weights: Array) -> None:
        geometry = parts.geometry
        n_levels, n_lines = values.shape[:2]

        self.values = values.reshape(-1, *geometry.shape)
        self._parts = parts
        self._line = line
        self._weights = weights
        self._data = geometry.prepare(self.values)
        self._lines = np.arange(n_levels * n_lines).reshape(n_levels, n_lines)

        frames = geometry.frame(self.values)
        self._needs_transport = not are_parallel(
            geometry, frames, self._data, self._lines, slack=0
        )

    def improve(self, points: Array, widths: Array) -> _Pass:
        """Move a curve to the spline of the values, as they lie beside it unrolled."""
        parts = self._parts
        geometry = parts.geometry

        curve_data = geometry.prepare(points)
        frames = self._parallel_frames(points, curve_data)
        curve = self._unroll(frames, curve_data)
        misses = parts.to_rows(geometry.log(frames, self._data)).reshape(curve.shape)

        spline, widths = smooth_numbers(
            self._line, curve + misses, self._weights, widths
        )
        moves = geometry.horizontal(frames, parts.to_tangents(spline - curve))

        mean_move = parts.lengths(parts.to_rows(moves)).mean(axis=0)
        mean_miss = parts.lengths(misses).mean(axis=0)
        extent = parts.lengths(curve).mean(axis=0)
        tolerance = (
            _SETTLED_SHARE_OF_MISS * mean_miss + _RELATIVE_ROUNDING * extent + TINY
        )
        return _Pass(
            points=geometry.exp(frames, moves),
            widths=widths,
            moves=mean_move / tolerance,
        )

    def _parallel_frames(self, points: Array, curve_data: Array) -> Array:
        """Return frames along a curve, in which its steps can be added up."""
        geometry = self._parts.geometry
        if not self._needs_transport:
            return geometry.frame(points)
        if geometry.has_cut_locus or not geometry.riemannian:
            return parallel_frames(geometry, points, self._lines)

        # One geodesic leads from the curve's centre to each point. Frames carried along
        # those are nearly parallel, and take no loop over the points.
        centre = geometry.frame(points)[len(points) // 2]
        return geometry.move(centre, geometry.log(centre, curve_data))

    def _unroll(self, frames: Array, curve_data: Array) -> Array:
        """Return the (n, lines, columns) running sums of a curve's steps, from zero."""
        n_levels, n_lines = self._lines.shape
        tangents = steps(self._parts.geometry, frames, curve_data, self._lines)
        rows = np.nan_to_num(self._parts.to_rows(tangents))
        from_zero = np.concatenate([0 * rows[:n_lines], rows])
        return from_zero.reshape(n_levels, n_lines, -1).cumsum(axis=0)
