"""The closed-form interpolant I u(x) = F(Σ φᵢ(x) F⁻¹(uᵢ)): Algorithms 1 and 3.

The values' logarithms at one reference point are combined, and mapped back by the
exponential.
"""

from sksym._linalg.blocking import cache_aligned_copy
from sksym._schemes.derivatives import closed_form_derivatives, weight_derivatives
from sksym._schemes.scheme import Outcome, Scheme
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.spaces._geometry import Geometry

# An exponential holds about this many arrays of a point's size in memory at once.
_EXPONENTIAL_COPIES = 12


class ClosedForm(Scheme):
    """The interpolant of ``tangents``, which are F⁻¹ of the values at ``frame``."""

    def __init__(
        self, geometry: Geometry, basis: Basis, frame: Array, tangents: Array
    ) -> None:
        self.geometry = geometry
        self.basis = basis
        self.frame = frame
        self._width = basis.feature_width

        # Σ φᵢ F⁻¹(uᵢ) is linear in the tangents, so any system that the shape functions
        # need is solved once. A query then only weighs rows of this table.
        coefficients = basis.coefficients(geometry.pack(tangents))
        self._table = cache_aligned_copy(coefficients)

    def _stencil(self, queries: Array, order: int) -> Stencil:
        return self.basis.features(queries, order)

    def _working_points(self, order: int) -> float:
        return _EXPONENTIAL_COPIES * 4**order

    def _evaluate(self, stencil: Stencil, order: int) -> Outcome:
        if order:
            return self._derivatives(stencil, order)

        geometry = self.geometry
        if not geometry.cut_locus:
            # No warning needs the tangent, so the geometry may fuse the steps below.
            return Outcome.exact(geometry.interpolate(self.frame, self._table, stencil))

        tangent = self._weighted_tangent(stencil, stencil.weights)  # Σ φᵢ F⁻¹(uᵢ)
        points = geometry.exp(self.frame, tangent)  # F of that
        return Outcome.exact(points, geometry.past_cut_locus(tangent))

    def _weighted_tangent(self, stencil: Stencil, weights: Array) -> Array:
        """Return Σ wᵢ F⁻¹(uᵢ), where w is the stencil's φ or a derivative of it."""
        return self.geometry.unpack(stencil.combine(self._table, weights))

    def _derivatives(self, stencil: Stencil, order: int) -> Outcome:
        tangent = self._weighted_tangent(stencil, stencil.weights)
        tangent_derivatives = [
            self._weighted_tangent(stencil, weights)
            for weights in weight_derivatives(stencil, order)
        ]
        derivatives = closed_form_derivatives(
            self._differentiable, self.frame, tangent, tangent_derivatives
        )
        return Outcome.exact(derivatives, self.geometry.past_cut_locus(tangent))
