"""Flat space."""

from typing import Any

import numpy as np

from sksym._linalg.basic import along, power_of_two
from sksym._linalg.jets import Jet
from sksym._options import check_integer
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Means
from sksym.spaces._space import Space


class Euclidean(Space):
    """Arrays of any shape, combined entry by entry.

    The group is that of translations, so its elements are arrays like the points.

    Parameters
    ----------
    shape : int or tuple of int, optional
        The shape of a point. Estimators read it from the data, and the space's own
        methods take the last axis.
    """

    def __init__(self, shape: int | tuple[int, ...] | None = None) -> None:
        self.shape = shape

    @property
    def _shape(self) -> tuple[int, ...]:
        shape: Any = self._known("shape")
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        return tuple(check_integer("shape", size, 1) for size in sizes)

    @property
    def _ndim(self) -> int:  # type: ignore[override]
        return 1 if self.shape is None else len(self._shape)

    _tangent_ndim = _element_ndim = _ndim

    def _sized_for(self, points: Array, name: str) -> Space:
        if self.shape is None and points.size:
            return Euclidean(points.shape[1:])
        return super()._sized_for(points, name)

    def _sized(self, points: Array) -> Space:
        return self._with()

    def _project(self, points: Array, rounding: float) -> Array:
        return points.copy()

    def _move(self, frames: Array, tangents: Array) -> Array:
        return frames + tangents

    def _log(self, frames: Array, data: Array) -> Array:
        return data - frames

    def _horizontal(self, frames: Array, matrices: Array) -> Array:
        return matrices

    def _inner(self, a: Array, b: Array) -> Array:
        return np.asarray(np.sum(a * b, axis=tuple(range(-self._ndim, 0))))

    def _norm(self, tangents: Array) -> Array:
        size = power_of_two(np.abs(tangents).max(axis=tuple(range(-self._ndim, 0))))
        return size * super()._norm(tangents / along(np.asarray(size), tangents))

    def _blur(self, point: Array) -> float:
        return 1e-14 * float(self._norm(point))

    def _to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return self._pack(tangents)

    def _from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        return self._unpack(vectors)

    def _exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return tangents + frames

    def _log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        return (-shift).map(lambda part: np.broadcast_to(part, data.shape)) + (
            data - frames
        )

    def _means(self, data: Array, stencil: Stencil, tol: float, max_iter: int) -> Means:
        means = stencil.combine(data)
        steps = np.ones(len(means), np.intp)
        return Means.plain(means, means, np.zeros(len(means)), steps, tol)

    def _origin(self) -> Array:
        return np.zeros(self._shape)

    def _act(self, elements: Array, points: Array) -> Array:
        return elements + points

    def _involution(self, elements: Array) -> Array:
        return -elements

    _differential = _involution  # type: ignore[assignment]

    def _symmetry(self, references: Array, points: Array) -> Array:
        return 2 * references - points

    def _polar(self, elements: Array) -> tuple[Array, Array]:
        return elements.copy(), np.zeros_like(elements)

    def _for_elements(self, n: int) -> tuple[Space, tuple[int, ...]]:
        space = Euclidean(n) if self.shape is None else self
        return space, space._shape

    def _check_elements(self, elements: Array) -> None:
        """Every array is a translation."""
