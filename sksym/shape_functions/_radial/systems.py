"""The RBF system [[K + S, P], [Pᵀ, 0]], solved once or around each query.

K holds kernels, S the smoothing and P monomials. The system is symmetric, so the
cardinal weights at a query solve it with the kernels and monomials there as the
right-hand side.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._radial.kernels import PROFILES, RadialFunction
from sksym.shape_functions._sites.neighbours import Neighbours
from sksym.shape_functions._sites.span import RefittingBasis, Span, tie_breaker

# A system is not trusted if it misses rough data of size one by more than this.
TRUSTED_ERROR = 1e-4
# It is then smoothed by this fraction of its largest kernel.
DAMPING = 1e-12


class Problem(NamedTuple):
    """Sites and checked options."""

    sites: Array
    smoothing: Array  # (m,)
    kernel: RadialFunction
    degree: int
    neighbors: int

    def subset(self, kept: Array) -> "Problem":
        """Return the same problem on the sites that ``kept`` marks."""
        return self._replace(sites=self.sites[kept], smoothing=self.smoothing[kept])


class RBFBasis(RefittingBasis):
    """What dense and local systems share. One that proves ill-posed is damped."""

    damped: bool

    def __init__(self, problem: Problem) -> None:
        self.span = Span(problem.sites)
        self.width = min(problem.neighbors, len(problem.sites))
        self._problem = problem
        self._neighbours = Neighbours(self.span.points, self.width)

        # The polynomial cannot have more terms than a system has sites.
        self._degree = min(problem.degree, self.width - 1)
        while self._terms() > self.width:
            self._degree -= 1
        self.growth = max(PROFILES[problem.kernel.name].growth, self._degree)

    def _terms(self) -> int:
        """Return the number of monomials."""
        return comb(self.span.rank + self._degree, self._degree)

    def _refit(self, kept: Array) -> Basis:
        return type(self)(self._problem.subset(kept))

    def _rough_data(self) -> Array:
        """Return a right-hand side whose values jump about between −1 and 1."""
        values = 2 * (tie_breaker(self.width) - 1)
        return np.r_[values, np.zeros(self._terms())]
