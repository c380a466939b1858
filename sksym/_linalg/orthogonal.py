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
# Where the components of ω stand among the nine entries of ω × ·, and their negatives.
_AXIAL_ENTRIES = [7, 2, 3]
_NEGATED_AXIAL_ENTRIES = [5, 6, 1]

# Beyond this ‖AᵀA − I‖², columns are too far from orthonormal for Newton–Schulz steps.
_WIDEST_DEFECT = 0.1
# Each step squares the defect, so this many reach rounding from the widest.
_MOST_POLAR_STEPS = 5
# What rounding alone leaves of R Rᵀ − I.
_ORTHOGONAL_ROUNDING = 1e-15
# What rounding alone leaves of X + Xᵀ, for the logarithm X of a rotation.
_SKEW_ROUNDING = 2e-14


def euclidean_gram(a: Array, b: Array) -> Array:
    return adjoint(a) @ b


def newton_schulz_polar(
    a: Array, gram: Callable[[Array, Array], Array] = euclidean_gram
) -> Array:
    """Return the polar factors of nearly orthonormal columns, or NaN if far off."""
    identity = np.eye(a.shape[-1])
    for _ in range(_MOST_POLAR_STEPS):
        error = gram(a, a) - identity
        defect = frobenius(error.conj(), error).real[..., None, None]
        a = a @ np.where(defect < _WIDEST_DEFECT, identity - 0.5 * error, np.nan)
        if not (defect > LAST_DEFECT**2).any():
            break
    return a


def nearest_rotations(stack: Array) -> tuple[Array, Array, Array]:
    """Return polar factors, the largest entries of R Rᵀ − I, and determinants."""
    n = stack.shape[-1]
    if n == 3 and (kernel := find_kernel("rigid.polar_factors", len(stack))):
        nearest = np.empty(stack.shape)
        reports = np.empty((len(stack), 2))
        kernel(as_rows(stack), as_rows(nearest), reports)
        return nearest, reports[:, 0], reports[:, 1]

    defects = max_norm(product(stack, transposed(stack)) - np.eye(n))
    if n != 3:
        return newton_schulz_polar(stack), defects, np.linalg.det(stack)

    determinants = dot(stack[:, 0], np.cross(stack[:, 1], stack[:, 2]))
    if defects.max(initial=0) < _ORTHOGONAL_ROUNDING:
        return stack.copy(), defects, determinants
    return newton_schulz_polar(stack), defects, determinants


def to_axial(skew: Array) -> Array:
    """Return the vectors ω of 3×3 matrices that act as ω × ·."""
    return skew.reshape(*skew.shape[:-2], 9)[..., _AXIAL_ENTRIES]


def from_axial(vectors: Array) -> Array:
    """Undo `to_axial`."""
    entries = np.zeros((*vectors.shape[:-1], 9))
    entries[..., _AXIAL_ENTRIES] = vectors
    entries[..., _NEGATED_AXIAL_ENTRIES] = -vectors
    return entries.reshape(*vectors.shape[:-1], 3, 3)


def rotation_exp(skew: Array) -> Array:
    """Return the exponentials of skew-symmetric matrices."""
    if skew.shape[-1] == 2:
        angle = skew[..., 1:, :1]
        return np.cos(angle) * np.eye(2) + np.sin(angle) * _QUARTER_TURN
    if skew.shape[-1] != 3:
        return newton_schulz_polar(expm(skew))

    # The quaternion is (cos θ/2, ω sin(θ/2) / θ), where θ = |ω|.
    axial = to_axial(skew).reshape(-1, 3).T
    angle = np.sqrt(np.square(axial).sum(axis=0)) + TINY
    vector = axial * (np.sin(angle / 2) / angle)
    return from_quaternions(np.cos(angle / 2), *vector).reshape(skew.shape)


def from_quaternions(w: Array, x: Array, y: Array, z: Array) -> Array:
    """Return the (q, 3, 3) rotations of unit quaternions, from their components."""
    halves = [
        (0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
        (x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
        (x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
    ]
    # Doubling them also puts each matrix's entries together in memory.
    return np.multiply(2, np.array(halves).transpose(2, 0, 1), order="C")


def rotation_log(rotations: Array) -> Array:
    """Return skew-symmetric logarithms. At 180° there are several; this is one."""
    n = rotations.shape[-1]
    if n == 2:
        sines = frobenius(rotations, _QUARTER_TURN)
        cosines = frobenius(rotations, np.eye(2))
        return np.arctan2(sines, cosines)[..., None, None] * _QUARTER_TURN

    stack = rotations.reshape(-1, n, n)
    if n == 3:
        quaternions = to_quaternions(stack)
        vectors = quaternions[1:]
        lengths = np.sqrt(np.square(vectors).sum(axis=0)) + TINY
        angles = 2 * np.arctan2(lengths, quaternions[0])
        axial = vectors * (angles / lengths)
        return from_axial(axial.T).reshape(rotations.shape)

    # Near 180° the general method drifts out of the skew-symmetric matrices.
    logs = logm(stack)
    is_skew = max_norm(logs + transposed(logs)) < _SKEW_ROUNDING
    for row in np.flatnonzero(~is_skew & is_finite(stack)):
        logs[row] = _log_by_planes(stack[row])
    return skew_part(logs).reshape(rotations.shape)


def to_quaternions(stack: Array) -> Array:
    """Return multiples of the rotations' quaternions, as the rows w ≥ 0, x, y and z."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = stack.transpose(1, 2, 0)

    # Each row of 4 q qᵀ is a multiple of q. This is the first, 4 w q.
    quaternions = np.array([1 + xx + yy + zz, zy - yz, xz - zx, yx - xy])
    wide = np.flatnonzero(quaternions[0] < 1)
    if not len(wide):
        return quaternions

    # That row fades beyond 120°, so there take the one of the largest diagonal entry.
    # Its x, y and z are a row of R + Rᵀ + (1 − tr R) I, and by symmetry its w is known.
    axis = stack.diagonal(0, 1, 2)[wide].argmax(axis=1)
    vectors = (stack[wide, axis] + stack[wide, :, axis]).T
    vectors[axis, np.arange(len(wide))] += 2 - quaternions[0, wide]
    w = quaternions[1 + axis, wide]

    quaternions[0, wide] = np.abs(w)
    quaternions[1:, wide] = np.where(w < 0, -vectors, vectors)
    return quaternions


def _log_by_planes(rotation: Array) -> Array:
    """Return one logarithm from the real Schur form, whose 2×2 blocks turn planes."""
    blocks, basis = schur(rotation, "real", check_finite=False)
    first = np.flatnonzero(np.diag(blocks, -1))
    second = first + 1
    sines = blocks[first, second] - blocks[second, first]
    cosines = blocks[first, first] + blocks[second, second]

    upper = np.zeros_like(blocks)
    upper[first, second] = np.arctan2(sines, cosines)

    # The eigenvalues −1 outside those blocks pair up into half turns.
    in_blocks = np.concatenate([first, second])
    flipped = np.setdiff1d(np.flatnonzero(np.diag(blocks) < 0), in_blocks)
    upper[flipped[:-1:2], flipped[1::2]] = np.pi
    return basis @ (upper - upper.T) @ basis.T
