"""The point that minimizes a weighted sum of distances."""

from typing import NamedTuple

import numpy as np

from sksym._schemes.equation import Equation, weighted_sum
from sksym._typing import Array
from sksym.spaces._fast_paths import guesses


class _Pull(NamedTuple):
    """What the values do to a frame."""

    frame: Array  # with a leading axis of one, like the tangent
    tangent: Array  # Σ wᵢ Pᵢ / dᵢ over the values that are not at the frame
    excess: float  # by how much that outweighs the values that are
    distances: Array
    stiffness: float  # Σ wᵢ / dᵢ
    cost: float


def median(
    equation: Equation, start: Array, tol: float, max_iter: int
) -> tuple[Array, float]:
    """Return the median of one row of data, and its residual.

    This is Weiszfeld's iteration with Barzilai and Borwein's step lengths. It would
    only creep up on a median that is one of the values, so the nearest is tried too.
    """
    geometry, weights = equation.geometry, equation.weights[0]
    descends = geometry.riemannian

    def logs_at(frame: Array) -> Array:
        return np.concatenate(equation.sweep(frame).logs, axis=1)

    first = logs_at(start)
    # Flat data can have any scale; on curved spaces rounding is absolute.
    near = 1e-12 * float(np.median(geometry.norm(first)))

    def pull(frame: Array, logs: Array, at_value: bool = False) -> _Pull:
        distances = geometry.norm(logs)[0]
        # At a value, the least distance is its own, and shows the rounding.
        away = distances > near + (10 * distances.min() if at_value else 0)
        shares = np.where(away, weights / distances, 0.0)
        tangent = weighted_sum(shares[None], logs)
        excess = max(geometry.norm(tangent)[0] - weights[~away].sum(), 0.0)
        return _Pull(
            frame, tangent, excess, distances, shares.sum(), weights @ distances
        )

    here, gain, tried = pull(start, first), 1.0, set()
    for _ in range(max_iter):
        if not here.excess > tol:
            break
        nearest = int(here.distances.argmin())
        if nearest not in tried:
            tried.add(nearest)
            frame = next(
                guesses(geometry, equation.data[:, [nearest]], np.ones((1, 1)))
            )
            value = pull(frame, logs_at(frame), at_value=True)
            if value.excess <= tol:
                here = value
                break
        length = gain * here.excess / here.stiffness
        direction = here.tangent / geometry.norm(here.tangent)[0]
        frame = geometry.move(here.frame, length * direction)
        if not descends:  # with no invariant metric, lengths depend on the frame
            frame = geometry.reference_frame(geometry.point(frame))
        there = pull(frame, logs_at(frame))
        worse = descends and there.cost > here.cost * (1 + 1e-12)
        if worse or not np.isfinite(there.cost):
            gain /= 4
            continue
        bend = geometry.inner(direction, here.tangent - there.tangent)[0]
        ratio = length * there.stiffness / bend if bend > 0 else 2 * gain
        here, gain = there, min(ratio, 1e4 if descends else 2.0)
    return geometry.point(here.frame)[0], here.excess
