"""Lloyd's iteration and the greedy k-means++ start, with geodesic distances and means.

The start is that of Arthur and Vassilvitskii, with as many draws as in scikit-learn.
"""

from typing import NamedTuple

import numpy as np

from sksym._estimators.input.weights import normalize_weights
from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.means.scoring import distances_to
from sksym._typing import Array
from sksym.spaces._distances.choice import distance_for

# The squared distance to a seed before there is one. Sums of it do not overflow.
_FAR = 1e200


class Run(NamedTuple):
    """Where the rounds from one start ended."""

    inertia: float
    centres: Array
    labels: Array
    rounds: int
    converged: bool
    residuals: Array  # of each centre's mean


class Lloyd(WeightedPoints):
    """Weighted points to cluster."""

    def _distances(self, centres: Array) -> Array:
        distance = distance_for(self.geometry)
        return distances_to(distance, centres, self.points, self.workers, check=False)

    def seeds(self, count: int, random: np.random.RandomState) -> Array:
        """Choose the first centres among the points, one after another.

        For each, a few candidates are drawn, with odds in proportion to their squared
        distance from the seeds so far. The one that leaves the least inertia is kept.
        """
        shares = normalize_weights(self.weights)
        nearest_squares = np.full(len(self.points), _FAR)
        chosen: list[int] = []

        for _ in range(count):
            odds = shares * nearest_squares
            if not odds.any():  # every point is at a seed already
                odds = self.weights
            draws = 2 + int(np.log(count)) if chosen else 1
            candidates = random.choice(len(odds), draws, p=normalize_weights(odds))

            squares = self._distances(self.points[candidates]) ** 2
            squares = np.minimum(squares, nearest_squares[:, None])
            best = np.argmin(self.weights @ squares)
            chosen.append(candidates[best])
            nearest_squares = squares[:, best]

        return self.points[chosen]

    def run(self, centres: Array, max_iter: int) -> Run:
        """Move the centres, in place, until no label changes."""
        distances = self._distances(centres)
        labels = distances.argmin(axis=1)
        residuals = np.zeros(len(centres))
        changed = np.arange(len(centres))  # the clusters that gained or lost a point
        rounds = 0

        while len(changed) and rounds < max_iter:
            nearest = distances.min(axis=1)
            for cluster in changed:
                member_weights = np.where(labels == cluster, self.weights, 0)
                if member_weights.any():
                    mean = self._replace(weights=member_weights).mean()
                    centres[cluster] = mean.checked(f"cluster {cluster}").point
                    residuals[cluster] = mean.residual
                else:
                    # An empty cluster starts again at the point furthest from a centre.
                    furthest = np.argmax(np.where(self.weights > 0, nearest, 0))
                    centres[cluster] = self.points[furthest]
                    nearest[furthest] = 0

            distances = self._distances(centres)
            previous_labels = labels
            labels = distances.argmin(axis=1)
            moved = labels != previous_labels
            changed = np.union1d(labels[moved], previous_labels[moved])
            rounds += 1

        return Run(
            inertia=float(self.weights @ distances.min(axis=1) ** 2),
            centres=centres,
            labels=labels,
            rounds=rounds,
            converged=not len(changed),
            residuals=residuals,
        )
