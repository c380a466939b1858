"""What queries get outside a domain, or where there is no derivative."""

import numpy as np

from sksym._errors import QueryError
from sksym._stencil import Stencil
from sksym._typing import Array

POLICIES = ("clamp", "raise", "nan")


def coordinates(point: Array) -> str:
    """Format a point for a message."""
    return f"({', '.join(f'{value:.15g}' for value in point)})"


def apply_policy(stencil: Stencil, queries: Array, policy: str) -> Stencil:
    """Apply ``outside=policy`` to the queries that ``stencil.missing`` marks."""
    if policy in ("clamp", "extend") or not np.any(stencil.missing):
        return stencil._replace(missing=None)
    if policy == "raise":
        row = int(np.flatnonzero(np.asarray(stencil.missing))[0])
        raise QueryError(
            row,
            f"at {coordinates(queries[row])} is outside the domain of the sites. Use "
            "outside='clamp' for the nearest point of the domain, or outside='nan'.",
        )
    return stencil


def check_differentiable(distances: Array, cause: str, remedy: str) -> None:
    """Refuse queries that are at a site, given their (q, k) distances to sites."""
    at_site = (distances == 0).any(axis=1)
    if at_site.any():
        raise QueryError(
            int(at_site.argmax()),
            f"is at a site, where {cause} has no derivative of this order. {remedy}",
        )
