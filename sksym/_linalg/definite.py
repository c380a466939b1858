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

_NONE = np.empty((0, 0))
UNDERFLOW = 1e-270  # smaller eigenvalues of B Bᴴ may have lost digits to underflow
# Where any eigenvalue of B Bᴴ is too small to trust, those below this share of the
# greatest are corrected. The rest lose a tenth of what `LEAST_RATIO` allows.
_CORRECTED = 10 * LEAST_RATIO
# For one pair, NumPy's factorizations take longer to start than to run, so SciPy's do
# them. From this n they would wake SciPy's own BLAS threads, to compete with NumPy's.
_LEAST_THREADED = {"f": 128, "c": 64}
_ROUTINES = {"f": (lapack.dpotrf, lapack.dtrtri), "c": (lapack.zpotrf, lapack.ztrtri)}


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
    n = factors.shape[-1]
    if whiteners is not None and not _is_shared(whiteners, factors):
        whiteners, factors = None, whiteners @ factors  # the kernel takes only one W
    if not (kernel := stack_kernel("definite.logarithms", factors)):
        b = factors if whiteners is None else whiteners @ factors
        found = _by_eigenvalues(gram(b), b)
        return found._replace(matrices=symmetric_part(found.matrices))
    kind = factors.dtype
    whitener = _NONE if whiteners is None else as_rows(whiteners).reshape(n, -1)
    logs, values = np.empty(factors.shape, kind), np.empty(factors.shape[:-1])
    columns = np.empty(factors.shape if vectors else (0, n, n), kind)
    outputs = as_rows(logs), values.reshape(-1, n), as_rows(columns)
    kernel(as_rows(factors), n, whitener, *outputs)
    found = Logarithms(logs, values, transposed(columns))
    if np.isnan(values.sum()):
        b = factors if whiteners is None else whiteners @ factors
        severe = ~is_finite(values, 1)
        values[severe], rows = _spectrum_by_svd(b[severe])
        logs[severe] = symmetric_part(compose(rows, values[severe]))
        if vectors:
            found.vectors[severe] = rows
    return found


def _is_shared(whiteners: Array, factors: Array) -> bool:
    return whiteners.size == factors.shape[-1] ** 2 and whiteners.ndim <= factors.ndim


def _by_eigenvalues(squared: Array, b: Array | None = None) -> Logarithms:
    """Return ½ log of b bᴴ, or of matrices that were given as they are, with no b.

    The results are symmetric only to rounding.
    """
    squares, vectors = sorted_eigh(squared)
    values = 0.5 * np.log(squares)
    mild, severe = _ill_conditioned(squares)
    if severe.any():
        factors = cholesky(squared[severe]) if b is None else b[severe]
        values[severe], vectors[severe] = _spectrum_by_svd(factors)
    least = values.min(axis=-1, keepdims=True)  # a shift makes the product symmetric
    logs = gram(transposed(vectors) * np.sqrt(values - least)[..., None, :])
    diagonal(logs)[...] += least
    if mild.any():
        count = (squares < _CORRECTED * squares[..., -1:])[mild].sum(axis=1).max()
        rows, rough = vectors[mild, :count].conj(), values[mild, :count]
        block = congruence(rows, squared[mild]) if b is None else gram(rows @ b[mild])
        block = _half_log_near_diagonal(block)
        values[mild, :count] = diagonal(block).real
        diagonal(block)[...] -= rough
        logs[mild] += congruence(adjoint(rows), block)
    return Logarithms(logs, values, vectors)


