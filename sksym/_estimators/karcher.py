"""The iterative regressor, which is also the plain mean."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._estimators import inputs
from sksym._estimators.averaging import check_stopping, find_mean
from sksym._estimators.regressor import Regressor
from sksym._parallel import Workers
from sksym._schemes.karcher import Karcher
from sksym._schemes.leave_one_out import by_means
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._space import Space


class KarcherMean(Regressor):
    """Interpolation by weighted means: the point at which Σ φᵢ(x) F⁻¹(uᵢ) = 0.

    These are the paper's Algorithms 2 and 4. They need no reference, and commute
    with the whole group. Without sites, ``fit(points)`` finds the plain mean.

    Parameters
    ----------
    space : str or Space, default="auto"
        As in `ManifoldInterpolator`.
    shape_functions : str, object or callable, default="auto"
        As in `ManifoldInterpolator`, but "auto" is "linear" where it can be: with
        local, positive weights the mean exists and is cheap.
    tol : float, default=1e-10
        The norm that the sum must fall to, unless rounding keeps it higher.
    max_iter : int, default=200
        The most steps for each mean, after which a `ConvergenceWarning` is given.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : int, default=0
        One shows a progress bar.

    Attributes
    ----------
    mean_ : ndarray
        The mean, after a fit without sites.
    n_iter_ : int
        The steps that it took.
    space_ : Space
        The space, with its sizes.
    shape_functions_ : object
        The shape functions in use, after a fit with sites.
    n_features_in_ : int
        The dimension d of the sites.
    feature_names_in_ : ndarray of str
        The sites' column names, if they had any.
    """

    _local_weights = True

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        shape_functions: Any = "auto",
        tol: float = 1e-10,
        max_iter: int = 200,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.space = space
        self.shape_functions = shape_functions
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit values ``y`` at sites ``X``, or without ``y`` average the points ``X``.

        For the plain mean, weights may be negative if their sum is positive. With
        sites they count as in `ManifoldInterpolator.fit`.
        """
        with self._fitting():
            check_stopping(self.tol, self.max_iter)
            if y is None:
                self._average(X, sample_weight)
            else:
                self._fit(X, y, sample_weight)
        return self

    def _average(self, X: ArrayLike, sample_weight: ArrayLike | None) -> None:
        values = inputs.samples(X, "X")
        weights = inputs.read_weights(sample_weight, len(values), signed=True)
        with Workers(self.n_jobs, self.verbose) as workers:
            self.space_, points = inputs.read_points(self.space, values, "X", workers)
            mean = find_mean(self.space_, points, weights, workers, *self._stopping)
        if values.ndim > 1:
            inputs.check_features(self, X, values, reset=True)
        self.mean_ = mean.reported(self.space_).reshape(values.shape[1:])
        self.n_iter_ = max(mean.steps, 1)
        self._state = {}

    @property
    def _stopping(self) -> tuple[float, int]:
        return check_stopping(self.tol, self.max_iter)

    def _check_interpolates(self) -> None:
        self._check_fitted()
        if not self._state:
            raise ValueError(
                "This KarcherMean was fitted without sites, so it has only mean_. To "
                "interpolate, call fit(sites, values)."
            )

    def _build(self) -> Any:
        return super()._build() if self._state else None

    def _extra_point(self, space: Space, values: Array) -> None:
        return None

    def _first_scheme(
        self, basis: Basis, extra: Array | None, workers: Workers
    ) -> Scheme:
        space, values = self._state["space"], self._distinct.values
        anchor = values[0]
        if space._spans:  # a central one, so that few subspaces are at 90° from it
            shares = np.full((1, len(values)), 1 / len(values))
            anchor = next(space._guesses(values[None], shares))[0]
        self._state |= {"anchor": np.array(anchor), "stopping": self._stopping}
        return self._scheme(basis, values, workers)

    def _scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        state = self._state
        return Karcher(
            state["space"], basis, values, state["anchor"], *state["stopping"]
        )

    def _from_others(self, workers: Workers) -> tuple[Callable[[Array], Any], float]:
        space, scheme = self._state["space"], self._built
        data = space._prepare(self._distinct.values)
        task = partial(by_means, space, scheme.basis, data, *self._state["stopping"])
        return task, 3 * scheme.row_bytes(1, 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags
