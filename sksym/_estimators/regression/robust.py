"""Rejecting outliers, by iteratively reweighted fits (Holland and Welsch, 1977).

Values that are far from their neighbours are set aside first, as by Hampel's filter.
Each later fit is weighted by the distances from the one before. If that filter missed
outliers, Huber's function comes first, since it lets a poor fit recover. The last
weights are Tukey's biweight, which is zero far out.

Each of the values' `Parts` is judged alone, against its own noise. That is the median
distance from the fit, over all the sites or over the neighbours, whichever is more.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import collected_warnings
from sksym._estimators.regression.interpolant import FitTask
from sksym._estimators.regression.leave_one_out import at_sites
from sksym._estimators.regression.smoothing import smooth
from sksym._estimators.regression.training import Samples, Training, merge_repeats
from sksym._parallel import Workers
from sksym._schemes.parts import Parts
from sksym._typing import Array
from sksym.shape_functions._callable import CallableBasis
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._choice import Choice, is_smoothing_spline, smooths
from sksym.shape_functions._sites.extent import ON_EDGE, TINY
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.widths import FEWEST_SITES

# A value is compared with so many neighbours. In k dimensions it is a suspect if it is
# (1 + 1/k) times this much further than they are, from the closest or from most.
# So is one with the last share of such neighbours: wild values may agree by chance.
_NEIGHBOURS, _SUSPECT, _SURROUNDED = 12, 2.25, 0.4
# Where the closest is over this share as far as most, all of them may be wrong. Their
# distances then count as at most so many times the median over all the sites.
_INCOHERENT, _BURST = 0.5, 2.0
# In k dimensions the biweight ends at (1 + 1/k) times this many median distances. For
# numbers that is the usual 4.7 standard deviations, and Huber's corner the usual 1.345.
_CUTOFF, _HUBER_CORNER = 3.5, 0.287
# Exact data have no noise to go by. A miss of this share of the distance between
# neighbours is never an outlier; nor, where they are equal, is one of rounding. If most
# values repeat a neighbour's, they were read to few digits. This quantile of the
# changes is then about one step of the last digit, and two steps are harmless too.
_HARMLESS, _STEP = 0.2, 0.9
# The fits end once the smoothing was learnt without all but this share of the outliers.
_SETTLED, _HUBER_FITS, _MOST_ROUNDS = 0.05, 2, 10
# What a rejected value weighs. A zero would take its site out of a grid.
_LEAST_WEIGHT = 1e-6


def reject_outliers(
    task: FitTask, fit: Callable, workers: Workers
) -> tuple[FitTask, Array]:
    """Return the task of the last fit, and mark the given rows that were rejected.

    ``fit`` is `Regressor._fit_scheme`. Weights and verdicts are (rows, parts), for the
    given rows that have a weight.
    """
    training, choice = task.training, task.choice
    _check_suitable(training, choice)
    given, kept, parts = training.given, training.labels >= 0, Parts(training.geometry)
    values, precision = given.values[kept], np.sqrt(given.weights[kept, None])
    fitted, near, suspects, harmless = _screen(parts, given.sites[kept], values)
    spline, sites = is_smoothing_spline(choice), training.distinct.sites
    reweighted = partial(_reweighted, training, parts, spline, workers)
    weights, unseen, learnt = 1.0 - suspects, suspects, choice
    for count in range(_MOST_ROUNDS):
        if anew := count > _HUBER_FITS:  # the smoothing is learnt again
            learnt, unseen = choice, weights == 0
        task = task._replace(training=reweighted(fitted, weights), choice=learnt)
        if spline:  # which needs no chart and no control points
            learnt, fitted = smooth(task.training, learnt)
        else:
            with collected_warnings():  # the last fit gives its own
                state, scheme = fit(task, workers)
            learnt, fitted = state.choice, at_sites(scheme, sites, workers).values
        fitted = fitted[training.labels[kept]]
        distances = parts.distances(fitted, values)
        misses = distances * precision
        # Noise varies from place to place, but a burst of suspects is not noise.
        local = _median((misses * ~suspects).take(near, 0))
        noise = np.maximum(np.median(misses, axis=0), local) / precision
        cutoff = np.maximum(_CUTOFF * (1 + 1 / parts.dimensions) * noise, harmless)
        excess, rejected = distances / cutoff, distances >= cutoff
        weights = np.square(1 - np.square(excess.clip(max=1)))
        # Parts that were moved, not weighted, need more fits to come back.
        if (spline or anew) and (rejected > unseen).sum() <= _SETTLED * rejected.sum():
            break
        if count < _HUBER_FITS:
            # A fit that smooths little would follow a suspect, however light.
            weights = ~(suspects & rejected) / np.maximum(excess / _HUBER_CORNER, 1)
    outliers = np.isin(np.arange(len(kept)), np.flatnonzero(kept)[rejected.any(axis=1)])
    choice = learnt if spline else choice  # kriging learns its error bars too
    return task._replace(training=reweighted(fitted, weights), choice=choice), outliers


def _check_suitable(training: Training, choice: Choice) -> None:
    sites, suits = training.distinct.sites, smooths(choice)
    if callable(choice):  # only its weights can tell
        weights = CallableBasis(choice, sites).stencil(sites[:_NEIGHBOURS]).weights
        suits = not np.allclose(weights.max(axis=1), 1)
    if not suits:
        raise ValueError(
            f"robust=True needs shape functions that smooth, but {choice!r} passes "
            f"through every value, outliers included. {NOISE_ADVICE}"
        )
    if (m := np.count_nonzero(training.given.weights)) < FEWEST_SITES:
        raise ValueError(f"robust=True needs {FEWEST_SITES} samples or more, not {m}.")


def _median(table: Array) -> Array:
    """Take medians along the second axis. Sorting is quicker than `np.median`."""
    return np.sort(table, axis=1)[:, table.shape[1] // 2]


def _screen(parts: Parts, sites: Array, values: Array) -> tuple[Array, ...]:
    """Replace each suspect by its nearest sound neighbour.

    Returns those points, the (m, k) nearest rows, the suspects, and the distances that
    make no outlier.
    """
    tree = KDTree(Span(sites).points, balanced_tree=False)
    reach, near = tree.query(tree.data, min(_NEIGHBOURS + 1, tree.n))
    spans = np.stack([parts.distances(values, values.take(n, 0)) for n in near.T], 1)
    # Values may differ in proportion to the distance of their sites, as in a dropout.
    spans /= (reach / (_median(reach.T) + TINY)).clip(1)[..., None]
    gaps = np.array([np.minimum(spans[:, 1], spans[:, 2]), _median(spans)])
    usual = np.array([_median(own.take(near, 0)) for own in gaps])
    # In a burst, unlike in quick motion, the closest neighbours are as far as any.
    ratios, overall = gaps[0] / (gaps[1] + TINY), np.median(gaps, 1, keepdims=True)
    burst = np.maximum(ratios, ratios.take(near, 0).mean(axis=1)) > _INCOHERENT
    usual = np.where(burst, usual.clip(max=_BURST * overall), usual)
    step = np.quantile(spans[:, -1], _STEP, axis=0)
    flicker = 2 * step * (overall[0] < ON_EDGE * step)
    far = (gaps > _SUSPECT * (1 + 1 / parts.dimensions) * usual + flicker).any(axis=0)
    suspects = far | (far.take(near, 0).mean(axis=1) > _SURROUNDED)
    left, values = suspects.copy(), values.copy()
    for _ in range(_MOST_ROUNDS):  # each of which reaches further into a burst
        rows = np.flatnonzero(left.any(axis=1))
        ranks = np.where(left[rows], left[near[rows]].argmin(axis=1), 0)
        for rank in np.unique(ranks[ranks > 0]):
            steps = parts.log(own := values[rows], values[near[rows, rank]])
            values[rows] = parts.exp(own, steps * (ranks == rank)[:, parts.labels])
        left[rows] &= ranks == 0
    rounding = (usual[1] == 0) * np.median(parts.geometry.rounding_tolerance(values))
    return values, near, suspects, _HARMLESS * usual[1] + flicker + rounding + TINY


def _reweighted(
    training: Training, parts: Parts, spline: bool, workers: Workers, *fit: Array
) -> Training:
    """Return training data in which each part of each row counts by its weight.

    ``fit`` is the last fit's points and weights. A rejected part is put on the fit,
    where it can disturb no chart and no mean. A ``spline`` weighs each part alone.
    Otherwise a row has the weight of its best part, and the other parts move towards
    the fit instead, which has the same fixed point.
    """
    fitted, weights = fit
    given, kept = training.given, np.flatnonzero(training.labels >= 0)
    best = weights.max(axis=1, keepdims=True).clip(_LEAST_WEIGHT)
    shares = np.sign(weights) if spline else weights / best
    rows = Samples(given.sites, given.values.copy(), given.weights.copy())
    rows.weights[kept] *= best[:, 0]
    if (moved := (shares < 1).any(axis=1)).any():
        steps = parts.log(fitted[moved], given.values[kept[moved]])
        steps *= shares[moved][:, parts.labels]
        rows.values[kept[moved]] = parts.exp(fitted[moved], steps)
    merged, _ = merge_repeats(training.geometry, training.span, rows, workers)
    trust = np.zeros((len(merged.distinct.sites), weights.shape[1]))
    weights = given.weights[kept, None] * weights.clip(_LEAST_WEIGHT)
    np.add.at(trust, training.labels[kept], weights)
    return replace(merged, measured=given.values, trust=trust)
