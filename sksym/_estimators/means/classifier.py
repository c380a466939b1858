"""Classification by the minimum distance to the classes' means."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from sksym._estimators.input.points import read_points, read_stack
from sksym._estimators.input.tables import check_lengths, samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.centres import Comparison, NearestCentre
from sksym._estimators.means.extrinsic import chordal_means, log_euclidean_means
from sksym._estimators.means.grouped import GroupedPoints, Groups
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._distances.base import Distance, ExtrinsicDistance
from sksym.spaces._distances.choice import distance_for
from sksym.spaces._distances.gram import LogEuclideanDistance
from sksym.spaces._space import Space


class NearestMeanClassifier(ClassifierMixin, NearestCentre):
    """Classify covariances, subspaces or rotations by the nearest class mean.

    This is the minimum distance to mean (MDM) classifier [1]_. `fit` finds the Karcher
    (Fréchet) mean of each class, and `predict` measures the distance to each mean on
    the data's own space. It needs no tuning, so it is a good first model.

    Parameters
    ----------
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    metric : {"geodesic", "log_euclidean", "chordal"}, default="geodesic"
        The distance, as in `pairwise_distances`. For covariances, "geodesic" is the
        affine-invariant one and "log_euclidean" is faster. "chordal" suits subspaces
        that are far apart. Each class's mean minimizes the sum of these distances
        squared.
    rank : int, default=None
        For subspaces with ``metric="chordal"``, the dimension of the means. By default
        it is the samples' own. A higher one lets a class hold more variation than any
        one of its samples.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have any weight, sorted.
    means_ : ndarray of shape (n_classes, *point_shape)
        The mean of each class. With ``rank``, each basis has that many columns.
    space_ : Space
        The space that was named or recognized, with its sizes.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    LogEuclideanTransformer : Features for a linear or any other classifier.
    Recenter : Removes the shift between recordings first.
    ManifoldKMeans : The same means and distances, for points without labels.

    Notes
    -----
    Spacetime metrics and other indefinite matrices have no invariant distance, so their
    labels may change with the coordinates, as under a Lorentz boost.

    References
    ----------
    .. [1] A. Barachant, S. Bonnet, M. Congedo and C. Jutten, "Multiclass Brain-Computer
       Interface Classification by Riemannian Geometry", IEEE Transactions on Biomedical
       Engineering 59(4), 920–928, 2012. <https://doi.org/10.1109/TBME.2011.2172210>

    Examples
    --------
    Tell signals with correlated channels from those without.

    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksym import NearestMeanClassifier, SampleCovariance
    >>> epochs = np.random.default_rng(0).normal(size=(20, 3, 200))
    >>> epochs[::2, 0] += epochs[::2, 1]
    >>> labels = ["coupled", "free"] * 10
    >>> pipeline = make_pipeline(SampleCovariance(), NearestMeanClassifier())
    >>> pipeline.fit(epochs[:16], labels[:16]).predict(epochs[16:]).tolist()
    ['coupled', 'free', 'coupled', 'free']
    """

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        metric: str = "geodesic",
        rank: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.space = space
        self.metric = metric
        self.rank = rank
        self.n_jobs = n_jobs

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the mean of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
        y : array-like of shape (n_samples,)
            The class of each point.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the points in their class's mean, equal by default.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting(), Workers(self.n_jobs) as workers:
            values = read_stack(self, X)
            labels = _read_labels(y)
            check_lengths(values, labels)
            weights = read_weights(sample_weight, len(values))
            geometry, points = read_points(self.space, values, "X", workers)
            distance = distance_for(geometry, self.metric, self.rank)

            kept = weights > 0
            if not kept.all():
                points = points[kept]
                weights = weights[kept]
                labels = labels[kept]

            names, codes = np.unique(labels, return_inverse=True)
            data = GroupedPoints(geometry, points, weights, Groups(names, codes))
            self.means_ = _class_means(distance, data, workers)
            self.classes_ = names
            self.space_ = geometry.space
            self._state = Comparison(
                geometry=geometry,
                flat=values.ndim == 2,
                metric=self.metric,
                rank=self.rank,
            )
            self._rebuild()
        return self

    def _centres(self) -> Array:
        return self.means_

    def predict(self, X: ArrayLike) -> Array:
        """Return the class whose mean is nearest to each point.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.

        Returns
        -------
        labels : ndarray of shape (n_samples,)
            Members of ``classes_``.
        """
        nearest = self._distances(X).argmin(axis=1)
        return self.classes_[nearest]

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return a rough probability of each class, from the distances to the means.

        It is the softmax of minus the squared distances, and is not calibrated. For
        that, use scikit-learn's `CalibratedClassifierCV`.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            Rows that sum to one, with the columns in the order of ``classes_``.
        """
        return softmax(-np.square(self._distances(X)), axis=1)


def _class_means(distance: Distance, data: GroupedPoints, workers: Workers) -> Array:
    classes = data.groups
    if not isinstance(distance, ExtrinsicDistance):
        return data.means(workers).check(classes.labels, "class")
    if isinstance(distance, LogEuclideanDistance):
        return log_euclidean_means(distance, data, workers)

    means = chordal_means(distance, data, workers)
    for label, mean in zip(classes.labels, means, strict=True):
        if not np.isfinite(mean).all():
            raise ValueError(
                f"The subspaces of class {label} together span fewer than "
                f"rank={mean.shape[-1]} dimensions. Lower it, or add samples."
            )
    return means


def _read_labels(y: ArrayLike | None) -> Array:
    if y is None:
        samples(y, "y")  # raises, in the words that scikit-learn's checks expect
    given = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    labels = column_or_1d(given, warn=True)
    check_classification_targets(labels)
    return labels
