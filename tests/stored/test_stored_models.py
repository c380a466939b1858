"""A model that a release stored loads, whole, in every later one."""

import io
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksym
from sksym._parameters import FORMAT
from tests.cases import projector
from tests.stored.models import FOLDER, models

FILES = sorted(FOLDER.glob("format_*/*.pickle"))


@pytest.mark.parametrize("file", FILES, ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_stored_models_give_their_stored_results(file, path):
    model, expected = pickle.loads(file.read_bytes())
    for method, arguments, result in expected:
        found = getattr(model, method)(*arguments)
        if isinstance(model, sksym.PrincipalSubspace):  # whose signs are LAPACK's
            found, result = projector(found), projector(result)
        assert_allclose(found, result, rtol=0, atol=1e-9)


def test_every_format_and_every_public_class_is_stored():
    assert {f.parent.name for f in FILES} == {f"format_{k + 1}" for k in range(FORMAT)}
    stored = set().union(*(names_in(file.read_bytes()) for file in FILES))
    for module in (sksym, sksym.spaces, sksym.shape_functions):
        classes = {name for name in module.__all__ if name[0].isupper()} - {"Space"}
        assert {(module.__name__, name) for name in classes} <= stored


def names_in(data):
    names = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            if (module, name) == ("sksym", "_restore"):
                return restore  # which notes the class that it is asked for
            names.add((module, name))
            return super().find_class(module, name)

    def restore(path):
        names.add(tuple(path.rsplit(".", 1)))
        return sksym._restore(path)

    Noting(io.BytesIO(data)).load()
    return names


@pytest.mark.slow
def test_state_holds_only_arrays_builtins_and_public_classes():
    public = {"sksym", "sksym.spaces", "sksym.shape_functions", "tests.cases"}
    for name, model, calls in models():
        for method, arguments in calls.items():  # which fills any caches
            getattr(model, method)(*arguments)
        for module, item in names_in(pickle.dumps(model)):
            assert module in public or module.startswith("numpy"), (name, module, item)


@pytest.mark.slow
def test_joblib_maps_a_model_read_only(tmp_path, path):
    for name, model, calls in models():
        joblib.dump(model, tmp_path / name)
        loaded = joblib.load(tmp_path / name, mmap_mode="r")
        for method, arguments in calls.items():
            found, expected = (getattr(m, method)(*arguments) for m in (loaded, model))
            assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "item",
    [
        sksym.KarcherMean().fit(np.eye(3)),
        sksym.spaces.SPD(2),
        sksym.shape_functions.RBF(),
    ],
)
def test_a_newer_format_is_refused(item, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("sksym._parameters.FORMAT", FORMAT + 1)
        data = pickle.dumps(item)
    with pytest.raises(
        ValueError, match=f"format {FORMAT + 1} by a newer sksym.*Upgrade"
    ):
        pickle.loads(data)
