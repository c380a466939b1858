"""Checking sample weights, and scaling them to sum to one."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import require
from sksym._typing import Array

# A sum below this share of the weights' sizes is what rounding leaves of a zero.
CANCELLED = 1e-14


def read_weights(
    sample_weight: ArrayLike | None, count: int, *, signed: bool = False
) -> Array:
    """Return a new array of weights with a positive sum."""
    if sample_weight is None:
        return np.ones(count)
    weights = real_array(sample_weight, "sample_weight").astype(float)
    if not weights.ndim:
        weights = np.full(count, weights)
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {count} samples. "
            "Pass one weight for each."
        )
    if not signed:
        require(weights >= 0, "has a negative weight, which only a plain mean takes.")

    largest = np.abs(weights).max() or 1.0
    scaled = weights / largest  # whose sum cannot overflow
    if not scaled.sum() > CANCELLED * np.abs(scaled).sum():
        raise ValueError(
            "The weights in sample_weight sum to zero or less. Make the sum positive."
        )
    return weights


def normalize_weights(weights: Array) -> Array:
    """Scale weights to sum to one, however large they are."""
    scaled = weights / np.abs(weights).max(axis=-1, keepdims=True)
    return scaled / scaled.sum(axis=-1, keepdims=True)
