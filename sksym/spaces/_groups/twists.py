"""How a twist (Ω, v) in the plane or in space moves the origin: by V(Ω) v.

V is the left Jacobian of the rotation group.
V = Σ Ωᵏ/(k + 1)!, and Ω³ = −θ²Ω makes both it and its inverse quadratic in Ω.
"""

import numpy as np

from sksym._linalg.basic import frobenius
from sksym._typing import Array

# Keeps θ² from being zero, and is far too small to change any result.
_LEAST_SQUARE = 1e-40


def matvec(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def times_jacobian(turns: Array, velocities: Array) -> Array:
    """Return V(Ω) v = v + (1 − cos θ) / θ² Ω v + (θ − sin θ) / θ³ Ω² v."""
    angles = _angles(turns)
    linear = 2 * (np.sin(angles / 2) / angles) ** 2
    quadratic = (1 - np.sin(angles) / angles) / angles**2

    turned = matvec(turns, velocities)
    return velocities + linear * turned + quadratic * matvec(turns, turned)


def times_inverse_jacobian(turns: Array, shifts: Array) -> Array:
    """Return V(Ω)⁻¹ p."""
    turned = matvec(turns, shifts)
    return shifts - turned / 2 + _inverse_quadratic(turns) * matvec(turns, turned)


def inverse_jacobian(turns: Array) -> Array:
    """Return V(Ω)⁻¹."""
    quadratic = _inverse_quadratic(turns)[..., None]
    return np.eye(turns.shape[-1]) - turns / 2 + quadratic * turns @ turns


def _inverse_quadratic(turns: Array) -> Array:
    """Return the c in V(Ω)⁻¹ = I − Ω / 2 + c Ω²."""
    angles = _angles(turns)
    return (1 - angles / 2 / np.tan(angles / 2)) / angles**2


def _angles(turns: Array) -> Array:
    """Return θ, which is never quite zero.

    Small angles need no series. The coefficient of Ω² then has an error of ε / θ², but
    Ω² itself is as small as θ².
    """
    return np.sqrt(frobenius(turns, turns) / 2 + _LEAST_SQUARE)[..., None]
