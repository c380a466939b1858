"""From the ``space`` argument of an estimator, and the values, to a space.

"auto" goes by shape first: rows are Euclidean, and oblong matrices are bases. Square
matrices are then tested for symmetry, orthogonality and their signature.
"""

from typing import cast

import numpy as np

from sksym._arrays import Motions, refuse_complex, spaced_rows
from sksym._errors import SampleError, naming_factors, require, warn
from sksym._linalg.basic import max_norm, transposed
from sksym._linalg.inertia import Inspection, inspect
from sksym._options import is_named
from sksym._parameters import detached_copy
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE, on_space
from sksym.spaces._euclidean import Euclidean
from sksym.spaces._geometry import Geometry
from sksym.spaces._groups.quaternion import Quaternion
from sksym.spaces._groups.rigid import RigidMotion
from sksym.spaces._groups.rotation import Rotation
from sksym.spaces._misreadings import (
    are_nearly_semidefinite,
    ends_in_one,
    has_stack_last,
    has_unit_rows,
    translations,
)
from sksym.spaces._mistakes import (
    NEARLY_SEMIDEFINITE,
    SMALL_TRANSLATIONS,
    advice_on_rows,
    advice_on_several_vectors,
    advice_on_stack_last,
    doubt_about_bases,
    doubt_about_numbers,
)
from sksym.spaces._names import space_from
from sksym.spaces._products.power import Power
from sksym.spaces._space import Space, geometry_for, unflatten
from sksym.spaces._subspaces.grassmann import Grassmann
from sksym.spaces._symmetric.fixed_signature import FixedSignature, Lorentzian
from sksym.spaces._symmetric.hermitian import Hermitian
from sksym.spaces._symmetric.signature import intended_negatives, sign_margin
from sksym.spaces._symmetric.spd import SPD

# After equilibration, an asymmetry below this is float64's rounding.
_ASYMMETRY_ROUNDING = 1e-14
# An asymmetry above this is no accumulated rounding, so it may be a small rotation.
_LEAST_ANGLE = 1e-12
# This many values settle most cases, and the space then checks every one.
_FEW_VALUES = 16
# From this n a factorization is dear, so one definite value settles the space.
_LARGE_SIZE = 128

_UNKNOWN_SQUARE = "is square, but not symmetric and not a rotation."


def choose(
    spec: str | Space, values: Array, name: str, powers: bool = True
) -> tuple[Geometry, Array]:
    """Return the geometry, and the values in the shape of its points.

    With ``powers``, samples that have more axes than a point are on a `Power`.
    """
    is_auto = is_named(spec, "auto")
    if is_auto:
        are_bases = values.ndim == 3 and values.shape[1] > values.shape[2]
        if not are_bases:  # which are accepted, and get a warning instead
            _refuse_stack_last(values, name)
        with naming_factors(values.shape[1:-2]):
            space = _automatic(_all_matrices(values), name)
    else:
        space = detached_copy(space_from(spec, "'auto', "))
        if _holds_symmetric_matrices(space):
            _refuse_stack_last(values, name)

    stack = _as_stack(space, values, name)
    if powers and _has_several_points(space, stack, is_auto):
        space = Power(space)
    geometry = geometry_for(space, stack, name)

    if is_auto:
        warn_if_misread(geometry, stack, name)
    return geometry, stack


def _holds_symmetric_matrices(space: Space) -> bool:
    if isinstance(space, Power):
        return _holds_symmetric_matrices(space_from(space.space))
    return isinstance(space, (SPD, Hermitian, FixedSignature))


def _refuse_stack_last(values: Array, name: str) -> None:
    if has_stack_last(np.asarray(values)):
        raise ValueError(advice_on_stack_last(values.shape, name))


def _as_stack(space: Space, values: Array, name: str) -> Array:
    """Return the values as a plain array, in which flattened points are matrices."""
    if isinstance(values, Motions) and isinstance(space, Quaternion):
        raise ValueError(
            f"{name} holds SciPy objects, which have no order of components. Pass "
            "their as_quat(), or leave the space at 'auto' to get matrices."
        )

    values = np.asarray(values)
    stack = unflatten(space, values)
    if stack is not values and _only_seem_flattened(space, values, stack):
        raise ValueError(
            f"{name} has shape {values.shape}, but its rows are not flattened points "
            f"of {space!r}. {advice_on_rows(values)}"
        )
    return stack


def _only_seem_flattened(space: Space, values: Array, stack: Array) -> bool:
    """Whether rows are quaternions or one matrix, though their width suits a point."""
    if isinstance(space, Rotation) and values.shape[1] == 4 and has_unit_rows(values):
        return True
    is_square = len(values) == values.shape[1]
    return is_square and _is_on(space, values[None]) and not _is_on(space, stack)


def _has_several_points(space: Space, stack: Array, is_auto: bool) -> bool:
    """Whether each sample is an array of the space's points."""
    if stack.ndim <= 1 + space._point_axes(stack):
        return False
    if space._square or is_auto:
        return stack.shape[-1] == stack.shape[-2]  # or it may be an image of vectors
    return True


def _all_matrices(values: Array) -> Array:
    """Return the factors of all the samples as one stack."""
    if values.ndim <= 3:
        return values
    return values.reshape(-1, *values.shape[-2:])


