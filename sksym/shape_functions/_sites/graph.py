"""Which sites are neighbours, found in close to linear time."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from sksym._arrays import spaced_rows
from sksym._typing import Array
from sksym.shape_functions._sites.extent import unit_box
from sksym.shape_functions._sites.lattice import find_lattice

_NEAREST = 8
# Clusters are joined through at most so many of their sites.
_MOST_PIERS = 20_000


def neighbouring_pairs(sites: Array) -> Array:
    """Return (e, 2) rows of distinct sites: short edges that connect them all."""
    if sites.shape[1] == 1 or len(sites) < 3:
        order = np.argsort(sites[:, 0], kind="stable")
        return np.c_[order[:-1], order[1:]]
    lattice = find_lattice(sites)
    if lattice is not None and lattice.full:
        lines = (np.moveaxis(lattice.table, a, 0) for a in range(sites.shape[1]))
        return np.concatenate([np.c_[t[:-1].ravel(), t[1:].ravel()] for t in lines])
    offset, scale = unit_box(sites)
    points = (sites - offset) / scale
    pairs = _unobstructed(points)
    while (labels := components(pairs, len(points))).any():
        pairs = np.r_[pairs, _bridges(points, labels)]
    keys = np.unique(pairs.min(axis=1) * len(points) + pairs.max(axis=1))
    return np.transpose(np.divmod(keys, len(points)))


def components(pairs: Array, count: int) -> Array:
    """Number the connected parts of a graph on ``count`` nodes."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    return connected_components(graph.tocsr(), directed=False)[1]


def _nearest(tree: KDTree, points: Array, count: int) -> tuple[Array, Array]:
    # In many dimensions an exact search takes quadratic time.
    return tree.query(points, count, eps=max(0, points.shape[1] - 4) / 4)


def _unobstructed(points: Array) -> Array:
    """Join each site to those near it to which none of the others is nearer."""
    gaps, near = _nearest(KDTree(points), points, min(_NEAREST + 1, len(points)))
    pairs = []
    for far in range(near.shape[1]):
        rows = np.flatnonzero(near[:, far] != np.arange(len(points)))
        for between in range(1, far):
            steps = points[near[rows, between]] - points[near[rows, far]]
            rows = rows[np.linalg.norm(steps, axis=1) > 0.999999 * gaps[rows, far]]
        pairs.append(np.c_[rows, near[rows, far]])
    return np.concatenate(pairs)


def _bridges(points: Array, labels: Array) -> Array:
    """Join each cluster to its nearest. Two labels differ in at least one bit."""
    firsts = np.unique(labels, return_index=True)[1]
    piers = np.union1d(firsts, spaced_rows(len(points), _MOST_PIERS))
    gaps, partners = np.full(len(piers), np.inf), piers.copy()
    for bit in range(int(labels.max()).bit_length()):
        upper = (labels[piers] >> bit) % 2 == 1
        for side in (upper, ~upper):
            own, others = np.flatnonzero(side), piers[~side]
            found, which = _nearest(KDTree(points[others]), points[piers[own]], 1)
            better = found < gaps[own]
            gaps[own[better]] = found[better]
            partners[own[better]] = others[which[better]]
    order = np.argsort(gaps, kind="stable")
    best = order[np.unique(labels[piers[order]], return_index=True)[1]]
    return np.c_[piers[best], partners[best]]
