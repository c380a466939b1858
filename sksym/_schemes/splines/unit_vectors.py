"""A quicker way to solve the equations of `collocation`, for unit vectors."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.sparse.linalg import splu

from sksym._linalg.orthogonal import from_quaternions, to_quaternions
from sksym._linalg.spherical import continuous_signs, dot, normalize
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._splines.tensor_splines import TensorSplines
from sksym.spaces._geometry import Geometry
from sksym.spaces._groups.rotation import RotationGeometry
from sksym.spaces._unit_vectors import SHORT_VECTOR, UnitVectorGeometry, close_means

# Control points within this angle of their keys are all in reach of their neighbours.
_CLOSE_RADIANS = 0.4
# A residual of this size is a few roundings of a unit vector.
_FEW_ROUNDINGS = 2e-15
# The steps on all the keys, after which most have converged and the slow ones show.
_STEPS_PER_ROUND = 5
# What has not converged after this many rounds is left to the general method.
_MOST_ROUNDS = 8
# A slow key is corrected with those around it, since its correction spreads to them.
_STRETCH_KEYS = 21
# Steps on a few keys are cheap, so they get many.
_STEPS_ON_FEW_KEYS = 60
# Factoring the slow keys' own matrix pays only if it spares the work on this many.
_FEWEST_SPARED_KEYS = 300


def close_controls(
    geometry: Geometry, splines: TensorSplines, keys: Array
) -> tuple[Array | None, bool]:
    """Do what `Collocation.solve` does, for directions or rotations along a line.

    As unit vectors they need no frames: their tangents are parallel to second order in
    the space around the sphere, so each correction gains twice the digits. Return
    the control points or None, and whether they are so close that all are in reach.
    """
    matrices = isinstance(geometry, RotationGeometry) and geometry.has_quaternions
    vectors = isinstance(geometry, UnitVectorGeometry) and keys[0].size <= SHORT_VECTOR
    if len(splines.axes) > 1 or not (matrices or vectors):
        return None, False
    if matrices:
        keys = continuous_signs(normalize(to_quaternions(keys).T))

    stencil = splines.stencil(splines.coordinates(np.arange(len(keys))), 0, False)
    points = _solve(keys, stencil, splines)
    if points is None:
        return None, False

    cosines = dot(stencil.gather_across(points), keys[:, None])
    close = cosines[stencil.weights != 0].min() > np.cos(_CLOSE_RADIANS)
    if matrices:
        return from_quaternions(*points.T), close
    return points, close


def _solve(keys: Array, stencil: Stencil, splines: TensorSplines) -> Array | None:
    """Return the control points of unit vectors, or None if they do not converge."""
    if len(keys) > _FEWEST_SPARED_KEYS:
        n_rounds = _MOST_ROUNDS
        n_steps = _STEPS_PER_ROUND
    else:
        n_rounds = 1
        n_steps = _STEPS_ON_FEW_KEYS

    points = keys.copy()
    all_rows = slice(None)
    for _ in range(n_rounds):
        norms = _correct(points, keys, all_rows, stencil, splines.coefficients, n_steps)
        if not _can_improve(norms):
            break

        # On a long track only a few stretches are slow, such as those around dropouts.
        slow = np.flatnonzero(maximum_filter(norms > _FEW_ROUNDINGS, _STRETCH_KEYS))
        if 2 * len(slow) + _FEWEST_SPARED_KEYS < len(keys):
            at_slow = stencil.select(slow)
            factors = splu(at_slow.as_sparse(len(keys)).tocsc()[:, slow])
            _correct(points, keys, slow, at_slow, factors.solve, _STEPS_ON_FEW_KEYS)

    return points if norms.max() <= _FEW_ROUNDINGS else None


def _can_improve(norms: Array) -> bool:
    """Whether the residuals are finite, and some are above rounding."""
    return _FEW_ROUNDINGS < norms.max() < np.inf


def _correct(
    points: Array,
    keys: Array,
    rows: Array | slice,
    stencil: Stencil,
    solve: Callable[[Array], Array],
    n_steps: int,
) -> Array:
    """Correct some control points in place, and return their last residuals' norms.

    ``stencil`` has the weights at the keys of those rows, and ``solve`` inverts their
    matrix.
    """
    keys = keys[rows]
    for _ in range(n_steps):
        # One step from a key toward the mean gives the residual's direction and norm.
        moved, norms, _ = close_means(points, stencil, False, 0.0, 1, keys)
        if not _can_improve(norms):
            break
        residuals = normalize(moved - keys) * norms[:, None]
        points[rows] = normalize(points[rows] - solve(residuals))
    return norms
