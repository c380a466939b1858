"""Eigenvalue clipping, the one step that changes data which are off the space.

Raising eigenvalues to a floor gives the nearest matrix, in the Frobenius norm, that
has none below it.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sksym._errors import naming_indices, require, short_repr
from sksym._estimators.base import ReturnsPoints
from sksym._estimators.input.points import PointReader, read_later, read_stack
from sksym._estimators.input.tables import samples
from sksym._linalg.basic import compose, diagonal, max_norm, symmetric_part
from sksym._linalg.embedding import through_real
from sksym._linalg.inertia import inspect
from sksym._linalg.spectral import eigh
from sksym._options import check_number
from sksym._parallel import Workers
from sksym._typing import Array, Shape
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._choice import choose
from sksym.spaces._mistakes import MATRIX_AXES_LAST

_LEAST_FLOOR = 1e-13  # below it, rounding can undo the repair
_UNLIKE_UNITS = 1e4  # a ratio of variances that is put down to the channels' units
_LARGEST_CORRELATION = 2  # beyond it, the diagonal does not give the channels' scales
_COPIES = 8  # of a matrix, that its repair holds in memory at once


class ClipEigenvalues(ReturnsPoints):
    """Repair singular or indefinite matrices, so that they are positive definite.

    A matrix with an eigenvalue that is zero or negative has no logarithm. This
    transformer raises such eigenvalues to a floor, and keeps the eigenvectors. The
    matrices must be symmetric, or if complex Hermitian.

    It suits a null space that all the samples share, as in EEG with an average
    reference, and the odd failed fit of a tensor. For covariances of fewer vectors than
    variables, use the shrinkage of `SampleCovariance` instead. Each has another null
    space, so the floor would decide their distances, and pull their mean toward zero.

    Use it on ``X`` in a pipeline, or on ``y`` by `fit_transform`.

    Parameters
    ----------
    floor : float, default=1e-6
        Eigenvalues are raised to this fraction of the matrix's largest in magnitude. It
        is at least 10⁻¹³, and below 1.

    Attributes
    ----------
    scale_ : float
        The median, over the training matrices that are not zero, of the largest entry
        in magnitude. A zero matrix becomes ``floor * scale_`` times the identity.
    space_ : SPD or Hermitian
        The space of the results.
    n_features_in_ : int
        The length of the second axis of ``X`` in `fit`: n, for n×n matrices.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of its columns. Only if ``X`` was a table whose names are strings.

    See Also
    --------
    SampleCovariance : With shrinkage, which is the first remedy to try, it gives
        covariances that need no repair.

    Notes
    -----
    A matrix is left as it is if its correlation matrix has all its eigenvalues above
    ``floor``. If its variances span more than a factor of 10⁴, the channels are taken
    to differ in units, and it is the correlation matrix that is clipped.

    Examples
    --------
    >>> from sksym import ClipEigenvalues
    >>> ClipEigenvalues(0.1).fit_transform([[[5, 0], [0, -1]]]).round(6).tolist()
    [[[5.0, 0.0], [0.0, 0.5]]]
    """

    _State = PointReader

    def __init__(self, floor: float = 1e-6) -> None:
        self.floor = floor

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the size and the typical scale of the matrices.

        Parameters
        ----------
        X : array-like of shape (n_samples, ..., n, n) or (n_samples, n * n)
            Symmetric or Hermitian matrices. Any axes may come before a matrix's two,
            such as those of an image.
        y : object, default=None
            Ignored. It is there for pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._fitting():
            if not _LEAST_FLOOR <= check_number("floor", self.floor) < 1:
                allowed = f"from {_LEAST_FLOOR} to below 1"
                raise ValueError(
                    f"floor must be {allowed}, not {short_repr(self.floor)}."
                )

            stack, _ = _one_axis_of_samples(X)
            given = read_stack(self, stack)
            space = "hermitian" if np.iscomplexobj(given) else "spd"
            geometry, values = choose(space, given, "X")

            sizes = max_norm(np.asarray(values, geometry.numbers))
            self.scale_ = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
            self.space_ = geometry.space
            self._state = PointReader(geometry=geometry, flat=given.ndim == 2)
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Return the matrices with their eigenvalues raised to the floor.

        Parameters
        ----------
        X : array-like of shape (n_samples, ..., n, n) or (n_samples, n * n)
            Symmetric or Hermitian matrices, of the size that was fitted.

        Returns
        -------
        repaired : ndarray of shape (n_samples, ..., n, n) or (n_samples, n * n)
            Positive-definite matrices, in the shape of ``X``.
        """
        self._check_fitted()
        stack, shape = _one_axis_of_samples(X)
        values = read_later(self, self._state, stack)

        sample_shape = shape[:-2] if len(shape) > 2 else shape[:1]
        row_bytes = _COPIES * self._state.geometry.point_bytes
        with Workers() as workers, naming_indices(sample_shape):
            repaired = workers.rows(
                self._repair, values, row_bytes=row_bytes, local=True
            )
        return repaired.reshape(shape)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the matrices unchanged, since a repair cannot be undone.

        It is there for scikit-learn's `TransformedTargetRegressor`.

        Parameters
        ----------
        X : array-like of shape (n_samples, ..., n, n) or (n_samples, n * n)
            The matrices.

        Returns
        -------
        matrices : ndarray of shape (n_samples, ..., n, n) or (n_samples, n * n)
            A copy of ``X``.
        """
        self._check_fitted()
        numbers = self._state.geometry.numbers
        matrices = samples(X, "X", complex_ok=numbers is complex)
        return np.array(matrices, numbers)

    def _repair(self, values: Array) -> Array:
        matrices = np.asarray(values, self._state.geometry.numbers)
        return through_real(self._clip, matrices)

    def _clip(self, values: Array) -> Array:
        """Return real matrices, repaired. Sound ones are only made symmetric."""
        result, asymmetry, negatives = inspect(values, self.floor, definite=True)
        require(
            ~(asymmetry > TOLERANCE),
            "is not symmetric, or if complex not Hermitian, which clipping does not "
            f"repair. Pass (A + A.conj().T) / 2. {MATRIX_AXES_LAST}",
        )

        needs_repair = negatives != 0
        if not needs_repair.any():
            return result

        broken = result[needs_repair]
        units = _units_of_entries(broken)
        spectrum, vectors = eigh(broken / units)
        largest = np.abs(spectrum).max(axis=1, keepdims=True)
        floor = self.floor * np.where(largest > 0, largest, self.scale_)
        repaired = compose(vectors, spectrum.clip(floor))
        result[needs_repair] = symmetric_part(repaired) * units
        return result


def _units_of_entries(matrices: Array) -> Array:
    """Return σᵢσⱼ for a matrix whose channels differ in units, and otherwise ones."""
    variances = diagonal(matrices)
    deviations = np.sqrt(variances)
    units = deviations[:, :, None] * deviations[:, None]

    unlike = variances.max(axis=1) > _UNLIKE_UNITS * variances.min(axis=1)
    like_correlations = max_norm(matrices / units) <= _LARGEST_CORRELATION
    units[~(unlike & like_correlations)] = 1
    return units


def _one_axis_of_samples(X: ArrayLike) -> tuple[ArrayLike, Shape]:
    """Return ``X`` with its leading axes merged, and the shape that it had."""
    array = samples(X, "X")
    if array.ndim < 3:
        return X, array.shape  # a table keeps the names of its columns
    return array.reshape(-1, *array.shape[-2:]), array.shape
