"""The POD modes that are predicted at a query, and at a site whose run is left out.

They are the leading left singular vectors of Ŷ = Σ φᵢ Yᵢ, which interpolates the runs'
factors. Under kriging, the covariance of its error is added to Ŷ Ŷᴴ first.

Another method may supply the span of the modes. The same matrix then orders them within
that span, and gives their amplitudes.
"""

from collections.abc import Callable
from copy import copy
from itertools import chain

import numpy as np

from sksym._estimators.reduced.covariance import ErrorCovariance
from sksym._estimators.reduced.factors import LEAST_ERROR, squared_norms, unexplained
from sksym._estimators.reduced.spans import InterpolatedSubspaces, NeighbouringRuns
from sksym._estimators.reduced.state import FittedPOD
from sksym._estimators.regression.training import repeats
from sksym._linalg.basic import adjoint, diagonal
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
        self.spans = self._span_predictor(state)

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

    def _span_predictor(
        self, state: FittedPOD
    ) -> InterpolatedSubspaces | NeighbouringRuns | None:
        """Return what supplies the span of the modes, unless the factors do."""
        if state.subspaces is not None:
            field = state.subspaces
            return InterpolatedSubspaces(field, field.bind(), self.factors.dtype)
        if state.method == "factors":
            return None

        assert isinstance(self.basis, Process) and state.lengths is not None
        return NeighbouringRuns(
            self.basis,
            self.factors,
            rank=self.rank,
            snapshots=min(state.lengths.max(), self.rank),
            with_prediction=state.method == "local",
        )

    @property
    def span_basis(self) -> Basis:
        """The shape functions whose error bars tell where the span is uncertain."""
        return self.basis if self.spans is None else self.spans.basis

    def with_method(self, state: FittedPOD) -> "ModePredictor":
        """Return the predictor of a state that differs from ours only in its method."""
        other = copy(self)
        other.spans = self._span_predictor(state)
        return other

    def predict(self, queries: Array) -> tuple[Array, Array]:
        """Return the modes at queries, and their singular values."""
        stencil = self.basis.features(queries)
        factors = stencil.combine(self._table).view(self.factors.dtype)
        factors = factors.reshape(-1, *self.factors.shape[1:])
        variances = self._covariance.variance(queries) if self._covariance else None

        if self.spans is None:
            modes, values = self._leading_modes(factors, variances)
        else:
            spans = self.spans.at(queries, factors)
            modes, values = self._modes_within(spans, factors, variances)

        if stencil.missing is not None:
            modes[stencil.missing] = np.nan
            values[stencil.missing] = np.nan
        return _in_phase(modes), values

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

    def relative_errors(self, rows: Array, bases: Array) -> Array:
        """Return the errors of projecting the runs at some of the sites on bases."""
        missed = unexplained(self.factors[rows], bases)
        runs = self.training.rows[rows]
        return np.sqrt(missed / self._norms[runs] ** 2 + self.dropped[runs])

    def predict_left_out(self, rows: Array) -> Array:
        """Return bases at some of the sites, each without its own factor."""
        return self.bases_left_out(rows, self.factors_left_out(rows))

    def factors_left_out(self, rows: Array) -> Array:
        """Return the factors that the others interpolate at some of the sites."""
        return self.basis.leave_one_out(rows).combine(self.factors)

    def bases_left_out(self, rows: Array, factors: Array) -> Array:
        """Return the bases that follow from `factors_left_out`."""
        if self.spans is not None:
            return self.spans.left_out(rows, factors)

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
        """Return the modes of interpolated factors, and their singular values.

        The other arguments describe the factors' errors, for `ErrorCovariance.svd`.
        """
        if self._covariance and variances is not None:
            return self._covariance.svd(factors, variances, downdate)
        modes, values, _ = np.linalg.svd(factors, full_matrices=False)
        return modes[..., : self.rank], values[:, : self.rank]

    def _modes_within(
        self, spans: Array, factors: Array, variances: Array | None
    ) -> tuple[Array, Array]:
        """Return the bases of these spans that put the most energetic mode first."""
        columns = adjoint(spans) @ factors
        if self._covariance and variances is not None:
            errors = self._covariance.root_within(spans, variances)
            columns = np.dstack([columns, errors])
        rotations, values, _ = np.linalg.svd(columns, full_matrices=False)
        return spans @ rotations, values


def _in_phase(modes: Array) -> Array:
    """Give each mode the sign or phase of the same mode of all the runs."""
    phases = unit_phases(diagonal(modes[:, : modes.shape[2]]))
    return modes * phases.conj()[:, None]
