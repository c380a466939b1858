"""The modes of a kriged factor that is uncertain: the eigenvectors of Ŷ Ŷᴴ + v C.

The error of Ŷ has the covariance v C, where v is the kriging variance at the query, C
is a multiple of Σ Hᵢⱼ Yᵢ Yⱼᴴ, and H is the precision matrix of the sites. Modes that
the runs leave uncertain thus yield to those that the error is likely to have.
"""

from typing import cast

import numpy as np

from sksym._estimators.reduced.factors import LEAST_ERROR, outer_sum, squared_norms
from sksym._linalg.basic import adjoint, transposed
from sksym._linalg.spectral import sorted_eigh
from sksym._typing import Array
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._kriging.system import System

# C is scaled to match the errors at left-out sites. Among very few sites that is a
# guess, so it may be at most this many times the maximum-likelihood estimate.
_MOST_INFLATION = 10
# The kernel's polynomials take directions out of C, which few short runs cannot spare.
# So C then gets this share from Σ Yᵢ Yᵢᴴ, whose modes are those of one global basis.
_GLOBAL_SHARE = 1e-4
# An eigenvalue of Ŷ Ŷᴴ above this share of the largest keeps half of its digits.
_LEAST_SAFE_SQUARE = 1e-8


def dense_system(process: Process) -> System:
    """Return its one system: `fit` refuses so many runs that they would be pooled."""
    return cast(System, process.system)


