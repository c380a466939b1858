"""Means of widely spread values: the lowest minimum, in any order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm, subspace_angles
from scipy.optimize import minimize

from sksym import KarcherMean, NearestMeanClassifier, karcher_mean, spaces
from sksym._schemes.equation import Equation
from sksym._schemes.newton import newton_means
from sksym.spaces._space import geometry_of
from tests.cases import CASES, T, planes, projector
from tests.turning import TURNING, plane_turn


def lowest_on_the_circle(degrees, weights):
    """Every local minimum is the arithmetic mean of one way to unwrap the angles."""
    unwrapped = (degrees - degrees[:, None]) % 360 + degrees[:, None]
    means = unwrapped @ weights / weights.sum()
    return means[[np.argmin((unwrapped - means[:, None]) ** 2 @ weights)]]


@pytest.mark.slow
@pytest.mark.parametrize("name", TURNING)
@pytest.mark.parametrize("end", [240, 320])
def test_the_middle_of_a_long_arc(name, end, rng):
    space, at, same = TURNING[name]
    degrees, middle = np.linspace(0, end, 21), same(at(np.array([end / 2])))[0]
    for order in (degrees, rng.permutation(degrees)):
        assert_allclose(same(karcher_mean(at(order), space=space)), middle, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 4, 6, 10, 25, 60, 200])
@pytest.mark.parametrize("name", ["so2", "lines"])
def test_the_lowest_of_many_minima(name, count, rng):
    _, at, same = TURNING[name]
    for _ in range(3):
        degrees, weights = rng.uniform(0, 360, count), rng.uniform(1, 2, count)
        expected = at(lowest_on_the_circle(degrees, weights))[0]
        found = karcher_mean(at(degrees), weights)
        assert_allclose(same(found), same(expected), atol=1e-8)


def test_every_estimator_finds_the_lowest():
    at = TURNING["lines"][1]
    turns, middle = at(np.linspace(0, 320, 21)), projector(at(np.array([160.0])))
    means = NearestMeanClassifier().fit(turns, np.zeros(21)).means_
    assert_allclose(projector(means), middle, atol=1e-9)
    with pytest.warns(UserWarning, match="repeat a site"):
        model = KarcherMean().fit(np.zeros(21), turns)
    assert_allclose(projector(model.predict([0])), middle, atol=1e-9)


def symmetric_triple(name):
    """Values at 0 and ±a on one geodesic, where a is past the conjugate distance."""
    if name == "grassmann":
        blocks = [[np.cos(a), np.sin(a)] for a in (0, 1.2, -1.2)]
        return np.kron(np.array(blocks)[..., None], np.eye(2))
    if name == "so4":
        return np.kron(np.eye(2), plane_turn([0, 140, -140], 2))
    return plane_turn([0, 130, -130], 3)[..., 0]


def test_subspaces_leave_their_saddle():
    bases = symmetric_triple("grassmann")
    mean = karcher_mean(bases)
    cost = sum(np.square(subspace_angles(mean, basis)).sum() for basis in bases)
    assert cost == pytest.approx(3.574, abs=1e-3)  # and 5.76 at the first basis


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1, 1.5, 3])
@pytest.mark.parametrize("name", ["grassmann", "so4", "sphere"])
def test_no_small_move_lowers_the_cost(name, weight, rng):
    points, weights = symmetric_triple(name), np.array([weight, 1, 1])
    space = {"grassmann": spaces.Grassmann(), "so4": spaces.Rotation()}.get(name)
    space = space or CASES["sphere"].space
    mean, n = karcher_mean(points, weights, space=space), points.shape[1]
    generators = np.tensordot(
        rng.normal(size=(300, n * (n - 1) // 2)), planes([1] * n), 1
    )
    moved = np.array([mean] + [expm(0.01 * z) @ mean for z in generators])
    costs = space.distance(moved[:, None], points) ** 2 @ weights
    assert costs.min() > costs[0] - 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1.2, 1.3, 1.5])
@pytest.mark.parametrize("n", [4, 5])
def test_a_ring_of_lowest_means_is_reached(n, weight, path):
    """They lie on a circle of a sphere of radius √2, and their mean is off it."""
    points = np.array([block_diag(a, np.eye(n - 4)) for a in symmetric_triple("so4")])
    weights, angles = np.array([weight, 1, 1]), np.radians([0, 140, -140])

    def on_the_sphere(place):
        return (
            2 * np.arccos(np.cos(place[0]) * np.cos(place[1] - angles)) ** 2 @ weights
        )

    least = min(minimize(on_the_sphere, [0.5, start]).fun for start in (0, 1, 2, 3))
    mean = karcher_mean(points, weights)
    cost = spaces.Rotation().distance(mean, points) ** 2 @ weights
    assert cost == pytest.approx(least, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grassmann", "so3", "so5", "sphere"])
def test_the_order_of_the_rows_never_matters(name, rng):
    case = CASES[name]
    sets = [case.points(rng, count, 4.0) for count in (3, 7, 40)]
    for points in sets + [symmetric_triple(name)] * (name == "sphere"):
        mean = karcher_mean(points, space=case.space)
        case.assert_close(karcher_mean(rng.permutation(points), space=case.space), mean)


@pytest.mark.slow
def test_no_step_raises_the_cost(rng):
    """A smaller residual alone would also lead uphill, toward saddles."""
    geometry = geometry_of(spaces.Grassmann(4, 2))
    data = np.linalg.qr(rng.normal(size=(3000, 4, 4, 2)))[0]
    equation, costs = Equation(geometry, data, np.full((3000, 4), 0.25)), []
    for steps in range(6):
        with np.errstate(all="ignore"):
            means = newton_means(equation, 1e-10, steps, data[:, 0]).means.points
        cosines = np.linalg.svd(T(means[:, None]) @ data, compute_uv=False)
        costs.append(np.square(np.arccos(cosines.clip(max=1))).sum(axis=(1, 2)))
    assert np.diff(costs, axis=0).max() < 1e-6


@pytest.mark.slow
def test_many_values_are_searched_through_a_sample(rng):
    at, degrees = TURNING["so2"][1], rng.permutation(np.linspace(0, 330, 5001))
    assert_allclose(karcher_mean(at(degrees)), at([165])[0], atol=1e-9)
