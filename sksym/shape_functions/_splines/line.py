"""The sites along one axis, and the values that are smoothed along it."""

from typing import NamedTuple

import numpy as np

from sksym._typing import Array

OUTLIER_WEIGHT = 1e-6
"""What an outlier weighs, of its own weight. A zero would break a grid."""

# A weight below this share of the median is taken for an outlier's. The margin allows
# for an outlier that was given a heavy weight.
_LEAST_COUNTED = 100 * OUTLIER_WEIGHT


class Scatter(NamedTuple):
    """What the values at repeated sites say of the noise."""

    squares: Array  # each part's weighted sum of squares about the sites' means
    freedom: int  # the number of those values, less the number of their sites


class Line(NamedTuple):
    """Sites along an axis, in pieces that are each smoothed alone.

    Values on it are (n, lines, e), since a grid has many lines along one axis. Their
    weights are (n, lines, parts), with a mean of one.
    """

    levels: Array  # (n,), increasing
    pieces: Array  # (n,) increasing labels, from zero
    spacing: float  # the usual distance between sites
    degree: int
    period: float | None
    labels: Array  # (e,): the part that each column of the values belongs to
    scatter: Scatter | None = None
    median_spacing: bool = False  # see `BindingRecord`

    @property
    def gaps(self) -> Array:
        """The distances between neighbours in one piece."""
        return np.diff(self.levels)[np.diff(self.pieces) == 0]

    def mean_spacing(self, width: float) -> float:
        """Return the length of line for each site, as a smoother of this width sees it.

        It cannot see across a gap wider than itself, so a dropout counts as one width.
        """
        gaps = self.gaps
        if self.median_spacing or not len(gaps):
            return self.spacing

        seen = np.minimum(gaps, max(width, self.spacing))
        # The last site, or cluster of sites, is owed a gap like the others.
        last_gap = seen @ seen / seen.sum()
        return float(seen.sum() + last_gap) / (len(seen) + 1)

    def by_part(self, table: Array) -> Array:
        """Add up the columns of each part: from (..., e) to (..., parts)."""
        order = np.argsort(self.labels, kind="stable")
        starts = np.flatnonzero(np.diff(self.labels[order], prepend=-1))
        return np.add.reduceat(table[..., order], starts, axis=-1)


def mark_counted(weights: Array) -> Array:
    """Mark the (n, lines, parts) weights that are not those of outliers."""
    medians = np.median(weights.reshape(-1, weights.shape[-1]), axis=0)
    return weights > _LEAST_COUNTED * medians
