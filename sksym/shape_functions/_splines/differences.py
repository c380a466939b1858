"""What differences of neighbouring values show, before any curve is fitted.

A divided difference of order k cancels polynomials of lower degree. Scaled so that
noise keeps its size, the differences of a smooth curve shrink from each order to the
next, until they level off at the noise (Moré and Wild, 2011).
"""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import EPSILON
from sksym._typing import Array
from sksym.shape_functions._splines.axis import add_shifted
from sksym.shape_functions._splines.line import Line, mark_counted

# The highest order taken. Noise below its level is no concern of a quintic spline.
_ORDER = 6
# Over two orders noise keeps its size, and a sine with six sites a period falls by 4.
_LEAST_FALL = 3
# Kinks, steps and dropouts spoil the differences across them. This many are allowed,
_MOST_BREAKS = 10
# as long as they spoil at most this share of the differences.
_MOST_SPOILED = 0.35
# The share of a step that is taken for rounding, as that of single precision is.
_NEGLIGIBLE_SHARE = 1e-6
# The most that rounding leaves in a difference of exact values, over the largest value.
_ROUNDING = 100 * EPSILON
# The standard errors by which the order of the rows must beat their stamps.
_STAMP_MARGIN = 4
# Gaps that differ by this factor are not those of one clock.
_UNEVEN = 2


class NoiseFloor(NamedTuple):
    """Where each part's differences level off."""

    exact: Array  # marks the parts for which they never do, a few breaks aside
    variances: Array  # of the noise in one column, if it is white


def noise_floor(line: Line, values: Array, weights: Array) -> NoiseFloor:
    """Compare the differences of two high orders. Too few sites show nothing."""
    n_parts = weights.shape[-1]
    if len(values) < _ORDER + 2:
        return NoiseFloor(exact=np.zeros(n_parts, bool), variances=np.zeros(n_parts))

    lower = _squared_differences(line, values, weights, _ORDER - 2)
    higher = _squared_differences(line, values, weights, _ORDER)
    level = _level(higher)
    still_falling = _LEAST_FALL * level < _level(lower)

    largest_break = np.sqrt(np.fmax.reduce(higher, axis=0))
    largest_value = line.by_part(np.abs(values).max(axis=(0, 1)))
    rounding = _NEGLIGIBLE_SHARE * largest_break + _ROUNDING * largest_value
    exact = still_falling | (level <= rounding)

    counts = np.isfinite(higher).sum(axis=0).clip(1) * np.bincount(line.labels)
    return NoiseFloor(exact=exact, variances=np.nansum(higher, axis=0) / counts)


def stamp_errors(line: Line, values: Array, weights: Array) -> Array:
    """Return how far off each part's sites may be, which is zero if they are sound.

    Readings that are taken evenly may be stamped as they arrive, in bursts. The values
    are then smoother in the order of the rows than against their stamps, and a stamp
    may be off by the pause between two bursts.
    """
    pause = _pause_between_bursts(line)
    if not pause:
        return np.zeros(weights.shape[-1])

    evenly = line._replace(levels=line.spacing * np.arange(len(values)))
    by_stamp = _level(_squared_differences(line, values, weights, 2))
    by_row = _level(_squared_differences(evenly, values, weights, 2))
    unsound = by_stamp > by_row * (1 + _STAMP_MARGIN / np.sqrt(len(values)))
    return np.where(unsound, pause, 0.0)


def _pause_between_bursts(line: Line) -> float:
    """Return it if the gaps are uneven but their rate is steady, and otherwise zero."""
    gaps = line.gaps
    if len(gaps) <= _MOST_BREAKS:
        return 0.0

    pause = -np.partition(-gaps, _MOST_BREAKS)[_MOST_BREAKS]  # dropouts aside
    rates = [quarter.mean() for quarter in np.array_split(gaps.clip(max=pause), 4)]
    in_bursts = pause > _UNEVEN * np.median(gaps)
    steady = max(rates) < _UNEVEN * min(rates)
    return float(pause) if in_bursts and steady else 0.0


def _squared_differences(
    line: Line, values: Array, weights: Array, order: int
) -> Array:
    """Return the (n − order, parts) mean squares of the scaled differences.

    They are NaN where no difference is clear of the outliers and within one piece.
    """
    usable = mark_counted(weights)
    differences = values
    factors = np.ones((1, len(values)))  # of the values in each difference
    for reach in range(1, order + 1):
        spans = (line.levels[reach:] - line.levels[:-reach]) / line.spacing
        differences = np.diff(differences, axis=0) / spans[:, None, None]
        factors = add_shifted(-factors[:, :-1], factors[:, 1:]) / spans
        usable = usable[1:] & usable[:-1]
    usable &= (line.pieces[order:] == line.pieces[:-order])[:, None, None]

    noise_gains = np.zeros(usable.shape)
    variances = 1 / weights
    for shift, own in enumerate(np.square(factors)):
        noise_gains += own[:, None, None] * variances[shift : shift + len(own)]

    squares = line.by_part(np.square(differences)) / noise_gains
    counts = usable.sum(axis=1)
    return (squares * usable).sum(axis=1) / np.where(counts > 0, counts, np.nan)


def _level(squares: Array) -> Array:
    """Return each column's root mean square, without those that breaks may spoil."""
    counts = np.isfinite(squares).sum(axis=0)
    spoiled = np.minimum(_MOST_BREAKS * (_ORDER + 1), _MOST_SPOILED * counts)
    kept = counts - spoiled.astype(int)

    totals = np.cumsum(np.sort(squares, axis=0), axis=0)  # NaN sorts last
    columns = np.arange(squares.shape[1])
    return np.sqrt(totals[kept - 1, columns] / kept.clip(1))
