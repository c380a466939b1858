"""Noise given to an interpolant gets one warning, and exact data get none."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import RBF, Grid, Kriging, Linear, LocalLinear, Spline
from tests.cases import CASES

REGRESSORS = [ManifoldInterpolator, KarcherMean]
SWINGS = "swings far beyond.*Noise.*smooth"
# Even keys, one of which has a close twin.
KEYS = np.sort(np.r_[np.arange(20.0), 9.01])
BETWEEN = np.linspace(0, 19, 96)


def noisy_numbers():
    return 0.01 * KEYS + 0.1 * (-1) ** np.arange(len(KEYS))


def sample_covariances(twin):
    """Return scattered sites, two of them ``twin`` apart, and values of pure noise."""
    rng = np.random.default_rng(5)
    sites, signals = rng.random((120, 2)), rng.normal(size=(120, 4, 16))
    sites[:2] = [[0.5, 0.5], [0.5 + twin, 0.5]]
    return sites, signals @ signals.swapaxes(1, 2), rng.uniform(0.2, 0.8, (500, 2))


@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize(
    "weights", ["spline", Spline(5), "rbf", RBF(neighbors=8), Grid(2)], ids=repr
)
def test_each_interpolant_warns_once_a_call(regressor, weights):
    model = regressor(shape_functions=weights).fit(KEYS, noisy_numbers())
    for loaded in model, model, pickle.loads(pickle.dumps(model)):
        with pytest.warns(UserWarning, match=SWINGS) as caught:
            loaded.predict(BETWEEN)
        assert len(caught) == 1
        assert caught[0].filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize("name", CASES)
def test_each_space_warns(regressor, name):
    case = CASES[name]
    values = case.points(np.random.default_rng(0), len(KEYS), spread=0.01)
    model = regressor(case.space, shape_functions="spline").fit(KEYS, values)
    with pytest.warns(UserWarning, match=SWINGS):
        model.predict([8.6, 9.4])
    model.predict([0.5, 18.5])


def test_the_numbers_stay_and_only_swings_warn():
    model = ManifoldInterpolator(shape_functions=Spline(outside="extend"))
    model.fit(KEYS, noisy_numbers())
    with pytest.warns(UserWarning, match="query 1 swings"):
        found = model.predict([0.5, 9.4])
    assert_allclose(found, make_interp_spline(KEYS, noisy_numbers())([0.5, 9.4]))
    with pytest.warns(UserWarning, match=SWINGS):
        model.predict_gradient([9.4])
    model.predict(np.r_[KEYS, -5, 30])


def test_a_swing_is_found_among_many_queries_and_across_a_period():
    keys = np.r_[0, 0.01, 1:5000]
    values = (-1.0) ** np.arange(len(keys))
    model = ManifoldInterpolator(shape_functions=Spline(period=5000)).fit(keys, values)
    with pytest.warns(UserWarning, match=SWINGS):
        model.predict(np.arange(2500, 7500) + 0.5)
    with pytest.warns(UserWarning, match=SWINGS):
        model.predict([-0.4])


def test_queries_outside_stay_nan():
    model = ManifoldInterpolator("spd", shape_functions=Spline(outside="nan"))
    keys = KEYS[:11]
    model.fit(keys, np.exp(noisy_numbers()[:11, None, None]) * np.eye(2))
    assert np.isnan(model.predict([9.5, -1, 1e300])).all()


def test_overflow_among_the_sites_blames_noise():
    sites, values, queries = sample_covariances(twin=1e-5)
    model = ManifoldInterpolator().fit(sites, values)
    with pytest.raises(ValueError, match=r"among the sites.*Noise.*smooth"):
        model.predict(queries)
    with pytest.raises(ValueError, match="Stay nearer"):
        model.predict([[900, 0]])


@pytest.mark.parametrize("remedy", [Kriging(noise="auto"), LocalLinear(), Linear()])
def test_the_remedies_work(remedy):
    sites, values, queries = sample_covariances(twin=5e-3)
    with pytest.warns(UserWarning, match=SWINGS) as caught:
        ManifoldInterpolator().fit(sites, values).predict(queries)
    assert repr(remedy) in str(caught[0].message)
    found = ManifoldInterpolator(shape_functions=remedy).fit(sites, values)
    assert np.linalg.cond(found.predict(queries)).max() < np.linalg.cond(values).max()


@pytest.mark.parametrize(
    "field",
    [
        lambda x: np.sin(5 * x),
        lambda x: np.abs(x - 0.47),
        lambda x: np.maximum(x - 0.5, 0),
        lambda x: np.abs(np.sin(7 * x)),
        lambda x: 1 / (1 + 100 * (x - 0.5) ** 2),
        lambda x: 0 * x + 3,
    ],
)
@pytest.mark.parametrize(("dimension", "weights"), [(1, "spline"), (2, "rbf")])
def test_exact_data_get_no_warning(field, dimension, weights):
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for count in 30, 100, 300:
            sites, queries = rng.random((2, count, dimension))
            model = ManifoldInterpolator(shape_functions=weights)
            model.fit(sites, field(sites.mean(axis=1))).predict(queries)
    assert not caught


def test_a_true_peak_in_a_gap_is_not_noise():
    keys = np.r_[np.linspace(-1, -0.99, 20), np.linspace(0.99, 1, 20)]
    model = ManifoldInterpolator(shape_functions="spline").fit(keys, 1 - keys**2)
    assert_allclose(model.predict([0]), 1)


def test_noisy_subspaces_among_queries_that_get_nan():
    values = CASES["grassmann"].points(np.random.default_rng(0), len(KEYS), spread=0.01)
    model = ManifoldInterpolator(shape_functions=Grid(2, outside="nan"))
    with pytest.warns(UserWarning, match=SWINGS):
        found = model.fit(KEYS, values).predict(np.r_[-BETWEEN[1:], BETWEEN])
    assert np.isnan(found[:95]).all()


@pytest.mark.parametrize("slope", [0, 0.01])
def test_a_step_between_close_keys_is_not_noise(slope):
    values = (KEYS > 9.005) + slope * KEYS
    model = ManifoldInterpolator(shape_functions="spline").fit(KEYS, values)
    assert model.predict(BETWEEN).max() > 10


def test_an_undersampled_kink_is_not_noise():
    for seed in range(15):
        keys = np.random.default_rng(seed).random(10)
        model = ManifoldInterpolator(shape_functions="spline")
        model.fit(keys, np.abs(np.sin(9 * keys))).predict(np.linspace(0, 1, 200))


def test_a_local_swing_is_found_on_a_long_trend():
    keys = np.sort(np.r_[:3000, 1234.001])
    values = 0.1 * keys + 0.01 * (-1) ** np.arange(len(keys))
    model = ManifoldInterpolator(shape_functions="spline").fit(keys, values)
    with pytest.warns(UserWarning, match=SWINGS):
        model.predict(np.linspace(0, 2999, 20_000))


def test_a_swing_past_the_far_side_of_a_dropout():
    keys = np.r_[:40, 640:680]
    angles = 1e-3 * (keys / 2 + 2.5 * (-1) ** keys)
    turns = Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))
    model = KarcherMean(shape_functions="spline").fit(keys, turns)
    with pytest.warns(UserWarning, match=SWINGS):
        found = Rotation.from_matrix(model.predict(np.arange(50, 640, 10)))
    assert 2 < found.magnitude().max() / angles.max() < 3


def test_a_seeded_family_warns_of_noise_and_not_of_exact_data():
    """Covariances at scattered sites, exact or estimated from ten vectors each."""
    warned = {"exact": 0, "noisy": 0}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        sites = rng.random((100, 1))
        scales = np.exp(np.sin(rng.uniform(2, 9, 3) * sites))
        signals = scales[..., None] * rng.normal(size=(100, 3, 10))
        exact = scales[..., None] ** 2 * np.eye(3)
        noisy = signals @ signals.swapaxes(1, 2) / 10
        for kind, values in ("exact", exact), ("noisy", noisy):
            model = ManifoldInterpolator(shape_functions="spline").fit(sites, values)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    model.predict(np.linspace(0, 1, 300))
                except ValueError as error:  # the swing overflows
                    caught.append(error)
            warned[kind] += len(caught)
    assert warned["exact"] == 0
    assert warned["noisy"] >= 9
