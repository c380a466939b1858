"""The inner product aᴴ M b of a mass matrix M, which may be dense, sparse or absent.

Bases are made orthonormal in it by Löwdin's symmetric orthogonalization, A (AᴴMA)^-½.
The vectors may be complex, but M is real.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, issparse
from scipy.sparse.linalg import splu, spsolve_triangular

from sksym._linalg.basic import adjoint, compose, diagonal, is_finite, svd, transposed
from sksym._linalg.factored_basis import (
    MOST_DEFERRED,
    NOT_DEFINITE,
    SAFE_SQUARE,
    FactoredBasis,
    gram_roots,
    multiply_in_place,
    side_by_side_qr,
)
from sksym._linalg.orthogonal import newton_schulz_polar
from sksym._linalg.spectral import eigh
from sksym._typing import Array

# A Gram matrix this near the identity is so to rounding.
_ORTHONORMAL = 4e-15
# If the Gram matrix of unit columns has no eigenvalue below this, its inverse root is
# exact to rounding.
_WELL_CONDITIONED = 0.25
# With an eigenvalue below this, that root loses too much for a later step to mend.
_ILL_CONDITIONED = 1e-6
# Columns are dependent below a relative singular value of twice their rounding. That
# limit is at least the SVD's own error.
_LEAST_DEPENDENCE_LIMIT = 1e-14
# It is at most this, since columns in half precision can still be told apart there.
_GREATEST_DEPENDENCE_LIMIT = 1e-6
# A pivot below this share of its diagonal entry is what cancellation left of a zero.
_LEAST_PIVOT = 1e-13
# A matrix may be this far from symmetric, as after a text file or single precision.
_ASYMMETRY = 1e-6
_REFUSAL = (
    "inner_product {}. Pass a symmetric positive-definite array or SciPy sparse matrix "
    "of shape (n, n), or n positive weights for a diagonal one. A pyMOR operator has "
    "its array in .matrix."
)


def _columnwise(function: Callable[[Array], Array], stack: Array) -> Array:
    """Apply a linear map to all the columns of a stack, in one call."""
    columns = np.moveaxis(stack, -2, 0)
    result = function(columns.reshape(len(columns), -1))
    return np.moveaxis(result.reshape(columns.shape), 0, -2)


class InnerProduct:
    """The inner product aᴴ M b. None stands for the identity."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def fits(self, n: int) -> bool:
        """Whether it is for vectors of length n."""
        return self.matrix is None or self.matrix.shape[0] == n

    def check_length(self, n: int) -> None:
        if not self.fits(n):
            fault = f"has shape {self.matrix.shape}, but the vectors have length {n}"
            raise ValueError(_REFUSAL.format(fault))

    def apply_mass(self, stack: Array) -> Array:
        """Return M a."""
        if self.matrix is None:
            return stack
        return _columnwise(self.matrix.dot, stack)

    def gram(self, a: Array, b: Array) -> Array:
        """Return aᴴ M b, applying M to the smaller of the two."""
        if a.size < b.size:
            return adjoint(self.apply_mass(a)) @ b
        return adjoint(a) @ self.apply_mass(b)

    def orthonormalize(self, stack: Array, rounding: float) -> Array:
        """Return nearby orthonormal bases, or NaN for dependent columns."""
        gram = self.gram(stack, stack)
        if np.abs(gram - np.eye(stack.shape[-1])).max(initial=0) < _ORTHONORMAL:
            return stack.copy()

        squares = diagonal(gram).real
        if not ((squares > 1 / SAFE_SQUARE) & (squares < SAFE_SQUARE)).all():
            stack = stack / np.abs(stack).max(axis=1, keepdims=True)
            gram = self.gram(stack, stack)

        # Löwdin's orthogonalization, of the columns scaled to unit length.
        scales = diagonal(gram).real[:, None] ** -0.5
        values, vectors = eigh(gram * scales * transposed(scales))
        bases = stack @ (transposed(scales) * compose(vectors, values**-0.5))
        if values.min(initial=1) > _WELL_CONDITIONED and self.matrix is None:
            return bases

        poor = ~(values.min(axis=1) > _ILL_CONDITIONED) & is_finite(scales)
        if poor.any():  # the Gram matrix has squared the condition number
            unit_columns = stack[poor] * scales[poor]
            bases[poor] = self._orthonormalize_by_svd(unit_columns, rounding)
        return newton_schulz_polar(bases, self.gram)

    def _orthonormalize_by_svd(self, stack: Array, rounding: float) -> Array:
        """Go by way of the Euclidean polar factor, which is well conditioned."""
        left, singular_values, right = svd(stack)
        limit = np.clip(
            2 * rounding, _LEAST_DEPENDENCE_LIMIT, _GREATEST_DEPENDENCE_LIMIT
        )
        independent = singular_values > limit * singular_values[:, :1]
        polar = left @ (np.where(independent, 1.0, np.nan)[..., None] * right)

        values, vectors = eigh(self.gram(polar, polar))
        return polar @ compose(vectors, values**-0.5)

    def joint_span(self, bases: Sequence[Array]) -> tuple[FactoredBasis, Array]:
        """Return an orthonormal (n, m·p) basis for m bases, and their coordinates."""
        count = len(bases)
        p = bases[0].shape[1]
        span, factor = side_by_side_qr(bases)
        columns = span.columns

        # A large basis is formed in place, rather than beside its columns later.
        if self.matrix is not None or columns.size > MOST_DEFERRED:
            multiply_in_place(columns, span.mixed(np.eye(count * p)))
            span = FactoredBasis(columns)

        if self.matrix is not None:
            for _ in range(2):  # the second pass mends the rounding of the first
                # A few columns at a time, so that M's products take little memory.
                parts = [self.gram(columns, part) for part in np.hsplit(columns, count)]
                axes, roots = gram_roots(np.hstack(parts))
                multiply_in_place(columns, axes / roots)
                factor = adjoint(axes * roots) @ factor

        coordinates = factor.reshape(-1, count, p).swapaxes(0, 1)
        return span, np.ascontiguousarray(coordinates)

    def root(self) -> tuple[Array, ...]:
        """Return a sparse, permuted Cholesky factor R, with RᵀR = M, as plain arrays.

        They are the three arrays of an upper triangle in CSR form, and then the order
        of the unknowns. The identity has none.
        """
        if self.matrix is None:
            return ()

        # SciPy has no sparse Cholesky. With diagonal pivots its LU is L (D Lᵀ).
        try:
            lu = splu(
                csc_array(self.matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # a pivot is exactly zero
            raise ValueError(NOT_DEFINITE) from None

        order = np.argsort(lu.perm_c)
        pivots = lu.U.diagonal()
        if not (pivots > _LEAST_PIVOT * self.matrix.diagonal()[order]).all():
            raise ValueError(NOT_DEFINITE)

        upper = csr_array(diags_array(pivots**-0.5) @ lu.U)
        upper.sort_indices()
        return upper.data, upper.indices, upper.indptr, order


def apply_root(root: tuple[Array, ...], stack: Array) -> Array:
    """Return R a, for what `InnerProduct.root` returned."""
    if not root:
        return stack
    data, indices, indptr, order = root
    upper = csr_array((data, indices, indptr))
    return _columnwise(upper.dot, stack[..., order, :])


def solve_root(root: tuple[Array, ...], stack: Array) -> Array:
    """Return R⁻¹ a."""
    if not root:
        return stack
    data, indices, indptr, order = root
    upper = csr_array((data, indices, indptr), copy=True)
    solved = _columnwise(lambda b: spsolve_triangular(upper, b, lower=False), stack)
    return solved[..., np.argsort(order), :]


def reflectors(basis: Array) -> tuple[Array, Array]:
    """Return V and T such that the Q of ``basis``'s QR factorization is I − V T Vᴴ."""
    p = basis.shape[-1]
    identity = np.eye(p)
    packed, scales = np.linalg.qr(basis, mode="raw")
    vectors = np.tril(transposed(packed), -1)
    vectors[..., :p, :] += identity

    # T⁻¹ is the strict upper triangle of VᴴV, with 1 / scales on its diagonal. Some
    # scales are zero, so each row of T⁻¹ T = I is multiplied by its scale.
    scales = scales[..., None]
    overlaps = np.triu(adjoint(vectors) @ vectors, 1)
    triangle = np.linalg.solve(identity + scales * overlaps, scales * identity)
    return vectors, triangle


def read_inner_product(given: Any, n: int | None) -> InnerProduct:
    """Check an ``inner_product`` argument for vectors of length n, and copy it.

    None says that the length is not known yet.
    """
    if given is None:
        return InnerProduct(None)

    matrix = _as_real_square(given)
    if not np.isfinite(matrix.sum()):
        raise ValueError(_REFUSAL.format("contains NaN or infinity"))
    if not (matrix.diagonal() > 0).all():
        raise ValueError(_REFUSAL.format("is not positive definite"))
    if abs(matrix - matrix.T).max() > _ASYMMETRY * matrix.diagonal().max():
        raise ValueError(_REFUSAL.format("is not symmetric"))

    inner_product = InnerProduct((matrix + matrix.T) / 2)
    if n:
        inner_product.check_length(n)
    return inner_product


def _as_real_square(given: Any) -> Array | csr_array:
    """Return a dense or sparse matrix of floats. A vector stands for a diagonal."""
    matrix = csr_array(given) if issparse(given) else np.asarray(given)
    if matrix.dtype.kind == "c" and not abs(matrix.imag).sum():
        matrix = matrix.real  # as a complex build of a finite element code gives it

    real = matrix.dtype.kind in "biuf"
    if real and matrix.ndim == 1 and matrix.size:
        return diags_array(matrix.astype(float), format="csr")
    if real and matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]:
        return matrix.astype(float)
    raise ValueError(_REFUSAL.format("is not a real square matrix or vector"))
