"""Leave-one-out weights against true refits."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sksym._errors import QueryError
from sksym.shape_functions import RBF, Grid, InverseDistance, Linear, LocalLinear, Mesh
from tests.shape_functions.helpers import (
    close,
    fit,
    kuhn_mesh,
    lattice,
    polynomial,
    uneven,
    uniform,
    weights_at,
    weights_of,
)

LAYOUTS = {
    "line": uneven(11)[:, None],
    "plane": uniform(20, 2) * [1, 1000],
    "space": uniform(20, 3),
    "two sites": np.array([[0.0, 1], [2, 5]]),
    "triangle": np.array([[0.0, 0], [1, 0.2], [0.3, 1]]),
    "one off a line": np.r_[uneven(6)[:, None] * [1, 2], [[0.6, 0.3]]],
}


def exponential(sites, queries):
    return np.exp(-cdist(queries, sites, "cityblock") / np.ptp(sites, axis=None))


def left_out(spec, sites, **options):
    stencil = fit(spec, sites, **options).leave_one_out(np.arange(len(sites)))
    return weights_of(stencil, len(sites))


def assert_matches_refits(spec, sites):
    mass = 0.5 + uniform(len(sites))
    for row, found in enumerate(left_out(spec, sites, weights=mass)):
        kept = np.arange(len(sites)) != row
        refit = weights_at(spec, sites[kept], sites[[row]], weights=mass[kept])
        close(found, np.insert(refit[0], row, 0), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "spec",
    [
        RBF(),
        RBF("quintic"),
        RBF(smoothing=0.1),
        RBF(neighbors=6),
        Linear(),
        InverseDistance(),
        InverseDistance(neighbors=3),
        LocalLinear(),
        LocalLinear(neighbors=6),
        exponential,
    ],
    ids=lambda spec: getattr(spec, "__name__", repr(spec)),
)
def test_matches_refits(spec, layout):
    assert_matches_refits(spec, LAYOUTS[layout])


@pytest.mark.parametrize("kind", [Linear, Grid])
@pytest.mark.parametrize("outside", ["clamp", "extend"])
def test_segments_match_refits(kind, outside):
    assert_matches_refits(kind(outside=outside), LAYOUTS["line"][::-1])


@pytest.mark.parametrize("outside", ["raise", "nan"])
@pytest.mark.parametrize("layout", ["line", "plane"])
def test_sites_on_the_hull_are_clamped_under_any_policy(layout, outside):
    sites = LAYOUTS[layout]
    close(left_out(Linear(outside), sites), left_out(Linear(), sites))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dimension", [2, 3])
def test_elements_fit_a_plane_to_adjacent_nodes(dimension, degree):
    axes = [uneven(3, seed) for seed in range(dimension)]
    vertices, cells = kuhn_mesh(*axes)
    grid, mesh = Grid(degree), Mesh(cells, degree)
    sites = grid.nodes(*axes)
    close(left_out(grid, sites) @ sites, sites)
    # At degree 1 the other corners of a single cell do not determine a plane.
    sites = mesh.nodes(vertices)
    determined = np.bincount(cells.ravel()) > 1 if degree == 1 else slice(None)
    close((left_out(mesh, sites) @ sites)[determined], sites[determined])


def elements(kind, degree, dimension):
    """Return elements on the same 13 nodes along each axis, whatever their degree."""
    axes = [np.linspace(0, 1, 12 // degree + 1)] * dimension
    if kind is Grid:
        return Grid(degree), Grid(degree).nodes(*axes)
    vertices, cells = kuhn_mesh(*axes)
    return Mesh(cells, degree), Mesh(cells, degree).nodes(vertices)


@pytest.mark.parametrize("kind", [Grid, Mesh])
@pytest.mark.parametrize("dimension", [1, 2])
def test_errors_fall_with_the_degree(regressor, kind, dimension):
    errors = []
    for degree in (1, 2, 3, 4):
        spec, sites = elements(kind, degree, dimension)
        values = np.sin(1 + sites @ [1.5, 1][:dimension]) + np.exp(sites[:, -1])
        model = regressor(shape_functions=spec).fit(sites, values)
        errors.append(model.loo_errors().mean())
    assert (np.divide(errors[1:], errors[:-1]) < 0.5).all()


@pytest.mark.parametrize("kind", [Grid, Mesh])
@pytest.mark.parametrize(("dimension", "degree"), [(1, 4), (2, 2), (2, 3), (3, 2)])
def test_elements_predict_polynomials_of_their_degree(kind, dimension, degree):
    axes = [uneven(3, seed) for seed in range(dimension)]
    vertices, cells = kuhn_mesh(*axes)
    spec = Grid(degree) if kind is Grid else Mesh(cells, degree)
    sites = spec.nodes(*axes) if kind is Grid else spec.nodes(vertices)
    values = polynomial(sites, degree, tensor=kind is Grid)[0]
    close(left_out(spec, sites) @ values, values, 1e-8)


def test_grid_weighs_adjacent_nodes_by_inverse_squared_distance():
    weights = left_out("grid", lattice(range(3), range(3)))[4]
    close(weights, np.array([1, 2, 1, 2, 0, 2, 1, 2, 1]) / 12)


def test_site_too_far_from_the_others_is_named():
    basis = fit(LocalLinear(), [[0], [1], [2], [1e12]])
    with pytest.raises(QueryError, match=r"Query 1 .* too far"):
        basis.leave_one_out(np.array([1, 3]))


def test_isolated_grid_node_takes_the_nearest_site():
    sites = np.r_[lattice(range(4), range(2)), lattice([0], range(2, 4)), [[3, 3]]]
    close(left_out("grid", sites)[-1] @ sites, [3, 1])
