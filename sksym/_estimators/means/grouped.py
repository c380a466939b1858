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
_MOST_BYTES_IN_BATCH = 2**17


class Members(NamedTuple):
    """The samples' rows, sorted by group, and where each group lies among them."""

    rows: Array
    starts: Array
    sizes: Array


class Groups(NamedTuple):
    """The distinct labels, sorted, and for each sample the index of its label."""

    labels: Array
    codes: Array

    def members(self) -> Members:
        rows = np.argsort(self.codes, kind="stable")
        sizes = np.bincount(self.codes, minlength=len(self.labels))
        return Members(rows=rows, starts=sizes.cumsum() - sizes, sizes=sizes)


def one_group(count: int) -> Groups:
    """Return the groups of samples that were given none."""
    return Groups(labels=np.zeros(1, int), codes=np.zeros(count, np.intp))


def read_groups(groups: ArrayLike, count: int) -> Groups:
    refuse_masks(groups, "groups")
    given = np.asarray(groups)
    if given.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"groups has shape {given.shape}, but there are {count} samples. Pass one "
            "label for each."
        )
    given = given.ravel()

    # NaN and NaT differ from themselves.
    if given.dtype == object:
        missing = np.array([is_missing(label) or label != label for label in given])
    else:
        missing = given != given
    require(~missing, "has no label in groups. Give it one, or leave it out.")

    try:
        labels, codes = np.unique(given, return_inverse=True)
    except TypeError:
        raise ValueError(
            "The labels in groups cannot be sorted. Make them all strings, or all "
            "numbers."
        ) from None
    return Groups(labels, codes)


def weighted_groups(given: ArrayLike, weights: Array) -> Groups:
    """Read the labels, and refuse a group whose weights have no positive sum."""
    groups = read_groups(given, len(weights))

    # Each group's weights are scaled by its largest, so that no sum overflows.
    largest = np.zeros(len(groups.labels))
    np.maximum.at(largest, groups.codes, np.abs(weights))
    scaled = weights / np.where(largest > 0, largest, 1)[groups.codes]

    sums = np.bincount(groups.codes, scaled)
    absolute_sums = np.bincount(groups.codes, np.abs(scaled))
    positive = sums > CANCELLED * absolute_sums
    if not positive.all():
        raise ValueError(
            f"The weights of group {groups.labels[positive.argmin()]} sum to zero or "
            "less. Make the sum positive, or leave that group out."
        )
    return groups


class GroupMeans(NamedTuple):
    """The mean of each group, and what is known of it, as in `Mean`."""

    points: Array
    residuals: Array
    exist: Array
    ambiguous: Array

    def require_all(self, labels: Array, subject: str) -> Array:
        """Return the points, or raise for a group that has no mean."""
        sound = self.exist & is_finite(self.points, self.points.ndim - 1)
        for row in np.flatnonzero(~sound):
            failed = Mean(
                point=self.points[row],
                residual=0.0,
                steps=0,
                exists=self.exist[row],
                ambiguous=False,
            )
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


class PaddedGroups(NamedTuple):
    """A batch of q groups, padded with zero weights to k members each."""

    codes: Array  # (q,)
    members: Array  # (q, k) rows of the points
    weights: Array  # (q, k)


class GroupedPoints(NamedTuple):
    """Points in groups, in each of which the weights have a positive sum."""

    geometry: Geometry
    points: Array
    weights: Array
    groups: Groups

    def means(self, workers: Workers, tol: float = TOL) -> GroupMeans:
        """Average each group. Nothing is reported."""
        geometry, points, _, groups = self
        count = len(groups.labels)
        means = GroupMeans(
            points=np.empty((count, *points.shape[1:]), points.dtype),
            residuals=np.zeros(count),
            exist=np.zeros(count, bool),
            ambiguous=np.zeros(count, bool),
        )
        for codes, members, weights in self.batches():
            found = member_means(geometry, points, members, weights, workers, tol)
            for field, values in zip(means, found, strict=True):
                field[codes] = values
        return means

    def batches(self) -> Iterator[PaddedGroups]:
        """Yield the groups in batches, without the points of zero weight.

        Sizes in a batch are within a factor √2, so that little is spent on padding.
        """
        kept = np.flatnonzero(self.weights)
        kept_groups = Groups(self.groups.labels, self.groups.codes[kept])
        rows, starts, sizes = kept_groups.members()

        # Like sizes share a bin. A large group has a negative bin, which is its own.
        shared_bins = np.ceil(2 * np.log2(sizes))
        own_bins = -1 - np.arange(len(sizes))
        large = sizes * self.geometry.point_bytes > _MOST_BYTES_IN_BATCH
        bins = np.where(large, own_bins, shared_bins)

        for size_bin in np.unique(bins):
            codes = np.flatnonzero(bins == size_bin)
            columns = np.arange(sizes[codes].max())
            is_member = columns < sizes[codes, None]
            offsets = np.where(is_member, columns, 0)  # padding repeats the first
            members = kept[rows[starts[codes, None] + offsets]]
            weights = np.where(is_member, self.weights[members], 0)
            yield PaddedGroups(codes=codes, members=members, weights=weights)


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
        return _single_mean(geometry, points, members[0], weights[0], workers, tol)

    def solve_chunk(rows: Array, row_weights: Array) -> GroupMeans:
        data = geometry.prepare(points[rows.ravel()])
        places = np.arange(rows.size).reshape(rows.shape)
        stencil = Stencil(places, normalize_weights(row_weights))
        means = solve(geometry, data, stencil, tol, MAX_ITER)
        return GroupMeans(
            points=means.points,
            residuals=means.unconverged_residuals,
            exist=means.exist,
            ambiguous=means.ambiguous,
        )

    row_bytes = MEAN_COPIES * members.shape[1] * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        fields = workers.rows(
            solve_chunk, members, weights, row_bytes=row_bytes, local=True
        )
    return GroupMeans._make(fields)


def _single_mean(
    geometry: Geometry,
    points: Array,
    members: Array,
    weights: Array,
    workers: Workers,
    tol: float,
) -> GroupMeans:
    """Average one group, whose points the workers share."""
    has_every_point = np.array_equal(members, np.arange(len(points)))
    own_points = points if has_every_point else points[members]  # spares a copy
    mean = WeightedPoints(geometry, own_points, weights, workers).mean(tol)
    return GroupMeans(
        points=mean.point[None],
        residuals=np.array([mean.residual]),
        exist=np.array([mean.exists]),
        ambiguous=np.array([mean.ambiguous]),
    )
