"""Means and medians on a product of spaces, which are those of each factor alone.

The copies of a factor become further rows of one batch, so there is no loop over them.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from sksym._schemes.equation import Each
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.spaces._geometry import Geometry
from sksym.spaces._products.factors import Factor

Solver: TypeAlias = Callable[[Geometry, Array, Stencil], tuple[Array, ...]]
"""From a stack of data and q rows of weights on it, to arrays of q rows."""

# The most bytes of values in one batch. A solver needs about 12 times that in all.
_BATCH_BYTES = 2**21


def by_factor(
    solver: Solver, parts: Iterable[tuple[Factor, Array]], stencil: Stencil, each: Each
) -> list[tuple[Array, ...]]:
    """Solve on each factor, and group the arrays by the solver's kinds of result.

    Each item of the list holds a (q, copies, ...) array for every factor.
    """
    results = [
        _solve_copies(solver, factor, data, stencil, each) for factor, data in parts
    ]
    return list(zip(*results, strict=True))


def _solve_copies(
    solver: Solver, factor: Factor, data: Array, stencil: Stencil, each: Each
) -> list[Array]:
    """Solve for (n, copies, ...) data, with one row for each query and copy."""
    n_copies = factor.count
    stack = np.ascontiguousarray(data).reshape(-1, *data.shape[2:])
    if n_copies == 1:
        return [result[:, None] for result in solver(factor.geometry, stack, stencil)]

    indices = stencil.dense_indices()
    n_queries, width = stencil.weights.shape
    n_rows = n_queries * n_copies
    row_bytes = width * factor.geometry.point_bytes
    batch_size = max(int(_BATCH_BYTES // row_bytes), 1)

    def solve_batch(start: int) -> tuple[Array, ...]:
        rows = np.arange(start, min(start + batch_size, n_rows), dtype=np.intp)
        query, copy = np.divmod(rows, n_copies)
        batch = Stencil(
            indices=indices[query] * n_copies + copy[:, None],
            weights=stencil.weights[query],
        )
        return solver(factor.geometry, stack, batch)

    batches = each(solve_batch, range(0, n_rows, batch_size))
    by_result = zip(*batches, strict=True)
    return [factor.unstack(np.concatenate(pieces)) for pieces in by_result]
