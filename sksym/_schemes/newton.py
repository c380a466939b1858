"""Karcher means, a batch at a time: the paper's Algorithms 2 and 4, made to converge.

The paper steps by the residual r = Σ φᵢ F⁻¹(uᵢ), which diverges on widely spread
data. Here the step solves H s = r, with H the derivative of −r, and is halved until
it makes progress. The fixed point is the same. Each row decides for itself, so no
mean depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import broadcast_like
from sksym._linalg.krylov import conjugate_gradients, minimal_residual
from sksym._schemes.equation import Equation, Evaluation
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import Means

# Where a product with H costs a whole evaluation, the paper's steps are tried first.
_PLAIN_STEPS = 6
# A step that has shrunk by 2¹⁴ without progress points the wrong way.
_MOST_HALVINGS = 14
# Values that no geodesic joins seldom have a mean, and searching for it is slow.
_STEPS_WITHOUT_GEODESIC = 25
# No rounding floor is believed above this, relative to the data's spread.
_HIGHEST_FLOOR = 1e-4
# Inexact Newton: H s = r is solved to ‖r‖ times a forcing term, which is the upper
# bound times ‖r‖ and so keeps the convergence quadratic. A rough H has only six digits.
_FORCING = 1e-6, 0.003
# No step is solved for more accurately than this share of the mean's tolerance.
_SHARE_OF_TOL = 0.03
# Products with H for one step. The general method also keeps each in memory.
_MOST_CG_PRODUCTS, _MOST_GENERAL_PRODUCTS = 30, 20
# A residual must shrink by this share to count as smaller.
_LEAST_PROGRESS = 1e-6
# Armijo's rule: the cost must fall by this share of what its slope promises.
_ARMIJO = 0.1
# The relative error of a cost, generous enough for ill-conditioned values.
_COST_ROUNDING, _LEAST_COST = 1e-8, 1e-16
# `is_rounding` moves by this share of a step, and looks for this large a change.
_NUDGE, _ERRATIC = 1e-3, 0.1
# A residual that is this small is rounding on any data.
_ALWAYS_ROUNDING = 1e-14


class Descent(NamedTuple):
    """Where the iteration ended."""

    means: Means
    evaluation: Evaluation | None  # at their frames, if the last one was there
    unique: Array  # (q,) bool: all the values are so near that there is no other mean


def newton_means(
    equation: Equation, tol: float, max_iter: int, start: Array | None = None
) -> Descent:
    """Iterate from ``start``, or else from the geometry's guess."""
    geometry, count = equation.geometry, len(equation.weights)
    trial, evaluation, no_geodesic = _start(equation, start)
    ambiguous = equation.ambiguous(evaluation)
    best = _BestIterates(geometry, trial, evaluation)
    rows, better = np.arange(count), np.isfinite(best.norms)
    steps = np.zeros_like(evaluation.residual)
    halvings = np.where(better, 0, _MOST_HALVINGS)
    converged, taken = best.norms <= tol, np.zeros(count, np.intp)
    unique = converged.copy()
    if converged.any():
        unique &= ~equation.halfway_to_cut_locus(evaluation)
    for done in range(max_iter):
        going = ~converged[rows] & (halvings < _MOST_HALVINGS)
        going &= ~no_geodesic[rows] | (done < _STEPS_WITHOUT_GEODESIC)
        if not going.any():
            break
        fresh = evaluation.residual
        if evaluation.hessian or done >= _PLAIN_STEPS:
            fresh = _newton_steps(equation, trial, evaluation, better & going, tol)
        steps = np.where(broadcast_like(better, steps), fresh, steps / 2)[going]
        rows, halvings, equation = rows[going], halvings[going], equation.select(going)
        taken[rows] += 1

        trial = geometry.move(best.frames[rows], steps)
        del evaluation  # which holds arrays as large as the data
        evaluation = equation.evaluate(trial)
        better = best.keep_better(rows, trial, evaluation, steps)
        halvings = np.where(better, 0, halvings + 1)
        converged[rows] = best.norms[rows] <= tol
        stalled = ~better & (best.norms[rows] < best.highest_floor(rows))
        if len(stuck := rows[stalled]):
            converged[stuck] = best.is_rounding(equation.select(stalled), stuck)
        if (ended := converged[rows]).any():
            unique[rows] = ended & ~equation.halfway_to_cut_locus(evaluation)
    points = geometry.point(best.frames)
    flags = converged, no_geodesic, ambiguous
    means = Means(best.frames, points, best.norms, taken, *flags)
    current = len(rows) == count and better.all()
    return Descent(means, evaluation if current else None, unique)


