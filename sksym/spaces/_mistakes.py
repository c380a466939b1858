"""The advice for values that are not what their space takes them for.

Every call that such an error or warning recommends is worded here. The tests that
recognize the values are in `_misreadings`.
"""

from math import isqrt, prod
from typing import NamedTuple

from sksym._typing import Array, Shape
from sksym.spaces._misreadings import (
    POSE_SHAPES,
    are_orthogonal,
    are_poses,
    are_rotations,
    are_symmetric,
    has_stack_last,
    has_unit_rows,
    is_one_hot,
    may_be_coordinates,
    unit_columns,
)

SNAPSHOTS = (
    "If these are snapshots, make bases of them with "
    "sksym.PrincipalSubspace(rank).fit_transform, or use sksym.PODInterpolator. If "
    "they are epochs of signals, take their covariances with sksym.SampleCovariance."
)
ONE_POINT = "Pass one point as [point]."
_POSES = "If they are poses [R p], pass space='rigid'."
SMALL_TRANSLATIONS = f"look like small translations, but count as rounding. {_POSES}"
COORDINATES = "If they are the coordinates of points, pass space='euclidean'."
MATRIX_AXES_LAST = (
    "If another axis, such as frequency, comes after the matrices' own, put it before "
    "them with np.moveaxis."
)

# Shrinkage comes first. Clipping each matrix's own null space to a tiny floor makes the
# mean tiny too.
_SHRINK_OR_CLIP = (
    "shrinkage: use sksym.SampleCovariance(0.01), or add 1% of the mean variance to "
    "the diagonal. sksym.ClipEigenvalues suits only a null space that all the samples "
    "share, or a few faulty samples"
)
REPAIR = f"Repair it with {_SHRINK_OR_CLIP}, which you can also mask out."
REPAIR_COVARIANCES = f"Repair covariances with {_SHRINK_OR_CLIP}."
NEARLY_SEMIDEFINITE = (
    "look like covariances of deficient rank, indefinite only by rounding, but they "
    f"will be read as indefinite metrics. {REPAIR_COVARIANCES} If they are metrics, "
    "pass space='fixed_signature', for features to sksym.TangentTransformer."
)
ZERO_MATRIX = (
    "is not positive definite: it is singular, with all its entries zero, as is the "
    "covariance of a flat patch or signal. Estimate covariances with "
    'sksym.SampleCovariance(0.01, target="variances"). Otherwise mask it out, or raise '
    "it to a floor with sksym.ClipEigenvalues."
)

_SHORT_POSES = (3, 4), (2, 3)


class _Reading(NamedTuple):
    """What rows seem to hold, as two phrases of a warning."""

    evidence: str  # completes "The rows ..."
    call: str  # completes "Pass ..."


def advice_on_rows(values: Array) -> str:
    """Say what to do about a 2-D array that was meant as a stack of matrices."""
    count, width = values.shape
    is_orthogonal = are_orthogonal(values[None])
    if width == 4 and has_unit_rows(values) and not is_orthogonal:
        return "Unit rows of four are quaternions: pass space='quaternion'."
    if width == 7 and (columns := unit_columns(values)):
        return f"For a position and a quaternion, pass {_product_for(columns, 7)}."

    if count == width:
        # Three rows of three may be vectors, and six rows of six may be tensors.
        may_be_samples = width in (3, 6)
        if not may_be_samples or is_orthogonal or are_symmetric(values[None]):
            return f"That is one matrix, not a stack. {ONE_POINT}"

    if width == 3:
        return (
            "Directions need space='sphere'. Angles or rotation vectors become "
            f"rotations by SciPy's Rotation.from_euler or from_rotvec. {ONE_POINT}"
        )

    n = (isqrt(8 * width + 1) - 1) // 2  # the largest n whose triangle fits in a row
    if n > 2 and n * (n + 1) // 2 == width:
        return (
            f"If the rows are the {width} components of symmetric {n}×{n} matrices, "
            f"unpack them with sksym.image.from_components(rows, order). {ONE_POINT}"
        )
    return "If that is one matrix, pass it as [point]. Vectors need another space."


def advice_on_stack_last(shape: Shape, name: str) -> str:
    """Say what to do about covariances in the shape (..., n, n, k)."""
    n = shape[-2]
    return (
        f"{name} has shape {shape}, and seems to hold {n}×{n} covariances with a "
        "further axis, such as frequency, after their own. Put that axis before them, "
        f"with np.moveaxis({name}, -1, -3)."
    )


def advice_on_images(shape: Shape) -> str:
    """Say what to do about several axes of samples."""
    if shape[-1] == 6 != shape[-2]:
        return (
            "If it is an image of six components, unpack it with "
            "sksym.image.from_components(rows, order), then use sksym.image."
        )
    return (
        "If each sample holds several bases or vectors, name their space in fit, which "
        "for plain coordinates is 'euclidean'. Plots "
        "and projection_kernel take one factor at a time, such as X[:, 0]. To "
        "resample or smooth an image, use sksym.image.zoom or gaussian_filter."
    )


def advice_on_oblong(shape: Shape) -> str:
    """Say what to do about matrices that are not square."""
    if shape in _SHORT_POSES:
        return _POSES
    return (
        "Bases of subspaces need space='grassmann', and signals become covariances by "
        f"sksym.SampleCovariance. {MATRIX_AXES_LAST}"
    )


