import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.spatial import transform
from scipy.spatial.transform import Rotation, Slerp

import sksym
from sksym import KarcherMean, karcher_mean
from sksym.spaces import MatrixGroup, RigidMotion

MAP = np.array([5e5, 5e6, 100])
needs_transforms = pytest.mark.skipif(
    not hasattr(transform, "RigidTransform"), reason="needs SciPy 1.16"
)


def poses(rotations, positions):
    matrices = np.tile(np.eye(4), (len(positions), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotations.as_matrix(), positions
    return matrices


def ramp(angles, radius=20):
    """Up a spiral ramp, which is one screw motion."""
    angles = np.asarray(angles, float)
    positions = radius * np.c_[np.cos(angles), np.sin(angles), angles / 30]
    return poses(Rotation.from_rotvec(np.outer(angles, [0, 0, 1])), positions)


def scattered(rng, count, angle=0.5, length=1.0):
    turns = Rotation.from_rotvec(angle * rng.normal(size=(count, 3)))
    return poses(turns, length * rng.normal(size=(count, 3)))


def moved(matrices, shift=0.0, scale=1.0):
    matrices = matrices.copy()
    matrices[..., :3, 3] = matrices[..., :3, 3] * scale + shift
    return matrices


@needs_transforms
def test_screws_are_scipy_s(rng):
    keys, queries = scattered(rng, 20, 2), rng.uniform(0, 19, 100)
    peer, before = transform.RigidTransform, queries.astype(int)
    given = peer.from_matrix(keys)
    twists = (given[:-1].inv() * given[1:]).as_exp_coords()
    onward = peer.from_exp_coords(twists[before] * (queries - before)[:, None])
    found = KarcherMean("rigid").fit(np.arange(20), keys).predict(queries)
    assert_allclose(found, (given[before] * onward).as_matrix(), atol=1e-13)
    features = sksym.TangentTransformer("rigid", reference="origin").fit_transform(keys)
    assert_allclose(features, given.as_exp_coords(), atol=1e-13)
    distances = RigidMotion().distance(keys[:-1], keys[1:])
    assert_allclose(distances, np.linalg.norm(twists, axis=1))


def test_a_split_path_is_slerp_and_a_straight_line(rng):
    keys, times, queries = scattered(rng, 9, 2), np.arange(9), rng.uniform(0, 8, 50)
    found = KarcherMean(RigidMotion("split")).fit(times, keys).predict(queries)
    turns = Slerp(times, Rotation.from_matrix(keys[:, :3, :3]))(queries)
    lines = [np.interp(queries, times, column) for column in keys[:, :3, 3].T]
    assert_allclose(found, poses(turns, np.transpose(lines)), atol=1e-13)


@pytest.mark.parametrize("angle", [0, 1e-14, 1e-8, 1e-4, 1e-2, 1, np.pi - 1e-9])
def test_exp_and_log_are_accurate_at_every_angle(angle):
    twist = np.array([[0, -0.8, 0, 3], [0.8, 0, -0.6, -2], [0, 0.6, 0, 1], [0] * 4])
    twist[:3, :3] *= angle
    with mpmath.workdps(50):
        exact = np.array(mpmath.expm(mpmath.matrix(twist)).tolist(), float)
    assert_allclose(RigidMotion().exp(np.eye(4), twist), exact, rtol=0, atol=2e-15)
    assert_allclose(RigidMotion().log(np.eye(4), exact), twist, rtol=0, atol=3e-15)


@pytest.mark.parametrize("shape_functions", ["linear", "spline"])
@pytest.mark.parametrize("shift", [0, MAP], ids=["origin", "map"])
def test_a_track_of_many_turns(shape_functions, shift, rng):
    angles, queries = np.linspace(0, 60, 101), rng.uniform(0, 60, 40)
    model = KarcherMean("rigid", shape_functions=shape_functions)
    model.fit(angles, moved(ramp(angles), shift))
    assert_allclose(model.predict(queries), moved(ramp(queries), shift), 0, 1e-8)
    rates = (ramp(queries + 1e-5) - ramp(queries - 1e-5)) / 2e-5
    assert_allclose(model.predict_gradient(queries)[:, 0], rates, rtol=0, atol=1e-7)


@pytest.mark.parametrize("radius", [1e-6, 20, 1e7])
def test_the_mean_of_most_of_a_turn_is_its_middle(radius, rng):
    keys = ramp(rng.permutation(np.linspace(0, 5, 20)), radius)
    mean = moved(karcher_mean(keys, space="rigid"), scale=1 / radius)
    assert_allclose(mean, ramp([2.5], 1)[0], rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["screw", "split"])
@pytest.mark.parametrize(("shift", "scale"), [(MAP, 1), (0, 1e7), (0, 1e-7)])
def test_neither_the_origin_nor_the_unit_matters(path, shift, scale, regressor, rng):
    sites, queries = rng.uniform(size=(12, 2)), rng.uniform(0.3, 0.7, (9, 2))
    keys, model = scattered(rng, 12, 0.3), regressor(RigidMotion(path))
    methods = model.predict, model.predict_gradient, model.predict_hessian
    model.fit(sites, keys)
    expected = [method(queries) for method in methods]
    model.fit(sites, moved(keys, shift, scale))
    for method, own, offset in zip(methods, expected, (shift, 0, 0), strict=True):
        found = moved(moved(method(queries), -offset), scale=1 / scale)
        assert_allclose(found, own, rtol=0, atol=1e-8 * np.abs(own).max())


@pytest.mark.parametrize("space", ["rigid", RigidMotion("split"), MatrixGroup()])
@pytest.mark.parametrize("angle", [1e-5, 0.1])
def test_a_vehicle_that_stands_still_on_the_map(space, angle, rng):
    keys = moved(scattered(rng, 200, angle, 1e-5), MAP)
    for sites in (rng.uniform(size=(200, 1)), rng.uniform(size=(200, 2))):
        found = KarcherMean(space).fit(sites, keys).predict(0.2 + 0.6 * sites)
        assert np.abs(found[:, :3, 3] - MAP).max() < 1e-4
    for average in (karcher_mean, sksym.geometric_median):
        assert np.abs(average(keys, space=space)[:3, 3] - MAP).max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("space", ["rigid", MatrixGroup()], ids=str)
def test_the_last_row_is_exact(space, regressor, rng):
    keys, queries = scattered(rng, 12, length=50), rng.uniform(0, 11, 200)
    for shape_functions in ("linear", "rbf"):
        model = regressor(space, shape_functions=shape_functions)
        found = model.fit(np.arange(12), keys).predict(queries)
        assert_array_equal(found[:, 3], np.tile([0, 0, 0, 1], (200, 1)))
    assert_array_equal(karcher_mean(keys, space=space)[3], [0, 0, 0, 1])
    if hasattr(transform, "RigidTransform"):
        assert len(transform.RigidTransform.from_matrix(found)) == 200


@pytest.mark.parametrize(
    "layout",
    [lambda a: a[:, :-1], lambda a: a[:, :-1].reshape(len(a), -1), np.asarray],
    ids=["short", "rows", "square"],
)
@pytest.mark.parametrize("n", [2, 3])
def test_results_come_in_the_layout_given(layout, n, regressor):
    twist = np.zeros((n + 1, n + 1))
    twist[0, 1], twist[1, 0], twist[:n, n] = -0.7, 0.7, 3

    def track(times):
        return np.array([expm(t * twist) for t in times])

    model = regressor("rigid").fit([0, 1, 2], layout(track([0, 1, 2])))
    assert_allclose(model.predict([0.4]), layout(track([0.4])), atol=1e-12)
    rates = model.predict_gradient([0.4])[0]
    assert_allclose(rates, layout(track([0.4]) @ twist), atol=1e-11)


def test_rounded_poses_are_accepted_and_others_named(rng):
    keys = scattered(rng, 6)
    for rounded in (keys.astype(np.float32), keys.round(4)):
        mean = karcher_mean(rounded, space="rigid")
        assert_allclose(mean[:3, :3] @ mean[:3, :3].T, np.eye(3), atol=1e-15)
    for wrong, cause in [
        (keys[4] @ (np.eye(4) + np.diag([0.1, 0, 0], 1)), "shear.*not orthogonal"),
        (keys[4] * [1, 1, -1, 1], "reflection"),
        (keys[4].T, "last row.*Transpose"),
    ]:
        with pytest.raises(ValueError, match=f"Sample 4 is not a .*{cause}"):
            karcher_mean([*keys[:4], wrong], space="rigid")
    with pytest.raises(ValueError, match=r"A pose has shape .* not \(4, 3\)"):
        karcher_mean(keys[..., :3], space="rigid")
    with pytest.raises(ValueError, match="path must be one of"):
        karcher_mean(keys, space=RigidMotion("straight"))
