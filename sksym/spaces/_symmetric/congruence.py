"""What symmetric matrices share, whatever their signature.

GL(n) acts by A · L = A L Aᵀ, with σ(A) = J A⁻ᵀ J and the origin J = diag(signs). So
F(X) = Ā exp(2X) J Āᵀ, where X J is symmetric. For complex matrices, read ᴴ for ᵀ.
"""

from abc import abstractmethod
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sksym._errors import require
from sksym._linalg.basic import (
    EPSILON,
    adjoint,
    congruence,
    diagonal,
    frobenius,
    inverse,
    is_finite,
    product,
    symmetric_part,
)
from sksym._linalg.compiled import find_kernel
from sksym._linalg.exponential import expm
from sksym._linalg.inertia import SINGULAR, inspect
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._arguments import input_tolerances
from sksym.spaces._interfaces import Differentiable, Homogeneous
from sksym.spaces._mistakes import MATRIX_AXES_LAST, ZERO_MATRIX

# exp(2X) is safely regular while the squared reach of X is below this. That is ‖2X‖²,
# or in the kernel ‖2X − m I‖² + (m / 25)², where m is the mean eigenvalue of 2X.
_SAFE_REACH = 400
# Smaller numbers are subnormal, and have lost digits.
_UNDERFLOW = 1e-308
# The float64 numbers in a cache line.
_CACHE_LINE = 8


class _Triangle(NamedTuple):
    """How a tangent X is laid out as the upper triangle of 2 X J."""

    upper: Array  # the flat places of the triangle's entries
    places: Array  # each entry's place in the triangle
    to_row: Array  # the factors from X to 2 X J
    to_vector: Array  # the same, times √2 off the diagonal


@lru_cache(maxsize=16)
def _triangle(signs: tuple[float, ...]) -> _Triangle:
    n = len(signs)
    rows, columns = np.triu_indices(n)
    places = np.empty((n, n), np.intp)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))

    to_row = 2 * np.take(signs, columns)
    weights = np.where(rows == columns, 1.0, np.sqrt(2))
    return _Triangle(
        upper=rows * n + columns,
        places=places.ravel(),
        to_row=to_row,
        to_vector=to_row * weights,
    )


