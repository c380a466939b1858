"""The leading modes of the covariance Ŷ Ŷᵀ + v C that is expected at a query.

Ŷ = Σ φᵢ Yᵢ interpolates the runs' factors. Under kriging its error has the covariance
v C, where v is the variance at the query and C is a multiple of Σ Hᵢⱼ Yᵢ Yⱼᵀ. Modes
that the runs leave uncertain thus yield to those that the error is likely to have.
"""

import numpy as np

from sksym._linalg.basic import diagonal, transposed
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._kriging.process import Process


class Modes:
    """Predicts (q, r, rank) coordinates and their singular values from factors."""

    def __init__(
        self, basis: Basis, factors: Array, rank: int, covariance: bool
    ) -> None:
        self.basis, self._factors, self._rank = basis, factors, rank
        count, size, width = factors.shape
        self._table = basis.coefficients(factors.reshape(count, -1))
        self._spread = None
        if covariance and isinstance(basis, Process) and 0 < basis.amplitude < np.inf:
            self._spread = _Spread.of(basis, factors, rank)
        self.row_bytes = 64.0 * (size + 10 * width) * 6 * width + 64.0 * basis.width

    def at(self, queries: Array) -> tuple[Array, Array]:
        """Return the modes at queries, and their singular values."""
        stencil, spread = self.basis.features(queries), self._spread
        factors = stencil.combine(self._table).reshape(-1, *self._factors.shape[1:])
        if spread is None:
            modes, values = self.leading(factors)
        else:
            variances = spread.process.variance(queries)
            modes, values = self._cut(*spread.decompose(factors, variances))
        if stencil.missing is not None:
            modes[stencil.missing] = values[stencil.missing] = np.nan
        return modes, values

    def from_others(self, rows: Array) -> Array:
        """Return the modes at some of the sites, each without its own factor."""
        factors = self.basis.leave_one_out(rows).combine(self._factors)
        if self._spread is None:
            return self.leading(factors)[0]
        without = self._spread.without(rows, self._factors)
        return self._cut(*self._spread.decompose(factors, *without))[0]

    def leading(self, factors: Array) -> tuple[Array, Array]:
        """Return the modes of factors that are known, and their singular values."""
        return self._cut(*np.linalg.svd(factors, full_matrices=False)[:2])

    def _cut(self, modes: Array, values: Array) -> tuple[Array, Array]:
        """Keep the leading modes, each signed like the same mode of all the runs."""
        modes = modes[..., : self._rank]
        signs = np.where(diagonal(modes[:, : self._rank]) < 0, -1.0, 1.0)
        return modes * signs[:, None], values[:, : self._rank]


class _Spread:
    """The matrix C, by its eigenvalues ``_powers`` and eigenvectors ``_axes``."""

    def __init__(self, process: Process, matrix: Array, rank: int) -> None:
        # Like the error bars, C is scaled to match the errors at left-out sites. Among
        # very few sites those bars are a guess, which must not stray far from the sum.
        self.process, most = process, 10 / process.system.freedom
        self._gain = min(process.amplitude / matrix.trace(), most)
        powers, axes = np.linalg.eigh(self._gain * matrix)
        self._powers, self._axes = powers[::-1].clip(0), axes[:, ::-1].copy()
        self._head = min(3 * rank + 8, len(powers))

    @classmethod
    def of(cls, process: Process, factors: Array, rank: int) -> "_Spread | None":
        """Return C, unless the kernel's polynomials alone fit the factors."""
        centred = factors - factors.mean(axis=0)
        table = centred.reshape(len(factors), -1)
        solved = process.system.coefficients(table)[: len(factors)]
        matrix = np.tensordot(centred, solved.reshape(factors.shape), ([0, 2], [0, 2]))
        if not (process.system.freedom and matrix.trace() > 0):
            return None
        return cls(process, (matrix + matrix.T) / 2, rank)

    def without(self, rows: Array, factors: Array) -> tuple[Array, Array]:
        """Return v at sites that are left out, and the Z that makes C into C − Z Zᵀ."""
        system = self.process.system
        precision = system.precision(rows)
        variances = system.left_out_variances(precision, rows)
        shares = np.tensordot(precision, factors - factors.mean(axis=0), 1)
        return variances, shares * np.sqrt(self._gain * variances)[:, None, None]

    def decompose(
        self, factors: Array, variances: Array, dropped: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the eigenvectors of Ŷ Ŷᵀ + v C, and the roots of its eigenvalues.

        A leading eigenvector is (λ − v C)⁻¹ Ŷ c. Past the first axes of C, where v C
        is far below λ, Ŷ and C Ŷ span it, so no r×r matrix is decomposed.
        """
        head, powers = self._head, self._powers[:, None]
        factors = self._axes.T @ factors
        tails = factors[:, head:], powers[head:] * factors[:, head:]
        tail = np.linalg.qr(np.concatenate(tails, axis=2))[0]

        def within(stack: Array) -> Array:
            parts = stack[:, :head], transposed(tail) @ stack[:, head:]
            return np.concatenate(parts, axis=1)

        spread = np.zeros((len(factors), *[head + tail.shape[2]] * 2))
        spread[:, :head, :head] = np.diag(self._powers[:head])
        spread[:, head:, head:] = transposed(tail) @ (powers[head:] * tail)
        if dropped is not None:
            dropped = within(self._axes.T @ dropped)
            spread -= dropped @ transposed(dropped)
        # A factor's SVD keeps the weak modes that its square would lose to rounding.
        squares, turn = np.linalg.eigh(spread)
        root = turn * np.sqrt(variances[:, None] * squares.clip(0))[:, None]
        whole = np.concatenate([within(factors), root], axis=2)
        left, values, _ = np.linalg.svd(whole, full_matrices=False)
        left = left[..., : factors.shape[2]]
        modes = np.concatenate([left[:, :head], tail @ left[:, head:]], axis=1)
        return self._axes @ modes, values
