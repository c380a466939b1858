"""A hierarchy of bounding boxes, searched for many queries at once."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import distance_transform_edt

from sksym._typing import Array
from sksym.shape_functions._sites.extent import extent

ROOT = 1

# The most (query, box) pairs that are examined together, which bounds the memory.
_MAX_PAIRS = 2**14
# Added to a range in the unit box, so that a constant axis has one bucket.
_LEAST_RANGE = 1e-12


def first_occurrences(keys: Array) -> Array:
    """Return the index at which each distinct key first occurs."""
    _, indices = np.unique(keys, return_index=True)
    return indices


class BoxTree:
    """A complete binary tree over simplices, given as (n, vertices, r) corners.

    Node 1 is the root, and node i has the children 2i and 2i + 1. ``lows`` and
    ``highs`` bound each node, and ``samples`` holds a point of one of its simplices.
    ``items`` gives the simplex at each leaf, or -1 for the copies that fill the tree.
    """

    def __init__(self, corners: Array) -> None:
        count, _, rank = corners.shape
        depth = (count - 1).bit_length()
        leaves = 2**depth
        centres = corners.mean(axis=1)
        order = _leaf_order(centres, depth)
        self.corners = corners

        # The leaves are the second half of the nodes.
        self.lows = np.zeros((2 * leaves, rank))
        self.highs = np.zeros((2 * leaves, rank))
        self.samples = np.zeros((2 * leaves, rank))
        self.lows[leaves:] = corners.min(axis=1)[order]
        self.highs[leaves:] = corners.max(axis=1)[order]
        self.samples[leaves:] = centres[order]

        for level in reversed(range(depth)):
            nodes = np.arange(2**level, 2 ** (level + 1))
            left = 2 * nodes
            right = left + 1
            self.lows[nodes] = np.minimum(self.lows[left], self.lows[right])
            self.highs[nodes] = np.maximum(self.highs[left], self.highs[right])
            # Sampling alternate children keeps a sample away from its box's corners.
            self.samples[nodes] = self.samples[left + nodes % 2]

        originals = first_occurrences(order)
        self.items = np.full(leaves, -1, np.intp)
        self.items[originals] = order[originals]

    def search(
        self, count: int, promising: Callable[[Array, Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield batches of (query, simplex) pairs, for ``count`` queries.

        The search descends where ``promising(queries, nodes)`` is true.
        """
        first_leaf = len(self.items)

        # The nodes of one batch are all on the same level of the tree.
        pending = [(np.arange(count), np.full(count, ROOT, np.intp))]
        while pending:
            rows, nodes = pending.pop()
            if len(rows) > _MAX_PAIRS:
                pending.append((rows[_MAX_PAIRS:], nodes[_MAX_PAIRS:]))
                rows = rows[:_MAX_PAIRS]
                nodes = nodes[:_MAX_PAIRS]

            keep = promising(rows, nodes)
            rows = rows[keep]
            nodes = nodes[keep]
            if not len(rows):
                continue

            if nodes[0] < first_leaf:
                children = 2 * nodes[:, None] + np.arange(2)
                pending.append((rows.repeat(2), children.ravel()))
            else:
                items = self.items[nodes - first_leaf]
                original = items >= 0
                yield rows[original], items[original]


def _leaf_order(centres: Array, depth: int) -> Array:
    """Return the simplex at each leaf, repeating some to make 2**depth of them.

    Each node's simplices are halved at the median of the axis where they spread most.
    """
    leaves = 2**depth
    order = np.arange(leaves, dtype=np.intp) * len(centres) // leaves
    for level in range(depth):
        members = order.reshape(2**level, -1)
        coordinates = centres.T[:, members]  # (axes, nodes, members)
        widest_axes = np.ptp(coordinates, axis=2).argmax(axis=0)
        keys = coordinates[widest_axes, np.arange(len(members))]
        halves = np.argpartition(keys, keys.shape[1] // 2, axis=1)
        order = np.take_along_axis(members, halves, axis=1).ravel()
    return order


class Buckets:
    """A regular grid over some points, which finds one that is near a query."""

    def __init__(self, points: Array) -> None:
        count, rank = points.shape
        self._size = max(1, int(count ** (1 / rank)))
        self._low, high, _ = extent(points)
        self._rate = self._size / (high - self._low + _LEAST_RANGE)

        occupants = np.full(self._size**rank, -1, np.intp)
        occupants[self._bucket(points)] = np.arange(count)
        occupants = occupants.reshape([self._size] * rank)

        # An empty bucket borrows the point of the nearest bucket that has one.
        nearest = distance_transform_edt(
            occupants < 0, return_distances=False, return_indices=True
        )
        self._table = occupants[tuple(nearest)].ravel()

    def _bucket(self, points: Array) -> Array:
        """Return the flat index of each point's bucket."""
        buckets = np.zeros(len(points), np.intp)
        for column, low, rate in zip(points.T, self._low, self._rate, strict=True):
            along_axis = ((column - low) * rate).clip(0, self._size - 1)
            buckets *= self._size
            buckets += along_axis.astype(np.intp)
        return buckets

    def nearby_rows(self, queries: Array) -> Array:
        """Return the row of a point near each query."""
        return self._table.take(self._bucket(queries))
