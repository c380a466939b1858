"""A rank that follows from a share of the energy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from sksym import PODInterpolator
from tests.estimators.reduced.test_pod import BETWEEN, SPEEDS, N, errors, runs


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.99, 0.9999, 1 - 1e-9])
@pytest.mark.parametrize("options", [{}, {"shape_functions": "rbf", "align": "times"}])
def test_it_is_the_least_rank_that_suits_every_run(share, options):
    snapshots = runs(SPEEDS)
    model = PODInterpolator(share, **options).fit(SPEEDS, iter(snapshots))

    # Beside its negative a run has no mean, so its PCA is its POD.
    ranks = [PCA(share).fit(np.r_[run.T, -run.T]).n_components_ for run in snapshots]
    assert model.rank_ == max(ranks)
    assert model.predict(BETWEEN).shape == (len(BETWEEN), N, max(ranks))
    assert (errors(model.predict(SPEEDS), snapshots) ** 2 < 1 - share).all()


def test_the_energy_is_that_of_the_inner_product():
    run = np.eye(5, 3) * [1, 0.1, 0.01]
    assert PODInterpolator(0.999).fit([0], [run]).rank_ == 2
    weights = np.array([1, 1e2, 1e4, 1, 1])
    assert PODInterpolator(0.999, inner_product=weights).fit([0], [run]).rank_ == 3


def test_it_is_as_accurate_as_that_rank_given_as_a_number():
    model = PODInterpolator(0.9999).fit(SPEEDS, runs(SPEEDS))
    named = PODInterpolator(model.rank_).fit(SPEEDS, runs(SPEEDS))
    assert named.rank_ == model.rank_
    expected = errors(named.predict(BETWEEN), runs(BETWEEN))
    assert_allclose(errors(model.predict(BETWEEN), runs(BETWEEN)), expected, 0.05)


@pytest.mark.parametrize("align", ["modes", "auto"])
def test_added_runs_raise_it(align):
    model = PODInterpolator(0.9999, align=align).fit(SPEEDS[:3], runs(SPEEDS[:3]))
    first_rank = model.rank_
    model = pickle.loads(pickle.dumps(model)).partial_fit(SPEEDS[3:], runs(SPEEDS[3:]))
    whole = PODInterpolator(0.9999, align=align).fit(SPEEDS, runs(SPEEDS))
    assert first_rank < model.rank_ == whole.rank_
    assert_allclose(model.predict(BETWEEN), whole.predict(BETWEEN), atol=1e-5)

    for rank in (0.99, model.rank_):
        with pytest.raises(ValueError, match="cannot change rank"):
            model.set_params(rank=rank).partial_fit([0.6], runs([0.6]))


def test_a_steady_run_has_all_its_energy_in_one_mode():
    assert PODInterpolator(0.9999).fit(SPEEDS, runs(SPEEDS)[..., -1]).rank_ == 1


@pytest.mark.parametrize("rank", [0.0, 1.0, 2.5, -0.5, np.nan, True, "0.9"])
def test_a_bad_rank(rank):
    with pytest.raises(ValueError, match="or a share of the energy between 0 and 1"):
        PODInterpolator(rank).fit(SPEEDS, map(pytest.fail, "run"))
