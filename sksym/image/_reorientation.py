"""Taking a tensor image into another space, and turning its tensors with it.

The turn is the "preservation of principal direction" of Alexander, Pierpaoli, Basser
and Gee: the first eigenvector goes where the map takes it, the second stays in the
plane that the map takes the first two to, and the eigenvalues do not change.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import warn
from sksym._linalg.basic import symmetric_part
from sksym._linalg.spectral import eigh
from sksym._options import check_option
from sksym._parallel import Workers
from sksym._typing import Array, Shape
from sksym.image._affines import apply_affine, frame_axes, read_affine, read_grid
from sksym.image._log_image import LogImage
from sksym.image._resampling import position_bytes, sample
from sksym.image._taps import check_spline_order
from sksym.image._transforms import (
    Transform,
    field_jacobians,
    grid_edges,
    read_transform,
)
from sksym.image._voxels import as_array, read_image

# Affines in float32 misplace the far voxels of a large image by up to this many voxels.
_EDGE_VOXELS = 1e-3
# A Jacobian J is a rotation or a reflection if JᵀJ is this close to the identity.
_RIGID_TOLERANCE = 1e-14


def resample(
    image: ArrayLike,
    affine: ArrayLike,
    new_shape: Sequence[int],
    new_affine: ArrayLike,
    *,
    frame: str,
    transform: ArrayLike | None = None,
    order: int = 1,
    mask: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Move an image of diffusion tensors to another grid, and turn them with it.

    Use it to apply a registration, whether affine or a displacement field. The
    logarithms are interpolated [1]_. Each tensor is then turned by preservation of
    principal direction (PPD): its main axis follows the transform, and it keeps its
    eigenvalues.

    Parameters
    ----------
    image : array-like of shape (*grid_shape, 3, 3)
        Positive-definite tensors on a grid of three axes. For six components a voxel,
        call `from_components` first.
    affine : array-like of shape (4, 4)
        The map from the image's voxel indices to its world coordinates, as in NIfTI.
    new_shape : sequence of int
        The three lengths of the new grid.
    new_affine : array-like of shape (4, 4)
        The map from the new voxel indices to the new world coordinates.
    frame : {"world", "voxel", "fsl"}
        The axes that the tensors' components refer to, in the input and the output.
        Files do not record this. MRtrix uses the world's axes. FSL uses the voxel axes,
        with x reversed where the affine's determinant is positive.
    transform : array-like of shape (4, 4) or (*new_shape, 3), default=None
        The map from the new world to the old: a matrix, or the displacement to add at
        each new voxel, in world units. By default the worlds are the same. The warps of
        ANTs, ITK, MRtrix and FSL follow other conventions, so convert those first.
    order : {0, 1, 3}, default=1
        The degree of the interpolation: the nearest voxel, linear, or a cubic spline.
    mask : array-like of shape grid_shape, default=None
        Booleans. Voxels where it is False are never read. By default those are the
        voxels that are all zeros.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    moved : ndarray of shape (*new_shape, 3, 3)
        The tensors on the new grid. A voxel is zero if the nearest old one is outside
        the mask, or if it lies beyond the centres of the old image's outer voxels.

    See Also
    --------
    map_coordinates : Samples an image without turning what it holds.
    zoom : Changes only the resolution.

    Notes
    -----
    A warning is given if no new voxel gets a tensor, if a field has ITK's shape of
    (X, Y, Z, 1, 3), or if it seems to hold positions. A field that folds where there
    are data is an error. Its Jacobian comes from central differences, so a fold within
    one voxel is not seen.

    A position counts as inside up to a thousandth of a voxel past the outer centres,
    which allows for affines in float32. If an affine is sheared, its voxel axes are the
    orthogonal ones nearest to its own.

    References
    ----------
    .. [1] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Log-Euclidean Metrics for
       Fast and Simple Calculus on Diffusion Tensors", Magnetic Resonance in Medicine
       56(2), 411–421, 2006.

    Examples
    --------
    After a quarter turn, tensors that lay along x lie along y.

    >>> import numpy as np
    >>> from sksym.image import resample
    >>> along_x = np.tile(np.diag([3, 2, 1]), (4, 4, 4, 1, 1))
    >>> turn = [[0, -1, 0, 3], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    >>> moved = resample(
    ...     along_x, np.eye(4), (4, 4, 4), np.eye(4), frame="world", transform=turn
    ... )
    >>> moved[0, 0, 0].diagonal().round(6).tolist()
    [2.0, 3.0, 1.0]
    """
    check_option("frame", frame, ("world", "voxel", "fsl"))
    check_spline_order(order)
    old_to_world = read_affine(affine, "affine")
    new_to_world = read_affine(new_affine, "new_affine")
    grid = read_grid(new_shape)
    array = _read_volume(image, mask)
    old_edges = grid_edges(array.shape[:3], old_to_world)
    new_to_old = read_transform(transform, grid, new_to_world, old_edges)
    mapping = _Mapping(old_to_world, new_to_world, new_to_old, frame)

    with Workers(n_jobs) as workers:
        voxels = read_image(array, mask, "spd")
        logs = LogImage(voxels, workers, [order] * 3, order)
        result = np.zeros((prod(grid), 3, 3))

        def fill(rows: range) -> bool:
            """Fill some new voxels, and say whether any of them has data."""
            places = np.arange(rows.start, rows.stop)
            new_voxels = np.array(np.unravel_index(places, grid))
            old_positions = mapping.old_positions(new_voxels)
            tensors, has_data, _ = sample(logs, old_positions, _EDGE_VOXELS)
            if not has_data.any():
                return False

            jacobians = mapping.jacobians(new_voxels, old_positions, has_data)
            result[rows.start : rows.stop][has_data] = _reorient(tensors, jacobians)
            return True

        filled = workers.each(fill, workers.chunks(len(result), position_bytes(logs)))

    if not any(filled):
        _warn_of_no_overlap(mapping, voxels.grid, grid)
    return result.reshape(grid + voxels.layout)


