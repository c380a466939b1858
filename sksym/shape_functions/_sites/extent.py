"""The range of the sites, their rounding, and which of them coincide."""

from collections.abc import Iterable

import numpy as np

from sksym._typing import Array

# The relative rounding of a coordinate that took a few operations to compute.
FEW_ULPS = 4 * float(np.finfo(np.float64).eps)
# The same for one that was stored as float32.
FEW_SINGLE_ULPS = 2 * float(np.finfo(np.float32).eps)
# The rounding of a sine after some ten turns, as a share of its range.
CANCELLATION = 8 * FEW_ULPS
# Sites this share of their range apart are distinct, however coarse their number type.
FINEST_SPACING = 1e-4
# A stand-in for a length of zero in the unit box, whose inverse square is finite.
TINY = 1e-100
# A stand-in for a neighbourhood's radius of zero, of which higher powers are taken.
LEAST_RADIUS = 1e-30
# A query this share of the sites' range past their edge is on it.
ON_EDGE = 1e-9

_LARGEST_SINGLE = float(np.finfo(np.float32).max)
# Close values are one if all others are this many times farther than rounding goes.
_ISOLATION = 100


def extent(sites: Array) -> tuple[Array, Array, Array]:
    """Return each column's least and greatest value, and whether they truly differ."""
    columns = np.ascontiguousarray(sites.T)  # reducing along rows is ten times slower
    low = columns.min(axis=1)
    high = columns.max(axis=1)
    varies = high - low > FEW_ULPS * np.maximum(-low, high)
    return low, high, varies


def unit_box(sites: Array) -> tuple[Array, Array]:
    """Return the offset and positive scale that take each column to [0, 1]."""
    low, high, varies = extent(sites)
    size = np.where(low == 0, 1.0, np.abs(low))  # the only scale of a constant column
    return low, np.where(varies, high - low, size)


def rounding(column: Array) -> float:
    """Bound how far rounding may have moved these coordinates."""
    size = float(np.abs(column).max())
    fits_single = (
        size <= _LARGEST_SINGLE and (column.astype(np.float32) == column).all()
    )
    if not fits_single or (column == np.rint(column)).all():  # integers are exact
        return FEW_ULPS * size

    # Short binary fractions far from zero only look like rounded float32 values.
    cap = FINEST_SPACING * (float(np.ptp(column)) or size)
    single_rounding = min(FEW_SINGLE_ULPS * size, cap)
    return max(FEW_ULPS * size, single_rounding)


def row_keys(columns: Iterable[Array]) -> Array:
    """Pack columns of non-negative integers into one that sorts as the rows do."""
    keys = np.zeros(1, np.int64)
    for column in columns:
        count = int(column.max()) + 1
        if (int(keys.max()) + 1) * count >= 2**63:  # renumber, or they would overflow
            _, keys = np.unique(keys, return_inverse=True)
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

    keys = row_keys(columns)
    if all_distinct(keys):
        return None
    _, first_rows, labels = np.unique(keys, return_index=True, return_inverse=True)
    appearance = np.argsort(np.argsort(first_rows))
    return appearance[labels]


def _levels(column: Array, alone: bool) -> Array:
    """Return the least value of each run of values that differ only by rounding.

    A column that is ``alone`` may be finely sampled, so float32's rounding is ignored.
    """
    values = np.sort(column)
    gaps = values[1:] - values[:-1]
    double_rounding = FEW_ULPS * max(-values[0], values[-1])

    # A difference, or a sine, is rounded in proportion to its range and not its value.
    slack = CANCELLATION * (values[-1] - values[0])
    if not alone and (own_rounding := rounding(column)) > double_rounding:
        slack = 2 * own_rounding
    if gaps.min(initial=np.inf) > max(double_rounding, slack):
        return values

    distinct = values[np.r_[True, gaps > 0]]
    return distinct[~(_repeats(distinct) | _close_runs(distinct, slack))]


def _repeats(values: Array) -> Array:
    """Mark the increasing values that equal the one before to a few ulps."""
    tolerance = FEW_ULPS * np.abs(values)
    starts = np.r_[True, np.diff(values) > tolerance[1:]]
    ends = np.r_[starts[1:], True]
    runs = np.cumsum(starts) - 1

    # A long chain of close values is a finely sampled axis, not one value.
    is_chain = values[ends] - values[starts] > 2 * tolerance[starts]
    return ~(starts | is_chain[runs])


def _close_runs(values: Array, slack: float) -> Array:
    """Mark all but the first of each run within ``slack`` that stands by itself."""
    starts = np.r_[True, np.diff(values) > slack]
    ends = np.r_[starts[1:], True]
    runs = np.cumsum(starts) - 1
    lows = values[starts]
    highs = values[ends]

    wide_gaps = np.r_[True, lows[1:] - highs[:-1] > _ISOLATION * slack, True]
    is_isolated = wide_gaps[:-1] & wide_gaps[1:]
    is_one_value = is_isolated & (highs - lows <= 2 * slack)

    # On an axis of one sign, values near zero may be the small end of many decades.
    if values[0] >= 0 or values[-1] <= 0:
        is_one_value &= np.minimum(np.abs(lows), np.abs(highs)) > slack
    return ~starts & is_one_value[runs]
