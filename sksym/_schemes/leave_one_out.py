"""Leave-one-out values of the closed form: at each site, from the other sites."""

import numpy as np

from sksym._errors import QueryError, require
from sksym._linalg.basic import broadcast_like, is_finite
from sksym._schemes.equation import Equation, weighted_sum
from sksym._schemes.karcher import checked_outcome
from sksym._schemes.newton import newton_means
from sksym._schemes.scheme import Outcome, Scheme
from sksym._schemes.seams import MovingSeams
from sksym._schemes.solver import MAX_ITER, TOL, solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._arguments import OUT_OF_RANGE
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import Means

# Among more values than this, one of them moves the mean little. The mean without it is
# then sought beside the mean of all, with no global search.
_MOST_VALUES_SEARCHED = 32


def at_fixed_reference(
    geometry: Geometry, basis: Basis, frame: Array, tangents: Array, rows: Array
) -> Outcome:
    """The closed form, at a reference that does not depend on the values."""
    combined = basis.leave_one_out(rows).combine(tangents)
    return _exponential(geometry, frame, combined)


def _exponential(geometry: Geometry, frames: Array, tangents: Array) -> Outcome:
    points = geometry.exp(frames, tangents)
    ambiguous = geometry.past_cut_locus(tangents)
    return Scheme.require_finite(Outcome.exact(points, ambiguous))


def at_mean_of_others(
    geometry: Geometry,
    basis: Basis,
    data: Array,
    weights: Array,
    seams: MovingSeams | None,
    frame: Array,
    rows: Array,
) -> Outcome:
    """The closed form, whose reference must not have seen the value either.

    Where that mean's chart has one of ``seams``, the fitted ``frame`` stands in.
    """
    means = _means_of_others(geometry, data, weights, seams, frame, rows)
    residuals = checked_outcome(means).residuals
    stencil = basis.leave_one_out(rows)

    # The factors of a product that were fitted at their origin stay there.
    frames = means.frames
    if geometry.factors:
        fitted = geometry.point(frame)
        if np.array_equal(geometry.origin_where_centred(fitted), fitted):
            frames[...] = geometry.frame(geometry.origin_where_centred(means.points))

    if seams:
        all_values = Stencil(None, np.full((len(rows), len(data)), 1 / len(data)))
        frames[seams.mark_crossings(frames, data, all_values)] = frame

    # A value with no weight, such as the one left out, need not be in range.
    logs = geometry.log(frames[:, None], stencil.gather(data))
    logs = np.where(broadcast_like(stencil.weights == 0, logs), 0.0, logs)
    in_range = is_finite(logs, logs.ndim - 1)
    require(in_range, f"has a value that {OUT_OF_RANGE}", QueryError)

    outcome = _exponential(geometry, frames, weighted_sum(stencil.weights, logs))
    return outcome._replace(residuals=residuals)


def _means_of_others(
    geometry: Geometry,
    data: Array,
    weights: Array,
    seams: MovingSeams | None,
    frame: Array,
    rows: Array,
) -> Means:
    """Return for each of ``rows`` the weighted mean of all the other values."""
    left_out = np.arange(len(data)) == rows[:, None]
    shares = np.where(left_out, 0.0, weights)
    stencil = Stencil(None, shares / shares.sum(axis=1, keepdims=True))

    # With seams the values are widely spread, and `solve` would search for each mean.
    solved_whole = not (geometry.base or geometry.factors)
    if seams and solved_whole and len(data) > _MOST_VALUES_SEARCHED:
        equation = Equation(geometry, stencil.gather(data), stencil.weights)
        start = np.broadcast_to(frame, (len(rows), *frame.shape))
        return newton_means(equation, TOL, MAX_ITER, start).means
    return solve(geometry, data, stencil, TOL, MAX_ITER)
