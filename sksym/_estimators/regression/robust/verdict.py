"""Which values are wild, given their misses from what the others predict.

A sound value misses by normal noise, and a wild one is uniform over the data's range.
A value is wild if that is the likelier of the two. Each part is judged by itself.
"""

from typing import NamedTuple

import numpy as np

from sksym._estimators.regression.robust.misses import FARTHEST, Misses
from sksym._estimators.regression.robust.suspects import (
    Survey,
    mark_inner,
    spread_largest,
)
from sksym._schemes.parts import Parts
from sksym._typing import Array
from sksym.shape_functions._sites.extent import TINY

# No curve is predicted much better than this share of the step between neighbouring
# values. It stands for the noise of exact data, whose misses are far from normal.
_LEAST_NOISE_STEPS = 0.05
# The range of a value's own noise, in standard deviations, which adds to the data's.
_NOISE_RANGE = 6
# The number of wild values to expect before any is seen.
_PRIOR_COUNT = 0.1
# Of a normal number's squares, this share are below its variance.
_SHARE_WITHIN_SIGMA = 0.68
# A prediction is vague at this many times the usual variance: twice the usual miss.
_VAGUE = 4
# A cubic spline's likelihood pays about four for each degree of freedom, and its misses
# pay only one. Without the rest, a curve that follows a run would seem as likely.
_FREEDOM_PRICE = 3


class Verdict(NamedTuple):
    """What one fit shows."""

    wild: Array  # (m, parts): what the next fit should leave out
    deviances: Array  # (parts,): −2 log likelihood of the misses, as this fit saw them


class Judge:
    """Judges the values of some rows, again and again."""

    def __init__(self, parts: Parts, survey: Survey, rounding: float) -> None:
        self._dimensions = parts.dimensions
        self._survey = survey

        # No two values are further apart than twice their greatest distance from one.
        sound = ~survey.suspects[0] & (survey.reaches < FARTHEST)
        self._ranges = 2 * np.where(sound, survey.reaches, 0).max(axis=0)

        # Rounding to a digit adds noise with a twelfth of its square as the variance.
        floors = np.where(survey.steps > 0, _LEAST_NOISE_STEPS * survey.steps, rounding)
        squares = np.square(floors + TINY) + np.square(survey.resolutions) / 12
        self._least_variances = squares / self._dimensions

    def verdict(self, misses: Misses, left_out: Array) -> Verdict:
        """Judge the misses of a fit, which ``left_out`` some (m, parts) values."""
        as_sound, as_wild = self._deviances(misses, left_out)
        evidence = as_sound - as_wild
        near = self._survey.near

        # A wild value drags its neighbours' predictions along, so the worst goes first.
        rivals = np.where(left_out, -np.inf, evidence)[near]
        accused = ~left_out & (evidence > 0) & (evidence >= rivals.max(axis=1))

        # Inside a run the prediction is too vague to acquit a value, so it stays out
        # with its neighbours. A run that is sound comes back from its ends.
        vague = misses.variances > _VAGUE * np.median(misses.variances, axis=0)
        refuted = left_out & (evidence > 0)
        inside = vague & mark_inner(left_out, near)
        wild = accused | spread_largest(refuted, inside, near)

        deviances = np.where(wild, as_wild, as_sound).sum(axis=0)
        deviances += _FREEDOM_PRICE * self._dimensions * misses.freedom

        # A fit whose misses are mostly the accused's own is too spoiled to acquit any.
        squares = misses.scaled_squares(left_out)
        spoiled = (squares * accused).sum(axis=0) > (squares * ~accused).sum(axis=0)
        return Verdict(wild=wild | (left_out & spoiled), deviances=deviances)

    def _deviances(self, misses: Misses, left_out: Array) -> tuple[Array, Array]:
        """Return −2 log of each miss's density if it is sound, and if it is wild."""
        dimensions = self._dimensions
        noise = self._noise(misses, left_out)
        least = self._least_variances / np.median(misses.variances, axis=0)
        variances = np.maximum(noise, least) * misses.variances

        # A rounded value stands for any within half a digit, so that much is no miss.
        excess = (np.sqrt(misses.squares) - self._survey.resolutions / 2).clip(0)
        log_volumes = dimensions * np.log(2 * np.pi * variances)
        normal = np.square(excess) / variances + log_volumes

        squared_ranges = np.square(self._ranges) + _NOISE_RANGE**2 * variances
        uniform = dimensions * np.log(squared_ranges)

        share = (left_out.sum(axis=0) + _PRIOR_COUNT) / (len(left_out) + 1)
        return normal - 2 * np.log(1 - share), uniform - 2 * np.log(share)

    def _noise(self, misses: Misses, left_out: Array) -> Array:
        """Return the noise's variance: that of all rows, or more where it swells."""
        sound = misses.scaled_squares(left_out) / self._dimensions
        overall = sound.sum(axis=0) / (~left_out).sum(axis=0).clip(1)

        around = np.sort(sound[self._survey.around], axis=1)
        local = around[:, int(_SHARE_WITHIN_SIGMA * (around.shape[1] - 1))]
        return np.maximum(overall, local)
