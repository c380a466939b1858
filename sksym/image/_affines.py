"""NIfTI's affines and grids, and the frames of tensors' components."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import short_repr
from sksym._linalg.basic import polar_factor
from sksym._typing import Array, Shape

# Files keep affines in float32, so less than this is zero beside one.
_ROUNDING = 1e-6
_LAST_ROW = (0, 0, 0, 1)


def read_affine(given: ArrayLike, name: str) -> Array:
    """Return a regular 4×4 matrix that acts on the columns (x, y, z, 1)."""
    affine = np.array(real_array(given, name), float)
    if affine.shape != (4, 4) or np.abs(affine[3] - _LAST_ROW).max() > _ROUNDING:
        raise ValueError(
            f"{name} has shape {affine.shape}, and must be a 4×4 matrix whose last row "
            "is 0, 0, 0, 1, as in NIfTI. Transpose it if that row holds the shift."
        )

    volume = abs(np.linalg.det(_unit_columns(affine)))
    if not volume > _ROUNDING:
        raise ValueError(
            f"{name} is singular: its first three columns lie in a plane. Give every "
            "axis a direction and a size of its own, even one with a single slice."
        )

    affine[3] = _LAST_ROW
    return affine


def apply_affine(affine: Array, points: Array) -> Array:
    """Map (3, q) points."""
    return affine[:3, :3] @ points + affine[:3, 3:]


def _unit_columns(affine: Array) -> Array:
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    return affine[:3, :3] / np.where(sizes > 0, sizes, 1)


def frame_axes(frame: str, affine: Array) -> Array:
    """Return the orthogonal matrix whose columns are the frame's axes in the world."""
    if frame == "world":
        return np.eye(3)

    # The polar factor, since a sheared grid's own axes are not orthogonal.
    axes = polar_factor(_unit_columns(affine))
    if frame == "fsl" and np.linalg.det(axes) > 0:
        return axes * [-1, 1, 1]
    return axes


def read_grid(shape: Any) -> Shape:
    """Return the three lengths of a new grid."""
    sizes = tuple(shape) if np.ndim(shape) == 1 else ()
    positive = all(isinstance(n, int | np.integer) and n >= 1 for n in sizes)
    if len(sizes) != 3 or not positive:
        raise ValueError(
            f"new_shape must be three positive integers, not {short_repr(shape)}. "
            "For the grid of another image, pass its shape[:3]."
        )
    return tuple(map(int, sizes))
