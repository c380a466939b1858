"""From a user's arrays to the points, tangents and elements of a geometry."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array, refuse_complex, rounding_of
from sksym._errors import naming_argument, require
from sksym._parameters import Parameters
from sksym._typing import Array, Shape
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Differentiable, Homogeneous
from sksym.spaces._mistakes import (
    ONE_POINT,
    SNAPSHOTS,
    advice_on_images,
    advice_on_rows,
)

# How far off the space data may be: enough for four decimals in a text file.
TOLERANCE = 1e-3
# Coarser rounding than this, as of float16, is not held against the least eigenvalue.
_WIDEST_MARGIN = 1e-6
# A tangent below this is the rounding of a zero, which may point anywhere.
_ZERO_TANGENT = 1e-12

OVERFLOW = (
    "is so far out that the exponential overflows, underflows or is singular in "
    "float64. Stay nearer to the data."
)
OUT_OF_RANGE = (
    "is out of the reference's range: no geodesic joins the two. Choose another "
    "reference, nearer to the data, such as reference='karcher' or one of the values."
)


def input_tolerances(product_rounding: float, rounding: float) -> tuple[float, float]:
    """Return the least eigenvalue and the most asymmetry that a matrix may have.

    Both are measured after equilibration. They allow for the rounding of a matrix
    product, and for the ``rounding`` of the input's type.
    """
    least_eigenvalue = max(4 * product_rounding, min(rounding, _WIDEST_MARGIN))
    most_asymmetry = max(TOLERANCE, 4 * rounding)
    return least_eigenvalue, most_asymmetry


def trailing(array: Array, axes: int) -> Shape:
    """Return the shape of the last ``axes`` axes."""
    return array.shape[max(array.ndim - axes, 0) :]


def check_axes(space: Parameters, values: Array, axes: int, name: str) -> None:
    """Refuse anything but one axis of samples before those of a point."""
    if values.ndim == axes + 1 and values.size:
        return

    if values.ndim > axes + 1:
        advice = advice_on_images(values.shape)
    elif values.ndim == axes == 2 and values.size:
        advice = advice_on_rows(values)
    else:
        advice = ONE_POINT
    raise ValueError(
        f"{name} has shape {values.shape}, but needs one axis of samples before the "
        f"{axes} of a point of {space!r}. {advice}"
    )


def check_shape(geometry: Geometry, shape: Shape, name: str) -> None:
    """Refuse samples that do not have the shape of a point."""
    if shape == geometry.shape:
        return
    if geometry.subspaces and shape == geometry.shape[::-1]:
        raise ValueError(
            f"The bases in {name} have shape {shape}, not {geometry.shape}. Transpose "
            "each, so that its vectors are columns."
        )

    advice = "Pass points of that size."
    if geometry.subspaces:
        advice += f" {SNAPSHOTS}"
    elif sorted(shape) == sorted(geometry.shape):
        advice += " To reorder the axes, use np.moveaxis."
    raise ValueError(
        f"The samples of {name} have shape {shape}, but the points of "
        f"{geometry.space!r} have shape {geometry.shape}. {advice}"
    )


def on_space(geometry: Geometry, stack: Array) -> Array:
    """Project a stack of any numeric type."""
    if geometry.numbers is float:
        refuse_complex(stack, "the points")
    return geometry.project(np.asarray(stack, geometry.numbers), rounding_of(stack))


def _read(geometry: Geometry, given: ArrayLike, name: str) -> Array:
    return real_array(given, name, complex_ok=geometry.numbers is complex)


def as_points(geometry: Geometry, points: ArrayLike, name: str) -> Array:
    """Check and project one point, or a stack with any leading axes."""
    array = _read(geometry, points, name)
    point_axes = len(geometry.shape)
    check_shape(geometry, trailing(array, point_axes), name)

    if array.ndim > point_axes:
        stack = array.reshape(-1, *geometry.shape)
        return on_space(geometry, stack).reshape(array.shape)
    with naming_argument(f"The argument {name}"):
        return on_space(geometry, array[None])[0]


def as_tangents(
    geometry: Geometry, frames: Array, tangents: ArrayLike, name: str
) -> Array:
    """Check tangents, and project them on the Lie triple system."""
    shape = geometry.tangent_shape
    given = _read_shaped(geometry, tangents, name, shape, "a tangent")
    projected = geometry.horizontal(frames, given)

    entry_axes = tuple(range(-len(shape), 0))
    errors = np.abs(given - projected).max(axis=entry_axes)
    allowed = TOLERANCE * np.abs(given).max(axis=entry_axes) + _ZERO_TANGENT
    require(
        np.ravel(errors <= allowed),
        f"of {name} is not in the Lie triple system of {geometry.space!r}. Pass "
        "matrices of the kind that log returns.",
    )
    return projected


def as_group(geometry: Geometry) -> Homogeneous:
    """Return the geometry, or refuse one that has no group operations."""
    if not isinstance(geometry, Homogeneous):
        raise ValueError(f"{geometry.space!r} has no group operations.")
    return geometry


def as_differentiable(geometry: Geometry) -> Differentiable:
    """Return the geometry, or refuse one that has no derivatives."""
    if not isinstance(geometry, Differentiable):
        raise ValueError(f"{geometry.space!r} has no derivatives.")
    return geometry


def as_elements(
    geometry: Geometry, given: ArrayLike, name: str
) -> tuple[Homogeneous, Array]:
    """Return the geometry's group, and arrays in the shape of its elements."""
    group = as_group(geometry)
    elements = _read_shaped(group, given, name, group.element_shape, "an element")
    return group, elements


def _read_shaped(
    geometry: Geometry, given: ArrayLike, name: str, shape: Shape, what: str
) -> Array:
    """Read an array whose last axes must have this shape, as ``what`` has."""
    array: Array = np.asarray(_read(geometry, given, name), geometry.numbers)
    if trailing(array, len(shape)) != shape:
        expected = f"{what} of {geometry.space!r} has shape {shape}"
        raise ValueError(f"{name} has shape {array.shape}, but {expected}.")
    return array
