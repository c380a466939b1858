import importlib

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sksym
from sksym import karcher_mean
from sksym.shape_functions import Linear
from sksym.spaces import Hermitian
from tests.cases import T, random_spd

pytestmark = pytest.mark.usefixtures("path")


@pytest.fixture
def peer():
    pytest.importorskip("pyriemann", "0.12")
    return lambda module: importlib.import_module(f"pyriemann.{module}")


def random_hermitian(rng, count, n, spread=1.0):
    q = np.linalg.qr(rng.normal(size=(count, n, n, 2)) @ [1, 1j])[0]
    return (q * np.exp(rng.uniform(-spread, spread, (count, 1, n)))) @ T(q).conj()


@pytest.mark.parametrize(("count", "n"), [(5, 1), (10, 3), (20, 7)])
def test_means_medians_and_distances(peer, count, n, rng):
    points, weights = random_hermitian(rng, count, n, 1.5), rng.uniform(size=count)
    means = peer("geometry.mean")
    expected = means.mean_riemann(points, sample_weight=weights, tol=1e-11)
    assert_allclose(karcher_mean(points, weights), expected, atol=1e-9)
    median = peer("geometry.median").median_riemann(points, tol=1e-11, maxiter=900)
    assert_allclose(sksym.geometric_median(points), median, atol=1e-6)
    distances = peer("geometry.distance").distance_riemann(points[1:], points[0])
    assert_allclose(Hermitian().distance(points[0], points[1:]), distances, rtol=1e-12)
    found = sksym.ManifoldInterpolator().fit([0, 1], points[:2]).predict([0.25])[0]
    expected = means.mean_logeuclid(points[:2], sample_weight=np.array([3, 1]))
    assert_allclose(found, expected, atol=1e-13)


def test_features_are_the_real_and_imaginary_parts_of_pyriemann_s(peer, rng):
    points = random_hermitian(rng, 30, 4)
    transformer = sksym.TangentTransformer(reference="karcher")
    features = transformer.fit_transform(points)
    theirs = peer("geometry.tangentspace").tangent_space(points, transformer.reference_)
    above = np.less(*np.triu_indices(4))
    assert features.dtype == float
    assert_allclose(features, np.c_[theirs.real, theirs.imag[:, above]], atol=1e-12)


def test_classifier_and_clusters(peer, rng):
    labels, centres = np.arange(45) % 3, random_hermitian(rng, 3, 3, 2)
    points = centres[labels] @ random_hermitian(rng, 45, 3, 0.5) @ centres[labels]
    theirs = peer("classification").MDM().fit(points[:30], labels[:30])
    ours = sksym.NearestMeanClassifier().fit(points[:30], labels[:30])
    assert_array_equal(ours.predict(points), theirs.predict(points))
    assert_allclose(ours.predict_proba(points), theirs.predict_proba(points), atol=1e-7)
    clusters = sksym.ManifoldKMeans(3, random_state=0).fit(points[:30])
    found = clusters.cluster_centers_[clusters.labels_[:3]]
    assert_allclose(found, theirs.covmeans_, atol=1e-6)


def test_real_matrices_are_a_part_of_the_space(rng):
    points = random_spd(rng, 5, 3)
    found = karcher_mean(points, space="hermitian")
    assert found.dtype == complex
    assert_allclose(found, karcher_mean(points, space="spd"), atol=1e-10)


@pytest.mark.parametrize("n", [3, 5])
def test_channels_in_very_different_units(n, rng):
    points, units = random_hermitian(rng, 6, n), np.resize([1e-13, 1, 1e5], n)
    scaled = points * np.outer(units, units)
    found = karcher_mean(scaled) / np.outer(units, units)
    assert_allclose(found, karcher_mean(points), atol=1e-9)
    with mpmath.workdps(90):
        given = mpmath.matrix(scaled[0].tolist())
        values, vectors = mpmath.eigh((given + given.H) / 2)
        exact = vectors * mpmath.diag([mpmath.log(v) / 2 for v in values]) * vectors.H
    exact, pair = np.array(exact.tolist(), complex), (np.eye(n), scaled[0])
    assert_allclose(Hermitian().log(*pair), exact, rtol=0, atol=1e-13)
    assert_allclose(Hermitian().distance(*pair), 2 * np.linalg.norm(exact), rtol=1e-14)


def test_derivatives_of_large_matrices(regressor, rng):
    model = regressor(shape_functions="rbf").fit(range(4), random_hermitian(rng, 4, 5))
    around = np.array([1.4 - 1e-4, 1.4 + 1e-4])
    for function, derivative in [
        (model.predict, model.predict_gradient),
        (model.predict_gradient, model.predict_hessian),
    ]:
        expected = np.diff(function(around), axis=0) / 2e-4
        assert_allclose(derivative([1.4])[:, 0], expected, atol=1e-6)


def test_widely_spread_matrices(rng):
    points = random_hermitian(rng, 30, 6, 8)
    residual = Hermitian().log(karcher_mean(points), points).mean(axis=0)
    assert np.abs(residual).max() < 1e-9


@pytest.mark.parametrize("n", [3, 5])
def test_rounded_matrices_are_accepted_and_others_named(n, rng):
    points = random_hermitian(rng, 6, n)
    noisy = (points * (1 + 1e-5 * rng.normal(size=points.shape))).astype(np.complex64)
    assert_allclose(karcher_mean(noisy), karcher_mean(points), atol=1e-4)
    for wrong, cause in [
        (points[4] + 0.1j, "not Hermitian"),
        (points[4] - np.diag(9 * np.eye(n)[-1]), "1 negative.*ClipEigenvalues"),
        (np.outer(points[4, 0], points[4, 0].conj()), "singular"),
        (0 * points[4], "singular"),
        (points[4] * complex(0, np.nan), "NaN"),
    ]:
        with pytest.raises(ValueError, match=f"Sample 4 .*{cause}"):
            karcher_mean([*points[:4], wrong])


def test_rows_and_queries_outside_stay_complex(regressor, rng):
    rows = random_hermitian(rng, 2, 3).reshape(2, 9)
    model = regressor("hermitian", shape_functions=Linear("nan")).fit([0, 1], rows)
    found = model.predict([1, 2])
    assert_allclose(found[0], rows[1], atol=1e-13)
    assert np.isnan(found[1]).all()


def test_clipping(rng):
    q = np.linalg.qr(rng.normal(size=(3, 3, 2)) @ [1, 1j])[0]
    given, expected = ([q * v @ q.conj().T] for v in ([-1, 0, 5], [0.5, 0.5, 5]))
    repair = sksym.ClipEigenvalues(0.1)
    found = repair.fit_transform(given)
    assert_allclose(found, expected, atol=1e-14)
    assert_array_equal(repair.inverse_transform(found), found)
    with pytest.raises(ValueError, match=r"Sample 0 .*not Hermitian"):
        repair.transform([q])
