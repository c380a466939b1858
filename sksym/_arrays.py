"""From whatever the user passed to an array of finite numbers."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial import transform

from sksym._errors import SampleError
from sksym._typing import Array, Shape

_NESTS = (list, tuple)
_MISSING = "has a missing value. Leave it out, or fill it in."
_OMIT_OR_FILL = "Leave that sample out, or fill it in."

# Arrays up to this size are checked by flags, which are quicker than a sum but take a
# byte for each entry.
_MOST_MARKED = 2**25

# Older releases of SciPy have no RigidTransform.
_RIGID_TRANSFORM = getattr(transform, "RigidTransform", transform.Rotation)
_MOTIONS = (transform.Rotation, _RIGID_TRANSFORM)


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
    """Raise if the type is complex, naming the first sample with an imaginary part."""
    if array.dtype.kind != "c":
        return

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
    """Raise for the first sample that ``missing`` marks anywhere."""
    _refuse(missing, f"of {name} {_MISSING}")


def refuse_masks(data: Any, name: str) -> None:
    """Raise for masked entries, even in a list, since NumPy would unmask them."""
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
    in_float64 = np.finfo(np.float64).eps
    if kind.kind not in "fc":
        return float(in_float64)
    return float(max(np.finfo(kind).eps, in_float64))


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
    except ValueError:  # ragged, so find the sample to blame
        return _stack_samples(data, name)


def _from_objects(array: Array, name: str) -> Array:
    """Convert an array of objects, which may be numbers or whole samples."""
    missing = np.array([is_missing(item) for item in array.flat], bool)
    require_present(missing.reshape(array.shape), name)

    if array.ndim == 1:
        array = _to_array(array.tolist(), name)
        if array.dtype != object:
            return array
        if array.ndim > 1:
            return _from_objects(array, name)

    has_complex = _holds(list(array.flat), (complex, np.complexfloating))
    try:
        return array.astype(complex if has_complex else float)
    except ValueError:
        if not any(isinstance(item, (np.ndarray, *_NESTS)) for item in array.flat):
            raise
    raise ValueError(
        f"{name} is a table of shape {array.shape} with arrays in its cells. Pass one "
        'such column by itself: select it as "column", not ["column"], also in a '
        "ColumnTransformer."
    )


def _holds(items: Sequence[object], kind: type | tuple[type, ...]) -> bool:
    """Whether nested lists have an instance of ``kind``, at any depth."""
    # One level at a time, and by its few distinct types, since lists may be long.
    while True:
        kinds = set(map(type, items))
        if any(issubclass(found, kind) for found in kinds):
            return True
        if not any(issubclass(found, _NESTS) for found in kinds):
            return False

        nested = (item for item in items if isinstance(item, _NESTS))
        items = list(chain.from_iterable(nested))


def _is_masked(item: object) -> bool:
    if isinstance(item, _NESTS):
        return any(map(_is_masked, item))
    return np.ma.is_masked(item)


def _stack_samples(items: Iterable[object], name: str) -> Array:
    """Stack samples one by one, to name the first that does not fit."""
    arrays: list[Array] = []
    for row, item in enumerate(items):
        array = _read_sample(item, row, name)
        if arrays and array.shape != arrays[0].shape:
            raise SampleError(row, _unlike_shapes(array.shape, arrays[0].shape, name))
        arrays.append(array)
    return np.stack(arrays)


def _read_sample(item: object, row: int, name: str) -> Array:
    if is_missing(item):
        raise SampleError(row, f"of {name} {_MISSING}")
    if hasattr(type(item), "lincomb"):  # pyMOR's
        raise SampleError(row, f"of {name} is a VectorArray. Pass its to_numpy().")

    try:
        return np.asarray(item)
    except ValueError:
        reason = f"of {name} is ragged: its rows differ in length. Make them equal."
        raise SampleError(row, reason) from None


def _unlike_shapes(shape: Shape, first: Shape, name: str) -> str:
    reason = (
        f"of {name} has shape {shape}, but the first has shape {first}. All samples "
        "must have one shape."
    )
    only_columns_differ = len(shape) == len(first) == 2 and shape[0] == first[0]
    if only_columns_differ:
        reason += " If they are snapshots, use sksym.PrincipalSubspace."
    return reason


def _check_finite(array: Array, name: str) -> None:
    if array.size < _MOST_MARKED:
        if np.count_nonzero(np.isfinite(array)) == array.size:
            return
    else:
        with np.errstate(all="ignore"):
            total = array.sum(dtype=np.result_type(array, np.float64))
        if np.isfinite(total):
            return

    _refuse_entries(np.isnan(array), "NaN or a missing value", name)
    _refuse_entries(np.isinf(array), "infinity", name)
    # Neither was found, so the entries are finite and only their sum overflowed.


def _refuse_entries(marks: Array, what: str, name: str) -> None:
    """Raise for the first marked entry, giving its index."""
    if not marks.any():
        return

    place = ""
    if marks.ndim > 1:
        index = np.unravel_index(marks.argmax(), marks.shape)
        place = f", at {name}[{', '.join(map(str, index))}]"
    _refuse(marks, f"of {name} contains {what}{place}. {_OMIT_OR_FILL}")


def _refuse(marks: Array | np.bool_, reason: str) -> None:
    """Raise for the first sample that has a mark."""
    if np.count_nonzero(marks):
        first_mark = np.argwhere(np.atleast_1d(marks))[0]
        raise SampleError(int(first_mark[0]), reason)
