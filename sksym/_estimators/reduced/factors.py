"""Norms and sums of (m, r, k) factors: the runs' modes, scaled by their amplitudes."""

from collections.abc import Sequence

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


def stack_padded(matrices: Sequence[Array]) -> Array:
    """Stack matrices, with zeros below and to the right of the smaller ones."""
    height, width = np.max([matrix.shape for matrix in matrices], axis=0)
    dtype = np.result_type(*{matrix.dtype for matrix in matrices})
    stack = np.zeros((len(matrices), height, width), dtype)
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack
