"""Sites that are one but for rounding or whole periods, and the values at them."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Grid, Spline

pytestmark = pytest.mark.parametrize("regressor", [ManifoldInterpolator, KarcherMean])
TURN = np.linspace(0, 2 * np.pi, 13)
SLOPE = CubicSpline(TURN, np.sin(TURN).round(12), bc_type="periodic")(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [2, 3, 4, 6, 9])
@pytest.mark.parametrize("start", [0, -np.pi, 100])
@pytest.mark.parametrize("turns", [1, 3])
def test_rounded_sites_close_a_period(regressor, decimals, start, turns):
    sites = (start + np.linspace(0, 2 * np.pi * turns, 12 * turns + 1)).round(decimals)
    model = regressor(shape_functions=Spline(period=2 * np.pi))
    model.fit(sites, 2 + np.sin(sites - start))
    assert_allclose(model.predict_gradient([start]), SLOPE, atol=3 * 10.0**-decimals)


@pytest.mark.parametrize(
    ("sites", "period"),
    [
        ([float(f"{t:g}") for t in TURN], 2 * np.pi),
        (TURN.round(4).astype(np.float32), 2 * np.pi),
        (TURN, 6.2832),
        (TURN, 6.283),
    ],
)
def test_other_roundings_close_a_period(regressor, sites, period):
    model = regressor(shape_functions=Spline(period=period))
    model.fit(sites, np.exp(np.sin(TURN))[:, None, None] * np.eye(2))
    assert_allclose(model.predict_gradient([0])[0, 0], SLOPE * np.eye(2), atol=1e-3)


def test_a_rounded_axis_of_a_grid_closes(regressor):
    sites = Grid().nodes([1, 2, 3], TURN.round(5))
    model = regressor(shape_functions=Spline(period=[None, 2 * np.pi]))
    model.fit(sites, sites[:, 0] * np.sin(sites[:, 1]))
    assert_allclose(model.predict_gradient([[2, 0]]), [[0, 2 * SLOPE]], atol=1e-4)


@pytest.mark.parametrize(
    ("sites", "period"), [([0, 6, 12, 18, 23.99], 24), ([0, 99, 200, 365], 365.25)]
)
def test_a_site_that_is_truly_short_of_the_period_stays(regressor, sites, period):
    values = np.arange(len(sites))
    model = regressor(shape_functions=Spline(1, period=period)).fit(sites, values)
    assert_allclose(model.predict(sites), values, atol=1e-9)


def test_a_rounded_closing_site_with_another_value_warns(regressor):
    with pytest.warns(UserWarning, match=r"Rows \(0, 12\) repeat a site"):
        regressor(shape_functions=Spline(period=2 * np.pi)).fit(TURN.round(6), TURN)


@pytest.mark.parametrize("period", [timedelta(hours=36), np.timedelta64(36, "h")])
def test_a_period_of_more_than_a_day(regressor, period):
    hours = np.arange(0, 36, 3)
    dates = np.datetime64("2024-03-01T00", "h") + hours.astype("m8[h]")
    model = regressor(shape_functions=Spline(1, period=period)).fit(dates, hours)
    assert_allclose(model.predict(dates + np.timedelta64(72, "h")), hours, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_value_that_cancels_to_rounding_is_the_same(regressor, scale):
    values = scale * np.array([0.1 + 0.2 - 0.3, 0, 1, 2, 3])
    for given in values, np.c_[values, -values]:
        model = regressor().fit([0, 0, 1, 2, 3], given)
        assert_allclose(model.predict([0]), 0, atol=1e-14 * scale)


@pytest.mark.parametrize(
    "values",
    [
        [1e-9, 0, 1, 2],
        [[1e-20, 0], [2e-20, 0], [3e-20, 1], [4e-20, 2]],
        np.multiply.outer([1e-20, 2e-20, 1, 2], np.eye(2)),
    ],
)
def test_small_values_that_differ_still_warn(regressor, values):
    with pytest.warns(UserWarning, match="different values"):
        regressor().fit([0, 0, 1, 2], values)
