"""From coordinates in a joint span to bases of full length."""

from collections.abc import Callable
from itertools import product

import numpy as np

from sksym._linalg.factored_basis import FactoredBasis
from sksym._parallel import Workers
from sksym._typing import Array

# Queries go side by side, in a product this wide, which runs at BLAS's best rate.
_PRODUCT_COLUMNS = 256
# A block of this many rows stays in the cache until it is dealt out to its queries.
_BLOCK_ROWS = 256


def evaluate_and_lift(
    task: Callable[[Array], tuple[Array, ...]], span: FactoredBasis, queries: Array
) -> tuple[Array, ...]:
    """Run a scheme's task on one chunk, and lift its values."""
    coordinates, ambiguous, residuals = task(queries)
    return span @ coordinates, ambiguous, residuals


def lift(span: FactoredBasis | None, coordinates: Array, workers: Workers) -> Array:
    """Return ``span @ coordinates``, for a stack. No span stands for the identity."""
    if span is None:
        return coordinates
    *batch, rank, p = coordinates.shape
    columns = span.columns
    stack = span.mixed(coordinates.reshape(-1, rank, p))
    lifted = np.empty((len(stack), len(columns), p), np.result_type(columns, stack))

    group_size = max(_PRODUCT_COLUMNS // p, 1)
    # A narrow product leaves room in the cache for a taller block.
    height = _BLOCK_ROWS * max(1, _PRODUCT_COLUMNS // max(rank, len(stack) * p))

    def lift_group(job: tuple[int, range]) -> None:
        """Fill in some rows of the group of bases that starts at ``first``."""
        first, rows = job
        group = slice(first, first + group_size)
        side_by_side = stack[group].swapaxes(0, 1).reshape(rank, -1)
        for start in rows[::height]:
            stop = min(start + height, rows.stop)
            entries = (columns[start:stop] @ side_by_side).reshape(stop - start, -1, p)
            lifted[group, start:stop] = entries.swapaxes(0, 1)

    row_bytes = columns[0].nbytes + lifted[:group_size, 0].nbytes
    row_chunks = workers.chunks(len(columns), row_bytes)
    group_starts = range(0, len(stack), group_size)
    workers.each(lift_group, list(product(group_starts, row_chunks)))
    return lifted.reshape(*batch, len(columns), p)
