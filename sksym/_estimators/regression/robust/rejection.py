"""Fitting and judging in turn, until the wild values are known.

The model is that a value is a smooth curve plus noise, or else it is wild. The turns
are the classification EM algorithm (Celeux and Govaert, 1992) for that mixture.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksym._errors import short_repr
from sksym._estimators.regression.interpolant import FitTask
from sksym._estimators.regression.robust.misses import (
    FitScheme,
    Misses,
    Rows,
    general_misses,
    spline_misses,
)
from sksym._estimators.regression.robust.suspects import (
    mark_inner,
    mix_parts,
    replace_suspects,
    survey,
)
from sksym._estimators.regression.robust.verdict import Judge
from sksym._estimators.regression.training import Samples, Training, merge_repeats
from sksym._parallel import Workers
from sksym._schemes.parts import Parts
from sksym._typing import Array
from sksym.shape_functions._callable import CallableBasis
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._choice import Choice, is_smoothing_spline, smooths
from sksym.shape_functions._splines.line import OUTLIER_WEIGHT
from sksym.shape_functions._splines.widths import FEWEST_SITES

# A change to this share of the values, or of their squared misses, leaves the width as
# it was. So such starts are tried once, and such a verdict is the last.
_NEGLIGIBLE_SHARE = 0.05
# A bound on the work, should the verdicts go round in a circle.
_MOST_TURNS = 10
# The share of the rows that parts with a fit in common may lose, and still be judged.
_MOST_LEFT_OUT = 1 / 3


class _Turn(NamedTuple):
    """What a fit and its verdict leave for the next."""

    wild: Array  # (m, parts)
    cleaned: Array  # the values, with stand-ins for their wild parts
    deviances: Array  # (parts,)
    settled: bool
    choice: Choice


def reject_outliers(
    task: FitTask, fit: FitScheme, workers: Workers
) -> tuple[FitTask, Array]:
    """Return the task of the last fit, and mark the given rows with a wild part."""
    _check_suitable(task.training, task.choice)
    search = _Search(task, fit, workers)

    turn = search.likeliest_start()
    for _ in range(_MOST_TURNS):
        if turn.settled:
            break
        turn = search.turn(turn.wild, turn.cleaned)

    outliers = np.zeros(len(search.kept), bool)
    outliers[search.kept] = turn.wild.any(axis=1)
    last = search.task_without(turn.wild, turn.cleaned)
    return last._replace(choice=turn.choice), outliers


class _Search:
    """The steps of the search, on the rows that have a weight."""

    def __init__(self, task: FitTask, fit: FitScheme, workers: Workers) -> None:
        training = task.training
        self._task = task
        self._fit = fit
        self._workers = workers
        self._parts = Parts(training.geometry)

        self.kept = training.labels >= 0
        self._rows = Rows(
            values=training.given.values[self.kept],
            weights=training.given.weights[self.kept, None],
            labels=training.labels[self.kept],
        )

        sites = training.given.sites[self.kept]
        self._survey = survey(self._parts, sites, self._rows.values)
        tolerances = self._parts.geometry.rounding_tolerance(self._rows.values)
        self._judge = Judge(self._parts, self._survey, float(np.median(tolerances)))

    def likeliest_start(self) -> _Turn:
        """Take one turn from each distinct start, and keep each part's likeliest."""
        starts = [self._survey.suspects[-1]]
        for suspects in reversed(self._survey.suspects[:-1]):
            if not _is_little(starts[-1] & ~suspects, of=suspects):
                starts.append(suspects)

        best, *others = [self.turn(start, self._without(start)) for start in starts]
        # Scattered sites have few neighbours in a corner, where a steep but sound value
        # looks like a spike and no fit without it would reach it. So trust all, too.
        if starts[-1].any() and not is_smoothing_spline(self._task.choice):
            with suppress(ValueError):  # with wild values, there may be no fit at all
                others.append(self.turn(np.zeros_like(best.wild), self._rows.values))

        for other in others:
            better = other.deviances < best.deviances
            if better.all():
                best = other
            elif better.any():
                taken = np.broadcast_to(better, best.wild.shape)
                best = best._replace(
                    wild=np.where(taken, other.wild, best.wild),
                    cleaned=mix_parts(self._parts, best.cleaned, other.cleaned, taken),
                    deviances=np.minimum(best.deviances, other.deviances),
                    settled=False,
                )
        return best

    def turn(self, left_out: Array, cleaned: Array) -> _Turn:
        """Fit without some values, and judge them all."""
        if is_smoothing_spline(self._task.choice):
            task = self.task_without(left_out, cleaned)
            weights = _weights(self._rows, left_out)
            misses = spline_misses(task, self._parts, self._rows, weights)
        else:
            misses = self._misses_by_rows(left_out, cleaned)

        wild, deviances = self._judge.verdict(misses, left_out)
        # Where a spline could not be smoothed at all, its misses of zero tell nothing.
        deviances[~misses.distances.any(axis=0)] = np.inf
        return _Turn(
            wild=wild,
            cleaned=mix_parts(self._parts, self._rows.values, misses.stand_ins, wild),
            deviances=deviances,
            settled=_is_settled(wild, left_out, misses, self._survey.near),
            choice=misses.choice,
        )

    def task_without(self, wild: Array, cleaned: Array) -> FitTask:
        """Return the task of a fit that leaves out the wild parts."""
        weights = _weights(self._rows, wild)
        training = _retrain(self._task.training, cleaned, weights, self._workers)
        return self._task._replace(training=training)

    def _misses_by_rows(self, left_out: Array, cleaned: Array) -> Misses:
        """Find the misses with shape functions that can only leave out whole rows."""
        found: Misses | None = None
        for members in _group_parts(left_out):
            rows_out = left_out[:, members].any(axis=1, keepdims=True)
            out = np.broadcast_to(rows_out, left_out.shape)
            task = self.task_without(out, cleaned)
            own = general_misses(
                task, self._parts, self._rows, out, self._fit, self._workers
            )
            if found is not None:
                others = np.broadcast_to(~members, left_out.shape)
                own = own._replace(
                    distances=np.where(others, found.distances, own.distances),
                    variances=np.where(others, found.variances, own.variances),
                    freedom=np.where(members, own.freedom, found.freedom),
                    stand_ins=mix_parts(
                        self._parts, own.stand_ins, found.stand_ins, others
                    ),
                )
            found = own
        assert found is not None
        return found

    def _without(self, suspects: Array) -> Array:
        return replace_suspects(self._parts, self._rows.values, self._survey, suspects)


