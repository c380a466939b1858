"""A real Dask cluster on the loopback address."""

import os
import threading
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import cross_val_score

import sksym
from sksym import (
    KarcherMean,
    LogEuclideanTransformer,
    ManifoldInterpolator,
    PODInterpolator,
)
from sksym._errors import warn
from sksym._parallel import Workers
from sksym._parallel.remote import map_on_cluster
from tests.cases import random_spd
from tests.parallel.test_runs_on_workers import (
    SPEEDS,
    assert_as_from_arrays,
    functions,
    pulse,
)

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["env"] = {"SKSYM_KERNELS": "never"}  # as in this process
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


class Witness:
    """Shape functions that leave a file for each copy made and each chunk done.

    The worker that gets the query ``fatal`` first dies on the spot.
    """

    def __init__(self, folder, fatal=None):
        self.folder, self.fatal, self.home = Path(folder), fatal, os.getpid()

    def note(self, kind):
        (self.folder / f"{kind}-{os.getpid()}-{os.urandom(6).hex()}").touch()

    def __setstate__(self, state):
        self.__dict__.update(state)
        self.note("copy")

    def __call__(self, sites, queries):
        if os.getpid() != self.home:
            if self.fatal in queries and not any(self.folder.glob("died-*")):
                self.note("died")
                os._exit(1)
            self.note("chunk")
        return np.exp(-((queries - sites.T) ** 2))

    def count(self, kind):
        return len(list(self.folder.glob(f"{kind}-*")))


