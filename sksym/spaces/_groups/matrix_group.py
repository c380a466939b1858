"""Any group of invertible matrices, by the matrix exponential and logarithm."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import require
from sksym._linalg.basic import EPSILON, congruence, inverse, max_norm, nan_on_failure
from sksym._linalg.logarithm import squared_angles, turns_at_least
from sksym._linalg.retraction import Retraction
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import DISTANCE_ROUNDING, DOUBLING, Geodesics, Geometry
from sksym.spaces._groups.group import LieGroupGeometry
from sksym.spaces._groups.screws import Screws, are_screws
from sksym.spaces._space import Space

# The rounding of u⁻¹u, relative to |u⁻¹| |u|.
_PRODUCT_ROUNDING = 2e-15
# Beyond this condition number, an inverse has no correct digit.
_MOST_CONDITION = 0.1 / EPSILON


class MatrixGroup(Space):
    """Invertible matrices, such as affine maps, homographies or deformation gradients.

    A point has shape (n, n). Results stay in any closed group that holds the data, so
    that group need not be named. For example, matrices of determinant one give results
    of determinant one. This space has no name as a string: pass
    ``space=MatrixGroup()``.

    Parameters
    ----------
    n : int, default=None
        The size of the matrices. By default it is read from the data.
    form : array-like of shape (n, n), default=None
        A matrix Q that every point U keeps, with U Q Uᵀ = Q, which is then checked. It
        is diag(1, 1, 1, 0) for rigid motions. Only a retraction needs it.
    retraction : {"exp", "cayley"} or int, default="exp"
        A rational function to use in place of the matrix exponential: the Cayley
        transform, or the diagonal Padé approximant of this degree. It changes
        interpolants but not distances, and is no faster. Any but "exp" needs ``form``.

    See Also
    --------
    spaces.Rotation : Faster, for rotation matrices.
    RigidMotion : Faster, for poses.
    SPD : For symmetric positive-definite matrices, which form no group.

    Notes
    -----
    At a reference R, the `log` of U is the matrix logarithm of R⁻¹U. It does not exist
    if that matrix has a negative eigenvalue. `distance` is its Frobenius norm, which
    mixes the units of the entries. The origin is the identity. `act` takes pairs (G,
    H), of shape (2, n, n), and turns U into G U H⁻¹.

    Examples
    --------
    The mean of two shears is a shear.

    >>> from sksym import karcher_mean
    >>> from sksym.spaces import MatrixGroup
    >>> shears = [[[1, 0], [0, 1]], [[1, 4], [0, 1]]]
    >>> karcher_mean(shears, space=MatrixGroup())[0].round(6).tolist()
    [1.0, 2.0]
    """

    _square = True

    def __init__(
        self,
        n: int | None = None,
        *,
        form: ArrayLike | None = None,
        retraction: str | int = "exp",
    ) -> None:
        self.n = n
        self.form = form
        self.retraction = retraction

    def _build(self) -> Geometry:
        n = self._size("n")
        retraction = Retraction(self.retraction)
        if self.form is None:
            if not retraction.exact:
                raise ValueError(
                    f"retraction={self.retraction!r} stays in the group only if the "
                    "group is quadratic. Pass the form= that it preserves, or use "
                    "'exp'."
                )
            return MatrixGroupGeometry(n, retraction, form=None)

        form = real_array(self.form, "form")
        if form.shape != (n, n):
            raise ValueError(
                f"form has shape {form.shape}, but the matrices have shape {(n, n)}."
            )
        return MatrixGroupGeometry(n, retraction, form)


class MatrixGroupGeometry(LieGroupGeometry):
    """F(X) = ḡ exp(X), for any X.

    A last row of zeros and a one, as affine maps have, is kept exactly.
    """

    riemannian = False
    has_cut_locus = True

    def __init__(self, n: int, retraction: Retraction, form: Array | None) -> None:
        super().__init__(n, retraction)
        self.form = form

    def project(self, points: Array, rounding: float) -> Array:
        require(
            _is_regular(points),
            "is singular to working precision, so it is in no group. Leave it out.",
        )
        if self.form is not None:
            form = np.asarray(self.form, float)
            errors = max_norm(congruence(points, form) - form)
            sizes = max_norm(congruence(np.abs(points), np.abs(form)))
            require(
                errors <= TOLERANCE * sizes,
                "does not preserve the form: u @ form @ u.T differs from form. Check "
                "the form, or leave it unset.",
            )
        return points.copy()

    def point(self, frames: Array) -> Array:
        return np.where(_is_regular(frames)[..., None, None], frames, np.nan)

    def move(self, frames: Array, tangents: Array) -> Array:
        steps = self.retraction(tangents)
        is_affine = ~tangents[..., -1, :].any(axis=-1)
        steps[is_affine, -1] = self.origin()[-1]
        return frames @ steps

    def log(self, frames: Array, data: Array) -> Array:
        logs = self.retraction.inverse(inverse(frames) @ data)
        is_affine = self._is_affine(frames) & self._is_affine(data)
        logs[is_affine, -1] = 0
        return logs

    def _is_affine(self, points: Array) -> Array:
        return np.asarray((points[..., -1, :] == self.origin()[-1]).all(axis=-1))

    def rounding_tolerance(self, point: Array) -> Array:
        return DISTANCE_ROUNDING + _PRODUCT_ROUNDING * max_norm(_error_gains(point))

    def geodesic_evaluator(self, frames: Array, steps: Array) -> Geodesics | None:
        return Screws(frames, steps) if are_screws(steps) else None

    def halfway_to_cut_locus(self, tangents: Array) -> Array:
        return turns_at_least(tangents, np.pi / DOUBLING)

    def squared_angle(self, tangents: Array) -> Array:
        return squared_angles(tangents)


def _error_gains(points: Array) -> Array:
    """Return |u⁻¹| |u|, by which each entry of u⁻¹u magnifies rounding."""
    return np.abs(inverse(points)) @ np.abs(points)


def _is_regular(points: Array) -> Array:
    """The spectral radius of |u⁻¹| |u| is the least condition number in any units."""
    gains = _error_gains(points)

    # The sum of the entries bounds that radius, so few matrices need eigenvalues.
    is_regular = np.array(np.einsum("...ij->...", gains) < _MOST_CONDITION)
    if not is_regular.all():
        eigenvalues = nan_on_failure(np.linalg.eigvals, gains[~is_regular])
        is_regular[~is_regular] = np.abs(eigenvalues).max(axis=-1) < _MOST_CONDITION
    return is_regular
