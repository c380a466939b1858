"""Karcher means, a batch at a time: the paper's Algorithms 2 and 4, made to converge.

The paper steps by the residual r = Σ φᵢ F⁻¹(uᵢ), which diverges on widely spread
data. Here the step solves H s = r, with H the derivative of −r, and is halved until
it makes progress. The fixed point is the same. Each row decides for itself, so no
mean depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import broadcast_like
from sksym._linalg.krylov import Operator, conjugate_gradients, minimal_residual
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
# Inexact Newton: H s = r is solved to ‖r‖ times a forcing term. That term is this
# multiple of ‖r‖, up to ‖r‖ = 1, which keeps the convergence quadratic.
_FORCING_RATE = 0.003
# A rough H has only six digits, so a smaller forcing term would gain nothing.
_LEAST_FORCING = 1e-6
# No step is solved for more accurately than this share of the mean's tolerance.
_SHARE_OF_TOL = 0.03
# The most products with H for one step by conjugate gradients.
_MOST_CG_PRODUCTS = 30
# The method for an H that is not symmetric keeps each product in memory.
_MOST_GENERAL_PRODUCTS = 20
# A residual must shrink by this share to count as smaller.
_LEAST_PROGRESS = 1e-6
# Armijo's rule: the cost must fall by this share of what its slope promises.
_ARMIJO = 0.1
# The relative error of a cost, generous enough for ill-conditioned values.
_RELATIVE_COST_ROUNDING = 1e-8
# The error of a cost that is zero, as when all the values are equal.
_ABSOLUTE_COST_ROUNDING = 1e-16
# To tell a true residual from rounding, the frame moves by this share of it.
_NUDGE = 1e-3
# That nudge changes a true residual by far less than this share.
_ERRATIC_CHANGE = 0.1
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
    geometry = equation.geometry
    count = len(equation.weights)
    trial, evaluation, no_geodesic = _start(equation, start)
    ambiguous = equation.ambiguous(evaluation)

    # These have an entry for every row.
    best = _BestIterates(geometry, trial, evaluation)
    n_steps = np.zeros(count, np.intp)
    converged = best.norms <= tol
    unique = converged.copy()
    if converged.any():
        unique &= ~equation.halfway_to_cut_locus(evaluation)

    # These shrink to the rows that still iterate, as `equation` and `evaluation` do.
    rows = np.arange(count)
    steps = np.zeros_like(evaluation.residual)
    improved = np.isfinite(best.norms)
    halvings = np.where(improved, 0, _MOST_HALVINGS)

    for iteration in range(max_iter):
        going = ~converged[rows] & (halvings < _MOST_HALVINGS)
        if iteration >= _STEPS_WITHOUT_GEODESIC:
            going &= ~no_geodesic[rows]
        if not going.any():
            break

        # A row that improved takes a new step. The others try half of their last.
        if evaluation.hessian or iteration >= _PLAIN_STEPS:
            wanted = improved & going
            new_steps = _newton_steps(equation, trial, evaluation, wanted, tol)
        else:
            new_steps = evaluation.residual
        steps = np.where(broadcast_like(improved, steps), new_steps, steps / 2)

        rows = rows[going]
        steps = steps[going]
        halvings = halvings[going]
        equation = equation.select(going)
        n_steps[rows] += 1

        trial = geometry.move(best.frames[rows], steps)
        del evaluation  # which holds arrays as large as the data
        evaluation = equation.evaluate(trial)
        improved = best.keep_better(rows, trial, evaluation, steps)
        halvings = np.where(improved, 0, halvings + 1)

        # A row has converged at the tolerance, or once only rounding is left.
        converged[rows] = best.norms[rows] <= tol
        stalled = ~improved & (best.norms[rows] < best.highest_floor(rows))
        stuck = rows[stalled]
        if len(stuck):
            converged[stuck] = best.is_rounding(equation.select(stalled), stuck)

        ended = converged[rows]
        if ended.any():
            unique[rows] = ended & ~equation.halfway_to_cut_locus(evaluation)

    means = Means(
        frames=best.frames,
        points=geometry.point(best.frames),
        residuals=best.norms,
        steps=n_steps,
        converged=converged,
        no_geodesic=no_geodesic,
        ambiguous=ambiguous,
    )
    evaluated_at_means = len(rows) == count and improved.all()
    return Descent(means, evaluation if evaluated_at_means else None, unique)


def _start(equation: Equation, start: Array | None) -> tuple[Array, Evaluation, Array]:
    """Choose for each row the first guess from which every value is in range.

    Return the frames, the evaluation there, and the rows whose first guess failed.
    """
    guesses = equation.initial_frames() if start is None else iter([start])
    frames = np.array(next(guesses))
    evaluation = equation.evaluate(frames)
    no_geodesic = ~np.isfinite(evaluation.cost)
    if not no_geodesic.any():
        return frames, evaluation, no_geodesic

    lost = no_geodesic.copy()
    for guess in guesses:
        costs = equation.select(lost).evaluate(guess[lost]).cost
        rescued = np.flatnonzero(lost)[np.isfinite(costs)]
        frames[rescued] = guess[rescued]
        lost[rescued] = False
        if not lost.any():
            break
    return frames, equation.evaluate(frames), no_geodesic


def minimizes(geometry: Geometry) -> bool:
    """Whether the residual is the cost's direction of steepest descent."""
    return geometry.riemannian and geometry.retraction.exact


