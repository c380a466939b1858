import tracemalloc

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial import geometric_slerp

from sksym import KarcherMean, ManifoldInterpolator, TangentTransformer, karcher_mean
from sksym.spaces import Sphere


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("n", [2, 3, 50])
def test_two_points_are_joined_as_by_scipy(n, regressor, rng):
    ends, times = unit(rng.normal(size=(2, n))), np.linspace(0, 1, 9)
    found = regressor("sphere").fit([0, 1], ends).predict(times)
    assert_allclose(found, geometric_slerp(*ends, times), rtol=0, atol=1e-13)


@pytest.mark.parametrize("angle", [1e-14, 1e-8, 1, np.pi - 1e-8, np.pi - 1e-13])
def test_the_logarithm_keeps_its_relative_accuracy(angle, rng):
    start, across = np.linalg.qr(rng.normal(size=(5, 2)))[0].T
    start = unit(start)
    end = unit(np.cos(angle) * start + np.sin(angle) * across)
    with mpmath.workdps(60):
        p, u = (mpmath.matrix(v) / mpmath.norm(mpmath.matrix(v)) for v in (start, end))
        cosine = (p.T * u)[0]
        normal = u - cosine * p
        exact = np.array(normal * mpmath.acos(cosine) / mpmath.norm(normal), float)
    tangent = Sphere().log(start, end)
    assert_allclose(tangent, exact.ravel(), rtol=0, atol=2e-15 * angle)
    assert_allclose(Sphere().exp(start, tangent), end, rtol=0, atol=1e-15)


def test_antipodes_give_a_point_of_the_equator_and_one_warning(regressor, rng):
    for pole in (np.eye(3)[0], unit(rng.normal(size=3))):
        assert_allclose(Sphere().distance(pole, -pole), np.pi)
        with pytest.warns(UserWarning, match="180°") as caught:
            mean = karcher_mean([pole, -pole], space="sphere")
        assert len(caught) == 1
        assert_allclose([mean @ pole, mean @ mean], [0, 1], atol=1e-10)


def test_the_mean_minimizes_the_squared_angles(rng):
    points = unit(rng.normal(size=(40, 3)) + np.array([0, 0, 0.8]))

    def cost(vector):
        return np.sum(np.arccos(points @ unit(vector)) ** 2)

    best = unit(minimize(cost, [0, 0, 1], method="Nelder-Mead", tol=1e-12).x)
    assert_allclose(karcher_mean(points, space="sphere"), best, atol=1e-6)


def test_the_mean_of_a_wide_arc_is_its_middle_in_any_order(rng):
    angles = np.radians(np.linspace(0, 320, 21))
    points = np.c_[np.cos(angles), np.sin(angles)]
    for order in (np.arange(21), rng.permutation(21)):
        assert_allclose(karcher_mean(points[order], space="sphere"), points[10])


def test_long_vectors_need_memory_in_proportion(rng):
    points = unit(rng.normal(size=(6, 50_000)) + 1)
    tracemalloc.start()
    for regressor in (KarcherMean, ManifoldInterpolator):
        regressor("sphere").fit(np.arange(6), points).predict_hessian([0.5])
    transformer = TangentTransformer("sphere")
    back = transformer.inverse_transform(transformer.fit_transform(points))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * points.nbytes
    assert_allclose(back, points, rtol=0, atol=1e-15)


@pytest.mark.parametrize(("space", "n"), [("sphere", 3), ("quaternion", 4)])
def test_rounded_rows_are_accepted_and_others_named(space, n, rng):
    points = unit(rng.normal(size=(20, n)) + 3)
    expected = karcher_mean(points, space=space)
    for rounded in (points.astype(np.float32), points.round(3)):
        mean = karcher_mean(rounded, space=space)
        assert_allclose(mean, expected, atol=1e-3)
        assert abs(np.linalg.norm(mean) - 1) < 1e-15
    for factor, cause in [(0, "is a zero vector"), (2, "has length 2,.*divide")]:
        spoilt = points * np.where(np.arange(20) == 7, factor, 1)[:, None]
        with pytest.raises(ValueError, match=f"Sample 7 {cause}"):
            karcher_mean(spoilt, space=space)
