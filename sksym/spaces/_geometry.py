"""What every space supplies: its exponential map F, the logarithm F⁻¹, and a metric.

Three kinds of array stand beside the points:

- A *frame* is the paper's ḡ: a reference point, with axes for the tangents there. By
  default the point stands for its frame.
- A *tangent* is a velocity in a frame's own axes, which the paper calls an element of
  the Lie triple system. `inner` and `to_vector` are not told the frame, so a tangent
  must have the same length in every frame. By default its entries are real
  coordinates in an orthonormal basis, one for each dimension of the space.
- *Data* are points in the form that `log` reads fastest, such as Cholesky factors.

Leading axes broadcast, NaN marks a point or a tangent that does not exist, and no
argument is checked.

Four methods have no default, and they are enough for means, interpolants and features.
The abilities that have no natural default are in `_interfaces.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from math import prod
from typing import Any, Self, TypeAlias

import numpy as np

from sksym._errors import require
from sksym._linalg.basic import frobenius, is_finite
from sksym._linalg.factored_basis import FactoredBasis
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.retraction import Retraction
from sksym._parameters import Parameters
from sksym._stencil import Stencil
from sksym._typing import Array, Shape
from sksym.spaces._means import Means, heaviest

Geodesics: TypeAlias = Callable[[Array, Array], Array]
"""From rows i and times t to the points F(t stepsᵢ). It pickles."""

DISTANCE_ROUNDING = 1e-12
"""The error in a distance that rounding explains, where points have size one."""
CUT_LOCUS_ROUNDING = 1e-13
"""An angle this near to the cut locus may be on it."""
DOUBLING = 2.001
"""Takes a tangent that goes exactly halfway to the cut locus safely past it."""


LOG_COPIES = 24
"""The working memory of one logarithm, in `Geometry.point_bytes`."""
EXP_COPIES = 16
"""The working memory of one exponential, in the same unit."""
DISTANCE_COPIES = 16
"""The working memory of one distance, in the same unit."""
MEAN_COPIES = 12
"""The working memory for each value in a mean, in the same unit."""


class Geometry(ABC):
    """The mathematics of a space whose sizes are known."""

    space: Parameters  # the public object that handed this out
    shape: Shape  # of a point
    tangent_shape: Shape
    numbers: type = float  # of points and tangents, which may be complex
    riemannian = True  # the mean minimizes the sum of squared distances
    centred = True  # the origin is a good reference, wherever the data are
    retraction = Retraction("exp")  # what takes the place of exp in F
    has_cut_locus = False  # geodesics meet again, so data may have several means
    cut_locus = ""  # how far away it is, in words; if that is known, users are warned
    signed = False  # a vector and its negative are one point, as with quaternions
    subspaces = False  # points are bases, and results stay in the data's joint span
    base: "Geometry | None" = None  # a quotient on which part of each mean is found
    factors: Sequence[Any] = ()  # of a product, which the solvers take one by one

    @abstractmethod
    def origin(self) -> Array:
        """Return η."""

    @abstractmethod
    def project(self, points: Array, rounding: float) -> Array:
        """Return a new stack that is exactly on the space, or raise `SampleError`."""

    def frame(self, points: Array) -> Array:
        """Return any frames at these points."""
        return points

    def point(self, frames: Array) -> Array:
        """Return ḡ · η."""
        return frames

    @abstractmethod
    def move(self, frames: Array, tangents: Array) -> Array:
        """Return ḡ exp(P)."""

    def exp(self, frames: Array, tangents: Array) -> Array:
        """Return F(P) = ḡ exp(P) · η."""
        return self.point(self.move(frames, tangents))

    @abstractmethod
    def log(self, frames: Array, data: Array) -> Array:
        """Return F⁻¹."""

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        """Return the parts that lie in the Lie triple system."""
        return matrices

    def inner(self, a: Array, b: Array) -> Array:
        """Return the inner products of tangents: by default, that of their entries."""
        if len(self.tangent_shape) == 2:
            return frobenius(a, b)  # which needs no temporary array
        entry_axes = tuple(range(-len(self.tangent_shape), 0))
        return np.asarray(np.sum(a * b, axis=entry_axes))

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        """Return the coordinates of tangents in the orthonormal basis of `axes`."""
        leading = tangents.shape[: tangents.ndim - len(self.tangent_shape)]
        return tangents.reshape(*leading, -1)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        """Undo `to_vector`."""
        return vectors.reshape(*vectors.shape[:-1], *self.tangent_shape)

    # The rest follows from the above, and few geometries change it.

    def prepare(self, points: Array) -> Array:
        """Return points as data."""
        return points

    def reference_frame(self, points: Array) -> Array:
        """Return the frames in which users see tangents at these points."""
        return self.frame(points)

    def axes(self, frame: Array) -> tuple[Array, ...]:
        """Return arrays, stored with a model, that fix bases of the tangents."""
        return ()

    def unit_groups(self, size: int) -> Array:
        """Number the ``size`` coordinates of `to_vector` by the units they are in.

        A pose's rotation and position are two groups. Whatever is learnt from the
        values, such as a kernel or a width, must not let one group drown another.
        """
        return np.zeros(size, np.intp)

    @property
    def leaves(self) -> list["Geometry"]:
        """The geometries that a product is made of in the end, or else this one."""
        return [self]

    def require_finite(self, tangents: Array, reason: str) -> None:
        """Refuse the first sample in a stack whose tangent does not exist."""
        require(is_finite(tangents, tangents.ndim - 1), reason)

    def origin_where_centred(self, points: Array) -> Array:
        """Put the origin in place of each factor for which it is a good reference."""
        if not self.centred:
            return points
        return np.zeros_like(points) + self.origin()

    def norm(self, tangents: Array) -> Array:
        """Return the lengths of tangents."""
        return np.sqrt(self.inner(tangents, tangents))

    def distance(self, a: Array, b: Array) -> Array:
        """Return the distances between points."""
        tangents = self.geodesic.log(self.frame(a), self.prepare(b))
        return self.norm(tangents)

    def rounding_tolerance(self, point: Array) -> Any:
        """Return the distance from each point that rounding explains."""
        return DISTANCE_ROUNDING

    # The cut locus, beyond which F is not one-to-one. By default nothing reaches it.

    def past_cut_locus(self, tangents: Array) -> Array:
        """Mark the tangents in a stack that reach the cut locus."""
        return np.zeros(len(tangents), bool)

    def halfway_to_cut_locus(self, tangents: Array) -> Array:
        """Mark the tangents in a stack that go at least half of the way to it."""
        return self.geodesic.past_cut_locus(DOUBLING * tangents)

    def squared_angle(self, tangents: Array) -> Array:
        """Return the squared length of the part of each tangent that turns.

        Where values have several means, this is the cost that chooses among them.
        """
        return self.inner(tangents, tangents)

    # A product's `factors`, which `_products/geometry.py` describes. Others have none.

    def parts(self, kinds: Sequence[Any], arrays: Sequence[Any]) -> Iterator[Any]:
        """Yield each factor, followed by its parts of the arrays."""
        return iter(())

    def join(self, kind: Any, parts: Sequence[Any]) -> Any:
        """Put the factors' parts of an array together."""
        return parts[0]

    # Several arrays may stand for one point. By default only one does.

    def align(self, points: Array, anchor: Array) -> Array:
        """Of the bases that stand for each point, return the nearest to ``anchor``."""
        return points

    def align_jet(self, points: Jet, anchor: Array) -> Jet:
        """Differentiate `align`."""
        return points

    def align_signs(self, points: Array, others: Array) -> Array:
        """Of each point and its negative, return the nearer to ``others``."""
        return points

    # What the solver of means starts from, and its shortcuts.

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        """Yield guesses at the means of (q, k) data. Later ones serve if F⁻¹ fails."""
        yield self.frame(heaviest(data, weights))

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        """Return F⁻¹ of (q, k) data, and the Hessian of the means' cost if it is cheap.

        That is the derivative of −Σ φᵢ F⁻¹. A ``rough`` one needs only six digits.
        """
        return self.log(frames[:, None], data), None

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means | None:
        """Return means by a quicker route, if any. The solver redoes its misses."""
        return None

    def direct_median(
        self, data: Array, weights: Array, tol: float, max_iter: int
    ) -> tuple[Array, Array] | None:
        """Return stacks of one median and its residual, if a quicker route has them."""
        return None

    def reduce(
        self, points: Sequence[Array]
    ) -> "tuple[Geometry, Array, FactoredBasis] | None":
        """Return a smaller geometry, the points in it, and the basis that lifts them.

        None says that the points' joint span is no smaller than the whole.
        """
        return None

    def to_base(self, data: Array) -> Array:
        """Return the parts of data that are on `base`, such as poses' rotations."""
        return data

    def lift_means(self, frames: Array, data: Array, weights: Array) -> Array:
        """Return the frames of the means of (q, k) data, from those on `base`."""
        return frames

    # Shortcuts for interpolation and features, which change no result.

    def pack(self, tangents: Array) -> Array:
        """Lay tangents out as real rows, by a linear map."""
        return Geometry.to_vector(self, (), tangents)

    def unpack(self, rows: Array) -> Array:
        """Undo `pack`."""
        return Geometry.from_vector(self, (), rows)

    def interpolate(self, frame: Array, table: Array, stencil: Stencil) -> Array:
        """Return F(Σ φᵢ Pᵢ), from a table of the packed Pᵢ."""
        return self.exp(frame, self.unpack(stencil.combine(table)))

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics | None:
        """Prepare for many points on these geodesics, if that spares exponentials."""
        return None

    def fused_coordinates(
        self, frame: Array, points: Array, rounding: float
    ) -> Array | None:
        """Do `project`, `prepare`, `log` and `to_vector` in one pass, or return None.

        It never answers for a stack that `project` might refuse, or that reaches the
        cut locus.
        """
        return None

    def change_of_frame(self, frame: Array, target: Array) -> Operator | None:
        """Return the map that restates tangents in another frame at the same point.

        None says that the logarithms must be taken again.
        """
        if np.array_equal(frame, target):
            return np.asarray  # the identity map
        return None

    @cached_property
    def geodesic(self) -> Self:
        """The same geometry with the true exponential."""
        if self.retraction.exact:
            return self
        exact = copy(self)
        exact.retraction = Geometry.retraction
        return exact

    @cached_property
    def point_bytes(self) -> float:
        """The size of a point, a tangent or a frame, whichever is largest."""
        return 8.0 * max(prod(self.shape), prod(self.tangent_shape))
