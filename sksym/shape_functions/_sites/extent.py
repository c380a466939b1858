"""The range of the sites, their rounding, and which of them coincide."""

from collections.abc import Iterable

import numpy as np

from sksym._typing import Array

FEW_ULPS = 4 * float(np.finfo(np.float64).eps)
FEW_SINGLE_ULPS = 2 * float(np.finfo(np.float32).eps)
_MOST_SINGLE = float(np.finfo(np.float32).max)
# The rounding of a sine after some ten turns, as a share of its range.
CANCELLATION = 8 * FEW_ULPS
# Sites this share of their range apart are distinct, however coarse their number type.
FINEST_SPACING = 1e-4
# Close values are one if all others are so many times farther off than rounding goes.
_ISOLATED = 100
# Stand-ins for a length of zero in the unit box: one whose inverse square is finite,
# and one for the radius of a neighbourhood, of which higher powers are taken.
TINY, LEAST_RADIUS = 1e-100, 1e-30
# A query this share of the sites' range past their edge is on it.
ON_EDGE = 1e-9


def extent(sites: Array) -> tuple[Array, Array, Array]:
    """Return each column's least and greatest value, and whether they truly differ."""
    columns = np.ascontiguousarray(sites.T)  # reducing along rows is ten times slower
    low, high = columns.min(axis=1), columns.max(axis=1)
    return low, high, high - low > FEW_ULPS * np.maximum(-low, high)


def unit_box(sites: Array) -> tuple[Array, Array]:
    """Return the offset and positive scale that take each column to [0, 1]."""
    low, high, varies = extent(sites)
    return low, np.where(varies, high - low, np.where(low == 0, 1.0, np.abs(low)))


def rounding(column: Array) -> float:
    """Bound how far rounding may have moved these coordinates."""
    size = float(np.abs(column).max())
    single = size <= _MOST_SINGLE and (column.astype(np.float32) == column).all()
    if not single or (column == np.rint(column)).all():
        return FEW_ULPS * size
    # Short binary fractions far from zero only look like rounded float32 values.
    cap = FINEST_SPACING * (float(np.ptp(column)) or size)
    return max(FEW_ULPS * size, min(FEW_SINGLE_ULPS * size, cap))


def row_keys(columns: Iterable[Array]) -> Array:
    """Pack columns of non-negative integers into one that sorts as the rows do."""
    keys = np.zeros(1, np.int64)
    for column in columns:
        count = int(column.max()) + 1
        if (int(keys.max()) + 1) * count >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * count + column
    return keys


def all_distinct(keys: Array) -> bool:
    """Whether no key is repeated."""
    return bool(np.diff(np.sort(keys)).all())


def group_sites(sites: Array) -> Array | None:
    """Label rows that differ only by rounding, in order of first appearance.

    Returns None if all the rows are distinct.
    """
    columns: list[Array] = []
    for column in np.ascontiguousarray(sites.T):
        levels = _levels(column, alone=sites.shape[1] == 1)
        if len(levels) == len(sites):
            return None
        columns.append(np.asarray(np.searchsorted(levels, column, side="right")) - 1)
    if all_distinct(keys := row_keys(columns)):
        return None
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[labels]


def _levels(column: Array, alone: bool) -> Array:
    """Return the least value of each run of values that differ only by rounding."""
    values = np.sort(column)
    gaps, size = values[1:] - values[:-1], max(-values[0], values[-1])
    # A difference, or a sine, is rounded in proportion to its range and not its value.
    slack = CANCELLATION * (values[-1] - values[0])
    if not alone and (single := rounding(column)) > FEW_ULPS * size:
        slack = 2 * single
    if gaps.min(initial=np.inf) > max(FEW_ULPS * size, slack):
        return values
    values = values[np.r_[True, gaps > 0]]
    return values[~(_repeats(values) | _close_runs(values, slack))]


def _repeats(values: Array) -> Array:
    """Mark the increasing values that equal the one before to a few ulps."""
    tolerance = FEW_ULPS * np.abs(values)
    starts = np.r_[True, np.diff(values) > tolerance[1:]]
    ends = np.r_[starts[1:], True]
    # A long chain of close values is a finely sampled axis, not one value.
    chain = values[ends] - values[starts] > 2 * tolerance[starts]
    return ~(starts | chain[np.cumsum(starts) - 1])


def _close_runs(values: Array, slack: float) -> Array:
    """Mark all but the first of each run within ``slack`` that stands by itself."""
    starts = np.r_[True, np.diff(values) > slack]
    lows, highs = values[starts], values[np.r_[starts[1:], True]]
    clear = np.r_[True, lows[1:] - highs[:-1] > _ISOLATED * slack, True]
    single = clear[:-1] & clear[1:] & (highs - lows <= 2 * slack)
    if values[0] >= 0 or values[-1] <= 0:  # the small end of an axis of many decades
        single &= np.minimum(np.abs(lows), np.abs(highs)) > slack
    return ~starts & single[np.cumsum(starts) - 1]
