"""Factorizations of tall matrices, through their Gram matrices where that is safe."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from sksym._linalg.basic import EPSILON
from sksym._typing import Array

Weigh: TypeAlias = Callable[[Array], Array]

_BLOCK_ENTRIES = 2**16  # of the rows that are worked on together, in the cache
# Cholesky's Q is off orthonormal by ε times the square of the condition number.
_ONE_PASS, _TWO_PASSES = 40, 1e6
_SPARE_VECTORS = 6


def side_by_side_qr(parts: Sequence[Array]) -> tuple[Array, Array]:
    """Return the QR factors of matrices side by side, whatever their rank."""
    n, width = len(parts[0]), sum(part.shape[1] for part in parts)
    tall, gram = np.empty((n, width)), np.zeros((width, width))
    for rows in _blocks(tall):
        block = np.concatenate([part[rows] for part in parts], axis=1, out=tall[rows])
        gram += block.T @ block
    squares = np.linalg.eigvalsh(gram)
    if not squares[0] * _TWO_PASSES**2 > squares[-1]:
        return _householder(tall)
    factor = np.linalg.cholesky(gram).T
    if squares[0] * _ONE_PASS**2 < squares[-1]:
        multiply_in_place(tall, np.linalg.inv(factor))
        again = np.linalg.cholesky(tall.T @ tall).T
        return _with_signs(tall, again, again @ factor)
    return _with_signs(tall, factor, factor)


def _with_signs(tall: Array, divisor: Array, factor: Array) -> tuple[Array, Array]:
    """Return Q = tall / divisor and R, with the signs of Householder's method.

    Those are the signs S that keep the pivots of Q − S from cancelling.
    """
    inverse = np.linalg.inv(divisor)
    top, signs = tall[: len(factor)] @ inverse, np.empty(len(factor))
    for k in range(len(top)):
        signs[k] = -1 if top[k, k] >= 0 else 1
        top[k + 1 :] -= np.outer(top[k + 1 :, k] / (top[k, k] - signs[k]), top[k])
    multiply_in_place(tall, inverse * signs)
    return tall, signs[:, None] * factor


def _householder(tall: Array) -> tuple[Array, Array]:
    """Factorize each block of rows, and then the stack of their triangles."""
    width = tall.shape[1]
    count = max(1, len(tall) // max(4 * _BLOCK_ENTRIES // width, 16 * width))
    blocks, triangles, gains = np.array_split(tall, count), [], []
    for block in blocks:
        packed, t, _ = lapack.dgeqrt(width, block)
        triangles.append(np.triu(packed[:width]))
        packed[:width] = np.tril(packed[:width], -1) + np.eye(width)
        block[...] = packed
        gains.append(np.triu(t) @ -packed[:width].T)
    turns, factor = np.eye(width), triangles[0]
    if count > 1:
        turns, factor = np.linalg.qr(np.concatenate(triangles))
    for block, gain, turn in zip(blocks, gains, np.split(turns, count), strict=True):
        multiply_in_place(block, gain @ turn)
        block[:width] += turn
    return tall, factor


def multiply_in_place(tall: Array, square: Array) -> None:
    for rows in _blocks(tall):
        tall[rows] = tall[rows] @ square


def _blocks(tall: Array) -> list[slice]:
    height = max(_BLOCK_ENTRIES // tall.shape[1], 256)
    return [slice(start, start + height) for start in range(0, len(tall), height)]


def leading_svd(matrix: Array, rank: int, weigh: Weigh) -> tuple[Array, Array] | None:
    """Return ``rank`` left singular vectors, and at least one more singular value.

    The Gram matrix gives a first answer, which subspace iteration refines. None says
    that its residual did not fall to that of a full SVD, or that one is as quick.
    """
    (n, count), width = matrix.shape, rank + _SPARE_VECTORS
    if min(n, count) < 2 * width or n * count < 20_000:
        return None
    weighted = weigh(matrix)
    wide = count > n and weighted is matrix
    gram = matrix @ matrix.T if wide else matrix.T @ weighted
    if not 1e-200 < np.trace(gram) < 1e200:
        return None
    squares, vectors = np.linalg.eigh(gram)
    if not squares[-rank] > 1e-13 * squares[-1]:  # too weak for the Gram matrix to see
        return None
    images = vectors[:, -width:] if wide else matrix @ vectors[:, -width:]
    for _ in range(3):
        basis = side_by_side_qr([images / (np.linalg.norm(images, axis=0) + 1e-300)])[0]
        if weighted is not matrix:
            gains, axes = np.linalg.eigh(basis.T @ weigh(basis))
            if not gains[0] > 1e-12 * gains[-1]:
                return None
            basis = basis @ (axes / np.sqrt(gains))
        turn, values, right = np.linalg.svd(basis.T @ weighted, full_matrices=False)
        left, images = basis @ turn[:, :rank], matrix @ right.T
        missed = images[:, :rank] - left * values[:rank]
        if np.vdot(missed, weigh(missed)) <= rank * (16 * EPSILON * values[0]) ** 2:
            return left, values
    return None
