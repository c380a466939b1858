"""Kriging with noise on more sites than one system takes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from sksym import ManifoldInterpolator
from sksym.shape_functions import Kriging
from sksym.shape_functions._kriging import kriging, patches, process, search, selection
from tests.cases import CASES
from tests.shape_functions.helpers import fit

QUERIES = np.random.default_rng(0).random((300, 2))
FIXED = {"kernel": "matern", "length_scale": 0.5, "log_axes": False, "noise": 0.01}


@pytest.fixture
def small_limits(monkeypatch):
    """Let a few hundred sites take the path of many thousands."""
    for module in kriging, patches, search, selection:
        monkeypatch.setattr(module, "MOST_SITES", 100)
    monkeypatch.setattr(patches, "_CELLS_PER_AXIS", 1)
    monkeypatch.setattr(patches, "_LEAST_CAPACITY", 100)
    monkeypatch.setattr(patches, "_KEPT_ENTRIES", 60_000)
    monkeypatch.setattr(process, "_FEW_SITES", 100)
    monkeypatch.setattr(search, "_SUBSET_SIZE", 100)


def flat(regressor=ManifoldInterpolator, **options):
    choice = Kriging(**{"noise": "auto", **options})
    return regressor("euclidean", shape_functions=choice)


def wave(sites):
    return np.sin(sites @ np.linspace(4, 1, sites.shape[1])) + sites[:, 0] ** 2


def noisy(values, size, rng):
    return values + size * rng.normal(size=values.shape)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.slow
def test_without_noise_the_limit_stays_and_its_remedy_works(rng):
    sites = rng.random((12_000, 2))
    values = noisy(wave(sites), 0.3, rng)
    with pytest.raises(ValueError, match=r"5,000 sites.*Kriging\(noise='auto'\)"):
        flat(noise=0).fit(sites, values)
    found, std = flat().fit(sites, values).predict(QUERIES, return_std=True)
    assert rms(found - wave(QUERIES)) < 0.025
    assert_allclose(std, 0.3, rtol=0.1)


@pytest.mark.slow
def test_detail_below_the_noise_of_the_subset_is_found(rng):
    def field(x):
        return np.sin(3 * x) + 0.15 * np.sin(150 * x)

    sites = rng.random(20_000)
    model = flat().fit(sites, noisy(field(sites), 0.5, rng))
    # Without the ripple the error would be 0.15 / √2.
    assert rms(model.predict(QUERIES[:, 0]) - field(QUERIES[:, 0])) < 0.06


@pytest.mark.usefixtures("small_limits")
class TestWithSmallLimits:
    def test_it_is_near_the_exact_process(self, regressor, rng):
        sites = np.r_[[[0, 0], [1, 1]], rng.random((800, 2))]
        weights = rng.uniform(0.3, 3, len(sites))
        values = noisy(wave(sites), 0.1 / weights**0.5, rng)
        prior = kernels.Matern(0.5, nu=2.5) + kernels.ConstantKernel(1e4)
        exact = GaussianProcessRegressor(prior, alpha=0.01 / weights, optimizer=None)
        expected = exact.fit(sites, values).predict(QUERIES)
        found = flat(regressor, **FIXED).fit(sites, values, weights).predict(QUERIES)
        assert rms(found - expected) < 0.25 * rms(expected - wave(QUERIES))

    def test_variances_are_those_of_a_value_of_the_median_weight(self, rng):
        sites = np.r_[[[0, 0], [1, 1]], rng.random((400, 2))]
        weights = rng.choice([0.2, 1, 30], len(sites), p=[0.3, 0.4, 0.3])
        prior = kernels.Matern(0.5, nu=2.5) + kernels.ConstantKernel(1e4)
        exact = GaussianProcessRegressor(prior, alpha=0.01 / weights, optimizer=None)
        _, deviations = exact.fit(sites, wave(sites)).predict(QUERIES, return_std=True)

        basis = fit(Kriging(**FIXED), sites, weights)
        assert isinstance(basis.system, patches.Patches)
        # The median weight is 1, so a new value's noise has the variance 0.01.
        assert_allclose(basis.variance(QUERIES), deviations**2 + 0.01, rtol=0.05)

    @pytest.mark.slow
    @pytest.mark.parametrize("kernel", ["matern", "gaussian", "cubic"])
    def test_patches_join_with_two_derivatives(self, kernel, rng):
        sites, line = rng.random((500, 2)), np.linspace(0, 1, 8_001)
        model = flat(**FIXED | {"kernel": kernel, "length_scale": 0.2})
        model.fit(sites, noisy(wave(sites), 0.1, rng))
        queries = np.c_[line, line]
        slopes = model.predict_gradient(queries).sum(axis=1)
        bends = model.predict_hessian(queries).sum(axis=(1, 2))
        for values, rates in (model.predict(queries), slopes), (slopes, bends):
            steps = np.diff(values) / line[1] - (rates[1:] + rates[:-1]) / 2
            assert np.abs(steps).max() < 2e-3 * np.abs(rates).max()

    @pytest.mark.slow
    def test_every_space(self, regressor, case, rng):
        field, sites, queries = (
            case.field(rng, 2),
            rng.random((130, 2)),
            QUERIES[:4] / 2 + 0.25,
        )
        model = regressor(
            case.space, shape_functions=Kriging(**FIXED | {"noise": 1e-5})
        )
        model.fit(sites, field(sites))
        found, std = model.predict(queries, return_std=True)
        assert model.space_.distance(found, field(queries)).max() < 2e-3
        assert 0 < std.max() < 0.05
        ahead, behind = (model.predict(queries + np.r_[h, 0]) for h in (1e-4, -1e-4))
        slopes = model.predict_gradient(queries)[:, 0]
        assert_allclose(slopes, (ahead - behind) / 2e-4, atol=1e-3)

    @pytest.mark.slow
    @pytest.mark.parametrize("noise", [1e-13, 0.3])
    def test_leaving_out_is_near_a_refit(self, regressor, noise, rng):
        sites = np.r_[[[0, 0], [1, 1]], rng.random((900, 2))]
        values = noisy(wave(sites), noise**0.5, rng)
        model = flat(regressor, **FIXED | {"noise": noise})
        errors, rows = model.fit(sites, values).loo_errors(), range(2, 7)
        refits = [
            model.fit(np.delete(sites, row, 0), np.delete(values, row)).predict(
                sites[[row]]
            )[0]
            for row in rows
        ]
        expected = np.abs(refits - values[rows])
        assert_allclose(errors[rows], expected, atol=0.05 * rms(errors))

    @pytest.mark.slow
    @pytest.mark.parametrize("name", ["grassmann-complex", "skeleton", "mixed"])
    def test_leaving_out_on_a_space(self, name, rng):
        case, sites = CASES[name], rng.random((510, 2))
        model = ManifoldInterpolator(case.space, shape_functions=Kriging(**FIXED))
        errors = model.fit(sites, case.field(rng, 2)(sites)).loo_errors()
        assert 0 < np.median(errors) < 2e-3

    @pytest.mark.slow
    def test_repeated_sites(self, regressor, rng):
        sites = rng.random((400, 2)).repeat(3, axis=0)
        model = flat(regressor).fit(sites, noisy(wave(sites), 0.2, rng))
        assert_allclose(model.predict(QUERIES, return_std=True)[1], 0.2, rtol=0.3)
        assert_allclose(rms(model.loo_errors()), 0.2, rtol=0.1)

    @pytest.mark.slow
    @pytest.mark.parametrize(
        "design", ["line", "slant", "constant", "grid", "clusters", "tracks", "6-D"]
    )
    def test_designs(self, design, rng):
        t, u = rng.random((2, 1_200, 1))
        sites = {
            "line": t,
            "slant": t * [1, 2, 0.5],
            "constant": np.c_[t, 0 * t + 0.1, u],
            "grid": rng.permutation(np.indices((40, 30)).reshape(2, -1).T / 40),
            "clusters": np.c_[t, u] / 100 + rng.random((8, 2)).repeat(150, 0),
            "tracks": np.c_[t, np.floor(4 * u) / 4],
            "6-D": rng.random((1_200, 6)) / 3,
        }[design]
        sites, queries = np.delete(sites, np.s_[::6], axis=0), sites[::6]
        model = flat().fit(sites, noisy(wave(sites), 0.1, rng))
        found, std = model.predict(queries, return_std=True)
        assert rms(found - wave(queries)) < 0.05
        assert 0.07 < rms(std) < 0.14

    @pytest.mark.slow
    def test_order_units_pickles_and_jobs_change_nothing(self, regressor, rng):
        sites = np.indices((25, 25)).reshape(2, -1).T / 24
        values, order = noisy(wave(sites), 0.1, rng), rng.permutation(len(sites))
        model = flat(regressor).fit(sites, values)
        found = model.predict(QUERIES, return_std=True)
        loaded = pickle.loads(pickle.dumps(model))
        assert_array_equal(loaded.predict(QUERIES, return_std=True), found)
        assert_allclose(loaded.set_params(n_jobs=2).predict(QUERIES), found[0])
        model.fit(sites[order] * [1e-6, 3e4], 1e9 * values[order])
        assert rms(model.predict(QUERIES * [1e-6, 3e4]) / 1e9 - found[0]) < 2e-3

    def test_columns_in_unlike_units(self, rng):
        def field(x):
            return np.c_[x[:, 0], np.sin(12 * x[:, 1])]

        sites, units = rng.random((1_000, 2)), [1e6, 1]
        model = flat().fit(sites, noisy(field(sites), 0.05, rng) * units)
        errors = model.predict(QUERIES) / units - field(QUERIES)
        assert max(map(rms, errors.T)) < 0.025

    def test_dates_and_the_next_site(self, rng):
        hours, start = np.r_[:300, 400:700], np.datetime64("2020-01-01T00")
        model = flat().fit(start + hours, noisy(np.sin(hours / 30), 0.1, rng))
        assert_allclose(model.predict(start + hours), np.sin(hours / 30), atol=0.15)
        assert model.next_site(start + np.array([150, 350, 550])) == 1

    def test_a_logarithm_that_was_not_asked_for_refuses_nothing(self, rng):
        sites = 10 ** rng.uniform(-4, 0, 600)
        model = flat().fit(sites, noisy(np.sin(np.log(sites)), 0.05, rng))
        assert model.shape_functions_.log_axes == [0]
        found, std = model.predict([1e-3, -1], return_std=True)
        assert abs(found[0] - np.sin(np.log(1e-3))) < 0.05
        assert std[1] > 0.5

    def test_constant_values(self):
        found, std = flat().fit(QUERIES, [2] * 300).predict([[0, 1]], return_std=True)
        assert_allclose([*found, *std], [2, 0], atol=1e-9)

    @pytest.mark.slow
    def test_outliers(self, regressor, rng):
        sites, wild = rng.random((800, 2)), np.arange(800) % 20 == 0
        values = noisy(wave(sites), 0.1, rng) + 5 * wild
        model = flat(regressor).set_params(robust=True).fit(sites, values)
        assert_array_equal(model.outliers_, wild)
        found, std = model.predict(QUERIES, return_std=True)
        assert rms(found - wave(QUERIES)) < 0.04
        assert 0.07 < rms(std) < 0.14
