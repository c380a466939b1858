"""Subspaces, in O(np²).

A frame is the paper's Ā₁, and a tangent is Ā₂B: n×p, with columns orthogonal to Ā₁.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sksym._errors import require
from sksym._linalg import metric
from sksym._linalg.basic import (
    EPSILON,
    compose,
    frobenius,
    is_finite,
    peak,
    svd,
    transposed,
)
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.orthogonal import polished
from sksym._linalg.spectral import eigh
from sksym._options import check_integer
from sksym._typing import Array
from sksym.spaces import _subspaces
from sksym.spaces._geometry import heaviest
from sksym.spaces._space import TOLERANCE, Space


class Grassmann(Space):
    """The p-dimensional subspaces of ℝⁿ, each given by an n×p basis.

    Bases need not be orthonormal; those returned are. At a reference Ā₁, `log` is the
    n×p matrix Ā₂B of the paper, whose singular values are the principal angles. The
    distance is their 2-norm. The origin is the span of the first p axes, and group
    elements are n×n orthogonal matrices.

    Parameters
    ----------
    n, p : int, optional
        The shape of a basis.
    inner_product : array or sparse matrix of shape (n, n), optional
        A symmetric positive-definite M, such as a mass matrix. Angles are measured
        in it, and bases come out with Uᵀ M U = I.
    retraction : {"exp", "cayley"} or int, default="exp"
        The Cayley transform, or the diagonal Padé approximant of a given degree, in
        place of the exponential.
    """

    _centred = False
    _spans = True
    _cut = "90°"

    def __init__(
        self,
        n: int | None = None,
        p: int | None = None,
        *,
        inner_product: Any = None,
        retraction: str | int = "exp",
    ) -> None:
        self.n = n
        self.p = p
        self.inner_product = inner_product
        self.retraction = retraction

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        p = check_integer("p", self._known("p"), 1)
        return check_integer("n", self._known("n"), p), p

    @cached_property
    def _metric(self) -> metric.Metric:
        return _subspaces.checked_metric(self.inner_product, self._shape[0])

    def _sized(self, points: Array) -> Space:
        n, p = points.shape[1:]
        if p > n:
            raise ValueError(
                f"Bases have their vectors as columns, but these have shape {(n, p)}. "
                "Transpose each, as with np.swapaxes(bases, 1, 2)."
            )
        return self._with(n=self._or("n", n), p=self._or("p", p))

    def _or(self, name: str, default: int) -> int:
        return default if getattr(self, name) is None else getattr(self, name)

    def _check_shape(self, shape: tuple[int, ...], name: str) -> None:
        if shape != self._shape and shape == self._shape[::-1]:
            raise ValueError(
                f"The bases in {name} have shape {shape}, not {self._shape}. Transpose "
                "each, so that its vectors are columns."
            )
        super()._check_shape(shape, name)

    def _project(self, points: Array, rounding: float) -> Array:
        bases = self._metric.orthonormalize(points, rounding)
        also = "" if self.inner_product is None else ", or inner_product is indefinite"
        require(
            is_finite(bases),
            f"is rank-deficient: its columns are linearly dependent{also}. Use fewer "
            "columns, as sksym.PrincipalSubspace does with a lower rank.",
        )
        return bases

    def _move(self, frames: Array, tangents: Array) -> Array:
        """Ā₁ V cos Θ Vᵀ + U sin Θ Vᵀ, where Ā₂B = U Θ Vᵀ."""
        squares, vectors = eigh(self._metric.gram(tangents, tangents))
        if self._retraction.exact:
            angles = np.sqrt(squares.clip(0))
            cos, sinc = np.cos(angles), np.sinc(angles / np.pi)
        else:
            pair = self._retraction.cos_sinc(squares[..., None, None])
            cos, sinc = (part[..., 0, 0] for part in pair)
        moved = tangents @ compose(vectors, sinc) + frames @ compose(vectors, cos)
        return polished(moved, self._metric.gram)

    def _log(self, frames: Array, data: Array) -> Array:
        angles = _subspaces.principal_angles(self._metric, frames, data)
        if self._retraction.exact:
            return angles.tangents()
        stretch = self._retraction.stretch(angles.values[..., None, None] ** 2)
        return angles.tangents(stretch[..., 0, 0])

    def _horizontal(self, frames: Array, matrices: Array) -> Array:
        return matrices - frames @ self._metric.gram(frames, matrices)

    def _past_cut(self, tangents: Array) -> Array:
        square = np.full((1, 1), np.pi**2 / 4)
        limit = square[0, 0] * self._retraction.stretch(square)[0, 0] ** 2 - 3e-13
        past = self._inner(tangents, tangents) >= limit
        if past.any():
            grams = self._metric.gram(tangents[past], tangents[past])
            past[past] = np.linalg.eigvalsh(grams)[:, -1] >= limit
        return past

    def _inner(self, a: Array, b: Array) -> Array:
        return frobenius(a, self._metric.weigh(b))

    def _axes(self, frame: Array) -> tuple[Array, ...]:
        """Ā₂ is the rest of the Q in Ā₁'s QR factorization, kept as reflections."""
        root = self._metric.root()
        if root and not np.isfinite(root[0]).all():
            raise ValueError("inner_product is not positive definite.")
        return *metric.reflectors(metric.by_root(root, frame)), *root

    def _to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        (v, t), p = axes[:2], self._shape[1]
        tangents = metric.by_root(axes[2:], tangents)
        return self._pack(tangents[:, p:] - v[p:] @ (t.T @ (v.T @ tangents)))

    def _from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        (v, t), (n, p) = axes[:2], self._shape
        b = vectors.reshape(len(vectors), n - p, p)
        tangents = v @ -(t @ (v[p:].T @ b))
        tangents[:, p:] += b
        return metric.by_inverse_root(axes[2:], tangents)

    def _exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return _subspaces.exp_jet(self._metric, self._retraction, frames, tangents)

    def _log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moved = self._exp_jet(frames, shift)
        logs = _subspaces.log_jet(self._metric, self._retraction, moved, data)
        return logs.map(lambda part: self._horizontal(frames, part))

    def _guesses(self, data: Array, weights: Array) -> Iterator[Array]:
        """Approach the leading eigenspace of the mean projector."""
        frames = heaviest(data, weights)
        shares = weights.clip(0)[..., None, None]
        for _ in range(3 if weights.shape[1] > 2 else 0):
            overlaps = shares * self._metric.gram(data, frames[:, None])
            frames = self._metric.orthonormalize((data @ overlaps).sum(axis=1), 0.0)
        yield frames

    def _align(self, points: Array, anchor: Array) -> Array:
        left, _, right = svd(self._metric.gram(points, anchor))
        return points @ (left @ right)

    def _align_jet(self, points: Jet, anchor: Array) -> Jet:
        return _subspaces.align_jet(self._metric, points, anchor)

    def _linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        if not self._retraction.exact:
            return super()._linearize(frames, data, weights, rough)
        angles = _subspaces.principal_angles(self._metric, frames[:, None], data)
        return angles.tangents(), _subspaces.hessian(
            self._metric, frames, angles, weights
        )

    def _reduce(self, points: Sequence[Array]) -> tuple[Space, Array, Array] | None:
        count, (n, p) = len(points), self._shape
        if count * p >= n:
            return None
        basis, coordinates = self._metric.joint_span(points)
        space = Grassmann(count * p, p, retraction=self.retraction)
        return space, space._project(coordinates, EPSILON), basis

    def _origin(self) -> Array:
        n, p = self._shape
        return self._project(np.eye(n, p)[None], EPSILON)[0]

    def _act(self, elements: Array, points: Array) -> Array:
        return polished(elements @ points, self._metric.gram)

    def _involution(self, elements: Array) -> Array:
        origin = self._origin()
        dual = self._metric.weigh(origin).T
        reflected = elements - 2 * origin @ (dual @ elements)
        return reflected - 2 * (reflected @ origin) @ dual

    _differential = _involution  # type: ignore[assignment]

    def _symmetry(self, references: Array, points: Array) -> Array:
        return points - 2 * self._horizontal(references, points)

    def _for_elements(self, n: int) -> tuple[Space, tuple[int, ...]]:
        space = self._with(n=self._or("n", n))
        return space, (space._shape[0],) * 2

    def _check_elements(self, elements: Array) -> None:
        form = self._metric.weigh(np.eye(self._shape[0]))
        errors = peak(transposed(elements) @ form @ elements - form)
        require(
            np.ravel(errors <= TOLERANCE * peak(form)),
            "is not orthogonal in the inner product, so it is not in the group.",
        )
