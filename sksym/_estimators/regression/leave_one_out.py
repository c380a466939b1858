"""Leave-one-out cross-validation: each training value predicted from the others.

A row that is alone at its site is left out by the shape functions' own shortcut. One
that shares its site is taken out of the mean there, or among thousands of kriged sites
leaves with the whole site. A smoothing spline needs only each row's leverage.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from sksym._errors import renumbered
from sksym._estimators.means.scoring import distances
from sksym._estimators.regression.advice import Advice
from sksym._estimators.regression.interpolant import Interpolant
from sksym._estimators.regression.training import Samples, repeats, site_means
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._parallel import Workers
from sksym._schemes.parts import Parts
from sksym._schemes.scheme import Outcome, Scheme
from sksym._typing import Array
from sksym.shape_functions._choice import interpolating, is_smoothing_spline, smooths
from sksym.shape_functions._splines.spline import Spline, smoother_of

# Past this leverage a value is interpolated, and its residual tells nothing.
_FULL_LEVERAGE = 0.9999


def loo_errors(
    fitted: Interpolant, scheme: Scheme, advice: Advice, workers: Workers
) -> Array:
    """Return the distance from each row that `fit` was given to its prediction."""
    training = fitted.training
    geometry = training.geometry
    if np.count_nonzero(training.given.weights) < 2:
        raise ValueError("loo_errors needs at least two samples, but there is one.")

    values = training.given.values if training.measured is None else training.measured
    with workers.for_matrices(geometry.shape):
        if is_smoothing_spline(fitted.choice):
            predicted = _by_leverage(fitted, scheme, workers)
        else:
            predicted = _from_others(fitted, scheme, workers)
        warn_unconverged(predicted.residuals, "sample", advice.on_convergence())
        warn_past_cut(geometry, predicted.ambiguous, "sample", advice.on_cut_locus())
        return distances(geometry, values, predicted.values, workers)


def at_sites(scheme: Scheme, sites: Array, workers: Workers) -> Outcome:
    """Return the predictions at some sites, without any warning."""
    task = partial(scheme.evaluate, 0)
    row_bytes = scheme.row_bytes(sites.shape[1], 0)
    return Outcome._make(workers.rows(task, sites, row_bytes=row_bytes))


def _by_leverage(fitted: Interpolant, scheme: Scheme, workers: Workers) -> Outcome:
    """Leave rows out of a smoothing spline, given the share h of each in its own fit.

    That moves the fit away by h/(1 − h) times the residual: exactly so if it is flat.
    """
    training = fitted.training
    given = training.given
    labels = training.labels
    parts = Parts(scheme.geometry)

    # The rows at a site share its leverage in proportion to their weights.
    spline = cast(Spline, fitted.choice)
    smoother = smoother_of(spline, training.distinct.sites, parts.labels, fitted.memo)
    site_leverages = smoother.leverages(training.part_weights)
    shares = given.weights / training.distinct.weights[labels]
    leverages = site_leverages[labels] * shares[:, None]

    smoothed = at_sites(scheme, given.sites, workers)
    steps = parts.log(smoothed.values, given.values)
    steps *= leverages / (leverages.clip(max=_FULL_LEVERAGE) - 1)

    interpolated = leverages > _FULL_LEVERAGE
    if interpolated.any():
        unsmoothed = replace(fitted, choice=interpolating(fitted.choice))
        from_others = _from_others(unsmoothed, scheme, workers).values
        steps[interpolated] = parts.log(smoothed.values, from_others)[interpolated]
    return smoothed._replace(values=parts.exp(smoothed.values, steps))


def _from_others(fitted: Interpolant, scheme: Scheme, workers: Workers) -> Outcome:
    """Predict each given row from all the others."""
    given = fitted.training.given
    labels = fitted.training.labels
    outcome = Outcome.exact(np.empty_like(given.values))

    # Sites that are pooled in cells are too many to refit for each repeated row.
    pooled = scheme.basis.cells is not None
    rows_at_site = np.bincount(labels + 1)[labels + 1]
    leaves_with_site = (labels >= 0) & ((rows_at_site == 1) | pooled)
    rows = np.flatnonzero(leaves_with_site)
    if len(rows):
        task, row_bytes = fitted.from_others(scheme, workers)
        with renumbered(rows):
            outcome.put(rows, workers.rows(task, labels[rows], row_bytes=row_bytes))

    unused_rows = np.flatnonzero(labels < 0)  # of zero weight, so already left out
    if len(unused_rows):
        with renumbered(unused_rows):
            predicted = at_sites(scheme, given.sites[unused_rows], workers)
            outcome.put(unused_rows, predicted)

    if pooled:
        return outcome
    for members in repeats(labels):
        cardinal = scheme.basis.cardinal and not smooths(fitted.choice)
        repeated_rows = members.ravel()
        with renumbered(repeated_rows):
            outcome.put(repeated_rows, _at_repeats(fitted, members, cardinal, workers))
    return outcome


def _at_repeats(
    fitted: Interpolant, members: Array, cardinal: bool, workers: Workers
) -> Outcome:
    """Leave out rows whose sites remain, with the mean of the other values there.

    ``members`` holds the k rows at each of some sites. A ``cardinal`` fit passes
    through that mean, and any other is repeated with it.
    """
    training = fitted.training
    distinct = training.distinct
    size = members.shape[1]
    all_but_one = np.array([np.delete(np.arange(size), own) for own in range(size)])
    others = members[:, all_but_one].reshape(-1, size - 1)

    means = site_means(training.geometry, training.given, others, workers)
    outcome = Outcome.exact(means)
    if cardinal:
        return outcome

    other_weights = training.given.weights[others]
    for place, label in enumerate(training.labels[members.ravel()]):
        values = distinct.values.copy()
        values[label] = means[place]
        weights = distinct.weights.copy()
        weights[label] = other_weights[place].sum()
        remaining = Samples(sites=distinct.sites, values=values, weights=weights)

        with renumbered([place] * len(values)):  # any failure is this row's
            scheme = fitted.refit(remaining, workers)
            predicted = scheme.evaluate(0, distinct.sites[[label]])
        outcome.put(np.array([place]), predicted)
    return outcome
