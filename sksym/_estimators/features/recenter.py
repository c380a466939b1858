"""Re-centring: the isometry that takes each group's Karcher mean to the origin.

For SPD matrices it is the transfer method of Zanini, Congedo, Jutten, Said and
Berthoumieu (2018).
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import format_rows, require, warn
from sksym._estimators.base import ReturnsPoints
from sksym._estimators.features.drift import Spread, has_drifted, spread_about
from sksym._estimators.features.running import Batch, WeightedMean, label_groups
from sksym._estimators.input.points import (
    PointReader,
    project_all,
    read_later,
    read_points,
    read_stack,
)
from sksym._estimators.input.tables import samples
from sksym._linalg.basic import is_finite
from sksym._options import check_number
from sksym._parallel import Workers
from sksym._typing import Array, Marked
from sksym.spaces._arguments import as_group
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space

_COPIES = 12  # of a point, that moving it holds in memory at once
_BY_LABEL = {"means_", "counts_"}  # the attributes that are dictionaries


@dataclass(frozen=True)
class _FittedRecenter(PointReader):
    spread: Spread | None = None  # of the points without a group, if it is known


class Recenter(ReturnsPoints):
    """Remove the shift between recordings, subjects or cameras, without labels.

    It is the curved version of subtracting each group's mean, also called re-centring
    or Riemannian alignment [1]_. Each group of points moves as a whole, so that its
    Karcher (Fréchet) mean M lands on the origin. A covariance X becomes
    $M^{-1/2} X M^{-1/2}$, and a rotation or a pose becomes M⁻¹ X. Distances within a
    group stay as they are.

    Say which recording each point is from by ``groups``, even if `fit` has only one.
    Without any, later points count as more of the fitted recording, and move by its
    mean. A warning says so if their own mean is clearly another, unless `partial_fit`
    has updated the fitted one.

    Each group should hold the classes in like proportions. The mean of one class alone
    holds what tells that class apart, and that would be removed.

    Parameters
    ----------
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    prior : float, default=20
        In `partial_fit`, a new group starts from the overall mean, counted as this many
        samples. In `transform`, so does a new group that has a single point.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    means_ : dict
        The mean of each group, by its label. Without ``groups`` the label is None. An
        array of dates gives ISO strings as labels, and one of durations gives seconds.
    counts_ : dict
        The number of samples behind each group's mean, with any prior.
    mean_ : ndarray of shape point_shape
        The mean of all the samples.
    n_samples_seen_ : int
        Their number.
    space_ : Space
        The space that was named or recognized, with its sizes.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    karcher_mean : With ``groups``, finds the means without moving the points.
    NearestMeanClassifier : A classifier to follow it in a pipeline.

    Notes
    -----
    Under scikit-learn's metadata routing, ``groups`` is requested by default. Without
    routing, pass ``recenter__groups`` to the pipeline's ``fit``.

    References
    ----------
    .. [1] P. Zanini, M. Congedo, C. Jutten, S. Said and Y. Berthoumieu, "Transfer
       Learning: A Riemannian Geometry Framework with Applications to Brain-Computer
       Interfaces", IEEE Transactions on Biomedical Engineering 65(5), 1107–1116, 2018.
       <https://doi.org/10.1109/TBME.2017.2742541>

    Examples
    --------
    The second recording has a hundred times the power of the first, until it is moved.

    >>> import numpy as np
    >>> from sksym import Recenter
    >>> X = np.array([k * np.eye(2) for k in (1, 4, 100, 400)])
    >>> Recenter().fit_transform(X, groups=[1, 1, 2, 2])[:, 0, 0].round(6).tolist()
    [0.5, 2.0, 0.5, 2.0]
    """

    _State = _FittedRecenter
    mean_: Array
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__partial_fit: ClassVar = {"groups": True}
    __metadata_request__transform: ClassVar = {"groups": True}

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        prior: float = 20,
        n_jobs: int | None = None,
    ) -> None:
        self.space = space
        self.prior = prior
        self.n_jobs = n_jobs

    def fit(
        self, X: ArrayLike, y: object = None, groups: ArrayLike | None = None
    ) -> Self:
        """Find the mean of each group, and of all the points.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
        y : object, default=None
            Ignored. It is there for pipelines.
        groups : array-like of shape (n_samples,), default=None
            The recording that each point is from: numbers, strings, dates or durations.
            By default the points are one group.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting(), Workers(self.n_jobs) as workers:
            self._fit(X, groups, workers)
        return self

    def fit_transform(
        self, X: ArrayLike, y: object = None, groups: ArrayLike | None = None
    ) -> Array:
        """Find the mean of each group, and move the group so that it is the origin.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
        y : object, default=None
            Ignored. It is there for pipelines.
        groups : array-like of shape (n_samples,), default=None
            The recording that each point is from. By default the points are one group.

        Returns
        -------
        moved : ndarray of shape (n_samples, *point_shape)
            The moved points, in the shape of ``X``.
        """
        with self._fitting(), Workers(self.n_jobs) as workers:
            batch = self._fit(X, groups, workers)
            return self._recentre(batch, X, workers)

    def partial_fit(
        self, X: ArrayLike, y: object = None, groups: ArrayLike | None = None
    ) -> Self:
        """Update the means with more points of a stream. The first call is `fit`.

        A group's earlier samples are replaced by their mean, with their number as its
        weight, so the cost of a call does not grow. The result nears the Karcher mean
        of them all as the stream goes on.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The new points. One is enough.
        y : object, default=None
            Ignored. It is there for pipelines.
        groups : array-like of shape (n_samples,), default=None
            The recording that each point is from, which may be a new one. By default
            the points are one group, whose label is None.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, groups)
        with Workers(self.n_jobs) as workers:
            batch = self._read(X, groups, workers)
            self._update(batch, workers)

        # A stream's spread is not tracked, which would slow each step.
        if groups is None and self._state.spread is not None:
            self._state = replace(self._state, spread=None)
        return self

    def transform(self, X: ArrayLike, groups: ArrayLike | None = None) -> Array:
        """Move each group of points so that its mean is the origin.

        A group that was fitted uses its stored mean. A new group uses the mean of the
        points given here, so pass all of its points at once.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.
        groups : array-like of shape (n_samples,), default=None
            The recording that each point is from. By default the points are one group,
            which is new unless `fit` or `partial_fit` had no ``groups`` either.

        Returns
        -------
        moved : ndarray of shape (n_samples, *point_shape)
            The moved points, in the shape of ``X``.
        """
        self._check_fitted()
        with Workers(self.n_jobs) as workers:
            batch = self._read(X, groups, workers)
            moved = self._recentre(batch, X, workers)
            if groups is None and (spread := self._state.spread):
                self._warn_of_drift(batch, spread, workers)
        return moved

    def __getstate__(self) -> dict[str, Any]:
        # As pairs, since skops turns the keys of a dictionary into JSON strings.
        stored = super().__getstate__()
        for name in _BY_LABEL & stored.keys():
            pairs = stored[name].items()
            stored[name] = [(_as_builtin(label), value) for label, value in pairs]
        return stored

    def __setstate__(self, stored: dict[str, Any]) -> None:
        by_label = {name: dict(stored[name]) for name in _BY_LABEL & stored.keys()}
        super().__setstate__(stored | by_label)

    def _fit(self, X: ArrayLike, groups: ArrayLike | None, workers: Workers) -> Batch:
        check_number("prior", self.prior, zero=True)
        values = read_stack(self, X)
        geometry, points = read_points(self.space, values, "X", workers)
        batch = Batch(geometry, points, label_groups(groups, len(points), ()))

        self.means_: dict[Hashable, Array] = {}
        self.counts_: dict[Hashable, float] = {}
        self.n_samples_seen_ = 0
        self.space_ = geometry.space
        self._update(batch, workers)

        spread = None
        if groups is None:
            spread = spread_about(self.mean_, geometry, points, workers)
        self._state = _FittedRecenter(geometry, flat=values.ndim == 2, spread=spread)
        return batch

    def _warn_of_drift(self, batch: Batch, spread: Spread, workers: Workers) -> None:
        fitted = WeightedMean(self.means_[None], self.counts_[None])
        if has_drifted(batch, fitted, spread, workers):
            warn(
                "The mean of these points is clearly not the fitted one. Without "
                "groups they count as more of the fitted recording, so they were not "
                "re-centred. If they are a new one, pass groups to transform, or to "
                "fit, where one label for all will do."
            )

    def _read(self, X: ArrayLike, groups: ArrayLike | None, workers: Workers) -> Batch:
        geometry = self._state.geometry
        values = read_later(self, self._state, X)
        points = project_all(geometry, values, workers)
        return Batch(geometry, points, label_groups(groups, len(points), self.means_))

    def _stored_mean(self, label: Hashable) -> WeightedMean | None:
        if label not in self.means_:
            return None
        return WeightedMean(self.means_[label], self.counts_[label])

    def _prior(self) -> WeightedMean:
        return WeightedMean(self.mean_, check_number("prior", self.prior, zero=True))

    def _update(self, batch: Batch, workers: Workers) -> None:
        """Add a batch to the running means. In the first, no group has a prior."""
        prior = None
        overall = None
        if self.n_samples_seen_:
            prior = self._prior()
            overall = WeightedMean(self.mean_, self.n_samples_seen_)

        labels = batch.labels
        earlier = [self._stored_mean(label) or prior for label in labels]
        means = batch.means(dict(enumerate(earlier)), workers)

        only_one_group = len(labels) == 1 and self.means_.keys() <= set(labels)
        if only_one_group:
            self.mean_ = means[0].mean
        else:
            self.mean_ = batch.overall_mean(overall, workers)
        self.n_samples_seen_ += len(batch.points)

        for label, (mean, count) in zip(labels, means, strict=True):
            self.means_[label] = mean
            self.counts_[label] = count

    def _group_means(self, batch: Batch, workers: Workers) -> Marked:
        """Return each group's mean, and mark those that rest on a single point."""
        means = {}
        new_codes = []
        single = np.zeros(len(batch.labels), bool)
        for code, label in enumerate(batch.labels):
            if label in self.means_:
                means[code] = self.means_[label]
                single[code] = self.counts_[label] <= 1
            else:
                new_codes.append(code)

        if new_codes:
            single[new_codes] = batch.single_point()[new_codes]
            priors = {
                code: self._prior() if single[code] else None for code in new_codes
            }
            new_means = batch.means(priors, workers)
            for code, found in zip(new_codes, new_means, strict=True):
                means[code] = found.mean

        return np.stack([means[code] for code in range(len(means))]), single

    def _recentre(self, batch: Batch, X: ArrayLike, workers: Workers) -> Array:
        """Move the batch, and return it in the shape of ``X``."""
        geometry, points, (labels, codes) = batch
        means, single = self._group_means(batch, workers)

        task = partial(_to_origin, geometry, means)
        row_bytes = _COPIES * geometry.point_bytes
        with workers.for_matrices(geometry.shape):
            moved, ambiguous = workers.rows(task, codes, points, row_bytes=row_bytes)

        if single.any():
            warn(
                f"There is a single point in {_group_names(labels[single])}, which its "
                "own mean moves to the origin. If the group is new, the overall mean "
                f"was added to it as prior={self.prior} samples. Pass more samples of "
                "a group at once, or stream them through partial_fit."
            )
        if ambiguous.any():
            warn(
                f"The mean of {_group_names(labels[np.unique(codes[ambiguous])])} is "
                f"{geometry.cut_locus} from the origin, so many rotations take it "
                "there, and like groups may get unlike ones. Turn all the data by one "
                "rotation first, such as into their principal axes."
            )

        if isinstance(X, np.ndarray) and X.ndim > 1:  # spares a second check of X
            return moved.reshape(X.shape)
        return moved.reshape(samples(X, "X").shape)


def _to_origin(geometry: Geometry, means: Array, codes: Array, points: Array) -> Marked:
    """Return the moved points, and mark those whose mean is on the cut locus."""
    present, which = np.unique(codes, return_inverse=True)
    moved, ambiguous = as_group(geometry).to_origin(means[present], which, points)
    reason = "is so far from its group's mean that it overflows. Check its units."
    require(is_finite(moved, moved.ndim - 1), reason)
    return moved, ambiguous


def _as_builtin(label: Any) -> Hashable:
    """Return a time of pandas as Python's equal one, which loads without pandas."""
    if getattr(label, "nanosecond", None) == 0:
        return label.to_pydatetime()
    if getattr(label, "nanoseconds", None) == 0:
        return label.to_pytimedelta()
    return label


def _group_names(labels: Array) -> str:
    return "the data" if labels[0] is None else f"group {format_rows(labels)}"
