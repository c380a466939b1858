"""Reading sets of vectors, for the transformers that make one point of each set."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np

from sksym._errors import SampleError, renumbered
from sksym._estimators.base import ReturnsPoints
from sksym._estimators.input.tables import samples
from sksym._linalg.basic import transposed
from sksym._parallel import Workers
from sksym._typing import Array

Sets: TypeAlias = Any
"""A stack of 2-D arrays, or a sequence of 2-D arrays of any counts."""
_BYTES_PER_ENTRY = 32.0  # four copies in float64 are held at once


class Descriptor(ReturnsPoints):
    """Turns each set by itself, so `fit` only learns the length of the vectors."""

    rowvar: bool
    _complex_ok = False
    _extra_axes_ok = False  # between the axis of samples and those of a set

    def _check(self, n: int) -> None:
        """Check the parameters, for vectors of length n."""

    def _learnt(self) -> Any:
        """Return the fitted state."""

    def _sets(self, X: Sets) -> list[Array]:
        """Return stacks of sets, with the vectors as columns."""
        ragged = isinstance(X, list | tuple) or getattr(X, "dtype", None) == "O"
        if ragged and len(X):
            stacks = []
            for row, item in enumerate(X):
                with renumbered([row]):
                    stacks.append(samples([item], "X", complex_ok=self._complex_ok))
        else:
            stacks = [samples(X, "X", complex_ok=self._complex_ok)]
        axis, side = (-2, "columns") if self.rowvar else (-1, "rows")
        for row, stack in enumerate(stacks):
            if stack.ndim < 3 or (stack.ndim > 3 and not self._extra_axes_ok):
                fault = f"has shape {stack.shape[1:]}, but must be a 2-D set of vectors"
                remedy = "Reshape your data: one set is passed as [X]."
                raise SampleError(row, f"of X {fault}. {remedy}")
            if stack.shape[1:-2] != stacks[0].shape[1:-2]:
                fault = "holds another number of sets than the first"
                raise SampleError(row, f"of X {fault}. Transform it separately.")
            n = getattr(self, "n_features_in_", stacks[0].shape[axis])
            if stack.shape[axis] != n:
                fault = f"has vectors of length {stack.shape[axis]}, not {n}"
                remedy = f"With rowvar={self.rowvar} they are its {side}."
                raise SampleError(row, f"of X {fault}. {remedy}")
        return stacks if self.rowvar else [transposed(stack) for stack in stacks]

    def fit(self, X: Sets, y: object = None) -> Self:
        """Check the arguments, and learn only the length of the vectors.

        Parameters
        ----------
        X : array-like of shape (n_samples, n, n_vectors), or list of arrays
            A set of vectors for each sample, as columns, or with ``rowvar=False`` as
            rows. The sets in a list may differ in their number of vectors.
        y : object, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            self.n_features_in_ = self._sets(X)[0].shape[-2]
            self._check(self.n_features_in_)
            self._state = self._learnt()
        return self

    def _map_chunks(self, function: Callable[[Array], Any], X: Sets) -> list[Any]:
        """Apply a function to stacks of the sets, in order and in double precision."""
        self._check_fitted()
        self._check(self.n_features_in_)
        parts, start = [], 0
        with Workers() as workers:
            for stack in self._sets(X):
                kind = complex if np.iscomplexobj(stack) else float
                row_bytes = _BYTES_PER_ENTRY * stack[0].size
                for rows in workers.chunks(len(stack), row_bytes):
                    sets = np.asarray(stack[rows.start : rows.stop], kind)
                    with renumbered(range(start + rows.start, start + rows.stop)):
                        parts.append(function(sets))
                start += len(stack)
        return parts
