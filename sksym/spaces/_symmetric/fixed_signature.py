"""Symmetric matrices of any fixed signature, and Lorentzian metrics."""

from collections.abc import Iterator, Sequence

import numpy as np

from sksym._errors import short_repr
from sksym._linalg.basic import (
    congruence,
    diagonal,
    frobenius,
    inverse,
    is_finite,
    max_norm,
    nan_on_failure,
    symmetric_part,
    transposed,
)
from sksym._linalg.exponential import expm
from sksym._linalg.inertia import SINGULAR, equilibrate
from sksym._linalg.logarithm import logm, squared_angles, turns_at_least
from sksym._linalg.spectral import eigh
from sksym._options import check_integer
from sksym._typing import Array
from sksym.spaces._geometry import DOUBLING, Geometry
from sksym.spaces._means import heaviest
from sksym.spaces._mistakes import REPAIR_COVARIANCES
from sksym.spaces._space import Space
from sksym.spaces._symmetric.congruence import CongruenceGeometry, describe, is_identity
from sksym.spaces._symmetric.signature import commonest_negatives, matching_signs
from sksym.spaces._symmetric.spd import SPD

# (L J)^½ serves as a frame only if it whitens L to within this.
_FRAME_ERROR = 1e-13
# A logarithm with a squared norm above this may have lost its digits, and is checked.
_FAR_SQUARED_NORM = 100
# It must give its equilibrated matrix back to within this: half the digits.
_ROUND_TRIP_ERROR = 1e-7
# An entry of a product is rounding below this share of the sum of its terms' sizes.
_PRODUCT_ROUNDING = 1e-14


class FixedSignature(Space):
    """Symmetric matrices that must keep their number of negative eigenvalues.

    A point is a nonsingular matrix of shape (n, n), such as a metric or the Hessian at
    a saddle. A sum of such matrices can be singular or change its signature, but means
    and interpolants on this space cannot [1]_. Select it by
    ``space="fixed_signature"``, which gives `SPD` if the data have no negative
    eigenvalue.

    Parameters
    ----------
    signs : sequence of -1 and 1, default=None
        The diagonal of the origin J, with a -1 for each negative eigenvalue. By default
        it is the one that matches the data.

    See Also
    --------
    Lorentzian : The case of spacetime metrics, where one sign differs from the rest.
    SPD : The case without negative eigenvalues.

    Notes
    -----
    At the origin, the `log` of L is ½ log(L J). Matrices that are far apart may have no
    logarithm. `act` takes invertible matrices A, and turns L into A L Aᵀ.

    No distance is invariant under all those changes of coordinates. `distance` between
    A and B is the Frobenius norm of log(A⁻¹B) in a frame that is orthonormal for A,
    averaged in square with the same for B. It does not depend on the units of the
    coordinates, but changes under a Lorentz boost. Karcher means do not use it.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import karcher_mean
    >>> from sksym.spaces import FixedSignature
    >>> forms = [np.diag([1, -1, -4, 9]), np.diag([4, -1, -1, 1])]
    >>> karcher_mean(forms, space=FixedSignature()).diagonal().round(6).tolist()
    [2.0, -1.0, -2.0, 3.0]
    """

    _square = True

    def __init__(self, signs: Sequence[int] | None = None) -> None:
        self.signs = signs

    def _build(self) -> Geometry:
        return FixedSignatureGeometry(_checked_signs(self._known("signs")))

    def _with_sizes_of(self, points: Array) -> Space:
        if self.signs is not None:
            return self._with()
        negatives = commonest_negatives(points)
        if not negatives:
            return SPD(points.shape[-1])
        return FixedSignature(matching_signs(points, negatives))


class Lorentzian(FixedSignature):
    """Spacetime metrics: symmetric matrices with one direction of time.

    A point has shape (n, n), in either sign convention and with time in any position.
    Means and interpolants keep that signature [1]_. Select it by
    ``space="lorentzian"``. The logarithm and the distance are those of
    `FixedSignature`.

    Parameters
    ----------
    signs : sequence of -1 and 1, default=None
        The diagonal of the origin, the flat Minkowski metric, in which one sign differs
        from the rest. By default it matches the data, and without data it is (-1, 1, 1,
        1).

    See Also
    --------
    FixedSignature : Any number of negative eigenvalues.
    Mesh : Finite elements to interpolate the metrics with.
    plotting.light_cones : Draws the metrics.

    References
    ----------
    .. [1] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    >>> import numpy as np
    >>> from sksym import karcher_mean
    >>> from sksym.spaces import Lorentzian
    >>> flat = Lorentzian().origin
    >>> flat.diagonal().tolist()
    [-1.0, 1.0, 1.0, 1.0]
    >>> mean = karcher_mean([flat, np.diag([-4, 9, 1, 1])], space=Lorentzian())
    >>> mean.diagonal().round(6).tolist()
    [-2.0, 3.0, 1.0, 1.0]
    """

    def _build(self) -> Geometry:
        signs = _checked_signs((-1, 1, 1, 1) if self.signs is None else self.signs)
        n = len(signs)
        negatives = np.count_nonzero(signs < 0)
        if n < 2 or negatives not in (1, n - 1):
            raise ValueError(
                "In a Lorentzian metric one sign differs from the rest, unlike in "
                f"{short_repr(self.signs)}. Use FixedSignature."
            )
        return FixedSignatureGeometry(signs)

    def _with_sizes_of(self, points: Array) -> Space:
        if self.signs is not None:
            return self._with()
        n = check_integer("The size of a Lorentzian metric", points.shape[-1], 2)
        negatives = n - 1 if commonest_negatives(points) == n - 1 else 1
        return Lorentzian(matching_signs(points, negatives))


