"""Sequential design: which candidate site to sample next.

With kriging the criterion is the fall in the integrated mean squared error (IMSE).
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from sksym._estimators.regression.training import Samples
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._choice import Choice, fold
from sksym.shape_functions._kriging.process import Process
from sksym.shape_functions._sites.extent import TINY, rounding, unit_box
from sksym.shape_functions._sites.span import Span, tie_breaker

# Error bars are summed over this many of the candidates at most.
_MOST_TARGETS = 1_000


def choose_site(
    choice: Choice,
    basis: Basis,
    given: Samples,
    candidates: Array,
    errors: Callable[[], Array],
) -> int:
    """Return the index of the candidate that is most worth sampling.

    ``errors()`` returns the leave-one-out errors of the given rows.

    With kriging, a candidate is worth the fall that it brings in the squared error
    bars of all. The largest bar would send every run to the edge. Otherwise it is
    worth its gap to the nearest site times the errors around it. Where neither tells
    one candidate from another, the gap alone does.
    """
    kept = given.weights > 0
    everything = fold(choice, np.concatenate([given.sites[kept], candidates]))
    sites, candidates = np.split(everything, [kept.sum()])

    # The sites around a candidate are as many as a simplex has corners.
    offset, scale = unit_box(everything)
    count = min(len(sites), sites.shape[1] + 1)
    tree = KDTree((sites - offset) / scale)
    gaps, nearest = tree.query((candidates - offset) / scale, range(1, count + 1))

    # A candidate that is a site, but for rounding, is taken only if they all are.
    blur = _column_rounding(sites) + _column_rounding(candidates)
    eligible = np.flatnonzero(gaps[:, 0] > np.linalg.norm(blur / scale))
    if not len(eligible):
        eligible = np.arange(len(candidates))

    worth = np.zeros(len(eligible))
    if np.ptp(sites, axis=0).any():
        if not isinstance(basis, Process):
            closeness = (gaps + TINY) ** -2
            nearby_error = np.average(
                errors()[kept][nearest], axis=1, weights=closeness
            )
            worth = (gaps[:, 0] * nearby_error)[eligible]
        elif Span(everything).rank <= Span(sites).rank:  # off the span nothing is known
            worth = basis.gains(candidates[eligible], _targets(candidates))

    if not worth.any():
        worth = gaps[eligible, 0]
    return int(eligible[np.argmax(worth)])


def _column_rounding(points: Array) -> Array:
    return np.array([rounding(column) for column in points.T])


def _targets(candidates: Array) -> Array:
    """Return a scattered sample of the candidates, whatever order they came in."""
    in_order = np.lexsort(candidates.T)
    shuffled = in_order[np.argsort(tie_breaker(len(candidates)))]
    return candidates[shuffled[:_MOST_TARGETS]]
