"""Bases from snapshots, beside NumPy's SVD and the formula written out in full."""

import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Matern
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksym import ManifoldInterpolator, PODInterpolator
from sksym.shape_functions import Kriging, Linear
from tests.cases import T, assert_same_span, mass_matrix
from tests.stored.test_stored_models import names_in

N = 120
SPEEDS = np.linspace(0.1, 0.5, 7)
BETWEEN = SPEEDS[:-1] + 0.03


def pulse(speed, width=0.15, start=0.25, decay=0, *, n=N, times=24):
    x, t = np.linspace(0, 1, n)[:, None], np.linspace(0, 1, times)
    return np.exp(-(((x - start - speed * t) / width) ** 2) - decay * t)


def runs(sites):
    return np.array([pulse(*np.atleast_1d(site)) for site in sites])


def errors(bases, snapshots):
    missed = snapshots - bases @ (T(bases).conj() @ snapshots)
    return np.linalg.norm(missed, axis=(1, 2)) / np.linalg.norm(snapshots, axis=(1, 2))


@pytest.mark.parametrize("choice", ["kriging", "rbf", "linear", "spline"])
@pytest.mark.parametrize("weighted", [False, True])
def test_at_a_site_it_is_that_runs_pod(choice, weighted):
    mass = sparse.csr_array(mass_matrix(N)) if weighted else None
    root = np.linalg.cholesky(mass.toarray()).T if weighted else np.eye(N)
    ragged = [pulse(speed, times=10 + 30 * k) for k, speed in enumerate(SPEEDS)]
    model = PODInterpolator(4, inner_product=mass, shape_functions=choice)
    bases = root @ model.fit(SPEEDS, ragged).predict(SPEEDS)
    values = model.predict_singular_values(SPEEDS)
    for basis, found, run in zip(bases, values, ragged, strict=True):
        left, expected, _ = np.linalg.svd(root @ run / run.shape[1] ** 0.5)
        assert_allclose(np.abs(left[:, :4].T @ basis), np.eye(4), atol=1e-6)
        assert_allclose(found, expected[:4], 1e-6)
    for whole in (root @ model.predict(BETWEEN)[0], root @ model.basis_):
        assert_allclose(whole.T @ whole, np.eye(whole.shape[1]), atol=1e-13)
    coordinates = model.predict_coordinates(BETWEEN)
    assert_allclose(model.basis_ @ coordinates, model.predict(BETWEEN), atol=1e-14)


def test_modes_far_below_the_first_are_kept(rng):
    left, right = (np.linalg.qr(rng.normal(size=(n, 12)))[0] for n in (N, 30))
    values = 10.0 ** -np.arange(12)
    model = PODInterpolator(10).fit([0], [left * values @ right.T])
    assert_allclose(model.predict_singular_values([0])[0] * 30**0.5, values[:10], 1e-3)


def test_modes_cross_in_the_order_of_their_energy():
    def run(site):
        return np.eye(5, 3) * [2 - site, 1 + site, 0.1] * 3**0.5

    model = PODInterpolator(2).fit([0, 0.3, 1], map(run, [0, 0.3, 1]))
    assert_allclose(model.predict_singular_values([0.4, 0.8]), [[1.6, 1.4], [1.8, 1.2]])
    expected = np.eye(5)[:, [0, 1]], np.eye(5)[:, [1, 0]]
    assert_allclose(np.abs(model.predict([0.4, 0.8])), expected, atol=1e-10)


def in_full(sites, factors, query, length, scale):
    """Return Ŷ Ŷᵀ + v · scale · Σ Hᵢⱼ Yᵢ Yⱼᵀ, and the trace of that sum."""
    count, kernel = len(sites), Matern(length, nu=2.5)
    system = np.ones((count + 1, count + 1))
    system[:count, :count], system[-1, -1] = kernel(sites), 0
    inverse, right = np.linalg.inv(system), np.r_[kernel([query], sites)[0], 1]
    mean = np.tensordot((inverse @ right)[:count], factors, 1)
    spread = np.einsum("ij,ink,jmk->nm", inverse[:count, :count], factors, factors)
    return mean @ mean.T + (
        1 - right @ inverse @ right
    ) * scale * spread, spread.trace()


