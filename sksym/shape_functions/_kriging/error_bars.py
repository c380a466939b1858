"""What the kriging variance leaves out of an error bar.

That variance takes the kernel and its lengths for known. Learnt from few sites they are
not, and leaving sites out does not show it: on a grid, the other sites fix an additive
field exactly. So where an axis has few sites, a bar is at least a share of that of a
*cautious* process, which has a rough kernel and fixed lengths.

This assumes that a field is no rougher than the cautious process, and that enough sites
along each axis show its roughness. Where even that rests on too little, a warning says
so. Sites and queries come with their logarithms taken.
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
# Where it leaves this share of its variance unexplained, a query is in a void that no
# left-out site has tested. There it counts in full.
_VOID_VARIANCE = 0.15

# From this many sites along an axis on, left-out sites show the errors between them.
_RESOLVING_COUNT = 12
# m scattered sites in d dimensions count as m / d to this power along each axis.
_DILUTION = 0.8
# Coordinates are one level if they round to the same of this many steps of their range.
# The levels of small grids, even if jittered, then lie well inside a step.
_LEVEL_STEPS = 60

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
    if any(len(np.unique(axis)) <= _FEW_LEVELS for axis in _levels(sites, sites)):
        return _HIDDEN_PEAK_AMPLITUDE
    return 0


def needs_caution(sites: Array) -> bool:
    """Whether the sites are too few, in all or along some axis, to trust the fit."""
    levels = _levels(sites, sites)
    return _are_few(levels) or any(map(_is_coarse, levels))


def widen(
    learnt: Array, cautious: Array, amplitude: float, sites: Array, queries: Array
) -> Array:
    """Raise the ``learnt`` variances to a share of the cautious ones, where in doubt.

    The ``cautious`` variances have yet to be multiplied by their ``amplitude``.
    """
    site_levels = _levels(sites, sites)
    query_levels = _levels(sites, queries)

    # A coarse axis raises no doubt at a query that is on one of its levels.
    in_doubt = np.full(len(queries), _are_few(site_levels))
    for of_sites, of_queries in zip(site_levels, query_levels, strict=True):
        if _is_coarse(of_sites):
            in_doubt |= ~np.isin(of_queries, of_sites)

    share = (cautious / _VOID_VARIANCE).clip(_CAUTIOUS_SHARE, 1)
    return np.where(in_doubt, np.maximum(learnt, share * amplitude * cautious), learnt)


def _levels(sites: Array, points: Array) -> Array:
    """Return the levels of the points, in a row for each axis on which sites vary."""
    offset, scale = unit_box(sites)
    _, _, varies = extent(sites)
    return np.rint(_LEVEL_STEPS * (points - offset) / scale).T[varies]


def _are_few(levels: Array) -> bool:
    """Whether this many sites would resolve no axis, even if they were scattered."""
    dimension, count = levels.shape
    return count < _RESOLVING_COUNT * dimension**_DILUTION


def _is_coarse(levels: Array) -> bool:
    """Whether the sites have too few levels to resolve this one axis."""
    return len(np.unique(levels)) < _RESOLVING_COUNT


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
