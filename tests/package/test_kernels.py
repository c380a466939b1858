"""When the compiler is used, and what it makes."""

import platform
import re
import shutil

import pytest

from tests.process import ROOT, python

SMALL_JOBS = """
import sys
import numpy as np
import sksym

values = np.eye(3) * np.arange(1, 21)[:, None, None]
sksym.karcher_mean(values)
sksym.LogEuclideanTransformer("karcher").fit_transform(values)
for regressor in (sksym.ManifoldInterpolator, sksym.KarcherMean):
    model = regressor(shape_functions="linear").fit(np.arange(20), values)
    model.predict(np.linspace(0, 19, 200))
"""
LARGE_JOB = """
model = sksym.ManifoldInterpolator(shape_functions="linear").fit([0, 1], values[[0, 3]])
assert np.allclose(model.predict(np.full(10**6, 0.5)), 2 * np.eye(3))
"""


def test_small_jobs_do_not_import_numba_and_large_ones_do():
    pytest.importorskip("numba")
    loaded = "print('numba' in sys.modules)\n"
    assert python(SMALL_JOBS + loaded + LARGE_JOB + loaded).split() == ["False", "True"]


def test_large_jobs_run_without_numba():
    python("import sys; sys.modules['numba'] = None" + SMALL_JOBS + LARGE_JOB)


def test_a_cache_is_written_and_then_read(tmp_path):
    pytest.importorskip("numba")
    code = """
import numpy as np
from sksym._kernels.jacobi import gram_eigh
gram_eigh(np.ones((1, 1)), 1)
print(sum(gram_eigh.stats.cache_hits.values()))
"""
    assert [python(code, NUMBA_CACHE_DIR=tmp_path).strip() for _ in "12"] == ["0", "1"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    pytest.importorskip("numba")
    shutil.copytree(
        ROOT / "sksym", tmp_path / "sksym", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where each folder should be stops even the superuser.
    blocked = tmp_path / "sksym" / "_kernels" / "__pycache__"
    blocked.touch()
    code = (
        SMALL_JOBS
        + LARGE_JOB
        + "print(sys.modules['sksym._kernels.interpolate'].__file__)"
    )
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert python(code, cwd=tmp_path, **folders).startswith(str(tmp_path))
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_inner_loops_use_vector_instructions(tmp_path):
    pytest.importorskip("numba")
    code = """
import numpy as np
from sksym._kernels.karcher import spd
spd(np.ones((1, 1)), 1, np.zeros((1, 1), np.intp), np.ones((1, 1)), 1e-10, 1)
print(*spd.inspect_asm().values())
"""
    assembly = python(code, NUMBA_CACHE_DIR=tmp_path)
    arithmetic = r"\bv?(?:mul|add|sub|div|sqrt|fn?m(?:add|sub)\d+)"
    packed, scalar = (
        len(re.findall(arithmetic + end, assembly)) for end in ("pd", "sd")
    )
    assert packed > 20 * scalar > 0


def test_an_unknown_policy_is_refused(monkeypatch):
    import sksym

    monkeypatch.setenv("SKSYM_KERNELS", "yes")
    with pytest.raises(ValueError, match="SKSYM_KERNELS must be"):
        sksym.karcher_mean([[[1.0]]])
