"""One model of noise and wild values, on the designs that measured data come in."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Grid, Kriging, LocalLinear, Spline
from sksym.spaces import Euclidean, Product, Quaternion
from tests.estimators.regression.measured import degrees_off, measure, rms, track
from tests.estimators.regression.measured_family import ratios


def smooth(sites, values, weights=None, choice="smooth", robust=False):
    model = ManifoldInterpolator("euclidean", shape_functions=choice, robust=robust)
    return model.fit(sites, values, weights)


def rejected(model):
    return np.flatnonzero(model.outliers_).tolist()


@pytest.mark.parametrize("count", [14, 16, 18, 20, 24])
@pytest.mark.parametrize("robust", [False, True])
def test_a_coarse_exact_cosine_is_kept(count, robust):
    x = np.linspace(0, 1, count)
    y = np.cos(4 * np.pi * x)
    assert_allclose(smooth(x, y, robust=robust).predict(x), y, atol=1e-12)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: np.sin(120 * x**2),
        lambda x: x + np.exp(-((80 * (x - 0.4)) ** 2)),
        lambda x: np.exp(9 * x),
    ],
    ids=["chirp", "peak", "growth"],
)
def test_nothing_of_an_exact_curve_is_rejected(shape):
    x = np.linspace(0, 1, 400)
    model = smooth(x, shape(x), robust=True)
    assert rejected(model) == []
    assert_allclose(model.predict(x), shape(x), atol=1e-9)


@pytest.mark.parametrize("dimension", [1, 2])
def test_sound_replicates_are_kept_in_any_order(rng, dimension):
    sites = rng.random((30, dimension)) if dimension > 1 else np.c_[0:2:30j]
    sites = sites.repeat(2, axis=0)
    truth = track(sites.mean(axis=1))
    keys, _ = measure(rng, truth, 1)
    model = KarcherMean("quaternion", shape_functions="smooth", robust=True)

    found = model.fit(sites, keys).predict(sites)
    assert rejected(model) == []
    assert rms(degrees_off(found, truth)) < 0.8

    order = rng.permutation(60)
    shuffled = model.fit(sites[order], keys[order]).predict(sites)
    assert degrees_off(shuffled, Rotation.from_quat(found)).max() < 1e-3


@pytest.mark.parametrize("choice", ["smooth", Kriging(noise="auto"), LocalLinear(0.06)])
@pytest.mark.parametrize("jitter", [0, 1e-6])
def test_replicates_hide_no_outlier(rng, choice, jitter):
    x = np.linspace(0, 1, 20).repeat(3)
    y = np.sin(6 * x) + 0.02 * rng.normal(size=60)
    y[[7, 30, 50]] += 1
    model = smooth(x + jitter * rng.random(60), y, choice=choice, robust=True)
    assert rejected(model) == [7, 30, 50]


def test_other_periods_hide_no_outlier(rng):
    hours = np.arange(72.0)
    y = np.sin(np.pi * hours / 12) + 0.02 * rng.normal(size=72)
    y[[7, 30, 50]] += 1
    model = smooth(hours, y, choice=Spline(smoothing="auto", period=24), robust=True)
    assert rejected(model) == [7, 30, 50]


@pytest.mark.parametrize("copies", [2, 5, 30])
@pytest.mark.parametrize("choice", ["smooth", Spline(smoothing=0.3)])
def test_jitter_among_replicates_changes_nothing(regressor, rng, copies, choice):
    x = np.linspace(0, 1, 20).repeat(copies)
    y = np.sin(6 * x) + 0.2 * rng.normal(size=len(x))
    model = regressor(shape_functions=choice)
    exact = model.fit(x, y).predict(x)
    jittered = model.fit(x + 1e-6 * rng.random(len(x)), y).predict(x)
    assert rms(jittered - exact) < 0.1 * rms(exact - np.sin(6 * x))


@pytest.mark.parametrize("length", [3, 8, 30])
def test_a_run_of_flipped_frames_is_found(rng, length):
    times = np.arange(1500) / 100
    truth = track(times, 0.5)
    keys, _ = measure(rng, truth, 0.3)
    run = list(range(600, 600 + length))
    keys[run] = (
        Rotation.from_rotvec([0, 2, 0]) * Rotation.from_quat(keys[run])
    ).as_quat()

    model = KarcherMean("quaternion", shape_functions="smooth", robust=True)
    assert rms(degrees_off(model.fit(times, keys).predict(times), truth)) < 0.07
    assert rejected(model) == run


def test_a_width_means_the_same_among_clustered_stamps(rng):
    hours = np.arange(720) + rng.uniform(-1, 1, 720) / 3600
    model = smooth(
        hours, np.sin(np.pi * hours / 12), None, Spline(smoothing=6, period=24)
    )
    assert model.predict([6])[0] == pytest.approx(1 / (1 + (6 / 24) ** 4), abs=1e-3)


def test_where_sites_are_denser_the_width_is_narrower():
    x = np.r_[np.arange(0, 400, 1.0), np.arange(400, 800, 0.2)]
    y = np.sin(2 * np.pi * x / 20)
    density = len(x) / 800
    peer = make_smoothing_spline(x, y, lam=density * (20 / 2 / np.pi) ** 4)
    found = smooth(x, y, choice=Spline(smoothing=20)).predict(x)
    assert_allclose(found, peer(x), atol=0.04)


@pytest.mark.parametrize("size", [4, 8, 16])
@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3])
def test_stamps_that_arrive_in_bursts_are_smoothed_over(rng, size, noise):
    i = np.arange(2000)
    stamps = (i // size * size + size - 1) / 400 + i % size * 1e-3
    model = smooth(stamps, np.sin(i / 200) + noise * rng.normal(size=2000))
    errors = model.predict_gradient(stamps)[:, 0] - 2 * np.cos(i / 200)
    assert rms(errors) < 0.006 * size


def test_a_grid_with_a_noisy_stripe_heeds_its_weights(rng):
    sites = Grid().nodes(*[np.linspace(0, 1, 25)] * 2)
    truth = np.sin(4 * sites[:, 0]) * np.cos(3 * sites[:, 1])
    errors = []
    for axis in [0, 1] * 10:
        noise = np.where(np.abs(sites[:, axis] - 0.5) < 0.05, 1, 0.05)
        values = truth + noise * rng.normal(size=625)
        errors.append(rms(smooth(sites, values, noise**-2).predict(sites) - truth))
    assert np.median(errors) < 0.017
    assert max(errors) < 0.03


def test_parts_reject_none_of_each_others_rows(rng):
    model = KarcherMean(
        Product([Euclidean(3), Quaternion()]), shape_functions="smooth", robust=True
    )
    for _ in range(3):
        sites = rng.random((70, 2))
        places = np.sin(sites @ rng.normal(0, 3, (2, 3))) + rng.normal(
            0, 0.003, (70, 3)
        )
        keys, _ = measure(rng, track(sites.mean(axis=1), 0.5), 2)
        assert rejected(model.fit(sites, np.c_[places, keys])) == []


@pytest.mark.parametrize("choice", ["smooth", Spline(smoothing="auto")])
@pytest.mark.parametrize("robust", [False, True])
def test_a_zero_weight_leaves_a_grid_whole(rng, choice, robust):
    sites = Grid().nodes(np.linspace(0, 4 * np.pi, 12), np.linspace(0, 1, 8))
    truth = Rotation.from_euler("ZY", sites)
    keys, _ = measure(rng, truth, 1)
    keys[37] = 1, 0, 0, 0
    weights = 1.0 * (np.arange(96) != 37)

    model = KarcherMean("quaternion", shape_functions=choice, robust=robust)
    assert rms(degrees_off(model.fit(sites, keys, weights).predict(sites), truth)) < 0.8
    assert model.loo_errors().argmax() == 37
    assert not robust or rejected(model) == []


@pytest.mark.parametrize("choice", ["smooth", Kriging(noise="auto")])
def test_a_miss_is_judged_against_the_noise_that_its_weight_states(rng, choice):
    x = np.linspace(0, 1, 120)
    noise = np.where(np.arange(120) % 2, 0.1, 0.01)
    y = np.sin(4 * x) + noise * rng.normal(size=120)
    y[[40, 81]] = np.sin(4 * x[[40, 81]]) + 0.25  # 25 and 2.5 standard deviations
    weights = noise**-2
    weights[:10] = 0  # which must not shift the rows' numbers
    assert rejected(smooth(x, y, weights, choice, robust=True)) == [40]


def test_a_fill_value_spoils_nothing(regressor, rng):
    x = np.linspace(0, 1, 100)
    truth = np.c_[np.sin(4 * x), x]
    values = truth + 0.01 * rng.normal(size=truth.shape)
    values[[0, 50], [0, 1]] = 9.97e36
    model = regressor("euclidean", shape_functions="smooth", robust=True).fit(x, values)
    assert rejected(model) == [0, 50]
    assert rms(model.predict(x) - truth) < 0.006


def test_a_period_is_smoothed_across_its_end():
    x = np.arange(48.0)
    spline = Spline(smoothing=12, period=48)
    at_end, inside = (smooth(x, 1.0 * (x == row), None, spline) for row in (0, 24))
    assert_allclose(at_end.predict(x), inside.predict(x + 24), atol=1e-6)


def test_no_warning_is_silenced_during_a_robust_fit(rng):
    def bell(sites, queries):
        filters_seen.append(list(warnings.filters))
        return np.exp(-50 * np.square(queries[:, None] - sites).sum(axis=2))

    filters_seen = []
    sites = rng.random((20, 2))
    smooth(sites, rng.normal(size=20), choice=bell, robust=True)
    assert len(filters_seen) > 1
    assert all(filters == warnings.filters for filters in filters_seen)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("robust", [False, True])
def test_a_family_on_curved_spaces_is_near_its_best_smoothing(dimension, robust):
    found = ratios(range(6), dimension, robust)
    assert np.median(found) < 1.05
    assert found.max() < 2


def test_one_heavy_weight_pins_its_value_and_no_more(rng):
    x = np.linspace(0, 1, 200)
    weights = np.where(x == 0, 1e7, 1)
    y = np.sin(6 * x) + 0.05 * rng.normal(size=200) / np.sqrt(weights)
    assert rms(smooth(x, y, weights).predict(x) - np.sin(6 * x)) < 0.02


def test_replicates_that_share_their_noise_are_still_smoothed(rng):
    x = np.linspace(0, 1, 200)
    y = np.sin(6 * x) + 0.05 * rng.normal(size=200)
    model = smooth(np.r_[x, x], np.r_[y, y.astype(np.float32)])
    assert rms(model.predict(x) - np.sin(6 * x)) < 0.02


@pytest.mark.parametrize("rough", ["step", "random walk"])
def test_a_rough_curve_is_not_taken_for_correlated_noise(rng, rough):
    x = np.linspace(0, 1, 500)
    truth = 50.0 * (x > 0.5) if rough == "step" else np.cumsum(rng.normal(size=500))
    assert rms(smooth(x, truth + rng.normal(size=500)).predict(x) - truth) < 1.8
