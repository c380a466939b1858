"""What sksym does to a process and a disk, and what it leaves behind."""

import ctypes
import os
import pkgutil
import re
import shutil
import stat
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from joblib import cpu_count

import sksym
from sksym._kernels.loading import builder, cache
from sksym._linalg.compiled import KERNELS
from tests.process import ROOT, python

NAME = "rigid.combine"  # the quickest to compile
NOBODY = 65534
HAS_MALLINFO = sys.platform == "linux" and hasattr(ctypes.CDLL(None), "mallinfo2")

posix = pytest.mark.skipif(sys.platform == "win32", reason="has no owners or modes")
as_root = pytest.mark.skipif(
    sys.platform == "win32" or os.geteuid() != 0, reason="acts as other users"
)
two_cores = pytest.mark.skipif(cpu_count() == 1, reason="needs a core to compile on")


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    pytest.importorskip("numba")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def cached_file(empty_cache, tmp_path):
    cache.write(NAME, b"code")
    (file,) = tmp_path.rglob("*.kernel")
    return file


def has_ended(pid, seconds):
    psutil = pytest.importorskip("psutil")
    deadline = time.monotonic() + seconds
    try:
        process = psutil.Process(pid)
        while process.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                process.kill()
                return False
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        pass
    return True


def lock_is_freed(seconds):
    """A process shows as ended before its last thread has closed its files."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with cache.lock("background") as free:
            if free:
                return True
        time.sleep(0.05)
    return False


@pytest.mark.slow
def test_importing_starts_nothing_and_writes_nothing(empty_cache, tmp_path):
    program = """
import os, sys, threading, warnings
import joblib, scipy.interpolate, scipy.spatial, sklearn.cluster, sklearn.metrics

