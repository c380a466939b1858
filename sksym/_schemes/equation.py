"""The equation of the Karcher mean, or Fréchet mean: Σ φᵢ F⁻¹(uᵢ) = 0.

Its left side is the downhill gradient of the cost ½ Σ φᵢ d(·, uᵢ)².
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sksym._linalg.basic import TINY, broadcast_like, is_finite
from sksym._linalg.krylov import Operator
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

Each: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Maps a function over items, as `serial_map` does, but maybe among workers."""

# A weight this small is zero but for rounding, so its value need not be in range.
NEGLIGIBLE = 1e-13
# Above this much data, the first guess at one mean is worth sharing among workers.
_LARGE_DATA_BYTES = 2**22
# The values are then dealt into groups. Their number is fixed, so that no result
# depends on the number of workers.
_GROUPS = 8
# With fewer values than this, the groups would be too small to guess well.
_FEWEST_GROUPED_VALUES = 64
# The step of a finite difference, which balances truncation against rounding.
_DIFFERENCE_STEP = 1e-6


def serial_map(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def weighted_sum(weights: Array, terms: Array) -> Array:
    """Sum (q, k, ...) terms with (q, k) weights."""
    total = weights[:, None] @ terms.reshape(*weights.shape, -1)
    return total.reshape(len(terms), *terms.shape[2:])


class Evaluation(NamedTuple):
    """What one pass over the data finds, for q frames."""

    residual: Array  # Σ φᵢ F⁻¹(uᵢ)
    cost: Array  # ½ Σ φᵢ dᵢ²
    spread: Array  # ½ Σ |φᵢ| dᵢ², to which the cost's rounding is relative
    hessian: Operator | None
    logs: list[Array]  # F⁻¹ of each part of the data


class Equation(NamedTuple):
    """One equation for each of q rows of k values."""

    geometry: Geometry
    data: Array  # (q, k, ...)
    weights: Array  # (q, k)
    parts: Sequence[slice] = (slice(None),)  # of the k values, evaluated separately
    each: Each = serial_map  # which may share the parts out among workers

    def select(self, rows: Array) -> "Equation":
        """Return the equations that a mask marks."""
        if rows.all():
            return self
        return self._replace(data=self.data[rows], weights=self.weights[rows])

    def reorder(self, columns: Array) -> "Equation":
        """Return the same equations, with each row's values in another order."""
        rows = np.arange(len(columns))[:, None]
        return self._replace(
            data=self.data[rows, columns], weights=self.weights[rows, columns]
        )

    def frames_at(self, column: Array) -> Array:
        """Return a frame at one value of each row."""
        count = len(column)
        values = self.data[np.arange(count), column]

        # Data need not be points. The guess at the mean of one value is a frame at it.
        guesses = self.geometry.initial_frames(values[:, None], np.ones((count, 1)))
        return next(guesses)

    def on_base(self, base: Geometry) -> "Equation":
        """Return the equations of the means' parts on the geometry's base."""
        return self._replace(geometry=base, data=self.geometry.to_base(self.data))

    def initial_frames(self) -> Iterator[Array]:
        """Yield guesses at the means, the best first."""
        if self.data.nbytes > _LARGE_DATA_BYTES and self._can_be_grouped():
            yield self._guess_by_groups()
        yield from self.geometry.initial_frames(self.data, self.weights)

    def _can_be_grouped(self) -> bool:
        """Whether this is one ordinary mean, which the groups' means come close to."""
        count, width = self.weights.shape
        if count != 1 or width < _FEWEST_GROUPED_VALUES:
            return False
        return self.geometry.riemannian and bool((self.weights > 0).all())

    def _guess_by_groups(self) -> Array:
        """Guess at the mean of each group of values, and then at the mean of those."""
        geometry = self.geometry
        weights = self.weights

        def guess_for_group(columns: slice) -> Array:
            shares = weights[:, columns] / weights[:, columns].sum()
            frames = next(geometry.initial_frames(self.data[:, columns], shares))
            return geometry.point(frames)

        groups = [slice(first, None, _GROUPS) for first in range(_GROUPS)]
        group_means = np.stack(self.each(guess_for_group, groups), axis=1)
        group_data = geometry.prepare(group_means)
        group_weights = np.array([[weights[:, columns].sum() for columns in groups]])
        return next(geometry.initial_frames(group_data, group_weights))

    def evaluate(self, frames: Array, rough: bool = True) -> Evaluation:
        """Take the logarithm of every value at its row's frame, and sum.

        If ``rough``, six digits of the Hessian are enough.
        """
        by_part = self.each(partial(self._evaluate_part, frames, rough), self.parts)
        if len(by_part) == 1:
            return by_part[0]

        hessians = [part.hessian for part in by_part]

        def summed_hessian(shift: Array) -> Array:
            products = self.each(lambda hessian: hessian(shift), hessians)
            return np.asarray(sum(products))

        return Evaluation(
            residual=np.sum([part.residual for part in by_part], axis=0),
            cost=np.sum([part.cost for part in by_part], axis=0),
            spread=np.sum([part.spread for part in by_part], axis=0),
            hessian=summed_hessian if hessians[0] else None,
            logs=[part.logs[0] for part in by_part],
        )

    def _evaluate_part(self, frames: Array, rough: bool, part: slice) -> Evaluation:
        geometry = self.geometry
        weights = self.weights[:, part]
        logs, hessian = geometry.linearize(frames, self.data[:, part], weights, rough)
        squares = geometry.inner(logs, logs)

        # A value that is out of range must not spoil a row in which it has no weight.
        if not np.isfinite(squares).all():
            unused = ~is_finite(logs, logs.ndim - 2) & (np.abs(weights) < NEGLIGIBLE)
            logs = np.where(broadcast_like(unused, logs), 0, logs)
            squares = np.where(unused, 0, squares)

        cost_terms = 0.5 * weights * squares
        residual = weighted_sum(weights, logs)
        cost = cost_terms.sum(axis=1)
        spread = np.abs(cost_terms).sum(axis=1)
        return Evaluation(residual, cost, spread, hessian, [logs])

    def hessian(self, frames: Array, evaluation: Evaluation) -> Operator:
        """Return the derivative of −Σ φᵢ F⁻¹, from the geometry if it has one.

        Otherwise each product takes an evaluation, and is right to six digits.
        """

        def by_differences(shift: Array) -> Array:
            lengths = broadcast_like(self.geometry.norm(shift), shift)
            step = _DIFFERENCE_STEP / (lengths + TINY)
            moved = self.evaluate(self.geometry.move(frames, step * shift))
            return (evaluation.residual - moved.residual) / step

        return evaluation.hessian or by_differences

    def ambiguous(self, evaluation: Evaluation) -> Array:
        """Mark the rows in which several geodesics lead to some value."""
        if self.geometry.cut_locus:
            return self._any_value(self.geometry.past_cut_locus, evaluation.logs)
        return np.zeros(len(self.weights), bool)

    def halfway_to_cut_locus(self, evaluation: Evaluation) -> Array:
        """Mark the rows in which some value is half of the way to the cut locus."""
        if self.geometry.has_cut_locus:
            return self._any_value(self.geometry.halfway_to_cut_locus, evaluation.logs)
        return np.zeros(len(self.weights), bool)

    def _any_value(self, test: Callable[[Array], Array], logs: list[Array]) -> Array:
        """Mark the rows in which ``test`` marks a logarithm that has any weight."""
        marks = np.zeros(len(self.weights), bool)
        for part, tangents in zip(self.parts, logs, strict=True):
            marked = test(tangents.reshape(-1, *tangents.shape[2:]))
            if marked.any():
                has_weight = np.abs(self.weights[:, part]) >= NEGLIGIBLE
                marks |= (marked.reshape(has_weight.shape) & has_weight).any(axis=1)
        return marks
