"""The quick routes for close directions and rotations, and where they stand aside."""

import warnings
from itertools import accumulate
from operator import mul

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, karcher_mean
from sksym._linalg.orthogonal import to_quaternions
from sksym._linalg.spherical import normalize
from sksym._schemes.splines import control_points, unit_vectors
from sksym._stencil import Stencil
from sksym.shape_functions import Spline
from sksym.spaces._groups.quaternion import QuaternionGeometry
from sksym.spaces._unit_vectors import close_means


def residual(mean, vectors, weights):
    """The norm of Σ w log, to thirty digits."""
    with mpmath.workdps(30):
        centre, *units = (
            v / mpmath.norm(v) for v in map(mpmath.matrix, [mean, *vectors])
        )
        total = 0 * centre
        for weight, unit in zip(weights, units, strict=True):
            cosine = mpmath.fdot(centre, unit)
            total += (
                (unit - cosine * centre) * weight / mpmath.sinc(mpmath.acos(cosine))
            )
        return float(mpmath.norm(total)) / sum(weights)


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 3, 40])
@pytest.mark.parametrize("spread", [1e-9, 1e-3, 0.3, 1.0])
def test_means_of_directions_solve_their_equation(n, spread, rng, path):
    vectors = normalize(1 + spread * rng.normal(size=(12, n)))
    weights = rng.uniform(size=12)
    for tol in (1e-10, 1e-14):
        mean = karcher_mean(vectors, weights, space="sphere", tol=tol)
        assert residual(mean, vectors, weights) <= tol


@pytest.mark.parametrize("angle", [0, 2.2, np.pi])
def test_rotations_about_one_axis_average_their_angles(angle, rng, path):
    axis, angles = normalize(rng.normal(size=3)), angle + np.array([-0.7, 0.1, 0.6])
    turns, expected = (Rotation.from_rotvec(np.outer(a, axis)) for a in (angles, angle))
    assert_allclose(karcher_mean(turns), expected.as_matrix()[0], atol=1e-11)
    mean = karcher_mean(turns.as_quat() * [[1], [-1], [1]], space="quaternion")
    assert (Rotation.from_quat(mean) * expected.inv()).magnitude() < 1e-11


def test_quaternions_are_found_at_any_angle(rng):
    half_turns = Rotation.from_rotvec(np.pi * np.r_[np.eye(3), [[0.6, -0.8, 0]]])
    turns = Rotation.concatenate([half_turns, Rotation.random(200, rng)])
    found = normalize(to_quaternions(turns.as_matrix()).T)
    assert (found[:, 0] >= 0).all()
    gaps = Rotation.from_quat(np.roll(found, -1, axis=1)) * turns.inv()
    assert gaps.magnitude().max() < 2e-15


def test_rows_that_may_have_another_mean_are_left_to_the_solver(path):
    angles = np.array([0, 0.2, 0.4, 3])
    indices = np.array([[0, 1, 2], [0, 1, 3], [0, 1, 3], [0, 1, 2]])
    weights = np.array([[1, 2, 1], [2, 2, 0], [2, 1.9, 0.1], [-1, 4, 1]]) / 4
    table, stencil = np.c_[np.cos(angles), np.sin(angles)], Stencil(indices, weights)
    means, residuals, _ = close_means(table, stencil, False, 1e-10, 200)
    assert (residuals <= 1e-10).tolist() == [True, True, False, False]
    assert_allclose(np.arctan2(means[:2, 1], means[:2, 0]), [0.2, 0.1])


def test_a_mean_does_not_depend_on_the_steps_that_others_need(rng, path):
    spreads = np.repeat([0.01, 0.02, 0.3], 5)[:, None]
    table = normalize(1 + spreads * rng.normal(size=(15, 4)))
    stencil = Stencil(np.arange(15).reshape(3, 5), np.full((3, 5), 0.2))
    means, _, steps = close_means(table, stencil, False, 1e-10, 200)
    assert steps[2] > steps[:2].max()
    fewer = close_means(table, stencil.select([0, 1]), False, 1e-10, 200)
    assert_array_equal(fewer[0], means[:2])


@pytest.mark.parametrize("angle", [1e-8, 0.3, 1.0, 1.5])
def test_two_directions_meet_in_proportion_up_to_a_right_angle(angle, path):
    """The lighter one is ``angle`` from the mean, which tries θ / sin θ out there."""
    angles = np.array([-angle / 9, angle])
    table = np.c_[np.cos(angles), np.sin(angles)]
    stencil = Stencil(None, np.array([[0.9, 0.1]]))
    means, residuals, _ = close_means(table, stencil, False, 1e-15, 200)
    assert residuals[0] <= 1e-15
    assert_allclose(means, [[1, 0]], rtol=0, atol=2e-15)


