"""The inner product aᴴ M b of a mass matrix M, which may be dense, sparse or absent.

Bases are made orthonormal in it by Löwdin's symmetric orthogonalization, A (AᴴMA)^-½.
The vectors may be complex, but M is real.
"""

from collections.abc import Sequence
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
# Least eigenvalues of the Gram matrix of unit columns: above the first, its inverse
# root is exact, and below the second it loses too much for a later step to mend.
_WELL_CONDITIONED, _ILL_CONDITIONED = 0.25, 1e-6
# Columns are dependent below a relative singular value of twice their rounding, but
# within these bounds: the SVD's own error, and what half precision still tells apart.
_DEPENDENCE_BOUNDS = 1e-14, 1e-6
# A pivot below this share of its diagonal entry is what cancellation left of a zero.
_LEAST_PIVOT = 1e-13
# A matrix may be this far from symmetric, as after a text file or single precision.
_ASYMMETRY = 1e-6
_REFUSAL = (
    "inner_product {}. Pass a symmetric positive-definite array or SciPy sparse matrix "
    "of shape (n, n), or n positive weights for a diagonal one. A pyMOR operator has "
    "its array in .matrix."
)


def _columnwise(function: Any, stack: Array) -> Array:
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
        return stack if self.matrix is None else _columnwise(self.matrix.dot, stack)

    def gram(self, a: Array, b: Array) -> Array:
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
        scales = diagonal(gram).real[:, None] ** -0.5
        values, vectors = eigh(gram * scales * transposed(scales))
        bases = stack @ (transposed(scales) * compose(vectors, values**-0.5))
        if values.min(initial=1) > _WELL_CONDITIONED and self.matrix is None:
            return bases
        poor = ~(values.min(axis=1) > _ILL_CONDITIONED) & is_finite(scales)
        if poor.any():  # the Gram matrix has squared the condition number
            left, spectrum, right = svd(stack[poor] * scales[poor])
            margin = np.clip(2 * rounding, *_DEPENDENCE_BOUNDS) * spectrum[:, :1]
            left = left @ (np.where(spectrum > margin, 1.0, np.nan)[..., None] * right)
            values, vectors = eigh(self.gram(left, left))
            bases[poor] = left @ compose(vectors, values**-0.5)
        return newton_schulz_polar(bases, self.gram)

    def joint_span(self, bases: Sequence[Array]) -> tuple[FactoredBasis, Array]:
        """Return an orthonormal (n, m·p) basis for m bases, and their coordinates."""
        count, p = len(bases), bases[0].shape[1]
        span, factor = side_by_side_qr(bases)
        basis = span.columns
        # A large basis is formed in place, rather than beside its columns later.
        if self.matrix is not None or basis.size > MOST_DEFERRED:
            multiply_in_place(basis, span.mixed(np.eye(count * p)))
            span = FactoredBasis(basis)
        if self.matrix is not None:
            for _ in range(2):  # the second pass mends the rounding of the first
                parts = [self.gram(basis, part) for part in np.hsplit(basis, count)]
                axes, roots = gram_roots(np.hstack(parts))
                multiply_in_place(basis, axes / roots)
                factor = adjoint(axes * roots) @ factor
        return span, np.ascontiguousarray(factor.reshape(-1, count, p).swapaxes(0, 1))

    def root(self) -> tuple[Array, ...]:
        """Return the arrays of a sparse, permuted Cholesky factor R, with RᵀR = M."""
        if self.matrix is None:
            return ()
        matrix, options = csc_array(self.matrix), {"SymmetricMode": True}
        try:
            lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        except RuntimeError:  # a pivot is exactly zero
            raise ValueError(NOT_DEFINITE) from None
        order = np.argsort(lu.perm_c)
        if not (lu.U.diagonal() > _LEAST_PIVOT * self.matrix.diagonal()[order]).all():
            raise ValueError(NOT_DEFINITE)
        upper = csr_array(diags_array(lu.U.diagonal() ** -0.5) @ lu.U)
        upper.sort_indices()
        return upper.data, upper.indices, upper.indptr, order


def apply_root(root: tuple[Array, ...], stack: Array) -> Array:
    """Return R a, for what `InnerProduct.root` returned."""
    if not root:
        return stack
    return _columnwise(csr_array(root[:3]).dot, stack[..., root[3], :])


def solve_root(root: tuple[Array, ...], stack: Array) -> Array:
    """Return R⁻¹ a."""
    if not root:
        return stack
    upper = csr_array(root[:3], copy=True)
    solved = _columnwise(lambda b: spsolve_triangular(upper, b, lower=False), stack)
    return solved[..., np.argsort(root[3]), :]


def reflectors(basis: Array) -> tuple[Array, Array]:
    """Return V and T such that the Q of ``basis``'s QR factorization is I − V T Vᴴ."""
    packed, scales = np.linalg.qr(basis, mode="raw")
    v, unit = np.tril(transposed(packed), -1), np.eye(basis.shape[-1])
    v[..., : len(unit), :] += unit
    # T⁻¹ is the strict upper triangle of VᴴV plus 1 / scales, of which some are zero.
    scales = scales[..., None]
    return v, np.linalg.solve(unit + scales * np.triu(adjoint(v) @ v, 1), scales * unit)


def read_inner_product(given: Any, n: int | None) -> InnerProduct:
    """Check an ``inner_product`` argument for vectors of length n, and copy it.

    None says that the length is not known yet.
    """
    if given is None:
        return InnerProduct(None)
    matrix: Any = csr_array(given) if issparse(given) else np.asarray(given)
    if matrix.dtype.kind == "c" and not abs(matrix.imag).sum():
        matrix = matrix.real  # as a complex build of a finite element code gives it
    if matrix.ndim == 1 and matrix.size and matrix.dtype.kind in "biuf":
        matrix = diags_array(matrix.astype(float), format="csr")
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or matrix.dtype.kind not in "biuf":
        fault = "is not a real square matrix or vector"
    elif not np.isfinite((matrix := matrix.astype(float)).sum()):
        fault = "contains NaN or infinity"
    elif not (matrix.diagonal() > 0).all():
        fault = "is not positive definite"
    elif abs(matrix - matrix.T).max() > _ASYMMETRY * matrix.diagonal().max():
        fault = "is not symmetric"
    else:
        inner_product = InnerProduct((matrix + matrix.T) / 2)
        inner_product.check_length(n or matrix.shape[0])
        return inner_product
    raise ValueError(_REFUSAL.format(fault))
