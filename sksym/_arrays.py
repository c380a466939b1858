"""From whatever the user passed to an array of finite numbers."""

from collections.abc import Iterable
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial import transform

from sksym._errors import SampleError
from sksym._typing import Array

_NESTS = list, tuple
_OMIT_OR_FILL = "Leave that sample out, or fill it in."
# Flags are quicker to check than a sum, but take memory: a byte for each entry.
_MOST_MARKED = 2**25
# Older releases of SciPy have no RigidTransform.
_MOTIONS = transform.Rotation, getattr(transform, "RigidTransform", transform.Rotation)


class Motions(np.ndarray):
    """The matrices of SciPy's rotations or rigid transforms, which name their space."""


def real_array(data: Any, name: str, *, complex_ok: bool = False) -> Array:
    """Return ``data`` as a finite array, copying only if it is not one already.

    The type is kept, since it tells how much rounding to forgive.
    """
    array = data if type(data) is np.ndarray else _to_array(data, name)
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    if not complex_ok:
        refuse_complex(array, name)
    if array.dtype.kind in "fc":
        _check_finite(array, name)
    elif array.dtype.kind not in "biu" and array.size:
        raise ValueError(
            f"{name} must hold real numbers, not {array.dtype}. Convert strings to "
            "numbers first; only sites may be dates."
        )
    return array


def refuse_complex(array: Array, name: str) -> None:
    if array.dtype.kind == "c":
        found = np.argwhere(np.atleast_1d(array.imag != 0))
        subject = f"sample {found[0, 0]}" if len(found) else "the type"
        raise ValueError(
            f"Complex data not supported: {subject} of {name} is complex. Pass the "
            "real part if that is what you mean. Complex positive-definite matrices "
            "need space='hermitian', and complex bases after or beside real ones need "
            "Grassmann(field='complex')."
        )


def is_missing(item: object) -> bool:
    """Whether this is None, or the NA or NaT of pandas."""
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def require_present(missing: Array, name: str) -> None:
    _refuse(missing, f"of {name} has a missing value. Leave it out, or fill it in.")


def refuse_masks(data: Any, name: str) -> None:
    """NumPy drops a mask silently, also from the items of a list."""
    if not isinstance(data, _NESTS):
        marks = np.ma.getmask(data)
    elif _holds(data, np.ma.MaskedArray):
        marks = np.array([_is_masked(item) for item in data])
    else:
        return
    _refuse(marks, f"of {name} has masked entries. Leave that sample out.")


def rounding_of(array: Array) -> float:
    """Return the relative rounding of this array's numbers, once they are float64."""
    return _rounding(array.dtype)


def spaced_rows(count: int, most: int = 64) -> Array:
    """Return up to ``most`` rows from all over a batch."""
    taken = min(count, most)
    return np.arange(taken, dtype=np.intp) * count // max(taken, 1)


@cache
def _rounding(kind: np.dtype) -> float:
    own = np.finfo(kind if kind.kind in "fc" else np.float64).eps
    return float(max(own, np.finfo(np.float64).eps))


def _to_array(data: Any, name: str) -> Array:
    if issparse(data):
        raise TypeError(f"Sparse data was passed as {name}. Use its toarray() method.")
    if isinstance(data, _MOTIONS):
        return np.asarray(data.as_matrix()).view(Motions)
    refuse_masks(data, name)
    if isinstance(data, _NESTS) and data and isinstance(data[0], _MOTIONS):
        matrices = [_to_array(item, name) for item in data]
        return _stack_samples(matrices, name).view(Motions)
    try:
        return np.asarray(data)
    except ValueError:
        return _stack_samples(data, name)


def _from_objects(array: Array, name: str) -> Array:
    missing = np.array([is_missing(item) for item in array.flat], bool)
    require_present(missing.reshape(array.shape), name)
    if array.ndim == 1:
        array = _to_array(array.tolist(), name)
        if array.dtype != object:
            return array
        if array.ndim > 1:
            return _from_objects(array, name)
    imaginary = _holds(list(array.flat), (complex, np.complexfloating))
    return array.astype(complex if imaginary else float)


def _holds(items: Any, kind: type | tuple[type, ...]) -> bool:
    """Whether nested lists have an instance of ``kind``, at any depth."""
    while True:
        kinds = set(map(type, items))
        if any(issubclass(found, kind) for found in kinds):
            return True
        if not any(issubclass(found, _NESTS) for found in kinds):
            return False
        items = list(chain.from_iterable(i for i in items if isinstance(i, _NESTS)))


def _is_masked(item: Any) -> bool:
    nested = isinstance(item, _NESTS)
    return any(map(_is_masked, item)) if nested else np.ma.is_masked(item)


def _stack_samples(items: Iterable[Any], name: str) -> Array:
    arrays: list[Array] = []
    for row, item in enumerate(items):
        if is_missing(item):
            require_present(np.arange(row + 1) == row, name)
        if hasattr(type(item), "lincomb"):
            raise SampleError(row, f"of {name} is a VectorArray. Pass its to_numpy().")
        try:
            arrays.append(np.asarray(item))
        except ValueError:
            reason = f"of {name} is ragged: its rows differ in length. Make them equal."
            raise SampleError(row, reason) from None
        if (shape := arrays[-1].shape) != (first := arrays[0].shape):
            snapshots = len(shape) == len(first) == 2 and shape[0] == first[0]
            advice = " If they are snapshots, use sksym.PrincipalSubspace." * snapshots
            raise SampleError(
                row,
                f"of {name} has shape {shape}, but the first has shape {first}. All "
                f"samples must have one shape.{advice}",
            )
    return np.stack(arrays)


def _check_finite(array: Array, name: str) -> None:
    if array.size < _MOST_MARKED:
        if np.count_nonzero(np.isfinite(array)) == array.size:
            return
    else:
        with np.errstate(all="ignore"):  # a sum needs no memory
            if np.isfinite(array.sum(dtype=np.result_type(array, np.float64))):
                return
    marks, what = np.isnan(array), "NaN or a missing value"
    if not marks.any():
        marks, what = np.isinf(array), "infinity"
    if marks.any():  # or else the sum overflowed
        index = ", ".join(map(str, np.unravel_index(marks.argmax(), marks.shape)))
        place = f", at {name}[{index}]" * (marks.ndim > 1)
        _refuse(marks, f"of {name} contains {what}{place}. {_OMIT_OR_FILL}")


def _refuse(marks: Array | np.bool_, reason: str) -> None:
    if np.count_nonzero(marks):
        raise SampleError(int(np.argwhere(np.atleast_1d(marks))[0, 0]), reason)
