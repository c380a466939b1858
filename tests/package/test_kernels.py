"""When the compiler is used, what it makes, and what happens when it fails."""

import errno
import os
import platform
import re
import subprocess
import sys
import threading
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from joblib import cpu_count
from numpy.testing import assert_allclose

import sksym
from sksym import __main__ as commands
from sksym._errors import collected_warnings
from sksym._kernels.loading import builder, cache, policy
from sksym._linalg.basic import inverse
from sksym._linalg.compiled import KERNELS
from sksym._parallel import Workers
from tests.process import ROOT, python, run

NAME = "logarithm.inverse"
LONG = 100  # seconds of NumPy, which repay compiling
MATRIX, INVERSE = np.array([[2.0, 1], [1, 1]]), np.array([[1.0, -1], [-1, 2]])

SMALL_JOBS = """
import sys, threading, time
import numpy as np
import sksym

values = np.eye(3) * np.arange(1, 21)[:, None, None]
sksym.karcher_mean(values)
sksym.LogEuclideanTransformer("karcher").fit_transform(values)
for regressor in (sksym.ManifoldInterpolator, sksym.KarcherMean):
    model = regressor(shape_functions="linear").fit(np.arange(20), values)
    model.predict(np.linspace(0, 19, 200))
"""


@pytest.fixture(scope="module")
def code():
    pytest.importorskip("numba")
    return cache.read(NAME) or builder.build(NAME)


@pytest.fixture
def cold(code, monkeypatch, tmp_path):
    """The default policy, as in a new process with an empty cache.

    Compiling here is instant, and the list that is returned has an entry for each time.
    """
    monkeypatch.delenv("SKSYM_KERNELS")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(policy, "_loaded", {})
    monkeypatch.setattr(policy, "_accounts", defaultdict(policy._Account))
    monkeypatch.setattr(policy, "_failures", [])
    monkeypatch.setattr(policy, "_unwarned", threading.Lock())
    monkeypatch.setattr(builder, "cpu_count", lambda: 2)
    builds = []
    monkeypatch.setattr(
        "sksym._kernels.compiler.machine_code", lambda f: builds.append(f) or code
    )
    yield builds
    settle()


def settle():
    for thread in threading.enumerate():
        if thread.name == "sksym":
            thread.join(300)


def after_small_calls(count):
    """Return the kernel, if calls of a millisecond have brought it."""
    for _ in range(count):
        policy.load(NAME, 1e-3)
        settle()
    return policy.load(NAME, 0)


def no_processes(monkeypatch):
    started = []

    def refuse(*arguments, **options):
        started.append(arguments)
        raise OSError("No processes here.")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    return started


class StandInCompiler:
    """Notes its orders, and gives the same code for each once ``may_finish()``."""

    def __init__(self, monkeypatch, code, may_finish):
        self.code = code
        self.may_finish = may_finish
        self.orders = []
        self.busy = threading.Event()
        monkeypatch.setattr(builder, "Compiler", self.start)
        monkeypatch.setattr(builder, "_running", [])

    def start(self, lock):
        builder._running.append(self)
        return self

    def build(self, name):
        self.orders.append(name)
        self.busy.set()
        if not self.may_finish():
            raise OSError("It has died.")
        return self.code

    def close_pipes(self):
        pass

    def close(self):
        builder._running.remove(self)


@pytest.mark.slow
def test_large_jobs_run_without_numba():
    large_job = """
model = sksym.ManifoldInterpolator(shape_functions="linear").fit([0, 1], values[[0, 3]])
assert np.allclose(model.predict(np.full(2 * 10**5, 0.5)), 2 * np.eye(3))
assert "llvmlite" not in sys.modules
"""
    python("import sys; sys.modules['numba'] = None" + SMALL_JOBS + large_job)


@pytest.mark.slow
@pytest.mark.skipif(cpu_count() == 1, reason="needs a core for the compiler")
def test_repeated_small_calls_reach_a_kernel_without_importing_numba(tmp_path):
    """Nor can anything be written: a file where a folder should be stops even root."""
    pytest.importorskip("numba")
    (tmp_path / "file").touch()
    loop = f"""
print("llvmlite" in sys.modules)
from sksym._kernels import load
from sksym._linalg.basic import inverse
deadline = time.monotonic() + 300
while not load("{NAME}", 0) and time.monotonic() < deadline:
    for _ in range(1000):
        assert np.allclose(inverse(values[1]), np.eye(3) / 2)
    time.sleep(0.1)
print(bool(load("{NAME}", 0)), inverse(values[1])[0, 0], "numba" in sys.modules)
"""
    printed = python(SMALL_JOBS + loop, NUMBA_CACHE_DIR=tmp_path / "file")
    assert printed.split() == ["False", "True", "0.5", "False"]


