"""Awkward input that must give the right value."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm, fractional_matrix_power

from sksym import (
    KarcherMean,
    LogEuclideanTransformer,
    ManifoldInterpolator,
    NearestMeanClassifier,
    TangentTransformer,
    geometric_median,
    karcher_mean,
)
from sksym.shape_functions import Grid, Linear, LocalLinear
from tests import exact
from tests.cases import CASES, T, assert_same_span, random_spd

pytestmark = pytest.mark.usefixtures("path")


def diagonal_field(sites):
    """Its logarithm is linear, so linear shape functions reproduce it."""
    sites = np.reshape(sites, (len(sites), -1))
    return np.exp(np.c_[sites[:, 0], -2 * sites[:, -1]])[:, None] * np.eye(2)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-280, 1e-26, 1e11, 1e280])
@pytest.mark.parametrize("name", ["spd", "lorentzian", "euclidean"])
def test_results_scale_with_the_data(name, scale, regressor, rng):
    values = CASES[name].points(rng, 4)
    for average in (karcher_mean, geometric_median)[: 1 + (name != "lorentzian")]:
        assert_allclose(average(scale * values) / scale, average(values), atol=1e-8)
    plain, scaled = (regressor().fit(np.arange(4), k * values) for k in (1, scale))
    assert_allclose(scaled.predict([1.4]) / scale, plain.predict([1.4]), atol=1e-9)
    assert_allclose(
        scaled.predict_gradient([1.4]) / scale, plain.predict_gradient([1.4]), atol=1e-8
    )
    assert scaled.score([0.5, 1.4], scale * values[:2]) == pytest.approx(
        plain.score([0.5, 1.4], values[:2])
    )


@pytest.mark.parametrize("n", [3, 12])
def test_channels_in_very_different_units(n, rng):
    points, weights = random_spd(rng, 20, n), np.full(20, 0.05)
    scales = rng.permutation(np.geomspace(1e-13, 1e5, n))
    units = np.outer(scales, scales)
    assert_allclose(
        karcher_mean(points * units) / units, karcher_mean(points), atol=1e-9
    )
    transformer = LogEuclideanTransformer("karcher")
    features = transformer.fit_transform(points * units)
    assert_allclose(transformer.inverse_transform(features) / units, points, atol=1e-11)
    labels = np.arange(20) % 2
    a, b = (
        NearestMeanClassifier().fit(x, labels).predict_proba(x)
        for x in (points, points * units)
    )
    assert_allclose(a, b, atol=1e-8)
    found = ManifoldInterpolator().fit([0, 1], points[:2] * units).predict([0, 0.5])
    with exact.mp.workdps(100):
        expected = exact.log_euclidean(points[:2] * units, 10 * weights[:2])
    assert_allclose(found / units, [points[0], expected / units], atol=1e-11)


@pytest.mark.parametrize(
    "scales", [[3e8, 1, 1, 1], [1, 1e-6, 1e6, 1], [1e-5, 1, 1, 1e9]]
)
def test_metrics_in_very_different_units(scales, regressor, rng):
    values, units = CASES["lorentzian"].points(rng, 3), np.outer(scales, scales)
    model = regressor().fit([0, 1, 2], values * units)
    assert_allclose(model.predict([0, 1, 2]) / units, values, atol=1e-7)
    assert_allclose(
        karcher_mean(values * units) / units, karcher_mean(values), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("condition", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("n", [3, 9])
def test_ill_conditioned_data_against_mpmath(condition, n, rng):
    """Storing a result costs ε times its condition number, in its own metric."""
    q = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(1, condition**-0.5, n)
    points = q @ random_spd(rng, 3, n, 0.5) @ q.T
    points, weights = (points + T(points)) / 2, [0.5, 0.25, 0.25]
    allowed = 2e-10 + 1e-15 * condition
    assert (
        exact.karcher_residual(karcher_mean(points, weights), points, weights) < allowed
    )
    model = KarcherMean().fit([0, 1], points[:2])
    assert (
        exact.karcher_residual(model.predict([0.5] * 9)[0], points[:2], [0.5] * 2)
        < allowed
    )
    found = ManifoldInterpolator().fit([0, 1], points[:2]).predict([0.5])[0]
    expected = exact.log_euclidean(points[:2], [0.5, 0.5])
    assert exact.karcher_residual(found, [expected], [1]) < 10 * allowed


@pytest.mark.parametrize("norm", [1e-12, 1e-4, 1, 100, 700])
def test_exponents_from_tiny_to_the_edge_of_overflow(norm, rng):
    shape = 0.3 * min(norm, 1) * np.array([[1, 2, 0], [2, -1, 1], [0, 1, 0]])
    logs = [shape + norm * np.eye(3), -shape - norm * np.eye(3)]
    values = np.array([exact.expm(x) for x in logs])
    for regressor in (ManifoldInterpolator, KarcherMean):
        found = regressor("spd").fit([1, -1], values).predict([1, 0.25, -1])
        for point, t in zip(found, [1, 0.25, -1], strict=True):
            expected = exact.expm(t * logs[0])
            assert np.abs(point - expected).max() < 1e-14 * (10 + norm) * expected.max()


def test_a_batch_of_tiny_and_huge_norms(regressor, rng):
    points = (
        random_spd(rng, 40, 3) * np.tile([1e-200, 1, 1e200, 1e-9], 10)[:, None, None]
    )
    transformer = LogEuclideanTransformer().fit(points)
    alone = [transformer.transform(point[None])[0] for point in points]
    assert_allclose(transformer.transform(points), alone, rtol=1e-13, atol=1e-12)
    model = regressor(shape_functions="linear").fit(np.arange(40), points)
    queries = np.arange(39) + 0.3
    alone = np.array([model.predict([x])[0] for x in queries])
    sizes = np.abs(alone).max(axis=(1, 2), keepdims=True)
    assert_allclose(model.predict(queries) / sizes, alone / sizes, atol=1e-10)


@pytest.mark.parametrize(
    "name", ["spd", "lorentzian", "grassmann", "so3", "so5", "sphere"]
)
@pytest.mark.parametrize(
    "rounded", [np.float32, lambda a: np.round(a, 4)], ids=["f32", "text"]
)
def test_rounded_data_are_projected(name, rounded, regressor, rng):
    case = CASES[name]
    values = case.points(rng, 3)
    given = rounded(values + 2e-8 * rng.normal(size=values.shape))
    space = case.space if name == "sphere" else "auto"
    found = regressor(space).fit([0, 1, 2], given).predict([0, 1, 2])
    case.assert_on_space(found)
    case.assert_close(found, values, 2e-4)


def test_integer_data(regressor):
    values = np.array([[[1, 0], [0, 100]], [[100, 0], [0, 4]]], np.int8)
    assert_allclose(regressor().fit([0, 2], values).predict([1])[0], np.diag([10, 20]))


def test_widely_spread_matrices(rng):
    points = random_spd(rng, 100, 15, spread=8)
    model = KarcherMean().fit(points)
    whiten = fractional_matrix_power(model.mean_, -0.5)
    values, vectors = np.linalg.eigh(whiten @ points @ whiten)
    assert (
        np.linalg.norm((vectors * np.log(values)[:, None] @ T(vectors)).mean(axis=0))
        < 1e-9
    )
    assert model.n_iter_ < 10


def test_widely_spread_means_in_a_batch(rng):
    points = random_spd(rng, 64, 3, spread=9)
    queries = np.arange(63) + 0.5
    for row, mean in enumerate(
        KarcherMean().fit(np.arange(64), points).predict(queries)[:9]
    ):
        assert exact.karcher_residual(mean, points[row : row + 2], [0.5, 0.5]) < 1e-8


@pytest.mark.parametrize(
    ("values", "space", "middle"),
    [
        ([[[1]], [[4]]], "auto", [[2]]),
        ([[[-1]], [[-4]]], "auto", [[-2]]),
        ([np.eye(3), 4 * np.eye(3)], "auto", 2 * np.eye(3)),
        ([np.diag([-1, 1]), np.diag([-4, 9])], "auto", np.diag([-2, 3])),
        ([[[1]], [[1]]], "rotation", [[1]]),
        ([[[2]], [[3]]], "grassmann", [[1]]),
        ([np.eye(2), np.eye(2)], "grassmann", np.eye(2)),
        ([[[1], [0]], [[0.6], [0.8]]], "auto", np.array([[2], [1]]) / np.sqrt(5)),
    ],
)
def test_smallest_sizes_and_repeated_eigenvalues(values, space, middle, regressor):
    assert_allclose(
        regressor(space).fit([0, 1], values).predict([0.5])[0], middle, atol=1e-14
    )
    assert_allclose(karcher_mean(values, space=space), middle, atol=1e-14)
    transformer = TangentTransformer(space, output="matrix").fit(values)
    back = transformer.inverse_transform(transformer.transform([middle]))
    assert_allclose(back[0], middle, atol=1e-14)


def test_weights_are_normalized_and_zeros_drop_out(rng):
    a, b, c = random_spd(rng, 3, 3)
    for t in (0.3, -0.5, 1.7):
        expected = a @ fractional_matrix_power(np.linalg.solve(a, b), t)
        for scale in (1e-300, 7, 1e308):
            weights = np.array([1 - t, t, 0]) * scale
            assert_allclose(karcher_mean([a, b, c], weights), expected, atol=1e-9)


def test_a_zero_weight_drops_a_site(regressor, rng):
    values = random_spd(rng, 4, 3)
    weighted = regressor().fit([0, 1, 2, 3], values, [1, 0, 2, 1])
    without = regressor().fit([0, 2, 3], values[[0, 2, 3]])
    assert_allclose(weighted.predict([1.2]), without.predict([1.2]), atol=1e-12)
    expected = weighted.space_.distance(values[1], without.predict([1])[0])
    assert_allclose(weighted.loo_errors(), np.insert(without.loo_errors(), 1, expected))


def test_bases_that_are_far_from_orthonormal(regressor, rng):
    bases = CASES["grassmann-tall"].points(rng, 3)
    mixed = bases @ np.array(
        [[[1e-200, 0], [0, -1e200]], [[1, 1], [0, 1e-5]], [[0, 3], [-2, 0]]]
    )
    found, expected = (
        regressor("grassmann").fit([0, 1, 2], y).predict([0.3, 1.5])
        for y in (mixed, bases)
    )
    assert_same_span(found, expected, 1e-9)


def test_bases_vary_continuously(regressor, rng):
    bases = CASES["grassmann"].points(rng, 5, 1.0) * rng.choice([-1, 1], (5, 1, 2))
    path = regressor().fit(np.arange(5), bases).predict(np.linspace(0, 4, 801))
    assert np.abs(np.diff(path, axis=0)).max() < 0.01


@pytest.mark.parametrize(
    "form", [np.asarray, list, pd.Series, lambda x: pd.DataFrame({"t": x}), np.float32]
)
def test_forms_of_sites(form, regressor):
    sites, queries = np.array([0.5, -1, 2, 0]), np.array([0.25, 1.5, 2])
    model = regressor().fit(form(sites), diagonal_field(sites))
    assert_allclose(model.predict(form(queries)), diagonal_field(queries), rtol=1e-10)


@pytest.mark.parametrize(
    "embed",
    [
        lambda x: x * [1e-9, 1e9],
        lambda x: np.c_[x, np.full(len(x), 7)],
        lambda x: x @ [[1, 2, 3], [0, -1, 5]],
    ],
    ids=["units", "constant column", "plane"],
)
def test_sites_that_span_less_or_in_odd_units(embed, regressor, rng):
    sites = np.r_[Grid().nodes([0, 1], [0, 1]), rng.uniform(size=(9, 2))]
    queries = np.r_[sites, [[0.5, 0], [1, 0.2], [0.3, 0.3]]]
    model = regressor().fit(embed(sites), diagonal_field(sites))
    assert_allclose(model.predict(embed(queries)), diagonal_field(queries), atol=1e-9)


def test_a_grid_is_found_despite_rounding_order_and_holes(regressor, rng):
    sites = rng.permutation(Grid().nodes(*[np.arange(4) * 0.1] * 2))
    sites[::2] = sites[::2].round(1)
    model = regressor().fit(sites, diagonal_field(sites))
    assert repr(model.shape_functions_) == "Grid()"
    assert_allclose(
        model.predict([[0.25, 0.3]]), diagonal_field([[0.25, 0.3]]), atol=1e-12
    )
    corners = np.array([[0, 0], [1, 0], [0, 1]])
    masked = regressor(shape_functions="grid").fit(corners, diagonal_field(corners))
    assert_allclose(masked.predict([[0.5, 0.5]]), diagonal_field([[1 / 3, 1 / 3]]))


def test_outside_policies(regressor):
    def fitted(outside):
        return regressor(shape_functions=Linear(outside)).fit(
            [0, 1], diagonal_field([0, 1])
        )

    assert_allclose(fitted("clamp").predict([3]), diagonal_field([1]))
    assert_allclose(fitted("extend").predict([3]), diagonal_field([3]))
    found = fitted("nan").predict([3, 0.5])
    assert_allclose(found, [np.full((2, 2), np.nan), diagonal_field([0.5])[0]])
    assert np.isnan(fitted("nan").predict_hessian([3])).all()
    with pytest.raises(ValueError, match=r"Query 20000 .*outside"):
        fitted("raise").predict(np.r_[np.zeros(20000), 3])
    with pytest.raises(ValueError, match="Query 1 is outside"):
        fitted("nan").score([0, 3], diagonal_field([0, 3]))


def test_smoothing_takes_repeated_measurements_without_a_warning(regressor, rng):
    sites, values = np.repeat(np.arange(4), 2), random_spd(rng, 8, 2)
    model = regressor(shape_functions=LocalLinear(0.3))
    refits = [
        model.fit(np.delete(sites, i), np.delete(values, i, 0)).predict([x])[0]
        for i, x in enumerate(sites)
    ]
    model.fit(sites, values)
    assert_allclose(
        model.loo_errors(), model.space_.distance(values, refits), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spd", "lorentzian", "grassmann", "so3"])
def test_memory_layouts(name, regressor, rng, tmp_path):
    sites = rng.uniform(size=(40, 2))
    values = CASES[name].field(rng, 2)(sites)
    np.save(tmp_path / "values.npy", values)
    frozen = values.copy()
    frozen.flags.writeable = sites.flags.writeable = False

    def results(y):
        predicted = regressor().fit(sites, y).predict(np.asfortranarray(sites[::2] / 2))
        return predicted, TangentTransformer().fit_transform(y), karcher_mean(y)

    expected = results(values.copy())
    for given in (
        list(values),
        values.tolist(),
        pd.Series(list(values)),
        frozen,
        values.astype(">f8"),
        np.load(tmp_path / "values.npy", mmap_mode="r"),
        np.asfortranarray(values),
        np.repeat(values, 2, axis=2)[..., ::2],
    ):
        for found, wanted in zip(results(given), expected, strict=True):
            assert_allclose(found, wanted, rtol=0, atol=1e-10)
        assert_array_equal(list(given), values)


@pytest.mark.slow
def test_a_model_shares_no_memory_with_its_input(case, regressor, rng):
    sites, values = np.arange(3.0)[:, None], case.points(rng, 3)
    model = regressor(case.space).fit(sites, values)
    before = model.predict([0.5]), model.loo_errors()
    sites[:], values[:] = 0, 0
    assert_array_equal(model.predict([0.5]), before[0])
    assert_array_equal(model.loo_errors(), before[1])


@pytest.mark.parametrize(
    ("name", "space"),
    [("spd", "spd"), ("lorentzian", "lorentzian"), ("so3", "rotation")],
)
def test_matrices_flattened_to_rows(name, space, regressor, rng):
    values = CASES[name].points(rng, 3)
    rows = values.reshape(3, -1)
    flat, square = (regressor(space).fit([0, 1, 2], y) for y in (rows, values))
    assert_array_equal(flat.predict([0.4]), square.predict([0.4]).reshape(1, -1))
    assert flat.predict_gradient([0.4]).shape == (1, 1, rows.shape[1])
    assert flat.score([0, 1, 2], rows) == pytest.approx(1)
    assert_array_equal(karcher_mean(rows, space=space), karcher_mean(values).ravel())


def test_kerr_schild_logarithms_are_exact(rng):
    j, null = np.diag([-1.0, 1, 1, 1]), np.array([1, 0.6, 0, 0.8])
    metrics = j + np.array([0.1, 1, 5])[:, None, None] * np.outer(null, null)
    found = LogEuclideanTransformer(output="matrix").fit_transform(metrics)
    assert_allclose(found, (metrics @ j - np.eye(4)) / 2, rtol=0, atol=2e-14)


def test_another_reference_is_found_for_data_out_of_the_origins_range():
    # The light cone tips over, so each J leaves one end out of range.
    first, second = np.diag([-1.0, 2]), np.diag([3.0, -1])
    turns = [expm([[0, -t], [t, 0]]) for t in (0, 0.7, np.pi / 2)]
    values = np.array([r @ first @ r.T for r in turns[:2]] + [second])
    with pytest.raises(ValueError, match="out of the reference's range"):
        ManifoldInterpolator(reference="origin").fit([0, 1, 2], values)
    model = ManifoldInterpolator().fit([0, 1, 2], values)
    assert_allclose(model.predict([0, 1, 2]), values, atol=1e-12)
