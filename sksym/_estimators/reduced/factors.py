"""Norms and sums of (m, r, k) factors: the runs' modes, scaled by their amplitudes."""

import numpy as np

from sksym._linalg.basic import adjoint, symmetric_part
from sksym._typing import Array

LEAST_ERROR = 1e-12
"""A margin above the rounding of a factor, whose norm is about one."""


def squared_norms(factors: Array) -> Array:
    return np.linalg.norm(factors, axis=(1, 2)) ** 2


def unexplained(factors: Array, modes: Array) -> Array:
    """Return the squared norm of what is left of each factor, beside its modes."""
    return squared_norms(factors - modes @ (adjoint(modes) @ factors))


def outer_sum(first: Array, second: Array) -> Array:
    """Return the Hermitian part of Σ Aᵢ Bᵢᴴ."""
    return symmetric_part(np.tensordot(first, second.conj(), ([0, 2], [0, 2])))
