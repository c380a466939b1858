"""Tangent-space features: the logarithm of each point at one reference.

This is F⁻¹ of Gawlik and Leok, into the Lie triple system. Its inverse F is the
exponential map.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin

from sksym._arrays import rounding_of
from sksym._errors import require, warn
from sksym._estimators import reference
from sksym._estimators.base import TakesPoints
from sksym._estimators.input.points import (
    PointReader,
    project_all,
    read_later,
    read_stack,
)
from sksym._estimators.input.tables import samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.reference import Centre
from sksym._estimators.reports import warn_past_cut
from sksym._linalg.basic import is_finite
from sksym._linalg.krylov import Operator
from sksym._options import check_option, is_named
from sksym._parallel import Workers
from sksym._typing import Array, Marked, Reference, Shape
from sksym.spaces._arguments import OVERFLOW, as_tangents, on_space
from sksym.spaces._choice import choose, warn_if_misread
from sksym.spaces._geometry import EXP_COPIES, LOG_COPIES, Geometry
from sksym.spaces._space import Space


@dataclass(frozen=True)
class _TangentMap(PointReader):
    """The logarithm and the exponential at the reference, on chunks of samples."""

    frame: Array
    axes: tuple[Array, ...] | None  # None where tangents stay matrices
    layout: Shape  # of one sample, as it was given

    @property
    def width(self) -> int:
        """The number of features."""
        zero_tangent = np.zeros((1, *self.geometry.tangent_shape))
        return self.output(zero_tangent).size

    def output(self, tangents: Array) -> Array:
        if self.axes is None:
            return tangents
        return self.geometry.to_vector(self.axes, tangents)

    def forward(self, values: Array, checked: bool) -> Marked:
        """Return the features, and mark the points that are past the cut locus."""
        geometry = self.geometry
        if self.axes is not None:
            found = geometry.fused_coordinates(self.frame, values, rounding_of(values))
            if found is not None:
                return found, np.zeros(len(found), bool)

        points = values if checked else on_space(geometry, values)
        tangents, past = reference.logs_at(geometry, self.frame, points)
        return self.output(tangents), past

    def from_logs(self, change: Operator, logs: Array) -> Marked:
        """Like `forward`, from the (1, k) logarithms that a mean was found with."""
        tangents = change(logs[0])
        return self.output(tangents), self.geometry.past_cut_locus(tangents)

    def backward(self, given: Array) -> Marked:
        """Return the points that features stand for, and mark them likewise."""
        if self.axes is None:
            tangents = as_tangents(self.geometry, self.frame, given, "X")
        else:
            tangents = self.geometry.from_vector(self.axes, np.asarray(given, float))

        points = self.geometry.exp(self.frame, tangents)
        require(is_finite(points, points.ndim - 1), OVERFLOW)
        return points, self.geometry.past_cut_locus(tangents)


class _Transformer(TransformerMixin, TakesPoints):
    _State = _TangentMap

    def __init__(self, reference: Reference, output: str, n_jobs: int | None) -> None:
        self.reference = reference
        self.output = output
        self.n_jobs = n_jobs

    @abstractmethod
    def _choose_space(self, given: Array) -> tuple[Geometry, Array]: ...

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Check the points, and find the reference.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
            Square matrices may be flattened to rows, unless ``space="auto"``.
        y : object, default=None
            Ignored. It is there for pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. They count only if the reference is the points' mean.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            with Workers(self.n_jobs) as workers:
                _, centre = self._fit(X, sample_weight, workers, check=True)
            reference.report(centre, self._state.geometry, np.zeros(1, bool))
        return self

    def fit_transform(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Find the reference and return the features, faster than in two calls.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            The points, such as covariances of shape (n, n) or bases of shape (n, p).
        y : object, default=None
            Ignored. It is there for pipelines.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. They count only if the reference is the points' mean.

        Returns
        -------
        features : ndarray of shape (n_samples, n_features_out)
            One row for each point. With ``output="matrix"``, a stack of tangents
            instead, each as `Space.log` returns it.
        """
        # The origin needs no values, so they can be checked as they are mapped.
        check = not is_named(self.reference, "origin")
        with self._fitting():
            with Workers(self.n_jobs) as workers:
                values, centre = self._fit(X, sample_weight, workers, check)
                reused = self._features_from_mean(centre, workers)
                features, past = reused or self._forward(values, workers, checked=check)
            reference.report(centre, self._state.geometry, past)
        return features

    def _fit(
        self,
        X: ArrayLike,
        sample_weight: ArrayLike | None,
        workers: Workers,
        check: bool,
    ) -> tuple[Array, Centre]:
        """Return the values, put on the space if ``check``, and their reference."""
        check_option("output", self.output, ("vector", "matrix"))
        given = read_stack(self, X)
        weights = read_weights(sample_weight, len(given))
        geometry, values = self._choose_space(given)
        if check:
            values = project_all(geometry, values, workers)

        data = WeightedPoints(geometry, values, weights, workers)
        centre = self._find_reference(data)

        self.space_ = geometry.space
        self.reference_ = centre.point
        self._state = _TangentMap(
            geometry=geometry,
            flat=given.ndim == 2,
            frame=centre.frame,
            axes=geometry.axes(centre.frame) if self.output == "vector" else None,
            layout=given.shape[1:],
        )
        return values, centre

    def _find_reference(self, data: WeightedPoints) -> Centre:
        geometry = data.geometry
        point = reference.fixed_point(self.reference, geometry, data.points)

        # "auto" must search if some factors want the origin and others the mean, or if
        # a logarithm may not exist.
        factors_differ = len({leaf.centred for leaf in geometry.leaves}) > 1
        needs_search = factors_differ or not geometry.riemannian
        if needs_search and is_named(self.reference, "auto"):
            centre = reference.chart_in_range(point, True, data)[0]
        else:
            centre = reference.centre_at(point, data)

        if point is None and np.count_nonzero(data.weights) == 1:
            warn(
                "The reference is the mean of one sample, whose own features are "
                "then zero. Fit on more samples, or pass reference='origin'."
            )
        return centre

    def _features_from_mean(self, centre: Centre, workers: Workers) -> Marked | None:
        """Reuse the logarithms that the reference was found with, if it has them."""
        mean = centre.mean
        if mean is None or mean.logs is None or mean.frame is None:
            return None

        geometry = self._state.geometry
        change = geometry.change_of_frame(mean.frame, centre.frame)
        if change is None:
            return None

        with workers.for_matrices(geometry.shape):
            parts = workers.each(partial(self._state.from_logs, change), mean.logs)
        features, past = zip(*parts, strict=True)
        return np.concatenate(features), np.concatenate(past)

    def _forward(self, values: Array, workers: Workers, checked: bool) -> Marked:
        task = partial(self._state.forward, checked=checked)
        with workers.for_matrices(self._state.geometry.shape):
            row_bytes = LOG_COPIES * self._state.geometry.point_bytes
            return workers.rows(task, values, row_bytes=row_bytes)

    def transform(self, X: ArrayLike) -> Array:
        """Turn points into features: their logarithms at the reference.

        Parameters
        ----------
        X : array-like of shape (n_samples, *point_shape)
            Points of the space that was fitted.

        Returns
        -------
        features : ndarray of shape (n_samples, n_features_out)
            One row for each point. With ``output="matrix"``, a stack of tangents
            instead, each as `Space.log` returns it.
        """
        self._check_fitted()
        values = read_later(self, self._state, X)
        with Workers(self.n_jobs) as workers:
            result, past = self._forward(values, workers, checked=False)
        warn_past_cut(self._state.geometry, past, "sample")
        return result

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Turn features back into points, by the exponential map at the reference.

        The features need not come from `transform`. So a principal component, or a
        regressor's prediction, can be mapped back to a valid point.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features_out)
            Rows of features, or with ``output="matrix"`` a stack of tangents.

        Returns
        -------
        points : ndarray of shape (n_samples, *point_shape)
            The points, flattened to rows if those in `fit` were.
        """
        self._check_fitted()
        chart: _TangentMap = self._state
        geometry = chart.geometry

        given = samples(X, "X", complex_ok=chart.axes is None)
        shape = geometry.tangent_shape if chart.axes is None else (chart.width,)
        if given.shape[1:] != shape:
            raise ValueError(
                f"X has shape {given.shape}, but transform returns samples of shape "
                f"{shape}. Pass a stack of those."
            )

        with Workers(self.n_jobs) as workers, workers.for_matrices(geometry.shape):
            row_bytes = EXP_COPIES * geometry.point_bytes
            points, past = workers.rows(chart.backward, given, row_bytes=row_bytes)
        warn_past_cut(geometry, past, "sample")
        return points.reshape(len(points), *chart.layout)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return names for the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input's columns. They are only checked against those in
            `fit`.

        Returns
        -------
        names : ndarray of shape (n_features_out,)
            The class's name in lower case, followed by 0, 1 and so on.
        """
        self._input_names(input_features)
        return self._numbered_names(self._state.width)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose whether `transform` returns an array or a data frame.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            The container. A data frame needs ``output="vector"``. None changes nothing.

        Returns
        -------
        self : object
            The transformer.
        """
        if self.output == "matrix" and transform not in (None, "default"):
            raise ValueError("A data frame cannot hold matrices. Use output='vector'.")
        return super().set_output(transform=transform)


class TangentTransformer(_Transformer):
    """Turn points of any space into feature vectors for ordinary models.

    Each point is mapped by the logarithm to the tangent space: the flat space that
    touches the curved one at a reference point [1]_. Near the reference, distances
    between the features are close to those on the space, so linear models, PCA and the
    like can follow in a pipeline.

    Parameters
    ----------
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    reference : str, int or array-like of shape point_shape, default="auto"
        Where the logarithms are taken: "origin", the space's standard point; "karcher",
        the Karcher (Fréchet) mean of the training points; the index of one of them; or
        a point. "auto" is the origin for symmetric matrices and plain numbers, and the
        mean for subspaces, rotations, poses and unit vectors.
    output : {"vector", "matrix"}, default="vector"
        "vector" gives a row of coordinates in an orthonormal basis. For covariances,
        subspaces, rotations and unit vectors, its norm is the point's distance from the
        reference. "matrix" gives what `Space.log` returns.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    space_ : Space
        The space that was named or recognized, with its sizes.
    reference_ : ndarray of shape point_shape
        The reference point.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    LogEuclideanTransformer : The same for covariances, with the features spelt out.
    GrassmannTangentTransformer : The same for subspaces.
    pairwise_distances : Exact distances, for models that take them in place of
        features.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    Two unit vectors at right angles are each 45° from their mean.

    >>> from sksym import TangentTransformer
    >>> features = TangentTransformer("sphere").fit_transform([[1, 0], [0, 1]])
    >>> abs(features).round(4).tolist()
    [[0.7854], [0.7854]]
    """

    def __init__(
        self,
        space: str | Space = "auto",
        *,
        reference: Reference = "auto",
        output: str = "vector",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(reference, output, n_jobs)
        self.space = space

    def _choose_space(self, given: Array) -> tuple[Geometry, Array]:
        return choose(self.space, given, "X")


class LogEuclideanTransformer(_Transformer):
    r"""Turn covariances into feature vectors, by the matrix logarithm.

    By default these are the log-Euclidean features [1]_. With ``reference="karcher"``
    the matrices are first whitened by their mean, which gives the tangent-space
    features of brain-computer interfaces [2]_. Any scikit-learn model can follow.

    It also takes complex Hermitian matrices, and symmetric ones that all have the same
    number of negative eigenvalues, such as spacetime metrics.

    Parameters
    ----------
    reference : str, int or array-like of shape (n, n), default="origin"
        The matrix C at which the logarithms are taken: "origin", the identity;
        "karcher", the Karcher (Fréchet) mean of the training matrices; the index of one
        of them; or a matrix.
    output : {"vector", "matrix"}, default="vector"
        For a matrix X, "vector" gives the upper triangle of
        $\log(C^{-1/2} X C^{-1/2})$, row by row, with the entries off the diagonal times
        √2. These are n (n + 1) / 2 features, whose norm is the distance from X to C.
        "matrix" gives half of that logarithm, as `Space.log` does.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    space_ : SPD, Hermitian or FixedSignature
        The space that was recognized, with its size.
    reference_ : ndarray of shape (n, n)
        The reference C.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    SampleCovariance : Makes the covariances from signals. Its shrinkage keeps them from
        being singular, and so without a logarithm.
    RegionCovariance : Makes them from images.
    TangentTransformer : The same for any space.
    NearestMeanClassifier : Classifies the matrices themselves.

    Notes
    -----
    A Hermitian matrix gives n² real features: see `Hermitian`. For matrices with
    negative eigenvalues the origin is a diagonal matrix J of ±1. There "vector" is the
    triangle of log(X J) J, and "matrix" is ½ log(X J).

    References
    ----------
    .. [1] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Geometric Means in a Novel
       Vector Space Structure on Symmetric Positive-Definite Matrices", SIAM Journal on
       Matrix Analysis and Applications 29(1), 328–347, 2007.
       <https://doi.org/10.1137/050637996>
    .. [2] A. Barachant, S. Bonnet, M. Congedo and C. Jutten, "Multiclass Brain-Computer
       Interface Classification by Riemannian Geometry", IEEE Transactions on Biomedical
       Engineering 59(4), 920–928, 2012. <https://doi.org/10.1109/TBME.2011.2172210>

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import LogEuclideanTransformer
    >>> covariances = [np.diag(np.exp([1, 2]))]
    >>> LogEuclideanTransformer().fit_transform(covariances).round(6).tolist()
    [[1.0, 0.0, 2.0]]

    Classify signals by how their channels vary together.

    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksym import SampleCovariance
    >>> epochs = np.random.default_rng(0).normal(size=(40, 3, 200))
    >>> labels = np.arange(40) % 2
    >>> epochs[labels == 1, 0] += epochs[labels == 1, 1]
    >>> pipeline = make_pipeline(
    ...     SampleCovariance(), LogEuclideanTransformer("karcher"), LogisticRegression()
    ... )
    >>> float(pipeline.fit(epochs[:30], labels[:30]).score(epochs[30:], labels[30:]))
    1.0
    """

    def __init__(
        self,
        reference: Reference = "origin",
        *,
        output: str = "vector",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(reference, output, n_jobs)

    def _choose_space(self, given: Array) -> tuple[Geometry, Array]:
        space = "hermitian" if np.iscomplexobj(given) else "fixed_signature"
        geometry, values = choose(space, given, "X")
        warn_if_misread(geometry, values, "X")  # as the signature is a guess
        return geometry, values


class GrassmannTangentTransformer(_Transformer):
    """Turn subspaces into feature vectors that do not depend on their bases.

    Each subspace is given by an n×p basis, which need not be orthonormal. It is mapped
    by the logarithm to the tangent space of the Grassmann manifold [1]_ at a reference
    subspace. Any scikit-learn model can follow.

    Parameters
    ----------
    reference : str, int or array-like of shape (n, p), default="karcher"
        Where the logarithms are taken: "karcher", the Karcher (Fréchet) mean of the
        training subspaces; "origin", the span of the first p axes; the index of a
        training subspace; or a basis. Features jump where a subspace has a direction at
        90° to the reference, and a warning says so.
    output : {"vector", "matrix"}, default="vector"
        "vector" gives (n − p) p features, or twice as many for complex bases. Their
        norm is the 2-norm of the principal angles to the reference. "matrix" gives an
        n×p matrix, orthogonal to the reference, whose singular values are those angles.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Attributes
    ----------
    space_ : Grassmann
        The space, with its sizes.
    reference_ : ndarray of shape (n, p)
        An orthonormal basis of the reference.
    n_features_in_ : int
        The length n of the vectors.

    See Also
    --------
    PrincipalSubspace : Makes the bases from sets of images or snapshots.
    projection_kernel : Compares subspaces without a reference, so it suits those that
        are far apart.
    TangentTransformer : The same for any space, such as a `Grassmann` with a mass
        matrix.

    References
    ----------
    .. [1] A. Edelman, T. A. Arias and S. T. Smith, "The Geometry of Algorithms with
       Orthogonality Constraints", SIAM Journal on Matrix Analysis and Applications
       20(2), 303–353, 1998.

    Examples
    --------
    Two lines in the plane, 45° apart, seen from the first.

    >>> from sksym import GrassmannTangentTransformer
    >>> lines = [[[1], [0]], [[1], [1]]]
    >>> abs(GrassmannTangentTransformer(0).fit_transform(lines)).round(4).tolist()
    [[0.0], [0.7854]]
    """

    def __init__(
        self,
        reference: Reference = "karcher",
        *,
        output: str = "vector",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(reference, output, n_jobs)

    def _choose_space(self, given: Array) -> tuple[Geometry, Array]:
        return choose("grassmann", given, "X")
