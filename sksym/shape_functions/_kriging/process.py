"""A Gaussian process with known settings, conditioned on the sites."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sksym._linalg.basic import EPSILON
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import BindingRecord, Uncertain
from sksym.shape_functions._checks import require_queries
from sksym.shape_functions._kriging import error_bars as bars
from sksym.shape_functions._kriging.log_axes import LogAxes
from sksym.shape_functions._kriging.patches import Patches, condition
from sksym.shape_functions._kriging.settings import Calibration, Settings
from sksym.shape_functions._kriging.system import System

# The coefficients of a smooth kernel are large, and their rounding leads out of the
# span of the values. Up to this many sites, solving at each query costs little more.
_FEW_SITES = 400

StencilMethod: TypeAlias = Callable[[Array, int], Stencil]
"""The `stencil` or the `features` of a system: a function of queries and an order."""


class Process(Uncertain):
    """The kriging weights and error bars, in the user's coordinates."""

    def __init__(
        self, sites: Array, weights: Array, settings: Settings, record: BindingRecord
    ) -> None:
        self.sites = sites
        self.weights = weights
        self.settings = settings
        self.record = record

        self.amplitude = np.inf if record.amplitude is None else record.amplitude
        # A model from release 0.2 stored only its amplitude.
        self.calibration = record.calibration or Calibration(
            amplitude=self.amplitude, spread=np.inf
        )

        self._warp = LogAxes(sites, settings.logarithmic)
        self._points = self._warp(sites)
        self._by_coefficients = len(sites) > _FEW_SITES
        self.system = condition(self._points, weights, settings)
        self.width = self.system.width
        self.cells = self.system.cells

    def in_domain(self, queries: Array) -> Array:
        """Return the points at which to take the logarithms of queries.

        A negative query is refused only on an axis that the user named.
        """
        if self.record.continuation is None:
            axes = self._warp.axes
            require_queries(
                queries[:, axes].min(axis=1, initial=0) >= 0,
                queries,
                "is negative on an axis whose logarithm Kriging takes (log_axes="
                f"{axes.tolist()}). Use Kriging(log_axes=False).",
            )
        return queries

    def _to_points(self, queries: Array) -> Array:
        """Return queries in the coordinates of the system."""
        return self._warp(self.in_domain(queries))

    def evaluate(self, method: StencilMethod, queries: Array, order: int) -> Stencil:
        """Call a method of the system, in the user's coordinates."""
        queries = self.in_domain(queries)
        stencil = method(self._warp(queries), order)
        return self._warp.pull_back(stencil, queries)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        return self.evaluate(self.system.stencil, queries, order)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        method = self.system.features if self._by_coefficients else self.system.stencil
        return self.evaluate(method, queries, order)

    def coefficients(self, table: Array) -> Array:
        return self.system.coefficients(table) if self._by_coefficients else table

    def leave_one_out(self, rows: Array) -> Stencil:
        return self.system.leave_one_out(rows)

    def left_out_variances(self, weights: Array, rows: Array) -> Array:
        noise = self.settings.noise
        if not noise:
            return super().left_out_variances(weights, rows)

        own_weights = self.weights[rows]
        if isinstance(self.system, System):
            precision = self.system.precision(rows)
            with_noise = self.system.left_out_variances(precision, rows)
            return with_noise / noise - 1 / own_weights

        # A value adds its weight to the precision of the field at its site.
        with_noise = self.system.variance(self._points[rows])
        given_all = with_noise / noise - 1 / np.median(self.weights)
        return given_all / (1 - given_all * own_weights).clip(EPSILON)

    def variance(self, queries: Array) -> Array:
        """Return the (q,) kriging variances, at unit amplitude."""
        return self.system.variance(self._to_points(queries))

    def gains(self, candidates: Array, targets: Array) -> Array:
        """Return how far a value at each candidate would lower Σ variance(targets).

        Lengths from few sites would steer new sites away from an axis that only seems
        idle, and so never be corrected. The cubic kernel, which has none, stands in.
        """
        system = self.system
        if self.calibration.lengths_in_doubt:
            alike = np.ones_like(self.settings.lengths)
            cubic = self.settings._replace(kernel="cubic", lengths=alike)
            system = System(self._points, self.weights, cubic)
        return system.gains(self._to_points(candidates), self._to_points(targets))

    @cached_property
    def _cautious(self) -> System | Patches:
        """The cautious process of `error_bars`, on the same sites."""
        settings = bars.cautious_settings(self.settings, self.calibration)
        return condition(self._points, self.weights, settings)

    def error_bars(self, queries: Array) -> Array:
        calibration = self.calibration
        sites = self._points
        points = self._to_points(queries)

        variances = calibration.amplitude * self.variance(queries)
        if calibration.cautious_amplitude:
            variances = bars.widen(
                variances,
                cautious=self._cautious.variance(points),
                amplitude=calibration.cautious_amplitude,
                doubts=bars.doubt(sites, points),
            )

        # A field that was constant at many sites is taken for constant anywhere, so
        # then no query counts as far.
        bars.warn_of_guesses(sites, points if self.amplitude else sites)
        unseen = bars.variance_off_constant_axes(sites, points, calibration.spread)
        return np.sqrt(variances + calibration.scatter + unseen)
