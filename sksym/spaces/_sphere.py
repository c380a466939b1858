"""The unit sphere, by the formulas of great circles. No n×n matrix is formed."""

from collections.abc import Iterator

import numpy as np

from sksym._linalg import spherical
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._interfaces import Chordal, transvect_to_origin
from sksym.spaces._means import heaviest
from sksym.spaces._space import Space
from sksym.spaces._unit_vectors import UnitVectorGeometry

# A weighted sum of unit vectors this short is rounding, and has no direction.
_BALANCED = 1e-14


class Sphere(Space):
    """Unit vectors, such as normals, directions or normalized embeddings.

    A point has shape (n,), and the distance is the angle in radians. Select it by
    ``space="sphere"``, which must be given: "auto" takes vectors for plain numbers.

    Parameters
    ----------
    n : int, default=None
        The number of components, which is 3 for the ordinary sphere. By default it is
        read from the data.

    See Also
    --------
    Grassmann : For axes, whose sign means nothing. Pass them with shape (n, 1).
    Quaternion : For unit vectors that stand for rotations.

    Notes
    -----
    `log` is the vector, orthogonal to the reference, that points along the great circle
    and is as long as the distance. It jumps opposite the reference: the cut locus. The
    origin is the first axis. `act` takes n×n orthogonal matrices.

    Examples
    --------
    With weights of 2 to 1, the mean is a third of the way along the arc.

    >>> from sksym import karcher_mean
    >>> karcher_mean([[1, 0, 0], [0, 1, 0]], [2, 1], space="sphere").round(3).tolist()
    [0.866, 0.5, 0.0]
    """

    def __init__(self, n: int | None = None) -> None:
        self.n = n

    def _point_axes(self, stack: Array | None = None) -> int:
        return 1

    def _build(self) -> Geometry:
        return SphereGeometry(self._size("n", 2))


class SphereGeometry(UnitVectorGeometry, Chordal):
    """F(t) = p cos |t| + (t/|t|) sin |t|, where t is orthogonal to p."""

    def __init__(self, n: int) -> None:
        self.shape = self.tangent_shape = (n,)

    def origin(self) -> Array:
        return np.eye(1, self.shape[0])[0]

    def move(self, frames: Array, tangents: Array) -> Array:
        return spherical.arc_exp(frames, tangents)

    def log(self, frames: Array, data: Array) -> Array:
        return spherical.arc_log(frames, data)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        return spherical.orthogonal_part(frames, matrices)

    def axes(self, frame: Array) -> tuple[Array, ...]:
        """Return the mirror that takes the frame's point onto the first axis."""
        return (spherical.mirror_of(frame),)

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        (mirror,) = axes
        reflected = spherical.reflect(mirror, tangents)  # whose first entry is zero
        return np.ascontiguousarray(reflected[..., 1:])

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        (mirror,) = axes
        reflected = np.insert(vectors, 0, 0.0, axis=-1)
        return spherical.reflect(mirror, reflected)

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moved = self.exp_jet(frames, shift)
        logs = self._arc_log_jet(moved, data)
        return logs.map(lambda part: self.horizontal(frames, part))

    to_origin = transvect_to_origin

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        """The direction of the weighted sum, or the heaviest point if it has none."""
        sums = (weights[:, None] @ points)[:, 0]
        lengths = spherical.length(sums)

        total_weights = np.abs(weights).sum(axis=1, keepdims=True)
        is_balanced = lengths <= _BALANCED * total_weights
        return np.where(is_balanced, heaviest(points, weights), sums / lengths)

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        yield self.chordal_mean(data, weights.clip(0))

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator]:
        logs = self.log(frames[:, None], data)
        return logs, spherical.arc_hessian(logs, weights)
