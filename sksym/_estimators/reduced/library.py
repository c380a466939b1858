"""The fitted state of `PODInterpolator`: every run's factor in one joint span."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from sksym._estimators.reduced.modes import Modes
from sksym._estimators.reduced.runs import RunError, read_runs, reduce_runs
from sksym._estimators.reduced.span import JointSpan
from sksym._estimators.regression.training import Training, repeats
from sksym._linalg.basic import transposed
from sksym._parallel import Workers
from sksym._parallel.progress import progress
from sksym._typing import Array, Matrix
from sksym.shape_functions._base import Basis, Memo
from sksym.shape_functions._choice import Choice, bind
from sksym.spaces._subspaces.angles import checked_metric

# Modes beyond the rank let those that cross it come and go smoothly.
_SPARE_MODES = 4


@dataclass(frozen=True)
class Field:
    """Values at the runs' sites, and the shape functions that were fitted to them."""

    training: Training
    choice: Choice
    memo: Memo

    def basis(self) -> Basis:
        distinct = self.training.distinct
        return bind(self.choice, distinct.sites, distinct.weights, self.memo)


@dataclass(frozen=True)
class Library:
    """Run i has the factor U S / √times = ``scales[i] * basis @ factors[i]``."""

    basis: Array  # (n, r)
    inner_product: Matrix | None
    factors: Field  # of (r, k) coordinates
    scales: Array  # (m,)
    log_scales: Field | None  # None if all the scales are equal
    norms: Array  # (m,): what each factor's would be, had no mode been dropped
    rank: int
    covariance: bool

    def modes(self, basis: Basis) -> Modes:
        factors = self.factors.training.distinct.values
        return Modes(basis, factors, self.rank, self.covariance)

    def loo_errors(self, modes: Modes, workers: Workers) -> Array:
        """Return the relative error of each run, projected on the others' modes."""
        training = self.factors.training
        factors, labels = training.given.values, training.labels
        if len(factors) < 2:
            raise ValueError("loo_errors needs at least two samples, but there is one.")
        found = np.empty((*factors.shape[:2], self.rank))
        if len(rows := np.flatnonzero(np.bincount(labels)[labels] == 1)):
            task, row_bytes = modes.from_others, modes.row_bytes
            found[rows] = workers.rows(task, labels[rows], row_bytes=row_bytes)
        for members in chain(*repeats(labels)):  # whose site remains
            others = factors[members].sum(axis=0) - factors[members]
            found[members] = modes.leading(others)[0]
        missed = factors - found @ (transposed(found) @ factors)
        kept, lost = (np.linalg.norm(a, axis=(1, 2)) for a in (factors, missed))
        dropped = np.maximum(1 - (kept / self.norms) ** 2, 0)
        return np.sqrt((lost / self.norms) ** 2 + dropped)


def collect(
    snapshots: Iterable[ArrayLike],
    count: int,
    rank: int,
    inner_product: Matrix | None,
    workers: Workers,
    verbose: int,
) -> tuple[Array, Array, Array, Matrix | None]:
    """Return a joint basis, the runs' factors in it at unit norm, and their sizes.

    The last result is a copy of the inner product's matrix.
    """
    runs = (
        _long_enough(*pair, rank) for pair in enumerate(read_runs(snapshots, count))
    )
    first = [next(runs)]
    metric = checked_metric(inner_product, len(first[0]))
    span, sizes = JointSpan(metric, len(first[0])), []
    every = chain((first.pop() for _ in range(1)), runs)  # which lets go of the first
    with progress(count, bool(verbose), 0.0) as advance:
        for reduced in reduce_runs(every, metric, rank + _SPARE_MODES, workers):
            span.add(reduced.modes)
            sizes.append(reduced.size)
            advance()
    basis, factors = span.finish()
    _check_rank(factors, rank)
    return basis, factors, np.array(sizes), metric.matrix


def _long_enough(row: int, run: Array, rank: int) -> Array:
    if min(run.shape) < rank:
        raise RunError(
            row,
            f"has {run.shape[1]} snapshots of length {len(run)}, too few for rank="
            f"{rank}. Lower the rank, or pass each run as (n, times).",
        )
    return run


def _check_rank(factors: Array, rank: int) -> None:
    """Refuse a rank that no run reaches, unless their spectra only fade before it."""
    values = np.linalg.svd(factors, compute_uv=False)[:, :rank]
    ranks = np.count_nonzero(values > 1e-10, axis=1)
    abrupt = (ranks < rank) & (values[np.arange(len(values)), ranks - 1] > 1e-4)
    if abrupt.all() or factors.shape[1] < rank:
        raise RunError(
            int(ranks.argmax()),
            f"has only {ranks.max()} independent snapshots and no run has more, so "
            f"rank={rank} is beyond the data. Lower it.",
        )
