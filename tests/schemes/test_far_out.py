"""Results at the edge of float64 are right or refused, however they are rounded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sksym import spaces
from sksym.shape_functions import Linear
from tests.cases import quadric

pytestmark = pytest.mark.usefixtures("path")

MINKOWSKI = np.diag([-1.0, 1, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "rest"), [("spd", 1), ("lorentzian", -1), (spaces.MatrixGroup(), 1)]
)
def test_extrapolation_toward_a_singular_matrix(space, rest, regressor):
    def power(t):
        return block_diag((1.5**t + 0.5**t * np.array([[1, -1], [-1, 1]])) / 2, rest)

    model = regressor(space, shape_functions=Linear("extend"))
    model.fit([0, 1], [power(0), power(1)])
    for query in (5, 15, 20):
        assert_allclose(model.predict([query])[0], power(query), 1e-6, 1e-6)
    for query in (*range(36, 66, 3), 100, 200):
        with pytest.raises(ValueError, match="so far out"):
            model.predict([query])


@pytest.mark.parametrize("size", [30, 3000, 1e5])
@pytest.mark.parametrize("scale", [1, 7])
def test_strong_kerr_schild_metrics(size, scale):
    null = np.array([1, 0.6, 0.8, 0])
    metric = MINKOWSKI + size * np.outer(null, null)
    expected = (metric @ MINKOWSKI + (np.log(scale) - 1) * np.eye(4)) / 2
    found = spaces.Lorentzian().log(MINKOWSKI, scale * metric)
    assert_allclose(found, expected, rtol=0, atol=1e-15 * size**2)


@pytest.mark.parametrize("radius", [3, 7, 9])
def test_distant_points_of_hyperbolic_space(radius):
    cosh, sinh = np.cosh(radius), np.sinh(radius)
    found = quadric(np.array([-1.0, 1, 1])).distance([cosh, sinh, 0], [cosh, 0, sinh])
    assert_allclose(found, np.arccosh(cosh**2), rtol=1e-8)


def test_metrics_that_no_geodesic_joins_are_apart_by_complex_logarithms():
    found = spaces.Lorentzian().distance(np.diag([-1.0, 1]), np.diag([2.0, -3]))
    assert_allclose(found, np.linalg.norm(np.log([-2 + 0j, -3 + 0j])))
