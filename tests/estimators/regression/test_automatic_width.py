"""What "smooth" takes for noise, and what it keeps as signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline
from scipy.signal import fftconvolve
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Grid, Spline
from tests.estimators.regression.measured import degrees_off, measure, rms

EXACT = {
    "step": lambda x: 1.0 * (x > 0.43),
    "step on a curve": lambda x: np.sin(5 * x) + (x > 0.43),
    "kinks": lambda x: np.abs(np.sin(7 * x)),
    "pulse": lambda x: 1.0 * (np.abs(x - 0.4) < 0.05),
    "peak": lambda x: 1 / (1 + 100 * (x - 0.5) ** 2),
    "single precision": lambda x: np.float32(np.sin(5 * x) + (x > 0.43)),
}


def smoothed(sites, values, shape_functions="smooth"):
    model = ManifoldInterpolator("euclidean", shape_functions=shape_functions)
    return model.fit(sites, values).predict(sites)


def test_short_series_are_as_good_as_scipys_in_each_draw():
    rng, x = np.random.default_rng(3), np.arange(60.0)
    truth = np.exp(-(((x - 25) / 8) ** 2))
    for y in truth + 0.1 * rng.normal(size=(20, 60)):
        peer = make_smoothing_spline(x, y)(x)
        assert rms(smoothed(x, y) - truth) < 1.15 * rms(peer - truth)


@pytest.mark.parametrize("count", [4, 7, 8, 9, 15, 16, 17, 33])
def test_the_shortest_series_stay_within_their_noise(rng, count):
    x = np.arange(count)
    found = smoothed(x, np.sin(x / 3) + 0.05 * rng.normal(size=count))
    assert rms(found - np.sin(x / 3)) < 0.15


@pytest.mark.parametrize("count", [50, 400])
@pytest.mark.parametrize("name", EXACT)
def test_exact_kinks_and_steps_are_kept(name, count):
    x = np.linspace(0, 1, count)
    assert_allclose(smoothed(x, EXACT[name](x)), EXACT[name](x), atol=1e-10)


def test_a_track_that_reverses_at_once_is_kept(regressor):
    times = np.linspace(0, 1, 80)
    keys = Rotation.from_euler("ZY", np.c_[np.abs(times - 0.43), np.sin(times)])
    model = regressor("quaternion", shape_functions="smooth").fit(times, keys.as_quat())
    assert degrees_off(model.predict(times), keys).max() < 1e-6


def test_an_exact_cusp_on_a_grid_is_kept():
    sites = Grid().nodes(np.linspace(0, 1, 8), np.linspace(-1, 1, 47))
    values = np.exp(sites[:, 0]) / (0.02 + np.abs(sites[:, 1]))
    assert_allclose(smoothed(sites, values), values, 1e-10)


def test_noise_beside_a_step_is_still_smoothed(rng):
    x = np.linspace(0, 1, 400)
    truth = EXACT["step on a curve"](x)
    found = smoothed(x, truth + 0.05 * rng.normal(size=400))
    assert rms((found - truth)[np.abs(x - 0.43) > 0.05]) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "taper", "hops"),
    [
        (200, np.ones, 4),
        (1000, np.ones, 30),
        (1000, np.ones, 6.4),
        (500, np.hanning, 4),
        (500, np.hanning, 10),
        (500, np.hamming, 10),
    ],
)
def test_covariances_of_sliding_windows(rng, count, taper, hops):
    window = taper(round(20 * hops))
    t = np.arange(20 * count + len(window) - 1) / (20 * count)
    deviations = np.exp(np.sin(np.outer(t, [5, 7, 9])) / 2)
    signals = deviations * rng.normal(size=deviations.shape)
    products = signals[:, :, None] * signals[:, None] / window.sum()
    values = fftconvolve(products, window[:, None, None], "valid", axes=0)[::20]
    middles = len(window) // 2 + 20 * np.arange(count)
    truth = deviations[middles, None] ** 2 * np.eye(3)

    def error(choice):
        model = ManifoldInterpolator(shape_functions=choice).fit(t[middles], values)
        return rms(model.space_.distance(model.predict(t[middles]), truth))

    best = min(error(Spline(smoothing=width)) for width in (0.1, 0.2, 0.3, 0.45))
    assert error("smooth") < 1.2 * best


@pytest.mark.parametrize("period", [8, 10, 13, 14])
def test_an_oscillation_about_as_strong_as_the_noise_is_kept(rng, period):
    x = np.arange(1500.0)
    truth = np.sin(x / 70) + 0.4 * np.sin(2 * np.pi * x / period)
    # Losing it would cost its own root mean square, which is 0.28.
    assert rms(smoothed(x, truth + 0.3 * rng.normal(size=1500)) - truth) < 0.21


def test_noise_that_swells_and_fades_is_not_taken_for_outliers(rng):
    x = np.arange(2000.0)
    y = np.sin(x / 200) + 0.01 * np.exp(np.sin(x / 50)) * rng.normal(size=2000)
    y[500::400] += 1
    model = KarcherMean(shape_functions="smooth", robust=True).fit(x, y)
    assert model.outliers_[500::400].all()
    assert model.outliers_.mean() < 0.015


def test_a_full_turn_fits_in_no_chart_and_the_remedy_works(rng):
    times = np.linspace(0, 5, 300)
    truth = Rotation.from_euler("ZY", np.c_[1.5 * times, 0.2 * np.sin(times)])
    keys, _ = measure(rng, truth, 1)
    with pytest.warns(UserWarning, match="seam.*Use KarcherMean"):
        ManifoldInterpolator("quaternion", shape_functions="smooth").fit(times, keys)
    model = KarcherMean("quaternion", shape_functions="smooth").fit(times, keys)
    assert rms(degrees_off(model.predict(times), truth)) < 0.4


def test_kriging_names_smooth_for_noisy_data(rng):
    model = ManifoldInterpolator("euclidean", shape_functions="kriging")
    with pytest.raises(ValueError, match="shape_functions='smooth'"):
        model.fit(np.arange(5001), np.zeros(5001))
    sites = np.r_[np.linspace(0, 1, 20), 1e-11]
    with pytest.warns(UserWarning, match='ill-conditioned.*shape_functions="smooth"'):
        model.fit(sites, rng.normal(size=21))


def test_the_last_digit_of_a_reading_is_no_outlier(rng):
    x = np.arange(600.0)
    readings = np.round(5 * np.sin(x / 60) + 0.15 * rng.normal(size=600))
    readings[250] += 8
    model = KarcherMean(shape_functions="smooth", robust=True).fit(x, readings)
    assert np.flatnonzero(model.outliers_).tolist() == [250]
    assert rms(model.predict(x) - 5 * np.sin(x / 60)) < 0.25
