"""From sets of vectors to points of a space: covariances and principal subspaces."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse

from sksym._arrays import real_array
from sksym._errors import SampleError, listed, renumbered, require, warn
from sksym._estimators import inputs
from sksym._estimators.base import ReturnsPoints
from sksym._linalg.basic import EPSILON, diagonal, is_finite, symmetric_part, transposed
from sksym._linalg.metric import Metric
from sksym._options import check_integer, check_number
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._subspaces import checked_metric


class _Descriptor(ReturnsPoints):
    """Turns each set by itself, so `fit` only learns the length of the vectors."""

    rowvar: bool

    def _check(self, n: int) -> None:
        """Check the parameters, for vectors of length n."""

    def _sets(self, X: Any) -> list[Array]:
        """Return stacks of sets, with the vectors as columns."""
        ragged = isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(
            "O"
        )
        if ragged and len(X) and np.ndim(X[0]) == 2 and not issparse(X):
            stacks = []
            for row, item in enumerate(X):
                with renumbered([row]):
                    stacks.append(inputs.samples(real_array([item], "X"), "X"))
        else:
            stacks = [inputs.samples(X, "X")]
        for row, stack in enumerate(stacks):
            if stack.ndim != 3:
                raise SampleError(
                    row,
                    f"of X has shape {stack.shape[1:]}, but must be a 2-D set of "
                    "vectors. Reshape your data: one set is passed as [X].",
                )
        stacks = stacks if self.rowvar else [transposed(stack) for stack in stacks]
        side = "columns" if self.rowvar else "rows"
        n = getattr(self, "n_features_in_", stacks[0].shape[1])
        require(
            np.array([stack.shape[1] == n for stack in stacks]),
            lambda row: (
                f"of X has vectors of length {stacks[row].shape[1]}, not {n}. With "
                f"rowvar={self.rowvar} they are its {side}."
            ),
        )
        return stacks

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the sets ``X``: a 3-D array, or a list of 2-D arrays of any counts."""
        with self._fitting():
            self.n_features_in_ = self._sets(X)[0].shape[1]
            self._check(self.n_features_in_)
            self._state = {}
        return self

    def _chunks(self, X: Any, workers: Workers) -> Iterator[tuple[range, Array]]:
        """Yield float64 stacks, with the rows that they are."""
        self._check_fitted()
        self._check(self.n_features_in_)
        start = 0
        for stack in self._sets(X):
            for rows in workers.chunks(len(stack), 32.0 * stack[0].size):
                part = np.asarray(stack[rows.start : rows.stop], float)
                yield range(start + rows.start, start + rows.stop), part
            start += len(stack)


class SampleCovariance(_Descriptor):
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

    def transform(self, X: Any) -> Array:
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


class PrincipalSubspace(_Descriptor):
    """The leading left singular vectors of each set of vectors: its POD basis.

    Parameters
    ----------
    rank : int, default=1
        The dimension p of the subspaces.
    rowvar : bool, default=True
        Each column of a set is a vector, as in a snapshot matrix. False is for sets
        that have one vector in each row, such as flattened images.
    inner_product : array or sparse matrix of shape (n, n), optional
        As in `sksym.spaces.Grassmann`. Bases are optimal and orthonormal in it.
    min_gap : float, default=1e-3
        Warn if singular value p + 1 is within this fraction of singular value p.
        Such a subspace is decided by noise, and jumps where modes cross.

    Attributes
    ----------
    n_features_in_ : int
        The length n of the vectors.
    """

    def __init__(
        self,
        rank: int = 1,
        *,
        rowvar: bool = True,
        inner_product: Any = None,
        min_gap: float = 1e-3,
    ) -> None:
        self.rank = rank
        self.rowvar = rowvar
        self.inner_product = inner_product
        self.min_gap = min_gap

    def _check(self, n: int) -> None:
        check_number("min_gap", self.min_gap, zero=True)
        checked_metric(self.inner_product, n)
        if check_integer("rank", self.rank, 1) > n:
            raise ValueError(
                f"rank={self.rank} exceeds the length {n} of the vectors. Lower it, or "
                "check rowvar."
            )

    def transform(self, X: Any) -> Array:
        """Return the (m, n, p) orthonormal bases."""
        self._check_fitted()
        metric, parts = checked_metric(self.inner_product, self.n_features_in_), []
        with Workers() as workers:
            for rows, sets in self._chunks(X, workers):
                with renumbered(rows):
                    parts.append(self._bases(sets, metric))
        bases, gapless = map(np.concatenate, zip(*parts, strict=True))
        if gapless.any():
            warn(
                f"There is no spectral gap at rank {self.rank} in sample "
                f"{listed(np.flatnonzero(gapless))}, so the subspace is not well "
                "defined there. Choose another rank."
            )
        return bases

    def _bases(self, sets: Array, metric: Metric) -> tuple[Array, Array]:
        rank, count = self.rank, sets.shape[2]
        if count < rank:
            raise SampleError(
                0, f"has {count} vectors, fewer than rank={rank}. Lower it."
            )
        left, values, _ = np.linalg.svd(sets, full_matrices=False)
        if metric.matrix is not None:
            gains, axes = np.linalg.eigh(metric.gram(left, left))
            if not gains.min() > 0:
                raise ValueError("inner_product is not positive definite.")
            roots = np.sqrt(gains)[:, None]
            turn, values, _ = np.linalg.svd(transposed(axes * roots) * values[:, None])
            left = left @ (axes / roots @ turn[..., :rank])
        values = np.pad(values, ((0, 0), (0, 1)))
        least = self.min_gap * values[:, rank - 1] + 16 * EPSILON * values[:, 0]
        return left[..., :rank], values[:, rank - 1] - values[:, rank] <= least
