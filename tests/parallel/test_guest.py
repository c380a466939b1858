"""The process around us: BLAS limits, joblib's settings and scikit-learn's."""

import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config
from threadpoolctl import OpenBLASController, ThreadpoolController, threadpool_limits

from sksym import ManifoldInterpolator
from sksym._parallel import Workers, blas
from tests.cases import random_spd
from tests.process import python

BLAS = ThreadpoolController().select(user_api="blas")


def limits():
    return {library.num_threads for library in BLAS.lib_controllers}


def disown():
    """From threadpoolctl 3.8, the test session's own limit shuts other threads out."""
    if hasattr(OpenBLASController, "clear_controlling_thread"):
        OpenBLASController.clear_controlling_thread(force=True)


@pytest.fixture
def three_blas_threads():
    """A limit of three that no thread owns, as in a new process."""
    if not BLAS.lib_controllers:
        pytest.skip("threadpoolctl finds no BLAS")
    before = BLAS.info()

    def put(limit):
        disown()
        BLAS.limit(limits=limit)
        disown()

    put(3)
    assert limits() == {3}
    yield
    put(before[0]["num_threads"])


class Actor(ExitStack):
    """A thread that stays alive, and enters and leaves contexts on demand."""

    def __init__(self):
        super().__init__()
        self.thread = self.enter_context(ThreadPoolExecutor(1))
        self.contexts = ExitStack()

    def do(self, function, *arguments):
        return self.thread.submit(function, *arguments).result(30)

    def enter(self, make):
        self.do(lambda: self.contexts.enter_context(make()))

    def leave(self):
        self.do(self.contexts.close)


def users_limit_works():
    with threadpool_limits(2):
        return limits() == {2}


@pytest.mark.slow
@pytest.mark.parametrize("order", sorted(set(permutations("aabbc"))))
def test_limits_are_left_as_found_in_any_order(order, three_blas_threads):
    with Actor() as a, Actor() as b, Actor() as c:
        actors, inside = {"a": a, "b": b, "c": c}, set()
        for name in (*order, "c"):
            if name in inside:
                actors[name].leave()
            else:
                actors[name].enter(blas.one_blas_thread)
            inside ^= {name}
        assert limits() == {3}
        assert all(actor.do(users_limit_works) for actor in actors.values())
    assert users_limit_works()


def test_a_users_limit_that_ends_during_a_call_stays_ended(three_blas_threads):
    with Actor() as user, Actor() as ours:
        user.enter(lambda: threadpool_limits(2))
        ours.enter(blas.one_blas_thread)
        user.leave()
        ours.leave()
    assert limits() == {3}


@pytest.mark.parametrize("n", [20, 40])
def test_one_worker_sets_no_limit_that_another_thread_sees(n, rng, three_blas_threads):
    seen = []

    def weights(sites, queries):
        seen.append(limits())
        return np.ones((len(queries), len(sites)))

    model = ManifoldInterpolator(shape_functions=weights)
    with Actor() as other:
        other.do(model.fit, [0, 1], random_spd(rng, 2, n))
        other.do(model.predict, np.full(20, 0.5))
        assert seen[-1] == {3}
        assert other.do(users_limit_works)


class LimitForEachThread(threading.local):
    """As in an OpenMP build of OpenBLAS, and in MKL."""

    num_threads = 4

    def set_num_threads(self, limit):
        self.num_threads = limit


def test_a_limit_for_each_thread_reaches_the_workers(monkeypatch):
    library, nothing = LimitForEachThread(), BLAS.select(user_api=[])
    monkeypatch.setattr(blas, "_controllers", lambda: ([library], nothing))
    meeting = threading.Barrier(2)

    def limit(_):
        meeting.wait(30)
        return library.num_threads

    with Workers(2) as workers:
        assert workers.each(limit, "ab") == [1, 1]
    assert library.num_threads == 4


def test_openmp_is_limited_where_blas_runs_on_it(monkeypatch):
    found = {
        "blas": SimpleNamespace(threading_layer="openmp", num_threads=1),
        "openmp": LimitForEachThread(),
    }
    everything = SimpleNamespace(
        select=lambda user_api: (
            SimpleNamespace(lib_controllers=[found[user_api]])
            if user_api
            else BLAS.select(user_api=[])
        )
    )
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: everything)
    monkeypatch.setattr(blas, "_controllers", blas._controllers.__wrapped__)
    with blas.one_blas_thread():
        assert found["openmp"].num_threads == 1
    assert found["openmp"].num_threads == 4


SETTINGS = [
    {"backend": "multiprocessing"},
    {"backend": "multiprocessing", "require": "sharedmem"},
    {"backend": "loky", "prefer": "threads"},
    {"backend": "threading", "prefer": "processes"},
    {"backend": "sequential"},
    {"prefer": "processes"},
    {"prefer": "threads"},
    {"require": "sharedmem", "verbose": 20},
]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_every_joblib_setting_works_and_passes_on_the_config(settings):
    def weights(sites, queries):
        assert get_config()["working_memory"] == 7
        return np.c_[1 - queries, queries]

    queries = np.linspace(0, 1, 20_000)
    values = np.eye(3) * np.array([1, 4])[:, None, None]
    with parallel_config(n_jobs=2, **settings), config_context(working_memory=7):
        model = ManifoldInterpolator(shape_functions=weights).fit([0, 1], values)
        found = model.predict(queries)
    assert_allclose(found, 4 ** queries[:, None, None] * np.eye(3), atol=1e-13)


def threads_of_two_jobs(n_jobs=2, **settings):
    meeting = threading.Barrier(2)

    def note(rows):
        meeting.wait(30)
        return np.array([[threading.get_ident(), get_config()["working_memory"]]])

    with (
        warnings.catch_warnings(action="error"),
        parallel_config(**settings),
        config_context(working_memory=77),
        Workers(n_jobs) as workers,
    ):
        found = workers.rows(note, np.arange(2), row_bytes=2**22)
    assert_array_equal(found[:, 1], 77)
    return len(set(found[:, 0]))


@pytest.mark.parametrize("hint", [{}, {"prefer": "threads"}, {"prefer": "processes"}])
def test_n_jobs_comes_from_parallel_config_under_any_hint(hint):
    with parallel_config(n_jobs=2):
        assert threads_of_two_jobs(None, **hint) == 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("settings", [{}, {"backend": "loky"}])
def test_two_threads_inside_a_pool(settings):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(threads_of_two_jobs, kwds=settings) == 2


@pytest.mark.slow
def test_a_lone_thread_holds_blas_for_much_work_on_small_matrices():
    if not BLAS.lib_controllers:
        pytest.skip("threadpoolctl finds no BLAS")
    code = """
from threadpoolctl import threadpool_info, threadpool_limits
from sksym._parallel import Workers

def show():
    print(max(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"))

threadpool_limits(3)
with Workers() as workers, workers.for_matrices((22, 22)):
    workers.chunks(1, 1000)
    show()
    workers.chunks(1000, 1000)
    show()
show()
"""
    assert python(code).split() == ["3", "1", "3"]
