import signal
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context
from threadpoolctl import threadpool_info, threadpool_limits

import sksym
from sksym import ManifoldInterpolator
from sksym.shape_functions import Linear
from tests.cases import CASES, random_spd


def fitted(regressor, rng, name="spd", **options):
    sites = rng.uniform(size=(20, 2))
    return regressor(**options).fit(sites, CASES[name].field(rng, 2)(sites))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spd", "lorentzian", "grassmann", "so3"])
def test_predictions_do_not_depend_on_n_jobs(regressor, name, rng, path):
    model, queries = fitted(regressor, rng, name), rng.uniform(size=(2500, 2))
    expected = model.predict(queries)
    for n_jobs in (2, 3):
        found = model.set_params(n_jobs=n_jobs).predict(queries)
        assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.slow
def test_one_large_mean_does_not_depend_on_n_jobs(rng, path):
    points = random_spd(rng, 1200, 22)
    transformers = [sksym.LogEuclideanTransformer("karcher", n_jobs=k) for k in (1, 2)]
    alone, shared = (transformer.fit_transform(points) for transformer in transformers)
    assert_allclose(shared, alone, rtol=0, atol=1e-12)
    assert_allclose(transformers[1].transform(points), shared, rtol=0, atol=1e-12)
    assert np.linalg.norm(shared.mean(axis=0)) < 1e-10


class Recorder:
    """Shape functions that note which threads call them."""

    def __init__(self, wait_for=1):
        self.threads, self.calls = set(), 0
        self.meeting = threading.Barrier(wait_for)

    def __call__(self, sites, queries):
        self.calls += 1
        if threading.get_ident() not in self.threads:
            self.threads.add(threading.get_ident())
            self.meeting.wait(30)
        return np.ones((len(queries), len(sites)))


def test_parallel_config_sets_the_number_of_threads(rng):
    model = fitted(ManifoldInterpolator, rng, shape_functions=Recorder(wait_for=2))
    with parallel_config(backend="threading", n_jobs=2):
        model.predict(np.zeros((20_000, 2)))
    assert len(model.shape_functions_.threads) == 2


@pytest.mark.slow
def test_processes(regressor, rng):
    model = fitted(regressor, rng, shape_functions=Linear("raise"))
    queries = rng.uniform(0.45, 0.55, (9000, 2))
    expected, errors = model.predict(queries), model.loo_errors()
    points = random_spd(rng, 3000, 6)
    with parallel_config(backend="loky", n_jobs=2):
        assert_allclose(model.predict(queries), expected, rtol=0, atol=1e-13)
        assert_allclose(model.loo_errors(), errors, atol=1e-13)
        features = (
            sksym.LogEuclideanTransformer("karcher").fit(points).transform(points)
        )
        queries[8765] = 9
        with pytest.raises(ValueError, match="Query 8765 "):
            model.predict(queries)
    assert np.linalg.norm(features.mean(axis=0)) < 1e-10


@pytest.mark.slow
def test_one_model_predicts_from_several_threads(regressor, rng, path):
    model = fitted(regressor, rng, n_jobs=2)
    batches = rng.uniform(size=(8, 3000, 2))
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(model.predict, batches))
        assert threadpool_info() == before
    assert_allclose(
        found, [model.predict(batch) for batch in batches], rtol=0, atol=1e-13
    )


def test_nested_in_joblib(rng):
    model, queries = (
        fitted(ManifoldInterpolator, rng, n_jobs=2),
        rng.uniform(size=(9000, 2)),
    )

    def nested(depth):
        if not depth:
            return model.predict(queries)
        return Parallel(2, prefer="threads")(
            delayed(nested)(depth - 1) for _ in range(2)
        )[1]

    assert_allclose(nested(2), nested(0), rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [4, 1024])
@pytest.mark.parametrize("method", ["predict", "predict_hessian"])
def test_working_memory_is_bounded(regressor, megabytes, method, rng):
    model = fitted(regressor, rng, n_jobs=2)
    queries = rng.uniform(size=(30_000 if method == "predict" else 1500, 2))
    tracemalloc.start()
    try:
        with config_context(working_memory=megabytes):
            result = getattr(model, method)(queries)
        extra = tracemalloc.get_traced_memory()[1] - result.nbytes
    finally:
        tracemalloc.stop()
    assert extra < min(megabytes, 100) * 2**20


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_bar(has_tqdm, rng, capsys, monkeypatch):
    if has_tqdm:
        pytest.importorskip("tqdm")
    else:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    model, queries = fitted(ManifoldInterpolator, rng, n_jobs=2), np.zeros((40_000, 2))
    model.predict(queries)
    assert capsys.readouterr().err == ""
    model.set_params(verbose=1).predict(queries)
    shown = capsys.readouterr().err
    assert "100%" in shown
    assert ("<00:00" if has_tqdm else "0:00:00 remaining") in shown


class Interrupts(Recorder):
    def __init__(self):
        super().__init__()
        self.fuse = threading.Lock()

    def __call__(self, sites, queries):
        if self.calls >= 3 and self.fuse.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        return super().__call__(sites, queries)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_after_the_chunks_under_way(n_jobs, rng):
    model = fitted(
        ManifoldInterpolator, rng, shape_functions=Interrupts(), n_jobs=n_jobs
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.predict(np.zeros((10**6, 2)))  # more than 120 chunks
    finally:
        signal.signal(signal.SIGINT, handler)
    assert model.shape_functions_.calls < 20
    assert np.isfinite(model.predict(np.zeros((20_000, 2)))).all()
