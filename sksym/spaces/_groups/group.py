"""What matrix Lie groups share.

G × G acts by (g, h) · u = g u h⁻¹, and σ swaps the pair. The Lie triple system holds
the pairs (X/2, −X/2), for which X stands. Frames are points, and F(X) = ḡ exp(X).
"""

import numpy as np

from sksym._errors import renumbered
from sksym._linalg.basic import EPSILON, inverse
from sksym._linalg.jets import Jet
from sksym._linalg.retraction import Retraction
from sksym._typing import Array
from sksym.spaces._interfaces import Differentiable, Homogeneous


class LieGroupGeometry(Differentiable, Homogeneous):
    """A group of n×n matrices."""

    centred = False

    def __init__(self, n: int, retraction: Retraction) -> None:
        self.shape = self.tangent_shape = n, n
        self.element_shape = 2, n, n
        self.retraction = retraction

    # The group's operations, which a subclass replaces where it knows quicker ones.

    def _invert(self, points: Array) -> Array:
        return inverse(points)

    def _multiply(self, a: Array, b: Array) -> Array:
        return a @ b

    def _divide(self, a: Array, b: Array) -> Array:
        return a @ inverse(b)

    def pack(self, tangents: Array) -> Array:
        return self.to_vector((), tangents)

    def unpack(self, rows: Array) -> Array:
        return self.from_vector((), rows)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return frames @ tangents.apply(self.retraction)

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        relative = self._invert(frames) @ data
        moved = (-shift).apply(self.retraction) @ relative
        return moved.apply(self.retraction.inverse)

    def origin(self) -> Array:
        return np.eye(self.shape[0])

    def act(self, elements: Array, points: Array) -> Array:
        left = elements[..., 0, :, :]
        right = elements[..., 1, :, :]
        return self._divide(self._multiply(left, points), right)

    def involution(self, elements: Array) -> Array:
        return elements[..., ::-1, :, :].copy()

    def differential(self, generators: Array) -> Array:
        return self.involution(generators)  # which is linear

    def symmetry(self, references: Array, points: Array) -> Array:
        return self._multiply(self._divide(references, points), references)

    def polar(self, elements: Array) -> tuple[Array, Array]:
        """For the pair (g, h), p is (r, r⁻¹), where r² = g h⁻¹."""
        ratio = self._divide(elements[..., 0, :, :], elements[..., 1, :, :])
        half = self.geodesic.log(self.origin(), ratio) / 2
        p = self.geodesic.move(self.origin(), np.stack([half, -half], axis=-3))
        k = self._multiply(self.involution(p), elements)
        return p, k

    def inverse_elements(self, frames: Array) -> Array:
        """Return the pairs (ḡ⁻¹, I), which divide from the left."""
        inverses = self.symmetry(self.origin(), frames)
        return np.stack(np.broadcast_arrays(inverses, self.origin()), axis=-3)

    def check_elements(self, elements: Array) -> None:
        members = elements.reshape(-1, *self.shape)
        pair_numbers = np.arange(len(members)) // 2
        with renumbered(pair_numbers):
            self.project(members, EPSILON)
