"""Direct routes to Karcher means of small SPD matrices.

They take full Newton steps with no safeguard, and leave to the general solver any
mean that they do not find.
"""

import numpy as np

from sksym import _kernels
from sksym._linalg.basic import as_rows, transposed
from sksym._stencil import Stencil
from sksym._typing import Array

_MOST_STEPS = 12


def small_means(
    factors: Array, stencil: Stencil, tol: float, max_iter: int
) -> tuple[Array, ...] | None:
    """Return frames, means, residuals and steps, or None if this is no quicker."""
    (count, width), n = stencil.weights.shape, factors.shape[-1]
    steps, entries = min(max_iter, _MOST_STEPS), width * n * n
    # Each mean takes one of sixteen lanes, so a few large ones would waste them.
    suits = n <= 20 and (entries <= 20_000 if count >= 8 else entries * n <= 16_000)
    if suits and (kernel := _kernels.load("karcher.spd", count * entries * 1e-6)):
        indices = as_rows(stencil.spelled_out(), 1, np.intp)
        weights = as_rows(stencil.weights, 1)
        frames, means = np.empty((count, n * n)), np.empty((count, n * n))
        found = np.empty((count, 2))
        kernel(as_rows(factors), n, indices, weights, tol, steps, frames, means, found)
        shape = count, n, n
        return frames.reshape(shape), means.reshape(shape), *found.T
    if count == 1 and entries * n * n <= 20_000:
        try:
            return _one_mean(stencil.gather(factors)[0], stencil.weights[0], tol, steps)
        except np.linalg.LinAlgError:
            pass
    return None


def _one_mean(
    factors: Array, weights: Array, tol: float, steps: int
) -> tuple[Array, ...] | None:
    """Newton's method with the Hessian as a matrix, in few calls to NumPy."""
    width, n, _ = factors.shape
    total = weights.clip(0) @ (factors @ transposed(factors)).reshape(width, -1)
    frame = np.linalg.cholesky(total.reshape(n, n))
    whitened, last = np.linalg.inv(frame) @ factors, np.inf
    for taken in range(steps + 1):
        values, vectors = np.linalg.eigh(whitened @ transposed(whitened))
        logs = np.log(values)
        residual = weights @ ((vectors * logs[:, None]) @ transposed(vectors)).reshape(
            width, -1
        )
        norm = np.sqrt(residual @ residual)
        if norm <= tol and (values[:, 0] > 1e-4 * values[:, -1]).all():
            mean = frame @ frame.T
            return frame[None], (mean + mean.T)[None] / 2, norm[None], np.array([taken])
        if not norm < last:
            break
        halves = np.abs(logs[:, :, None] - logs[:, None]) / 2 + 1e-20
        gains = weights[:, None, None] * halves / np.tanh(halves)
        pairs = np.einsum("kai,kbj->abkij", vectors, vectors).reshape(n * n, -1)
        step = np.linalg.solve((pairs * gains.ravel()) @ pairs.T, residual)
        rates, axes = np.linalg.eigh(step.reshape(n, n))
        growth, last = np.exp(rates / 2), norm
        frame, whitened = frame @ axes * growth, (axes / growth).T @ whitened
    return None
