"""Hermitian positive-definite matrices, with the affine-invariant metric.

The formulas are those of `SPD`, in complex arithmetic. Only the coordinates differ.
"""

from functools import cached_property

import numpy as np

from sksym._linalg.basic import adjoint, frobenius
from sksym._linalg.inertia import SINGULAR
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space
from sksym.spaces._symmetric.spd import SPDGeometry, pair_distance


class Hermitian(Space):
    r"""Cross-spectra and other complex Hermitian positive-definite matrices.

    A point has shape (n, n). The distance is the affine-invariant one of `SPD`. Select
    it by ``space="hermitian"``, and "auto" takes complex square matrices for these.

    Transformers return n² real features: those of `SPD` for the real part of the
    logarithm, then its imaginary parts above the diagonal, times √2.

    Parameters
    ----------
    n : int, default=None
        The size of the matrices. By default it is read from the data.

    See Also
    --------
    SPD : The same for real matrices.
    SampleCovariance : Makes such matrices from complex signals.

    Notes
    -----
    At a reference C, the `log` of X is $\frac{1}{2} \log(C^{-1/2} X C^{-1/2})$, and the
    distance is twice its Frobenius norm. The origin is the identity. `act` takes
    invertible matrices A, and turns X into A X Aᴴ.

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import karcher_mean
    >>> mean = karcher_mean([np.eye(2), [[5, 4j], [-4j, 5]]])
    >>> np.allclose(mean, [[2, 1j], [-1j, 2]])
    True
    """

    _square, _complex, _fused_distance = True, True, pair_distance

    def __init__(self, n: int | None = None) -> None:
        self.n = n

    def _build(self) -> Geometry:
        return HermitianGeometry(np.ones(self._size("n")))


class HermitianGeometry(SPDGeometry):
    """F(X) = Ā exp(2X) Āᴴ, where X is Hermitian."""

    numbers = complex

    def _fault(self, negatives: int) -> str:
        cause = f"has {negatives} negative eigenvalues"
        if negatives == SINGULAR:
            cause = "is singular to working precision"
        return (
            f"is not positive definite: it {cause}. Repair it with "
            "sksym.ClipEigenvalues, or use sksym.SampleCovariance with shrinkage."
        )

    def _asymmetry_fault(self, share: float) -> str:
        return (
            "is complex but not Hermitian: it differs from its conjugate transpose by "
            f"{share:.2g} of its scale. If only rounding is to blame, pass "
            "(A + A.conj().T) / 2."
        )

    def inner(self, a: Array, b: Array) -> Array:
        return 4 * (frobenius(a.real, b.real) + frobenius(a.imag, b.imag))

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        """Return each feature's place among a tangent's floats, and its factor."""
        n = self.shape[0]
        rows, columns = np.hstack([np.triu_indices(n), np.triu_indices(n, 1)])
        imaginary = np.arange(n * n) >= n * (n + 1) // 2
        factors = np.where(rows == columns, 2, np.sqrt(8))
        return 2 * (rows * n + columns) + imaginary, factors

    def pack(self, tangents: Array) -> Array:
        places, factors = self._features
        numbers = np.ascontiguousarray(tangents, complex).view(float)
        return numbers.reshape(*tangents.shape[:-2], -1).take(places, axis=-1) * factors

    def unpack(self, rows: Array) -> Array:
        places, factors = self._features
        numbers = np.zeros((*rows.shape[:-1], 2 * len(places)))
        numbers[..., places] = rows * (factors / 8)
        upper = numbers.view(complex).reshape(*rows.shape[:-1], *self.shape)
        return upper + adjoint(upper)

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return self.pack(tangents)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        return self.unpack(vectors)
