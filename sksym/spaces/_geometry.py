"""What the schemes ask of a space. Nothing here checks its arguments.

A *frame* is the paper's ḡ: a group element that takes the origin to a reference
point. A *tangent* is an element of the Lie triple system. *Data* are points in the
form that `_log` reads fastest. Leading axes broadcast, and NaN marks a point or a
tangent that does not exist.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from sksym._linalg.basic import frobenius
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.logarithm import logm
from sksym._linalg.retraction import Retraction
from sksym._parameters import Parameters
from sksym._stencil import Stencil
from sksym._typing import Array


class Means(NamedTuple):
    """Solutions of Σ φᵢ F⁻¹(uᵢ) = 0, one for each row of weights."""

    frames: Array
    points: Array
    residuals: Array  # (q,): the norm of that sum
    steps: Array  # (q,)
    converged: Array  # (q,) bool
    apart: Array  # (q,) bool: no geodesic joins the first guess to some value
    ambiguous: Array  # (q,) bool: several geodesics do

    @property
    def exist(self) -> Array:
        """False where values are apart, and the search for their mean failed."""
        return self.converged | ~self.apart

    @property
    def shortfalls(self) -> Array:
        """The residuals of the means that did not converge, and zero elsewhere."""
        return np.where(self.converged, 0, np.maximum(self.residuals, 1e-30))

    @classmethod
    def plain(
        cls, frames: Array, points: Array, residuals: Array, steps: Array, tol: float
    ) -> "Means":
        """For a space in which one geodesic joins any two points."""
        flags = np.zeros((2, len(points)), bool)
        return cls(frames, points, residuals, steps, residuals <= tol, *flags)


class Geometry(Parameters, ABC):
    """The private side of a space, whose sizes are known."""

    _ndim = 2  # the axes of a point
    _tangent_ndim = 2
    _square = False  # points are square, so they may come flattened to rows
    _centred = True  # the origin is a good reference, wherever the data are
    _riemannian = True  # the mean minimizes the sum of squared distances
    _cut = ""  # the place at which F stops being one-to-one, for messages

    @property
    @abstractmethod
    def _shape(self) -> tuple[int, ...]:
        """The shape of a point."""

    @abstractmethod
    def _sized(self, points: Array) -> "Geometry":
        """Return a copy whose unset arguments are read from a stack of points."""

    @abstractmethod
    def _project(self, points: Array, rounding: float) -> Array:
        """Return a new stack that is exactly on the space, or raise `SampleError`."""

    # F and its inverse

    def _prepare(self, points: Array) -> Array:
        """Return points as data."""
        return points

    def _lift(self, points: Array) -> Array:
        """Return any frames at these points."""
        return points

    def _frame(self, points: Array) -> Array:
        """Return the frames in which users see tangents at these points."""
        return self._lift(points)

    def _point(self, frames: Array) -> Array:
        """Return ḡ · η."""
        return frames

    @abstractmethod
    def _move(self, frames: Array, tangents: Array) -> Array:
        """Return ḡ exp(P)."""

    def _exp(self, frames: Array, tangents: Array) -> Array:
        """Return F(P) = ḡ exp(P) · η."""
        return self._point(self._move(frames, tangents))

    @abstractmethod
    def _log(self, frames: Array, data: Array) -> Array:
        """Return F⁻¹."""

    @abstractmethod
    def _horizontal(self, frames: Array, matrices: Array) -> Array:
        """Return the parts that lie in the Lie triple system."""

    def _past_cut(self, tangents: Array) -> Array:
        """Mark the tangents in a stack that reach `_cut`."""
        return np.zeros(len(tangents), bool)

    @cached_property
    def _retraction(self) -> Retraction:
        """What takes the place of exp in F."""
        return Retraction(self.get_params().get("retraction", "exp"))

    @cached_property
    def _geodesic(self) -> Self:
        """The same space with the true exponential."""
        return self if self._retraction.exact else self._with(retraction="exp")

    # The metric

    def _inner(self, a: Array, b: Array) -> Array:
        return frobenius(a, b)

    def _norm(self, tangents: Array) -> Array:
        return np.sqrt(self._inner(tangents, tangents))

    def _distance(self, a: Array, b: Array) -> Array:
        """Return the distances between points."""
        return self._norm(self._geodesic._log(self._lift(a), self._prepare(b)))

    def _blur(self, point: Array) -> float:
        """Return the distance from a point that rounding explains."""
        return 1e-12

    def _axes(self, frame: Array) -> tuple[Array, ...]:
        """Return arrays, stored with a model, that fix a basis of the tangents."""
        return ()

    @abstractmethod
    def _to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        """Return the coordinates of a stack in an orthonormal basis."""

    @abstractmethod
    def _from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        """Undo `_to_vector`."""

    # Derivatives

    @abstractmethod
    def _exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        """Differentiate F."""

    def _log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        """Differentiate F⁻¹ as the frames move by ``shift``, whose value is zero.

        Moving by ξ turns exp(2P) into exp(−ξ) exp(2P) exp(−ξ).
        """
        logs = self._geodesic._log(frames, data)
        back = (-shift).apply(self._retraction)
        moved = 0.5 * (back @ expm(2 * logs) @ back).apply(logm)
        gap = self._norm(moved.parts[0] - logs)
        principal = (gap <= 1e-6 * (1 + self._norm(logs)))[..., None, None]
        moved = moved * np.where(principal, 1.0, np.nan)
        if self._retraction.exact:
            return moved
        return moved.apply(lambda x: self._retraction.from_log(x, expm(x)))

    # Means

    def _guesses(self, data: Array, weights: Array) -> Iterator[Array]:
        """Yield first frames for (q, k) data. Later ones serve where F⁻¹ fails."""
        yield self._lift(heaviest(data, weights))

    def _align(self, points: Array, anchor: Array) -> Array:
        """Of the arrays that stand for each point, return the nearest to ``anchor``."""
        return points

    def _align_jet(self, points: Jet, anchor: Array) -> Jet:
        return points

    # Fast paths, which a space may override

    def _linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        """Return F⁻¹ of (q, k) data, and the derivative of −Σ φᵢ F⁻¹ if it is cheap.

        A ``rough`` derivative need only be good to six digits.
        """
        return self._log(frames[:, None], data), None

    def _means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means | None:
        """Solve for means directly. The general solver redoes any not converged."""
        return None

    def _carry(self, frame: Array, target: Array, tangents: Array) -> Array | None:
        """Restate tangents in another frame at the same point, if that is cheap."""
        return tangents if np.array_equal(frame, target) else None

    def _pack(self, tangents: Array) -> Array:
        """Lay a stack out as the rows of a table, by a linear map."""
        return tangents.reshape(len(tangents), -1)

    def _unpack(self, rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-1], *self._tangent_shape)

    @property
    def _tangent_shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def _bytes(self) -> float:
        """The size of a point, a tangent or a frame, whichever is largest."""
        return 8.0 * max(prod(self._shape), prod(self._tangent_shape))

    def _interpolate(self, frame: Array, table: Array, stencil: Stencil) -> Array:
        """Return F(Σ φᵢ Pᵢ) for packed tangents."""
        return self._exp(frame, self._unpack(stencil.combine(table)))

    _spans = False  # points are bases, and results stay in the data's joint span

    def _reduce(
        self, points: Sequence[Array]
    ) -> tuple["Geometry", Array, Array] | None:
        """Return a smaller space, the points in it, and the basis that lifts them."""
        return None


def heaviest(data: Array, weights: Array) -> Array:
    """Return the one of (q, k) data that has the largest weight in each row."""
    return data[np.arange(len(weights)), weights.argmax(axis=1)]
