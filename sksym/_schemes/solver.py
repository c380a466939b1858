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

TOL, MAX_ITER = 1e-10, 200
"""`KarcherMean`'s defaults, which also serve wherever users cannot choose."""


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
        return _joint_means(geometry, *by_factor(solver, parts, stencil, each))
    data = prepare(geometry, data) if prepare else data

    def by_iteration(rows: Stencil) -> Means:
        equation = Equation(geometry, rows.gather(data), rows.weights)
        return iterate(equation, tol, max_iter)[0]

    means = geometry.direct_means(data, stencil, tol, max_iter)
    if means is None:
        return by_iteration(stencil)
    if not means.converged.all():
        missed = ~means.converged
        means.put(missed, by_iteration(stencil.select(missed)))
    return means


def _joint_means(geometry: Geometry, *fields: tuple[Array, ...]) -> Means:
    """Join the factors' means, each of which counts as the worst of them does."""
    frames, points, *numbers = fields
    residuals, steps, converged, no_geodesic, ambiguous = map(np.hstack, numbers)
    places = geometry.join("frame", frames), geometry.join("point", points)
    flags = converged.min(1), (no_geodesic & ~converged).max(1), ambiguous.max(1)
    return Means(*places, residuals.max(1), steps.max(1), *flags)


def iterate(
    equation: Equation, tol: float, max_iter: int
) -> tuple[Means, Evaluation | None]:
    """Return the means, and the evaluation at their frames if that is at hand."""
    geometry, weights = equation.geometry, equation.weights
    if geometry.base:
        means, _ = iterate(equation.on_base(geometry.base), tol, max_iter)
        frames = geometry.lift_means(means.frames, equation.data, weights)
        return means._replace(frames=frames, points=geometry.point(frames)), None
    means, evaluation, unique = newton_means(equation, tol, max_iter)
    if unique.all() or not geometry.has_cut_locus:
        return means, evaluation
    # Two values have one mean. With negative weights the lowest is not the one meant.
    several = ~unique & (weights.min(axis=1) > -NEGLIGIBLE)
    several &= (weights >= NEGLIGIBLE).sum(axis=1) > 2
    if not several.any():
        return means, evaluation
    found = global_means(equation.select(several), means.points[several], tol, max_iter)
    means.put(several, found)
    return means, None
