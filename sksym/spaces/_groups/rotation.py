"""The rotation group SO(n), with its bi-invariant metric."""

from functools import cached_property

import numpy as np

from sksym._errors import require
from sksym._linalg.basic import frobenius, max_norm, skew_part, svd, transposed
from sksym._linalg.krylov import Operator
from sksym._linalg.orthogonal import (
    from_axial,
    from_quaternions,
    nearest_rotations,
    newton_schulz_polar,
    rotation_exp,
    rotation_log,
    to_axial,
    to_quaternions,
)
from sksym._linalg.retraction import Retraction
from sksym._linalg.spherical import arc_hessian, normalize
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import CUT_LOCUS_ROUNDING, Geodesics, Geometry
from sksym.spaces._groups.group import LieGroupGeometry
from sksym.spaces._groups.quaternion import QuaternionGeometry
from sksym.spaces._groups.screws import Screws
from sksym.spaces._interfaces import Chordal, chordal_guesses
from sksym.spaces._means import Means
from sksym.spaces._space import Space

# The Cayley transform reaches 180° only at infinity, and past this has too few digits.
_LONGEST_CAYLEY = 1e6


class Rotation(Space):
    """Rotation matrices, in any dimension: the group SO(n).

    A point is an orthogonal matrix of shape (n, n), with determinant one. In two and
    three dimensions the distance is the angle of rotation in radians, and in more it is
    the 2-norm of the angles. In three, transformers return rotation vectors.

    Select it by ``space="rotation"``. "auto" recognizes such matrices, and SciPy's
    ``Rotation`` objects.

    Parameters
    ----------
    n : int, default=None
        The size of the matrices. By default it is read from the data.
    retraction : {"exp", "cayley"} or int, default="exp"
        A rational function to use in place of the matrix exponential: the Cayley
        transform, or the diagonal Padé approximant of this degree. It changes
        interpolants but not distances, and is no faster.

    See Also
    --------
    Quaternion : The same rotations in three dimensions, as unit quaternions.
    RigidMotion : A rotation together with a position.
    KarcherMean : Resamples or smooths a track of rotations.

    Notes
    -----
    At a reference R, the `log` of U is the skew-symmetric matrix log(RᵀU). It jumps
    where an angle reaches 180°: the cut locus. The origin is the identity. `act` takes
    pairs of rotations (G, H), of shape (2, n, n), and turns U into G U Hᵀ.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym.spaces import Rotation
    >>> angle = Rotation().distance(np.eye(2), [[0, -1], [1, 0]])
    >>> round(float(np.degrees(angle)), 6)
    90.0
    """

    _square = True

    def __init__(self, n: int | None = None, *, retraction: str | int = "exp") -> None:
        self.n = n
        self.retraction = retraction

    def _build(self) -> Geometry:
        return RotationGeometry(self._size("n"), Retraction(self.retraction))


class RotationGeometry(LieGroupGeometry, Chordal):
    """F(X) = R̄ exp(X), where X is skew-symmetric."""

    has_cut_locus = True
    cut_locus = "180°"

    @property
    def has_quaternions(self) -> bool:
        """Whether unit quaternions give the same means and splines."""
        return self.shape[0] == 3 and self.retraction.exact

    def project(self, points: Array, rounding: float) -> Array:
        nearest, errors, determinants = nearest_rotations(points)
        require(
            errors <= max(TOLERANCE, 4 * rounding),
            lambda row: (
                f"is not orthogonal: R @ R.T is off the identity by {errors[row]:.2g}. "
                "Take its polar factor, or use space=MatrixGroup() for other matrices."
            ),
        )
        require(
            determinants > 0,
            "is a reflection, not a rotation: its determinant is -1. Flip the sign of "
            "one column if it is a frame whose orientation does not matter.",
        )
        return nearest

    def _invert(self, points: Array) -> Array:
        return transposed(points)

    def move(self, frames: Array, tangents: Array) -> Array:
        if self.retraction.exact:
            return frames @ rotation_exp(tangents)
        return frames @ newton_schulz_polar(self.retraction(tangents))

    def log(self, frames: Array, data: Array) -> Array:
        relative = np.ascontiguousarray(transposed(frames)) @ data
        if self.retraction.exact:
            return rotation_log(relative)

        logs = skew_part(self.retraction.from_log(rotation_log(relative), relative))
        is_accurate = max_norm(logs) < _LONGEST_CAYLEY
        return np.where(is_accurate[..., None, None], logs, np.nan)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        return skew_part(matrices)

    def past_cut_locus(self, tangents: Array) -> Array:
        limit = self.retraction.length(np.pi) - CUT_LOCUS_ROUNDING
        is_past = self.norm(tangents) >= abs(limit)

        # Above three dimensions there are several angles, and the largest decides.
        if self.shape[0] > 3 and is_past.any():
            _, angles, _ = svd(tangents[is_past])
            is_past[is_past] = angles[:, 0] >= limit
        return is_past

    def inner(self, a: Array, b: Array) -> Array:
        return 0.5 * frobenius(a, b)

    @cached_property
    def _planes(self) -> tuple[Array, Array, Array]:
        """Pairs of axes, in the order and with the signs of a rotation vector."""
        rows, columns = np.array(np.triu_indices(self.shape[0], 1))[:, ::-1]
        signs = (-1.0) ** (rows + columns)
        return rows, columns, signs

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        rows, columns, signs = self._planes
        return tangents[..., rows, columns] * signs

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        rows, columns, signs = self._planes
        upper = np.zeros((*vectors.shape[:-1], *self.shape))
        upper[..., rows, columns] = vectors * signs
        return upper - transposed(upper)

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        """The polar factor of the weighted sum, with its determinant made one."""
        sums = np.einsum("qk,qkij->qij", weights, points)
        left, _, right = svd(sums)
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[:, None]
        return left @ right

    initial_frames = chordal_guesses

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means | None:
        """In three dimensions, average the quaternions."""
        if not self.has_quaternions:
            return None
        data, stencil = stencil.compact(data)
        quaternions = normalize(to_quaternions(data).T)
        means = QuaternionGeometry().direct_means(quaternions, stencil, tol, max_iter)
        points = from_quaternions(*means.points.T)
        return means._replace(frames=points, points=points)

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics | None:
        return Screws(frames, steps) if self.shape[0] <= 3 else None

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        logs = self.log(frames[:, None], data)
        if not self.has_quaternions:
            return logs, None

        # This is the Hessian of the quaternions' mean. It leaves out a skew part, half
        # of Σ φ log, which vanishes at the mean.
        hessian = arc_hessian(to_axial(logs) / 2, weights)
        return logs, lambda shift: from_axial(hessian(to_axial(shift)))
