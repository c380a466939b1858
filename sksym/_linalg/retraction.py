"""The exponential, or a diagonal Padé approximant of it, with its inverse."""

from math import comb, perm
from numbers import Integral
from typing import Any

import numpy as np

from sksym._errors import short_repr
from sksym._linalg.basic import inverse, max_norm
from sksym._linalg.exponential import expm
from sksym._linalg.logarithm import logm
from sksym._typing import Array

# This degree equals exp to rounding, wherever log inverts it.
_HIGHEST_DEGREE = 13
_NAMED_DEGREES = {"exp": 0, "cayley": 1}

# Newton's method converges quadratically, so a step of this relative size is its last.
_LAST_RELATIVE_STEP = 1e-10
# At X = 0 no step is relatively small, and one of this size is rounding.
_LAST_ABSOLUTE_STEP = 1e-14
# From the logarithm, Newton's method needs far fewer steps if there is a solution.
_MOST_NEWTON_STEPS = 30


class Retraction:
    """R(X) = N(−X)⁻¹ N(X). Degree one is the Cayley transform; zero stands for exp."""

    def __init__(self, spec: Any) -> None:
        degree = _read_degree(spec)
        self.exact = degree == 0
        self._cayley = degree == 1
        self._numerator = [
            comb(degree, k) / perm(2 * degree, k) for k in range(degree + 1)
        ]

    def __call__(self, x: Array) -> Array:
        if self.exact:
            return expm(x)
        return inverse(_horner(self._numerator, -x)) @ _horner(self._numerator, x)

    def inverse(self, g: Array) -> Array:
        """Return the X nearest to zero with R(X) = g, or NaN if there is none."""
        if self._cayley:
            identity = np.eye(g.shape[-1])
            return 2 * inverse(g + identity) @ (g - identity)
        return self.from_log(logm(g), g)

    def from_log(self, x: Array, g: Array) -> Array:
        """Like `inverse`, by Newton's method on N(X) = g N(−X) from x = log g."""
        if self.exact:
            return x
        if self._cayley:
            return self.inverse(g)

        numerator = self._numerator
        derivative = [k * numerator[k] for k in range(1, len(numerator))]
        going = np.ones(x.shape[:-2], bool)
        for _ in range(_MOST_NEWTON_STEPS):
            # All these matrices commute, so the step is that for numbers.
            gap = _horner(numerator, x) - g @ _horner(numerator, -x)
            slope = _horner(derivative, x) + g @ _horner(derivative, -x)
            step = inverse(slope) @ gap
            x = np.where(going[..., None, None], x - step, x)

            last_step = _LAST_RELATIVE_STEP * max_norm(x) + _LAST_ABSOLUTE_STEP
            going &= max_norm(step) > last_step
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
        p = squares.shape[-1]
        generator = _generator(squares)
        return self.from_log(generator, expm(generator))[..., p:, :p]


def _read_degree(spec: Any) -> int:
    """Return the degree that a ``retraction`` argument asks for."""
    if isinstance(spec, str) and spec in _NAMED_DEGREES:
        return _NAMED_DEGREES[spec]
    is_integer = isinstance(spec, Integral) and not isinstance(spec, bool)
    if is_integer and 1 <= spec <= _HIGHEST_DEGREE:
        return int(spec)
    raise ValueError(
        "retraction must be 'exp', 'cayley' or the degree of a Padé "
        f"approximant, 1 to {_HIGHEST_DEGREE}, not {short_repr(spec)}."
    )


def _generator(squares: Array) -> Array:
    """Return [[0, −S], [I, 0]], whose square is −S, without taking a root of S."""
    zero = np.zeros_like(squares)
    identity = zero + np.eye(squares.shape[-1])
    return np.block([[zero, -squares], [identity, zero]])


def _horner(coefficients: list[float], x: Array) -> Array:
    """Return Σ cₖ Xᵏ, for a degree of one or more."""
    identity = np.eye(x.shape[-1])
    total = coefficients[-1] * x + coefficients[-2] * identity
    for coefficient in reversed(coefficients[:-2]):
        total = total @ x + coefficient * identity
    return total
