"""Rotations as unit quaternions.

The formulas take the scalar to be last. In any other order they differ by an isometry
of the space, which changes no distance, mean or interpolant.
"""

from functools import partial

import numpy as np

from sksym._linalg.basic import nan_on_failure, transposed
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.spherical import (
    arc_exp,
    arc_hessian,
    dot,
    length,
    nearer_sign,
    on_arcs,
)
from sksym._typing import Array
from sksym.spaces._geometry import Geodesics, Geometry
from sksym.spaces._interfaces import Chordal, chordal_guesses, translate_to_origin
from sksym.spaces._means import heaviest
from sksym.spaces._space import Space
from sksym.spaces._unit_vectors import UnitVectorGeometry


class Quaternion(Space):
    """Rotations in three dimensions, given as unit quaternions.

    A point has shape (4,). The scalar may be first or last, and results keep that
    order. A quaternion and its negative are the same rotation, so the signs of the
    input change nothing, and results along a curve do not flip sign. The distance is
    the angle of rotation in radians.

    Select it by ``space="quaternion"``, which must be given: "auto" takes vectors for
    plain numbers.

    See Also
    --------
    spaces.Rotation : The same rotations, as matrices or SciPy's objects.
    Product : Rows that hold a position beside a quaternion.
    KarcherMean : Resamples or smooths a track of quaternions.

    Notes
    -----
    At a reference r, the `log` of q is the rotation vector of r⁻¹q, of shape (3,). The
    origin is (0, 0, 0, 1). These two read the scalar last, as SciPy does. In another
    order `log` has the same length, in other axes. `act` takes 4×4 orthogonal matrices.

    Examples
    --------
    The second key's sign is flipped, which does not matter.

    >>> from sksym import KarcherMean
    >>> keys = [[0, 0, 0, 1], [0, 0, -0.8, -0.6]]
    >>> model = KarcherMean("quaternion").fit([0, 1], keys)
    >>> model.predict([0.5, 1])[:, 2:].round(3).tolist()
    [[0.447, 0.894], [0.8, 0.6]]
    """

    def __init__(self) -> None:
        """There is nothing to choose."""

    def _point_axes(self, stack: Array | None = None) -> int:
        return 1

    def _build(self) -> Geometry:
        return QuaternionGeometry()


class QuaternionGeometry(UnitVectorGeometry, Chordal):
    """F(ω) = r exp(ω/2), where ω is a rotation vector."""

    shape = (4,)
    tangent_shape = (3,)
    signed = True

    def origin(self) -> Array:
        return np.eye(4)[3]

    def project(self, points: Array, rounding: float) -> Array:
        """Make the largest component positive, so that no result sees a sign."""
        units = super().project(points, rounding)
        largest = heaviest(units, np.abs(units))
        return units * np.sign(largest)[:, None] + 0.0  # adding zero turns −0 into 0

    def move(self, frames: Array, tangents: Array) -> Array:
        return arc_exp(frames, _times(frames, tangents / 2))

    def log(self, frames: Array, data: Array) -> Array:
        vectors, cosines = _relative(frames, data)
        sines = length(vectors)
        return 2 * np.arctan2(sines, cosines) / sines * vectors

    def align_signs(self, points: Array, others: Array) -> Array:
        return nearer_sign(points, others)

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics:
        tangents = _times(frames, steps / 2)
        angles = length(tangents)
        return partial(on_arcs, frames, tangents / angles, angles)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        halves = tangents.map(lambda part: _times(frames, part / 2))
        return super().exp_jet(frames, halves)

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moved = self.exp_jet(frames, shift)
        logs = self._arc_log_jet(moved, nearer_sign(data, frames))
        return logs.map(lambda part: 2 * _relative_vector(frames, part))

    to_origin = translate_to_origin

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        """The leading eigenvector of Σ wᵢ qᵢ qᵢᵀ."""
        moments = transposed(weights[..., None] * points) @ points
        _, vectors = nan_on_failure(np.linalg.eigh, moments)
        return nearer_sign(vectors[..., -1], heaviest(points, weights))

    def chordal_distance(self, a: Array, b: Array) -> Array:
        vectors, _ = _relative(a, b)
        return 2 * self.norm(vectors)

    initial_frames = chordal_guesses

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator]:
        logs = self.log(frames[:, None], data)
        return logs, arc_hessian(logs / 2, weights)


def _relative(frames: Array, data: Array) -> tuple[Array, Array]:
    """Return the vector and the scalar of ±r⁻¹q, of which the scalar is positive."""
    cosines = dot(frames, data)[..., None]
    # Taking r away changes no vector, and keeps a small one's relative accuracy.
    gaps = np.copysign(1.0, cosines) * data - frames
    return _relative_vector(frames, gaps), np.abs(cosines)


def _as_pair(quaternions: Array) -> tuple[Array, Array]:
    """Return x + iy and z + iw.

    A product of quaternions is then four complex products in place of sixteen real
    ones, which saves calls to NumPy.
    """
    pairs = np.ascontiguousarray(quaternions, float).view(complex)
    return pairs[..., 0], pairs[..., 1]


def _from_pair(xy: Array, zw: Array) -> Array:
    """Undo `_as_pair`, after multiplying both numbers by i."""
    pairs = np.concatenate([xy[..., None], zw[..., None]], axis=-1)
    return (1j * pairs).view(float)


def _times(quaternions: Array, vectors: Array) -> Array:
    """Return r v."""
    r_xy, r_zw = _as_pair(quaternions)
    v_xy = vectors[..., 0] + 1j * vectors[..., 1]
    v_z = vectors[..., 2]

    xy = r_zw.conj() * v_xy - r_xy * v_z
    zw = -(r_xy.conj() * v_xy + r_zw * v_z)
    return _from_pair(xy, zw)


def _relative_vector(quaternions: Array, others: Array) -> Array:
    """Return the vector of r⁻¹q."""
    r_xy, r_zw = _as_pair(quaternions)
    q_xy, q_zw = _as_pair(others)

    xy = r_xy * q_zw - r_zw * q_xy
    zw = r_xy.conj() * q_xy + r_zw.conj() * q_zw
    return _from_pair(xy, zw)[..., :3]
