"""Queries on and beyond the boundary of the domain."""

import numpy as np
import pytest
from scipy.optimize import nnls

from sksym._errors import QueryError
from sksym.shape_functions import RBF, Grid, InverseDistance, Linear, LocalLinear, Mesh
from tests.shape_functions.helpers import (
    assert_reproduces,
    close,
    fit,
    jet,
    kuhn_mesh,
    lattice,
    scattered,
    uneven,
    uniform,
    weights_at,
)


@pytest.fixture(params=[(k, d) for k in (Grid, Linear, Mesh) for d in (1, 2, 3)])
def cube(request):
    """Return a function from a policy to a basis on the unit cube, and its sites."""
    kind, dimension = request.param
    sites, cells = kuhn_mesh(*[uneven(3, seed) for seed in range(dimension)])
    arguments = [cells] if kind is Mesh else []
    return lambda outside: fit(kind(*arguments, outside=outside), sites), sites


def test_clamp_takes_the_nearest_point(cube):
    make, sites = cube
    queries = 3 * uniform(60, sites.shape[1]) - 1
    values, gradient = jet(make("clamp").stencil(queries, 1), sites)
    close(values, queries.clip(0, 1))
    free = queries == queries.clip(0, 1)
    close(gradient, free[:, None] * np.eye(sites.shape[1]))


@pytest.mark.parametrize("distance", [1e6, 1e300])
def test_clamp_from_afar(cube, distance):
    make, sites = cube
    corners = lattice(*[[0, 1]] * sites.shape[1])
    close(make("clamp").stencil(distance * (2 * corners - 1)).combine(sites), corners)


def test_nan_marks_and_raise_names(cube):
    make, sites = cube
    queries = np.full((4, sites.shape[1]), 0.4)
    queries[:, -1] = 0.5, 1, 1 + 1e-6, -3
    assert make("nan").stencil(queries).missing.tolist() == [False, False, True, True]
    with pytest.raises(QueryError, match=r"Query 2 at .*1\.000001\) is outside"):
        make("raise").stencil(queries)


def test_faces_and_hull_are_inside(cube):
    make, sites = cube
    queries = (2 * uniform(50, sites.shape[1]) - 0.5).clip(0, 1)
    queries = np.r_[queries, sites, (sites[1:] + sites[:-1]) / 2]
    close(make("raise").stencil(queries).combine(sites), queries)
    close(make("raise").stencil(queries * (1 + 1e-15)).combine(sites), queries)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_clamp_to_a_hull_matches_least_squares(dimension):
    sites = uniform(25, dimension)
    sites = (sites - sites.min(axis=0)) / np.ptp(sites, axis=0)
    queries = 3 * uniform(30, dimension, seed=1) - 1
    found = weights_at("linear", sites, queries) @ sites
    for query, point in zip(queries, found, strict=True):
        # Up to scale, these weights give the hull's point nearest to the query.
        design = np.r_[(sites - query).T, np.ones((1, 25))]
        weights = nnls(design, np.eye(dimension + 1)[-1], maxiter=1000)[0]
        close(point, weights @ sites / weights.sum(), 1e-9)


def test_clamp_into_the_notch_of_a_mesh():
    vertices, cells = kuhn_mesh([0, 1, 2], [0, 1, 2])
    mesh, sites = Mesh(cells[:-2]), vertices[:-1]
    found = weights_at(mesh, sites, [[1.2, 1.7], [1.7, 1.2]]) @ sites
    close(found, [[1, 1.7], [1.7, 1]])


@pytest.mark.parametrize(
    ("spec", "dimension", "degree"),
    [(Linear("extend"), 1, 1), (Grid(2, outside="extend"), 2, 2)],
)
def test_extend_continues_polynomials(spec, dimension, degree):
    sites = lattice(*[uneven(4)] * dimension)
    queries = 4 * uniform(20, dimension) - 1.5
    assert_reproduces(fit(spec, sites), sites, queries, degree, tensor=True)


@pytest.mark.parametrize(
    ("spec", "near", "far"),
    [
        (RBF(), 1e3, 1e4),
        (RBF("quintic"), 50, 1e3),
        (RBF("thin_plate_spline"), 1e4, 1e6),
        (RBF("linear"), 1e8, 1e12),
        (RBF("gaussian", epsilon=4, degree=2), 1e4, 1e6),
        (RBF(neighbors=12), 100, 1e4),
        (LocalLinear(), 1e8, 1e12),
        (Grid(2, outside="extend"), 1e3, 1e6),
    ],
    ids=repr,
)
def test_extrapolation_is_refused_before_rounding_swamps_it(spec, near, far):
    sites = lattice(uneven(4), uneven(4, seed=1))
    basis, ones = fit(spec, sites), np.ones((len(sites), 1))
    close(basis.stencil(np.array([[near, 0.3]])).combine(ones), 1, 1e-5)
    for evaluate in (basis.stencil, basis.features):
        for distance in (far, -1e300):
            with pytest.raises(QueryError, match=r"Query 1 .* too far"):
                evaluate(np.array([[0.5, 0.5], [distance, 0.3]]))


def test_inverse_distance_tends_to_the_mean():
    close(weights_at(InverseDistance(), scattered(6, 2), [[1e300, 0]]), 0.1)
