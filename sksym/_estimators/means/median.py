"""The geometric median of one set of points, or of each group in it."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from sksym._errors import format_rows, warn
from sksym._estimators.input.points import read_points
from sksym._estimators.input.tables import samples
from sksym._estimators.input.weights import normalize_weights, read_weights
from sksym._estimators.means import averaging
from sksym._estimators.means.grouped import (
    GroupedPoints,
    PaddedGroups,
    one_group,
    weighted_groups,
)
from sksym._parallel import Workers
from sksym._schemes.equation import Equation
from sksym._schemes.median import START_TOL, factor_medians, medians
from sksym._schemes.solver import Stopping
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space


def geometric_median(
    points: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
    tol: float = 1e-8,
    max_iter: int = 500,
    groups: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Average covariances, rotations or subspaces so that outliers hardly count.

    The geometric median is the point with the least weighted sum of distances to the
    data [1]_. A mean squares those distances, so one wild point can pull it far away.
    The median is found by Weiszfeld's iteration.

    Parameters
    ----------
    points : array-like of shape (n_samples, *point_shape)
        The points, such as covariances of shape (n, n) or bases of shape (n, p).
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights, with a positive sum in each group. Equal by default.
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    tol : float, default=1e-8
        The iteration stops when the unit tangents from the median toward the points
        have a weighted mean whose norm is at most this.
    max_iter : int, default=500
        The most steps to take, after which a `ConvergenceWarning` is given.
    groups : array-like of shape (n_samples,), default=None
        A label for each point, to get a median for each label. They are all found in
        one batch.
    n_jobs : int, default=None
        The number of threads. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    median : ndarray of shape point_shape or (n_groups, *point_shape)
        The median. With ``groups``, one for each label, in the order of `numpy.unique`.

    See Also
    --------
    karcher_mean : The mean, which is the better estimate if there are no outliers.
    KarcherMean : With ``robust=True``, smooths a track or a field that has outliers.

    Notes
    -----
    On a `Power` or a `Product`, each factor has its own median. On a space without a
    Riemannian distance, the median is the point at which those unit tangents cancel.
    That of spacetime metrics changes under a Lorentz boost.

    References
    ----------
    .. [1] P. T. Fletcher, S. Venkatasubramanian and S. Joshi, "The Geometric Median on
       Riemannian Manifolds with Application to Robust Atlas Estimation", NeuroImage 45,
       S143–S152, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import geometric_median
    >>> covariances = [size * np.eye(2) for size in (1, 2, 1e9)]
    >>> geometric_median(covariances).diagonal().round(6).tolist()
    [2.0, 2.0]
    >>> geometric_median([1, 2, 90, 7], groups=list("aaab")).round(6).tolist()
    [2.0, 7.0]
    """
    stop = averaging.check_stopping(tol, max_iter)
    values = samples(points, "points")
    weights = read_weights(sample_weight, len(values))
    if groups is None:
        grouping = one_group(len(values))
    else:
        grouping = weighted_groups(groups, weights)

    with Workers(n_jobs) as workers:
        geometry, checked = read_points(space, values, "points", workers)
        grouped = GroupedPoints(geometry.geodesic, checked, weights, grouping)
        with workers.for_matrices(geometry.shape):
            found, residuals = _group_medians(grouped, workers, stop)

    converged = residuals <= tol
    if not converged.all():
        labels = format_rows(grouping.labels[~converged])
        where = "" if groups is None else f" in group {labels}"
        warn(
            f"The median did not converge{where}; its residual is "
            f"{residuals.max():.2g}. Raise max_iter or tol.",
            ConvergenceWarning,
        )

    if groups is None:
        return found.reshape(values.shape[1:])
    return found.reshape(-1, *values.shape[1:])


def _group_medians(
    grouped: GroupedPoints, workers: Workers, stop: Stopping
) -> tuple[Array, Array]:
    """Return the median of each group and its residual, for weights that are ≥ 0."""
    geometry, points, weights, groups = grouped
    alone = len(groups.labels) == 1
    data = averaging.prepare_data(geometry, points, workers)
    if alone:
        tol, max_iter = stop
        direct = geometry.direct_median(data, weights, tol, max_iter)
        if direct is not None:
            return direct

    # Each median starts from a rough mean, and then takes its place in the array.
    rough_means = grouped.means(workers, START_TOL)
    centres = rough_means.require_all(groups.labels, "" if alone else "group")
    residuals = np.zeros(len(centres))
    for batch in grouped.batches():
        starts = geometry.reference_frame(centres[batch.codes])
        found = _batch_medians(geometry, data, batch, starts, workers, stop)
        centres[batch.codes], residuals[batch.codes] = found
    return centres, residuals


def _batch_medians(
    geometry: Geometry,
    data: Array,
    batch: PaddedGroups,
    starts: Array,
    workers: Workers,
    stop: Stopping,
) -> tuple[Array, Array]:
    """Solve one batch. The workers share its factors, its points or its groups."""
    members = batch.members
    shares = normalize_weights(batch.weights)

    if geometry.factors:
        stencil = Stencil(members, shares)
        return factor_medians(geometry, data, stencil, stop, workers.each)

    if len(members) == 1:
        own_data = data[members[0]]
        equation = averaging.shared_equation(geometry, own_data, shares[0], workers)
        return medians(equation, starts, stop)

    def solve_chunk(rows: Array, weights: Array, frames: Array) -> tuple[Array, Array]:
        return medians(Equation(geometry, data[rows], weights), frames, stop)

    row_bytes = averaging.EQUATION_COPIES * members.shape[1] * geometry.point_bytes
    return workers.rows(
        solve_chunk, members, shares, starts, row_bytes=row_bytes, local=True
    )
