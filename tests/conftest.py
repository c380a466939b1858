import importlib.util

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sksym import KarcherMean, ManifoldInterpolator
from tests.cases import CASES, Case

# `code` builds a kernel in package/test_kernels.py, and `example` is in examples/.
SLOW_FIXTURES = {"compiled", "code", "example"}


def pytest_configure():
    """Apple's Accelerate sets floating-point flags in sound products (numpy#28687)."""
    blas = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    if blas.get("name") == "accelerate":
        np.seterr(divide="ignore", over="ignore", invalid="ignore")


def pytest_itemcollected(item):
    """Mark as slow each test that compiles kernels, or runs an example."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    on_compiled_path = parameters.get("path") == "compiled"
    if on_compiled_path or SLOW_FIXTURES & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Skip a test at the point where it needs an ability that its `case` lacks."""
    try:
        return (yield)
    except ValueError as error:
        case = getattr(item, "funcargs", {}).get("case")
        if isinstance(case, Case) and case.is_excused(error):
            pytest.skip(str(error))
        raise


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _numpy_by_default(monkeypatch):
    """Keep a test's code path from depending on which tests ran before it."""
    monkeypatch.setenv("SKSYM_KERNELS", "never")


@pytest.fixture
def compiled(monkeypatch, _numpy_by_default):
    if importlib.util.find_spec("numba") is None:
        pytest.skip("numba is not installed")
    monkeypatch.setenv("SKSYM_KERNELS", "always")


@pytest.fixture(params=["numpy", "compiled"])
def path(request):
    """Run a test on both code paths."""
    if request.param == "compiled":
        request.getfixturevalue("compiled")
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[ManifoldInterpolator, KarcherMean])
def regressor(request):
    return request.param


@pytest.fixture(params=CASES)
def case(request):
    """Run a test on every space."""
    return CASES[request.param]