@pytest.mark.parametrize("space", ["quaternion", "rotation"])
def test_a_closed_spline_through_far_keys_turns_evenly(space, path):
    """Five keys a turn are too far apart for one mean, so the intervals are halved."""
    times, queries = np.arange(5) / 5, np.linspace(-1, 2, 47)
    keys, expected = (
        Rotation.from_rotvec(np.outer(2 * np.pi * t, [0.6, 0, 0.8]))
        for t in (times, queries)
    )
    form = "quat" if space == "quaternion" else "matrix"
    model = KarcherMean(space, shape_functions=Spline(period=1))
    found = model.fit(times, getattr(keys, f"as_{form}")()).predict(queries)
    gaps = getattr(Rotation, f"from_{form}")(found) * expected.inv()
    assert gaps.magnitude().max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("space", ["quaternion", "rotation", "sphere"])
@pytest.mark.parametrize(("step", "close"), [(0.01, True), (0.03, True), (0.7, False)])
@pytest.mark.parametrize("degree", [3, 5])
def test_close_keys_get_the_spline_of_the_general_method(
    space, step, close, degree, rng, monkeypatch, path
):
    times = step * np.cumsum(rng.uniform(0.8, 1.2, 40))
    turns = Rotation.from_euler("zy", np.c_[2.5 * times, 0.5 * np.sin(times)])
    keys = {"quaternion": turns.as_quat(), "rotation": turns.as_matrix()}.get(
        space, turns.apply([1, 0, 0])
    )
    queries = np.r_[times, rng.uniform(times[0], times[-1], 100)]
    model = KarcherMean(space, shape_functions=Spline(degree))
    found, route = [], control_points.close_controls

    def watched(*arguments):
        found.append(route(*arguments))
        return found[-1]

    monkeypatch.setattr(control_points, "close_controls", watched)
    quick = model.fit(times, keys).predict(queries)
    assert found[0][1] == close
    monkeypatch.setattr(control_points, "close_controls", lambda *_: (None, False))
    assert_allclose(quick, model.fit(times, keys).predict(queries), atol=1e-12)
    assert_allclose(np.abs(quick[:40]), np.abs(keys), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.2, 0.4])
def test_rough_keys_get_the_spline_of_the_general_method(step, rng, monkeypatch, path):
    turns = accumulate(Rotation.from_rotvec(rng.normal(0, step, (60, 3))), mul)
    keys, times = [turn.as_quat() for turn in turns], np.arange(60)
    queries = rng.uniform(0, 59, 200)
    model = KarcherMean("quaternion", shape_functions="spline", tol=1e-13)
    quick = model.fit(times, keys).predict(queries)
    monkeypatch.setattr(control_points, "close_controls", lambda *_: (None, False))
    monkeypatch.setattr(QuaternionGeometry, "direct_means", lambda *_: None)
    assert_allclose(quick, model.fit(times, keys).predict(queries), atol=1e-11)


def test_a_quick_mean_of_spread_rotations_is_the_lowest(rng, path):
    """On a circle, the lowest mean is the plain one of the angles, cut at some gap."""
    angles = np.sort(rng.uniform(0, 2 * np.pi, (2000, 4)))
    weights = rng.dirichlet(np.full(4, 0.7), 2000)
    unrolled = angles + 2 * np.pi * np.tri(4)[:, None]
    centres = (weights * unrolled).sum(axis=2)
    best = (weights * (unrolled - centres[..., None]) ** 2).sum(axis=2).argmin(axis=0)
    turns = Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))
    stencil = Stencil(np.arange(8000).reshape(-1, 4), weights)
    with np.errstate(all="ignore"):
        means = QuaternionGeometry().direct_means(turns.as_quat(), stencil, 1e-10, 200)
    assert 0.3 < means.converged.mean() < 1
    found = 2 * np.arctan2(*means.points[:, 2:].T)
    gaps = (found - centres[best, np.arange(2000)])[means.converged]
    assert np.abs(np.sin(gaps / 2)).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, 24])
@pytest.mark.parametrize("space", ["quaternion", "sphere"])
def test_a_long_track_with_dropouts_gets_the_spline_of_the_general_method(
    space, period, rng, monkeypatch, path
):
    """Noise beside a dropout makes a few keys slow, which are then corrected alone."""
    times = np.delete(np.arange(2400) / 100, np.r_[500:700, 1500:1530, 2300:2400])
    turns = Rotation.from_euler("zy", np.outer(np.sin(times * np.pi / 12), [1, 0.4]))
    turns *= Rotation.from_rotvec(rng.normal(0, 2e-3, (len(times), 3)))
    keys = turns.as_quat() if space == "quaternion" else turns.apply([1, 0, 0])
    model = KarcherMean(space, shape_functions=Spline(period=period), tol=1e-13)
    queries, factored = np.r_[times, rng.uniform(0, 24, 300)], []
    monkeypatch.setattr(unit_vectors, "splu", lambda a: factored.append(a) or splu(a))
    with warnings.catch_warnings(action="ignore"):  # of the noise
        quick = model.fit(times, keys).predict(queries)
        monkeypatch.setattr(control_points, "close_controls", lambda *_: (None, False))
        general = model.fit(times, keys).predict(queries)
    assert 0 < factored[-1].shape[0] < len(times) / 2
    assert_allclose(quick, general, atol=1e-10)
    assert_allclose(np.abs(quick[: len(keys)]), np.abs(keys), atol=1e-11)
