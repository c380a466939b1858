"""pyMOR's ``Mu`` objects as the sites of a regressor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

Mu = pytest.importorskip("pymor.parameters.base").Mu

SITES = np.random.default_rng(0).random((12, 3))
SLOPES = np.array([[1.0], [2.0], [4.0]])
GIVEN = [Mu(width=site[2], diffusion=site[:2]) for site in SITES]


def test_the_columns_are_in_the_order_of_their_names(regressor):
    model = regressor("euclidean", shape_functions="rbf").fit(GIVEN, SITES @ SLOPES)
    assert_allclose(model.predict([[0.1, 0.2, 0.3]]), [[1.7]])

    query = Mu(diffusion=[0.1, 0.2], width=0.3)
    assert_allclose(model.predict(query), [[1.7]])
    assert_allclose(model.predict((query, query)), [[1.7], [1.7]])


def test_other_names_are_refused(regressor):
    given = [*GIVEN[:-1], Mu(height=0.5, diffusion=[0.5, 0.5])]
    with pytest.raises(ValueError, match="Sample 11 of X is a Mu with other param"):
        regressor("euclidean").fit(given, SITES @ SLOPES)
