"""The POD modes that are predicted at a query, and at a site whose run is left out.

They are the leading left singular vectors of Ŷ = Σ φᵢ Yᵢ, which interpolates the runs'
factors. Under kriging, the covariance of its error is added to Ŷ Ŷᴴ first.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np

from sksym._estimators.reduced.covariance import ErrorCovariance
from sksym._estimators.reduced.factors import LEAST_ERROR, squared_norms, unexplained
from sksym._estimators.reduced.state import FittedPOD
from sksym._estimators.regression.training import repeats
from sksym._linalg.basic import diagonal
from sksym._linalg.factored_basis import unit_phases
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._kriging.process import Process

# A query holds about eight copies of each number in its Ritz basis and its weights.
_BYTES_PER_ENTRY = 64.0


class ModePredictor:
    """Predicts (q, r, rank) coordinates of modes from the (r, k) factors in a field."""

    expected_errors: Callable[[Array, Array], Array] | None = None  # once asked for

    def __init__(self, state: FittedPOD, basis: Basis) -> None:
        """Keep nothing of length n, since a predictor may be sent to workers."""
        self.training = state.factors.training
        self.basis = basis
        self.rank = state.rank
        self.factors = self.training.distinct.values.view(state.basis.dtype)
        self._given = self.training.given.values.view(state.basis.dtype)
        self._norms = state.norms
        # The share of each run's energy that its factor lacks.
        self.dropped = (1 - squared_norms(self._given) / state.norms**2).clip(0)

        count, size, width = self.factors.shape
        self._table = basis.coefficients(self.factors.view(float).reshape(count, -1))
        self._covariance = self._error_covariance(state)

        ritz_entries = (size + 10 * width) * 6 * width
        self.row_bytes = _BYTES_PER_ENTRY * (ritz_entries + basis.width)

    def _error_covariance(self, state: FittedPOD) -> ErrorCovariance | None:
        """Return the covariance, if it is wanted and kriging could estimate it."""
        if not (state.covariance and isinstance(self.basis, Process)):
            return None
        if not 0 < self.basis.amplitude < np.inf:
            return None
        short = state.lengths is not None and state.lengths.min() < self.rank
        covariance = ErrorCovariance(self.basis, self.factors, self.rank, short)
        return covariance if covariance.spectrum.any() else None

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """Return the modes at queries, and their singular values."""
        stencil = self.basis.features(queries)
        factors = stencil.combine(self._table).view(self.factors.dtype)
        factors = factors.reshape(-1, *self.factors.shape[1:])
        variances = self._covariance.variance(queries) if self._covariance else None

        modes, values = self._leading_modes(factors, variances)
        if stencil.missing is not None:
            modes[stencil.missing] = np.nan
            values[stencil.missing] = np.nan
        return modes, values

    def loo_errors(self, workers: Workers) -> Array:
        """Return the relative error of each run, projected on the others' modes."""
        factors = self._given
        if len(factors) < 2:
            raise ValueError("loo_errors needs at least two samples, but there is one.")
        labels = self.training.labels
        modes = np.empty((*factors.shape[:2], self.rank), factors.dtype)

        alone = np.flatnonzero(np.bincount(labels)[labels] == 1)
        if len(alone):
            modes[alone] = workers.rows(
                self.predict_left_out, labels[alone], row_bytes=self.row_bytes
            )

        # A run that shares its site is predicted by the others there.
        for members in chain(*repeats(labels)):
            others = factors[members].sum(axis=0) - factors[members]
            modes[members], _ = self._leading_modes(others, np.zeros(len(others)))

        return np.sqrt(unexplained(factors, modes) / self._norms**2 + self.dropped)

    def predict_left_out(self, rows: Array) -> Array:
        """Return the modes at some of the sites, each without its own factor."""
        factors = self.basis.leave_one_out(rows).combine(self.factors)
        if self._covariance:
            variances, downdate = self._covariance.downdate(rows)
            modes, _ = self._leading_modes(factors, variances, downdate)
        else:
            modes, _ = self._leading_modes(factors)

        # Any more modes than the others span could only come from the run itself.
        ranks = np.linalg.matrix_rank(self.factors, LEAST_ERROR)
        spanned = np.arange(self.rank) < ranks.sum() - ranks[rows, None, None]
        return modes * spanned

    def _leading_modes(
        self,
        factors: Array,
        variances: Array | None = None,
        downdate: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the modes, each in phase with that of all the runs, and their values.

        The other arguments describe the factors' errors, for `ErrorCovariance.svd`.
        """
        if self._covariance and variances is not None:
            modes, values = self._covariance.svd(factors, variances, downdate)
        else:
            modes, values, _ = np.linalg.svd(factors, full_matrices=False)

        modes = modes[..., : self.rank]
        phases = unit_phases(diagonal(modes[:, : self.rank]))
        return modes * phases.conj()[:, None], values[:, : self.rank]
