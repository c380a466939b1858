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
from sksym._schemes.equation import NEGLIGIBLE, Equation
from sksym._schemes.newton import minimizes, newton_means
from sksym._typing import Array
from sksym.shape_functions._sites.span import tie_breaker
from sksym.spaces._interfaces import Chordal
from sksym.spaces._means import Means

# Among more values than this, the search runs on a sample of so many.
_MOST_VALUES = 2048
# So many values are scored as starts. The best are tried: more if the data are small.
_SCORED = 32
_FEW_ENTRIES, _STARTS_IF_FEW, _STARTS = 5000, 8, 3
_MOST_ESCAPES = 20
# One cost is lower than another only by more than this relative and absolute rounding.
_COST_ROUNDING = 1e-10, 1e-14
# Means that cost the same are two if they are further apart than this.
_DISTINCT = 1e-4
# So many of the farthest values are tried the other way round the space.
_FARTHEST = 4
# Milder negative curvature than the first may be rounding. Once the residual has fallen
# by the second, there is none left to find.
_LEAST_CURVATURE, _CONVERGED = 1e-4, 1e-5
# Products with the Hessian, in search of a saddle's way down; and steps along that.
_MOST_PRODUCTS, _SADDLE_STEPS = 40, (1, -1, 0.3, -0.3, 0.03, -0.03)


def global_means(equation: Equation, first: Array, tol: float, max_iter: int) -> Means:
    """Search from several starts, for weights that are not negative.

    The values are sorted beforehand, so not even a tie depends on their order. Bases
    and signs come out turned toward ``first``.
    """
    geometry, (count, width) = equation.geometry, equation.weights.shape
    entries = equation.data.reshape(count, width, -1)
    keys = np.einsum("qke,e->qk", entries, tie_breaker(entries.shape[2]))
    equation = equation.reorder(np.lexsort([equation.weights, keys]))
    search = _Restarts(equation, tol, max_iter)
    if width > _MOST_VALUES:
        starts = iter([global_means(_sample(equation), first, tol, max_iter).frames])
    else:
        starts = _value_starts(equation)
    if isinstance(geometry, Chordal):
        chordal = geometry.chordal_mean(equation.data, equation.weights.clip(0))
        starts = chain([geometry.frame(chordal)], starts)
    for start in starts:
        search.descend_from(np.isfinite(_cost(equation, start)), start)
    going = search.means.converged & minimizes(geometry)
    for _ in range(_MOST_ESCAPES):
        if not going.any():
            break
        going = search.escape(going)
    heaviest = equation.frames_at(equation.weights.argmax(axis=1))
    ambiguous = search.tied & equation.ambiguous(equation.evaluate(heaviest))
    means = search.means._replace(ambiguous=ambiguous)
    points = geometry.align_signs(geometry.align(means.points, first), first)
    if points is means.points:
        return means
    return means._replace(frames=geometry.frame(points), points=points)


def _cost(equation: Equation, frames: Array) -> Array:
    """Return what means are compared by, or infinity where a value is out of range."""
    geometry, evaluation = equation.geometry, equation.evaluate(frames)
    cost = evaluation.cost
    if not geometry.riemannian:
        turns = np.hstack([geometry.squared_angle(logs) for logs in evaluation.logs])
        cost = (equation.weights * turns).sum(axis=1)
    return np.where(np.isfinite(cost), cost, np.inf)


def _converged_costs(equation: Equation, means: Means) -> Array:
    return np.where(means.converged, _cost(equation, means.frames), np.inf)


def _is_small(equation: Equation) -> bool:
    return equation.data[0].size <= _FEW_ENTRIES


def _is_lower(cost: Array, than: Array) -> Array:
    return cost * (1 + _COST_ROUNDING[0]) + _COST_ROUNDING[1] < than


def _sample(equation: Equation) -> Equation:
    """Take values at even steps of their summed weights."""
    steps = (np.arange(_MOST_VALUES) + 0.5) / _MOST_VALUES
    columns = [np.searchsorted(row, steps) for row in equation.weights.cumsum(axis=1)]
    data = equation.data[np.arange(len(columns))[:, None], columns]
    return Equation(equation.geometry, data, np.full(data.shape[:2], 1 / _MOST_VALUES))