class ErrorCovariance:
    """The matrix C, by its eigenvectors ``_axes`` and its falling ``spectrum``."""

    def __init__(
        self, process: Process, factors: Array, rank: int, short: bool
    ) -> None:
        """``short`` says that some run has fewer snapshots than the rank."""
        self.variance = process.variance
        self._system = dense_system(process)
        self._factors = factors
        self._rank = rank

        scatter = self._scatter()
        self._gain = self._calibrated_gain(scatter, process.amplitude)
        covariance = self._gain * scatter

        self._global_gain = 0.0
        if short:
            energy = squared_norms(factors).sum()
            self._global_gain = _GLOBAL_SHARE * process.amplitude / energy
            covariance += self._global_gain * outer_sum(factors, factors)

        spectrum, axes = np.linalg.eigh(covariance)
        self.spectrum = spectrum[::-1].clip(0)
        self._axes = axes[:, ::-1].copy()
        # The leading axes are kept whole. Past them, v C is far below the modes.
        self._head = min(3 * rank + 8, len(spectrum))

    def _scatter(self) -> Array:
        """Return Σ Hᵢⱼ Yᵢ Yⱼᴴ."""
        count = len(self._factors)
        centred = self._factors - self._factors.mean(axis=0)
        table = centred.view(float).reshape(count, -1)
        solved = self._system.coefficients(table)[:count]
        return outer_sum(centred, solved.view(centred.dtype).reshape(centred.shape))

    def _calibrated_gain(self, scatter: Array, amplitude: float) -> float:
        """Return the multiple of the scatter whose trace is kriging's amplitude."""
        freedom = self._system.freedom
        trace = scatter.trace().real
        if freedom and trace > 0:
            return min(amplitude / trace, _MOST_INFLATION / freedom)
        return 0.0  # the kernel's polynomials alone fit the factors

    def downdate(self, rows: Array) -> tuple[Array, Array]:
        """Return v at sites that are left out, and the Z that makes C into C − Z Zᴴ."""
        precision = self._system.precision(rows)
        variances = self._system.left_out_variances(precision, rows)

        centred = self._factors - self._factors.mean(axis=0)
        from_scatter = np.tensordot(precision, centred, 1)
        from_scatter *= np.sqrt(self._gain * variances)[:, None, None]
        from_global = self._global_gain**0.5 * self._factors[rows]
        return variances, np.dstack([from_scatter, from_global])

    def _floored(self, variances: Array) -> Array:
        """Even at a site it is C, not rounding, that supplies the modes a run lacks."""
        return np.maximum(variances, LEAST_ERROR**2 / self.spectrum[0])

    def root_within(self, spans: Array, variances: Array) -> Array:
        """Return an R with R Rᴴ = Vᴴ (v C) V, for each orthonormal basis V."""
        deviations = np.sqrt(self._floored(variances)[:, None] * self.spectrum)
        return (adjoint(spans) @ self._axes) * deviations[:, None]

    def svd(
        self, factors: Array, variances: Array, downdate: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the leading eigenvectors of Ŷ Ŷᴴ + v C, and the eigenvalues' roots.

        ``downdate`` holds the Z of each site that is left out.
        """
        variances = self._floored(variances)[:, None, None]
        factors = adjoint(self._axes) @ factors
        if downdate is not None:
            downdate = adjoint(self._axes) @ downdate

        _, size, width = factors.shape
        if size > self._head + 2 * width:
            modes, values = self._ritz_pairs(factors, variances, downdate)
        else:  # the Ritz basis would be the whole space
            covariance = _downdated(np.diag(self.spectrum), downdate)
            modes, values = _eigenpairs(factors, variances * covariance, self._rank)
        return self._axes @ modes, values

    def _ritz_pairs(
        self, factors: Array, variances: Array, downdate: Array | None
    ) -> tuple[Array, Array]:
        """Solve by a Rayleigh–Ritz step, in the axes of C, to avoid an r×r problem.

        A leading eigenvector is (λ − v C)⁻¹ Ŷ c. Past the first axes of C, the columns
        of Ŷ and C Ŷ span it. The Ritz basis is diag(I, tail), with those as its tail.
        """
        head = self._head
        tail_spectrum = self.spectrum[head:, None]
        krylov = [factors[:, head:], tail_spectrum * factors[:, head:]]
        tail, _ = np.linalg.qr(np.concatenate(krylov, axis=2))

        def project(stack: Array) -> Array:
            parts = [stack[:, :head], adjoint(tail) @ stack[:, head:]]
            return np.concatenate(parts, axis=1)

        size = head + tail.shape[2]
        covariances = np.zeros((len(factors), size, size), tail.dtype)
        covariances[:, :head, :head] = np.diag(self.spectrum[:head])
        covariances[:, head:, head:] = adjoint(tail) @ (tail_spectrum * tail)
        if downdate is not None:
            covariances = _downdated(covariances, project(downdate))

        left, values = _eigenpairs(
            project(factors), variances * covariances, self._rank
        )
        return np.concatenate([left[:, :head], tail @ left[:, head:]], axis=1), values


def _downdated(covariance: Array, downdate: Array | None) -> Array:
    if downdate is None:
        return covariance
    return covariance - downdate @ adjoint(downdate)


def _eigenpairs(factors: Array, covariances: Array, rank: int) -> tuple[Array, Array]:
    """Return the leading eigenvectors of each Y Yᴴ + C, and the eigenvalues' roots."""
    # Adding C only raises the eigenvalues, so Y shows whether it is safe to square it.
    own_squares = np.linalg.eigvalsh(adjoint(factors) @ factors)
    largest = own_squares[:, -1] + np.einsum("qii->q", covariances).real
    safe = own_squares[:, -rank] > _LEAST_SAFE_SQUARE * largest
    if safe.all():
        return _from_squares(factors, covariances, rank)

    vectors = np.empty((*factors.shape[:2], rank), factors.dtype)
    values = np.empty((len(factors), rank))
    for rows, solve in [(safe, _from_squares), (~safe, _from_roots)]:
        if rows.any():
            vectors[rows], values[rows] = solve(factors[rows], covariances[rows], rank)
    return vectors, values


def _from_squares(factors: Array, covariances: Array, rank: int) -> tuple[Array, Array]:
    """The quicker way, by one eigenproblem."""
    squares, rows = sorted_eigh(factors @ adjoint(factors) + covariances)
    return transposed(rows[:, ::-1][:, :rank]), np.sqrt(squares[:, ::-1][:, :rank])


def _from_roots(factors: Array, covariances: Array, rank: int) -> tuple[Array, Array]:
    """The way that keeps the weak modes, which the square would lose to rounding."""
    squares, axes = np.linalg.eigh(covariances)
    roots = axes * np.sqrt(squares.clip(0))[:, None]
    vectors, values, _ = np.linalg.svd(np.dstack([factors, roots]), full_matrices=False)
    return vectors[..., :rank], values[:, :rank]
