"""Sample covariances of sets of vectors, shrunk toward a multiple of the identity.

The amount is given, or follows Ledoit and Wolf (2004), or the oracle approximating
shrinkage of Chen, Wiesel, Eldar and Hero (2010).
"""

import numpy as np

from sksym._errors import naming_indices, require, short_repr
from sksym._estimators.features.descriptors import Descriptor, Sets
from sksym._linalg.basic import (
    diagonal,
    frobenius,
    is_finite,
    symmetric_part,
    transposed,
)
from sksym._options import check_number
from sksym._typing import Array


class SampleCovariance(Descriptor):
    """Turn each epoch of a signal, or region of an image, into a covariance matrix.

    It is the usual first step of a pipeline. Each sample is a set of vectors, such as
    the channels at each time or the features at each pixel. Shrinkage keeps the
    covariance positive definite even if the vectors are few.

    Parameters
    ----------
    shrinkage : float or {"oas", "ledoit_wolf"}, default=0
        How far to move each covariance C toward a multiple of the identity: the s in
        (1 − s) C + s (trace C / n) I, from 0 to 1. Any s above zero makes the result
        positive definite. A name chooses s for each set, as the function of that name
        in `sklearn.covariance` does. "oas" is oracle approximating shrinkage [1]_.
    rowvar : bool, default=True
        As in `numpy.cov`: each row of a set is a variable, as in an epoch of shape
        (n_channels, n_times). False is for sets that have one vector in each row.

    Attributes
    ----------
    n_features_in_ : int
        The number n of variables.

    See Also
    --------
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

    def __init__(self, shrinkage: float | str = 0.0, *, rowvar: bool = True) -> None:
        self.shrinkage = shrinkage
        self.rowvar = rowvar

    def _check(self, n: int) -> None:
        if isinstance(self.shrinkage, str):
            if self.shrinkage not in _RULES:
                raise ValueError(
                    "shrinkage must be a number from 0 to 1, 'oas' or 'ledoit_wolf', "
                    f"not {short_repr(self.shrinkage)}."
                )
        elif check_number("shrinkage", self.shrinkage, zero=True) > 1:
            raise ValueError(
                f"shrinkage must be at most 1, not {short_repr(self.shrinkage)}."
            )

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

        def of_stack(sets: Array) -> Array:
            with naming_indices(sets.shape[:-2]):
                found = self._covariances(sets.reshape(-1, *sets.shape[-2:]))
            return found.reshape(*sets.shape[:-1], -1)

        return np.concatenate(self._map_chunks(of_stack, X))

    def _covariances(self, sets: Array) -> Array:
        if np.iscomplexobj(sets):
            real_and_imaginary = np.hstack([sets.real, sets.imag])
            return _complex_covariances(self._covariances(real_and_imaginary))

        centred = sets - sets[..., :1]  # exactly zero for a constant variable
        centred -= centred.mean(axis=2, keepdims=True)
        covariances = symmetric_part(centred @ transposed(centred))

        # Each follows its peer: scikit-learn for a rule, and `numpy.cov` for a number.
        count = sets.shape[2]
        covariances /= count if isinstance(self.shrinkage, str) else count - 1

        variance = diagonal(covariances).mean(axis=1)
        require(variance > 0, "has no variance: its vectors are all one. Leave it out.")
        finite = is_finite(covariances)
        require(finite, "has a covariance that overflows. Scale it down.")

        if isinstance(self.shrinkage, str):
            shrinkage = _RULES[self.shrinkage](centred, covariances, variance)
        else:
            shrinkage = np.asarray(self.shrinkage, float)
        covariances *= (1 - shrinkage)[..., None, None]
        diagonal(covariances)[...] += (shrinkage * variance)[:, None]
        return covariances


# Both rules work in units of the mean variance, in which no fourth power overflows.


def _oas(centred: Array, covariances: Array, variance: Array) -> Array:
    """Chen, Wiesel, Eldar and Hero's equation 23, less its terms in 2/n."""
    _, n, count = centred.shape
    gap = _squared_gap(covariances, variance)
    return _clipped_ratio(gap + n + n * n, (count + 1) * gap)


def _ledoit_wolf(centred: Array, covariances: Array, variance: Array) -> Array:
    """The covariance's estimated variance, over its squared distance to the target."""
    _, n, count = centred.shape
    gap = _squared_gap(covariances, variance)
    squared_lengths = np.einsum("qnt,qnt->qt", centred, centred) / variance[:, None]
    fourth_moment = np.square(squared_lengths).mean(axis=1)
    sampling_variance = (fourth_moment - n - gap) / count
    return _clipped_ratio(sampling_variance, gap)


def _squared_gap(covariances: Array, variance: Array) -> Array:
    """Return ‖C − I‖², which is ‖C‖² − n."""
    gaps = covariances / variance[:, None, None]
    diagonal(gaps)[...] -= 1
    return frobenius(gaps, gaps)


def _clipped_ratio(part: Array, whole: Array) -> Array:
    return np.where(whole > 0, part / whole, 1.0).clip(0, 1)


def _complex_covariances(covariances: Array) -> Array:
    """Return the covariance of a + ib from that of a and b."""
    n = covariances.shape[-1] // 2
    real = covariances[:, :n, :n] + covariances[:, n:, n:]
    cross = covariances[:, n:, :n]
    return real + 1j * (cross - transposed(cross))


_RULES = {"oas": _oas, "ledoit_wolf": _ledoit_wolf}
