"""Many small linear systems at once, each known only by its products.

The first axis counts the systems. Each stops at its own ``target`` for the norm of
the residual, so no result depends on the rest of the batch.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sksym._linalg.basic import broadcast_like
from sksym._typing import Array

Operator: TypeAlias = Callable[[Array], Array]
Inner: TypeAlias = Callable[[Array, Array], Array]


def conjugate_gradients(
    apply: Operator, right: Array, inner: Inner, target: Array, limit: int
) -> tuple[Array, Array]:
    """Solve symmetric systems, stopping short of a direction of negative curvature.

    The solution always has a positive inner product with ``right``. Also return each
    such direction, or zero where none was met.
    """
    solution = np.zeros_like(right)
    downward = np.zeros_like(right)
    residual = right
    direction = right
    square = inner(residual, residual)
    live = square > target**2
    moved = np.zeros(len(right), bool)

    for _ in range(limit):
        if not live.any():
            break
        image = apply(direction)
        curvature = inner(direction, image)
        negative = live & (curvature < 0)
        if negative.any():
            downward[negative] = direction[negative]
        live &= curvature > 0
        moved |= live

        step = broadcast_like(np.where(live, square / curvature, 0.0), right)
        solution += step * direction
        residual = np.where(broadcast_like(live, right), residual - step * image, 0.0)

        previous_square = square
        square = inner(residual, residual)
        live &= square > target**2
        turn = broadcast_like(np.where(live, square / previous_square, 0.0), right)
        direction = residual + turn * direction

    # A system that took no step answers with its right side, the steepest descent.
    return np.where(broadcast_like(moved, right), solution, right), downward


def minimal_residual(
    apply: Operator, right: Array, inner: Inner, target: Array, limit: int
) -> tuple[Array, Array]:
    """Solve general systems by conjugate residuals. Return the residual norms too."""
    solution = np.zeros_like(right)
    residual = right
    history: list[tuple[Array, Array]] = []

    for _ in range(limit):
        live = inner(residual, residual) > target**2
        if not live.any():
            break

        # Choose a direction whose image is orthonormal to all the earlier images.
        direction = residual
        image = apply(residual)
        for earlier_direction, earlier_image in history:
            overlap = broadcast_like(inner(image, earlier_image), right)
            direction = direction - overlap * earlier_direction
            image = image - overlap * earlier_image
        length = broadcast_like(np.sqrt(inner(image, image)), right)
        usable = broadcast_like(live, right) & (length > 0)
        direction = np.where(usable, direction / length, 0.0)
        image = np.where(usable, image / length, 0.0)
        history.append((direction, image))

        step = broadcast_like(inner(residual, image), right)
        solution = solution + step * direction
        residual = residual - step * image

    return solution, np.sqrt(inner(residual, residual))
