"""Predicting a node from those around it, since an element cannot lose one.

The prediction is a local polynomial of the elements' degree, or of the highest
degree that there are enough nodes for.
"""

from collections.abc import Callable
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import blend, from_sparse, in_chunks, stack
from sksym.shape_functions._elements.intervals import lagrange_polynomials
from sksym.shape_functions._radial.kernels import monomials
from sksym.shape_functions._sites.extent import TINY
from sksym.shape_functions._sites.lattice import Lattice
from sksym.shape_functions._sites.neighbours import Neighbours
from sksym.shape_functions._sites.plane import plane_through

# The most layers of cells in a patch. One seldom has enough nodes for the full degree.
_MOST_LAYERS = 4
# Added to squared distances in local units, so that no close node outweighs the rest.
_SOFTENING = 1e-4
# In a least-squares fit, singular values below this share of the largest are zero.
_RANK_CUTOFF = 1e-11
# A patch determines a polynomial if its weights reproduce each monomial within this.
# It may not, however many nodes it has, if they lie on a few lines.
_MAX_MONOMIAL_ERROR = 1e-9
# With fewer nodes than this for each term, a fit nearly interpolates, and swings.
_MIN_NODES_PER_TERM = 1.5


def from_lines(lattice: Lattice, rows: Array, degree: int) -> Stencil:
    """Interpolate along each axis of a full grid that is long enough, and average."""
    parts = []
    for number, axis in enumerate(lattice.axes):
        levels = axis.levels
        if len(levels) < degree + 2:
            continue

        own = lattice.positions[number][rows]
        others = _window_around(own[:, None], degree + 1, len(levels))
        (weights,) = lagrange_polynomials(levels[others.T], levels[own], 0)
        sites = lattice.sites_on_lines(number, rows, others)
        parts.append(Stencil(sites, weights.T))
    return blend(parts)


