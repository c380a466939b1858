"""The paper's construction, for a space that the user defines."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import require
from sksym._linalg.basic import along, guarded, inverse, is_finite, peak
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.logarithm import logm
from sksym._typing import Array
from sksym.spaces._geometry import heaviest
from sksym.spaces._space import TOLERANCE, Space
from sksym.spaces._structure import Structure


class SymmetricSpace(Space):
    """A symmetric space of a matrix group, defined by its involution and action.

    Tangents are matrices in the Lie triple system. Their norm is the speed at which
    they move the origin, so the distance is in the units of the points' entries.

    Parameters
    ----------
    involution : callable
        ``involution(g)`` returns σ(g) for one n×n group element.
    action : callable
        ``action(g, point)`` returns g · point. It is smooth in the entries of g. Both
        functions run much faster if they also take stacks, which is detected.
    origin : array-like
        The point η, of any shape, that the elements with σ(g) = g leave in place.
    algebra : array-like of shape (k, n, n)
        Matrices that span the Lie algebra of the group.
    retraction : {"exp", "cayley"} or int, default="exp"
        The Cayley transform, or the diagonal Padé approximant of a given degree, in
        place of the exponential. The group must be quadratic.
    """

    _cut = "a conjugate point"

    def __init__(
        self,
        involution: Callable[[Array], Array],
        *,
        action: Callable[[Array, Array], Array],
        origin: ArrayLike,
        algebra: ArrayLike,
        retraction: str | int = "exp",
    ) -> None:
        # Not as attributes, which would hide the methods of the same names.
        self._given: dict[str, Any] = {
            "involution": involution,
            "action": action,
            "origin": origin,
            "algebra": algebra,
            "retraction": retraction,
        }

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments by name."""
        return dict(self._given)

    @cached_property
    def _structure(self) -> Structure:
        given = self.get_params()
        del given["retraction"]
        structure = Structure(**given)
        if not self._retraction.exact and not structure.quadratic:
            raise ValueError(
                f"retraction={self._given['retraction']!r} leaves this group, which is "
                "not quadratic. Use 'exp'."
            )
        return structure

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._structure.origin.shape

    @property
    def _tangent_shape(self) -> tuple[int, ...]:
        return self._structure.basis.shape[1:]

    @property
    def _ndim(self) -> int:  # type: ignore[override]
        return len(self._shape)

    @property
    def _centred(self) -> bool:  # type: ignore[override]
        return not self._structure.compact

    @property
    def _riemannian(self) -> bool:  # type: ignore[override]
        return self._structure.riemannian

    def _sized(self, points: Array) -> Space:
        space = self._with()
        space.__dict__["_structure"] = self._structure
        return space

    def _project(self, points: Array, rounding: float) -> Array:
        projected = self._point(self._lift(points))
        errors = np.abs(projected - points).reshape(len(points), -1).max(axis=1)
        sizes = np.abs(points).reshape(len(points), -1).max(axis=1)
        require(
            errors <= TOLERANCE * np.maximum(sizes, self._structure.size),
            "is not on the space: no group element near the identity's component takes "
            "the origin there. Check its constraints, such as a unit length.",
        )
        return projected

    def _lift(self, points: Array) -> Array:
        batch = points.shape[: points.ndim - self._ndim]
        elements, _ = self._structure.walk(points.reshape(-1, *self._shape))
        return elements.reshape(*batch, *self._tangent_shape)

    _prepare = _lift

    def _frame(self, points: Array) -> Array:
        """Return the factor p of the generalized polar decomposition."""
        lifts = self._lift(points)
        polar = expm(self._geodesic._log(np.eye(lifts.shape[-1]), lifts))
        return np.where(is_finite(polar)[..., None, None], polar, lifts)

    def _point(self, frames: Array) -> Array:
        return self._act(frames, self._structure.origin)

    def _move(self, frames: Array, tangents: Array) -> Array:
        return frames @ self._retraction(tangents)

    def _log(self, frames: Array, data: Array) -> Array:
        """½ log(g σ(g)⁻¹), or a search where that is on the wrong branch."""
        relative = inverse(frames) @ data
        stack = relative.reshape(-1, *self._tangent_shape)
        logs = (
            self._horizontal(frames, logm(stack @ inverse(self._involution(stack)))) / 2
        )
        missed = self._structure.offsets(expm(-logs) @ stack)
        wrong = ~(np.abs(missed).max(axis=1) < 1e-13) & is_finite(stack)
        if wrong.any():
            logs[wrong] = self._structure.shoot(stack[wrong])
        if not self._retraction.exact:
            logs = self._horizontal(frames, self._retraction.from_log(logs, expm(logs)))
        return logs.reshape(relative.shape)

    def _horizontal(self, frames: Array, matrices: Array) -> Array:
        return self._structure.matrices(self._structure.coordinates(matrices))

    def _past_cut(self, tangents: Array) -> Array:
        if self._centred or not self._retraction.exact:
            return super()._past_cut(tangents)
        curvatures = guarded(np.linalg.eigvals, self._structure.curvature(tangents))
        return curvatures.real.min(axis=1) <= -(np.pi**2) + 1e-7

    def _inner(self, a: Array, b: Array) -> Array:
        coordinates = self._structure.coordinates
        return np.einsum("...i,...i->...", coordinates(a), coordinates(b))

    def _axes(self, frame: Array) -> tuple[Array, ...]:
        return self._structure.basis, self._structure.dual

    def _to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return np.tensordot(tangents, axes[1], 2)

    def _from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        return np.tensordot(vectors, axes[0], 1)

    def _exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        moved = frames @ tangents.apply(self._retraction)
        g, *rates = np.broadcast_arrays(*moved.parts)
        slope = self._structure.derivative
        parts = [self._point(g), *(slope(g, rate, 1) for rate in rates)]
        if len(parts) == 4:  # the action's own second derivative, by polarization
            sizes = [peak(rate) + 1e-300 for rate in rates[:2]]
            y, z = (r / along(s, r) for r, s in zip(rates, sizes, strict=False))
            bend = (slope(g, y + z, 2) - slope(g, y - z, 2)) / 4
            parts[3] = parts[3] + bend * along(sizes[0] * sizes[1], bend)
        return Jet(*parts)

    def _guesses(self, data: Array, weights: Array) -> Iterator[Array]:
        yield heaviest(data, weights)

    def _origin(self) -> Array:
        return self._structure.origin.copy()

    def _act(self, elements: Array, points: Array) -> Array:
        return self._structure.act(elements, points)

    def _involution(self, elements: Array) -> Array:
        return self._structure.involution(elements)

    def _symmetry(self, references: Array, points: Array) -> Array:
        frames = self._lift(references)
        return self._point(
            frames @ self._involution(inverse(frames) @ self._lift(points))
        )

    def _for_elements(self, n: int) -> tuple[Space, tuple[int, ...]]:
        return self, self._tangent_shape
