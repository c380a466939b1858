"""The columns of a table of sites, read without loss from arrays and data frames."""

import datetime
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import issparse

from sksym._arrays import is_missing, real_array, refuse_masks, require_present
from sksym._errors import SampleError, require
from sksym._typing import Array

Kind = Literal["numbers", "durations", "dates without a time zone", "dates with a zone"]
# What a column holds, and the number and the nanoseconds from which it is counted. It
# is stored with a model, so it is a plain tuple.
ColumnOffset: TypeAlias = tuple[Kind, int, float]

_TICKS_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15}
_LARGEST_EXACT = 2**53  # float64 holds every integer up to here
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


class Column(NamedTuple):
    """Numbers, or times as whole seconds and the nanoseconds that follow."""

    kind: Kind
    numbers: Array
    nanoseconds: Array | None = None


def read_columns(table: Any) -> list[Column] | None:
    """Return the columns, or None for plain floats and for what is no table."""
    if (type(table) is np.ndarray and table.dtype.kind == "f") or issparse(table):
        return None
    columns = _split(table)
    if not columns or not len(columns[0]):
        return None
    return [_read(series) for series in columns]


def _split(table: Any) -> list[Any]:
    """Return a table's columns, each in its own type. No library is imported."""
    if hasattr(table, "get_columns"):  # polars
        return table.get_columns()
    if hasattr(table, "column_names") and hasattr(table, "columns"):  # pyarrow
        return table.columns
    if hasattr(table, "levels"):  # a MultiIndex
        return [table.get_level_values(level) for level in range(table.nlevels)]
    if hasattr(table, "columns") and hasattr(table, "items"):  # pandas
        return [series for _, series in table.items()]
    if _zone(table):  # one column, whose zone an array would lose
        return [table]
    array = _as_table(table)
    return [] if array is None else list(array.T)


def _as_table(table: Any) -> Array | None:
    """Return as a 2-D array what may hold times or integers, and else None."""
    refuse_masks(table, "X")
    try:
        array = np.asarray(table)
    except ValueError:  # it is ragged
        return None
    if array.ndim < 2 and array.size and isinstance(array.flat[0], tuple):
        array = np.array(array.tolist(), object)  # each tuple is a row
    if array.ndim > 2 or not array.size:
        return None

    if isinstance(table, list | tuple) and not isinstance(table[0], np.ndarray):
        # In one array, integers beside durations become durations, and large integers
        # beside floats are rounded.
        timed = array.dtype.kind == "m"
        rounded = array.dtype.kind == "f" and np.abs(array).max() > _LARGEST_EXACT
        if timed or rounded:
            array = np.array(table, object)

    if array.dtype.kind not in "iuOMmUS":  # integers, objects, times and text
        return None
    if isinstance(array.flat[0], list | tuple | np.ndarray):
        return None
    if array.dtype == object and not array.ndim and not isinstance(table, _TIMES):
        return None  # one object, which NumPy could not look into
    return array.reshape(-1, 1) if array.ndim < 2 else array


def _zone(series: Any) -> object:
    """Return the time zone of a column of pandas, polars or pyarrow, or None."""
    kind = getattr(series, "dtype", getattr(series, "type", None))
    return getattr(kind, "tz", None) or getattr(kind, "time_zone", None)


def _read(series: Any) -> Column:
    zoned = bool(_zone(series))
    if zoned:
        # Asked for its base type, pandas gives UTC, as polars always does.
        base_type = getattr(getattr(series, "dtype", None), "base", None)
        array = np.asarray(series, base_type)
    else:
        array = np.asarray(series)

    if array.dtype.kind in "OUS":
        require(
            np.array([not isinstance(item, str | bytes) for item in array]),
            "of X is text, but sites must hold real numbers or times. Convert dates "
            "with pandas.to_datetime or astype('datetime64[us]'), and numbers with "
            "astype(float).",
        )
    if array.dtype == object:
        array, zoned = _from_objects(array)
    if array.ndim > 1:
        raise ValueError("X has a column of arrays. Give each coordinate its own.")

    if array.dtype == object:  # integers of any size
        return Column("numbers", array)
    if array.dtype.kind not in "Mm":
        return Column("numbers", real_array(array, "X"))

    require_present(np.isnat(array), "X")
    seconds, nanoseconds = _seconds(array)
    if array.dtype.kind == "m":
        return Column("durations", seconds, nanoseconds)
    if zoned:
        return Column("dates with a zone", seconds, nanoseconds)
    return Column("dates without a time zone", seconds, nanoseconds)