@pytest.mark.parametrize("covariance", [False, True])
def test_it_follows_the_formula_and_leaves_runs_out_of_it(covariance, rng):
    # Factors whose products with their mean are symmetric need no turning.
    sites = np.r_[[[0, 0], [1, 1], [0, 1], [1, 0]], rng.random((8, 2))]
    rest = rng.normal(size=(12, 50, 3)) * 0.9 ** np.arange(50)[:, None]
    factors = np.concatenate([[np.diag([9.0, 7, 5])] * 12, rest - rest.mean(axis=0)], 1)
    spec = Kriging("matern", length_scale=0.4, log_axes=False)
    model = PODInterpolator(3, shape_functions=spec, covariance=covariance)
    model.fit(sites, factors * 3**0.5)

    # The added term has the trace of the squared error bar.
    query, bars = [0.4, 0.6], ManifoldInterpolator("euclidean", shape_functions=spec)
    _, std = bars.fit(sites, factors).predict([query], return_std=True)
    plain, unit = (in_full(sites, factors, query, 0.4, s)[0] for s in (0, 1))
    scale = covariance * std[0] ** 2 / (unit - plain).trace()
    squares, vectors = np.linalg.eigh(in_full(sites, factors, query, 0.4, scale)[0])
    assert_same_span(model.predict([query])[0], vectors[:, -3:], 1e-6)
    assert_allclose(model.predict_singular_values([query])[0] ** 2, squares[:-4:-1])

    for row, found in enumerate(model.loo_errors()):
        others = (np.delete(array, row, 0) for array in (sites, factors))
        matrix = in_full(*others, sites[row], 0.4, scale)[0]
        basis = np.linalg.eigh(matrix)[1][None, :, -3:]
        assert found == pytest.approx(errors(basis, factors[[row]])[0], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "count"), [(1, 6), (2, 14), (4, 36)])
def test_the_error_falls_as_the_rank_rises(dimension, count, rng):
    box = np.array([[0.1, 0.08, 0.2, 0], [0.5, 0.16, 0.35, 2]])[:, :dimension]
    sites = qmc.scale(qmc.Halton(dimension, scramble=False).random(count), *box)
    queries = rng.uniform(*box, (10, dimension))
    snapshots, unseen, ranks = runs(sites), runs(queries), [1, 2, 4, 6, 9, 14]
    found = [
        errors(
            PODInterpolator(rank).fit(sites, snapshots).predict(queries), unseen
        ).mean()
        for rank in ranks
    ]
    assert (np.diff(np.log(found)) < -0.3).all()
    together = np.linalg.svd(np.hstack(list(snapshots)), full_matrices=False)[0]
    assert found[2] < 0.7 * errors(together[None, :, :4], unseen).mean()


def test_runs_of_very_different_sizes(rng):
    sizes, between = 1e12**SPEEDS, runs(BETWEEN)
    model = PODInterpolator(3).fit(SPEEDS, runs(SPEEDS) * sizes[:, None, None])
    left, values, _ = np.linalg.svd(between / 24**0.5, full_matrices=False)
    assert_same_span(model.predict(BETWEEN), left[..., :3], 1e-3)
    expected = values[:, :3] * 1e12 ** BETWEEN[:, None]
    assert_allclose(model.predict_singular_values(BETWEEN), expected, 0.01)


@pytest.mark.parametrize("unit", [1e-200, 1e-26, 1e200])
def test_order_and_units_do_not_matter(unit, rng):
    model, order = PODInterpolator(4).fit(SPEEDS, runs(SPEEDS)), rng.permutation(7)
    shuffled = -unit * runs(SPEEDS)[order][..., rng.permutation(24)]
    other = PODInterpolator(4).fit(1e3 * SPEEDS[order], shuffled)
    assert_allclose(other.predict(1e3 * BETWEEN), model.predict(BETWEEN), atol=1e-6)
    values = other.predict_singular_values(1e3 * BETWEEN) / unit
    assert_allclose(values, model.predict_singular_values(BETWEEN), 1e-6)
    assert_allclose(other.loo_errors(), model.loo_errors()[order], 1e-5)
    assert other.score(1e3 * SPEEDS[order], shuffled) == pytest.approx(
        model.score(SPEEDS, runs(SPEEDS))
    )


