"""Filter taps: the weights of `scipy.ndimage` along one axis, and their products."""

from numbers import Integral

import numpy as np

from sksym._errors import short_repr
from sksym._stencil import Stencil
from sksym._typing import Array, Shape

# A Gaussian is cut off where SciPy cuts it.
_TRUNCATE_SIGMAS = 4.0
# A reflected Gaussian this many times wider than its axis is flat, to seven digits.
_MAX_SIGMA_IN_LENGTHS = 1e3


def gaussian(length: int, sigma: float) -> Stencil:
    """Return a Gaussian at each voxel, reflected about the image's outer faces."""
    sigma = min(sigma, _MAX_SIGMA_IN_LENGTHS * length)
    radius = int(_TRUNCATE_SIGMAS * sigma + 0.5)
    offsets = np.arange(-radius, radius + 1)
    weights = np.exp(-0.5 * (offsets / sigma) ** 2) if radius > 0 else np.ones(1)

    # The reflected axis repeats, so a longer Gaussian is wrapped into one period.
    period = 2 * length
    if len(offsets) > period:
        weights = np.bincount(offsets % period, weights)
        offsets = np.arange(period)

    places = (np.arange(length)[:, None] + offsets) % period
    reflected = np.minimum(places, period - 1 - places)
    return Stencil(reflected, np.tile(weights / weights.sum(), (length, 1)))


def check_spline_order(order: int) -> None:
    whole = isinstance(order, Integral) and not isinstance(order, bool)
    if not whole or order not in (0, 1, 3):
        raise ValueError(f"order must be 0, 1 or 3, not {short_repr(order)}.")


def spline(length: int, positions: Array, order: int) -> Stencil:
    """Return B-splines at positions on the axis, mirrored about its end voxels."""
    if order == 0:
        return Stencil(nearest(positions)[:, None], np.ones((len(positions), 1)))

    cells = np.floor(positions)
    weights = _b_splines(positions - cells, order)

    # The voxel at every place that a tap can reach, from the first cell's first tap on.
    period = max(2 * length - 2, 1)
    places = np.arange(-(order // 2), length + order) % period
    mirrored = np.minimum(places, period - places)

    taps = cells.astype(np.intp)[:, None] + np.arange(order + 1)
    return Stencil(mirrored[taps], weights)


def _b_splines(t: Array, order: int) -> Array:
    """Return the (q, order + 1) linear or cubic B-splines at fractions t of a cell."""
    s = 1 - t
    if order == 1:
        return np.stack([s, t], axis=1)

    cubics = [
        s * s * s,
        4 - 3 * t * t * (1 + s),
        4 - 3 * s * s * (1 + t),
        t * t * t,
    ]
    return np.stack(cubics, axis=1) / 6


def nearest(positions: Array) -> Array:
    """Return the nearest voxels. Halves round up, as in SciPy."""
    return np.floor(positions + 0.5).astype(np.intp)


def on_lines(stencil: Stencil, lines: int, length: int) -> Stencil:
    """Repeat a stencil on each of several lines that are laid end to end."""
    starts = length * np.arange(lines, dtype=np.intp)
    indices = starts[:, None] + stencil.dense_indices().ravel()
    weights = np.tile(stencil.weights, (lines, 1))
    return Stencil(indices.reshape(weights.shape), weights)


def tensor_spline(grid: Shape, positions: Array, order: int) -> Stencil:
    """Return the products of each axis's B-splines, at (d, q) positions on a grid."""
    count = positions.shape[1]

    # The positions' axis comes last, so that NumPy's inner loops run along it.
    indices = np.zeros((1, count), np.intp)
    weights = np.ones((1, count))
    for length, coordinates in zip(grid, positions, strict=True):
        along_axis = spline(length, coordinates, order)
        axis_indices = along_axis.dense_indices().T.copy()
        axis_weights = along_axis.weights.T.copy()
        indices = (length * indices[:, None] + axis_indices).reshape(-1, count)
        weights = (weights[:, None] * axis_weights).reshape(-1, count)
    return Stencil(indices.T.copy(), weights.T.copy())
