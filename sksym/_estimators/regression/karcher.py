"""`KarcherMean`: interpolation by a weighted Karcher (Fréchet) mean at each query.

These are Gawlik and Leok's Algorithms 2 and 4. With finite elements for weights, the
result is Sander's geodesic finite elements.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from sksym._errors import format_rows, warn
from sksym._estimators.input.tables import check_features, samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.averaging import (
    WeightedPoints,
    check_stopping,
    mean_of_values,
)
from sksym._estimators.means.grouped import GroupedPoints, Groups
from sksym._estimators.regression.advice import Advice
from sksym._estimators.regression.interpolant import (
    FitResult,
    FitTask,
    Interpolant,
    RowTask,
)
from sksym._estimators.regression.regressor import Regressor
from sksym._estimators.regression.smoothing import smooth
from sksym._estimators.regression.training import Training
from sksym._estimators.regression.weighting import weighting
from sksym._parallel import Workers
from sksym._schemes.karcher import Karcher
from sksym._schemes.scheme import Outcome, Scheme
from sksym._schemes.splines.control_points import SWINGS, Controls, find_controls
from sksym._schemes.splines.scheme import ControlledPieces, ControlledSpline
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._choice import Choice, interpolating, is_smoothing_spline
from sksym.shape_functions._gaps import Pieces
from sksym.shape_functions._splines.basis import SplineBasis
from sksym.spaces._choice import choose
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space

# Leaving a site out takes about this many times the memory of predicting there.
_LEAVE_OUT_COPIES = 3


@dataclass(frozen=True)
class _KarcherState(Interpolant):
    anchor: Array  # to which predicted bases are aligned
    tol: float
    max_iter: int
    controls: Controls | None = None  # of a spline
    pieces: list[dict] | None = None  # with max_gap: each piece's controls, as a dict

    def scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        geometry = self.training.geometry
        if self.controls and isinstance(basis, SplineBasis):
            return ControlledSpline(
                geometry, basis, self.controls, self.anchor, self.tol, self.max_iter
            )
        if self.pieces and isinstance(basis, Pieces):
            controls = [Controls(**fields) for fields in self.pieces]
            return ControlledPieces(
                geometry, basis, controls, self.anchor, self.tol, self.max_iter
            )

        sites = self.training.distinct.sites
        if basis.cells:
            sites = basis.cells.centroids
        points = _indexed_points(geometry, basis, values, workers)
        return Karcher(
            geometry, basis, points, self.anchor, self.tol, self.max_iter, sites
        )

    def from_others(self, scheme: Scheme, workers: Workers) -> RowTask:
        if isinstance(scheme, ControlledSpline | ControlledPieces):
            # A spline leaves out all its sites at once, so the task only picks rows.
            values = self.training.distinct.values
            outcome = scheme.from_others(values, partial(workers.rows, local=True))
            predict = partial(_rows_of, outcome)
            row_bytes = _LEAVE_OUT_COPIES * scheme.geometry.point_bytes
            return RowTask(function=predict, row_bytes=row_bytes)
        return RowTask(
            function=cast(Karcher, scheme).leave_one_out,
            row_bytes=_LEAVE_OUT_COPIES * scheme.row_bytes(1, 0),
        )


def _indexed_points(
    geometry: Geometry, basis: Basis, values: Array, workers: Workers
) -> Array:
    """Return the points that stencils index: any cells' means, and then the values."""
    cells = basis.cells
    if not cells:
        return values
    groups = Groups(labels=cells.totals, codes=cells.labels)
    means = GroupedPoints(geometry, values, cells.shares, groups).means(workers)
    return np.concatenate([means.points, values])


def _rows_of(outcome: Outcome, rows: Array) -> Outcome:
    return Outcome._make(part[rows] for part in outcome)