@pytest.mark.slow
def test_any_container_gives_the_same(tmp_path):
    snapshots = runs(SPEEDS)
    expected = PODInterpolator(3).fit(SPEEDS, snapshots).predict(BETWEEN)
    np.save(tmp_path / "runs.npy", snapshots)

    def in_one_buffer():
        buffer = np.empty((N, 24))
        for run in snapshots:
            buffer[...] = run
            yield buffer

    for given, backend in [
        (snapshots.tolist(), "threading"),
        (np.asfortranarray(snapshots), "threading"),
        (in_one_buffer(), "threading"),
        (np.load(tmp_path / "runs.npy", mmap_mode="r"), "loky"),
    ]:
        with parallel_config(backend):
            model = PODInterpolator(3, n_jobs=2).fit(SPEEDS, given)
        assert_allclose(model.predict(BETWEEN), expected, atol=1e-7)
    single = PODInterpolator(3).fit(SPEEDS, snapshots.astype(np.float32))
    assert_allclose(single.predict(BETWEEN), expected, atol=1e-4)
    assert_array_equal(snapshots, runs(SPEEDS))


@pytest.mark.slow
def test_one_run_is_in_memory_at_a_time(capsys):
    n, times, alive = 20_000, 60, []

    def simulate(speed):
        assert not any(reference() is not None for reference in alive)
        run = pulse(speed, n=n, times=times)
        alive.append(weakref.ref(run))
        return run

    mass = sparse.diags([1.0, 4, 1], [-1, 0, 1], shape=(n, n))
    tracemalloc.start()
    try:
        model = PODInterpolator(2, inner_product=mass, verbose=1)
        model.fit(SPEEDS, map(simulate, SPEEDS))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * 8 * n * times
    assert model.basis_.shape[1] < 7 * 6
    assert "100%" in capsys.readouterr().err


def test_score_is_the_share_of_energy_held():
    model, unseen = PODInterpolator(2).fit(SPEEDS, runs(SPEEDS)), runs(BETWEEN)
    expected = 1 - np.mean(errors(model.predict(BETWEEN), unseen) ** 2)
    assert model.score(BETWEEN, iter(unseen)) == pytest.approx(expected)
    with pytest.raises(ValueError, match="Run 0 has snapshots of length 50, not 120"):
        model.score(BETWEEN, unseen[:, :50])


def test_it_works_in_a_pipeline_and_a_search():
    ragged = [pulse(speed, times=10 + k) for k, speed in enumerate(SPEEDS)]
    pipeline = make_pipeline(StandardScaler(), PODInterpolator(1))
    search = GridSearchCV(pipeline, {"podinterpolator__rank": [1, 5]}, cv=3)
    assert search.fit(SPEEDS[:, None], ragged).predict([[0.2]]).shape == (1, N, 5)


@pytest.mark.parametrize("choice", ["kriging", "rbf"])
def test_next_site_fills_the_gap(choice):
    sites = np.array([0.1, 0.15, 0.2, 0.45, 0.5])
    model = PODInterpolator(3, shape_functions=choice).fit(sites, runs(sites))
    assert model.next_site([*sites, 0.12, 0.32, 0.48]) == 6


def test_a_repeated_site():
    sites = np.r_[SPEEDS, SPEEDS[2]]
    model = PODInterpolator(3).fit(sites, runs(sites))
    expected = PODInterpolator(3).fit(SPEEDS, runs(SPEEDS)).predict(BETWEEN)
    assert_same_span(model.predict(BETWEEN), expected, 1e-3)
    own = errors(model.predict(sites), runs(sites))
    assert_allclose(model.loo_errors()[[2, 7]], own[[2, 7]], 1e-6)
    for factor in (1.1, 10):
        with pytest.warns(UserWarning, match=r"Rows \(2, 7\) repeat") as caught:
            model.fit(sites, [*runs(SPEEDS), factor * pulse(SPEEDS[2])])
        assert len(caught) == 1


def test_one_run_identical_runs_and_a_steady_one():
    left = np.linalg.svd(pulse(0.3))[0][:, :3]
    for count in (1, 2, 6):
        model = PODInterpolator(3).fit(np.arange(count), [pulse(0.3)] * count)
        assert_same_span(model.predict([0.5])[0], left, 1e-8)
    sites = np.r_[0, SPEEDS]
    basis = PODInterpolator(3).fit(sites, runs(sites)).predict([0])
    assert errors(basis, runs([0])) < 1e-7


