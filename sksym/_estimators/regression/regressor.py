"""What the two regressors share: the steps of a fit, and the answers to queries.

A fit prepares the training data, which is the same for both, and then builds a
`Scheme` on them. A prediction evaluates that scheme on chunks of the queries, and
reports afterwards whatever deserves a warning.
"""

from functools import partial
from typing import Literal, cast, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sksym._errors import QueryError, short_repr
from sksym._estimators.base import Estimator
from sksym._estimators.input.gaps import read_without_gaps
from sksym._estimators.input.points import like_fitted, project_all, read_points
from sksym._estimators.input.tables import check_lengths, samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.scoring import r_squared
from sksym._estimators.regression.advice import Advice
from sksym._estimators.regression.holes import fill_holes
from sksym._estimators.regression.interpolant import FitResult, FitTask, Interpolant
from sksym._estimators.regression.leave_one_out import loo_errors
from sksym._estimators.regression.lifting import evaluate_and_lift, lift
from sksym._estimators.regression.overshoot import OvershootCheck
from sksym._estimators.regression.robust.rejection import reject_outliers
from sksym._estimators.regression.sampling import choose_site
from sksym._estimators.regression.training import (
    Samples,
    merge_repeats,
    reduce_to_span,
    warn_of_conflicts,
)
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._parallel import Workers
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._base import Uncertain
from sksym.shape_functions._choice import Choice, choose, fold, fold_error, smooths
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space, geometry_of

# Lifting all the coordinates at once is faster, but they must be held until then. Past
# this size, each chunk is lifted as soon as it is ready.
_HELD_BYTES = 2**26
# One error bar needs six floats for each site, as distances and kernel values.
_ERROR_BAR_BYTES_PER_SITE = 48.0


class _Evaluator:
    """What is built from the stored state, at a fit and on loading."""

    def __init__(self, state: Interpolant, scheme: Scheme, advice: Advice) -> None:
        self.scheme = scheme
        self.advice = advice
        self.overshoot = OvershootCheck(state, scheme, advice)


