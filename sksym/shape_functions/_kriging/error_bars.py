"""What the kriging variance leaves out of an error bar.

That variance takes the kernel and its lengths for known. Learnt from few sites they are
not, and leaving sites out does not show it: on a grid, the other sites fix an additive
field exactly. So the bars lean towards those of a *cautious* process, with a rough
kernel and fixed lengths, by a *doubt* that fades with the sites along each axis.

Where even that rests on too little, a warning says so.

The constants were chosen on seeds below 34,000 of the tests' `designs`.
Sites and queries come with their logarithms taken.
"""

import numpy as np

from sksym._errors import warn
from sksym._typing import Array
from sksym.shape_functions._kriging.settings import Calibration, Settings
from sksym.shape_functions._sites.extent import FEW_SINGLE_ULPS, extent, unit_box

# The cautious process lets a field turn about once along each axis.
_CAUTIOUS_LENGTH = 0.8
# Doubt is complete up to the first count along an axis, and nil from the second.
# m scattered sites in d dimensions count as m / d to this power along each axis.
_UNRESOLVED, _RESOLVED, _DILUTION = 4, 12, 0.8
# Coordinates are one level if they round to the same of so many steps of their range.
# The levels of small grids, even if jittered, then lie well inside a step.
_STEPS = 60
# The cautious variance counts by this share, since few fields are as rough. A learnt
# one of zero would win any geometric mean, so this power of the doubt sets a floor.
_CAUTION, _FADING = 0.25, 0.3
# Where the cautious process leaves this share of its variance unexplained, a query is
# in a void that no left-out site has tested. That variance is then the floor.
_REMOTE = 0.15
# A peak can hide between so few levels of an axis, while the values on them agree. The
# cautious amplitude is then at least this many times their spread.
_FEW_LEVELS, _HIDDEN_PEAK = 3, 10
# So few sites say nothing of queries that are this share of their range beyond them.
_FEW_SITES, _FAR = 24, 1 / 3


def cautious_settings(learnt: Settings, calibration: Calibration) -> Settings:
    """Return the settings of the cautious process, with the learnt axes and noise."""
    lengths = np.full(len(learnt.lengths), _CAUTIOUS_LENGTH)
    noise = calibration.amplitude * learnt.noise / calibration.spread
    return Settings("matern", lengths, learnt.logarithmic, noise)


def least_amplitude(sites: Array) -> float:
    """Return a floor for the cautious amplitude, over the spread of the values."""
    offset, scale = unit_box(sites)
    steps = np.rint(_STEPS * (sites - offset) / scale).T
    return _HIDDEN_PEAK * any(1 < len(np.unique(row)) <= _FEW_LEVELS for row in steps)


def doubt(sites: Array, queries: Array | None = None) -> Array:
    """Return how far to distrust learnt settings, from 0 to 1: at queries, or at large.

    An axis with few levels raises no doubt at a query that is on one of them. A query
    beyond the sites stretches the range that they have to cover.
    """
    (offset, scale), axes = unit_box(sites), np.flatnonzero(extent(sites)[2])
    # NaN is on no level, and stretches no range.
    places = ((np.nan * sites[:1] if queries is None else queries) - offset) / scale
    counts = np.array(len(sites) / max(len(axes), 1) ** _DILUTION)
    for axis in axes:
        column, place = (sites[:, axis] - offset[axis]) / scale[axis], places[:, axis]
        levels, sizes = np.unique(np.rint(_STEPS * column), return_counts=True)
        count = sizes.sum() ** 2 / (sizes @ sizes)  # fewer, if one level has most sites
        diluted = np.minimum(counts, count) / (np.fmax(place, 1) - np.fmin(place, 0))
        counts = np.where(np.isin(np.rint(_STEPS * place), levels), counts, diluted)
    return (counts < _RESOLVED) / (1 + np.maximum(counts - _UNRESOLVED, 0)) ** 2


def widen(learnt: Array, cautious: Array, amplitude: float, doubts: Array) -> Array:
    """Return the geometric mean of two variances by the doubt, unless it is lower.

    The ``cautious`` one has yet to be multiplied by its ``amplitude``.
    """
    mean = (_CAUTION * amplitude * cautious) ** doubts * learnt ** (1 - doubts)
    floor = np.maximum(_CAUTION * doubts**_FADING, (cautious / _REMOTE).clip(max=1))
    return np.max([learnt, mean, (doubts > 0) * floor * amplitude * cautious], axis=0)


def warn_of_guesses(sites: Array, queries: Array) -> None:
    """Warn if a plane nearly fits the sites, or if few must speak for far queries.

    A single site needs no warning, since its bars are infinite.
    """
    (offset, scale), varies = unit_box(sites), extent(sites)[2]
    far = (np.abs((queries - offset) / scale - 0.5)[:, varies] > 0.5 + _FAR).any()
    if 1 < len(sites) <= (_FEW_SITES if far else varies.sum() + 2):
        warn(
            f"These error bars are a guess, and may be far too small: {len(sites)} "
            "sites cannot show how the field varies. Add sites around the queries."
        )


def variance_off_constant_axes(sites: Array, queries: Array, spread: float) -> Array:
    """Expect an unrelated value wherever an axis that never varied has moved.

    Two unrelated values differ by twice the spread, in the mean square. That grows
    once the move exceeds the axis's own size, which is the only scale it has.
    """
    (offset, scale), varies = unit_box(sites), extent(sites)[2]
    moves = np.abs((queries - offset) / scale)[:, ~varies].max(axis=1, initial=0)
    return np.where(moves > FEW_SINGLE_ULPS, 2 * spread * np.maximum(moves, 1), 0)
