"""Reading sites, points and weights at the public boundary."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from sksym._arrays import real_array
from sksym._errors import require
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._choice import choose, unflatten
from sksym.spaces._space import Space


def samples(data: Any, name: str) -> Array:
    """Return a real array that has at least one sample, and entries in each."""
    if data is None:
        raise ValueError(
            f"This requires {name} to be passed, but the target {name} is None."
        )
    array = real_array(data, name)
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


def check_features(estimator: Any, given: Any, array: Array, reset: bool) -> None:
    """Record or compare ``n_features_in_`` and ``feature_names_in_``."""
    table = given if hasattr(given, "columns") else array
    validate_data(estimator, table, reset=reset, skip_check_array=True)


def read_sites(estimator: Any, X: Any, reset: bool) -> Array:
    """Return (m, d) sites or queries, in the type that they came in."""
    if not reset and hasattr(X, "columns"):  # wrong names explain any other fault
        check_features(estimator, X, X, reset)
    sites = samples(X, "X")
    if sites.ndim > 2:
        raise ValueError(
            f"X must hold sites, as (n_samples, n_features), but has shape "
            f"{sites.shape}. The matrices go in y; to use matrices as features, put a "
            "tangent transformer first."
        )
    if sites.ndim == 1:
        if not reset and estimator.n_features_in_ > 1:
            raise ValueError(
                f"X is 1-D, but the sites have {estimator.n_features_in_} coordinates. "
                "Reshape your data: one query is X.reshape(1, -1)."
            )
        sites = sites[:, None]
    check_features(estimator, X, sites, reset)
    return sites


def read_weights(sample_weight: Any, count: int, *, signed: bool = False) -> Array:
    """Return a new array of weights with a positive sum."""
    if sample_weight is None:
        return np.ones(count)
    weights = real_array(sample_weight, "sample_weight").astype(float)
    weights = np.full(count, weights) if not weights.ndim else weights
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {count} samples. "
            "Pass one weight for each."
        )
    if not signed:
        require(weights >= 0, "has a negative weight, which only a plain mean takes.")
    scaled = weights / (np.abs(weights).max() or 1.0)
    if not scaled.sum() > 1e-14 * np.abs(scaled).sum():
        raise ValueError(
            "The weights in sample_weight sum to zero or less. Make the sum positive."
        )
    return weights


def normalized(weights: Array) -> Array:
    """Scale weights to sum to one, however large they are."""
    scaled = weights / np.abs(weights).max(axis=-1, keepdims=True)
    return scaled / scaled.sum(axis=-1, keepdims=True)


def check_lengths(sites: Any, values: Any) -> None:
    if len(sites) != len(values):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {len(sites)} and "
            f"{len(values)}. Pass one value for each row of X."
        )


def projected(space: Space, values: Array, workers: Workers) -> Array:
    """Return a new stack that is exactly on the space."""
    row_bytes = 6 * space._bytes
    with workers.for_matrices(space._shape):
        return workers.rows(space._checked, values, row_bytes=row_bytes, local=True)


def read_points(
    spec: Any, values: Array, name: str, workers: Workers
) -> tuple[Space, Array]:
    """Find the space of training values, and put them on it."""
    space, values = choose(spec, values, name)
    return space, projected(space, values, workers)


def like_fitted(space: Space, values: Array, name: str) -> Array:
    """Return later values in the shape of the fitted space's points."""
    values = unflatten(space, values)
    space._check_shape(values.shape[1:], name)
    return values


def read_later(estimator: Any, X: Any) -> Array:
    """Like `like_fitted`, for an ``X`` that may have been a table in `fit`."""
    if hasattr(X, "columns") and estimator._state["flat"]:
        check_features(estimator, X, X, reset=False)
    values = samples(X, "X")
    if values.ndim == 2 and estimator._state["flat"]:
        check_features(estimator, X, values, reset=False)
    return like_fitted(estimator.space_, _check_stack(values), "X")


def read_stack(estimator: Any, X: Any) -> Array:
    """Return the points that `fit` got as ``X``, and record their features."""
    values = _check_stack(samples(X, "X"))
    check_features(estimator, X, values, reset=True)
    return values


def _check_stack(values: Array) -> Array:
    """Refuse the 1-D ``X`` that scikit-learn's estimators refuse."""
    if values.ndim == 1:
        raise ValueError(
            "X is 1-D. Reshape your data to (n_samples, n, n), or to (n_samples, "
            "n_features) for vectors."
        )
    return values
