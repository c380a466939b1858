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
SHORT_VECTOR = 8
"""Up to this many components, NumPy's inner loops had better run across vectors."""


class UnitVectorGeometry(Differentiable, Homogeneous):
    """O(n) acts by products, and σ reflects along the origin. Frames are points."""

    centred = False
    has_cut_locus, cut_locus = True, "180°"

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

        # The length adds up the rounding of all the components.
        require(errors[:, 0] <= max(10 * TOLERANCE, 4 * rounding), fault)
        return points / np.where(errors <= 2 * EPSILON, 1.0, lengths)

    def inner(self, a: Array, b: Array) -> Array:
        return dot(a, b)

    def past_cut_locus(self, tangents: Array) -> Array:
        return self.norm(tangents) >= np.pi - CUT_LOCUS_ROUNDING

    def direct_means(
        self, data: Array, stencil: Stencil, tol: float, max_iter: int
    ) -> Means:
        scale = 2 if self.signed else 1  # a rotation's angle is twice its quaternion's
        stopping = tol / scale, min(max_iter, sys.maxsize)  # which a kernel can take
        means, norms, steps = close_means(data, stencil, self.signed, *stopping)
        return Means.unique(means, means, scale * norms, steps, tol)

    def exp_jet(self, frames: Array, tangents: Jet) -> Jet:
        """A unit vector moves as the basis of its line does."""
        columns = frames[..., None], tangents.map(_column)
        return lines.exp_jet(_PLAIN, self.retraction, *columns).map(_row)

    def _arc_log_jet(self, moved: Jet, data: Array) -> Jet:
        """The line through p + u is half of the way, so it is always within 90°."""
        columns = moved.map(_column), (moved + data).map(_column)
        return 2 * lines.log_jet(_PLAIN, self.retraction, *columns).map(_row)

    def act(self, elements: Array, points: Array) -> Array:
        return normalize(_row(elements @ _column(points)))

    def involution(self, elements: Array) -> Array:
        signs = 1 - 2 * self.origin()
        return elements * np.outer(signs, signs)

    differential = involution  # type: ignore[assignment]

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
    """Do `cap_means`. If ``signed``, a vector and its negative are one point."""
    (count, width), n = stencil.weights.shape, table.shape[1]
    if kernel := find_kernel("spherical.means", count, n, width):
        means, reports = np.empty((count, n)), np.empty((count, 2))
        given = stencil.dense_indices(), stencil.weights, signed, tol, max_iter
        kernel(table, *given, table[:0] if starts is None else starts, means, reports)
        return means, reports[:, 0], reports[:, 1].astype(np.intp)
    data = (stencil.gather_across if n <= SHORT_VECTOR else stencil.gather)(table)
    weights = np.asfortranarray(stencil.weights)
    if signed:
        guides = np.asfortranarray(heaviest(data, stencil.weights))
        data = nearer_sign(data, guides[:, None])
    means, norms, taken = cap_means(data, weights, tol, max_iter, starts)
    if signed:
        norms[~_is_least_of_lines(means, data, weights)] = np.inf
    return means, norms, taken


def _is_least_of_lines(means: Array, data: Array, weights: Array) -> Array:
    """Mark the `cap_means` that have the least cost even if u and −u are one point.

    θ² is a convex function of cos² θ, so the cost lies above a quadratic form that
    touches it at the mean. That is least there if the mean's eigenvalue, Σ φ θ cot θ,
    exceeds the sum of the others, Σ φ θ tan θ. The difference has the terms
    (θ / sin θ)(2 cos θ − 1 / cos θ), of which the first factor is from 1 to π/2.
    """
    terms = 2 * (cosines := dot(data, means[:, None])) - 1 / cosines
    return dot(weights, np.minimum(terms, np.pi / 2 * terms)) > LEAST_LEAD


def _column(vectors: Array) -> Array:
    return vectors[..., None]


def _row(columns: Array) -> Array:
    return columns[..., 0]
