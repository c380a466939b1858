"""The modes of a kriged factor that is uncertain: the eigenvectors of Ŷ Ŷᴴ + v C.

The error of Ŷ has the covariance v C, where v is the kriging variance at the query, C
is a multiple of Σ Hᵢⱼ Yᵢ Yⱼᴴ, and H is the precision matrix of the sites. Modes that
the runs leave uncertain thus yield to those that the error is likely to have.
"""

from typing import cast

import numpy as np

from sksym._estimators.reduced.factors import LEAST_ERROR, outer_sum, squared_norms
from sksym._linalg.basic import adjoint
from sksym._typing import Array
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._kriging.system import System

# C is scaled to match the errors at left-out sites. Among very few sites that is a
# guess, so it may be at most this many times the maximum-likelihood estimate.
_MOST_INFLATION = 10
# The kernel's polynomials take directions out of C, which few short runs cannot spare.
# So C then gets this share from Σ Yᵢ Yᵢᴴ, whose modes are those of one global basis.
_GLOBAL_SHARE = 1e-4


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

    def svd(
        self, factors: Array, variances: Array, downdate: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the eigenvectors of Ŷ Ŷᴴ + v C, and the roots of its eigenvalues.

        This is a Rayleigh–Ritz step. A leading eigenvector is (λ − v C)⁻¹ Ŷ c. Past the
        first axes of C, Ŷ and C Ŷ span it, so no r×r matrix is decomposed.
        """
        head = self._head
        tail_spectrum = self.spectrum[head:, None]
        # Even at a site it is C, not rounding, that supplies the modes a run lacks.
        variances = np.maximum(variances, LEAST_ERROR**2 / self.spectrum[0])

        # In the axes of C, the Ritz basis is diag(I, tail).
        factors = adjoint(self._axes) @ factors
        krylov = [factors[:, head:], tail_spectrum * factors[:, head:]]
        tail, _ = np.linalg.qr(np.concatenate(krylov, axis=2))

        def project(stack: Array) -> Array:
            parts = [stack[:, :head], adjoint(tail) @ stack[:, head:]]
            return np.concatenate(parts, axis=1)

        size = head + tail.shape[2]
        covariance = np.zeros((len(factors), size, size), tail.dtype)
        covariance[:, :head, :head] = np.diag(self.spectrum[:head])
        covariance[:, head:, head:] = adjoint(tail) @ (tail_spectrum * tail)
        if downdate is not None:
            downdate = project(adjoint(self._axes) @ downdate)
            covariance -= downdate @ adjoint(downdate)

        # A factor's SVD keeps the weak modes that its square would lose to rounding.
        squares, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(variances[:, None] * squares.clip(0))[:, None]
        whole = np.concatenate([project(factors), root], axis=2)
        left, values, _ = np.linalg.svd(whole, full_matrices=False)

        left = left[..., : factors.shape[2]]
        modes = np.concatenate([left[:, :head], tail @ left[:, head:]], axis=1)
        return self._axes @ modes, values
