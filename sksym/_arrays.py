"""From whatever the user passed to an array of finite real numbers."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from sksym._errors import SampleError
from sksym._typing import Array


def real_array(data: Any, name: str, *, complex_ok: bool = False) -> Array:
    """Return ``data`` as a finite array, copying only if it is not real already.

    The type is kept, since it tells how much rounding to forgive.
    """
    if issparse(data):
        raise TypeError(f"Sparse data was passed as {name}. Use its toarray() method.")
    if np.ma.is_masked(data):
        row = np.argwhere(np.atleast_1d(data.mask))[0, 0]
        raise SampleError(row, f"of {name} has masked entries. Leave that sample out.")
    try:
        array = np.asarray(data)
    except ValueError:
        array = _stacked(data, name)
    if array.dtype == object and array.ndim == 1 and len(array):
        array = _stacked(array, name)
    if array.dtype.kind == "c" and not complex_ok:
        raise ValueError(
            f"Complex data not supported: {_first(array.imag != 0, name)} is complex. "
            "Pass the real part if that is what you mean, or write a Hermitian A + iB "
            "as the real matrix [[A, -B], [B, A]]."
        )
    if array.dtype == object:
        array = array.astype(float)
    if array.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} must hold real numbers, not {array.dtype}. Convert strings and "
            "dates to numbers first."
        )
    if array.dtype.kind in "fc":
        _check_finite(array, name)
    return array


def rounding_of(array: Array) -> float:
    """Return the relative rounding of this array's numbers, once they are float64."""
    kind = array.dtype if array.dtype.kind in "fc" else np.float64
    return float(max(np.finfo(kind).eps, np.finfo(np.float64).eps))


def spaced_rows(count: int, most: int = 64) -> Array:
    """Return up to ``most`` rows from all over a batch."""
    return np.arange(min(count, most)) * count // max(min(count, most), 1)


def _stacked(items: Any, name: str) -> Array:
    arrays: list[Array] = []
    for row, item in enumerate(items):
        try:
            arrays.append(np.asarray(item))
        except ValueError:
            reason = f"of {name} is ragged: its rows differ in length. Make them equal."
            raise SampleError(row, reason) from None
        if arrays[-1].shape != arrays[0].shape:
            raise SampleError(
                row,
                f"of {name} has shape {arrays[-1].shape}, but the first has shape "
                f"{arrays[0].shape}. All samples must have one shape.",
            )
    return np.stack(arrays)


def _check_finite(array: Array, name: str) -> None:
    with np.errstate(all="ignore"):
        if np.isfinite(
            array.sum(dtype=np.result_type(array, np.float64))
        ):  # needs no memory
            return
    for fault, marks in (("NaN", np.isnan), ("infinity", np.isinf)):
        if (found := np.atleast_1d(marks(array))).any():
            raise SampleError(
                np.argwhere(found)[0, 0],
                f"of {name} contains {fault}. Leave that sample out, or fill it in.",
            )


def _first(marks: Array, name: str) -> str:
    found = np.argwhere(np.atleast_1d(marks))
    return f"sample {found[0, 0]} of {name}" if len(found) else f"the type of {name}"
