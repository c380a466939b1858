"""The orders in which files list the distinct entries of a symmetric tensor."""

from itertools import combinations, permutations
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._options import check_option
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE

_ORDERS = ("nifti", "fsl", "mrtrix")

# Another order is suggested if it makes this much more of an image definite.
_MIN_GAIN_IN_SHARE = 0.2
# A fault in more than this share of an image is not just a few failed fits.
_MAJORITY = 0.5
# An eigenvalue below this share of the largest is zero, to the rounding of float32.
_RANK_TOLERANCE = 1e-6

_INDEFINITE = (
    "Most of the tensors are not positive definite: check the component order that "
    "from_components was given, and the mask."
)
_SINGULAR = (
    "Most of the tensors are singular. If they are outer products, as structure "
    "tensors are before smoothing, use gaussian_filter with space='euclidean'."
)


def from_components(rows: ArrayLike, order: str) -> Array:
    """Turn the six numbers a voxel of a tensor file into symmetric matrices.

    Entries are only rearranged, so a background of zeros or NaN passes through.

    Parameters
    ----------
    rows : array-like of shape (..., n_components)
        The distinct entries of each n×n matrix, along the last axis. There are
        n (n + 1) / 2 of them: 6 for 3×3, and 3 for 2×2.
    order : {"nifti", "fsl", "mrtrix"}
        The order of the entries, which depends on the program that wrote them. "nifti",
        which is also DIPY's, is xx, xy, yy, xz, yz, zz. "fsl" is xx, xy, xz, yy, yz,
        zz. "mrtrix" is xx, yy, zz, xy, xz, yz.

    Returns
    -------
    matrices : ndarray of shape (..., n, n)
        The matrices, with the dtype of ``rows``.

    See Also
    --------
    to_components : The way back, to write a file.

    Examples
    --------
    >>> from sksym.image import from_components
    >>> from_components([7, 8, 9, 1, 2, 3], "mrtrix").tolist()
    [[7, 1, 2], [1, 8, 3], [2, 3, 9]]
    """
    array = _numbers(rows, "rows")
    count = array.shape[-1] if array.ndim else 0
    n = isqrt(2 * count)
    if not count or n * (n + 1) != 2 * count:
        raise ValueError(
            f"rows has shape {array.shape}, but its last axis must hold the distinct "
            "entries of a symmetric matrix: 6 for 3×3, or 3 for 2×2. Move the "
            "components there with np.moveaxis."
        )

    may_be_matrices = array.shape[-2:] == (3, 3) and array.any()
    if may_be_matrices and np.array_equal(array, array.swapaxes(-1, -2)):
        raise ValueError(
            f"rows has shape {array.shape}, and holds symmetric matrices already. Use "
            "it as it is, or call to_components."
        )
    return array.take(_places(order, n), axis=-1)


def to_components(matrices: ArrayLike, order: str) -> Array:
    """Turn symmetric matrices into the six numbers a voxel of a tensor file.

    Parameters
    ----------
    matrices : array-like of shape (..., n, n)
        Real symmetric matrices.
    order : {"nifti", "fsl", "mrtrix"}
        The order of the entries. "nifti", which is also DIPY's, is xx, xy, yy, xz, yz,
        zz. "fsl" is xx, xy, xz, yy, yz, zz. "mrtrix" is xx, yy, zz, xy, xz, yz.

    Returns
    -------
    rows : ndarray of shape (..., n_components)
        The n (n + 1) / 2 distinct entries of each matrix, with the dtype of
        ``matrices``.

    See Also
    --------
    from_components : The way back, to read a file.

    Examples
    --------
    >>> from sksym.image import to_components
    >>> to_components([[7, 1, 2], [1, 8, 3], [2, 3, 9]], "fsl").tolist()
    [7, 1, 2, 8, 3, 9]
    """
    array = _numbers(matrices, "matrices")
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise ValueError(
            f"matrices has shape {array.shape}, but its last two axes must hold square "
            "matrices. To go from components to matrices, call from_components."
        )

    rows, columns = _entries(order, array.shape[-1])
    _check_symmetric(np.asarray(array))
    return array[..., rows, columns]


def _numbers(data: ArrayLike, name: str) -> Array:
    array = np.asanyarray(data)
    if array.dtype.kind not in "iuf":
        raise ValueError(
            f"{name} must hold real numbers, not {array.dtype}. Convert it first."
        )
    return array