def _control_points(
    training: Training,
    values: Array,
    basis: SplineBasis,
    sites: Array,
    advice: Advice,
    workers: Workers,
) -> Controls:
    """Find a spline's control points, and warn where they are unsound.

    ``sites`` numbers the distinct sites on which ``basis`` was bound.
    """
    key_sites = sites[basis.sites]
    in_chunks = partial(workers.rows, local=True)
    controls, doubt = find_controls(
        training.geometry, basis.splines, values[key_sites], in_chunks
    )
    if doubt:
        nodes, reason = doubt
        if reason == SWINGS:
            reason += f" {advice.on_swings_in_gap()}"
        rows = np.sort(training.rows[key_sites[nodes]])
        warn(f"Near rows {format_rows(rows)}, {reason}")
    return controls


def _control_points_of_pieces(
    training: Training, values: Array, basis: Pieces, advice: Advice, workers: Workers
) -> list[dict]:
    """Find the control points of each piece, as the plain data that is stored."""
    return [
        vars(_control_points(training, values, piece, sites, advice, workers))
        for piece, sites in zip(basis.bases, basis.rows, strict=True)
    ]


def _anchor(geometry: Geometry, values: Array) -> Array:
    """Return the point to which predicted bases are aligned."""
    if not geometry.subspaces:
        return values[0].copy()
    # A central one, so that few subspaces are at 90° from it.
    shares = np.full((1, len(values)), 1 / len(values))
    return next(geometry.initial_frames(values[None], shares))[0]


