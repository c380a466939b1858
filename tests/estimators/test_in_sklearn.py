"""The estimators inside scikit-learn's tools, with 3-D data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sksym
from sksym import ManifoldInterpolator
from sksym.shape_functions import RBF
from sksym.spaces import Rotation
from tests.cases import CASES, assert_same_span, random_spd


@pytest.fixture(params=["spd", "lorentzian", "grassmann", "so3"])
def data(request, rng):
    sites = rng.uniform(size=(30, 2))
    return sites, CASES[request.param].field(rng, 2)(sites)


@pytest.mark.slow
def test_pipeline_and_cross_validation(regressor, data):
    sites, values = data
    pipeline = make_pipeline(StandardScaler(), regressor())
    assert cross_val_score(pipeline, sites, values, cv=KFold(3)).min() > 0.6
    predicted = cross_val_predict(pipeline, sites, values, cv=LeaveOneOut())
    model = regressor().fit(sites, values)
    assert_allclose(
        model.space_.distance(values, predicted), model.loo_errors(), atol=1e-7
    )


@pytest.mark.slow
def test_grid_search_over_nested_parameters(regressor, data):
    base = regressor(shape_functions=RBF())
    search = GridSearchCV(base, {"shape_functions__smoothing": [1e3, 0.0]}, cv=3).fit(
        *data
    )
    assert search.best_estimator_.shape_functions_.smoothing == 0
    assert search.predict(data[0]).shape == data[1].shape
    assert base.shape_functions.smoothing == 0


def test_parameters_of_a_space_are_nested(rng):
    model = ManifoldInterpolator(Rotation()).set_params(space__retraction="cayley")
    model.fit([0, 1], CASES["so3"].points(rng, 2))
    assert repr(model.space_) == "Rotation(n=3, retraction='cayley')"
    assert model.space.n is None
    with pytest.raises(ValueError, match="no parameter 'degree'"):
        model.set_params(space__degree=2)


def test_reordered_columns_are_an_error(regressor, data):
    frame = pd.DataFrame(data[0], columns=["speed", "angle"])
    model = regressor().fit(frame, data[1])
    assert list(model.feature_names_in_) == ["speed", "angle"]
    assert model.n_features_in_ == 2
    for method in (model.predict, model.predict_gradient, model.next_site):
        with pytest.raises(ValueError, match="same order"):
            method(frame[["angle", "speed"]])


def test_sample_weight_is_routed(regressor, data):
    sites, values = data
    weights = (np.arange(30) % 3 > 0) * 1.0
    with config_context(enable_metadata_routing=True):
        model = regressor().set_fit_request(sample_weight=True)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler, model).fit(
            sites, values, sample_weight=weights
        )
    expected = regressor().fit(sites[weights > 0], values[weights > 0]).predict(sites)
    assert_allclose(pipeline.predict(sites), expected, atol=1e-8)


def test_sample_weight_reaches_a_transformer_and_a_classifier(rng):
    points, labels, weights = (
        random_spd(rng, 8, 3),
        np.arange(8) % 2,
        rng.uniform(size=8),
    )
    with config_context(enable_metadata_routing=True):
        steps = sksym.LogEuclideanTransformer("karcher"), sksym.NearestMeanClassifier()
        pipeline = make_pipeline(
            *(s.set_fit_request(sample_weight=True) for s in steps)
        )
        pipeline.fit(points, labels, sample_weight=weights)
    assert_allclose(pipeline[0].reference_, sksym.karcher_mean(points, weights))
    features = pipeline[0].transform(points)
    assert_allclose(pipeline[1].means_[1], np.average(features[1::2], 0, weights[1::2]))


def test_pandas_output_through_a_pipeline_of_matrices(rng):
    epochs = rng.normal(size=(5, 2, 30))
    steps = (
        sksym.SampleCovariance(),
        sksym.ClipEigenvalues(),
        sksym.LogEuclideanTransformer(),
    )
    plain = make_pipeline(*steps).fit_transform(epochs)
    with config_context(transform_output="pandas"):
        assert isinstance(make_pipeline(*steps).fit_transform(epochs), pd.DataFrame)
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    frame = pipeline.fit_transform(epochs)
    assert list(frame) == [f"logeuclideantransformer{i}" for i in range(3)]
    assert list(pipeline.get_feature_names_out()) == list(frame)
    assert_array_equal(frame, plain)
    assert_allclose(steps[2].inverse_transform(frame), [np.cov(e) for e in epochs])
    with pytest.raises(ValueError, match="cannot hold matrices"):
        sksym.LogEuclideanTransformer(output="matrix").set_output(transform="pandas")


@pytest.mark.parametrize("name", ["spd", "lorentzian", "grassmann"])
def test_any_regressor_interpolates_in_the_lie_triple_system(name, rng):
    values = CASES[name].points(rng, 2)
    transformer = sksym.LogEuclideanTransformer()
    if name == "grassmann":
        transformer = sksym.GrassmannTangentTransformer()
    model = TransformedTargetRegressor(LinearRegression(), transformer=transformer)
    found = (
        model.set_params(check_inverse=name != "grassmann")
        .fit([[0], [1]], values)
        .predict([[0.3]])
    )
    expected = ManifoldInterpolator().fit([0, 1], values).predict([0.3])
    CASES[name].assert_close(found, expected)


def test_principal_geodesic_analysis_finds_a_geodesic(rng):
    case = CASES["grassmann"]
    a, b = case.points(rng, 2)
    points = case.space.exp(a, rng.uniform(size=(9, 1, 1)) * case.space.log(a, b))
    pipeline = make_pipeline(sksym.GrassmannTangentTransformer(), PCA(1))
    assert_same_span(
        pipeline.inverse_transform(pipeline.fit_transform(points)), points, 1e-9
    )


def test_targets_are_repaired_inside_a_regressor():
    values = np.array([np.diag([1.0, 4]), np.diag([1.0, -0.1])])
    model = TransformedTargetRegressor(
        ManifoldInterpolator(),
        transformer=sksym.ClipEigenvalues(0.01),
        check_inverse=False,
    )
    assert_allclose(
        model.fit([[0], [1]], values).predict([[0.5]])[0], np.diag([1, 0.2])
    )
