"""A partition of unity: overlapping patches of space, whose smooth shares sum to one.

Space is bisected again and again. Across each overlap, one half's share falls from 1 to
0 while the other's rises. A patch's share is the product of those on the way to it.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from sksym._typing import Array
from sksym.shape_functions import _jets as jets

# Patches overlap by about this many spacings of the points in a plane. The overlaps
# then add up to a fixed share of the points, however often space is bisected.
_OVERLAP_SPACINGS = 1.2
# The quintic that rises from 0 to 1 with two derivatives, and those derivatives.
_SMOOTHSTEPS = [np.polyder([6, -15, 10, 0, 0, 0], n) for n in range(3)]


class Ramp(NamedTuple):
    """A smooth step along one axis, from 0 at ``end`` to 1 at ``end + width``."""

    axis: int
    end: float
    width: float  # negative for a step down


class Share(NamedTuple):
    """The share of one patch in the queries that it holds."""

    patch: int
    rows: Array  # of those queries
    jet: jets.WeightJet  # (rows, 1), with its derivatives


# The number of a patch, or two halves, each with the ramp that gives its share.
_Tree: TypeAlias = "int | list[tuple[Ramp, _Tree]]"


def ramps(queries: Array, order: int, steps: Iterable[Ramp]) -> jets.WeightJet:
    """Return the product of smooth steps along different axes, as a (q, 1) jet."""
    factors = {}
    for axis, end, width in steps:
        progress = ((queries[None, :, axis] - end) / width).clip(0, 1)
        factors[axis] = [
            np.polyval(_SMOOTHSTEPS[n], progress) / width**n for n in range(order + 1)
        ]
    return jets.tensor_product(factors, queries.shape, order)


class Partition:
    """Patches of at most ``capacity`` points. ``members`` has the rows in each.

    ``scale`` is the unit of each axis, by which the longest is chosen for a cut.
    """

    def __init__(self, points: Array, scale: Array, capacity: float) -> None:
        self._points = points
        self._scale = scale
        self._capacity = capacity
        self.members: list[Array] = []
        self._tree = self._bisect(np.arange(len(points)))

    def _bisect(self, rows: Array) -> _Tree:
        """Return the tree of these rows, and add its patches to ``members``."""
        if len(rows) <= self._capacity:
            self.members.append(rows)
            return len(self.members) - 1

        spreads = (self._points[rows] - self._points[0]).std(axis=0)
        axis = int((spreads / self._scale).argmax())
        column = self._points[rows, axis]
        middle = column.mean()
        shorter_side = min(middle - column.min(), column.max() - middle)
        reach = _OVERLAP_SPACINGS * shorter_side / len(column) ** 0.5

        # The overlap runs on to the next points, so that it spans a gap.
        low = column[column < middle - reach].max()
        high = column[column > middle + reach].min()

        lower = self._bisect(rows[column < high])
        upper = self._bisect(rows[column > low])
        falling = Ramp(axis, end=high, width=low - high)
        rising = Ramp(axis, end=low, width=high - low)
        return [(falling, lower), (rising, upper)]

    def shares(self, queries: Array, order: int) -> Iterator[Share]:
        """Yield the share of each patch that holds any of the queries."""
        whole = ramps(queries, order, [])
        queue = [(self._tree, np.arange(len(queries)), whole)]

        for node, rows, share in queue:  # which grows meanwhile
            if isinstance(node, int):
                yield Share(node, rows, share)
                continue
            for ramp, half in node:
                jet = jets.product(share, ramps(queries[rows], order, [ramp]))
                inside = jet[0][:, 0] > 0
                if inside.any():
                    queue.append((half, rows[inside], [part[inside] for part in jet]))