class Regressor(RegressorMixin, Estimator):
    """A regressor from sites to a space."""

    space: str | Space
    shape_functions: str | Choice
    robust: bool
    n_jobs: int | None
    verbose: int
    space_: Space
    _state: Interpolant | None
    _built: _Evaluator
    _prefers_local_weights: bool  # for shape_functions="auto"
    _has_reference: bool

    def _fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> None:
        """Read the rows, reduce them, merge repeated sites, and fit the scheme."""
        if not isinstance(self.robust, bool | np.bool_):
            raise ValueError(
                f"robust must be True or False, not {short_repr(self.robust)}."
            )

        with Workers(self.n_jobs) as workers:
            sites = self._read_sites(X, reset=True).astype(float)
            values = read_without_gaps(y)
            full_geometry, points = read_points(self.space, values, "y", workers)
            check_lengths(sites, values)
            weights = read_weights(sample_weight, len(sites))
            reference = self._reference_point(full_geometry, points)

            # From here on, subspaces are coordinates in their joint span.
            geometry, span, points, reference = reduce_to_span(
                full_geometry, points, reference
            )

            # Sites that are whole periods apart count as repeats.
            folded_sites = fold(self.shape_functions, sites)
            site_error = fold_error(self.shape_functions, sites)
            given = Samples(sites=folded_sites, values=points, weights=weights)
            training, conflicts = merge_repeats(
                geometry, span, given, workers, site_error
            )
            training = fill_holes(self.shape_functions, training, workers)

            choice = choose(
                self.shape_functions,
                training.distinct.sites,
                local=self._prefers_local_weights,
            )
            task = FitTask(
                training=training,
                choice=choice,
                layout=values.shape[1:],
                reference=reference,
            )
            if self.robust:
                task, rejected = reject_outliers(task, self._fit_scheme, workers)
                self.outliers_ = rejected & (weights > 0)
            elif not smooths(choice):
                warn_of_conflicts(conflicts)
            state, scheme = self._fit_scheme(task, workers)

        self.space_ = cast(Space, full_geometry.space)
        self.shape_functions_ = state.choice
        self._state = state
        self._built = _Evaluator(state, scheme, self._advice(state.choice))

    def _reference_point(self, geometry: Geometry, points: Array) -> Array | None:
        """Return the reference, if the arguments fix one."""
        return None

    def _fit_scheme(self, task: FitTask, workers: Workers) -> FitResult:
        """Fit shape functions and a scheme. It may be repeated with other weights."""
        raise NotImplementedError

    def _advice(self, choice: Choice) -> Advice:
        return Advice(
            asked=self.shape_functions, choice=choice, has_reference=self._has_reference
        )

    def _rebuild(self) -> None:
        state = self._state
        if state is None:
            return
        distinct = state.training.distinct
        with Workers() as workers:
            scheme = state.scheme(state.basis(distinct), distinct.values, workers)
        self._built = _Evaluator(state, scheme, self._advice(state.choice))

    def _fitted_state(self) -> Interpolant:
        self._check_fitted()
        if self._state is None:
            raise ValueError(
                f"This {type(self).__name__} was fitted without sites, so it has only "
                "mean_. To interpolate, call fit(sites, values)."
            )
        return self._state

    def _read_queries(self, X: ArrayLike) -> Array:
        self._fitted_state()
        return self._read_sites(X, reset=False)

    def _evaluate(self, queries: Array, order: int, full_size: bool = True) -> Array:
        """Return values or derivatives; unless ``full_size``, in the joint span."""
        state = self._fitted_state()
        scheme = self._built.scheme
        overshoot = self._built.overshoot
        geometry = scheme.geometry
        dimension = queries.shape[1]

        task = partial(scheme.evaluate, order)
        row_bytes = scheme.row_bytes(dimension, order)
        span = state.training.span if full_size else None
        results_per_query = dimension**order
        held_bytes = len(queries) * results_per_query * geometry.point_bytes
        if span is not None and held_bytes > _HELD_BYTES:
            task = partial(evaluate_and_lift, task, span)
            row_bytes += results_per_query * geometry_of(self.space_).point_bytes
            span = None  # nothing is left to lift

        with Workers(self.n_jobs, self.verbose) as workers:
            with workers.for_matrices(geometry.shape):
                try:
                    outcome = workers.rows(task, queries, row_bytes=row_bytes)
                except QueryError as error:
                    raise overshoot.explain(error, queries) from None
                values, ambiguous, residuals = outcome
                swings = overshoot.warn(queries, values)
            values = lift(span, values, workers)

        advice = self._built.advice
        warn_unconverged(residuals, "query", advice.on_convergence())
        if not swings:  # a swing that reaches the cut locus needs no second warning
            warn_past_cut(geometry, ambiguous, "query", advice.on_cut_locus())
        if not full_size:
            return values
        return values.reshape(values.shape[: order + 1] + state.layout)

    def _error_bars(self, queries: Array) -> Array:
        basis = self._built.scheme.basis
        if not isinstance(basis, Uncertain):
            raise ValueError(
                "return_std=True needs shape functions with error bars. Fit with "
                "shape_functions='kriging', or use loo_errors()."
            )
        points = np.asarray(queries, float)
        row_bytes = _ERROR_BAR_BYTES_PER_SITE * basis.width
        with Workers(self.n_jobs) as workers:
            return workers.rows(basis.error_bars, points, row_bytes=row_bytes)

    @overload
    def predict(self, X: ArrayLike, *, return_std: Literal[False] = False) -> Array: ...

    @overload
    def predict(
        self, X: ArrayLike, *, return_std: Literal[True]
    ) -> tuple[Array, Array]: ...

    def predict(
        self, X: ArrayLike, *, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Return the interpolated or smoothed value at each query.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The queries: the places, times or parameters at which values are wanted.
        return_std : bool, default=False
            Also return error bars. It needs `Kriging` as the shape functions.

        Returns
        -------
        values : ndarray of shape (n_queries, *point_shape)
            Points of the space, flattened to rows if those in `fit` were. Bases are
            orthonormal.
        std : ndarray of shape (n_queries,)
            Only with ``return_std=True``. The root-mean-square distance to expect
            between each prediction and a new value there, with any noise.
        """
        queries = self._read_queries(X)
        if return_std:
            error_bars = self._error_bars(queries)
            return self._evaluate(queries, 0), error_bars
        return self._evaluate(queries, 0)

    def predict_gradient(self, X: ArrayLike) -> Array:
        """Return the first derivatives of the prediction with respect to the query.

        They are those of the entries that `predict` returns. Shape functions that you
        wrote as a callable have none.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The queries: the places, times or parameters at which values are wanted.

        Returns
        -------
        gradient : ndarray of shape (n_queries, n_features, *point_shape)
            The derivative along each coordinate of the sites, per second for dates.
        """
        return self._evaluate(self._read_queries(X), 1)

    def predict_hessian(self, X: ArrayLike) -> Array:
        """Return the second derivatives of the prediction with respect to the query.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The queries: the places, times or parameters at which values are wanted.

        Returns
        -------
        hessian : ndarray of shape (n_queries, n_features, n_features, *point_shape)
            The derivative of each entry along each pair of coordinates of the sites.
        """
        return self._evaluate(self._read_queries(X), 2)

    def predict_coordinates(self, X: ArrayLike) -> Array:
        """Return predicted bases as coordinates in ``basis_``. For subspaces only.

        `predict` equals ``basis_ @ predict_coordinates(X)``. Project a model's
        operators on ``basis_`` once, and the cost of a query no longer grows with the
        length n of the vectors.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The queries: the places, times or parameters at which values are wanted.

        Returns
        -------
        coordinates : ndarray of shape (n_queries, n_basis, p)
            Each predicted basis, in terms of the columns of ``basis_``.
        """
        if not self._fitted_state().training.geometry.subspaces:
            raise ValueError(
                f"Only subspaces have coordinates, not points of {self.space_!r}. Use "
                "predict."
            )
        return self._evaluate(self._read_queries(X), 0, full_size=False)

    @property
    def basis_(self) -> Array:
        """For subspaces, a basis of shape (n, n_basis) that holds every prediction.

        It is orthonormal in the space's inner product, and has at most
        ``(n_samples + 1) * p`` columns. If the data have n columns or more in all, it
        is the identity.
        """
        self._check_fitted()
        if self._state is None or not self._state.training.geometry.subspaces:
            raise AttributeError("Only a regressor fitted to subspaces has basis_.")
        training = self._state.training
        if training.span is None:
            return np.eye(training.geometry.shape[0])
        return training.span.formed

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the coefficient of determination R², measured on the space.

        It is one minus a ratio of two sums of squared distances: from the true values
        to the predictions, and from the true values to their Karcher mean.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples,)
            The test sites.
        y : array-like of shape (n_samples, *point_shape)
            The true value at each.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, equal by default.

        Returns
        -------
        score : float
            One for a perfect prediction, zero for one as good as the mean, and negative
            for a worse one.
        """
        predicted = self.predict(X)
        values = samples(y, "y")
        check_lengths(predicted, values)
        weights = read_weights(sample_weight, len(values))

        # Single numbers may come as a column or as a flat array, whichever `fit` saw.
        if values.ndim <= 2 and values.size == len(values) == predicted.size:
            values = values.reshape(predicted.shape)

        geometry = geometry_of(self.space_)
        with Workers(self.n_jobs) as workers:
            points = project_all(geometry, like_fitted(geometry, values, "y"), workers)
            predicted = predicted.reshape(points.shape)
            return r_squared(geometry, points, predicted, weights, workers)

    def loo_errors(self) -> Array:
        """Return the leave-one-out error of each training value.

        That is the distance from the value to its prediction from the others. It costs
        far less than a refit without each value, but is not always the same. It keeps
        what `fit` chose and learnt, such as kriging's length scales or a spline's
        smoothing, and usually the reference too. With few sites that flatters the
        model. To include those choices, cross-validate.

        Returns
        -------
        errors : ndarray of shape (n_samples,)
            One distance for each row that `fit` was given.

        See Also
        --------
        plotting.loo_errors : Draws them.

        Notes
        -----
        `Grid` and `Mesh` cannot lose a node, so they fit a polynomial of their degree
        to the nodes around it. On a grid, `Spline` refits along each axis in turn and
        averages the results. A smoothing spline leaves a row out by its leverage, which
        is exact for numbers on a line, and otherwise nearly so.

        A reference at the values' mean is found again without each value, for up to 500
        sites, unless that mean's cut locus runs among the values.
        """
        state = self._fitted_state()
        with Workers(self.n_jobs, self.verbose) as workers:
            return loo_errors(state, self._built.scheme, self._built.advice, workers)

    def next_site(self, candidates: ArrayLike) -> int:
        """Return the candidate site that is most worth measuring or simulating next.

        With `Kriging` it is the one that would lower the squared error bars of all the
        candidates most, or past 5,000 sites the one with the widest bar. Otherwise it
        has the largest product of its distance from the nearest site and the
        leave-one-out errors around it.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features) or (n_candidates,)
            The sites to choose from. They should cover the region that you care about.

        Returns
        -------
        index : int
            A row of ``candidates``. It is a fitted site only if they all are.
        """
        queries = self._read_queries(candidates).astype(float)
        state = self._fitted_state()
        basis = self._built.scheme.basis
        given = state.training.given
        return choose_site(state.choice, basis, given, queries, self.loo_errors)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
