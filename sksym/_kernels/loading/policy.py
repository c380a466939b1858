"""When to fetch a kernel. Only a call that repays the wait ever waits for one.

Any other goes on with NumPy, while a thread reads the kernel from the cache or has the
background compiler build it. Each chunk of a job asks anew, so the job changes over as
soon as the kernel is there.
"""

import atexit
import importlib.util
import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import lru_cache
from math import inf

from sksym._errors import warn
from sksym._kernels.loading import builder, cache
from sksym._kernels.loading.native import Kernel, require_executable_memory

# A job waits to read a kernel, which takes 0.04 s, if NumPy would take longer.
_WORTH_READING_SECONDS = 0.05
# Compiling takes up to 8 s, and an estimate of NumPy's time may be thrice too high.
_WORTH_COMPILING_SECONDS = 30.0
# Shorter calls have the kernel fetched in the background once they add up to this.
_WORTH_FETCHING_SECONDS = 0.02
# NumPy's time between two looks for a missing kernel, which keeps their cost small.
_LOOK_AGAIN_SECONDS = 0.06
# What a call of NumPy takes, however little there is to do.
_SHORTEST_CALL_SECONDS = 2e-5
# The longest that a call stands aside for the thread that loads its kernel.
_STAND_ASIDE_SECONDS = 2e-4


@dataclass
class _Account:
    """The time that NumPy has spent in place of one kernel."""

    spent: float = 0.0
    due: float = _WORTH_FETCHING_SECONDS  # when to look for the kernel next
    fetching: bool = False
    ordered: bool = False  # from the background compiler, which gets one try


_loaded: dict[str, Kernel] = {}
_accounts: defaultdict[str, _Account] = defaultdict(_Account)
_failures: list[str] = []  # after any of which no more kernels are fetched
_parts_in_job: ContextVar[float] = ContextVar("parts_in_job", default=1.0)

_unwarned = threading.Lock()  # taken for good by the thread that warns of a failure
_compiling = threading.Lock()
# Held inside LLVM and while a compiler is started. A fork or an exit waits for it.
_linking = threading.RLock()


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
        _acquire(name, seconds, insist=policy == "always")
        if _failures and _unwarned.acquire(blocking=False):
            # In a new context, since this is said once and so must not be collected.
            Context().run(
                warn,
                f"sksym cannot use compiled kernels ({_failures[0]}), and goes on with "
                "NumPy. Mend that, or set SKSYM_KERNELS=never to silence this.",
            )
    return _loaded.get(name)


@contextmanager
def job_of_parts(times: float) -> Iterator[None]:
    """Declare that each worker runs the calls inside ``times`` times over."""
    token = _parts_in_job.set(_parts_in_job.get() * times)
    try:
        yield
    finally:
        _parts_in_job.reset(token)


@lru_cache
def numba_is_there() -> bool:
    """Whether numba is installed and switched on, found without importing it."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("0", ""):
        return False
    try:
        return importlib.util.find_spec("numba") is not None
    except (ImportError, ValueError):
        return False


def _is_missing(name: str) -> bool:
    """Whether a kernel is not loaded, and yet could be."""
    return name not in _loaded and not _failures


def _acquire(name: str, seconds: float, insist: bool) -> None:
    """Go as far towards having a kernel as the job's length repays."""
    job_seconds = inf if insist else seconds * _parts_in_job.get()
    if job_seconds >= _WORTH_READING_SECONDS:
        _link(name)
    if not _is_missing(name):
        return

    if job_seconds >= _WORTH_COMPILING_SECONDS:
        _compile_now(name, insist)
    else:
        _charge(name, seconds)


@contextmanager
def _noting_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _failures.append(f"{type(error).__name__}: {error}".splitlines()[0])


def _link(name: str, code: bytes | None = None) -> None:
    """Load the given code, or else the cache's if it has any."""
    with _noting_failure(), _linking:
        if _is_missing(name) and (code := code or cache.read(name)):
            require_executable_memory()
            _loaded[name] = Kernel(code)


def _compile_now(name: str, insist: bool) -> None:
    """Unless they ``insist``, other workers go on with NumPy while one compiles."""
    if not _compiling.acquire(blocking=insist):
        return
    try:
        with _noting_failure(), cache.lock(name) as lock:
            _link(name)  # whoever held either lock may have built this very kernel
            if _is_missing(name) and (lock or insist):
                _link(name, builder.build(name))
    finally:
        _compiling.release()


def _charge(name: str, seconds: float) -> None:
    """Count a call that NumPy makes, and fetch its kernel on a thread when due."""
    account = _accounts[name]
    account.spent += max(seconds, _SHORTEST_CALL_SECONDS)

    if account.fetching:
        # A tight loop retakes the GIL so often that the thread would hardly get it.
        if _linking.acquire(timeout=_STAND_ASIDE_SECONDS):
            _linking.release()
    elif account.spent >= account.due:
        account.fetching = True
        with suppress(RuntimeError):  # there are no threads here, or no longer
            threading.Thread(
                target=_fetch, args=(name, account), name="sksym", daemon=True
            ).start()


def _fetch(name: str, account: _Account) -> None:
    """Read a kernel from the cache, or else run the background compiler."""
    _link(name)
    account.due = account.spent + _LOOK_AGAIN_SECONDS
    account.fetching = False

    try:
        with _linking:
            if not _is_wanted(name) or not _program_is_running():
                return
            compiler = builder.start_in_background()
        if compiler:
            with closing(compiler):
                _build_all_wanted(compiler)
    except (OSError, RuntimeError, ValueError):  # it cannot start, or has died
        account.ordered = True


def _build_all_wanted(compiler: builder.Compiler) -> None:
    """Take first the kernel whose lack has cost most."""
    while wanted := [name for name in list(_accounts) if _is_wanted(name)]:
        name = max(wanted, key=lambda name: _accounts[name].spent)
        _accounts[name].ordered = True
        _link(name, compiler.build(name))


def _is_wanted(name: str) -> bool:
    """Whether the background compiler should build this kernel."""
    account = _accounts[name]
    is_worth_it = account.spent >= _WORTH_FETCHING_SECONDS
    return is_worth_it and not account.ordered and _is_missing(name)


def _program_is_running() -> bool:
    """Python exits, and runs its exit handlers, once only daemon threads are left."""
    threads = threading.enumerate()
    return any(not thread.daemon and thread.is_alive() for thread in threads)


@atexit.register
def _before_exit() -> None:
    """Leave no thread inside LLVM, where the interpreter's exit would crash it."""
    _unwarned.acquire(blocking=False)  # this failure deserves no warning
    with _linking:
        _failures.append("Python is exiting")


def _after_fork() -> None:
    """The child has the kernels, but none of the threads that were fetching more."""
    global _compiling
    _compiling = threading.Lock()
    _accounts.clear()
    builder.disown_compilers()
    _linking.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_linking.acquire,
        after_in_parent=_linking.release,
        after_in_child=_after_fork,
    )
