"""Proper orthogonal decomposition (POD) bases, interpolated between parameters."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Integral, Real
from typing import ClassVar, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, metadata_routing

from sksym._errors import short_repr
from sksym._estimators.base import Estimator
from sksym._estimators.reduced.expected_errors import ExpectedErrors
from sksym._estimators.reduced.fitting import choose_weights, fit_pod
from sksym._estimators.reduced.loading import Runs, apply_to_runs
from sksym._estimators.reduced.modes import ModePredictor
from sksym._estimators.reduced.runs import compress_runs, energy_held
from sksym._estimators.reduced.state import FittedPOD, Settings
from sksym._estimators.regression.lifting import lift
from sksym._estimators.regression.sampling import choose_site
from sksym._estimators.regression.weighting import SMALL_WORK
from sksym._linalg.factored_basis import FactoredBasis
from sksym._linalg.inner_product import InnerProduct, read_inner_product
from sksym._options import check_option, is_named
from sksym._parallel import Workers
from sksym._typing import Array, Matrix
from sksym.shape_functions._choice import Choice, fold


class PODInterpolator(Estimator):
    """Predict a reduced model's basis at new parameters, from a few simulations.

    The proper orthogonal decomposition (POD) of a simulation, or run, is the SVD of its
    snapshots. Its leading singular vectors, the modes, are a small basis on which to
    project the equations. But the best modes change with the parameters. This estimator
    learns from runs at some parameters, and predicts the basis at others.

    Parameters
    ----------
    rank : int or float
        The number of modes to predict. With the default ``shape_functions`` and
        ``covariance`` it may exceed the number of snapshots in a run, as it does for
        steady problems. A fraction, such as 0.9999, asks for the least rank at which
        every run keeps that share of its energy. For steady runs that is one.
    inner_product : array-like or sparse matrix of shape (n, n), default=None
        A mass matrix, or its diagonal, of shape (n,). Bases are optimal and orthonormal
        in it.
    shape_functions : str, object or callable, default="kriging"
        How to interpolate between the parameters, as in `ManifoldInterpolator`. Only
        `Kriging` gives error estimates.
    align : {"modes", "times", "auto"}, default="modes"
        How the runs are matched before they are interpolated. "modes" mixes each run's
        modes to lie nearest to the others'. "times" matches them by their course in
        time, and needs the same times in every run. That suits diffusion, but not
        transport. "auto" takes "times" where the leave-one-out errors are clearly lower
        with it.
    covariance : bool or "auto", default=True
        With `Kriging`, spend the modes beyond those that the data need on the
        directions in which the interpolation is likely to be wrong. It helps most at
        high ranks. "auto" turns it off where the leave-one-out errors are clearly lower
        without. False also keeps ``method_`` at "factors".
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores. Each holds one run at a time.
    verbose : int, default=0
        ``verbose=1`` shows a progress bar.

    Attributes
    ----------
    basis_ : ndarray of shape (n, n_basis)
        An orthonormal basis whose span holds every prediction, with at most
        ``n_runs * (rank_ + 4)`` columns. It is the POD of all the runs, each scaled to
        unit norm, so ``basis_[:, :rank]`` is one global basis to compare with.
    rank_ : int
        The number of modes that are predicted.
    method_ : {"factors", "subspaces", "local", "nearest"}
        What supplies the span of the modes. See the Notes.
    shape_functions_ : object
        The shape functions in use, with what they learnt.
    align_ : {"modes", "times"}
        The alignment in use.
    covariance_ : bool
        What ``covariance`` became.
    n_features_in_ : int
        The number of parameters.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    ManifoldInterpolator : Interpolates on the Grassmann manifold, if you have only each
        run's basis.
    align_bases : Prepares local reduced matrices for interpolation.
    PrincipalSubspace : Each run's own POD basis.

    Notes
    -----
    Each run is cut to ``rank + 4`` modes, and each mode is scaled by its
    root-mean-square amplitude. These factors are aligned and interpolated, and the
    predicted basis is the POD of the result. Weak modes thus count for little, so it
    does no harm where they change places. Runs may be complex, and no result depends on
    a run's sign or phase.

    For a steady run, the first mode is the direction of the predicted solution, without
    its sign and scale. The rest are the likely directions of its error, or where the
    runs are too few to show those, the modes of one global basis.

    That is the method "factors". With `Kriging` and its covariance, `fit` takes the
    span from another method if that is clearly better at runs that are left out:

    - "subspaces" interpolates each run's leading modes with equal weights. It suits
      sharp resonances, whose amplitudes are rough in the parameters.
    - "local" is the POD of the predicted run and of the runs nearby, weighted by their
      inverse distance. It is tried if a run has fewer snapshots than the rank.
    - "nearest" is the same without the predicted run.

    The order of the modes and their amplitudes still come from the factors.

    If ``rank`` is a fraction, each run is cut to four more modes than it needs itself.
    So no run is read twice, but the bases differ a little from those of ``rank=rank_``.

    `fit` warns of runs that are over a million times smaller than the others, and of a
    run that is far less like the rest than its neighbours are, as if it had diverged.

    One global basis is as good or better if the runs are too few to interpolate, as
    with many parameters.

    Examples
    --------
    A pulse travels at a speed that is the parameter. Each run has 200 unknowns and 30
    times.

    >>> import numpy as np
    >>> from sksym import PODInterpolator
    >>> x, times = np.linspace(0, 1, 200)[:, None], np.linspace(0, 1, 30)
    >>> def run(speed):
    ...     return np.exp(-40 * (x - 0.3 - speed * times) ** 2)
    >>> speeds = np.linspace(0.1, 0.4, 6)
    >>> model = PODInterpolator(4).fit(speeds, map(run, speeds))
    >>> model.predict([0.25]).shape
    (1, 200, 4)
    >>> round(model.score([0.25], [run(0.25)]), 4)
    1.0
    """

    # The snapshots are the target, which scikit-learn would take for metadata.
    __metadata_request__fit: ClassVar = {"snapshots": metadata_routing.UNUSED}
    __metadata_request__partial_fit: ClassVar = {"snapshots": metadata_routing.UNUSED}
    __metadata_request__score: ClassVar = {"snapshots": metadata_routing.UNUSED}

    _State = FittedPOD
    _state: FittedPOD
    _built: ModePredictor

    def __init__(
        self,
        rank: int | float,
        *,
        inner_product: Matrix | None = None,
        shape_functions: str | Choice = "kriging",
        align: str = "modes",
        covariance: bool | str = True,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.inner_product = inner_product
        self.shape_functions = shape_functions
        self.align = align
        self.covariance = covariance
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, snapshots: Runs) -> Self:
        """Learn from one run at each row of parameters.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features) or (n_runs,)
            The parameters of the runs. A list of pyMOR's ``Mu`` objects is read too.
        snapshots : array-like of shape (n_runs, n, n_times), or iterable of runs
            A run is a real or complex array of shape (n, n_times), with a snapshot of
            the n unknowns in each column. It may also have shape (n,), if it is steady,
            or be a pyMOR VectorArray. Runs may differ in their number of times. Each is
            read once and let go, so they may be memory-mapped or come from a generator.

            A run may also be a function of no arguments that returns it, or a Dask
            array, delayed object or future. It is then loaded and reduced on a worker,
            and only its modes come back.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            self._fit(self._read_sites(X, reset=True), snapshots, None)
        return self

    def partial_fit(self, X: ArrayLike, snapshots: Runs) -> Self:
        """Add runs, with the result of a `fit` on all of them so far.

        The earlier runs are not read again. If the call fails, the model is as it was.
        To change ``rank`` or ``inner_product``, call `fit` again.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features) or (n_runs,)
            The parameters of the new runs.
        snapshots : array-like of shape (n_runs, n, n_times), or iterable of runs
            The new runs, in any form that `fit` takes.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, snapshots)
        self._fit(self._read_queries(X), snapshots, self._state)
        return self

    def _fit(self, added: Array, snapshots: Runs, earlier: FittedPOD | None) -> None:
        """Change nothing until all has succeeded."""
        sites = added
        if earlier is not None:
            sites = np.vstack([earlier.factors.training.given.sites, added])

        with Workers(self.n_jobs) as workers:
            sites = fold(self.shape_functions, np.array(sites, float))
            settings = self._settings(sites, workers)
            earlier_runs = earlier.runs_to_extend(settings) if earlier else None
            runs = compress_runs(snapshots, len(added), earlier_runs, settings)
            with workers.for_matrices(SMALL_WORK):
                self._state, self._built = fit_pod(sites, runs, settings)
        self.shape_functions_ = self._state.factors.choice

    def _settings(self, sites: Array, workers: Workers) -> Settings:
        """Check the arguments, so that a slip shows before any run is computed."""
        least_rank, energy_share = _read_rank(self.rank)
        return Settings(
            least_rank=least_rank,
            energy_share=energy_share,
            align=check_option("align", self.align, ("modes", "times", "auto")),
            covariances=_covariances_to_try(self.covariance),
            choice=choose_weights(self.shape_functions, sites, workers),
            inner_product=read_inner_product(self.inner_product, None),
            workers=workers,
            verbose=self.verbose,
        )

    def _rebuild(self) -> None:
        with Workers():
            self._built = ModePredictor(self._state, self._state.factors.bind())

    @property
    def rank_(self) -> int:
        """The number of modes that are predicted."""
        self._check_fitted()
        return self._state.rank

    @property
    def method_(self) -> str:
        """What supplies the span: "factors", "subspaces", "local" or "nearest"."""
        self._check_fitted()
        return self._state.method

    @property
    def align_(self) -> str:
        """The alignment in use: "modes" or "times"."""
        self._check_fitted()
        return self._state.align

    @property
    def covariance_(self) -> bool:
        """What the argument ``covariance`` became: True or False."""
        self._check_fitted()
        return self._state.covariance

    @property
    def basis_(self) -> Array:
        """An orthonormal basis of shape (n, n_basis) that holds every prediction."""
        self._check_fitted()
        return self._state.basis

    def _read_queries(self, X: ArrayLike) -> Array:
        self._check_fitted()
        return self._read_sites(X, reset=False).astype(float)

    @contextmanager
    def _workers(self) -> Iterator[Workers]:
        workers = Workers(self.n_jobs, self.verbose)
        with workers, workers.for_matrices(SMALL_WORK):
            yield workers

    def _predict_modes(self, queries: Array) -> tuple[Array, Array]:
        """Return the coordinates of the modes, and their unscaled singular values."""
        predictor = self._built
        with self._workers() as workers:
            return workers.rows(
                predictor.predict, queries, row_bytes=predictor.row_bytes
            )

    @overload
    def predict(self, X: ArrayLike, *, return_std: Literal[False] = False) -> Array: ...

    @overload
    def predict(
        self, X: ArrayLike, *, return_std: Literal[True]
    ) -> tuple[Array, Array]: ...

    def predict(
        self, X: ArrayLike, *, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Return the POD basis to expect at each row of parameters.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The parameters at which bases are wanted.
        return_std : bool, default=False
            Also return error estimates. It needs `Kriging` as the shape functions.

        Returns
        -------
        bases : ndarray of shape (n_queries, n, rank)
            Orthonormal bases, with the most energetic mode first.
        std : ndarray of shape (n_queries,)
            Only with ``return_std=True``. The relative error to expect when the run at
            each query is projected on its basis. It includes what the rank leaves out,
            which no further run lowers. Outside the sampled range it is widened, but it
            is no bound.
        """
        queries = self._read_queries(X)
        modes, _ = self._predict_modes(queries)
        with Workers(self.n_jobs) as workers:
            bases = lift(FactoredBasis(self.basis_), modes, workers)

        if return_std:
            return bases, self._expected_errors(queries, modes)
        return bases

    def _expected_errors(self, queries: Array, modes: Array) -> Array:
        predictor = self._built
        with Workers(self.n_jobs) as workers, workers.for_matrices(SMALL_WORK):
            if predictor.expected_errors is None:
                predictor.expected_errors = ExpectedErrors(predictor, workers)
            return workers.rows(
                predictor.expected_errors, queries, modes, row_bytes=predictor.row_bytes
            )

    def predict_coordinates(self, X: ArrayLike) -> Array:
        """Return the predicted bases as coordinates in ``basis_``, for an online step.

        `predict` equals ``basis_ @ predict_coordinates(X)``. Project a model's
        operators on ``basis_`` once, and the cost of a query no longer grows with the
        number n of unknowns.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The parameters at which bases are wanted.

        Returns
        -------
        coordinates : ndarray of shape (n_queries, n_basis, rank)
            Each predicted basis, in terms of the columns of ``basis_``.
        """
        modes, _ = self._predict_modes(self._read_queries(X))
        return modes

    def predict_singular_values(self, X: ArrayLike) -> Array:
        """Return the strength of each predicted mode, from which to choose a rank.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features) or (n_queries,)
            The parameters at which bases are wanted.

        Returns
        -------
        amplitudes : ndarray of shape (n_queries, rank)
            The modes' root-mean-square amplitudes over time, in falling order. These
            are the snapshots' singular values, divided by ``sqrt(n_times)``.
        """
        queries = self._read_queries(X)
        with Workers(self.n_jobs) as workers:
            scales = self._state.predict_scales(queries, workers)
        _, values = self._predict_modes(queries)
        return scales * values

    def score(self, X: ArrayLike, snapshots: Runs) -> float:
        """Return the mean share of each run's energy that its predicted basis holds.

        A run's share is 1 − e², where e is the relative error of projecting it.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features) or (n_runs,)
            The parameters of the test runs.
        snapshots : array-like of shape (n_runs, n, n_times), or iterable of runs
            The test runs, in any form that `fit` takes.

        Returns
        -------
        score : float
            From zero to one. Higher is better.
        """
        predicted = self.predict_coordinates(X)
        task = partial(energy_held, InnerProduct(self._state.inner_product))
        bases = (self.basis_ @ coordinates for coordinates in predicted)
        with Workers(self.n_jobs) as workers:
            shares = [*apply_to_runs(task, snapshots, len(predicted), workers, bases)]
        return float(np.minimum(shares, 1).mean())

    def loo_errors(self) -> Array:
        """Return the leave-one-out error of each run, without a new simulation.

        That is the relative error of projecting the run on the basis that the others
        predict. It is not quite that of a refit: it keeps what `fit` learnt of the
        shape functions and the runs' alignment, and counts the modes that `fit` dropped
        as missed. It tells nothing of a wide gap whose two ends each have a close
        neighbour.

        Returns
        -------
        errors : ndarray of shape (n_runs,)
            One relative error for each run.

        See Also
        --------
        plotting.loo_errors : Draws them.
        """
        self._check_fitted()
        with self._workers() as workers:
            return self._built.loo_errors(workers)

    def next_site(self, candidates: ArrayLike) -> int:
        """Return the candidate parameters that are most worth simulating next.

        With `Kriging` they are those that would lower the squared error bars of all the
        candidates most. Otherwise they have the largest product of their distance from
        the nearest run and the leave-one-out errors around them. Add the new run with
        `partial_fit`.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features) or (n_candidates,)
            The parameters to choose from. They should cover the range that you care
            about.

        Returns
        -------
        index : int
            A row of ``candidates``. It has a run already only if they all have.
        """
        queries = self._read_queries(candidates)
        field = self._state.factors
        given = field.training.given
        with Workers():
            return choose_site(
                field.choice, self._built.span_basis, given, queries, self.loo_errors
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _read_rank(rank: object) -> tuple[int, float | None]:
    """Return the least rank, and the share of energy that may ask for a higher one."""
    if isinstance(rank, Integral):
        if not isinstance(rank, bool) and int(rank) >= 1:
            return int(rank), None
    elif isinstance(rank, Real) and 0 < float(rank) < 1:
        return 1, float(rank)
    raise ValueError(
        "rank must be an integer, 1 or more, or a share of the energy between 0 and 1, "
        f"not {rank!r}."
    )


def _covariances_to_try(covariance: bool | str) -> tuple[bool, ...]:
    """Return the values that the argument allows, with the default first."""
    if is_named(covariance, "auto"):
        return True, False
    if isinstance(covariance, bool | np.bool_):
        return (bool(covariance),)
    raise ValueError(
        f"covariance must be a bool or 'auto', not {short_repr(covariance)}."
    )
