"""Covariance functions, of the squared distance s = r², with their derivatives.

They are Matérn's of order 5/2, the inverse multiquadric, the Gaussian, and the cubic
r³, which is a generalized covariance: it needs a linear trend beside it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._sites.extent import TINY

# exp(−x) stops here, short of the subnormal numbers that slow a factorization.
_LARGEST_EXPONENT = 200.0


class Covariance(NamedTuple):
    """A radial kernel f, and the polynomials that the process is free to add.

    ``terms`` yields f, then f'/r, then (f'/r)'/r, so that none is computed unasked.
    """

    terms: Callable[[Array], Iterator[Array]]
    degree: int = 0  # of those polynomials
    growth: int = 0  # the power of r that f follows far away

    def __call__(self, squares: Array) -> Array:
        return next(self.terms(squares))


def _matern(squares: Array) -> Iterator[Array]:
    scaled = np.sqrt(5 * squares)
    decay = np.exp(-np.minimum(scaled, _LARGEST_EXPONENT))
    slope = (1 + scaled) * decay
    yield slope + 5 / 3 * squares * decay
    yield -5 / 3 * slope
    yield 25 / 3 * decay


def _inverse_multiquadric(squares: Array) -> Iterator[Array]:
    inverse = 1 / (1 + squares)
    value = np.sqrt(inverse)
    yield value
    yield -value * inverse
    yield 3 * value * inverse**2


def _gaussian(squares: Array) -> Iterator[Array]:
    value = np.exp(-np.minimum(squares / 2, _LARGEST_EXPONENT))
    yield value
    yield -value
    yield value


def _cubic(squares: Array) -> Iterator[Array]:
    distances = np.sqrt(squares)
    yield squares * distances
    yield 3 * distances
    yield 3 / np.maximum(distances, TINY)  # at r = 0 a vanishing factor multiplies it


COVARIANCES = {
    "matern": Covariance(_matern),
    "inverse_multiquadric": Covariance(_inverse_multiquadric),
    "gaussian": Covariance(_gaussian),
    "cubic": Covariance(_cubic, degree=1, growth=3),
}
