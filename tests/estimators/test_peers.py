"""Agreement with pyRiemann, pymanopt and SciPy."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.linalg import subspace_angles
from scipy.spatial.transform import Rotation, Slerp

import sksym
from sksym import spaces
from tests.cases import CASES, assert_same_span, random_spd

pytestmark = pytest.mark.usefixtures("path")


@pytest.fixture
def pyriemann():
    return pytest.importorskip("pyriemann", "0.12")


@pytest.mark.slow
@pytest.mark.parametrize(("count", "n"), [(10, 3), (40, 7), (30, 22), (140, 64)])
def test_spd_means(pyriemann, count, n, rng):
    points, weights = random_spd(rng, count, n, 1.5), rng.uniform(size=count)
    expected = pyriemann.geometry.mean.mean_riemann(
        points, sample_weight=weights, tol=1e-10
    )
    assert_allclose(sksym.karcher_mean(points, weights, n_jobs=2), expected, atol=1e-9)
    fitted = sksym.KarcherMean().fit(points, sample_weight=weights)
    assert_allclose(fitted.mean_, expected, atol=1e-9)


def test_spd_distance_and_log_euclidean_mean(pyriemann, rng):
    points = random_spd(rng, 2, 5, 2)
    expected = pyriemann.geometry.distance.distance_riemann(*points)
    assert_allclose(spaces.SPD().distance(*points), expected, rtol=1e-13)
    found = sksym.ManifoldInterpolator().fit([0, 1], points).predict([0.25])[0]
    expected = pyriemann.geometry.mean.mean_logeuclid(
        points, sample_weight=np.array([3, 1])
    )
    assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("n", [4, 22])
def test_tangent_space(pyriemann, n, rng):
    points = random_spd(rng, 50, n)
    peer = pyriemann.tangentspace.TangentSpace(metric="riemann")
    ours = sksym.LogEuclideanTransformer("karcher")
    features = peer.fit_transform(points)
    assert_allclose(ours.fit_transform(points), features, atol=1e-7)
    assert_allclose(ours.inverse_transform(features), points, atol=1e-7)


def test_classifier_and_median(pyriemann, rng):
    points, labels = random_spd(rng, 60, 4), np.arange(60) % 3
    peer = pyriemann.classification.MDM().fit(points[:30], labels[:30])
    ours = sksym.NearestMeanClassifier().fit(points[:30], labels[:30])
    assert_array_equal(ours.predict(points), peer.predict(points))
    assert_allclose(ours.predict_proba(points), peer.predict_proba(points), atol=1e-7)
    median = importlib.import_module("pyriemann.geometry.median")
    expected = median.median_riemann(points, tol=1e-10, maxiter=500)
    assert_allclose(sksym.geometric_median(points), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["grassmann", "grassmann-tall"])
def test_subspaces(name, rng):
    case = CASES[name]
    peer = pytest.importorskip("pymanopt").manifolds.Grassmann(*case.origin.shape)
    sites, bases = np.linspace(0, 1, 6), case.points(rng, 6, 1.5)
    logs = np.array([peer.log(bases[2], basis) for basis in bases])
    assert_allclose(case.space.log(bases[2], bases), logs, atol=1e-13)
    assert_allclose(case.space.distance(*bases[:2]), peer.dist(*bases[:2]))
    assert_allclose(peer.dist(*bases[:2]), np.linalg.norm(subspace_angles(*bases[:2])))
    tangent = RBFInterpolator(sites[:, None], logs, kernel="cubic")([[0.3]])[0]
    found = sksym.ManifoldInterpolator(reference=2).fit(sites, bases).predict([0.3])
    assert_same_span(found[0], peer.exp(bases[2], tangent))
    mean = sksym.karcher_mean(bases)
    assert np.linalg.norm(np.mean([peer.log(mean, b) for b in bases], axis=0)) < 2e-10


def test_rotations(rng):
    times, queries = np.cumsum(rng.uniform(0.1, 1, 50)), np.linspace(1, 20, 300)
    path = Rotation.from_quat(rng.normal(size=(50, 4)))
    found = sksym.KarcherMean().fit(times, path.as_matrix()).predict(queries)
    assert_allclose(found, Slerp(times, path)(queries).as_matrix(), atol=1e-12)
    vectors = sksym.TangentTransformer(reference="origin").fit_transform(
        path.as_matrix()
    )
    assert_allclose(vectors, path.as_rotvec(), atol=1e-13)
