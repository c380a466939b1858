"""NIfTI's affines, the frames of tensors' components, and maps between two worlds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._linalg.basic import polar_factor
from sksym._typing import Array, Shape

# Files keep affines in float32, so less than this is zero beside one.
_ROUNDING = 1e-6


def read_affine(given: ArrayLike, name: str) -> Array:
    """Return a regular 4×4 matrix that acts on the columns (x, y, z, 1)."""
    affine = np.array(real_array(given, name), float)
    if affine.shape != (4, 4) or np.abs(affine[3] - [0, 0, 0, 1]).max() > _ROUNDING:
        raise ValueError(
            f"{name} has shape {affine.shape}, and must be a 4×4 matrix whose last row "
            "is 0, 0, 0, 1, as in NIfTI. Transpose it if that row holds the shift."
        )
    if not abs(np.linalg.det(_unit_columns(affine))) > _ROUNDING:
        raise ValueError(
            f"{name} is singular: its first three columns lie in a plane. Give every "
            "axis a direction and a size of its own, even one with a single slice."
        )
    affine[3] = 0, 0, 0, 1
    return affine


def _unit_columns(affine: Array) -> Array:
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return affine[:3, :3] / np.where(sizes > 0, sizes, 1)


def frame_axes(frame: str, affine: Array) -> Array:
    """Return the orthogonal matrix whose columns are the frame's axes in the world."""
    if frame == "world":
        return np.eye(3)
    # The polar factor, since a sheared grid's own axes are not orthogonal.
    axes = polar_factor(_unit_columns(affine))
    return axes * [-1, 1, 1] if frame == "fsl" and np.linalg.det(axes) > 0 else axes


def read_grid(shape: Any) -> Shape:
    sizes = tuple(shape) if np.ndim(shape) == 1 else ()
    positive = all(isinstance(n, int | np.integer) and n >= 1 for n in sizes)
    if len(sizes) != 3 or not positive:
        raise ValueError(
            f"new_shape must be three positive integers, not {shape!r}. For the grid "
            "of another image, pass its shape[:3]."
        )
    return tuple(map(int, sizes))


def read_transform(given: ArrayLike | None, grid: Shape) -> tuple[Array, Array | None]:
    """Return a matrix, and any field of displacements that is added to its result."""
    array = np.eye(4) if given is None else real_array(given, "transform")
    if array.ndim == 2:
        return read_affine(array, "transform"), None
    if array.shape not in ((*grid, 3), (*grid, 1, 3)):
        raise ValueError(
            f"transform has shape {array.shape}, but must be a 4×4 matrix, or a "
            f"displacement at each new voxel, of shape {(*grid, 3)}. Move the "
            "components to the last axis with np.moveaxis, or bring a field from "
            "another grid to this one with scipy.ndimage.map_coordinates."
        )
    return np.eye(4), array[..., 0, :] if array.ndim == 5 else array


def field_gradient(field: Array, voxels: Array, parabolic: bool) -> Array:
    """Return ∂ fieldᵢ / ∂ voxelⱼ at (3, q) voxels, as (3, 3, q).

    These are the central differences of `numpy.gradient`. At the faces they are
    one-sided: of second order if ``parabolic``, and otherwise of first.
    """
    gradient = np.zeros((3, *voxels.shape))
    for axis, length in enumerate(field.shape[:3]):
        first = (voxels[axis] - 1).clip(0, max(length - 3, 0))
        index, values = [*voxels], []
        for step in range(3):
            index[axis] = np.minimum(first + step, length - 1)
            values.append(np.asarray(field[*index].T, float, order="C"))
        # The parabola through three voxels has the first chord's slope at its middle.
        (a, b, c), offsets = values, (voxels[axis] - first - 0.5) * (length > 2)
        offsets = offsets if parabolic else offsets.clip(0, 1)
        gradient[:, axis] = (b - a) + offsets * (c - 2 * b + a)
    return gradient
