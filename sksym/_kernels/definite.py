"""Factors, logarithms and distances: `sksym._linalg.definite` across lanes.

σ stands for the singular values of a factor B, so σ² are the eigenvalues of B Bᴴ.
"""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import LEAST_RATIO, MOST_SENSITIVITY, TINY
from sksym._kernels.signature import Indices, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    Block,
    Workspace,
    block_at,
    complex_workspace,
    keep_out_of_line,
    read,
    real_block,
    real_workspace,
    write,
)
from sksym._kernels.simd.elementary import LOG_2, exp, log
from sksym._kernels.simd.jacobi import orthogonalize
from sksym._kernels.simd.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    conj,
    everywhere,
    exponent,
    full,
    maximum,
    negated,
    of_kind,
    power_of_two,
    sqrt,
    where,
)
from sksym._kernels.tridiagonal import EIGEN_BLOCKS, diagonalize
from sksym._typing import Array

_LARGEST_BY_JACOBI = 8  # n; above it, reducing b bᴴ to tridiagonal form is quicker
_LEAST_VALUE = 1e-130  # below it the fourth powers in a Jacobi rotation underflow
_WIDEST = -np.log(LEAST_RATIO)  # the spread of log σ² that b bᴴ resolves


@helper
def _take_adjoint(a: Block) -> None:
    for i in range(a.n):
        for j in range(i + 1):
            above = a[j, i]
            below = a[i, j]
            a[i, j] = conj(above)
            a[j, i] = conj(below)


@helper
def _by_gram(b: Block, vectors: bool) -> bool:
    """Diagonalize b bᴴ in the next block. Return whether every lane is accurate."""
    gram = block_at(b, 1)
    dense.multiply_symmetric(b, b, gram)
    values = diagonalize(gram, vectors)
    if vectors:
        _take_adjoint(gram)

    least = values[0]
    greatest = values[0]
    for i in range(b.n):
        least = where(values[i] < least, values[i], least)
        greatest = maximum(values[i], greatest)
    return not any_lane(least <= LEAST_RATIO * greatest)


@helper
def _rotate_roughly(c: Block) -> None:
    """Turn the rows of c by the eigenvectors of c cᴴ, which spares Jacobi most work."""
    vectors = block_at(c, 1)
    dense.multiply_symmetric(c, c, vectors)
    diagonalize(vectors, True)

    rows = block_at(c, 2)
    dense.copy(c, rows)
    dense.multiply(vectors, rows, c)


@helper
def _spectrum(b: Block, vectors: bool) -> Block:
    """Return log σ of b, or NaN if inexact. The next block gets its left vectors."""
    n = b.n
    left = block_at(b, 1)
    values = real_block(block_at(b, 2))  # where `_by_gram` leaves them too
    power = exponent(dense.max_norm(b))
    dense.scale(b, power_of_two(0.0 - power), full(0.0), b)

    if n <= _LARGEST_BY_JACOBI or not _by_gram(b, vectors):
        _take_adjoint(b)
        if n > _LARGEST_BY_JACOBI:
            _rotate_roughly(b)
        orthogonalize(b, values, graded=True, turned=True)
        if vectors:
            for j in range(n):
                reciprocal = 1.0 / sqrt(values[j])
                for i in range(n):
                    left[i, j] = conj(b[j, i]) * reciprocal

    for i in range(n):
        logarithm = 0.5 * log(values[i]) + power * LOG_2
        values[i] = where(values[i] > _LEAST_VALUE, logarithm, np.nan)
    return values


@helper
def _whiten(whitener: Array, lower: Block, out: Block) -> None:
    """out = whitener lower, two rows at a time. ``lower`` becomes its adjoint."""
    n = lower.n
    floats = whitener.shape[1] // n  # in one number
    _take_adjoint(lower)  # so that a column is read in the order of memory

    for i in range(0, n, 2):
        following = min(i + 1, n - 1)
        first = whitener[i]
        second = whitener[following]
        for j in range(n):
            above = full(0.0)
            below = full(0.0)
            for k in range(j, n):
                entry = conj(lower[j, k])
                at_real = np.uintp(k * floats)
                at_imaginary = np.uintp(k * floats + floats - 1)
                above += of_kind(entry, first[at_real], first[at_imaginary]) * entry
                below += of_kind(entry, second[at_real], second[at_imaginary]) * entry
            out[i, j] = above
            out[following, j] = below


def _cholesky_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def cholesky(matrices: Rows, n: int, out: OutRows) -> None:
        """Find the lower factors of (q, n·n) matrices, or NaN."""
        memory, a = workspace(n, 1)
        for start in range(0, len(matrices), WIDTH):
            read(matrices, start, a)
            definite = dense.cholesky(a)
            finite = dense.max_norm(a) < np.inf
            dense.scale(a, where(definite & finite, 1.0, np.nan), full(0.0), a)
            write(a, out, start)
        release(memory)

    return cholesky


cholesky = _cholesky_kernel(real_workspace)
complex_cholesky = _cholesky_kernel(complex_workspace)


def _logarithms_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def logarithms(
        factors: Rows,
        n: int,
        whitener: Rows,
        out: OutRows,
        values: OutRows,
        vectors: OutRows,
    ) -> None:
        """Find ½ log(B Bᴴ) for B = whitener L, its eigenvalues and column vectors.

        L is lower triangular, unless the whitener is empty and so left out. The vectors
        are left out if they are empty.
        """
        memory, b = workspace(n, 1 + EIGEN_BLOCKS)
        left = block_at(b, 1)
        result = block_at(b, 3)
        for start in range(0, len(factors), WIDTH):
            if len(whitener):
                read(factors, start, left)
                _whiten(whitener, left, b)
            else:
                read(factors, start, b)

            logs = _spectrum(b, True)
            for i in range(n):
                for j in range(n):
                    b[i, j] = left[i, j] * logs[j]
            dense.multiply_symmetric(b, left, result)

            write(result, out, start)
            write(logs, values, start)
            if len(vectors):
                write(left, vectors, start)
        release(memory)

    return logarithms


