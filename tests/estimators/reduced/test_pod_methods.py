"""The methods that `fit` chooses among, beside the simple rivals they must match."""

import pickle
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import ManifoldInterpolator, PODInterpolator
from tests.cases import T, mass_matrix
from tests.estimators.reduced.problems import PROBLEMS, N, band, data, solved, sweep
from tests.estimators.reduced.test_pod import errors

pytestmark = pytest.mark.filterwarnings("ignore:These error bars are a guess")

each_method = pytest.mark.parametrize("method", PROBLEMS)


@cache
def fitted(method):
    sites, runs, _, _, rank = data(method)
    model = PODInterpolator(rank).fit(sites, runs)
    assert model.method_ == method
    return model


@pytest.mark.slow
def test_sharp_resonances_match_grassmann_interpolation_and_gain_from_more_runs():
    _, _, queries, unseen, rank = data("subspaces")
    found = []
    for count in (8, 16, 32):
        sites = np.linspace(0, 1, count)[:, None]
        runs = solved(band, sites)
        model = PODInterpolator(rank).fit(sites, runs)
        found.append(errors(model.predict(queries), unseen).mean())

        bases = np.linalg.svd(runs, full_matrices=False)[0][..., :rank]
        rival = ManifoldInterpolator("grassmann", shape_functions="kriging")
        expected = errors(rival.fit(sites, bases).predict(queries), unseen).mean()
        assert found[-1] < 1.2 * expected
    assert (np.diff(np.log(found)) < 0.05).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["local", "nearest"])
def test_steady_runs_match_the_span_of_the_nearest_solutions(method):
    sites, runs, queries, unseen, rank = data(method)
    distances = np.linalg.norm(queries[:, None] - sites, axis=2)
    nearest = runs[distances.argsort(axis=1)[:, :rank], :, 0]
    expected = errors(np.linalg.qr(T(nearest)).Q, unseen).mean()
    assert errors(fitted(method).predict(queries), unseen).mean() < 1.2 * expected


def test_without_the_covariance_the_factors_are_always_interpolated():
    sites, runs, queries, unseen, rank = data("subspaces")
    plain = PODInterpolator(rank, covariance=False).fit(sites, runs)
    assert plain.method_ == "factors"
    chosen = errors(fitted("subspaces").predict(queries), unseen)
    assert chosen.mean() < 0.5 * errors(plain.predict(queries), unseen).mean()


@each_method
def test_at_a_site_the_modes_and_amplitudes_are_that_runs(method):
    sites, runs, _, _, rank = data(method)
    model = fitted(method)
    left, values, _ = np.linalg.svd(runs / runs.shape[2] ** 0.5, full_matrices=False)
    own = min(rank, runs.shape[2])

    bases, std = model.predict(sites, return_std=True)
    assert_allclose(T(bases).conj() @ bases, [np.eye(rank)] * len(sites), atol=1e-12)
    overlaps = T(left[..., :own]).conj() @ bases[..., :own]
    assert_allclose(np.abs(overlaps), [np.eye(own)] * len(sites), atol=1e-6)
    amplitudes = model.predict_singular_values(sites)
    assert_allclose(amplitudes[:, :own], values[:, :own], 1e-5)
    assert_allclose(std, errors(bases, runs), rtol=1e-4, atol=1e-5)


@each_method
def test_estimates_are_near_the_errors_and_widen_outside(method):
    _, _, queries, unseen, _ = data(method)
    model = fitted(method)
    bases, std = model.predict(queries, return_std=True)
    true = errors(bases, unseen)
    assert 0.5 < np.median(std / true) < 5
    assert np.median(model.loo_errors()) > 0.5 * np.median(true)
    assert_allclose(
        model.basis_ @ model.predict_coordinates(queries), bases, atol=1e-13
    )
    assert (np.diff(model.predict_singular_values(queries)) <= 0).all()

    outside = np.full((1, queries.shape[1]), 1.3)
    bases, std = model.predict(outside, return_std=True)
    assert errors(bases, solved(PROBLEMS[method][0], outside)) < std <= 1


@each_method
def test_a_left_out_run_plays_no_part_in_its_own_basis(method):
    _, runs, _, _, rank = data(method)
    if method == "subspaces":
        least = errors(np.linalg.svd(runs)[0][..., :rank], runs)
    else:
        others = [np.delete(runs[..., 0], row, 0).T for row in range(len(runs))]
        least = errors(np.linalg.qr(others).Q, runs)
    assert (fitted(method).loo_errors() > 0.999 * least).all()


@pytest.mark.slow
@each_method
def test_order_phase_mass_and_adding_runs_change_nothing(method, rng):
    sites, runs, queries, unseen, rank = data(method)
    expected_bases, expected_std = fitted(method).predict(queries, return_std=True)

    # In the inner product M = Rᵀ R, the runs R⁻¹ S are the same problem.
    mass = mass_matrix(N)
    root = np.linalg.cholesky(mass.toarray()).T
    signs = rng.choice([-1, 1], (len(runs), 1, 1))
    given = signs * np.linalg.solve(root, runs)
    model = PODInterpolator(rank, inner_product=mass, n_jobs=2)
    for rows in np.array_split(rng.permutation(len(runs)), 2):
        model.partial_fit(sites[rows], [partial(np.copy, run) for run in given[rows]])
        model = pickle.loads(pickle.dumps(model))

    bases, std = model.predict(queries, return_std=True)
    assert model.method_ == method
    assert_allclose(errors(root @ bases, unseen), errors(expected_bases, unseen), 1e-2)
    assert_allclose(std, expected_std, 1e-2)


@pytest.mark.slow
@each_method
def test_repeated_runs_do_not_vouch_for_each_other(method):
    sites, runs, queries, unseen, rank = data(method)
    rows = np.r_[: len(sites), 2, 5, 5]
    model = PODInterpolator(rank).fit(sites[rows], runs[rows])
    expected = errors(fitted(method).predict(queries), unseen).mean()
    assert errors(model.predict(queries), unseen).mean() < 1.2 * expected
    assert model.next_site([sites[2], queries[0]]) == 1


def test_the_span_does_not_jump_where_the_nearest_runs_change():
    def largest_step(count):
        bases = fitted("local").predict(np.linspace(0.316, 0.34, count))
        return errors(bases[:-1], bases[1:]).max()

    assert largest_step(801) < 0.5 * largest_step(201)


@pytest.mark.slow
def test_a_greedy_sweep_that_checks_each_new_run_meets_its_tolerance():
    tolerance = 0.02
    candidates = np.linspace(0, 0.5, 101)[:, None]
    model = PODInterpolator(3).fit(candidates[::25], solved(sweep, candidates[::25]))
    for _ in range(40):
        site = candidates[[model.next_site(candidates)]]
        run = solved(sweep, site)
        missed = errors(model.predict(site), run)[0]
        model.partial_fit(site, run)
        if max(missed, model.predict(candidates, return_std=True)[1].max()) < tolerance:
            break
    else:
        pytest.fail("The loop did not stop.")
    true = errors(model.predict(candidates), solved(sweep, candidates))
    assert true.max() < 2 * tolerance
