"""The POD modes that are predicted at a query: the eigenvectors of Ŷ Ŷᴴ + v C.

Ŷ = Σ φᵢ Yᵢ interpolates the runs' factors. Under kriging its error has the covariance
v C, where v is the kriging variance at the query, C is a multiple of Σ Hᵢⱼ Yᵢ Yⱼᴴ, and
H is the precision matrix of the sites. Modes that the runs leave uncertain thus yield
to those that the error is likely to have.
"""

from collections.abc import Callable
from itertools import chain
from typing import cast

import numpy as np

from sksym._estimators.reduced.state import FittedPOD
from sksym._estimators.regression.training import repeats
from sksym._linalg.basic import adjoint, diagonal, symmetric_part
from sksym._linalg.factored_basis import unit_phases
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._kriging.system import System

# C is scaled to match the errors at left-out sites. Among very few sites that is a
# guess, so it may be at most this many times the maximum-likelihood estimate.
_MOST_INFLATION = 10
# Even at a site the error is taken to be this, a margin above the rounding of a factor.
# So it is C, not rounding, that supplies the modes which a short run lacks.
_LEAST_ERROR = 1e-12
# The kernel's polynomials take directions out of C, which few short runs cannot spare.
# So C then gets this share from Σ Yᵢ Yᵢᴴ, whose modes are those of one global basis.
_GLOBAL_SHARE = 1e-4


class ModePredictor:
    """Predicts (q, r, rank) coordinates of modes from the (r, k) factors in a field."""

    expected_errors: Callable[[Array, Array], Array] | None = None  # once asked for

    def __init__(self, state: FittedPOD, basis: Basis) -> None:
        """Keep nothing of length n, since a predictor may be sent to workers."""
        self.training, self.basis, self.rank = state.factors.training, basis, state.rank
        self.factors = factors = self.training.distinct.values.view(state.basis.dtype)
        self._given = self.training.given.values.view(factors.dtype)
        self._norms = norms = state.norms
        self.dropped = (1 - squared_norms(self._given) / norms**2).clip(0)  # of energy
        count, size, width = factors.shape
        self._table = basis.coefficients(factors.view(float).reshape(count, -1))
        self._covariance = None
        process = basis if state.covariance and isinstance(basis, Process) else None
        if process and 0 < process.amplitude < np.inf:
            short = state.lengths is not None and state.lengths.min() < self.rank
            covariance = _ErrorCovariance(process, factors, self.rank, short)
            self._covariance = covariance if covariance.spectrum.any() else None
        # A query's working memory: some copies of its Ritz basis, and of its weights.
        self.row_bytes = 64.0 * (size + 10 * width) * 6 * width + 64.0 * basis.width

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """Return the modes at queries, and their singular values."""
        stencil = self.basis.features(queries)
        factors = stencil.combine(self._table).view(self.factors.dtype)
        factors = factors.reshape(-1, *self.factors.shape[1:])
        variances = [self._covariance.variance(queries)] if self._covariance else []
        modes, values = self._leading_modes(factors, *variances)
        if stencil.missing is not None:
            modes[stencil.missing] = values[stencil.missing] = np.nan
        return modes, values

    def loo_errors(self, workers: Workers) -> Array:
        """Return the relative error of each run, projected on the others' modes."""
        factors, labels = self._given, self.training.labels
        if len(factors) < 2:
            raise ValueError("loo_errors needs at least two samples, but there is one.")
        modes = np.empty((*factors.shape[:2], self.rank), factors.dtype)
        if len(rows := np.flatnonzero(np.bincount(labels)[labels] == 1)):
            task = self.predict_left_out
            modes[rows] = workers.rows(task, labels[rows], row_bytes=self.row_bytes)
        for members in chain(*repeats(labels)):  # whose site remains
            others = factors[members].sum(axis=0) - factors[members]
            modes[members] = self._leading_modes(others, np.zeros(len(others)))[0]
        return np.sqrt(unexplained(factors, modes) / self._norms**2 + self.dropped)

    def predict_left_out(self, rows: Array) -> Array:
        """Return the modes at some of the sites, each without its own factor."""
        factors = self.basis.leave_one_out(rows).combine(self.factors)
        errors = self._covariance.downdate(rows) if self._covariance else ()
        # Any more modes than the others span could only come from the run itself.
        ranks = np.linalg.matrix_rank(self.factors, _LEAST_ERROR)
        spanned = np.arange(self.rank) < ranks.sum() - ranks[rows, None, None]
        return self._leading_modes(factors, *errors)[0] * spanned

    def _leading_modes(self, factors: Array, *errors: Array) -> tuple[Array, Array]:
        """Return them, each in phase with the same mode of all the runs.

        ``errors`` describe those of the factors, as `_ErrorCovariance.svd` takes them.
        """
        if self._covariance:
            modes, values = self._covariance.svd(factors, *errors)
        else:
            modes, values, _ = np.linalg.svd(factors, full_matrices=False)
        modes = modes[..., : self.rank]
        phases = unit_phases(diagonal(modes[:, : self.rank]))
        return modes * phases.conj()[:, None], values[:, : self.rank]


