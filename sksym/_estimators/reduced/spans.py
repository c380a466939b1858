"""Two other ways to predict the span of the modes, where the factors interpolate badly.

Each returns orthonormal (q, r, rank) bases, in no order of energy.
"""

import numpy as np
from scipy.spatial.distance import cdist

from sksym._estimators.reduced.state import FittedField
from sksym._linalg.basic import TINY
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._kriging.log_axes import LogAxes
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._sites.extent import unit_box

# A run's weight falls with this power of its distance. The span is then close to that
# of the nearest runs, but does not jump where one of them yields to the next.
_DISTANCE_POWER = 8
# A run with this weight is in the span to many digits. With more, its rounding would
# hide the runs whose weight is one.
_MOST_WEIGHT = 1e6
# The interpolated run outweighs the nearest by this factor, so that it is in the span.
_PREDICTION_WEIGHT = 10
# The runs that count at a query, as a multiple of those that fill the rank.
_NEIGHBOURHOOD_SIZE = 4


def scaled_modes(factors: Array, count: int) -> Array:
    """Return the leading columns of U Σ, for each factor U Σ Vᴴ."""
    modes, values, _ = np.linalg.svd(factors, full_matrices=False)
    return modes[..., :count] * values[:, None, :count]


class InterpolatedSubspaces:
    """Interpolates each run's leading modes with equal weights.

    That suits runs whose amplitudes are rough in the parameters while their subspace is
    smooth, as when sharp resonances fall between the sampled frequencies.
    """

    def __init__(self, field: FittedField, basis: Basis, dtype: np.dtype) -> None:
        self.basis = basis
        self._bases = field.training.distinct.values.view(dtype)
        table = self._bases.view(float).reshape(len(self._bases), -1)
        self._table = basis.coefficients(table)

    def at(self, queries: Array, factors: Array) -> Array:
        """Return the spans at queries. The interpolated ``factors`` play no part."""
        entries = self.basis.features(queries).combine(self._table)
        bases = entries.view(self._bases.dtype).reshape(-1, *self._bases.shape[1:])
        return np.linalg.qr(bases).Q

    def left_out(self, rows: Array, factors: Array) -> Array:
        """Return the spans at some of the sites, each without its own run."""
        return np.linalg.qr(self.basis.leave_one_out(rows).combine(self._bases)).Q


class NeighbouringRuns:
    """The POD of the runs near a query, weighted by their inverse distance.

    That suits runs with fewer snapshots than the rank, such as steady ones. Kriging's
    covariance is the same over the whole range, but the error is local.
    """

    def __init__(
        self,
        process: Process,
        factors: Array,
        *,
        rank: int,
        snapshots: int,
        with_prediction: bool,
    ) -> None:
        """No run has more ``snapshots``. The interpolated run may join the others."""
        self.basis = process
        self._rank = rank
        self._with_prediction = with_prediction
        self._runs = scaled_modes(factors, snapshots)
        # The nearest runs that fit wholly in the rank.
        self._fitting_runs = rank // self._runs.shape[2]

        self._log_axes = LogAxes(process.sites, process.settings.logarithmic)
        _, self._widths = unit_box(self._log_axes(process.sites))
        self._points = self._scaled(process.sites)

    def _scaled(self, sites: Array) -> Array:
        """Return coordinates in which the range of each parameter is one."""
        return self._log_axes(sites) / self._widths

    def at(self, queries: Array, factors: Array) -> Array:
        """Return the spans at queries, where the interpolated ``factors`` are given."""
        return self._local_pod(cdist(self._scaled(queries), self._points), factors)

    def left_out(self, rows: Array, factors: Array) -> Array:
        """Return the spans at some of the sites, each without its own run."""
        distances = cdist(self._points[rows], self._points)
        distances[np.arange(len(rows)), rows] = np.inf
        return self._local_pod(distances, factors)

    def _local_pod(self, distances: Array, factors: Array) -> Array:
        neighbours, weights = self._weights(distances)
        weighted = self._runs[neighbours] * weights[..., None, None]
        count, _, size, snapshots = weighted.shape
        columns = weighted.swapaxes(1, 2).reshape(count, size, -1)

        if self._with_prediction:
            weight = _PREDICTION_WEIGHT * weights[:, :1, None]
            columns = np.dstack([weight * scaled_modes(factors, snapshots), columns])

        modes, _, _ = np.linalg.svd(columns, full_matrices=False)
        return modes[..., : self._rank]

    def _weights(self, distances: Array) -> tuple[Array, Array]:
        """Return the runs that count at each query, nearest first, and their weights.

        The first run that does not fit in the rank has a weight of about one.
        """
        most_runs = _NEIGHBOURHOOD_SIZE * (self._fitting_runs + 1)
        neighbours = np.argsort(distances, axis=1)[:, :most_runs]
        nearest = np.take_along_axis(distances, neighbours, axis=1)

        ratios = nearest / np.maximum(nearest[:, [self._fitting_runs]], TINY)
        weights = 1 / (ratios**_DISTANCE_POWER + 1 / _MOST_WEIGHT)
        if most_runs < distances.shape[1]:
            # The furthest run fades out, so that the span does not jump as it leaves.
            weights -= weights[:, -1:] * (1 - 1 / _MOST_WEIGHT)
        return neighbours, weights
