"""Tables of distances, against SciPy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.spatial.transform import Rotation
from sklearn import config_context
from sklearn.cluster import AgglomerativeClustering
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from sksym import pairwise_distances, projection_kernel
from sksym.spaces import Grassmann, MatrixGroup
from tests.cases import CASES, mass_matrix, projector, random_spd

norm = np.linalg.norm


def log(a):
    values, vectors = np.linalg.eigh(a)
    return vectors * np.log(values) @ vectors.conj().T


def affine(a, b):
    return norm(np.log(linalg.eigvalsh(a, b)))


def angle(a, b):
    return Rotation.from_matrix(a.T @ b).magnitude()


FORMULAS = {
    ("spd", "geodesic"): affine,
    ("hermitian", "geodesic"): affine,
    ("spd", "log_euclidean"): lambda a, b: norm(log(a) - log(b)),
    ("hermitian", "log_euclidean"): lambda a, b: norm(log(a) - log(b)),
    ("grassmann", "geodesic"): lambda a, b: norm(linalg.subspace_angles(a, b)),
    ("grassmann-fat", "geodesic"): lambda a, b: norm(linalg.subspace_angles(a, b)),
    ("grassmann", "chordal"): lambda a, b: norm(projector(a) - projector(b)) / 2**0.5,
    ("so3", "geodesic"): angle,
    ("so3", "chordal"): lambda a, b: 2 * np.sin(angle(a, b) / 2),
    ("directions", "geodesic"): lambda a, b: 2 * np.arctan2(norm(a - b), norm(a + b)),
    ("directions", "chordal"): lambda a, b: norm(a - b),
    ("quaternion", "chordal"): lambda a, b: norm(a - b) * norm(a + b),
    ("euclidean", "geodesic"): lambda a, b: norm(a - b),
}


def table(formula, rows, columns):
    return np.array([[formula(a, b) for b in columns] for a in rows])


@pytest.mark.parametrize(("name", "metric"), FORMULAS)
def test_formulas(name, metric, rng, path):
    points = CASES[name].points(rng, 9, spread=1.5)
    expected = table(FORMULAS[name, metric], points, points)
    options = {"space": CASES[name].space, "metric": metric}
    assert_allclose(pairwise_distances(points, **options), expected, atol=1e-12)
    found = pairwise_distances(points[:4], points[2:], **options)
    assert_allclose(found, expected[:4, 2:], atol=1e-12)


@pytest.mark.slow
def test_every_space_in_tiles(case, rng):
    points = case.points(rng, 7)
    with config_context(working_memory=0.002):
        found = pairwise_distances(points, space=case.space, n_jobs=2)
    assert_array_equal(found, found.T)
    assert not found.diagonal().any()
    assert_allclose(found, case.space.distance(points[:, None], points), atol=1e-11)


def test_a_table_of_many_bands(rng):
    logs = rng.normal(size=(700, 2))
    found = pairwise_distances(
        np.exp(logs)[:, None] * np.eye(2), metric="log_euclidean"
    )
    assert_allclose(found, norm(logs[:, None] - logs, axis=-1), rtol=0, atol=1e-12)


@pytest.mark.parametrize("metric", ["geodesic", "chordal"])
def test_tiny_and_right_angles(metric, rng):
    angles = np.array([0, 1e-10, 1e-5, 0.03, np.pi / 2 - 1e-12, np.pi - 1e-9])
    vectors = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    planes = np.stack([vectors, np.tile([0, 0, 1], (6, 1))], axis=-1)
    acute = np.minimum(angles, np.pi - angles)
    found = pairwise_distances(planes, metric=metric)[0]
    assert_allclose(
        found, acute if metric == "geodesic" else np.sin(acute), 1e-12, 1e-15
    )
    found = pairwise_distances(vectors, space="sphere", metric=metric)[0]
    assert_allclose(
        found, angles if metric == "geodesic" else 2 * np.sin(angles / 2), 1e-12
    )


def test_near_logarithms_far_from_the_rest():
    points = np.array([1e-26, 1e11, 1e11 * (1 + 1e-8)])[:, None, None] * np.eye(4)
    found = pairwise_distances(points, metric="log_euclidean")
    assert_allclose(found[1, 2], 2e-8, rtol=1e-5)


@pytest.mark.parametrize("metric", ["geodesic", "chordal"])
def test_an_inner_product(metric, rng):
    bases, mass = rng.normal(size=(5, 7, 2)), mass_matrix(7)
    whitened = linalg.cholesky(mass.toarray()) @ bases
    found = pairwise_distances(
        bases, space=Grassmann(inner_product=mass), metric=metric
    )
    assert_allclose(
        found, table(FORMULAS["grassmann", metric], whitened, whitened), atol=1e-12
    )


def test_projection_kernel(rng):
    def formula(a, b):
        return np.sum(projector(a) * projector(b))

    planes, wider = rng.normal(size=(6, 7, 2)), rng.normal(size=(3, 7, 4))
    assert_allclose(projection_kernel(planes), table(formula, planes, planes))
    assert_allclose(projection_kernel(planes, wider), table(formula, planes, wider))


def test_tables_feed_scikit_learn(rng):
    labels = np.arange(30) % 3
    spans = rng.normal(size=(3, 8, 2))[labels] + rng.normal(0, 0.1, (30, 8, 2))
    bases = np.linalg.qr(spans)[0]
    train, test = bases[:15], bases[15:]
    for model, function in [
        (KNeighborsClassifier(3, metric="precomputed"), pairwise_distances),
        (SVC(kernel="precomputed"), projection_kernel),
    ]:
        model.fit(function(train), labels[:15])
        assert_array_equal(model.predict(function(test, train)), labels[15:])
    model = SVC(kernel=projection_kernel).fit(train, labels[:15])
    assert_array_equal(model.predict(test), labels[15:])
    clusters = AgglomerativeClustering(3, metric="precomputed", linkage="average")
    assert (
        len(
            set(
                zip(
                    clusters.fit_predict(pairwise_distances(bases)), labels, strict=True
                )
            )
        )
        == 3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda a: pairwise_distances(a, metric="riemann"),
            "'geodesic', 'log_euclidean'",
        ),
        (lambda a: pairwise_distances(a, metric="chordal"), "not for SPD"),
        (
            lambda a: pairwise_distances(
                a[..., :2], space="grassmann", metric="log_euclidean"
            ),
            "Grassmann",
        ),
        (lambda a: pairwise_distances(a, a[:, :2, :2]), "samples of Y have shape"),
        (
            lambda a: pairwise_distances(a, [a[0], -a[1]]),
            "Sample 1 of Y is not positive",
        ),
        (lambda a: pairwise_distances(a, a + 1j), "of Y is complex"),
        (lambda a: projection_kernel(a[..., :1], a[:, :2, :1]), "length 2"),
        (lambda a: projection_kernel(a[:, :2]), "Transpose"),
        (
            lambda a: pairwise_distances(
                [np.eye(2), np.diag([-1, -2])], space=MatrixGroup()
            ),
            "Sample 0 of X has no distance to sample 1",
        ),
    ],
)
def test_bad_calls(call, message, rng):
    with pytest.raises(ValueError, match=message):
        call(random_spd(rng, 4, 3))
