"""Estimators as Python objects: shown, copied, pickled and put in pipelines."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline

import sksym
from sksym import spaces
from tests.cases import CASES, mass_matrix
from tests.stored.models import models
from tests.stored.test_stored_models import names_in

PUBLIC = [
    (module, name)
    for module in (sksym, spaces, sksym.shape_functions, sksym.image)
    for name in module.__all__
    if callable(getattr(module, name))
]


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_source_is_found_and_pickles_use_the_public_path(module, name):
    item = getattr(module, name)
    assert inspect.getsource(item).startswith((f"class {name}(", f"def {name}("))
    if inspect.isabstract(item):
        return
    if inspect.isclass(item):  # which pickle names by its file; models hold instances
        arguments = inspect.signature(item).parameters.values()
        item = item(**{a.name: None for a in arguments if a.default is a.empty})
    for protocol in (2, 5):
        assert names_in(pickle.dumps(item, protocol)) == {(module.__name__, name)}


@pytest.mark.slow
def test_every_model_can_be_listed_and_displayed():
    for _, model, _ in models():
        for item in (model, clone(model)):
            assert "fit" in dir(item)
            assert type(item).__name__ in item._repr_html_()
            assert inspect.getmembers(item)


def test_metadata_requests_are_stored_as_plain_data():
    with config_context(enable_metadata_routing=True):
        model = sksym.KarcherMean().set_fit_request(sample_weight="mass")
        data = pickle.dumps(model.set_score_request(sample_weight=False))
    assert names_in(data) == {("sksym", "KarcherMean")}
    routing = pickle.loads(data).get_metadata_routing()
    assert routing.fit.requests == {"sample_weight": "mass"}
    assert routing.score.requests == {"sample_weight": False}


@pytest.mark.parametrize("dense", [True, False])
def test_a_model_keeps_none_of_the_users_arrays(dense, rng):
    mass = mass_matrix(7).toarray() if dense else mass_matrix(7)
    space, bases = spaces.Grassmann(inner_product=mass), rng.normal(size=(7, 2))
    bases, sites = bases + 0.2 * rng.normal(size=(4, 7, 2)), np.arange(4.0)
    calls = [
        (sksym.ManifoldInterpolator(space).fit(sites, bases), "predict", [0.5]),
        (sksym.KarcherMean(space).fit(sites, bases), "predict", [0.5]),
        (sksym.TangentTransformer(space).fit(bases), "transform", bases),
        (sksym.ManifoldKMeans(2, space=space).fit(bases), "score", bases),
        (sksym.PrincipalSubspace(inner_product=mass).fit(bases), "transform", bases),
    ]
    before = [getattr(model, method)(X) for model, method, X in calls]
    mass[0, 0] = 50
    for (model, method, X), expected in zip(calls, before, strict=True):
        for same in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
            assert_allclose(getattr(same, method)(X), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize("globally", [True, False])
def test_rows_of_a_shuffled_frame_stay_together(flat, globally, rng):
    if not flat:
        pytest.importorskip(
            "sklearn", "1.8", reason="its set_output drops a Series's index"
        )
    ids = rng.permutation(6)
    matrices = np.exp(ids)[:, None, None] * np.eye(2)
    frame = pd.DataFrame(matrices.reshape(6, 4), ids, list("abcd"))
    frame["id"], frame["matrix"] = ids, list(matrices)
    steps = make_pipeline(sksym.ClipEigenvalues(), sksym.LogEuclideanTransformer())
    columns = list("abcd") if flat else "matrix"
    both = ColumnTransformer([("log", steps, columns), ("kept", "passthrough", ["id"])])
    with config_context(transform_output="pandas" if globally else "default"):
        found = both.set_output(transform=None if globally else "pandas").fit_transform(
            frame
        )
    assert_array_equal(found.index, ids)
    assert_allclose(found, np.outer(ids, [1, 0, 1, 1]), atol=1e-14)


@pytest.mark.parametrize(
    "step", ["LogEuclideanTransformer", "SampleCovariance", "RegionCovariance"]
)
def test_a_column_of_arrays_selected_as_a_table_gets_advice(step):
    frame = pd.DataFrame({"cov": [np.eye(2), 2 * np.eye(2)]})
    columns = ColumnTransformer([("step", getattr(sksym, step)(), ["cov"])])
    with pytest.raises(ValueError, match=r'as "column", not \["column"\]'):
        columns.fit(frame)


@pytest.mark.parametrize("name", ["spd", "grassmann", "so3"])
def test_a_mean_of_one_sample_is_a_poor_reference(name, rng):
    transformer = sksym.TangentTransformer(reference="karcher")
    points = CASES[name].points(rng, 2)
    for given, weights in ((points[:1], None), (points, [1, 0])):
        with pytest.warns(UserWarning, match="mean of one sample"):
            features = transformer.fit_transform(given, sample_weight=weights)
        assert_allclose(features[0], 0, atol=1e-13)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("scale", [1, 0.1])
def test_a_singular_inner_product_is_named(form, scale, rng):
    laplacian = 2 * np.eye(6) - np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)
    space = spaces.Grassmann(inner_product=form(scale * laplacian))
    with pytest.raises(ValueError, match="inner_product is not positive definite"):
        sksym.TangentTransformer(space).fit(rng.normal(size=(2, 6, 1)))
