"""What the two interpolation schemes share: from queries to checked predictions."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sksym._errors import QueryError, renumbered, require
from sksym._linalg.basic import is_finite
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._arguments import OVERFLOW
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Differentiable

_BYTES_PER_WEIGHT = 24  # the weight, its index, and a copy of either
_RESULT_COPIES = 3  # the result, and temporaries of its size

_NO_DERIVATIVE = (
    "has no derivative that can be computed: a value near it is too far from the "
    "result there, or the exponential overflows. Add sites, or use another scheme."
)


class Outcome(NamedTuple):
    """Results at q queries, and what deserves a warning. Workers cannot warn."""

    values: Array
    ambiguous: Array  # (q,) bool: the chart was left, or geodesics are not unique
    residuals: Array  # (q,): of the means that did not converge, and zero elsewhere

    @classmethod
    def exact(cls, values: Array, ambiguous: Array | None = None) -> "Outcome":
        """For values that took no iteration, so that none has a residual."""
        count = len(values)
        if ambiguous is None:
            ambiguous = np.zeros(count, bool)
        residuals = np.zeros(count, np.float32)
        return cls(values, ambiguous, residuals)

    def put(self, rows: Array, parts: tuple[Array, ...]) -> None:
        """Overwrite some rows with another outcome."""
        for array, part in zip(self, parts, strict=True):
            array[rows] = part


class Scheme(ABC):
    """A fitted interpolant. It never changes, and it pickles."""

    geometry: Geometry
    basis: Basis
    _width: int  # the k of the stencils that `_stencil` returns

    def _stencil(self, queries: Array, order: int) -> Stencil:
        """Return the weights at the queries, with derivatives up to ``order``."""
        return self.basis.stencil(queries, order)

    @abstractmethod
    def _evaluate(self, stencil: Stencil, order: int) -> Outcome:
        """Combine the values with those weights, on the space."""

    @abstractmethod
    def _working_points(self, order: int) -> float:
        """Estimate how many points' worth of memory one query needs.

        Each order of derivative doubles the side of the matrices, hence 4**order.
        """

    @property
    def _differentiable(self) -> Differentiable:
        if not isinstance(self.geometry, Differentiable):
            raise ValueError(f"{self.geometry.space!r} has no derivatives.")
        return self.geometry

    def row_bytes(self, dimension: int, order: int) -> float:
        """Estimate the working memory of one query."""
        n_partials = dimension**order
        n_points = self._working_points(order) + _RESULT_COPIES * n_partials
        weight_bytes = _BYTES_PER_WEIGHT * self._width * (1 + n_partials)
        return self.geometry.point_bytes * n_points + weight_bytes

    def evaluate(self, order: int, queries: Array) -> tuple[Array, ...]:
        """Return the `Outcome` for values, gradients or Hessians at (q, d) queries."""
        stencil = self._stencil(np.asarray(queries, float), order)
        if stencil.missing is None:
            return self.require_finite(self._evaluate(stencil, order), order)

        # Queries outside the domain come out as NaN.
        derivative_axes = queries.shape[1:] * order
        shape = (len(queries), *derivative_axes, *self.geometry.shape)
        whole = Outcome.exact(np.full(shape, np.nan, self.geometry.numbers))

        rows = np.flatnonzero(~stencil.missing)
        if len(rows):
            with renumbered(rows):
                inside = self._evaluate(stencil.select(rows), order)
                whole.put(rows, self.require_finite(inside, order))
        return whole

    @staticmethod
    def require_finite(outcome: Outcome, order: int = 0) -> Outcome:
        """Return the outcome, or refuse the first query that has no finite result."""
        finite = is_finite(outcome.values, outcome.values.ndim - 1)
        reason = _NO_DERIVATIVE if order else OVERFLOW
        require(finite, reason, QueryError)
        return outcome
