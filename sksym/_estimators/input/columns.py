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
# What a column holds, and the number and the nanoseconds from which it is counted.
ColumnOffset: TypeAlias = tuple[Kind, int, float]

_TICKS = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15}
_LARGEST_EXACT = 2**53  # float64 holds every integer up to here
_TIMES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64


class Column(NamedTuple):
    """Numbers, or times as whole seconds and the nanoseconds that follow."""

    kind: Kind
    numbers: Array
    nanoseconds: Array | None = None


def read_columns(table: Any) -> list[Column] | None:
    """Return the columns, or None for plain floats and for what is no table."""
    if (type(table) is np.ndarray and table.dtype.kind == "f") or issparse(table):
        return None
    if hasattr(table, "get_columns"):
        parts = table.get_columns()
    elif hasattr(table, "column_names") and hasattr(table, "columns"):  # pyarrow
        parts = table.columns
    elif hasattr(table, "levels"):  # a MultiIndex
        parts = [table.get_level_values(level) for level in range(table.nlevels)]
    elif hasattr(table, "columns") and hasattr(table, "items"):
        parts = [series for _, series in table.items()]
    elif _zone(table):
        parts = [table]
    elif (array := _as_table(table)) is not None:
        parts = list(array.T)
    else:
        return None
    return [_read(part) for part in parts] if parts and len(parts[0]) else None


def _as_table(table: Any) -> Array | None:
    """Return as a 2-D array what may hold times or integers, and else None."""
    refuse_masks(table, "X")
    try:
        array = np.asarray(table)
    except ValueError:
        return None
    if array.shape[1:] == () and array.size and isinstance(array.flat[0], tuple):
        array = np.array(array.tolist(), object)
    if array.ndim > 2 or not array.size:
        return None
    if isinstance(table, list | tuple) and not isinstance(table[0], np.ndarray):
        # In one array, integers beside floats are rounded, and beside durations timed.
        kind = array.dtype.kind
        if kind == "m" or (kind == "f" and np.abs(array).max() > _LARGEST_EXACT):
            array = np.array(table, object)
    nested = isinstance(array.flat[0], list | tuple | np.ndarray)
    foreign = array.dtype == object and not array.ndim and not isinstance(table, _TIMES)
    if nested or foreign or array.dtype.kind not in "iuOMmUS":
        return None
    return array.reshape(-1, 1) if array.ndim < 2 else array


def _zone(series: Any) -> object:
    kind = getattr(series, "dtype", getattr(series, "type", None))  # or pyarrow's
    return getattr(kind, "tz", None) or getattr(kind, "time_zone", None)


def _read(series: Any) -> Column:
    zoned = bool(_zone(series))
    # Asked for its base type, pandas gives UTC, as polars always does.
    base = getattr(getattr(series, "dtype", None), "base", None)
    array = np.asarray(series, base if zoned else None)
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
    dates: Kind = "dates with a zone" if zoned else "dates without a time zone"
    return Column("durations" if array.dtype.kind == "m" else dates, *_seconds(array))


def _seconds(times: Array) -> tuple[Array, Array]:
    """Return whole seconds, and the nanoseconds that follow."""
    unit, count = np.datetime_data(times.dtype)
    if unit in _TICKS:
        seconds, ticks = np.divmod(times.astype(np.int64) * count, _TICKS[unit])
        return seconds, ticks * (1e9 / _TICKS[unit])
    if unit in ("as", "generic") or (unit in "YM" and times.dtype.kind == "m"):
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
    require_present(np.array([item != item for item in items]), "X")
    kinds = np.array([_kind_of(item) for item in items])
    if row := int(np.argmax(kinds != kinds[0])):
        reason = f"of X is one of the {kinds[row]}, in a column that starts with"
        raise SampleError(row, f"{reason} {kinds[0]}. Convert them to one kind.")
    given = [_as_numpy(item) for item in items]
    times = np.array(given)
    # NumPy takes the finest unit for all, and lets the others overflow in it.
    kept = [times[row].astype(own.dtype) == own for row, own in enumerate(given)]
    require(np.array(kept), f"of X does not fit in {times.dtype}. Use a coarser unit.")
    return times, kinds[0] == "dates with a zone"


def _numbers(items: Array) -> Array:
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
    return "dates without a time zone" if isinstance(item, _TIMES) else "numbers"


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
    if hasattr(time, "to_numpy"):  # pandas' scalars, which have nanoseconds
        return time.to_numpy()
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return np.timedelta64(time)
    if _kind_of(time) == "dates with a zone":
        local = np.datetime64(time.replace(tzinfo=None))
        return local - np.timedelta64(time.utcoffset())
    return np.datetime64(time)
