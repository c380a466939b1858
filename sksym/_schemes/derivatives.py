"""Gradients and Hessians of the two interpolants, with respect to the query.

Both end in a derivative of F, which a `Jet` carries. Gradients are laid out as
(q, d, ...), and Hessians as (q, d, d, ...).
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from sksym._linalg.basic import broadcast_like, power_of_two
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import minimal_residual
from sksym._schemes.equation import NEGLIGIBLE, Equation, weighted_sum
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._interfaces import Differentiable
from sksym.spaces._means import heaviest

# A mean's derivative solves a linear system. The relative residual that it aims for is
# a little above rounding.
_TARGET_RESIDUAL = 1e-12
# Above this relative residual the derivative has too few digits, and is refused.
_LARGEST_ACCEPTED_RESIDUAL = 1e-6
# Each product with the Hessian stays in memory until the system is solved.
_MOST_PRODUCTS = 60
# Iterative refinement only mends the last digits, so it needs few products.
_MOST_REFINING_PRODUCTS = 6


def weight_derivatives(stencil: Stencil, order: int) -> list[Array]:
    """Return the gradient of the weights, and for order two their Hessian as well."""
    if order == 1:
        return [np.asarray(stencil.gradient)]
    return [np.asarray(stencil.gradient), np.asarray(stencil.hessian)]


def closed_form_derivatives(
    geometry: Differentiable,
    frame: Array,
    tangent: Array,
    tangent_derivatives: list[Array],
) -> Array:
    """Differentiate F(P(x)), given P and its gradient, or its gradient and Hessian."""
    gradient = tangent_derivatives[0]
    dimension = gradient.shape[1]

    def first_partial(j: int) -> Array:
        jet = Jet(tangent, gradient[:, j])
        return geometry.exp_jet(frame, jet).parts[-1]

    def second_partial(j: int, k: int) -> Array:
        hessian = tangent_derivatives[1]
        jet = Jet(tangent, gradient[:, j], gradient[:, k], hessian[:, j, k])
        return geometry.exp_jet(frame, jet).parts[-1]

    if len(tangent_derivatives) == 1:
        return _gradient(first_partial, dimension)
    return _hessian(second_partial, dimension)


class MeanDerivatives:
    """Derivatives of the means at ``frames``, by the implicit function theorem.

    Near a query the mean is F(ξ(x)), where the shift ξ is zero at the query. The sum
    Σ φᵢ F⁻¹(uᵢ) is zero everywhere, and so is each of its derivatives. That derivative
    is also −H times the same derivative of ξ, plus terms that lower derivatives give.
    So each derivative of ξ takes one linear system with the Hessian H.
    """

    def __init__(
        self,
        geometry: Differentiable,
        data: Array,
        stencil: Stencil,
        order: int,
        frames: Array,
        anchor: Array,
    ) -> None:
        self._geometry = geometry
        self._order = order
        self._frames = frames
        self._anchor = anchor
        self._weights = stencil.weights
        self._weight_derivatives = weight_derivatives(stencil, order)
        self._data = _replace_unused(
            stencil.gather(data), [self._weights, *self._weight_derivatives]
        )

        equation = Equation(geometry, self._data, self._weights)
        self._evaluation = equation.evaluate(frames, rough=False)
        self._zero = np.zeros_like(self._evaluation.residual)

        # ∂ξ/∂xⱼ solves H s = Σ (∂φᵢ/∂xⱼ) F⁻¹(uᵢ).
        gradient = self._weight_derivatives[0]
        (logs,) = self._evaluation.logs
        self._first_shifts = [
            self._solve(weighted_sum(gradient[:, j], logs))
            for j in range(gradient.shape[1])
        ]

    def compute(self) -> Array:
        """Return the gradients or the Hessians, with NaN where they are inaccurate."""
        dimension = len(self._first_shifts)
        if self._order == 1:
            return _gradient(self._first_partial, dimension)
        return _hessian(self._second_partial, dimension)

    def _first_partial(self, j: int) -> Array:
        return self._derivative_of_mean(Jet(self._zero, self._first_shifts[j]))

    def _second_partial(self, j: int, k: int) -> Array:
        shift_j = self._first_shifts[j]
        shift_k = self._first_shifts[k]

        # With ∂²ξ left at zero, the second derivative of the sum is the right side.
        logs = self._moving_logs(Jet(self._zero, shift_j, shift_k, self._zero))
        gradient, hessian = self._weight_derivatives
        weights = Jet(self._weights, gradient[:, j], gradient[:, k], hessian[:, j, k])
        weights = weights.map(lambda part: broadcast_like(part, logs.parts[0]))
        shift_jk = self._solve((weights * logs).parts[-1].sum(axis=1))

        return self._derivative_of_mean(Jet(self._zero, shift_j, shift_k, shift_jk))

    def _derivative_of_mean(self, shift: Jet) -> Array:
        """Return the highest derivative of F(ξ), aligned as the means are."""
        points = self._geometry.exp_jet(self._frames, shift)
        return self._geometry.align_jet(points, self._anchor).parts[-1]

    def _moving_logs(self, shift: Jet) -> Jet:
        """Return each F⁻¹(uᵢ), with its derivatives as the mean moves by ``shift``."""
        for_each_value = shift.map(lambda part: part[:, None])
        return self._geometry.log_jet(self._frames[:, None], self._data, for_each_value)

    def _apply_hessian(self, shift: Array) -> Array:
        """Return H times a shift, from a jet if the geometry has no formula for it."""
        if self._evaluation.hessian:
            return self._evaluation.hessian(shift)
        logs = self._moving_logs(Jet(self._zero, shift))
        change = weighted_sum(self._weights, logs.parts[1])
        return self._geometry.horizontal(self._frames, -change)

    def _solve(self, terms: Array) -> Array:
        """Solve H s = terms, with NaN where the solution is inaccurate."""
        geometry = self._geometry
        right = geometry.horizontal(self._frames, terms)

        # Scaling by a power of two is exact, and makes the residuals relative.
        scale = broadcast_like(power_of_two(geometry.norm(right)), right)
        right = right / scale
        target = np.full(len(right), _TARGET_RESIDUAL)
        shift, residuals = minimal_residual(
            self._apply_hessian, right, geometry.inner, target, _MOST_PRODUCTS
        )

        # Parts may differ widely in scale, and then the norm hides the small ones.
        if geometry.base or geometry.factors:
            rest = geometry.horizontal(self._frames, right - self._apply_hessian(shift))
            correction, _ = minimal_residual(
                self._apply_hessian,
                rest,
                geometry.inner,
                target * geometry.norm(rest),
                _MOST_REFINING_PRODUCTS,
            )
            shift += correction

        accurate = broadcast_like(residuals <= _LARGEST_ACCEPTED_RESIDUAL, shift)
        return np.where(accurate, shift * scale, np.nan)


def _replace_unused(data: Array, weight_arrays: list[Array]) -> Array:
    """Put the heaviest value in place of any that takes no part, as padding does.

    Such a value may be out of range. ``weight_arrays`` holds the (q, k) weights, and
    then their derivatives.
    """
    count, width = weight_arrays[0].shape
    unused = np.ones((count, width), bool)
    for weights in weight_arrays:
        sizes = np.abs(weights).reshape(count, -1, width).max(axis=1)
        unused &= sizes <= NEGLIGIBLE * sizes.max(axis=1, keepdims=True)

    substitutes = heaviest(data, weight_arrays[0])[:, None]
    return np.where(broadcast_like(unused, data), substitutes, data)


def _gradient(partial: Callable[[int], Array], dimension: int) -> Array:
    """Collect ``partial(j)`` as (q, d, ...)."""
    first = partial(0)
    gradient = np.empty((len(first), dimension, *first.shape[1:]), first.dtype)
    gradient[:, 0] = first
    for j in range(1, dimension):
        gradient[:, j] = partial(j)
    return gradient


def _hessian(partial: Callable[[int, int], Array], dimension: int) -> Array:
    """Collect ``partial(j, k)``, which is symmetric, as (q, d, d, ...)."""
    first = partial(0, 0)
    shape = (len(first), dimension, dimension, *first.shape[1:])
    hessian = np.empty(shape, first.dtype)
    for j, k in combinations_with_replacement(range(dimension), 2):
        hessian[:, j, k] = first if j == k == 0 else partial(j, k)
        hessian[:, k, j] = hessian[:, j, k]
    return hessian
