"""The restricted likelihood (REML) of a process, and its maximization by L-BFGS-B.

The trend and the amplitude are eliminated in closed form, which leaves the length
scales and the noise. The values enter only by their Gram matrix G. As in `system`, K
holds the kernels with the noise, and H is its inverse once the trend is taken out.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from sksym._linalg.basic import diagonal
from sksym._typing import Array
from sksym.shape_functions._kriging.covariances import COVARIANCES
from sksym.shape_functions._kriging.log_axes import take_logarithms
from sksym.shape_functions._kriging.settings import Settings
from sksym.shape_functions._sites.extent import extent, unit_box
from sksym.shape_functions._sites.span import Span

# Below this many sites a step of descent is cheap, so the search is thorough.
FEW_SITES = 64

# Times m, this keeps the rounding of the cost well below the solver's tolerance.
_JITTER = 1e-14
# The price of an eigenvalue that the jitter hides. Without one, the search would
# lengthen the scales until the jitter served as noise.
_HIDDEN_PRICE = 10.0
# A total price below this adds nothing to the gradient that is worth a matrix product.
_NEGLIGIBLE_PRICE = 1e-3

# Beyond these lengths an axis is all noise, or has no effect.
_LOG_LENGTH_BOUNDS = np.log([1e-3, 1e4])
# Nor may a length be below this share of the least step between sites on its axis.
# The likelihood is flat there, so descent would not return, and between the levels of
# a grid the process would know nothing.
_LEAST_STEP_SHARE = 0.5
# Beyond these the noise is below the jitter, or drowns the process.
_LOG_NOISE_BOUNDS = np.log([1e-12, 1e3])
# Descent stops at this relative gain in a step.
_COARSE_GAIN = 1e-3
# Or at this one: among few sites, or in the valley where noise trades for length.
_FINE_GAIN = 1e-4
# A line search that needs more trials than this is lost in rounding.
_LINE_STEPS = 6
# The cost of a matrix that cannot be factored, which is above any other.
_FAILED_COST = 1e3
# What stands for zero in a logarithm.
_TINY = 1e-300

# The binary places kept of points in the unit box, which still part close sites.
_POINT_BITS = 28
# The binary places kept of logarithms, which is finer than descent resolves.
_LOG_BITS = 16


class Sample(NamedTuple):
    """The data of a likelihood: values at some ``rows`` of the weighted sites."""

    sites: Array  # all of them, which fix the ranges
    weights: Array  # of all the sites
    rows: Array
    factor: Array  # of the values at those rows: G = factor @ factor.T


def _round_binary(numbers: Array, bits: int) -> Array:
    """Round, so that K's own rounding is the same in any units and order of rows."""
    return np.round(numbers * 2.0**bits) / 2.0**bits


