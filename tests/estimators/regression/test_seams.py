"""No prediction goes the long way round without a warning."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from sksym import KarcherMean, ManifoldInterpolator, spaces
from sksym.shape_functions import Grid, Linear
from tests.turning import TURNING, helix, plane_turn


@pytest.fixture(params=TURNING)
def turning(request):
    return TURNING[request.param]


def parted_rows(model, sites, values):
    with pytest.warns(UserWarning, match="long way round.*KarcherMean") as caught:
        model.fit(sites, values)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return list(map(int, re.findall(r"\d+", str(caught[0].message))))


@pytest.mark.slow
def test_data_that_no_chart_holds_get_one_warning(turning, rng):
    space, at, same = turning
    degrees = rng.permutation(41.0 * np.arange(12))
    rows = parted_rows(ManifoldInterpolator(space), degrees, at(degrees))
    assert np.ptp(degrees[rows]) == 41
    found = KarcherMean(space).fit(degrees, at(degrees)).predict([225.0])
    assert_allclose(same(found), same(at(np.array([225.0]))), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("end", "power"), [(180, 1), (300, 1), (356, 1), (340, 3)])
def test_a_chart_that_holds_the_data_is_found(turning, end, power):
    space, at, same = turning
    degrees = end * np.linspace(0, 1, 20) ** power
    middles = (degrees[1:] + degrees[:-1]) / 2
    found = ManifoldInterpolator(space).fit(degrees, at(degrees)).predict(middles)
    assert_allclose(same(found), same(at(middles)), atol=1e-8)


def test_a_reference_that_was_asked_for_is_kept():
    degrees = np.arange(0, 300, 25.0)
    model = ManifoldInterpolator(reference=0)
    assert parted_rows(model, degrees, plane_turn(degrees, 3)) == [7, 8]
    assert_allclose(model.reference_, np.eye(3))


def lines(rng):
    along = (np.arange(150) + rng.uniform(size=(9, 1))) / 150
    return np.c_[np.repeat(np.linspace(0, 1, 9), 150), along.ravel()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout",
    [
        lambda rng: Grid().nodes(*[np.linspace(0, 1, 9)] * 3),
        lambda rng: rng.uniform(size=(300, 2)),
        lambda rng: rng.uniform(size=(900, 5)),
        lines,
    ],
    ids=["grid", "plane", "5-D", "lines along the seam"],
)
def test_seams_in_any_dimension(layout, rng):
    sites = layout(rng)
    values = plane_turn(500 * sites[:, 0], 3)
    rows = parted_rows(ManifoldInterpolator(), sites, values)
    assert np.ptp(sites[rows, 0]) < 0.25
    queries = rng.uniform(0.1, 0.9, (30, sites.shape[1]))
    model = ManifoldInterpolator().fit(sites, plane_turn(330 * sites[:, 0] ** 2, 3))
    expected = plane_turn(330 * queries[:, 0] ** 2, 3)
    assert_allclose(model.predict(queries), expected, atol=0.1)


def test_a_ball_that_nearly_fills_the_chart_gets_no_warning(rng):
    sites = rng.normal(size=(900, 3))
    sites *= (2.9 * rng.uniform(size=900) ** 0.3 / np.linalg.norm(sites, axis=1))[
        :, None
    ]
    sites = sites[(sites[:, 0] > 0) | (rng.uniform(size=900) < 0.5)]  # and is lopsided
    model = ManifoldInterpolator().fit(sites, Rotation.from_rotvec(sites).as_matrix())
    queries = 0.9 * sites[:50]
    expected = Rotation.from_rotvec(queries).as_matrix()
    assert_allclose(model.predict(queries), expected, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("shape_functions", ["rbf", "idw"])
def test_a_mean_warns_of_weight_across_its_own_seam(turning, shape_functions):
    space, at, _ = turning
    degrees = 81.0 * np.arange(13)
    model = KarcherMean(space, shape_functions=shape_functions)
    with pytest.warns(UserWarning, match="reaches or passes.*local weights") as caught:
        model.fit(degrees, at(degrees)).predict([440.0])
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_slowly_turning_field_is_followed_or_warned_of(regressor, seed):
    rng = np.random.default_rng(seed)
    rates, dimension = rng.normal(size=(2, 3)) * (1 + seed / 4), 1 + seed % 2

    def field(x):
        turns = Rotation.from_euler("zyx", x @ rates[:dimension])
        return turns.as_matrix()

    sites = rng.uniform(size=(40 * dimension**3, dimension))
    queries = rng.uniform(0.15, 0.85, (200, dimension))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = regressor().fit(sites, field(sites)).predict(queries)
    assert not caught or (regressor is ManifoldInterpolator and np.abs(rates).max() > 2)
    assert caught or np.abs(found - field(queries)).max() < 0.1


def test_means_of_two_are_on_the_geodesic(rng, path):
    times, turns = rng.permutation(30.0 * np.arange(40)), Rotation.random(40, 0)
    order, queries = np.argsort(times), np.r_[times, rng.uniform(0, 1170, 200)]
    found = KarcherMean().fit(times, turns.as_matrix()).predict(queries)
    expected = Slerp(times[order], turns[order])(queries).as_matrix()
    assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("space", ["rigid", spaces.MatrixGroup()])
@pytest.mark.parametrize("step", [1e-9, 1e-4, 1, 170])
def test_poses_follow_their_screw_at_any_step(step, space, path):
    model = KarcherMean(space, shape_functions=Linear("extend"))
    model.fit([0, 1, 2], helix(step * np.arange(3)))
    queries = np.array([-0.02, 0, 0.3, 1, 1.9, 2.04])
    assert_allclose(model.predict(queries), helix(step * queries), rtol=0, atol=1e-11)


def test_leaving_a_value_out_opens_no_seam():
    degrees = np.linspace(0, 340, 20)
    model = ManifoldInterpolator().fit(degrees, plane_turn(degrees, 3))
    assert_allclose(model.loo_errors(), 0, atol=1e-9)
