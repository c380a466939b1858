"""Sample covariances of sets of vectors, such as the epochs of a signal."""

import numpy as np
from sklearn.exceptions import NotFittedError

from sksym._errors import SampleError, naming_indices, require
from sksym._estimators.features.descriptors import Descriptor, Sets, map_chunks
from sksym._estimators.features.shrinkage import (
    OVERFLOWS,
    centre,
    check_shrinkage,
    covariances_of,
    fill_zero_variances,
    shrink,
    variances_of,
)
from sksym._linalg.basic import is_finite, transposed
from sksym._options import check_option
from sksym._typing import Array


class SampleCovariance(Descriptor):
    """Turn each epoch of a signal, or other set of vectors, into a covariance matrix.

    It is the usual first step of a pipeline. Each sample is a set of vectors, such as
    the channels at each time. Shrinkage keeps the covariance positive definite even if
    the vectors are few.

    Parameters
    ----------
    shrinkage : float or {"oas", "ledoit_wolf"}, default=0
        How far to move each covariance C toward the target D: the s in (1 − s) C + s D,
        from 0 to 1. A name chooses s for each set, as the function of that name in
        `sklearn.covariance` does. "oas" is oracle approximating shrinkage [1]_.
    rowvar : bool, default=True
        As in `numpy.cov`: each row of a set is a variable, as in an epoch of shape
        (n_channels, n_times). False is for sets that have one vector in each row.
    target : {"identity", "variances"}, default="identity"
        With "identity", D is the identity times the mean of C's diagonal, as in
        scikit-learn. That swamps variables of small units, and leaves the zero matrix
        for a set whose vectors are all equal.

        With "variances", D has ``variances_`` on its diagonal, and a name chooses s for
        the variables divided by the square roots of those. Distances then do not depend
        on any variable's unit, and any s above zero gives a positive-definite result.

    Attributes
    ----------
    variances_ : ndarray of shape (n,)
        The mean variance of each variable over all the training sets. One that never
        varies gets the mean of the others'. Only with ``target="variances"``.
    n_features_in_ : int
        The number n of variables.

    See Also
    --------
    RegionCovariance : The same for images and their windows.
    LogEuclideanTransformer : Turns the covariances into features for any model.
    NearestMeanClassifier : Classifies the covariances themselves.
    PrincipalSubspace : Describes each set by a subspace, which suits long vectors.

    Notes
    -----
    With a number for ``shrinkage``, C is `numpy.cov`, which divides by one less than
    the number of vectors. With a name it is divided by that number, as in scikit-learn.

    Complex signals give Hermitian matrices. Their shrinkage is that of the real and the
    imaginary parts, taken as 2n real variables.

    References
    ----------
    .. [1] Y. Chen, A. Wiesel, Y. C. Eldar and A. O. Hero, "Shrinkage Algorithms for
       MMSE Covariance Estimation", IEEE Transactions on Signal Processing 58(10),
       5016–5029, 2010.

    Examples
    --------
    Two equal channels have a singular covariance, which shrinkage makes definite.

    >>> from sksym import SampleCovariance
    >>> epochs = [[[0, 1, 2], [0, 1, 2]]]
    >>> SampleCovariance(0.25).fit_transform(epochs).round(6).tolist()
    [[[1.0, 0.75], [0.75, 1.0]]]
    """

    _complex_ok = True
    _extra_axes_ok = True

    def __init__(
        self,
        shrinkage: float | str = 0.0,
        *,
        rowvar: bool = True,
        target: str = "identity",
    ) -> None:
        self.shrinkage = shrinkage
        self.rowvar = rowvar
        self.target = target

    def _check(self, n: int) -> None:
        check_shrinkage(self.shrinkage)
        check_option("target", self.target, ("identity", "variances"))

    def _learn(self, stacks: list[Array]) -> None:
        if self.target == "variances":
            variances = np.concatenate(map_chunks(self._variances, stacks))
            self.variances_ = fill_zero_variances(variances.mean(axis=0))

    def _variances(self, sets: Array) -> Array:
        with naming_indices(sets.shape[:-2]):
            variances = variances_of(centre(_one_axis_of_sets(sets)), self.shrinkage)
            require(is_finite(variances, 1), OVERFLOWS)
        return variances

    def transform(self, X: Sets) -> Array:
        """Return the covariance of each set of vectors.

        Parameters
        ----------
        X : array-like of shape (n_samples, ..., n, n_vectors), or list of arrays
            The sets, with the last two axes swapped if ``rowvar=False``. Other axes are
            kept, so (n_epochs, n_bands, n_channels, n_times) gives a matrix for each
            epoch and band. The sets in a list may differ in their number of vectors.

        Returns
        -------
        covariances : ndarray of shape (n_samples, ..., n, n)
            Symmetric matrices, or Hermitian ones for complex sets.
        """
        stacks = self._later_sets(X)
        variances = None
        if self.target == "variances":
            if not hasattr(self, "variances_"):
                raise NotFittedError("target was changed after fit. Fit again.")
            variances = self.variances_

        def of_stack(sets: Array) -> Array:
            with naming_indices(sets.shape[:-2]):
                found = self._covariances(_one_axis_of_sets(sets), variances)
            return found.reshape(*sets.shape[:-1], -1)

        return np.concatenate(map_chunks(of_stack, stacks))

    def _covariances(self, sets: Array, variances: Array | None) -> Array:
        if np.iscomplexobj(sets):
            real_and_imaginary = np.hstack([sets.real, sets.imag])
            halves = None if variances is None else np.tile(variances / 2, 2)
            return _complex_covariances(self._covariances(real_and_imaginary, halves))

        centred = centre(sets)
        covariances = covariances_of(centred, self.shrinkage)
        require(is_finite(covariances), OVERFLOWS)

        count = sets.shape[-1]
        shrink(
            covariances, self.shrinkage, count, variances=variances, centred=[centred]
        )
        return covariances


def _one_axis_of_sets(sets: Array) -> Array:
    """Return the sets as (q, n, count), if they have enough vectors."""
    if sets.shape[-1] < 2:
        raise SampleError(0, "has one vector, and so no covariance. Leave it out.")
    return sets.reshape(-1, *sets.shape[-2:])


def _complex_covariances(covariances: Array) -> Array:
    """Return the covariance of a + ib from that of a and b."""
    n = covariances.shape[-1] // 2
    real = covariances[:, :n, :n] + covariances[:, n:, n:]
    cross = covariances[:, n:, :n]
    return real + 1j * (cross - transposed(cross))
