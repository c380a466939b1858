"""k-means with a space's distance and mean."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from sksym._errors import warn
from sksym._estimators.input.points import read_points, read_stack
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.centres import Comparison, NearestCentre
from sksym._estimators.means.lloyd import Lloyd, Run
from sksym._estimators.reports import NEARER_VALUES, warn_unconverged
from sksym._options import check_integer
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._space import Space


class ManifoldKMeans(ClusterMixin, NearestCentre):
    """Cluster covariances, subspaces or rotations by k-means on their own space.

    It is Lloyd's algorithm, started by k-means++, with the space's distance and with
    Karcher (Fréchet) means as centres. So each centre is of the same kind as the data.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    n_init : int, default=3
        The number of starts. The one that ends with the least inertia is kept.
    max_iter : int, default=100
        The most rounds from each start. They end sooner if no label changes.
    random_state : int or RandomState, default=None
        Seeds the starts. Pass an int for the same clusters in every fit.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, *point_shape)
        The mean of each cluster.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each training point.
    inertia_ : float
        The weighted sum of squared distances from the points to their centres.
    n_iter_ : int
        The number of rounds that the best start took.
    space_ : Space
        The space that was named or recognized, with its sizes.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    NearestMeanClassifier : The same means and distances, for points that have labels.
    pairwise_distances : Distances for scikit-learn's other ways to cluster.
    sklearn.cluster.KMeans : The same for plain vectors.

    Notes
    -----
    Spacetime metrics and other indefinite matrices have no invariant distance, so their
    clusters may change with the coordinates, as under a Lorentz boost.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import ManifoldKMeans
    >>> X = [k * np.eye(2) for k in (1, 4, 100, 400)]
    >>> model = ManifoldKMeans(2, random_state=0).fit(X)
    >>> sorted(model.cluster_centers_[:, 0, 0].round(6).tolist())
    [2.0, 200.0]
    >>> model.transform(X).shape
    (4, 2)
    """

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
        """Find the clusters and their centres.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
        y : object, default=None
            Ignored. It is there for pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, equal by default.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting(), Workers(self.n_jobs) as workers:
            check_integer("n_clusters", self.n_clusters, 1)
            check_integer("n_init", self.n_init, 1)
            check_integer("max_iter", self.max_iter, 1)
            values = read_stack(self, X)
            weights = read_weights(sample_weight, len(values))
            if len(values) < self.n_clusters:
                raise ValueError(
                    f"n_samples={len(values)} is below n_clusters={self.n_clusters}."
                )
            geometry, points = read_points(self.space, values, "X", workers)

            lloyd = Lloyd(geometry, points, weights, workers)
            random = check_random_state(self.random_state)
            starts = (lloyd.seeds(self.n_clusters, random) for _ in range(self.n_init))
            runs = (lloyd.run(start, self.max_iter) for start in starts)
            best = min(runs, key=lambda run: run.inertia)
            self._report(best)

            self.inertia_ = best.inertia
            self.cluster_centers_ = best.centres
            self.labels_ = best.labels
            self.n_iter_ = best.rounds
            self.space_ = geometry.space
            self._state = Comparison(geometry=geometry, flat=values.ndim == 2)
            self._rebuild()
        return self

    def _centres(self) -> Array:
        return self.cluster_centers_

    def _report(self, run: Run) -> None:
        found = len(np.unique(run.labels))
        if not run.converged:
            message = f"Labels still changed after {run.rounds} rounds. Raise max_iter."
            warn(message, ConvergenceWarning)
        elif found < self.n_clusters:
            message = f"Only {found} clusters have points: too few points are distinct."
            warn(message, ConvergenceWarning)
        else:
            warn_unconverged(run.residuals, "cluster", NEARER_VALUES)

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster whose centre is nearest to each point.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Indices into ``cluster_centers_``.
        """
        return self._distances(X).argmin(axis=1)

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return minus the weighted sum of squared distances to the nearest centres.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.
        y : object, default=None
            Ignored. It is there for pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, each one by default.

        Returns
        -------
        score : float
            At most zero. Higher is better.
        """
        nearest = self._distances(X).min(axis=1)
        weights = read_weights(sample_weight, len(nearest))
        return -float(weights @ nearest**2)
