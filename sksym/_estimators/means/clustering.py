"""k-means with a space's distance and mean."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from sksym._errors import warn
from sksym._estimators.base import TakesPoints
from sksym._estimators.input.points import Intake, read_later, read_points, read_stack
from sksym._estimators.input.weights import normalized, read_weights
from sksym._estimators.means.averaging import find_mean
from sksym._estimators.means.scoring import distances_to
from sksym._estimators.reports import warn_unconverged
from sksym._options import check_integer
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._space import Space


class _Run(NamedTuple):
    inertia: float
    centres: Array
    labels: Array
    rounds: int
    settled: bool
    residuals: Array


class ManifoldKMeans(ClusterMixin, TakesPoints):
    """Lloyd's k-means with Karcher means, started by k-means++.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    space : str or Space, default="auto"
        As in `ManifoldInterpolator`.
    n_init : int, default=3
        The number of starts, of which the one with the least inertia is kept.
    max_iter : int, default=100
        The most rounds from each start. They end when no label changes.
    random_state : int or RandomState, optional
        Seeds the starts.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, ...)
        The mean of each cluster.
    labels_ : ndarray of shape (m,)
        The cluster of each training point.
    inertia_ : float
        The weighted sum of squared distances to the nearest centres.
    n_iter_ : int
        The rounds that the best start took.
    space_ : Space
        The space, with its sizes.
    """

    _State = Intake

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        space: str | Space = "auto",
        n_init: int = 3,
        max_iter: int = 100,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.space = space
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Cluster the points ``X``."""
        with self._fitting(), Workers(self.n_jobs) as workers:
            for name in ("n_clusters", "n_init", "max_iter"):
                check_integer(name, getattr(self, name), 1)
            values = read_stack(self, X)
            weights = read_weights(sample_weight, len(values))
            if len(values) < self.n_clusters:
                raise ValueError(
                    f"n_samples={len(values)} is below n_clusters={self.n_clusters}."
                )
            geometry, points = read_points(self.space, values, "X", workers)
            self.space_, self._state = (
                geometry.space,
                Intake(geometry, values.ndim == 2),
            )
            random = check_random_state(self.random_state)
            runs = (
                self._lloyd(
                    self._seeds(points, weights, random, workers),
                    points,
                    weights,
                    workers,
                )
                for _ in range(self.n_init)
            )
            best = min(runs, key=lambda run: run.inertia)
            self._report(best)
            self.inertia_, self.cluster_centers_, self.labels_, self.n_iter_ = best[:4]
        return self

    def _seeds(
        self,
        points: Array,
        weights: Array,
        random: np.random.RandomState,
        workers: Workers,
    ) -> Array:
        """Of a few draws by squared distance, keep the one that helps most."""
        rows: list[int] = []
        squares = np.full(len(points), 1e200)
        for _ in range(self.n_clusters):
            odds = normalized(weights) * squares
            odds = normalized(odds if odds.any() else weights)
            count = 2 + int(np.log(self.n_clusters)) if rows else 1
            drawn = random.choice(len(points), count, p=odds)
            found = (
                distances_to(self._state.geometry, points[drawn], points, workers) ** 2
            )
            found = np.minimum(found, squares[:, None])
            best = np.argmin(weights @ found)
            rows.append(drawn[best])
            squares = found[:, best]
        return points[rows]

    def _lloyd(
        self, centres: Array, points: Array, weights: Array, workers: Workers
    ) -> _Run:
        geometry, residuals = self._state.geometry, np.zeros(len(centres))
        labels, gaps = _nearest(distances_to(geometry, centres, points, workers))
        changed, rounds = np.arange(len(centres)), 0
        while len(changed) and rounds < self.max_iter:
            for cluster in changed:
                shares = weights * (labels == cluster)
                if shares.any():
                    mean = find_mean(geometry, points, shares, workers)
                    centres[cluster] = mean.checked(f"cluster {cluster}").point
                    residuals[cluster] = mean.residual
                else:  # an empty cluster starts again at the worst-served point
                    farthest = np.argmax(gaps * (weights > 0))
                    centres[cluster], gaps[farthest] = points[farthest], 0
            before, rounds = labels, rounds + 1
            labels, gaps = _nearest(distances_to(geometry, centres, points, workers))
            moved = labels != before
            changed = np.union1d(labels[moved], before[moved])
        return _Run(
            float(weights @ gaps**2),
            centres,
            labels,
            rounds,
            not len(changed),
            residuals,
        )

    def _report(self, run: _Run) -> None:
        found = len(np.unique(run.labels))
        if not run.settled:
            message = f"Labels still changed after {run.rounds} rounds. Raise max_iter."
            warn(message, ConvergenceWarning)
        elif found < self.n_clusters:
            message = f"Only {found} clusters have points: too few points are distinct."
            warn(message, ConvergenceWarning)
        else:
            warn_unconverged(run.residuals, "cluster")

    def _assign(self, X: ArrayLike) -> tuple[Array, Array]:
        self._check_fitted()
        values, centres = read_later(self, self._state, X), self.cluster_centers_
        with Workers(self.n_jobs) as workers:
            return _nearest(
                distances_to(self._state.geometry, centres, values, workers, check=True)
            )

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster of each point."""
        return self._assign(X)[0]

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the weighted sum of squared distances to the nearest centres."""
        gaps = self._assign(X)[1]
        return -float(read_weights(sample_weight, len(gaps)) @ gaps**2)


def _nearest(distances: Array) -> tuple[Array, Array]:
    return distances.argmin(axis=1), distances.min(axis=1)
