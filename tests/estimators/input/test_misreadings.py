"""What "auto" may be misreading keeps its numbers, and gets one warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sklearn import datasets

import sksym
from sksym import KarcherMean, LogEuclideanTransformer, karcher_mean

RNG = np.random.default_rng(0)
TURNS = Rotation.from_rotvec(0.3 * RNG.normal(size=(6, 3)))
PLACES = RNG.normal(size=(6, 3))
YAWS = Rotation.from_euler("z", [[170], [190]], degrees=True).as_quat(canonical=True)
BENDS = RNG.normal(size=(24, 3)) + 0.1 * RNG.normal(size=(6, 24, 3))
JOINTS = Rotation.from_rotvec(BENDS.reshape(-1, 3))
POSES = np.tile(np.eye(4), (6, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = TURNS.as_matrix(), PLACES


def average_referenced(n=8, shift=1e-6):
    signals = RNG.normal(size=(6, n, 200))
    signals -= signals.mean(axis=1, keepdims=True)
    return signals @ signals.swapaxes(1, 2) / 200 - shift * np.eye(n)


def labels(values):
    return np.arange(len(values)) % 2


def fitted_at_sites(kind):
    return lambda y, s: kind(s).fit(np.arange(len(y)), y).predict([0.5])


CALLS = {
    "interpolator": fitted_at_sites(sksym.ManifoldInterpolator),
    "local mean": fitted_at_sites(KarcherMean),
    "mean": lambda y, s: karcher_mean(y, space=s),
    "median": lambda y, s: sksym.geometric_median(y, space=s),
    "distances": lambda y, s: sksym.pairwise_distances(y, y, space=s),
    "features": lambda y, s: sksym.TangentTransformer(s).fit(y).transform(y),
    "recenter": lambda y, s: sksym.Recenter(s).fit(y).transform(y),
    "classes": lambda y, s: sksym.NearestMeanClassifier(s).fit(y, labels(y)).means_,
    "clusters": lambda y, s: (
        sksym.ManifoldKMeans(2, space=s, random_state=0).fit(y).labels_
    ),
}
JOINT_ROWS = JOINTS.as_quat().reshape(6, 24, 4)
MISREAD = {
    "joints": (JOINT_ROWS, "grassmann", "space='quaternion'"),
    "position first": (
        np.c_[PLACES, TURNS.as_quat()],
        "euclidean",
        r"Euclidean\(3\), Quat",
    ),
    "flat rotations": (TURNS.as_matrix().reshape(6, 9), "euclidean", "'rotation'"),
    "bones": (JOINTS.apply([0, 0, 1]).reshape(6, 24, 3), "grassmann", "'sphere'"),
    "flat joints": (JOINTS.as_matrix().reshape(6, 24, 9), "grassmann", "'rotation'"),
    "joints in a row": (JOINT_ROWS.reshape(6, -1), "euclidean", "Power.*quaternion"),
    "position last": (
        np.c_[TURNS.as_quat(), PLACES],
        "euclidean",
        r"Quaternion\(\), Euc",
    ),
    "stamped": (np.c_[range(6), PLACES, TURNS.as_quat()], "euclidean", "4:8"),
    "half turn": (np.c_[np.eye(2, 3), YAWS], "euclidean", "3:7.*Quaternion"),
    "rounded half turn": (np.c_[np.eye(2, 3), YAWS].round(2), "euclidean", "3:7"),
    "rounded yaws": (YAWS.round(2), "euclidean", "'quaternion'"),
    "rounded": (TURNS.as_quat().round(2).astype("f4"), "euclidean", "'quaternion'"),
    "normals": (np.c_[PLACES, TURNS.apply([0, 0, 1])], "euclidean", "3:6.*Sphere"),
    "flat poses": (POSES.reshape(6, 16), "euclidean", "poses.*'rigid'"),
    "short poses": (POSES[:, :3].reshape(6, 12).round(3), "euclidean", "'rigid'"),
    "covariances": (average_referenced(), "fixed_signature", "ClipEigenvalues"),
    "in volts": (1e-12 * average_referenced(3), "fixed_signature", "ClipEigenvalues"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "kind"),
    [("mean", kind) for kind in MISREAD]
    + [(call, kind) for call in CALLS if call != "mean" for kind in list(MISREAD)[:3]],
)
def test_one_warning_and_the_same_numbers(call, kind):
    values, read_as, advice = MISREAD[kind]
    with pytest.warns(UserWarning, match=advice) as caught:
        found = CALLS[call](values, "auto")
    assert len(caught) == 1
    assert_array_equal(found, CALLS[call](values, read_as))


@pytest.mark.parametrize("flat", [False, True])
def test_the_log_euclidean_transformer_doubts_a_signature(flat):
    values = average_referenced().reshape((6, 64) if flat else (6, 8, 8))
    with pytest.warns(UserWarning, match="ClipEigenvalues") as caught:
        model = LogEuclideanTransformer().fit(values)
    assert len(caught) == 1
    assert model.space_.signs.count(-1) == 1


@pytest.mark.parametrize("c", [1e-8, 1, 3e8])
@pytest.mark.parametrize("time", [-1, 0.21])  # the second is inside a horizon
def test_metrics_in_unlike_units_get_no_warning(c, time):
    metric = np.diag([time, c * c, c * c, c * c])
    metric[0, 1] = metric[1, 0] = c * np.sqrt(1 + time)
    assert_allclose(karcher_mean([metric, 4 * metric]) / 2, metric, atol=1e-9 * c * c)
    LogEuclideanTransformer().fit([metric])


def ordinary_tables():
    for load in ("iris", "wine", "diabetes", "digits", "breast_cancer", "linnerud"):
        yield getattr(datasets, f"load_{load}")().data
    yield from (np.eye(3), np.eye(500, 4)[None])
    rng = np.random.default_rng(1)
    for width in range(2, 20):
        yield rng.random((3, width))
        yield rng.random((5, width)).round(2)
        yield rng.dirichlet(np.ones(width), 10)
        yield np.eye(width, dtype=np.uint8)[rng.integers(width, size=30)]
        yield np.c_[np.ones(9), 0.01 * rng.normal(size=(9, width)), 5 + rng.random(9)]
        yield 0.5 + 1e-4 * rng.normal(size=(9, width + 3))
        yield np.linalg.qr(rng.normal(size=(1, width + 1, width)))[0]


def test_ordinary_data_get_no_warning():
    for values in ordinary_tables():
        assert np.isfinite(karcher_mean(values)).all()


@pytest.mark.parametrize("count", [2, 3, 40])
@pytest.mark.parametrize("size", [3, 4])
@pytest.mark.parametrize("moving", [1, 3])
def test_poses_that_start_at_the_identity_are_pointed_to_their_space(
    count, size, moving
):
    poses = np.tile(np.eye(size), (count, 1, 1))
    poses[1:, :2, :2] = [[0.8, -0.6], [0.6, 0.8]]
    poses[1:][-moving:, 0, -1] = 2.0
    for given in (poses, poses.swapaxes(1, 2)):
        with pytest.raises(ValueError, match="space='rigid'"):
            karcher_mean(given)


def test_translations_within_the_tolerance_are_not_dropped_silently():
    poses = POSES.copy()
    poses[:, :3, 3] *= 1e-5
    with pytest.warns(UserWarning, match="translations.*'rigid'"):
        karcher_mean(poses)
    poses[:, :3, 3] = 0
    assert repr(KarcherMean().fit(poses).space_) == "Rotation(n=4)"
