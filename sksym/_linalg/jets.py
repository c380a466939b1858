"""Matrices that carry their derivatives through products and matrix functions."""

from collections.abc import Callable, Sequence

import numpy as np

from sksym._linalg.basic import adjoint, power_of_two
from sksym._linalg.embedding import through_real
from sksym._typing import Array

# In a block matrix, a derivative is scaled to this many times less than X. It then
# costs the matrix function no further squarings or roots.
_DERIVATIVE_RATIO = 16
# X counts as at least this large, so that derivatives at X = 0 are not scaled to zero.
_LEAST_SIZE = 1e-3


class Jet:
    """X + sY, or X + sY + tZ + stW, where s² = t² = 0.

    Y and Z are derivatives along two directions, and W is the mixed second one. The
    bits of an index into ``parts`` say which of s and t the part goes with.
    """

    __array_ufunc__ = None  # so that arrays defer to the reflected operators

    def __init__(self, *parts: Array) -> None:
        self.parts = parts

    def map(self, linear: Callable[[Array], Array]) -> "Jet":
        """Apply a linear function."""
        return Jet(*map(linear, self.parts))

    @property
    def adjoint(self) -> "Jet":
        return self.map(adjoint)

    def __add__(self, other: "Jet | Array") -> "Jet":
        if isinstance(other, Jet):
            return Jet(*map(np.add, self.parts, other.parts))
        return Jet(self.parts[0] + other, *self.parts[1:])

    __radd__ = __add__

    def __mul__(self, other: "Jet | Array | float") -> "Jet":
        if isinstance(other, Jet):
            return self._leibniz(np.multiply, other)
        return self.map(lambda part: part * other)

    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self.map(np.negative)

    def __matmul__(self, other: "Jet | Array") -> "Jet":
        if isinstance(other, Jet):
            return self._leibniz(np.matmul, other)
        return self.map(lambda part: part @ other)

    def __rmatmul__(self, other: Array) -> "Jet":
        return self.map(lambda part: other @ part)

    def _leibniz(self, times: Callable[[Array, Array], Array], other: "Jet") -> "Jet":
        """Multiply by the product rule: part k sums over the ways to split its bits."""
        parts = []
        for k in range(len(self.parts)):
            terms = (times(self.parts[i], other.parts[k ^ i]) for i in _subsets(k))
            parts.append(np.asarray(sum(terms)))
        return Jet(*parts)

    def apply(self, function: Callable[[Array], Array]) -> "Jet":
        """Apply a matrix function, by the paper's block formulas.

        The first block row of f([[X, Y], [0, X]]) is f(X) and its derivative along
        Y. Nesting this once more gives the second derivative.
        """
        parts = np.broadcast_arrays(*self.parts)
        count = len(parts)
        *batch, n, _ = parts[0].shape
        scales = _scales(parts)

        # Block (i, j) holds the part whose bits make i up to j.
        blocks = np.zeros((*batch, count, n, count, n), np.result_type(float, *parts))
        for j in range(count):
            for i in _subsets(j):
                blocks[..., i, :, j, :] = parts[i ^ j] / scales[i ^ j]

        result = through_real(function, blocks.reshape(*batch, count * n, count * n))
        first_row = np.split(result[..., :n, :], count, axis=-1)
        return Jet(*map(np.multiply, first_row, scales))


def _subsets(bits: int) -> list[int]:
    """Return the numbers that have no bit set outside ``bits``."""
    return [subset for subset in range(bits + 1) if subset & bits == subset]


def _sum_of_magnitudes(a: Array) -> Array:
    return np.einsum("...ij->...", np.abs(a))


def _scales(parts: Sequence[Array]) -> list[Array | float]:
    """Return a power of two for each part, which makes the derivatives small beside X.

    Scaling s and t scales the mixed derivative by the product of their scales.
    """
    allowed = np.maximum(_sum_of_magnitudes(parts[0]), _LEAST_SIZE) / _DERIVATIVE_RATIO
    excesses = [_sum_of_magnitudes(part) / allowed for part in parts[1:]]
    if len(excesses) == 1:
        return [1.0, power_of_two(excesses[0])[..., None, None]]

    s_excess, t_excess, mixed_excess = excesses
    least = np.sqrt(mixed_excess)
    s_scale = power_of_two(np.maximum(s_excess, least))[..., None, None]
    t_scale = power_of_two(np.maximum(t_excess, least))[..., None, None]
    return [1.0, s_scale, t_scale, s_scale * t_scale]
