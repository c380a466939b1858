"""Smoothing splines: their widths, their accuracy, and all that a regressor offers."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator, PODInterpolator
from sksym.shape_functions import Grid, Kriging, Spline
from sksym.spaces import Euclidean, Product, Quaternion
from tests.cases import CASES
from tests.estimators.regression.measured import degrees_off, measure, rms, track

GRID = Grid().nodes(np.linspace(0, 1, 24), np.linspace(0, 2, 30))


def fitted(sites, values, shape_functions="smooth", weights=None):
    model = ManifoldInterpolator("euclidean", shape_functions=shape_functions)
    return model.fit(sites, values, weights)


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("length", [0.5, 1, 2])
def test_a_wave_as_long_as_the_width_is_halved(regressor, degree, length):
    x = np.linspace(0, 4, 400, endpoint=False)
    wave = np.sin(2 * np.pi * x / length)
    spline = Spline(degree, period=4, smoothing=1)
    found = regressor(shape_functions=spline).fit(x, wave).predict(x)
    assert_allclose(found, wave / (1 + length ** -(degree + 1)), atol=0.05)


def test_weighted_numbers_match_scipy_at_the_same_penalty(regressor, rng):
    x, weights = np.arange(300.0), rng.uniform(0.2, 5, 300)
    y = np.sin(x / 20) + 0.2 * rng.normal(size=300)
    peer = make_smoothing_spline(x, y, weights, weights.mean() * (40 / 2 / np.pi) ** 4)
    model = regressor(shape_functions=Spline(smoothing=40)).fit(x, y, weights)
    assert_allclose(model.predict(x[1:] - 0.5), peer(x[1:] - 0.5), atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_the_automatic_width_is_as_good_as_scipys(rng, noise):
    x = np.cumsum(rng.uniform(0.2, 1.8, 400))
    truth = np.cos(x**2 / 4000)
    y = truth + noise * rng.normal(size=400)
    peer = make_smoothing_spline(x, y)(x)
    assert rms(fitted(x, y).predict(x) - truth) < 1.15 * rms(peer - truth)


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 40, 500])
def test_exact_data_are_not_blurred(rng, count):
    times = np.sort(rng.uniform(0, 3, count))
    keys, queries = track(times).as_quat(), rng.uniform(0, 3, 20)
    model = KarcherMean("quaternion", shape_functions="smooth").fit(times, keys)
    exact = KarcherMean("quaternion", shape_functions="spline").fit(times, keys)
    assert model.shape_functions_.smoothing == 0
    assert_array_equal(model.predict(queries), exact.predict(queries))
    assert_allclose(model.loo_errors(), exact.loo_errors(), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "feedback"), [(2, 0), (5, 0), (10, 0), (1, 0.3), (1, 0.7)]
)
def test_correlated_noise_is_smoothed(rng, window, feedback):
    x = np.arange(2000.0)
    truth = np.sin(x / 70)
    noise = lfilter(np.ones(window), [1, -feedback], rng.normal(size=2000))
    y = truth + 0.2 * noise / noise.std()
    choices = [Spline(smoothing=width) for width in (50, 100, 150, 200)]
    best = min(rms(fitted(x, y, c).predict(x) - truth) for c in choices)
    assert rms(fitted(x, y).predict(x) - truth) < 1.5 * best


@pytest.mark.parametrize("period", [6, 10, 16, 30])
def test_a_quick_oscillation_is_not_taken_for_correlated_noise(rng, period):
    x = np.arange(1500.0)
    truth = np.sin(x / 70) + np.sin(2 * np.pi * x / period)
    found = fitted(x, truth + 0.3 * rng.normal(size=1500)).predict(x)
    assert rms(found - truth) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 12])
@pytest.mark.parametrize("degree", [3, 5])
def test_a_track_may_turn_any_number_of_times(rng, rate, degree):
    times = np.sort(rng.uniform(0, 15, 2000))
    keys, _ = measure(rng, truth := track(times, rate), 1)
    model = KarcherMean("quaternion", shape_functions=Spline(degree, smoothing="auto"))
    assert rms(degrees_off(model.fit(times, keys).predict(times), truth)) < 0.3


def test_a_width_of_many_turns_is_narrowed(rng):
    times = np.linspace(0, 10, 1000)
    truth = Rotation.from_rotvec(np.outer(times, [0, 6, 8]))
    model = KarcherMean("quaternion", shape_functions=Spline(smoothing=20))
    model.fit(times, measure(rng, truth, 1)[0])
    assert model.shape_functions_.smoothing < 2
    assert rms(degrees_off(model.predict(times), truth)) < 0.25


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_a_long_gap_and_nearly_equal_sites_do_no_harm(rng, degree):
    x = np.r_[np.linspace(0, 5, 300), 2 + 1e-10, np.linspace(1e4, 1e4 + 5, 300)]
    y = np.sin(x) + 0.1 * rng.normal(size=len(x))
    model = fitted(x, y, Spline(degree, smoothing="auto"))
    queries = np.r_[np.linspace(0, 5, 77), np.linspace(1e4, 1e4 + 5, 77)]
    assert rms(model.predict(queries) - np.sin(queries)) < 0.04


def test_a_closed_track_is_smooth_where_it_closes(rng):
    times = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    angles = np.c_[times, 0.4 * np.sin(times), 0.3 * np.cos(2 * times)]
    keys, _ = measure(rng, Rotation.from_euler("ZYX", angles), 2)
    spline = Spline(period=2 * np.pi, smoothing=1.5)
    model = KarcherMean(shape_functions=spline).fit(times, Rotation.from_quat(keys))
    bends = model.predict_hessian(np.linspace(-0.1, 0.1, 21))
    assert np.abs(np.diff(bends, axis=0)).max() < 0.1


def test_each_axis_of_a_grid_gets_its_width(regressor, rng):
    sites = rng.permutation(GRID)
    truth = np.sin(14 * sites[:, 0]) + np.cos(sites[:, 1])
    values = truth + 0.2 * rng.normal(size=len(sites))
    model = regressor(shape_functions="smooth").fit(sites, values)
    quick, slow = model.shape_functions_.smoothing
    assert slow > 4 * quick
    assert rms(model.predict(sites) - truth) < 0.06
    again = regressor(shape_functions=model.shape_functions_).fit(sites, values)
    assert_allclose(again.predict(sites), model.predict(sites), atol=1e-8)


def test_a_grid_heeds_weights():
    plane, weights = GRID @ [1, 2], np.ones(len(GRID))
    wrong = (GRID[:, 1] == GRID[7, 1]) | (np.arange(len(GRID)) % 41 == 0)
    weights[wrong] = 1e-9
    model = fitted(GRID, plane + 5 * wrong, Spline(smoothing=0.4), weights)
    assert_allclose(model.predict(GRID), plane, atol=1e-3)


def test_parts_in_other_units_get_their_own_widths(regressor, rng):
    times = np.linspace(0, 4, 600)
    truth, places = track(times, 0.3), 1e6 * np.sin(25 * times)
    keys = np.c_[places + 1e4 * rng.normal(size=600), measure(rng, truth, 2)[0]]
    model = regressor(Product([Euclidean(1), Quaternion()]), shape_functions="smooth")
    found = model.fit(times, keys).predict(times)
    assert rms(found[:, 0] - places) < 0.7e4
    assert rms(degrees_off(found[:, 1:], truth)) < 0.45
    ((of_places, of_turns),) = model.shape_functions_.smoothing
    assert of_turns > 5 * of_places


def test_smoothing_commutes_with_the_group(rng):
    for case in (CASES["spd"], CASES["directions"], CASES["grassmann"]):
        x, g = np.linspace(0, 1, 20), case.element(rng)
        values = case.points(rng, 20, 0.3)
        model = KarcherMean(case.space, shape_functions=Spline(smoothing=0.4))
        moved = [case.act(g, point) for point in model.fit(x, values).predict(x)]
        found = model.fit(x, [case.act(g, point) for point in values]).predict(x)
        assert model.space_.distance(found, moved).max() < 1e-6


@pytest.mark.parametrize("sites", [np.arange(60.0)[:, None], GRID[::2]])
def test_leaving_out_equals_giving_no_weight(regressor, rng, sites):
    sites = np.r_[sites, sites[[5, 9]]]  # two are repeated
    values = np.sin(sites.sum(axis=1)) + rng.normal(size=len(sites))
    model = regressor(shape_functions=Spline(smoothing=0.2 * np.ptp(sites)))
    errors = model.fit(sites, values).loo_errors()
    for row in (5, 30, 47, len(sites) - 1):
        weights = np.where(np.arange(len(sites)) == row, 1e-9, 1)
        found = model.fit(sites, values, weights).predict(sites[[row]])[0]
        assert errors[row] == pytest.approx(abs(found - values[row]), abs=0.03)


def test_dates_take_durations_and_repeats_need_no_warning(regressor, rng):
    seconds = np.r_[np.arange(200), np.arange(50)]
    stamps = np.datetime64("2025-03-01") + seconds.astype("m8[s]")
    y = np.sin(seconds / 20) + 0.1 * rng.normal(size=250)
    expected = fitted(seconds, y, Spline(smoothing=60)).predict_gradient(seconds)
    for width in (np.timedelta64(1, "m"), timedelta(minutes=1)):
        model = regressor(shape_functions=Spline(smoothing=width), n_jobs=2)
        assert_allclose(model.fit(stamps, y).predict_gradient(stamps), expected, 1e-6)
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(stamps), model.predict(stamps)
    )


def test_on_a_slanted_line_the_width_is_a_length(rng):
    x, y = np.linspace(0, 10, 50), rng.normal(size=50)
    sites, spline = np.outer(x, [0.6, -0.8]), Spline(smoothing=2)
    expected = fitted(x, y, spline).predict(x)
    assert_allclose(fitted(sites, y, spline).predict(sites), expected, atol=1e-3)


def test_scattered_sites_are_kriged(rng):
    model = fitted(rng.random((20, 2)), rng.normal(size=20))
    assert isinstance(model.shape_functions_, Kriging)


def test_noisy_runs_of_a_reduced_model_are_smoothed(rng):
    x = np.linspace(0, 1, 60)
    modes = np.c_[np.cos(x), np.sin(x), np.zeros((60, 8))][:, :, None]
    runs = modes * [1, 2, 1] + 0.05 * rng.normal(size=(60, 10, 3))

    def error(shape_functions):
        model = PODInterpolator(1, shape_functions=shape_functions).fit(x, runs)
        return np.mean(1 - (model.predict(x) * modes).sum(axis=1) ** 2)

    assert error("smooth") < 0.25 * error("spline")


@pytest.mark.parametrize(
    ("smoothing", "count", "message"),
    [
        (-1, 9, "smoothing, unless it is 'auto', must be a finite non-negative"),
        ("much", 9, "smoothing, unless it is 'auto'"),
        (np.nan, 9, "smoothing, unless it is 'auto'"),
        ([1, 2], 9, "smoothing has 2 entries, but the sites have 1 axes"),
        ([[1, 2]], 9, "one width an axis"),
        ("auto", 3, "at least 4 sites along an axis"),
    ],
)
def test_bad_arguments_are_refused(regressor, smoothing, count, message):
    with pytest.raises(ValueError, match=message):
        x = np.arange(count)
        regressor(shape_functions=Spline(smoothing=smoothing)).fit(x, np.sin(x))
