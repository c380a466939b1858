"""Choosing a smoothing spline's width, from one model: a smooth curve plus noise.

1. Values that show no noise are interpolated: see `differences`.
2. The restricted likelihood (REML; Wahba, 1985) gives the noise's variance and a first
   width. If neighbours share their noise, `correlation` gives the variance instead.
3. That width is the likeliest, but not the most accurate. It is moved for as long as
   Mallows' (1973) unbiased estimate of the error falls.

Each part of a value gets its own width. They all climb one ladder of widths, so that a
spline is built once for all of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import EPSILON, TINY
from sksym._typing import Array
from sksym.shape_functions._splines.correlation import correlated_variances
from sksym.shape_functions._splines.differences import noise_floor, stamp_errors
from sksym.shape_functions._splines.line import Line, mark_counted
from sksym.shape_functions._splines.penalized import (
    NARROWEST_SPACINGS,
    Assessment,
    PenalizedSpline,
)

FEWEST_SITES = 4
"""With fewer along an axis, nothing tells noise from a curve."""

# The rungs in which a width doubles. The risk is nearly a parabola over three.
_OCTAVE = 4
# The rungs between the widths at which the likelihood is computed.
_STRIDE = 6
# The top rung. At four times the line's length, the spline is a plain regression.
_TOP = 2 * _OCTAVE
# The search ends once the deviance for each value has risen this far past its least.
_HOPELESS_RISE = 1.0
# A spline with this share of the sites' degrees of freedom all but interpolates.
_INTERPOLATING_SHARE = 0.95
# The standard errors by which cross-validation must beat the likeliest width.
_STANDARD_ERRORS = 2
# A width of this many pauses between bursts leaves about 1% of their sawtooth.
_WIDTHS_PER_STAMP_ERROR = 4
# The least share of the noise between sites that independent replicates would show.
_LEAST_SCATTER = 0.2


def choose_widths(line: Line, values: Array, weights: Array) -> Array:
    """Return a width for each part, which is zero where the values are exact."""
    floor = noise_floor(line, values, weights)
    ladder = _Ladder(line, values, weights, floor.variances)

    # A spline that could follow the errors of the stamps would take them for signal.
    narrowest = _WIDTHS_PER_STAMP_ERROR * stamp_errors(line, values, weights)
    exact = floor.exact & (ladder.scatter == 0) & (narrowest == 0)
    widths = np.zeros(len(exact))

    if not exact.all():
        known_variances = correlated_variances(line, values, weights)
        first = _likeliest(ladder, ~exact, narrowest, known_variances)
        exact |= first.interpolates

        # Among few sites, the likeliest curve may follow the noise and understate it.
        # It cannot follow the scatter at repeated sites.
        least = np.where(ladder.scatter > 0, 0, floor.variances)
        variances = np.maximum(first.variances, least)
        rungs = _least_risk(ladder, ~exact, first.rungs, variances)
        widths = np.where(exact, 0, ladder.width(rungs))

    # Only a positive width can pass over an outlier.
    has_outliers = ~mark_counted(weights).all(axis=(0, 1))
    return np.where(exact & has_outliers, line.spacing, widths)


class _Ladder:
    """Splines of ever greater width. Rung zero is as wide as the line is long.

    All sums and counts are over the lines and columns of each part.
    """

    def __init__(
        self, line: Line, values: Array, weights: Array, variances: Array
    ) -> None:
        self.line = line
        self._values = values
        self._weights = weights[..., line.labels]
        self._length = line.levels[-1] - line.levels[0]
        self._assessments: dict[int, Assessment] = {}

        starts = np.flatnonzero(np.diff(line.pieces, prepend=-1))
        counted = mark_counted(weights)[..., line.labels]
        sizes = np.add.reduceat(counted, starts, dtype=np.intp)
        self.sites = line.by_part(sizes.sum(axis=(0, 1)))
        # Each piece has a polynomial that the penalty leaves free.
        terms = np.minimum(sizes, (line.degree + 1) // 2)
        self.free_terms = line.by_part(terms.sum(axis=(0, 1)))

        self.scatter = np.zeros(len(self.sites))
        self.contrasts = self.sites - self.free_terms  # what REML learns from
        if line.scatter is not None:
            # Replicates that agree far better than the sites do share their noise.
            freedom = line.scatter.freedom * np.bincount(line.labels)
            telling = line.scatter.squares > _LEAST_SCATTER * variances * freedom
            self.scatter = np.where(telling, line.scatter.squares, 0)
            self.contrasts += np.where(telling, freedom, 0)

    def width(self, rung: Array | int) -> Array:
        return self._length * 2.0 ** (rung / _OCTAVE)

    def rung_below(self, width: float) -> int:
        """Return the highest multiple of `_STRIDE` that is no wider than this."""
        rung = _OCTAVE * np.log2(width / self._length)
        return _STRIDE * int(rung // _STRIDE)

    def assess(self, rung: int) -> Assessment:
        if rung not in self._assessments:
            spline = PenalizedSpline(self.line, float(self.width(rung)), self._weights)
            sums = np.sum(spline.assess(self._values), axis=1)
            self._assessments[rung] = Assessment(*self.line.by_part(sums))
        return self._assessments[rung]

    def risk(self, part: int, variance: float, rung: int) -> float:
        """Return Mallows' estimate of the summed squared errors, plus a constant."""
        fit = self.assess(rung)
        return fit.misfit[part] + 2 * variance * fit.freedom[part]


