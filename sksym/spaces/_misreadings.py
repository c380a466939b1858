"""Values that "auto" accepts, but that are probably points of another space.

Each test looks for a constraint that ordinary data do not meet by chance: unit length,
orthogonality or symmetry. It tries one sample first, so that ordinary data pay for no
more. The results are words for a warning, and never change a number.
"""

from math import ceil

import numpy as np

from sksym._arrays import rounding_of, spaced_rows
from sksym._linalg.basic import diagonal, gram, max_norm, transposed
from sksym._typing import Array

# The most that rounding to two decimals does to the squared length of a unit
# quaternion, or to an entry of RᵀR.
_TWO_DECIMALS = 2.01e-2
# The same for three decimals, doubled to allow for data that were rounded twice.
_THREE_DECIMALS = 4e-3
# With this many varied rows, chance does not bring them all near unit length.
_MANY_ROWS = 8
# What float32 leaves of a symmetry or of a decimal, relative to the largest entry.
_FLOAT32_ROUNDING = 1e-6
# A quaternion is sought in this many columns, which hold a time, a pose and its rates.
_LEADING_COLUMNS = 16
# A change in a unit vector's component that no noise about a constant explains.
_CLEAR_CHANGE = 0.25
# A change this many times larger than the error in the lengths is not their rounding.
_CLEAR_OF_ROUNDING = 10
# A last column this many times larger than the last row is not rounded as that row is.
_CLEAR_OF_LAST_ROW = 100
# A negative eigenvalue of a correlation matrix, relative to the largest, that rounding
# to four decimals explains.
_SLIGHTLY_NEGATIVE = 1e-3
_SPACETIME_DIMENSION = 4
# A row of coordinates holds at most x, y, z and a confidence.
_MOST_COORDINATES = 4
# The samples whose columns are compared. One will not do: a symmetric pose has
# orthogonal coordinates.
_COMPARED_SAMPLES = 4
# A Gram matrix nearer than this to the identity is that of a perturbed basis. Shapes
# that are scaled to unit norm are at least this far off.
_NEARLY_ORTHONORMAL = 0.5

POSE_SHAPES = (4, 4), (3, 4), (3, 3), (2, 3)


def _some(values: Array) -> Array:
    """Return samples from all over a stack, in float64."""
    return np.asarray(values[spaced_rows(len(values))], float)


def _tolerance(values: Array) -> float:
    """Return the error in a squared length that is put down to rounding."""
    if len(values) >= _MANY_ROWS and np.ptp(values, axis=0).max() > _CLEAR_CHANGE:
        return _TWO_DECIMALS
    if np.allclose(values, values.round(2), rtol=_FLOAT32_ROUNDING, atol=0):
        return _TWO_DECIMALS
    return _THREE_DECIMALS


def _may_be_unit(vector: Array) -> bool:
    if vector.dtype.kind == "c":
        return False
    entries = vector.astype(float)
    return abs(np.vdot(entries, entries) - 1) <= _TWO_DECIMALS


def _length_errors(rows: Array) -> Array:
    """Return how far each row's squared length is from one."""
    squares = np.einsum("ij,ij->i", rows, rows, dtype=float, casting="unsafe")
    return np.abs(squares - 1)


def has_unit_rows(values: Array) -> bool:
    """Whether all the rows have length one, to the rounding of a text file."""
    if not _may_be_unit(values[0]):
        return False
    return bool(_length_errors(values).max() <= _tolerance(_some(values)))


def is_one_hot(rows: Array) -> bool:
    """Whether each row marks one class, and so has unit length for that reason."""
    return has_unit_rows(rows) and bool(((rows == 0) | (rows == 1)).all())


def are_symmetric(matrices: Array) -> bool:
    """Whether square matrices are symmetric or Hermitian, and not all zero."""
    first = 1.0 * matrices[0]  # as floats, whether real or complex
    corner_gap = abs(first[0, -1] - first[-1, 0].conjugate())
    if corner_gap > _FLOAT32_ROUNDING * np.abs(first).max():
        return False

    some = 1.0 * matrices[spaced_rows(len(matrices))]
    gaps = max_norm(some - transposed(some).conj())
    return bool(some.any() and (gaps <= _FLOAT32_ROUNDING * max_norm(some)).all())


def are_orthogonal(matrices: Array) -> bool:
    """Whether these are square and orthogonal, to the rounding of a text file."""
    if matrices.shape[1] != matrices.shape[2] or not _may_be_unit(matrices[0, 0]):
        return False
    some = _some(matrices)
    errors = gram(some) - np.eye(matrices.shape[1])
    return bool(np.abs(errors).max() <= _tolerance(some))


def are_rotations(matrices: Array) -> bool:
    """Whether these are orthogonal, and none is a reflection."""
    return are_orthogonal(matrices) and bool(np.linalg.det(_some(matrices)).min() > 0)


def are_poses(matrices: Array) -> bool:
    """Whether these are [R p], above any last row of zeros and a one."""
    n = matrices.shape[2] - 1
    if matrices.shape[1:] not in POSE_SHAPES or not are_rotations(matrices[:, :n, :n]):
        return False
    last_row_errors = np.abs(matrices[:, n:] - np.eye(n + 1)[n])
    return bool((last_row_errors <= _THREE_DECIMALS).all())


