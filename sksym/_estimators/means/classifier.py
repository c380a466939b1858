"""Classification by the nearest mean."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from sksym._estimators.base import TakesPoints
from sksym._estimators.input.points import Intake, read_later, read_points, read_stack
from sksym._estimators.input.tables import check_lengths, samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.averaging import find_mean
from sksym._estimators.means.scoring import distances_to
from sksym._estimators.reports import warn_unconverged
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._space import Space


class NearestMeanClassifier(ClassifierMixin, TakesPoints):
    """Give each point the class whose Karcher mean is nearest.

    After a `LogEuclideanTransformer` it uses the log-Euclidean distance instead.

    Parameters
    ----------
    space : str or Space, default="auto"
        As in `ManifoldInterpolator`.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels that have any weight.
    means_ : ndarray of shape (n_classes, ...)
        The mean of each class.
    space_ : Space
        The space, with its sizes.
    """

    _State = Intake

    def __init__(
        self, space: str | Space = "auto", *, n_jobs: int | None = None
    ) -> None:
        self.space = space
        self.n_jobs = n_jobs

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the weighted mean of the points ``X`` in each class of ``y``."""
        with self._fitting(), Workers(self.n_jobs) as workers:
            values = read_stack(self, X)
            labels = _read_labels(y)
            check_lengths(values, labels)
            weights = read_weights(sample_weight, len(values))
            geometry, points = read_points(self.space, values, "X", workers)
            self.space_, self.classes_ = geometry.space, np.unique(labels[weights > 0])
            means = [
                find_mean(
                    geometry, points, weights * (labels == label), workers
                ).checked(f"class {label}")
                for label in self.classes_
            ]
            warn_unconverged(np.array([mean.residual for mean in means]), "class")
            self.means_ = np.stack([mean.point for mean in means])
            self._state = Intake(geometry, values.ndim == 2)
        return self

    def _distances(self, X: ArrayLike) -> Array:
        self._check_fitted()
        values = read_later(self, self._state, X)
        with Workers(self.n_jobs) as workers:
            return distances_to(
                self._state.geometry, self.means_, values, workers, check=True
            )

    def predict(self, X: ArrayLike) -> Array:
        """Return the class of each point."""
        nearest = self._distances(X).argmin(axis=1)
        return self.classes_[nearest]

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the softmax of minus the squared distances. It is not calibrated."""
        return softmax(-np.square(self._distances(X)), axis=1)


def _read_labels(y: ArrayLike | None) -> Array:
    if y is None:
        samples(y, "y")
    labels = column_or_1d(
        check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True
    )
    check_classification_targets(labels)
    return labels
