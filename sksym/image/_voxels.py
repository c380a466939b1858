"""Reading an image: its grid, its space, and which voxels count."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import Motions, real_array, refuse_complex, spaced_rows
from sksym._errors import SampleError, restating
from sksym._typing import Array, Context, Shape
from sksym.image._components import check_order
from sksym.spaces._arguments import on_space
from sksym.spaces._choice import choose
from sksym.spaces._euclidean import Euclidean
from sksym.spaces._geometry import Geometry
from sksym.spaces._groups.quaternion import Quaternion
from sksym.spaces._products.power import Power
from sksym.spaces._space import Space, point_axes
from sksym.spaces._sphere import Sphere
from sksym.spaces._symmetric.spd import SPD

# The voxels from which the space and the component order are judged.
_VOXELS_TO_JUDGE = 256
# The voxels whose mean is the reference, where the origin does not serve.
_VOXELS_TO_AVERAGE = 4096
# The voxels that are drawn to find some with data, in an image that is mostly empty.
_VOXELS_TO_DRAW = 4096
# A flat image whose last axis is longer is a plane, not a line of vectors or matrices.
_WIDEST_ON_A_LINE = 4

_COMPONENTS = "For six components a voxel, call sksym.image.from_components first."


@dataclass(frozen=True)
class Voxels:
    """A user's image, which is read only at ``inside``."""

    image: Array
    inside: Array  # bool, in the shape of the grid
    masked: bool  # it has a mask or a background
    geometry: Geometry
    layout: Shape  # the axes after the grid's, in the image as it was given
    advice: str  # added to the error for any voxel that is at fault

    @property
    def grid(self) -> Shape:
        return self.inside.shape

    def points(self, places: Array) -> Array:
        """Return the voxels at flat indices, exactly on the space."""
        with naming_voxels(places, self.grid, self.advice):
            values = _gather(self.image, self.grid, places)
            return on_space(self.geometry, values.reshape(-1, *self.geometry.shape))

    def sample(self) -> Array:
        """Return voxels from all over the image."""
        return self.points(_spaced_places(self.inside, _VOXELS_TO_AVERAGE))


def read_image(
    image: ArrayLike, mask: ArrayLike | None, space: str | Space, per_axis: Shape = ()
) -> Voxels:
    """Find the layout and the space. Voxels are checked as they are read.

    ``per_axis`` is the shape of an argument that may have an item for each grid axis.
    """
    array = as_array(image)
    if array.ndim < 2 or not array.size:
        raise ValueError(
            f"image has shape {array.shape}, but must be (X, Y, n, n) or (X, Y, Z, n, "
            "n), with at least one voxel."
        )

    if mask is not None:
        marks = _read_mask(mask, array.shape)
        return _read(array, marks.ndim, marks, space)
    if space in ("sphere", "quaternion") or isinstance(space, Sphere | Quaternion):
        return _read(array, array.ndim - 1, None, space)

    if space == "euclidean" or (isinstance(space, Euclidean) and space.shape is None):
        axes = per_axis[0] if per_axis else _flat_grid_axes(array.shape)
        return _read(array, axes, None, space)

    own_axes = point_axes(space) if isinstance(space, Power) else 2
    try:
        return _read(array, array.ndim - own_axes, None, space)
    except _LayoutError as error:
        try:  # points may be vectors, or matrices flattened to rows
            return _read(array, array.ndim - 1, None, space)
        except _LayoutError:
            raise ValueError(*error.args) from None


def as_array(image: Any) -> Array:
    """Keep NumPy's masks, and take the matrices of SciPy's rotations and poses."""
    first = image
    while isinstance(first, list | tuple) and first:
        first = first[0]

    try:
        if not hasattr(first, "as_matrix"):
            return np.asanyarray(image)
        if first is image:
            return np.asarray(image.as_matrix()).view(Motions)
        return np.asarray([as_array(part) for part in image]).view(Motions)
    except ValueError:
        raise ValueError("image is ragged. Give every voxel the same shape.") from None


def _flat_grid_axes(shape: Shape) -> int:
    """Count the grid's axes in an image of plain numbers, vectors or matrices."""
    ends_square = len(shape) > 2 and shape[-1] == shape[-2]
    holds_matrices = ends_square or len(shape) > 4
    axes = len(shape) - 2 if holds_matrices else len(shape) - 1
    if axes == 1 and shape[-1] > _WIDEST_ON_A_LINE:
        return 2
    return axes


class _LayoutError(ValueError):
    """The last axes of the image do not hold points of the space."""


