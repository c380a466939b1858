"""Maps from a new grid's world to an old one's: matrices, and displacement fields."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import warn
from sksym._typing import Array, Shape
from sksym.image._affines import read_affine
from sksym.image._taps import nearest

# The entries of a Jacobian are about one, so a determinant below this is zero.
_MIN_DETERMINANT = 1e-14

_ITK_LAYOUT = (
    "transform has shape (X, Y, Z, 1, 3), as the warps of ITK and ANTs do. Their "
    "vectors point left, posterior and superior (LPS), but are read here along the "
    "affines' axes, which in NIfTI are RAS, so x and y move the wrong way. Pass "
    "transform[:, :, :, 0] * [-1, -1, 1], or just transform[:, :, :, 0] if the vectors "
    "are along the affines' axes already."
)
_POSITIONS = (
    "transform seems to hold positions, as MRtrix's warps and FSL's absolute warps do. "
    "It is read as displacements, so the image shrinks to about half its size. Convert "
    "it to positions in the old image's world, and subtract each new voxel's own. "
    "If it does hold displacements, the result is right."
)


class Transform(NamedTuple):
    """The map x ↦ matrix x + field(x)."""

    matrix: Array  # (4, 4); the identity if there is a field
    field: Array | None  # (X, Y, Z, 3), on the new grid


def grid_edges(grid: Shape, affine: Array) -> Array:
    """Return the three edges of a grid in the world, as columns."""
    return affine[:3, :3] * (np.array(grid) - 1)


def read_transform(
    given: ArrayLike | None, grid: Shape, affine: Array, old_edges: Array
) -> Transform:
    """Read ``transform`` for a new grid. Warn if it looks like another tool's warp.

    ``old_edges`` are the `grid_edges` of the image that is moved.
    """
    if given is None:
        return Transform(matrix=np.eye(4), field=None)

    array = real_array(given, "transform")
    if array.ndim == 2:
        return Transform(matrix=read_affine(array, "transform"), field=None)

    if array.shape == (*grid, 3):
        field = array
    elif array.shape == (*grid, 1, 3):
        field = array[:, :, :, 0]
        warn(_ITK_LAYOUT)
    else:
        raise ValueError(
            f"transform has shape {array.shape}, but must be a 4×4 matrix, or a "
            f"displacement at each new voxel, of shape {(*grid, 3)}. Move the "
            "components to the last axis with np.moveaxis, or bring a field from "
            "another grid to this one with scipy.ndimage.map_coordinates."
        )

    if _holds_positions(field, grid_edges(grid, affine), old_edges):
        warn(_POSITIONS)
    return Transform(matrix=np.eye(4), field=field)


@np.errstate(all="ignore")
def _holds_positions(field: Array, edges: Array, old_edges: Array) -> bool:
    """Whether a field is more like positions than displacements.

    From one face of the grid to the opposite one, displacements change by about
    nothing, and positions by about the grid's edge. But so do displacements onto a
    larger image. Then the reading wins that takes the grid to a likelier size: its own,
    or the old image's.
    """
    changes = np.empty((3, 3))
    for axis in range(3):
        slices = np.moveaxis(field, axis, 0)
        across = np.subtract(slices[-1], slices[0], dtype=float)
        changes[:, axis] = across.mean(axis=(0, 1))
    if np.linalg.norm(changes) <= np.linalg.norm(changes - edges):
        return False

    likely_sizes = np.linalg.norm([edges, old_edges], axis=(1, 2))
    as_positions = np.linalg.norm(changes) / likely_sizes
    as_displacements = np.linalg.norm(edges + changes) / likely_sizes
    return bool(abs(np.log(as_positions)).min() <= abs(np.log(as_displacements)).min())


def field_jacobians(
    field: Array, affine: Array, new_voxels: Array, old_positions: Array
) -> Array:
    """Return the (3, 3, q) Jacobians of x + field(x) in the world, or refuse a fold.

    They are taken at (3, q) ``new_voxels``, which are read from ``old_positions``.
    """
    to_world_slopes = np.linalg.inv(affine[:3, :3]).T
    identity = np.eye(3)[..., None]
    jacobians = np.empty((3, *new_voxels.shape))

    # At a face the parabola is more accurate, but in a rough field it sees false folds.
    # Voxels that seem folded therefore get a second try, with plain differences.
    pending = np.arange(new_voxels.shape[1])
    for parabolic in (True, False):
        gradient = _voxel_gradient(field, new_voxels[:, pending], parabolic)
        found = identity + to_world_slopes @ gradient
        jacobians[..., pending] = found

        x, y, z = found
        determinants = (x * np.cross(y, z, axis=0)).sum(axis=0)
        pending = pending[determinants <= _MIN_DETERMINANT]
        if not len(pending):
            return jacobians

    new_voxel = tuple(new_voxels[:, pending[0]].tolist())
    old_voxel = tuple(nearest(old_positions[:, pending[0]]).tolist())
    raise ValueError(
        f"transform folds at the new voxel {new_voxel}: its Jacobian's determinant "
        "is not positive. Check that it holds displacements in world units. Smooth "
        f"it, or leave the old voxels around {old_voxel} out of mask."
    )


def _voxel_gradient(field: Array, voxels: Array, parabolic: bool) -> Array:
    """Return ∂ fieldᵢ / ∂ voxelⱼ at (3, q) voxels, as (3, 3, q).

    These are the central differences of `numpy.gradient`. At the faces they are
    one-sided: of second order if ``parabolic``, and otherwise of first.
    """
    gradient = np.zeros((3, *voxels.shape))
    for axis, length in enumerate(field.shape[:3]):
        # Three voxels in a row, around the given one where the grid allows.
        first = (voxels[axis] - 1).clip(0, max(length - 3, 0))
        index = list(voxels)
        values = []
        for step in range(3):
            index[axis] = np.minimum(first + step, length - 1)
            values.append(np.asarray(field[*index].T, float, order="C"))
        a, b, c = values

        if length <= 2:
            gradient[:, axis] = b - a
            continue

        # The parabola through them has the first chord's slope at that chord's middle.
        from_middle = voxels[axis] - first - 0.5
        if not parabolic:
            from_middle = from_middle.clip(0, 1)
        gradient[:, axis] = (b - a) + from_middle * (c - 2 * b + a)
    return gradient