def advice_on_wide(shape: Shape) -> str:
    """Say what to do about bases that have more columns than rows."""
    transpose = "Transpose each, as with np.swapaxes(bases, 1, 2)."
    others = _POSES if shape in _SHORT_POSES else f"{SNAPSHOTS} {COORDINATES}"
    return f"{transpose} {others}{advice_on_several_vectors(shape)}"


def advice_on_several_vectors(shape: Shape) -> str:
    """Say what to do about matrices whose rows may be directions or quaternions."""
    if shape[1] not in (3, 4):
        return ""
    return f" If their rows are unit vectors, pass {_unit_vector_spaces(shape[1])}."


def _unit_vector_spaces(width: int) -> str:
    if width == 4:
        return "space='quaternion' for rotations, space='sphere' for directions"
    return "space='sphere' for directions"


def _product_for(columns: range, width: int) -> str:
    """Name the space of rows that have a unit vector in these columns."""
    factors = ["Quaternion()" if len(columns) == 4 else f"Sphere({len(columns)})"]
    if columns.start > 0:
        factors.insert(0, f"Euclidean({columns.start})")
    if columns.stop < width:
        factors.append(f"Euclidean({width - columns.stop})")
    return f"space=Product([{', '.join(factors)}]) from sksym.spaces"


def _points_in_rows(rows: Array) -> _Reading | None:
    """Return what rows seem to hold, if that is more than plain numbers."""
    width = rows.shape[1]
    if width < 2 or is_one_hot(rows):
        return None
    if has_unit_rows(rows):
        return _Reading("have unit length", _unit_vector_spaces(width))
    return _flattened_matrices(rows) or _unit_vectors_among_columns(rows)


def _flattened_matrices(rows: Array) -> _Reading | None:
    width = rows.shape[1]
    n = isqrt(width)
    if n * n == width:
        matrices = rows.reshape(-1, n, n)
        if are_symmetric(matrices):
            call = "space='spd' or space='fixed_signature'"
            return _Reading("look like flattened symmetric matrices", call)
        if are_rotations(matrices):
            return _Reading("look like flattened rotations", "space='rotation'")

    for shape in POSE_SHAPES:
        if prod(shape) == width and are_poses(rows.reshape(-1, *shape)):
            return _Reading("look like flattened poses", "space='rigid'")
    return None


def _unit_vectors_among_columns(rows: Array) -> _Reading | None:
    columns = unit_columns(rows)
    if columns is None:
        return None

    width = rows.shape[1]
    size = len(columns)
    if width % size == 0 and has_unit_rows(rows.reshape(-1, size)):
        factor = "'quaternion'" if size == 4 else "Sphere(3)"
        return _Reading(
            f"are unit vectors of {size} in a row", f"space=Power({factor})"
        )

    evidence = f"have a unit vector in columns {columns.start}:{columns.stop}"
    return _Reading(evidence, _product_for(columns, width))


def doubt_about_numbers(values: Array, name: str) -> str | None:
    """Return the warning, if any, for rows that "auto" reads as plain vectors."""
    silence = "or space='euclidean' to silence this."
    if reading := _points_in_rows(values):
        return (
            f"The rows of {name} {reading.evidence}, but they will be combined entry "
            f"by entry. Pass {reading.call}, {silence}"
        )

    n, width = values.shape
    is_symmetric = width == n > 2 and are_symmetric(values[None])
    if is_symmetric and (values != values[0, 0]).any() and not is_one_hot(values):
        return (
            f"{name} looks like one symmetric {n}×{n} matrix, but each of its rows "
            f"will be taken for a sample. Pass one point as [point], {silence}"
        )
    return None


def doubt_about_bases(values: Array, name: str) -> str | None:
    """Return the warning, if any, for tall matrices that "auto" reads as bases."""
    silence = "or space='grassmann' to silence this."
    if has_stack_last(values):
        return (
            f"{advice_on_stack_last(values.shape, name)} As it is, each sample will be "
            f"read as the basis of a subspace. Move the axis, {silence}"
        )
    if values.dtype.kind == "c":
        return None

    if reading := _points_in_samples(values):
        return (
            f"The rows of each sample of {name} {reading.evidence}, but the sample "
            f"will be read as the basis of a subspace. Pass {reading.call}, which "
            f"reads each sample as a Power of that space, {silence}"
        )
    if may_be_coordinates(values):
        count, width = values.shape[1:]
        return (
            f"Each sample of {name} may be the {width} coordinates of {count} points, "
            "since its columns are not orthogonal. It will be read as the basis of a "
            "subspace, which ignores their size. Pass space='euclidean' for "
            f"coordinates, {silence}"
        )
    return None


def _points_in_samples(values: Array) -> _Reading | None:
    """Do `_points_in_rows` for the rows of all the matrices in a stack."""
    width = values.shape[2]
    # A few rows settle most cases, which spares a copy of them all.
    few_rows = values[[0, -1], :4].reshape(-1, width)
    if not _points_in_rows(few_rows):
        return None

    has_zero_row = not values[0].any(axis=1).all()  # which only seems symmetric
    if has_zero_row:
        return None
    return _points_in_rows(values.reshape(-1, width))
