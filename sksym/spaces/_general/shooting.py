"""Reaching the points of a user's space from its origin, by Newton's method.

`walk` finds some group element that takes the origin to a point, by any path. `shoot`
finds the one tangent whose geodesic gets there.
"""

import numpy as np

from sksym._linalg.basic import inverse
from sksym._linalg.exponential import expm
from sksym._typing import Array
from sksym.spaces._general.structure import LINEAR_RANGE, Structure

# A walk's steps have at most unit length, so their number bounds its reach.
_MOST_WALKING_STEPS = 200
# Shooting starts from the walk's answer, and converges quickly or not at all.
_MOST_SHOOTING_STEPS = 30
# Shooting forward starts from the origin, by steps of at most unit length.
_MOST_FORWARD_STEPS = 100

# The lengths below are shares of `Structure.size`.

# A gap this small cannot shrink in float64.
_EXACT_GAP = 1e-15
# A step this short from a far point is rounding, so the point is an antipode.
_NO_PULL = 1e-14
# After a step this short near the origin, only rounding is left.
_LAST_STEP = 1e-13
# A larger gap has lost digits, which another method may keep.
_INEXACT_GAP = 1e-12
# A solution that misses its point by more than this is none.
_LARGEST_MISS = 1e-6
# Below this gap Newton's method converges, so a step without progress is rounding.
_CONVERGING_GAP = 1e-4
# The step of the finite differences for Newton's matrix.
_NUDGE = 1e-6
# A point beyond this is not at the origin, however short its step.
_AWAY = 0.5
# Moving a point back from beyond this costs it a digit.
_FAR = 10


def walk(structure: Structure, points: Array) -> tuple[Array, Array]:
    """Move points to the origin by Newton's method.

    Returns elements that take the origin back to them, and the sums of the steps.
    """
    elements = np.tile(structure.identity, (len(points), 1, 1))
    totals = np.zeros((len(points), len(structure.basis)))
    rows = np.arange(len(points))  # of the points that are still on their way

    for taken in range(_MOST_WALKING_STEPS):
        gaps = (points - structure.origin).reshape(len(rows), -1)
        steps = gaps @ structure.directions.T
        lengths = np.linalg.norm(steps, axis=1) / structure.size
        is_away = np.linalg.norm(gaps, axis=1) > _AWAY * structure.size
        if not taken:  # an antipode feels no pull, so it is given a push
            steps[is_away & (lengths < _NO_PULL), 0] = structure.size
            lengths[is_away] = np.maximum(lengths[is_away], LINEAR_RANGE)
        steps /= np.maximum(lengths, 1)[:, None]

        tangents = structure.matrices(steps)
        totals[rows] += steps
        elements[rows] = elements[rows] @ expm(tangents)
        points = structure.act(expm(-tangents), points)

        goes_on = (lengths > _EXACT_GAP) & (is_away | (lengths > _LAST_STEP))
        rows = rows[goes_on]
        points = points[goes_on]
        if not len(rows):
            break
    return elements, totals


def shoot(structure: Structure, elements: Array) -> Array:
    """Solve exp(P) · η = g · η for the tangents P, or return NaN."""
    points = structure.act(elements, structure.origin)
    coordinates, misses = _shoot_back(structure, points)
    coordinates[misses >= _LARGEST_MISS] = np.nan

    # Moving a far point back magnifies its rounding by its own size.
    reaches = np.abs(points - structure.origin).reshape(len(points), -1).max(axis=1)
    far = np.flatnonzero((misses > _INEXACT_GAP) & (reaches > _FAR * structure.size))
    if len(far):
        forward, forward_misses = _shoot_forward(structure, points[far])
        is_hit = forward_misses < _LARGEST_MISS
        coordinates[far[is_hit]] = forward[is_hit]
    return structure.matrices(coordinates)


def _shoot_back(structure: Structure, points: Array) -> tuple[Array, Array]:
    """Solve exp(−P) · u = η. Return the best coordinates of P, and their misses."""
    _, coordinates = walk(structure, points)
    nudges = _nudges(structure)
    best = coordinates.copy()
    least_misses = np.full(len(points), np.inf)

    for _ in range(_MOST_SHOOTING_STEPS):
        inverses = expm(-structure.matrices(coordinates[:, None] + nudges))
        moved_back = structure.act(inverses, points[:, None])
        gaps = (moved_back - structure.origin).reshape(len(points), len(nudges), -1)

        misses = np.linalg.norm(gaps[:, 0], axis=1) / structure.size
        is_better = misses < least_misses
        best[is_better] = coordinates[is_better]
        least_misses[is_better] = misses[is_better]

        may_improve = is_better | (least_misses > _CONVERGING_GAP)
        if not (may_improve & (least_misses > _EXACT_GAP)).any():
            break

        offsets = gaps @ structure.directions.T
        slopes = (offsets[:, 1:] - offsets[:, :1]) / (_NUDGE * structure.size)
        steps = (offsets[:, :1] @ inverse(slopes))[:, 0]
        coordinates = coordinates - _at_most_unit(structure, steps)
    return best, least_misses


def _shoot_forward(structure: Structure, points: Array) -> tuple[Array, Array]:
    """Solve exp(P) · η = u by Gauss–Newton steps. Misses are relative to u."""
    targets = points.reshape(len(points), 1, -1)
    sizes = np.linalg.norm(targets, axis=2, keepdims=True)
    nudges = _nudges(structure)
    coordinates = np.zeros((len(points), len(structure.basis)))
    misses = np.full(len(points), np.inf)

    for _ in range(_MOST_FORWARD_STEPS):
        elements = expm(structure.matrices(coordinates[:, None] + nudges))
        ends = structure.act(elements, structure.origin)
        gaps = (ends.reshape(len(points), len(nudges), -1) - targets) / sizes

        last_misses = misses
        misses = np.linalg.norm(gaps[:, 0], axis=1)
        is_improving = (misses > _EXACT_GAP) & (misses < 0.5 * last_misses)
        goes_on = (misses > _LARGEST_MISS) | is_improving
        if not goes_on.any():
            break

        slopes = np.nan_to_num(gaps[:, 1:] - gaps[:, :1]) / (_NUDGE * structure.size)
        steps = (gaps[:, :1] @ np.linalg.pinv(slopes))[:, 0]
        coordinates[goes_on] -= _at_most_unit(structure, steps[goes_on])
    return coordinates, misses


def _nudges(structure: Structure) -> Array:
    """Return zero, and a small step along each member of the basis."""
    dimension = len(structure.basis)
    return _NUDGE * structure.size * np.eye(dimension + 1, dimension, -1)


def _at_most_unit(structure: Structure, steps: Array) -> Array:
    """Shorten the steps that are longer than `Structure.size`."""
    lengths = np.linalg.norm(steps, axis=1, keepdims=True) / structure.size
    return steps / np.maximum(lengths, 1)
