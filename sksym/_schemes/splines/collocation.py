"""The equations of the control points: Σⱼ Bⱼ(xᵢ) F⁻¹(cⱼ) = 0 at each value uᵢ."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import TypeAlias

import numpy as np
from scipy.ndimage import maximum_filter

from sksym._linalg.basic import TINY, broadcast_like, is_finite
from sksym._schemes.splines.transport import lines_of, smooth_frames, steps
from sksym._typing import Array
from sksym.shape_functions._splines.tensor_splines import TensorSplines
from sksym.spaces._geometry import Geometry

InChunks: TypeAlias = Callable[..., Array]
"""Runs ``(task, rows, row_bytes=...)`` in chunks of bounded memory."""

_MOST_STEPS = 100
# The search ends after this many steps without progress, and remembers as many.
_PATIENCE = 6
# A residual that stalls below this share of the longest step is rounding.
_FLOOR = 1e-7
# One below this share, or below this share of the points' rounding, cannot improve.
_EXACT, _SHARE_OF_ROUNDING = 1e-14, 0.01
# Progress is a residual that shrinks by this factor; by the second once it is small.
_PROGRESS, _FINAL_PROGRESS = 0.9, 0.5
# Control points keep 3% clear of the cut locus, and their jumps a third of the way.
_CLEARANCE, _JUMP_CLEARANCE = 1.03, 1.5
# Anderson's normal equations drop directions that are this much weaker than the rest.
_RCOND = 1e-12


class Collocation:
    """Values at the nodes of a grid, with a frame at each."""

    def __init__(
        self,
        geometry: Geometry,
        splines: TensorSplines,
        values: Array,
        in_chunks: InChunks,
    ) -> None:
        self._geometry, self._splines, self._in_chunks = geometry, splines, in_chunks
        self._keys, self._nodes = values, np.arange(len(values)).reshape(splines.shape)
        self._frames = geometry.frame(values)

    def _steps(self, points: Array, frames: Array) -> Iterator[tuple[Array, Array]]:
        """Yield for each axis the nodes that have a next, and the tangents to that."""
        data = self._geometry.prepare(points)
        for place, axis in enumerate(self._splines.axes.values()):
            lines = lines_of(self._nodes, place)
            lines = lines if axis.period is None else np.r_[lines, lines[:1]]
            yield lines[:-1].ravel(), steps(self._geometry, frames, data, lines)

    def solve(self) -> tuple[Array, Array]:
        """Return control points, and mark the nodes whose values they miss.

        On a flat space the inverse of the collocation matrix solves the equations.
        Here it gives corrections, which Anderson's method combines.
        """
        geometry = self._geometry
        frames = self._frames = smooth_frames(geometry, self._keys, self._nodes)
        rounding = geometry.rounding_tolerance(self._keys[0])
        lengths = (geometry.norm(own) for _, own in self._steps(self._keys, frames))
        longest = max(np.nan_to_num(own).max() for own in lengths)
        enough = max(_FLOOR * longest, rounding)
        exact = max(_EXACT * longest, _SHARE_OF_ROUNDING * rounding)
        offsets = np.zeros((len(frames), *geometry.tangent_shape), frames.dtype)
        history: deque[tuple[Array, Array]] = deque(maxlen=_PATIENCE)
        least, idle, nodes, width = np.inf, 0, self._nodes.ravel(), self._splines.width
        for step in range(_MOST_STEPS):
            points = geometry.exp(frames, offsets)
            residuals = self._by_rows(self._residuals, points, nodes, width)
            norms = geometry.norm(residuals)
            worst = norms.max()
            progress = _FINAL_PROGRESS if least < enough else _PROGRESS
            idle = 0 if worst < progress * least else idle + 1
            if worst < least or not step:
                least, best = worst, (points, ~(norms <= enough))
            patience = 2 if least < enough else _PATIENCE
            if least <= exact or not np.isfinite(worst) or idle >= patience:
                break
            change = geometry.horizontal(frames, self._splines.coefficients(-residuals))
            history.append((offsets + change, change))
            offsets = _anderson_step(history)
        return best

    def _residuals(self, data: Array, nodes: Array) -> Array:
        stencil = self._splines.stencil(self._splines.coordinates(nodes), 0, False)
        rows, places = np.nonzero(stencil.weights)
        controls = data[stencil.dense_indices()[rows, places]]
        logs = self._geometry.log(self._frames[nodes[rows]], controls)
        terms = broadcast_like(stencil.weights[rows, places], logs) * logs
        return np.add.reduceat(terms, np.searchsorted(rows, np.arange(len(nodes))))

    def unreachable(self, points: Array) -> Array:
        """Mark the nodes that have control points out of range, or across a seam."""
        geometry, axes = self._geometry.geodesic, self._splines.axes.values()
        reach = sum(axis.degree + 1 for axis in axes)
        long = np.full(self._splines.shape, not geometry.riemannian)
        if geometry.riemannian and geometry.has_cut_locus:
            for starts, own in self._steps(points, geometry.frame(points)):
                long.flat[starts[geometry.halfway_to_cut_locus(reach / 2 * own)]] = True
        # Only a long step among a node's control points can put one out of reach.
        if (marks := long.ravel()).any():
            nodes = np.flatnonzero(maximum_filter(long, 2 * reach + 1, mode="wrap"))
            beside = [axis.beside_levels() for axis in axes]
            task, width = partial(self._unreachable, beside), prod(map(len, beside))
            marks[nodes] = self._by_rows(task, points, nodes, width)
        return marks

    def _unreachable(self, beside: list[Array], data: Array, nodes: Array) -> Array:
        geometry = self._geometry.geodesic
        levels = np.unravel_index(nodes, self._splines.shape)
        numbers = [near[:, own] for near, own in zip(beside, levels, strict=True)]
        around = self._splines.node_numbers(numbers, len(nodes))
        logs = geometry.log(self._frames[nodes, None], data[around])
        marks = ~is_finite(logs, logs.ndim - 1)
        if geometry.has_cut_locus:
            shape = geometry.tangent_shape
            logs = np.nan_to_num(logs) if marks.any() else logs
            logs = logs.reshape(len(nodes), *map(len, numbers), *shape)
            # Across a seam, the tangents to adjacent points differ by nearly a turn.
            jumps = [np.diff(logs, axis=1 + place) for place in range(len(numbers))]
            for tangents in (_CLEARANCE * logs, *(_JUMP_CLEARANCE * j for j in jumps)):
                past = geometry.halfway_to_cut_locus(tangents.reshape(-1, *shape) / 2)
                marks |= past.reshape(len(nodes), -1).any(axis=1)
        return marks

    def _by_rows(self, task: Callable, points: Array, rows: Array, width: int) -> Array:
        on_nodes = partial(task, self._geometry.prepare(points))
        row_bytes = 10 * width * self._geometry.point_bytes
        return self._in_chunks(on_nodes, rows, row_bytes=row_bytes)


def _anderson_step(history: Sequence[tuple[Array, Array]]) -> Array:
    """Combine (result, change) pairs, with the shares that leave the least change."""
    *earlier, (result, change) = history
    if not earlier:
        return result
    results, changes = zip(*earlier, strict=True)
    differences = np.array([(change - other).ravel().view(float) for other in changes])
    sizes = np.linalg.norm(differences, axis=1) + TINY
    differences /= sizes[:, None]
    gram, right = differences @ differences.T, differences @ change.ravel().view(float)
    shares = np.linalg.lstsq(gram, right, rcond=_RCOND)[0] / sizes
    return result - sum(s * (result - r) for s, r in zip(shares, results, strict=True))
