"""``robust=True`` finds outliers, and fits as if they were absent."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import RBF, Grid, Kriging, LocalLinear, Spline
from tests.estimators.regression.measured import (
    degrees_off,
    jitter,
    measure,
    rms,
    track,
)


def bell(sites, queries):
    return np.exp(-200 * np.square(queries[:, None] - sites).sum(axis=2))


@pytest.mark.slow
def test_every_space_is_cleaned(case, regressor, rng):
    x = np.linspace(0, 1, 40)
    truth, wild = case.field(rng, 1)(x[:, None]), np.isin(np.arange(40), [8, 25])
    values = jitter(case, rng, truth, np.where(wild, 0.6, 0.005))
    spline = Spline(smoothing="auto", max_gap=0.5)
    model = regressor(case.space, shape_functions=spline, robust=True).fit(x, values)
    noise = rms(model.space_.distance(values, truth)[~wild])
    assert model.outliers_[wild].all()
    assert model.outliers_.sum() <= 4
    assert rms(model.space_.distance(model.predict(x), truth)) < 0.7 * noise
    assert model.loo_errors()[wild].min() > 5 * noise
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(x), model.predict(x))


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_a_turning_track_with_bursts_of_outliers(rng, share):
    times = np.sort(rng.uniform(0, 15, 1500))
    keys, wild = measure(rng, truth := track(times, 6), 1, share)
    keys[700:720], wild[700:720] = measure(rng, truth[700:720], 1, share=1)
    model = KarcherMean("quaternion", shape_functions="smooth", robust=True)
    assert rms(degrees_off(model.fit(times, keys).predict(times), truth)) < 0.35
    assert_array_equal(model.outliers_, wild)


def test_a_track_that_turns_far_between_samples(rng):
    times = np.linspace(0, 10, 600)
    keys, wild = measure(rng, truth := track(times, 15), 1, 0.05)
    model = KarcherMean("quaternion", shape_functions="smooth", robust=True)
    assert rms(degrees_off(model.fit(times, keys).predict(times), truth)) < 0.6
    assert_array_equal(model.outliers_, wild)


def test_a_few_samples_within_a_dropout_are_kept(rng):
    x = np.r_[np.linspace(0, 1, 200), 1.5, 1.505, np.linspace(2, 3, 200)]
    model = KarcherMean(shape_functions="smooth", robust=True)
    model.fit(x, np.sin(4 * x) + 0.01 * rng.normal(size=len(x)))
    assert not model.outliers_.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice", [Kriging(noise="auto"), LocalLinear(), RBF(smoothing=0.1), bell]
)
def test_all_shape_functions_that_smooth(regressor, rng, choice):
    sites, wild = rng.random((120, 2)), np.arange(120) % 20 == 3
    truth = 0.3 * np.sin(2 * sites.sum(axis=1))
    values = truth + np.where(wild, 1e6, 0.05) * rng.choice([-1, 1], 120) * rng.uniform(
        0.1, 1.5, 120
    )
    model = regressor(shape_functions=choice, robust=True).fit(sites, values)
    assert_array_equal(model.outliers_, wild)
    assert rms(model.predict(sites) - truth) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("choice", ["smooth", LocalLinear(0.02, neighbors=40)])
def test_a_skeleton_loses_single_joints_and_not_whole_frames(rng, choice):
    times = np.linspace(0, 3, 200)
    joints = [track(times + joint, 0.5) for joint in range(12)]
    keys, wild = zip(*(measure(rng, joint, 1, 0.05) for joint in joints), strict=True)
    model = KarcherMean("quaternion", shape_functions=choice, robust=True)
    found = model.fit(times, np.stack(keys, axis=1)).predict(times).swapaxes(0, 1)
    assert rms(list(map(degrees_off, found, joints))) < 0.4
    assert_array_equal(model.outliers_, np.any(wild, axis=0))


def test_large_units_hide_no_outlier_in_small_ones(regressor, rng):
    x = np.linspace(0, 1, 200)
    values = (np.c_[x, x**2] + 0.01 * rng.normal(size=(200, 2))) * [1e9, 1e-9]
    values[50, 1] += 3e-10
    model = regressor("euclidean", shape_functions="smooth", robust=True)
    assert np.flatnonzero(model.fit(x, values).outliers_).tolist() == [50]


def test_exact_data_lose_only_their_outliers(regressor):
    x = np.linspace(0, 5, 200)
    model = regressor(shape_functions="smooth", robust=True)
    for truth in (np.sin(x), 0 * x + 2):
        assert not model.fit(x, truth).outliers_.any()
        assert_allclose(model.predict(x), truth, atol=1e-12)
        model.fit(x, truth + 3 * (np.arange(200) == 70))
        assert np.flatnonzero(model.outliers_).tolist() == [70]
        assert_allclose(model.predict(x), truth, atol=1e-4)


def test_weights_and_repeated_sites_on_a_grid(regressor, rng):
    sites = np.tile(Grid().nodes(*[np.linspace(0, 1, 10)] * 2), (2, 1))
    weights = np.repeat([1.0, 0.01], 100)
    values = sites @ [1, 2] + 0.01 * rng.normal(size=200) / np.sqrt(weights)
    values[[12, 140]], weights[140] = 9, 0
    given = values.copy()
    model = regressor(shape_functions="smooth", robust=True).fit(sites, values, weights)
    assert np.flatnonzero(model.outliers_).tolist() == [12]
    assert rms(model.predict(sites) - sites @ [1, 2]) < 0.005
    assert_array_equal(values, given)
    assert not hasattr(model.set_params(robust=False).fit(sites, values), "outliers_")


@pytest.mark.parametrize(
    "choice", ["auto", "spline", "kriging", lambda s, q: 1.0 * (q == s.T)]
)
def test_weights_that_interpolate_are_refused(regressor, choice):
    with pytest.raises(ValueError, match=r'that smooth.*shape_functions="smooth"'):
        regressor(shape_functions=choice, robust=True).fit(range(9), range(9))


def test_other_misuses_are_refused():
    with pytest.raises(ValueError, match="geometric_median"):
        KarcherMean(robust=True).fit([np.eye(2)] * 5)
    with pytest.raises(ValueError, match="True or False"):
        ManifoldInterpolator(robust="no").fit(range(9), range(9))
    with pytest.raises(ValueError, match="4 samples or more"):
        KarcherMean(shape_functions=LocalLinear(), robust=True).fit(range(3), range(3))