class _Profile(NamedTuple):
    """The restricted likelihood along some rungs, as (rungs, parts) arrays."""

    deviances: Array  # −2 log of it, less a constant
    variances: Array  # of the noise
    pulls: Array  # positive where a wider spline would be likelier


class _Errors(NamedTuple):
    """The errors to expect along some rungs, as (rungs, parts) arrays."""

    estimates: Array
    bounds: Array  # which they are unlikely to exceed
    variances: Array  # of the noise, as each rung's residuals show it


class _Start(NamedTuple):
    """The likeliest model of each part."""

    rungs: Array
    variances: Array
    interpolates: Array


def _profile(ladder: _Ladder, rungs: list[int], known_variances: Array) -> _Profile:
    """Return the likelihood, at the variances given, or the likeliest for a NaN."""
    misfits, penalties, freedoms = np.stack([*map(ladder.assess, rungs)], axis=1)
    squares = misfits + penalties + ladder.scatter + TINY
    likeliest = squares / ladder.contrasts.clip(1)
    variances = np.where(np.isnan(known_variances), likeliest, known_variances)

    # The likelihood's log determinant falls with log λ at the rate of the penalized
    # degrees of freedom, so it is their integral. They vary as a power of the width.
    penalized = (freedoms - ladder.free_terms).clip(TINY)
    log_step = (ladder.line.degree + 1) * np.log(2) * _STRIDE / _OCTAVE
    falls = log_step * _mean_between(penalized[1:], penalized[:-1])
    volumes = -np.cumsum(np.insert(falls, 0, 0, axis=0), axis=0)

    deviances = ladder.contrasts * np.log(variances) + squares / variances + volumes
    pulls = np.log(penalized) - np.log(penalties / variances + TINY)
    return _Profile(deviances=deviances, variances=variances, pulls=pulls)


def _mean_between(first: Array, second: Array) -> Array:
    """Return the mean of an exponential between two values, by Simpson's rule."""
    return (first + 4 * np.sqrt(first * second) + second) / 6


def _likeliest(
    ladder: _Ladder, wanted: Array, narrowest: Array, known_variances: Array
) -> _Start:
    """Extend the rungs both ways, until they hold each wanted part's likeliest."""
    spacing = ladder.line.spacing
    lowest = ladder.rung_below(2 * spacing)
    rungs = [lowest, lowest + _STRIDE]

    while True:
        profile = _profile(ladder, rungs, known_variances)
        allowed = ladder.width(np.c_[rungs]) >= narrowest
        allowed[-1] = True
        deviances = np.where(allowed, profile.deviances, np.inf)
        best = deviances.argmin(axis=0)

        rise = deviances[-1] - deviances.min(axis=0)
        may_be_wider = rise <= _HOPELESS_RISE * ladder.contrasts
        may_be_narrower = (best == 0) & (profile.pulls[0] < 0)
        saturated = (
            ladder.assess(rungs[0]).freedom > _INTERPOLATING_SHARE * ladder.sites
        )
        has_room = ladder.width(rungs[0] - _STRIDE) > NARROWEST_SPACINGS * spacing

        if rungs[-1] < _TOP and (wanted & may_be_wider).any():
            rungs.append(rungs[-1] + _STRIDE)
        elif has_room and (wanted & may_be_narrower & ~saturated).any():
            rungs.insert(0, rungs[0] - _STRIDE)
        else:
            break

    places, variances = _refine(profile, best)
    interpolates = may_be_narrower & saturated
    likeliest = _Start(
        rungs=np.rint(rungs[0] + _STRIDE * places).astype(int),
        variances=variances,
        interpolates=interpolates,
    )
    errors = _estimated_errors(ladder, rungs, known_variances)
    return _unless_refuted(likeliest, best, errors, rungs, allowed)


