"""Reading sets of vectors, for the transformers that make one point of each set."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from sksym._errors import SampleError, renumbered
from sksym._estimators.base import ReturnsPoints
from sksym._estimators.input.tables import samples
from sksym._linalg.basic import transposed
from sksym._parallel import Workers
from sksym._typing import Array, Shape

Sets: TypeAlias = Any
"""A stack of 2-D arrays, or a sequence of 2-D arrays of any counts."""
_Result = TypeVar("_Result")

_BYTES_PER_ENTRY = 32.0  # four copies in float64 are held at once


def read_stacks(X: Sets, *, complex_ok: bool) -> list[Array]:
    """Return an array as one stack, and a list as a stack of one for each item.

    The items of a list may so differ in shape.
    """
    is_list = isinstance(X, list | tuple) or getattr(X, "dtype", None) == "O"
    if not is_list or not len(X):
        return [samples(X, "X", complex_ok=complex_ok)]

    stacks = []
    for row, item in enumerate(X):
        needs_no_copy = type(item) is np.ndarray and item.flags.c_contiguous
        stack = item[None] if needs_no_copy else [item]
        with renumbered([row]):
            stacks.append(samples(stack, "X", complex_ok=complex_ok))
    return stacks


class Descriptor(ReturnsPoints):
    """Turns each set by itself, with what little `fit` has learnt."""

    rowvar: bool
    _complex_ok = False
    _extra_axes_ok = False  # between the axis of samples and those of a set

    def _check(self, n: int) -> None:
        """Check the parameters, for vectors of length n."""

    def _learn(self, stacks: list[Array]) -> Any:
        """Set any further attributes, and return the fitted state."""

    def _sets(self, X: Sets) -> list[Array]:
        """Return stacks of sets, with the vectors as columns."""
        stacks = read_stacks(X, complex_ok=self._complex_ok)
        for row, stack in enumerate(stacks):
            if fault := self._shape_fault(stack.shape[1:], stacks[0].shape[1:]):
                raise SampleError(row, f"of X {fault}")

        if self.rowvar:
            return stacks
        return [transposed(stack) for stack in stacks]

    def _shape_fault(self, shape: Shape, first_shape: Shape) -> str | None:
        """Say what is wrong with a sample of this shape, if anything is."""
        has_extra_axes = len(shape) > 2
        if len(shape) < 2 or (has_extra_axes and not self._extra_axes_ok):
            return (
                f"has shape {shape}, but must be a 2-D set of vectors. Reshape your "
                "data: one set is passed as [X]."
            )

        if shape[:-2] != first_shape[:-2]:
            return (
                "holds another number of sets than the first. Transform it separately."
            )

        axis = -2 if self.rowvar else -1
        length = getattr(self, "n_features_in_", first_shape[axis])
        if shape[axis] != length:
            side = "columns" if self.rowvar else "rows"
            return (
                f"has vectors of length {shape[axis]}, not {length}. With "
                f"rowvar={self.rowvar} they are its {side}."
            )
        return None

    def fit(self, X: Sets, y: object = None) -> Self:
        """Check the arguments, and learn the length of the vectors and any target.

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
            stacks = self._sets(X)
            self.n_features_in_ = stacks[0].shape[-2]
            self._check(self.n_features_in_)
            self._state = self._learn(stacks)
        return self

    def _later_sets(self, X: Sets) -> list[Array]:
        """Like `_sets`, after checking the fit and the parameters."""
        self._check_fitted()
        self._check(self.n_features_in_)
        return self._sets(X)


def map_chunks(
    function: Callable[[Array], _Result], stacks: list[Array]
) -> list[_Result]:
    """Apply a function to chunks of the sets, in order and in double precision."""
    results = []
    offset = 0  # of the stack, among all the samples
    with Workers() as workers:
        for stack in stacks:
            numbers = complex if np.iscomplexobj(stack) else float
            row_bytes = _BYTES_PER_ENTRY * stack[0].size
            for rows in workers.chunks(len(stack), row_bytes):
                sets = np.asarray(stack[rows.start : rows.stop], numbers)
                with renumbered(range(offset + rows.start, offset + rows.stop)):
                    results.append(function(sets))
            offset += len(stack)
    return results