def note(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or event in ("subprocess.Popen", "os.fork", "os.mkdir"):
        print(event, arguments)

filters = list(warnings.filters)
sys.addaudithook(note)
import sksym
print(threading.active_count(), warnings.filters == filters, "llvmlite" in sys.modules)
"""
    printed = python(program, PYTHONDONTWRITEBYTECODE=1)
    assert printed.split() == ["1", "True", "False"]


def test_no_module_changes_the_warning_filters():
    """They are the whole process's, so even a brief change reaches other threads."""
    for file in (ROOT / "sksym").rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        assert not re.search("catch_warnings|simplefilter|filterwarnings", text), file


@pytest.mark.slow
@pytest.mark.skipif(not HAS_MALLINFO, reason="asks glibc's allocator")
def test_only_a_large_job_changes_the_allocator():
    program = """
import ctypes
import numpy as np
import sksym

class Statistics(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]

mallinfo = ctypes.CDLL(None).mallinfo2
mallinfo.restype = Statistics
kept = []  # since freeing one would itself raise the threshold

def show_whether_7_mebibytes_are_mapped():
    before = mallinfo().counts[3]
    kept.append(np.empty(7 * 2**20, np.uint8))
    print(mallinfo().counts[3] - before)

show_whether_7_mebibytes_are_mapped()
sksym.karcher_mean([np.eye(3), 2 * np.eye(3)])
show_whether_7_mebibytes_are_mapped()
sksym.karcher_mean(np.eye(3) * np.arange(1, 3000)[:, None, None])
show_whether_7_mebibytes_are_mapped()
"""
    assert python(program, SKSYM_KERNELS="never").split() == ["1", "1", "0"]


@pytest.mark.slow
def test_the_cache_is_outside_the_package_and_any_user_finds_it(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    program = f"""
import os
from sksym._kernels.loading import cache
os.umask(0o022)
cache.write("{NAME}", b"code")
if hasattr(os, "geteuid") and os.geteuid() == 0:
    os.seteuid({NOBODY})
print(cache.read("{NAME}"))
"""
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to others
        site = Path(folder)
        site.chmod(0o755)
        shutil.copytree(ROOT / "sksym", site / "sksym")
        installed = set((site / "sksym").rglob("*"))

        printed = python(program, cwd=site, PYTHONDONTWRITEBYTECODE=1)
        assert printed.strip() == "b'code'"
        assert set((site / "sksym").rglob("*")) == installed

        shutil.rmtree(site / "sksym")
        assert list(site.rglob("*.kernel"))
        assert not list(site.rglob("sksym"))


@posix
@pytest.mark.parametrize("mode", [0o664, 0o646])
def test_a_kernel_that_others_may_write_is_skipped(mode, cached_file):
    assert cache.read(NAME) == b"code"
    cached_file.chmod(mode)
    assert cache.read(NAME) is None


@posix
def test_a_generous_umask_does_not_spoil_the_cache(empty_cache, tmp_path):
    before = os.umask(0)
    try:
        cache.write(NAME, b"code")
    finally:
        os.umask(before)
    (file,) = tmp_path.rglob("*.kernel")
    assert stat.S_IMODE(file.stat().st_mode) == 0o644
    assert cache.read(NAME) == b"code"


@posix
@pytest.mark.parametrize(
    ("owner", "trusted"),
    [("user", True), ("root", True), ("package", True), ("other", False)],
)
def test_whose_kernels_are_trusted(owner, trusted, cached_file, monkeypatch):
    package = cache._KERNELS.stat().st_uid
    users = {"root": 0, "package": package, "user": package + 1, "other": package + 2}
    fstat = os.fstat

    def with_owner(descriptor):
        status = list(fstat(descriptor))
        status[stat.ST_UID] = users[owner]
        return os.stat_result(status)

    monkeypatch.setattr(os, "geteuid", lambda: users["user"])
    monkeypatch.setattr(os, "fstat", with_owner)
    assert cache.read(NAME) == (b"code" if trusted else None)


@as_root
def test_another_users_file_is_skipped_and_left_alone(
    empty_cache, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "_user", lambda: NOBODY)
        cache.write(NAME, b"theirs")
    (theirs,) = tmp_path.rglob("*.kernel")
    os.chown(theirs, NOBODY, NOBODY)
    assert cache.read(NAME) is None

    cache.write(NAME, b"ours")
    assert cache.read(NAME) == b"ours"
    assert theirs.stat().st_uid == NOBODY


# Prints the background compiler's process and folder, once it has its first order.
SHORT_SCRIPT = f"""
import os, time, psutil
from sksym._kernels import load
from sksym._kernels.loading import builder, policy

load("{NAME}", 1.0)
while not policy._accounts["{NAME}"].ordered:
    time.sleep(0.01)
load("rigid.powers", 1.0)
time.sleep(0.1)
compiler = psutil.Process(builder._running[0]._process.pid)
print(compiler.pid, compiler.cwd(), flush=True)
"""


@pytest.mark.slow
@two_cores
def test_the_compiler_works_elsewhere_and_finishes_only_its_kernel(
    empty_cache, tmp_path
):
    pytest.importorskip("psutil")
    work = tmp_path / "work"
    work.mkdir()
    printed = python(
        SHORT_SCRIPT, cwd=work, NUMBA_CACHE_DIR="../cache", PYTHONPATH=ROOT
    )
    pid, folder = printed.strip().split(" ", 1)
    assert not Path(folder).is_relative_to(tmp_path)
    work.rmdir()  # which Windows refuses while it is any process's working folder

    # The program has ended, so the lock is held by inheritance alone.
    with cache.lock("background") as free:
        assert not free
    assert has_ended(int(pid), seconds=300)
    assert cache.read(NAME)
    assert not cache.read("rigid.powers")
    assert lock_is_freed(seconds=30)


@pytest.mark.slow
def test_the_compiler_does_not_build_what_is_cached(cached_file):
    with closing(builder.Compiler()) as compiler:
        assert compiler.build(NAME) == b"code"


@pytest.mark.slow
@two_cores
@pytest.mark.parametrize("ending", ["", "os._exit(0)"])
def test_without_a_cache_the_compiler_ends_with_its_program(ending, tmp_path):
    """Here it would never finish. A file where a folder should be stops even root."""
    pytest.importorskip("psutil")
    pytest.importorskip("numba")
    (tmp_path / "file").touch()
    (tmp_path / "numba.py").write_text("import time; time.sleep(600)")
    program = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + SHORT_SCRIPT + ending
    )
    printed = python(program, NUMBA_CACHE_DIR=tmp_path / "file")
    assert has_ended(int(printed.split()[0]), seconds=30)


@pytest.mark.slow
@two_cores
def test_no_compiler_is_started_at_exit(empty_cache):
    program = f"""
import atexit, sys, threading
from sksym._kernels import load

@atexit.register
def late_work():
    load("{NAME}", 1.0)
    for thread in threading.enumerate():
        if thread.name == "sksym":
            thread.join()
    print("done")

sys.addaudithook(lambda event, _: event == "subprocess.Popen" and print("started"))
"""
    assert python(program).split() == ["done"]


@pytest.mark.slow
def test_a_late_exit_handler_gets_numpy_in_silence(cached_file):
    """Handlers run in reverse, so this one follows sksym's. The code would not link."""
    program = f"""
import atexit, warnings
atexit.register(lambda: print(load("{NAME}", 1.0)))
from sksym._kernels import load
warnings.simplefilter("error")
"""
    assert python(program, SKSYM_KERNELS="always").split() == ["None"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting", [{"NUMBA_BOUNDSCHECK": 1}, {"NUMBA_OPT": 0}], ids=str
)
def test_numbas_settings_do_not_change_the_kernels(setting, empty_cache):
    """Row 1 is past the slice but inside its memory, so only a bounds check minds."""
    program = f"""
import numpy as np
from sksym._kernels import load

terms = np.array([[1.0, 2, 3, 4], [5, 6, 7, 8]])
point = np.zeros((1, 1))
load("{NAME}", 0)(terms[:1], np.array([1]), np.ones((3, 1)), point)
print(point[0, 0])
"""
    assert python(program, SKSYM_KERNELS="always", **setting).strip() == "26.0"
    assert cache.read(NAME)


@pytest.mark.parametrize(
    ("name", "value"), [("BOUNDSCHECK", "1"), ("OPT", "0"), ("OPT", "max")]
)
def test_settings_that_change_the_code_are_noticed(name, value, monkeypatch):
    pytest.importorskip("numba")
    from sksym._kernels.compiler import has_default_settings

    with monkeypatch.context() as patch:
        patch.setenv(f"NUMBA_{name}", value)
        assert not has_default_settings()
    assert has_default_settings()


def test_code_from_other_settings_is_never_cached(empty_cache, monkeypatch):
    """As in a program that embeds Python, and so can start no compiler."""
    monkeypatch.setattr("sksym._kernels.compiler.machine_code", lambda _: b"code")
    monkeypatch.setattr("numba.core.config.BOUNDSCHECK", 1)
    monkeypatch.setattr("numba.core.config.reload_config", lambda: None)
    monkeypatch.setattr(sys, "executable", "/bin/uwsgi")
    with pytest.raises(OSError, match="no Python to run a compiler"):
        builder.build(NAME)
    assert cache.read(NAME) is None


def test_the_manuals_option_gives_pyinstaller_every_kernel():
    """The option collects what `pkgutil` finds in each package."""
    manual = (ROOT / "docs" / "parallel.md").read_text(encoding="utf-8")
    assert "--collect-submodules sksym" in manual

    folder = Path(sksym.__file__).parent / "_kernels"
    found = {module.name for module in pkgutil.iter_modules([str(folder)])}
    assert {name.split(".")[0] for name in KERNELS} <= found
    assert all((file.parent / "__init__.py").exists() for file in folder.rglob("*.py"))
