"""Covariances of sets of vectors, and their shrinkage toward a diagonal matrix.

The amount is given, or follows Ledoit and Wolf (2004), or the oracle approximating
shrinkage of Chen, Wiesel, Eldar and Hero (2010). A stack of sets has the shape
(q, n, count), with the vectors as columns.
"""

from collections.abc import Iterable

import numpy as np

from sksym._errors import short_repr
from sksym._linalg.basic import diagonal, frobenius, symmetric_part, transposed
from sksym._options import check_number
from sksym._typing import Array

OVERFLOWS = "has a covariance that overflows. Scale it down."
_RULES = ("oas", "ledoit_wolf")


def check_shrinkage(shrinkage: float | str) -> float | str:
    """Return the name of a rule, or a float from 0 to 1."""
    if isinstance(shrinkage, str):
        if shrinkage not in _RULES:
            raise ValueError(
                "shrinkage must be a number from 0 to 1, 'oas' or 'ledoit_wolf', "
                f"not {short_repr(shrinkage)}."
            )
        return shrinkage

    amount = check_number("shrinkage", shrinkage, zero=True)
    if amount > 1:
        raise ValueError(f"shrinkage must be at most 1, not {short_repr(shrinkage)}.")
    return amount


def divisor(shrinkage: float | str, count: int) -> int:
    """Return what a sum of products is divided by, to give a covariance.

    A rule follows scikit-learn, and a number follows `numpy.cov`.
    """
    return count if isinstance(shrinkage, str) else count - 1


def centre(sets: Array) -> Array:
    """Return the sets less their means. A constant variable becomes exactly zero."""
    centred = sets - sets[..., :1]
    centred -= centred.mean(axis=-1, keepdims=True)
    return centred


def covariances_of(centred: Array, shrinkage: float | str) -> Array:
    """Return the covariances of centred sets, not yet shrunk."""
    covariances = symmetric_part(centred @ transposed(centred))
    covariances /= divisor(shrinkage, centred.shape[-1])
    return covariances


def variances_of(centred: Array, shrinkage: float | str) -> Array:
    """Return only the diagonals of `covariances_of`. The sets may be complex."""
    squares = np.einsum("qnt,qnt->qn", centred, centred.conj()).real
    return squares / divisor(shrinkage, centred.shape[-1])


def fill_zero_variances(variances: Array) -> Array:
    """Give a variable that never varies the mean variance of the others, or else one.

    Any positive value makes the covariances definite, and leaves the same distances
    among the training sets. This one also follows a change of the data's unit.
    """
    varies = variances > 0
    stand_in = variances[varies].mean() if varies.any() else 1.0
    return np.where(varies, variances, stand_in)


def shrink(
    covariances: Array,
    shrinkage: float | str,
    count: int,
    *,
    variances: Array | None,
    centred: Iterable[Array],
) -> None:
    """Replace each C, which is of ``count`` vectors, by (1 − s) C + s D.

    D has the ``variances`` on its diagonal. Without them, it is the mean of C's own
    times the identity. Only Ledoit and Wolf's rule reads the ``centred`` sets, which
    come in parts that each have some of the vectors.
    """
    if not isinstance(shrinkage, str):
        amount = np.asarray(shrinkage, float)
    elif variances is None:
        amount = _estimate(shrinkage, covariances, count, centred)
    else:
        deviations = np.sqrt(variances)[:, None]
        standard_covariances = covariances / (deviations * deviations.T)
        standard_sets = (part / deviations for part in centred)
        amount = _estimate(shrinkage, standard_covariances, count, standard_sets)

    if variances is None:
        target = diagonal(covariances).mean(axis=1, keepdims=True)
    else:
        target = variances
    blend(covariances, amount, target)


def blend(covariances: Array, amount: Array, target: Array) -> None:
    """Replace each C by (1 − s) C + s D, given s and the diagonal of D."""
    covariances *= (1 - amount)[..., None, None]
    diagonal(covariances)[...] += amount[..., None] * target


def _estimate(
    rule: str, covariances: Array, count: int, centred: Iterable[Array]
) -> Array:
    """Return the amount that a rule chooses for each covariance.

    It works in units of the mean variance, in which no fourth power overflows.
    """
    n = covariances.shape[-1]
    mean_variance = diagonal(covariances).mean(axis=1)
    gaps = covariances / mean_variance[:, None, None]
    diagonal(gaps)[...] -= 1
    squared_gap = frobenius(gaps, gaps)  # ‖C − I‖², which is ‖C‖² − n

    if rule == "oas":
        # Chen, Wiesel, Eldar and Hero's equation 23, less its terms in 2/n.
        amount = (squared_gap + n + n * n) / ((count + 1) * squared_gap)
    else:
        # The covariance's estimated variance, over its squared distance to the target.
        fourth_powers = np.zeros(len(covariances))
        for part in centred:
            squared_lengths = np.einsum("qnt,qnt->qt", part, part)
            squared_lengths /= mean_variance[:, None]
            fourth_powers += np.square(squared_lengths).sum(axis=1)
        fourth_moment = fourth_powers / count
        sampling_variance = (fourth_moment - n - squared_gap) / count
        amount = sampling_variance / squared_gap

    # A multiple of the identity has no gap, and the zero matrix a gap of NaN.
    return np.where(squared_gap > 0, amount, 1.0).clip(0, 1)
