"""The medians of many groups, found in one batch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from sksym import geometric_median
from tests.cases import random_spd

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.slow
def test_each_group_is_as_if_alone(case, rng):
    """Sizes 6 to 8 are padded into one batch, and one group's median is a value."""
    groups = rng.permutation(np.repeat(list("edcba"), [7, 6, 8, 1, 6]))
    points, weights = case.points(rng, len(groups)), rng.uniform(1, 2, len(groups))
    weights[np.argmax(groups == "c")], weights[np.argmax(groups == "a")] = 0, 20
    found = geometric_median(points, weights, space=case.space, groups=groups)
    case.assert_on_space(found)
    case.assert_close(found[0], points[weights.argmax()], 1e-12)
    for median, own in zip(found, groups == np.c_[list("abcde")], strict=True):
        alone = geometric_median(points[own], weights[own], space=case.space)
        case.assert_close(median, alone, 1e-7)


@pytest.mark.slow
def test_commuting_tensors_have_the_median_of_their_logarithms(rng, path):
    logs = rng.normal(size=(300, 5))
    logs[::3, 0] = 100
    points = np.exp(logs).reshape(-1, 1, 1) * np.diag([1, 2, 3])
    expected = np.exp(np.median(logs, axis=1))[:, None, None] * np.diag([1, 2, 3])
    with config_context(working_memory=0.5):
        found = geometric_median(points, groups=np.arange(1500) // 5, n_jobs=2)
    assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


def test_groups_in_unlike_units_have_fermats_point():
    """In a right isosceles triangle it is (3 − √3) / 6 along each leg."""
    scales = np.array([1e-20, 1, 1e20])
    points = (scales[:, None, None] * [[0, 0], [1, 0], [0, 1]]).reshape(9, 2)
    found = geometric_median(points, groups=np.arange(9) // 3, space="euclidean")
    assert_allclose(found / scales[:, None], (3 - 3**0.5) / 6, rtol=1e-7)


def test_large_and_small_groups_equal_pyriemanns(rng):
    peer = pytest.importorskip("pyriemann.geometry.median").median_riemann
    points, groups = random_spd(rng, 330, 8), np.repeat([0, 1, 2], [10, 310, 10])
    found = geometric_median(points.reshape(330, 64), groups=groups, space="spd")
    expected = [peer(points[groups == k], tol=1e-10, maxiter=200) for k in range(3)]
    assert_allclose(found, np.reshape(expected, (3, 64)), atol=1e-7)


def test_messages_name_the_group(rng):
    points, groups = random_spd(rng, 7, 2), list("abbbbbb")
    with pytest.warns(ConvergenceWarning, match="did not converge in group b;"):
        geometric_median(points, groups=groups, max_iter=1)
    with pytest.raises(ValueError, match="weights of group a sum to zero"):
        geometric_median(points, np.arange(7), groups=groups)
    with pytest.raises(ValueError, match="one label for each"):
        geometric_median(points, groups=groups[1:])
