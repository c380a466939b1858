"""Logarithms and distances of positive-definite matrices, through Cholesky factors.

With A = G Gᴴ and X = L Lᴴ, the affine-invariant geometry needs only the singular
values and left vectors of B = G⁻¹L (Pennec, Fillard and Ayache, 2006). All of it
holds for real matrices and for complex ones, but those of one call are of one kind.
"""

from functools import partial
from math import isnan, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sksym._kernels import Kernel
from sksym._kernels.series import LEAST_RATIO, MOST_SENSITIVITY
from sksym._linalg import triangular
from sksym._linalg.basic import (
    NEGLIGIBLE_ANGLE,
    adjoint,
    cholesky,
    compose,
    congruence,
    diagonal,
    gram,
    is_finite,
    nan_on_failure,
    symmetric_part,
    transposed,
)
from sksym._linalg.compiled import as_rows, find_kernel, stack_kernel
from sksym._linalg.embedding import as_complex, as_real
from sksym._linalg.spectral import eigenvalues, eigh, singular_pairs, sorted_eigh
from sksym._typing import Array

# Smaller eigenvalues of B Bᴴ may have lost digits to underflow.
UNDERFLOW = 1e-270
# Where any eigenvalue of B Bᴴ is too small to trust, those below this share of the
# greatest are corrected. The rest lose a tenth of what `LEAST_RATIO` allows.
_CORRECTED = 10 * LEAST_RATIO
# What tells the kernel that there is no whitener.
_NO_WHITENER = np.empty((0, 0))

# For one pair, NumPy's factorizations take longer to start than to run, so SciPy's do
# them: Cholesky's and the triangular inverse, for each kind of dtype.
_SCIPY_ROUTINES = {
    "f": (lapack.dpotrf, lapack.dtrtri),
    "c": (lapack.zpotrf, lapack.ztrtri),
}
# From this n they would wake SciPy's own BLAS threads, to compete with NumPy's.
_LEAST_THREADED = {"f": 128, "c": 64}


class Logarithms(NamedTuple):
    """Symmetric matrices, with their eigenvalues and eigenvectors."""

    matrices: Array
    values: Array
    vectors: Array  # as rows; empty unless they were asked for


def half_logs(whiteners: Array | None, factors: Array, vectors: bool) -> Logarithms:
    """Return ½ log(B Bᴴ) for B = W L, with L lower triangular. None stands for I.

    The eigenvalues of B Bᴴ are quick to find, but lose ε times its condition number.
    So each matrix takes the cheapest route that is as accurate as an SVD of B:

    1. The kernel across lanes, if it suits the stack. It turns to Jacobi rotations of B
       by itself, and leaves to route 4 only what would underflow.
    2. Otherwise the eigenvalues of B Bᴴ, up to a condition number of 10⁴.
    3. Up to 10⁸, those with a first-order correction, at a fraction of an SVD's cost.
    4. Beyond that, an SVD of B.

    `unchecked_logs` and `few_coordinates` are for matrices that nobody has validated
    yet. They decline whatever is doubtful, and that then comes here.
    """
    # The kernel takes only one W.
    if whiteners is not None and not _is_shared(whiteners, factors):
        factors = whiteners @ factors
        whiteners = None

    if kernel := stack_kernel("definite.logarithms", factors):
        return _by_kernel(kernel, whiteners, factors, vectors)

    b = factors if whiteners is None else whiteners @ factors
    logs, values, eigenvectors = _by_eigenvalues(gram(b), b)
    return Logarithms(symmetric_part(logs), values, eigenvectors)


def _is_shared(whiteners: Array, factors: Array) -> bool:
    return whiteners.size == factors.shape[-1] ** 2 and whiteners.ndim <= factors.ndim