def _start(equation: Equation, start: Array | None) -> tuple[Array, Evaluation, Array]:
    """Return the first of the space's guesses from which every value is in range."""
    guesses = equation.initial_frames() if start is None else iter([start])
    frames = np.array(next(guesses))
    evaluation = equation.evaluate(frames)
    no_geodesic = ~np.isfinite(evaluation.cost)
    if not no_geodesic.any():
        return frames, evaluation, no_geodesic
    lost = no_geodesic.copy()
    for guess in guesses:
        found = np.isfinite(equation.select(lost).evaluate(guess[lost]).cost)
        rows = np.flatnonzero(lost)[found]
        frames[rows], lost[rows] = guess[rows], False
        if not lost.any():
            break
    return frames, equation.evaluate(frames), no_geodesic


def minimizes(geometry: Geometry) -> bool:
    """Whether the residual is the cost's direction of steepest descent."""
    return geometry.riemannian and geometry.retraction.exact


def _newton_steps(
    equation: Equation, frames: Array, evaluation: Evaluation, wanted: Array, tol: float
) -> Array:
    """Solve H s = r in the rows ``wanted``. No step is longer than r, or than one."""
    geometry, residual = equation.geometry, evaluation.residual
    residual = np.where(broadcast_like(wanted, residual), residual, 0.0)
    residual = geometry.horizontal(frames, residual)  # H is singular on the rest
    norms = geometry.norm(residual)
    forcing = np.clip(_FORCING[1] * norms, *_FORCING)
    target = np.maximum(norms * forcing, _SHARE_OF_TOL * tol)
    hessian, rest = equation.hessian(frames, evaluation), (geometry.inner, target)
    if not minimizes(geometry):
        steps, _ = minimal_residual(hessian, residual, *rest, _MOST_GENERAL_PRODUCTS)
    else:
        # Differences err by about ‖r‖. On a ring of minima, where H is singular, that
        # would send the step along the ring, but for Levenberg and Marquardt's damping.
        damping = broadcast_like(norms, residual)
        damped = evaluation.hessian or (lambda v: hessian(v) + damping * v)
        steps, _ = conjugate_gradients(damped, residual, *rest, _MOST_CG_PRODUCTS)
    lengths = geometry.norm(steps)
    steps = steps * broadcast_like(np.minimum(1, np.maximum(norms, 1) / lengths), steps)
    return np.where(broadcast_like(lengths > 0, steps), steps, residual)


class _BestIterates:
    """The best frame so far in each row, and what was found there."""

    def __init__(self, geometry: Geometry, frames: Array, start: Evaluation) -> None:
        self.geometry, norms = geometry, geometry.norm(start.residual)
        self.frames, self.residuals = frames.copy(), start.residual.copy()
        self.norms = np.where(np.isnan(norms), np.inf, norms)
        self.costs, self.spreads = start.cost.copy(), start.spread.copy()

    def keep_better(
        self, rows: Array, frames: Array, trial: Evaluation, steps: Array
    ) -> Array:
        """Keep the trial frames that make progress, and mark them."""
        norms = self.geometry.norm(trial.residual)
        better = norms < self.norms[rows] * (1 - _LEAST_PROGRESS)
        if minimizes(self.geometry):  # a smaller residual alone may lead to a saddle
            gain, spread = self.costs[rows] - trial.cost, self.spreads[rows]
            rounding = _COST_ROUNDING * (spread + np.sqrt(spread)) + _LEAST_COST
            promised = self.geometry.inner(self.residuals[rows], steps)
            better &= gain > -rounding
            better |= gain > np.maximum(_ARMIJO * promised, rounding)
        kept = rows[better]
        self.frames[kept] = frames[better]
        self.residuals[kept], self.norms[kept] = trial.residual[better], norms[better]
        self.costs[kept], self.spreads[kept] = trial.cost[better], trial.spread[better]
        return better

    def highest_floor(self, rows: Array) -> Array:
        """Return the largest residuals that might be rounding."""
        return _HIGHEST_FLOOR * np.sqrt(1 + self.spreads[rows])

    def is_rounding(self, equation: Equation, rows: Array) -> Array:
        """Mark the residuals that are only rounding.

        A thousandth of a step changes a true residual by about a thousandth. It
        changes rounding errors altogether, or else it is too small to move at all.
        """
        geometry, residuals = equation.geometry, self.residuals[rows]
        nudged = equation.evaluate(geometry.move(self.frames[rows], _NUDGE * residuals))
        change = geometry.norm(nudged.residual - residuals)
        norms = self.norms[rows]
        erratic = (change > _ERRATIC * norms) & (change < self.highest_floor(rows))
        noise = erratic | (change == 0) | (norms < _ALWAYS_ROUNDING)
        # Far from a map's origin a pose may turn, yet have no nearer position.
        if not noise.all():
            points = geometry.point(self.frames[rows[~noise]])
            noise[~noise] = norms[~noise] < geometry.rounding_tolerance(points)
        return noise
