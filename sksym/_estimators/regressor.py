"""What the two regressors share: everything but the scheme."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from sksym._estimators import inputs, training
from sksym._estimators.base import Estimator
from sksym._estimators.leave_one_out import leave_one_out, most_informative
from sksym._estimators.lifting import lifted, lifting
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._estimators.scoring import distances, r_squared
from sksym._estimators.training import Training
from sksym._parallel import Workers
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._base import Basis, Memo
from sksym.shape_functions._choice import bind, choose
from sksym.spaces._space import Space

# Coordinates are lifted all at once, which is faster, unless they take more than this.
_HELD_BYTES = 2**26


class Regressor(RegressorMixin, Estimator):
    """A regressor from sites to a space.

    Subspaces are handled in their joint span, so ``_state`` has an inner ``space``,
    ``values`` that are coordinates, and the ``basis`` that lifts them.
    """

    space: Any
    shape_functions: Any
    n_jobs: int | None
    verbose: int
    _built: Scheme
    _local_weights: bool

    @abstractmethod
    def _extra_point(self, space: Space, values: Array) -> Array | None:
        """Return a point that the joint span must hold, besides the values."""

    @abstractmethod
    def _first_scheme(
        self, basis: Basis, extra: Array | None, workers: Workers
    ) -> Scheme:
        """Finish `fit`, adding to ``_state`` what `_scheme` needs."""

    @abstractmethod
    def _scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        """Return the fitted scheme, on these values."""

    @abstractmethod
    def _from_others(self, workers: Workers) -> tuple[Callable[[Array], Any], float]:
        """Return a task that leaves out distinct sites, and its bytes for each."""

    def _fit(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None) -> None:
        sites = inputs.read_sites(self, X, reset=True).astype(float)
        values = inputs.samples(y, "y")
        inputs.check_lengths(sites, values)
        weights = inputs.read_weights(sample_weight, len(sites))
        with Workers(self.n_jobs) as workers:
            self.space_, points = inputs.read_points(self.space, values, "y", workers)
            space, points, extra, span = self._reduced(points)
            labels = training.label_sites(sites, weights)
            given = Training(sites, points, weights)
            distinct, conflicts = training.merged(space, given, labels, workers)
            self.shape_functions_ = choose(
                self.shape_functions, distinct.sites, local=self._local_weights
            )
            self._state = {
                "space": space,
                "basis": span,
                "layout": values.shape[1:],
                "given": tuple(given),
                "labels": labels,
                "distinct": None if distinct is given else tuple(distinct),
                "memo": {"simplices": None, "damped": None},
            }
            if not self._smooths:
                training.warn_of_conflicts(conflicts)
            self._built = self._first_scheme(self._basis(), extra, workers)

    def _reduced(self, points: Array) -> tuple[Any, Array, Array | None, Array | None]:
        space, extra = self.space_, self._extra_point(self.space_, points)
        extras = [] if extra is None else [extra]
        reduced = space._reduce([*points, *extras]) if space._spans else None
        if reduced is None:
            return space, points, extra, None
        inner, coordinates, span = reduced
        extra = coordinates[-1] if extras else None
        return inner, coordinates[: len(points)], extra, span

    @property
    def _distinct(self) -> Training:
        return Training(*self._state["distinct"] or self._state["given"])

    @property
    def _smooths(self) -> bool:
        return bool(getattr(self.shape_functions_, "_smooths", False))

    def _basis(self) -> Basis:
        sites, _, weights = self._distinct
        memo = Memo(**self._state["memo"])
        basis = bind(self.shape_functions_, sites, weights, memo)
        self._state["memo"] = vars(memo)
        return basis

    def _build(self) -> Scheme:
        with Workers() as workers:
            return self._scheme(self._basis(), self._distinct.values, workers)

    def _check_interpolates(self) -> None:
        self._check_fitted()

    def _evaluate(self, X: ArrayLike, order: int, lift: bool = True) -> Array:
        self._check_interpolates()
        queries, scheme = inputs.read_sites(self, X, reset=False), self._built
        task: Any = partial(scheme.evaluate, order)
        dimension, span = queries.shape[1], self._state["basis"] if lift else None
        row_bytes, results = scheme.row_bytes(dimension, order), dimension**order
        if (
            span is not None
            and len(queries) * results * scheme.space._bytes > _HELD_BYTES
        ):
            task, span = partial(lifting, task, span), None
            row_bytes += results * self.space_._bytes
        with Workers(self.n_jobs, self.verbose) as workers:
            with workers.for_matrices(scheme.space._shape):
                values, ambiguous, residuals = workers.rows(
                    task, queries, row_bytes=row_bytes
                )
            values = lifted(span, values, workers)
        if lift:
            values = values.reshape(values.shape[: order + 1] + self._state["layout"])
        warn_unconverged(residuals)
        warn_past_cut(self.space_, ambiguous, "query")
        return values

    def predict(self, X: ArrayLike) -> Array:
        """Return the values at (q, d) queries, as (q, n, n) or (q, n, p)."""
        return self._evaluate(X, 0)

    def predict_gradient(self, X: ArrayLike) -> Array:
        """Return the first derivatives of `predict`, as (q, d, ...)."""
        return self._evaluate(X, 1)

    def predict_hessian(self, X: ArrayLike) -> Array:
        """Return the second derivatives of `predict`, as (q, d, d, ...)."""
        return self._evaluate(X, 2)

    def predict_coordinates(self, X: ArrayLike) -> Array:
        """Return (q, r, p) coordinates of subspaces, at a cost independent of n.

        `predict` equals ``basis_ @ predict_coordinates(X)``.
        """
        self._check_interpolates()
        if not self.space_._spans:
            raise ValueError(
                f"Only subspaces have coordinates, not points of {self.space_!r}. Use "
                "predict."
            )
        return self._evaluate(X, 0, lift=False)

    @property
    def basis_(self) -> Array:
        """For subspaces, an (n, r) basis whose span holds every prediction.

        It is orthonormal in the space's inner product, with r ≤ (m + 1)·p. If the
        data have n columns or more in all, it is the identity.
        """
        self._check_fitted()
        if not self.space_._spans or "basis" not in self._state:
            raise AttributeError("Only a regressor fitted to subspaces has basis_.")
        span = self._state["basis"]
        return np.eye(self.space_._shape[0]) if span is None else span

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R², with the space's distance and the Karcher mean of ``y``."""
        predicted, values = self.predict(X), inputs.samples(y, "y")
        inputs.check_lengths(predicted, values)
        weights = inputs.read_weights(sample_weight, len(values))
        space = self.space_
        if values.ndim <= 2 and values.size == len(values) == predicted.size:
            values = values.reshape(predicted.shape)  # a column, or a flat array
        with Workers(self.n_jobs) as workers:
            points = inputs.projected(
                space, inputs.like_fitted(space, values, "y"), workers
            )
            return r_squared(
                space, points, predicted.reshape(points.shape), weights, workers
            )

    def loo_errors(self) -> Array:
        """Return the (m,) distances from each value to its prediction from the others.

        The result equals m refits but costs far less. It keeps the shape functions
        that "auto" chose, and a reference that is an index. `Grid` and `Mesh` cannot
        lose a node, so they fit a plane through the adjacent ones.
        """
        self._check_interpolates()
        with Workers(self.n_jobs, self.verbose) as workers:
            space = self._state["space"]
            with workers.for_matrices(space._shape):
                predicted = leave_one_out(self, workers)
                return distances(space, self._state["given"][1], predicted, workers)

    def next_site(self, candidates: ArrayLike) -> int:
        """Return the index of the candidate site that is most worth sampling next.

        That is the one with the largest product of its distance from the nearest
        site and the leave-one-out errors of the sites around it.
        """
        self._check_interpolates()
        queries = inputs.read_sites(self, candidates, reset=False).astype(float)
        sites, _, weights = self._state["given"]
        errors = self.loo_errors() if len(self._distinct.sites) > 1 else weights
        return most_informative(sites[weights > 0], errors[weights > 0], queries)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
