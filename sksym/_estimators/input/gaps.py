"""Values with gaps, from any container to an array with NaN, and back again.

pandas, polars and pyarrow are never imported: one of their objects cannot exist unless
its library is loaded.
"""

import sys
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sksym._arrays import Motions, is_missing, real_array
from sksym._errors import SampleError
from sksym._estimators.input.tables import samples
from sksym._typing import Array


def read_without_gaps(y: Any) -> Array:
    """Return a regressor's values. The error for a gap says what can fill it."""
    try:
        return samples(y, "y")
    except SampleError as error:
        if not _has_gaps(y):
            raise
        remedy = (
            "sksym.fill_missing(X, y, estimator) fills each gap from the other rows."
        )
        raise SampleError(error.row, f"{error.reason} {remedy}") from None


def read_with_gaps(y: Any) -> Array:
    """Return an array in which None, NA, nulls and masked entries are NaN.

    It may be the user's own array. Whatever else `samples` refuses is refused.
    """
    if y is None:
        return samples(y, "y")  # which raises

    columns = _table_columns(y)
    if columns:
        values = np.stack([_to_array(column) for column in columns], axis=1)
    else:
        values = _to_array(y)
    if isinstance(values, Motions) and values.ndim == 2:  # a single rotation or pose
        values = values[None]

    samples(np.where(np.isnan(values), 0, values), "y")
    return values


def column_names(y: Any) -> list[Any] | None:
    """Return the names of a table's columns, or None for what is no table."""
    if _is(y, "pyarrow", "Table", "RecordBatch"):
        return list(y.column_names)
    if _is(y, "pandas", "DataFrame") or _is(y, "polars", "DataFrame"):
        return list(y.columns)
    return None


def like_given(y: Any, values: Array, filled: Array) -> Any:
    """Return new ``values`` in the kind of container that ``y`` is.

    ``filled`` marks the entries that were filled in. A table's other columns keep their
    types and their data.
    """
    if isinstance(y, np.ma.MaskedArray):
        mask = np.isnan(values) & _mask_of(y, values)
        return np.ma.masked_array(values, mask)
    if _is(y, "pandas", "Series"):
        return _pandas_column(y, values) if filled.any() else y.copy()
    if _is(y, "polars", "Series"):
        return _polars_column(y, values) if filled.any() else y.clone()
    if _is(y, "pyarrow", "Array", "ChunkedArray"):
        return _arrow_column(y, values) if filled.any() else y

    columns = _table_columns(y)
    if not columns:
        return values
    changed = [place for place in range(len(columns)) if filled[:, place].any()]

    if _is(y, "pandas", "DataFrame"):
        table = y.copy()
        for place in changed:
            column = _pandas_column(columns[place], values[:, place])
            table.isetitem(place, column.array)
    elif _is(y, "polars", "DataFrame"):
        table = y.clone()
        for place in changed:
            column = _polars_column(columns[place], values[:, place])
            table = table.with_columns(column)
    else:
        for place in changed:
            columns[place] = _arrow_column(columns[place], values[:, place])
        table = type(y).from_arrays(
            columns, names=y.column_names, metadata=y.schema.metadata
        )
    return table


def _has_gaps(y: Any) -> bool:
    try:
        return bool(np.isnan(read_with_gaps(y)).any())
    except (TypeError, ValueError):  # it has some other fault
        return False


def _is(item: object, library: str, *classes: str) -> bool:
    """Whether this is of one of the named classes of a library."""
    module = sys.modules.get(library)
    if module is None:
        return False
    return isinstance(item, tuple(getattr(module, name) for name in classes))


def _table_columns(y: Any) -> list[Any]:
    """Return the columns of a table, and none for any other container."""
    if _is(y, "pandas", "DataFrame"):
        return [column for _, column in y.items()]
    if _is(y, "polars", "DataFrame"):
        return y.get_columns()
    if _is(y, "pyarrow", "Table", "RecordBatch"):
        return list(y.columns)
    return []


def _to_array(data: Any) -> Array:
    if is_missing(data) or data is np.ma.masked:
        return np.array(np.nan)
    if isinstance(data, np.ma.MaskedArray):
        values = _to_array(data.data)
        return np.where(_mask_of(data, values), np.nan, values)
    if isinstance(data, list | tuple):
        return _stack(data)
    if issparse(data) or hasattr(data, "as_matrix"):  # SciPy's objects have no gaps
        return real_array(data, "y")

    array = np.asarray(data)
    if array.dtype == object and array.ndim:
        return _stack(array.tolist())
    if array.dtype.kind not in "fc":
        return real_array(array, "y")
    return array


def _mask_of(masked: np.ma.MaskedArray, values: Array) -> Array:
    """Return a mask that broadcasts to the values, even if its items are arrays."""
    mask = np.ma.getmaskarray(masked)
    return mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim))


def _stack(items: Any) -> Array:
    """Stack the items of a list, in which a single NaN may stand for a whole array."""
    if all(type(item) is float for item in items):  # the innermost lists, quickly
        return np.array(items)

    arrays = [_to_array(item) for item in items]
    present = [array for array in arrays if array.ndim or not np.isnan(array)]
    if not present:
        return np.array(arrays)
    if len(present) < len(arrays):
        blank = np.nan * present[0].view(np.ndarray)
        arrays = [
            array if array.ndim or not np.isnan(array) else blank for array in arrays
        ]

    if any(array.shape != arrays[0].shape for array in arrays):
        real_array([np.zeros(array.shape) for array in arrays], "y")  # names the sample
    stack = np.stack(arrays)
    return stack.view(Motions) if isinstance(present[0], Motions) else stack


def _pandas_column(given: Any, values: Array) -> Any:
    pandas = sys.modules["pandas"]
    if values.ndim > 1:
        return pandas.Series(list(values), given.index, name=given.name)
    column = pandas.Series(values, given.index, name=given.name)
    return column.astype(given.dtype) if given.dtype.kind == "f" else column


def _polars_column(given: Any, values: Array) -> Any:
    polars = sys.modules["polars"]
    has_nulls = given.null_count() > 0
    column = polars.Series(
        given.name, np.ascontiguousarray(values), nan_to_null=has_nulls
    )
    return column.cast(given.dtype) if given.dtype.is_float() else column


def _arrow_column(given: Any, values: Array) -> Any:
    pyarrow = sys.modules["pyarrow"]
    if values.ndim > 1:
        column = pyarrow.array(values.tolist())
    else:
        has_nulls = given.null_count > 0
        column = pyarrow.array(values, mask=np.isnan(values) & has_nulls)
    if pyarrow.types.is_floating(given.type):
        column = column.cast(given.type)
    if isinstance(given, pyarrow.ChunkedArray):
        return pyarrow.chunked_array([column])
    return column
