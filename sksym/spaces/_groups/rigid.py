"""Rigid motions SE(2) and SE(3), by the closed forms of their exponential.

A point is [R p] and a tangent, or twist, is [Ω v], with or without a last row.
"""

from functools import cached_property
from math import prod

import numpy as np

from sksym._errors import SampleError, require, short_repr
from sksym._linalg.basic import frobenius, inverse, max_norm, transposed
from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.logarithm import logm
from sksym._linalg.spherical import dot
from sksym._options import check_option
from sksym._typing import Array, Shape
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import (
    CUT_LOCUS_ROUNDING,
    DISTANCE_ROUNDING,
    Geodesics,
    Geometry,
)
from sksym.spaces._groups.group import LieGroupGeometry
from sksym.spaces._groups.rotation import RotationGeometry
from sksym.spaces._groups.screws import Screws
from sksym.spaces._groups.twists import (
    inverse_jacobian,
    matvec,
    times_inverse_jacobian,
    times_jacobian,
)
from sksym.spaces._interfaces import Chordal
from sksym.spaces._means import heaviest
from sksym.spaces._misreadings import POSE_SHAPES
from sksym.spaces._space import Space

# The relative error of a position: a few roundings in each product with R.
_POSITION_ROUNDING = 4e-15


class RigidMotion(Space):
    """Poses of a camera, vehicle or body: a rotation together with a position.

    A point is a matrix that holds the rotation, with the position as its last column.
    The last row of zeros and a one may be left out. These are the groups SE(3) and, in
    the plane, SE(2). Means and interpolants do not depend on where the map's origin is,
    nor on the unit of length.

    Select it by ``space="rigid"``, which must be given for arrays. "auto" recognizes
    only SciPy's ``RigidTransform``.

    Parameters
    ----------
    path : {"screw", "split"}, default="screw"
        How to get from one pose to another. "screw" turns and advances together, as a
        vehicle on a bend does. "split" treats rotation and position separately, so
        positions move in straight lines.
    shape : tuple of int, default=None
        The shape of a pose: (4, 4) or (3, 4), and in the plane (3, 3) or (2, 3). By
        default it is read from the data.

    See Also
    --------
    Product : Poses as rows of a position and a quaternion.
    spaces.Rotation : Rotations alone.
    KarcherMean : Resamples or smooths a track of poses.

    Notes
    -----
    `log` is the twist: a matrix in the shape of a pose, with a skew-symmetric turn by
    an angle θ, and a move v as its last column. With "screw", v is a velocity in the
    body's axes. With "split", it is the difference of the positions in the map's axes.
    Transformers return the rotation vector followed by v.

    The distance is √(θ² + ‖v‖²). So in scores, medians and clusters, one radian weighs
    as much as one unit of length.

    `act` takes pairs of poses (G, H), and turns U into G U H⁻¹. With "split", that
    product multiplies the rotations and adds the positions.

    Examples
    --------
    Halfway along a quarter circle, the position is on the arc or on the chord.

    >>> from sksym import karcher_mean
    >>> from sksym.spaces import RigidMotion
    >>> poses = [[[1, 0, 0], [0, 1, 0]], [[0, -1, 1], [1, 0, 1]]]  # a quarter circle
    >>> karcher_mean(poses, space=RigidMotion())[:, 2].round(3).tolist()
    [0.707, 0.293]
    >>> karcher_mean(poses, space=RigidMotion("split"))[:, 2].round(3).tolist()
    [0.5, 0.5]
    """

    def __init__(self, path: str = "screw", *, shape: Shape | None = None) -> None:
        self.path = path
        self.shape = shape

    def _point_axes(self, stack: Array | None = None) -> int:
        return 2

    def _with_sizes_of(self, points: Array) -> Space:
        return self._with(shape=points.shape[-2:] if self.shape is None else self.shape)

    def _for_elements(self, elements: Array) -> Space:
        return self._with_sizes_of(elements)

    def _shape_of_row(self, width: int) -> Shape | None:
        for shape in POSE_SHAPES:
            if prod(shape) == width:
                return shape
        return None

    def _build(self) -> Geometry:
        path = check_option("path", self.path, ("screw", "split"))
        shape = tuple(np.ravel(np.asarray(self._known("shape"))).tolist())
        if shape not in POSE_SHAPES:
            raise ValueError(
                f"A pose has shape (4, 4) or (3, 4), or in the plane (3, 3) or (2, 3), "
                f"not {short_repr(shape)}. Pass [R p], with the position as the last "
                "column."
            )
        return RigidMotionGeometry(tuple(map(int, shape)), split=path == "split")


