"""What the kriging variance leaves out of an error bar.

That variance takes the kernel and its lengths for known. Learnt from few sites they are
not, and leaving sites out does not show it: on a grid, the other sites fix an additive
field exactly. So the bars lean towards those of a *cautious* process, with a rough
kernel and fixed lengths, by a *doubt* that fades with the sites along each axis.

Where even that rests on too little, a warning says so.

Sites and queries come with their logarithms taken.
"""

import numpy as np

from sksym._errors import warn
from sksym._typing import Array
from sksym.shape_functions._kriging.settings import Calibration, Settings
from sksym.shape_functions._sites.extent import FEW_SINGLE_ULPS, extent, unit_box

# The cautious process lets a field turn about once along each axis.
_CAUTIOUS_LENGTH = 0.8
# Its variance counts by this share, since few fields are as rough.
_CAUTIOUS_SHARE = 0.25

# Doubt is complete up to this many sites along an axis.
_UNRESOLVED_COUNT = 4
# There is none from this many on.
_RESOLVED_COUNT = 12
# m scattered sites in d dimensions count as m / d to this power along each axis.
_DILUTION = 0.8
# Coordinates are one level if they round to the same of this many steps of their range.
# The levels of small grids, even if jittered, then lie well inside a step.
_LEVEL_STEPS = 60

# A learnt variance of zero would win any geometric mean, so this power of the doubt
# sets a floor.
_FLOOR_FADING = 0.3
# Where the cautious process leaves this share of its variance unexplained, a query is
# in a void that no left-out site has tested. That variance is then the floor.
_VOID_VARIANCE = 0.15

# A peak can hide between this few levels of an axis, while the values on them agree.
_FEW_LEVELS = 3
# The cautious amplitude is then at least this many times the values' variance.
_HIDDEN_PEAK_AMPLITUDE = 10

# A query is far if it is this share of the sites' range beyond them.
_FAR_SHARE = 1 / 3
# Up to this many sites say nothing of a far query.
_FEW_SITES = 24


def cautious_settings(learnt: Settings, calibration: Calibration) -> Settings:
    """Return the settings of the cautious process, with the learnt axes and noise."""
    return Settings(
        kernel="matern",
        lengths=np.full(len(learnt.lengths), _CAUTIOUS_LENGTH),
        logarithmic=learnt.logarithmic,
        noise=calibration.amplitude * learnt.noise / calibration.spread,
    )


def least_amplitude(sites: Array) -> float:
    """Return a floor for the cautious amplitude, over the variance of the values."""
    offset, scale = unit_box(sites)
    levels = np.rint(_LEVEL_STEPS * (sites - offset) / scale)
    if any(1 < len(np.unique(column)) <= _FEW_LEVELS for column in levels.T):
        return _HIDDEN_PEAK_AMPLITUDE
    return 0


def doubt(sites: Array, queries: Array | None = None) -> Array:
    """Return how far to distrust learnt settings, from 0 to 1: at queries, or at large.

    An axis with few levels raises no doubt at a query that is on one of them. A query
    beyond the sites stretches the range that they have to cover.
    """
    if queries is None:  # NaN is on no level, and stretches no range
        queries = np.full((1, sites.shape[1]), np.nan)
    offset, scale = unit_box(sites)
    _, _, varies = extent(sites)
    axes = np.flatnonzero(varies)

    counts = np.array(len(sites) / max(len(axes), 1) ** _DILUTION)
    for axis in axes:
        column = (sites[:, axis] - offset[axis]) / scale[axis]
        levels, sizes = np.unique(np.rint(_LEVEL_STEPS * column), return_counts=True)
        # Kish's effective count, which is lower if one level has most of the sites.
        level_count = sizes.sum() ** 2 / (sizes @ sizes)

        places = (queries[:, axis] - offset[axis]) / scale[axis]
        stretches = np.fmax(places, 1) - np.fmin(places, 0)
        on_level = np.isin(np.rint(_LEVEL_STEPS * places), levels)
        counts = np.where(on_level, counts, np.minimum(counts, level_count) / stretches)

    surplus = np.maximum(counts - _UNRESOLVED_COUNT, 0)
    return np.where(counts < _RESOLVED_COUNT, 1 / (1 + surplus) ** 2, 0)


def widen(learnt: Array, cautious: Array, amplitude: float, doubts: Array) -> Array:
    """Return the geometric mean of two variances by the doubt, unless it is lower.

    The ``cautious`` one has yet to be multiplied by its ``amplitude``.
    """
    mean = (_CAUTIOUS_SHARE * amplitude * cautious) ** doubts * learnt ** (1 - doubts)

    fading_share = _CAUTIOUS_SHARE * doubts**_FLOOR_FADING
    void_share = (cautious / _VOID_VARIANCE).clip(max=1)
    share = np.where(doubts > 0, np.maximum(fading_share, void_share), 0)
    return np.max([learnt, mean, share * amplitude * cautious], axis=0)


def warn_of_guesses(sites: Array, queries: Array) -> None:
    """Warn if a plane nearly fits the sites, or if few must speak for far queries.

    A single site needs no warning, since its bars are infinite.
    """
    offset, scale = unit_box(sites)
    _, _, varies = extent(sites)
    from_centre = np.abs((queries - offset) / scale - 0.5)[:, varies]
    any_far = (from_centre > 0.5 + _FAR_SHARE).any()

    too_few = _FEW_SITES if any_far else varies.sum() + 2
    if 1 < len(sites) <= too_few:
        warn(
            f"These error bars are a guess, and may be far too small: {len(sites)} "
            "sites cannot show how the field varies. Add sites around the queries."
        )


def variance_off_constant_axes(sites: Array, queries: Array, spread: float) -> Array:
    """Expect an unrelated value wherever an axis that never varied has moved.

    Two unrelated values differ by twice the spread, in the mean square. That grows
    once the move exceeds the axis's own size, which is the only scale it has.
    """
    offset, scale = unit_box(sites)
    _, _, varies = extent(sites)
    moves = np.abs((queries - offset) / scale)[:, ~varies].max(axis=1, initial=0)
    return np.where(moves > FEW_SINGLE_ULPS, 2 * spread * np.maximum(moves, 1), 0)