def _window_around(own: Array, size: int, length: int) -> Array:
    """Return ``size`` other positions around each of (q, 1) positions on an axis."""
    # If they cannot be split evenly, the side of the axis's centre gets one more.
    past_centre = 2 * own >= length
    below = np.where(past_centre, (size + 1) // 2, size // 2)

    first = np.clip(own - below, 0, length - size - 1)
    window = first + np.arange(size)
    return np.where(window >= own, window + 1, window)


def from_adjacent(
    lattice: Lattice, rows: Array, extend: bool, nearest: Callable[[], Neighbours]
) -> Stencil:
    """Fit a plane to the adjacent nodes of a grid, or failing any take the nearest.

    With ``extend``, a step off the grid becomes two steps the other way.
    """
    table = lattice.table
    steps = _steps(table.shape)

    def predict(rows: Array) -> Stencil:
        positions = np.stack([position[rows] for position in lattice.positions], axis=1)
        own = positions[:, None]
        targets = own + steps
        if extend:
            beyond = (targets < 0) | (targets >= table.shape)
            targets = np.where(beyond, own - 2 * steps, targets)

        # A target that is off the grid, or in a hole, gets a valid index and no weight.
        on_grid = (targets >= 0) & (targets < table.shape)
        targets[~on_grid] = 0
        others = np.ascontiguousarray(table[tuple(np.moveaxis(targets, 2, 0))])
        used = on_grid.all(axis=2) & (others >= 0)
        others[~used] = 0

        alone = np.flatnonzero(~used.any(axis=1))
        if len(alone):
            others[alone] = nearest().nearest_others(rows[alone])
            used[alone, 0] = True

        offsets = [
            axis.levels[position[rows, None]] - axis.levels[position[others]]
            for axis, position in zip(lattice.axes, lattice.positions, strict=True)
        ]
        return Stencil(others, plane_through(np.stack(offsets, axis=1), used))

    return in_chunks(predict, rows, steps.size)


def _steps(shape: tuple[int, ...]) -> Array:
    """Return the steps to the nodes that are adjacent along one or two axes."""
    varies = np.array(shape) > 1
    units = np.eye(len(shape), dtype=np.intp)[varies]
    straight = [*units, *-units]
    sums = [first + second for first, second in combinations(straight, 2)]
    diagonal = [step for step in sums if step.any()]
    return np.array(straight + diagonal)


def from_patches(
    points: Array, adjacent: csr_array, rows: Array, degree: int
) -> Stencil:
    """Fit a polynomial to the nodes of a mesh's cells around each of these nodes."""
    rank = points.shape[1]
    widest_patch = int(np.diff(adjacent.indptr)[rows].max())
    terms = comb(rank + degree, degree)

    def predict(rows: Array) -> Stencil:
        return _fit_growing_patches(points, adjacent, rows, degree)

    return in_chunks(predict, rows, widest_patch * terms)


def _fit_growing_patches(
    points: Array, adjacent: csr_array, rows: Array, degree: int
) -> Stencil:
    """Grow each patch until it determines the polynomial; else lower the degree."""
    parts = []
    places = []
    pending = np.arange(len(rows))
    for power in range(degree, 1, -1):
        members = adjacent[rows[pending]]
        for _ in range(_MOST_LAYERS):
            if not len(pending):
                break
            patch = _patch(points, members, rows[pending])
            weights, determined = _fit_polynomial(patch, power)
            parts.append(Stencil(patch.nodes[determined], weights[determined]))
            places.append(pending[determined])

            undetermined = np.flatnonzero(~determined)
            pending = pending[undetermined]
            members = members[undetermined] @ adjacent

    if len(pending):
        patch = _patch(points, adjacent[rows[pending]], rows[pending])
        parts.append(Stencil(patch.nodes, plane_through(patch.offsets, patch.used)))
        places.append(pending)

    given_order = np.argsort(np.concatenate(places))
    return stack(parts).select(given_order)


class _Patch(NamedTuple):
    """The nodes around each of q nodes, padded to k."""

    nodes: Array  # (q, k)
    offsets: Array  # (q, r, k), from those nodes to the one in the middle
    used: Array  # (q, k) bool: neither padding nor the middle node itself


def _patch(points: Array, members: csr_array, rows: Array) -> _Patch:
    """Gather the nodes that ``members`` marks around each of the nodes ``rows``."""
    stencil = from_sparse(members)
    nodes = stencil.dense_indices()
    used = (stencil.weights > 0) & (nodes != rows[:, None])
    offsets = points[rows, None] - points[nodes]
    return _Patch(nodes=nodes, offsets=offsets.swapaxes(1, 2), used=used)


def _fit_polynomial(patch: _Patch, degree: int) -> tuple[Array, Array]:
    """Return least-squares weights, and mark the patches that determine them well."""
    count, rank, width = patch.offsets.shape

    # In local units, a patch reaches to one along each axis.
    offsets = patch.offsets * patch.used[:, None]
    offsets /= np.abs(offsets).max(axis=2, keepdims=True, initial=TINY)
    design = monomials(offsets.swapaxes(1, 2).reshape(-1, rank), degree)[0]
    design = design.reshape(count, width, -1)
    terms = design.shape[2]

    # A node counts by the inverse of the first term that the polynomial lacks.
    squared_distances = np.square(offsets).sum(axis=1) + _SOFTENING
    row_scales = patch.used / squared_distances ** ((degree + 1) / 2)

    # The prediction at the middle is the fit's constant term.
    inverse = np.linalg.pinv(row_scales[..., None] * design, _RANK_CUTOFF)
    weights = row_scales * inverse[:, 0]

    # There the constant is one, and every other monomial is zero.
    errors = (weights[:, None] @ design)[:, 0] - np.eye(1, terms)
    exact = np.abs(errors).max(axis=1) < _MAX_MONOMIAL_ERROR
    enough = patch.used.sum(axis=1) >= _MIN_NODES_PER_TERM * terms
    return weights, enough & exact
