"""Orthogonal Procrustes alignment of (m, r, k) factors: Yᵢ ↦ Yᵢ Qᵢ.

For complex factors Qᵢ is unitary, so it also takes out their phases.

Aligning each factor to the mean of all (Gower's generalized Procrustes analysis) is
smooth in the parameters, except where a factor has a direction at 90° from that mean.
There Qᵢ jumps or spins, so neighbours that are alike come out unlike. Aligning each to
a neighbour, along a spanning tree, is discrete parallel transport. It has no such seam
on a line, but with several parameters its branches need not agree where they meet.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from sksym._linalg.basic import adjoint, polar_factor
from sksym._typing import Array

# The iteration for the mean converges linearly, and any iterate is a usable reference.
_MAX_ITER, _TOL = 50, 1e-10
# Products of factors of about unit norm resolve no shorter steps: about √ε.
_SHORTEST_STEP = 1e-7


def align_to(factors: Array, reference: Array) -> Array:
    """Return the Y Q that is nearest to ``reference``, for each factor Y."""
    return factors @ polar_factor(adjoint(factors) @ reference)


def align_to_mean(factors: Array, mean: Array | None = None) -> Array:
    """Bring each factor nearest to the mean of the results, from a guess at that.

    Without one the coordinates must be those of their POD, whose leading modes serve.
    """
    if mean is None:
        energies = np.linalg.norm(factors, axis=(0, 2))
        mean = np.eye(*factors.shape[1:]) * energies[:, None]
    for _ in range(_MAX_ITER):
        aligned = align_to(factors, mean)
        last, mean = mean, aligned.mean(axis=0)
        if np.linalg.norm(mean - last) <= _TOL * np.linalg.norm(mean):
            break
    return aligned


def align_in_time(factors: Array, time_modes: Array) -> Array:
    """Rotate the factors Y of runs S = Y Vᴴ so that a column means the same in each.

    Each comes nearest to S W, where W holds the leading time modes of all the runs.
    Unlike S W itself, it keeps all the run's energy. Its sign or phase is the run's.
    """
    width = factors.shape[2]
    weighted = time_modes * np.linalg.norm(factors, axis=1)[:, None]
    common = np.linalg.svd(np.hstack([*weighted]), full_matrices=False)[0][:, :width]
    common = np.pad(common, [(0, 0), (0, width - common.shape[1])])
    return align_to(factors, factors @ (adjoint(time_modes) @ common))


def align_to_neighbours(factors: Array, pairs: Array) -> Array:
    """Bring each factor nearest to its parent in a tree of the most alike ``pairs``."""
    count, lengths = len(factors), step_lengths(factors, pairs)[1][:, 0]
    graph = coo_array((lengths, tuple(pairs.T.astype(np.int32))), (count, count))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, False)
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
    steps = [(first - second) @ left, first @ left - second @ adjoint(right)]
    tails = np.square(np.abs(steps)).sum(axis=2)[..., ::-1].cumsum(axis=2)[..., ::-1]
    actual, least = np.sqrt(tails) + _SHORTEST_STEP
    return actual, least


def stretch(factors: Array, pairs: Array) -> Array:
    """Return the (k,) largest ratios of a step's length to the least it could be."""
    return np.divide(*step_lengths(factors, pairs)).max(axis=0)
