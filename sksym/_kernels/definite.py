"""Factors, logarithms and distances: `sksym._linalg.definite` across lanes."""

from collections.abc import Callable

import numpy as np

from sksym._kernels.compiler import helper, kernel, release
from sksym._kernels.series import LEAST_RATIO, MOST_SENSITIVITY, TINY
from sksym._kernels.signature import Indices, OutRows, Rows
from sksym._kernels.simd import dense
from sksym._kernels.simd.blocks import (
    WORKSPACES,
    Block,
    Lanes,
    Workspace,
    block_at,
    keep_out_of_line,
    read,
    real_block,
    write,
)
from sksym._kernels.simd.elementary import LOG_2, exp, log
from sksym._kernels.simd.jacobi import orthogonalize
from sksym._kernels.simd.lanes import (
    WIDTH,
    any_lane,
    conj,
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
            a[i, j], a[j, i] = conj(a[j, i]), conj(a[i, j])


@helper
def _by_gram(b: Block, vectors: bool) -> bool:
    """Diagonalize b bᴴ in the next block. Return whether every lane is accurate."""
    left = block_at(b, 1)
    dense.multiply_symmetric(b, b, left)
    values = diagonalize(left, vectors)
    if vectors:
        _take_adjoint(left)
    least = greatest = values[0]
    for i in range(b.n):
        least = where(values[i] < least, values[i], least)
        greatest = maximum(values[i], greatest)
    return not any_lane(least <= LEAST_RATIO * greatest)


@helper
def _rotate_roughly(c: Block) -> None:
    """Turn the rows of c by the eigenvectors of c cᴴ, which spares Jacobi most work."""
    vectors, rows = block_at(c, 1), block_at(c, 2)
    dense.multiply_symmetric(c, c, vectors)
    diagonalize(vectors, True)
    dense.copy(c, rows)
    dense.multiply(vectors, rows, c)


@helper
def _spectrum(b: Block, vectors: bool) -> Block:
    """Return log σ of b, or NaN if inexact. The next block gets its left vectors."""
    n, left, values = b.n, block_at(b, 1), real_block(block_at(b, 2))
    power = exponent(dense.max_norm(b))
    dense.scale(b, power_of_two(0.0 - power), full(0.0), b)
    if n <= _LARGEST_BY_JACOBI or not _by_gram(b, vectors):
        _take_adjoint(b)
        if n > _LARGEST_BY_JACOBI:
            _rotate_roughly(b)
        orthogonalize(b, values, True, True)
        for j in range(n if vectors else 0):
            reciprocal = 1.0 / sqrt(values[j])
            for i in range(n):
                left[i, j] = conj(b[j, i]) * reciprocal
    for i in range(n):
        found = 0.5 * log(values[i]) + power * LOG_2
        values[i] = where(values[i] > _LEAST_VALUE, found, np.nan)
    return values


@helper
def _whiten(whitener: Array, lower: Block, out: Block) -> None:
    """out = whitener lower, two rows at a time. ``lower`` becomes its adjoint."""
    n, parts = lower.n, whitener.shape[1] // lower.n
    _take_adjoint(lower)
    for i in range(0, n, 2):
        first, second = whitener[i], whitener[min(i + 1, n - 1)]
        for j in range(n):
            above = below = full(0.0)
            for k in range(j, n):
                entry = conj(lower[j, k])
                x, y = np.uintp(k * parts), np.uintp(k * parts + parts - 1)
                above += of_kind(entry, first[x], first[y]) * entry
                below += of_kind(entry, second[x], second[y]) * entry
            out[i, j], out[min(i + 1, n - 1), j] = above, below


def _cholesky_kernel(workspace: Workspace) -> Callable[..., None]:
    @kernel
    def cholesky(matrices: Rows, n: int, out: OutRows) -> None:
        """Find the lower factors of (q, n·n) matrices, or NaN."""
        memory, a = workspace(n, 1)
        for start in range(0, len(matrices), WIDTH):
            read(matrices, start, a)
            definite = dense.cholesky(a) & (dense.max_norm(a) < np.inf)
            dense.scale(a, where(definite, 1.0, np.nan), full(0.0), a)
            write(a, out, start)
        release(memory)

    return cholesky


cholesky, complex_cholesky = map(_cholesky_kernel, WORKSPACES)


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
        left, result = block_at(b, 1), block_at(b, 3)
        for start in range(0, len(factors), WIDTH):
            read(factors, start, left if len(whitener) else b)
            if len(whitener):
                _whiten(whitener, left, b)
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


logarithms, complex_logarithms = map(_logarithms_kernel, WORKSPACES)


@helper
def _read_lower(matrices: Array, rows: Array, start: int, block: Block) -> None:
    """Fill a block's lower triangle from the matrices that ``rows`` names."""
    keep_out_of_line()
    n, parts = block.n, matrices.shape[1] // block.n**2
    for i in range(n):
        for lane in range(WIDTH):
            row = np.uintp(rows[np.uintp(min(start + lane, len(rows) - 1))])
            for entry in range(i * n * parts, (i * n + i + 1) * parts):
                block.data[entry * WIDTH + lane] = matrices[row, np.uintp(entry)]


@helper
def _rough_logs(b: Block, logs: Block, work: Block) -> tuple[Lanes, Lanes]:
    """Find log σ² of b from b bᴴ, and return the least and the greatest."""
    power = exponent(dense.max_norm(b))
    dense.scale(b, power_of_two(0.0 - power), full(0.0), block_at(work, 1))
    dense.multiply_symmetric(block_at(work, 1), block_at(work, 1), work)
    values = diagonalize(work, False)
    least, greatest = full(np.inf), full(-np.inf)
    for i in range(b.n):
        found = log(maximum(full(TINY), values[i])) + 2.0 * LOG_2 * power
        logs[i] = where(values[i] < np.inf, found, np.nan)
        least, greatest = where(found < least, found, least), maximum(found, greatest)
    return least, greatest


@helper
def _from_both_ends(b: Block, work: Block) -> Lanes:
    """Return Σ (log σ²)² for a lower triangle, or NaN if σ spreads too widely.

    b bᴴ has its large eigenvalues right, and its inverse the small ones. They are
    blended around the middle, so that neither list needs sorting.
    """
    upper, lower = real_block(work), real_block(block_at(work, 1))
    inverse = block_at(work, 2)
    total, zero, one = full(0.0), full(0.0), full(1.0)
    least, greatest = _rough_logs(b, upper, block_at(work, 3))
    slopes = zero  # of the total, as in `sksym._linalg.definite._is_sensitive`
    for i in range(b.n):
        total += upper[i] * upper[i]
    wide = greatest - least > _WIDEST
    for i in range(b.n if any_lane(wide) else 0):
        slopes += upper[i] * upper[i] * exp(2.0 * (greatest - upper[i]))
    if not any_lane(wide & negated(sqrt(slopes) < MOST_SENSITIVITY * total)):
        return total
    dense.set_identity(inverse, one)
    dense.solve_lower(b, inverse)
    least = 0.0 - _rough_logs(inverse, lower, block_at(work, 3))[1]
    middle, total = 0.5 * (least + greatest), zero
    for i in range(b.n):
        # The inverse's logarithms have the opposite sign, and so the other share.
        for x, above in ((upper[i], upper[i] - middle), (lower[i], lower[i] + middle)):
            total += x * x * where(above < 0.5, maximum(above + 0.5, zero), one)
    return where(greatest - least < 2.0 * _WIDEST - 1.0, total, np.nan)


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
        for start in range(0, len(rows), WIDTH):
            dense.set_identity(b, full(0.0))
            _read_lower(first, rows, start, a)
            _read_lower(second, columns, start, b)
            definite = full(1.0) > 0
            if not factored:
                definite = dense.cholesky(a) & dense.cholesky(b)
            dense.solve_lower(a, b)
            total = _from_both_ends(b, a) if n > _LARGEST_BY_JACOBI else full(np.nan)
            if any_lane(definite & negated(total < np.inf)):
                logs, total = _spectrum(b, False), full(0.0)
                for i in range(n):
                    total += 4.0 * logs[i] * logs[i]
            real_block(b)[0] = where(definite, sqrt(total), np.nan)
            write(real_block(b), out, start)
        release(memory)

    return distances


distances, complex_distances = map(_distances_kernel, WORKSPACES)
