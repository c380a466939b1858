"""When to fetch a kernel. Only a call that repays the wait ever waits for one.

Any other goes on with NumPy. Each chunk of a job asks anew, so the job changes over
as soon as the background compiler has delivered.
"""

import atexit
import importlib.util
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial

from sksym._errors import warn
from sksym._kernels.loading import builder, cache
from sksym._kernels.loading.native import Kernel, require_executable_memory

# In seconds of NumPy's time. A job waits for a kernel if each worker would take this
# long. Reading takes 0.04 s and compiling up to 8 s, and an estimate of NumPy's time
# may be three times too high.
_WAIT_TO_READ, _WAIT_TO_COMPILE = 0.05, 30.0
# Shorter jobs have it fetched in the background, once they add up to this:
_WANTED = 0.02
_LOOK_AGAIN = 0.06  # and after this much more, if it was not there
_LEAST_CALL = 2e-5  # what NumPy takes, however little there is to do
_YIELD = 2e-4  # the longest that a call stands aside for the background


@dataclass
class _Account:
    """The time that NumPy has spent in place of one kernel."""

    spent: float = 0.0
    due: float = _WANTED  # when to look for the kernel next
    fetching: bool = False


_loaded: dict[str, Kernel] = {}
_accounts: dict[str, _Account] = {}
_failures: list[str] = []
_repeats: ContextVar[float] = ContextVar("repeats", default=1.0)
_unwarned = threading.Lock()
_compiling = threading.Lock()
# A thread inside LLVM survives neither a fork nor the interpreter's exit.
_linking = threading.RLock()
_exiting = threading.Event()


def load(name: str, seconds: float) -> Kernel | None:
    """Return the kernel ``"module.function"``, or None to stay with NumPy.

    ``seconds`` is a rough estimate of the time that NumPy would take for this call.
    """
    policy = os.environ.get("SKSYM_KERNELS", "auto")
    if policy == "never":
        return None
    if policy not in ("auto", "always"):
        raise ValueError(
            f"SKSYM_KERNELS must be 'auto', 'always' or 'never', not {policy!r}."
        )
    if name not in _loaded and numba_is_there():
        job = seconds * _repeats.get()
        if policy == "always" or job >= _WAIT_TO_COMPILE:
            _compile_now(name, insist=policy == "always")
        elif not _failures and not (job >= _WAIT_TO_READ and _link(name)):
            _charge(name, seconds)
        if _failures and _unwarned.acquire(blocking=False):
            warn(
                f"sksym cannot use compiled kernels ({_failures[0]}), and goes on with "
                "NumPy. Mend that, or set SKSYM_KERNELS=never to silence this."
            )
    return _loaded.get(name)


@contextmanager
def job_of_parts(times: float) -> Iterator[None]:
    """Declare that the calls inside are one of a worker's ``times`` like parts."""
    token = _repeats.set(_repeats.get() * times)
    try:
        yield
    finally:
        _repeats.reset(token)


@lru_cache
def numba_is_there() -> bool:
    """Whether numba is installed and switched on, found without importing it."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("0", ""):
        return False
    try:
        return importlib.util.find_spec("numba") is not None
    except (ImportError, ValueError):
        return False


@contextmanager
def _noting_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _failures.append(f"{type(error).__name__}: {error}".splitlines()[0])


def _link(name: str, code: bytes | None = None) -> bool:
    """Load the given code, or else the cache's. Return whether the kernel is there."""
    with _noting_failure(), _linking:
        needed = name not in _loaded and not _failures and not _exiting.is_set()
        if needed and (code := code or cache.read(name)):
            require_executable_memory()
            _loaded[name] = Kernel(code)
    return name in _loaded


def _compile_now(name: str, insist: bool) -> None:
    """Unless they ``insist``, other workers go on with NumPy while one compiles."""
    if _link(name) or _failures or _exiting.is_set() or not _compiling.acquire(insist):
        return
    try:
        with _noting_failure(), cache.lock(name) as free:
            if (free or insist) and not _link(name) and not _failures:
                _link(name, builder.build_here(name))
    finally:
        _compiling.release()


def _charge(name: str, seconds: float) -> None:
    account = _accounts.get(name) or _accounts.setdefault(name, _Account())
    account.spent += max(seconds, _LEAST_CALL)
    if account.fetching:
        # A tight loop retakes the GIL so often that the reader would hardly get it.
        if _linking.acquire(timeout=_YIELD):
            _linking.release()
    elif account.spent >= account.due:
        account.fetching = True
        with suppress(RuntimeError):  # there are no threads here, or no longer
            fetch = partial(_fetch_later, name, account)
            threading.Thread(target=fetch, name="sksym", daemon=True).start()


def _fetch_later(name: str, account: _Account) -> None:
    found = _link(name)
    account.due, account.fetching = account.spent + _LOOK_AGAIN, False
    if not found and not _failures:
        _link(name, builder.build_elsewhere(name))


@atexit.register
def _before_exit() -> None:
    """Leave no thread in LLVM, and no kernel that was wanted without a compiler."""
    with _linking:
        _exiting.set()
    # Python would warn of the process that is left running.
    with _noting_failure(), warnings.catch_warnings(action="ignore"):
        wanted = [name for name in list(_accounts) if _accounts[name].spent >= _WANTED]
        missing = [name for name in wanted if not (name in _loaded or cache.read(name))]
        for name in missing:
            cache.request(name)
        if missing and not _failures:
            builder.start_compiler(missing[0])


def _after_fork() -> None:
    """The child has the kernels, but none of the threads that were fetching more."""
    global _compiling
    _compiling = threading.Lock()
    _accounts.clear()
    _linking.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_linking.acquire,
        after_in_parent=_linking.release,
        after_in_child=_after_fork,
    )