def _read_volume(image: ArrayLike, mask: ArrayLike | None) -> Array:
    """Return the image as an array, if it and its mask have a volume's shape."""
    array = as_array(image)
    if array.shape[3:] not in ((3, 3), (1, 3, 3)) or array.dtype.kind == "c":
        raise ValueError(
            f"image has shape {array.shape}, but must be (X, Y, Z, 3, 3) and real. "
            "Pass one slice as image[:, :, None]. For six components a voxel, call "
            "sksym.image.from_components first."
        )
    if mask is not None and np.shape(mask) not in (array.shape[:3], array.shape[:-2]):
        raise ValueError(f"mask must be {array.shape[:3]}: one boolean for each voxel.")
    return array


class _Mapping:
    """The way from the new voxels, through both worlds, to the old voxels."""

    def __init__(
        self, old_affine: Array, new_affine: Array, transform: Transform, frame: str
    ) -> None:
        self._matrix = transform.matrix
        self._field = transform.field
        self._new_affine = new_affine
        self._to_old_world = transform.matrix @ new_affine
        self._to_old_voxels = np.linalg.inv(old_affine)
        self._old_axes = frame_axes(frame, old_affine)
        self._new_axes = frame_axes(frame, new_affine)

    def old_positions(self, new_voxels: Array) -> Array:
        """Return where (3, q) new voxels are read from, in the old image's voxels."""
        world = apply_affine(self._to_old_world, new_voxels)
        if self._field is not None:
            world += self._field[*new_voxels].T
        return apply_affine(self._to_old_voxels, world)

    def jacobians(self, new_voxels: Array, old_positions: Array, which: Array) -> Array:
        """Return the Jacobians from the new frame to the old, at the voxels ``which``.

        They are (3, 3, q) for a field. A matrix has one for all, as (3, 3, 1).
        """
        if self._field is None:
            in_world = self._matrix[:3, :3, None]
        else:
            in_world = field_jacobians(
                self._field,
                self._new_affine,
                new_voxels[:, which],
                old_positions[:, which],
            )

        # Oᵀ J N. A product acts on the last two axes, so Nᵀ meets J's columns first.
        from_new_frame = self._new_axes.T @ in_world
        to_old_frame = self._old_axes.T @ from_new_frame.reshape(3, -1)
        return to_old_frame.reshape(3, 3, -1)


def _warn_of_no_overlap(mapping: _Mapping, old_grid: Shape, new_grid: Shape) -> None:
    middle = np.array(new_grid)[:, None] // 2
    source = mapping.old_positions(middle)[:, 0]
    position = ", ".join(f"{coordinate:.6g}" for coordinate in source.round(3))
    warn(
        "The result is all zeros, since the new grid does not overlap the image's "
        f"data. Its middle voxel is read from ({position}), in the voxels of an image "
        f"of shape {old_grid}. Check that both affines are the files' own, that "
        "transform goes from the new world to the old, and the mask."
    )


def _reorient(tensors: Array, jacobians: Array) -> Array:
    """Turn (q, 3, 3) tensors by (3, 3, q) Jacobians J from the new space to the old.

    Directions move by J⁻¹, and the normals of planes by Jᵀ. So Gram–Schmidt on the
    normals, from the least eigenvector up, gives the new axes without an inverse.
    """
    if jacobians.shape[2] == 1 and _is_rigid(jacobians[..., 0]):
        return _turn_rigidly(tensors, jacobians[..., 0])

    values, normals = _ascending_eigenpairs(tensors)
    minor, moved_middle = np.einsum("ijq,kiq->kjq", jacobians, normals)
    major = np.cross(moved_middle, minor, axis=0)
    middle = np.cross(minor, major, axis=0)

    # With each axis as long as the root of its eigenvalue, the tensor is Σ axis axisᵀ.
    axes = np.array([minor, middle, major])
    squared_lengths = np.einsum("kiq,kiq->kq", axes, axes)
    axes *= np.sqrt(values / squared_lengths)[:, None]
    return np.einsum("kiq,kjq->ijq", axes, axes).transpose(2, 0, 1)


def _is_rigid(jacobian: Array) -> bool:
    return np.abs(jacobian.T @ jacobian - np.eye(3)).max() < _RIGID_TOLERANCE


def _turn_rigidly(tensors: Array, rotation: Array) -> Array:
    """Return Rᵀ T R for every tensor T, as one product and with no eigenvectors."""
    turned = tensors.reshape(-1, 9) @ np.kron(rotation, rotation)
    return symmetric_part(turned.reshape(-1, 3, 3))


def _ascending_eigenpairs(tensors: Array) -> tuple[Array, Array]:
    """Return the (3, q) eigenvalues, and the (2, 3, q) eigenvectors of the least two.

    The tensors' axis comes last, so that NumPy's inner loops run along it.
    """
    values, vectors = eigh(tensors)
    ascending = 3 * np.arange(len(values)) + np.argsort(values).T  # as flat indices
    least_two = vectors.reshape(-1, 3).take(ascending[:2], axis=0)
    return values.take(ascending), least_two.swapaxes(1, 2).copy()
