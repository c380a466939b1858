"""The log-Euclidean and chordal means of `karcher_mean`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from sksym import karcher_mean
from tests.cases import T, assert_same_span, random_spd


def spectral(function, matrices):
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ T(vectors).conj()


def log_euclidean_mean(points, weights):
    logs = spectral(np.log, points)
    return spectral(np.exp, np.average(logs, axis=0, weights=weights))


@pytest.mark.parametrize("scale", [1, 1e-26, 1e11])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_log_euclidean_means_of_weighted_groups(imaginary, scale, rng, path):
    factors = rng.normal(size=(12, 3, 9)) + imaginary * rng.normal(size=(12, 3, 9))
    points = factors @ T(factors).conj()
    weights = np.r_[-0.2, 0, rng.uniform(1, 2, 10)]
    groups = np.array(list("bbbabbbacbab"))

    found = karcher_mean(scale * points, weights, metric="log_euclidean") / scale
    assert_allclose(found, log_euclidean_mean(points, weights), atol=1e-10)
    found = karcher_mean(scale * points, weights, metric="log_euclidean", groups=groups)
    for mean, label in zip(found / scale, "abc", strict=True):
        own = groups == label
        assert_allclose(mean, log_euclidean_mean(points[own], weights[own]), atol=1e-10)


def test_images_and_flat_rows_keep_their_layout(rng):
    points = random_spd(rng, 24, 2).reshape(4, 2, 3, 2, 2)
    expected = log_euclidean_mean(points, None)
    assert_allclose(karcher_mean(points, metric="log_euclidean", n_jobs=2), expected)
    rows = points[:, 0, 0].reshape(4, 4)
    found = karcher_mean(rows, space="spd", metric="log_euclidean")
    assert_allclose(found, expected[0, 0].ravel())


def test_chordal_means(rng):
    weights = np.r_[0, rng.uniform(size=6)]
    turns = Rotation.from_rotvec(rng.normal(0, 0.7, (7, 3)))
    expected = turns.mean(weights).as_matrix()
    assert_allclose(karcher_mean(turns, weights, metric="chordal"), expected)
    found = karcher_mean(turns.as_quat(), weights, space="quaternion", metric="chordal")
    assert_allclose(Rotation.from_quat(found).as_matrix(), expected)

    bases = np.linalg.qr(rng.normal(size=(7, 6, 2)))[0]
    found = karcher_mean(bases, weights, metric="chordal", groups=[0] * 6 + [1])
    projector = np.average(bases[:6] @ T(bases[:6]), axis=0, weights=weights[:6])
    assert_same_span(found[0], np.linalg.eigh(projector)[1][:, -2:])
    assert_same_span(found[1], bases[6])


def test_bad_arguments():
    points = [np.eye(2), 1e10 * np.eye(2)]
    with pytest.raises(ValueError, match="metric must be one of"):
        karcher_mean(points, metric="riemann")
    with pytest.raises(ValueError, match="metric='chordal' is for subspaces"):
        karcher_mean(points, metric="chordal")
    with pytest.raises(ValueError, match="Sample 1 is not positive definite"):
        karcher_mean([np.eye(2), -np.eye(2)], space="spd", metric="log_euclidean")
    with pytest.raises(ValueError, match="With these weights"):
        karcher_mean(points, [-100, 101], metric="log_euclidean")
    with pytest.raises(ValueError, match="Sample 1 has a negative weight"):
        karcher_mean(np.eye(2), [2, -1], space="sphere", metric="chordal")
