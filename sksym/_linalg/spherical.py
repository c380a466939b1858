"""Arcs between unit vectors, which lie along the last axis. All of it takes O(n)."""

import numpy as np

from sksym._kernels.series import CAP_COSINE, SLOWEST_RATE
from sksym._linalg.basic import EPSILON, NEGLIGIBLE_ANGLE, TINY
from sksym._linalg.krylov import Operator
from sksym._typing import Array

# A sine below this is under the rounding of a unit vector, so it has no direction.
_LEAST_SINE = 1e-17
# θ cot θ is infinite at π, so angles stay this far short of that.
_SHORT_OF_PI = 1e-12


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Array) -> Array:
    """Return positive lengths, with a last axis of one."""
    return np.sqrt(dot(vectors, vectors))[..., None] + TINY


def normalize(vectors: Array) -> Array:
    return vectors / length(vectors)


def orthogonal_part(units: Array, vectors: Array) -> Array:
    """Return the parts of ``vectors`` that are orthogonal to ``units``."""
    return vectors - dot(units, vectors)[..., None] * units


def nearer_sign(vectors: Array, guides: Array) -> Array:
    """Negate the vectors that point away from their guides."""
    return np.copysign(1.0, dot(vectors, guides))[..., None] * vectors


def continuous_signs(vectors: Array) -> Array:
    """Negate vectors so that each points the way of the one before, along axis 0."""
    flips = np.copysign(1.0, dot(vectors[1:], vectors[:-1])).cumprod(axis=0)
    return np.concatenate([vectors[:1], flips[..., None] * vectors[1:]])


def arc_exp(starts: Array, tangents: Array) -> Array:
    """Return p cos θ + (t/θ) sin θ, where θ = |t|."""
    angles = length(tangents)
    return normalize(np.cos(angles) * starts + np.sin(angles) / angles * tangents)


def on_arcs(starts: Array, units: Array, angles: Array, rows: Array, t: Array) -> Array:
    """Go shares t of the way along some arcs, given their directions and lengths."""
    turns = angles.take(rows, axis=0) * t[:, None]
    points = np.cos(turns) * starts.take(rows, axis=0)
    points += np.sin(turns) * units.take(rows, axis=0)
    return points


def arc_log(starts: Array, ends: Array) -> Array:
    """Undo `arc_exp`. Between antipodes there are many arcs; this is one."""
    cosines = dot(starts, ends)[..., None]

    # The difference is exact where the sine is small, near 0° and near 180°.
    normals = orthogonal_part(starts, ends - np.copysign(1.0, cosines) * starts)
    sines = length(normals)
    angles = np.arctan2(sines, cosines)

    opposite = ((sines < _LEAST_SINE) & (cosines < 0))[..., 0]
    if opposite.any():
        poles = np.broadcast_to(starts, normals.shape)[opposite]
        normals[opposite] = _any_normal(poles)
        sines = length(normals)

    normals *= angles / sines
    return normals


def _any_normal(units: Array) -> Array:
    """Return a vector across each of (q, n) units, from the axis furthest from it."""
    axes = np.zeros(units.shape)
    axes[np.arange(len(units)), np.abs(units).argmin(axis=1)] = 1
    return orthogonal_part(units, axes)


def arc_hessian(logs: Array, weights: Array) -> Operator:
    """Return the derivative of −Σ φᵢ `arc_log`: one along each arc, θ cot θ across."""

    def apply(shift: Array) -> Array:
        angles = length(logs)[..., 0].clip(NEGLIGIBLE_ANGLE, np.pi - _SHORT_OF_PI)
        across = angles / np.tan(angles)

        # Scale the whole shift as if it lay across, and then mend its parts along.
        shares = weights * (1 - across) / angles**2 * dot(logs, shift[:, None])
        corrections = (shares[:, None] @ logs)[:, 0]
        return dot(weights, across)[:, None] * shift + corrections

    return apply


def arc_sum(centres: Array, data: Array, weights: Array) -> Array:
    """Return Σ φᵢ (θᵢ / sin θᵢ) uᵢ, for (q, k, n) data at angles θᵢ from the centres.

    Its part that is orthogonal to the centre is Σ φᵢ `arc_log`, yet it needs only
    cosines, of which the factor is a smooth function. It is NaN if a vector that has
    weight is about 90° away or more. Short vectors are quickest in Fortran's order.
    """
    cosines = np.minimum(dot(data, centres[:, None]), 1 - EPSILON)
    if not cosines.min() > CAP_COSINE:
        outside_cap = np.where(weights != 0, np.nan, 0.0)
        cosines = np.where(cosines > CAP_COSINE, cosines, outside_cap)

    factors = np.arccos(cosines) / np.sqrt((1 - cosines) * (1 + cosines))
    return np.einsum("qk,qkn->qn", weights * factors, data)


def cap_means(
    data: Array, weights: Array, tol: float, max_iter: int, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return means of unit vectors within 90° of them, residuals, and steps.

    Each step goes to the direction of `arc_sum`. That is Newton's step, but for the
    part of the Hessian that depends on direction, which is of order θ². Rows that
    converge slowly are given up, and so are any with a negative weight, which may have
    another mean. No row depends on its batch.
    """
    if start is None:
        start = np.einsum("qk,qkn->qn", weights, data)
    means = normalize(start)
    residuals = np.full(len(data), np.inf)
    steps = np.zeros(len(data), np.intp)

    going = weights.min(axis=1) >= 0
    while going.any():
        sums = arc_sum(means, data, weights)
        norms = length(orthogonal_part(means, sums))[:, 0]
        quick = norms < SLOWEST_RATE * residuals

        np.copyto(means, normalize(sums), where=going[:, None])
        np.copyto(residuals, norms, where=going)
        steps += going
        going &= quick & (norms > tol) & (steps < max_iter)
    return np.ascontiguousarray(means), residuals, steps


def mirror_of(unit: Array) -> Array:
    """Return the normal of the mirror that takes ``unit`` onto the first axis."""
    normal = unit.copy()
    normal[..., 0] += np.copysign(1.0, unit[..., 0])
    return normalize(normal)


def reflect(normals: Array, vectors: Array) -> Array:
    """Reflect vectors in the mirrors that have these unit normals."""
    return vectors - 2 * dot(normals, vectors)[..., None] * normals
