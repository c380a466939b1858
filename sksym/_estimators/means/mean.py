"""The Karcher mean, or Fréchet mean, of one set of points, or of each group in it."""

from numpy.typing import ArrayLike

from sksym._estimators.input.points import project_all
from sksym._estimators.input.tables import samples
from sksym._estimators.input.weights import read_weights
from sksym._estimators.means.averaging import WeightedPoints, mean_of_values
from sksym._estimators.means.grouped import GroupedPoints, weighted_groups
from sksym._estimators.reports import NEARER_VALUES
from sksym._options import check_number
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._choice import choose
from sksym.spaces._space import Space


def karcher_mean(
    points: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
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
    """
    tol = check_number("tol", tol, zero=True)
    values = samples(points, "points")
    weights = read_weights(sample_weight, len(values), signed=True)

    with Workers(n_jobs) as workers:
        geometry, stack = choose(space, values, "points")
        if groups is None:
            given = WeightedPoints(geometry, stack, weights, workers)
            mean = mean_of_values(given, tol)
            return mean.reported(geometry, NEARER_VALUES).reshape(values.shape[1:])

        checked = project_all(geometry, stack, workers)
        grouping = weighted_groups(groups, weights)
        means = GroupedPoints(geometry, checked, weights, grouping).means(workers, tol)

    found = means.report(geometry, grouping.labels, "group")
    return found.reshape(-1, *values.shape[1:])
