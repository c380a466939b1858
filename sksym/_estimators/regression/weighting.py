"""Binding shape functions to the training sites, and the tangents they learn from."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.means.scoring import distances
from sksym._estimators.reference import all_logs
from sksym._estimators.regression.training import Training, noisy_repeats
from sksym._estimators.regression.units import unit_scales
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions import RBF, Kriging
from sksym.shape_functions._base import Basis, BindingRecord, Observations
from sksym.shape_functions._choice import Choice, bind, learn

SMALL_WORK = (100, 100)
"""The shape of a matrix that is too small to gain from BLAS's threads."""
# From this many sites on, a factorization gains from BLAS's threads.
_LARGE_SYSTEM = 2_000
# The work of such a system for each of its entries, as `Workers.expect` counts it.
_ENTRY_COST = 200.0


class Weighting(NamedTuple):
    """Shape functions that have seen the training data."""

    choice: Choice  # with nothing left to choose
    record: BindingRecord  # what a stored model keeps of the binding
    basis: Basis


def weighting(
    choice: Choice,
    training: Training,
    frame: Array | None,
    workers: Workers,
    *,
    one_unit: bool = False,
) -> Weighting:
    """Bind shape functions, which may learn from F⁻¹ at ``frame`` or at the mean.

    ``one_unit`` says that the entries of a value are all of one kind, however small.
    """
    sites = training.distinct.sites
    weights = training.distinct.weights
    record = BindingRecord()
    observe = partial(_observe, training, frame, one_unit, workers)
    with system_work(choice, len(sites), workers):
        learnt = learn(choice, sites, weights, observe, record)
        basis = bind(learnt, sites, weights, record)
    return Weighting(choice=learnt, record=record, basis=basis)


@contextmanager
def system_work(choice: Choice, count: int, workers: Workers) -> Iterator[None]:
    """Keep BLAS's threads asleep while a system of middling size is solved.

    SciPy has threads of its own, which would spin against NumPy's for longer than
    they save.
    """
    middling = isinstance(choice, Kriging | RBF) and count < _LARGE_SYSTEM
    with workers.for_matrices(SMALL_WORK) if middling else nullcontext():
        workers.expect(_ENTRY_COST * count**2)
        yield


def _observe(
    training: Training, frame: Array | None, one_unit: bool, workers: Workers
) -> Observations:
    """Return the values as centred tangent vectors, at ``frame`` or at their mean."""
    geometry = training.geometry
    samples = training.distinct
    if frame is None:
        data = WeightedPoints(geometry, samples.values, samples.weights, workers)
        frame = geometry.reference_frame(data.mean().checked().point)
    tangents, _ = all_logs(geometry, frame, samples.values, workers)
    vectors = geometry.to_vector(geometry.axes(frame), tangents - tangents.mean(axis=0))

    balanced = vectors
    if not one_unit:
        scales = unit_scales(geometry, samples, vectors)
        if (scales != 1).any():
            balanced = vectors * scales

    scatter = _pooled_variance(training, workers)
    return Observations(vectors=vectors, balanced=balanced, scatter=scatter)


def _pooled_variance(training: Training, workers: Workers) -> float:
    """Return the pooled variance at repeated sites, for a row of the median weight."""
    rows = noisy_repeats(training)
    if not len(rows):
        return 0.0

    given = training.given
    labels = training.labels[rows]
    means = training.distinct.values[labels]
    residuals = distances(training.geometry, means, given.values[rows], workers)
    relative_weights = given.weights[rows] / np.median(given.weights[given.weights > 0])
    degrees_of_freedom = len(rows) - len(np.unique(labels))
    return float(relative_weights @ residuals**2 / degrees_of_freedom)
