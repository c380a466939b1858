"""Kriging on any number of noisy sites, by a partition of unity (Babuška and Melenk).

The sites are pooled into `cells`. If those are still many, a `partition` of space puts
them in overlapping patches. Each has a `System` on the cells in and around it, and the
patches' shares blend the results. Time and memory are linear in the sites.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.spatial import KDTree

from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions import _jets as jets
from sksym.shape_functions._kriging.cells import Cells, cell_labels
from sksym.shape_functions._kriging.covariances import COVARIANCES
from sksym.shape_functions._kriging.partition import Partition
from sksym.shape_functions._kriging.settings import MOST_SITES, Settings
from sksym.shape_functions._kriging.system import System, Units
from sksym.shape_functions._sites.extent import unit_box

# One system takes this many cells for each axis, as patches see less in more axes.
_CELLS_PER_AXIS = 500
# Axes beyond this count earn no more cells, which bounds the cost of that system.
_MOST_AXES = 4
# Patches of fewer cells than this would be mostly border.
_LEAST_CAPACITY = 256
# A system also takes this many neighbours of each cell in its patch.
_NEIGHBOURS = 20
# It does so again among samples of the cells, each this many times sparser than the
# last, which lets it see across gaps.
_THINNING = 16
# The entries of all the factors that are kept, or 240 MB. The rest are found anew.
_KEPT_ENTRIES = 3e7
# Few queries are in more patches than this, which sizes the chunks of queries.
_USUAL_PATCHES = 3


def condition(sites: Array, weights: Array, settings: Settings) -> "System | Patches":
    """Return the process given its sites: exactly, if they are few enough."""
    if len(sites) > MOST_SITES:
        return Patches(sites, weights, settings)
    return System(sites, weights, settings)


class Patches:
    """Local systems on cells, with the methods of one `System` on the sites."""

    def __init__(self, sites: Array, weights: Array, settings: Settings) -> None:
        offset, ranges = unit_box(sites)
        scale = ranges * settings.lengths
        kernel = COVARIANCES[settings.kernel]
        labels = cell_labels((sites - offset) / scale, weights, kernel, settings.noise)
        self._sites = sites
        self.cells = Cells(sites, weights, labels)

        centroids = self.cells.centroids
        self._partition = Partition(centroids, scale, _capacity(centroids))
        # The cells of each patch's system.
        self._members = _surround((centroids - offset) / scale, self._partition.members)

        units = Units(scale=scale, weight=np.median(weights))
        self._systems = [
            System(centroids[members], self.cells.totals[members], settings, units)
            for members in self._members
        ]

        # In the table of coefficients, each system's rows follow those of the last.
        sizes = np.array([system.width + system.terms for system in self._systems])
        self._slots = np.split(np.arange(sizes.sum()), sizes.cumsum())
        self._is_kept = (sizes**2).cumsum() < _KEPT_ENTRIES
        self.width = int(sizes[:_USUAL_PATCHES].sum())

    def _system(self, patch: int) -> System:
        """Return a patch's system, or a copy whose factors are dropped with it."""
        system = self._systems[patch]
        return system if self._is_kept[patch] else copy(system)

    def _blend(
        self,
        queries: Array,
        order: int,
        local: Callable[[int, Array], tuple[Array, Stencil]],
    ) -> Stencil:
        """Join the indices and stencils of ``local(patch, rows)``, by their shares.

        In a query's row of the result, the weights of its patches lie side by side.
        """
        pieces = []
        filled = np.zeros(len(queries), int)
        for patch, rows, share in self._partition.shares(queries, order):
            indices, stencil = local(patch, rows)
            width = indices.shape[-1]
            places = rows[:, None], filled[rows, None] + np.arange(width)
            pieces.append((places, indices, jets.product(share, jets.jet_of(stencil))))
            filled[rows] += width

        count, dimension = queries.shape
        widest = filled.max()
        columns = np.zeros((count, widest), np.intp)
        jet = [np.zeros((count, *[dimension] * n, widest)) for n in range(order + 1)]
        for places, indices, parts in pieces:
            columns[places] = indices
            for whole, part in zip(jet, parts, strict=True):
                np.moveaxis(whole, -1, 1)[places] = np.moveaxis(part, -1, 1)
        return Stencil(columns, *jet)

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        def local(patch: int, rows: Array) -> tuple[Array, Stencil]:
            stencil = self._system(patch).stencil(queries[rows], order)
            return self._members[patch], stencil

        return self._blend(queries, order, local)

    def features(self, queries: Array, order: int = 0) -> Stencil:
        def local(patch: int, rows: Array) -> tuple[Array, Stencil]:
            features = self._systems[patch].features(queries[rows], order)
            return self._slots[patch], features

        return self._blend(queries, order, local)

    def coefficients(self, table: Array) -> Array:
        means = self.cells.averaging @ table
        parts = [
            self._system(patch).coefficients(means[members])
            for patch, members in enumerate(self._members)
        ]
        return np.vstack(parts)

    def leave_one_out(self, rows: Array) -> Stencil:
        def local(patch: int, picks: Array) -> tuple[Array, Stencil]:
            return self._leave_out_of_patch(patch, rows[picks])

        return self._blend(self._sites[rows], 0, local)

    def _leave_out_of_patch(self, patch: int, rows: Array) -> tuple[Array, Stencil]:
        """A smoother with the weight h on a value y predicts (ŷ − h y) / (1 − h).

        The indices are those of the patch's cells, followed by that of y itself.
        """
        system = self._system(patch)
        members = self._members[patch]
        shares = self.cells.shares[rows]
        is_own_cell = members == self.cells.labels[rows, None]
        weights = system.stencil(self._sites[rows]).weights

        # For a cell's only site 1 − h may vanish, so a row of H stands in for the
        # weights. That gives Rippa's formula.
        alone = shares == 1
        weights[alone] = system.precision(is_own_cell[alone].argmax(axis=1))

        leverages = shares * (weights * is_own_cell).sum(axis=1)
        (left_out,) = jets.normalize([np.c_[weights, -leverages]])
        cell_indices = np.tile(members, (len(rows), 1))
        value_indices = len(self.cells.totals) + rows
        return np.column_stack([cell_indices, value_indices]), Stencil(None, left_out)

    def variance(self, queries: Array) -> Array:
        variances = np.zeros(len(queries))
        for patch, rows, (share,) in self._partition.shares(queries, 0):
            variances[rows] += share[:, 0] * self._system(patch).variance(queries[rows])
        return variances

    def gains(self, candidates: Array, targets: Array) -> Array:
        """Return the candidates' own variances.

        Patches are for dense sites, where a new value lowers few other variances.
        """
        return self.variance(candidates)


def _capacity(centroids: Array) -> float:
    """Return how many cells a patch may hold.

    More cells get smaller patches, whose matrices add up to the largest single one.
    """
    count, dimension = centroids.shape
    entries = (_CELLS_PER_AXIS * min(dimension, _MOST_AXES)) ** 2
    return max(_LEAST_CAPACITY, entries / count)


def _surround(points: Array, cores: list[Array]) -> list[Array]:
    """Add to each array of rows the points around it, ever sparser with distance."""
    members = list(cores)
    stride = 1
    while len(points) > stride * _NEIGHBOURS:
        tree = KDTree(points[::stride])
        for patch, core in enumerate(cores):
            _, neighbours = tree.query(points[core[::stride]], _NEIGHBOURS)
            members[patch] = np.union1d(members[patch], stride * neighbours)
        stride *= _THINNING
    return members
