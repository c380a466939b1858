"""Runs that are loaded and reduced where they are: on threads and loky.

Those on a cluster are in test_dask.py, which starts one for all its tests.
"""

import gc
import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose

from sksym import PODInterpolator
from sksym._parallel.remote import map_on_processes

SPEEDS = np.linspace(0.1, 0.5, 9)
BETWEEN = SPEEDS[:-1] + 0.02


def pulse(speed, n=120, times=24):
    x, t = np.linspace(0, 1, n)[:, None], np.linspace(0, 1, times)
    return np.exp(-(((x - 0.25 - speed * t) / 0.15) ** 2))


def elsewhere(home, speed, *sizes):
    assert os.getpid() != home
    return pulse(speed, *sizes)


def functions(*sizes):
    return [partial(elsewhere, os.getpid(), speed, *sizes) for speed in SPEEDS]


def assert_as_from_arrays(runs, **options):
    options["inner_product"] = np.linspace(1, 2, 120)
    model = PODInterpolator(3, **options).fit(SPEEDS[:-1], runs[:-1])
    score = model.partial_fit(SPEEDS[-1:], runs[-1:]).score(SPEEDS, runs)
    expected = PODInterpolator(3, **options).fit(SPEEDS, map(pulse, SPEEDS))
    assert_allclose(model.predict(BETWEEN), expected.predict(BETWEEN), atol=1e-6)
    assert score == pytest.approx(expected.score(SPEEDS, map(pulse, SPEEDS)))


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_without_a_cluster_any_kinds_mix(n_jobs):
    dask, runs = pytest.importorskip("dask"), [partial(pulse, s) for s in SPEEDS]
    with ThreadPoolExecutor(1) as pool, dask.config.set(scheduler="sync"):
        runs[1], runs[2] = pulse(SPEEDS[1]), pool.submit(runs[2])
        runs[4] = dask.delayed(pulse)(SPEEDS[4])
        runs[5] = pytest.importorskip("dask.array").from_array(pulse(SPEEDS[5]), 50)
        assert_as_from_arrays(runs, n_jobs=n_jobs)


@pytest.mark.slow
def test_loky_calls_every_function_in_a_worker():
    with parallel_config("loky", n_jobs=2):
        assert_as_from_arrays(
            [lambda run=run: run() for run in functions()], align="times"
        )


@pytest.mark.slow
def test_a_function_that_fails_is_named(tmp_path):
    runs = [partial(pulse, speed) for speed in SPEEDS]
    runs[6] = partial(np.load, tmp_path / "lost.npy")
    message = r"Run 6 cannot be read\. FileNotFoundError.*lost\.npy.*Mend"
    with parallel_config("loky", n_jobs=2):
        with pytest.raises(ValueError, match=message):
            PODInterpolator(3).fit(SPEEDS, runs)
        np.save(tmp_path / "lost.npy", pulse(SPEEDS[6]))
        assert_as_from_arrays(runs)


@pytest.mark.slow
def test_no_task_is_pending_when_a_result_is_handed_over():
    """A caller that raises on one would leave joblib to kill its workers later."""

    def slow_but_first(number):
        time.sleep(0.3 * number)
        return number

    with parallel_config("loky"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = map_on_processes(slow_but_first, iter([[0], [1], [1]]), 2)
        assert next(results) == 0
        results.close()
        gc.collect()
    assert not [warning for warning in caught if "tasks" in str(warning.message)]