def warn_if_misread(geometry: Geometry, values: Array, name: str) -> None:
    """Warn, once, of values that fit a space which was guessed, but suggest another."""
    space = cast(Space, geometry.leaves[0].space)
    points = _all_matrices(values)
    doubt = _doubt(space, points, name)

    # Values that are off the space are about to get an error, which says more.
    if doubt and _is_on(space, points[spaced_rows(len(points))]):
        warn(doubt)


def _doubt(space: Space, points: Array, name: str) -> str | None:
    if isinstance(space, Euclidean) and points.ndim == 2:
        return doubt_about_numbers(points, name)
    if isinstance(space, Grassmann):
        return doubt_about_bases(points, name)
    if isinstance(space, FixedSignature) and are_nearly_semidefinite(points):
        return f"The matrices in {name} {NEARLY_SEMIDEFINITE}"

    may_be_poses = isinstance(space, (Rotation, SPD)) and ends_in_one(points)
    if may_be_poses and translations(points).any():
        return f"The last columns of {name} {SMALL_TRANSLATIONS}"
    return None


def _is_on(space: Space, stack: Array) -> bool:
    try:
        with np.errstate(all="ignore"):
            on_space(geometry_for(space, stack, "X"), stack)
    except ValueError:
        return False
    return True


def _automatic(values: Array, name: str) -> Space:
    """Return the space that "auto" stands for."""
    if isinstance(values, Motions) and values.ndim == 3:
        return Rotation() if values.shape[-1] == 3 else RigidMotion()
    if values.ndim <= 2:
        refuse_complex(values, name)
        return Euclidean()
    if values.shape[1] != values.shape[2]:
        return Grassmann()
    if values.dtype.kind == "c":
        return Hermitian()
    _refuse_poses(values, name)

    # Look at as few of the matrices as will settle it.
    is_large = values.shape[-1] >= _LARGE_SIZE
    if is_large and isinstance(_from_squares(values[:1], name, complete=False), SPD):
        return SPD()
    if len(values) > _FEW_VALUES:
        few = values[spaced_rows(len(values), _FEW_VALUES)]
        if space := _from_squares(few, name, complete=False):
            return space
    return _from_squares(values, name, complete=True) or SPD()


def _refuse_poses(values: Array, name: str) -> None:
    """Refuse poses, with the position as their last column or their last row."""
    if not ends_in_one(values):
        return
    reason = f"of {name} {_UNKNOWN_SQUARE} Pass space='rigid' for poses like these."
    require(translations(values) <= TOLERANCE, reason)
    require(translations(transposed(values)) <= TOLERANCE, reason)


def _from_squares(given: Array, name: str, complete: bool) -> Space | None:
    """Return the space of real square matrices.

    Unless they are the ``complete`` stack, None says that the rest must be seen too.
    """
    values = np.asarray(given, float)
    n = values.shape[-1]
    found = inspect(values, sign_margin(given), definite=True)

    # Identities are definite, but the rest of the stack may be rotations.
    are_definite = (
        found.asymmetry.max() < _ASYMMETRY_ROUNDING and not found.negatives.any()
    )
    if are_definite and (complete or max_norm(values[0] - np.eye(n)) > TOLERANCE):
        return SPD()

    is_symmetric = ~(found.asymmetry > TOLERANCE)
    is_orthogonal = max_norm(transposed(values) @ values - np.eye(n)) <= TOLERANCE
    if not complete and (is_orthogonal & is_symmetric).any():
        return None
    if is_orthogonal.all() and _are_meant_as_rotations(values, found, name):
        return Rotation()

    # The majority decides, and its space then names the samples that are off it.
    if is_orthogonal.sum() > is_symmetric.sum():
        return Rotation()
    if 2 * is_symmetric.sum() >= len(values):
        negatives = found.negatives[is_symmetric]
        return _of_signature(intended_negatives(values[is_symmetric], negatives), n)

    if not complete:
        return None
    raise SampleError(
        int(is_symmetric.argmin()),
        f"of {name} {_UNKNOWN_SQUARE} Pass space=, such as 'rigid' for poses, "
        "sksym.spaces.MatrixGroup() or 'euclidean'."
        + advice_on_several_vectors(values.shape[1:]),
    )


def _are_meant_as_rotations(values: Array, found: Inspection, name: str) -> bool:
    """Tell rotations from symmetric matrices, among values that are all orthogonal.

    Near the identity a matrix is both, within the tolerance. It is then a rotation if
    it turns more than it stretches. Half turns are exactly both, and are refused.
    """
    turn = found.asymmetry.max()
    if turn > _LEAST_ANGLE:
        stretch = max_norm(found.symmetric - np.eye(values.shape[-1])).max()
        if turn > stretch or turn > TOLERANCE:
            return True

    if (np.linalg.det(values) > 0).all() and found.negatives.any():
        raise ValueError(
            f"The values in {name} are both symmetric and rotations. Say which space "
            "is meant, with space='rotation' or space='fixed_signature'."
        )
    return False


def _of_signature(negatives: int, n: int) -> Space:
    """Return the space of symmetric matrices with this many negative eigenvalues."""
    if negatives == 0:
        return SPD()
    if n > 1 and negatives in (1, n - 1):
        return Lorentzian()
    return FixedSignature()
