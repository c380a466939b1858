"""Predicting each training value from the others, and choosing where to sample."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import renumbered
from sksym._estimators import training
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._estimators.training import Training
from sksym._parallel import Workers
from sksym._schemes.scheme import Outcome
from sksym._typing import Array
from sksym.shape_functions._base import Memo
from sksym.shape_functions._choice import bind
from sksym.shape_functions._sites.extent import unit_box

if TYPE_CHECKING:
    from sksym._estimators.regressor import Regressor


def leave_one_out(model: "Regressor", workers: Workers) -> Array:
    """Return a prediction for each of the rows that `fit` was given."""
    given, labels = Training(*model._state["given"]), model._state["labels"]
    if np.count_nonzero(given.weights) < 2:
        raise ValueError("loo_errors needs at least two samples, but there is one.")
    whole = Outcome.plain(np.empty_like(given.values))

    def fill(rows: Array, outcome: tuple[Array, ...]) -> None:
        for array, part in zip(whole, outcome, strict=True):
            array[rows] = part

    counts = np.bincount(labels + 1)[labels + 1]
    if len(rows := np.flatnonzero((labels >= 0) & (counts == 1))):
        task, row_bytes = model._from_others(workers)
        with renumbered(rows):
            fill(rows, workers.rows(task, labels[rows], row_bytes=row_bytes))
    if len(rows := np.flatnonzero(labels < 0)):  # these took no part in the fit
        scheme, queries = model._built, given.sites[rows]
        row_bytes = scheme.row_bytes(queries.shape[1], 0)
        with renumbered(rows):
            outcome = workers.rows(
                partial(scheme.evaluate, 0), queries, row_bytes=row_bytes
            )
        fill(rows, outcome)
    for members in training.repeats(labels):
        fill(
            members.ravel(), Outcome.plain(_at_repeats(model, given, members, workers))
        )
    warn_unconverged(whole.residuals, "sample")
    warn_past_cut(model.space_, whole.ambiguous, "sample")
    return whole.values


def _at_repeats(
    model: "Regressor", given: Training, members: Array, workers: Workers
) -> Array:
    """Leave out rows whose sites remain, with the mean of the other values there."""
    size = members.shape[1]
    others = np.array([np.delete(np.arange(size), own) for own in range(size)])
    others = members[:, others].reshape(-1, size - 1)
    shares = given.weights[others]
    means = training.group_means(
        model._state["space"], given.values, others, shares, workers
    )
    if not model._smooths:
        return means
    for place, label in enumerate(model._state["labels"][members.ravel()]):
        sites, values, weights = (array.copy() for array in model._distinct)
        values[label], weights[label] = means[place], shares[place].sum()
        basis = bind(
            model.shape_functions_, sites, weights, Memo(**model._state["memo"])
        )
        means[place] = model._scheme(basis, values, workers).evaluate(
            0, sites[[label]]
        )[0][0]
    return means


def most_informative(sites: Array, errors: Array, candidates: Array) -> int:
    """Return the candidate with the largest gap times the errors around it."""
    offset, scale = unit_box(np.concatenate([sites, candidates]))
    count = min(len(sites), sites.shape[1] + 1)
    tree = KDTree((sites - offset) / scale)
    gaps, nearest = tree.query((candidates - offset) / scale, range(1, count + 1))
    shares = (gaps + 1e-100) ** -2
    errors = errors if errors.any() else np.ones(len(errors))
    return int(np.argmax(gaps[:, 0] * np.average(errors[nearest], 1, shares)))
