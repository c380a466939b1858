"""Geometric medians: the points that minimize a weighted sum of distances.

The method is Weiszfeld's iteration, with Barzilai and Borwein's step lengths. It would
only creep up on a median that is one of the values, so the nearest value is tried too.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sksym._linalg.basic import broadcast_like, is_finite
from sksym._schemes.equation import Each, Equation, serial_map, weighted_sum
from sksym._schemes.factors import by_factor
from sksym._schemes.solver import MAX_ITER, Stopping, solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

START_TOL = 1e-2
"""The iteration starts from the Karcher mean, which need only be found this closely."""

# A value is at the frame if it is within this share of the rounding tolerance.
_COINCIDENT_SHARE = 0.1
# In a frame at a value, that value's own distance is pure rounding. Others within this
# multiple of it are the same point.
_OWN_DISTANCE_MULTIPLE = 10
# Outliers may drag the start far off. A value replaces it if that shrinks the radius of
# the majority by this factor.
_MUCH_NEARER = 1e-3
# Half of the weight, and more than its rounding.
_MAJORITY = 0.5 + 1e-9
# For a value this many step lengths away, the slope gives the change in its distance to
# more digits than a difference does.
_FAR_IN_STEPS = 1e7
# The cost may rise by this share, which is its rounding.
_COST_ROUNDING = 1e-12
# A gain is a step's length over that of Weiszfeld's. It may be large where the cost
# will reject a bad step.
_MOST_CHECKED_GAIN = 1e4
# With no cost to check it, a step stays within the range where Weiszfeld's converges.
_MOST_UNCHECKED_GAIN = 2.0


class _Subgradient(NamedTuple):
    """The downhill slope of Σ wᵢ dᵢ at q frames."""

    frames: Array
    tangents: Array  # Σ wᵢ Pᵢ / dᵢ over the values that are not at the frame
    residuals: Array  # by how much that outweighs the values that are
    curvatures: Array  # Σ wᵢ / dᵢ, by which Weiszfeld's step divides
    distances: Array  # (q, k)
    logs: Array  # (q, k, ...): the Pᵢ

    def select(self, rows: Array) -> Self:
        """Return the rows that a mask marks."""
        if rows.all():
            return self
        return type(self)(*(field[rows] for field in self))

    def update(self, rows: Array, new: Self, accepted: Array) -> Self:
        """Replace those of the marked rows that ``accepted`` marks, maybe in place."""
        if rows.all() and accepted.all():
            return new
        replaced = np.flatnonzero(rows)[accepted]
        for field, new_field in zip(self, new.select(accepted), strict=True):
            field[replaced] = new_field
        return self


def factor_medians(
    geometry: Geometry, data: Array, stencil: Stencil, stop: Stopping, each: Each
) -> tuple[Array, Array]:
    """Like `medians`, from the means, and on a product for each factor alone."""
    if geometry.factors:
        solver = partial(factor_medians, stop=stop, each=serial_map)
        parts = geometry.parts(["data"], [data])
        points, residuals = by_factor(solver, parts, stencil, each)
        return geometry.join("point", points), np.hstack(residuals).max(axis=1)

    means = solve(geometry, data, stencil, START_TOL, MAX_ITER)
    equation = Equation(geometry, stencil.gather(data), stencil.weights)
    return medians(equation, geometry.reference_frame(means.points), stop)


def medians(equation: Equation, start: Array, stop: Stopping) -> tuple[Array, Array]:
    """Return the median of each row of (q, k) data, and its residual.

    The weights of a row are not negative and sum to one. ``start`` has q frames.
    """
    tol, max_iter = stop
    state = _subgradient(equation, start.copy(), at_value=False)
    rows = np.arange(len(start))
    gains = np.ones(len(start))
    tried = np.zeros(equation.weights.shape, bool)

    for _ in range(max_iter):
        # The nearest value may be the median itself. Each value is tried only once.
        nearest = state.distances.argmin(axis=1)
        untried = (state.residuals > tol) & ~tried[rows, nearest]
        if untried.any():
            tried[rows, nearest] = True
            at_values, accepted = _try_values(
                equation.select(untried), state.select(untried), nearest[untried], tol
            )
            state = state.update(untried, at_values, accepted)
            gains[rows[untried][accepted]] = 1

        active = state.residuals > tol
        if not active.any():
            break
        moved, accepted, new_gains = _step(
            equation.select(active), state.select(active), gains[active]
        )
        state = state.update(active, moved, accepted)
        gains[active] = new_gains

    return equation.geometry.point(state.frames), state.residuals


def _subgradient(equation: Equation, frames: Array, at_value: bool) -> _Subgradient:
    """Find the slope at frames, each of which is at a value if ``at_value`` says so."""
    geometry = equation.geometry
    weights = equation.weights
    parts = equation.evaluate(frames).logs
    logs = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
    distances = geometry.norm(logs)

    rounding = _COINCIDENT_SHARE * geometry.rounding_tolerance(geometry.point(frames))
    same_point = rounding
    if at_value:
        same_point = rounding + _OWN_DISTANCE_MULTIPLE * distances.min(axis=1)
    away = distances > np.reshape(same_point, (-1, 1))

    shares = np.where(away, weights / distances, 0.0)
    tangents = weighted_sum(shares, logs)
    curvatures = shares.sum(axis=1)

    # Values at the frame resist a pull of up to their weight. Rounding the frame turns
    # each unit tangent by about rounding / dᵢ, so that much pull means nothing either.
    weight_at_frame = np.where(away, 0.0, weights).sum(axis=1)
    resisted = weight_at_frame + rounding * curvatures
    return _Subgradient(
        frames=frames,
        tangents=tangents,
        residuals=np.maximum(geometry.norm(tangents) - resisted, 0.0),
        curvatures=curvatures,
        distances=distances,
        logs=logs,
    )


def _try_values(
    equation: Equation, here: _Subgradient, columns: Array, tol: float
) -> tuple[_Subgradient, Array]:
    """Return the slope at one value of each row, and mark those worth moving to."""
    there = _subgradient(equation, equation.frames_at(columns), at_value=True)
    is_median = there.residuals <= tol

    radius_here = _majority_radius(equation, here)
    radius_there = _majority_radius(equation, there)
    return there, is_median | (radius_there < _MUCH_NEARER * radius_here)


def _majority_radius(equation: Equation, state: _Subgradient) -> Array:
    """Return the distance within which over half of each row's weight lies."""
    rows = np.arange(len(state.frames))
    order = np.argsort(state.distances)
    weight_within = equation.weights[rows[:, None], order].cumsum(axis=1)
    rank = np.argmax(weight_within > _MAJORITY, axis=1)
    return state.distances[rows, order[rows, rank]]


