"""Re-centring, in one go and as a stream."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import fractional_matrix_power as power
from scipy.spatial.transform import Rotation
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from sksym import NearestMeanClassifier, Recenter, spaces
from sksym.spaces import MatrixGroup, Quaternion, RigidMotion
from tests.cases import CASES, T, random_spd


def scalars(*logs):
    return np.exp(logs).reshape(-1, 1, 1)


def test_equal_to_pyriemann(rng, path):
    transfer = pytest.importorskip("pyriemann.transfer")
    points, groups = random_spd(rng, 30, 4), rng.choice(["b", "a", "c"], 30)
    points[groups == "a"] *= np.outer(*[[1, 2, 3, 4]] * 2)
    _, encoded = transfer.encode_domains(points, np.zeros(30), groups)
    expected = transfer.TLCenter("a").fit_transform(points, encoded)
    assert_allclose(
        Recenter().fit_transform(points, groups=groups), expected, atol=1e-7
    )
    later = Recenter().fit(points[:3]).transform(points, groups)
    assert_allclose(later, expected, atol=1e-7)


@pytest.mark.slow
def test_every_space(case, rng):
    """Points that are symmetric about the origin have it as their mean."""
    z = np.array([case.generator(rng, 0.3) for _ in range(3)])
    z = np.array([own - case.log(case.involution(case.exp(own))) for own in z])
    centred = np.array(
        [case.act(case.exp(own), case.origin) for own in (*z[:2], *-z[:2])]
    )
    moved = np.array([case.act(case.exp(z[2]), point) for point in centred])
    model = Recenter(case.space)
    found = model.fit_transform(np.r_[centred, moved], groups=np.arange(8) // 4)
    case.assert_on_space(found)
    case.assert_close(found[:4], centred, 1e-8)
    case.assert_close(model.means_[1], case.act(case.exp(z[2]), case.origin), 1e-8)
    case.assert_close(model.transform([model.means_[1]], [1])[0], case.origin, 1e-12)
    groups = Quaternion | spaces.Rotation | RigidMotion | MatrixGroup
    if not isinstance(case.space, groups | spaces.Power | spaces.Product):
        case.assert_close(found[4:], centred, 1e-8)  # a group divides from the left
    if case.riemannian:
        before, after = (case.space.distance(p[:, None], p) for p in (moved, found[4:]))
        assert_allclose(after, before, atol=1e-9)
    case.assert_close(model.transform(moved, ["new"] * 4), found[4:], 1e-8)
    streamed = (
        Recenter(case.space, prior=0).fit(centred).partial_fit(moved, None, [7] * 4)
    )
    case.assert_close(streamed.transform(moved, [7] * 4), found[4:], 1e-8)


def test_a_change_of_the_worlds_frame_cancels(rng):
    turns = Rotation.from_rotvec(rng.normal(0, 0.3, (6, 3)))
    world = Rotation.from_rotvec([0, 0, np.pi])
    expected = Recenter().fit_transform(turns)
    assert_allclose(Recenter().fit_transform(world * turns), expected, atol=1e-9)
    found = Recenter("quaternion").fit_transform((world * turns).as_quat())
    assert_allclose(Rotation.from_quat(found).as_matrix(), expected, atol=1e-9)
    poses = CASES["screw"].points(rng, 5)
    far = CASES["screw"].points(rng, 1)[0] + np.outer([5e5, 5e6, 100, 0], [0, 0, 0, 1])
    expected = Recenter("rigid").fit_transform(poses[:, :3])
    assert_allclose(
        Recenter("rigid").fit_transform(far @ poses)[:, :3], expected, atol=1e-7
    )


def test_stored_and_new_groups():
    model = Recenter().fit(scalars(0, 2, 10, 14), groups=["a", "a", "b", "b"])
    found = model.transform(scalars(5, 5, 20, 26), ["b", "a", "c", "c"])
    assert_allclose(found, scalars(-7, 4, -3, 3))
    assert_allclose(model.transform(scalars(5, 7)), scalars(-1, 1))
    assert model.counts_ == {"a": 2, "b": 2}
    assert_allclose(Recenter().fit(scalars(0, 2)).transform(scalars(5)), scalars(4))


@pytest.mark.parametrize("copies", [1, 3])
def test_a_new_group_of_one_point_leans_on_the_prior(copies):
    model = Recenter(prior=9).fit(scalars(0, 2), groups=[0, 0])
    with pytest.warns(
        UserWarning, match="single point in group 5.*partial_fit"
    ) as caught:
        found = model.transform(scalars(3, *[11] * copies), [0] + [5] * copies)
    assert len(caught) == 1
    assert_allclose(found, scalars(2, *[90 / (9 + copies)] * copies))


def test_a_fitted_group_of_one_point_is_not_silent():
    with pytest.warns(UserWarning, match="single point in group b"):
        Recenter().fit_transform(scalars(0, 2, 5), groups=["a", "a", "b"])
    with pytest.warns(UserWarning, match="single point in the data"):
        Recenter().partial_fit(scalars(3)).transform(scalars(3))


def test_running_means_of_commuting_points_are_exact():
    model = Recenter(prior=4).partial_fit(scalars(0, 2, 4, 6), groups=[0, 0, 1, 1])
    model.partial_fit(scalars(7, 13), groups=[0, 2]).partial_fit(scalars(5), groups=[2])
    means = [model.means_[key] for key in range(3)]
    assert_allclose(means, scalars(3, 5, (4 * 3 + 13 + 5) / 6))
    assert_allclose([model.mean_], scalars(37 / 7))
    assert (model.counts_, model.n_samples_seen_) == ({0: 3, 1: 2, 2: 6}, 7)


def test_a_step_follows_the_geodesic_and_keeps_no_history(rng):
    points = random_spd(rng, 40, 3)
    model = Recenter(prior=3).fit(points[[0, 0]], groups=[0, 0])
    root = power(points[0], 0.5)
    whitened = np.linalg.solve(root, np.linalg.solve(root, points[1]).T)
    model.partial_fit(points[1:2], groups=[1])
    assert_allclose(model.means_[1], root @ power(whitened, 1 / 4) @ root, atol=1e-9)
    size = len(pickle.dumps(model))
    for point in points:
        model = pickle.loads(pickle.dumps(model)).partial_fit([point], groups=[1])
    assert len(pickle.dumps(model)) < size + 50


def test_a_failed_step_changes_nothing():
    model = Recenter().fit(scalars(0, 2))
    with pytest.raises(ValueError, match="Sample 1 is not positive definite"):
        model.partial_fit([[[1.0]], [[-1.0]]])
    assert model.counts_ == {None: 2}


@pytest.mark.parametrize("scoring", [None, "accuracy"])
def test_groups_are_routed_under_cross_validation(scoring, rng):
    if scoring is None:  # before, the default scorer routes nothing into a pipeline
        pytest.importorskip("sklearn", minversion="1.8")
    labels, groups = np.arange(80) % 2, np.arange(80) // 20
    points = random_spd(rng, 80, 3, 0.1)
    points[labels == 1, 0, 0] += 1
    gains = np.exp(np.outer([-2, -1, 1, 2], [1, 0.3, -1]))[groups]
    points *= gains[:, None] * gains[..., None]
    cv, plain = GroupKFold(4 if scoring else 2), NearestMeanClassifier()
    with config_context(enable_metadata_routing=True):
        scores = [
            cross_validate(
                m, points, labels, cv=cv, scoring=scoring, params={"groups": groups}
            )
            for m in (plain, make_pipeline(Recenter(), plain))
        ]
    assert scores[0]["test_score"].mean() < 0.8
    assert_array_equal(scores[1]["test_score"], 1)


def test_units_rows_and_dates(rng):
    points, days = random_spd(rng, 6, 3), np.repeat(np.array([3, 4], "M8[D]"), 3)
    expected = Recenter().fit_transform(points, groups=days)
    model = Recenter("spd").fit(1e-26 * points.reshape(6, 9), groups=days)
    found = model.transform(1e-26 * points.reshape(6, 9)[:1], days[:1].astype("M8[ns]"))
    assert_allclose(found, expected.reshape(6, 9)[:1], atol=1e-9)
    model.fit(points, groups=days - days[0])
    found = model.transform(points[:1], np.zeros(1, "m8[ns]"))
    assert_allclose(found, expected[:1], atol=1e-9)
    units = np.outer(*[[1e-9, 1, 1e7]] * 2)
    mixed = Recenter().fit_transform(points * units, groups=days)
    assert_allclose(np.linalg.eigvalsh(mixed), np.linalg.eigvalsh(expected), rtol=1e-8)
    assert_array_equal(mixed, T(mixed))


def test_a_mean_at_the_cut_is_not_silent():
    lines = np.array([[0, 1, 0.2], [0, 1, -0.2]])[..., None]
    with pytest.warns(UserWarning, match="mean of the data is 90° from the origin"):
        found = Recenter().fit_transform(lines)
    assert_allclose(np.abs(found[:, 0]), 1 / np.hypot(1, 0.2))


@pytest.mark.parametrize(
    ("options", "groups", "message"),
    [
        ({"prior": -1}, None, "prior must be"),
        ({}, [0, 1], "one label for each"),
        ({}, [0, np.nan, 1], "Sample 1 has no label"),
        ({}, ["a", "b", None], "Sample 2 has no label"),
        ({}, np.array([0, "a", 0], object), "cannot be sorted"),
    ],
)
def test_bad_arguments(options, groups, message):
    with pytest.raises(ValueError, match=message):
        Recenter(**options).fit(scalars(0, 1, 2), groups=groups)


def recording(rng, count, channels=6):
    """Return the covariances of two classes, which alternate."""
    epochs = rng.normal(size=(count, channels, 200))
    epochs[1::2, 0] *= 2
    return epochs @ T(epochs) / 200


@pytest.mark.parametrize("seed", range(5))
def test_another_recording_without_groups_is_not_silent(seed):
    rng = np.random.default_rng(seed)
    gains = np.geomspace(0.5, 2, 6)
    first = recording(rng, 40)
    second = recording(rng, 40) * np.outer(gains, gains)

    model = Recenter().fit(first)
    with pytest.warns(UserWarning, match="not the fitted one.*pass groups"):
        found = model.transform(second)
    whitening = power(model.mean_, -0.5)
    assert_allclose(found, whitening @ second @ whitening, atol=1e-10)

    expected = Recenter().fit_transform(second)
    assert_allclose(model.transform(second, groups=["new"] * 40), expected, atol=1e-8)
    model.fit(first, groups=["old"] * 40)
    assert_allclose(model.transform(second), expected, atol=1e-8)


@pytest.mark.parametrize("channels", [1, 3, 16])
@pytest.mark.parametrize("count", [6, 100])
def test_more_of_the_same_recording_is_silent(channels, count, rng):
    model = Recenter().fit(recording(rng, count, channels))
    whitening = power(model.mean_, -0.5)
    for size in (1, 2, 5, 80):
        later = recording(rng, 2 * size, channels)
        for part in (later, later[::2], later[1::2]):
            assert_allclose(
                model.transform(part), whitening @ part @ whitening, atol=1e-10
            )


@pytest.mark.slow
def test_another_recording_is_noticed_on_every_space(case, rng):
    points = case.points(rng, 12, 0.01)
    element = case.element(rng, 0.4)
    model = Recenter(case.space).fit(points)
    case.assert_on_space(model.transform(points))  # in silence
    with pytest.warns(UserWarning, match="not the fitted one"):
        model.transform([case.act(element, point) for point in points])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("channels", [3, 16])
def test_overlapping_windows_of_the_same_recording_are_silent(channels, rng):
    """They are nearly one point, so their mean is as far out as a point is."""
    model = Recenter().fit(
        [np.cov(own) for own in rng.normal(size=(60, channels, 200))]
    )
    whitening = power(model.mean_, -0.5)
    for signal in rng.normal(size=(20, channels, 208)):
        windows = np.array([np.cov(signal[:, k : k + 200]) for k in range(8)])
        expected = whitening @ windows @ whitening
        assert_allclose(model.transform(windows), expected, atol=1e-10)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("first", [1, 2])
def test_one_class_of_a_stream_is_silent(first, rng):
    """The stream starts with one class, which shows too little of its spread."""
    points = recording(rng, 80, 2)
    model = Recenter().partial_fit(points[::2][:first]).partial_fit(points[3:])
    whitening = power(model.mean_, -0.5)
    expected = whitening @ points[1::2] @ whitening
    assert_allclose(model.transform(points[1::2]), expected, atol=1e-10)


def test_a_stored_model_still_notices_another_recording(rng):
    model = pickle.loads(pickle.dumps(Recenter().fit(recording(rng, 40))))
    with pytest.warns(UserWarning, match="not the fitted one"):
        model.transform(9 * recording(rng, 40))