class RigidMotionGeometry(LieGroupGeometry, Chordal):
    """F(Ω, v) = [R exp Ω, p + R V(Ω) v], or if ``split`` [R exp Ω, p + v]."""

    base: RotationGeometry
    has_cut_locus = True
    cut_locus = "180°"

    def __init__(self, shape: Shape, split: bool) -> None:
        self.shape = self.tangent_shape = shape
        self.element_shape = 2, *shape
        self.riemannian = split
        self._split = split
        self._n = shape[1] - 1
        self.base = RotationGeometry(self._n, self.retraction)

    def _parts(self, matrices: Array) -> tuple[Array, Array]:
        """Return R and p of poses, or Ω and v of twists."""
        return matrices[..., : self._n, :-1], matrices[..., : self._n, -1]

    def _assemble(self, blocks: Array, columns: Array, corner: float = 1.0) -> Array:
        """Undo `_parts`. The ``corner`` of a last row is 1 in a pose, 0 in a twist."""
        n = self._n
        joined = np.empty(columns.shape[:-1] + self.shape)
        joined[..., :n, :-1] = blocks
        joined[..., :n, -1] = columns
        joined[..., n:, :-1] = 0.0
        joined[..., n:, -1] = corner
        return joined

    def origin(self) -> Array:
        return np.eye(self.shape[0], self.shape[1])

    def project(self, points: Array, rounding: float) -> Array:
        def fault(row: int) -> str:
            return (
                f"is not a pose: its last row is {points[row, -1].round(3).tolist()}, "
                "not zeros and a one. Transpose it if that row holds the position."
            )

        last_row_errors = points[:, self._n :] - self.origin()[self._n :]
        require(frobenius(last_row_errors, last_row_errors) <= TOLERANCE**2, fault)

        rotations, positions = self._parts(points)
        try:
            rotations = self.base.project(np.ascontiguousarray(rotations), rounding)
        except SampleError as error:
            reason = "is not a rigid motion, which has no shear, scale or mirror."
            raise SampleError(error.row, f"{reason} Its R {error.reason}") from None
        return self._assemble(rotations, positions)

    def move(self, frames: Array, tangents: Array) -> Array:
        rotations, positions = self._parts(frames)
        turns, velocities = self._parts(tangents)
        if self._split:
            shifts = velocities
        else:
            shifts = matvec(rotations, times_jacobian(turns, velocities))
        return self._assemble(self.base.move(rotations, turns), positions + shifts)

    def log(self, frames: Array, data: Array) -> Array:
        rotations, positions = self._parts(frames)
        end_rotations, end_positions = self._parts(data)
        turns = self.base.log(rotations, end_rotations)

        # Positions are subtracted first, which is exact far from the map's origin.
        shifts = end_positions - positions
        if self._split:
            return self._assemble(turns, shifts, corner=0.0)
        body_shifts = matvec(transposed(rotations), shifts)
        velocities = times_inverse_jacobian(turns, body_shifts)
        return self._assemble(turns, velocities, corner=0.0)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        blocks, velocities = self._parts(matrices)
        turns = self.base.horizontal(frames, blocks)
        return self._assemble(turns, velocities, corner=0.0)

    def inner(self, a: Array, b: Array) -> Array:
        turns_a, velocities_a = self._parts(a)
        turns_b, velocities_b = self._parts(b)
        return self.base.inner(turns_a, turns_b) + dot(velocities_a, velocities_b)

    def rounding_tolerance(self, point: Array) -> Array:
        return DISTANCE_ROUNDING + _POSITION_ROUNDING * max_norm(point)

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        turns, velocities = self._parts(tangents)
        return np.concatenate([self.base.to_vector(axes, turns), velocities], axis=-1)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        turns = self.base.from_vector(axes, vectors[..., : -self._n])
        velocities = vectors[..., -self._n :]
        return self._assemble(turns, velocities, corner=0.0)

    def unit_groups(self, size: int) -> Array:
        """The turn is in radians, and the velocity in units of length."""
        groups = np.zeros(size, np.intp)
        groups[-self._n :] = 1
        return groups

    def past_cut_locus(self, tangents: Array) -> Array:
        return self.squared_angle(tangents) >= (np.pi - CUT_LOCUS_ROUNDING) ** 2

    def squared_angle(self, tangents: Array) -> Array:
        return self.base.squared_angle(self.to_base(tangents))

    def to_base(self, data: Array) -> Array:
        rotations, _ = self._parts(data)
        return rotations

    def lift_means(self, frames: Array, data: Array, weights: Array) -> Array:
        """Once the mean's rotation is known, Σ φᵢ vᵢ = 0 is linear in its position."""
        rotations, positions = self._parts(data)
        start = heaviest(positions, weights)  # measured from here, they keep digits
        shifts = positions - start[:, None]
        if self._split:
            step = (weights[:, None] @ shifts)[:, 0]
            return self._assemble(frames, start + step)

        # vᵢ = V(Ωᵢ)⁻¹ Rᵀ (shiftᵢ − step), where R is the mean's rotation.
        gains = inverse_jacobian(self.base.log(frames[:, None], rotations))
        gains *= weights[..., None, None]
        pull = matvec(gains, shifts @ frames).sum(axis=1)
        step = matvec(frames @ inverse(gains.sum(axis=1)), pull)
        return self._assemble(frames, start + step)

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics:
        drift = steps * self._added if self._split else None
        return Screws(frames, self._homogeneous(steps), drift)

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        rotations, positions = self._parts(points)
        centres = (weights[:, None] @ positions)[:, 0] / weights.sum(axis=1)[:, None]
        return self._assemble(self.base.chordal_mean(rotations, weights), centres)

    # Products and derivatives are those of square matrices, except that a split path
    # adds the positions. Two masks, which sum to one, serve both paths.

    @cached_property
    def _added(self) -> Array:
        """Ones at the entries that a product adds, and zeros elsewhere."""
        mask = np.zeros(self.shape)
        if self._split:
            mask[: self._n, -1] = 1
        return mask

    @cached_property
    def _multiplied(self) -> Array:
        """Ones at the entries that take part in the matrix product."""
        return 1 - self._added

    def _homogeneous(self, matrices: Array, corner: float = 0.0) -> Array:
        """Return the entries that are multiplied, as square matrices."""
        has_last_row = self.shape[0] > self._n
        if has_last_row and not self._split:
            return matrices
        square = np.zeros((*matrices.shape[:-2], self._n + 1, self._n + 1))
        square[..., : self.shape[0], :] = matrices * self._multiplied
        square[..., -1, -1] = corner
        return square

    def _multiply(self, a: Array, b: Array) -> Array:
        products = (a * self._multiplied) @ self._homogeneous(b, corner=1)
        return products + (a + b) * self._added

    def _invert(self, points: Array) -> Array:
        rotations, positions = self._parts(points)
        inverses = transposed(rotations)
        if self._split:
            return self._assemble(inverses, -positions)
        return self._assemble(inverses, -matvec(inverses, positions))

    def _divide(self, a: Array, b: Array) -> Array:
        return self._multiply(a, self._invert(b))

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        steps = tangents.map(self._homogeneous).apply(expm)
        return (frames * self._multiplied) @ steps + (tangents + frames) * self._added

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        # ḡ⁻¹u by way of `log`, which keeps its digits far from the map's origin.
        relative = self.move(self.origin(), self.log(frames, data))
        step_back = (-shift).map(self._homogeneous).apply(expm)
        square_logs = (step_back @ self._homogeneous(relative, corner=1)).apply(logm)

        logs = square_logs.map(lambda part: part[..., : self.shape[0], :])
        return logs + (-shift + (data - frames)) * self._added
