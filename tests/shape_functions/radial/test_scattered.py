"""RBF, Linear, InverseDistance and LocalLinear against peers and closed forms."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator, RBFInterpolator
from scipy.spatial.distance import cdist

from sksym._errors import QueryError
from sksym.shape_functions import RBF, InverseDistance, Linear, LocalLinear
from sksym.shape_functions._base import BindingRecord
from tests.shape_functions.helpers import (
    assert_reproduces,
    close,
    fit,
    jet,
    lattice,
    scattered,
    uniform,
    weights_at,
    weights_of,
)

SITES, QUERIES = scattered(26, 2), uniform(20, 2, seed=1)
KERNELS = [
    "linear",
    "thin_plate_spline",
    "cubic",
    "quintic",
    "multiquadric",
    "inverse_multiquadric",
    "inverse_quadratic",
    "gaussian",
]


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "options", [{}, {"smoothing": 0.1}, {"neighbors": 15}, {"degree": 3}], ids=str
)
def test_rbf_matches_scipy(kernel, options):
    options = {"kernel": kernel, "epsilon": 4.0, **options}
    peer = RBFInterpolator(SITES, np.eye(len(SITES)), **options)
    close(weights_at(RBF(**options), SITES, QUERIES), peer(QUERIES), 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "cubic"},
        {"kernel": "linear", "epsilon": 3.0},
        {"kernel": "quintic", "smoothing": 1e-3},
        {"kernel": "thin_plate_spline", "degree": 2},
        {"kernel": "cubic", "degree": 0},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:`degree` should not be below")
def test_large_rbf_matches_scipy(path, options):
    sites, queries = scattered(320, 3), uniform(20, 3, seed=1)
    values = np.sin(3 * sites)
    expected = RBFInterpolator(sites, values, **options)(queries)
    basis = fit(RBF(**options), sites)
    close(basis.features(queries).combine(basis.coefficients(values)), expected, 1e-10)
    close(basis.stencil(queries).combine(values), expected, 1e-9)


@pytest.mark.parametrize("spec", [RBF(), RBF("gaussian", epsilon=1)], ids=repr)
def test_large_ill_conditioned_rbf_warns(spec):
    sites = scattered(320, 2)
    with pytest.warns(UserWarning, match="ill-conditioned"):
        fit(spec, np.r_[sites, sites[9:10] + 1e-11])


@pytest.mark.parametrize("kernel", KERNELS)
def test_rbf_derivatives_match_differences_of_scipy(kernel):
    values = np.sin(3 * SITES).sum(axis=1)
    peer = RBFInterpolator(SITES, values, kernel=kernel, epsilon=4.0)
    stencil = fit(RBF(kernel, epsilon=4), SITES).stencil(QUERIES, 2)
    _, gradient, hessian = jet(stencil, values)
    direction, step = np.array([0.6, 0.8]), 1e-4
    samples = np.array([peer(QUERIES + k * step * direction) for k in range(-2, 3)])
    close(gradient @ direction, [1, -8, 0, 8, -1] @ samples / (12 * step), 1e-6)
    second = [-1, 16, -30, 16, -1] @ samples / (12 * step**2)
    close(hessian @ direction @ direction, second, 1e-3)


@pytest.mark.parametrize("neighbors", [None, 12])
def test_rbf_divides_smoothing_by_sample_weights(neighbors):
    mass, table = 0.1 + uniform(len(SITES)), np.eye(len(SITES))
    peer = RBFInterpolator(SITES, table, neighbors, 0.01 / mass, "cubic")
    spec = RBF(smoothing=0.01, neighbors=neighbors)
    close(weights_at(spec, SITES, QUERIES, weights=mass), peer(QUERIES), 1e-10)


def test_rbf_lowers_a_degree_that_the_sites_do_not_determine():
    angles = np.arange(12) * np.pi / 6
    circle = np.c_[np.cos(angles), np.sin(angles)]
    assert_reproduces(fit(RBF(degree=2), circle), circle, QUERIES, 1)


@pytest.mark.parametrize("neighbors", [None, 20])
def test_ill_conditioned_rbf_warns_once(neighbors):
    spec, memo = RBF("gaussian", epsilon=0.01, neighbors=neighbors), BindingRecord()
    with pytest.warns(UserWarning, match="ill-conditioned"):
        first = weights_at(spec, SITES, QUERIES, memo=memo)
    close(weights_at(spec, SITES, QUERIES, memo=memo), first, 0)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_linear_matches_scipy(path, dimension):
    # In general position, so that the triangulation is unique.
    sites = uniform(40, dimension)
    sites = (sites - sites.min(axis=0)) / np.ptp(sites, axis=0)
    queries = uniform(300, dimension, seed=1)
    expected = LinearNDInterpolator(sites, np.eye(40))(queries)
    stencil = fit(Linear("nan"), sites).stencil(queries)
    assert (stencil.missing == np.isnan(expected[:, 0])).all()
    close(weights_of(stencil, 40)[~stencil.missing], expected[~stencil.missing])


def test_linear_on_a_line_matches_numpy():
    sites, values = np.geomspace(1e-9, 1, 50), uniform(50)
    queries = np.geomspace(1e-10, 2, 200)
    found = weights_at("linear", sites[:, None], queries[:, None]) @ values
    close(found, np.interp(queries, sites, values))


def test_linear_is_continuous_on_a_lattice():
    # Every cube's corners lie on a sphere, so its cut into simplices is a tie.
    sites = lattice(*[range(4)] * 3)
    on_faces = 3 * uniform(60, 3)
    on_faces[np.arange(60), np.arange(60) % 3] = 1
    above, below = (weights_at("linear", sites, on_faces + h) for h in (1e-9, -1e-9))
    close(above, below, 1e-7)


def test_linear_keeps_its_triangulation_in_the_memo():
    square = lattice([0, 1], [0, 1])
    for cells, expected in [
        ([[0, 1, 3], [0, 2, 3]], [0.5, 0, 0, 0.5]),
        ([[0, 1, 2], [1, 2, 3]], [0, 0.5, 0.5, 0]),
    ]:
        memo = BindingRecord()
        fit("linear", square, memo=memo)
        memo.simplices[:] = cells
        close(weights_at("linear", square, [[0.5, 0.5]], memo=memo)[0], expected)


def test_linear_warns_of_sites_that_it_cannot_separate():
    cluster = SITES[10] + 1e-13 * uniform(5, 2)
    with pytest.warns(UserWarning, match="too close"):
        fit("linear", np.r_[SITES, cluster])


@pytest.mark.parametrize("power", [0.5, 2, 5])
@pytest.mark.parametrize("neighbors", [3, 30])
def test_inverse_distance_matches_shepards_formula(power, neighbors):
    distances = cdist(QUERIES, SITES)
    near = distances <= np.sort(distances)[:, [neighbors - 1]]
    expected = near * distances**-power
    found = weights_at(InverseDistance(power, neighbors=neighbors), SITES, QUERIES)
    close(found, expected / expected.sum(axis=1, keepdims=True))


def test_inverse_distance_derivatives_at_a_site():
    # The weight of the site at 1 is x² / (x² + (1 - x)²) = x² + O(x³).
    stencil = fit("idw", [[0], [1]]).stencil(np.zeros((1, 1)), 2)
    close([part.item() for part in jet(stencil, np.array([0.0, 1.0]))], [0, 0, 2])


def test_local_linear_matches_weighted_least_squares():
    mass = 0.1 + uniform(len(SITES))
    found = weights_at(LocalLinear(0.2), SITES, QUERIES, weights=mass)
    for query, weights in zip(QUERIES, found, strict=True):
        squares = np.square(SITES - query).sum(axis=1)
        root = np.sqrt(mass * (1 + squares / (2 * 5 * 0.2**2)) ** -5)
        design = np.c_[np.ones(len(SITES)), SITES - query]
        close(weights, np.linalg.pinv(root[:, None] * design)[0] * root)


@pytest.mark.parametrize(
    ("spec", "order"),
    [
        (RBF("linear"), 1),
        (RBF("thin_plate_spline", neighbors=10), 2),
        (InverseDistance(1), 1),
        (InverseDistance(1.5), 2),
    ],
    ids=repr,
)
def test_missing_derivative_names_the_query(spec, order):
    basis, queries = fit(spec, SITES), np.r_[uniform(9000, 2, seed=2), SITES[5:6]]
    assert np.isfinite(jet(basis.stencil(SITES, order - 1), SITES)[-1]).all()
    with pytest.raises(QueryError, match="Query 9000 is at a site"):
        basis.stencil(queries, order)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (RBF("spline"), "kernel must be one of"),
        (RBF("gaussian"), "needs epsilon"),
        (RBF(epsilon=0), "epsilon must be"),
        (RBF(degree=-1), "degree must be"),
        (RBF(smoothing=-1), "smoothing must be"),
        (RBF(neighbors=2.5), "neighbors must be"),
        (Linear("wrap"), "outside must be"),
        (Linear("extend"), "needs sites on a line"),
        (InverseDistance(0), "power must be"),
        (LocalLinear(np.nan), "bandwidth must be"),
    ],
    ids=repr,
)
def test_bad_options(spec, message):
    with pytest.raises(ValueError, match=message):
        fit(spec, SITES)
