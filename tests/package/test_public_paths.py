"""Classes tell where they are defined, and their instances where they are exported."""

import copy
import inspect
import pickle
import pickletools
import sys
from typing import Protocol

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import FunctionTransformer

import sksym
from sksym.shape_functions import RBF
from sksym.spaces import SPD

MODULES = sksym, sksym.spaces, sksym.shape_functions, sksym.image
ITEMS = [getattr(module, name) for module in MODULES for name in module.__all__]
POINTS = np.array([1.0, 4, 16])[:, None, None] * np.eye(2)


class Named(Protocol):
    def name(self):
        return type(self).__name__


class MyInterpolator(sksym.ManifoldInterpolator, Named):
    pass


class MySpace(SPD, Named):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("item", filter(callable, ITEMS))
def test_the_source_is_found(item):
    source = inspect.getsource(item)
    assert f"class {item.__name__}(" in source or f"def {item.__name__}(" in source
    if isinstance(item, type):
        assert source in inspect.getsource(sys.modules[item.__module__])


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_names_no_private_module(protocol):
    model = sksym.ManifoldInterpolator(SPD(), shape_functions=RBF())
    steps = model.fit(range(3), POINTS), FunctionTransformer(sksym.karcher_mean)
    data = pickle.dumps(steps, protocol)
    words = [str(word) for _, word, _ in pickletools.genops(data)]
    assert {"sksym.ManifoldInterpolator", "sksym.spaces.SPD"} <= set(words)
    assert not [word for word in words if word.startswith("sksym") and "._" in word]
    assert pickle.loads(data)[1].func is sksym.karcher_mean


def through_joblib(model, folder):
    return joblib.load(*joblib.dump(model, folder / "model"))


def through_cloudpickle(model, folder):
    return pickle.loads(pytest.importorskip("cloudpickle").dumps(model))


@pytest.mark.parametrize(
    "duplicate",
    [
        through_joblib,
        through_cloudpickle,
        lambda model, _: copy.copy(model),
        lambda model, _: copy.deepcopy(model),
    ],
)
@pytest.mark.parametrize(
    ("kind", "space"), [(sksym.ManifoldInterpolator, SPD), (MyInterpolator, MySpace)]
)
def test_a_copy_keeps_its_class_and_its_answers(duplicate, kind, space, tmp_path):
    model = duplicate(kind(space()).fit(range(3), POINTS), tmp_path)
    assert (type(model), type(model.space_)) == (kind, space)
    assert_allclose(model.predict([0.5]), [2 * np.eye(2)], atol=1e-12)


def test_a_class_of_a_later_release_is_refused():
    data = pickle.dumps(SPD()).replace(b"spaces.SPD", b"spaces.New")
    with pytest.raises(ValueError, match=r"spaces\.New .* Upgrade sksym"):
        pickle.loads(data)
