"""Delaunay triangulations, and how large they will be."""

from functools import cache
from math import comb, inf, log

import numpy as np
from scipy.spatial import Delaunay, QhullError

from sksym._typing import Array
from sksym.shape_functions._sites.span import tie_breaker, uniform_sequence

# The cells at each site multiply with the dimension; beyond this there are too many.
MOST_DIMENSIONS = 8
# Far above Qhull's rounding, and too small to change a cell that is not tied.
_SHEAR = 1e-6
# Trial triangulations stay quick while cells times dimensions is below this.
_MAX_TRIAL_WORK = 60_000
# Each trial's sample is larger than the last by this share, divided by the dimension.
_TRIAL_GROWTH = 3


@cache
def _shear(rank: int) -> Array:
    """Return a map so near the identity that it only decides ties.

    The corners of a lattice's cell lie on one sphere. Qhull would cut such cells
    as rounding dictates, so that neighbours disagree on their common face.
    """
    return np.eye(rank) + _SHEAR * np.triu(tie_breaker(rank, rank), 1)


def triangulate(points: Array) -> Array:
    """Return the (c, r + 1) simplices on points that span r ≥ 2 dimensions."""
    count, rank = points.shape
    if count == rank + 1:
        return np.arange(count)[None]

    sheared = (points - points.mean(axis=0)) @ _shear(rank)
    try:
        cells = Delaunay(sheared).simplices
    except QhullError as error:
        raise ValueError(
            "The sites could not be triangulated; they may lie very close to a line "
            "or plane. Drop the redundant coordinates, or use RBF()."
        ) from error

    # Qhull's point at infinity can leak into the cells of degenerate input.
    return cells[(cells < count).all(axis=1)]


def has_more_cells(points: Array, limit: int) -> bool:
    """Estimate whether the triangulation has more than ``limit`` cells.

    Their number depends on the layout: it is quadratic for sites on a curve in
    3-D. So it is extrapolated from samples of growing size.
    """
    count, rank = points.shape
    if rank > MOST_DIMENSIONS:
        return True
    if _most_cells(count, rank) <= limit:
        return False
    if rank <= 2:
        return True
    return _log_expected_cells(points) > log(limit)


def _log_expected_cells(points: Array) -> float:
    """Extrapolate the number of cells by a power law through the last two trials."""
    count, rank = points.shape
    shuffled = points[np.argsort(uniform_sequence(count))]

    size = rank + 1
    cells = 1
    exponent = inf
    while size < count and cells < _MAX_TRIAL_WORK // rank:
        next_size = min(count, int(size * (1 + _TRIAL_GROWTH / rank)) + 1)
        try:
            next_cells = max(1, len(triangulate(shuffled[:next_size])))
        except ValueError:  # the sample is flat
            next_cells = cells

        # Cells grow at least in proportion to the sites.
        exponent = max(1.0, log(next_cells / cells) / log(next_size / size))
        size = next_size
        cells = next_cells
    return log(cells) + exponent * log(count / size)


def _most_cells(count: int, rank: int) -> int:
    """Bound the cells by the facets of a cyclic polytope, one dimension up.

    This is McMullen's upper bound theorem.
    """
    half_down = (rank + 1) // 2
    half_up = (rank + 2) // 2
    first_term = comb(count - half_up, half_down)
    second_term = comb(max(count - half_down - 1, 0), half_up - 1)
    return first_term + second_term
