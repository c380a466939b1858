"""Geodesics of rotations and poses in two or three dimensions, by Rodrigues' formula.

Their generators have X⁴ = −θ² X², so ḡ exp(tX) combines four matrices that do not
depend on t: ḡ (I + t X + (1 − cos tθ) X² / θ² + (tθ − sin tθ) X³ / θ³).
"""

import numpy as np

from sksym._linalg.basic import frobenius, transposed
from sksym._linalg.compiled import as_rows, find_kernel
from sksym._stencil import Stencil
from sksym._typing import Array

_POWERS = np.arange(4)
# The least squared angle: it changes no result, and the angle's cube can still divide.
_LEAST_SQUARE = 1e-60
# What a logarithm leaves in the entries that should vanish.
_LOG_ROUNDING = 1e-14


class Screws:
    """Called with rows and times, it returns those points of the geodesics.

    Frames may lack their last row. A ``drift`` is added at a steady rate.
    """

    def __init__(self, frames: Array, steps: Array, drift: Array | None = None) -> None:
        squared_angles = -0.5 * frobenius(steps, transposed(steps))
        self._angles = np.sqrt(squared_angles.clip(_LEAST_SQUARE))

        # ḡ, ḡX, ḡX² and ḡX³ for each geodesic.
        terms = np.empty((len(steps), len(_POWERS), *frames.shape[1:]))
        self._terms = terms
        if kernel := find_kernel("rigid.powers", len(steps)):
            kernel(as_rows(frames), as_rows(steps), steps.shape[-1], self._term_rows)
        else:
            terms[:, 0] = frames
            for power in (1, 2, 3):
                np.matmul(terms[:, power - 1], steps, out=terms[:, power])
        if drift is not None:
            terms[:, 1] += drift

    @property
    def _term_rows(self) -> Array:
        return self._terms.reshape(len(self._terms), -1)

    def __call__(self, rows: Array, times: Array) -> Array:
        angles = self._angles.take(rows)
        squares = angles * angles
        turns = angles * times

        # One call of tan gives both: 1 − cos x is sin x · tan(x / 2).
        half_tangents = np.tan(0.5 * turns)
        sines = 2 * half_tangents / (1 + half_tangents * half_tangents)
        quadratic = sines * half_tangents / squares
        cubic = (turns - sines) / (squares * angles)

        shape = self._terms.shape[2:]
        if kernel := find_kernel("rigid.combine", len(rows)):
            points = np.empty((len(rows), *shape))
            factors = np.array([times, quadratic, cubic])
            kernel(self._term_rows, rows, factors, as_rows(points))
            return points

        factors = np.stack([np.ones(len(rows)), times, quadratic, cubic], axis=1)
        stencil = Stencil(len(_POWERS) * rows[:, None] + _POWERS, factors)
        return stencil.combine(self._terms.reshape(-1, *shape))


def are_screws(steps: Array) -> bool:
    """Whether all are generators of rigid motions, with the translation last."""
    if steps.shape[-1] > 4:  # a rotation then has more than one angle
        return False
    turns = steps[:, :-1, :-1]
    are_skew = np.abs(turns + transposed(turns)).max(initial=0) < _LOG_ROUNDING
    return are_skew and np.abs(steps[:, -1]).max() < _LOG_ROUNDING