class KarcherMean(Regressor):
    r"""Interpolate or smooth by weighted means, which suits data that turn right round.

    `fit` takes sites, such as times, and a value at each, such as a rotation, a pose or
    a covariance. The prediction at a query x is the Karcher (Fréchet) mean of the
    values uᵢ, with the shape functions φᵢ(x) as weights [1]_. That is the point m from
    which their logarithms cancel:

    $$
    \sum_i \varphi_i(x) \mathrm{Log}_m(u_i) = 0
    $$

    It needs no reference, so only values that are averaged together need be near each
    other. Rotating all the values rotates the predictions with them. For rotations in
    time, the default is spherical linear interpolation (slerp).

    Without sites, ``fit(points)`` finds the plain mean of the points.

    Parameters
    ----------
    space : str or Space, default="auto"
        The kind of the values: "spd", "hermitian", "grassmann", "rotation",
        "quaternion", "rigid", "sphere", "lorentzian", "fixed_signature", "euclidean" or
        a `Space`. "auto" recognizes symmetric and Hermitian matrices, rotation
        matrices, bases and SciPy's rotations and poses, and takes vectors for plain
        numbers.
    shape_functions : str, object or callable, default="auto"
        How the sites are weighed. For measured values use "smooth", which learns how
        much noise to remove. For exact ones on a line or a full grid, use "spline".
        "auto" passes through every value with local weights, whose mean is cheap to
        find: it is `Grid` on a grid of two axes or more, `Linear` where that is
        affordable, and otherwise a local `RBF`. `ManifoldInterpolator` lists the other
        choices.
    tol : float, default=1e-10
        Each mean is iterated until the sum above has at most this norm, or is only
        rounding error.
    max_iter : int, default=200
        The most steps for each mean, after which a `ConvergenceWarning` is given.
    robust : bool, default=False
        Reject the values that are likelier to be wild than to be the curve plus noise.
        A sample's weight is taken as inverse to the variance of its noise, so a light
        one may be further off. It needs shape functions that smooth, such as "smooth".
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.
    verbose : int, default=0
        ``verbose=1`` shows a progress bar.

    Attributes
    ----------
    mean_ : ndarray of shape point_shape
        Only after a fit without sites. The mean of the points.
    n_iter_ : int
        Only after a fit without sites. The number of steps that the mean took.
    space_ : Space
        The space that was named or recognized, with its sizes.
    shape_functions_ : object
        Only after a fit with sites. The shape functions in use, with what they learnt.
    outliers_ : ndarray of shape (n_samples,)
        Only with ``robust=True``. True for the rows that were rejected, wholly or in a
        part such as one joint.
    basis_ : ndarray of shape (n, n_basis)
        Only for subspaces. An orthonormal basis whose span holds every prediction: see
        `predict_coordinates`.
    n_features_in_ : int
        The number of coordinates of a site.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    ManifoldInterpolator : Works at one reference without iterating, so it is faster.
    karcher_mean : The plain mean as a function, also for many groups at once.

    Notes
    -----
    These are Algorithms 2 and 4 of [1]_, solved by Newton's method. With `Grid` or
    `Mesh` as the shape functions, they give geodesic finite elements.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    A camera turns right round in three steps. Halfway through the last it is at 300°.

    >>> from scipy.spatial.transform import Rotation
    >>> from sksym import KarcherMean
    >>> keys = Rotation.from_euler("z", [[0], [120], [240], [360]], degrees=True)
    >>> model = KarcherMean().fit([0, 1, 2, 3], keys)
    >>> between = Rotation.from_matrix(model.predict([2.5])[0])
    >>> round(float(between.as_rotvec(degrees=True)[2]) % 360, 6)
    300.0
    """

    _State = _KarcherState
    _prefers_local_weights = True
    _has_reference = False

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        shape_functions: str | Choice = "auto",
        tol: float = 1e-10,
        max_iter: int = 200,
        robust: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.space = space
        self.shape_functions = shape_functions
        self.tol = tol
        self.max_iter = max_iter
        self.robust = robust
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from the values at some sites, or without ``y`` average the points.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples,)
            The sites: places, times or parameters. They may be dates or durations.
            Values at a repeated site are averaged on the space.

            Without ``y``, the points to average, of shape
            ``(n_samples, *point_shape)``.
        y : array-like of shape (n_samples, *point_shape), default=None
            The value at each site, such as a rotation of shape (3, 3) or a quaternion
            of shape (4,). Square matrices may be flattened to rows if ``space`` is
            named.
        sample_weight : array-like of shape (n_samples,), default=None
            A zero drops a row. Other weights count at repeated sites and with shape
            functions that smooth, where they should be inverse to the variance of the
            noise. For the plain mean, weights may be negative if their sum is positive.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            check_stopping(self.tol, self.max_iter)
            if y is None:
                self._average(X, sample_weight)
            else:
                self._fit(X, y, sample_weight)
        return self

    def _fit_scheme(self, task: FitTask, workers: Workers) -> FitResult:
        training = task.training
        values = training.distinct.values

        # A smoothing spline is an interpolating one through the smoothed values.
        learnt, record, basis = weighting(
            interpolating(task.choice), training, None, workers
        )
        if is_smoothing_spline(task.choice):
            learnt, values = smooth(training, task.choice)

        advice = self._advice(learnt)
        controls = None
        pieces = None
        if isinstance(basis, SplineBasis) and basis.splines.axes:
            all_sites = np.arange(len(values))
            controls = _control_points(
                training, values, basis, all_sites, advice, workers
            )
        elif isinstance(basis, Pieces) and isinstance(basis.bases[0], SplineBasis):
            pieces = _control_points_of_pieces(training, values, basis, advice, workers)

        tol, max_iter = check_stopping(self.tol, self.max_iter)
        state = _KarcherState(
            training=training,
            choice=learnt,
            memo=record,
            layout=task.layout,
            anchor=_anchor(training.geometry, values),
            tol=tol,
            max_iter=max_iter,
            controls=controls,
            pieces=pieces,
        )
        return FitResult(state=state, scheme=state.scheme(basis, values, workers))

    def _average(self, X: ArrayLike, sample_weight: ArrayLike | None) -> None:
        """Find the plain mean of the points in ``X``, which have no sites."""
        if self.robust:
            raise ValueError("robust=True needs sites. Else use geometric_median.")
        tol, max_iter = check_stopping(self.tol, self.max_iter)
        values = samples(X, "X")
        weights = read_weights(sample_weight, len(values), signed=True)

        with Workers(self.n_jobs, self.verbose) as workers:
            geometry, stack = choose(self.space, values, "X")
            given = WeightedPoints(geometry, stack, weights, workers)
            mean = mean_of_values(given, tol, max_iter)

        if values.ndim > 1:
            check_features(self, X, values, reset=True)
        self.mean_ = mean.reported(geometry).reshape(values.shape[1:])
        self.space_ = cast(Space, geometry.space)
        self.n_iter_ = max(mean.steps, 1)
        self._state = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        return tags
