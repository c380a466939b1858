"""Orthonormal columns, and the exponential and logarithm of rotations.

In three dimensions both go through the unit quaternion, found as by Shepperd (1978).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from sksym._kernels.series import LAST_DEFECT, TINY
from sksym._linalg.basic import (
    adjoint,
    frobenius,
    is_finite,
    max_norm,
    product,
    skew_part,
    transposed,
)
from sksym._linalg.compiled import as_rows, find_kernel
from sksym._linalg.exponential import expm
from sksym._linalg.logarithm import logm
from sksym._linalg.spherical import dot
from sksym._typing import Array

_QUARTER_TURN = np.array([[0.0, -1], [1, 0]])
_WIDEST_DEFECT = 0.1  # of ‖AᵀA − I‖², from which five Newton–Schulz steps suffice
# What rounding alone leaves of R Rᵀ − I, and of X + Xᵀ for a logarithm X.
_ROUNDING, _SKEW_ROUNDING = 1e-15, 2e-14


def euclidean_gram(a: Array, b: Array) -> Array:
    return adjoint(a) @ b


def newton_schulz_polar(
    a: Array, gram: Callable[[Array, Array], Array] = euclidean_gram
) -> Array:
    """Return the polar factors of nearly orthonormal columns, or NaN if far off."""
    unit = np.eye(a.shape[-1])
    for _ in range(5):  # Newton and Schulz's step squares the error
        error = gram(a, a) - unit
        square = frobenius(error.conj(), error).real[..., None, None]
        a = a @ np.where(square < _WIDEST_DEFECT, unit - 0.5 * error, np.nan)
        if not (square > LAST_DEFECT**2).any():
            break
    return a


def nearest_rotations(stack: Array) -> tuple[Array, Array, Array]:
    """Return polar factors, the largest entries of R Rᵀ − I, and determinants."""
    n = stack.shape[-1]
    if n == 3 and (kernel := find_kernel("rigid.polar_factors", len(stack))):
        nearest, reports = np.empty(stack.shape), np.empty((len(stack), 2))
        kernel(as_rows(stack), as_rows(nearest), reports)
        return nearest, reports[:, 0], reports[:, 1]
    defects = max_norm(product(stack, transposed(stack)) - np.eye(n))
    if n != 3:
        return newton_schulz_polar(stack), defects, np.linalg.det(stack)
    determinants = dot(stack[:, 0], np.cross(stack[:, 1], stack[:, 2]))
    exact = defects.max(initial=0) < _ROUNDING
    return stack.copy() if exact else newton_schulz_polar(stack), defects, determinants


def to_axial(skew: Array) -> Array:
    """Return the vectors ω of 3×3 matrices that act as ω × ·."""
    return skew.reshape(*skew.shape[:-2], 9)[..., [7, 2, 3]]


def from_axial(vectors: Array) -> Array:
    skew = np.zeros((*vectors.shape[:-1], 9))
    skew[..., [7, 2, 3]], skew[..., [5, 6, 1]] = vectors, -vectors
    return skew.reshape(*vectors.shape[:-1], 3, 3)


def rotation_exp(skew: Array) -> Array:
    """Return the exponentials of skew-symmetric matrices."""
    if skew.shape[-1] == 2:
        angle = skew[..., 1:, :1]
        return np.cos(angle) * np.eye(2) + np.sin(angle) * _QUARTER_TURN
    if skew.shape[-1] != 3:
        return newton_schulz_polar(expm(skew))
    axial = to_axial(skew).reshape(-1, 3).T
    angle = np.sqrt(np.square(axial).sum(axis=0)) + TINY
    vector = axial * (np.sin(angle / 2) / angle)
    return from_quaternions(np.cos(angle / 2), *vector).reshape(skew.shape)


def from_quaternions(w: Array, x: Array, y: Array, z: Array) -> Array:
    """Return the (q, 3, 3) rotations of unit quaternions, from their components."""
    entries = [
        (0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
        (x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
        (x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
    ]
    return np.multiply(2, np.array(entries).transpose(2, 0, 1), order="C")


def rotation_log(rotations: Array) -> Array:
    """Return skew-symmetric logarithms. At 180° there are several; this is one."""
    n = rotations.shape[-1]
    if n == 2:
        sine, cosine = (frobenius(rotations, a) for a in (_QUARTER_TURN, np.eye(2)))
        return np.arctan2(sine, cosine)[..., None, None] * _QUARTER_TURN
    stack = rotations.reshape(-1, n, n)
    if n == 3:
        quaternion = to_quaternions(stack)
        sine = np.sqrt(np.square(quaternion[1:]).sum(axis=0)) + TINY
        vectors = quaternion[1:] * (2 * np.arctan2(sine, quaternion[0]) / sine)
        return from_axial(vectors.T).reshape(rotations.shape)
    logs = logm(stack)
    # Near 180° the general method drifts out of the skew-symmetric matrices.
    skew = max_norm(logs + transposed(logs)) < _SKEW_ROUNDING
    for row in np.flatnonzero(~skew & is_finite(stack)):
        logs[row] = _log_by_planes(stack[row])
    return skew_part(logs).reshape(rotations.shape)


def to_quaternions(stack: Array) -> Array:
    """Return multiples of the rotations' quaternions, as the rows w ≥ 0, x, y and z."""
    (a, b, c), (d, e, f), (g, h, i) = stack.transpose(1, 2, 0)
    # Each row of 4 q qᵀ is a multiple of q. This is the first, which fades near 180°.
    quaternion = np.array([1 + a + e + i, h - f, c - g, d - b])
    if len(wide := np.flatnonzero(quaternion[0] < 1)):
        # There take the row of the largest diagonal entry, from R + Rᵀ + (1 − tr R) I.
        best = stack.diagonal(0, 1, 2)[wide].argmax(axis=1)
        vectors = (stack[wide, best] + stack[wide, :, best]).T
        vectors[best, np.arange(len(wide))] += 2 - quaternion[0, wide]
        w = quaternion[1 + best, wide]
        quaternion[0, wide], quaternion[1:, wide] = abs(w), vectors * (1 - 2 * (w < 0))
    return quaternion


def _log_by_planes(rotation: Array) -> Array:
    blocks, basis = schur(rotation, "real", check_finite=False)
    upper = np.zeros_like(blocks)
    first = np.flatnonzero(np.diag(blocks, -1))
    second = first + 1
    sines = blocks[first, second] - blocks[second, first]
    cosines = blocks[first, first] + blocks[second, second]
    upper[first, second] = np.arctan2(sines, cosines)
    # The eigenvalues −1 pair up into half turns.
    flipped = np.setdiff1d(np.flatnonzero(np.diag(blocks) < 0), np.r_[first, second])
    upper[flipped[:-1:2], flipped[1::2]] = np.pi
    return basis @ (upper - upper.T) @ basis.T
