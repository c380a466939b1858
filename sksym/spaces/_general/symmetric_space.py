"""The paper's construction, for a space that the user defines."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import require
from sksym._linalg.basic import (
    TINY,
    broadcast_like,
    inverse,
    is_finite,
    max_norm,
    nan_on_failure,
)
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.logarithm import logm, turns_at_least
from sksym._linalg.retraction import Retraction
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._general import shooting
from sksym.spaces._general.structure import Structure
from sksym.spaces._geometry import DOUBLING, Geometry
from sksym.spaces._interfaces import Differentiable, Homogeneous
from sksym.spaces._means import heaviest
from sksym.spaces._space import Space

# A logarithm on the right branch takes its point back this near to the origin.
_ON_BRANCH = 1e-13
# The error of the curvature's eigenvalues, which come from finite differences.
_CURVATURE_ERROR = 1e-7


class SymmetricSpace(Space):
    """Define a space of your own, from the matrices that move its points.

    Use it for a symmetric space that is not built in, such as hyperbolic space. You
    describe a group of matrices and how they move points. The logarithm, the
    exponential map and the distance follow from that [1]_, and every estimator then
    works on the space. It is slower than a built-in one.

    Parameters
    ----------
    involution : callable
        ``involution(g)`` mirrors an n×n matrix g of the group through the origin. Done
        twice it gives g back, and it keeps products. It is often ``S @ g @ S``, for a
        reflection S.
    action : callable
        ``action(g, point)`` returns the point moved by g, and is smooth in the entries
        of g. Both functions run much faster if they also take stacks, which is
        detected.
    origin : array-like of shape point_shape
        The standard point. The matrices that the involution leaves unchanged must leave
        it in place.
    algebra : array-like of shape (n_generators, n, n)
        Matrices that span the group's Lie algebra: its infinitesimal transformations.
    retraction : {"exp", "cayley"} or int, default="exp"
        A rational function to use in place of the matrix exponential: the Cayley
        transform, or the diagonal Padé approximant of this degree. It changes
        interpolants but not distances, and is no faster. The group must keep a
        quadratic form.

    See Also
    --------
    MatrixGroup : For points that are themselves invertible matrices.
    Product : Combines spaces that are built in.

    Notes
    -----
    Tangents are n×n matrices of the Lie algebra that the involution negates: the Lie
    triple system. Their norm is the speed at which they move the origin, so the
    distance is in the units of the points' entries.

    To pickle a model, define the two functions at module level.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    The unit circle, which rotations move. Its distance is the angle.

    >>> import numpy as np
    >>> from sksym.spaces import SymmetricSpace
    >>> mirror = np.diag([1, -1])
    >>> circle = SymmetricSpace(
    ...     lambda g: mirror @ g @ mirror,
    ...     action=lambda g, x: g @ x,
    ...     origin=[1, 0],
    ...     algebra=[[[0, -1], [1, 0]]],
    ... )
    >>> round(float(circle.distance([1, 0], [0.6, 0.8])), 4)
    0.9273
    """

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
        self._definition = involution, action, origin, algebra
        self.retraction = retraction

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, as scikit-learn's estimators do.

        Parameters
        ----------
        deep : bool, default=True
            Ignored. It is there for scikit-learn.

        Returns
        -------
        params : dict
            The arguments, by name.
        """
        involution, action, origin, algebra = self._definition
        return {
            "involution": involution,
            "action": action,
            "origin": origin,
            "algebra": algebra,
            "retraction": self.retraction,
        }

    def _build(self) -> Geometry:
        retraction = Retraction(self.retraction)
        structure = Structure(*self._definition)
        if not retraction.exact and not structure.quadratic:
            raise ValueError(
                f"retraction={self.retraction!r} leaves this group, which is "
                "not quadratic. Use 'exp'."
            )
        return SymmetricSpaceGeometry(structure, retraction)

    def _of_size(self, n: int) -> Space:
        return self  # whose structure takes long to find


