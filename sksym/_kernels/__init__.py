"""Compiled kernels, and the decision whether a job is worth loading them for.

This module and `series` never import numba. Every other module here does, and is
reached only through `load`.
"""

import importlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

# Importing numba and reading a kernel from the disk cache takes about as long.
_WORTH_SECONDS = 0.25

_loaded: dict[str, Callable[..., Any]] = {}
_repeats: ContextVar[float] = ContextVar("repeats", default=1.0)


def load(name: str, seconds: float) -> Callable[..., Any] | None:
    """Return the kernel ``"module.function"``, or None to stay with NumPy.

    ``seconds`` is a rough estimate of the time that NumPy would take for this call.
    """
    policy = os.environ.get("SKSYM_KERNELS", "auto")
    if policy not in ("auto", "always", "never"):
        raise ValueError(
            f"SKSYM_KERNELS must be 'auto', 'always' or 'never', not {policy!r}."
        )
    if policy == "never":
        return None
    if name not in _loaded:
        small = seconds * _repeats.get() < _WORTH_SECONDS
        if (small and policy == "auto") or not _numba_works():
            return None
        module, function = name.split(".")
        _loaded[name] = getattr(
            importlib.import_module(f"{__name__}.{module}"), function
        )
    return _loaded[name]


@contextmanager
def repeated(times: float) -> Iterator[None]:
    """Declare that the calls inside are one of ``times`` like parts of a job."""
    token = _repeats.set(_repeats.get() * times)
    try:
        yield
    finally:
        _repeats.reset(token)


@cache
def _numba_works() -> bool:
    try:
        import numba
    except ImportError:
        return False
    return not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
