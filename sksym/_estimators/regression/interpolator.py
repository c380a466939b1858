"""`ManifoldInterpolator`: interpolation in the tangent space at one reference point.

This is the closed form of Gawlik and Leok, Algorithms 1 and 3. For SPD matrices at
the identity it is the log-Euclidean scheme of Arsigny, Fillard, Pennec and Ayache.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._estimators import reference
from sksym._estimators.input.weights import normalize_weights
from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.regression.chart import choose_chart
from sksym._estimators.regression.interpolant import (
    FitResult,
    FitTask,
    Interpolant,
    RowTask,
)
from sksym._estimators.regression.lifting import lift
from sksym._estimators.regression.regressor import Regressor
from sksym._estimators.regression.smoothing import smooth
from sksym._estimators.regression.training import Samples
from sksym._estimators.regression.weighting import system_work, weighting
from sksym._options import is_named
from sksym._parallel import Workers
from sksym._schemes.closed_form import ClosedForm
from sksym._schemes.leave_one_out import at_fixed_reference, at_mean_of_others
from sksym._schemes.scheme import Scheme
from sksym._schemes.seams import MovingSeams
from sksym._typing import Array, Reference
from sksym.shape_functions._base import Basis
from sksym.shape_functions._choice import Choice, interpolating, is_smoothing_spline
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space

# Leaving a value out moves a reference at the mean. Among more values than this it
# hardly moves, and finding m means would cost m² logarithms.
_MOST_REFERENCES = 500
# Finding one mean holds about this many copies of the values, as logarithms and their
# temporaries.
_COPIES_PER_MEAN = 10


@dataclass(frozen=True)
class _ClosedFormState(Interpolant):
    frame: Array
    at_mean: bool  # the reference is the values' mean
    # It also moves when a repeated site loses a row, except in models of format 1.
    follows_mean: bool = False
    smoothed: Array | None = None  # a smoothing spline's tangents at the sites

    def scheme(self, basis: Basis, values: Array, workers: Workers) -> Scheme:
        geometry = self.training.geometry
        tangents = self.smoothed
        if tangents is None:
            tangents, _ = reference.all_logs(geometry, self.frame, values, workers)
        return ClosedForm(geometry, basis, self.frame, tangents)

    def refit(self, samples: Samples, workers: Workers) -> Scheme:
        state = self
        if self.follows_mean and len(samples.values) <= _MOST_REFERENCES:
            geometry = self.training.geometry
            data = WeightedPoints(geometry, samples.values, samples.weights, workers)
            state = replace(self, frame=reference.centre_at(None, data).frame)
        return state.scheme(self.basis(samples), samples.values, workers)

    def with_fixed_reference(self) -> Interpolant:
        return replace(self, at_mean=False, follows_mean=False)

    def from_others(self, scheme: Scheme, workers: Workers) -> RowTask:
        if self.at_mean and len(self.training.distinct.values) <= _MOST_REFERENCES:
            return self._at_mean_of_others(scheme)
        return self._at_fixed_reference(scheme, workers)

    def _at_mean_of_others(self, scheme: Scheme) -> RowTask:
        geometry = scheme.geometry
        distinct = self.training.distinct
        data = geometry.prepare(distinct.values)
        shares = normalize_weights(distinct.weights)
        seams = None
        if self.follows_mean and geometry.has_cut_locus:
            seams = MovingSeams(geometry, distinct.sites)

        predict = partial(
            at_mean_of_others, geometry, scheme.basis, data, shares, seams, self.frame
        )
        row_bytes = _COPIES_PER_MEAN * len(data) * geometry.point_bytes
        return RowTask(function=predict, row_bytes=row_bytes)

    def _at_fixed_reference(self, scheme: Scheme, workers: Workers) -> RowTask:
        geometry = scheme.geometry
        basis = scheme.basis
        values = self.training.distinct.values
        tangents, _ = reference.all_logs(geometry, self.frame, values, workers)
        if basis.cells:  # stencils index the cells' means first, and then the values
            means = geometry.unpack(basis.cells.averaging @ geometry.pack(tangents))
            tangents = np.concatenate([means, tangents])

        predict = partial(at_fixed_reference, geometry, basis, self.frame, tangents)
        return RowTask(function=predict, row_bytes=scheme.row_bytes(1, 0))


class ManifoldInterpolator(Regressor):
    r"""Interpolate or smooth covariances, rotations or subspaces between sites.

    `fit` takes sites, such as places, times or parameters, and a value at each, such as
    a whole matrix. `predict` returns values of the same kind at other sites:
    covariances stay positive definite, and rotations stay rotations.

    The logarithm takes the values uᵢ to the tangent space, which is flat, at a
    reference point r. There they are summed with weights φᵢ(x), the shape functions,
    which are those of a spline, kriging or the like at the query x. The exponential map
    takes the sum back to the space [1]_:

    $$
    u(x) = \mathrm{Exp}_r \left( \sum_i \varphi_i(x) \mathrm{Log}_r(u_i) \right)
    $$

    For covariances at the default reference, this is log-Euclidean interpolation [2]_.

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
        much noise to remove. For exact ones use "spline" on a line or a full grid, and
        "kriging" elsewhere. "auto" passes through every value: it is `Grid` on a grid
        of two axes or more, and otherwise `RBF`.

        Also "rbf", "linear", "idw", "grid", or an object from `sksym.shape_functions`.
        A function ``f(sites, queries)`` must return weights of shape (n_queries,
        n_sites), whose rows have positive sums.
    reference : str, int or array-like of shape point_shape, default="auto"
        Where the logarithms are taken: "origin", the space's standard point; "karcher",
        the Karcher (Fréchet) mean of the training values; the index of one of them; or
        a point. "auto" is the origin for symmetric matrices and plain numbers, and the
        mean for subspaces, rotations, poses and unit vectors. It tries others if the
        values are out of that one's range, or on both sides of its cut locus.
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
    space_ : Space
        The space that was named or recognized, with its sizes.
    shape_functions_ : object
        The shape functions in use, with what they learnt.
    reference_ : ndarray of shape point_shape
        The reference point.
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
    KarcherMean : Needs no reference, so it suits data that turn right round.
    PODInterpolator : Predicts bases for a reduced model from the snapshots themselves.
    image.zoom : Resamples a whole image of tensors.

    Notes
    -----
    The logarithm jumps at the cut locus, or seam: 180° from the reference for
    rotations, and 90° for subspaces. Between neighbours on either side of it,
    predictions go the long way round, and `fit` warns. Covariances have no cut locus.

    These are Algorithms 1 and 3 of [1]_, which calls the tangent space the Lie triple
    system, the exponential map F, and the logarithm F⁻¹.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>
    .. [2] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Geometric Means in a Novel
       Vector Space Structure on Symmetric Positive-Definite Matrices", SIAM Journal on
       Matrix Analysis and Applications 29(1), 328–347, 2007.
       <https://doi.org/10.1137/050637996>

    Examples
    --------
    Halfway between two covariances, each variance is the geometric mean.

    >>> import numpy as np
    >>> from sksym import ManifoldInterpolator
    >>> tensors = [np.diag([1, 9]), np.diag([4, 1])]
    >>> ManifoldInterpolator().fit([0, 1], tensors).predict([0.5]).round(6).tolist()
    [[[2.0, 0.0], [0.0, 3.0]]]

    Kriging also says how far off each prediction may be.

    >>> times = np.linspace(0, 1, 20)
    >>> tensors = [np.diag([np.exp(np.sin(3 * time)), 1]) for time in times]
    >>> model = ManifoldInterpolator(shape_functions="kriging").fit(times, tensors)
    >>> values, std = model.predict([0.5, 1.2], return_std=True)
    >>> values.shape, bool(std[0] < std[1])  # the second is beyond the data
    ((2, 2, 2), True)
    """

    _State = _ClosedFormState
    _prefers_local_weights = False
    _has_reference = True

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        shape_functions: str | Choice = "auto",
        reference: Reference = "auto",
        robust: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.space = space
        self.shape_functions = shape_functions
        self.reference = reference
        self.robust = robust
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn from the values at some sites.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples,)
            The sites: places, times or parameters. They may be dates or durations.
            Values at a repeated site are averaged on the space.
        y : array-like of shape (n_samples, *point_shape)
            The value at each site, such as a covariance of shape (n, n) or a basis of
            shape (n, p). Square matrices may be flattened to rows if ``space`` is
            named.
        sample_weight : array-like of shape (n_samples,), default=None
            A zero drops a row. Other weights count at repeated sites and with shape
            functions that smooth, where they should be inverse to the variance of the
            noise. They also count in a reference that is the mean.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            self._fit(X, y, sample_weight)
        return self

    def _reference_point(self, geometry: Geometry, points: Array) -> Array | None:
        return reference.fixed_point(self.reference, geometry, points)

    def _fit_scheme(self, task: FitTask, workers: Workers) -> FitResult:
        training = task.training
        choice = task.choice
        automatic = is_named(self.reference, "auto")
        centre, tangents = choose_chart(
            training, choice, task.reference, automatic, workers
        )
        self.reference_ = lift(training.span, centre.point, workers)

        # A smoothing spline is an interpolating one through the smoothed values.
        learnt, record, basis = weighting(
            interpolating(choice), training, centre.frame, workers
        )
        smoothed = None
        if is_smoothing_spline(choice):
            learnt, smoothed = smooth(training, choice, tangents)
            tangents = smoothed

        at_mean = centre.mean is not None
        state = _ClosedFormState(
            training=training,
            choice=learnt,
            memo=record,
            layout=task.layout,
            frame=centre.frame,
            at_mean=at_mean,
            follows_mean=at_mean,
            smoothed=smoothed,
        )
        with system_work(choice, len(tangents), workers):
            scheme = ClosedForm(training.geometry, basis, centre.frame, tangents)
        return FitResult(state=state, scheme=scheme)
