"""Space, shape functions and scheme are independent: every combination works."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    TangentTransformer,
    geometric_median,
    karcher_mean,
)
from sksym.shape_functions import Grid, LocalLinear, Mesh
from sksym.spaces import Power, Product

SITES = Grid().nodes([0, 0.4, 1], [0, 0.5, 1])
QUERIES = np.array([[0.21, 0.33], [0.83, 0.6], [0.55, 0.93]])


def nearest_two(sites, queries):
    return np.maximum(0.7 - np.linalg.norm(queries[:, None] - sites, axis=2), 0) ** 2


@pytest.mark.parametrize(
    "shape_functions",
    [
        "rbf",
        "linear",
        "idw",
        Grid(2),
        Mesh([[0, 2, 8], [0, 6, 8]], 2),
        LocalLinear(),
        nearest_two,
    ],
    ids=["rbf", "linear", "idw", "grid", "mesh", "local-linear", "callable"],
)
def test_predictions_are_the_papers(case, regressor, shape_functions, rng):
    """Values F(Pᵢ) give F(Σ φᵢ Pᵢ), which is their Karcher mean if that sum is zero."""
    sites, g = Grid(2).nodes([0, 1], [0, 1]), case.element(rng, 0.3)
    flat = ManifoldInterpolator("euclidean", shape_functions=shape_functions)
    weights = flat.fit(sites, np.eye(9)).predict(QUERIES)
    # Each Pᵢ is a mixture of three elements of the Lie triple system.
    generators = [case.generator(rng, 0.15) for _ in range(3)]
    basis = [z - case.log(case.involution(case.exp(z))) for z in generators]
    mixtures, reference = rng.uniform(-1, 1, (9, 3)), case.act(g, case.origin)
    options = {"reference": reference}
    if regressor is KarcherMean:
        mixtures, options = mixtures - np.linalg.pinv(weights) @ weights @ mixtures, {}
    tangents = np.tensordot(np.r_[mixtures, weights @ mixtures], basis, 1)
    points = np.array(
        [case.act(g, case.act(case.exp(p), case.origin)) for p in tangents]
    )
    if case.space.get_params().get("retraction", "exp") != "exp":
        exact = clone(case.space).set_params(retraction="exp")
        points = case.space.exp(reference, exact.log(reference, points))
    model = regressor(case.space, shape_functions=shape_functions, **options)
    predicted = model.fit(sites, points[:9]).predict(np.r_[QUERIES, sites])
    case.assert_on_space(predicted)
    case.assert_close(predicted[:3], points[9:], 1e-9)
    if not callable(shape_functions) and not isinstance(shape_functions, LocalLinear):
        case.assert_close(predicted[3:], points[:9])


@pytest.mark.slow
def test_the_mean_solves_its_equation_with_negative_weights(case, rng, path):
    points, weights = case.points(rng, 5), np.array([2, 1, -0.7, 0.5, 0])
    mean = karcher_mean(points, weights, space=case.space)
    case.assert_on_space(mean)
    residual = np.tensordot(weights / weights.sum(), case.space.log(mean, points), 1)
    assert np.linalg.norm(residual) < 3e-10


@pytest.mark.slow
@pytest.mark.parametrize("shape_functions", ["rbf", Grid(2)], ids=["rbf", "grid"])
def test_derivatives_against_differences(case, regressor, shape_functions, rng, path):
    options = {"tol": 0} if regressor is KarcherMean else {}
    model = regressor(case.space, shape_functions=shape_functions, **options)
    model.fit(SITES * [2, 1], case.field(rng, 2)(SITES))

    def differences(function, h=2e-3):
        def along(e):
            f = [function(QUERIES + k * h * e) for k in (-2, -1, 1, 2)]
            return (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * h)

        return np.stack([along(e) for e in np.eye(2)], axis=1)

    gradient, hessian = model.predict_gradient(QUERIES), model.predict_hessian(QUERIES)
    assert_allclose(gradient, differences(model.predict), rtol=0, atol=2e-8)
    assert_allclose(hessian, differences(model.predict_gradient), rtol=0, atol=2e-7)


@pytest.mark.slow
def test_a_constant_field_has_zero_derivatives(case, regressor, rng):
    values = np.repeat(case.points(rng, 1), len(SITES), axis=0)
    model = regressor(case.space).fit(SITES, values)
    case.assert_close(model.predict(QUERIES), values[:3], 1e-13)
    assert_allclose(model.predict_gradient(QUERIES), 0, atol=1e-12)
    assert_allclose(model.predict_hessian(QUERIES), 0, atol=1e-11)
    assert model.score(SITES, values) == 1


@pytest.mark.slow
def test_one_sample(case, regressor, rng, path):
    point = case.points(rng, 1)
    model = regressor(case.space).fit([[1.0, 2.0]], point)
    case.assert_close(model.predict(QUERIES), np.repeat(point, 3, axis=0), 1e-13)
    case.assert_close(karcher_mean(point, space=case.space), point[0], 1e-13)
    case.assert_close(geometric_median(point, space=case.space), point[0], 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("shape_functions", ["rbf", "linear"])
def test_loo_errors_equal_refits(case, regressor, shape_functions, rng):
    sites = rng.uniform(size=(7, 2))
    values = case.field(rng, 2)(sites)
    model = regressor(case.space, shape_functions=shape_functions)
    refits = [
        clone(model)
        .fit(np.delete(sites, i, 0), np.delete(values, i, 0))
        .predict(sites[[i]])[0]
        for i in range(7)
    ]
    expected = case.space.distance(values, refits)
    assert_allclose(model.fit(sites, values).loo_errors(), expected, atol=1e-8)


@pytest.mark.slow
def test_score_is_r_squared_in_the_distance(case, regressor, rng):
    field = case.field(rng, 2)
    model = regressor(case.space).fit(SITES, field(SITES))
    values, weights = field(QUERIES), np.array([1, 2, 3])
    space = clone(case.space)
    if "retraction" in space.get_params():
        space.set_params(retraction="exp")
    mean = karcher_mean(values, weights, space=space)
    errors = space.distance(values, model.predict(QUERIES))
    expected = 1 - weights @ errors**2 / (weights @ space.distance(mean, values) ** 2)
    assert_allclose(model.score(QUERIES, values, weights), expected, atol=1e-9)


@pytest.mark.slow
def test_repeated_sites_are_averaged_on_the_space(case, regressor, rng):
    values = case.points(rng, 4)
    with pytest.warns(UserWarning, match=r"Rows \(1, 3\) repeat a site") as caught:
        model = regressor(case.space).fit([0, 1, 2, 1], values, [1, 1, 1, 3])
    assert len(caught) == 1
    mean = karcher_mean(values[[1, 3]], [1, 3], space=case.space)
    case.assert_close(model.predict([1])[0], mean, 1e-9)
    expected = case.space.distance(values[1], values[3])
    assert_allclose(model.loo_errors()[[1, 3]], expected, atol=1e-9)
    regressor(case.space).fit([0, 1, 2, 1], values[[0, 1, 2, 1]])  # and no warning


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["auto", "origin", "karcher", 2])
@pytest.mark.parametrize("output", ["vector", "matrix"])
def test_transformer(case, reference, output, rng, path):
    points = case.points(rng, 6)
    transformer = TangentTransformer(case.space, reference=reference, output=output)
    features = transformer.fit_transform(points)
    assert_allclose(transformer.fit(points).transform(points), features, atol=1e-13)
    case.assert_close(transformer.inverse_transform(features), points, 1e-13)
    if output == "matrix":
        expected = case.space.log(transformer.reference_, points)
        assert_allclose(features, expected, atol=1e-13)
        return
    assert features.shape == (6, case.dimension)
    assert len(transformer.get_feature_names_out()) == case.dimension
    if reference == "karcher":
        assert_allclose(features.mean(axis=0), 0, atol=1e-9)
    if case.riemannian and case.space.get_params().get("retraction", "exp") == "exp":
        distances = case.space.distance(transformer.reference_, points)
        assert_allclose(np.linalg.norm(features, axis=1), distances, atol=1e-13)


@pytest.mark.slow
def test_median_balances_the_unit_tangents(case, rng):
    if isinstance(case.space, Power | Product):
        pytest.skip("each factor has its own median, which test_products.py checks")
    points, weights = case.points(rng, 7), rng.uniform(1, 2, 7)
    median = geometric_median(points, weights, space=case.space)
    case.assert_on_space(median)
    space = clone(case.space)
    if "retraction" in space.get_params():
        space.set_params(retraction="exp")
    tangents = TangentTransformer(space, reference=median).fit_transform(points)
    lengths = np.linalg.norm(tangents, axis=1)
    away = lengths > 1e-9
    pull = np.linalg.norm(weights[away] / lengths[away] @ tangents[away])
    assert pull <= weights[~away].sum() + 1e-6


def test_median_is_a_value_that_holds_half_the_weight(case, rng):
    points = case.points(rng, 4)[[0, 1, 2, 2, 2, 3, 2]]
    case.assert_close(geometric_median(points, space=case.space), points[2], 1e-12)


@pytest.mark.slow
def test_fitted_models_pickle(case, regressor, rng):
    model = regressor(case.space).fit(SITES, case.field(rng, 2)(SITES))
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(QUERIES), model.predict(QUERIES), rtol=0, atol=1e-14)
