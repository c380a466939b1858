"""Two factorizations of a symmetric system [[K, P], [Pᵀ, 0]]. Both overwrite it.

One is LU with pivoting. The other is the null-space method for saddle-point systems.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import blas, lapack

from sksym._typing import Array

# Smaller systems are solved anew, so that SciPy's BLAS threads do not fight NumPy's.
_SMALL_SYSTEM = 64


class LUFactors:
    """The LU factors, which serve for any such system."""

    pivot = 0.0  # they vouch for no conditioning

    def __init__(self, system: Array) -> None:
        self._small = system.copy() if len(system) <= _SMALL_SYSTEM else None
        # Unlike lu_factor, this does not warn of a singular system, which is handled.
        self._factors, self._pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)

    def solve(self, right: Array) -> Array:
        if self._small is not None:
            with suppress(np.linalg.LinAlgError):
                return np.linalg.solve(self._small, right)
        # The pivots are renumbered in place meanwhile, so threads need copies.
        return lapack.dgetrs(self._factors, self._pivots.copy(), right)[0]


class NullSpaceCholesky:
    """Half the work, where K is positive definite on the null space of Pᵀ.

    With P = QR and Π = I − QQᵀ, this is the Cholesky factor of Π K Π + s QQᵀ, where
    s is the size of a kernel.
    """

    def __init__(self, kernels: Array, tail: Array) -> None:
        q, r = np.linalg.qr(tail)
        self._q = q
        self._inverse_r = np.linalg.inv(r)
        self._kq = kernels @ q

        # Both projections and the added block are one symmetric update, K − QHᵀ − HQᵀ.
        size = np.abs(kernels[0]).max()
        core = q.T @ self._kq + size * np.eye(len(r))
        half = self._kq - q @ core / 2
        system = blas.dsyr2k(-1, q, half, 1, kernels.T, lower=1, overwrite_c=1)
        self._factor, failed = lapack.dpotrf(system, lower=1, clean=0, overwrite_a=1)

        # The least pivot, as a share of a typical kernel.
        self.pivot = 0.0 if failed else float(self._factor.diagonal().min() ** 2 / size)

    def solve(self, right: Array) -> Array:
        q = self._q
        values = right[: len(q)]

        # The lower block of equations fixes the weights' part in the span of Q.
        moments = self._inverse_r.T @ right[len(q) :]
        rest = values - self._kq @ moments

        # The factor gives their part in the null space.
        free, _ = lapack.dpotrs(self._factor, rest - q @ (q.T @ rest), lower=1)
        weights = free + q @ (moments - q.T @ free)

        # The polynomial makes up what the kernels leave of the values.
        polynomial = self._inverse_r @ (q.T @ values - self._kq.T @ weights)
        return np.concatenate([weights, polynomial])
