"""The equations of the control points: Σⱼ Bⱼ(xᵢ) F⁻¹(cⱼ) = 0 at each value uᵢ."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.ndimage import maximum_filter

from sksym._linalg.basic import TINY, broadcast_like, is_finite
from sksym._schemes.splines.transport import lines_of, smooth_frames, steps
from sksym._typing import Array
from sksym.shape_functions._splines.tensor_splines import TensorSplines
from sksym.spaces._geometry import Geometry

InChunks: TypeAlias = Callable[..., Array]
"""Runs ``(task, rows, row_bytes=...)`` in chunks of bounded memory."""

# A bound on the work. A search that is this slow does better on a finer grid.
_MOST_STEPS = 100
# Anderson's method combines this many of the latest steps.
_REMEMBERED_STEPS = 6
# Progress is a residual that shrinks by this factor.
_PROGRESS = 0.9
# The search ends once none of the steps that it remembers has made progress.
_PATIENCE = _REMEMBERED_STEPS
# A residual that is already acceptable is only worth reducing while that goes quickly.
_FINAL_PROGRESS = 0.5
_FINAL_PATIENCE = 2
# A residual below this share of the longest step between keys is acceptable.
_ACCEPTABLE_SHARE_OF_STEP = 1e-7
# One below this share of that step is the rounding of the logarithms.
_EXACT_SHARE_OF_STEP = 1e-14
# One below this share of the geometry's rounding tolerance cannot move a point.
_EXACT_SHARE_OF_ROUNDING = 0.01
# A control point must be short of the cut locus even if it were this factor further.
_CLEARANCE = 1.03
# The same for the jump between adjacent control points, which across a seam is a turn.
_JUMP_CLEARANCE = 1.5
# Anderson's normal equations drop directions that are this much weaker than the rest.
_RCOND = 1e-12
# Arrays of a point's size that each logarithm of a control point holds in memory.
_LOG_COPIES = 10


class _Correction(NamedTuple):
    """One step of the fixed-point iteration."""

    result: Array  # the offsets after the step
    change: Array


class Collocation:
    """Values at the nodes of a grid, with a frame at each."""

    def __init__(
        self,
        geometry: Geometry,
        splines: TensorSplines,
        values: Array,
        in_chunks: InChunks,
    ) -> None:
        self._geometry = geometry
        self._splines = splines
        self._in_chunks = in_chunks
        self._keys = values
        self._nodes = np.arange(len(values)).reshape(splines.shape)
        self._frames = geometry.frame(values)

    def solve(self) -> tuple[Array, Array]:
        """Return control points, and mark the nodes whose values they miss.

        Each control point is an offset from its key. On a flat space the inverse of
        the collocation matrix gives the offsets. Here it gives corrections to them,
        which Anderson's method combines.
        """
        geometry = self._geometry
        splines = self._splines
        nodes = self._nodes.ravel()
        self._frames = smooth_frames(geometry, self._keys, self._nodes)
        frames = self._frames
        acceptable, exact = self._tolerances()

        offsets = np.zeros((len(frames), *geometry.tangent_shape), frames.dtype)
        history: deque[_Correction] = deque(maxlen=_REMEMBERED_STEPS)
        least = np.inf  # the worst node's residual, at the best step so far
        idle_steps = 0
        for step in range(_MOST_STEPS):
            points = geometry.exp(frames, offsets)
            residuals = self._by_rows(self._residuals, points, nodes, splines.width)
            norms = geometry.norm(residuals)
            worst = norms.max()

            progress = _FINAL_PROGRESS if least < acceptable else _PROGRESS
            if worst < progress * least:
                idle_steps = 0
            else:
                idle_steps += 1
            if worst < least or step == 0:
                least = worst
                best_points = points
                missed = ~(norms <= acceptable)

            patience = _FINAL_PATIENCE if least < acceptable else _PATIENCE
            if least <= exact or not np.isfinite(worst) or idle_steps >= patience:
                break

            change = geometry.horizontal(frames, splines.coefficients(-residuals))
            history.append(_Correction(result=offsets + change, change=change))
            offsets = _anderson_step(history)
        return best_points, missed

    def _tolerances(self) -> tuple[float, float]:
        """Return the residual that is acceptable, and the one that cannot improve."""
        rounding = self._geometry.rounding_tolerance(self._keys[0])
        longest_step = max(
            np.nan_to_num(self._geometry.norm(tangents)).max()
            for _, tangents in self._steps(self._keys, self._frames)
        )
        acceptable = max(_ACCEPTABLE_SHARE_OF_STEP * longest_step, rounding)
        exact = max(
            _EXACT_SHARE_OF_STEP * longest_step, _EXACT_SHARE_OF_ROUNDING * rounding
        )
        return acceptable, exact

    def _steps(self, points: Array, frames: Array) -> Iterator[tuple[Array, Array]]:
        """Yield for each axis the nodes that have a next, and the tangents to that."""
        data = self._geometry.prepare(points)
        for place, axis in enumerate(self._splines.axes.values()):
            lines = lines_of(self._nodes, place)
            if axis.period is not None:
                lines = np.concatenate([lines, lines[:1]])
            yield lines[:-1].ravel(), steps(self._geometry, frames, data, lines)

    def _residuals(self, data: Array, nodes: Array) -> Array:
        """Return Σⱼ Bⱼ F⁻¹(cⱼ) at some nodes, skipping the B-splines that are zero."""
        stencil = self._splines.stencil(self._splines.coordinates(nodes), 0, False)
        rows, places = np.nonzero(stencil.weights)
        controls = data[stencil.dense_indices()[rows, places]]
        logs = self._geometry.log(self._frames[nodes[rows]], controls)
        terms = broadcast_like(stencil.weights[rows, places], logs) * logs

        row_starts = np.searchsorted(rows, np.arange(len(nodes)))
        return np.add.reduceat(terms, row_starts)

    def unreachable(self, points: Array) -> Array:
        """Mark the nodes that have control points out of range, or across a seam."""
        axes = self._splines.axes.values()

        # Only a long step among a node's control points can put one out of reach.
        reach = sum(axis.degree + 1 for axis in axes)
        long_steps = self._long_steps(points, reach)
        marks = np.zeros(len(points), bool)
        if not long_steps.any():
            return marks

        suspects = np.flatnonzero(
            maximum_filter(long_steps, 2 * reach + 1, mode="wrap")
        )
        beside = [axis.beside_levels() for axis in axes]
        width = prod(len(controls) for controls in beside)
        check = partial(self._unreachable, beside)
        marks[suspects] = self._by_rows(check, points, suspects, width)
        return marks

    def _long_steps(self, points: Array, reach: int) -> Array:
        """Mark on the grid each step of which ``reach`` would get to the cut locus."""
        geometry = self._geometry.geodesic
        if not geometry.riemannian:  # lengths say nothing, so any step may be too long
            return np.ones(self._splines.shape, bool)

        marks = np.zeros(self._splines.shape, bool)
        if geometry.has_cut_locus:
            for starts, tangents in self._steps(points, geometry.frame(points)):
                too_long = geometry.halfway_to_cut_locus(reach / 2 * tangents)
                marks.flat[starts[too_long]] = True
        return marks

    def _unreachable(self, beside: list[Array], data: Array, nodes: Array) -> Array:
        """Check some nodes. ``beside`` has each axis's B-splines around each level."""
        geometry = self._geometry.geodesic
        levels = np.unravel_index(nodes, self._splines.shape)
        numbers = [near[:, level] for near, level in zip(beside, levels, strict=True)]
        controls = self._splines.node_numbers(numbers, len(nodes))
        logs = geometry.log(self._frames[nodes, None], data[controls])
        marks = ~is_finite(logs, logs.ndim - 1)
        if not geometry.has_cut_locus:
            return marks

        def any_at_cut_locus(tangents: Array) -> Array:
            stack = tangents.reshape(-1, *geometry.tangent_shape)
            past = geometry.halfway_to_cut_locus(stack / 2)
            return np.asarray(past.reshape(len(nodes), -1).any(axis=1))

        if marks.any():
            logs = np.nan_to_num(logs)
        marks |= any_at_cut_locus(_CLEARANCE * logs)

        # Across a seam, the tangents to adjacent points differ by nearly a turn.
        block_shape = [len(along_axis) for along_axis in numbers]
        blocks = logs.reshape(len(nodes), *block_shape, *geometry.tangent_shape)
        for place in range(len(block_shape)):
            jumps = np.diff(blocks, axis=1 + place)
            marks |= any_at_cut_locus(_JUMP_CLEARANCE * jumps)
        return marks

    def _by_rows(self, task: Callable, points: Array, rows: Array, width: int) -> Array:
        """Run ``task(data, nodes)`` in chunks. A node has ``width`` control points."""
        on_nodes = partial(task, self._geometry.prepare(points))
        row_bytes = _LOG_COPIES * width * self._geometry.point_bytes
        return self._in_chunks(on_nodes, rows, row_bytes=row_bytes)


def _anderson_step(history: Sequence[_Correction]) -> Array:
    """Combine the corrections' results, with the shares that leave the least change."""
    *earlier, latest = history
    if not earlier:
        return latest.result

    differences = np.array(
        [(latest.change - step.change).ravel().view(float) for step in earlier]
    )
    sizes = np.linalg.norm(differences, axis=1) + TINY
    differences /= sizes[:, None]

    gram = differences @ differences.T
    right = differences @ latest.change.ravel().view(float)
    shares = np.linalg.lstsq(gram, right, rcond=_RCOND)[0] / sizes
    return latest.result - sum(
        share * (latest.result - step.result)
        for share, step in zip(shares, earlier, strict=True)
    )
