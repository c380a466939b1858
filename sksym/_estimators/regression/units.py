"""Scales that stop coordinates in large units from drowning those in small ones.

A pose holds angles and lengths, and a row of numbers may hold anything. Whatever is
learnt from a sum of squares over all the coordinates would suit only the largest.
"""

import numpy as np
from scipy.spatial import KDTree

from sksym._estimators.regression.training import Samples
from sksym._typing import Array
from sksym.shape_functions._sites.extent import extent, rounding, unit_box
from sksym.spaces._geometry import Geometry

# Groups whose spreads are within this factor all have a say as they are.
_COMPARABLE = 20.0
# More groups than this are taken for the samples of a field, whose faint tails must
# stay faint. Only a gap of `_COMPARABLE` between their spreads shows another unit.
_MOST_QUANTITIES = 32
# Cancellation leaves about this fraction of the largest coordinate, with a margin.
_CANCELLATION = 1e-13
# Between nearest sites, noise changes by √2 times its spread. A signal changes by less.
_SIGNAL_CHANGE = 0.8


def unit_scales(geometry: Geometry, samples: Samples, vectors: Array) -> Array:
    """Return (e,) factors that bring each of `Geometry.unit_groups` to a like spread.

    ``vectors`` are the samples' (m, e) centred tangents. Every factor is one if the
    spreads are comparable, as is that of a group that only rounding moves.
    """
    groups = geometry.unit_groups(vectors.shape[1])
    if not groups.any():
        return np.ones(len(groups))
    spreads = _group_norms(vectors, groups)
    varying = np.flatnonzero(_mark_varying(samples, vectors, groups, spreads))
    order = varying[np.argsort(-spreads[varying])]
    falling = spreads[order]

    scales = np.ones(len(spreads))
    if len(order) and falling[0] > _COMPARABLE * falling[-1]:
        scales[order] = falling[0] / _largest_in_same_unit(falling)
    return scales[groups]


def _largest_in_same_unit(falling: Array) -> Array:
    """For spreads in falling order, return the largest that shares each one's unit."""
    least_ratio = _COMPARABLE if len(falling) > _MOST_QUANTITIES else 1
    starts_unit = np.r_[True, falling[:-1] > least_ratio * falling[1:]]
    units = np.cumsum(starts_unit) - 1
    return falling[starts_unit][units]


def _mark_varying(
    samples: Samples, vectors: Array, groups: Array, spreads: Array
) -> Array:
    """Mark the groups that more than rounding moves."""
    values = samples.values
    varies = spreads > 0
    if values[0].size == len(spreads):  # columns, each of which has its own last digit
        _, _, column_varies = extent(values.reshape(len(values), -1))
        varies &= column_varies

    residue = max(_CANCELLATION * np.abs(values).max(), rounding(values.ravel()))
    faint = varies & (spreads < residue)
    if not faint.any():
        return varies

    # The residue of sin² + cos² − 1 is as faint as a quantity in tiny units, but rough.
    offset, scale = unit_box(samples.sites)
    points = (samples.sites - offset) / scale
    _, two_nearest = KDTree(points).query(points, 2)
    changes = _group_norms(vectors - vectors[two_nearest[:, 1]], groups)
    smooth = (changes > 0) & (changes < _SIGNAL_CHANGE * spreads)
    return varies & (~faint | smooth)


def _group_norms(vectors: Array, groups: Array) -> Array:
    """Return the root-mean-square length of each group's part of the vectors."""
    return np.sqrt(np.bincount(groups, np.square(vectors).mean(axis=0)))
