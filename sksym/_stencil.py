"""The weights that shape functions hand to the schemes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sksym._typing import Array


class Stencil(NamedTuple):
    """The k sites that matter to each of q queries, and their weights.

    Rows are padded with zero weights on any valid index. Every entry is finite,
    even in the rows that ``missing`` marks.
    """

    indices: Array | None  # (q, k) intp; None means all the sites, in order
    weights: Array  # (q, k), each row summing to one
    gradient: Array | None = None  # (q, d, k)
    hessian: Array | None = None  # (q, d, d, k)
    missing: Array | None = None  # (q,) bool: outside the domain, to come out as NaN

    def dense_indices(self) -> Array:
        """Return ``indices``, even if the stencil is dense."""
        if self.indices is not None:
            return self.indices
        count, width = self.weights.shape
        all_sites = np.arange(width, dtype=np.intp)
        return all_sites[None].repeat(count, axis=0)

    def select(self, rows: Array) -> "Stencil":
        """Return the stencil of some of the queries."""
        return Stencil._make(None if part is None else part[rows] for part in self)

    def compact(self, table: Array) -> tuple[Array, "Stencil"]:
        """Return a table with no more rows than are used, and the weights on that."""
        if self.indices is None or self.indices.size >= len(table):
            return table, self

        used_rows = table.take(self.indices.ravel(), axis=0)
        places = np.arange(self.indices.size).reshape(self.indices.shape)
        return used_rows, Stencil(places, self.weights)

    def gather(self, table: Array) -> Array:
        """Return each query's rows of ``table``, as (q, k, ...)."""
        if self.indices is None:
            return np.broadcast_to(table, (len(self.weights), *table.shape))
        return table.take(self.indices, axis=0)

    def gather_across(self, table: Array) -> Array:
        """Like `gather`, in Fortran's order, so that loops run across the queries."""
        table, stencil = self.compact(table)
        return table.T.take(stencil.dense_indices().T, axis=-1).T

    def combine(self, table: Array, weights: Array | None = None) -> Array:
        """Return Σ φᵢ tableᵢ, or the same sum over ``gradient`` or ``hessian``."""
        if weights is None:
            weights = self.weights

        # Each partial derivative is one more row of weights, on its query's indices.
        matrix = weights.reshape(-1, weights.shape[-1])
        if self.indices is not None:
            rows_per_query = len(matrix) // len(weights)
            columns = np.repeat(self.indices, rows_per_query, axis=0)
            matrix = Stencil(columns, matrix).as_sparse(len(table))

        total = matrix @ table.reshape(len(table), -1)
        return total.reshape(weights.shape[:-1] + table.shape[1:])

    def as_sparse(self, count: int) -> csr_array:
        """Return the (q, count) matrix of the weights."""
        queries, width = self.weights.shape
        entries = self.weights.ravel()
        columns = self.dense_indices().ravel()
        row_starts = np.arange(0, entries.size + 1, width)
        return csr_array((entries, columns, row_starts), shape=(queries, count))
