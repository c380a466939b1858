"""Signs for quaternions that agree between neighbouring sites.

They are propagated along a minimum spanning tree, as in phase unwrapping.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from sksym._linalg.spherical import continuous_signs, dot
from sksym._typing import Array
from sksym.shape_functions._sites.graph import components, neighbouring_pairs
from sksym.spaces._geometry import Geometry


def unwrap_signs(geometry: Geometry, sites: Array, values: Array) -> Array:
    """Negate values so that neighbours point the same way as at the lowest site.

    A loop of sites round which the values turn once must flip somewhere. It does so
    where they differ most. Each factor of a product has its own signs.
    """
    if not geometry.signed:
        return values
    if geometry.factors:
        unwrapped = [
            unwrap_signs(factor.geometry, sites, part)
            for factor, part in geometry.parts(["point"], [values])
        ]
        return geometry.join("point", unwrapped)
    if sites.shape[1] == 1:
        return _along_line(sites[:, 0], values)
    return _along_tree(sites, values)


def _along_line(places: Array, values: Array) -> Array:
    order = places.argsort(kind="stable")
    unwrapped = continuous_signs(values.take(order, axis=0))
    return unwrapped.take(order.argsort(), axis=0)


def _along_tree(sites: Array, values: Array) -> Array:
    # Each of the copies at a site is a node, in a graph of its own.
    vectors = values.reshape(-1, values.shape[-1])
    copies = len(vectors) // len(sites)
    pairs = copies * neighbouring_pairs(sites)[:, None] + np.arange(copies)[:, None]
    edges = _spanning_tree(vectors, pairs.reshape(-1, 2))

    # In a doubled graph, node 2i is vector i and node 2i + 1 is its negative. Joining
    # the nodes that point the same way splits each tree's nodes into two sides.
    opposed = dot(vectors[edges[:, 0]], vectors[edges[:, 1]]) < 0
    aligned = 2 * edges
    aligned[opposed, 1] += 1
    negated = aligned ^ 1
    sides = components(np.concatenate([aligned, negated]), 2 * len(vectors))[::2]
    sides = sides.reshape(*values.shape[:-1], 1)

    lowest_site = np.lexsort(sites.T[::-1])[0]
    return np.where(sides == sides[lowest_site], 1.0, -1.0) * values


def _spanning_tree(vectors: Array, pairs: Array) -> Array:
    """Break each loop among the pairs where its vectors are least parallel."""
    count = len(vectors)
    if len(pairs) < count:
        return pairs
    # Any falling function of |cos| gives the same tree, if it is never zero.
    lengths = 2 - np.abs(dot(vectors[pairs[:, 0]], vectors[pairs[:, 1]]))
    graph = coo_array((lengths, tuple(pairs.T.astype(np.int32))), (count, count))
    return np.transpose(minimum_spanning_tree(graph).nonzero()).astype(np.intp)
