"""Calls of a few SPD matrices take their own route, which owes the same answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from sksym import LogEuclideanTransformer
from sksym.spaces import SPD
from tests.cases import random_spd

pytestmark = pytest.mark.usefixtures("path")


def features(reference, points):
    root = linalg.inv(linalg.sqrtm(reference))
    rows, columns = np.triu_indices(len(reference))
    values, vectors = np.linalg.eigh(root @ np.asarray(points, float) @ root)
    logs = (vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)
    return logs[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


@pytest.mark.parametrize("n", [3, 22])
@pytest.mark.parametrize("count", [1, 4, 40])
@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64])
def test_any_count_and_type_against_scipy(n, count, kind, rng):
    reference, *points = 1000 * random_spd(rng, count + 1, n)
    points = np.asfortranarray(np.array(points, kind))
    points.flags.writeable = False
    found = LogEuclideanTransformer(reference).fit(points).transform(points)
    assert_allclose(found, features(reference, points), rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "is not symmetric"),
        ([[1, 2], [2, 1]], "has 1 negative"),
        ([[1, 1 - 1e-15], [1 - 1e-15, 1]], "is singular"),
        ([[0, 0], [0, 0]], "is singular"),
    ],
)
def test_every_check_stays(count, bad, message):
    points = np.tile(np.eye(2), (count, 1, 1))
    transformer = LogEuclideanTransformer([[1, 1 - 1e-13], [1 - 1e-13, 1]]).fit(points)
    points[:] = transformer.reference_
    points[1] = bad
    with pytest.raises(ValueError, match=f"Sample 1 .*{message}"):
        transformer.transform(points)


def test_one_space_serves_references_in_turn():
    space, point = SPD(2), np.diag([4.0, 9.0])
    for scale in (1, 2, 2, 1, 3):
        expected = np.diag(np.log([4 / scale, 9 / scale]) / 2)
        assert_allclose(space.log(scale * np.eye(2), point), expected, atol=1e-15)
        assert_allclose(space.log([scale * np.eye(2)], point), [expected], atol=1e-15)
