"""How the error bars of a model from release 0.3 are widened. New fits do not use it.

A stored model must answer as it did, so nothing here may change. In place of the yes or
no of `error_bars`, it has a doubt between 0 and 1 at each query.
"""

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._sites.extent import extent, unit_box


def widen(
    learnt: Array, cautious: Array, amplitude: float, sites: Array, queries: Array
) -> Array:
    """Like `error_bars.widen`, by a geometric mean and a floor that fade with doubt."""
    doubts = _doubts(sites, queries)
    mean = (0.25 * amplitude * cautious) ** doubts * learnt ** (1 - doubts)

    void_share = (cautious / 0.15).clip(max=1)
    share = np.where(doubts > 0, np.maximum(0.25 * doubts**0.3, void_share), 0)
    return np.max([learnt, mean, share * amplitude * cautious], axis=0)


def _doubts(sites: Array, queries: Array) -> Array:
    """Return 1 up to four sites along an axis, and 0 from twelve on."""
    offset, scale = unit_box(sites)
    _, _, varies = extent(sites)
    axes = np.flatnonzero(varies)

    counts = np.array(len(sites) / max(len(axes), 1) ** 0.8)
    for axis in axes:
        column = (sites[:, axis] - offset[axis]) / scale[axis]
        levels, sizes = np.unique(np.rint(60 * column), return_counts=True)
        level_count = sizes.sum() ** 2 / (sizes @ sizes)

        places = (queries[:, axis] - offset[axis]) / scale[axis]
        stretches = np.fmax(places, 1) - np.fmin(places, 0)
        on_level = np.isin(np.rint(60 * places), levels)
        counts = np.where(on_level, counts, np.minimum(counts, level_count) / stretches)

    return np.where(counts < 12, 1 / (1 + np.maximum(counts - 4, 0)) ** 2, 0)
