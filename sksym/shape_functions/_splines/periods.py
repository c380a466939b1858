"""Periodic axes: their option, and sites that are whole periods apart."""

from datetime import timedelta
from typing import Any

import numpy as np

from sksym._options import check_number
from sksym._typing import Array
from sksym.shape_functions._sites.extent import FINEST_SPACING, rounding

# Two coordinates, a period and its multiple are each rounded once.
_ROUNDINGS_IN_A_FOLD = 4
# What adding up steps to make the sites may lose, as a share of the period.
_SUMMING_ERROR = 1e-12
# A number with more decimals was not rounded for print: they may be summing error.
_MOST_PRINTED_DECIMALS = 12
# A number with fewer decimals is taken as exact, as 360 and 0.5 are.
_FEWEST_PRINTED_DECIMALS = 2
# Rounding for print is never taken to exceed this share of the sites' spacing.
_COARSEST_ROUNDING = 0.02


def check_periods(period: Any, dimension: int) -> list[float | None]:
    """Return the period of each axis, or None for an open one."""
    periods = per_axis("period", period, dimension, "None for an open one")
    return [
        None if entry is None else check_number("period", seconds(entry))
        for entry in periods
    ]


def per_axis(name: str, argument: Any, dimension: int, absent: str) -> list[Any]:
    """Return an entry for each axis, given one for all of them or a sequence.

    ``absent`` tells the user what to give for an axis that needs none.
    """
    if isinstance(argument, list | tuple) or np.ndim(argument) > 0:
        entries = list(argument)
    else:
        entries = [argument] * dimension

    if len(entries) != dimension:
        raise ValueError(
            f"{name} has {len(entries)} entries, but the sites have {dimension} axes. "
            f"Give one for each axis, with {absent}."
        )
    return entries


def seconds(length: Any) -> Any:
    """Return a duration in seconds, and anything else as it is."""
    if isinstance(length, np.timedelta64):
        return length / np.timedelta64(1, "s")
    if isinstance(length, timedelta):
        return length.total_seconds()
    return length


def fold_column(column: Array, period: float) -> Array:
    """Move coordinates into the first period, and onto any that they then repeat."""
    float_error = _ROUNDINGS_IN_A_FOLD * rounding(column) + _SUMMING_ERROR * period
    exact = _fold_within(column, period, min(float_error, FINEST_SPACING * period))
    if np.ptp(column) < (1 - _COARSEST_ROUNDING) * period:
        return exact

    # Sites or a period that were printed to a few decimals close less exactly.
    levels = np.unique(column)
    print_error = _print_error(levels, period)
    loose = _fold_within(column, period, print_error)

    # That is believed only if it puts every later site onto one of the first period.
    in_first_period = np.count_nonzero(levels < levels[0] + period - print_error)
    all_repeat = len(np.unique(loose)) == in_first_period
    if all_repeat and in_first_period < len(np.unique(exact)):
        return loose
    return exact


def fold_error(column: Array, period: float) -> float:
    """Return how far `fold_column` moves a site, periods aside, in mean spacings."""
    folded = fold_column(column, period)
    turns = (column - folded) / period
    error_in_periods = float(np.abs(turns - np.rint(turns)).max())
    return error_in_periods * len(np.unique(folded))


def _print_error(levels: Array, period: float) -> float:
    """Return how far apart rounding for print may have put sites that repeat."""
    unit = max(_last_decimal(levels[-2:]), _last_decimal(np.array([period])))
    # Sites a whole unit apart were distinct before rounding.
    nearly_a_unit = (1 - _COARSEST_ROUNDING) * unit
    return min(nearly_a_unit, _COARSEST_ROUNDING * np.diff(levels).min())


def _last_decimal(numbers: Array) -> float:
    """Return the place value of their last decimal, or 0 if they look exact."""
    for decimals in range(_MOST_PRINTED_DECIMALS + 1):
        remainder = np.abs(numbers.round(decimals) - numbers).max()
        if remainder <= rounding(numbers):
            return 10.0**-decimals if decimals >= _FEWEST_PRINTED_DECIMALS else 0.0
    return 0.0


def _fold_within(column: Array, period: float, tolerance: float) -> Array:
    """Move coordinates into the first period, and merge those within a tolerance."""
    turns = np.floor((column - column.min() + tolerance) / period)
    if not turns.any():
        return column
    folded = column - turns * period

    # A group is a chain of coordinates, each within the tolerance of the last.
    order = np.argsort(folded)
    starts_a_group = np.diff(folded[order]) > tolerance
    groups = np.empty(len(folded), np.intp)
    groups[order] = np.r_[0, np.cumsum(starts_a_group)]

    # Each group takes the value of the member that was moved by the fewest turns.
    ranked = np.lexsort((folded, turns, groups))
    first_of_group = np.diff(groups[ranked], prepend=-1) > 0
    group_values = folded[ranked[first_of_group]]
    return group_values[groups]
