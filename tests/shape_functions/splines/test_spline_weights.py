"""Spline on plain numbers, against SciPy's splines."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, make_interp_spline

from sksym._errors import QueryError
from sksym.shape_functions import Spline
from tests.shape_functions.helpers import (
    close,
    fit,
    jet,
    lattice,
    uneven,
    uniform,
    weights_at,
    weights_of,
)


def scipy_weights(nodes, degree, period=None):
    """Return SciPy's cardinal splines, as a function of coordinates and an order."""
    table = np.eye(len(nodes))
    if period is None and len(nodes) <= degree:  # one polynomial
        knots = np.repeat(nodes[[0, -1]], len(nodes))
        return make_interp_spline(nodes, table, len(nodes) - 1, knots)
    if period is None:
        return make_interp_spline(nodes, table, degree)
    # Many turns of an open spline, since SciPy's periodic ones need many nodes.
    turns = np.arange(-30, 31)[:, None] * period
    return make_interp_spline((nodes + turns).ravel(), np.tile(table, (61, 1)), degree)


def through_features(basis, queries, order, count):
    return jet(basis.features(queries, order), basis.coefficients(np.eye(count)))


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 40])
@pytest.mark.parametrize("period", [None, 1.3])
def test_line_matches_scipy(degree, count, period):
    nodes, queries = uneven(count - 1), 1.2 * uniform(30, 1) - 0.1
    basis = fit(Spline(degree, period=period, outside="extend"), nodes[:, None])
    peer = scipy_weights(nodes, degree, period)
    for order, part in enumerate(through_features(basis, queries, 2, count)):
        expected = peer(queries[:, 0], order) if order <= peer.k else np.zeros(1)
        close(part.reshape(30, count) - expected, 0, 1e-11 * np.abs(part).max())


def test_periodic_cubic_matches_scipy(path):
    nodes, values = uneven(9), uniform(9, 2)
    peer = CubicSpline(nodes, np.r_[values, values[:1]], bc_type="periodic")
    basis = fit(Spline(period=1, outside="raise"), nodes[:-1, None])
    queries = np.r_[40 * uniform(50) - 20, nodes, -1e-17]
    found = basis.features(queries[:, None]).combine(basis.coefficients(values))
    close(found, peer(queries))


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("outside", ["clamp", "extend"])
def test_grid_is_the_product_of_its_axes(path, degree, outside):
    axes, periods = [uneven(7), 5 * uneven(4, 1), uneven(2, 2)], [None, 6, None]
    order, queries = np.argsort(uniform(120)), 1.2 * uniform(70, 3) - 0.1
    spec = Spline(degree, period=periods, outside=outside)
    found = through_features(fit(spec, lattice(*axes)[order]), queries, 0, 120)[0]
    if outside == "clamp":
        queries[:, ::2] = queries[:, ::2].clip(0, 1)
    factors = [
        scipy_weights(nodes, degree, period)(column)
        for nodes, period, column in zip(axes, periods, queries.T, strict=True)
    ]
    close(found, np.einsum("qi,qj,qk->qijk", *factors).reshape(70, -1)[:, order], 1e-10)


def test_a_query_touches_few_coefficients():
    basis = fit(Spline(), lattice(range(20), range(30)))
    stencil = basis.features(19 * uniform(50, 2))
    assert stencil.weights.shape == (50, 16) == (50, basis.feature_width)
    assert stencil.weights.min() >= 0


def test_slanted_line():
    along, queries, direction = uneven(8), uniform(10), np.array([3e-6, -2, 1e4])
    basis = fit(Spline(outside="nan"), 1 + along[:, None] * direction)
    found = weights_of(basis.stencil(1 + queries[:, None] * direction), 9)
    close(found, scipy_weights(along, 3)(queries), 1e-8)
    beside = 1 + np.array([[0.5, 0.5, 0.5], [0.5, 0.6, 0.5], [2, 2, 2]]) * direction
    assert basis.stencil(beside).missing.tolist() == [False, True, True]


def test_only_open_axes_have_an_outside():
    sites, queries = lattice(range(5), range(4)), np.array([[4, 9], [4.1, 1], [0, -3]])
    basis = fit(Spline(period=[None, 4], outside="nan"), sites)
    assert basis.features(queries).missing.tolist() == [False, True, False]
    with pytest.raises(QueryError, match=r"Query 1 at \(4.1, 1\) is outside"):
        fit(Spline(period=[None, 4], outside="raise"), sites).features(queries)
    with pytest.raises(QueryError, match="too far"):
        fit(Spline(outside="extend"), sites).features(1e200 * queries)


@pytest.mark.parametrize("period", [timedelta(minutes=1), np.timedelta64(60_000, "ms")])
def test_period_may_be_a_duration(period):
    weights = weights_at(Spline(period=period), lattice([0, 15, 40]), [[135]])
    close(weights, [[0, 1, 0]])


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("count", [2, 3, 6, 210])
@pytest.mark.parametrize(
    "options", [{}, {"outside": "extend"}, {"period": 1.01}], ids=str
)
def test_leave_one_out_on_a_line_matches_refits(degree, count, options):
    spec, sites = Spline(degree, **options), uneven(count - 1)[::-1, None]
    rows = np.unique(np.r_[0:3, 0:count:23, -3:0] % count)
    found = weights_of(fit(spec, sites).leave_one_out(rows), count)
    for row, weights in zip(rows, found, strict=True):
        refit = weights_at(spec, np.delete(sites, row, axis=0), sites[[row]])
        close(weights, np.insert(refit[0], row, 0), 1e-10)


def test_leave_one_out_on_a_grid_has_the_degree():
    sites = lattice(uneven(6), uneven(7, 1), [0, 1])
    values = (sites[:, 0] * sites[:, 1]) ** 3 + sites[:, 2]
    stencil = fit(Spline(), sites).leave_one_out(np.arange(len(sites)))
    close(stencil.combine(values), values)


@pytest.mark.parametrize(
    ("spec", "sites", "message"),
    [
        (Spline(), uniform(30, 2), r"30 x 30 distinct.*Kriging\(\), RBF\(\)"),
        (Spline(), lattice(range(4), range(4))[1:], r"none at \(0, 0\).*Grid\(\)"),
        (Spline(2), uniform(9, 1), "1, 3 or 5"),
        (Spline("cubic"), uniform(9, 1), "degree must be"),
        (Spline(period=0), uniform(9, 1), "period must be"),
        (Spline(period="day"), uniform(9, 1), "period must be"),
        (Spline(period=[1, None]), uniform(9, 1), "2 entries.* 1 axes"),
        (Spline(period=5), uniform(9, 1) * [1, 2], "slanted"),
        (Spline(outside="wrap"), uniform(9, 1), "outside must be"),
    ],
)
def test_refusals(spec, sites, message):
    with pytest.raises(ValueError, match=message):
        fit(spec, sites)