def _checked_signs(given: object) -> Array:
    signs = np.asarray(given)
    if signs.ndim != 1 or not signs.size or not np.isin(signs, (-1, 1)).all():
        raise ValueError(
            f"signs must be a sequence of -1 and 1, not {short_repr(given)}."
        )
    return signs.astype(float)


class FixedSignatureGeometry(CongruenceGeometry):
    """F⁻¹(L) = ½ log(Ā⁻¹ L Ā⁻ᵀ J), which need not be diagonalizable."""

    riemannian = False
    has_cut_locus = True

    def _signature_fault(self, negatives: int) -> str:
        n = len(self.signs)
        needed = describe(self._negatives, n).removeprefix("has ")
        if negatives == SINGULAR:
            remedy = "Leave it out"
        else:
            remedy = "Signatures cannot be mixed"
        return (
            f"{describe(negatives, n)}, but the signature of {self.space!r} is "
            f"{needed}. {remedy}: mask such samples. {REPAIR_COVARIANCES}"
        )

    def frame(self, points: Array) -> Array:
        """Return D V |Λ|^½, from the eigenvectors of each equilibrated D⁻¹ L D⁻¹."""
        scaled, scales = equilibrate(points.reshape(-1, *self.shape))
        values, vectors = eigh(scaled)
        rows = np.sqrt(np.abs(values))[..., None] * vectors

        # Order them so that each eigenvalue has the sign of its entry of J.
        ranks_of_signs = np.argsort(np.argsort(self.signs, kind="stable"))
        order = np.argsort(values)[:, ranks_of_signs]
        ordered = rows[np.arange(len(rows))[:, None], order]
        return (scales[..., None] * transposed(ordered)).reshape(points.shape)

    def reference_frame(self, points: Array) -> Array:
        """Return (L J)^½ as in the paper, wherever that is accurate."""
        roots = expm(logm(self._times_j(points)) / 2)
        errors = max_norm(congruence(inverse(roots), points) - self.origin())
        is_accurate = errors[..., None, None] < _FRAME_ERROR
        return np.where(is_accurate, roots, self.frame(points))

    def _whitened(self, frames: Array, points: Array) -> Array:
        """Return Ā⁻¹ L Ā⁻ᵀ J."""
        if not is_identity(frames):
            points = congruence(inverse(frames), points)
        return self._times_j(points)

    def log(self, frames: Array, data: Array) -> Array:
        whitened = self._whitened(frames, data)
        logs = self.horizontal(frames, logm(whitened))

        is_far = ~(frobenius(logs, logs) <= _FAR_SQUARED_NORM)
        if is_far.any():
            logs[is_far] = self._checked_logs(logs[is_far], whitened[is_far])
        logs *= 0.5
        return logs

    def _checked_logs(self, logs: Array, whitened: Array) -> Array:
        """Put NaN for the logarithms that entries in very different units have ruined.

        Those that have a finite series are taken from it instead.
        """
        scaled, scales = equilibrate(self._times_j(whitened))
        round_trips = self._times_j(expm(logs)) / scales[:, None] / scales[..., None]
        is_accurate = max_norm(round_trips - scaled) < _ROUND_TRIP_ERROR
        logs[~is_accurate] = np.nan

        series, has_ended = _unipotent_log(whitened)
        return np.where(has_ended[:, None, None], self.horizontal(logs, series), logs)

    def halfway_to_cut_locus(self, tangents: Array) -> Array:
        return turns_at_least(tangents, np.pi / 2 / DOUBLING)

    def squared_angle(self, tangents: Array) -> Array:
        return squared_angles(tangents)

    def distance(self, a: Array, b: Array) -> Array:
        both_ways = self._squared_log_norm(a, b) + self._squared_log_norm(b, a)
        return np.sqrt(both_ways / 2)

    def _squared_log_norm(self, a: Array, b: Array) -> Array:
        """Return ‖log(A⁻¹B)‖² in a frame that is orthonormal for A."""
        whitened = self._whitened(self.frame(a), b)
        logs = logm(whitened)
        squares = np.array(frobenius(logs, logs))

        no_geodesic = ~is_finite(logs)
        if no_geodesic.any():  # take the complex logarithms of the eigenvalues
            values = nan_on_failure(np.linalg.eigvals, whitened[no_geodesic])
            moduli = np.abs(np.log(values.astype(complex)))
            squares[no_geodesic] = np.square(moduli).sum(axis=-1)
        return squares

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        """Try the heaviest value, a sum of the values at unit size, and the origin."""
        yield self.frame(heaviest(data, weights))

        shares = weights.clip(0) / max_norm(data)
        total = symmetric_part(np.einsum("qk,qkij->qij", shares, data))
        yield self.frame(self._discard_singular(total))

        yield np.broadcast_to(np.eye(len(self.signs)), total.shape)


def _unipotent_log(matrices: Array) -> tuple[Array, Array]:
    """Return log(c (I + N)) by its series, and mark where N³ = 0 ends it.

    Such are Kerr–Schild metrics. Any other method would magnify their rounding by N².
    """
    identity = np.eye(matrices.shape[-1])
    scale = diagonal(matrices).mean(axis=1)[:, None, None]
    nilpotent = matrices / scale - identity
    square = nilpotent @ nilpotent
    cube = square @ nilpotent

    sizes = np.abs(matrices / scale)
    square_rounding = _PRODUCT_ROUNDING * sizes @ sizes
    cube_rounding = square_rounding @ sizes
    square[np.abs(square) <= square_rounding] = 0
    cube_vanishes = (np.abs(cube) <= cube_rounding).all(axis=(1, 2))

    series = np.log(scale) * identity + nilpotent - square / 2
    return series, cube_vanishes & is_finite(cube_rounding)
