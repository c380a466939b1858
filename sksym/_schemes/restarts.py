"""The global minimum among the several local means that spread values may have.

Newton's method is restarted from the chordal mean and from the best-placed values,
and then from beside each minimum found, in the manner of basin hopping.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sksym._arrays import spaced_rows
from sksym._linalg.basic import TINY, broadcast_like
from sksym._linalg.krylov import conjugate_gradients
from sksym._schemes.equation import NEGLIGIBLE, Equation, Evaluation
from sksym._schemes.newton import damped, minimizes, newton_means
from sksym._typing import Array
from sksym.shape_functions._sites.span import tie_breaker
from sksym.spaces._interfaces import Chordal
from sksym.spaces._means import Means

# Among more values than this, the search runs on a sample of this size.
_MOST_VALUES = 2048
# The number of values that are scored as starts, at one evaluation each.
_SCORED_VALUES = 32
# The number of those from which Newton's method then runs.
_STARTS = 3
# A row of data with at most this many entries is cheap enough for a wider search.
_MOST_SMALL_ENTRIES = 5000
_STARTS_IF_SMALL = 8
# Every escape lowers the cost, so this only bounds the work.
_MOST_ESCAPES = 20
# One cost is lower than another only by more than their rounding.
_RELATIVE_COST_ROUNDING = 1e-10
_ABSOLUTE_COST_ROUNDING = 1e-14
# Means that cost the same are two if they are further apart than this.
_DISTINCT_DISTANCE = 1e-4
# The number of the farthest values that are tried the other way round the space.
_FARTHEST_VALUES = 4
# Milder negative curvature than this may be rounding.
_LEAST_CURVATURE = 1e-4
# Once conjugate gradients cut the residual by this factor, no way down is left to find.
_RESIDUAL_REDUCTION = 1e-5
# A bound on the products with the Hessian, in search of a saddle's way down.
_MOST_PRODUCTS = 40
# The way down has no sign and no scale, so it is tried both ways at three lengths.
_SADDLE_STEP_LENGTHS = (1, -1, 0.3, -0.3, 0.03, -0.03)


def global_means(equation: Equation, first: Array, tol: float, max_iter: int) -> Means:
    """Search from several starts, for weights that are not negative.

    The values are sorted beforehand, so not even a tie depends on their order. Bases
    and signs come out turned toward ``first``.
    """
    geometry = equation.geometry
    equation = _sorted_by_value(equation)
    search = _Restarts(equation, tol, max_iter)

    if equation.weights.shape[1] > _MOST_VALUES:
        of_sample = global_means(_sample(equation), first, tol, max_iter)
        starts = iter([of_sample.frames])
    else:
        starts = _value_starts(equation)
    if isinstance(geometry, Chordal):
        chordal = geometry.chordal_mean(equation.data, equation.weights.clip(0))
        starts = chain([geometry.frame(chordal)], starts)

    for start in starts:
        in_range = np.isfinite(_cost(equation, start))
        search.descend_from(in_range, start)

    going = search.means.converged & minimizes(geometry)
    for _ in range(_MOST_ESCAPES):
        if not going.any():
            break
        going = search.escape(going)

    # A tie is reported if some value is on the cut locus of the heaviest.
    at_heaviest = equation.frames_at(equation.weights.argmax(axis=1))
    ambiguous = search.tied & equation.ambiguous(equation.evaluate(at_heaviest))
    means = search.means._replace(ambiguous=ambiguous)

    points = geometry.align_signs(geometry.align(means.points, first), first)
    if points is means.points:
        return means
    return means._replace(frames=geometry.frame(points), points=points)


def _sorted_by_value(equation: Equation) -> Equation:
    """Sort each row's values by a generic linear function, and equal ones by weight."""
    entries = equation.data.reshape(*equation.weights.shape, -1)
    keys = np.einsum("qke,e->qk", entries, tie_breaker(entries.shape[2]))
    return equation.reorder(np.lexsort([equation.weights, keys]))


def _cost(equation: Equation, frames: Array) -> Array:
    """Return what means are compared by, or infinity where a value is out of range."""
    geometry = equation.geometry
    evaluation = equation.evaluate(frames)
    if geometry.riemannian:
        cost = evaluation.cost
    else:
        turns = np.hstack([geometry.squared_angle(logs) for logs in evaluation.logs])
        cost = (equation.weights * turns).sum(axis=1)
    return np.where(np.isfinite(cost), cost, np.inf)


def _converged_costs(equation: Equation, means: Means) -> Array:
    return np.where(means.converged, _cost(equation, means.frames), np.inf)


def _is_small(equation: Equation) -> bool:
    return equation.data[0].size <= _MOST_SMALL_ENTRIES


def _is_lower(cost: Array, than: Array) -> Array:
    return cost * (1 + _RELATIVE_COST_ROUNDING) + _ABSOLUTE_COST_ROUNDING < than


