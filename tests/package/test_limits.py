"""Large jobs, in a process whose memory and processor time are capped."""

import sys

import pytest

from tests.process import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")


def capped(code, seconds):
    """Allow 1.5 GB and so many seconds beyond what the imports took."""
    preamble = f"""
import resource, time
import numpy as np
from sksym import *
rng = np.random.default_rng(0)
pages = int(open("/proc/self/statm").read().split()[0])
memory = pages * resource.getpagesize() + 1500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + {seconds},) * 2)
"""
    return python(preamble + code, OPENBLAS_NUM_THREADS=1, SKSYM_KERNELS="never")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape_functions", "count", "dimension", "alternative"),
    [
        ("rbf", 225_000, 3, "RBF(neighbors="),
        ("linear", 2000, 15, "RBF(neighbors="),
        ("linear", 100_000, 7, "RBF(neighbors="),
        ("grid", 50_000, 5, "Linear() or RBF()"),
    ],
)
def test_a_job_past_a_limit_is_refused(shape_functions, count, dimension, alternative):
    code = f"""
try:
    sites = rng.uniform(size=({count}, {dimension}))
    values = np.tile(np.eye(3), ({count}, 1, 1))
    KarcherMean(shape_functions="{shape_functions}").fit(sites, values)
except ValueError as error:
    print(error)
"""
    assert alternative in capped(code, seconds=8)


@pytest.mark.slow
@pytest.mark.parametrize("regressor", ["ManifoldInterpolator", "KarcherMean"])
@pytest.mark.parametrize(("count", "dimension"), [(200_000, 3), (5000, 15)])
def test_default_arguments_scale(regressor, count, dimension):
    code = f"""
def field(sites):
    return np.exp(sites[:, :2, None] - sites[:, -2:, None] / 2) * np.eye(2)

sites = rng.uniform(size=({count}, {dimension}))
queries = rng.uniform(0.3, 0.7, (500, {dimension}))
found = {regressor}().fit(sites, field(sites)).predict(queries)
print(np.abs(found - field(queries)).mean())
"""
    exact = dimension == 3 or regressor == "ManifoldInterpolator"
    assert float(capped(code, seconds=120)) < (1e-9 if exact else 0.05)
