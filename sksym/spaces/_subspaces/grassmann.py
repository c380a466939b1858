"""The Grassmannian of subspaces, by principal angles, in O(np²).

A frame is the paper's Ā₁, and a tangent is Ā₂B: n×p, with columns orthogonal to Ā₁.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sksym._errors import require
from sksym._linalg.basic import (
    EPSILON,
    adjoint,
    compose,
    frobenius,
    is_finite,
    max_norm,
    polar_factor,
)
from sksym._linalg.factored_basis import FactoredBasis
from sksym._linalg.inner_product import (
    InnerProduct,
    apply_root,
    read_inner_product,
    reflectors,
    solve_root,
)
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import Operator
from sksym._linalg.orthogonal import newton_schulz_polar
from sksym._linalg.retraction import Retraction
from sksym._linalg.spectral import eigh
from sksym._options import check_option
from sksym._typing import Array, Matrix, Shape
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import CUT_LOCUS_ROUNDING, Geometry
from sksym.spaces._interfaces import (
    Chordal,
    Differentiable,
    Homogeneous,
    transvect_to_origin,
)
from sksym.spaces._means import heaviest
from sksym.spaces._mistakes import COORDINATES, SNAPSHOTS, advice_on_wide
from sksym.spaces._space import Space, geometry_of
from sksym.spaces._subspaces import angles as calculus

# The steps of subspace iteration for a first guess, which need only be near the mean.
_POWER_STEPS = 3
# An angle within ε of 90° has a square within πε, or about 3ε, of the limit.
_SQUARED_ANGLE_ROUNDING = 3 * CUT_LOCUS_ROUNDING

_NUMBERS = {"real": float, "complex": complex}


class Grassmann(Space):
    """Subspaces, such as those of POD modes or image sets: the Grassmann manifold.

    A point is a subspace of dimension p, given by a real or complex basis of shape (n,
    p). All bases of one subspace are the same point. They need not be orthonormal, but
    those returned are. The distance is the 2-norm of the principal angles, in
    radians [1]_.

    Select it by ``space="grassmann"``, and "auto" takes matrices that are not square
    for bases.

    Parameters
    ----------
    n : int, default=None
        The length of the vectors. By default it is read from the data.
    p : int, default=None
        The number of vectors in a basis. By default it is read from the data.
    inner_product : array-like or sparse matrix of shape (n, n), default=None
        A real positive-definite matrix M, such as a mass matrix, or its diagonal, of
        shape (n,). Angles are measured in it, and bases U come out with Uᴴ M U = I.
    retraction : {"exp", "cayley"} or int, default="exp"
        A rational function to use in place of the matrix exponential: the Cayley
        transform, or the diagonal Padé approximant of this degree. It changes
        interpolants but not distances, and is no faster.
    field : {"real", "complex"}, default=None
        By default it is read from the dtype of the data. A complex subspace does not
        depend on the phases of its vectors, and has twice as many real features.

    See Also
    --------
    PrincipalSubspace : Makes bases from sets of images or snapshots.
    GrassmannTangentTransformer : Turns subspaces into feature vectors.
    PODInterpolator : Predicts bases from the snapshots themselves.

    Notes
    -----
    `log` is an n×p matrix, orthogonal to the reference, whose singular values are the
    principal angles. It costs O(np²) [2]_, and jumps where an angle reaches 90°: the
    cut locus. The origin is the span of the first p axes. `act` takes n×n orthogonal or
    unitary matrices.

    References
    ----------
    .. [1] A. Edelman, T. A. Arias and S. T. Smith, "The Geometry of Algorithms with
       Orthogonality Constraints", SIAM Journal on Matrix Analysis and Applications
       20(2), 303–353, 1998.
    .. [2] E. S. Gawlik and M. Leok, "Interpolation on Symmetric Spaces via the
       Generalized Polar Decomposition", Foundations of Computational Mathematics 18,
       757–788, 2018. <https://doi.org/10.1007/s10208-017-9353-0>

    Examples
    --------
    The angle between two lines in space.

    >>> import numpy as np
    >>> from sksym.spaces import Grassmann
    >>> angle = Grassmann().distance([[1], [0], [0]], [[2], [2], [0]])
    >>> round(float(np.degrees(angle)), 6)
    45.0
    """

    def __init__(
        self,
        n: int | None = None,
        p: int | None = None,
        *,
        inner_product: Matrix | None = None,
        retraction: str | int = "exp",
        field: str | None = None,
    ) -> None:
        self.n = n
        self.p = p
        self.inner_product = inner_product
        self.retraction = retraction
        self.field = field

    @property
    def _complex(self) -> bool:  # type: ignore[override]
        return self.field != "real"

    def _point_axes(self, stack: Array | None = None) -> int:
        return 2

    def _with_sizes_of(self, points: Array) -> Space:
        n, p = points.shape[1:]
        if p > n:
            raise ValueError(
                f"Bases have their vectors as columns, but these have shape {(n, p)}. "
                + advice_on_wide((n, p))
            )
        return self._with(
            n=n if self.n is None else self.n,
            p=p if self.p is None else self.p,
            field=self._field_of(points),
        )

    def _for_elements(self, elements: Array) -> Space:
        return super()._for_elements(elements)._with(field=self._field_of(elements))

    def _field_of(self, given: Array) -> str | None:
        if self.field:
            return self.field
        return "complex" if given.dtype.kind == "c" else None

    def _build(self) -> Geometry:
        p = self._size("p")
        n = self._size("n", p)
        inner_product = read_inner_product(self.inner_product, n)
        field = check_option("field", self.field or "real", _NUMBERS)
        retraction = Retraction(self.retraction)
        return GrassmannGeometry((n, p), inner_product, retraction, _NUMBERS[field])


class GrassmannGeometry(Differentiable, Homogeneous, Chordal):
    """F and F⁻¹ of Algorithms 3 and 4, which factorize only p×p matrices."""

    centred = False
    subspaces = True
    has_cut_locus = True
    cut_locus = "90°"

    def __init__(
        self, shape: Shape, metric: InnerProduct, retraction: Retraction, numbers: type
    ) -> None:
        self.shape = self.tangent_shape = shape
        self.metric = metric
        self.retraction = retraction
        self.numbers = numbers
        self.point_bytes = np.dtype(numbers).itemsize * float(shape[0] * shape[1])

    def project(self, points: Array, rounding: float) -> Array:
        bases = self.metric.orthonormalize(points, rounding)
        require(is_finite(bases), self._rank_fault)
        return bases

    def _rank_fault(self, row: int) -> str:
        cause = "its columns are linearly dependent"
        if self.metric.matrix is not None:
            cause += ", or inner_product is indefinite"
        return (
            f"is rank-deficient: {cause}. Use fewer columns, as "
            f"sksym.PrincipalSubspace does with a lower rank. {SNAPSHOTS} {COORDINATES}"
        )

    def move(self, frames: Array, tangents: Array) -> Array:
        """Ā₁ V cos Θ Vᴴ + U sin Θ Vᴴ, where Ā₂B = U Θ Vᴴ."""
        squared_angles, vectors = eigh(self.metric.gram(tangents, tangents))
        if self.retraction.exact:
            angles = np.sqrt(squared_angles.clip(0))
            cos = np.cos(angles)
            sinc = np.sinc(angles / np.pi)
        else:  # a retraction takes matrices, so each angle goes as a 1×1 one
            cos, sinc = self.retraction.cos_sinc(squared_angles[..., None, None])
            cos = cos[..., 0, 0]
            sinc = sinc[..., 0, 0]

        moved = tangents @ compose(vectors, sinc) + frames @ compose(vectors, cos)
        return newton_schulz_polar(moved, self.metric.gram)  # which removes rounding

    def log(self, frames: Array, data: Array) -> Array:
        angles = calculus.principal_angles(self.metric, frames, data)
        if self.retraction.exact:
            return angles.tangents()
        stretch = self.retraction.stretch(angles.values[..., None, None] ** 2)
        return angles.tangents(stretch[..., 0, 0])

    def horizontal(self, frames: Array, matrices: Array) -> Array:
        return matrices - frames @ self.metric.gram(frames, matrices)

    def past_cut_locus(self, tangents: Array) -> Array:
        squared_limit = self.retraction.length(np.pi / 2) ** 2 - _SQUARED_ANGLE_ROUNDING

        # The norm bounds the largest angle, so few tangents need their eigenvalues.
        is_past = self.inner(tangents, tangents) >= squared_limit
        if is_past.any():
            grams = self.metric.gram(tangents[is_past], tangents[is_past])
            is_past[is_past] = np.linalg.eigvalsh(grams)[:, -1] >= squared_limit
        return is_past

    def inner(self, a: Array, b: Array) -> Array:
        return frobenius(a.conj(), self.metric.apply_mass(b)).real

    def axes(self, frame: Array) -> tuple[Array, ...]:
        """Return V and T, followed by the arrays of the inner product's root.

        Ā₂ is the last n − p columns of Q = I − V T Vᴴ, from Ā₁'s QR factorization.
        """
        root = self.metric.root()
        v, t = reflectors(apply_root(root, frame))
        return v, t, *root

    def to_vector(self, axes: tuple[Array, ...], tangents: Array) -> Array:
        """Return B, which is the last n − p rows of Qᴴ times the tangent."""
        v, t = axes[:2]
        root = axes[2:]
        p = self.shape[1]

        tangents = apply_root(root, tangents)
        reflected = adjoint(t) @ (adjoint(v) @ tangents)
        b = tangents[..., p:, :] - v[..., p:, :] @ reflected
        return self.pack(b)

    def from_vector(self, axes: tuple[Array, ...], vectors: Array) -> Array:
        """Return Ā₂B, which is Q times B under p rows of zeros."""
        v, t = axes[:2]
        root = axes[2:]
        p = self.shape[1]

        b = self.unpack(vectors)
        tangents = v @ -(t @ (adjoint(v[..., p:, :]) @ b))
        tangents[..., p:, :] += b
        return solve_root(root, tangents)

    def pack(self, tangents: Array) -> Array:
        """The real and imaginary parts of a complex entry lie side by side."""
        entries: Array = np.ascontiguousarray(tangents, self.numbers)
        return entries.reshape(*tangents.shape[:-2], -1).view(float)

    def unpack(self, rows: Array) -> Array:
        entries: Array = np.ascontiguousarray(rows).view(self.numbers)
        return entries.reshape(*rows.shape[:-1], -1, self.shape[1])

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        return calculus.exp_jet(self.metric, self.retraction, frames, tangents)

    def log_jet(self, frames: Array, data: Array, shift: Jet) -> Jet:
        moved = self.exp_jet(frames, shift)
        logs = calculus.log_jet(self.metric, self.retraction, moved, data)
        return logs.map(lambda part: self.horizontal(frames, part))

    def initial_frames(self, data: Array, weights: Array) -> Iterator[Array]:
        """Approach the leading eigenspace of the mean projector."""
        frames = heaviest(data, weights)
        # From one of two values, a single step along their geodesic reaches the mean.
        if weights.shape[1] > 2:
            shares = weights.clip(0)[..., None, None]
            for _ in range(_POWER_STEPS):
                overlaps = shares * self.metric.gram(data, frames[:, None])
                projected = (data @ overlaps).sum(axis=1)
                frames = self.metric.orthonormalize(projected, 0.0)
        yield frames

    def chordal_mean(self, points: Array, weights: Array) -> Array:
        return calculus.leading_span(self.metric, points, weights, self.shape[1])

    def chordal_distance(self, a: Array, b: Array) -> Array:
        """The 2-norm of the sines of the principal angles."""
        return self.norm(self.horizontal(a, b))

    def align(self, points: Array, anchor: Array) -> Array:
        return points @ polar_factor(self.metric.gram(points, anchor))

    def align_jet(self, points: Jet, anchor: Array) -> Jet:
        return calculus.align_jet(self.metric, points, anchor)

    def linearize(
        self, frames: Array, data: Array, weights: Array, rough: bool
    ) -> tuple[Array, Operator | None]:
        if not self.retraction.exact:
            return self.log(frames[:, None], data), None
        angles = calculus.principal_angles(self.metric, frames[:, None], data)
        return angles.tangents(), calculus.hessian(self.metric, frames, angles, weights)

    def reduce(
        self, points: Sequence[Array]
    ) -> tuple[Geometry, Array, FactoredBasis] | None:
        n, p = self.shape
        span_size = len(points) * p
        if span_size >= n:
            return None

        basis, coordinates = self.metric.joint_span(points)
        space = Grassmann(**self.space.get_params())
        smaller = geometry_of(space.set_params(n=span_size, inner_product=None))
        if self.retraction.exact:  # as it is in the `geodesic` twin of any geometry
            smaller = smaller.geodesic
        return smaller, smaller.project(coordinates, EPSILON), basis

    def origin(self) -> Array:
        n, p = self.shape
        return self.project(np.eye(n, p, dtype=self.numbers)[None], EPSILON)[0]

    def act(self, elements: Array, points: Array) -> Array:
        return newton_schulz_polar(elements @ points, self.metric.gram)

    def involution(self, elements: Array) -> Array:
        """Return S g S, where S = I − 2 η ηᴴ M is never formed."""
        origin = self.origin()
        dual = adjoint(self.metric.apply_mass(origin))
        mirrored = elements - 2 * origin @ (dual @ elements)
        return mirrored - 2 * (mirrored @ origin) @ dual

    def differential(self, generators: Array) -> Array:
        return self.involution(generators)  # which is linear

    def symmetry(self, references: Array, points: Array) -> Array:
        return points - 2 * self.horizontal(references, points)

    to_origin = transvect_to_origin

    def check_elements(self, elements: Array) -> None:
        form = self.metric.apply_mass(np.eye(self.shape[0]))
        errors = max_norm(adjoint(elements) @ form @ elements - form)
        require(
            np.ravel(errors <= TOLERANCE * max_norm(form)),
            "is not orthogonal in the inner product, so it is not in the group.",
        )
