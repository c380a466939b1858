"""Stacks of symmetric banded matrices, in LAPACK's storage.

``bands[d, m, j]`` is the entry (j + d, j) of matrix m. A stack is factored in one call,
as a single matrix with the others down its diagonal.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import csc_array

from sksym._typing import Array


def gram_bands(rows: Array, firsts: Array, weights: Array, size: int) -> Array:
    """Return AᵀWA for each column of ``weights``.

    Row i of A has the entries ``rows[i]`` from column ``firsts[i]`` on, and A has
    ``size`` columns.
    """
    count, depth = rows.shape
    bands = np.zeros((depth, size, weights.shape[1]))
    sums = csc_array((np.ones(count), firsts, np.arange(count + 1)), (size, count))

    for left, right in combinations_with_replacement(range(depth), 2):
        np.multiply(rows[:, left], rows[:, right], out=sums.data)
        bands[right - left, left:] += (sums @ weights)[: size - left]
    return bands.swapaxes(1, 2)


def cholesky(bands: Array) -> Array:
    """Return the lower Cholesky factors."""
    joined = bands.reshape(len(bands), -1)
    factor = cholesky_banded(joined, lower=True, check_finite=False)
    return factor.reshape(bands.shape)


def solve(factor: Array, right: Array) -> Array:
    """Solve for (size, columns) right-hand sides, with one matrix or one for each."""
    joined = factor.reshape(len(factor), -1)
    stacked = right.T.reshape(-1, joined.shape[1]).T
    solved = cho_solve_banded((joined, True), stacked, check_finite=False)
    return solved.T.reshape(-1, len(right)).T


def inverse_blocks(bands: Array, factor: Array, firsts: Array) -> Array:
    """Return the diagonal blocks of the inverses that start at the rows ``firsts``.

    A block is as wide as the band is deep, so it cuts the rows before it off from those
    after it. Its inverse is then the matrix's own block less two Schur complements: one
    for the rows before, which ``factor`` holds, and one for the rows after, which the
    factor of the reversed matrix holds.
    """
    depth, _, size = bands.shape
    lower = _lower_blocks(bands, firsts)
    own = lower + np.tril(lower, -1).swapaxes(-1, -2)

    forward = _lower_blocks(factor, firsts)
    backward = _lower_blocks(cholesky(_reverse(bands)), size - depth - firsts)
    backward = backward[..., ::-1, :]
    both = np.concatenate([forward, backward], axis=-1)
    return np.linalg.inv(both @ both.swapaxes(-1, -2) - own)


def _lower_blocks(bands: Array, firsts: Array) -> Array:
    """Return the lower triangles of diagonal blocks, as (matrices, blocks, k, k)."""
    depth, count, _ = bands.shape
    blocks = np.zeros((count, len(firsts), depth, depth))
    for column, row in combinations_with_replacement(range(depth), 2):
        blocks[..., row, column] = bands[row - column].take(firsts + column, axis=1)
    return blocks


def _reverse(bands: Array) -> Array:
    """Return the matrices with their rows and columns in the opposite order."""
    size = bands.shape[2]
    flipped = np.zeros_like(bands)
    for offset, band in enumerate(bands):
        flipped[offset, :, : size - offset] = band[:, : size - offset][:, ::-1]
    return flipped