class Likelihood:
    """The cost log tr(HG) − mean log eig H, plus a price for leaning on the jitter.

    It is the restricted likelihood of values whose entries are independent and share an
    unknown variance. ``start`` fixes the kernel and the logarithmic axes.
    """

    def __init__(self, sample: Sample, start: Settings) -> None:
        self._covariance = COVARIANCES[start.kernel]
        self._factor = sample.factor

        warped = take_logarithms(sample.sites, start.logarithmic)
        offset, scale = unit_box(warped)
        points = _round_binary((warped[sample.rows] - offset) / scale, _POINT_BITS)
        self._points = points - points.mean(axis=0)
        _, _, self._varies = extent(warped)

        self._median_weight = float(np.median(sample.weights))
        log_shares = np.log(self._median_weight / sample.weights[sample.rows])
        self._noise_shares = np.exp(_round_binary(log_shares, _LOG_BITS))

        trend = np.ones((len(points), 1))
        if self._covariance.degree:
            trend = np.c_[trend, Span(points).points]
        self._tail, _ = np.linalg.qr(trend)  # an orthonormal basis of the trend

    def cost(self, settings: Settings) -> float:
        """Return the cost at other lengths and another noise."""
        cost, _ = self._evaluate(self._log_parameters(settings), slope=False)
        return cost

    def descend(
        self, start: Settings, lengths: bool, noise: bool, steps: int
    ) -> tuple[float, Settings]:
        """Lower the cost, moving the ``lengths`` and the ``noise`` if asked to."""
        logs = self._log_parameters(start)
        free = np.r_[self._varies & lengths, noise]
        if not free.any():
            return self.cost(start), start

        def cost_and_gradient(moved: Array) -> tuple[float, Array]:
            logs[free] = moved
            cost, gradient = self._evaluate(logs)
            return cost, gradient[free]

        gain = _FINE_GAIN if noise or len(self._points) < FEW_SITES else _COARSE_GAIN
        result = minimize(
            cost_and_gradient,
            logs[free],
            jac=True,
            method="L-BFGS-B",
            bounds=self._bounds()[free],
            options={
                "maxiter": steps,
                "maxls": _LINE_STEPS,
                "gtol": gain**0.5,
                "ftol": gain,
            },
        )
        logs[free] = result.x

        found = start
        if lengths:
            found = found._replace(lengths=np.exp(logs[:-1]))
        if noise:
            found = found._replace(noise=float(np.exp(logs[-1]) * self._median_weight))
        return float(result.fun), found

    def _bounds(self) -> Array:
        """Return a lower and an upper bound for each of the `_log_parameters`."""
        steps = np.diff(np.sort(self._points, axis=0), axis=0)
        least_steps = steps.min(axis=0, where=steps > 0, initial=1)

        lengths = np.tile(_LOG_LENGTH_BOUNDS, (len(least_steps), 1))
        lengths[:, 0] = np.maximum(
            lengths[:, 0], np.log(_LEAST_STEP_SHARE * least_steps)
        )
        return np.vstack([lengths, _LOG_NOISE_BOUNDS])

    def _log_parameters(self, settings: Settings) -> Array:
        """Return the logarithms of the lengths, and last that of a typical noise."""
        noise = max(settings.noise / self._median_weight, _TINY)
        return np.log([*settings.lengths, noise])

    def _evaluate(self, logs: Array, slope: bool = True) -> tuple[float, Array]:
        """Return the cost at `_log_parameters`, and with ``slope`` its gradient."""
        logs = _round_binary(logs, _LOG_BITS)
        points = self._points * np.exp(-logs[:-1])
        noise = np.exp(logs[-1]) * self._noise_shares
        count, trend_terms = self._tail.shape
        freedom = count - trend_terms
        gradient = np.zeros(len(logs))

        terms = self._covariance.terms(cdist(points, points, "sqeuclidean"))
        kernels = next(terms).copy()  # the slopes may need the original
        size = kernels.max()
        jitter = _JITTER * count * size
        diagonal(kernels)[...] += jitter + noise

        whitening = _whiten(kernels, self._tail, size)
        if whitening is None:
            return _FAILED_COST, gradient
        root, log_volume = whitening
        whitened = root @ self._factor
        misfit = np.vdot(whitened, whitened) + _TINY  # tr(HG)

        # An eigenvalue of K that is below the jitter adds about one to jitter · tr H.
        price_rate = _HIDDEN_PRICE * jitter
        jitter_price = price_rate * np.vdot(root.T, root.T)

        cost = np.log(misfit) + (log_volume + jitter_price) / freedom
        if not slope:
            return cost, gradient

        # The derivative with respect to each entry of K is H / freedom − HGH / misfit.
        precision = root.T @ root
        solved = root.T @ whitened
        if jitter_price > _NEGLIGIBLE_PRICE:
            precision -= price_rate * (precision @ precision.T)
        rates = blas.dgemm(
            -1 / misfit, solved, solved.T, 1 / freedom, precision.T, overwrite_c=True
        ).T
        gradient[-1] = rates.diagonal() @ noise

        # An entry of K changes with a log length by −f'/r times the squared offset.
        rates *= next(terms)
        pulls = rates @ points - rates.sum(axis=1)[:, None] * points
        gradient[:-1] = 2 * np.einsum("md,md->d", points, pulls)
        return cost, gradient


def _whiten(kernels: Array, tail: Array, size: float) -> tuple[Array, float] | None:
    """Return an R with RᵀR = H, and −Σ log eig H. This overwrites the kernels K.

    With Q the tail and Π = I − QQᵀ, it factors Π K Π + size · QQᵀ, whose inverse is H
    beside a known block. It returns None if that is not positive definite.
    """
    terms = tail.shape[1]
    mixed = kernels @ tail
    mixed -= tail @ (tail.T @ mixed + size * np.eye(terms)) / 2
    kernels -= np.hstack([mixed, tail]) @ np.hstack([tail, mixed]).T

    cholesky, failed = lapack.dpotrf(kernels.T, lower=True, overwrite_a=True)
    if failed:
        return None
    log_volume = 2 * np.log(cholesky.diagonal()).sum() - terms * np.log(size)

    inverse, _ = lapack.dtrtri(cholesky, lower=True, overwrite_c=True)
    root = blas.dgemm(-1, inverse @ tail, tail.T, 1, inverse, overwrite_c=True)  # L⁻¹Π
    return root, log_volume
