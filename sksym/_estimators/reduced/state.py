"""What a fitted `PODInterpolator` stores: each run's factor, in one joint basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sksym._estimators.regression.training import Training
from sksym._linalg.inner_product import InnerProduct
from sksym._parallel import Workers
from sksym._typing import Array, Matrix
from sksym.shape_functions import Kriging
from sksym.shape_functions._base import Basis, BindingRecord
from sksym.shape_functions._choice import Choice, bind

# Finding a weight at a query takes about six temporary numbers.
_BYTES_PER_WEIGHT = 48.0


class Settings(NamedTuple):
    """The estimator's arguments, once they are checked."""

    least_rank: int  # the rank itself, unless it is to follow from a share
    energy_share: float | None
    inner_product: InnerProduct
    choice: Choice
    align: str
    covariances: tuple[bool, ...]  # to choose from, the default first
    workers: Workers
    verbose: int

    @property
    def fills_rank(self) -> bool:
        """Whether a covariance can supply the modes that a short run lacks."""
        return isinstance(self.choice, Kriging) and self.covariances[0]


class CompressedRuns(NamedTuple):
    """A run S is about |S| ``basis @ factor @ adjoint(time_modes)``."""

    basis: Array  # (n, r)
    factors: Array  # (m, r, k)
    sizes: Array  # (m,): |S| / √times
    lengths: Array  # (m,): the numbers of snapshots
    noise: float  # the share of rounding in the most precise run
    time_modes: Array | None  # (m, times, k), if they are kept and of one length
    rank: int

    @property
    def short(self) -> bool:
        """Whether some run has fewer snapshots than the rank."""
        return bool(self.lengths.min() < self.rank)


@dataclass(frozen=True)
class FittedField:
    """Values at the runs' sites, and the shape functions that were fitted to them."""

    training: Training
    choice: Choice
    memo: BindingRecord

    def bind(self) -> Basis:
        """Return the shape functions at the sites, which are not stored."""
        distinct = self.training.distinct
        return bind(self.choice, distinct.sites, distinct.weights, self.memo)

    @cached_property
    def expansion(self) -> tuple[Basis, Array]:
        """The shape functions, and the coefficients of the values in them."""
        basis = self.bind()
        return basis, basis.coefficients(self.training.distinct.values)


@dataclass(frozen=True)
class FittedPOD:
    """A run's U S / √times is ``scale * exp(log_scale) * basis @ factor``."""

    basis: Array  # (n, r), orthonormal in the inner product
    inner_product: Matrix | None
    factors: FittedField  # of (r, k) coordinates; complex ones viewed as (r, 2k) reals
    scale: float
    log_scales: FittedField | None  # None stands for zeros
    norms: Array  # (m,): the norm of each factor, had no mode been dropped
    rank: int
    covariance: bool
    align: str = "modes"
    # What `partial_fit` needs besides. The defaults suit models that predate it.
    lengths: Array | None = None  # None if all are at least the rank
    noise: float = 0.0
    # With their time modes, the factors must be kept as they were before alignment.
    unaligned: Array | None = None
    time_modes: Array | None = None
    energy_share: float | None = None  # from which the rank followed, if it did
    # Where the span of the modes comes from, as `PODInterpolator.method_` names it.
    method: str = "factors"
    subspaces: FittedField | None = None  # of (r, rank) bases, if that is the method

    def runs_to_extend(self, settings: Settings) -> CompressedRuns:
        """Return the runs that were fitted, if enough was kept for these settings."""
        same_mass = _same_matrix(self.inner_product, settings.inner_product.matrix)
        lacks_times = settings.align == "times" and self.time_modes is None
        if not self._has_rank_of(settings) or not same_mass or lacks_times:
            raise ValueError(
                "partial_fit cannot change rank or inner_product, nor turn to "
                "align='times', since only the modes of the earlier runs were kept. "
                "Restore that argument, or call fit with all the runs."
            )

        factors = self.unaligned
        if factors is None:
            aligned = self.factors.training.given.values.view(self.basis.dtype)
            factors = aligned / self.norms[:, None, None]

        sizes = self.scale * self.norms
        if self.log_scales:
            sizes = sizes * np.exp(self.log_scales.training.given.values[:, 0])

        lengths = self.lengths
        if lengths is None:
            lengths = np.full(len(sizes), self.rank)

        return CompressedRuns(
            basis=self.basis,
            factors=factors,
            sizes=sizes,
            lengths=lengths,
            noise=self.noise,
            time_modes=self.time_modes,
            rank=self.rank,
        )

    def _has_rank_of(self, settings: Settings) -> bool:
        if settings.energy_share != self.energy_share:
            return False
        return self.energy_share is not None or settings.least_rank == self.rank

    def predict_scales(self, queries: Array, workers: Workers) -> Array:
        """Return the (q, 1) scales that belong to the factors at queries."""
        if self.log_scales is None:
            return np.full((len(queries), 1), self.scale)
        basis, table = self.log_scales.expansion

        def scales_at(chunk: Array) -> Array:
            return self.scale * np.exp(basis.features(chunk).combine(table))

        row_bytes = _BYTES_PER_WEIGHT * basis.width
        return workers.rows(scales_at, queries, row_bytes=row_bytes, local=True)


def _same_matrix(first: Matrix | None, second: Matrix | None) -> bool:
    """Whether two inner products, each dense, sparse or None, have equal entries."""
    if first is None or second is None:
        return first is second
    return np.shape(first) == np.shape(second) and not np.sum(first != second)
