"""Weights on scattered sites: powers of distances, and walks through simplices.

The plain versions are `RadialFunction.fill` and `Simplices._walk`.
"""

import numpy as np

from sksym._kernels.compiler import inlined, kernel
from sksym._kernels.signature import IndexRows, OutIndices, OutRows, Rows
from sksym._kernels.simd.lanes import scalar_root


@kernel
def odd_powers(
    queries: Rows, columns: Rows, power: int, factor: float, out: OutRows
) -> None:
    """Find ``factor`` times the distances to the power 1, 3 or 5.

    They are to m points given as (r, m) ``columns``, and fill m columns of ``out``.
    """
    count = columns.shape[1]
    for i in range(len(queries)):
        row = out[i]
        for j in range(count):
            row[j] = 0.0

        for axis in range(len(columns)):
            x = queries[i, axis]
            column = columns[axis]
            for j in range(count):
                difference = x - column[j]
                row[j] += difference * difference

        for j in range(count):
            square = row[j]
            if power == 1:
                even_power = 1.0
            elif power == 3:
                even_power = square
            else:
                even_power = square * square
            row[j] = factor * even_power * scalar_root(square)


@kernel
def to_interior(
    points: Rows,
    origins: Rows,
    slopes: Rows,
    across: IndexRows,
    margin: float,
    longest: int,
    cells: OutIndices,
    weights: OutRows,
) -> None:
    """Walk from ``cells``, filling them and the barycentric ``weights``.

    A cell becomes −1 unless all its weights exceed ``margin``.
    """
    # With the rank a constant, the loops over it are unrolled.
    rank = points.shape[1]
    if rank == 2:
        _walk(2, points, origins, slopes, across, margin, longest, cells, weights)
    elif rank == 3:
        _walk(3, points, origins, slopes, across, margin, longest, cells, weights)
    else:
        _walk(rank, points, origins, slopes, across, margin, longest, cells, weights)


@inlined
def _walk(
    rank: int,
    points: Rows,
    origins: Rows,
    slopes: Rows,
    across: IndexRows,
    margin: float,
    longest: int,
    cells: OutIndices,
    weights: OutRows,
) -> None:
    """Leave each cell by the face opposite the corner of least weight."""
    for i in range(len(points)):
        cell = cells[i]
        least = 0.0
        for _ in range(longest):
            here = np.uintp(cell)
            worst = 0
            least = np.inf
            for corner in range(rank + 1):
                change = 0.0
                for axis in range(rank):
                    slope = slopes[here, np.uintp(axis * (rank + 1) + corner)]
                    change += (points[i, axis] - origins[here, axis]) * slope
                at_origin = 1.0 if corner == 0 else 0.0
                weight = change + at_origin
                weights[i, corner] = weight
                worst = corner if weight < least else worst
                least = min(least, weight)

            if least >= -margin:
                break
            cell = across[here, np.uintp(worst)]
            if cell < 0:  # the edge of the hull
                break
        cells[i] = cell if least > margin else -1
