"""The functions of `scipy.ndimage`, applied to the logarithms of an image."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import format_rows, short_repr, warn
from sksym._options import check_number
from sksym._parallel import Workers
from sksym._typing import Array, Shape
from sksym.image import _taps as taps
from sksym.image._log_image import LogImage
from sksym.image._resampling import sample_grid, sample_positions
from sksym.image._voxels import read_image
from sksym.spaces._space import Space

# Past this many standard deviations, a Gaussian's weights are too small to warn of.
_REACH_SIGMAS = 3.5


def gaussian_filter(
    image: ArrayLike,
    sigma: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    space: str | Space = "auto",
    n_jobs: int | None = None,
) -> Array:
    """Smooth an image of tensors, without making them swell.

    It does to the logarithms what `scipy.ndimage.gaussian_filter` does to numbers. For
    tensors that is log-Euclidean smoothing [1]_. The Gaussian is cut off at four
    standard deviations, and reflected at the image's faces. Under a mask its weights
    are scaled to sum to one over the voxels inside.

    Parameters
    ----------
    image : array-like of shape (*grid_shape, *point_shape)
        A point at each pixel or voxel, such as a volume of shape (96, 96, 60, 3, 3).
        For six components a voxel, call `from_components` first.
    sigma : float or sequence of float
        The standard deviation of the Gaussian in voxels, or one for each axis.
    mask : array-like of shape grid_shape, default=None
        Booleans. Voxels where it is False are never read. By default those are the
        voxels that are all zeros, unless the image holds plain numbers.
    space : str or Space, default="auto"
        The kind of the points: a `Space`, or its name. "auto" recognizes tensors,
        rotation matrices and bases. Logarithms of symmetric matrices are taken at the
        origin, and those of rotations and the like at the image's mean.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    smoothed : ndarray of shape (*grid_shape, *point_shape)
        The smoothed image, with zeros outside the mask.

    See Also
    --------
    zoom : Changes the resolution.
    ClipEigenvalues : Repairs tensors that are not positive definite.
    ManifoldInterpolator : With ``shape_functions="smooth"``, learns how much to smooth.

    Notes
    -----
    With ``space="euclidean"``, a mask or a ``sigma`` for each axis says which axes are
    the grid's. Otherwise the shape decides. (X, Y) holds numbers; (X, Y, k) and
    (X, Y, Z, k) hold vectors; (X, Y, n, n) and (X, Y, Z, n, p) hold matrices. But
    (X, n) and (X, n, n), for n up to 4, are a line of vectors or matrices.

    References
    ----------
    .. [1] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Log-Euclidean Metrics for
       Fast and Simple Calculus on Diffusion Tensors", Magnetic Resonance in Medicine
       56(2), 411–421, 2006.

    Examples
    --------
    Two crossing tensors keep their determinant, and the background stays zero.

    >>> import numpy as np
    >>> from sksym.image import gaussian_filter
    >>> image = np.array([[np.diag([4, 1]), np.diag([1, 4]), np.zeros((2, 2))]])
    >>> np.linalg.det(gaussian_filter(image, 1)).round(6).tolist()
    [[4.0, 4.0, 0.0]]
    """
    with Workers(n_jobs) as workers:
        voxels = read_image(image, mask, space, np.shape(sigma))
        sigmas = _for_each_axis("sigma", sigma, voxels.grid, zero=True)
        stencils = [
            taps.gaussian(length, width)
            for length, width in zip(voxels.grid, sigmas, strict=True)
        ]

        reaches = [int(_REACH_SIGMAS * width) for width in sigmas]
        logs = LogImage(voxels, workers, reaches)
        result = sample_grid(logs, stencils, voxels.inside)
    return result.reshape(voxels.grid + voxels.layout)


def zoom(
    image: ArrayLike,
    factor: ArrayLike,
    *,
    order: int = 1,
    mask: ArrayLike | None = None,
    space: str | Space = "auto",
    n_jobs: int | None = None,
) -> Array:
    """Change the resolution of an image of tensors.

    It does to the logarithms what `scipy.ndimage.zoom` does to numbers. For tensors
    that is log-Euclidean interpolation [1]_. The first and the last voxel of each axis
    stay in place, and tensors are not turned.

    Parameters
    ----------
    image : array-like of shape (*grid_shape, *point_shape)
        A point at each pixel or voxel, such as a volume of shape (96, 96, 60, 3, 3).
        For six components a voxel, call `from_components` first.
    factor : float or sequence of float
        The zoom, or one for each axis. An axis gets ``round(length * factor)`` voxels.
    order : {0, 1, 3}, default=1
        The degree of the interpolation: the nearest voxel, linear, or a cubic spline.
    mask : array-like of shape grid_shape, default=None
        Booleans. Voxels where it is False are never read. By default those are the
        voxels that are all zeros, unless the image holds plain numbers.
    space : str or Space, default="auto"
        The kind of the points: a `Space`, or its name. "auto" recognizes tensors,
        rotation matrices and bases. Logarithms of symmetric matrices are taken at the
        origin, and those of rotations and the like at the image's mean.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    zoomed : ndarray of shape (*new_shape, *point_shape)
        The image on the new grid. A voxel is zero if the nearest old one is outside the
        mask.

    See Also
    --------
    resample : Takes the new grid from an affine or a registration, and turns tensors.
    map_coordinates : Samples at any positions.
    gaussian_filter : Smooths, as is wise before zooming out.

    Notes
    -----
    Under a mask, linear weights are scaled to sum to one over the voxels inside. For a
    cubic spline the logarithms are first continued past the mask by the means of their
    neighbours, so it still passes through the data.

    Beyond its input and output, a call holds about one copy of the image's logarithms.

    References
    ----------
    .. [1] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Log-Euclidean Metrics for
       Fast and Simple Calculus on Diffusion Tensors", Magnetic Resonance in Medicine
       56(2), 411–421, 2006.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym.image import zoom
    >>> image = np.array([[np.eye(2), 9 * np.eye(2)]])
    >>> zoom(image, (1, 1.5))[0, :, 0, 0].round(6).tolist()
    [1.0, 3.0, 9.0]
    """
    taps.check_spline_order(order)
    with Workers(n_jobs) as workers:
        voxels = read_image(image, mask, space, np.shape(factor))
        factors = _for_each_axis("factor", factor, voxels.grid, zero=False)

        stencils = []
        reaches = []
        wanted = voxels.inside
        for axis, length in enumerate(voxels.grid):
            positions = _zoom_positions(length, factors[axis])
            stencils.append(taps.spline(length, positions, order))
            reaches.append(0 if factors[axis] == 1 else order)
            wanted = wanted.take(taps.nearest(positions), axis=axis)

        logs = LogImage(voxels, workers, reaches, order)
        result = sample_grid(logs, stencils, wanted)

    if not wanted.any():
        warn(
            f"The result is all zeros, since no voxel of the new {wanted.shape} grid "
            "overlaps the image's data. Raise factor, or check the mask."
        )
    return result.reshape(wanted.shape + voxels.layout)


def map_coordinates(
    image: ArrayLike,
    coordinates: ArrayLike,
    *,
    order: int = 1,
    mask: ArrayLike | None = None,
    space: str | Space = "auto",
    n_jobs: int | None = None,
) -> Array:
    """Sample an image of tensors between its voxels, such as along a fibre.

    It does to the logarithms what `scipy.ndimage.map_coordinates` does to numbers.
    Tensors are not turned.

    Parameters
    ----------
    image : array-like of shape (*grid_shape, *point_shape)
        A point at each pixel or voxel, such as a volume of shape (96, 96, 60, 3, 3).
        For six components a voxel, call `from_components` first.
    coordinates : array-like of shape (n_axes, ...)
        The positions, in voxels. As in SciPy, the first axis runs over the two or three
        axes of the grid.
    order : {0, 1, 3}, default=1
        The degree of the interpolation: the nearest voxel, linear, or a cubic spline.
    mask : array-like of shape grid_shape, default=None
        Booleans. Voxels where it is False are never read. By default those are the
        voxels that are all zeros, unless the image holds plain numbers.
    space : str or Space, default="auto"
        The kind of the points: a `Space`, or its name. "auto" recognizes tensors,
        rotation matrices and bases. Logarithms of symmetric matrices are taken at the
        origin, and those of rotations and the like at the image's mean.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    values : ndarray of shape (..., *point_shape)
        The value at each position. It is zero if the nearest voxel is outside the mask.

    See Also
    --------
    zoom : Samples on a finer or coarser grid.
    resample : Applies a registration, and turns the tensors with it.

    Notes
    -----
    Past the image's edge the result is zero if the image has a mask or a background of
    zeros. Otherwise the logarithm is taken as zero, as in SciPy, so tensors there are
    the identity, and a warning says so. Several positions that all miss the image get a
    warning in either case.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym.image import map_coordinates
    >>> image = np.array([[np.eye(2), 16 * np.eye(2)]])
    >>> map_coordinates(image, [[0, 0], [0.25, 0.5]])[:, 0, 0].round(6).tolist()
    [2.0, 4.0]
    """
    taps.check_spline_order(order)
    with Workers(n_jobs) as workers:
        voxels = read_image(image, mask, space, np.shape(coordinates))
        given = real_array(coordinates, "coordinates")
        axes = len(voxels.grid)
        if given.shape[:1] != (axes,):
            raise ValueError(
                f"coordinates has shape {given.shape}, but its first axis must run "
                f"over the grid's {axes} axes. Transpose it if each row is a position."
            )

        logs = LogImage(voxels, workers, [order] * axes, order)
        result, beyond = sample_positions(logs, given.reshape(axes, -1))

    if not voxels.masked and beyond.any():
        result[beyond] = logs.origin
        warn(
            f"Position {format_rows(np.flatnonzero(beyond))} is outside the "
            "image, where the logarithm is taken as zero, as in SciPy: tensors there "
            "are the identity. Clip the coordinates, or pass a mask to get zeros."
        )
    elif len(beyond) > 1 and beyond.all():  # a single position may just have strayed
        warn(
            "The result is all zeros, since the positions do not overlap the image, "
            f"whose shape is {voxels.grid}. They must be in voxels: apply the inverse "
            "of the image's affine to positions in the world."
        )
    return result.reshape(given.shape[1:] + voxels.image.shape[axes:])


def _for_each_axis(name: str, given: ArrayLike, grid: Shape, zero: bool) -> list[float]:
    """Return a positive number for each axis. ``zero`` allows zero too."""
    values = np.asarray(given)
    if values.shape not in ((), (len(grid),)):
        raise ValueError(
            f"{name} must be one number, or one for each axis of the {grid} grid, not "
            f"{short_repr(given)}."
        )

    numbers = np.broadcast_to(values, len(grid)).tolist()
    return [check_number(name, number, zero=zero) for number in numbers]


def _zoom_positions(length: int, factor: float) -> Array:
    """Return the positions of the new voxels on an axis."""
    count = round(length * factor)
    if count == 0:
        raise ValueError(
            f"factor={factor} leaves no voxel of an axis of {length}. Raise it, or "
            "pass a factor for each axis."
        )

    step = (length - 1) / max(count - 1, 1)
    return np.minimum(np.arange(count) * step, length - 1)