def _read(given: Array, axes: int, marks: Array | None, space: str | Space) -> Voxels:
    """Read an image whose first ``axes`` axes are its grid."""
    # NIfTI's axis of time, of length 1, is dropped here and kept in the layout.
    array = given
    if given.ndim == 6 and given.shape[3] == 1:
        array = given[:, :, :, 0]
        axes = 3

    grid = array.shape[:axes]
    point_shape = array.shape[axes:]
    square = len(point_shape) == 2 and point_shape[0] == point_shape[1]
    if not grid or (space == "auto" and not square):
        where = "its last two axes" if marks is None else "the axes after the mask's"
        raise _LayoutError(
            f"image has shape {given.shape}, but must be a grid with square matrices "
            f"in {where}, such as (X, Y, Z, 3, 3). {_COMPONENTS} For other points, "
            "pass space=."
        )

    flat = space == "euclidean" or isinstance(space, Euclidean)
    inside = _find_inside(array, grid, marks, flat)
    masked = marks is not None or not inside.all()
    image = np.asarray(array)

    places = _spaced_places(inside, _VOXELS_TO_JUDGE)
    with naming_voxels(places, grid):
        values = _gather(image, grid, places)

    may_be_components = given.shape[-1] == 6
    may_be_tensors = square and (space in ("auto", "spd") or isinstance(space, SPD))
    advice = _COMPONENTS if may_be_components and not square else ""
    if isinstance(given, Motions):
        values = values.view(Motions)
    elif may_be_tensors:
        anywhere = _sample_ignoring_mask(image, grid) if masked else values
        advice = check_order(values, anywhere)

    if not len(places):
        raise ValueError(
            "image has no voxel to read: all are zero or outside the mask. Check the "
            "mask, which is True where there are data."
        )

    with naming_voxels(places, grid, _COMPONENTS if may_be_components else advice):
        geometry = _choose_geometry(space, values, advice)
    if geometry.numbers is float:
        refuse_complex(image[:0], "image")

    return Voxels(
        image=image,
        inside=inside,
        masked=masked,
        geometry=geometry,
        layout=given.shape[axes:],
        advice=advice,
    )


def _choose_geometry(space: str | Space, values: Array, advice: str) -> Geometry:
    """Choose from a few voxels. An error that names no voxel blames the layout."""
    try:
        geometry, _ = choose(space, values, "image", powers=False)
    except SampleError:
        raise
    except ValueError as error:
        raise _LayoutError(f"{error} {advice}".strip()) from None
    return geometry


def _sample_ignoring_mask(image: Array, grid: Shape) -> Array:
    """Return a few finite, nonzero matrices, whatever the mask says of them."""
    # Evenly spaced voxels could all lie on one face of the grid, in the background.
    places = np.random.default_rng(0).integers(prod(grid), size=_VOXELS_TO_DRAW)
    found = image[np.unravel_index(places, grid)]
    if found.dtype.kind not in "iuf":
        return np.zeros((0, *found.shape[1:]))

    usable = np.isfinite(found).all(axis=(1, 2)) & found.any(axis=(1, 2))
    return found[usable][:_VOXELS_TO_JUDGE]


def _read_mask(mask: ArrayLike, shape: Shape) -> Array:
    marks = real_array(mask, "mask")
    if not marks.ndim or marks.shape != shape[: marks.ndim]:
        raise ValueError(
            f"mask has shape {marks.shape}, but image has shape {shape}. Pass one "
            "boolean for each voxel."
        )
    if marks.dtype.kind == "f" and (marks != np.rint(marks)).any():
        raise ValueError("mask holds fractions. Pass booleans, such as mask > 0.5.")
    return marks != 0


def _find_inside(array: Array, grid: Shape, marks: Array | None, flat: bool) -> Array:
    """Mark the voxels to read. Zeros are background, unless the space is ``flat``."""
    entries = tuple(range(len(grid), array.ndim))
    if marks is not None:
        inside = marks.reshape(grid)
    elif flat:
        inside = np.ones(grid, bool)
    else:
        inside = np.asarray(np.any(np.asarray(array) != 0, axis=entries))

    if np.ma.is_masked(array):
        inside = inside & ~np.ma.getmaskarray(array).any(axis=entries)
    return np.ascontiguousarray(inside)


def _spaced_places(inside: Array, most: int) -> Array:
    """Return the flat indices of up to ``most`` voxels from all over the mask."""
    places = np.flatnonzero(inside)
    return places[spaced_rows(len(places), most)]


def _gather(image: Array, grid: Shape, places: Array) -> Array:
    """Return the voxels at flat indices, refusing any that are not finite."""
    values = image[np.unravel_index(places, grid)]
    return real_array(values, "image", complex_ok=True)


def index_of(place: int, grid: Shape) -> Shape:
    """Turn a flat index into a voxel's, for a message."""
    return tuple(map(int, np.unravel_index(place, grid)))


def naming_voxels(places: Array, grid: Shape, advice: str = "") -> Context:
    """Report row i of the batch that is handled inside as the voxel ``places[i]``."""

    def restate(error: SampleError) -> ValueError:
        fault = f"Voxel {index_of(places[error.row], grid)} {error.reason}"
        remedy = f"Voxels where mask= is False are never read. {advice}"
        return ValueError(f"{fault} {remedy}".strip())

    return restating(restate)