def _newton_steps(
    equation: Equation, frames: Array, evaluation: Evaluation, wanted: Array, tol: float
) -> Array:
    """Solve H s = r in the rows ``wanted``. No step is longer than max(‖r‖, 1)."""
    geometry = equation.geometry
    residual = evaluation.residual
    residual = np.where(broadcast_like(wanted, residual), residual, 0.0)
    residual = geometry.horizontal(frames, residual)  # H is singular on the rest
    norms = geometry.norm(residual)

    forcing = np.clip(_FORCING_RATE * norms, _LEAST_FORCING, _FORCING_RATE)
    target = np.maximum(norms * forcing, _SHARE_OF_TOL * tol)
    hessian = equation.hessian(frames, evaluation)
    if minimizes(geometry):
        # Differences err by about ‖r‖. On a ring of minima, where H is singular, that
        # would send the step along the ring, but for Levenberg and Marquardt's damping.
        if not evaluation.hessian:
            hessian = damped(hessian, broadcast_like(norms, residual))
        steps, _ = conjugate_gradients(
            hessian, residual, geometry.inner, target, _MOST_CG_PRODUCTS
        )
    else:
        steps, _ = minimal_residual(
            hessian, residual, geometry.inner, target, _MOST_GENERAL_PRODUCTS
        )

    lengths = geometry.norm(steps)
    shortening = np.minimum(1, np.maximum(norms, 1) / lengths)
    steps = steps * broadcast_like(shortening, steps)

    # Where the system gave nothing, take the paper's step.
    return np.where(broadcast_like(lengths > 0, steps), steps, residual)


def damped(hessian: Operator, damping: Array | float) -> Operator:
    """Return H + damping I."""
    return lambda shift: hessian(shift) + damping * shift


class _BestIterates:
    """The best frame so far in each row, and what was found there."""

    def __init__(self, geometry: Geometry, frames: Array, start: Evaluation) -> None:
        self.geometry = geometry
        self.frames = frames.copy()
        self.residuals = start.residual.copy()
        self.costs = start.cost.copy()
        self.spreads = start.spread.copy()

        norms = geometry.norm(start.residual)
        self.norms = np.where(np.isnan(norms), np.inf, norms)

    def keep_better(
        self, rows: Array, frames: Array, trial: Evaluation, steps: Array
    ) -> Array:
        """Keep the trial frames that make progress, and mark them."""
        norms = self.geometry.norm(trial.residual)
        better = norms < self.norms[rows] * (1 - _LEAST_PROGRESS)

        # A smaller residual alone may lead to a saddle, so the cost must not rise. A
        # cost that falls by enough is progress, whatever the residual does.
        if minimizes(self.geometry):
            gain = self.costs[rows] - trial.cost
            spread = self.spreads[rows]
            rounding = (
                _RELATIVE_COST_ROUNDING * (spread + np.sqrt(spread))
                + _ABSOLUTE_COST_ROUNDING
            )
            promised = self.geometry.inner(self.residuals[rows], steps)
            better &= gain > -rounding
            better |= gain > np.maximum(_ARMIJO * promised, rounding)

        kept = rows[better]
        self.frames[kept] = frames[better]
        self.residuals[kept] = trial.residual[better]
        self.norms[kept] = norms[better]
        self.costs[kept] = trial.cost[better]
        self.spreads[kept] = trial.spread[better]
        return better

    def highest_floor(self, rows: Array) -> Array:
        """Return the largest residuals that might be rounding."""
        return _HIGHEST_FLOOR * np.sqrt(1 + self.spreads[rows])

    def is_rounding(self, equation: Equation, rows: Array) -> Array:
        """Mark the residuals that are only rounding.

        A thousandth of a step changes a true residual by about a thousandth. It
        changes rounding errors altogether, or else it is too small to move at all.
        """
        geometry = equation.geometry
        residuals = self.residuals[rows]
        norms = self.norms[rows]

        nudged = geometry.move(self.frames[rows], _NUDGE * residuals)
        change = geometry.norm(equation.evaluate(nudged).residual - residuals)
        erratic = change > _ERRATIC_CHANGE * norms
        erratic &= change < self.highest_floor(rows)
        rounding = erratic | (change == 0) | (norms < _ALWAYS_ROUNDING)

        # Far from a map's origin a pose may turn, yet have no nearer position.
        if not rounding.all():
            others = ~rounding
            points = geometry.point(self.frames[rows[others]])
            rounding[others] = norms[others] < geometry.rounding_tolerance(points)
        return rounding
