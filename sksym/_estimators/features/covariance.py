"""From sets of vectors to their covariances."""

import numpy as np

from sksym._errors import renumbered, require
from sksym._estimators.features.descriptors import Descriptor, Sets
from sksym._linalg.basic import diagonal, is_finite, symmetric_part, transposed
from sksym._options import check_number
from sksym._parallel import Workers
from sksym._typing import Array


class SampleCovariance(Descriptor):
    """The covariance of each set of vectors, such as an epoch or an image region.

    Parameters
    ----------
    shrinkage : float, default=0
        The s in (1 − s) C + s (trace C / n) I, from 0 to 1, where C is `numpy.cov`.
        Any s above zero makes the result positive definite.
    rowvar : bool, default=True
        As in `numpy.cov`: each row of a set is a variable, as in epochs of shape
        (channels, times). False is for sets that have one vector in each row.

    Attributes
    ----------
    n_features_in_ : int
        The number n of variables.
    """

    def __init__(self, shrinkage: float = 0.0, *, rowvar: bool = True) -> None:
        self.shrinkage = shrinkage
        self.rowvar = rowvar

    def _check(self, n: int) -> None:
        if check_number("shrinkage", self.shrinkage, zero=True) > 1:
            raise ValueError(f"shrinkage must be at most 1, not {self.shrinkage!r}.")

    def transform(self, X: Sets) -> Array:
        """Return the (m, n, n) covariances."""
        parts = []
        with Workers() as workers:
            for rows, sets in self._chunks(X, workers):
                with renumbered(rows):
                    parts.append(self._covariances(sets))
        return np.concatenate(parts)

    def _covariances(self, sets: Array) -> Array:
        centred = sets - sets[..., :1]  # exactly zero for a constant variable
        centred -= centred.mean(axis=2, keepdims=True)
        covariances = symmetric_part(centred @ transposed(centred)) / (
            sets.shape[2] - 1
        )
        level = diagonal(covariances).mean(axis=1, keepdims=True)
        require(
            level[:, 0] > 0, "has no variance: its vectors are all one. Leave it out."
        )
        require(
            is_finite(covariances), "has a covariance that overflows. Scale it down."
        )
        covariances *= 1 - self.shrinkage
        diagonal(covariances)[...] += self.shrinkage * level
        return covariances
