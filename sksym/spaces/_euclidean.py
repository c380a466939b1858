"""Flat space, on which the exponential adds and the mean is the weighted sum."""

import numpy as np

from sksym._linalg.basic import broadcast_like, power_of_two
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._stencil import Stencil
from sksym._typing import Array, Shape
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Differentiable, Homogeneous, translate_to_origin
from sksym.spaces._means import Means
from sksym.spaces._space import Space

# The rounding of a weighted sum, relative to its size.
_SUM_ROUNDING = 1e-14


class Euclidean(Space):
    """Plain numbers, vectors or arrays, which are combined entry by entry.

    Use it for ordinary data, for the plain columns of a `Product`, or as the baseline
    that ignores a matrix's structure. Select it by ``space="euclidean"``.

    Parameters
    ----------
    shape : int or tuple of int, default=None
        The shape of a point. By default estimators read it from the data, and the
        space's own methods take the last axis.

    See Also
    --------
    Product : Puts plain columns beside rotations or covariances.
    Sphere : For vectors that must keep unit length.

    Notes
    -----
    `log` subtracts the reference, `exp` adds it, and `distance` is the 2-norm of the
    difference. The origin is zero. `act` takes translations, which are arrays like the
    points.

    Examples
    --------
    >>> from sksym.spaces import Euclidean
    >>> Euclidean().log([1, 1], [4, 5]).tolist()
    [3.0, 4.0]
    """

    def __init__(self, shape: int | tuple[int, ...] | None = None) -> None:
        self.shape = shape

    def _build(self) -> Geometry:
        return EuclideanGeometry(self._sizes())

    def _with_sizes_of(self, points: Array) -> Space:
        return Euclidean(points.shape[1:] if self.shape is None else self.shape)

    def _of_size(self, n: int) -> Space:
        return Euclidean(n) if self.shape is None else self

    def _point_axes(self, stack: Array | None = None) -> int:
        if self.shape is not None:
            return len(self._geometry.shape)
        if stack is None:
            return 1
        return stack.ndim - 1


class EuclideanGeometry(Differentiable, Homogeneous):
    """F(P) = ḡ + P."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.tangent_shape = shape
        self.element_shape = shape
        self._entry_axes = tuple(range(-len(shape), 0))

    def project(self, points: Array, rounding: float) -> Array:
        return points.copy()

    def move(self, frames: Array, tangents: Array) -> Array:
        return frames + tangents

    def log(self, frames: Array, data: Array) -> Array:
        return data - frames

    def inner(self, a: Array, b: Array) -> Array:
        return np.asarray(np.sum(a * b, axis=self._entry_axes))

    def norm(self, tangents: Array) -> Array:
        """Scale each tangent first, so that its squares cannot overflow."""
        sizes = power_of_two(np.abs(tangents).max(axis=self._entry_axes))
        scaled = tangents / broadcast_like(np.asarray(sizes), tangents)
        return sizes * super().norm(scaled)

    def unit_groups(self, size: int) -> Array:
        """Each entry may be in a unit of its own."""
        return np.arange(size)

    def rounding_tolerance(self, point: Array) -> Array:
        return _SUM_ROUNDING * self.norm(point)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return tangents + frames

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moves = shift.map(lambda part: np.broadcast_to(-part, data.shape))
        return moves + (data - frames)

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator]:
        totals = broadcast_like(weights.sum(axis=1), frames)
        logs = data - frames[:, None]
        return logs, lambda shift: totals * shift

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means:
        means = stencil.combine(data)
        steps = np.ones(len(means), np.intp)
        residuals = np.zeros(len(means))
        return Means.unique(means, means, residuals, steps, tol)

    def origin(self) -> Array:
        return np.zeros(self.shape)

    def act(self, elements: Array, points: Array) -> Array:
        return elements + points

    def involution(self, elements: Array) -> Array:
        return -elements

    def differential(self, generators: Array) -> Array:
        return -generators

    def symmetry(self, references: Array, points: Array) -> Array:
        return 2 * references - points

    def polar(self, elements: Array) -> tuple[Array, Array]:
        return elements.copy(), np.zeros_like(elements)

    to_origin = translate_to_origin

    def check_elements(self, elements: Array) -> None:
        """Every array is a translation."""