def _by_kernel(
    kernel: Kernel, whitener: Array | None, factors: Array, with_vectors: bool
) -> Logarithms:
    """Take route 1 of `half_logs`, and route 4 where the kernel leaves NaN."""
    n = factors.shape[-1]
    logs = np.empty(factors.shape, factors.dtype)
    values = np.empty(factors.shape[:-1])
    columns = np.empty(factors.shape if with_vectors else (0, n, n), factors.dtype)
    kernel(
        as_rows(factors),
        n,
        _NO_WHITENER if whitener is None else as_rows(whitener).reshape(n, -1),
        as_rows(logs),
        values.reshape(-1, n),
        as_rows(columns),
    )
    vectors = transposed(columns)

    if np.isnan(values.sum()):
        b = factors if whitener is None else whitener @ factors
        severe = ~is_finite(values, 1)
        exact_values, exact_vectors = _spectrum_by_svd(b[severe])
        values[severe] = exact_values
        logs[severe] = symmetric_part(compose(exact_vectors, exact_values))
        if with_vectors:
            vectors[severe] = exact_vectors
    return Logarithms(logs, values, vectors)


def _by_eigenvalues(squared: Array, b: Array | None = None) -> Logarithms:
    """Take routes 2 to 4 of `half_logs`. The results are symmetric only to rounding.

    ``squared`` is b bᴴ. With no b, it holds matrices that were given as they are.
    """
    squares, vectors = sorted_eigh(squared)
    values = 0.5 * np.log(squares)
    mild, severe = _ill_conditioned(squares)
    if severe.any():
        factors = cholesky(squared[severe]) if b is None else b[severe]
        values[severe], vectors[severe] = _spectrum_by_svd(factors)

    # With its least value taken out, Σ λ v vᴴ is a Gram matrix, at half the cost.
    least = values.min(axis=-1, keepdims=True)
    logs = gram(transposed(vectors) * np.sqrt(values - least)[..., None, :])
    diagonal(logs)[...] += least

    if mild.any():
        # Take the logarithm again within the span of the small eigenvalues' vectors.
        small = squares < _CORRECTED * squares[..., -1:]
        n_small = small[mild].sum(axis=1).max()
        span = vectors[mild, :n_small].conj()
        block = congruence(span, squared[mild]) if b is None else gram(span @ b[mild])
        block = _half_log_near_diagonal(block)

        # Put that in place of what the rough eigenvalues gave.
        rough_values = values[mild, :n_small]
        values[mild, :n_small] = diagonal(block).real
        diagonal(block)[...] -= rough_values
        logs[mild] += congruence(adjoint(span), block)
    return Logarithms(logs, values, vectors)


