"""Geodesics of rotations and poses in two or three dimensions, by Rodrigues' formula.

Their generators have X⁴ = −θ² X², so ḡ exp(tX) combines four matrices that do not
depend on t: ḡ (I + t X + (1 − cos tθ) X² / θ² + (tθ − sin tθ) X³ / θ³).
"""

import numpy as np

from sksym._linalg.basic import frobenius, transposed
from sksym._stencil import Stencil
from sksym._typing import Array

_TERMS = np.arange(4)


class Screws:
    """Called with rows and times, it returns those points of the geodesics."""

    def __init__(self, frames: Array, steps: Array) -> None:
        squares = -0.5 * frobenius(steps, transposed(steps))
        self._angles = np.sqrt(squares.clip(1e-60))
        self._terms = np.empty((len(steps), 4, *frames.shape[1:]))
        self._terms[:, 0] = term = frames
        for power in (1, 2, 3):
            self._terms[:, power] = term = term @ steps

    def __call__(self, rows: Array, times: Array) -> Array:
        angles = self._angles.take(rows)
        turns = angles * times
        tangents = np.tan(0.5 * turns)  # one call gives both the sine and the cosine
        sines = 2 * tangents / (1 + tangents * tangents)
        factors = np.empty((len(rows), 4))
        factors[:, 0], factors[:, 1] = 1, times
        factors[:, 2] = sines * tangents / (angles * angles)
        factors[:, 3] = (turns - sines) / (angles * angles * angles)
        table = self._terms.reshape(-1, *self._terms.shape[2:])
        return Stencil(4 * rows[:, None] + _TERMS, factors).combine(table)


def are_screws(steps: Array) -> bool:
    """Whether all are generators of rigid motions, with the translation last."""
    linear = steps[:, :-1, :-1]
    skew = np.abs(linear + transposed(linear)).max(initial=0) < 1e-14
    return skew and steps.shape[-1] <= 4 and np.abs(steps[:, -1]).max() < 1e-14