def _entries(order: str, n: int) -> tuple[Array, Array]:
    """Return the row and the column of each component."""
    if check_option("order", order, _ORDERS) == "nifti":
        columns, rows = np.tril_indices(n)
        return rows, columns

    rows, columns = np.triu_indices(n)
    if order == "fsl":
        return rows, columns

    diagonal_first = np.argsort(rows != columns, kind="stable")
    return rows[diagonal_first], columns[diagonal_first]


def _places(order: str, n: int) -> Array:
    """Return the component that each entry of a matrix is."""
    rows, columns = _entries(order, n)
    components = np.arange(len(rows))

    places = np.empty((n, n), np.intp)
    places[rows, columns] = components
    places[columns, rows] = components
    return places


@np.errstate(all="ignore")
def _check_symmetric(matrices: Array) -> None:
    # One pair of entries at a time, so that the image is never copied.
    for i, j in combinations(range(matrices.shape[-1]), 2):
        differ = np.asarray(matrices[..., i, j] != matrices[..., j, i])
        suspects = matrices[differ].astype(float)
        gaps = np.abs(suspects[:, i, j] - suspects[:, j, i])
        sizes = np.abs(suspects).max(axis=(1, 2))

        wrong = gaps > TOLERANCE * sizes
        if wrong.any():
            index = tuple(np.argwhere(differ)[wrong.argmax()].tolist())
            raise ValueError(
                f"The matrix at {index} is not symmetric, so its components would lose "
                "half of it. Pass (A + A.T) / 2 if that is what you mean."
            )


def check_order(inside: Array, anywhere: Array) -> str:
    """Refuse tensors that were read in a wrong order, or return advice for bad ones.

    A mask of the definite voxels hides a wrong order from the sample ``inside`` it, so
    one from ``anywhere`` in the image is judged too.
    """
    shares = _shares(inside)
    if shares.singular > _MAJORITY:
        advice = _SINGULAR
    elif shares.definite < _MAJORITY:
        advice = _INDEFINITE
    else:
        advice = ""

    complaint = _complain_of_order(anywhere, inside)
    if not complaint and anywhere is not inside:
        complaint = _complain_of_order(inside, inside)
    if not complaint:
        return advice

    if advice == _SINGULAR:
        complaint += f" {_SINGULAR}"
    raise ValueError(complaint)


def _complain_of_order(tensors: Array, inside: Array) -> str:
    """Name the orders that make far more of these tensors definite, if there are any.

    An order is only considered if it also suits the tensors ``inside`` the mask.
    """
    as_given = _shares(tensors).definite
    if as_given > 1 - _MIN_GAIN_IN_SHARE:
        return ""

    as_guessed = {}
    for used, stored in permutations(_ORDERS, 2):
        if _shares(_reorder(inside, used, stored)).definite >= _MAJORITY:
            guess = f"{stored!r} in place of {used!r}"
            as_guessed[guess] = _shares(_reorder(tensors, used, stored)).definite

    best = max(as_guessed.values(), default=0)
    if best < max(_MAJORITY, as_given + _MIN_GAIN_IN_SHARE):
        return ""

    guesses = " or ".join(guess for guess, share in as_guessed.items() if share == best)
    return (
        f"Only {as_given:.0%} of the tensors are positive definite, so the component "
        f"order is probably wrong: {best:.0%} are, if from_components is given "
        f"{guesses}. If they are meant to be indefinite, use zoom or map_coordinates "
        "with space='fixed_signature'."
    )


def _reorder(tensors: Array, used: str, stored: str) -> Array:
    """Return what `from_components` would have made of the order ``stored``."""
    n = tensors.shape[-1]
    rows, columns = _entries(used, n)
    components = tensors[:, rows, columns]
    return components.take(_places(stored, n), axis=-1)


class _Shares(NamedTuple):
    """The shares of some tensors that are of each kind."""

    definite: float
    singular: float  # and semi-definite


def _shares(tensors: Array) -> _Shares:
    """Classify tensors. Any that cannot have come as components count as definite."""
    if not _may_be_from_components(tensors):
        return _Shares(definite=1.0, singular=0.0)

    values = np.linalg.eigvalsh(tensors.astype(float))
    least = values[:, 0]
    largest = values[:, -1]
    definite = least > 0
    singular = np.abs(least) <= _RANK_TOLERANCE * largest
    return _Shares(definite=float(definite.mean()), singular=float(singular.mean()))


def _may_be_from_components(tensors: Array) -> bool:
    """Whether there are tensors, and they are small, real and exactly symmetric."""
    small = tensors.shape[1:] in ((2, 2), (3, 3))
    if not small or not tensors.size or tensors.dtype.kind == "c":
        return False
    return np.array_equal(tensors, tensors.swapaxes(1, 2))
