"""The Karcher mean, or Fréchet mean, of one set of points, or of each group in it."""

from numpy.typing import ArrayLike

from sksym._errors import require
from sksym._estimators.input.points import project_all
from sksym._estimators.input.tables import samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.averaging import WeightedPoints, mean_of_values
from sksym._estimators.means.extrinsic import chordal_means, log_euclidean_means
from sksym._estimators.means.grouped import GroupedPoints, one_group, weighted_groups
from sksym._estimators.reports import NEARER_VALUES
from sksym._linalg.basic import is_finite
from sksym._options import check_number, is_named
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._arguments import OVERFLOW
from sksym.spaces._choice import choose
from sksym.spaces._distances.base import ExtrinsicDistance
from sksym.spaces._distances.choice import distance_for
from sksym.spaces._distances.gram import LogEuclideanDistance
from sksym.spaces._space import Space


def karcher_mean(
    points: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
    metric: str = "geodesic",
    tol: float = 1e-10,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Array:
    r"""Average covariances, rotations or subspaces, with a result of the same kind.

    The Karcher mean is also called the Fréchet or Riemannian mean, and for covariances
    the affine-invariant or geometric mean. Like an ordinary mean, it has the least
    weighted sum of squared distances to the points. It is found by iteration [1]_, as
    the point m from which the logarithms of the points uᵢ cancel under the weights wᵢ:

    $$
    \sum_i w_i \mathrm{Log}_m(u_i) = 0
    $$

    Parameters
    ----------
    points : array-like of shape (n_samples, *point_shape)
        The points, such as covariances of shape (n, n) or bases of shape (n, p).
    sample_weight : array-like of shape (n_samples,), default=None
        Weights with a positive sum in each group, equal by default. Negative ones
        extrapolate.
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    metric : {"geodesic", "log_euclidean", "chordal"}, default="geodesic"
        The distance whose squares the mean minimizes, as in `pairwise_distances`. The
        last two need no iteration. "log_euclidean" is the exponential of the mean
        logarithm of positive-definite matrices. "chordal" is the subspace, rotation,
        pose or unit vector nearest to a flat mean, and takes no negative weights.
    tol : float, default=1e-10
        The iteration stops when the sum above has at most this norm, with the weights
        scaled to sum to one, or when it is only rounding error.
    groups : array-like of shape (n_samples,), default=None
        A label for each point, to get a mean for each label. They are all found in one
        batch.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    mean : ndarray of shape point_shape or (n_groups, *point_shape)
        The mean. With ``groups``, one for each label, in the order of `numpy.unique`.

    See Also
    --------
    geometric_median : An average that outliers hardly move.
    KarcherMean : Interpolates by such means, with weights that depend on the query.

    Notes
    -----
    Covariances with positive weights have exactly one mean. Rotations, subspaces and
    unit vectors that are widely spread can have several. The best that a search finds
    is returned, which is not proved to be the best of all.

    Spacetime metrics, screw poses and general matrix groups have no Riemannian
    distance. For them the equation alone defines the mean.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import karcher_mean
    >>> points = [k * np.eye(2) for k in (1, 4, 16)]
    >>> karcher_mean(points).round(6).tolist()
    [[4.0, 0.0], [0.0, 4.0]]
    >>> karcher_mean(points, groups=["b", "b", "a"])[:, 0, 0].round(6).tolist()
    [16.0, 2.0]
    >>> karcher_mean(points, metric="log_euclidean").diagonal().round(6).tolist()
    [4.0, 4.0]
    """
    tol = check_number("tol", tol, zero=True)
    values = samples(points, "points")
    weights = read_weights(sample_weight, len(values), signed=True)

    with Workers(n_jobs) as workers:
        geometry, stack = choose(space, values, "points")
        if not is_named(metric, "geodesic"):
            data = WeightedPoints(geometry, stack, weights, workers)
            found = _extrinsic_means(metric, data, groups)
            leading_shape = () if groups is None else (-1,)
            return found.reshape(leading_shape + values.shape[1:])

        if groups is None:
            given = WeightedPoints(geometry, stack, weights, workers)
            mean = mean_of_values(given, tol)
            return mean.reported(geometry, NEARER_VALUES).reshape(values.shape[1:])

        checked = project_all(geometry, stack, workers)
        grouping = weighted_groups(groups, weights)
        means = GroupedPoints(geometry, checked, weights, grouping).means(workers, tol)

    found = means.report(geometry, grouping.labels, "group")
    return found.reshape(-1, *values.shape[1:])


def _extrinsic_means(
    metric: str, given: WeightedPoints, groups: ArrayLike | None
) -> Array:
    """Return a stack of log-Euclidean or chordal means of values not yet checked."""
    geometry, values, weights, workers = given
    distance = distance_for(geometry, metric)
    assert isinstance(distance, ExtrinsicDistance)
    if groups is None:
        grouping = one_group(len(values))
    else:
        grouping = weighted_groups(groups, weights)

    if isinstance(distance, LogEuclideanDistance):
        data = GroupedPoints(geometry, values, weights, grouping)
        means = log_euclidean_means(distance, data, workers)
    else:
        reason = "has a negative weight, which a chordal mean does not take. Use "
        require(weights >= 0, reason + "metric='geodesic'.")
        points = project_all(geometry, values, workers)
        data = GroupedPoints(geometry, points, weights, grouping)
        means = chordal_means(distance, data, workers)

    finite = is_finite(means, means.ndim - 1)
    if not finite.all():
        label = grouping.labels[finite.argmin()]
        what = "these points" if groups is None else f"group {label}"
        raise ValueError(f"With these weights, the mean of {what} {OVERFLOW}")
    return means
