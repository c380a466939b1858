"""Which entries of a sample make one point, and which points have the same gaps.

Samples are flattened to rows. A *factor* is a point that can be missing by itself: an
innermost factor of a `Power` or `Product`, a plain number, or else the whole sample.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from sksym._errors import format_rows, renumbered
from sksym._options import is_named
from sksym._typing import Array
from sksym.spaces import Euclidean, Power, Product
from sksym.spaces._choice import choose
from sksym.spaces._geometry import Geometry
from sksym.spaces._names import space_from
from sksym.spaces._space import Space, point_axes, unflatten

_NUMBER = Euclidean(1)


class Factor(NamedTuple):
    """One point within each sample."""

    space: Space
    entries: Array  # its places in the flattened sample
    path: tuple[int, ...]  # its number in each product, from the outermost in
    weight: float  # of its squared distances

    def describe(self, column_names: list[Any] | None) -> str:
        """Name it for a message."""
        if not self.path:
            return "y"
        name = f"factor {', '.join(map(str, self.path))} of y"
        if column_names is None:
            return name
        own_names = [repr(column_names[entry]) for entry in self.entries]
        return f"{name} (in {format_rows(own_names, most=4)})"


class Group(NamedTuple):
    """Factors that are missing in the same rows, and so share a fit."""

    factors: list[Factor]
    missing: Array  # (m,) bool

    def entries(self) -> Array:
        """Return the places of all its factors in the flattened sample."""
        return np.concatenate([factor.entries for factor in self.factors])

    def describe(self, column_names: list[Any] | None) -> str:
        """Name it for a message."""
        first = self.factors[0].describe(column_names)
        if len(self.factors) == 1:
            return first
        return f"{first} and {len(self.factors) - 1} more with the same gaps"

    def space(self) -> Space:
        """Return the space of those entries. Like factors in a run make a `Power`."""
        spaces: list[Space] = []
        weights = []
        runs = groupby(self.factors, lambda factor: (factor.space, factor.weight))
        for (space, weight), run in runs:
            count = len(list(run))
            if space is _NUMBER:
                spaces.append(Euclidean(count))
            elif count > 1:
                spaces.append(Power(space, count))
            else:
                spaces.append(space)
            weights.append(weight)
        return spaces[0] if len(spaces) == 1 else Product(spaces, weights)


def find_geometry(space: str | Space, values: Array) -> Geometry:
    """Return the geometry that a fit would find, if the values had no gaps.

    It may depend on the values, as "auto" and a signature do. So the nearest complete
    point before it stands in for each incomplete one.
    """
    innermost = None
    if is_named(space, "auto"):
        axes = 2
    else:
        innermost = space_from(space, "'auto', ")
        values = unflatten(innermost, values)
        while isinstance(innermost, Power):
            innermost = space_from(innermost.space)
        axes = point_axes(innermost)

    point_shape = values.shape[max(values.ndim - axes, 1) :]
    points = values.reshape(-1, prod(point_shape))
    complete = ~np.isnan(points).any(axis=1)
    if not complete.any():
        plain_numbers = innermost is None and values.ndim <= 2
        if not (plain_numbers or isinstance(innermost, Euclidean | Product)):
            raise ValueError(
                f"Every point of y, of shape {point_shape}, has a missing entry, so "
                "there is nothing to fill them from. If a sample holds several points, "
                "name their space, as in KarcherMean('quaternion'), or 'euclidean' for "
                "coordinates."
            )
        return choose(space, np.zeros_like(values), "y")[0]

    first = int(complete.argmax())
    sources = np.maximum.accumulate(np.where(complete, np.arange(len(points)), first))
    without_gaps = points.take(sources, axis=0).reshape(values.shape)

    # A fault in the first complete point is its own, not that of the copies before it.
    first_sample = first * len(values) // len(points)
    with renumbered(np.arange(len(values)).clip(min=first_sample)):
        return choose(space, without_gaps, "y")[0]


def factors_of(geometry: Geometry) -> list[Factor]:
    """List the factors of a sample, in the order of their entries."""
    entries = np.arange(prod(geometry.shape)).reshape(geometry.shape)
    return list(_factors(geometry, entries, (), 1.0))


def _factors(
    geometry: Geometry, entries: Array, path: tuple[int, ...], weight: float
) -> Iterator[Factor]:
    if isinstance(geometry.space, Euclidean):
        for place in np.ndindex(geometry.shape):
            yield Factor(_NUMBER, entries[place].reshape(1), path + place, weight)
    elif isinstance(geometry.space, Power):
        inner = geometry.factors[0].geometry
        counts = geometry.shape[: len(geometry.shape) - len(inner.shape)]
        for place in np.ndindex(counts):
            yield from _factors(inner, entries[place], path + place, weight)
    elif isinstance(geometry.space, Product):
        parts = geometry.parts(["point"], [entries])
        for number, (part, (own_entries,)) in enumerate(parts):
            own_weight = weight * part.weight
            yield from _factors(part.geometry, own_entries, (*path, number), own_weight)
    else:
        yield Factor(cast(Space, geometry.space), entries.ravel(), path, weight)


def group_by_gaps(factors: list[Factor], rows: Array) -> list[Group]:
    """Group the factors that have a NaN in some of the (m, entries) ``rows``."""
    is_nan = np.ascontiguousarray(np.isnan(rows).T)  # so that each entry is one block
    sharing: defaultdict[bytes, list[Factor]] = defaultdict(list)
    for factor in factors:
        missing = is_nan[factor.entries].any(axis=0)
        if missing.any():
            sharing[missing.tobytes()].append(factor)
    return [
        Group(factors=members, missing=np.frombuffer(pattern, bool))
        for pattern, members in sharing.items()
    ]