def _step(
    equation: Equation, here: _Subgradient, gains: Array
) -> tuple[_Subgradient, Array, Array]:
    """Go downhill by ``gains`` times Weiszfeld's step.

    Return the slope at the end, the rows in which that is better, and the next gains.
    """
    geometry = equation.geometry
    lengths = gains * here.residuals / here.curvatures
    units = here.tangents / broadcast_like(geometry.norm(here.tangents), here.tangents)
    frames = geometry.move(here.frames, broadcast_like(lengths, units) * units)
    if not geometry.riemannian:  # with no invariant metric, lengths depend on the frame
        frames = geometry.reference_frame(geometry.point(frames))
    there = _subgradient(equation, frames, at_value=False)

    accepted = is_finite(there.distances, 1)
    if geometry.riemannian:
        accepted &= _cost_falls(equation, here, there, units, lengths)
        most_gain = _MOST_CHECKED_GAIN
    else:
        most_gain = _MOST_UNCHECKED_GAIN

    # Barzilai and Borwein take the curvature from the change of slope along the step.
    # If it shows none the gain doubles, and after a rejected step it is quartered.
    secants = geometry.inner(units, here.tangents - there.tangents)
    proposed = np.where(secants > 0, lengths * there.curvatures / secants, 2 * gains)
    new_gains = np.where(accepted, np.minimum(proposed, most_gain), gains / 4)
    return there, accepted, new_gains


def _cost_falls(
    equation: Equation,
    here: _Subgradient,
    there: _Subgradient,
    units: Array,
    lengths: Array,
) -> Array:
    """Mark the steps, given by direction and length, that do not raise Σ wᵢ dᵢ.

    The change is summed term by term, or an outlier's rounding would drown the rest.
    """
    far = here.distances > _FAR_IN_STEPS * lengths[:, None]
    slopes = equation.geometry.inner(units[:, None], here.logs) / here.distances
    differences = there.distances - here.distances
    changes = np.where(far, -lengths[:, None] * slopes, differences)

    rounding = np.where(far, 0.0, _COST_ROUNDING) * here.distances
    return (equation.weights * (changes - rounding)).sum(axis=1) <= 0
