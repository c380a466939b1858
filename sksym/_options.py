"""Checks of constructor arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from sksym._errors import short_repr


def is_named(argument: object, name: str) -> bool:
    """Whether an argument, which may be an array, is this string."""
    return isinstance(argument, str) and argument == name


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        names = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {names}, not {short_repr(value)}.")
    return value


def check_integer(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int if it is an integer, ``least`` or more."""
    # Naming int first spares the usual case the slow check of an abstract class.
    whole = isinstance(value, (int, Integral)) and type(value) is not bool
    if not whole or value < least:
        raise ValueError(
            f"{name} must be an integer, {least} or more, not {short_repr(value)}."
        )
    return int(value)


def check_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return ``value`` as a float if it is finite and positive, or an allowed zero."""
    number = float(value) if isinstance(value, (float, Real)) else np.nan
    large_enough = number >= 0 if zero else number > 0
    if not (large_enough and number < np.inf):
        kind = "non-negative" if zero else "positive"
        raise ValueError(
            f"{name} must be a finite {kind} number, not {short_repr(value)}."
        )
    return number
