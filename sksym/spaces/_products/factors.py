"""One factor of a product of spaces, repeated any number of times, and its arrays.

A factor's arrays have the shape (..., count, *item). The copies lie along the axis
``count``, which to the factor's own geometry is one more leading axis.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sksym._linalg.jets import Jet
from sksym._typing import Array, Shape
from sksym.spaces._arguments import as_group
from sksym.spaces._geometry import Geometry

Kind: TypeAlias = Literal[
    "point", "frame", "data", "tangent", "element", "vector", "packed"
]
"""What an array holds. Vectors come from `to_vector`, and packed rows from `pack`."""

# The copies are taken in slices of this size, which bounds the temporary arrays.
_SLICE_BYTES = 2**20


class Item(NamedTuple):
    """The layout of one copy's array."""

    shape: Shape
    dtype: np.dtype


class Factor:
    """``count`` copies of a geometry, whose squared distances have a ``weight``."""

    def __init__(self, geometry: Geometry, count: int, weight: float = 1.0) -> None:
        self.geometry = geometry
        self.count = count
        self.weight = weight
        self._items: dict[Kind, Item] = {}

    def item(self, kind: Kind) -> Item:
        """Return the shape and the type of one copy's array."""
        if kind not in self._items:
            example = self._example(kind)
            self._items[kind] = Item(shape=example.shape[1:], dtype=example.dtype)
        return self._items[kind]

    def _example(self, kind: Kind) -> Array:
        """Return a stack of one array of this kind."""
        geometry = self.geometry
        tangents: Array = np.zeros((1, *geometry.tangent_shape), geometry.numbers)
        match kind:
            case "point":
                return np.zeros((1, *geometry.shape), geometry.numbers)
            case "frame":
                return geometry.frame(geometry.origin()[None])
            case "data":
                return geometry.prepare(geometry.origin()[None])
            case "tangent":
                return tangents
            case "element":
                return np.zeros((1, *as_group(geometry).element_shape), tangents.dtype)
            case "vector":
                axes = geometry.axes(geometry.reference_frame(geometry.origin()))
                return geometry.to_vector(axes, tangents)
            case "packed":
                return geometry.pack(tangents)

    def width(self, kind: Kind) -> int:
        """Return the number of entries of all the copies."""
        return self.count * prod(self.item(kind).shape)

    def leading(self, kind: Kind, array: Array) -> Shape:
        """Return the shape of the axes before that of the copies."""
        return array.shape[: -1 - len(self.item(kind).shape)]

    def stack(self, kind: Kind, array: Array) -> Array:
        """Merge the leading axes with that of the copies."""
        return array.reshape(-1, *self.item(kind).shape)

    def unstack(self, stack: Array) -> Array:
        """Undo `stack`, for one leading axis."""
        return stack.reshape(-1, self.count, *stack.shape[1:])

    def stack_rows(self, rows: Array) -> Array:
        """Return where the copies of some rows are after `stack`."""
        return np.add.outer(self.count * rows, np.arange(self.count)).ravel()

    def equations(self, data: Array, weights: Array) -> tuple[Array, Array]:
        """Turn (q, k, count) values and (q, k) weights into q · count rows of k."""
        rows = data.swapaxes(1, 2).reshape(-1, data.shape[1], *data.shape[3:])
        return rows, weights.repeat(self.count, axis=0)

    def slices(self) -> Iterator[slice]:
        """Cut the copies into slices of bounded size."""
        step = max(int(_SLICE_BYTES // self.geometry.point_bytes), 1)
        return (slice(start, start + step) for start in range(0, self.count, step))

    def apply(
        self,
        method: Callable[..., Array | Jet],
        kinds: Sequence[Kind],
        arrays: Sequence[Array],
    ) -> Array | Jet:
        """Call a method of the geometry that broadcasts, on one slice at a time.

        Jets, which may stand in place of arrays, are not sliced.
        """
        if kinds[0] == "frame" and len(arrays) > 1:
            arrays = [self.shared(arrays[0]), *arrays[1:]]
        slices = list(self.slices())
        if len(slices) == 1 or any(isinstance(array, Jet) for array in arrays):
            return method(*arrays)

        copy_axes = [
            array.ndim - 1 - len(self.item(kind).shape)
            for kind, array in zip(kinds, arrays, strict=True)
        ]
        results: list[Array] = []
        for copies in slices:
            sliced = [
                _slice(array, axis, copies)
                for array, axis in zip(arrays, copy_axes, strict=True)
            ]
            results.append(np.asarray(method(*sliced)))
        return np.concatenate(results, axis=max(copy_axes))

    def shared(self, frames: Array) -> Array:
        """Return the one frame that all copies have, if they do. It is much quicker."""
        is_one_sample = not self.leading("frame", frames)
        if is_one_sample and (frames == frames[0]).all():
            return frames[0]
        return frames


def distinct_labels(factors: Sequence[Factor], labels: Sequence[Array]) -> list[Array]:
    """Repeat each factor's labels for its copies, so that no two copies share one."""
    distinct = []
    first_unused = 0
    for factor, own_labels in zip(factors, labels, strict=True):
        labels_per_copy = own_labels.max(initial=0) + 1
        offsets = first_unused + labels_per_copy * np.arange(factor.count)
        distinct.append(np.add.outer(offsets, own_labels))
        first_unused += labels_per_copy * factor.count
    return distinct


def _slice(array: Array, axis: int, copies: slice) -> Array:
    """Slice along the axis of the copies, which is −1 for a shared frame."""
    if axis < 0:
        return array
    return array[(slice(None),) * axis + (copies,)]