logarithms = _logarithms_kernel(real_workspace)
complex_logarithms = _logarithms_kernel(complex_workspace)


@helper
def _read_lower(matrices: Array, rows: Array, start: int, block: Block) -> None:
    """Fill a block's lower triangle from the matrices that ``rows`` names."""
    keep_out_of_line()
    n = block.n
    floats = matrices.shape[1] // n**2  # in one number
    for i in range(n):
        for lane in range(WIDTH):
            pair = np.uintp(min(start + lane, len(rows) - 1))
            row = np.uintp(rows[pair])
            for entry in range(i * n * floats, (i * n + i + 1) * floats):
                block.data[entry * WIDTH + lane] = matrices[row, np.uintp(entry)]


@helper
def _rough_logs(b: Block, logs: Block, work: Block) -> tuple[Lanes, Lanes]:
    """Find log σ² of b from b bᴴ, and return the least and the greatest."""
    scaled = block_at(work, 1)
    power = exponent(dense.max_norm(b))
    dense.scale(b, power_of_two(0.0 - power), full(0.0), scaled)
    dense.multiply_symmetric(scaled, scaled, work)
    values = diagonalize(work, False)

    least = full(np.inf)
    greatest = full(-np.inf)
    for i in range(b.n):
        logarithm = log(maximum(full(TINY), values[i])) + 2.0 * LOG_2 * power
        logs[i] = where(values[i] < np.inf, logarithm, np.nan)
        least = where(logarithm < least, logarithm, least)
        greatest = maximum(logarithm, greatest)
    return least, greatest


@helper
def _is_sensitive(logs: Block, least: Lanes, greatest: Lanes, total: Lanes) -> bool:
    """Whether forming b bᴴ has spoilt ``total``, the sum of squared logs, in any lane.

    The plain version is `sksym._linalg.definite._is_sensitive`.
    """
    wide = greatest - least > _WIDEST
    if not any_lane(wide):
        return False

    squared_slopes = full(0.0)
    for i in range(logs.n):
        squared_slopes += logs[i] * logs[i] * exp(2.0 * (greatest - logs[i]))
    tolerable = sqrt(squared_slopes) < MOST_SENSITIVITY * total
    return any_lane(wide & negated(tolerable))


@helper
def _share(above_middle: Lanes) -> Lanes:
    """Return a weight that rises from 0 to 1 as its argument goes from −½ to ½."""
    return where(above_middle < 0.5, maximum(above_middle + 0.5, 0.0), 1.0)


@helper
def _from_both_ends(b: Block, work: Block) -> Lanes:
    """Return Σ (log σ²)² for a lower triangle, or NaN if σ spreads too widely.

    b bᴴ has its large eigenvalues right, and its inverse the small ones. They are
    blended around the middle, so that neither list needs sorting.
    """
    logs = real_block(work)
    inverse_logs = real_block(block_at(work, 1))
    inverse = block_at(work, 2)
    spare = block_at(work, 3)

    rough_least, greatest = _rough_logs(b, logs, spare)
    total = full(0.0)
    for i in range(b.n):
        total += logs[i] * logs[i]
    if not _is_sensitive(logs, rough_least, greatest, total):
        return total

    dense.set_identity(inverse, full(1.0))
    dense.solve_lower(b, inverse)
    _, inverse_greatest = _rough_logs(inverse, inverse_logs, spare)
    least = 0.0 - inverse_greatest
    middle = 0.5 * (least + greatest)

    blended = full(0.0)
    for i in range(b.n):
        blended += logs[i] * logs[i] * _share(logs[i] - middle)
        # The inverse's logarithms have the opposite sign, and so the other share.
        blended += inverse_logs[i] * inverse_logs[i] * _share(inverse_logs[i] + middle)

    # Each end must resolve its half of the spread, and the blend's ½ beyond.
    return where(greatest - least < 2.0 * _WIDEST - 1.0, blended, np.nan)


def _distances_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def distances(
        first: Rows,
        rows: Indices,
        second: Rows,
        columns: Indices,
        n: int,
        factored: bool,
        out: OutRows,
    ) -> None:
        """Find ‖log(A⁻¹B)‖ for each A = first[row] and B = second[column], or NaN.

        If ``factored``, the rows hold their Cholesky factors instead.
        """
        memory, b = workspace(n, 4 + EIGEN_BLOCKS)
        a = block_at(b, 1)
        result = real_block(b)
        for start in range(0, len(rows), WIDTH):
            dense.set_identity(b, full(0.0))
            _read_lower(first, rows, start, a)
            _read_lower(second, columns, start, b)
            definite = everywhere()
            if not factored:
                definite = dense.cholesky(a) & dense.cholesky(b)
            dense.solve_lower(a, b)

            square = full(np.nan)
            if n > _LARGEST_BY_JACOBI:
                square = _from_both_ends(b, a)
            if any_lane(definite & negated(square < np.inf)):
                logs = _spectrum(b, False)
                square = full(0.0)
                for i in range(n):
                    square += 4.0 * logs[i] * logs[i]

            result[0] = where(definite, sqrt(square), np.nan)
            write(result, out, start)
        release(memory)

    return distances


distances = _distances_kernel(real_workspace)
complex_distances = _distances_kernel(complex_workspace)
