"""What the estimators that compare points with fitted centres share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin

from sksym._estimators.base import TakesPoints
from sksym._estimators.input.points import PointReader, read_later
from sksym._estimators.means.scoring import distances_to
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._distances.base import Distance
from sksym.spaces._distances.choice import distance_for


@dataclass(frozen=True)
class Comparison(PointReader):
    """The arguments that `fit` chose the distance by."""

    metric: str = "geodesic"
    rank: int | None = None


class _PreparedCentres(NamedTuple):
    """The centres, with what the distance needs of them in every call."""

    distance: Distance
    centres: Array
    features: Array


class NearestCentre(TransformerMixin, TakesPoints):
    """Finds the distances from points to centres."""

    _State = Comparison
    n_jobs: int | None

    @abstractmethod
    def _centres(self) -> Array:
        """Return the fitted centres."""

    def _rebuild(self) -> None:
        state: Comparison = self._state
        distance = distance_for(state.geometry, state.metric, state.rank)
        centres = self._centres()
        with np.errstate(all="ignore"):
            features = distance.features(centres)
        self._built = _PreparedCentres(distance, centres, features)

    def _distances(self, X: ArrayLike) -> Array:
        self._check_fitted()
        values = read_later(self, self._state, X)
        if self._built.centres is not self._centres():  # the user has set others
            self._rebuild()

        distance, _, features = self._built
        with Workers(self.n_jobs) as workers:
            return distances_to(distance, features, values, workers, check=True)

    def transform(self, X: ArrayLike) -> Array:
        """Return the distance from each point to the mean of each class or cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.

        Returns
        -------
        distances : ndarray of shape (n_samples, n_means)
            The distances. One is infinite if no geodesic joins the two points, as can
            happen in a `MatrixGroup`.
        """
        return self._distances(X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return names for the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input's columns. They are only checked against those in
            `fit`.

        Returns
        -------
        names : ndarray of shape (n_means,)
            The estimator's name in lower case, followed by 0, 1 and so on.
        """
        self._input_names(input_features)
        return self._numbered_names(len(self._centres()))
