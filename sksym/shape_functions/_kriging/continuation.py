"""Kriging past the zero of an axis whose logarithm the search chose to take.

The user did not say that the axis is positive, so zero and below need an answer. A
second process without logarithms gives it, and a partition of unity joins the two.
"""

from functools import cached_property

import numpy as np

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._jets import WeightJet, jet_of, product
from sksym.shape_functions._kriging.log_axes import crowded_axes
from sksym.shape_functions._kriging.partition import Ramp, ramps
from sksym.shape_functions._kriging.process import Process, StencilMethod
from sksym.shape_functions._kriging.search import subset
from sksym.shape_functions._kriging.settings import Settings
from sksym.shape_functions._kriging.system import System


class ContinuedProcess(Process):
    """A process on logarithmic axes that hands over to one on plain axes near zero.

    With s the least site, it does so between s/2 and 0. Sites that crowd towards zero
    suit no plain axis, so there it does so between 0 and −s/2. The same goes for
    reduced models, whose parameters are often singular at zero.
    """

    @cached_property
    def _widths(self) -> Array:
        """The width of the hand-over on each axis."""
        return self.sites.min(axis=0) / 2

    @cached_property
    def _ends(self) -> Array:
        """Where on each axis the logarithmic process has no share left."""
        below_zero = crowded_axes(self.sites) | self.record.logarithm_to_zero
        ends = np.where(below_zero, -self._widths, 0.0)
        return np.where(self.settings.logarithmic, ends, -np.inf)

    @cached_property
    def _plain(self) -> System:
        """The second process, on the sites that it was learnt from."""
        rows = subset(self.sites)
        settings = Settings._make(self.record.continuation or ())
        return System(self.sites[rows], self.weights[rows], settings)

    def _share(self, queries: Array, order: int) -> WeightJet:
        """Return the logarithmic process's share, as (q, 1), with its derivatives."""
        steps = [
            Ramp(axis, self._ends[axis], self._widths[axis])
            for axis in self._warp.axes.tolist()
        ]
        return ramps(queries, order, steps)

    def in_domain(self, queries: Array) -> Array:
        return np.maximum(queries, self._ends)

    def evaluate(self, method: StencilMethod, queries: Array, order: int) -> Stencil:
        stencil = super().evaluate(method, queries, order)
        rows = (queries < self._ends + self._widths).any(axis=1)
        if not rows.any():
            return stencil

        # The plain process interpolates what the logarithmic one gives at its sites.
        at_sites = super().evaluate(method, self._plain.span.sites, 0).weights
        plain_stencil = self._plain.stencil(queries[rows], order)
        plain = [part @ at_sites for part in jet_of(plain_stencil)]

        # The blend is plain + share · (logarithmic − plain), written into the stencil.
        jet = jet_of(stencil)
        gaps = [part[rows] - start for part, start in zip(jet, plain, strict=True)]
        steps = product(self._share(queries[rows], order), gaps)
        for part, start, step in zip(jet, plain, steps, strict=True):
            part[rows] = start + step
        return stencil

    def variance(self, queries: Array) -> Array:
        variances = super().variance(queries)
        shares = self._share(queries, 0)[0][:, 0]

        rows = shares < 1
        if rows.any():
            ratio = self.calibration.plain_amplitude / self.amplitude
            plain = ratio * self._plain.variance(queries[rows])
            variances[rows] = plain + shares[rows] * (variances[rows] - plain)
        return variances
