"""Orthogonal Procrustes alignment of (m, r, k) factors: Yᵢ ↦ Yᵢ Qᵢ.

For complex factors Qᵢ is unitary, so it also takes out their phases.

Aligning each factor to the mean of all (Gower's generalized Procrustes analysis) is
smooth in the parameters, except where a factor has a direction at 90° from that mean.
There Qᵢ jumps or spins, so neighbours that are alike come out unlike: a *seam*.
Aligning each to a neighbour, along a spanning tree, is discrete parallel transport. It
has no seam on a line, but with several parameters its branches need not agree where
they meet.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from sksym._linalg.basic import adjoint, polar_factor
from sksym._typing import Array

# The iteration for the mean converges linearly, and any iterate is a usable reference.
_MAX_ITER = 50
# A relative change in the mean that is far below any error of interpolation.
_MEAN_TOLERANCE = 1e-10
# Products of factors of about unit norm resolve no shorter steps: about √ε.
_SHORTEST_STEP = 1e-7


def align_to(factors: Array, reference: Array) -> Array:
    """Return the Y Q that is nearest to ``reference``, for each factor Y."""
    return factors @ polar_factor(adjoint(factors) @ reference)


def align_to_mean(factors: Array, mean: Array | None = None) -> Array:
    """Bring each factor nearest to the mean of the results, starting from ``mean``.

    Without a start, the factors must be coordinates in their joint POD. Its leading
    modes are then the start.
    """
    if mean is None:
        amplitudes = np.linalg.norm(factors, axis=(0, 2))
        mean = np.eye(*factors.shape[1:]) * amplitudes[:, None]

    for _ in range(_MAX_ITER):
        aligned = align_to(factors, mean)
        previous = mean
        mean = aligned.mean(axis=0)
        if np.linalg.norm(mean - previous) <= _MEAN_TOLERANCE * np.linalg.norm(mean):
            break
    return aligned


def align_in_time(factors: Array, time_modes: Array) -> Array:
    """Rotate the factors Y of runs S = Y Vᴴ so that their columns vary alike in time.

    Each comes nearest to S W, where W holds the leading time modes of all the runs.
    Unlike S W itself, it keeps all the run's energy. Its sign or phase is the run's.
    """
    width = factors.shape[2]
    amplitudes = np.linalg.norm(factors, axis=1)
    weighted = time_modes * amplitudes[:, None]

    left, _, _ = np.linalg.svd(np.hstack([*weighted]), full_matrices=False)
    common = left[:, :width]
    common = np.pad(common, [(0, 0), (0, width - common.shape[1])])

    targets = factors @ (adjoint(time_modes) @ common)
    return align_to(factors, targets)


def align_to_neighbours(factors: Array, pairs: Array) -> Array:
    """Bring each factor nearest to its parent in a tree of the most alike ``pairs``."""
    count = len(factors)
    _, least = step_lengths(factors, pairs)
    ends = tuple(pairs.T.astype(np.int32))
    graph = coo_array((least[:, 0], ends), shape=(count, count))
    tree = minimum_spanning_tree(graph)
    order, parents = breadth_first_order(tree, 0, directed=False)

    aligned = factors.copy()
    for row in order[1:]:
        aligned[row] = align_to(factors[row], aligned[parents[row]])
    return aligned


def step_lengths(factors: Array, pairs: Array) -> tuple[Array, Array]:
    """Return |Yᵢ − Yⱼ| for (e, 2) pairs, and the least |Yᵢ − Yⱼ Q| over rotations Q.

    Column l of each (e, k) result leaves out the l strongest modes, whose steps would
    hide those of the weaker.
    """
    first, second = factors[pairs.T]
    left, _, right = np.linalg.svd(adjoint(first) @ second)
    actual_steps = (first - second) @ left
    least_steps = first @ left - second @ adjoint(right)
    return _tail_norms(actual_steps), _tail_norms(least_steps)


def _tail_norms(steps: Array) -> Array:
    """Return the norm of ``step[:, l:]`` for each step and each column l."""
    squares = np.square(np.abs(steps)).sum(axis=1)
    tails = squares[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.sqrt(tails) + _SHORTEST_STEP


def stretch(factors: Array, pairs: Array) -> Array:
    """Return the (k,) largest ratios of a step's length to the least it could be."""
    actual, least = step_lengths(factors, pairs)
    return (actual / least).max(axis=0)
