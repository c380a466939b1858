"""The awkward sites that users bring."""

import numpy as np
import pytest

from sksym.shape_functions import RBF, Grid, Linear, LocalLinear, Mesh
from sksym.shape_functions._choice import choose
from sksym.shape_functions._sites.extent import group_sites, unit_box
from tests.shape_functions.helpers import (
    close,
    fit,
    kuhn_mesh,
    lattice,
    scattered,
    uneven,
    uniform,
    weights_at,
)

affine = pytest.mark.parametrize(
    "spec", [RBF(), RBF(neighbors=8), Linear(), LocalLinear()], ids=repr
)


@affine
@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-10), (np.float32, 1e-4)])
def test_sites_on_a_line_or_plane(spec, rank, dtype, tolerance):
    def embed(points):
        return (points @ frame + [1, -2, 3]) * [1e-6, 1, 1e6]

    frame = np.array([[1, 2, -1], [0.5, -1, 3]])[:rank]
    sites, queries = scattered(12, rank, seed=3), uniform(20, rank, seed=1)
    weights = weights_at(spec, embed(sites).astype(dtype), embed(queries))
    close(weights @ sites, queries, tolerance)


def test_queries_off_the_span_are_outside():
    sites, queries = lattice(range(3), [5]), np.array([[0.5, 5], [0.5, 5.1]])
    for kind in (Linear, Grid):
        close(weights_at(kind(), sites, queries), [[0.5, 0.5, 0]] * 2)
        missing = fit(kind(outside="nan"), sites).stencil(queries).missing
        assert missing.tolist() == [False, True]


@pytest.mark.parametrize(
    "spec", ["auto", "rbf", "linear", "idw", "grid", "spline", LocalLinear()], ids=repr
)
@pytest.mark.parametrize("dimension", [1, 3])
def test_one_site(spec, dimension):
    stencil = fit(spec, np.ones((1, dimension))).stencil(uniform(2, dimension), 2)
    close(stencil.weights.sum(axis=1), 1)
    close(stencil.gradient, np.zeros((2, dimension, 1)))
    close(stencil.hessian, np.zeros((2, dimension, dimension, 1)))


@affine
@pytest.mark.parametrize("count", [2, 3, 4])
def test_fewer_sites_than_dimensions(spec, count):
    sites, shares = uniform(count, 6), np.arange(1, count + 1) / sum(range(count + 1))
    close(weights_at(spec, sites, [shares @ sites])[0], shares, 1e-10)


@pytest.mark.parametrize("spec", ["rbf", "linear", "idw", "grid", "spline"])
def test_time_stamps(spec):
    seconds, queries = np.array([[0.0], [7], [1], [3], [12]]), [[0.5], [9]]
    found = weights_at(spec, 1.7e9 + seconds, np.add(queries, 1.7e9))
    close(found, weights_at(spec, seconds, queries))


@pytest.mark.parametrize(
    "perturb",
    [lambda x: x.astype(np.float32), lambda x: np.round(10 * x) * 0.1],
    ids=["float32", "0.1 * 3"],
)
def test_grid_is_found_through_rounding(perturb):
    exact = lattice(np.arange(7) / 10, np.arange(3, 8) / 10)
    sites = exact.copy()
    sites[::2] = perturb(sites[::2])
    assert len(np.unique(sites[:, 0])) > 7
    assert isinstance(choose("auto", sites, local=False), Grid)
    spec = Grid(2, outside="raise")
    close(weights_at(spec, sites, sites), np.eye(35))
    close(weights_at(spec, sites, exact), np.eye(35), 1e-6)


def test_close_grid_lines_are_not_merged():
    sites = lattice([0, 1 - 1e-9, 1], [0, 1])
    close(weights_at("grid", sites, sites), np.eye(6))


def test_mesh_nodes_in_float32():
    vertices, cells = kuhn_mesh(uneven(3), 10 + uneven(3, seed=1))
    mesh = Mesh(cells, 3, outside="raise")
    exact = mesh.nodes(vertices)
    close(weights_at(mesh, exact.astype(np.float32), exact), np.eye(100), 1e-4)


def test_repeated_sites_are_grouped_by_first_appearance():
    sites = np.array([[5, 0.3], [1, 0.0], [5, 0.1 * 3], [1, 0.3], [1, -0.0]])
    assert group_sites(sites).tolist() == [0, 1, 0, 2, 1]


@pytest.mark.parametrize(
    "sites",
    [
        lattice(range(3), range(3)),
        1e-26 * uniform(5, 2),
        np.array([[0], [1e-20], [1]]),
        1.7e18 + 1024 * np.arange(50.0)[:, None],
        np.eye(100),
        np.geomspace(1e-30, 1, 7)[:, None],
        1e-15 * np.r_[-200:200, 1e15][:, None],
    ],
    ids=[
        "grid",
        "tiny",
        "many decades",
        "nanoseconds",
        "wide",
        "sparse decades",
        "chain",
    ],
)
def test_distinct_sites_are_not_grouped(sites):
    assert group_sites(sites) is None


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize(("first", "centre"), [(0, 0), (90, 0), (1, 0), (-180, 3)])
def test_a_full_turn_repeats_a_site(dtype, first, centre):
    angles = np.radians(first + 15 * np.arange(25)).astype(dtype)
    sites = (centre + np.c_[np.cos(angles), np.sin(angles)]).astype(float)
    assert group_sites(sites).tolist() == [*range(24), 0]


def test_closed_loop_fits_without_a_warning(regressor):
    angles = np.linspace(0, 4 * np.pi, 41)
    sites = np.c_[np.cos(angles), np.sin(angles)]
    model = regressor().fit(sites, 3 + sites @ [1, 2])
    close(model.predict([[0.5, 0.25]]), [4])


def test_unit_box_of_constant_columns():
    offset, scale = unit_box(np.array([[1, -4, 0, 0.3], [3, -4, 0, 0.1 * 3]]))
    close(offset, [1, -4, 0, 0.3])
    close(scale, [2, 4, 1, 0.3])
