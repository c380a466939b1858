"""What matrix Lie groups share.

G × G acts by (g, h) · u = g u h⁻¹, and σ swaps the pair. The Lie triple system holds
the pairs (X/2, −X/2), for which X stands. Frames are points, and F(X) = ḡ exp(X).
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from sksym._errors import renumbered
from sksym._linalg.basic import EPSILON, inverse
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._options import check_integer
from sksym._typing import Array
from sksym.spaces._space import Space


class Group(Space):
    """A group of n×n matrices."""

    _square = True
    _centred = False
    _element_ndim = 3
    n: int | None

    @abstractmethod
    def _invert(self, points: Array) -> Array: ...

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return (check_integer("n", self._known("n"), 1),) * 2

    def _sized(self, points: Array) -> Space:
        return self._for_elements(points.shape[-1])[0]

    def _exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return frames @ tangents.apply(self._retraction)

    def _log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moved = (-shift).apply(self._retraction) @ (self._invert(frames) @ data)
        return moved.apply(self._retraction.inverse)

    def _origin(self) -> Array:
        return np.eye(self._shape[0])

    def _act(self, elements: Array, points: Array) -> Array:
        return elements[..., 0, :, :] @ points @ inverse(elements[..., 1, :, :])

    def _involution(self, elements: Array) -> Array:
        return elements[..., ::-1, :, :].copy()

    _differential = _involution  # type: ignore[assignment]

    def _symmetry(self, references: Array, points: Array) -> Array:
        return references @ self._invert(points) @ references

    def _polar(self, elements: Array) -> tuple[Array, Array]:
        ratio = elements[..., 0, :, :] @ inverse(elements[..., 1, :, :])
        half = self._geodesic._log(self._origin(), ratio) / 2
        p = expm(np.stack([half, -half], axis=-3))
        return p, self._involution(p) @ elements

    def _for_elements(self, n: int) -> tuple[Space, tuple[int, ...]]:
        space = self._with(n=n if self.n is None else self.n)
        return space, (2, *space._shape)

    def _check_elements(self, elements: Array) -> None:
        stack = elements.reshape(-1, *self._shape)
        with renumbered(np.arange(len(stack)) // 2):
            self._project(stack, EPSILON)
