"""Any group of invertible matrices."""

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array
from sksym._errors import require
from sksym._linalg.basic import (
    EPSILON,
    congruence,
    guarded,
    inverse,
    is_finite,
    peak,
)
from sksym._typing import Array
from sksym.spaces._group import Group
from sksym.spaces._space import TOLERANCE, Space


class MatrixGroup(Group):
    """A group of invertible matrices, such as rigid motions in homogeneous form.

    Results lie in any closed group that holds the data, so it need not be named. At
    a reference g, `log` is log(g⁻¹u), and `distance` is its Frobenius norm. Elements
    that act are pairs, of shape (2, n, n), with (g, h) · u = g u h⁻¹.

    Parameters
    ----------
    n : int, optional
        The size of the matrices.
    form : array-like of shape (n, n), optional
        Declares the group quadratic: u Q uᵀ = Q for this Q, which is checked. It is
        diag(1, 1, 1, 0) for rigid motions.
    retraction : {"exp", "cayley"} or int, default="exp"
        The Cayley transform, or the diagonal Padé approximant of a given degree, in
        place of the exponential. It needs ``form``.
    """

    _riemannian = False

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

    def _sized(self, points: Array) -> Space:
        space = super()._sized(points)
        if self.form is not None:
            space._check_shape(real_array(self.form, "form").shape, "form")
        elif not self._retraction.exact:
            raise ValueError(
                f"retraction={self.retraction!r} stays in the group only if the group "
                "is quadratic. Pass the form= that it preserves, or use 'exp'."
            )
        return space

    def _project(self, points: Array, rounding: float) -> Array:
        # This spectral radius is the least condition number in any units.
        gain = np.abs(inverse(points)) @ np.abs(points)
        condition = np.abs(guarded(np.linalg.eigvals, gain)).max(axis=-1)
        require(
            condition < 0.1 / EPSILON,
            "is singular to working precision, so it is in no group. Leave it out.",
        )
        if self.form is not None:
            form = np.asarray(self.form, float)
            size = peak(congruence(np.abs(points), np.abs(form)))
            require(
                peak(congruence(points, form) - form) <= TOLERANCE * size,
                "does not preserve the form: u @ form @ u.T differs from form. Check "
                "the form, or leave it unset.",
            )
        return points.copy()

    def _invert(self, points: Array) -> Array:
        return inverse(points)

    def _move(self, frames: Array, tangents: Array) -> Array:
        moved = frames @ self._retraction(tangents)
        return np.where(is_finite(inverse(moved))[..., None, None], moved, np.nan)

    def _log(self, frames: Array, data: Array) -> Array:
        return self._retraction.inverse(inverse(frames) @ data)

    def _horizontal(self, frames: Array, matrices: Array) -> Array:
        return matrices

    def _to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return self._pack(tangents)

    def _from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        return self._unpack(vectors)
