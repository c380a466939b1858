"""Users' subclasses, and stores other than pickle."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sksym
from sksym import Recenter
from tests.stored.models import models

POINTS = np.array([1.0, 4, 100, 400])[:, None, None] * np.eye(2)


class Counting(sksym.KarcherMean):
    def fit(self, X, y=None):
        self.calls_ = getattr(self, "calls_", 0) + 1
        return super().fit(X, y)


def test_a_subclass_keeps_what_it_sets_before_the_fit():
    model = Counting().fit(range(4), POINTS)
    model = pickle.loads(pickle.dumps(model)).fit(POINTS)
    assert model.calls_ == 2
    assert not hasattr(model, "shape_functions_")
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.nan * POINTS)
    assert [name for name in vars(model) if name.endswith("_")] == ["calls_"]


@pytest.mark.parametrize("keys", [None, ("transform",)])
def test_a_subclass_takes_the_class_arguments_of_scikit_learn(keys):
    class Mine(Recenter, auto_wrap_output_keys=keys):
        def transform(self, X):
            return 20 * super().transform(X)

    assert_allclose(Mine().fit(POINTS).transform(POINTS), POINTS)


def through_skops(model):
    io = pytest.importorskip("skops.io")
    data = io.dumps(model)
    return io.loads(data, trusted=io.get_untrusted_types(data=data))


@pytest.mark.slow
def test_every_model_survives_skops():
    for name, model, calls in models():
        loaded = through_skops(model)
        for method, arguments in calls.items():
            found, expected = (getattr(m, method)(*arguments) for m in (loaded, model))
            assert_allclose(found, expected, rtol=0, atol=1e-12, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, bool, int, float, str, "M8[D]", "m8[s]"])
def test_labels_survive_skops(kind):
    groups = kind and np.array([0, 0, 1, 1]).astype(kind)
    model = Recenter().fit(POINTS, groups=groups)
    loaded = through_skops(model)
    assert loaded.counts_ == model.counts_
    assert_allclose(*(m.transform(3 * POINTS, groups) for m in (loaded, model)))


@pytest.mark.parametrize("start", ["2024-03-01", "2024-03-01T00:00+09:00", None])
def test_times_of_pandas_survive_skops(start):
    pd = pytest.importorskip("pandas")
    times = pd.to_timedelta([0, 0, 1, 1], "h")
    groups = list(times + pd.Timestamp(start) if start else times)
    loaded = through_skops(Recenter().fit(POINTS, groups=groups))
    assert loaded.counts_ == {groups[0]: 2, groups[2]: 2}