def dense_system(process: Process) -> System:
    """Return its one system: `fit` refuses so many runs that they would be pooled."""
    return cast(System, process.system)


def squared_norms(factors: Array) -> Array:
    return np.linalg.norm(factors, axis=(1, 2)) ** 2


def unexplained(factors: Array, modes: Array) -> Array:
    """Return the squared norm of what is left of each factor, beside its modes."""
    return squared_norms(factors - modes @ (adjoint(modes) @ factors))


def _outer_sum(first: Array, second: Array) -> Array:
    """Return the Hermitian part of Σ Aᵢ Bᵢᴴ."""
    return symmetric_part(np.tensordot(first, second.conj(), ([0, 2], [0, 2])))


class _ErrorCovariance:
    """The matrix C, by its eigenvectors ``_axes`` and its falling ``spectrum``."""

    def __init__(
        self, process: Process, factors: Array, rank: int, short: bool
    ) -> None:
        """``short`` says that some run has fewer snapshots than the rank."""
        self.variance, system = process.variance, dense_system(process)
        self._system, self._factors, self._gain = system, factors, 0.0
        centred, amplitude = factors - factors.mean(axis=0), process.amplitude
        solved = system.coefficients(centred.view(float).reshape(len(factors), -1))
        solved = solved[: len(factors)].view(factors.dtype).reshape(factors.shape)
        scatter = _outer_sum(centred, solved)
        # Otherwise the kernel's polynomials alone fit the factors.
        if system.freedom and (trace := scatter.trace().real) > 0:
            self._gain = min(amplitude / trace, _MOST_INFLATION / system.freedom)
        self._floor = short * _GLOBAL_SHARE * amplitude / squared_norms(factors).sum()
        floor = self._floor * _outer_sum(factors, factors) if short else 0
        spectrum, axes = np.linalg.eigh(self._gain * scatter + floor)
        self.spectrum, self._axes = spectrum[::-1].clip(0), axes[:, ::-1].copy()
        # So many axes are kept whole. Past them, v C is far below the leading modes.
        self._head = min(3 * rank + 8, len(spectrum))

    def downdate(self, rows: Array) -> tuple[Array, Array]:
        """Return v at sites that are left out, and the Z that makes C into C − Z Zᴴ."""
        precision, factors = self._system.precision(rows), self._factors
        variances = self._system.left_out_variances(precision, rows)
        shares = np.tensordot(precision, factors - factors.mean(axis=0), 1)
        shares *= np.sqrt(self._gain * variances)[:, None, None]
        return variances, np.dstack([shares, self._floor**0.5 * factors[rows]])

    def svd(
        self, factors: Array, variances: Array, downdate: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the eigenvectors of Ŷ Ŷᴴ + v C, and the roots of its eigenvalues.

        This is a Rayleigh–Ritz step. A leading eigenvector is (λ − v C)⁻¹ Ŷ c. Past the
        first axes of C, Ŷ and C Ŷ span it, so no r×r matrix is decomposed.
        """
        head, spectrum = self._head, self.spectrum[:, None]
        variances = np.maximum(variances, _LEAST_ERROR**2 / spectrum[0])
        factors = adjoint(self._axes) @ factors
        tails = factors[:, head:], spectrum[head:] * factors[:, head:]
        tail = np.linalg.qr(np.concatenate(tails, axis=2))[0]

        def project(stack: Array) -> Array:
            parts = stack[:, :head], adjoint(tail) @ stack[:, head:]
            return np.concatenate(parts, axis=1)

        covariance = np.zeros((len(factors), *[head + tail.shape[2]] * 2), tail.dtype)
        covariance[:, :head, :head] = np.diag(self.spectrum[:head])
        covariance[:, head:, head:] = adjoint(tail) @ (spectrum[head:] * tail)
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
