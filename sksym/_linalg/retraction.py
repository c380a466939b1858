"""The exponential, or a diagonal Padé approximant of it, with its inverse."""

from math import comb, perm
from numbers import Integral
from typing import Any

import numpy as np

from sksym._linalg.basic import inverse, max_norm
from sksym._linalg.exponential import expm
from sksym._linalg.logarithm import logm
from sksym._typing import Array

_HIGHEST_DEGREE = 13  # which equals exp to rounding wherever log inverts it
# Newton's method converges quadratically, so a step this small is its last.
_RELATIVE_STEP, _ABSOLUTE_STEP = 1e-10, 1e-14


class Retraction:
    """R(X) = N(−X)⁻¹ N(X). Degree one is the Cayley transform; zero stands for exp."""

    def __init__(self, spec: Any) -> None:
        whole = isinstance(spec, Integral) and not isinstance(spec, bool)
        if isinstance(spec, str) and spec in ("exp", "cayley"):
            degree = int(spec == "cayley")
        elif whole and 1 <= spec <= _HIGHEST_DEGREE:
            degree = int(spec)
        else:
            raise ValueError(
                "retraction must be 'exp', 'cayley' or the degree of a Padé "
                f"approximant, 1 to {_HIGHEST_DEGREE}, not {spec!r}."
            )
        self.exact = degree == 0
        powers = range(degree + 1)
        self._numerator = [comb(degree, k) / perm(2 * degree, k) for k in powers]

    def __call__(self, x: Array) -> Array:
        if self.exact:
            return expm(x)
        return inverse(_horner(self._numerator, -x)) @ _horner(self._numerator, x)

    def inverse(self, g: Array) -> Array:
        """Return the X nearest to zero with R(X) = g, or NaN if there is none."""
        if len(self._numerator) == 2:
            unit = np.eye(g.shape[-1])
            return 2 * inverse(g + unit) @ (g - unit)
        return self.from_log(logm(g), g)

    def from_log(self, x: Array, g: Array) -> Array:
        """Like `inverse`, by Newton's method on N(X) = g N(−X) from x = log g."""
        if self.exact:
            return x
        if len(self._numerator) == 2:
            return self.inverse(g)
        slope = [k * c for k, c in enumerate(self._numerator)][1:]
        going = np.ones(x.shape[:-2], bool)
        for _ in range(30):
            gap = _horner(self._numerator, x) - g @ _horner(self._numerator, -x)
            step = inverse(_horner(slope, x) + g @ _horner(slope, -x)) @ gap
            x = np.where(going[..., None, None], x - step, x)
            going &= max_norm(step) > _RELATIVE_STEP * max_norm(x) + _ABSOLUTE_STEP
            if not going.any():
                break
        return np.where(going[..., None, None], np.nan, x)

    def cos_sinc(self, squares: Array) -> tuple[Array, Array]:
        """Return what stands in for cos T and T⁻¹ sin T, given matrices T²."""
        p = squares.shape[-1]
        turned = self(_generator(squares))
        return turned[..., :p, :p], turned[..., p:, :p]

    def length(self, angle: float) -> float:
        """Return the length of the generator that turns by this angle."""
        if self.exact:
            return angle
        return angle * self.stretch(np.full((1, 1), angle**2))[0, 0]

    def stretch(self, squares: Array) -> Array:
        """Return T Θ⁻¹ for the T that turns by Θ, given matrices Θ²."""
        p, x = squares.shape[-1], _generator(squares)
        return self.from_log(x, expm(x))[..., p:, :p]


def _generator(squares: Array) -> Array:
    """Return [[0, −S], [I, 0]], whose square is −S, without taking a root of S."""
    zero = np.zeros_like(squares)
    return np.block([[zero, -squares], [zero + np.eye(zero.shape[-1]), zero]])


def _horner(coefficients: list[float], x: Array) -> Array:
    unit = np.eye(x.shape[-1])
    total = coefficients[-1] * x + coefficients[-2] * unit
    for coefficient in coefficients[-3::-1]:
        total = total @ x + coefficient * unit
    return total