def _unless_refuted(
    likeliest: _Start, best: Array, errors: _Errors, rungs: list[int], allowed: Array
) -> _Start:
    """Start elsewhere, if some rung's error is clearly below that of ``rungs[best]``.

    The likelihood expects a rough curve, so it may take a steady oscillation for noise,
    or faint noise for signal.
    """
    parts = np.arange(len(best))
    bounds = np.where(allowed, errors.bounds, np.inf)
    rival = bounds.argmin(axis=0)
    refuted = bounds[rival, parts] < errors.estimates[best, parts]

    # The least error may lie on either side of the rival, so the climb starts below it.
    below_rival = np.take(rungs, rival) - _STRIDE // 2
    return _Start(
        rungs=np.where(refuted, below_rival, likeliest.rungs),
        variances=np.where(
            refuted, errors.variances[rival, parts], likeliest.variances
        ),
        interpolates=likeliest.interpolates & ~refuted,
    )


def _refine(profile: _Profile, best: Array) -> tuple[Array, Array]:
    """Return where the pull vanishes beside the best row, and the variance there."""
    parts = np.arange(len(best))
    pull = profile.pulls[best, parts]
    beside = np.where(pull > 0, best + 1, best - 1).clip(0, len(profile.pulls) - 1)
    opposite = profile.pulls[beside, parts]

    crosses = pull * opposite < 0
    shares = np.divide(pull, pull - opposite, out=np.zeros(len(best)), where=crosses)
    variances = profile.variances[best, parts]
    variances *= (profile.variances[beside, parts] / variances) ** shares
    return best + shares * (beside - best), variances


def _estimated_errors(
    ladder: _Ladder, rungs: list[int], known_variances: Array
) -> _Errors:
    """Estimate each rung's mean squared error at new values, without the likelihood.

    If the variance is known, that is Mallows' estimate. Otherwise it is generalized
    cross-validation (Craven and Wahba, 1979), which is less certain.
    """
    misfits, _, freedoms = np.stack([*map(ladder.assess, rungs)], axis=1)
    misfits += ladder.scatter
    count = ladder.contrasts + ladder.free_terms
    unused = (count - freedoms).clip(EPSILON)
    is_known = ~np.isnan(known_variances)

    variances = np.where(is_known, known_variances, misfits / unused)
    mallows = (misfits + 2 * variances * freedoms) / count
    estimates = np.where(is_known, mallows, variances * count / unused)
    margins = np.where(is_known, 0, _STANDARD_ERRORS * np.sqrt(2 / unused))
    return _Errors(estimates, bounds=estimates * (1 + margins), variances=variances)


def _least_risk(
    ladder: _Ladder, wanted: Array, starts: Array, variances: Array
) -> Array:
    """Return where the risk stops falling, from the likeliest rungs up or down."""
    rungs = starts.astype(float)
    for part in np.flatnonzero(wanted):
        risk = partial(ladder.risk, int(part), variances[part])
        rung = int(starts[part])
        # More than an octave down, the risk has minima by chance.
        lowest = rung - _OCTAVE
        while rung < _TOP and risk(rung + 1) < risk(rung):
            rung += 1
        while rung > lowest and risk(rung - 1) < risk(rung):
            rung -= 1
        rungs[part] = rung

        if lowest < rung < _TOP:  # the vertex of the parabola through three
            fall = risk(rung - 1) - risk(rung)
            rise = risk(rung + 1) - risk(rung)
            rungs[part] += (fall - rise) / (fall + rise + TINY) / 2
    return rungs