def test_small_calls_read_a_warm_cache_and_start_no_compiler(cold, code, monkeypatch):
    started = no_processes(monkeypatch)
    cache.write(NAME, code)
    assert after_small_calls(10) is None
    assert after_small_calls(15) is not None
    assert_allclose(inverse(MATRIX), INVERSE)
    assert not cold
    assert not started


def test_no_call_waits_while_a_kernel_is_built(cold, code, monkeypatch):
    finished = threading.Event()
    StandInCompiler(monkeypatch, code, lambda: finished.wait(60))
    assert not any(policy.load(NAME, seconds) for seconds in [8, *[1e-3] * 1000])
    finished.set()
    assert after_small_calls(1) is not None
    assert not cold


def test_a_long_job_compiles_once_and_the_next_process_reads(cold):
    assert policy.load(NAME, LONG) is not None
    policy._loaded.clear()
    assert policy.load(NAME, 0.1) is not None
    assert len(cold) == 1


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-100], lambda b: b[:999] + b"?" + b[1000:]]
)
def test_a_damaged_file_is_compiled_again(damage, cold, code, tmp_path):
    cache.write(NAME, code)
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert policy.load(NAME, LONG) is not None
    assert_allclose(inverse(MATRIX), INVERSE)
    assert len(cold) == 1
    assert cache.read(NAME) == code


def test_code_for_another_processor_or_version_is_not_read(cold, code, monkeypatch):
    cache.write(NAME, code)
    for name, other in {
        "machine": lambda: "another",
        "_SOURCES": b"older",
        "EXTENSION_SUFFIXES": [".free-threaded.so"],
    }.items():
        with monkeypatch.context() as patch:
            patch.setattr(cache, name, other)
            assert cache.read(NAME) is None
    assert cache.read(NAME) == code


def test_a_full_disk_leaves_nothing_behind(cold, monkeypatch, tmp_path):
    def fill(path, flags):
        Path(path).write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "_open_for_owner_to_write", fill)
    assert not cache.is_writable()
    assert policy.load(NAME, LONG) is not None
    assert not [path for path in tmp_path.rglob("*.*") if path.suffix != ".lock"]


@pytest.mark.parametrize("seconds", [LONG, 1e-3])
@pytest.mark.parametrize("part", ["cache.machine", "policy.Kernel"])
def test_any_failure_gives_numpy_and_one_warning(
    part, seconds, cold, code, monkeypatch
):
    def fail(*arguments):
        raise OSError("Could not find/load shared object file")

    cache.write(NAME, code)
    monkeypatch.setattr(f"sksym._kernels.loading.{part}", fail)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(40):
            assert policy.load(NAME, seconds) is None
            settle()
        assert_allclose(inverse(MATRIX), INVERSE)
    assert ["OSError: Could not" in str(each.message) for each in caught] == [True]


def test_a_failure_is_told_even_while_warnings_are_collected(cold):
    policy._failures.append("OSError")
    with collected_warnings(), pytest.warns(UserWarning, match="goes on with NumPy"):
        policy.load(NAME, LONG)


def test_a_numba_that_will_not_import_gives_numpy(cold, monkeypatch):
    monkeypatch.setitem(sys.modules, "sksym._kernels.compiler", None)
    monkeypatch.setenv("SKSYM_KERNELS", "always")
    with pytest.warns(UserWarning, match="goes on with NumPy"):
        assert_allclose(inverse(MATRIX), INVERSE)
    assert_allclose(inverse(MATRIX), INVERSE)


def test_a_process_that_cannot_start_is_tried_once(cold, monkeypatch):
    started = no_processes(monkeypatch)
    assert after_small_calls(600) is None
    assert len(started) == 1
    with cache.lock("background") as free:
        assert free


@pytest.mark.parametrize(
    ("name", "value"),
    [("frozen", True), ("executable", "/bin/uwsgi"), ("executable", None)],
)
def test_a_host_program_is_never_started(name, value, cold, monkeypatch):
    started = no_processes(monkeypatch)
    monkeypatch.setattr(sys, name, value, raising=False)
    assert after_small_calls(400) is None
    assert not started


def test_one_process_compiles_for_all(cold, code, monkeypatch):
    started = no_processes(monkeypatch)
    with cache.lock("background"):
        assert after_small_calls(400) is None
        cache.write(NAME, code)
        assert after_small_calls(100) is not None
    assert not started


def test_one_core_gets_no_background_compiler(cold, monkeypatch):
    started = no_processes(monkeypatch)
    monkeypatch.setattr(builder, "cpu_count", cpu_count)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert after_small_calls(400) is None
    assert not started
    assert policy.load(NAME, LONG) is not None


def test_the_kernel_that_is_wanted_most_is_built_next(cold, code, monkeypatch):
    finished = threading.Event()
    compiler = StandInCompiler(monkeypatch, code, lambda: finished.wait(60))
    policy.load("first.x", 1.0)
    assert compiler.busy.wait(60)
    for name, seconds in {"little.x": 2.0, "much.x": 3.0, "hardly.x": 1e-3}.items():
        policy.load(name, seconds)
    finished.set()
    settle()
    assert compiler.orders == ["first.x", "much.x", "little.x"]


