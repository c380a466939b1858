"""A Gaussian process with known settings, conditioned on the sites."""

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Uncertain
from sksym.shape_functions._kriging.logarithms import Logarithms
from sksym.shape_functions._kriging.system import Settings, System

# The coefficients of a smooth kernel are large, and their rounding leads out of the
# span of the values. Up to this many sites, solving at each query costs little more.
_FEW_SITES = 400


class Process(Uncertain):
    """The kriging weights, in the user's coordinates."""

    def __init__(
        self, sites: Array, weights: Array, settings: Settings, amplitude: float = 1.0
    ) -> None:
        self.width, self.amplitude = len(sites), amplitude
        self._logarithms = Logarithms(sites, settings.logarithmic)
        self.system = System(self._logarithms(sites), weights, settings)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        stencil = self.system.stencil(self._logarithms(queries), order)
        return self._logarithms.pulled_back(stencil, queries)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        if self.width <= _FEW_SITES:
            return self.stencil(queries, order)
        stencil = self.system.features(self._logarithms(queries), order)
        return self._logarithms.pulled_back(stencil, queries)

    def coefficients(self, table: Array) -> Array:
        return table if self.width <= _FEW_SITES else self.system.coefficients(table)

    def leave_one_out(self, rows: Array) -> Stencil:
        return self.system.leave_one_out(rows)

    def variance(self, queries: Array) -> Array:
        return self.system.variance(self._logarithms(queries))

    def gains(self, candidates: Array, targets: Array) -> Array:
        """Return how far a value at each candidate would lower Σ variance(targets)."""
        return self.system.gains(*map(self._logarithms, (candidates, targets)))
