"""Noticing predictions that swing far from the values around them, because of noise.

Noise δ in two sites ε apart reads as a slope δ/ε, which a smooth interpolant carries
across the wider gaps beside them. A warning needs both noise and a swing:

1. The data are noisy if the slope between two close sites is far steeper than the
   slope across their neighbourhood, and is no lone step.
2. A prediction swings if it is over twice as far from the nearest value as the values
   beside that one are, and also farther than those across its gap.

The first is decided once for a model, so exact data cost nothing at later calls. The
second is tried on a sample of each call's queries.
"""

from functools import cached_property

import numpy as np

from sksym._arrays import spaced_rows
from sksym._errors import QueryError, as_user_rows, renumbered, warn
from sksym._estimators.regression.advice import Advice
from sksym._estimators.regression.interpolant import Interpolant
from sksym._estimators.regression.surroundings import Surroundings
from sksym._linalg.basic import is_finite
from sksym._schemes.karcher import NO_MEAN
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._choice import overshoots
from sksym.shape_functions._sites.extent import FEW_ULPS, TINY
from sksym.shape_functions._splines.basis import SplineBasis
from sksym.spaces._arguments import OVERFLOW

# The ratio of the two slopes that shows noise. A well sampled field gives about 1, and
# a wave with only three or four sites up to this.
_NOISY_SLOPE_RATIO = 5
# Noise parts all close pairs alike. One at this many times their median spans a step.
_STEP_RATIO = 5
# A swing is this many times the spread of the values. Ringing at a step stays under 1.
_SWING_RATIO = 2
# A spline cannot swing that far if no gap is this many times the gaps beside it.
_WIDE_GAP_RATIO = 4

# The closest pairs of sites that are searched for noise.
_PAIRS = 8
# A pair's neighbourhood is a third of the sites, within these limits. It must be much
# wider than the pair, and yet not span several waves of the field.
_FEWEST_NEIGHBOURS = 4
_MOST_NEIGHBOURS = 24
# The sites that are taken on each side of a query.
_SIDE = 6
# The queries that are tried from all over a call, and again beside the steepest pair.
_QUERIES = 16
# Of those, the ones whose distances are measured on the space.
_MEASURED = 3

_CAUSE = (
    "Noise does this: an interpolant reads it as a steep slope between close sites, "
    "and carries that across wider gaps."
)


