"""Hermitian positive-definite matrices, with the affine-invariant metric.

The formulas are those of `SPD`, in complex arithmetic. Only the coordinates differ.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sksym._linalg.basic import adjoint, frobenius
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

    _square = True
    _complex = True

    def __init__(self, n: int | None = None) -> None:
        self.n = n

    def _build(self) -> Geometry:
        return HermitianGeometry(np.ones(self._size("n")))

    def _fused_distance(self, a: ArrayLike, b: ArrayLike) -> Array | None:
        return pair_distance(None if self.n is None else self._geometry, a, b, complex)


class HermitianGeometry(SPDGeometry):
    """F(X) = Ā exp(2X) Āᴴ, where X is Hermitian."""

    numbers = complex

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
        real_entries = np.triu_indices(n)
        imaginary_entries = np.triu_indices(n, 1)
        rows, columns = np.hstack([real_entries, imaginary_entries])

        # An entry's imaginary part is the float after its real part.
        places = 2 * (rows * n + columns)
        places[len(real_entries[0]) :] += 1

        # The features are those of 2X, and one off the diagonal stands for two entries.
        factors = np.where(rows == columns, 2, np.sqrt(8))
        return places, factors

    def pack(self, tangents: Array) -> Array:
        places, factors = self._features
        floats = np.ascontiguousarray(tangents, complex).view(float)
        rows = floats.reshape(*tangents.shape[:-2], -1)
        return rows.take(places, axis=-1) * factors

    def unpack(self, rows: Array) -> Array:
        places, factors = self._features
        floats = np.zeros((*rows.shape[:-1], 2 * len(places)))
        # This undoes the factors, and halves the diagonal, which is added twice below.
        floats[..., places] = rows * (factors / 8)
        upper = floats.view(complex).reshape(*rows.shape[:-1], *self.shape)
        return upper + adjoint(upper)

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        return self.pack(tangents)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        return self.unpack(vectors)
