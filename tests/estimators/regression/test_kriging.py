"""What kriging learns, and how it serves both regressors on every space."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Kriging
from sksym.spaces import SPD
from tests.cases import CASES


def flat(**options):
    return ManifoldInterpolator("euclidean", shape_functions=Kriging(**options))


def waves(sites):
    first, last = sites[:, 0], sites[:, -1]
    return np.c_[np.sin(3 * first + last), np.cos(2 * first * last), first**2]


def rms(errors):
    return np.sqrt(np.square(errors).sum() / len(errors))


@pytest.mark.slow
def test_every_space(regressor, case, rng):
    field, sites = case.field(rng, 2, 0.25), rng.random((24, 2))
    values, queries = field(sites), 0.2 + 0.6 * rng.random((5, 2))
    model = regressor(case.space, shape_functions="kriging").fit(sites, values)
    found, std = model.predict(queries, return_std=True)
    case.assert_on_space(found)
    case.assert_close(found, field(queries), 1e-3)
    assert std.shape == (5,)
    assert 0 < std.min() <= std.max() < 1e-2
    case.assert_close(model.predict(sites[:3]), values[:3], 1e-8)


@pytest.mark.parametrize("name", ["spd", "so3", "grassmann-tall"])
def test_derivatives_match_differences(regressor, name, rng):
    case, sites = CASES[name], 0.2 + rng.random((15, 2))
    spec = Kriging("matern", length_scale=1, log_axes=[1])
    model = regressor(case.space, shape_functions=spec)
    model.fit(sites, case.field(rng, 2)(sites))
    query, steps = np.array([0.6, 0.7]), 1e-4 * np.eye(2)
    for function, exact in [
        (model.predict, model.predict_gradient([query])[0]),
        (model.predict_gradient, model.predict_hessian([query])[0]),
    ]:
        differences = (function(query + steps) - function(query - steps)) / 2e-4
        assert_allclose(exact, differences, atol=1e-5)


def test_an_axis_that_hardly_matters_gets_a_long_scale(rng):
    def field(sites):
        return np.sin(7 * sites[:, 2]) + 0.03 * sites.sum(axis=1)

    sites, queries = rng.random((60, 4)), rng.random((200, 4))
    model = flat().fit(sites, field(sites))
    lengths = np.array(model.shape_functions_.length_scale)
    assert 10 * lengths[2] < np.delete(lengths, 2).min()
    cubic = RBFInterpolator(sites, field(sites), kernel="cubic")(queries)
    assert (
        rms(model.predict(queries) - field(queries)) < rms(cubic - field(queries)) / 100
    )


def test_only_the_axis_that_needs_it_is_made_logarithmic(rng):
    def drawn(count):
        logs = rng.random((count, 2))
        return np.c_[1 + 9 * logs[:, 0], 1e-6 * 1e4 ** logs[:, 1]], waves(logs)

    model, (queries, expected) = flat().fit(*drawn(40)), drawn(50)
    assert model.shape_functions_.log_axes == [1]
    assert np.median(np.abs(model.predict(queries) - expected)) < 1e-3


def test_zero_is_near_a_logarithmic_axis_and_less_is_refused_if_it_was_asked_for():
    sites = np.geomspace(0.01, 10, 20)
    model = flat().fit(sites, sites / (1 + sites))
    assert model.shape_functions_.log_axes == [0]
    found, std = model.predict([0.0, 0.012], return_std=True)
    assert abs(found[0]) < 0.01
    assert std[0] > 10 * std[1]
    model = flat(log_axes=True).fit(sites, sites / (1 + sites))
    with pytest.raises(
        ValueError, match=r"Query 1 at \(-1\) is negative.*log_axes=Fal"
    ):
        model.predict([1.0, -1.0])


@pytest.mark.parametrize(
    "field", [lambda x: x @ [1, -2], lambda x: np.abs(x[:, 0] - 0.4) + x[:, 1]]
)
def test_it_does_not_lose_to_the_cubic_rbf_on_planes_or_kinks(field, rng):
    sites, queries = rng.random((40, 2)) ** [4, 1], 0.05 + 0.8 * rng.random((200, 2))
    expected = field(queries)
    cubic = ManifoldInterpolator("euclidean").fit(sites, field(sites)).predict(queries)
    found = flat().fit(sites, field(sites)).predict(queries)
    assert rms(found - expected) < 1.3 * rms(cubic - expected) + 1e-10


@pytest.mark.parametrize("noise", [0, "auto"])
def test_order_and_units_do_not_matter(noise, rng):
    sites, queries, order = rng.random((40, 2)), rng.random((9, 2)), rng.permutation(40)
    values, units = waves(sites), np.array([1e-26, 1e11])
    model = flat(noise=noise).fit(sites, values)
    shuffled = flat(noise=noise).fit(sites[order], values[order])
    assert_allclose(shuffled.predict(queries), model.predict(queries), atol=1e-12)
    # Other units round the sites, and the Gaussian kernel's condition is about 1e13.
    other = flat(noise=noise).fit(sites[order] * units, values[order] * 1e-20)
    assert other.shape_functions_.get_params() == model.shape_functions_.get_params()
    found, std = other.predict(queries * units, return_std=True)
    assert_allclose(1e20 * found, model.predict(queries), atol=2e-6)
    assert_allclose(1e20 * std, model.predict(queries, return_std=True)[1], 0.05)


def test_error_bars_match_the_errors_on_draws_from_a_process(regressor, rng):
    points = rng.random((260, 2))
    distances = np.sqrt(5) / 0.4 * np.linalg.norm(points[:, None] - points, axis=2)
    matern = (1 + distances + distances**2 / 3) * np.exp(-distances)
    logs = 0.1 * np.linalg.cholesky(matern) @ rng.normal(size=(260, 9))
    logs = logs.reshape(-1, 3, 3)
    values = SPD().exp(np.diag([1, 1.0, 1]), logs + logs.swapaxes(1, 2))
    values = np.diag([1e3, 1, 1]) @ values @ np.diag([1e3, 1, 1])
    options = {} if regressor is KarcherMean else {"reference": "karcher"}
    model = regressor(shape_functions="kriging", **options).fit(
        points[:60], values[:60]
    )
    found, std = model.predict(points[60:], return_std=True)
    errors = SPD().distance(found, values[60:])
    assert 2 / 3 < rms(std) / rms(errors) < 3 / 2
    assert np.corrcoef(std, errors)[0, 1] > 0.7
    assert model.predict(points[:60], return_std=True)[1].max() < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("count", [150, 600])
def test_noise_is_learnt_and_smoothed_away(count, rng):
    sites, queries = rng.random((count, 2)), rng.random((200, 2))
    model = flat(noise="auto").fit(sites, waves(sites) + rng.normal(0, 0.1, (count, 3)))
    found, std = model.predict(queries, return_std=True)
    assert rms(found - waves(queries)) < 0.4 * 0.1 * 3**0.5
    assert rms(std) == pytest.approx(0.1 * 3**0.5, rel=0.15)


def test_weights_divide_the_noise_and_count_as_repeats(rng):
    sites, counts = rng.random((30, 2)), rng.integers(0, 4, 30)
    values = waves(sites) + rng.normal(0, 0.05, (30, 3))
    repeated = flat(noise="auto").fit(sites.repeat(counts, 0), values.repeat(counts, 0))
    for unit in (1, 1e-9):
        weighted = flat(noise="auto").fit(sites, values, unit * counts)
        assert_allclose(weighted.predict(sites), repeated.predict(sites), atol=1e-8)
    heavy = flat(noise=0.1).fit(sites, values, np.r_[1e9, np.ones(29)])
    misses = np.abs(heavy.predict(sites) - values).max(axis=1)
    assert misses[0] < 1e-8 < misses[1:].min()


def test_loo_errors_equal_refits_with_what_was_learnt(regressor, rng):
    sites = rng.random((14, 2))
    values = CASES["spd"].field(rng, 2)(3 * sites)
    model = regressor(shape_functions="kriging").fit(sites, values)
    refit = regressor(shape_functions=model.shape_functions_)
    found = [
        refit.fit(sites[rest], values[rest]).predict(sites[~rest])[0]
        for rest in ~np.eye(14, dtype=bool)
    ]
    assert_allclose(model.loo_errors(), SPD().distance(found, values), atol=1e-7)


def test_a_stored_model_does_not_search_again(regressor, rng, monkeypatch):
    sites, queries = rng.random((20, 2)), rng.random((5, 2))
    model = regressor("euclidean", shape_functions=Kriging(noise="auto"))
    stored = pickle.dumps(model.fit(sites, waves(sites)))
    assert "auto" not in repr(model.shape_functions_.get_params())
    assert model.shape_functions.noise == "auto"
    monkeypatch.delattr("sksym.shape_functions._kriging.kriging.select")
    found = pickle.loads(stored).predict(queries, return_std=True)
    for part, expected in zip(
        found, model.predict(queries, return_std=True), strict=True
    ):
        assert_array_equal(part, expected)


def test_workers_give_the_same_results(rng):
    sites, queries = rng.random((12, 2)), rng.random((64, 2))
    model = flat(kernel="matern", length_scale=0.5).fit(sites, waves(sites))
    expected = model.predict(queries, return_std=True)
    sent = pickle.loads(pickle.dumps(model._built.scheme.basis))  # as to a worker
    assert_allclose(sent.amplitude * sent.variance(queries), expected[1] ** 2)
    with config_context(working_memory=0.02):
        found = model.set_params(n_jobs=2).predict(queries, return_std=True)
    for part, alone in zip(found, expected, strict=True):
        assert_allclose(part, alone, atol=1e-10)


def test_a_search_can_tune_it(rng):
    sites = rng.random((30, 2))
    grid = {"shape_functions__noise": [10, 0], "shape_functions__kernel": ["matern"]}
    search = GridSearchCV(flat(), grid, cv=2).fit(sites, waves(sites))
    assert search.best_params_["shape_functions__noise"] == 0


def test_few_sites(regressor):
    model = regressor(shape_functions="kriging")
    found, std = model.fit([2.0], [4 * np.eye(2)]).predict([2, 3], return_std=True)
    assert_allclose(found, [4 * np.eye(2)] * 2)
    assert np.isinf(std[1])
    assert not np.isnan(std[0])
    model.fit([0.0, 1.0], [np.eye(2), 4 * np.eye(2)])
    with pytest.warns(UserWarning, match="bars are a guess"):
        found, std = model.predict([0, 0.5], return_std=True)
    assert_allclose(found[1], 2 * np.eye(2))
    assert std[0] < 1e-6 < 0.1 < std[1] < 2


@pytest.mark.filterwarnings("ignore:These error bars are a guess")
@pytest.mark.parametrize("noise", [0, "auto"])
@pytest.mark.parametrize(
    ("count", "dimension"), [(3, 1), (4, 1), (3, 5), (5, 2), (7, 4)]
)
def test_a_few_more_sites_give_finite_bars(count, dimension, noise, rng):
    sites = rng.random((count, dimension))
    model = flat(noise=noise).fit(sites, waves(sites))
    found, std = model.predict(rng.random((9, dimension)), return_std=True)
    assert np.abs(found).max() < 20
    assert 0 < std.min() <= std.max() < 100
    if not noise:
        assert_allclose(model.predict(sites), waves(sites), atol=1e-9)


def test_constant_values(regressor, rng):
    value = np.array([[2, 0.3], [0.3, 1]])
    model = regressor(shape_functions="kriging").fit(rng.random((20, 2)), [value] * 20)
    found, std = model.predict([[0.5, 0.5], [-3, 0]], return_std=True)
    assert_allclose(found, [value] * 2, atol=1e-12)
    assert std.max() < 1e-12


def test_repeated_sites_are_averaged():
    sites, values = np.r_[np.arange(8.0), 3], np.r_[np.arange(8.0), 4]
    with pytest.warns(UserWarning, match=r"Rows \(3, 8\) repeat a site"):
        assert flat().fit(sites, values).predict([3]) == pytest.approx(3.5)
    assert 3 < flat(noise="auto").fit(sites, values).predict([3])[0] < 3.6


def test_sites_that_nearly_coincide(rng):
    sites = rng.random((30, 2))
    sites[1] = sites[0] + 1e-10
    values = waves(sites)
    assert_allclose(flat().fit(sites, values).predict(sites), values, atol=1e-8)
    values[1] += 0.1
    with pytest.warns(UserWarning, match="too ill-conditioned") as caught:
        model = flat().fit(sites, values)
    assert len(caught) == 1
    assert_allclose(model.predict(sites), values, atol=0.051)


def test_sites_on_a_line_in_the_plane():
    steps, between = np.linspace(1, 4, 15), np.linspace(1.1, 3.9, 15)
    model = flat().fit(np.c_[steps, 7 + 2 * steps], np.sin(steps))
    found = model.predict(np.c_[between, 7 + 2 * between])
    assert_allclose(found, np.sin(between), atol=1e-5)


def test_too_many_sites_are_refused(regressor):
    sites = np.arange(5_001.0)
    with pytest.raises(ValueError, match=r"at most 5,000 sites.*RBF\(neighbors=30\)"):
        regressor("euclidean", shape_functions="kriging").fit(sites, sites)


def test_other_shape_functions_have_no_error_bars(regressor):
    with pytest.raises(ValueError, match="shape_functions='kriging'"):
        regressor("euclidean").fit([0, 1], [0, 1]).predict([0.5], return_std=True)
