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

# Enough places to meet a gap that is not rare. So many exposed ones are examined.
_PROBES, _EXAMINED = (32, 512), 64
# There is a probe for so many sites, and the widest neighbourhood holds that share.
_SITES_A_PROBE = 16
# Squared standard deviations from its neighbours, for each term, that expose a query.
# A share of such queries as rare as the second is chance, unless one passes the third.
_EXPOSED, _RARE, _FAR_EXPOSED = 32, 0.02, 3200
# Neighbours are flat if some direction has less than this share of their variance.
# On a track or surface three directions hold the second. The third is only rounding.
_FLAT, _LOW_DIMENSIONAL, _LEAST_VARIANCE = 0.01, 0.95, 1e-14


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
        return Gaps(False, False)
    affordable = min(count // _SITES_A_PROBE, 2 * BUDGET // (width * terms))
    probes = points_between(points, int(np.clip(affordable, *_PROBES)))
    tree = KDTree(points, leafsize=64, compact_nodes=False, balanced_tree=False)
    nearest = tree.query(probes, width)[1]
    leverage = _spread(points[nearest], probes, degree)[0] / (terms - 1)
    exposed = leverage > _EXPOSED
    if exposed.mean() < _RARE and leverage.max() < _FAR_EXPOSED:
        return Gaps(False, False)
    sites = points[nearest[exposed, 0]][:_EXAMINED]
    flat = np.zeros(len(sites), bool)
    # A track that wobbles looks flat only from farther off.
    widest = max(width, count // _SITES_A_PROBE)
    for size in {min(width * scale, widest) for scale in (1, 4, 16)}:
        around = points[tree.query(sites, size)[1]]
        variances = _spread(around, sites, degree)[1]
        thin = variances[:, 0] < _FLAT**degree * variances[:, -1]
        # Samples of many features are flat too, if one of those takes few values.
        variances = _spread(around, sites, 1)[1]
        leading = variances[:, -3:].sum(axis=1)
        flat |= thin & (leading > _LOW_DIMENSIONAL * variances.sum(axis=1))
    return Gaps(True, bool(flat.mean() * exposed.sum() > 1 + _RARE * len(probes)))


def warn_if_undetermined(
    owner: object, sites: Array, neighbors: int | None, degree: int
) -> None:
    """Warn if ``neighbors`` sites are too few for ``owner``, which fits ``degree``."""
    if neighbors is None or neighbors >= len(sites) or (neighbors, degree) == (1, 0):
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
    shares = uniform_sequence(3, count)
    starts, ends = points[order[(shares[:2] * len(order)).astype(int)]]
    return starts + shares[2, :, None] * (ends - starts)


def _spread(neighbours: Array, queries: Array, degree: int) -> tuple[Array, Array]:
    """Return each query's squared Mahalanobis distance, and the principal variances.

    Both are measured on the monomials of the (q, k, r) neighbours.
    """
    local = np.concatenate([queries[:, None], neighbours], axis=1)
    local -= neighbours.mean(axis=1, keepdims=True)
    local /= np.abs(local[:, 1:]).max(axis=(1, 2), keepdims=True, initial=LEAST_RADIUS)
    terms = monomials(local.reshape(-1, local.shape[2]), degree)[0][:, 1:]
    terms = terms.reshape(*local.shape[:2], -1)
    terms -= terms[:, 1:].mean(axis=1, keepdims=True)
    covariance = terms[:, 1:].swapaxes(1, 2) @ terms[:, 1:] / neighbours.shape[1]
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    distances = (np.square(terms[:, :1] @ directions)[:, 0] / variances).sum(axis=1)
    return distances, variances
