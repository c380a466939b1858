"""Distances and kernels between all pairs of points."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import SampleError, restating
from sksym._estimators.input.points import like_fitted, project_all, read_points
from sksym._estimators.input.tables import samples
from sksym._estimators.means.scoring import features_of
from sksym._linalg.inner_product import read_inner_product
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._choice import choose
from sksym.spaces._distances.choice import distance_for
from sksym.spaces._distances.gram import squared_overlaps
from sksym.spaces._space import Space

# A chunk of rows leaves memory for this many columns, so that its tiles are not thin.
_TILE_COLUMNS = 48
# The upper half is mirrored in bands of this height, which stay in the cache.
_MIRRORED_ROWS = 256
# The upper half is filled in this many strips. Each repeats some pairs below the
# diagonal, so low strips waste less.
_STRIPS = 24
# A strip is at least as high as a square tile that needs this much working memory,
# since in a smaller tile the calls cost more than the pairs.
_LEAST_TILE_BYTES = 2**18


def pairwise_distances(
    X: ArrayLike,
    Y: ArrayLike | None = None,
    *,
    space: str | Space = "auto",
    metric: str = "geodesic",
    n_jobs: int | None = None,
) -> Array:
    """Return the distances between all pairs of covariances, subspaces or rotations.

    The result suits scikit-learn's estimators with ``metric="precomputed"``, such as
    nearest neighbours and agglomerative clustering.

    Parameters
    ----------
    X : array-like of shape (n_samples_X, *point_shape)
        The points, such as covariances of shape (n, n) or bases of shape (n, p).
    Y : array-like of shape (n_samples_Y, *point_shape), default=None
        Points of the same space. By default they are ``X``: then each pair is done
        once, and the result is exactly symmetric, with zeros on its diagonal.
    space : str or Space, default="auto"
        The kind of the points: a name such as "spd", "grassmann", "quaternion" or
        "sphere", or a `Space`, whose page lists the names. "auto" recognizes symmetric
        and Hermitian matrices, rotation matrices, bases and SciPy's rotations and
        poses, and takes vectors for plain numbers.
    metric : {"geodesic", "log_euclidean", "chordal"}, default="geodesic"
        "geodesic" is the length of the shortest path, which is `Space.distance`. For
        covariances that is the affine-invariant distance.

        "log_euclidean" is the Frobenius norm of log A − log B, for positive-definite
        matrices A and B [1]_. It is much faster.

        "chordal" is the straight line between subspaces, rotations, poses or unit
        vectors, scaled to agree with "geodesic" for near points. For subspaces it is
        the 2-norm of the sines of the principal angles.
    n_jobs : int, default=None
        The number of workers. None is one, unless `joblib.parallel_config` says
        otherwise, and -1 is all the cores.

    Returns
    -------
    distances : ndarray of shape (n_samples_X, n_samples_Y)
        The distance from each point of ``X`` to each of ``Y``.

    See Also
    --------
    Space.distance : The distances between points that are paired one to one.
    projection_kernel : A kernel between subspaces, for support vector machines.

    Notes
    -----
    Spacetime metrics and other indefinite matrices have no invariant distance, so
    theirs changes under a Lorentz boost.

    References
    ----------
    .. [1] V. Arsigny, P. Fillard, X. Pennec and N. Ayache, "Geometric Means in a Novel
       Vector Space Structure on Symmetric Positive-Definite Matrices", SIAM Journal on
       Matrix Analysis and Applications 29(1), 328–347, 2007.
       <https://doi.org/10.1137/050637996>

    Examples
    --------
    The two axes of the plane, as subspaces, are a right angle apart.

    >>> from sksym import pairwise_distances
    >>> lines = [[[1], [0]], [[0], [1]]]
    >>> pairwise_distances(lines).round(4).tolist()
    [[0.0, 1.5708], [1.5708, 0.0]]
    >>> pairwise_distances(lines, [[[4], [3]]], metric="chordal").round(4).tolist()
    [[0.6], [0.8]]
    """
    with Workers(n_jobs) as workers:
        geometry, values = choose(space, samples(X, "X"), "X")
        distance = distance_for(geometry, metric)
        rows = features_of(distance, values, workers)

        columns = None
        if Y is not None and Y is not X:
            others = like_fitted(geometry, samples(Y, "Y"), "Y")
            with restating(_of_y):
                columns = features_of(distance, others, workers)

        table = _Table(tile=distance.table, pair_bytes=distance.pair_bytes)
        with workers.for_matrices(geometry.shape):
            found = table.fill(rows, columns, workers)

    if columns is None:
        np.fill_diagonal(found, 0)
    if np.isnan(found.sum()):
        row, column = np.argwhere(np.isnan(found))[0]
        raise SampleError(
            row,
            f"of X has no distance to sample {column} of {'X' if Y is None else 'Y'}, "
            "since no geodesic joins them. Compare nearer points, or name a narrower "
            "space, such as 'rotation' or 'rigid'.",
        )
    return found


def projection_kernel(X: ArrayLike, Y: ArrayLike | None = None) -> Array:
    """Return the similarity of all pairs of subspaces, as a kernel for SVMs.

    The projection kernel [1]_ of two subspaces is the sum of the squared cosines of
    their principal angles. For orthonormal bases U and V that is ‖UᴴV‖², in the
    Frobenius norm. It is positive semi-definite, as ``SVC(kernel="precomputed")`` and
    ``SVC(kernel=projection_kernel)`` need.

    Parameters
    ----------
    X : array-like of shape (n_samples_X, n, p)
        Real or complex bases, which need not be orthonormal.
    Y : array-like of shape (n_samples_Y, n, rank), default=None
        Bases, whose rank may differ from p. By default they are ``X``.

    Returns
    -------
    kernel : ndarray of shape (n_samples_X, n_samples_Y)
        From 0, for orthogonal subspaces, to the lower rank, if one holds the other.

    See Also
    --------
    PrincipalSubspace : Makes the bases from sets of images.
    pairwise_distances : With ``metric="chordal"``, the matching distance.

    References
    ----------
    .. [1] J. Hamm and D. D. Lee, "Grassmann Discriminant Analysis: a Unifying View on
       Subspace-Based Learning", Proceedings of the 25th International Conference on
       Machine Learning, 2008.

    Examples
    --------
    >>> from sksym import projection_kernel
    >>> projection_kernel([[[1], [0]], [[4], [3]]]).round(4).tolist()
    [[1.0, 0.64], [0.64, 1.0]]
    """
    with Workers() as workers:
        bases = samples(X, "X")
        geometry, rows = read_points("grassmann", bases, "X", workers, powers=False)
        n, rank = geometry.shape

        columns = None
        if Y is not None and Y is not X:
            y_geometry, others = choose("grassmann", samples(Y, "Y"), "Y", powers=False)
            with restating(_of_y):
                columns = project_all(y_geometry, others, workers)
            if columns.shape[1] != n:
                raise ValueError(
                    f"The vectors in Y have length {columns.shape[1]}, but those in X "
                    f"have length {n}. Pass bases of the same space."
                )
            rank = max(rank, columns.shape[2])

        overlaps = partial(squared_overlaps, read_inner_product(None, n))
        table = _Table(tile=overlaps, pair_bytes=8.0 * rank**2 + 16)
        return table.fill(rows, columns, workers)


def _of_y(error: SampleError) -> SampleError:
    return SampleError(error.row, f"of Y {error.reason}")


class _Table(NamedTuple):
    """A function of all pairs of rows and columns, which is evaluated in tiles."""

    tile: Callable[[Array, Array], Array]
    pair_bytes: float  # the working memory for one entry

    def fill(self, rows: Array, columns: Array | None, workers: Workers) -> Array:
        """Return the whole table. Without ``columns``, do half and mirror it."""
        symmetric = columns is None
        others = rows if columns is None else columns

        tile_bytes = _TILE_COLUMNS * self.pair_bytes
        result_bytes = 64 * len(others)
        row_bytes = tile_bytes + result_bytes + 2 * rows[0].nbytes

        task = partial(self._fill_rows, others, symmetric)
        table = workers.rows(task, rows, np.arange(len(rows)), row_bytes=row_bytes)
        if symmetric:
            _mirror_upper_half(table)
        return table

    def _fill_rows(
        self, columns: Array, symmetric: bool, rows: Array, row_numbers: Array
    ) -> Array:
        """Return some rows. If ``symmetric``, each strip starts at the diagonal."""
        if symmetric:
            least_height = int(np.sqrt(_LEAST_TILE_BYTES / self.pair_bytes))
            height = max(len(columns) // _STRIPS, least_height, 1)
        else:
            height = len(rows)

        table = np.zeros((len(rows), len(columns)))
        with Workers(1) as alone:
            for top in range(0, len(rows), height):
                strip = rows[top : top + height]
                left = row_numbers[top] if symmetric else 0
                column_bytes = len(strip) * self.pair_bytes + 2 * columns[0].nbytes
                for chunk in alone.chunks(len(columns) - left, column_bytes):
                    span = slice(left + chunk.start, left + chunk.stop)
                    table[top : top + height, span] = self.tile(strip, columns[span])
        return table


def _mirror_upper_half(table: Array) -> None:
    """Copy the entries above the diagonal to those below it, in place."""
    for top in range(0, len(table), _MIRRORED_ROWS):
        band = slice(top, top + _MIRRORED_ROWS)
        on_diagonal = table[band, band]
        lower_half = np.tri(len(on_diagonal), dtype=bool)
        np.copyto(on_diagonal, on_diagonal.T, where=lower_half)
        table[band, :top] = table[:top, band].T
