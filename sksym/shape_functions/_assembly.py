"""Putting stencils together from parts."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from sksym._errors import renumbered
from sksym._linalg.blocking import row_blocks
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._jets import jet_of


def in_chunks(function: Callable[..., Stencil], items: Array, entries: int) -> Stencil:
    """Evaluate in pieces, where each item needs temporaries of ``entries`` entries."""
    parts = []
    for rows in row_blocks(max(len(items), 1), entries):
        with renumbered(range(rows.start, rows.stop)):
            parts.append(function(items[rows]))
    return stack(parts)


def stack(parts: Sequence[Stencil]) -> Stencil:
    """Join stencils row after row, padding the narrow ones. Drops ``missing``."""
    if len(parts) == 1:
        return parts[0]
    jet = [_join_padded(arrays) for arrays in zip(*map(jet_of, parts), strict=True)]
    if all(part.indices is None for part in parts):
        return Stencil(None, *jet)
    return Stencil(_join_padded([part.dense_indices() for part in parts]), *jet)


def _join_padded(arrays: Sequence[Array]) -> Array:
    """Concatenate along the first axis, padding the last with zeros."""
    width = max(array.shape[-1] for array in arrays)
    shape = sum(map(len, arrays)), *arrays[0].shape[1:-1], width
    joined, start = np.zeros(shape, arrays[0].dtype), 0
    for array in arrays:
        joined[start : start + len(array), ..., : array.shape[-1]] = array
        start += len(array)
    return joined


def blend(parts: Sequence[Stencil]) -> Stencil:
    """Average several predictions of the same queries, by inverse variance."""
    indices = np.concatenate([part.dense_indices() for part in parts], axis=1)
    variances = [np.square(part.weights).sum(axis=1) for part in parts]
    shares = zip(inverse_variance_shares(variances).T, parts, strict=True)
    weights = [share[:, None] * part.weights for share, part in shares]
    return Stencil(indices, np.concatenate(weights, axis=1))


def inverse_variance_shares(variances: Sequence[Array]) -> Array:
    """Return (q, parts) shares, inverse to the variance that noise gives each part."""
    shares = 1 / np.stack(variances, axis=1)
    return shares / shares.sum(axis=1, keepdims=True)


def from_inverse(inverse: Array, rows: Array) -> Stencil:
    """Leave out sites, given their rows of the inverse B of a kernel system.

    By Rippa's formula, site j gets the weight −Bᵢⱼ/Bᵢᵢ.
    """
    own = np.arange(len(rows)), rows
    weights = -inverse / inverse[own][:, None]
    weights[own] = 0
    return Stencil(None, weights)


def reinsert_site(stencil: Stencil, row: int) -> Stencil:
    """Renumber the weights of a fit without site ``row`` to count all the sites."""
    if stencil.indices is None:
        return Stencil(None, np.insert(stencil.weights, row, 0.0, axis=1))
    return Stencil(stencil.indices + (stencil.indices >= row), stencil.weights)


def from_sparse(matrix: csr_array) -> Stencil:
    """Pad the rows of a sparse matrix to one length."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    indices, weights = np.zeros(filled.shape, np.intp), np.zeros(filled.shape)
    indices[filled], weights[filled] = matrix.indices, matrix.data
    return Stencil(indices, weights)


def padded_rows(arrays: Sequence[Array]) -> Array:
    """Stack flat arrays, padding the short ones with zeros."""
    rows = [array[None] for array in arrays]
    return _join_padded(rows) if len(rows) > 1 else rows[0]
