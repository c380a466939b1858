"""Warnings of runs that are finite, but are probably not solutions worth keeping."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from sksym._errors import format_rows, warn
from sksym._estimators.reduced.factors import outer_sum
from sksym._estimators.reduced.procrustes import step_lengths
from sksym._estimators.reduced.state import CompressedRuns
from sksym._estimators.regression.training import Training
from sksym._linalg.basic import adjoint
from sksym._typing import Array
from sksym.shape_functions._sites.extent import unit_box

# Sizes that change smoothly leave no such factor between one run and the next larger.
_SIZE_JUMP = 1e6
# A direction counts as held by a run if it has at least this share of the run's norm.
_LEAST_HELD = 1e-4
# A run does little harm if the others explain all but this share of its norm.
_HARMLESS_NOVELTY = 0.01
# The *novelty* of a run is the part that the others do not span. Among sound neighbours
# it may differ tenfold, so it takes this factor to mark a fault.
_NOVELTY_JUMP = 50
# A run at the rim may be that novel and yet sound. It is a suspect only if its novelty
# is this share of its whole step from a neighbour, as no smooth trend would make it.
_ABRUPT_SHARE = 0.6
# A distance that is only rounding, among sites in a unit box.
_ON_HULL = 1e-8


def warn_of_suspects(runs: CompressedRuns, training: Training, pairs: Array) -> None:
    """Warn of runs that vanish or that diverged. ``pairs`` are neighbouring runs."""
    negligible = _negligible_runs(runs.sizes)
    unexplained = _unexplained_runs(runs.factors, training, pairs)

    # Beside a run that diverged, all the sound ones may be negligible.
    only_diverged_are_large = (negligible | unexplained).all() and unexplained.any()
    if negligible.any() and not only_diverged_are_large:
        ratio = runs.sizes[negligible].max() / runs.sizes[~negligible].min()
        warn(
            f"At {_name_runs(negligible)}, the solution is at most {ratio:.0e} times "
            "the size of the others, so it may be zero but for rounding. Each run "
            "counts alike, so that spoils the bases and amplitudes nearby. Leave such "
            "runs out."
        )
    elif unexplained.any():
        warn(
            f"At {_name_runs(unexplained)}, the solution has a large part that no "
            "other run has, unlike its neighbours. If it diverged, leave it out, since "
            "it spoils the bases nearby. If it is right, add runs near it."
        )


def _name_runs(marks: Array) -> str:
    rows = np.flatnonzero(marks)
    noun = "run" if len(rows) == 1 else "runs"
    return f"{noun} {format_rows(rows)}"


def _negligible_runs(sizes: Array) -> Array:
    """Mark the runs below the highest jump in the sorted sizes, if there is one."""
    rising = np.sort(sizes)
    jumps = np.flatnonzero(rising[1:] / _SIZE_JUMP > rising[:-1])
    if not len(jumps):
        return np.zeros(len(sizes), bool)
    return sizes <= rising[jumps[-1]]


def _unexplained_runs(factors: Array, training: Training, pairs: Array) -> Array:
    """Mark the runs that are far more novel than any neighbour.

    Only the first run at each site is judged, since its repeats would explain it.
    """
    marks = np.zeros(len(factors), bool)
    novelties = _novelties(factors[training.rows])
    if len(novelties) < 3 or novelties.max() <= _HARMLESS_NOVELTY:
        return marks

    site_pairs = training.labels[pairs]
    site_pairs = site_pairs[site_pairs[:, 0] != site_pairs[:, 1]]
    offset, widths = unit_box(training.distinct.sites)
    points = (training.distinct.sites - offset) / widths
    gaps = KDTree(points).query(points, 2)[0][:, 1]  # to the next site

    # A run that is further from the rest is rightly more novel, as a cubic's error is.
    isolation = np.maximum(gaps / _largest_nearby(gaps, site_pairs), 1)
    expected = _largest_nearby(novelties, site_pairs) * isolation**3
    limits = np.maximum(_NOVELTY_JUMP * expected, _HARMLESS_NOVELTY)

    for site in np.flatnonzero(novelties > limits).tolist():
        own_pairs = site_pairs[(site_pairs == site).any(axis=1)]
        _, steps = step_lengths(factors[training.rows], own_pairs)
        is_abrupt = novelties[site] > _ABRUPT_SHARE * steps[:, 0].min()
        marks[training.rows[site]] = is_abrupt or _is_surrounded(points, site)
    return marks


def _is_surrounded(points: Array, row: int) -> bool:
    """Whether a point is in the convex hull of the others."""
    homogeneous = np.column_stack([points, np.ones(len(points))])
    _, distance = nnls(np.delete(homogeneous, row, axis=0).T, homogeneous[row])
    return bool(distance < _ON_HULL)


def _novelties(factors: Array) -> Array:
    """Return the norm of the part of each factor that the others do not span.

    This is the leave-one-out residual of a ridge regression on all the columns. With a
    ridge λ, each leverage h of a factor adds λ h / (1 − h) to its square.
    """
    count, size, width = factors.shape
    ridge = _LEAST_HELD**2
    gram = outer_sum(factors, factors) + ridge * np.eye(size)
    solved = np.linalg.solve(gram, np.hstack([*factors]))
    solved = solved.reshape(size, count, width).swapaxes(0, 1)

    leverages = np.linalg.eigvalsh(adjoint(factors) @ solved).clip(0, 1 - ridge)
    return np.sqrt(ridge * (leverages / (1 - leverages)).sum(axis=1))


def _largest_nearby(values: Array, pairs: Array) -> Array:
    """Return the largest value among each site's neighbours."""
    first, second = pairs.T
    largest = np.zeros(len(values))
    np.maximum.at(largest, first, values[second])
    np.maximum.at(largest, second, values[first])
    return largest
