"""Running Karcher means of groups of points, which each batch updates.

A group's earlier samples are stood in for by their mean, weighted by their number.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._estimators.input.columns import time_key
from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.means.grouped import (
    GroupedPoints,
    Groups,
    read_groups,
)
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._geometry import Geometry


class WeightedMean(NamedTuple):
    """A mean, and the number of samples that it stands for."""

    mean: Array
    weight: float


def label_groups(groups: ArrayLike | None, count: int, known: Collection) -> Groups:
    """Read the groups, and label each as in ``known``, whatever type it has now."""
    if groups is None:
        return Groups(np.array([None]), np.zeros(count, np.intp))

    labels, codes = read_groups(groups, count)
    if labels.dtype.kind in "Mm":  # dates or durations
        keys = [time_key(label) for label in labels]
    else:
        keys = labels.tolist()

    # One date may have been stored in another type or unit than it has now.
    if not all(key in known for key in keys):
        stored = {time_key(key): key for key in known}
        keys = [key if key in known else stored.get(time_key(key), key) for key in keys]
    return Groups(np.fromiter(keys, object), codes)


class Batch(NamedTuple):
    """The points of one call, with their groups."""

    geometry: Geometry
    points: Array
    groups: Groups

    @property
    def labels(self) -> list[Hashable]:
        return self.groups.labels.tolist()

    def single_point(self) -> Array:
        """Mark the groups that hold one point, however often."""
        rows, starts, _ = self.groups.members()
        codes = self.groups.codes
        entries = self.points.reshape(len(rows), -1)
        first_of_own_group = rows[starts][codes]
        differs = (entries != entries[first_of_own_group]).any(axis=1)
        return np.bincount(codes, differs) == 0

    def means(
        self, earlier: Mapping[int, WeightedMean | None], workers: Workers
    ) -> list[WeightedMean]:
        """Average the groups with these codes, each with any earlier mean."""
        labels, codes = self.groups
        wanted = list(earlier)

        # The wanted groups are numbered from zero, and the others get -1.
        new_code_of = np.full(len(labels), -1)
        new_code_of[wanted] = np.arange(len(wanted))
        new_codes = new_code_of[codes]
        kept = new_codes >= 0

        # An earlier mean joins its group as one more point.
        past = {new_code_of[code]: mean for code, mean in earlier.items() if mean}
        points, weights = _append_means(self.points[kept], list(past.values()))
        all_codes = np.concatenate([new_codes[kept], np.array(list(past), np.intp)])
        groups = Groups(labels[wanted], all_codes)

        found = GroupedPoints(self.geometry, points, weights, groups).means(workers)
        means = found.report(self.geometry, groups.labels, "group")
        counts = np.bincount(all_codes, weights).tolist()
        return list(map(WeightedMean, means, counts))

    def overall_mean(self, earlier: WeightedMean | None, workers: Workers) -> Array:
        """Return the mean of all. It is only a prior, so the best attempt will do."""
        points, weights = _append_means(self.points, [earlier] if earlier else [])
        return WeightedPoints(self.geometry, points, weights, workers).mean().point


def _append_means(points: Array, means: list[WeightedMean]) -> tuple[Array, Array]:
    """Return the points and then the means, with the weight of each."""
    weights = np.concatenate([np.ones(len(points)), [mean.weight for mean in means]])
    if means:
        points = np.concatenate([points, [mean.mean for mean in means]])
    return points, weights
