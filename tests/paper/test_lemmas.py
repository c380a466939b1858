"""The paper's lemmas and propositions, as properties of random data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, null_space

from sksym import (
    GrassmannTangentTransformer,
    KarcherMean,
    ManifoldInterpolator,
    karcher_mean,
)
from sksym.spaces import Grassmann
from tests.cases import CASES, assert_same_span

SITES = np.array([0.0, 1.0, 3.0])
QUERIES = np.array([0.4, 2.2, 3.3])
PHI = np.vander(QUERIES, 3) @ np.linalg.inv(np.vander(SITES))


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=["spd", "lorentzian", "split"])
def congruence(request):
    return CASES[request.param]


def lagrange(sites, queries):
    return np.vander(queries[:, 0], 3) @ np.linalg.inv(np.vander(sites[:, 0]))


def closed_form(case, values, reference="origin"):
    model = ManifoldInterpolator(
        case.space, shape_functions=lagrange, reference=reference
    )
    return model.fit(SITES, values).predict(QUERIES)


def by_means(case, values):
    model = KarcherMean(case.space, shape_functions=lagrange, tol=1e-12)
    return model.fit(SITES, values).predict(QUERIES)


@pytest.mark.slow
def test_f_is_the_action_of_the_exponential(case, rng):
    if case.space.get_params().get("retraction", "exp") != "exp":
        pytest.skip("F uses a retraction")
    z = case.generator(rng, 0.8)
    p = (z - case.log(case.involution(case.exp(z)))) / 2
    points = [case.act(case.exp(t * p), case.origin) for t in (1, 0.3)]
    tangent = case.space.log(case.origin, points[0])
    case.assert_close(case.space.exp(case.origin, 0.3 * tangent), points[1], 1e-13)


def test_f_commutes_with_the_stabilizer(congruence, rng):
    space, j = congruence.space, congruence.origin
    p, k = space.cartan(congruence.generator(rng, 1.0))[0], congruence.stabilizer(rng)
    assert_allclose(space.exp(j, p), expm(2 * p) @ j, atol=1e-13)
    turned = k @ p @ np.linalg.inv(k)
    assert_allclose(space.act(k, space.exp(j, p)), space.exp(j, turned), atol=1e-12)


@pytest.mark.slow
def test_interpolant_commutes_with_the_stabilizer(case, rng):
    values, k = case.points(rng, 3), case.stabilizer(rng)
    moved = closed_form(case, case.moved(k, values))
    case.assert_close(moved, case.moved(k, closed_form(case, values)), 1e-11)


@pytest.mark.slow
def test_interpolant_commutes_with_the_group_and_its_reference(case, rng):
    (reference, *values), g = case.points(rng, 4), case.element(rng, 2.0)
    moved = closed_form(case, case.moved(g, values), case.moved(g, reference))
    case.assert_close(moved, case.moved(g, closed_form(case, values, reference)))


@pytest.mark.slow
def test_mean_commutes_with_the_whole_group(case, rng):
    values, g = case.points(rng, 3), case.element(rng, 2.0)
    moved = by_means(case, case.moved(g, values))
    case.assert_close(moved, case.moved(g, by_means(case, values)))


@pytest.mark.slow
@pytest.mark.parametrize("at_origin", [True, False])
def test_interpolant_commutes_with_geodesic_symmetries(case, at_origin, rng):
    reference, *values = case.points(rng, 4)
    reference = case.origin if at_origin else reference
    mirrored = closed_form(case, case.space.symmetry(reference, values), reference)
    expected = case.space.symmetry(reference, closed_form(case, values, reference))
    case.assert_close(mirrored, expected, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [closed_form, by_means])
def test_interpolant_commutes_with_inversion(congruence, scheme, rng):
    values, j = congruence.points(rng, 3), congruence.origin
    inverses = np.linalg.inv(scheme(congruence, values))
    assert_allclose(scheme(congruence, np.linalg.inv(values)), inverses, atol=1e-10)
    flipped = scheme(congruence, j @ np.linalg.inv(values) @ j)
    assert_allclose(flipped, j @ inverses @ j, atol=1e-10)


@pytest.mark.parametrize("scheme", [closed_form, by_means])
def test_determinant_is_the_weighted_geometric_mean(congruence, scheme, rng):
    values = congruence.points(rng, 3)
    signs, logs = np.linalg.slogdet(values)
    found = np.linalg.det(scheme(congruence, values))
    assert_allclose(found, signs[0] * np.exp(PHI @ logs), rtol=1e-11)


@pytest.mark.slow
def test_one_plain_iteration_is_the_closed_form(case, rng):
    start, *values = case.points(rng, 4)
    steps = np.tensordot(PHI, case.space.log(start, values), 1)
    case.assert_close(
        case.space.exp(start, steps), closed_form(case, values, start), 1e-12
    )


@pytest.mark.slow
def test_mean_is_the_fixed_point_of_the_closed_form(case, rng):
    values = case.points(rng, 3)
    mean = by_means(case, values)[0]
    case.assert_close(closed_form(case, values, mean)[0], mean, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["spd", "grassmann", "so3", "sphere", "hyperbolic", "hyperbolic-plane"]
)
def test_mean_minimizes_squared_distances(name, rng):
    case = CASES[name]
    values, weights = case.points(rng, 5), rng.uniform(0.5, 1, 5)
    mean = karcher_mean(values, weights, space=case.space)
    nearby = np.array([case.act(case.element(rng, 1e-3), mean) for _ in range(30)])
    costs = case.space.distance(nearby[:, None], values) ** 2 @ weights
    assert costs.min() > case.space.distance(mean, values) ** 2 @ weights


@pytest.mark.parametrize("scheme", [closed_form, by_means])
def test_subspaces_do_not_depend_on_their_bases(scheme, rng):
    case = CASES["grassmann"]
    values = case.points(rng, 3)
    mixed = values @ rng.normal(size=(3, 2, 2))
    assert_same_span(scheme(case, mixed), scheme(case, values))


def test_result_does_not_depend_on_the_basis_of_the_reference(rng):
    case = CASES["grassmann"]
    reference, *values = case.points(rng, 4)
    mixed = closed_form(case, values, reference @ rng.normal(size=(2, 2)))
    assert_same_span(mixed, closed_form(case, values, reference))


def test_grassmann_exp_and_log_equal_the_n_by_n_forms(rng):
    n, p = 7, 3
    first = np.linalg.qr(rng.normal(size=(n, p)))[0]
    second, b = null_space(first.T), 0.25 * rng.normal(size=(n - p, p))
    x = np.block([[np.zeros((p, p)), -b.T], [b, np.zeros((n - p, n - p))]])
    basis = (np.c_[first, second] @ expm(x))[:, :p]
    assert_allclose(Grassmann().exp(first, second @ b), basis, atol=1e-14)
    assert_allclose(Grassmann().log(first, basis), second @ b, atol=1e-14)
    found = GrassmannTangentTransformer("origin").fit_transform([expm(x)[:, :p]])
    assert_allclose(found[0], b.ravel(), atol=1e-14)
