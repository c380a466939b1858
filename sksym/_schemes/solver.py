"""Weighted Karcher means, by whichever route suits the geometry and the data."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sksym._schemes.equation import NEGLIGIBLE, Each, Equation, Evaluation, serial_map
from sksym._schemes.factors import by_factor
from sksym._schemes.newton import newton_means
from sksym._schemes.restarts import global_means
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import Means

Stopping = tuple[float, int]  # tol and max_iter

# `KarcherMean`'s defaults, which also serve wherever users cannot choose.
TOL = 1e-10
MAX_ITER = 200


def solve(
    geometry: Geometry,
    data: Array,
    stencil: Stencil,
    tol: float,
    max_iter: int,
    each: Each = serial_map,
    prepare: Callable[[Geometry, Array], Array] | None = None,
) -> Means:
    """Return the mean of ``data`` for each row of weights.

    ``each`` may share out the factors of a product among workers. With ``prepare``,
    the data are points, and it makes data of those in use, a batch at a time.
    """
    if geometry.factors or prepare:
        data, stencil = stencil.compact(data)

    if geometry.factors:
        solver = partial(solve, tol=tol, max_iter=max_iter, prepare=prepare)
        parts = geometry.parts(["point" if prepare else "data"], [data])
        return _joint_means(geometry, by_factor(solver, parts, stencil, each))

    if prepare:
        data = prepare(geometry, data)

    def by_iteration(rows: Stencil) -> Means:
        equation = Equation(geometry, rows.gather(data), rows.weights)
        means, _ = iterate(equation, tol, max_iter)
        return means

    means = geometry.direct_means(data, stencil, tol, max_iter)
    if means is None:
        return by_iteration(stencil)
    if not means.converged.all():
        missed = ~means.converged
        means.put(missed, by_iteration(stencil.select(missed)))
    return means


def _joint_means(geometry: Geometry, fields: list[tuple[Array, ...]]) -> Means:
    """Join the factors' means, given each field of `Means` for all the factors.

    A joint mean is reported as the worst of its factors is.
    """
    frames, points, residuals, steps, converged, no_geodesic, ambiguous = fields
    each_converged = np.hstack(converged)
    has_no_mean = np.hstack(no_geodesic) & ~each_converged
    return Means(
        frames=geometry.join("frame", frames),
        points=geometry.join("point", points),
        residuals=np.hstack(residuals).max(axis=1),
        steps=np.hstack(steps).max(axis=1),
        converged=each_converged.min(axis=1),
        no_geodesic=has_no_mean.max(axis=1),
        ambiguous=np.hstack(ambiguous).max(axis=1),
    )


def iterate(
    equation: Equation, tol: float, max_iter: int
) -> tuple[Means, Evaluation | None]:
    """Return the means, and the evaluation at their frames if that is at hand."""
    geometry = equation.geometry
    weights = equation.weights
    if geometry.base:
        on_base, _ = iterate(equation.on_base(geometry.base), tol, max_iter)
        frames = geometry.lift_means(on_base.frames, equation.data, weights)
        return on_base._replace(frames=frames, points=geometry.point(frames)), None

    means, evaluation, unique = newton_means(equation, tol, max_iter)
    if unique.all() or not geometry.has_cut_locus:
        return means, evaluation

    # Widely spread values may have a lower mean elsewhere. Two values have only one,
    # and with negative weights the lowest is not the one that is meant.
    nonnegative = weights.min(axis=1) > -NEGLIGIBLE
    n_values = (weights >= NEGLIGIBLE).sum(axis=1)
    doubtful = ~unique & nonnegative & (n_values > 2)
    if not doubtful.any():
        return means, evaluation

    local_means = means.points[doubtful]
    lowest = global_means(equation.select(doubtful), local_means, tol, max_iter)
    means.put(doubtful, lowest)
    return means, None
