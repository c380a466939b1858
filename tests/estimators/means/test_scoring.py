"""R² on a space, as a function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV

from sksym import KarcherMean, LogEuclideanTransformer, geodesic_r2_score


def diagonal_matrices(logs):
    return np.exp(logs)[..., None] * np.eye(logs.shape[-1])


def test_flat_and_commuting_values_score_as_in_scikit_learn(rng):
    truth = rng.normal(size=(9, 3))
    predicted = truth + 0.3 * rng.normal(size=(9, 3))
    weights = np.r_[0, rng.uniform(size=8)]
    expected = r2_score(
        truth, predicted, sample_weight=weights, multioutput="variance_weighted"
    )
    found = geodesic_r2_score(truth, predicted, sample_weight=weights)
    assert_allclose(found, expected)

    matrices = 1e-26 * diagonal_matrices(np.array([truth, predicted]))
    assert_allclose(geodesic_r2_score(*matrices, sample_weight=weights), expected)
    rows = matrices.reshape(2, 9, 9)
    found = geodesic_r2_score(*rows, space="spd", sample_weight=weights)
    assert_allclose(found, expected)

    found = geodesic_r2_score(truth[:, 0], predicted[:, :1])
    assert_allclose(found, r2_score(truth[:, 0], predicted[:, 0]))


@pytest.mark.slow
def test_it_is_the_score_of_the_regressors(case, rng):
    model = KarcherMean(case.space).fit([0, 1, 2], case.points(rng, 3, 0.2))
    queries = [0.2, 0.9, 1.5, 2]
    truth = case.points(rng, 4, 0.2)
    found = geodesic_r2_score(truth, model.predict(queries), space=case.space)
    assert_allclose(found, model.score(queries, truth), atol=1e-9)


def test_a_search_over_any_regressor_finds_the_best(rng):
    sites = rng.normal(size=(30, 2))
    model = TransformedTargetRegressor(Ridge(), transformer=LogEuclideanTransformer())
    grid = {"regressor__alpha": [1e3, 1e-6, 10]}
    search = GridSearchCV(model, grid, scoring=make_scorer(geodesic_r2_score), cv=2)
    search.fit(sites, diagonal_matrices(sites))
    assert search.best_index_ == 1
    assert_allclose(search.best_score_, 1)


def test_edge_cases_and_bad_input():
    one = np.eye(2)
    assert geodesic_r2_score([one, one], [one, one]) == 1
    assert geodesic_r2_score([one, one], [one, 2 * one]) == 0
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(geodesic_r2_score([one], [one]))
    for predicted, message in [
        ([one], "inconsistent numbers of samples: 2 and 1"),
        ([one, -one], "Sample 1 of y_pred is not positive definite"),
        ([one, np.nan * one], "Sample 1 of y_pred contains NaN"),
        ([np.eye(3)] * 2, "y_pred"),
    ]:
        with pytest.raises(ValueError, match=message):
            geodesic_r2_score([2 * one, 3 * one], predicted)
