"""A real Dask cluster on the loopback address."""

import os
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context

from sksym import KarcherMean, LogEuclideanTransformer, ManifoldInterpolator
from sksym._parallel import Workers
from tests.cases import random_spd

distributed = pytest.importorskip("distributed")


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


def test_two_threads_inside_a_worker(client):
    def count_threads():
        meeting = threading.Barrier(2)
        with warnings.catch_warnings(action="error"), Workers(2) as workers:
            return sorted(workers.each(lambda _: meeting.wait(30), "ab"))

    assert client.submit(count_threads).result(60) == [0, 1]