def _sample(equation: Equation) -> Equation:
    """Take values at even steps of their summed weights, and weigh them equally."""
    quantiles = (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES
    summed_weights = equation.weights.cumsum(axis=1)
    columns = [np.searchsorted(row, quantiles) for row in summed_weights]
    rows = np.arange(len(columns))[:, None]

    data = equation.data[rows, columns]
    weights = np.full(data.shape[:2], 1 / _MOST_VALUES)
    return Equation(equation.geometry, data, weights)


def _value_starts(equation: Equation) -> Iterator[Array]:
    """Yield frames at the values that cost least."""
    count, width = equation.weights.shape
    columns = spaced_rows(width, _SCORED_VALUES)
    costs = [
        _cost(equation, equation.frames_at(np.full(count, column)))
        for column in columns
    ]

    n_starts = _STARTS_IF_SMALL if _is_small(equation) else _STARTS
    ranking = np.argsort(costs, axis=0, kind="stable")
    for best in ranking[:n_starts]:
        yield equation.frames_at(columns[best])


class _Restarts:
    """The lowest mean that has converged in each row, or else the first attempt."""

    def __init__(self, equation: Equation, tol: float, max_iter: int) -> None:
        self._equation = equation
        self._tol = tol
        self._max_iter = max_iter
        self.means = newton_means(equation, tol, max_iter).means
        self._costs = _converged_costs(equation, self.means)
        self.tied = np.zeros(len(self._costs), bool)  # another mean is just as low

    def descend_from(self, marks: Array, frames: Array) -> Array:
        """Restart the marked rows from their frames, and mark those that gain."""
        gained = np.zeros_like(marks)
        if not marks.any():
            return gained

        equation = self._equation.select(marks)
        found = newton_means(equation, self._tol, self._max_iter, frames[marks]).means
        costs = _converged_costs(equation, found)
        lower = _is_lower(costs, self._costs[marks])
        higher = _is_lower(self._costs[marks], costs)

        gaps = equation.geometry.distance(found.points, self.means.points[marks])
        ties = found.converged & ~higher & (gaps > _DISTINCT_DISTANCE)
        self.tied[marks] = ~lower & (ties | self.tied[marks])

        gained[marks] = lower
        self.means.put(gained, Means._make(field[lower] for field in found))
        self._costs[gained] = costs[lower]
        return gained

    def escape(self, marks: Array) -> Array:
        """Leave saddles, and minima with a lower one beside them. Mark who gains."""
        equation = self._equation.select(marks)
        frames = self.means.frames[marks]

        best_frames = frames.copy()
        best_costs = self._costs[marks]
        escaped = np.zeros(len(frames), bool)
        for step in _escape_steps(equation, frames):
            trial = equation.geometry.move(frames, step)
            costs = _cost(equation, trial)
            better = _is_lower(costs, best_costs)
            best_frames[better] = trial[better]
            best_costs[better] = costs[better]
            escaped |= better

        starts = self.means.frames.copy()
        starts[marks] = best_frames
        restarted = np.zeros_like(marks)
        restarted[marks] = escaped
        return self.descend_from(restarted, starts)


def _escape_steps(equation: Equation, frames: Array) -> Iterator[Array]:
    """Yield steps from stationary points toward places where a lower one may be."""
    evaluation = equation.evaluate(frames, rough=False)
    if equation.weights.shape[1] <= _MOST_VALUES:
        yield from _steps_from_far_values(equation, evaluation)
    yield from _steps_down_saddles(equation, frames, evaluation)


def _steps_from_far_values(
    equation: Equation, evaluation: Evaluation
) -> Iterator[Array]:
    """Yield the steps that would follow if far values were reached the other way round.

    A value's pull on the mean would then turn about, which changes it by twice itself.
    """
    weights = equation.weights
    rows = np.arange(len(weights))
    logs = np.concatenate(evaluation.logs, axis=1)
    lengths = np.where(weights >= NEGLIGIBLE, equation.geometry.norm(logs), 0)
    farthest = np.argsort(-lengths, axis=1, kind="stable")[:, :_FARTHEST_VALUES]

    # Neighbours of that value may have to turn with it.
    cluster_sizes = (1, 2, 4, 8) if _is_small(equation) else (1,)
    for columns in farthest.T:
        far_logs = logs[rows, columns]
        pull = broadcast_like(weights[rows, columns], far_logs) * far_logs
        for cluster_size in cluster_sizes:
            yield -2 * cluster_size * pull


def _steps_down_saddles(
    equation: Equation, frames: Array, evaluation: Evaluation
) -> Iterator[Array]:
    """Yield steps along a direction of negative curvature, where there is one."""
    geometry = equation.geometry
    hessian = damped(equation.hessian(frames, evaluation), _LEAST_CURVATURE)
    generic = tie_breaker(*geometry.tangent_shape) - 1
    start = geometry.horizontal(frames, np.zeros_like(evaluation.residual) + generic)

    # From almost any start, conjugate gradients meet a way down before they converge.
    target = _RESIDUAL_REDUCTION * geometry.norm(start)
    _, down = conjugate_gradients(
        hessian, start, geometry.inner, target, _MOST_PRODUCTS
    )
    if not down.any():
        return

    norms = broadcast_like(geometry.norm(down) + TINY, down)
    for length in _SADDLE_STEP_LENGTHS:
        yield length * down / norms
