"""Grid and Mesh."""

from math import comb

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from sksym import _kernels
from sksym.shape_functions import Grid, Mesh
from tests.shape_functions.helpers import (
    assert_reproduces,
    close,
    fit,
    kuhn_mesh,
    lattice,
    uneven,
    uniform,
    weights_at,
)

SQUARE, TRIANGLES = kuhn_mesh([0, 1], [0, 1])
degrees = pytest.mark.parametrize("degree", [1, 2, 3])
dimensions = pytest.mark.parametrize("dimension", [1, 2, 3, 4])


@pytest.mark.slow
@degrees
@dimensions
def test_grid_reproduces_tensor_polynomials(degree, dimension):
    # The nodes are uneven within the elements too.
    sites = lattice(*[uneven(2 * degree, seed) for seed in range(dimension)])
    sites = sites[np.argsort(uniform(len(sites)))]
    basis = fit(Grid(degree), sites)
    assert_reproduces(basis, sites, uniform(20, dimension), degree, tensor=True)
    values = uniform(len(sites))
    close(basis.stencil(sites).combine(values), values)


@pytest.mark.slow
@degrees
@dimensions
def test_mesh_reproduces_polynomials(degree, dimension):
    vertices, cells = kuhn_mesh(*[uneven(2, seed) for seed in range(dimension)])
    mesh = Mesh(np.random.default_rng(0).permuted(cells, axis=1), degree)
    sites = mesh.nodes(vertices)
    basis = fit(mesh, sites)
    assert len(sites) == (2 * degree + 1) ** dimension
    assert basis.width == comb(dimension + degree, degree)
    assert_reproduces(basis, sites, uniform(20, dimension), degree)
    values = uniform(len(sites))
    close(basis.stencil(sites).combine(values), values)


@degrees
@pytest.mark.parametrize("kind", [Grid, Mesh])
def test_error_falls_with_the_power_degree_plus_one(kind, degree):
    def field(points):
        return np.exp(points @ [1.0, -0.7])

    queries, errors = uniform(2000, 2), []
    for count in (5, 9):
        axes = [np.linspace(0, 1, count)] * 2
        vertices, cells = kuhn_mesh(*axes)
        spec = Grid(degree) if kind is Grid else Mesh(cells, degree)
        sites = spec.nodes(*axes) if kind is Grid else spec.nodes(vertices)
        found = fit(spec, sites).stencil(queries).combine(field(sites))
        errors.append(np.linalg.norm(found - field(queries)))
    close(np.log2(errors[0] / errors[1]), degree + 1, 0.1)


@dimensions
@pytest.mark.parametrize("outside", ["clamp", "extend"])
def test_grid_matches_scipy(dimension, outside):
    axes = [uneven(3 + seed, seed) ** 4 for seed in range(dimension)]
    values = uniform(*map(len, axes))
    queries = 1.2 * uniform(100, dimension) ** 3 - 0.001
    peer = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
    expected = peer(queries if outside == "extend" else queries.clip(0, 1))
    stencil = fit(Grid(outside=outside), lattice(*axes)).stencil(queries)
    close(stencil.combine(values.ravel()), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [(1,), (9,), (1, 5), (6, 1, 4), (3, 4, 2, 5)], ids=str
)
@pytest.mark.parametrize("outside", ["clamp", "extend"])
def test_compiled_kernel_matches_numpy(monkeypatch, shape, outside):
    pytest.importorskip("numba")
    sites = lattice(*[uneven(count, count) ** 3 for count in shape])
    sites = np.insert(sites[::-1], 0, 5.0, axis=1)
    queries = np.r_[1.2 * uniform(301, len(shape) + 1) - 0.1, sites]
    basis = fit(Grid(outside=outside), sites)
    monkeypatch.setenv("SKSYM_KERNELS", "never")
    plain = basis.stencil(queries)
    monkeypatch.setenv("SKSYM_KERNELS", "always")
    if _kernels.load("grid.b_splines", 0) is None:
        pytest.skip("numba's compiler is disabled")
    monkeypatch.setattr(basis, "_by_numpy", None)
    compiled = basis.stencil(queries)
    assert np.array_equal(compiled.indices, plain.indices)
    np.testing.assert_allclose(compiled.weights, plain.weights, 1e-12, 1e-13)


