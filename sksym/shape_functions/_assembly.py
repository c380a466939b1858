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

    jets = [jet_of(part) for part in parts]
    jet = [_join_padded(same_order) for same_order in zip(*jets, strict=True)]
    if all(part.indices is None for part in parts):
        return Stencil(None, *jet)

    indices = _join_padded([part.dense_indices() for part in parts])
    return Stencil(indices, *jet)


def _join_padded(arrays: Sequence[Array]) -> Array:
    """Concatenate along the first axis, padding the last with zeros."""
    count = sum(map(len, arrays))
    width = max(array.shape[-1] for array in arrays)
    first = arrays[0]
    joined = np.zeros((count, *first.shape[1:-1], width), first.dtype)

    start = 0
    for array in arrays:
        stop = start + len(array)
        joined[start:stop, ..., : array.shape[-1]] = array
        start = stop
    return joined


def blend(parts: Sequence[Stencil]) -> Stencil:
    """Average several predictions of the same queries, by inverse variance."""
    variances = [np.square(part.weights).sum(axis=1) for part in parts]
    shares = inverse_variance_shares(variances)

    indices = [part.dense_indices() for part in parts]
    weights = [
        share[:, None] * part.weights
        for share, part in zip(shares.T, parts, strict=True)
    ]
    return Stencil(np.concatenate(indices, axis=1), np.concatenate(weights, axis=1))


def inverse_variance_shares(variances: Sequence[Array]) -> Array:
    """Return (q, parts) shares, inverse to the variance that noise gives each part."""
    precisions = 1 / np.stack(variances, axis=1)
    return precisions / precisions.sum(axis=1, keepdims=True)


def from_inverse(inverse: Array, rows: Array) -> Stencil:
    """Leave out sites, given their rows of the inverse B of a kernel system.

    By Rippa's formula, site j gets the weight −Bᵢⱼ/Bᵢᵢ.
    """
    diagonal = (np.arange(len(rows)), rows)
    weights = -inverse / inverse[diagonal][:, None]
    weights[diagonal] = 0
    return Stencil(None, weights)


def reinsert_site(stencil: Stencil, row: int) -> Stencil:
    """Renumber the weights of a fit without site ``row`` to count all the sites."""
    if stencil.indices is None:
        return Stencil(None, np.insert(stencil.weights, row, 0.0, axis=1))

    indices = np.where(stencil.indices >= row, stencil.indices + 1, stencil.indices)
    return Stencil(indices, stencil.weights)


def from_sparse(matrix: csr_array) -> Stencil:
    """Pad the rows of a sparse matrix to one length."""
    counts = np.diff(matrix.indptr)
    width = counts.max(initial=1)
    filled = np.arange(width) < counts[:, None]

    indices = np.zeros(filled.shape, np.intp)
    indices[filled] = matrix.indices
    weights = np.zeros(filled.shape)
    weights[filled] = matrix.data
    return Stencil(indices, weights)


def padded_rows(arrays: Sequence[Array]) -> Array:
    """Stack flat arrays, padding the short ones with zeros."""
    if len(arrays) == 1:
        return arrays[0][None]
    return _join_padded([array[None] for array in arrays])
