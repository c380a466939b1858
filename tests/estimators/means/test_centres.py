"""Grouped means, the classifier and k-means, against closed forms and peers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from scipy.special import softmax
from sklearn import config_context
from sklearn.cluster import KMeans

from sksym import ManifoldKMeans, NearestMeanClassifier, karcher_mean
from sksym.spaces import MatrixGroup
from tests.cases import assert_same_span, projector, random_spd

TIMES = np.array([-1.1, -1, -0.8, -0.1, 0, 0.2, 0.9, 1, 1.05])
WEIGHTS = np.array([1, 5, 2, 0, 3, 1, 2, 2, 7])
LABELS = np.repeat([0, 1, 2], 3)
MEAN_TIMES = np.bincount(LABELS, WEIGHTS * TIMES) / np.bincount(LABELS, WEIGHTS)


@pytest.fixture
def line(case, rng):
    """A geodesic, on which means are those of times."""
    if case.space.get_params().get("retraction", "exp") != "exp":
        pytest.skip("a retraction's means are not those of the times")
    z = case.generator(rng, 0.3)
    z = z - case.log(case.involution(case.exp(z)))
    return lambda times: np.array(
        [case.act(case.exp(t * z), case.origin) for t in times]
    )


@pytest.mark.slow
def test_grouped_means_on_a_geodesic(case, line):
    order = np.random.default_rng(1).permutation(9)
    names = np.array(["c", "b", "a"])[LABELS[order]]
    found = karcher_mean(
        line(TIMES[order]), WEIGHTS[order], space=case.space, groups=names
    )
    case.assert_on_space(found)
    case.assert_close(found, line(MEAN_TIMES[::-1]), 1e-9)


@pytest.mark.slow
def test_the_classifier_on_a_geodesic(case, line):
    model = NearestMeanClassifier(case.space).fit(line(TIMES), LABELS, WEIGHTS)
    case.assert_close(model.means_, line(MEAN_TIMES), 1e-9)
    queries = np.array([-0.7, -0.3, 0.4, 0.7])
    assert_array_equal(model.predict(line(queries)), [0, 1, 1, 2])
    found, gaps = model.transform(line(queries)), np.abs(queries[:, None] - MEAN_TIMES)
    if case.riemannian:  # distances along a geodesic go as the times
        assert_allclose(found, gaps * found.sum() / gaps.sum(), atol=1e-9)
    assert_allclose(model.predict_proba(line(queries)), softmax(-(found**2), axis=1))


@pytest.mark.slow
def test_k_means_on_a_geodesic(case, line):
    model = ManifoldKMeans(3, space=case.space, random_state=0)
    model.fit(line(TIMES), sample_weight=WEIGHTS)
    order = model.labels_[::3]
    assert_array_equal(model.labels_, order[LABELS])
    case.assert_close(model.cluster_centers_[order], line(MEAN_TIMES), 1e-9)
    assert_array_equal(model.transform(line(TIMES)).argmin(axis=1), model.labels_)
    if case.riemannian:
        speed = case.space.distance(*line([0, 1]))
        inertia = speed**2 * WEIGHTS @ (TIMES - MEAN_TIMES[LABELS]) ** 2
        assert_allclose(
            [model.inertia_, -model.score(line(TIMES), None, WEIGHTS)], inertia
        )


def test_k_means_of_diagonal_matrices_is_scikit_learns_of_their_logarithms(rng, path):
    logs = 3 * np.eye(3)[np.arange(60) % 3] + rng.normal(0, 0.4, (60, 3))
    points, weights = np.exp(logs)[:, None] * np.eye(3), rng.uniform(0.1, 9, 60)
    peer = KMeans(3, n_init=3, tol=0, random_state=0).fit(logs, sample_weight=weights)
    model = ManifoldKMeans(3, random_state=0).fit(points, sample_weight=weights)
    assert_allclose(model.inertia_, peer.inertia_)
    assert_allclose(model.score(points), peer.score(logs))
    assert_allclose(
        model.transform(points)[:, model.labels_[:3]],
        peer.transform(logs)[:, peer.labels_[:3]],
    )


@pytest.mark.parametrize(
    ("metric", "theirs"), [("geodesic", "riemann"), ("log_euclidean", "logeuclid")]
)
def test_the_classifier_is_pyriemanns(metric, theirs, rng, path):
    classification = pytest.importorskip("pyriemann.classification")
    points, labels, weights = (
        random_spd(rng, 40, 5),
        np.arange(40) % 4,
        rng.uniform(1, 3, 40),
    )
    peer = classification.MDM(theirs).fit(points, labels, weights)
    model = NearestMeanClassifier(metric=metric).fit(points, labels, weights)
    assert_allclose(model.means_, peer.covmeans_, atol=1e-7)
    for method in ("transform", "predict_proba", "predict"):
        assert_allclose(*(getattr(m, method)(points) for m in (model, peer)), atol=1e-7)
    assert_allclose(model.transform(points[:1]), peer.transform(points[:1]), atol=1e-7)


@pytest.mark.parametrize("rank", [None, 1, 5])
@pytest.mark.parametrize("count", [3, 12])
def test_chordal_means_of_subspaces(rank, count, rng):
    bases, labels = rng.normal(size=(2 * count, 9, 2)), np.arange(2 * count) % 2
    weights = rng.uniform(1, 3, 2 * count)
    model = NearestMeanClassifier("grassmann", metric="chordal", rank=rank).fit(
        bases, labels, weights
    )
    for label in (0, 1):
        total = np.tensordot(weights * (labels == label), projector(bases), 1)
        mean = np.linalg.eigh(total)[1][:, -(rank or 2) :]
        assert_same_span(model.means_[label], mean)
        overlaps = np.tensordot(projector(bases), projector(mean), 2)
        assert_allclose(
            model.transform(bases)[:, label] ** 2, min(rank or 2, 2) - overlaps
        )
    if rank == 5:
        assert model.transform(model.means_[:1, :, 1:3])[0, 0] < 1e-14


def test_chordal_means_of_rotations_are_scipys(rng):
    turns, weights = (
        Rotation.from_rotvec(rng.normal(0, 0.7, (8, 3))),
        rng.uniform(1, 3, 8),
    )
    expected = [turns[k::2].mean(weights[k::2]).as_matrix() for k in (0, 1)]
    model = NearestMeanClassifier(metric="chordal")
    assert_allclose(model.fit(turns, [0, 1] * 4, weights).means_, expected, atol=1e-12)
    model.set_params(space="quaternion").fit(turns.as_quat(), [0, 1] * 4, weights)
    assert_allclose(Rotation.from_quat(model.means_).as_matrix(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"rank": 2}, 6, "rank is for subspaces"),
        ({"rank": 2}, 1, "Pass metric='chordal'"),
        ({"rank": 0, "metric": "chordal"}, 1, "1 or more"),
        ({"rank": 6, "metric": "chordal"}, 1, "below the length 6"),
        (
            {"rank": 4, "metric": "chordal"},
            1,
            "class a together span fewer than rank=4",
        ),
        (
            {"rank": 3, "metric": "chordal"},
            1,
            "class b together span fewer than rank=3",
        ),
    ],
)
def test_bad_ranks(options, columns, message, rng):
    points = random_spd(rng, 5, 6)[[0, 1, 2, 3, 4, 4], :, :columns]
    with pytest.raises(ValueError, match=message):
        NearestMeanClassifier(**options).fit(points, list("aaabbb"))


def test_a_fitted_classifier_follows_its_means_and_not_later_arguments():
    points = np.exp([0, 2]).reshape(2, 1, 1)
    model = NearestMeanClassifier(metric="log_euclidean").fit(points, [0, 1])
    model.set_params(metric="chordal").means_ = points**2
    assert_allclose(model.transform(points), [[0, 4], [2, 2]], atol=1e-12)


def test_groups_of_all_sizes_equal_pyriemann(rng, path):
    peer = pytest.importorskip("pyriemann.classification").MDM()
    groups = rng.permutation(np.repeat(np.arange(9), [1, 1, 2, 2, 5, 4, 30, 27, 1900]))
    points, weights = random_spd(rng, len(groups), 3), rng.uniform(1, 2, len(groups))
    expected = peer.fit(points, groups, weights).covmeans_
    scales = 10.0 ** np.linspace(-26, 11, 9)[:, None, None]
    with config_context(working_memory=0.02):
        found = karcher_mean(
            points * scales[groups],
            weights * 1e30 ** (groups - 4.0),
            groups=groups,
            n_jobs=2,
        )
    assert_allclose(found / scales, expected, atol=1e-7)


def test_negative_weights_and_flat_rows_in_groups():
    rows = np.exp([0, 1, 4, 5])[:, None] * [1, 0, 0, 1]
    found = karcher_mean(rows, [-1, 2, 3, -1], space="spd", groups=[[0], [0], [1], [1]])
    assert_allclose(found, np.exp([2, 3.5])[:, None] * [1, 0, 0, 1], atol=1e-9)
    for weights in ([5, 5, 1, -1], [1, 1, 0, 0]):
        with pytest.raises(ValueError, match="weights of group y sum to zero"):
            karcher_mean(rows, weights, space="spd", groups=list("xxyy"))


def test_trouble_is_named_by_its_label():
    points = [np.eye(2), np.eye(2), np.eye(2), np.diag([-1, -2])]
    with pytest.raises(ValueError, match="For group y no mean exists"):
        karcher_mean(points, space=MatrixGroup(), groups=list("xxyy"))
    lines = np.eye(2)[[0, 0, 0, 1], :, None]
    with pytest.warns(UserWarning, match="In group y the points reach 90°") as caught:
        karcher_mean(lines, groups=list("xxyy"))
    assert len(caught) == 1
