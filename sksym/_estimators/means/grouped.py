"""The Karcher means of many groups of points, solved together.

Groups of like size are padded to one width with zero weights, and are then the rows of
one batch of equations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import is_missing, refuse_masks
from sksym._errors import format_rows, require
from sksym._estimators.input.weights import CANCELLED, normalize_weights
from sksym._estimators.means.averaging import Mean, WeightedPoints
from sksym._estimators.reports import NEARER_VALUES, warn_not_unique, warn_unconverged
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._schemes.solver import MAX_ITER, TOL, solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import MEAN_COPIES, Geometry

# A group of more bytes than this fills the caches and the workers by itself.
_LARGEST_IN_BATCH = 2**17


class Groups(NamedTuple):
    """Sorted labels, and the place of each sample's own among them."""

    labels: Array
    codes: Array

    def members(self) -> tuple[Array, Array, Array]:
        """Return the rows in the order of their groups, and the starts and sizes."""
        sizes = np.bincount(self.codes, minlength=len(self.labels))
        return np.argsort(self.codes, kind="stable"), sizes.cumsum() - sizes, sizes


def read_groups(groups: ArrayLike, count: int) -> Groups:
    refuse_masks(groups, "groups")
    given = np.asarray(groups)
    if given.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"groups has shape {given.shape}, but there are {count} samples. Pass one "
            "label for each."
        )
    given = given.ravel()
    if given.dtype == object:
        missing = np.array([is_missing(label) or label != label for label in given])
    else:
        missing = given != given
    require(~missing, "has no label in groups. Give it one, or leave it out.")
    try:
        return Groups(*np.unique(given, return_inverse=True))
    except TypeError:
        raise ValueError(
            "The labels in groups cannot be sorted. Make them all strings, or all "
            "numbers."
        ) from None


def weighted_groups(given: ArrayLike, weights: Array) -> Groups:
    """Read the labels, and refuse a group whose weights have no positive sum."""
    groups = read_groups(given, len(weights))
    largest = np.zeros(len(groups.labels))
    np.maximum.at(largest, groups.codes, np.abs(weights))
    scaled = weights / np.where(largest, largest, 1)[groups.codes]
    sums, sizes = (np.bincount(groups.codes, w) for w in (scaled, np.abs(scaled)))
    if not (positive := sums > CANCELLED * sizes).all():
        raise ValueError(
            f"The weights of group {groups.labels[positive.argmin()]} sum to zero or "
            "less. Make the sum positive, or leave that group out."
        )
    return groups


class GroupMeans(NamedTuple):
    """The first fields of a `Mean`, for each group."""

    points: Array
    residuals: Array
    exist: Array
    ambiguous: Array

    def require_all(self, labels: Array, subject: str) -> Array:
        """Return the points, or raise for a group that has no mean."""
        sound = self.exist & is_finite(self.points, self.points.ndim - 1)
        for row in np.flatnonzero(~sound):
            failed = Mean(self.points[row], 0.0, 0, self.exist[row], False)
            failed.checked(f"{subject} {labels[row]}" if subject else "these points")
        return self.points

    def check(self, labels: Array, subject: str) -> Array:
        """Like `require_all`, and warn of means that did not converge."""
        self.require_all(labels, subject)
        warn_unconverged(self.residuals, f"{subject} at sorted place", NEARER_VALUES)
        return self.points

    def report(self, geometry: Geometry, labels: Array, subject: str) -> Array:
        """Like `check`, and warn of means that may not be unique."""
        self.check(labels, subject)
        if self.ambiguous.any():
            where = f"{subject} {format_rows(labels[self.ambiguous])}"
            warn_not_unique(geometry, f"In {where} the points")
        return self.points


class GroupedPoints(NamedTuple):
    """Points in groups, in each of which the weights have a positive sum."""

    geometry: Geometry
    points: Array
    weights: Array
    groups: Groups

    def means(self, workers: Workers, tol: float = TOL) -> GroupMeans:
        """Average each group. Nothing is reported."""
        points, count = self.points, len(self.groups.labels)
        stack = np.empty((count, *points.shape[1:]), points.dtype)
        means = GroupMeans(stack, np.zeros(count), *np.zeros((2, count), bool))
        for batch, members, shares in self.batches():
            found = member_means(self.geometry, points, members, shares, workers, tol)
            for whole, part in zip(means, found, strict=True):
                whole[batch] = part
        return means

    def batches(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield q groups, with the (q, k) rows of their members and those weights.

        Sizes in a batch are within a factor √2, so that little is spent on padding.
        """
        kept, (labels, codes) = np.flatnonzero(self.weights), self.groups
        order, starts, sizes = Groups(labels, codes[kept]).members()
        alone = sizes * self.geometry.point_bytes > _LARGEST_IN_BATCH
        bins = np.where(alone, -1 - np.arange(len(sizes)), np.ceil(2 * np.log2(sizes)))
        for size_bin in np.unique(bins):
            batch = np.flatnonzero(bins == size_bin)
            columns = np.arange(sizes[batch].max())
            real = columns < sizes[batch, None]
            members = kept[order[starts[batch, None] + columns * real]]
            yield batch, members, self.weights[members] * real


def member_means(
    geometry: Geometry,
    points: Array,
    members: Array,
    weights: Array,
    workers: Workers,
    tol: float = TOL,
) -> GroupMeans:
    """Average the points that each row of (q, k) ``members`` lists, by ``weights``."""
    if len(members) == 1:
        every = np.array_equal(members[0], np.arange(len(points)))  # spares a copy
        own = points if every else points[members[0]]
        mean = WeightedPoints(geometry, own, weights[0], workers).mean(tol)
        found = mean.point, mean.residual, mean.exists, mean.ambiguous
        return GroupMeans._make(np.asarray(part)[None] for part in found)

    def task(rows: Array, shares: Array) -> tuple[Array, ...]:
        data = geometry.prepare(points[rows.ravel()])
        places = np.arange(rows.size).reshape(rows.shape)
        stencil = Stencil(places, normalize_weights(shares))
        means = solve(geometry, data, stencil, tol, MAX_ITER)
        return means.points, means.unconverged_residuals, means.exist, means.ambiguous

    row_bytes = MEAN_COPIES * members.shape[1] * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        parts = workers.rows(task, members, weights, row_bytes=row_bytes, local=True)
    return GroupMeans._make(parts)
