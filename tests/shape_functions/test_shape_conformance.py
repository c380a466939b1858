"""What every kind of shape functions must do."""

import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest

from sksym.shape_functions import (
    RBF,
    Grid,
    InverseDistance,
    Kriging,
    Linear,
    LocalLinear,
    Mesh,
    Spline,
)
from tests.shape_functions.helpers import (
    assert_reproduces,
    close,
    fit,
    jet,
    kuhn_mesh,
    scattered,
    uneven,
    uniform,
    weights_at,
    weights_of,
)


class Case(NamedTuple):
    spec: Any
    sites: np.ndarray
    degree: int  # of the polynomials that it reproduces
    cardinal: bool = True
    pinned: int = 0  # leading sites whose order is given


def cases(dimension):
    sites = scattered({1: 7, 2: 26, 3: 32}[dimension], dimension, seed=3)
    axes = [uneven(2, seed) for seed in range(dimension)]
    vertices, cells = kuhn_mesh(*axes)
    near = len(sites) * 2 // 3
    yield "cubic", Case(RBF(), sites, 1)
    yield "quintic", Case(RBF("quintic"), sites, 2)
    yield "thin plate", Case(RBF("thin_plate_spline"), sites, 1)
    yield "gaussian", Case(RBF("gaussian", epsilon=8), sites, 0)
    yield "smoothed", Case(RBF(smoothing=0.01), sites, 1, cardinal=False)
    yield "local cubic", Case(RBF(neighbors=near), sites, 1)
    yield "local quintic", Case(RBF("quintic", neighbors=near), sites, 2)
    yield "widening", Case(RBF(neighbors="auto"), sites, 1)
    yield "kriging", Case(Kriging("matern", length_scale=0.3, log_axes=False), sites, 0)
    yield "learnt kriging", Case(Kriging(), sites, 0)
    yield "linear", Case(Linear(), sites, 1)
    yield "idw", Case(InverseDistance(), sites, 0)
    yield "local idw", Case(InverseDistance(3, neighbors=4), sites, 0)
    yield "regression", Case(LocalLinear(), sites, 1, cardinal=False)
    yield "local regression", Case(LocalLinear(0.3, neighbors=near), sites, 1, False)
    for degree in (1, 3, 5):
        counts = [degree + 3, degree, 3 if degree < 5 else 5][:dimension]
        nodes = Grid().nodes(*map(uneven, counts, range(dimension)))
        yield f"spline {degree}", Case(Spline(degree), nodes, degree)
    for degree in (1, 2):
        grid, mesh = Grid(degree), Mesh(cells, degree)
        yield f"grid {degree}", Case(grid, grid.nodes(*axes), degree)
        nodes = mesh.nodes(vertices)
        yield f"mesh {degree}", Case(mesh, nodes, degree, pinned=len(vertices))


CASES = {f"{name}, {d}-D": case for d in (1, 2, 3) for name, case in cases(d)}


@pytest.fixture(params=CASES.values(), ids=list(CASES))
def case(request):
    return request.param


@pytest.fixture
def inside(case):
    return 0.02 + 0.96 * uniform(12, case.sites.shape[1], seed=1)


@pytest.fixture
def around(inside):
    return np.r_[inside, 2 * inside - 0.5]


def test_partition_of_unity(case, around):
    basis = fit(case.spec, case.sites)
    stencil = basis.stencil(around, 2)
    values, gradient, hessian = jet(stencil, np.ones(len(case.sites)))
    close(values, 1, 1e-10)
    close(gradient, 0, 1e-9)
    close(hessian, 0, 1e-7)
    assert stencil.weights.shape[1] <= basis.width
    assert stencil.missing is None


def test_only_interpolants_are_cardinal(case):
    weights = weights_at(case.spec, case.sites, case.sites)
    error = np.abs(weights - np.eye(len(case.sites))).max()
    assert error < 1e-8 if case.cardinal else error > 0.01


def test_polynomials_are_reproduced(case, inside):
    assert_reproduces(fit(case.spec, case.sites), case.sites, inside, case.degree)


def test_derivatives_match_finite_differences(case, around):
    basis, values = fit(case.spec, case.sites), np.sin(3 * case.sites.sum(axis=1))
    values += 0.1 * uniform(len(values))
    _, gradient, hessian = jet(basis.stencil(around, 2), values)
    for axis, step in enumerate(1e-5 * np.eye(around.shape[1])):
        above = jet(basis.stencil(around + step, 1), values)
        below = jet(basis.stencil(around - step, 1), values)
        for order, exact in enumerate([gradient, hessian]):
            difference = (above[order] - below[order]) / 2e-5
            close(exact[:, axis], difference, 1e-5 * max(1, np.abs(exact).max()))


def test_units_do_not_matter(case, around):
    scale = np.array([1e-26, 1e11, 3])[: around.shape[1]]
    table = np.eye(len(case.sites))
    expected = jet(fit(case.spec, case.sites).stencil(around, 1), table)
    basis = fit(case.spec, (case.sites + 2) * scale)
    weights, gradient = jet(basis.stencil((around + 2) * scale, 1), table)
    close(weights, expected[0], 1e-9 * np.abs(expected[0]).max())
    close(gradient * scale[:, None], expected[1], 1e-9 * np.abs(expected[1]).max())


def test_order_of_the_sites_does_not_matter(case, around):
    order = np.argsort(uniform(len(case.sites) - case.pinned))
    order = np.r_[np.arange(case.pinned), case.pinned + order]
    expected = weights_at(case.spec, case.sites, around)[:, order]
    found = weights_at(case.spec, case.sites[order], around)
    close(found, expected, 1e-9 * np.abs(expected).max())


def test_constant_column_is_ignored(case, around):
    def widen(points):
        return np.insert(points, 1, 273.15, axis=1)

    expected = weights_at(case.spec, case.sites, around)
    found = weights_at(case.spec, widen(case.sites), widen(around))
    close(found, expected, 1e-9 * np.abs(expected).max())


def test_features_combine_coefficients(case, around):
    basis, table = fit(case.spec, case.sites), uniform(len(case.sites), 3)
    found = jet(basis.features(around, 2), basis.coefficients(table))
    for part, expected in zip(found, jet(basis.stencil(around, 2), table), strict=True):
        close(part, expected, 1e-9 * max(1, np.abs(expected).max()))


def test_result_is_independent_of_the_batch(case, inside):
    basis, table = fit(case.spec, case.sites), uniform(len(case.sites))
    mixed = basis.stencil(np.r_[inside[:1] + 30, inside]).combine(table)
    close(mixed[1:2], basis.stencil(inside[:1]).combine(table), 1e-10)


def test_read_only_fortran_input_and_pickling(case, around):
    sites, queries = np.array(case.sites, order="F"), np.array(around, order="F")
    sites.flags.writeable = queries.flags.writeable = False
    basis = pickle.loads(pickle.dumps(fit(case.spec, sites)))
    expected = weights_at(case.spec, case.sites, around)
    found = weights_of(basis.stencil(queries), len(sites))
    close(found, expected, 1e-9 * np.abs(expected).max())


def test_leave_one_out_uses_only_the_others(case):
    rows = np.arange(len(case.sites))[::-2]
    stencil = fit(case.spec, case.sites).leave_one_out(rows)
    weights = weights_of(stencil, len(case.sites))
    close(weights.sum(axis=1), 1, 1e-9)
    close(weights[np.arange(len(rows)), rows], 0, 0)
