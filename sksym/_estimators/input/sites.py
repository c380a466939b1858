"""Sites and queries.

Times become seconds. Float64 cannot tell apart close times or large integers that are
far from zero, so such a column is counted from its least value in `fit`.
"""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sksym._arrays import real_array
from sksym._estimators.input.columns import Column, ColumnOffset, read_columns
from sksym._estimators.input.pymor_sites import from_pymor
from sksym._estimators.input.tables import check_features, samples
from sksym._typing import Array

Offsets = tuple[ColumnOffset, ...]
"""One for each column of the sites."""

_NO_OFFSET: ColumnOffset = ("numbers", 0, 0.0)
# A column that starts nearer to zero than this needs no offset. Dates always get one.
_NEAR_ZERO = {
    "numbers": 2**45,  # below this, integers one apart differ by far more than rounding
    "durations": 2**23,  # seconds (97 days); below this, so do durations 30 ns apart
}
# Float64 holds either half of a 64-bit integer exactly.
_HALF_WORD = 2**32
_NANOSECONDS_PER_SECOND = 1e9


def read_sites(estimator: BaseEstimator, X: ArrayLike) -> tuple[Array, Offsets | None]:
    """Return the (m, d) sites of a fit, and their offsets if any column needs one."""
    X = from_pymor(X)
    columns = read_columns(X)
    if columns is None:
        return _as_rows(estimator, X, _plain_numbers(X), reset=True), None

    _check_columns(estimator, X, columns, reset=True)
    offsets = tuple(_offset_of(column) for column in columns)
    sites = _count_from(columns, offsets)
    if all(offset == _NO_OFFSET for offset in offsets):
        return sites, None
    return sites, offsets


def read_queries(
    estimator: BaseEstimator, X: ArrayLike, offsets: Offsets | None
) -> Array:
    """Return (q, d) queries, counted like the sites. Plain floats keep their type."""
    X = from_pymor(X)
    if hasattr(X, "columns"):  # wrong names explain any other fault
        check_features(estimator, X, X, reset=False)

    columns = read_columns(X)
    if columns is None:
        queries = _as_rows(estimator, X, _plain_numbers(X), reset=False)
        if offsets is None:
            return queries
        columns = [Column("numbers", column) for column in queries.T]
    else:
        _check_columns(estimator, X, columns, reset=False)
    return _count_from(columns, offsets or (_NO_OFFSET,) * len(columns))


def _plain_numbers(X: ArrayLike | None) -> Array:
    if X is not None:  # which `samples` refuses in scikit-learn's words
        X = np.atleast_1d(real_array(X, "X"))
    return samples(X, "X")


def _check_columns(
    estimator: BaseEstimator, X: ArrayLike, columns: list[Column], reset: bool
) -> None:
    """Check the number of columns and their names, for which only a shape is needed."""
    blank = np.empty((len(columns[0].numbers), len(columns)))
    _as_rows(estimator, X, blank, reset)


def _as_rows(
    estimator: BaseEstimator, X: ArrayLike, sites: Array, reset: bool
) -> Array:
    """Return what was read from ``X`` as a table, and record or check its features."""
    if sites.ndim > 2:
        raise ValueError(
            f"X must hold sites, as (n_samples, n_features), but has shape "
            f"{sites.shape}. The matrices go in y; to use matrices as features, put a "
            "tangent transformer first. Flatten a grid with X.reshape(-1, X.shape[-1])."
        )
    sites = sites.reshape(len(sites), -1)
    one_column = sites.shape[1] == 1
    if not reset and one_column and estimator.n_features_in_ > 1 and np.ndim(X) < 2:
        raise ValueError(
            f"X is 1-D, but the sites have {estimator.n_features_in_} coordinates. "
            "Reshape your data: one query is X.reshape(1, -1)."
        )
    check_features(estimator, X, sites, reset)
    return sites


def _offset_of(column: Column) -> ColumnOffset:
    """Return the least value of a column, or zero if nothing is lost by that."""
    kind, numbers, nanoseconds = column
    if numbers.dtype.kind not in "iuO":  # floats are rounded already
        return _NO_OFFSET

    least = int(numbers.min())
    extent = int(numbers.max()) - least
    if kind in _NEAR_ZERO and abs(least) < max(_NEAR_ZERO[kind], 2 * extent):
        return kind, 0, 0.0
    if nanoseconds is None:
        return kind, least, 0.0
    return kind, least, float(nanoseconds[numbers == least].min())


def _count_from(columns: list[Column], offsets: Offsets) -> Array:
    """Return the (m, d) floats that are the columns less their offsets."""
    counted = []
    for place, (column, offset) in enumerate(zip(columns, offsets, strict=True)):
        fitted_kind, start, start_nanoseconds = offset
        if column.kind != fitted_kind:
            raise ValueError(
                f"Column {place} of X holds {column.kind}, but in fit it held "
                f"{fitted_kind}. Convert the queries to {fitted_kind}, or fit again on "
                f"{column.kind}."
            )
        counts = _subtract_integer(column.numbers, start)
        if column.nanoseconds is not None:
            counts = _add_nanoseconds(counts, column.nanoseconds - start_nanoseconds)
        counted.append(counts)
    return np.stack(counted, axis=1)


def _subtract_integer(numbers: Array, start: int) -> Array:
    """Return ``numbers - start`` as floats, without rounding either of them first."""
    if not start:
        return numbers.astype(float)
    if numbers.dtype == object:  # Python's integers, which are exact
        return (numbers - start).astype(float)

    if numbers.dtype.kind in "iu" and numbers.itemsize == 8:
        # In halves, which cannot overflow.
        upper, lower = np.divmod(numbers, _HALF_WORD)
        start_upper, start_lower = divmod(start, _HALF_WORD)
        return (upper - float(start_upper)) * _HALF_WORD + (lower - float(start_lower))

    rounded_start = float(start)
    remainder = start - int(rounded_start)
    return numbers.astype(float) - rounded_start - remainder


def _add_nanoseconds(seconds: Array, nanoseconds: Array) -> Array:
    """Add nanoseconds of either sign to whole seconds."""
    # Borrowing a second keeps a short time across a whole second exact.
    borrowed = np.where((nanoseconds < 0) & (seconds > 0), 1.0, 0.0)
    fraction = nanoseconds + _NANOSECONDS_PER_SECOND * borrowed
    return seconds - borrowed + fraction / _NANOSECONDS_PER_SECOND