def test_nodes():
    close(Grid(2).nodes([0, 1, 3], [5]), lattice([0, 0.5, 1, 2, 3], [5]))
    close(Mesh([[1, 0]], 3).nodes([0, 3]), [[0], [3], [1], [2]])


def test_missing_nodes_are_renormalized_away():
    full = lattice(range(5), range(4))
    kept, queries = np.arange(20) % 7 != 2, uniform(50, 2) * [4, 3]
    hats = np.maximum(1 - np.abs(queries[:, None] - full[kept]), 0).prod(axis=2)
    close(weights_at("grid", full[kept], queries), hats / hats.sum(axis=1)[:, None])


def test_query_in_a_hole():
    full = lattice(range(6), range(6))
    sites = full[np.abs(full - 2.5).max(axis=1) > 1]
    queries = np.array([[0.5, 0.5], [2.1, 2.8], [2.0, 1.0]])
    close(weights_at("grid", sites, queries)[1] @ sites, [1, 3])
    missing = fit(Grid(outside="nan"), sites).stencil(queries).missing
    assert missing.tolist() == [False, True, False]


def test_masked_grid_derivatives():
    # Without the corner (1, 1), the weight of (1, 0) is x(1 - y) / (1 - xy).
    x, y = 0.3, 0.6
    stencil = fit("grid", SQUARE[:3]).stencil(np.array([[x, y]]), 2)
    unit = np.eye(3)[2]
    gradient = stencil.combine(unit, stencil.gradient)[0]
    close(gradient, np.array([1 - y, x * (x - 1)]) / (1 - x * y) ** 2)
    hessian = stencil.combine(unit, stencil.hessian)[0]
    close(hessian[0, 0], 2 * y * (1 - y) / (1 - x * y) ** 3)


@pytest.mark.slow
def test_point_location_in_100_000_cells():
    axes = uneven(224) ** 2, uneven(224, seed=1)
    vertices, cells = kuhn_mesh(*axes)
    # A slot makes the domain non-convex, so that walks leave it.
    left, right, floor = axes[0][100], axes[0][101], axes[1][50]

    def in_slot(points):
        return (left < points[:, 0]) & (points[:, 0] < right) & (points[:, 1] > floor)

    cells = cells[~in_slot(vertices[cells].mean(axis=1))]
    assert len(cells) >= 100_000
    queries = uniform(20_000, 2)
    stencil = fit(Mesh(cells, outside="nan"), vertices).stencil(queries)
    inside = ~in_slot(queries)
    assert np.array_equal(stencil.missing, ~inside)
    assert stencil.weights.min() >= 0
    close(stencil.combine(vertices)[inside], queries[inside])


@pytest.mark.parametrize(
    ("spec", "sites", "message"),
    [
        (Grid(), uniform(30, 2), "do not form a rectilinear grid"),
        (Grid(0), SQUARE, "degree must be"),
        (Grid(2), lattice(range(3), range(4)), "Axis 1 has 4 coordinates"),
        (Grid(2), lattice(range(3), range(3))[:-1], r"no site at \(2, 2\)"),
        (Mesh(TRIANGLES, outside="extend"), SQUARE, "outside must be"),
        (Mesh([[0, 1, 2], [1, 2]]), SQUARE, "array of integers"),
        (Mesh([[0, 1, 2.5]]), SQUARE, "array of integers"),
        (Mesh(TRIANGLES + 1), SQUARE, "Cell 0 .* counted from 0"),
        (Mesh([[0, 1, 3, 2]]), SQUARE, "a simplex has 3 vertices"),
        (Mesh([[0, 1, 2], [1, 3, 3]]), SQUARE, "Cell 1, .* degenerate"),
        (Mesh([[0, 1, 2]]), SQUARE, r"site at \(1, 1\) is not a node"),
        (Mesh(TRIANGLES, 2), SQUARE, r"need a site at \(0, 0.5\)"),
    ],
)
def test_sites_that_do_not_fit(spec, sites, message):
    with pytest.raises(ValueError, match=message):
        fit(spec, sites)


@pytest.mark.parametrize("axes", [(), ([1, 0],), ([0, np.nan],), ([[0, 1], [0, 1]],)])
def test_bad_element_boundaries(axes):
    with pytest.raises(ValueError, match="element boundaries"):
        Grid().nodes(*axes)
