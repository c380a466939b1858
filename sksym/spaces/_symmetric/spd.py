"""Symmetric positive-definite matrices, with the affine-invariant metric.

Matrices are kept as Cholesky factors, which stay accurate in any units.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
from sksym.spaces._mistakes import REPAIR
from sksym.spaces._space import Space
from sksym.spaces._symmetric.congruence import CongruenceGeometry, describe, is_identity
from sksym.spaces._symmetric.spd_means import one_centre, small_means

# SPD needs half the working memory of a general space. Above this size a matrix is
# counted at half its bytes, or chunks would be too short to fill the kernels' lanes.
_LARGE_BYTES = 2**15
# More matrices fill the kernels' lanes, which makes Weiszfeld's many steps as quick.
_MOST_FOR_MEDIAN = 12
# Up to this n, single precision does not speed a Hessian up.
_LARGEST_IN_DOUBLE = 4


def pair_distance(
    geometry: Geometry | None, a: ArrayLike, b: ArrayLike, numbers: type
) -> Array | None:
    """Do `Space._fused_distance` for two plain matrices of one type.

    ``geometry`` is None for a space whose size is unset, which spares building one.
    """
    if type(a) is not np.ndarray or type(b) is not np.ndarray:
        return None
    kinds = "fc" if numbers is complex else "f"
    if a.ndim != 2 or not a.size or a.dtype != b.dtype or a.dtype.kind not in kinds:
        return None
    shape = (len(a), len(a)) if geometry is None else geometry.shape
    if not a.shape == b.shape == shape:
        return None

    margin, asymmetry = input_tolerances(2 * len(a) * EPSILON, rounding_of(a))
    return definite.unchecked_distance(np.array((a, b), numbers), margin, asymmetry)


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

    _square = True

    def __init__(self, n: int | None = None) -> None:
        self.n = n

    def _build(self) -> Geometry:
        return SPDGeometry(np.ones(self._size("n")))

    def _fused_distance(self, a: ArrayLike, b: ArrayLike) -> Array | None:
        return pair_distance(None if self.n is None else self._geometry, a, b, float)


class SPDGeometry(CongruenceGeometry):
    """F(X) = Ā exp(2X) Āᵀ, where X is symmetric."""

    # The bytes of the last single frame, and its whitener. They are replaced together,
    # so that another thread never sees one without the other.
    _remembered: tuple[bytes, Array | None] = b"", None

    @cached_property
    def point_bytes(self) -> float:
        matrix_bytes = np.dtype(self.numbers).itemsize * len(self.signs) ** 2
        if matrix_bytes <= _LARGE_BYTES:
            return matrix_bytes
        return max(matrix_bytes / 2, _LARGE_BYTES)

    def _signature_fault(self, negatives: int) -> str:
        cause = describe(negatives, len(self.signs))
        return f"is not positive definite: it {cause}. {REPAIR}"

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
        is_one_frame = frames.size == len(self.signs) ** 2
        if not is_one_frame:
            return inverse(frames)

        key = frames.tobytes()
        remembered_key, whitener = self._remembered
        if key != remembered_key:
            frame = frames.reshape(self.shape)
            whitener = None if is_identity(frame) else inverse(frame)
            self._remembered = key, whitener

        if frames.ndim == 2:
            return whitener
        if whitener is None:  # the leading axes must still broadcast
            whitener = self.origin()
        return whitener.reshape(frames.shape)

    def log(self, frames: Array, data: Array) -> Array:
        return definite.half_logs(self._whiteners(frames), data, vectors=False).matrices

    def distance(self, a: Array, b: Array) -> Array:
        return definite.distances(a, b)

    def fused_coordinates(
        self, frame: Array, points: Array, rounding: float
    ) -> Array | None:
        points = np.asarray(points, self.numbers)
        whitener = self._whiteners(frame)
        margin, asymmetry = input_tolerances(self._product_rounding, rounding)

        coordinates = definite.few_coordinates(whitener, points, margin, asymmetry)
        if coordinates is not None:
            return coordinates

        logs = definite.unchecked_logs(whitener, points, margin, asymmetry)
        if logs is None:
            return None
        return self.to_vector((), logs)

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        """Scale the values to determinant one, add them, and scale the sum back.

        The guess then has the determinant of the true mean.
        """
        count, width, n, _ = data.shape
        log_sizes = _log_sizes(data)
        shares = np.sqrt(weights.clip(0)) * np.exp(-log_sizes)

        # With the scaled factors side by side, one product adds up all the L Lᴴ.
        scaled = np.multiply(data.swapaxes(1, 2), shares[:, None, :, None], order="C")
        columns = scaled.reshape(count, n, width * n)
        frames = cholesky(columns @ adjoint(columns))

        log_excess = _log_sizes(frames) - (weights * log_sizes).sum(axis=1)
        yield frames * np.exp(-log_excess)[:, None, None]
        yield heaviest(data, weights)

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator]:
        """In a value's eigenbasis, the derivative multiplies each entry by δ coth δ.

        Here δ is the difference of two eigenvalues of that value's logarithm.
        """
        count, width, n, _ = data.shape
        whiteners = self._whiteners(frames[:, None])
        logs, values, vectors = definite.half_logs(whiteners, data, vectors=True)

        real_type: type = np.float32 if rough and n > _LARGEST_IN_DOUBLE else np.float64
        least_type = np.complex64 if self.numbers is complex else np.float32
        entry_type = np.promote_types(real_type, least_type)

        @cache  # and lazy, since a mean that has converged needs no Hessian
        def eigenbases() -> _Eigenbases:
            gains = definite.hessian_eigenvalues(values.astype(real_type))
            gains *= weights.astype(real_type)[..., None, None]
            rows: Array = vectors.astype(entry_type, order="C")
            return _Eigenbases(
                gains=gains,
                adjoints=rows.conj(),
                columns=transposed(rows).copy(),
                side_by_side=transposed(rows.reshape(count, width * n, n)),
            )

        def hessian(shift: Array) -> Array:
            gains, adjoints, columns, side_by_side = eigenbases()
            stacked = adjoints.reshape(count, width * n, n)
            rotated = (stacked @ shift.astype(entry_type)).reshape(adjoints.shape)
            rotated = rotated @ columns
            rotated *= gains
            total = side_by_side @ (rotated @ adjoints).reshape(stacked.shape)
            return symmetric_part(total.astype(self.numbers))

        return logs, hessian

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means | None:
        means = small_means(data, stencil, tol, max_iter)
        if means is None:
            return None
        points = self._discard_singular(means.points)
        steps = means.steps.astype(int)
        return Means.unique(means.frames, points, means.residuals, steps, tol)

    def direct_median(
        self, data: Array, weights: Array, tol: float, max_iter: int
    ) -> tuple[Array, Array] | None:
        if not 2 < len(data) <= _MOST_FOR_MEDIAN:
            return None
        shares = weights / weights.max()  # so that their sum cannot overflow
        median = one_centre(data, shares / shares.sum(), tol, max_iter, median=True)
        if median is None:
            return None
        return median.points, median.residuals

    def polar(self, elements: Array) -> tuple[Array, Array]:
        left, values, right = svd(elements)
        definite_factor = symmetric_part(compose(transposed(left), values))
        orthogonal_factor = product(left, right)
        return definite_factor, orthogonal_factor


class _Eigenbases(NamedTuple):
    """The eigenvectors V of (q, k) logarithms, as the Hessian's products read them."""

    gains: Array  # (q, k, n, n): φ δ coth δ
    adjoints: Array  # (q, k, n, n): Vᴴ
    columns: Array  # (q, k, n, n): V
    side_by_side: Array  # (q, n, k n): [V₁ … Vₖ], whose product also sums over k


def _log_sizes(factors: Array) -> Array:
    """Return log(det L) / n for Cholesky factors L."""
    return np.log(diagonal(factors).real).mean(axis=-1)
