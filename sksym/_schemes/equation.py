"""The equation of the Karcher mean: Σ φᵢ F⁻¹(uᵢ) = 0."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sksym._linalg.basic import along, is_finite
from sksym._linalg.krylov import Operator
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

Each: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# A weight this small is zero but for rounding, so its value need not be in range.
NEGLIGIBLE = 1e-13


def in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def weighted_sum(weights: Array, terms: Array) -> Array:
    """Sum (q, k, ...) terms with (q, k) weights."""
    total = weights[:, None] @ terms.reshape(*weights.shape, -1)
    return total.reshape(len(terms), *terms.shape[2:])


class Sweep(NamedTuple):
    """What one pass over the data finds, for q frames."""

    residual: Array  # Σ φᵢ F⁻¹(uᵢ)
    cost: Array  # ½ Σ φᵢ dᵢ²
    spread: Array  # ½ Σ |φᵢ| dᵢ², to which the cost's rounding is relative
    hessian: Operator | None
    logs: list[Array]  # F⁻¹ of each part of the data


class Equation:
    """One equation for each row of (q, k) data and weights.

    A sweep goes through ``parts`` of the k values, which ``each`` may share out.
    """

    def __init__(
        self,
        space: Geometry,
        data: Array,
        weights: Array,
        parts: Sequence[range] | None = None,
        each: Each = in_turn,
    ) -> None:
        self.space, self.data, self.weights = space, data, weights
        self._parts, self._each = parts or [range(weights.shape[1])], each

    def select(self, rows: Array) -> "Equation":
        """Return the equations that a mask marks."""
        if rows.all():
            return self
        data, weights = self.data[rows], self.weights[rows]
        return Equation(self.space, data, weights, self._parts, self._each)

    def guesses(self) -> Iterator[Array]:
        """Yield the space's first frames. For much data, start from those of groups."""
        space, data, weights = self.space, self.data, self.weights
        large = len(weights) == 1 and data.nbytes > 2**22 and weights.size >= 64
        if large and space._riemannian and (weights > 0).all():

            def of_group(columns: slice) -> Array:
                shares = weights[:, columns] / weights[:, columns].sum()
                return space._point(next(space._guesses(data[:, columns], shares)))

            # These groups, unlike the parts, do not depend on the number of workers.
            groups = [slice(first, None, 8) for first in range(8)]
            points = space._prepare(np.stack(self._each(of_group, groups), axis=1))
            shares = np.array([[weights[:, columns].sum() for columns in groups]])
            yield next(space._guesses(points, shares))
        yield from space._guesses(data, weights)

    def sweep(self, frames: Array, rough: bool = True) -> Sweep:
        found = self._each(lambda part: self._sweep(frames, part, rough), self._parts)
        if len(found) == 1:
            return found[0]
        residuals, costs, spreads, hessians, logs = zip(*found, strict=True)

        def hessian(shift: Array) -> Any:
            return sum(self._each(lambda part: part(shift), hessians))

        totals = (np.sum(parts, axis=0) for parts in (residuals, costs, spreads))
        return Sweep._make([*totals, hessians[0] and hessian, [a for (a,) in logs]])

    def _sweep(self, frames: Array, part: range, rough: bool) -> Sweep:
        columns = slice(part.start, part.stop)
        space, weights = self.space, self.weights[:, columns]
        logs, hessian = space._linearize(frames, self.data[:, columns], weights, rough)
        squares = space._inner(logs, logs)
        if not np.isfinite(squares).all():
            idle = ~is_finite(logs, logs.ndim - 2) & (np.abs(weights) < NEGLIGIBLE)
            logs, squares = (
                np.where(along(idle, logs), 0, logs),
                np.where(idle, 0, squares),
            )
        terms = 0.5 * weights * squares
        sums = weighted_sum(weights, logs), terms.sum(axis=1), np.abs(terms).sum(axis=1)
        return Sweep(*sums, hessian, [logs])

    def differenced(self, frames: Array, residual: Array) -> Operator:
        """Return the derivative of −Σ φᵢ F⁻¹ to six digits. A product is a sweep."""

        def hessian(shift: Array) -> Array:
            step = along(1e-6 / (self.space._norm(shift) + 1e-200), shift)
            moved = self.sweep(self.space._move(frames, step * shift))
            return (residual - moved.residual) / step

        return hessian

    def ambiguous(self, sweep: Sweep) -> Array:
        """Mark the rows in which several geodesics lead to some value."""
        marks = np.zeros(len(self.weights), bool)
        if not self.space._cut:
            return marks
        for part, logs in zip(self._parts, sweep.logs, strict=True):
            past = self.space._past_cut(logs.reshape(-1, *logs.shape[2:]))
            counts = np.abs(self.weights[:, part.start : part.stop]) >= NEGLIGIBLE
            marks |= (past.reshape(counts.shape) & counts).any(axis=1)
        return marks
