"""Spline with both regressors, on every space."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.spatial.transform import Rotation, RotationSpline, Slerp
from sklearn.model_selection import GridSearchCV, KFold

from sksym import KarcherMean, ManifoldInterpolator
from sksym._estimators.regression import karcher
from sksym.shape_functions import Grid, Spline
from tests.cases import CASES, projector

TIMES = np.linspace(0, 5, 301)


def spinning(times):
    """Return the attitudes of a top that precesses and nods."""
    angles = np.c_[3.3 * times, 0.6 + 0.25 * np.cos(1.1 * times), -0.4 * times]
    return Rotation.from_euler("ZYZ", angles)


def degrees_off(matrices, truth):
    return np.degrees((Rotation.from_matrix(matrices).inv() * truth).magnitude()).max()


def fitted(regressor, case, sites, values, **options):
    return regressor(case.space, shape_functions=Spline(**options)).fit(sites, values)


def gaps(case, a, b):
    return np.abs(case.canonical(a) - case.canonical(b)).max()


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("scale", [1e-26, 1, 1e11])
def test_numbers_match_scipy(regressor, rng, degree, scale):
    nodes, values = np.cumsum(rng.uniform(0.1, 1, 12)), scale * rng.normal(size=(12, 2))
    model = regressor(shape_functions=Spline(degree)).fit(nodes[::-1], values[::-1])
    peer, queries = make_interp_spline(nodes, values, degree), nodes[1:] - 0.07
    methods = model.predict, model.predict_gradient, model.predict_hessian
    for order, method in enumerate(methods[: degree + 1]):
        found = method(queries).reshape(-1, 2)
        assert_allclose(found / scale, peer(queries, order) / scale, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "counts"), [(3, (20, 40)), (5, (30, 60))])
def test_order_of_convergence(regressor, case, rng, degree, counts):
    field, errors = case.field(rng, 1), []
    for count in counts:
        # Over a period, where no end delays the asymptotic order.
        sites = 2 * np.pi * np.arange(count)[:, None] / count
        queries = sites[:: count // 10] + np.pi / count
        model = fitted(
            regressor, case, sites, field(sites), degree=degree, period=2 * np.pi
        )
        errors.append(gaps(case, model.predict(queries), field(queries)))
    assert degree + 0.7 < np.log2(errors[0] / errors[1]) < degree + 1.5


@pytest.mark.slow
def test_passes_through_the_keys_with_smooth_second_derivatives(regressor, case, rng):
    sites = np.cumsum(rng.uniform(0.2, 0.6, (7, 1)), axis=0)
    values = case.field(rng, 1)(sites)
    model = fitted(regressor, case, sites, values)
    assert gaps(case, model.predict(sites), values) < 1e-9
    before, after = (model.predict_hessian(sites[2:5] + h) for h in (-1e-7, 1e-7))
    assert_allclose(before, after, atol=1e-5)
    middles = sites[:-1] + 0.1
    for lower, higher in (
        (model.predict, model.predict_gradient),
        (model.predict_gradient, model.predict_hessian),
    ):
        differences = (lower(middles + 1e-3) - lower(middles - 1e-3)) / 2e-3
        assert_allclose(higher(middles)[:, 0], differences, atol=1e-5)


@pytest.mark.slow
def test_grid_beats_linear_elements(regressor, case, rng):
    field, queries = case.field(rng, 2), rng.uniform(0, 1, (6, 2))
    sites = rng.permutation(Grid().nodes([0, 0.2, 0.5, 0.7, 1], [0, 0.3, 0.5, 0.8, 1]))
    values, truth = field(sites), field(queries)
    linear = regressor(case.space).fit(sites, values).predict(queries)
    model = fitted(regressor, case, sites, values)
    assert gaps(case, model.predict(sites), values) < 1e-9
    assert gaps(case, model.predict(queries), truth) < 0.1 * gaps(case, linear, truth)


@pytest.mark.slow
def test_control_points_commute_with_the_group(case, rng):
    sites, element = np.arange(6.0), case.element(rng)
    values = case.field(rng, 1)(sites[:, None])

    def moved(points):
        return np.array([case.act(element, point) for point in points])

    first, second = (
        fitted(KarcherMean, case, sites, keys).predict(sites[1:] - 0.4)
        for keys in (values, moved(values))
    )
    assert gaps(case, moved(first), second) < 1e-8


@pytest.mark.slow
def test_schwarzschild_metric_on_a_coarse_grid(regressor, rng):
    def metric(points):
        r = np.linalg.norm(points, axis=1)[:, None, None]
        found = np.zeros((len(points), 4, 4))
        found[:, :1, :1] = 1 / r - 1
        found[:, 1:, 1:] = np.eye(3) + points[:, None] * points[..., None] / (
            r**3 - r**2
        )
        return found

    sites, queries = (
        Grid().nodes(*[np.linspace(2, 3, 5)] * 3),
        rng.uniform(2, 3, (200, 3)),
    )
    found = (
        regressor(shape_functions="spline").fit(sites, metric(sites)).predict(queries)
    )
    assert np.linalg.norm(found - metric(queries), axis=(1, 2)).mean() < 1e-5


@pytest.mark.parametrize("degree", [3, 5])
@pytest.mark.parametrize("count", [33, 17, 12, 9, 7])  # 27° to 143° apart
def test_rotations_beat_scipy(count, degree):
    times = np.linspace(0, 5, count)
    keys, truth = spinning(times), spinning(TIMES)
    model = KarcherMean(shape_functions=Spline(degree)).fit(times, keys.as_matrix())
    error = degrees_off(model.predict(TIMES), truth)
    assert error < 0.5 * degrees_off(Slerp(times, keys)(TIMES).as_matrix(), truth)
    peer = degrees_off(RotationSpline(times, keys)(TIMES).as_matrix(), truth)
    assert error < (0.5 if count > 12 else 1) * peer
    assert degrees_off(model.predict(times), keys) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["so2", "so5", "sphere", "grassmann", "rigid"])
@pytest.mark.parametrize("degree", [3, 5])
def test_geodesic_of_many_turns_is_exact(rng, name, degree):
    case = CASES[name]
    generator = case.generator(rng, 1)
    generator = generator - case.log(case.involution(case.exp(generator)))
    generator /= np.abs(np.linalg.eigvals(generator).imag).max()

    def curve(times):
        return np.array([case.act(case.exp(t * generator), case.origin) for t in times])

    times = np.cumsum(rng.uniform(0.4, 1, 12)) * (2.4 if name == "sphere" else 1.2)
    model = fitted(KarcherMean, case, times, curve(times), degree=degree)
    queries = np.linspace(times[0], times[-1], 40)
    assert gaps(case, model.predict(queries), curve(queries)) < 1e-7


def test_bases_may_come_mixed(rng):
    case, sites = CASES["grassmann"], np.linspace(0, 12, 60)[:, None]
    field = case.field(rng, 1)
    values = field(sites) @ rng.normal(size=(60, 2, 2))
    found = fitted(KarcherMean, case, sites, values, degree=5).predict(sites[1:] - 0.1)
    assert_allclose(projector(found), projector(field(sites[1:] - 0.1)), atol=1e-5)


def test_loop_that_turns_right_round():
    def attitudes(points):
        turn, tilt = points.T
        return Rotation.from_euler("ZX", np.c_[turn, 0.3 * np.sin(turn) + tilt])

    sites = Grid().nodes(np.linspace(0, 2 * np.pi, 6), [0, 0.2, 0.4])
    model = KarcherMean(shape_functions=Spline(period=[2 * np.pi, None]))
    model.fit(sites, attitudes(sites).as_matrix())
    queries = np.c_[4 * TIMES - 7, TIMES / 13]
    assert degrees_off(model.predict(queries), attitudes(queries)) < 1
    seam = model.predict_hessian([[-1e-7, 0.1], [1e-7, 0.1]])
    assert_allclose(*seam, atol=1e-5)


def test_closed_form_warns_of_a_seam_at_the_end_of_a_period():
    turns = Rotation.from_rotvec(np.outer(np.arange(12), [0, 0, np.pi / 6]))
    model = ManifoldInterpolator(shape_functions=Spline(period=12))
    with pytest.warns(UserWarning, match="Rows .* seam.*KarcherMean"):
        model.fit(np.arange(12), turns.as_matrix())


def test_period_of_dates(regressor):
    hours = np.arange(0, 25, 3)
    dates = np.datetime64("2031-03-01T00") + hours.astype("m8[h]")
    values = np.cos(np.pi * hours / 12)
    model = regressor(shape_functions=Spline(period=np.timedelta64(1, "D")))
    found = model.fit(dates, values).predict(dates + np.timedelta64(49, "h"))
    assert_allclose(found, CubicSpline(hours, values, bc_type="periodic")(hours + 1))


def test_sites_a_period_apart_are_one_site(regressor, rng):
    nodes, values = np.linspace(0.1, 0.8, 8), rng.normal(size=8)
    values[-1] = values[0]
    peer = CubicSpline(nodes, values, bc_type="periodic")
    model = regressor(shape_functions=Spline(period=0.7))
    model.fit(np.r_[nodes, nodes + 2.1], np.r_[values, values])
    assert_allclose(model.predict(TIMES), peer(TIMES), atol=1e-10)
    with pytest.warns(UserWarning, match=r"Rows \(0, 7\) repeat a site"):
        model.fit(nodes, values + (nodes > 0.75))
    assert_allclose(model.predict([0.1, 0.8]), values[0] + 0.5)


def test_noise_across_a_gap_gets_a_warning(rng):
    times = np.r_[0:0.1:0.01, 20:20.1:0.01]
    keys = Rotation.from_rotvec(2e-3 * rng.normal(size=(len(times), 3)))
    with pytest.warns(UserWarning, match=r"Near rows 9\b.*swings") as caught:
        model = KarcherMean(shape_functions="spline").fit(times, keys.as_matrix())
    assert len(caught) == 1
    assert degrees_off(model.predict(times), keys) < 1e-7


def test_random_rotations_are_passed_through():
    keys = Rotation.from_rotvec(np.random.default_rng(1).uniform(-1, 1, (30, 3)))
    model = KarcherMean(shape_functions="spline").fit(np.arange(30), keys.as_matrix())
    assert degrees_off(model.predict(np.arange(30)), keys) < 1e-7
    path = Rotation.from_matrix(model.predict(np.linspace(0, 29, 1500)))
    assert np.degrees((path[:-1].inv() * path[1:]).magnitude()).max() < 12


def test_values_that_no_geodesic_joins_lower_the_degree():
    metrics = np.array([np.diag([-1.0, 1]), np.diag([-2.0, 1]), np.diag([3.0, -1])])
    with pytest.warns(UserWarning, match="lowered to degree 1"):
        model = KarcherMean(shape_functions="spline").fit([0, 1, 2], metrics)
    assert_allclose(model.predict([0.5])[0], np.diag([-(2**0.5), 1]), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"outside": "extend"}, {"period": 5.1}], ids=str
)
def test_leave_one_out_matches_refits(regressor, rng, options):
    case, times = CASES["so3"], np.linspace(0, 5, 45)[::-1, None]
    values = case.points(rng, 45, 0.1)
    if regressor is ManifoldInterpolator:
        regressor = partial(regressor, reference="origin")
    found = fitted(regressor, case, times, values, **options).loo_errors()
    for row in (0, 1, 22, 44):
        rest = (np.delete(array, row, axis=0) for array in (times, values))
        refit = fitted(regressor, case, *rest, **options)
        expected = refit.space_.distance(refit.predict(times[[row]])[0], values[row])
        assert_allclose(found[row], expected, atol=1e-8)


def test_leave_one_out_on_a_grid_is_the_same_for_both_schemes(rng):
    sites = rng.permutation(Grid().nodes(np.arange(6) ** 1.2, np.arange(7), [0, 1]))
    values = rng.normal(size=len(sites))
    first, second = (
        regressor(shape_functions="spline").fit(sites, values).loo_errors()
        for regressor in (ManifoldInterpolator, KarcherMean)
    )
    assert_allclose(first, second, atol=1e-8)


def test_search_prefers_a_higher_degree(regressor, rng):
    sites = np.linspace(0, 3, 40)[:, None]
    search = GridSearchCV(
        regressor(shape_functions=Spline(outside="extend")),
        {"shape_functions__degree": [1, 3]},
        cv=KFold(4, shuffle=True, random_state=0),
    )
    search.fit(sites, CASES["spd"].field(rng, 1)(sites))
    assert search.best_params_ == {"shape_functions__degree": 3}


def test_loading_does_not_solve_again(monkeypatch):
    times = np.linspace(0, 5, 9)
    model = KarcherMean(shape_functions="spline").fit(
        times, spinning(times).as_matrix()
    )
    stored = pickle.dumps(model)
    assert b"_schemes" not in stored and b"_splines" not in stored
    monkeypatch.delattr(karcher, "find_controls")
    assert_allclose(
        pickle.loads(stored).predict(TIMES), model.predict(TIMES), atol=1e-14
    )


@pytest.mark.slow
def test_workers_and_the_outside(regressor, rng):
    sites = np.linspace(0, 3, 9)[:, None]
    values, queries = CASES["spd"].field(rng, 1)(sites), np.linspace(-1, 3, 4001)
    alone, shared = (
        regressor(shape_functions=Spline(outside="nan"), n_jobs=n_jobs)
        .fit(sites, values)
        .predict(queries)
        for n_jobs in (None, 2)
    )
    assert_allclose(shared, alone, atol=1e-12)
    assert (np.isnan(alone[:, 0, 0]) == (queries < 0)).all()
