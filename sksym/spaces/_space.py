"""The public side of every space: its arguments, and methods that check theirs."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array, refuse_complex
from sksym._errors import require
from sksym._linalg.basic import is_finite
from sksym._options import check_integer
from sksym._parameters import Parameters
from sksym._typing import Array, Shape
from sksym.spaces._arguments import (
    OUT_OF_RANGE,
    OVERFLOW,
    as_elements,
    as_group,
    as_points,
    as_tangents,
    check_axes,
    check_shape,
    trailing,
)
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Homogeneous
from sksym.spaces._mistakes import advice_on_oblong


@contextmanager
def _without_float_warnings() -> Iterator[None]:
    """As a decorator, `numpy.errstate` itself is not safe in threads before NumPy 2."""
    with np.errstate(all="ignore"):
        yield


class Space(Parameters):
    """The base class of all spaces: a kind of data, with its logarithm and distance.

    A space is the set of all values of one kind, such as all 3×3 covariances. Most
    users only name one, as ``space=`` of an estimator. These names stand for a class
    with its default arguments:

    - "spd" and "hermitian": `SPD` and `Hermitian`, for covariances.
    - "grassmann": `Grassmann`, for subspaces.
    - "rotation", "quaternion" and "rigid": `spaces.Rotation`, `Quaternion` and
      `RigidMotion`.
    - "sphere" and "euclidean": `Sphere` and `Euclidean`, for unit and plain vectors.
    - "lorentzian" and "fixed_signature": `Lorentzian` and `FixedSignature`, for
      indefinite matrices.

    `log` takes points to the tangent space at a reference, where they can be added and
    scaled. `exp` takes them back, and `distance` compares them. The other methods work
    with the group of transformations that keep the space's geometry, as in [1]_.

    Every method takes single arguments or stacks of them, which broadcast. Sizes that
    the constructor was not given are read from the arguments.

    See Also
    --------
    SymmetricSpace : Defines a space of your own.
    Power : Several points of one space in each sample.
    Product : Points of different spaces in each sample.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    Go halfway from the identity to a covariance.

    >>> import numpy as np
    >>> from sksym.spaces import SPD
    >>> tangent = SPD().log(np.eye(2), np.diag([4.0, 9.0]))
    >>> SPD().exp(np.eye(2), tangent / 2).round(6).tolist()
    [[2.0, 0.0], [0.0, 3.0]]
    """

    _square = False  # points are square, so they may come flattened to rows
    _complex = False  # points may be complex

    @abstractmethod
    def _build(self) -> Geometry:
        """Check the arguments, which include the sizes, and return the geometry."""

    def _with_sizes_of(self, points: Array) -> "Space":
        """Return a copy whose unset arguments are read from a stack of points."""
        return self._of_size(points.shape[-1])

    def _of_size(self, n: int) -> "Space":
        """Return a copy in which an unset argument ``n`` takes this value."""
        arguments = self.get_params()
        if "n" in arguments and arguments["n"] is None:
            return self._with(n=n)
        return self._with()

    def _for_elements(self, elements: Array) -> "Space":
        """Return a copy whose unset arguments are read from group elements."""
        return self._of_size(elements.shape[-1] if elements.ndim else 1)

    def _shape_of_row(self, width: int) -> Shape | None:
        """Return the shape of a point that may come as a row of this width."""
        n = isqrt(width)
        if self._square and n * n == width:
            return n, n
        return None

    def _point_axes(self, stack: Array | None = None) -> int:
        """Return the number of a point's axes.

        A space whose sizes may be unset has no geometry to ask, and overrides this.
        Only `Euclidean` and `Power` read the answer from the ``stack`` of samples.
        """
        if self._square:
            return 2
        return len(self._geometry.shape)

    def _fused_distance(self, a: ArrayLike, b: ArrayLike) -> Array | None:
        """Return the distance, if computing it shows that no check would fail."""
        return None

    @property
    def origin(self) -> Array:
        """The space's standard point, such as the identity matrix.

        It is an array of shape ``point_shape``, so the space needs its sizes, as in
        ``SPD(3).origin``. Gawlik and Leok call it η.
        """
        return self._geometry.origin()

    @_without_float_warnings()
    def exp(self, reference: ArrayLike, tangents: ArrayLike) -> Array:
        """Map tangents at a reference to points: the exponential map.

        It follows the geodesic that each tangent points along, and undoes `log`. Gawlik
        and Leok call it F.

        Parameters
        ----------
        reference : array-like of shape (..., *point_shape)
            The point to start from.
        tangents : array-like of shape (..., *tangent_shape)
            Tangents at the reference, in the form that `log` returns.

        Returns
        -------
        points : ndarray of shape (..., *point_shape)
            The points that are reached.
        """
        geometry, base = self._read(reference, "reference", tangents=tangents)
        frames = geometry.reference_frame(base)
        checked = as_tangents(geometry, frames, tangents, "tangents")

        points = geometry.exp(frames, checked)
        require(is_finite(points, len(geometry.shape)).ravel(), OVERFLOW)
        return points

    @_without_float_warnings()
    def log(self, reference: ArrayLike, points: ArrayLike) -> Array:
        """Map points to tangents at a reference: the logarithm.

        A tangent points along the geodesic, or shortest path, from the reference to its
        point. Tangents at one reference can be added and scaled. Gawlik and Leok call
        this map F⁻¹, and the tangent space the Lie triple system.

        Parameters
        ----------
        reference : array-like of shape (..., *point_shape)
            The point at which the logarithms are taken.
        points : array-like of shape (..., *point_shape)
            The points to map.

        Returns
        -------
        tangents : ndarray of shape (..., *tangent_shape)
            Each space describes its own. On most, they have the shape of a point.
        """
        geometry, base = self._read(reference, "reference", points=points)
        data = geometry.prepare(as_points(geometry, points, "points"))

        tangents = geometry.log(geometry.reference_frame(base), data)
        require(is_finite(tangents, len(geometry.tangent_shape)).ravel(), OUT_OF_RANGE)
        return tangents

    @_without_float_warnings()
    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Return the distance from each point to its partner, measured on the space.

        Parameters
        ----------
        a : array-like of shape (..., *point_shape)
            Points.
        b : array-like of shape (..., *point_shape)
            Their partners. A single point is paired with all of the other argument.

        Returns
        -------
        distances : ndarray of shape (...)
            One number for each pair. Each space describes its own distance.

        See Also
        --------
        pairwise_distances : The distances between all pairs.
        """
        if (distance := self._fused_distance(a, b)) is not None:
            return distance

        geometry, first = self._read(a, "a", b=b)
        distances = geometry.distance(first, as_points(geometry, b, "b"))
        require(np.isfinite(distances).ravel(), "has no geodesic from a to b.")
        return distances

    @_without_float_warnings()
    def symmetry(self, reference: ArrayLike, points: ArrayLike) -> Array:
        """Mirror points through a reference, which negates their logarithms there.

        Parameters
        ----------
        reference : array-like of shape (..., *point_shape)
            The point that stays in place.
        points : array-like of shape (..., *point_shape)
            The points to mirror.

        Returns
        -------
        mirrored : ndarray of shape (..., *point_shape)
            Points as far along the same geodesics, on the other side of the reference.
        """
        geometry, base = self._read(reference, "reference", points=points)
        return as_group(geometry).symmetry(base, as_points(geometry, points, "points"))

    @_without_float_warnings()
    def act(self, elements: ArrayLike, points: ArrayLike) -> Array:
        """Move points by transformations that keep the space's geometry.

        For example, an invertible matrix A takes a covariance X to A X Aᵀ. These
        transformations are the elements of the space's group.

        Parameters
        ----------
        elements : array-like of shape (..., *element_shape)
            The transformations. Each space describes its own.
        points : array-like of shape (..., *point_shape)
            The points to move.

        Returns
        -------
        moved : ndarray of shape (..., *point_shape)
            The moved points.
        """
        geometry, checked = self._read(points, "points", elements=elements)
        group, array = as_elements(geometry, elements, "elements")
        group.check_elements(array)
        return group.act(array, checked)

    @_without_float_warnings()
    def involution(self, elements: ArrayLike) -> Array:
        """Mirror transformations through the origin: the involution σ of the group.

        If g takes the origin to some point, σ(g) takes it to that point's mirror image.
        For covariances, σ(A) is the inverse of Aᵀ.

        Parameters
        ----------
        elements : array-like of shape (..., *element_shape)
            Transformations, as `act` takes them.

        Returns
        -------
        mirrored : ndarray of shape (..., *element_shape)
            The σ(g) of each transformation g.
        """
        group, array = self._elements(elements, "elements")
        group.check_elements(array)
        return group.involution(array)

    @_without_float_warnings()
    def polar(self, elements: ArrayLike) -> tuple[Array, Array]:
        """Split transformations into one that moves the origin and one that keeps it.

        This is the generalized polar decomposition g = p k, in which σ(p) = p⁻¹ and
        σ(k) = k under the `involution` σ. For covariances it is the usual polar
        decomposition, into a positive-definite and an orthogonal matrix.

        Parameters
        ----------
        elements : array-like of shape (..., *element_shape)
            Transformations, as `act` takes them. On some spaces, those far from the
            identity have no such factors, and are refused.

        Returns
        -------
        p : ndarray of shape (..., *element_shape)
            The factors that move the origin along a geodesic.
        k : ndarray of shape (..., *element_shape)
            The factors that leave the origin in place.
        """
        group, array = self._elements(elements, "elements")
        group.check_elements(array)
        p, k = group.polar(array)
        require(
            is_finite(p, len(group.element_shape)).ravel(),
            "has no generalized polar decomposition: g σ(g)⁻¹ has a negative "
            "eigenvalue. Elements nearer to the identity have one.",
        )
        return p, k

    @_without_float_warnings()
    def cartan(self, generators: ArrayLike) -> tuple[Array, Array]:
        """Split infinitesimal transformations as `polar` does finite ones.

        This is the Cartan decomposition Z = P + K. For covariances it splits a matrix
        into its symmetric and skew-symmetric parts.

        Parameters
        ----------
        generators : array-like of shape (..., *element_shape)
            Elements Z of the group's Lie algebra: the rates of change of
            transformations at the identity.

        Returns
        -------
        P : ndarray of shape (..., *element_shape)
            The parts that move the origin. Gawlik and Leok call their space the Lie
            triple system.
        K : ndarray of shape (..., *element_shape)
            The parts that leave the origin in place.
        """
        group, checked = self._elements(generators, "generators")
        mirrored = group.differential(checked)
        moves_origin = (checked - mirrored) / 2
        keeps_origin = (checked + mirrored) / 2
        return moves_origin, keeps_origin

    @cached_property
    def _geometry(self) -> Geometry:
        geometry = self._build()
        geometry.space = self
        return geometry

    def _read(
        self, given: ArrayLike, name: str, **others: ArrayLike
    ) -> tuple[Geometry, Array]:
        """Return the geometry that points are on, and the points projected onto it.

        On a space that may be complex, the points count as complex if any of the
        method's ``others`` arguments is.
        """
        array = real_array(given, name, complex_ok=self._complex)
        if self._complex:
            for other_name, other in others.items():
                if real_array(other, other_name, complex_ok=True).dtype.kind == "c":
                    array = array + 0j

        stack = array.reshape(-1, *trailing(array, self._point_axes()))
        geometry = geometry_for(self, stack, name)
        return geometry, as_points(geometry, array, name)

    def _elements(self, given: ArrayLike, name: str) -> tuple[Homogeneous, Array]:
        """Return the group that elements belong to, and the elements as an array."""
        array = real_array(given, name, complex_ok=self._complex)
        geometry = geometry_of(self._for_elements(array))
        return as_elements(geometry, array, name)

    def _size(self, name: str, least: int = 1) -> int:
        """Return the size in the argument ``name``, which must be set by now."""
        return check_integer(name, self._known(name), least)

    def _sizes(self) -> Shape:
        """Like `_size`, for a ``shape`` that is one size or several."""
        shape = self._known("shape")
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        return tuple(check_integer("shape", size, 1) for size in sizes)

    def _known(self, name: str) -> object:
        """Return the argument ``name``, or refuse one that is still None."""
        value = getattr(self, name)
        if value is None:
            raise ValueError(
                f"This needs {name}: write {type(self).__name__}({name}=...)."
            )
        return value


def geometry_of(space: Space) -> Geometry:
    """Return the geometry of a space whose sizes are set."""
    return space._geometry


def point_axes(space: Space) -> int:
    """Return the number of a point's axes."""
    return space._point_axes()


def geometry_for(space: Space, points: Array, name: str) -> Geometry:
    """Return the geometry that a stack is on, after checking its shape."""
    if not space._complex:
        refuse_complex(points, name)
    check_axes(space, points, space._point_axes(points), name)
    if space._square and points.shape[1] != points.shape[2]:
        raise ValueError(
            f"{space!r} holds square matrices, but the samples of {name} have shape "
            f"{points.shape[1:]}. {advice_on_oblong(points.shape[1:])}"
        )

    geometry = space._with_sizes_of(points)._geometry
    check_shape(geometry, points.shape[1:], name)
    return geometry


def unflatten(space: Parameters, values: Array) -> Array:
    """Reshape rows to matrices, if their width tells the shape of a point."""
    if values.ndim != 2 or not isinstance(space, Space):
        return values
    shape = space._shape_of_row(values.shape[1])
    if shape is None:
        return values
    return values.reshape(len(values), *shape)