class OvershootCheck:
    """Finds swings among the predictions of a fitted scheme."""

    def __init__(self, state: Interpolant, scheme: Scheme, advice: Advice) -> None:
        self._advice = advice
        self._scheme = scheme
        self._samples = state.training.distinct
        self._can_overshoot = overshoots(state.choice)

    def warn(self, queries: Array, results: Array) -> bool:
        """Warn if noise made the prediction at some query swing, and say if it did."""
        if self._noisy_sites is None:
            return False
        row = self._find_swing(queries, results, self._noisy_sites)
        if row is None:
            return False
        warn(
            f"The prediction at query {as_user_rows(row)} swings far beyond the values "
            f"at the sites around it, and others may too. {_CAUSE} "
            f"{self._advice.on_swings()}"
        )
        return True

    def explain(self, error: QueryError, queries: Array) -> QueryError:
        """Blame noise for a result that is lost among the sites, not beyond them."""
        if error.reason == OVERFLOW and self._can_overshoot:
            result = "it overflows."
        elif NO_MEAN in error.reason and self._noisy_sites is not None:
            result = NO_MEAN
        else:
            return error

        place = self._surroundings.places(queries[[error.row]])
        if not self._surroundings.sides(place, _SIDE).enclosed[0]:
            return error
        return QueryError(
            error.row,
            "is among the sites, but the interpolant swings so far out there that "
            f"{result} {_CAUSE} {self._advice.on_swings()}",
        )

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(self._samples.sites, self._scheme.basis)

    @cached_property
    def _noisy_sites(self) -> Array | None:
        """The sites around the steepest noisy pair, or None if no pair is noisy."""
        count = len(self._samples.sites)
        if not self._can_overshoot or count < 3:
            return None
        basis = self._scheme.basis
        if isinstance(basis, SplineBasis) and basis.widest_gap < _WIDE_GAP_RATIO:
            return None

        size = min(max(count // 3, _FEWEST_NEIGHBOURS), _MOST_NEIGHBOURS, count - 1)
        pairs = self._surroundings.close_pairs(_PAIRS, size)
        values = self._samples.values[pairs.sites]
        changes = self._entry_changes(values[:, :1], values[:, 1:])

        pair_changes = changes[:, 0]
        pair_slopes = pair_changes / (pairs.distances[:, 0] + FEW_ULPS)
        wide_slopes = changes.max(axis=1) / pairs.distances[:, -1]
        median_change = np.sort(pair_changes)[len(pair_changes) // 2]
        steps = pair_changes > _STEP_RATIO * median_change
        noisy = (pair_slopes > _NOISY_SLOPE_RATIO * wide_slopes) & ~steps
        if not noisy.any():
            return None
        steepest = np.where(noisy, pair_slopes, 0).argmax()
        return self._samples.sites[pairs.sites[steepest, :_SIDE]]

    def _find_swing(
        self, queries: Array, results: Array, noisy_sites: Array
    ) -> int | None:
        """Return the row of a query whose prediction swings, if the sample has one."""
        geometry = self._scheme.geometry
        places = self._surroundings.places(queries)
        rows = _sample_rows(places, self._surroundings.places(noisy_sites))
        predicted = results[rows]
        if predicted.shape[1:] != geometry.shape:  # derivatives, or lifted bases
            with renumbered(rows):
                predicted = self._scheme.evaluate(0, queries[rows])[0]

        sides = self._surroundings.sides(places[rows], _SIDE)
        eligible = sides.enclosed & is_finite(predicted, predicted.ndim - 1)
        if not eligible.any():
            return None
        around = self._samples.values[np.hstack([sides.near, sides.far])[eligible]]
        nearest = around[:, :1]
        compared = np.concatenate([predicted[eligible, None], around], axis=1)

        # Distances are dear, so the entries pick the few predictions to measure.
        with np.errstate(all="ignore"):
            rough_sizes = _swing_sizes(self._entry_changes(nearest, compared))
            worst = np.argsort(-rough_sizes)[:_MEASURED]
            sizes = _swing_sizes(geometry.distance(nearest[worst], compared[worst]))
        swings = ~(sizes <= 1)  # NaN is too far to measure
        if not swings.any():
            return None
        return int(rows[eligible][worst[swings.argmax()]])

    def _entry_changes(self, start: Array, ends: Array) -> Array:
        """Sum the changes of the entries, from (q, 1) points to (q, k) others."""
        changes = np.abs(self._scheme.geometry.align(ends, start) - start)
        return changes.reshape(*changes.shape[:2], -1).sum(axis=2)


def _swing_sizes(distances: Array) -> Array:
    """Return how far each prediction is out, as a share of what the rule allows.

    Each row holds distances from the nearest value: to the prediction, to the values on
    the near side, and to as many on the far side.
    """
    to_sides = distances[:, 1:].reshape(len(distances), 2, -1)
    near_spread, far_spread = np.fmax.reduce(to_sides, axis=2).T
    allowed = np.fmax(_SWING_RATIO * near_spread, far_spread)
    return distances[:, 0] / (allowed + TINY)


def _sample_rows(places: Array, noisy_places: Array) -> Array:
    """Return some rows from all over a call, and some from among the noisy sites."""
    centre = noisy_places[0]
    reach = np.abs(noisy_places - centre).max()
    beside = np.flatnonzero((np.abs(places - centre) < reach).all(axis=1))
    return np.union1d(
        spaced_rows(len(places), _QUERIES), beside[spaced_rows(len(beside), _QUERIES)]
    )