def test_queries_outside_can_be_nan():
    model = PODInterpolator(2, shape_functions=Linear("nan")).fit(SPEEDS, runs(SPEEDS))
    for found in (model.predict([0.2, 2]), model.predict_singular_values([0.2, 2])):
        assert np.isfinite(found[0]).all()
        assert np.isnan(found[1]).all()


def test_it_pickles_to_plain_data_and_keeps_nothing_of_the_users():
    mass, snapshots = np.diag(np.linspace(1, 2, N)), runs(SPEEDS)
    snapshots *= 1e3 ** SPEEDS[:, None, None]
    model = PODInterpolator(3, inner_product=mass).fit(SPEEDS, snapshots)
    calls = "predict", "predict_singular_values", "next_site"
    expected = [getattr(model, call)(BETWEEN) for call in calls]
    score = model.score(BETWEEN, runs(BETWEEN))
    mass[...] = snapshots[...] = 0
    stored = pickle.dumps(model)
    modules = {module for module, _ in names_in(stored) if "numpy" not in module}
    assert modules == {"sksym", "sksym.spaces", "sksym.shape_functions"}
    loaded = pickle.loads(stored)
    for call, result in zip(calls, expected, strict=True):
        assert_allclose(getattr(loaded, call)(BETWEEN), result, atol=1e-12)
    assert loaded.score(BETWEEN, runs(BETWEEN)) == pytest.approx(score)
    assert not hasattr(clone(loaded), "basis_")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.zeros((N, 9)), "is all zeros"),
        (
            np.where(np.eye(N, 9, -4), np.nan, 1),
            "contains NaN or a missing value, first at unknown 4 of snapshot 0",
        ),
        (np.full((N, 9), np.inf), "contains infinity"),
        (np.ma.masked_greater(pulse(0.3), 0.9), "has masked entries"),
        (pulse(0.3, n=100), "has snapshots of length 100, not 120.*one mesh"),
        (pulse(0.3).T, "has snapshots of length 24, not 120.*Transpose"),
        (pulse(0.3)[None], r"has shape \(1, 120, 24\), but must be \(n, times\)"),
        (pulse(0.3).astype(str), "cannot be read.*Convert strings"),
    ],
)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_bad_run_is_named(bad, message, n_jobs):
    snapshots, model = list(runs(SPEEDS)), PODInterpolator(3, n_jobs=n_jobs)
    snapshots[5] = bad
    with pytest.raises(ValueError, match=f"Run 5 {message}"):
        model.fit(SPEEDS, iter(snapshots))
    assert not hasattr(model, "basis_")


def test_a_rank_that_no_run_has(rng):
    snapshots = rng.normal(size=(7, N, 2)) @ rng.normal(size=(2, 9))
    with pytest.raises(ValueError, match=r"Run 0 has only 2 independent.*rank=3"):
        PODInterpolator(3).fit(SPEEDS, snapshots)


@pytest.mark.parametrize("count", [6, 8])
@pytest.mark.parametrize("container", [list, iter])
def test_runs_must_be_as_many_as_the_sites(count, container):
    with pytest.raises(ValueError, match="inconsistent numbers of samples: 7 and"):
        PODInterpolator(1).fit(SPEEDS, container([pulse(0.3)] * count))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 0}, "rank must be an integer"),
        ({"covariance": "no"}, "covariance must be a bool"),
        ({"align": "time"}, "align must be one of"),
        ({"inner_product": -np.ones(N)}, "inner_product is not positive"),
        ({"shape_functions": "krigging"}, "shape_functions must be"),
        ({"shape_functions": Kriging("cubical")}, "kernel must be"),
    ],
)
def test_a_bad_argument_shows_before_any_run_is_computed(options, message):
    with pytest.raises(ValueError, match=message):
        PODInterpolator(**{"rank": 2} | options).fit(SPEEDS, map(pytest.fail, "run"))


def test_a_bad_inner_product(rng):
    with pytest.raises(ValueError, match=r"inner_product has shape \(3, 3\)"):
        PODInterpolator(2, inner_product=np.eye(3)).fit(SPEEDS, runs(SPEEDS))
    indefinite = sparse.diags([-2.0, 1, -2], [-1, 0, 1], shape=(N, N))
    with pytest.raises(ValueError, match="inner_product is not positive definite"):
        PODInterpolator(2, inner_product=indefinite).fit(SPEEDS, runs(SPEEDS))
