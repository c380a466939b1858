"""The relative error to expect when a new run is projected on its predicted modes.

The run's factor is Ŷ + E. What the modes miss of Ŷ is known. Kriging's error bar gives
the size of E, and the runs nearby, each left out in turn, tell how much of such an
error the modes miss. That counts directions which no other run holds, and it follows a
problem that is harder in one corner of the parameters than in the rest.

If another method supplies the span, Ŷ is a poor guess at the run. What is known is then
what the rank leaves out of the runs nearby, and left-out runs give all the rest.

Outside the sites' box no left-out run shows what is missed. There the estimate is
widened, and a term is added for directions that are new. It grows as the cube of the
distance, so that it is negligible near the box. Solutions change fastest where a
parameter such as a viscosity nears zero, so steps towards zero count by their ratio.
"""

import numpy as np

from sksym._estimators.reduced.covariance import dense_system
from sksym._estimators.reduced.factors import squared_norms, unexplained
from sksym._estimators.reduced.modes import ModePredictor
from sksym._linalg.basic import TINY
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._sites.extent import extent, unit_box

# Kriging widens its bars in case the field is rough, up to a thousandfold on smooth
# runs. Within the box left-out runs calibrate them, so only this factor is kept.
_MOST_CAUTION = 1.2
# Where the errors rise towards an edge, the mean of those nearby lags behind. So they
# are kriged, up to this multiple of that mean, since kriged noise overshoots.
_MOST_TREND = 1.5
# Measured by its ratio, a step is at most this multiple of its plain length. Zero is
# thus near to sites that nearly reach it. A logarithmic axis has no such limit.
_MOST_STRETCH = 4
# The part that is missed grows by its own size over this distance from the box.
_WIDENING_DISTANCE = 0.1
# At this distance, new directions are as large as the runs' spread about their mean.
_UNRELATED_DISTANCE = 0.7


class ExpectedErrors:
    """Calibrated once, at the cost of leaving out each site."""

    def __init__(self, predictor: ModePredictor, workers: Workers) -> None:
        process = predictor.span_basis
        if not isinstance(process, Process):
            raise ValueError(
                "return_std=True needs shape functions with error bars. Fit with "
                "shape_functions='kriging', or use loo_errors()."
            )
        self._predictor = predictor
        self._process = process
        self._dropped = predictor.dropped[predictor.training.rows]
        self._squared_spread = predictor.factors.var(axis=0).sum()

        values = np.linalg.svd(predictor.factors, compute_uv=False)
        self._energies = np.square(values).sum(axis=1)
        self._beyond_rank = np.square(values[:, predictor.rank :]).sum(axis=1)

        rows = np.arange(len(predictor.factors))
        if dense_system(process).freedom > 1:
            row_bytes = predictor.row_bytes
            shares = workers.rows(self._missed_shares, rows, row_bytes=row_bytes)
        else:  # the bars are only a guess
            shares = np.ones(len(rows))
        self._shares = np.nan_to_num(shares, nan=1, posinf=1)  # if the runs are alike

    def _missed_shares(self, rows: Array) -> Array:
        """Return what the modes miss of E at left-out sites, over its error bar."""
        system = dense_system(self._process)
        factors = self._predictor.factors
        modes = self._predictor.predict_left_out(rows)
        if self._predictor.spans is None:
            errors = factors[rows] - system.leave_one_out(rows).combine(factors)
            missed = unexplained(errors, modes)
        else:
            missed = unexplained(factors[rows], modes) - self._beyond_rank[rows]
            missed = missed.clip(0)

        variances = system.left_out_variances(system.precision(rows), rows)
        return np.sqrt(missed / (self._process.amplitude * variances))

    def __call__(self, queries: Array, modes: Array) -> Array:
        """Return the (q,) errors of these modes, which are at most one."""
        stencil = self._process.stencil(queries)
        nearness = np.abs(stencil.weights)
        nearness /= nearness.sum(axis=1, keepdims=True)

        nearby_shares = nearness @ self._shares
        kriged_shares = stencil.combine(self._shares)
        shares = kriged_shares.clip(nearby_shares, _MOST_TREND * nearby_shares)

        # The energy that the run has beside Ŷ, and that the modes miss.
        distances = self._distances_outside(queries)
        missed_error = shares * self._error_bars(queries, distances)
        new_energy = self._squared_spread * (distances / _UNRELATED_DISTANCE) ** 6
        extra = missed_error**2 + new_energy

        if self._predictor.spans is None:
            factors = stencil.combine(self._predictor.factors)
            energy = squared_norms(factors)
            known_miss = unexplained(factors, modes)
        else:
            energy = nearness @ self._energies
            known_miss = nearness @ self._beyond_rank

        missed_share = (known_miss + extra) / (energy + extra)
        dropped_share = (1 - missed_share) * (nearness @ self._dropped)
        # The sum is NaN where the bar is infinite, as it is among very few sites.
        return np.sqrt(np.fmin(missed_share + dropped_share, 1))

    def _error_bars(self, queries: Array, distances: Array) -> Array:
        """Return the sizes to expect of E, at these distances from the box."""
        cautious = self._process.error_bars(queries)
        calibration = self._process.calibration
        variances = self._process.variance(queries)
        plain = np.sqrt(calibration.amplitude * variances + calibration.scatter)

        # Under another method, left-out runs measure the whole error, not a part of it.
        most_caution = _MOST_CAUTION if self._predictor.spans is None else 1
        within = np.minimum(cautious, most_caution * plain)
        return within + cautious * distances / _WIDENING_DISTANCE

    def _distances_outside(self, queries: Array) -> Array:
        """Return distances from the sites' box, whose sides have length one."""
        low, high, varies = extent(self._process.sites)
        _, widths = unit_box(self._process.sites)
        nearest = queries.clip(low, high)
        steps = np.abs(queries - nearest) / widths

        # These are NaN on an axis that has both signs.
        ratios = np.maximum(queries / nearest, TINY)
        log_steps = np.abs(np.log(ratios) / np.log(high / low))

        bounded = np.fmin(np.fmax(log_steps, steps), _MOST_STRETCH * steps)
        logarithmic = self._process.settings.logarithmic & varies
        return np.linalg.norm(np.where(logarithmic, log_steps, bounded), axis=1)
