"""Whether the nearest sites can be trusted in the gaps between clustered ones."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import warn
from sksym._linalg.blocking import BUDGET
from sksym._typing import Array
from sksym.shape_functions._radial.kernels import monomials
from sksym.shape_functions._sites.extent import LEAST_RADIUS
from sksym.shape_functions._sites.span import Span, tie_breaker, uniform_sequence

# There is a probe for every this many sites, so that probing costs less than a fit.
_SITES_PER_PROBE = 16
# With fewer probes, even a common gap might be missed.
_FEWEST_PROBES = 32
# This many meet any gap that is not rare.
_MOST_PROBES = 512
# Only this many of the exposed probes are examined further, which is dearer.
_MOST_EXAMINED = 64

# A probe is exposed at this squared Mahalanobis distance from its neighbours, per term.
_EXPOSED_LEVERAGE = 32
# Up to this share of the probes may find a few neighbours flat by chance.
_CHANCE_SHARE = 0.02

# A track that wobbles looks flat only from afar, among this many times the neighbours.
_WIDENING = 16
# Neighbours are flat if some direction has less than this share of their variance.
_FLAT_SHARE = 0.01
# On a track or surface, three directions hold this share of the variance.
_LEADING_SHARE = 0.95
# A lower variance is only rounding.
_LEAST_VARIANCE = 1e-14


class Gaps(NamedTuple):
    """What queries between the sites would find."""

    exposed: bool  # they lie far outside their nearest sites
    undetermined: bool  # and those lie flat, as along a track, where all sites do not


def probe_gaps(points: Array, neighbors: int, degree: int = 1) -> Gaps:
    """Try fitting polynomials to the nearest points, at places between pairs."""
    count, rank = points.shape
    terms = comb(rank + degree, degree)
    # Fewer would often lie flat by chance.
    width = max(neighbors, 2 * terms, 3 * (rank + 1))
    if width >= count:
        return Gaps(exposed=False, undetermined=False)

    affordable = min(count // _SITES_PER_PROBE, 2 * BUDGET // (width * terms))
    probe_count = int(np.clip(affordable, _FEWEST_PROBES, _MOST_PROBES))
    probes = points_between(points, probe_count)
    # The tree answers few queries, so it is built the quickest way.
    tree = KDTree(points, leafsize=64, compact_nodes=False, balanced_tree=False)
    _, nearest = tree.query(probes, width)

    squared_distances, _ = _spread(points[nearest], probes, degree)
    leverage = squared_distances / (terms - 1)
    exposed = leverage > _EXPOSED_LEVERAGE
    if not exposed.any():
        return Gaps(exposed=False, undetermined=False)

    # Look around the site that is nearest to each exposed probe.
    sites = points[nearest[exposed, 0]][:_MOST_EXAMINED]
    wide = max(width, min(_WIDENING * width, count // _SITES_PER_PROBE))
    flat = np.zeros(len(sites), bool)
    for size in {width, wide}:
        _, around = tree.query(sites, size)
        flat |= _lie_flat(points[around], sites, degree)

    flat_probes = flat.mean() * exposed.sum()
    undetermined = flat_probes > 1 + _CHANCE_SHARE * probe_count
    return Gaps(exposed=True, undetermined=bool(undetermined))


def _lie_flat(neighbours: Array, sites: Array, degree: int) -> Array:
    """Mark the (q, k, r) neighbourhoods that lie along a track or surface."""
    _, term_variances = _spread(neighbours, sites, degree)
    thin = term_variances[:, 0] < _FLAT_SHARE**degree * term_variances[:, -1]

    # Samples of many features are thin too, if one of those takes few values.
    _, variances = _spread(neighbours, sites, 1)
    leading = variances[:, -3:].sum(axis=1)
    return thin & (leading > _LEADING_SHARE * variances.sum(axis=1))


def warn_if_undetermined(
    owner: object, sites: Array, neighbors: int | None, degree: int
) -> None:
    """Warn if ``neighbors`` sites are too few for ``owner``, which fits ``degree``."""
    if neighbors is None or neighbors >= len(sites):
        return
    if neighbors == 1 and degree == 0:  # the nearest value is what was asked for
        return

    span = Span(sites)
    terms = comb(span.rank + degree, degree)
    if neighbors < terms <= len(sites):
        cause = f"a polynomial of degree {degree} on these sites has {terms} terms"
    elif probe_gaps(span.points, neighbors, max(degree, 1)).undetermined:
        cause = "they lie along a line, track or surface, and do not surround it"
    else:
        return

    warn(
        f"The {neighbors} sites that are nearest to a query cannot determine the fit "
        f"of {owner!r}: {cause}. Results between the sites may be far off, which "
        "loo_errors() may not show. Raise neighbors=, or use RBF(neighbors='auto') "
        "or Linear()."
    )


def points_between(points: Array, count: int) -> Array:
    """Return places between pairs of points, whatever their order."""
    order = np.argsort(points @ tie_breaker(points.shape[1]))
    shares = uniform_sequence(3, count)  # for the start, the end and the way between
    picks = (shares[:2] * len(order)).astype(int)
    starts, ends = points[order[picks]]
    return starts + shares[2, :, None] * (ends - starts)


def _spread(neighbours: Array, queries: Array, degree: int) -> tuple[Array, Array]:
    """Return each query's squared Mahalanobis distance, and the principal variances.

    Both are measured on the monomials of the (q, k, r) neighbours.
    """
    count, width, rank = neighbours.shape

    # Each query comes first among its neighbours, which are centred and scaled to one.
    local = np.concatenate([queries[:, None], neighbours], axis=1)
    local -= neighbours.mean(axis=1, keepdims=True)
    local /= np.abs(local[:, 1:]).max(axis=(1, 2), keepdims=True, initial=LEAST_RADIUS)

    (terms,) = monomials(local.reshape(-1, rank), degree)
    terms = terms[:, 1:].reshape(count, width + 1, -1)  # without the constant
    terms -= terms[:, 1:].mean(axis=1, keepdims=True)
    at_query = terms[:, :1]
    at_neighbours = terms[:, 1:]

    covariance = at_neighbours.swapaxes(1, 2) @ at_neighbours / width
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    squares = np.square(at_query @ directions)[:, 0]
    return (squares / variances).sum(axis=1), variances