def test_a_kernel_that_fails_in_the_background_is_tried_once(cold, monkeypatch):
    compiler = StandInCompiler(monkeypatch, None, lambda: False)
    assert after_small_calls(400) is None
    assert compiler.orders == [NAME]


@pytest.mark.slow
def test_a_dead_compiler_blocks_nobody(cold):
    program = """
from sksym._kernels.loading import cache
with cache.lock("background") as free:
    print(bool(free), flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, **pipes) as holder:
        assert holder.stdout.readline().strip() == b"True"
        with cache.lock("background") as free:
            assert not free
        holder.kill()
    with cache.lock("background") as free:
        assert free


def test_a_long_job_goes_on_with_numpy_while_another_process_compiles(cold, code):
    with cache.lock(NAME):
        assert policy.load(NAME, LONG) is None
        cache.write(NAME, code)
        assert policy.load(NAME, LONG) is not None
    assert not cold


def test_a_job_changes_over_between_chunks(cold, code, monkeypatch):
    no_processes(monkeypatch)

    def chunk(number):
        if number == 3:  # as the background compiler would
            cache.write(NAME, code)
        kernel = policy.load(NAME, 0.01)
        settle()
        return kernel is not None

    with Workers() as workers:
        assert workers.each(chunk, range(8)) == [False] * 3 + [True] * 5
    assert not cold


@pytest.mark.slow
def test_the_commands_fill_the_cache_and_report_it(cold, capsys):
    commands.print_info()
    assert capsys.readouterr().out.count(": missing") == len(KERNELS)
    for _ in range(2):
        commands.compile_kernels()
    assert len(cold) == len(KERNELS)
    assert "100%" in capsys.readouterr().err
    report = run(sys.executable, "-m", "sksym", "info")
    assert report.count(": cached") == len(KERNELS)
    assert f"numpy: {np.__version__}" in report
    assert f"sksym: {sksym.__version__}" in report


def test_compiling_says_what_stops_it(cold, monkeypatch, tmp_path):
    (tmp_path / "sksym").touch()
    with pytest.raises(SystemExit, match="cannot be written"):
        commands.compile_kernels()
    monkeypatch.setattr(policy, "numba_is_there", lambda: False)
    with pytest.raises(SystemExit, match="numba is missing"):
        commands.compile_kernels()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
def test_a_child_forked_during_a_build_fetches_for_itself(cold, code, monkeypatch):
    finished = threading.Event()
    parent = os.getpid()
    compiler = StandInCompiler(
        monkeypatch, code, lambda: os.getpid() != parent or finished.wait(60)
    )
    policy.load(NAME, 1.0)
    assert compiler.busy.wait(60)
    if not (child := os.fork()):
        try:
            os._exit(after_small_calls(400) is None)
        finally:
            os._exit(2)
    finished.set()
    assert os.waitpid(child, 0)[1] == 0


def test_a_kernel_takes_arrays_of_any_type_and_layout(cold):
    kernel, rows = policy.load(NAME, LONG), np.tile(MATRIX.ravel(), (3, 1))
    unaligned = np.frombuffer(b"\0" + rows.tobytes(), offset=1).reshape(3, 4)

    def variants():
        yield from (rows.astype(kind) for kind in ("f8", "f4", ">f8"))
        yield from (np.asfortranarray(rows), rows.repeat(2, axis=1)[:, ::2])

    frozen = np.frombuffer(rows.tobytes()).reshape(3, 4)
    for given in (*variants(), rows.astype(np.int32), unaligned, frozen):
        for out in variants():
            kernel(given, 2, out)
            assert_allclose(out, np.tile(INVERSE.ravel(), (3, 1)))
        assert np.array_equal(given, rows)


def test_a_kernel_refuses_what_it_would_misread(cold):
    kernel, rows = policy.load(NAME, LONG), np.ones((2, 4))
    with pytest.raises(TypeError, match="Argument 0"):
        kernel(rows[0], 2, rows)
    with pytest.raises(MemoryError):
        kernel(rows, 2**26, rows)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_inner_loops_use_vector_instructions():
    pytest.importorskip("numba")
    from sksym._kernels import compiler, exponential
    from sksym._kernels.loading import native

    assembly = native.target_machine().emit_assembly(
        compiler.llvm_module(exponential.expm)
    )
    arithmetic = r"\bv?(?:mul|add|sub|div|sqrt|fn?m(?:add|sub)\d+)"
    packed, scalar = (
        len(re.findall(arithmetic + end, assembly)) for end in ("pd", "sd")
    )
    assert packed > 20 * scalar > 0


def test_an_unknown_policy_is_refused(monkeypatch):
    monkeypatch.setenv("SKSYM_KERNELS", "yes")
    with pytest.raises(ValueError, match="SKSYM_KERNELS must be"):
        sksym.karcher_mean([[[1.0]]])
