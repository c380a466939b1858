"""What directions and quaternions share: unit rows, which orthogonal matrices move."""

import sys

import numpy as np

from sksym._errors import require
from sksym._kernels.series import LEAST_LEAD
from sksym._linalg.basic import EPSILON, max_norm, transposed
from sksym._linalg.compiled import find_kernel
from sksym._linalg.inner_product import InnerProduct
from sksym._linalg.jets import Jet
from sksym._linalg.spherical import (
    cap_means,
    dot,
    length,
    nearer_sign,
    normalize,
    reflect,
)
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._arguments import TOLERANCE
from sksym.spaces._geometry import CUT_LOCUS_ROUNDING
from sksym.spaces._interfaces import Differentiable, Homogeneous
from sksym.spaces._means import Means, heaviest
from sksym.spaces._subspaces import angles as lines

_PLAIN = InnerProduct(None)
# A length adds up the rounding of all the components, so it gets more room than one.
_LENGTH_TOLERANCE = 10 * TOLERANCE

SHORT_VECTOR = 8
"""Up to this many components, NumPy's inner loops had better run across vectors."""


class UnitVectorGeometry(Differentiable, Homogeneous):
    """O(n) acts by products, and σ reflects along the origin. Frames are points."""

    centred = False
    has_cut_locus = True
    cut_locus = "180°"

    def project(self, points: Array, rounding: float) -> Array:
        lengths = length(points)
        errors = np.abs(lengths - 1)

        def fault(row: int) -> str:
            if not points[row].any():
                return "is a zero vector, which has no direction. Leave it out."
            return (
                f"has length {np.hypot.reduce(points[row], dtype=float):.3g}, not 1. "
                "If lengths do not matter, divide each row by its norm; if they do, "
                "use space='euclidean'."
            )

        require(errors[:, 0] <= max(_LENGTH_TOLERANCE, 4 * rounding), fault)

        is_unit = errors <= 2 * EPSILON  # such vectors keep their digits
        return points / np.where(is_unit, 1.0, lengths)

    def inner(self, a: Array, b: Array) -> Array:
        return dot(a, b)

    def past_cut_locus(self, tangents: Array) -> Array:
        return self.norm(tangents) >= np.pi - CUT_LOCUS_ROUNDING

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means:
        # A rotation's angle is twice that between its quaternions.
        distance_per_arc = 2 if self.signed else 1
        most_steps = min(max_iter, sys.maxsize)  # which a kernel's integer can hold
        means, arc_residuals, steps = close_means(
            data, stencil, self.signed, tol / distance_per_arc, most_steps
        )
        return Means.unique(means, means, distance_per_arc * arc_residuals, steps, tol)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        """A unit vector moves as the basis of its line does."""
        columns = lines.exp_jet(
            _PLAIN, self.retraction, _column(frames), tangents.map(_column)
        )
        return columns.map(_row)

    def _arc_log_jet(self, moved: Jet, data: Array) -> Jet:
        """Differentiate the logarithm of u at p, as twice that of a line.

        The line through p + u is half of the way, so it is always within 90° of p.
        """
        halfway = moved + data
        half_logs = lines.log_jet(
            _PLAIN, self.retraction, moved.map(_column), halfway.map(_column)
        )
        return 2 * half_logs.map(_row)

    def act(self, elements: Array, points: Array) -> Array:
        return normalize(_row(elements @ _column(points)))

    def involution(self, elements: Array) -> Array:
        signs = 1 - 2 * self.origin()
        return elements * np.outer(signs, signs)

    def differential(self, generators: Array) -> Array:
        return self.involution(generators)  # which is linear

    def symmetry(self, references: Array, points: Array) -> Array:
        return -reflect(references, points)

    def check_elements(self, elements: Array) -> None:
        errors = max_norm(transposed(elements) @ elements - np.eye(self.shape[0]))
        require(np.ravel(errors <= TOLERANCE), "is not orthogonal, as elements are.")


def close_means(
    table: Array,
    stencil: Stencil,
    signed: bool,
    tol: float,
    max_iter: int,
    starts: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Return the `cap_means` of a table's rows, their residuals and their steps.

    If ``signed``, a vector and its negative are one point.
    """
    count, width = stencil.weights.shape
    n = table.shape[1]
    if kernel := find_kernel("spherical.means", count, n, width):
        if starts is None:
            starts = table[:0]  # a kernel takes an empty array for none
        indices = stencil.dense_indices()
        means = np.empty((count, n))
        reports = np.empty((count, 2))  # each mean's residual and steps
        kernel(
            table,
            indices,
            stencil.weights,
            signed,
            tol,
            max_iter,
            starts,
            means,
            reports,
        )
        return means, reports[:, 0], reports[:, 1].astype(np.intp)

    gather = stencil.gather_across if n <= SHORT_VECTOR else stencil.gather
    data = gather(table)
    weights = np.asfortranarray(stencil.weights)
    if signed:
        guides = np.asfortranarray(heaviest(data, stencil.weights))
        data = nearer_sign(data, guides[:, None])

    means, residuals, steps = cap_means(data, weights, tol, max_iter, starts)
    if signed:
        residuals[~_is_least_of_lines(means, data, weights)] = np.inf
    return means, residuals, steps


def _is_least_of_lines(means: Array, data: Array, weights: Array) -> Array:
    """Mark the `cap_means` that have the least cost even if u and −u are one point.

    θ² is a convex function of cos² θ, so the cost lies above a quadratic form that
    touches it at the mean. That form is least at the mean if the mean's eigenvalue,
    Σ φ θ cot θ, leads the sum of the other eigenvalues, Σ φ θ tan θ.

    The lead is Σ φ (θ / sin θ)(2 cos θ − 1 / cos θ). Since θ / sin θ is between 1 and
    π/2, the cosines alone bound it from below.
    """
    cosines = dot(data, means[:, None])
    terms = 2 * cosines - 1 / cosines
    least_lead = dot(weights, np.minimum(terms, np.pi / 2 * terms))
    return least_lead > LEAST_LEAD


def _column(vectors: Array) -> Array:
    return vectors[..., None]


def _row(columns: Array) -> Array:
    return columns[..., 0]