def _seconds(times: Array) -> tuple[Array, Array]:
    """Return whole seconds, and the nanoseconds that follow."""
    unit, multiple = np.datetime_data(times.dtype)
    if unit in _TICKS_PER_SECOND:
        per_second = _TICKS_PER_SECOND[unit]
        seconds, ticks = np.divmod(times.astype(np.int64) * multiple, per_second)
        return seconds, ticks * (1e9 / per_second)

    # As durations, years and months have no fixed length.
    uneven = unit in ("Y", "M") and times.dtype.kind == "m"
    if uneven or unit in ("as", "generic"):
        raise ValueError(
            f"X holds {times.dtype}, which cannot be counted in seconds. Convert it to "
            "a unit from weeks to femtoseconds."
        )
    seconds = times.astype(f"{times.dtype.kind}8[s]").astype(np.int64)
    return seconds, np.zeros(len(times))


def _from_objects(items: Array) -> tuple[Array, bool]:
    """Return times in UTC or integers as such, and whether they have a time zone."""
    require_present(np.array([is_missing(item) for item in items]), "X")
    if not any(isinstance(item, _TIMES) for item in items):
        return _numbers(items), False
    not_a_time = np.array([item != item for item in items])  # NaN and NaT
    require_present(not_a_time, "X")

    kinds = np.array([_kind_of(item) for item in items])
    unlike_first = kinds != kinds[0]
    if unlike_first.any():
        row = int(unlike_first.argmax())
        raise SampleError(
            row,
            f"of X is one of the {kinds[row]}, in a column that starts with "
            f"{kinds[0]}. Convert them to one kind.",
        )

    # NumPy takes the finest unit for all, and lets the others overflow in it.
    given = [_as_numpy(item) for item in items]
    times = np.array(given)
    intact = [times[row].astype(own.dtype) == own for row, own in enumerate(given)]
    require(
        np.array(intact), f"of X does not fit in {times.dtype}. Use a coarser unit."
    )
    return times, kinds[0] == "dates with a zone"


def _numbers(items: Array) -> Array:
    """Return integers as Python's, which are exact, and other numbers as floats."""
    if all(isinstance(item, Integral) for item in items):
        return np.array([int(item) for item in items], object)
    if isinstance(items[0], datetime.time) or hasattr(items[0], "to_timestamp"):
        raise ValueError(
            f"X holds {type(items[0]).__name__} objects, which are not instants. "
            "Convert periods with to_timestamp(), and times of day to durations."
        )
    return real_array(items, "X")


def _kind_of(item: object) -> Kind:
    if isinstance(item, datetime.timedelta | np.timedelta64):
        return "durations"
    if isinstance(item, datetime.datetime) and item.utcoffset() is not None:
        return "dates with a zone"
    if isinstance(item, _TIMES):
        return "dates without a time zone"
    return "numbers"


def time_key(label: Any) -> Any:
    """Return one key for a time in any type, unit or zone. Other labels are their own.

    A date becomes its shortest ISO string, in UTC, and a duration its seconds.
    """
    if not isinstance(label, _TIMES):
        return label
    time = _as_numpy(label)
    if isinstance(time, np.timedelta64):
        return float(time / np.timedelta64(1, "s"))
    return str(np.datetime_as_string(time, unit="auto"))


def _as_numpy(time: Any) -> Any:
    """Return a duration, or a date in UTC, as a scalar of NumPy."""
    if hasattr(time, "to_numpy"):  # pandas' scalars, which have nanoseconds
        return time.to_numpy()
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return np.timedelta64(time)
    if _kind_of(time) == "dates with a zone":
        local = np.datetime64(time.replace(tzinfo=None))
        return local - np.timedelta64(time.utcoffset())
    return np.datetime64(time)
