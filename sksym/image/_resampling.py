"""Weighted sums of an image's logarithms, a slab or a batch of positions at a time."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array, Shape
from sksym.image import _taps as taps
from sksym.image._log_image import LogImage

# A position this many voxels past the image's edge is on it, but for rounding.
_EDGE_VOXELS = 1e-9
# The points that are in memory at once, for each new voxel.
_POINT_COPIES = 12
# The memory for one tap: three copies of its index and of its weight.
_TAP_BYTES = 48


class Sampled(NamedTuple):
    """An image's values at q positions."""

    points: Array  # only at the positions that have data
    has_data: Array  # (q,) bool: it is in the image, and its nearest voxel in the mask
    beyond: Array  # (q,) bool: it is outside the image


def sample_grid(logs: LogImage, stencils: Sequence[Stencil], wanted: Array) -> Array:
    """Apply a stencil along each axis. The voxels that are not ``wanted`` are zero."""
    point_shape = logs.origin.shape
    result = np.zeros((*wanted.shape, *point_shape), logs.origin.dtype)

    def fill(rows: range) -> None:
        slab = slice(rows.start, rows.stop)
        marks = wanted[slab].ravel()
        if not marks.any():
            return

        # A slice spares a copy where every voxel is wanted.
        chosen = slice(None) if marks.all() else np.flatnonzero(marks)
        slab_stencils = [stencils[0].select(np.array(rows)), *stencils[1:]]
        points = _sample_slab(logs, slab_stencils, chosen)
        result[slab].reshape(-1, *point_shape)[chosen] = points

    # While it is filtered, each axis has its old length or its new one.
    plane_voxels = prod(map(max, wanted.shape[1:], logs.grid[1:]))
    voxel_bytes = _voxel_bytes(logs, stencils[-1].weights.shape[1])
    slabs = logs.workers.chunks(len(wanted), plane_voxels * voxel_bytes)
    logs.workers.each(fill, slabs)
    return result


def _sample_slab(
    logs: LogImage, stencils: Sequence[Stencil], chosen: Array | slice
) -> Array:
    """Return the points at the ``chosen`` voxels of one slab of the new grid.

    The last axis is left to `LogImage.points`, which sums and exponentiates in one go.
    """
    *leading, last = stencils
    lines = prod(len(stencil.weights) for stencil in leading)
    last = taps.on_lines(last, lines, logs.grid[-1])
    last = Stencil(last.dense_indices()[chosen], last.weights[chosen])

    if logs.presence is not None:
        last = _renormalize(last, _filter_axes(leading, logs.presence, logs.grid))
    return logs.points(_filter_axes(leading, logs.table, logs.grid), last)


def _filter_axes(stencils: Sequence[Stencil], table: Array, grid: Shape) -> Array:
    """Apply stencils along the first axes of a table that has a row for each voxel."""
    width = table.shape[1]
    lines = 1
    for stencil, length in zip(stencils, grid, strict=False):
        repeated = taps.on_lines(stencil, lines, length)
        table = repeated.combine(table.reshape(lines * length, -1))
        lines = len(table)
    return table.reshape(-1, width)


def _renormalize(stencil: Stencil, presence: Array) -> Stencil:
    """Scale weights to sum to one over the voxels that have data."""
    totals = stencil.combine(presence)
    return stencil._replace(weights=stencil.weights / totals)


def sample_positions(logs: LogImage, positions: Array) -> tuple[Array, Array]:
    """Evaluate splines at (d, q) positions, and mark those that are beyond the image.

    These get zeros, as do those whose nearest voxel is outside the mask.
    """
    result = np.zeros((positions.shape[1], *logs.origin.shape), logs.origin.dtype)
    beyond = np.zeros(len(result), bool)

    def fill(rows: range) -> None:
        part = slice(rows.start, rows.stop)
        sampled = sample(logs, positions[:, part], _EDGE_VOXELS)
        result[part][sampled.has_data] = sampled.points
        beyond[part] = sampled.beyond

    logs.workers.each(fill, logs.workers.chunks(len(result), position_bytes(logs)))
    return result, beyond


def sample(logs: LogImage, positions: Array, edge: float) -> Sampled:
    """Evaluate at (d, q) positions, up to ``edge`` past the image's outer voxels."""
    last_voxel = np.array(logs.grid)[:, None] - 1
    clipped = positions.astype(float).clip(0, last_voxel)
    beyond = (np.abs(positions - clipped) > edge).any(axis=0)
    has_data = ~beyond & logs.inside[tuple(taps.nearest(clipped))]
    if not has_data.any():
        no_points = np.empty((0, *logs.origin.shape), logs.origin.dtype)
        return Sampled(points=no_points, has_data=has_data, beyond=beyond)

    stencil = taps.tensor_spline(logs.grid, clipped[:, has_data], logs.order)
    if logs.presence is not None:
        stencil = _renormalize(stencil, logs.presence)
    points = logs.points(logs.table, stencil)
    return Sampled(points=points, has_data=has_data, beyond=beyond)


def position_bytes(logs: LogImage) -> float:
    """Return the working memory that `sample` needs for one position."""
    tap_count = (logs.order + 1) ** len(logs.grid)
    return _voxel_bytes(logs, tap_count)


def _voxel_bytes(logs: LogImage, tap_count: int) -> float:
    return _POINT_COPIES * logs.geometry.point_bytes + _TAP_BYTES * tap_count
