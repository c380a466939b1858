"""Medians against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import geometric_median


@pytest.mark.slow
def test_on_a_geodesic_it_is_the_weighted_median(case, rng):
    z = case.generator(rng, 1.0)
    z = z - case.log(case.involution(case.exp(z)))  # in the Lie triple system
    times, weights = np.array([-0.3, -0.2, 0.05, 0.1, 0.35]), [1, 1, 1, 2, 2]
    points = np.array([case.act(case.exp(t * z), case.origin) for t in times])
    case.assert_close(geometric_median(points, weights, space=case.space), points[3])


def test_the_fermat_point_of_commuting_matrices():
    """The sides of a triangle subtend 120° there."""
    angles, fermat = np.radians([10, 130, 250]), np.array([0.3, -0.2])
    logs = fermat + np.c_[np.cos(angles), np.sin(angles)] * [[0.5], [1], [4]]
    found = geometric_median(np.exp(logs)[:, None] * np.eye(2))
    assert_allclose(found, np.diag(np.exp(fermat)), atol=1e-7)


@pytest.mark.parametrize("outlier", [1e3, 1e12, 1e20, 1e300])
def test_an_outlier_pulls_alike_from_any_distance(outlier):
    assert geometric_median(np.r_[np.arange(10), outlier][:, None]) == 5
    # Two unit pulls along the diagonals balance √2 along the axis.
    points, weights = [[0, 1], [0, -1], [outlier, 0]], [1, 1, np.sqrt(2)]
    assert_allclose(geometric_median(points, weights), [1, 0], atol=1e-6)
