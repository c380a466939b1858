"""Parallel transport of frames along a grid, so that their tangents can be added."""

import numpy as np

from sksym._linalg.basic import broadcast_like, is_finite
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

# Frames that differ by this share of their largest entry are the same but for rounding.
_ROUNDING = 1e-9
# Beyond this share, frames are too twisted for their tangents to be added, however long
# the step between them is.
_MOST_TWIST = 0.3


def lines_of(nodes: Array, axis: int) -> Array:
    """Return a grid's node numbers as (levels, lines) along one axis."""
    return np.moveaxis(nodes, axis, 0).reshape(nodes.shape[axis], -1)


def steps(geometry: Geometry, frames: Array, data: Array, lines: Array) -> Array:
    """Return the stack of tangents from each node of some lines to the next."""
    starts = frames[lines[:-1].ravel()]
    ends = data[lines[1:].ravel()]
    return geometry.geodesic.log(starts, ends)


def parallel_frames(geometry: Geometry, points: Array, lines: Array) -> Array:
    """Return frames at the points that are parallel along each line."""
    frames = np.array(geometry.frame(points))
    data = geometry.prepare(points)
    if not are_parallel(geometry, frames, data, lines, slack=0):
        _transport(geometry, frames, data, lines)
    return frames


def smooth_frames(geometry: Geometry, points: Array, nodes: Array) -> Array:
    """Return frames on a grid that turn no faster than its points move."""
    frames = np.array(geometry.frame(points))
    data = geometry.prepare(points)
    already_smooth = all(
        are_parallel(geometry, frames, data, lines_of(nodes, axis), slack=1)
        for axis in range(nodes.ndim)
    )
    if already_smooth:
        return frames

    # Carry the first frame along an edge, then the edge's across a face, and so on.
    for axis in range(nodes.ndim):
        face = nodes.reshape(*nodes.shape[: axis + 1], -1)[..., 0]
        _transport(geometry, frames, data, lines_of(face, axis))
    return frames


def are_parallel(
    geometry: Geometry, frames: Array, data: Array, lines: Array, slack: float
) -> bool:
    """Whether frames are parallel, to within rounding and ``slack`` times each step."""
    before = frames[lines[:-1].ravel()]
    after = frames[lines[1:].ravel()]
    tangents = steps(geometry, frames, data, lines)
    gaps = _largest_entries(geometry.geodesic.move(before, tangents) - after)

    allowed = np.minimum(slack * geometry.norm(tangents), _MOST_TWIST) + _ROUNDING
    return not (gaps > allowed * _largest_entries(after)).any()


def _largest_entries(stack: Array) -> Array:
    return np.abs(stack).reshape(len(stack), -1).max(axis=1)


def _transport(geometry: Geometry, frames: Array, data: Array, lines: Array) -> None:
    """Replace each frame after a line's first by the one before, moved to its point.

    A frame stays as it is where no geodesic leads to its point.
    """
    exact = geometry.geodesic
    carried = frames[lines[0]]
    for level in lines[1:]:
        moved = exact.move(carried, exact.log(carried, data[level]))
        joined = broadcast_like(is_finite(moved, moved.ndim - 1), moved)
        carried = np.where(joined, moved, frames[level])
        frames[level] = carried
