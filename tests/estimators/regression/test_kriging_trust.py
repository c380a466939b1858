"""Kriging on the designs that users have: its bars, its units and its logarithms."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

from sksym import ManifoldInterpolator, PODInterpolator
from sksym.shape_functions import Kriging
from tests.cases import CASES
from tests.estimators.regression.designs import draw_problem, error_over_bars

POINTS = np.random.default_rng(0).random((200, 2))
SITES = POINTS[:30]


def flat(regressor=ManifoldInterpolator, **options):
    return regressor("euclidean", shape_functions=Kriging(**options))


def rms(errors):
    return np.sqrt(np.square(errors).sum() / len(errors))


def grid(*levels):
    return np.array(list(product(*(np.linspace(0, 1, n) for n in levels))))


@pytest.mark.slow
def test_bars_are_calibrated_over_a_family_of_designs():
    ratios, warned = np.transpose([*map(error_over_bars, range(5_000, 5_175))])
    assert warned.mean() < 0.25
    assert np.mean(ratios < 3) >= 0.95
    assert ratios.max() < 10
    assert 0.5 < np.median(ratios) < 1.5


@pytest.mark.parametrize(
    "seed", [10_357, 11_054, 11_933, 21_089, 21_809, 22_294, 31_039, 32_053, 32_963]
)
def test_bars_that_miss_a_kink_or_a_bump_are_widened_or_warned_of(seed):
    ratio, warned = error_over_bars(seed)
    assert warned or ratio < 10


@pytest.mark.parametrize(("count", "query"), [(3, 0.4), (12, 1.5)])
def test_bars_from_too_few_sites_warn_until_more_are_added(regressor, count, query):
    sites, more = np.linspace(0, 1, count), np.linspace(0, 1.5, 12)
    model = flat(regressor).fit(sites, np.sin(3 * sites))
    model.predict([query])  # a prediction alone claims nothing
    with pytest.warns(UserWarning, match=f"{count} sites.*Add sites around"):
        model.predict([query], return_std=True)
    found, std = model.fit(more, np.sin(3 * more)).predict([query], return_std=True)
    assert abs(found - np.sin(3 * query)) < 3 * std + 1e-9


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_bars_survive_an_additive_field_on_a_small_grid(regressor, jitter, rng):
    def field(sites):
        return np.sin(3 * sites[:, 0]) + sites[:, 1] ** 2

    sites = grid(4, 4) + rng.normal(0, jitter, (16, 2))
    model = flat(regressor).fit(sites, field(sites))
    found, std = model.predict(POINTS, return_std=True)
    assert 1 / 3 < rms(found - field(POINTS)) / rms(std) < 3


@pytest.mark.parametrize("seed", [40_040, 40_166])
def test_no_length_falls_between_the_levels_of_a_grid(seed):
    problem = draw_problem(seed)  # exact values at 4 × 4 × 4 sites
    cubic = RBFInterpolator(problem.sites, problem.values, kernel="cubic")
    found = flat().fit(problem.sites, problem.values).predict(problem.queries)
    cubic_error = rms(cubic(problem.queries) - problem.new_values)
    assert rms(found - problem.new_values) < 2 * cubic_error


def test_an_axis_of_two_levels_widens_only_the_bars_between_them():
    sites = grid(30, 2)
    model = flat().fit(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
    _, (on, between) = model.predict([[0.5, 1], [0.5, 0.5]], return_std=True)
    assert on < 1e-4 < between


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0, 1e-6])
@pytest.mark.parametrize("weight", [1, 1e-5])
def test_bars_include_the_scatter_at_repeated_sites(regressor, jitter, weight, rng):
    sites = np.linspace(0, 1, 10).repeat(20) + jitter * rng.random(200)
    values = np.sin(3 * sites) + rng.normal(0, 0.2, 200)
    model = flat(regressor, noise="auto").fit(sites, values, np.full(200, weight))
    assert_allclose(model.predict(POINTS[:, 0], return_std=True)[1], 0.2, rtol=0.2)


def test_scatter_is_a_distance_on_the_space(regressor, rng):
    sites = np.linspace(0, 1, 10).repeat(20)
    angles = sites + rng.normal(0, 0.1, 200)
    values = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    model = regressor("sphere", shape_functions="kriging")
    with pytest.warns(UserWarning, match="repeat a site"):
        model.fit(sites, values)
    assert_allclose(model.predict([0, 0.5], return_std=True)[1], 0.1, rtol=0.25)


def test_scatter_about_equal_means_and_at_one_site():
    model = flat(noise="auto").fit([0, 0, 1, 1, 2, 2], [1, -1] * 3)
    with pytest.warns(UserWarning, match="bars are a guess"):
        assert_allclose(model.predict([0.5], return_std=True)[1], 2**0.5)
    assert np.isinf(model.fit([0, 0], [1, -1]).predict([1], return_std=True)[1])


@pytest.mark.parametrize("level", [0, 273.15])
@pytest.mark.parametrize("name", ["spd", "so3"])
def test_bars_are_wide_off_an_axis_that_never_varied(regressor, level, name, rng):
    case, steps = CASES[name], np.linspace(0, 1, 15)
    values = case.field(rng, 1)(steps[:, None])
    model = regressor(case.space, shape_functions="kriging")
    model.fit(np.c_[steps, np.full(15, level)], values)
    queries = [[0.5, y] for y in (level, np.float32(level), level + 0.01, 1000)]
    _, (on, rounded, near, far) = model.predict(queries, return_std=True)
    width = model.space_.distance(values[0], values[-1])
    assert max(on, rounded) < 1e-3 * width
    assert width / 4 < near < far


@pytest.mark.parametrize("height", [1e-7, 1e4, 1e12])
def test_a_position_does_not_decide_the_kernel_for_an_attitude(regressor, height):
    def poses(sites):
        result = np.tile(np.eye(4), (len(sites), 1, 1))
        yaws = 0.5 * np.cos(5 * sites[:, 1:])
        result[:, :3, :3] = Rotation.from_euler("z", yaws).as_matrix()
        result[:, 2, 3] = height * sites[:, 0] ** 2
        return result

    model = regressor("rigid", shape_functions="kriging").fit(SITES, poses(SITES))
    errors = np.abs(model.predict(POINTS) - poses(POINTS))
    assert errors[:, :3, :3].max() < np.radians(0.1)
    assert errors[:, 2, 3].max() < 2e-3 * height


def columns(sites):
    return np.c_[sites[:, 0] ** 2, np.cos(5 * sites[:, 1])]


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("units", [(1e4, 1), (1e9, 1e-15), (1e-26, 1e-20)])
def test_columns_in_unlike_units(regressor, units, copies):
    units = np.tile(units, copies)
    model = flat(regressor).fit(SITES, np.tile(columns(SITES), copies) * units)
    found, std = model.predict(POINTS, return_std=True)
    errors = found - np.tile(columns(POINTS), copies) * units
    assert np.abs(errors / units).max() < 2e-3
    assert 0.1 < rms(errors) / rms(std) < 3


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_columns_that_only_rounding_moves_have_no_say(dtype):
    angles = (7 * SITES.sum(axis=1)).astype(dtype)
    one, values = (
        np.sin(angles) ** 2 + np.cos(angles) ** 2,
        columns(SITES).astype(dtype),
    )
    padded = np.c_[values, one, one - 1, np.full(30, 0.1, dtype), np.zeros(30, dtype)]
    found = flat().fit(SITES, padded).predict(POINTS)[:, :2]
    assert np.abs(found - columns(POINTS)).max() < 5e-3


def test_the_faint_tails_of_a_field_have_no_say():
    cells = np.linspace(0, 1, 200)
    values = np.exp(-np.square((cells - 0.4 - 0.2 * SITES[:, :1]) / 0.1)) * (
        1 + SITES[:, 1:]
    )
    mixed = values @ np.linalg.qr(np.random.default_rng(1).normal(size=(200, 200)))[0]
    learnt = [
        flat().fit(SITES, y).shape_functions_.get_params() for y in (values, mixed)
    ]
    assert learnt[0] == learnt[1]


def decay(sites):
    return np.exp(-3 * sites[:, 0]) + np.sin(2 * sites[:, 1])


def test_a_logarithm_that_was_not_asked_for_refuses_nothing(regressor):
    model = flat(regressor).fit(SITES, decay(SITES))
    assert model.shape_functions_.log_axes == [0]
    queries = np.array([[0, 0.5], [-0.01, 0.5], [-0.03, 0.2]])
    found, std = model.predict(queries, return_std=True)
    assert_allclose(found, decay(queries), atol=0.02)
    assert (np.abs(found - decay(queries)) < 10 * std).all()
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(queries), found)
    assert np.isfinite(model.predict([[-50, 0.5]], return_std=True)).all()
    assert model.next_site([[-0.01, 0.5], SITES[0]]) == 0


@pytest.mark.parametrize("count", [100, 420])
def test_the_hand_over_from_logarithms_is_smooth(count, rng):
    sites = 0.02 + rng.random((count, 2))
    values = np.log(sites).sum(axis=1) + rng.normal(0, 1e-3, count)
    model = flat(kernel="matern", length_scale=1, noise=1e-4).fit(sites, values)
    assert model.shape_functions_.log_axes == [0, 1]
    least = sites.min(axis=0)
    queries = least * [[0.25, 9], [0.1, 0.4], [-1, 0.3], [0, 9], [0.5, 9], [9, 9]]
    for function, derivative in [
        (model.predict, model.predict_gradient),
        (model.predict_gradient, model.predict_hessian),
    ]:
        exact = derivative(queries)
        for axis, step in enumerate(1e-7 * np.eye(2)):
            slopes = (function(queries + step) - function(queries - step)) / 2e-7
            assert_allclose(exact[:, axis], slopes, atol=1e-3 * np.abs(exact).max())


def test_a_reduced_model_answers_below_a_logarithm_that_it_chose():
    cells, times = np.linspace(0, 1, 40)[:, None], np.linspace(0, 1, 6)

    def run(rate):
        return np.cos((2 + np.log(rate + 0.05)) * cells + times)

    rates = np.geomspace(0.02, 2, 12)
    model = PODInterpolator(2).fit(rates, [run(rate) for rate in rates])
    assert model.shape_functions_.log_axes == [0]
    (basis,), truth = model.predict([-0.01]), run(-0.01)
    assert np.linalg.norm(truth - basis @ basis.T @ truth) < 0.05 * np.linalg.norm(
        truth
    )
