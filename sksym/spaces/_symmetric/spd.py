"""Symmetric positive-definite matrices, with the affine-invariant metric.

Matrices are kept as Cholesky factors, which stay accurate in any units.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from sksym._arrays import rounding_of
from sksym._linalg import definite
from sksym._linalg.basic import (
    EPSILON,
    adjoint,
    cholesky,
    compose,
    diagonal,
    inverse,
    polar_factor,
    product,
    svd,
    symmetric_part,
    transposed,
)
from sksym._linalg.krylov import Operator
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._arguments import input_tolerances
from sksym.spaces._geometry import Geometry
from sksym.spaces._means import Means, heaviest
from sksym.spaces._space import Space
from sksym.spaces._symmetric.congruence import CongruenceGeometry, describe, is_identity
from sksym.spaces._symmetric.spd_means import one_centre, small_means

# Of a matrix above these bytes, an allowance for general spaces would put so few in a
# chunk that they left the kernels' lanes empty. These routes hold half as many copies.
_LARGE_BYTES = 2**15
# More matrices fill the kernels' lanes, which makes Weiszfeld's many steps as quick.
_MOST_FOR_MEDIAN = 12


def pair_distance(space: Any, a: Any, b: Any) -> Array | None:
    """Do `Space._fused_distance` for two plain matrices, which needs no geometry."""
    plain = type(a) is type(b) is np.ndarray and a.ndim == 2 and a.dtype == b.dtype
    if not (plain and a.size and a.dtype.kind in ("fc" if space._complex else "f")):
        return None
    shape = a.shape[::-1] if space.n is None else space._geometry.shape
    if not a.shape == b.shape == shape:
        return None
    tolerances = input_tolerances(2 * len(a) * EPSILON, rounding_of(a))
    pair = np.array((a, b), complex if space._complex else float)
    return definite.unchecked_distance(pair, *tolerances)


class SPD(Space):
    r"""Covariances, diffusion tensors and other symmetric positive-definite matrices.

    A point has shape (n, n). The distance is the affine-invariant one, so it does not
    change if the channels are rescaled or mixed. Between matrices A and B it is this
    Frobenius norm:

    $$
    \lVert \log(A^{-1/2} B A^{-1/2}) \rVert
    $$

    Select it by ``space="spd"``, and "auto" recognizes such matrices.

    Parameters
    ----------
    n : int, default=None
        The size of the matrices. By default it is read from the data.

    See Also
    --------
    Hermitian : The same for complex matrices.
    ClipEigenvalues : Repairs matrices that are singular or indefinite.
    LogEuclideanTransformer : Turns the matrices into feature vectors.

    Notes
    -----
    At a reference C, the `log` of X is $\frac{1}{2} \log(C^{-1/2} X C^{-1/2})$, as
    in [1]_, so the distance is twice its norm. The origin is the identity. `act` takes
    invertible matrices A, and turns X into A X Aᵀ.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    >>> import numpy as np
    >>> from sksym.spaces import SPD
    >>> round(float(SPD().distance(np.eye(2), np.diag(np.exp([3, 4])))), 6)
    5.0
    """

    _square, _fused_distance = True, pair_distance

    def __init__(self, n: int | None = None) -> None:
        self.n = n

    def _build(self) -> Geometry:
        return SPDGeometry(np.ones(self._size("n")))


class SPDGeometry(CongruenceGeometry):
    """F(X) = Ā exp(2X) Āᵀ, where X is symmetric."""

    _remembered: tuple[bytes, Array | None] = b"", None

    @cached_property
    def point_bytes(self) -> float:
        size = np.dtype(self.numbers).itemsize * len(self.signs) ** 2
        return min(size, max(size / 2, _LARGE_BYTES))

    def _fault(self, negatives: int) -> str:
        return (
            f"is not positive definite: it {describe(negatives, len(self.signs))}. "
            "Repair it with sksym.ClipEigenvalues, estimate it with shrinkage by "
            "sksym.SampleCovariance, or mask it out."
        )

    # Data are Cholesky factors, whose condition numbers are the roots of the points'.

    def prepare(self, points: Array) -> Array:
        return cholesky(points)

    def frame(self, points: Array) -> Array:
        return cholesky(points)

    def reference_frame(self, points: Array) -> Array:
        # C^½ as L Qᵀ, with L = C^½ Q, which keeps the scale of each row exactly.
        factors = cholesky(points)
        return factors @ adjoint(polar_factor(factors))

    def _whiteners(self, frames: Array) -> Array | None:
        """Return the inverses, or None at the origin. One frame's is remembered."""
        if frames.size != len(self.signs) ** 2:
            return inverse(frames)
        key, (last, whitener) = frames.tobytes(), self._remembered
        if key != last:
            frame = frames.reshape(self.shape)
            whitener = None if is_identity(frame) else inverse(frame)
            self._remembered = key, whitener
        if frames.ndim == 2:
            return whitener
        return (self.origin() if whitener is None else whitener).reshape(frames.shape)

    def log(self, frames: Array, data: Array) -> Array:
        return definite.half_logs(self._whiteners(frames), data, vectors=False).matrices

    def distance(self, a: Array, b: Array) -> Array:
        return definite.distances(a, b)

    def fused_coordinates(
        self, frame: Array, points: Array, rounding: float
    ) -> Array | None:
        points, whitener = np.asarray(points, self.numbers), self._whiteners(frame)
        given = whitener, points, *input_tolerances(self._rounding, rounding)
        if (found := definite.few_coordinates(*given)) is not None:
            return found
        logs = definite.unchecked_logs(*given)
        return None if logs is None else self.to_vector((), logs)

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        """The arithmetic mean of the shapes, with the determinant of the true mean."""
        count, width, n, _ = data.shape
        sizes = np.log(diagonal(data).real).mean(axis=-1)
        shares = np.sqrt(weights.clip(0)) * np.exp(-sizes)
        scaled = np.multiply(data.swapaxes(1, 2), shares[:, None, :, None], order="C")
        columns = scaled.reshape(count, n, width * n)
        frames = cholesky(columns @ adjoint(columns))
        wanted = (weights * sizes).sum(axis=1)
        excess = np.log(diagonal(frames).real).mean(axis=-1) - wanted
        yield frames * np.exp(-excess)[:, None, None]
        yield heaviest(data, weights)

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator]:
        count, width, n, _ = data.shape
        whiteners = self._whiteners(frames[:, None])
        logs, values, vectors = definite.half_logs(whiteners, data, vectors=True)
        precision: type = np.float32 if rough and n > 4 else np.float64
        kind = np.promote_types(precision, "F" if self.numbers is complex else "f")

        @cache
        def factors() -> tuple[Array, Array, Array, Array]:
            """In a sample's eigenbasis the derivative multiplies by δ coth δ."""
            gains = definite.hessian_eigenvalues(values.astype(precision))
            gains *= weights.astype(precision)[..., None, None]
            rows: Array = vectors.astype(kind, order="C")
            joined = transposed(rows.reshape(count, width * n, n))
            return gains, rows.conj(), transposed(rows).copy(), joined

        def hessian(shift: Array) -> Array:
            gains, rows, columns, joined = factors()
            stacked = rows.reshape(count, width * n, n)
            inside = (stacked @ shift.astype(kind)).reshape(rows.shape) @ columns
            inside *= gains
            total = joined @ (inside @ rows).reshape(stacked.shape)
            return symmetric_part(total.astype(self.numbers))

        return logs, hessian

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means | None:
        if not (found := small_means(data, stencil, tol, max_iter)):
            return None
        frames, points, residuals, steps = found
        points = self._discard_singular(points)
        return Means.unique(frames, points, residuals, steps.astype(int), tol)

    def direct_median(
        self, data: Array, weights: Array, tol: float, max_iter: int
    ) -> tuple[Array, Array] | None:
        few, shares = 2 < len(data) <= _MOST_FOR_MEDIAN, weights / weights.max()
        found = few and one_centre(data, shares / shares.sum(), tol, max_iter, True)
        return found[1:3] if found else None

    def polar(self, elements: Array) -> tuple[Array, Array]:
        left, values, right = svd(elements)
        return symmetric_part(compose(transposed(left), values)), product(left, right)
