"""Direct routes to means and medians of a few small SPD and Hermitian matrices.

They take full Newton steps with no safeguard, and leave to the general solvers
whatever they do not find.
"""

from typing import NamedTuple

import numpy as np

from sksym._linalg.basic import adjoint, symmetric_part
from sksym._linalg.compiled import as_rows, find_kernel
from sksym._linalg.definite import LEAST_RATIO, hessian_eigenvalues
from sksym._stencil import Stencil
from sksym._typing import Array

# Newton's method takes about four steps where it converges at all.
_MOST_STEPS = 12
# With more entries than this in all the samples, conjugate gradients are quicker than
# forming the Hessian, to which each sample adds n⁴ entries.
_MOST_HESSIAN_ENTRIES = 6000
# With more entries than this in all the samples, the general solver is as quick.
_MOST_ENTRIES = 2600
# Conjugate gradients stop at this times ‖r‖², which keeps the convergence quadratic.
_FORCING = 0.003
# They also stop at this share of the tolerance, since a closer solve is not needed.
_SHARE_OF_TOL = 0.1
# A Hessian that needs more products is ill-conditioned, and its step may be inexact.
_MOST_PRODUCTS = 30


class Centres(NamedTuple):
    """A stack of means or medians."""

    frames: Array
    points: Array
    residuals: Array
    steps: Array


def small_means(
    factors: Array, stencil: Stencil, tol: float, max_iter: int
) -> Centres | None:
    """Return the means, or None if this is no quicker than the general solver."""
    count, width = stencil.weights.shape
    n = factors.shape[-1]
    most_steps = min(max_iter, _MOST_STEPS)

    if kernel := find_kernel("karcher.spd", count, n, width, factors.dtype.kind):
        frames = np.empty((count, n, n), factors.dtype)
        means = np.empty((count, n, n), factors.dtype)
        reports = np.empty((count, 2))
        kernel(
            as_rows(factors),
            n,
            stencil.dense_indices(),
            stencil.weights,
            tol,
            most_steps,
            as_rows(frames),
            as_rows(means),
            reports,
        )
        return Centres(frames, means, residuals=reports[:, 0], steps=reports[:, 1])

    if count == 1 and width * n**2 <= _MOST_ENTRIES:
        values = stencil.gather(factors)[0]
        return one_centre(values, stencil.weights[0], tol, most_steps)
    return None


def one_centre(
    factors: Array, weights: Array, tol: float, steps: int, median: bool = False
) -> Centres | None:
    """Find one mean or median by Newton's method, in few calls to NumPy.

    None says that a step made no progress, or that the values are too ill-conditioned
    for the eigenvalues of their Gram matrices.
    """
    try:
        return _iterate(factors, weights, tol, min(steps, _MOST_STEPS), median)
    except np.linalg.LinAlgError:
        return None


def _iterate(
    factors: Array, weights: Array, tol: float, most_steps: int, median: bool
) -> Centres | None:
    """Start at the arithmetic mean, and move the frame and the whitened values.

    A median is the mean under the weights wᵢ / dᵢ, where dᵢ is the distance to value i.
    Its Hessian is that mean's, less the curvature along each logarithm, since a
    distance grows linearly that way. Far from the median a step with that Hessian
    overshoots, so only the share 1 − ‖residual‖ of this curvature is taken off. The
    first step is the plain mean's.
    """
    n = factors.shape[-1]
    arithmetic_mean = weights.clip(0) @ (factors @ adjoint(factors)).reshape(-1, n * n)
    frame = np.linalg.cholesky(arithmetic_mean.reshape(n, n))
    whitened = np.linalg.inv(frame) @ factors

    last_norm = np.inf
    for taken in range(most_steps + 1):
        eigenvalues, vectors = np.linalg.eigh(whitened @ adjoint(whitened))
        log_values = np.log(eigenvalues)
        logs = ((vectors * log_values[:, None]) @ adjoint(vectors)).reshape(-1, n * n)

        is_median_step = median and taken > 0
        shares = weights
        if is_median_step:
            distances = np.sqrt((log_values * log_values).sum(axis=1))
            shares = weights / distances
        residual = shares @ logs
        norm = np.sqrt(np.vdot(residual, residual).real)

        is_accurate = (eigenvalues[:, 0] > LEAST_RATIO * eigenvalues[:, -1]).all()
        if not norm < last_norm or (taken > 0 and not is_accurate):
            return None

        # A median's first residual is the mean's, which says nothing of its progress.
        if is_median_step or not median:
            if norm <= tol and is_accurate:
                centre = symmetric_part(frame @ adjoint(frame))
                return Centres(frame[None], centre[None], norm[None], np.array([taken]))
            last_norm = norm

        flat = None
        if is_median_step:
            flat = logs * (np.sqrt(shares * (1 - norm)) / distances)[:, None]
        gains = shares[:, None, None] * hessian_eigenvalues(log_values / 2)
        target = max(_FORCING * norm * min(norm, 1), _SHARE_OF_TOL * tol)
        step = _newton_step(vectors, gains, flat, residual, target)

        # Move the frame by exp(step / 2), and whiten the values by its inverse.
        rates, axes = np.linalg.eigh(step.reshape(n, n))
        growth = np.exp(rates / 2)
        frame = frame @ axes * growth
        whitened = adjoint(axes / growth) @ whitened
    return None


def _newton_step(
    vectors: Array, gains: Array, flat: Array | None, residual: Array, target: float
) -> Array:
    """Solve Σ V (gains ∘ Vᴴ S V) Vᴴ − Σ f ⟨f, S⟩ = residual for the step S.

    The f are the rows of ``flat``: the directions in which a median's cost is flat.
    """
    n = vectors.shape[-1]
    if flat is None and gains.size * n**2 <= _MOST_HESSIAN_ENTRIES:
        pairs = np.einsum("kai,kbj->abkij", vectors, vectors.conj()).reshape(n * n, -1)
        hessian = (pairs * gains.ravel()) @ adjoint(pairs)
        return np.linalg.solve(hessian, residual)
    return _conjugate_gradients(vectors, gains, flat, residual, target)


def _conjugate_gradients(
    vectors: Array, gains: Array, flat: Array | None, residual: Array, target: float
) -> Array:
    """Solve the equation of `_newton_step`, to a residual of norm ``target``."""
    n = vectors.shape[-1]
    adjoints = adjoint(vectors).copy()
    stacked = adjoints.reshape(-1, n)
    side_by_side = adjoint(stacked)

    step = 0 * residual
    direction = residual
    square = np.vdot(residual, residual).real
    for _ in range(_MOST_PRODUCTS):
        if not square > target**2:
            break
        rotated = (stacked @ direction.reshape(n, n)).reshape(adjoints.shape) @ vectors
        image = (side_by_side @ (rotated * gains @ adjoints).reshape(-1, n)).ravel()
        if flat is not None:
            image -= (flat @ direction.conj()).real @ flat

        length = square / np.vdot(direction, image).real
        step = step + length * direction
        residual = residual - length * image

        last_square = square
        square = np.vdot(residual, residual).real
        direction = residual + square / last_square * direction
    return step