def _spectrum_by_svd(b: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of ½ log(b bᴴ) and its vectors, whatever its condition."""
    if b.dtype.kind == "c":  # SciPy has Jacobi's SVD only for real matrices
        values, vectors = _spectrum_by_svd(as_real(b))
        return eigh(as_complex(compose(vectors, values)))
    roots, vectors = singular_pairs(b)
    return np.log(roots), vectors


def _ill_conditioned(squares: Array) -> tuple[Array, Array]:
    """Mark where B Bᴴ has lost some digits, and where it may have lost half or more."""
    least, floor = squares[..., 0], LEAST_RATIO * (squares[..., -1] + UNDERFLOW)
    severe = ~(least > LEAST_RATIO * floor)
    return (least <= floor) & ~severe, severe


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
    # The divided differences of ½ log.
    block *= gaps / (2 * np.sinh(gaps) * lengths[:, :, None] * lengths[:, None])
    diagonal(block)[...] = values
    return block


def distances(a: Array, b: Array, factored: bool = False) -> Array:
    """Return ‖log(A⁻¹B)‖ for stacks that broadcast, from eigenvalues alone.

    If ``factored``, the stacks hold the Cholesky factors of A and B.
    """
    n, shape = a.shape[-1], np.broadcast(a, b).shape[:-2]
    kernel = find_kernel("definite.distances", prod(shape), n, 1, a.dtype.kind)
    if not kernel:
        return _plain_distances(a, b, factored)
    first, second = as_rows(a), as_rows(b)
    places = np.empty((2, *shape), np.intp)
    places[0] = np.arange(len(first)).reshape(a.shape[:-2])
    places[1] = np.arange(len(second)).reshape(b.shape[:-2])
    rows, columns = places.reshape(2, -1)
    found = np.empty((len(rows), 1))
    kernel(first, rows, second, columns, n, factored, found)
    if np.isnan(found.sum()):
        lost = np.isnan(found[:, 0])
        a, b = a.reshape(-1, n, n)[rows[lost]], b.reshape(-1, n, n)[columns[lost]]
        found[lost, 0] = _plain_distances(a, b, factored)
    return found.reshape(shape)[()]


def _plain_distances(a: Array, b: Array, factored: bool) -> Array:
    a, b = (a, b) if factored else (cholesky(a), cholesky(b))
    a, b = (a, b) if a.size <= b.size else (b, a)  # to invert the smaller stack
    factors = triangular.product(triangular.inverse(a), b)
    return _log_norms(factors, eigenvalues(gram(factors)))


def _log_norms(factors: Array, squares: Array) -> Array:
    """Return ‖log(B Bᴴ)‖ from its eigenvalues, or from B if they are too rough."""
    mild, severe = _ill_conditioned(squares)
    logs = np.log(squares)
    if mild.any() and (mild := mild & _is_sensitive(squares, logs)).any():
        values = nan_on_failure(partial(np.linalg.svd, compute_uv=False), factors[mild])
        logs[mild] = 2 * np.log(values)
    if severe.any():
        logs[severe] = 2 * _spectrum_by_svd(factors[severe])[0]
    return np.sqrt(np.einsum("...i,...i->...", logs, logs))


def _is_sensitive(squares: Array, logs: Array) -> Array:
    """Mark the distances that an error of ε λₘₐₓ in each eigenvalue would spoil."""
    slopes = np.linalg.norm(logs * (squares[..., -1:] / squares), axis=-1)
    return slopes > MOST_SENSITIVITY * np.square(logs).sum(axis=-1)


def _symmetrized(points: Array, tolerance: float) -> Array | None:
    """Return the symmetric parts, or None unless the asymmetry is surely tolerable."""
    if not np.count_nonzero(points != (mirrored := adjoint(points))):
        return points
    gaps, least = mirrored - points, points.diagonal(0, 1, 2).real.min(axis=1)
    tolerable = np.abs(as_rows(gaps)).max(axis=1) < 0.5 * tolerance * least
    return points + 0.5 * gaps if np.count_nonzero(tolerable) == len(gaps) else None


def unchecked_distance(pair: Array, margin: float, tolerance: float) -> Array | None:
    """Return ‖log(A⁻¹X)‖, or None unless that shows A and X to pass `inspect`.

    The bound is that of `unchecked_logs`, with the W that takes A to I. An entry
    that is not finite makes it NaN.
    """
    if (found := few_coordinates(pair[:0], pair, margin, tolerance)) is not None:
        return np.sqrt(found[1].dot(found[1]))
    if (symmetric := _symmetrized(pair, tolerance)) is None:
        return None
    if pair.shape[-1] < _LEAST_THREADED[pair.dtype.kind]:
        factor, invert = _ROUTINES[pair.dtype.kind]
        (first, fault), (second, other) = (factor(a, lower=1) for a in symmetric)
        whitener = first * np.nan if fault or other else invert(first, lower=1)[0]
    else:
        first, second = cholesky(symmetric)
        whitener = triangular.inverse(first)
    gains, b = np.abs(whitener), triangular.product(whitener, second)
    own, size = np.einsum("ij,ij,kjj->k", gains, gains, symmetric.real).tolist()
    squares = eigenvalues(gram(b))
    if not (2 * margin * own < 1 and squares[0] > 2 * margin * size + UNDERFLOW):
        return None
    if squares[0] <= LEAST_RATIO * squares[-1]:
        return _log_norms(b, squares)
    return np.sqrt((logs := np.log(squares)).dot(logs))


def unchecked_logs(
    whitener: Array | None, points: Array, margin: float, tolerance: float
) -> Array | None:
    """Return ½ log(W X Wᴴ), or None unless that shows each X to pass `inspect`.

    The least eigenvalue of X's correlation matrix is at least that of W X Wᴴ over
    ‖W diag(X)^½‖², so ``margin`` needs no factorization of its own. At the origin,
    none is needed at all unless X is ill-conditioned.
    """
    if (symmetric := _symmetrized(points, tolerance)) is None:
        return None
    points, entries = symmetric, diagonal(points).real
    if whitener is None and not stack_kernel("definite.logarithms", points):
        logs, values, _ = _by_eigenvalues(points)
    else:
        logs, values, _ = half_logs(whitener, cholesky(points), vectors=False)
    gains = 1.0 if whitener is None else (whitener * whitener.conj()).real.sum(axis=0)
    sizes = (entries * gains).sum(axis=1)
    floors = 0.5 * np.log(2 * margin * sizes + UNDERFLOW)
    return logs if (values > floors[:, None]).all() and values.max() < np.inf else None


def few_coordinates(
    whitener: Array | None, points: Array, margin: float, tolerance: float
) -> Array | None:
    """Return the features of log(W X Wᴴ) that `to_vector` would give, or None.

    Only a kernel answers, and only for a few points that pass `inspect` with ease:
    no eigenvalue within ``margin`` of zero, and no asymmetry above ``tolerance``.
    An empty stack of whiteners stands for that of the first point.
    """
    count, n, kind = len(points), points.shape[-1], points.dtype.kind
    if not (kernel := find_kernel("single.coordinates", count, n, 1, kind)):
        return None
    found = np.zeros((count, n * n if kind == "c" else n * (n + 1) // 2))
    whitener = np.eye(n, dtype=points.dtype) if whitener is None else whitener
    kernel(as_rows(points), n, as_rows(whitener), margin, tolerance, found)
    return None if isnan(found[0, 0]) else found