class SymmetricSpaceGeometry(Differentiable, Homogeneous):
    """F(P) = ḡ exp(P) · η, to the letter. Frames and data are group elements."""

    has_cut_locus = True
    cut_locus = "a conjugate point"

    def __init__(self, structure: Structure, retraction: Retraction) -> None:
        self.structure = structure
        self.retraction = retraction
        self.shape = structure.origin.shape
        self.tangent_shape = self.element_shape = structure.basis.shape[1:]
        self.centred = not structure.compact
        self.riemannian = structure.riemannian

    def project(self, points: Array, rounding: float) -> Array:
        reached = self.point(self.frame(points))
        errors = np.abs(reached - points).reshape(len(points), -1).max(axis=1)
        sizes = np.abs(points).reshape(len(points), -1).max(axis=1)
        require(
            errors <= TOLERANCE * np.maximum(sizes, self.structure.size),
            "is not on the space: no group element near the identity's component takes "
            "the origin there. Check its constraints, such as a unit length.",
        )
        return reached

    def frame(self, points: Array) -> Array:
        leading = points.shape[: points.ndim - len(self.shape)]
        elements, _ = shooting.walk(self.structure, points.reshape(-1, *self.shape))
        return elements.reshape(*leading, *self.tangent_shape)

    def prepare(self, points: Array) -> Array:
        return self.frame(points)

    def reference_frame(self, points: Array) -> Array:
        """Return the factor p of the generalized polar decomposition."""
        frames = self.frame(points)
        p = expm(self.geodesic.log(np.eye(frames.shape[-1]), frames))
        return np.where(is_finite(p)[..., None, None], p, frames)

    def point(self, frames: Array) -> Array:
        return self.act(frames, self.structure.origin)

    def move(self, frames: Array, tangents: Array) -> Array:
        return frames @ self.retraction(tangents)

    def log(self, frames: Array, data: Array) -> Array:
        """½ log(g σ(g)⁻¹), or a search where that is on the wrong branch."""
        relative = inverse(frames) @ data
        stack = relative.reshape(-1, *self.tangent_shape)
        squares = stack @ inverse(self.involution(stack))
        logs = self.horizontal(frames, logm(squares)) / 2

        misses = self.structure.offsets(expm(-logs) @ stack)
        is_on_branch = np.abs(misses).max(axis=1) < _ON_BRANCH
        needs_search = ~is_on_branch & is_finite(stack)
        if needs_search.any():
            logs[needs_search] = shooting.shoot(self.structure, stack[needs_search])

        if not self.retraction.exact:
            logs = self.horizontal(frames, self.retraction.from_log(logs, expm(logs)))
        return logs.reshape(relative.shape)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        return self.structure.matrices(self.structure.coordinates(matrices))

    def past_cut_locus(self, tangents: Array) -> Array:
        """A geodesic has a conjugate point once [P, [P, ·]] has an eigenvalue −π²."""
        if self.centred or not self.retraction.exact:
            return super().past_cut_locus(tangents)
        operators = self.structure.curvature(tangents)
        curvatures = nan_on_failure(np.linalg.eigvals, operators)
        return curvatures.real.min(axis=1) <= -(np.pi**2) + _CURVATURE_ERROR

    def halfway_to_cut_locus(self, tangents: Array) -> Array:
        """The cut locus may come before any conjugate point, but not before 90°."""
        return turns_at_least(tangents, np.pi / 2 / DOUBLING)

    def inner(self, a: Array, b: Array) -> Array:
        coordinates = self.structure.coordinates
        return np.einsum("...i,...i->...", coordinates(a), coordinates(b))

    def axes(self, frame: Array) -> tuple[Array, ...]:
        return self.structure.basis, self.structure.dual

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        _, dual = axes
        return np.tensordot(tangents, dual, 2)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        basis, _ = axes
        return np.tensordot(vectors, basis, 1)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        """Apply the chain rule to g · η, whose own derivatives are differenced."""
        moved = frames @ tangents.apply(self.retraction)
        g, *rates = np.broadcast_arrays(*moved.parts)

        parts = [self.point(g)]
        parts += [self.structure.derivative(g, rate, order=1) for rate in rates]
        if len(rates) == 3:  # along two directions, and then the mixed derivative
            parts[3] = parts[3] + self._mixed_derivative(g, rates[0], rates[1])
        return Jet(*parts)

    def _mixed_derivative(self, g: Array, y: Array, z: Array) -> Array:
        """Return the second derivative of g · η along y and z, by polarization."""
        size_y = max_norm(y) + TINY
        size_z = max_norm(z) + TINY
        unit_y = y / broadcast_like(size_y, y)
        unit_z = z / broadcast_like(size_z, z)

        along_sum = self.structure.derivative(g, unit_y + unit_z, order=2)
        along_difference = self.structure.derivative(g, unit_y - unit_z, order=2)
        mixed = (along_sum - along_difference) / 4
        return mixed * broadcast_like(size_y * size_z, mixed)

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        yield heaviest(data, weights)

    def origin(self) -> Array:
        return self.structure.origin.copy()

    def act(self, elements: Array, points: Array) -> Array:
        return self.structure.act(elements, points)

    def involution(self, elements: Array) -> Array:
        return self.structure.involution(elements)

    def symmetry(self, references: Array, points: Array) -> Array:
        frames = self.frame(references)
        relative = inverse(frames) @ self.frame(points)
        return self.point(frames @ self.involution(relative))
