"""Checks of constructor arguments, and the policies for queries outside a domain."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import OutsideError

POLICIES = ("clamp", "raise", "nan")


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")
    return value


def check_integer(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int if it is an integer, ``least`` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer, {least} or more, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, *, zero: bool = False) -> float:
    """Return ``value`` as a float if it is finite and positive, or an allowed zero."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not (0 < number < np.inf or (zero and number == 0)):
        kind = "non-negative" if zero else "positive"
        raise ValueError(f"{name} must be a finite {kind} number, not {value!r}.")
    return number


def coordinates(point: Array) -> str:
    """Format a point for a message."""
    return f"({', '.join(f'{value:.15g}' for value in point)})"


def apply_policy(stencil: Stencil, queries: Array, policy: str) -> Stencil:
    """Apply ``outside=policy`` to the queries that ``stencil.missing`` marks."""
    if policy in ("clamp", "extend") or not np.any(stencil.missing):
        return stencil._replace(missing=None)
    if policy == "raise":
        row = int(np.flatnonzero(np.asarray(stencil.missing))[0])
        raise OutsideError(
            row,
            f"at {coordinates(queries[row])} is outside the domain of the sites. Use "
            "outside='clamp' for the nearest point of the domain, or outside='nan'.",
        )
    return stencil


def check_differentiable(distances: Array, cause: str, remedy: str) -> None:
    """Refuse queries that are at a site, given their (q, k) distances to sites."""
    at_site = (distances == 0).any(axis=1)
    if at_site.any():
        raise OutsideError(
            int(at_site.argmax()),
            f"is at a site, where {cause} has no derivative of this order. {remedy}",
        )
