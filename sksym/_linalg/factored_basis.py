"""QR and singular value decompositions of tall matrices, through their Gram matrices.

That takes a few matrix products, which are far quicker than Householder reflections.
It squares the condition number, so each routine repeats or refines its first answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sksym._linalg.basic import EPSILON, adjoint, svd
from sksym._linalg.blocking import row_blocks
from sksym._linalg.orthogonal import newton_schulz_polar
from sksym._typing import Array

NOT_DEFINITE = (
    "inner_product is not positive definite: it is singular or indefinite. Remove the "
    "unknowns that are constrained or have no mass, or add a multiple of the identity."
)
RMS_ROUNDING = 0.25
"""The root-mean-square relative error of rounding is under this share of a type's ε."""
SVD_ROUNDING = 16 * EPSILON
"""The backward error of an SVD, as a share of the largest singular value."""
GRAM_RESOLUTION = 1e-12
"""Down to this share of the largest, a Gram matrix's eigenvalues have a few digits."""
SAFE_SQUARE = 1e200
"""Squared lengths within this factor of one neither overflow nor underflow in sums."""

# Eigenvalues below these shares of the largest are too weak to refine, and are zero.
_WEAKEST_REFINED, _SINGULAR = 1e-13, 1e-15
# Rows are worked on in blocks that fit the cache, but are tall enough for BLAS.
_BLOCK_ENTRIES, _FEWEST_ROWS = 2**16, 256
# Q is off orthonormal by ε times the square of the condition number. Combinations of
# the columns are not, so where a pass is dear it is left until Q itself is asked for.
_EXACT_CONDITION, _SAFE_CONDITION = 3, 40
_FEWEST_DEFERRED, MOST_DEFERRED = 2**20, 2**24  # entries
# Each pass gains about eight digits of condition, so more only show dependence.
_MOST_PASSES = 5
# Subspace iteration converges faster with spare vectors. After so many steps, or on
# fewer entries than this, a full SVD is as quick.
_SPARE_VECTORS, _MOST_STEPS, _FEWEST_ENTRIES = 6, 3, 20_000


@dataclass(frozen=True)
class FactoredBasis:
    """The matrix ``columns @ mixing``, which is cheaper to apply than to form."""

    columns: Array
    mixing: Array | None = None

    def mixed(self, coordinates: Array) -> Array:
        """Return what ``columns`` must multiply, for the whole to multiply these."""
        return coordinates if self.mixing is None else self.mixing @ coordinates

    def __matmul__(self, coordinates: Array) -> Array:
        return self.columns @ self.mixed(coordinates)

    @cached_property
    def formed(self) -> Array:
        """The matrix itself, whose columns are orthonormal."""
        if self.mixing is None:
            return self.columns
        return newton_schulz_polar(self.columns @ self.mixing)


def side_by_side_qr(parts: Sequence[Array]) -> tuple[FactoredBasis, Array]:
    """Return the QR factors of matrices side by side, whatever their rank.

    This is Stathopoulos and Wu's SVQB: the columns are multiplied by the eigenvectors
    of their Gram matrix, until it is so well conditioned that it can finish the job.
    """
    n, width = len(parts[0]), sum(part.shape[1] for part in parts)
    stacked, factor = np.empty((n, width), parts[0].dtype), np.eye(width)
    for rows in _row_blocks(stacked):
        np.concatenate([part[rows] for part in parts], axis=1, out=stacked[rows])
    deferred = _FEWEST_DEFERRED < stacked.size <= MOST_DEFERRED
    for _ in range(_MOST_PASSES):
        gram = adjoint(stacked) @ stacked
        lengths = np.sqrt(np.maximum(gram.diagonal().real, 1 / SAFE_SQUARE))
        squares, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
        roots = np.sqrt(np.maximum(squares, EPSILON * width))
        mixing = axes / roots / lengths[:, None]
        factor = adjoint(axes * roots * lengths[:, None]) @ factor
        if roots[-1] < (_SAFE_CONDITION if deferred else _EXACT_CONDITION) * roots[0]:
            break
        multiply_in_place(stacked, mixing)
    else:  # not even rounding has made the columns independent
        (stacked, triangle), mixing = np.linalg.qr(stacked), np.eye(width)
        factor = triangle @ factor
    rotation, factor = np.linalg.qr(factor)
    signs = _householder_signs(stacked[:width] @ mixing @ rotation)
    return FactoredBasis(stacked, mixing @ rotation * signs), signs[:, None] * factor


def _householder_signs(top: Array) -> Array:
    """Return LAPACK's signs S, which keep the pivots of Q − S from cancelling."""
    signs = np.empty(len(top))
    for k in range(len(top)):
        signs[k] = -1 if top[k, k].real >= 0 else 1
        top[k + 1 :] -= np.outer(top[k + 1 :, k] / (top[k, k] - signs[k]), top[k])
    return signs


def unit_phases(numbers: Array) -> Array:
    """Return z / |z|, which is the sign of a real number. Zero gives one."""
    nonzero = np.where(numbers == 0, 1, numbers)
    return nonzero / np.abs(nonzero)


def multiply_in_place(stacked: Array, square: Array) -> None:
    """Overwrite ``stacked`` with ``stacked @ square``, with little extra memory."""
    for rows in _row_blocks(stacked):
        stacked[rows] = stacked[rows] @ square


def _row_blocks(stacked: Array) -> list[slice]:
    count, width = stacked.shape
    return row_blocks(count, width, max(_BLOCK_ENTRIES, _FEWEST_ROWS * width))


def gram_roots(gram: Array) -> tuple[Array, Array]:
    """Return V and the row s with G = (V s)(V s)ᴴ, so that V / s orthonormalizes.

    G is that of independent columns, so only the inner product can make it singular.
    """
    squares, axes = np.linalg.eigh(gram)
    if not (squares[..., 0] > _SINGULAR * squares[..., -1]).all():
        raise ValueError(NOT_DEFINITE)
    return axes, np.sqrt(squares)[..., None, :]


def leading_svd(
    matrix: Array, rank: int, apply_mass: Callable[[Array], Array]
) -> tuple[Array, Array] | None:
    """Return ``rank`` left singular vectors, and at least one more singular value.

    The Gram matrix gives a first answer, which subspace iteration refines. None says
    that its residual did not fall to that of a full SVD, or that one is as quick.
    """
    (n, count), width = matrix.shape, rank + _SPARE_VECTORS
    if min(n, count) < 2 * width or n * count < _FEWEST_ENTRIES:
        return None
    weighted = apply_mass(matrix)
    wide = count > n and weighted is matrix
    gram = matrix @ adjoint(matrix) if wide else adjoint(matrix) @ weighted
    if not 1 / SAFE_SQUARE < np.trace(gram).real < SAFE_SQUARE:
        return None
    squares, vectors = np.linalg.eigh(gram)
    if not squares[-rank] > _WEAKEST_REFINED * squares[-1]:
        return None
    images = vectors[:, -width:] if wide else matrix @ vectors[:, -width:]
    for _ in range(_MOST_STEPS):
        basis = side_by_side_qr([images / np.abs(images).max()])[0].formed
        if weighted is not matrix:
            axes, roots = gram_roots(adjoint(basis) @ apply_mass(basis))
            basis = basis @ (axes / roots)
        rotation, values, right = svd(adjoint(basis) @ weighted)
        left, images = basis @ rotation[:, :rank], matrix @ adjoint(right)
        residuals = images[:, :rank] - left * values[:rank]
        error = np.vdot(residuals, apply_mass(residuals)).real
        if error <= rank * (SVD_ROUNDING * values[0]) ** 2:
            return left, values
    return None
