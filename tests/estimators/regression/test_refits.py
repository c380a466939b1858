"""Leaving out one row of a repeated site, against a true refit."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import RBF, InverseDistance, LocalLinear, Spline
from tests.cases import CASES

SITES = np.array([0, 0.05, 0.1, 0.1, 0.15, 0.22, 0.22, 0.22, 0.3])[:, None]


def gaussian(sites, queries):
    return np.exp(-50 * np.square(queries - sites.T))


@pytest.fixture(autouse=True)
def _values_differ_at_repeated_sites():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*repeat a site")
        yield


def test_callable_is_called_at_a_repeated_site(regressor):
    model = regressor(shape_functions=gaussian).fit(SITES[:5], [0, 0, 1, 1, 0])
    weights = np.exp(-50 * np.array([0.1, 0.05, 0, 0.05]) ** 2)
    assert_allclose(model.loo_errors()[2], 1 - 1 / weights.sum(), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spd", "so3", "grassmann"])
@pytest.mark.parametrize(
    "spec",
    [gaussian, LocalLinear(0.2), RBF(smoothing=0.01), InverseDistance(), Spline()],
    ids=lambda spec: getattr(spec, "__name__", repr(spec)),
)
@pytest.mark.parametrize(
    "model", [ManifoldInterpolator(reference="karcher"), KarcherMean()], ids=repr
)
def test_every_row_matches_its_refit(rng, model, spec, name):
    case, weights = CASES[name], rng.uniform(0.5, 2, len(SITES))
    values = case.points(rng, len(SITES), 0.2)
    model = clone(model).set_params(space=case.space, shape_functions=spec)
    found = clone(model).fit(SITES, values, weights).loo_errors()
    for row in (1, 2, 7):
        rest = (np.delete(array, row, axis=0) for array in (SITES, values, weights))
        predicted = model.fit(*rest).predict(SITES[[row]])[0]
        expected = model.space_.distance(predicted, values[row])
        assert_allclose(found[row], expected, atol=1e-8)


def test_damped_system_is_refitted():
    model = ManifoldInterpolator(shape_functions=RBF("gaussian", epsilon=0.05))
    values = np.array([0.0, 1, 0, 0, 1, 0, 0, 0, 1])
    with pytest.warns(UserWarning, match="ill-conditioned"):
        found = model.fit(SITES, values).loo_errors()[2]
    with pytest.warns(UserWarning, match="ill-conditioned"):
        model.fit(np.delete(SITES, 2, axis=0), np.delete(values, 2))
    assert_allclose(found, np.abs(model.predict(SITES[[2]])[0]), rtol=1e-2)
    assert found > 0.05
