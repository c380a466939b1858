"""Settling the arguments that are "auto", and the size of the error bars."""

import numpy as np

from sksym._typing import Array
from sksym.shape_functions._base import BindingRecord, Observations
from sksym.shape_functions._kriging.error_bars import (
    cautious_settings,
    doubt,
    least_amplitude,
)
from sksym.shape_functions._kriging.log_axes import LogAxes, take_logarithms
from sksym.shape_functions._kriging.settings import (
    MOST_SITES,
    Calibration,
    Settings,
    Unknowns,
)
from sksym.shape_functions._kriging.system import System
from sksym.shape_functions._kriging.validation import HoldOut, LeaveOneOut, Validation
from sksym.shape_functions._sites.extent import extent
from sksym.shape_functions._sites.span import Span

# Error bars take at least this share of the amplitude that the likelihood estimates.
# That one is too large for a field that is smoother than the kernel, but it does not
# vanish when each site follows from the others.
_LIKELIEST_SHARE = 0.5
# With nothing to learn from, expect this share of the values' variance between sites.
_GUESSED_SHARE = 1 / 4
# Among few sites, noise may be this share of a typical squared error of a left-out one.
_NOISE_SHARE = 0.5
# That fades with this power of the doubt: slowly, since a smooth kernel can absorb it.
_NOISE_FADING = 0.3
# Learnt lengths are in doubt without this many sites for each term of a plane.
_FEW_SITES_PER_TERM = 3


def select(
    sites: Array,
    weights: Array,
    observed: Observations,
    given: Settings,
    free: Unknowns,
    record: BindingRecord,
) -> Settings:
    """Settle what is ``free`` in the ``given`` settings, and fill in the ``record``."""
    count, rank = Span(sites).points.shape
    spread = _spread(observed.vectors)
    if spread in (0, np.inf):  # there are no errors, or nothing to tell them by
        record.amplitude = spread
        record.calibration = Calibration(
            amplitude=spread, spread=spread, scatter=observed.scatter
        )
        return given

    # A plane nearly fits so few sites, and nothing is left to learn from.
    too_few = count <= rank + 2
    # A logarithm would bend the line or plane that the sites lie in.
    _, _, varies = extent(sites)
    if too_few or rank < varies.sum():
        free = free._replace(logarithmic=False)

    # Settings are chosen in like units, but the bars are distances in the user's.
    validation = HoldOut if count > MOST_SITES else LeaveOneOut
    actual = validation(sites, weights, observed.vectors)
    balanced = actual
    if observed.balanced is not observed.vectors:
        balanced = validation(sites, weights, observed.balanced)

    if too_few:
        settings = given
        amplitude = spread * _guess_amplitude(sites, weights, given)
        record.amplitude = amplitude
    else:
        best = balanced.best_trial(given, free)
        settings = best.settings
        if balanced is not actual:
            best = actual.trial(settings)
        amplitude = spread * best.amplitude(likeliest_share=_LIKELIEST_SHARE)
        record.amplitude = spread * best.amplitude()

    bars = Calibration(amplitude=amplitude, spread=spread, scatter=observed.scatter)
    bars.lengths_in_doubt = free.lengths and count < _FEW_SITES_PER_TERM * (rank + 1)
    record.calibration = bars
    _add_caution(bars, sites, settings, free, actual)

    # The bars include the process's own noise, so they need only the scatter beyond it.
    # That noise is the one of a site's mean, which repeats make small.
    noise = amplitude * settings.noise / float(np.median(weights))
    bars.scatter = max(bars.scatter - noise, 0.0)

    if free.logarithmic and count > MOST_SITES:
        record.continuation = ()  # no second process: the logarithm's parabola goes on
    elif free.logarithmic and settings.logarithmic.any():
        start = given._replace(kernel=settings.kernel, noise=settings.noise)
        still_free = free._replace(kernel=False, logarithmic=False)
        plain = balanced.learn(start, still_free).same_kernel
        record.continuation = tuple(plain)
        bars.plain_amplitude = spread * actual.trial(plain).amplitude(likeliest_share=1)
    return settings


def _spread(vectors: Array) -> float:
    """Return the variance of centred values, or infinity if it cannot be known."""
    spread = float(np.vdot(vectors, vectors) / len(vectors))
    if len(vectors) == 1 or not np.isfinite(spread):
        return np.inf

    # Equal values have none, whatever the rounding of their mean has left.
    return spread if np.ptp(vectors, axis=0).any() else 0.0


def _guess_amplitude(sites: Array, weights: Array, settings: Settings) -> float:
    """Return the amplitude that has the guessed variance midway between two sites."""
    first, second = np.triu_indices(len(sites), 1)
    midpoints = (sites[first] + sites[second]) / 2

    warp = LogAxes(sites, settings.logarithmic)
    system = System(warp(sites), weights, settings)
    return _GUESSED_SHARE / float(system.variance(warp(midpoints)).mean())


def _add_caution(
    bars: Calibration,
    sites: Array,
    learnt: Settings,
    free: Unknowns,
    validation: Validation,
) -> None:
    """Give ``bars`` the cautious process of `error_bars`, if there is any doubt."""
    points = take_logarithms(sites, learnt.logarithmic)
    overall_doubt = doubt(points).item()
    # A Matérn kernel with the user's lengths is as cautious as the other would be.
    is_cautious = learnt.kernel == "matern" and not free.lengths
    if is_cautious or not overall_doubt:
        return

    trial = validation.trial(cautious_settings(learnt, bars))
    amplitude = max(trial.amplitude(likeliest_share=1), least_amplitude(points))
    bars.cautious_amplitude = bars.spread * amplitude

    if free.noise and not bars.scatter:  # few sites cannot rule noise out
        typical_square = bars.spread * float(np.median(trial.errors**2))
        bars.scatter = _NOISE_SHARE * overall_doubt**_NOISE_FADING * typical_square
