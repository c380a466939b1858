"""Complex and steady runs, error estimates, alignment in time, and adding runs."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.stats import qmc, spearmanr

from sksym import ManifoldInterpolator, PODInterpolator
from tests.cases import T, assert_same_span, mass_matrix
from tests.estimators.reduced.test_pod import BETWEEN, SPEEDS, N, errors, pulse, runs
from tests.stored.models import FOLDER

# Kriging says so of far queries and very few sites, which these tests use on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:These error bars are a guess")

X = np.linspace(0, 1, N)[:, None]
SITES = qmc.Halton(2, scramble=False).random(16)
QUERIES = np.random.default_rng(1).uniform(0.05, 0.85, (20, 2))


def transport(a, b):
    return pulse(0.1 + 0.4 * a, 0.08 + 0.08 * b)


def diffusion(a, b, times=20):
    """A rod that is heated at a point, from a sum over its eigenfunctions."""
    k = np.pi * np.arange(1, 30)
    rates = 0.05 * (1 + 2 * a) * k**2
    rises = 1 - np.exp(-np.outer(rates, np.linspace(0.05, 1, times)))
    source = np.sin(k * (0.3 + 0.1 * b)) * np.exp(-((0.08 * k) ** 2))
    return np.sin(k * X) * (source / rates) @ rises


def acoustics(a, b, count=20):
    """A damped wave and its echo, over a band of frequencies."""
    k = np.linspace(6, 12, count) * (1 + 0.3 * a + 0.05j)
    return np.exp(1j * k * X) + 0.8 * b * np.exp(1j * k * (2 - X))


def steady(a, b):
    return np.exp(-(((X - 0.3 - 0.3 * a) / (0.15 + 0.1 * b)) ** 2))


def solved(problem, sites=SITES):
    return np.array([problem(*site) for site in sites])


def fitted(problem, rank, **options):
    return PODInterpolator(rank, **options).fit(SITES, solved(problem))


@pytest.mark.slow
@pytest.mark.parametrize("align", ["modes", "times"])
@pytest.mark.parametrize("count", [20, 150])  # the second is more than N
def test_at_a_site_it_is_the_complex_runs_pod(align, count):
    mass, snapshots = mass_matrix(N), solved(lambda *s: acoustics(*s, count))
    root = np.linalg.cholesky(mass.toarray()).T
    model = PODInterpolator(3, inner_product=mass, align=align).fit(SITES, snapshots)
    left, values, _ = np.linalg.svd(root @ snapshots / count**0.5, False)
    overlaps = T(left[..., :3]).conj() @ root @ model.predict(SITES)
    assert_allclose(np.abs(overlaps), [np.eye(3)] * 16, atol=1e-6)
    assert_allclose(model.predict_singular_values(SITES), values[:, :3], 1e-6)
    held = np.square(values[:, :3]).sum(1) / np.square(values).sum(1)
    assert model.score(SITES, snapshots) == pytest.approx(held.mean(), abs=1e-12)
    unseen = root @ solved(lambda *s: acoustics(*s, count), QUERIES)
    best = errors(np.linalg.svd(unseen, False)[0][..., :3], unseen)
    assert errors(root @ model.predict(QUERIES), unseen).mean() < 1.3 * best.mean()


@pytest.mark.slow
@pytest.mark.parametrize("align", ["modes", "times"])
@pytest.mark.parametrize("problem", [acoustics, transport, steady])
def test_no_result_depends_on_a_runs_phase(problem, align, rng):
    phases = (
        np.exp(7j * rng.random(16)) if problem is acoustics else rng.choice([-1, 1], 16)
    )
    model = fitted(problem, 3, align=align)
    other = PODInterpolator(3, align=align)
    other.fit(SITES, phases[:, None, None] * solved(problem))
    other = pickle.loads(pickle.dumps(other))
    found, expected = (m.predict(QUERIES, return_std=True) for m in (other, model))
    assert_allclose(found[0], expected[0], atol=1e-5)
    assert_allclose(found[1], expected[1], 1e-3)
    assert_allclose(other.loo_errors(), model.loo_errors(), 1e-3)


def test_real_runs_beside_complex_ones():
    given = [*runs(SPEEDS[:3]), *(1j * runs(SPEEDS[3:]))]
    found = PODInterpolator(3).fit(SPEEDS, given).predict(BETWEEN)
    real = PODInterpolator(3).fit(SPEEDS, runs(SPEEDS))
    assert_allclose(found, real.predict(BETWEEN), atol=1e-5)
    assert real.score(SPEEDS, given) == pytest.approx(real.score(SPEEDS, runs(SPEEDS)))


def test_steady_runs_fill_the_rank_from_the_covariance():
    solutions, unseen = solved(steady)[..., 0], solved(steady, QUERIES)
    models = [PODInterpolator(rank).fit(SITES, solutions) for rank in (1, 3, 5)]
    found = [errors(model.predict(QUERIES), unseen).mean() for model in models]
    together = np.linalg.svd(solutions.T, False)[0][None]
    assert found[2] < found[1] < found[0] < errors(together[..., :3], unseen).mean() / 3
    bases = models[1].predict(SITES)
    assert_allclose(T(bases) @ bases, [np.eye(3)] * 16, atol=1e-12)
    assert errors(bases, solved(steady)).max() < 1e-7
    table = pytest.importorskip("pandas").DataFrame(solutions)
    assert_allclose(
        PODInterpolator(3).fit(SITES, table).basis_, models[1].basis_, atol=1e-6
    )


@pytest.mark.parametrize(
    ("problem", "rank"), [(transport, 7), (diffusion, 4), (acoustics, 5), (steady, 3)]
)
def test_error_estimates_match_rank_and_widen(problem, rank):
    model = fitted(problem, rank)
    bases, std = model.predict(QUERIES, return_std=True)
    true = errors(bases, solved(problem, QUERIES))
    assert_array_equal(bases, model.predict(QUERIES))
    assert 0.5 < np.median(std / true) < 2
    assert spearmanr(std, true)[0] > 0.6
    outside = [[1.3, 0.5], [0.5, 1.5], [-0.2, -0.2], [2, 2]]
    bases, std = model.predict(outside, return_std=True)
    assert (errors(bases, solved(problem, outside)) < std).all()
    assert (std <= 1).all()


@pytest.mark.parametrize("covariance", [False, True])
def test_at_a_site_the_estimate_is_what_the_rank_leaves_out(covariance):
    squares = np.linalg.svd(solved(transport), compute_uv=False) ** 2
    std = fitted(transport, 3, covariance=covariance).predict(SITES, return_std=True)[1]
    assert_allclose(std**2, squares[:, 3:].sum(1) / squares.sum(1), 1e-5)


def boundary_layer(viscosity):
    return X - np.expm1(X / viscosity) / np.expm1(1 / viscosity)


def estimates_over_errors(problem, rank, sites, queries):
    sites, queries = (np.reshape(a, (len(a), -1)) for a in (sites, queries))
    model = PODInterpolator(rank).fit(sites, solved(problem, sites))
    bases, std = model.predict(queries, return_std=True)
    return std / errors(bases, solved(problem, queries))


@pytest.mark.parametrize("count", [7, 10])
def test_estimates_from_a_few_smooth_runs_are_not_far_too_wide(count):
    sites, queries = np.linspace(0.01, 0.3, count), np.linspace(0.02, 0.29, 15)
    assert 0.5 < np.median(estimates_over_errors(boundary_layer, 2, sites, queries)) < 4


def test_estimates_stay_wide_as_a_parameter_nears_zero():
    data = pytest.importorskip("smithers.dataset").GraetzDataset()
    sites, solutions = data.params, data.snapshots[..., None]
    known, below = np.flatnonzero(sites[:30, 0] > 3), sites[:, 0] < 3
    model = PODInterpolator(3).fit(sites[known], solutions[known])
    bases, std = model.predict(sites[below], return_std=True)
    assert np.median(std / errors(bases, solutions[below])) > 1


def test_a_chosen_logarithm_holds_down_to_zero_as_a_named_one_does():
    sites, queries = np.linspace(0.01, 0.3, 8)[:, None], [0.004, 0.001, 0]
    given = solved(boundary_layer, sites)
    chosen = PODInterpolator(2).fit(sites, given)
    assert chosen.shape_functions_.log_axes == [0]
    named = PODInterpolator(2, shape_functions=chosen.shape_functions_).fit(
        sites, given
    )
    for model in (chosen, pickle.loads(pickle.dumps(chosen))):
        assert_allclose(model.predict(queries), named.predict(queries), atol=1e-7)


def test_a_step_to_zero_from_sites_that_nearly_reach_it_is_small():
    sites = np.add(SITES, [1e-3, 0])
    assert 0.5 < estimates_over_errors(transport, 7, sites, [[0, 0.5]]) < 3


@pytest.mark.parametrize("count", [3, 4, 8])
def test_as_many_modes_as_steady_runs_do_not_hide_the_error(count):
    solutions = solved(steady, SITES[:count])
    model = PODInterpolator(count).fit(SITES[:count], solutions)
    others = [np.delete(solutions[..., 0], row, 0).T for row in range(count)]
    least = errors(np.linalg.qr(others)[0], solutions)
    assert (model.loo_errors() > 0.999 * least).all()
    bases, std = model.predict(QUERIES, return_std=True)
    assert np.median(std / errors(bases, solved(steady, QUERIES))) > 0.5


@pytest.mark.parametrize("count", [5, 7, 8])
def test_steady_runs_too_few_to_learn_from_still_decide_every_mode(count, rng):
    sites, queries = rng.random((count, 5)), rng.random((9, 5))
    given = np.exp(
        -((X.T - 0.2 - 0.3 * sites[:, :1]) ** 2) * (20 + 30 * sites[:, 1:2])
        + 1j * X.T * sites[:, 2:3]
    )
    turned = given * np.exp(7j * rng.random((count, 1)))
    first, second = (PODInterpolator(4).fit(sites, y) for y in (given, turned))
    assert_allclose(first.predict(queries), second.predict(queries), atol=1e-5)
    assert_allclose(first.loo_errors(), second.loo_errors(), 1e-3)


def test_a_repeated_steady_run_is_left_out_whatever_its_phase(rng):
    sites = np.r_[SITES, SITES[:3]]
    given = solved(steady, sites + np.r_[0 * SITES, [[0.02, 0]] * 3]) + 0j
    turned = given * np.exp(7j * rng.random((19, 1, 1)))
    with pytest.warns(UserWarning, match="repeat a site"):
        found = [PODInterpolator(4).fit(sites, y).loo_errors() for y in (given, turned)]
    assert_allclose(*found, 0.01)


def test_a_real_mass_matrix_of_complex_type():
    mass = mass_matrix(N)
    found, expected = (
        fitted(acoustics, 3, inner_product=m) for m in (mass * (1 + 0j), mass)
    )
    assert_allclose(found.predict(QUERIES), expected.predict(QUERIES), atol=1e-9)
    with pytest.raises(ValueError, match="inner_product is not a real"):
        fitted(acoustics, 3, inner_product=mass * (1 + 0.1j))


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_steady_solutions_in_other_layouts():
    solutions, model = solved(steady)[..., 0], PODInterpolator(3)
    with pytest.raises(ValueError, match="steady solutions as rows"):
        model.fit(SITES, solutions.T)
    with pytest.raises(ValueError, match="toarray"):
        model.fit(SITES, csr_array(solutions))
    assert model.fit(SITES, np.matrix(solutions)).score(SITES, solutions) > 0.999


def test_estimates_from_too_little():
    for sites in ([0.3], [0.2, 0.4], [0.2, 0.2, 0.4]):
        model = PODInterpolator(3).fit(sites, runs(sites))
        bases, std = model.predict([0.33], return_std=True)
        assert errors(bases, runs([0.33])) / 2 < std <= 1
    alike = PODInterpolator(3).fit(SPEEDS, [pulse(0.3)] * 7)
    bases, std = alike.predict([0.33], return_std=True)
    assert_allclose(std, errors(bases, runs([0.3])), 1e-6)
    with pytest.raises(ValueError, match="shape_functions='kriging'"):
        fitted(transport, 2, shape_functions="rbf").predict(QUERIES, return_std=True)


def test_too_many_runs_to_krige_are_refused_before_any_is_read():
    with pytest.raises(ValueError, match=r"at most 5,000 runs.*RBF"):
        PODInterpolator(1).fit(np.arange(5001), map(pytest.fail, "run"))


def test_aligned_in_time_it_is_the_pod_of_interpolated_snapshots():
    snapshots = solved(lambda *site: diffusion(*site, times=7))  # none is dropped
    options = {"shape_functions": "rbf"}
    between = ManifoldInterpolator("euclidean", **options).fit(SITES, snapshots)
    expected = np.linalg.svd(between.predict(QUERIES), False)[0][..., :3]
    model = PODInterpolator(3, align="times", **options).fit(SITES, snapshots)
    assert_same_span(model.predict(QUERIES), expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "rank"), [(transport, 7), (acoustics, 5), (steady, 3)]
)
def test_auto_is_what_it_says_and_no_worse(problem, rank):
    auto, unseen = (
        fitted(problem, rank, align="auto", covariance="auto"),
        solved(problem, QUERIES),
    )
    named = fitted(problem, rank, align=auto.align_, covariance=auto.covariance_)
    assert_allclose(auto.predict(QUERIES), named.predict(QUERIES), atol=1e-9)
    found, default = (
        errors(m.predict(QUERIES), unseen) for m in (auto, fitted(problem, rank))
    )
    assert found.mean() < 1.2 * default.mean()


@pytest.mark.slow
def test_smithers_runs():
    data = pytest.importorskip("smithers.dataset")
    heat, graetz = data.UnsteadyHeatDataset(), data.GraetzDataset()
    model = PODInterpolator(12, align="auto", covariance="auto")
    model.fit(heat.params[:70], T(heat.snapshots[:70]))
    assert (model.align_, model.covariance_) == ("times", False)
    assert (
        errors(model.predict(heat.params[70:]), T(heat.snapshots[70:])).mean() < 1.7e-5
    )
    model = PODInterpolator(3).fit(graetz.params[:30], graetz.snapshots[:30])
    bases = model.predict(graetz.params[-30:])
    assert errors(bases, graetz.snapshots[-30:, :, None]).mean() < 7e-4


def test_runs_of_unequal_lengths_are_not_aligned_in_time():
    ragged = [pulse(speed, times=20 + (speed > 0.35)) for speed in SPEEDS]
    with pytest.raises(ValueError, match=r"Run 4 has 21 snapshots.*align='modes'"):
        PODInterpolator(3, align="times").fit(SPEEDS, ragged)
    assert PODInterpolator(3, align="auto").fit(SPEEDS, ragged).align_ == "modes"
    assert PODInterpolator(3, align="auto").fit([0], ragged[:1]).align_ == "modes"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (transport, {"inner_product": mass_matrix(N)}),
        (lambda a, b: 100**a * transport(a, b), {}),
        (
            lambda a, b: acoustics(a, b) if a else transport(a, b),
            {"shape_functions": "rbf"},
        ),
        (acoustics, {"align": "times", "inner_product": np.diag(1 + X[:, 0])}),
        (diffusion, {"align": "auto", "covariance": "auto"}),
        (steady, {}),
    ],
)
def test_partial_fit_equals_a_fit_on_all_the_runs(problem, options):
    snapshots, model = [problem(*site) for site in SITES], PODInterpolator(3, **options)
    for rows in (slice(4), slice(4, 5), slice(5, 15), slice(15, 16)):
        model.partial_fit(SITES[rows], iter(snapshots[rows]))
        model.predict(QUERIES, return_std=model.shape_functions != "rbf")
        model = pickle.loads(pickle.dumps(model)) if rows.stop == 5 else model
    whole = PODInterpolator(3, **options).fit(SITES, snapshots)
    assert_allclose(model.predict(QUERIES), whole.predict(QUERIES), atol=1e-5)
    found, expected = (m.predict_singular_values(QUERIES) for m in (model, whole))
    assert_allclose(found, expected, 1e-3)
    assert_allclose(model.loo_errors(), whole.loo_errors(), 1e-3)
    if model.shape_functions != "rbf":
        found, expected = (
            m.predict(QUERIES, return_std=True)[1] for m in (model, whole)
        )
        assert_allclose(found, expected, 1e-3)


def test_a_failed_partial_fit_changes_nothing():
    model = PODInterpolator(3).fit(SPEEDS, runs(SPEEDS))
    before, expected = pickle.dumps(model), model.predict(BETWEEN)
    for sites, snapshots, message in [
        ([0.6, 0.7], [1j * pulse(0.6), pulse(0.7) * np.nan], "Run 1 contains NaN"),
        ([0.6], [pulse(0.6, n=50)], "Run 0 has snapshots of length 50, not 120"),
        ([[0.6, 1]], [pulse(0.6)], "expecting 1 features"),
        ([0.6], iter(runs([0.6, 0.7])), "inconsistent numbers"),
        ([0.1], [pulse(0.6)], r"Rows \(0, 7\) repeat"),
    ]:
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises((ValueError, UserWarning), match=message),
        ):
            model.partial_fit(sites, snapshots)
        assert pickle.dumps(model) == before
        assert_array_equal(model.predict(BETWEEN), expected)


@pytest.mark.parametrize(
    "change", [{"rank": 4}, {"inner_product": np.ones(N)}, {"align": "times"}]
)
def test_partial_fit_cannot_recover_what_was_not_kept(change):
    model = PODInterpolator(3).fit(SPEEDS, runs(SPEEDS))
    arguments = model.get_params()
    with pytest.raises(ValueError, match="Restore that argument, or call fit"):
        model.set_params(**change).partial_fit([0.6], [pulse(0.6)])
    assert (
        len(model.set_params(**arguments).partial_fit([0.6], [pulse(0.6)]).loo_errors())
        == 8
    )


def test_a_model_of_format_2_estimates_its_errors_and_takes_more_runs(rng):
    model, calls = pickle.loads(
        (FOLDER / "format_2/PODInterpolator.pickle").read_bytes()
    )
    queries = next(arguments[0] for name, arguments, _ in calls if name == "predict")
    assert (model.align_, model.covariance_) == ("modes", True)
    run = model.predict(queries[:1])[0] @ rng.normal(size=(2, 9))
    before = model.predict(queries[:1], return_std=True)[1]
    model.partial_fit(queries[:1], [run])
    bases, after = model.predict(queries[:1], return_std=True)
    assert_same_span(bases[0], run[:, :2], 1e-6)
    assert after < 1e-4 < before