def _value_starts(equation: Equation) -> Iterator[Array]:
    """Yield the values that cost least."""
    count, width = equation.weights.shape
    columns = spaced_rows(width, _SCORED)
    costs = [_cost(equation, equation.frames_at(np.full(count, c))) for c in columns]
    tried = _STARTS_IF_FEW if _is_small(equation) else _STARTS
    for best in np.argsort(costs, axis=0, kind="stable")[:tried]:
        yield equation.frames_at(columns[best])


class _Restarts:
    """The lowest mean that has converged in each row, or else the first attempt."""

    def __init__(self, equation: Equation, tol: float, max_iter: int) -> None:
        self._equation, self._stopping = equation, (tol, max_iter)
        self.means = newton_means(equation, tol, max_iter).means
        self._costs = _converged_costs(equation, self.means)
        self.tied = np.zeros(len(self._costs), bool)  # another is just as low

    def descend_from(self, marks: Array, frames: Array) -> Array:
        """Try the rows that are marked, and mark those that gain."""
        gained = marks.copy()
        if marks.any():
            equation = self._equation.select(marks)
            found = newton_means(equation, *self._stopping, frames[marks]).means
            costs = _converged_costs(equation, found)
            gained[marks] = lower = _is_lower(costs, self._costs[marks])
            gaps = equation.geometry.distance(found.points, self.means.points[marks])
            ties = found.converged & ~_is_lower(self._costs[marks], costs)
            ties &= gaps > _DISTINCT
            self.tied[marks] = ~lower & (ties | self.tied[marks])
            self.means.put(gained, Means._make(part[lower] for part in found))
            self._costs[gained] = costs[lower]
        return gained

    def escape(self, marks: Array) -> Array:
        """Leave saddles, and minima that have a lower one beside them."""
        equation, starts = self._equation.select(marks), self.means.frames.copy()
        frames, costs = starts[marks], self._costs[marks]
        best, lower = frames.copy(), np.zeros(len(frames), bool)
        for step in _escape_steps(equation, frames):
            trial = equation.geometry.move(frames, step)
            found = _cost(equation, trial)
            better = _is_lower(found, costs)
            best[better], costs[better], lower[better] = trial[better], found[better], 1
        starts[marks], marks = best, marks.copy()
        marks[marks.copy()] = lower
        return self.descend_from(marks, starts)


def _escape_steps(equation: Equation, frames: Array) -> Iterator[Array]:
    """Yield steps from local minima toward places where a lower one may be."""
    geometry, weights = equation.geometry, equation.weights
    evaluation = equation.evaluate(frames, rough=False)
    # Were a far value reached the other way round, its pull would turn about.
    logs = np.concatenate(evaluation.logs, axis=1)
    lengths = np.where(weights >= NEGLIGIBLE, geometry.norm(logs), 0)
    rows = np.arange(len(frames))
    tried = _FARTHEST if weights.shape[1] <= _MOST_VALUES else 0
    for far in np.argsort(-lengths, axis=1, kind="stable")[:, :tried].T:
        pull = broadcast_like(weights[rows, far], logs[:, 0]) * logs[rows, far]
        for values in (1, 2, 4, 8) if _is_small(equation) else (1,):
            yield -2 * values * pull

    anywhere = np.zeros_like(logs[:, 0]) + (tie_breaker(*geometry.tangent_shape) - 1)
    hessian = equation.hessian(frames, evaluation)
    start = geometry.horizontal(frames, anywhere)
    # From almost any start, conjugate gradients meet a way down before they converge.
    system = start, geometry.inner, _CONVERGED * geometry.norm(start), _MOST_PRODUCTS
    _, down = conjugate_gradients(lambda v: hessian(v) + _LEAST_CURVATURE * v, *system)
    if down.any():
        for length in _SADDLE_STEPS:
            yield length * down / broadcast_like(geometry.norm(down) + TINY, down)