def ends_in_one(matrices: Array) -> bool:
    """Whether square matrices may be poses, by a glance at the very last entry."""
    return abs(matrices.item(-1) - 1) <= _THREE_DECIMALS


def translations(matrices: Array) -> Array:
    """Return the size of each translation in square poses, or a zero for other data.

    A rotation about the last axis looks like a pose too. But its last column is only
    rounding, and no larger than its last row.
    """
    if not are_poses(matrices):
        return np.zeros(1)
    sizes = np.abs(matrices[:, :-1, -1]).max(axis=1)
    rounding = np.abs(matrices[:, -1, :-1]).max() + rounding_of(matrices)
    if sizes.max() > _CLEAR_OF_LAST_ROW * rounding:
        return sizes
    return np.zeros(1)


def unit_columns(rows: Array) -> range | None:
    """Return four, or else three, adjacent columns that hold a varying unit vector."""
    squares = [entry * entry for entry in rows[0, :_LEADING_COLUMNS].tolist()]
    for size in (4, 3):
        last_start = len(squares) - size
        if last_start <= 0:
            continue

        # Zeros let a window slide, so the usual places, at the ends, go first.
        for start in (last_start, *range(last_start)):
            stop = start + size
            may_be_unit = abs(sum(squares[start:stop]) - 1) <= _TWO_DECIMALS
            if may_be_unit and _is_varying_unit_vector(_some(rows[:, start:stop])):
                return range(start, stop)
    return None


def _is_varying_unit_vector(block: Array) -> bool:
    """Whether rows have unit length for no plainer reason."""
    length_error = _length_errors(block).max()
    if length_error > _tolerance(block):
        return False

    noise = _CLEAR_OF_ROUNDING * length_error
    change = np.ptp(block, axis=0).max()
    is_constant = change <= noise
    are_labels = not (block % 1).any()
    if is_constant or are_labels:
        return False

    # Beside a column of ones, small columns merely add to the error in the length.
    lesser_squares = np.sort(block**2)[:, :-1].sum(axis=1)
    return bool(change > _CLEAR_CHANGE or noise < lesser_squares.max())


def may_be_coordinates(matrices: Array) -> bool:
    """Whether tall matrices have the few columns of positions, and are not like bases.

    The columns of a basis are nearly always orthogonal, at any scale, or else close to
    orthonormal. The x, y and z of some points are not.
    """
    width = matrices.shape[2]
    if not 2 <= width <= _MOST_COORDINATES:
        return False
    stride = ceil(len(matrices) / _COMPARED_SAMPLES)
    some = np.asarray(matrices[::stride], float)

    with np.errstate(all="ignore"):  # a zero column or an overflow settles nothing
        grams = transposed(some) @ some
        if max_norm(grams - np.eye(width)).mean() < _NEARLY_ORTHONORMAL:
            return False
        lengths = np.sqrt(diagonal(grams))
        cosines = grams / lengths[:, :, None] / lengths[:, None]
        return bool((np.abs(cosines - np.eye(width)) > _TWO_DECIMALS).any())


def has_stack_last(values: Array) -> bool:
    """Whether covariances lie along the last axis, in the shape (..., n, n, k).

    Spectra often come with their frequencies there, and MATLAB's stacks with their
    samples.
    """
    if (
        values.ndim < 3
        or not values.size
        or not 1 < values.shape[-3] == values.shape[-2]
    ):
        return False
    if values.ndim == 3 and values.shape[-1] == 1:  # n lines, and no stack of one
        return False

    first = values[(0,) * (values.ndim - 3)]
    matrices = first.transpose(2, 0, 1)
    if not are_symmetric(matrices) or (diagonal(matrices).real < 0).any():
        return False

    # With k = n, the values may also be sound as they stand.
    if first.shape[1] == first.shape[2]:
        return not are_symmetric(first) and not are_orthogonal(first)
    return True


def are_nearly_semidefinite(matrices: Array) -> bool:
    """Whether symmetric matrices are covariances but for rounding, in any units."""
    some = _some(matrices)
    variances = diagonal(some)
    is_dead = variances <= 0

    # A dead channel looks like a metric's time in small units. Only a matrix that is
    # larger than spacetime's, and not diagonal, is taken for a covariance.
    if is_dead.any():
        is_large = some.shape[1] > _SPACETIME_DIMENSION
        are_diagonal = not np.triu(some, 1).any()
        if not is_large or are_diagonal or is_dead.all(axis=1).any():
            return False

    # A dead channel is measured on the scale of the weakest live one.
    weakest = variances.min(axis=1, where=~is_dead, initial=np.inf, keepdims=True)
    scales = np.sqrt(np.maximum(variances, weakest))
    spectra = np.linalg.eigvalsh(some / scales[:, :, None] / scales[:, None])
    return bool((spectra[:, 0] > -_SLIGHTLY_NEGATIVE * spectra[:, -1]).all())
