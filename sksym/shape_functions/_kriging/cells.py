"""Pooling sites into cells, each so small that its mean says all that its values do.

Kriging takes a cell's weighted mean for one value at its centroid, with the total
weight. That errs by the field's curvature across the cell, so cells are bisected until
the error that the kernel expects is well below the noise of the mean. A smooth, noisy
field needs few cells. A rough or precise one keeps a cell for each site.
"""

import numpy as np
from scipy.sparse import csr_array

from sksym._typing import Array
from sksym.shape_functions._kriging.covariances import Covariance

# The variance that pooling may add on a line, as a share of that of the mean's noise.
_POOLING_ERROR_SHARE = 0.01
# However noisy the values, no cell of several sites has more of the weight than this.
_LARGEST_WEIGHT_SHARE = 1 / 256
# On a grid, sites lie on the cut and axes tie. Rounding must not settle either, so the
# cut is moved by this share of the cell's radius, and each axis is favoured by as much.
_NUDGE = 1e-6


class Cells:
    """Weighted sites in cells, which ``labels`` numbers from 0."""

    def __init__(self, sites: Array, weights: Array, labels: Array) -> None:
        self.labels = labels
        self.totals = np.bincount(labels, weights)
        self.shares = weights / self.totals[labels]  # of each site in its cell
        self.averaging = csr_array((self.shares, (labels, np.arange(len(labels)))))

        # Averaging offsets keeps a constant axis exactly constant.
        self.centroids = sites[0] + self.averaging @ (sites - sites[0])


def cell_labels(
    points: Array, weights: Array, kernel: Covariance, noise: float
) -> Array:
    """Return the cell of each of (m, d) points, which are in the kernel's units.

    Near cells get near labels.
    """
    rows = np.arange(len(points))
    favour = 1 + _NUDGE * np.arange(points.shape[1])
    labels = np.zeros(len(points), int)

    while True:
        cells = Cells(points, weights, labels)
        offsets = points - cells.centroids[labels]
        variances = cells.averaging @ offsets**2 * favour
        radii = variances.sum(axis=1) ** 0.5

        coarse = _hides_curvature(variances, cells.totals, kernel, noise)
        coarse |= cells.totals > _LARGEST_WEIGHT_SHARE * weights.sum()

        # Cut each coarse cell at its centroid, across its longest axis.
        axes = variances.argmax(axis=1)[labels]
        cuts = np.where(coarse, _NUDGE * radii, np.inf)[labels]
        halves = 2 * labels + (offsets[rows, axes] > cuts)
        occupied = np.bincount(halves) > 0
        labels = np.cumsum(occupied)[halves] - 1

        if labels.max() < len(cells.totals):  # no cell was split
            return labels


def _hides_curvature(
    variances: Array, totals: Array, kernel: Covariance, noise: float
) -> Array:
    """Mark the cells whose means err too much, given their variances on each axis.

    The error may grow as the square of a cell's dimension, since ever fewer cells fit
    within the width over which kriging smooths. That dimension is the cell's squared
    radius over its variance along the longest axis.
    """
    squared_radii = variances.sum(axis=1)
    longest = variances.max(axis=1)

    # For a field f and a radius r, this is the variance of (f(r) + f(−r)) / 2 − f(0).
    errors = [1.5, -2, 0.5] @ kernel(np.outer([0, 1, 4], squared_radii))

    # Multiplied out, since a cell of one site has no radius to divide by.
    allowed = _POOLING_ERROR_SHARE * noise * squared_radii**2
    return errors * totals * longest**2 > allowed
