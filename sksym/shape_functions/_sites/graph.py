"""Which sites are neighbours, found in close to linear time.

On a line or a full grid they are the adjacent sites. Elsewhere this is Toussaint's
relative neighbourhood graph among the nearest few, whose components are joined by
their shortest edges, as in Borůvka's algorithm.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sksym._arrays import spaced_rows
from sksym._typing import Array
from sksym.shape_functions._sites.extent import unit_box
from sksym.shape_functions._sites.lattice import Lattice, find_lattice

# Edges go to this many nearest sites, enough to surround a site in a plane.
_NEAREST_SITES = 8
# Lengths in this ratio are equal but for rounding.
_TIED_RATIO = 0.999999
# Clusters are joined through at most this many sites, which bounds the time.
_MOST_CANDIDATES = 20_000
# In more dimensions than this, an exact search for the nearest takes quadratic time.
_EXACT_DIMENSIONS = 4


def neighbouring_pairs(sites: Array) -> Array:
    """Return (e, 2) rows of distinct sites: short edges that connect them all."""
    count, dimension = sites.shape
    if dimension == 1 or count < 3:
        order = np.argsort(sites[:, 0], kind="stable")
        return np.c_[order[:-1], order[1:]]

    lattice = find_lattice(sites)
    if lattice is not None and lattice.full:
        return _adjacent_nodes(lattice)

    offset, scale = unit_box(sites)
    points = (sites - offset) / scale
    pairs = _relative_neighbours(points)
    while (labels := components(pairs, count)).any():
        pairs = np.r_[pairs, _joining_edges(points, labels)]

    # Keep each edge once, whichever way it was found.
    keys = np.unique(pairs.min(axis=1) * count + pairs.max(axis=1))
    return np.transpose(np.divmod(keys, count))


def components(pairs: Array, count: int) -> Array:
    """Number the connected parts of a graph on ``count`` nodes."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    _, labels = connected_components(graph.tocsr(), directed=False)
    return labels


def _adjacent_nodes(lattice: Lattice) -> Array:
    """Return the pairs of sites that follow each other along an axis of a full grid."""
    pairs = []
    for axis in range(lattice.table.ndim):
        layers = np.moveaxis(lattice.table, axis, 0)
        pairs.append(np.c_[layers[:-1].ravel(), layers[1:].ravel()])
    return np.concatenate(pairs)


def _nearest(points: Array, queries: Array, count: int) -> tuple[Array, Array]:
    """Return the distances and rows of the nearest points, roughly in many axes."""
    slack = max(0, points.shape[1] - _EXACT_DIMENSIONS) / _EXACT_DIMENSIONS
    return KDTree(points).query(queries, count, eps=slack)


def _relative_neighbours(points: Array) -> Array:
    """Join each site to a near one, unless a nearer one is also closer to that."""
    width = min(_NEAREST_SITES + 1, len(points))
    distances, nearest = _nearest(points, points, width)

    pairs = []
    for place in range(width):
        partners = nearest[:, place]
        rows = np.flatnonzero(partners != np.arange(len(points)))
        for nearer in range(1, place):
            steps = points[nearest[rows, nearer]] - points[partners[rows]]
            detours = np.linalg.norm(steps, axis=1)
            rows = rows[detours > _TIED_RATIO * distances[rows, place]]
        pairs.append(np.c_[rows, partners[rows]])
    return np.concatenate(pairs)


def _joining_edges(points: Array, labels: Array) -> Array:
    """Return an edge from each cluster to the nearest other one."""
    _, one_of_each = np.unique(labels, return_index=True)
    candidates = np.union1d(one_of_each, spaced_rows(len(points), _MOST_CANDIDATES))
    gaps = np.full(len(candidates), np.inf)
    partners = candidates.copy()

    # Two labels differ in some bit, so splitting by each bit parts every two clusters.
    for bit in range(int(labels.max()).bit_length()):
        has_bit = (labels[candidates] >> bit) % 2 == 1
        for side in (has_bit, ~has_bit):
            own = np.flatnonzero(side)
            others = candidates[~side]
            distances, nearest = _nearest(points[others], points[candidates[own]], 1)
            closer = distances < gaps[own]
            gaps[own[closer]] = distances[closer]
            partners[own[closer]] = others[nearest[closer]]

    by_gap = np.argsort(gaps, kind="stable")
    _, first_of_each = np.unique(labels[candidates[by_gap]], return_index=True)
    closest = by_gap[first_of_each]
    return np.c_[candidates[closest], partners[closest]]