def _group_parts(left_out: Array) -> Iterator[Array]:
    """Mark groups of parts that can share a fit, which does without all their rows."""
    count, n_parts = left_out.shape
    members = np.zeros(n_parts, bool)
    rows_out = np.zeros(count, bool)
    for part, own in enumerate(left_out.T):
        if members.any() and np.mean(rows_out | own) > _MOST_LEFT_OUT:
            yield members
            members = np.zeros(n_parts, bool)
            rows_out = np.zeros(count, bool)
        members[part] = True
        rows_out |= own
    yield members


def _is_settled(wild: Array, left_out: Array, misses: Misses, near: Array) -> bool:
    """Whether a fit without the wild values would be like the one that judged them."""
    # Exact values are interpolated, but only if there is no outlier to pass over.
    if (wild.any(axis=0) != left_out.any(axis=0)).any():
        return False

    squares = misses.scaled_squares(left_out)
    acquitted = left_out & ~wild
    shrinking_runs = wild & mark_inner(left_out, near) & acquitted[near].any(axis=1)
    return (
        _is_little(squares * wild, of=squares)
        and _is_little(acquitted, of=~wild)
        and _is_little(shrinking_runs, of=wild)
    )


def _is_little(some: Array, of: Array) -> bool:
    """Whether each column's sum is negligible beside that of another table."""
    return bool((some.sum(axis=0) <= _NEGLIGIBLE_SHARE * of.sum(axis=0)).all())


def _check_suitable(training: Training, choice: Choice) -> None:
    suits = smooths(choice)
    if callable(choice):  # only its weights can tell
        sites = training.distinct.sites
        weights = CallableBasis(choice, sites).stencil(sites[:FEWEST_SITES]).weights
        suits = not np.allclose(weights.max(axis=1), 1)
    if not suits:
        raise ValueError(
            f"robust=True needs shape functions that smooth, but {short_repr(choice)} "
            f"passes through every value, outliers included. {NOISE_ADVICE}"
        )

    count = np.count_nonzero(training.given.weights)
    if count < FEWEST_SITES:
        raise ValueError(
            f"robust=True needs {FEWEST_SITES} samples or more, not {count}."
        )


def _weights(rows: Rows, wild: Array) -> Array:
    """Return the (m, parts) weights of a fit that leaves out the wild parts."""
    return np.where(wild, OUTLIER_WEIGHT * rows.weights, rows.weights)


def _retrain(
    training: Training, values: Array, weights: Array, workers: Workers
) -> Training:
    """Return training data with other values and (m, parts) weights in the kept rows.

    A spline weighs each part by itself. Other shape functions give a row the weight of
    its best part. Its wild parts hold stand-ins, which pull the fit nowhere.
    """
    given = training.given
    kept = training.labels >= 0
    rows = Samples(
        sites=given.sites, values=given.values.copy(), weights=given.weights.copy()
    )
    rows.values[kept] = values
    rows.weights[kept] = weights.max(axis=1)
    merged, _ = merge_repeats(training.geometry, training.span, rows, workers)

    trust = np.zeros((len(merged.distinct.sites), weights.shape[1]))
    np.add.at(trust, training.labels[kept], weights)
    measured = given.values if training.measured is None else training.measured
    return replace(merged, measured=measured, trust=trust)
