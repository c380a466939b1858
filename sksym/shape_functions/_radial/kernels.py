"""The functions that an RBF interpolant combines: radial ones and monomials.

The radial functions have the names and signs of SciPy's ``RBFInterpolator``.
"""

from collections.abc import Callable
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sksym._linalg.blocking import row_blocks
from sksym._linalg.compiled import find_kernel
from sksym._typing import Array
from sksym.shape_functions._checks import check_differentiable
from sksym.shape_functions._jets import WeightJet, affine, product, radial_derivatives
from sksym.shape_functions._sites.neighbours import Neighbourhood

# Entries in a temporary array that stays in the cache, and that malloc reuses.
_CACHED_ENTRIES = 2**14
# A radius that is negligible, yet whose cube can still divide.
_LEAST_RADIUS = 1e-100


class _Profile(NamedTuple):
    value: Callable[[Array], Array]  # f(r)
    slope: Callable[[Array], Array]  # f'/r
    bend: Callable[[Array], Array]  # (f'/r)'/r
    growth: int = 0  # about the power of r that f follows far away

    @property
    def degree(self) -> int:
        """The degree of the least tail that makes every system solvable."""
        return self.growth // 2


POLYHARMONIC = "linear", "thin_plate_spline", "cubic", "quintic"
"""The kernels without a width. At r = 0 they lack the derivative of order `growth`."""


def _off_zero(r: Array) -> Array:
    """Replace zeros, in terms that a vanishing factor multiplies there."""
    return np.maximum(r, _LEAST_RADIUS)


PROFILES = {
    "linear": _Profile(
        value=lambda r: -r,
        slope=lambda r: -1 / _off_zero(r),
        bend=lambda r: _off_zero(r) ** -3,
        growth=1,
    ),
    "thin_plate_spline": _Profile(
        value=lambda r: r * r * np.log(_off_zero(r)),
        slope=lambda r: 2 * np.log(_off_zero(r)) + 1,
        bend=lambda r: 2 / _off_zero(r) ** 2,
        growth=2,
    ),
    "cubic": _Profile(
        value=lambda r: r * r * r,
        slope=lambda r: 3 * r,
        bend=lambda r: 3 / _off_zero(r),
        growth=3,
    ),
    "quintic": _Profile(
        value=lambda r: -r * np.square(r * r),
        slope=lambda r: -5 * r * r * r,
        bend=lambda r: -15 * r,
        growth=5,
    ),
    "multiquadric": _Profile(
        value=lambda r: -np.sqrt(1 + r * r),
        slope=lambda r: -((1 + r * r) ** -0.5),
        bend=lambda r: (1 + r * r) ** -1.5,
        growth=1,
    ),
    "inverse_multiquadric": _Profile(
        value=lambda r: 1 / np.sqrt(1 + r * r),
        slope=lambda r: -((1 + r * r) ** -1.5),
        bend=lambda r: 3 * (1 + r * r) ** -2.5,
    ),
    "inverse_quadratic": _Profile(
        value=lambda r: 1 / (1 + r * r),
        slope=lambda r: -2 / (1 + r * r) ** 2,
        bend=lambda r: 8 / (1 + r * r) ** 3,
    ),
    "gaussian": _Profile(
        value=lambda r: np.exp(-r * r),
        slope=lambda r: -2 * np.exp(-r * r),
        bend=lambda r: 4 * np.exp(-r * r),
    ),
}


class RadialFunction(NamedTuple):
    """The radial function f(εr)."""

    name: str
    epsilon: float

    def __call__(self, distances: Array) -> Array:
        scaled = distances if self.epsilon == 1 else self.epsilon * distances
        return PROFILES[self.name].value(scaled)

    def fill(self, out: Array, queries: Array, points: Array) -> None:
        """Put the kernels between q queries and m points in ``out[:, :m]``."""
        count = len(points)
        power = PROFILES[self.name].growth

        # Compiled code serves the kernels that are a multiple of an odd power of r.
        if self.name in POLYHARMONIC and power % 2 == 1:
            compiled = find_kernel("scattered.odd_powers", len(out) * count)
            if compiled:
                multiple = float(self(np.ones(())))
                compiled(queries, points.T, power, multiple, out)
                return

        for rows in row_blocks(len(queries), count, _CACHED_ENTRIES):
            out[rows, :count] = self(cdist(queries[rows], points))

    def jet(self, near: Neighbourhood, order: int) -> WeightJet:
        """Evaluate the kernels that are centred on each query's neighbours."""
        profile = PROFILES[self.name]
        distances = near.distances()
        if self.name in POLYHARMONIC and order >= profile.growth:
            cause = f"the {self.name!r} kernel"
            check_differentiable(distances, cause, "Use kernel='cubic'.")

        jet = [self(distances)]
        if order > 0:
            slope = self.epsilon**2 * profile.slope(self.epsilon * distances)
            bend = self.epsilon**4 * profile.bend(self.epsilon * distances)
            jet += radial_derivatives(near.offsets(), slope, bend, order)
        return jet


def monomials(points: Array, degree: int, order: int = 0) -> WeightJet:
    """Evaluate the monomials up to ``degree`` at (q, r) points, the constant first."""
    count, rank = points.shape
    values = np.concatenate([np.ones((count, 1)), points], axis=1)
    if degree == 1 and not order:
        return [values]

    # A monomial is a product of `degree` factors drawn from (1, x₁, ..., xᵣ).
    draws = list(combinations_with_replacement(range(rank + 1), degree))
    if degree == 0:  # the constant is the one factor 1
        draws = [(0,)]
    slopes = np.broadcast_to(np.eye(rank, rank + 1, 1), (count, rank, rank + 1))

    def factor(picks: Array) -> WeightJet:
        return affine(values[:, picks], slopes[..., picks] if order else None, order)

    return reduce(product, map(factor, np.array(draws).T))