def _spectrum_by_svd(b: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of ½ log(b bᴴ) and its vectors, whatever its condition."""
    if b.dtype.kind == "c":  # SciPy has Jacobi's SVD only for real matrices
        values, vectors = _spectrum_by_svd(as_real(b))
        return eigh(as_complex(compose(vectors, values)))
    singular_values, vectors = singular_pairs(b)
    return np.log(singular_values), vectors


def _ill_conditioned(squares: Array) -> tuple[Array, Array]:
    """Mark where B Bᴴ has lost some digits, and where it may have lost half or more."""
    least = squares[..., 0]
    floor = LEAST_RATIO * (squares[..., -1] + UNDERFLOW)
    severe = ~(least > LEAST_RATIO * floor)
    mild = (least <= floor) & ~severe
    return mild, severe


def _gaps(values: Array) -> Array:
    """Return |λᵢ − λⱼ| for all pairs, kept off zero."""
    gaps = values[..., :, None] - values[..., None, :]
    np.abs(gaps, out=gaps)
    gaps += NEGLIGIBLE_ANGLE
    return gaps


def hessian_eigenvalues(values: Array) -> Array:
    """Return δ coth δ, for the differences δ of the eigenvalues of ½ log(B Bᴴ).

    In the eigenbasis of B Bᴴ, the Hessian at I of half the squared distance to it
    multiplies each entry by its factor (Ferreira, Xavier, Costeira and Barroso, 2006).
    """
    gaps = _gaps(values)
    return np.divide(gaps, np.tanh(gaps), out=gaps)


def _half_log_near_diagonal(block: Array) -> Array:
    """Return ½ log of matrices whose entries off the diagonal are small.

    In the basis of its rough eigenvectors, b bᴴ is diagonal but for ε times its norm,
    which matters only between small eigenvalues. A first-order term squares that error.
    """
    lengths = np.sqrt(diagonal(block).real)
    values = np.log(lengths)
    gaps = _gaps(values)

    # Entries off the diagonal are multiplied by the divided differences of ½ log.
    block *= gaps / (2 * np.sinh(gaps) * lengths[:, :, None] * lengths[:, None])
    diagonal(block)[...] = values
    return block


def distances(a: Array, b: Array, factored: bool = False) -> Array:
    """Return ‖log(A⁻¹B)‖ for stacks that broadcast, from eigenvalues alone.

    If ``factored``, the stacks hold the Cholesky factors of A and B.
    """
    n = a.shape[-1]
    shape = np.broadcast(a, b).shape[:-2]
    kernel = find_kernel("definite.distances", prod(shape), n, 1, a.dtype.kind)
    if not kernel:
        return _plain_distances(a, b, factored)

    # Broadcast the matrices' indices, which spares copying the matrices themselves.
    a_rows = as_rows(a)
    b_rows = as_rows(b)
    pairs = np.empty((2, *shape), np.intp)
    pairs[0] = np.arange(len(a_rows)).reshape(a.shape[:-2])
    pairs[1] = np.arange(len(b_rows)).reshape(b.shape[:-2])
    a_indices, b_indices = pairs.reshape(2, -1)

    found = np.empty((len(a_indices), 1))
    kernel(a_rows, a_indices, b_rows, b_indices, n, factored, found)
    if np.isnan(found.sum()):
        failed = np.isnan(found[:, 0])
        failed_a = a.reshape(-1, n, n)[a_indices[failed]]
        failed_b = b.reshape(-1, n, n)[b_indices[failed]]
        found[failed, 0] = _plain_distances(failed_a, failed_b, factored)
    return found.reshape(shape)[()]  # one distance comes out as a scalar


def _plain_distances(a: Array, b: Array, factored: bool) -> Array:
    if not factored:
        a = cholesky(a)
        b = cholesky(b)
    if a.size > b.size:  # the distance is symmetric, so invert the smaller stack
        a, b = b, a
    factors = triangular.product(triangular.inverse(a), b)
    return _log_norms(factors, eigenvalues(gram(factors)))


def _log_norms(factors: Array, squares: Array) -> Array:
    """Return ‖log(B Bᴴ)‖ from its eigenvalues, or from B if they are too rough."""
    mild, severe = _ill_conditioned(squares)
    logs = np.log(squares)
    if mild.any():
        spoiled = mild & _is_sensitive(squares, logs)
        if spoiled.any():
            values_only = partial(np.linalg.svd, compute_uv=False)
            logs[spoiled] = 2 * np.log(nan_on_failure(values_only, factors[spoiled]))
    if severe.any():
        half_values, _ = _spectrum_by_svd(factors[severe])
        logs[severe] = 2 * half_values
    return np.sqrt(np.einsum("...i,...i->...", logs, logs))


def _is_sensitive(squares: Array, logs: Array) -> Array:
    """Mark the distances that an error of ε λₘₐₓ in each eigenvalue would spoil."""
    slopes = np.linalg.norm(logs * (squares[..., -1:] / squares), axis=-1)
    return slopes > MOST_SENSITIVITY * np.square(logs).sum(axis=-1)


# Shortcuts for matrices that nobody has validated. Each answers only if its own work
# shows that they would pass `inspect`: no eigenvalue of a correlation matrix is within
# ``margin`` of zero, and no asymmetry is above ``tolerance``. To stay clear of
# rounding, they ask for twice that margin and half that tolerance.


def unchecked_logs(
    whitener: Array | None, points: Array, margin: float, tolerance: float
) -> Array | None:
    """Return ½ log(W X Wᴴ), or None unless that shows each X to pass `inspect`.

    The least eigenvalue of X's correlation matrix is at least that of W X Wᴴ over
    ‖W diag(X)^½‖², so ``margin`` needs no factorization of its own. At the origin,
    none is needed at all unless X is ill-conditioned.
    """
    symmetric = _symmetrized(points, tolerance)
    if symmetric is None:
        return None

    if whitener is None and not stack_kernel("definite.logarithms", symmetric):
        logs, values, _ = _by_eigenvalues(symmetric)
    else:
        logs, values, _ = half_logs(whitener, cholesky(symmetric), vectors=False)

    gains = 1.0 if whitener is None else (whitener * whitener.conj()).real.sum(axis=0)
    sizes = (diagonal(points).real * gains).sum(axis=1)  # ‖W diag(X)^½‖²
    floors = 0.5 * np.log(2 * margin * sizes + UNDERFLOW)
    if (values > floors[:, None]).all() and values.max() < np.inf:
        return logs
    return None


def unchecked_distance(pair: Array, margin: float, tolerance: float) -> Array | None:
    """Return ‖log(A⁻¹X)‖, or None unless that shows A and X to pass `inspect`.

    The bound is that of `unchecked_logs`, with the W that takes A to I. An entry
    that is not finite makes it NaN.
    """
    coordinates = few_coordinates(pair[:0], pair, margin, tolerance)
    if coordinates is not None:
        tangent = coordinates[1]
        return np.sqrt(tangent.dot(tangent))

    symmetric = _symmetrized(pair, tolerance)
    if symmetric is None:
        return None
    whitener, factor = _whitener_and_factor(symmetric)
    b = triangular.product(whitener, factor)
    squares = eigenvalues(gram(b))

    # ‖W diag(·)^½‖² for A and for X. The least eigenvalue of W A Wᴴ is one.
    gains = np.abs(whitener)
    a_size, x_size = np.einsum("ij,ij,kjj->k", gains, gains, symmetric.real).tolist()
    a_passes = 2 * margin * a_size < 1
    x_passes = squares[0] > 2 * margin * x_size + UNDERFLOW
    if not (a_passes and x_passes):
        return None

    if squares[0] <= LEAST_RATIO * squares[-1]:
        return _log_norms(b, squares)
    logs = np.log(squares)
    return np.sqrt(logs.dot(logs))


def _whitener_and_factor(pair: Array) -> tuple[Array, Array]:
    """Return G⁻¹ and L for A = G Gᴴ and X = L Lᴴ, with NaN unless both are definite."""
    kind = pair.dtype.kind
    if pair.shape[-1] >= _LEAST_THREADED[kind]:
        a_factor, x_factor = cholesky(pair)
        return triangular.inverse(a_factor), x_factor

    factorize, invert = _SCIPY_ROUTINES[kind]
    a_factor, a_failure = factorize(pair[0], lower=1)
    x_factor, x_failure = factorize(pair[1], lower=1)
    if a_failure or x_failure:
        return a_factor * np.nan, x_factor
    whitener, _ = invert(a_factor, lower=1)
    return whitener, x_factor


def few_coordinates(
    whitener: Array | None, points: Array, margin: float, tolerance: float
) -> Array | None:
    """Return the features of log(W X Wᴴ) that `to_vector` would give, or None.

    Only a kernel answers, and only for a few points. An empty stack of whiteners
    stands for that of the first point.
    """
    count = len(points)
    n = points.shape[-1]
    kind = points.dtype.kind
    kernel = find_kernel("single.coordinates", count, n, 1, kind)
    if not kernel:
        return None

    if whitener is None:
        whitener = np.eye(n, dtype=points.dtype)
    dimension = n * n if kind == "c" else n * (n + 1) // 2
    coordinates = np.zeros((count, dimension))
    kernel(as_rows(points), n, as_rows(whitener), margin, tolerance, coordinates)
    if isnan(coordinates[0, 0]):  # which is how the kernel declines
        return None
    return coordinates


def _symmetrized(points: Array, tolerance: float) -> Array | None:
    """Return the symmetric parts, or None unless the asymmetry is surely tolerable.

    On a few small matrices, `count_nonzero` is quicker than `any` and `all`.
    """
    mirrored = adjoint(points)
    if not np.count_nonzero(points != mirrored):
        return points

    gaps = mirrored - points
    least_diagonal = points.diagonal(0, 1, 2).real.min(axis=1)
    tolerable = np.abs(as_rows(gaps)).max(axis=1) < 0.5 * tolerance * least_diagonal
    if np.count_nonzero(tolerable) < len(points):
        return None
    return points + 0.5 * gaps
