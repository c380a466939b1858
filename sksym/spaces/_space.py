"""The public side of every space."""

from abc import abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array, rounding_of
from sksym._errors import named, require
from sksym._linalg.basic import inverse, is_finite, peak, power_of_two
from sksym._linalg.exponential import expm
from sksym._linalg.logarithm import logm
from sksym._typing import Array
from sksym.spaces._geometry import Geometry

# How far off the space data may be: enough for four decimals in a text file.
TOLERANCE = 1e-3

OVERFLOW = (
    "is so far out that the exponential overflows, underflows or is singular in "
    "float64. Stay nearer to the data."
)
OUT_OF_RANGE = (
    "is out of the reference's range: no geodesic joins the two. Choose another "
    "reference, nearer to the data, such as reference='karcher' or one of the values."
)

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _quiet(method: _Method) -> _Method:
    @wraps(method)
    def silenced(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return cast(_Method, silenced)


class Space(Geometry):
    """A symmetric space, on which a group acts with an involution σ and an origin η.

    This is the type of all spaces. To define your own, use `SymmetricSpace`. Every
    method takes one element or stacks of them, which broadcast. Sizes that the
    constructor was not given are read from the arguments.
    """

    @property
    def origin(self) -> Array:
        """The point η that the involution fixes. It needs the space's sizes."""
        return self._origin()

    @_quiet
    def exp(self, reference: ArrayLike, tangents: ArrayLike) -> Array:
        """Return F(P) = ḡ exp(P) · η, where ḡ takes the origin to ``reference``."""
        space, base = self._fitted(reference, "reference")
        frames = space._frame(base)
        points = space._exp(frames, space._tangents(frames, tangents, "tangents"))
        require(is_finite(points, space._ndim).ravel(), OVERFLOW)
        return points

    @_quiet
    def log(self, reference: ArrayLike, points: ArrayLike) -> Array:
        """Return F⁻¹ at ``reference``: elements of the Lie triple system."""
        space, base = self._fitted(reference, "reference")
        data = space._prepare(space._points(points, "points"))
        tangents = space._log(space._frame(base), data)
        require(is_finite(tangents, space._tangent_ndim).ravel(), OUT_OF_RANGE)
        return tangents

    @_quiet
    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Return the distances between points."""
        space, first = self._fitted(a, "a")
        distances = space._distance(first, space._points(b, "b"))
        require(np.isfinite(distances).ravel(), "has no geodesic from a to b.")
        return distances

    @_quiet
    def symmetry(self, reference: ArrayLike, points: ArrayLike) -> Array:
        """Reflect points through ``reference``, so that F(P) becomes F(−P)."""
        space, base = self._fitted(reference, "reference")
        return space._symmetry(base, space._points(points, "points"))

    @_quiet
    def act(self, elements: ArrayLike, points: ArrayLike) -> Array:
        """Return g · u for group elements g."""
        space, checked = self._fitted(points, "points")
        return space._act(space._elements(elements)[1], checked)

    @_quiet
    def involution(self, elements: ArrayLike) -> Array:
        """Return σ(g) for group elements g."""
        space, checked = self._elements(elements)
        return space._involution(checked)

    @_quiet
    def polar(self, elements: ArrayLike) -> tuple[Array, Array]:
        """Return the generalized polar factors g = pk, with σ(p) = p⁻¹ and σ(k) = k."""
        space, checked = self._elements(elements)
        p, k = space._polar(checked)
        require(
            is_finite(p, space._element_ndim).ravel(),
            "has no generalized polar decomposition: g σ(g)⁻¹ has a negative "
            "eigenvalue. Elements nearer to the identity have one.",
        )
        return p, k

    @_quiet
    def cartan(self, generators: ArrayLike) -> tuple[Array, Array]:
        """Split Lie algebra elements as Z = P + K, with dσ(P) = −P and dσ(K) = K."""
        space, z = self._shaped_like_elements(generators, "generators")
        image = space._differential(z)
        return (z - image) / 2, (z + image) / 2

    # The group

    _element_ndim = 2

    @abstractmethod
    def _origin(self) -> Array: ...

    @abstractmethod
    def _act(self, elements: Array, points: Array) -> Array: ...

    @abstractmethod
    def _involution(self, elements: Array) -> Array: ...

    @abstractmethod
    def _symmetry(self, references: Array, points: Array) -> Array: ...

    def _differential(self, generators: Array) -> Array:
        """Return dσ(Z) = log σ(exp Z), which is exact for a small Z."""
        n = generators.shape[-1]
        scale = 4 * n * power_of_two(peak(generators))[..., None, None]
        return scale * logm(self._involution(expm(generators / scale)))

    def _polar(self, elements: Array) -> tuple[Array, Array]:
        half = logm(elements @ inverse(self._involution(elements))) / 2
        return expm(half), expm(-half) @ elements

    def _for_elements(self, n: int) -> tuple["Space", tuple[int, ...]]:
        """Return the space on which n×n matrices act, and the shape of an element."""
        return self, (self._shape[0],) * 2

    def _check_elements(self, elements: Array) -> None:
        regular = is_finite(inverse(elements)).ravel()
        require(regular, "is singular, so it is not in the group.")

    # From arguments to arrays

    def _sized_for(self, points: Array, name: str) -> "Space":
        """Return the space that a stack is on, after checking its shape."""
        if points.ndim != self._ndim + 1 or not points.size:
            raise ValueError(
                f"{name} must hold points of {self!r}, with {self._ndim} axes each, "
                f"but its samples have shape {points.shape[1:]}. Pass one point as "
                "[point]."
            )
        if self._square and points.shape[1] != points.shape[2]:
            raise ValueError(
                f"{self!r} holds square matrices, but the samples of {name} have shape "
                f"{points.shape[1:]}."
            )
        space = cast(Space, self._sized(points))
        space._check_shape(points.shape[1:], name)
        space._geodesic  # noqa: B018  (checks the retraction)
        return space

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        if shape != self._shape:
            raise ValueError(
                f"The samples of {name} have shape {shape}, but the points of {self!r} "
                f"have shape {self._shape}. Pass points of that size."
            )

    def _checked(self, points: Array) -> Array:
        """Project a stack of any real type."""
        return self._project(np.asarray(points, float), rounding_of(points))

    def _fitted(self, points: ArrayLike, name: str) -> tuple["Space", Array]:
        array = real_array(points, name)
        shape = array.shape[max(array.ndim - self._ndim, 0) :]
        space = self._sized_for(array.reshape(-1, *shape), name)
        return space, space._points(array, name)

    def _points(self, points: ArrayLike, name: str) -> Array:
        array = real_array(points, name)
        self._check_shape(array.shape[max(array.ndim - self._ndim, 0) :], name)
        if array.ndim > self._ndim:
            return self._checked(array.reshape(-1, *self._shape)).reshape(array.shape)
        with named(f"The argument {name}"):
            return self._checked(array[None])[0]

    def _tangents(self, frames: Array, tangents: ArrayLike, name: str) -> Array:
        array = np.asarray(real_array(tangents, name), float)
        axes = tuple(range(-self._tangent_ndim, 0))
        if array.shape[max(array.ndim - len(axes), 0) :] != self._tangent_shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but a tangent of {self!r} has shape "
                f"{self._tangent_shape}."
            )
        inside = self._horizontal(frames, array)
        allowed = TOLERANCE * np.abs(array).max(axis=axes) + 1e-12
        require(
            np.ravel(np.abs(array - inside).max(axis=axes) <= allowed),
            f"of {name} is not in the Lie triple system of {self!r}. Pass matrices of "
            "the kind that log returns.",
        )
        return inside

    def _shaped_like_elements(
        self, given: ArrayLike, name: str
    ) -> tuple["Space", Array]:
        array = np.asarray(real_array(given, name), float)
        space, shape = self._for_elements(array.shape[-1] if array.ndim else 1)
        if array.shape[max(array.ndim - len(shape), 0) :] != shape:
            raise ValueError(
                f"{name} has shape {array.shape}, but for {space!r} each has shape "
                f"{shape}."
            )
        return space, array

    def _elements(self, elements: ArrayLike) -> tuple["Space", Array]:
        space, array = self._shaped_like_elements(elements, "elements")
        space._check_elements(array)
        return space, array

    def _known(self, name: str) -> Any:
        """Return an argument that was optional until now."""
        if (value := self.get_params()[name]) is None:
            raise ValueError(
                f"This needs {name}: write {type(self).__name__}({name}=...)."
            )
        return value
