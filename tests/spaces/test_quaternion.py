import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation, Slerp

import sksym
from sksym import KarcherMean, ManifoldInterpolator, karcher_mean
from sksym.shape_functions import RBF, Grid, InverseDistance, LocalLinear
from sksym.spaces import Quaternion


def matrices(quaternions):
    return Rotation.from_quat(quaternions).as_matrix()


def flipped(quaternions, rng):
    return quaternions * rng.choice([-1, 1], (len(quaternions), 1))


def spin(times):
    """One turn in each unit of time, about an axis that wanders."""
    angles = np.c_[2 * np.pi * times, 0.4 * np.sin(times), 0.2 * times]
    return Rotation.from_euler("zyx", angles).as_quat(canonical=True)


def steps(quaternions, axis=0):
    return np.linalg.norm(np.diff(quaternions, axis=axis), axis=-1)


def test_linear_weights_are_slerp(rng):
    times, keys = np.cumsum(rng.uniform(0.1, 1, 50)), rng.normal(size=(50, 4))
    keys, queries = Rotation.from_quat(keys), np.linspace(1, 20, 300)
    found = KarcherMean("quaternion").fit(times, keys.as_quat()).predict(queries)
    assert_allclose(
        matrices(found), Slerp(times, keys)(queries).as_matrix(), atol=1e-13
    )


def test_logarithms_and_distances_are_scipy_s(rng):
    a, b = (Rotation.from_quat(rng.normal(size=(30, 4))) for _ in range(2))
    pair, turns = (a.as_quat(), b.as_quat()), a.inv() * b
    assert_allclose(Quaternion().log(*pair), turns.as_rotvec(), atol=1e-14)
    assert_allclose(Quaternion().distance(*pair), turns.magnitude(), rtol=1e-14)


@pytest.mark.parametrize("angle", [1e-14, 1e-8, 1, np.pi - 1e-8, np.pi - 1e-14])
def test_the_angle_keeps_its_relative_accuracy(angle):
    start = Rotation.from_rotvec([0.3, -1, 2])
    end = start * Rotation.from_rotvec(angle * np.array([0.6, 0, 0.8]))
    start, end = start.as_quat(), -end.as_quat()
    with mpmath.workdps(60):
        p, u = mpmath.matrix(start), mpmath.matrix(end)
        exact = 2 * mpmath.acos(abs((p.T * u)[0]) / mpmath.norm(p) / mpmath.norm(u))
    assert_allclose(Quaternion().distance(start, end), float(exact), rtol=1e-15)
    back = Quaternion().exp(start, Quaternion().log(start, end))
    assert_allclose(matrices(back), matrices(end), rtol=0, atol=2e-15)


def results(points, space):
    sites, queries = np.arange(len(points)), [0.3, 4.6]
    for regressor in (KarcherMean, ManifoldInterpolator):
        model = regressor(space, shape_functions="rbf").fit(sites, points)
        yield model.predict(queries)
    yield karcher_mean(points, space=space)
    yield sksym.geometric_median(points, space=space, tol=1e-11)
    yield sksym.NearestMeanClassifier(space).fit(points, sites % 2).means_


def test_signs_and_the_order_of_components_change_nothing(rng):
    points = spin(np.linspace(0.35, 0.7, 7))
    others = [flipped(points, rng), np.roll(points, 1, axis=1), points[:, [1, 0, 2, 3]]]
    found = [results(given, "quaternion") for given in (points, *others)]
    as_matrices = results(matrices(points), "rotation")
    for own, negated, rolled, swapped, expected in zip(
        *found, as_matrices, strict=True
    ):
        assert_array_equal(negated, own)
        assert_allclose(rolled, np.roll(own, 1, axis=-1), atol=1e-9)
        assert_allclose(swapped, own[..., [1, 0, 2, 3]], atol=1e-9)
        assert_allclose(matrices(own), expected, atol=1e-9)
    transformer = sksym.TangentTransformer("quaternion")
    assert_array_equal(*map(transformer.fit_transform, (points, others[0])))


@pytest.mark.parametrize(
    "shape_functions",
    ["linear", "spline", Grid(2), RBF(neighbors=4), InverseDistance(neighbors=3)],
    ids=repr,
)
def test_a_track_of_many_turns_never_flips(shape_functions, rng):
    times, queries = rng.permutation(np.linspace(0, 5, 61)), np.linspace(0, 5, 1500)
    model = KarcherMean("quaternion", shape_functions=shape_functions)
    found = model.fit(times, flipped(spin(times), rng)).predict(queries)
    assert steps(found).max() < 0.1
    assert Quaternion().distance(found, spin(queries)).max() < 0.15
    assert_allclose(model.predict(queries[::-7]), found[::-7], atol=1e-9)


@pytest.mark.parametrize("shape_functions", ["rbf", "linear", LocalLinear()], ids=repr)
def test_the_closed_form_never_flips(shape_functions, rng):
    times = np.linspace(0.1, 0.95, 20)
    model = ManifoldInterpolator("quaternion", shape_functions=shape_functions)
    model.fit(times, flipped(spin(times), rng))
    assert steps(model.predict(np.linspace(0.1, 0.95, 200))).max() < 0.03


def test_a_field_of_many_turns_never_flips(rng):
    sites = np.r_[Grid().nodes([0, 2], [0, 1]), rng.uniform(size=(600, 2)) * [2, 1]]
    model = KarcherMean("quaternion").fit(sites, flipped(spin(sites.sum(axis=1)), rng))
    queries = Grid().nodes(np.linspace(0.2, 1.8, 60), np.linspace(0.2, 0.8, 30))
    found = model.predict(queries).reshape(60, 30, 4)
    assert max(steps(found, 0).max(), steps(found, 1).max()) < 0.2


def test_a_site_repeated_with_the_other_sign_is_no_conflict(regressor):
    half = np.sqrt(0.5)
    keys = [[0, 0, 0, 1], [0, 0, half, -half - 2e-16], [0, 0, -half - 2e-16, half]]
    found = regressor("quaternion").fit([0, 1, 1], keys).predict([1])
    assert_allclose(found, [[0, 0, -half, half]], atol=1e-14)
