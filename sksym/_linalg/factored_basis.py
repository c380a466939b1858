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

# Below this share of the largest, a Gram matrix's eigenvector is too rough to refine.
_WEAKEST_REFINED = 1e-13
# Below this share of the largest, its eigenvalue is zero but for rounding.
_SINGULAR = 1e-15

# Rows are worked on in blocks of this many entries, which fit the cache.
_BLOCK_ENTRIES = 2**16
# A block has at least this many rows, or BLAS would be slow on it.
_FEWEST_BLOCK_ROWS = 256

# Q is off orthonormal by ε times the square of the last pass's condition number. Below
# this condition number, that is rounding.
_EXACT_CONDITION = 3
# Combinations of the columns stay accurate up to this one. So where a pass is dear, the
# last is deferred until Q itself is asked for.
_SAFE_CONDITION = 40
# A pass over fewer entries than this is too cheap to defer.
_FEWEST_DEFERRED = 2**20
# With more entries than this, Q takes too much memory to form beside its columns.
MOST_DEFERRED = 2**24
# Each pass gains about eight digits of condition, so more only show dependence.
_MOST_PASSES = 5

# Subspace iteration converges faster with spare vectors.
_SPARE_VECTORS = 6
# Any more of its steps would cost as much as a full SVD.
_MOST_STEPS = 3
# On fewer entries than this, a full SVD is as quick as one step.
_FEWEST_ENTRIES = 20_000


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
    n = len(parts[0])
    width = sum(part.shape[1] for part in parts)
    stacked = np.empty((n, width), parts[0].dtype)
    for rows in _row_blocks(stacked):
        np.concatenate([part[rows] for part in parts], axis=1, out=stacked[rows])

    deferred = _FEWEST_DEFERRED < stacked.size <= MOST_DEFERRED
    good_condition = _SAFE_CONDITION if deferred else _EXACT_CONDITION

    # The parts equal stacked @ mixing @ factor, and stacked @ mixing nears orthonormal.
    factor = np.eye(width)
    for _ in range(_MOST_PASSES):
        gram = adjoint(stacked) @ stacked
        lengths = np.sqrt(np.maximum(gram.diagonal().real, 1 / SAFE_SQUARE))
        squares, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
        roots = np.sqrt(np.maximum(squares, EPSILON * width))

        mixing = axes / roots / lengths[:, None]
        factor = adjoint(axes * roots * lengths[:, None]) @ factor
        if roots[-1] < good_condition * roots[0]:
            break
        multiply_in_place(stacked, mixing)
    else:  # not even rounding has made the columns independent
        stacked, triangle = np.linalg.qr(stacked)
        mixing = np.eye(width)
        factor = triangle @ factor

    # Make the factor triangular, with the signs that LAPACK's QR would give it.
    rotation, triangle = np.linalg.qr(factor)
    signs = _householder_signs(stacked[:width] @ mixing @ rotation)
    basis = FactoredBasis(columns=stacked, mixing=mixing @ rotation * signs)
    return basis, signs[:, None] * triangle


def _householder_signs(top: Array) -> Array:
    """Return LAPACK's signs S, which keep the pivots of Q − S from cancelling.

    ``top`` is the square top of Q. Gaussian elimination overwrites it.
    """
    signs = np.empty(len(top))
    for k in range(len(top)):
        signs[k] = -1 if top[k, k].real >= 0 else 1
        multipliers = top[k + 1 :, k] / (top[k, k] - signs[k])
        top[k + 1 :] -= np.outer(multipliers, top[k])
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
    return row_blocks(count, width, max(_BLOCK_ENTRIES, _FEWEST_BLOCK_ROWS * width))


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
    n, count = matrix.shape
    width = rank + _SPARE_VECTORS
    if min(n, count) < 2 * width or n * count < _FEWEST_ENTRIES:
        return None

    # Of the two Gram matrices, that of the rows is smaller for a wide matrix.
    weighted = apply_mass(matrix)
    has_mass = weighted is not matrix
    of_rows = count > n and not has_mass
    gram = matrix @ adjoint(matrix) if of_rows else adjoint(matrix) @ weighted
    if not 1 / SAFE_SQUARE < np.trace(gram).real < SAFE_SQUARE:
        return None
    squares, vectors = np.linalg.eigh(gram)
    if not squares[-rank] > _WEAKEST_REFINED * squares[-1]:
        return None

    leading = vectors[:, -width:]
    images = leading if of_rows else matrix @ leading
    for _ in range(_MOST_STEPS):
        span, _ = side_by_side_qr([images / np.abs(images).max()])
        basis = span.formed
        if has_mass:
            axes, roots = gram_roots(adjoint(basis) @ apply_mass(basis))
            basis = basis @ (axes / roots)

        # The SVD within that basis, and how far its triplets are from A v = σ u.
        rotation, values, right = svd(adjoint(basis) @ weighted)
        left = basis @ rotation[:, :rank]
        images = matrix @ adjoint(right)
        residuals = images[:, :rank] - left * values[:rank]
        squared_error = np.vdot(residuals, apply_mass(residuals)).real
        if squared_error <= rank * (SVD_ROUNDING * values[0]) ** 2:
            return left, values
    return None
