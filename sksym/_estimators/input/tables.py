"""Arrays of samples, and the names of their columns."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from sksym._arrays import Motions, real_array
from sksym._typing import Array
from sksym.spaces._mistakes import ONE_POINT


def samples(data: ArrayLike | None, name: str, *, complex_ok: bool = True) -> Array:
    """Return an array that has at least one sample, and entries in each.

    A real space refuses complex points itself. Other callers must not let them pass.
    """
    if data is None:
        raise ValueError(
            f"This requires {name} to be passed, but the target {name} is None."
        )
    array = real_array(data, name, complex_ok=complex_ok)
    if isinstance(array, Motions) and array.ndim == 2:  # a single rotation or pose
        return array[None]
    if not array.ndim or not len(array):
        raise ValueError(
            f"{name} has no samples: its shape is {array.shape}. Pass at least one."
        )
    if not array.size:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is "
            "required."
        )
    return array


def check_features(model: BaseEstimator, given: Any, array: Any, reset: bool) -> None:
    """Record or compare ``n_features_in_`` and ``feature_names_in_``."""
    table = given if hasattr(given, "columns") else array

    # Without names, this is all that scikit-learn would do, in a twentieth of its time.
    attributes = vars(model)
    if type(table) is np.ndarray and "feature_names_in_" not in attributes:
        if reset:
            model.n_features_in_ = table.shape[1]
        if attributes.get("n_features_in_") == table.shape[1]:
            return
    validate_data(model, table, reset=reset, skip_check_array=True)


def check_lengths(sites: Sized, values: Sized) -> None:
    """Require one value for each site."""
    if len(sites) == len(values):
        return
    message = (
        f"X and y have inconsistent numbers of samples: {len(sites)} and "
        f"{len(values)}. Pass one value for each row of X."
    )
    if len(sites) == 1 or len(values) == 1:
        message += f" {ONE_POINT}"
    raise ValueError(message)