@pytest.mark.parametrize("regressor", [ManifoldInterpolator, KarcherMean])
def test_the_model_is_sent_once_and_a_dead_worker_loses_nothing(
    client, regressor, rng, tmp_path
):
    queries = np.linspace(0, 3, 30_000)
    witness = Witness(tmp_path, fatal=queries[len(queries) // 2])
    model = regressor(shape_functions=witness).fit(
        np.arange(4), random_spd(rng, 4, 3, 0.2)
    )
    client.wait_for_workers(2)
    with parallel_config(backend="dask"), config_context(working_memory=1):
        found = model.predict(queries)
    assert witness.count("died") == 1
    assert witness.count("chunk") > 50
    assert witness.count("copy") <= 8
    assert_allclose(found[::37], model.predict(queries[::37]), rtol=0, atol=1e-12)


def test_transformer_and_its_errors(client, rng):
    points = random_spd(rng, 9000, 4)
    transformer = LogEuclideanTransformer("karcher")
    expected = transformer.fit_transform(points)
    with parallel_config(backend="dask"):
        assert_allclose(transformer.fit(points).transform(points), expected, atol=1e-12)
        points[7777] = 0
        with pytest.raises(ValueError, match="Sample 7777 is not positive definite"):
            transformer.transform(points)


def test_large_objects_are_sent_without_a_warning_or_a_filter(client, monkeypatch):
    large = np.arange(1.5e6)  # 12 MB, of which Dask would warn

    def total(other):
        warn("from the cluster")
        return large.sum() + other.sum()

    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = warnings.filters
        submit = client.submit

        def submit_under_the_same_filters(*call, **options):
            assert warnings.filters is filters
            return submit(*call, **options)

        monkeypatch.setattr(client, "submit", submit_under_the_same_filters)
        (found,) = map_on_cluster(client, total, iter([[2 * large]]))
    assert found == 3 * large.sum()
    assert [str(warning.message) for warning in caught] == ["from the cluster"]


@pytest.fixture(scope="module")
def empty_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


LOCAL_WORK = {
    "mean": lambda x, y: sksym.karcher_mean(y),
    "median": lambda x, y: sksym.geometric_median(y),
    "filter": lambda x, y: sksym.image.gaussian_filter(y.reshape(40, 30, 3, 3), 1),
    "interpolator": lambda x, y: ManifoldInterpolator().fit(x, y),
    "robust": lambda x, y: KarcherMean(shape_functions="smooth", robust=True).fit(x, y),
    "tangents": lambda x, y: LogEuclideanTransformer("karcher").fit(y),
    "recenter": lambda x, y: sksym.Recenter().fit(y),
    "classifier": lambda x, y: sksym.NearestMeanClassifier().fit(y, x < 0.5),
    "clusters": lambda x, y: sksym.ManifoldKMeans(2, random_state=0).fit(y),
    "runs": lambda x, y: PODInterpolator(3).fit(SPEEDS, map(pulse, SPEEDS)),
}


@pytest.mark.parametrize("work", LOCAL_WORK)
def test_local_work_asks_the_cluster_nothing(work, empty_cluster, rng, monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("The cluster was asked.")

    for method in ("ncores", "nthreads", "submit"):
        monkeypatch.setattr(empty_cluster, method, refuse)
    sites = np.linspace(0, 1, 1200)
    values = random_spd(rng, 1200, 3, 0.01) * np.exp(sites)[:, None, None]

    # So little memory makes several chunks of every step.
    with (
        parallel_config("dask", client=empty_cluster),
        config_context(working_memory=0.05),
    ):
        LOCAL_WORK[work](sites, values)


def test_two_threads_inside_a_worker(client):
    def count_threads():
        meeting = threading.Barrier(2)
        with warnings.catch_warnings(action="error"), Workers(2) as workers:
            return sorted(workers.each(lambda _: meeting.wait(30), "ab"))

    assert client.submit(count_threads).result(60) == [0, 1]


def bytes_sent(dask_worker):
    return dask_worker.transfer_outgoing_bytes_total


def of_kind(kind, client, n=120, times=24):
    dask, arrays = map(pytest.importorskip, ("dask", "dask.array"))
    runs = functions(n, times)
    if kind in ("functions", "futures"):
        return runs if kind == "functions" else [*map(client.submit, runs)]
    delayed = [dask.delayed(run)() for run in runs]
    if kind == "delayed":
        return delayed
    stack = arrays.stack([arrays.from_delayed(d, (n, times), float) for d in delayed])
    return stack.rechunk((1, n // 2, times))


@pytest.mark.parametrize("kind", ["functions", "delayed", "futures", "array"])
def test_only_modes_reach_the_client(kind, client):
    n, times = 6000, 300
    with parallel_config("dask" if kind == "functions" else "threading"):
        assert_as_from_arrays(of_kind(kind, client))
        runs = of_kind(kind, client, n, times)
        before = sum(client.run(bytes_sent).values())
        tracemalloc.start()  # which also sees the buffers of the sockets
        try:
            PODInterpolator(2).fit(SPEEDS, runs)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 8 * n * times  # of a single run
    if kind == "functions":  # the others may pass from worker to worker
        sent = sum(client.run(bytes_sent).values()) - before
        assert 0 < sent < 2 * 8 * n * (2 + 4) * len(SPEEDS)


@pytest.mark.parametrize("kind", ["functions", "delayed", "futures"])
def test_a_run_that_cannot_be_read_is_named(kind, client, tmp_path):
    delayed, runs = pytest.importorskip("dask").delayed, of_kind(kind, client)
    wrap = {"functions": partial, "futures": client.submit}.get(kind)
    for bad, message in [
        (partial(np.load, tmp_path / "lost"), "cannot be read. FileNotFoundError"),
        (partial(np.full, (120, 5), np.nan), "contains NaN"),
        (partial(pulse, 0.3, 50), "has snapshots of length 50"),
    ]:
        runs[7] = wrap(bad) if wrap else delayed(bad)()
        with (
            parallel_config("dask"),
            pytest.raises(ValueError, match=f"Run 7 {message}"),
        ):
            PODInterpolator(3).fit(SPEEDS, runs)


def test_fits_that_are_themselves_tasks_do_not_wait_for_each_other(client):
    arguments = PODInterpolator(3), SPEEDS[:, None]
    with parallel_config("dask"):
        found = cross_val_score(*arguments, functions(), cv=3)
    expected = cross_val_score(*arguments, [*map(pulse, SPEEDS)], cv=3)
    assert_allclose(found, expected)


def test_a_worker_that_dies_loses_nothing(client, tmp_path):
    def fatal():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return pulse(SPEEDS[5])

    runs = of_kind("futures", client)
    runs[5] = fatal
    with parallel_config("dask"):
        assert_as_from_arrays(runs)
    assert (tmp_path / "died").exists()
    client.wait_for_workers(2)
