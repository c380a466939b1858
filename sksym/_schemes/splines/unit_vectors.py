"""A quicker way to solve the equations of `collocation`, for unit vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any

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
# Residuals of the second size are rounding.
_CLOSE, _FEW_ROUNDINGS = 0.4, 2e-15
# They fall to that in so many rounds of so many steps on all keys, or hardly at all.
_ROUNDS = 8, 5
# A slow key is corrected along with so many around it, for so many steps. Setting that
# up pays only if it spares the work on so many others.
_STRETCH, _LOCAL_STEPS, _FEWEST_SPARED = 21, 60, 300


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
    keys = continuous_signs(normalize(to_quaternions(keys).T)) if matrices else keys
    stencil = splines.stencil(splines.coordinates(np.arange(len(keys))), 0, False)
    correct = partial(_correct, points := keys.copy(), keys)
    rounds, whole_steps = _ROUNDS if len(keys) > _FEWEST_SPARED else (1, _LOCAL_STEPS)
    for _ in range(rounds):
        norms = correct(slice(None), stencil, splines.coefficients, whole_steps)
        if not _FEW_ROUNDINGS < norms.max() < np.inf:
            break
        # On a long track only a few stretches are slow, such as those around dropouts.
        rows = np.flatnonzero(maximum_filter(norms > _FEW_ROUNDINGS, _STRETCH))
        if 2 * len(rows) + _FEWEST_SPARED < len(keys):
            own = stencil.select(rows)
            solve = splu(own.as_sparse(len(keys)).tocsc()[:, rows]).solve
            correct(rows, own, solve, _LOCAL_STEPS)
    if not norms.max() <= _FEW_ROUNDINGS:
        return None, False
    cosines = dot(stencil.gather_across(points), keys[:, None])
    close = cosines[stencil.weights != 0].min() > np.cos(_CLOSE)
    return from_quaternions(*points.T) if matrices else points, close


def _correct(
    points: Array, keys: Array, rows: Any, stencil: Stencil, solve: Callable, steps: int
) -> Array:
    """Correct some rows of the control points, and return their last residuals' norms.

    ``stencil`` has the weights at those keys, and ``solve`` inverts their matrix.
    """
    for _ in range(steps):
        # One step from a key toward the mean gives the residual's direction and norm.
        moved, norms, _ = close_means(points, stencil, False, 0.0, 1, keys[rows])
        if not _FEW_ROUNDINGS < norms.max() < np.inf:
            break
        change = solve(normalize(moved - keys[rows]) * norms[:, None])
        points[rows] = normalize(points[rows] - change)
    return norms
