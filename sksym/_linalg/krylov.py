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
    solution, residual, direction = np.zeros_like(right), right, right
    square, downward = inner(right, right), np.zeros_like(right)
    live = square > target**2
    moved = np.zeros(len(right), bool)
    for _ in range(limit):
        if not live.any():
            break
        image = apply(direction)
        curvature = inner(direction, image)
        if (negative := live & (curvature < 0)).any():
            downward[negative] = direction[negative]
        live &= curvature > 0
        moved |= live
        step = broadcast_like(np.where(live, square / curvature, 0.0), right)
        solution += step * direction
        residual = np.where(broadcast_like(live, right), residual - step * image, 0.0)
        square, previous = inner(residual, residual), square
        live &= square > target**2
        turn = broadcast_like(np.where(live, square / previous, 0.0), right)
        direction = residual + turn * direction
    return np.where(broadcast_like(moved, right), solution, right), downward


def minimal_residual(
    apply: Operator, right: Array, inner: Inner, target: Array, limit: int
) -> tuple[Array, Array]:
    """Solve general systems by conjugate residuals. Return the residual norms too."""
    solution, residual = np.zeros_like(right), right
    history: list[tuple[Array, Array]] = []
    for _ in range(limit):
        live = inner(residual, residual) > target**2
        if not live.any():
            break
        direction, image = residual, apply(residual)
        for earlier, its_image in history:
            overlap = broadcast_like(inner(image, its_image), right)
            direction = direction - overlap * earlier
            image = image - overlap * its_image
        length = broadcast_like(np.sqrt(inner(image, image)), right)
        usable = broadcast_like(live, right) & (length > 0)
        direction = np.where(usable, direction / length, 0.0)
        image = np.where(usable, image / length, 0.0)
        history.append((direction, image))
        step = broadcast_like(inner(residual, image), right)
        solution, residual = solution + step * direction, residual - step * image
    return solution, np.sqrt(inner(residual, residual))
