"""What queries get outside a domain, or where there is no derivative."""

import numpy as np

from sksym._errors import QueryError, require
from sksym._stencil import Stencil
from sksym._typing import Array

POLICIES = ("clamp", "raise", "nan")
NOISE_ADVICE = (
    'For noisy data use shape_functions="smooth", or other shape functions that '
    "smooth, such as Kriging(noise='auto') or LocalLinear()."
)

# Weights of this norm still sum to one within about five digits.
_MAX_WEIGHT_NORM = 1e11


def coordinates(point: Array) -> str:
    """Format a point for a message."""
    numbers = ", ".join(f"{value:.15g}" for value in point)
    return f"({numbers})"


def distinct_coordinates(sites: Array) -> str:
    """Say, for a message, how far the sites are from a grid."""
    counts = " x ".join(str(len(np.unique(column))) for column in sites.T)
    return f"{counts} distinct coordinates"


def require_queries(valid: Array, queries: Array, reason: str) -> None:
    """Raise for the first query that is not ``valid``, giving its coordinates."""
    require(valid, lambda row: f"at {coordinates(queries[row])} {reason}", QueryError)


def check_extrapolation(weights: Array, queries: Array) -> None:
    """Refuse queries whose (q, k) weights are so large that rounding swamps them."""
    squared_norms = np.einsum("qk,qk->q", weights, weights)
    near = squared_norms < _MAX_WEIGHT_NORM**2
    reason = "is too far from the sites to extrapolate to. Use outside='clamp'."
    require_queries(near, queries, reason)


def apply_policy(stencil: Stencil, queries: Array, policy: str) -> Stencil:
    """Apply ``outside=policy`` to the queries that ``stencil.missing`` marks."""
    missing = stencil.missing
    if policy in ("clamp", "extend") or missing is None or not missing.any():
        return stencil._replace(missing=None)

    if policy == "raise":
        cause = "is outside the domain of the sites."
        remedy = "Use outside='clamp' for the nearest point of the domain"
        require_queries(~missing, queries, f"{cause} {remedy}, or outside='nan'.")
    return stencil


def check_differentiable(distances: Array, cause: str, remedy: str) -> None:
    """Refuse queries that are at a site, given their (q, k) distances to sites."""
    reason = f"is at a site, where {cause} has no derivative of this order. {remedy}"
    require(distances.min(axis=1) > 0, reason, QueryError)