class CongruenceGeometry(Differentiable, Homogeneous):
    """Symmetric matrices with the signature of ``signs``, the diagonal of J."""

    def __init__(self, signs: Array) -> None:
        n = len(signs)
        self.signs = signs
        self.shape = self.tangent_shape = n, n
        self._negatives = int(np.count_nonzero(signs < 0))

        # Each real term in an entry of a matrix product adds one rounding.
        terms = 2 * n if self.numbers is complex else n
        self._product_rounding = terms * EPSILON

    @abstractmethod
    def _signature_fault(self, negatives: int) -> str:
        """Say what is wrong with a matrix of another signature, and what to do."""

    def _asymmetry_fault(self, share: float) -> str:
        return (
            f"is not symmetric: entries across the diagonal differ by {share:.2g} of "
            "their scale. If only rounding is to blame, pass (A + A.T) / 2."
        )

    def _times_j(self, matrices: Array) -> Array:
        if not self._negatives:
            return matrices
        # A whole matrix of signs lets NumPy's inner loop run over all the entries.
        return matrices * np.tile(self.signs, (len(self.signs), 1))

    def project(self, points: Array, rounding: float) -> Array:
        margin, most_asymmetry = input_tolerances(self._product_rounding, rounding)
        found = inspect(points, margin, definite=not self._negatives)
        is_symmetric = ~(found.asymmetry > most_asymmetry)

        def fault(row: int) -> str:
            if not points[row].any():
                return ZERO_MATRIX
            if is_symmetric[row]:
                return self._signature_fault(found.negatives[row])
            return f"{self._asymmetry_fault(found.asymmetry[row])} {MATRIX_AXES_LAST}"

        require(is_symmetric & (found.negatives == self._negatives), fault)
        return found.symmetric

    def point(self, frames: Array) -> Array:
        points = product(self._times_j(frames), adjoint(frames))
        return self._discard_singular(symmetric_part(points))

    def _discard_singular(self, points: Array, doubtful: Array | None = None) -> Array:
        """Put NaN in place of the matrices that rounding has taken off the space.

        Only the ``doubtful`` ones are examined, which by default are all.
        """
        stack = points.reshape(-1, *self.shape)
        rows = np.arange(len(stack)) if doubtful is None else np.flatnonzero(doubtful)
        if not len(rows):
            return points
        suspects = stack if doubtful is None else stack[rows]

        # Half of what input must clear, and well above the rounding of G J Gᵀ.
        margin = 2 * self._product_rounding
        found = inspect(suspects, margin, definite=not self._negatives)
        is_off = found.negatives != self._negatives

        # Each test looks at the whole stack first, which is quicker than row by row.
        if not self._negatives and diagonal(suspects).real.min() < _UNDERFLOW:
            is_off |= diagonal(suspects).real.min(axis=1) < _UNDERFLOW
        if np.count_nonzero(is_off) or np.count_nonzero(~np.isfinite(suspects)):
            stack[rows[is_off | ~is_finite(suspects)]] = np.nan
        return stack.reshape(points.shape)

    def move(self, frames: Array, tangents: Array) -> Array:
        return frames @ expm(tangents)

    def exp(self, frames: Array, tangents: Array) -> Array:
        if not is_identity(frames):
            return super().exp(frames, tangents)
        points = symmetric_part(self._times_j(expm(2 * tangents)))
        doubtful = ~(self.inner(tangents, tangents) < _SAFE_REACH)
        return self._discard_singular(points, doubtful)

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        """Return (X + J Xᵀ J) / 2."""
        if not self._negatives:
            return symmetric_part(matrices)
        half = 0.5 * matrices
        mirrored = adjoint(half).copy()  # contiguous, so that NumPy's loops are long
        mirrored *= np.outer(self.signs, self.signs)
        mirrored += half
        return mirrored

    def inner(self, a: Array, b: Array) -> Array:
        return 4 * frobenius(a, b)

    def _upper(self, tangents: Array, factors: Array) -> Array:
        """Return the upper triangles of X, each entry times its factor."""
        rows = tangents.reshape(*tangents.shape[:-2], -1)
        entries = rows.take(self._triangle.upper, axis=-1)
        entries *= factors
        return entries

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return self._upper(tangents, self._triangle.to_vector)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        rows = vectors * (self._triangle.to_row / self._triangle.to_vector)
        return self.unpack(rows)

    @cached_property
    def _triangle(self) -> _Triangle:
        return _triangle(tuple(self.signs.tolist()))

    def pack(self, tangents: Array) -> Array:
        # Rows of whole cache lines, which the kernel reads as vectors.
        entries = self._upper(tangents, self._triangle.to_row)
        padding = np.zeros((*entries.shape[:-1], -entries.shape[-1] % _CACHE_LINE))
        return np.concatenate([entries, padding], axis=-1)

    def unpack(self, rows: Array) -> Array:
        entries = 0.5 * rows.take(self._triangle.places, axis=-1)
        return self._times_j(entries.reshape(*rows.shape[:-1], *self.shape))

    def interpolate(self, frame: Array, table: Array, stencil: Stencil) -> Array:
        n = len(self.signs)
        count = len(stencil.weights)
        kernel = find_kernel("interpolate.congruence", count, n, 1, frame.dtype.kind)
        if not kernel:
            return super().interpolate(frame, table, stencil)

        indices = stencil.indices
        weights = stencil.weights
        if indices is None:  # dense weights are quicker as one matrix product
            table = stencil.combine(table)
            indices = np.arange(count)[:, None]
            weights = np.ones((count, 1))

        at_origin = is_identity(frame)
        if at_origin:
            frame = frame[:0]  # which tells the kernel to skip the congruence
        points = np.empty((count, n * n))
        reaches = np.empty((count, 1))
        kernel(table, indices, weights, self.signs, frame, points, reaches)

        doubtful = ~(reaches[:, 0] < _SAFE_REACH) if at_origin else None
        return self._discard_singular(points.reshape(count, n, n), doubtful)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        points = (2 * tangents).apply(expm).map(self._times_j)
        if is_identity(frames):
            return points.map(symmetric_part)
        return points.map(lambda part: self.act(frames, part))

    def change_of_frame(self, frame: Array, target: Array) -> Operator:
        turn = inverse(target) @ frame

        def restate(tangents: Array) -> Array:
            return self._times_j(congruence(turn, self._times_j(tangents)))

        return restate

    def origin(self) -> Array:
        return np.diag(self.signs).astype(self.numbers)

    def act(self, elements: Array, points: Array) -> Array:
        return symmetric_part(congruence(elements, points))

    def involution(self, elements: Array) -> Array:
        return np.outer(self.signs, self.signs) * adjoint(inverse(elements))

    def differential(self, generators: Array) -> Array:
        return -np.outer(self.signs, self.signs) * adjoint(generators)

    def symmetry(self, references: Array, points: Array) -> Array:
        return self.act(references, inverse(points))


def is_identity(frames: Array) -> bool:
    """Whether this is the one frame at the origin, which needs no products."""
    if frames.ndim != 2 or frames[0, 0] != 1:
        return False
    ones = np.count_nonzero(frames.diagonal() == 1)
    return np.count_nonzero(frames) == ones == len(frames)


def describe(negatives: int, n: int) -> str:
    """Put the result of an inspection into words."""
    if negatives == SINGULAR:
        return "is singular to working precision"
    return f"has {negatives} negative and {n - negatives} positive eigenvalues"
