"""An RBF system on the sites around each query."""

from functools import cached_property

import numpy as np

from sksym._linalg.blocking import BUDGET
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._base import Basis
from sksym.shape_functions._jets import WeightJet
from sksym.shape_functions._radial.dense import Dense
from sksym.shape_functions._radial.kernels import monomials
from sksym.shape_functions._radial.systems import (
    DAMPING,
    TRUSTED_ERROR,
    Problem,
    RBFBasis,
)
from sksym.shape_functions._sites.extent import LEAST_RADIUS, TINY
from sksym.shape_functions._sites.neighbours import (
    Neighbourhood,
    NeighbourhoodBasis,
    Neighbours,
)
from sksym.shape_functions._sites.plane import whitening
from sksym.shape_functions._sites.surroundings import Surroundings

# At the fit, at most this many systems are solved, to see if they need damping.
_MOST_TRIALS = 32
# A polynomial with this share of the largest variance is not determined by the sites.
_UNDETERMINED_SHARE = 1e-12

# A query is in a gap if its nearest site is this share of the way to its farthest.
_GAP_SHARE = 0.45
# The most that weights may multiply noise by in a gap, where wider ones do better.
_GAIN_IN_GAP = 3
# The same among the sites, where a close pair can raise it by chance.
_GAIN_AMONG_SITES = 8
# The same for the change that the gradient gives across the neighbourhood.
_SLOPE_GAIN = 300

# Sound weights miss a linear field by at most this share of the neighbourhood's radius.
_MISSED_SHARE = 1e-11
# However small that radius, they may miss it by the rounding of a coordinate.
_COORDINATE_ROUNDING = 1e-14
# They miss its slope by at most this, since a derivative loses more digits.
_MISSED_SLOPE = 1e-8

# The smoothing against noise, beside kernels of size one.
_NOISE_SMOOTHING = 0.01
# Smoothing this strong takes all of a site's weight.
_INFINITE_SMOOTHING = 1e40


class LocalRBF(RBFBasis, NeighbourhoodBasis):
    """A system on the nearest sites, solved anew for each query."""

    def __init__(self, problem: Problem, damped: bool | None = None) -> None:
        super().__init__(problem)
        self.damped = bool(damped)
        if damped is None:
            self.damped = not self._error() < TRUSTED_ERROR
        self.cardinal = not self.damped

    def _refit(self, kept: Array) -> Basis:
        if kept.sum() > self.width:
            return super()._refit(kept)
        return Dense(self._problem.subset(kept))

    def _entries(self, order: int) -> int:
        return 4 * (self.width + self._terms()) ** 2 + super()._entries(order)

    def _error(self) -> float:
        """Try the systems around the sites that are closest to another."""
        points = self.span.points
        nearest = Neighbours(points, 1).around_sites(np.arange(len(points)))
        count = np.clip(4 * BUDGET // self._entries(0), 1, _MOST_TRIALS)
        suspects = np.argsort(nearest.distances()[:, 0])[:count]

        system, _ = self._systems(self._neighbours.around(points[suspects]), 0)
        data = np.tile(self._rough_data()[:, None], (len(system), 1, 1))
        try:
            solution = np.linalg.solve(system, data)
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.abs(system @ solution - data).max())

    def _systems(self, near: Neighbourhood, order: int) -> tuple[Array, WeightJet]:
        """Return each query's system, and its right-hand sides."""
        count, width, _ = near.points.shape
        kernels = self._problem.kernel(_mutual_distances(near.points))
        size = np.abs(kernels).max(axis=(1, 2), initial=TINY**2)
        tail, tail_at_query = self._tails(near, order)

        # Each system's kernels are scaled to size one, like its polynomials.
        unknowns = width + self._terms()
        system = np.zeros((count, unknowns, unknowns))
        np.divide(kernels, size[:, None, None], out=system[:, :width, :width])
        system[:, :width, width:] = tail
        system[:, width:, :width] = tail.swapaxes(1, 2)

        diagonal = np.einsum("qii->qi", system)
        diagonal[:, :width] += self._problem.smoothing[near.indices] / size[:, None]
        if self.damped:
            diagonal[:, :width] += DAMPING
        # A polynomial that was set to zero gets the equation: its coefficient is zero.
        diagonal[:, width:] = ~tail.any(axis=1)

        kernels_at_query = self._problem.kernel.jet(near, order)
        right = [
            np.concatenate([(radial.T / size).T, polynomial], axis=-1)
            for radial, polynomial in zip(kernels_at_query, tail_at_query, strict=True)
        ]
        return system, right

    def _tails(self, near: Neighbourhood, order: int) -> tuple[Array, WeightJet]:
        """Evaluate polynomials that are orthonormal on each neighbourhood.

        Those that it does not determine, as when it lies on a line, are zero.
        """
        count, width, rank = near.points.shape
        centre = near.points.mean(axis=1)
        centred = near.points - centre[:, None]
        radius = np.abs(centred).max(axis=(1, 2), initial=LEAST_RADIUS)[:, None]

        scaled = (centred / radius[:, None]).reshape(-1, rank)
        tail = monomials(scaled, self._degree)[0].reshape(count, width, self._terms())
        jet = monomials((near.queries - centre) / radius, self._degree, order)

        # Centred terms are orthogonal to the constant, which so stays exact.
        means = tail[..., 1:].mean(axis=1)
        tail[..., 1:] -= means[:, None]
        jet[0][:, 1:] -= means

        whiten = whitening(tail.swapaxes(1, 2) @ tail, _UNDETERMINED_SHARE)
        for power, part in enumerate(jet):
            change = whiten / radius[:, None] ** power
            jet[power] = np.einsum("q...s,qst->q...t", part, change)
        return tail @ whiten, jet

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        system, right = self._systems(near, order)
        return self._solve(near, system, right)

    def _solve(self, near: Neighbourhood, system: Array, right: WeightJet) -> Stencil:
        """Solve for the weights and all their derivatives at once."""
        count, size = right[0].shape
        heights = [self.span.rank**n for n in range(len(right))]
        stacked = [
            part.reshape(count, height, size)
            for part, height in zip(right, heights, strict=True)
        ]
        solution = _solve_each(system, np.concatenate(stacked, axis=1).swapaxes(1, 2))

        parts = np.split(solution.swapaxes(1, 2), np.cumsum(heights)[:-1], axis=1)
        jet = [
            part.reshape(like.shape)[..., : self.width]
            for part, like in zip(parts, right, strict=True)
        ]
        return Stencil(near.indices, *jet)


class SurroundingRBF(LocalRBF):
    """Local systems, on sites from farther off where the nearest will not do."""

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(self.span.points, self.width)

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        stencil = super()._stencil_from(near, order)
        poor = ~_is_sound(stencil, near)
        if not poor.any():
            return stencil

        left_out = near.candidates < len(self.span.points)
        wider = self._surroundings.around(near.queries[poor], without_own=left_out)
        better = self._solve_with_smoothing(wider, order)
        for whole, part in zip(stencil, better, strict=True):
            if whole is not None:
                whole[poor] = part
        return stencil

    def _solve_with_smoothing(self, near: Neighbourhood, order: int) -> Stencil:
        """Solve on a wide neighbourhood, smoothing where noise would still grow."""
        system, right = self._systems(near, order)
        diagonal = np.einsum("qii->qi", system)[:, : self.width]

        # Places that are only padding repeat the first site, and must get no weight.
        indices = np.asarray(near.indices)
        is_padding = indices[:, 1:] == indices[:, :1]
        diagonal[:, 1:][is_padding] += _INFINITE_SMOOTHING

        stencil = self._solve(near, system, right)
        amplifying = np.linalg.norm(stencil.weights, axis=1) > _GAIN_IN_GAP
        if not amplifying.any():
            return stencil

        # A smooth kernel reads a slope across a track from its wobble. So smooth by the
        # square of the query's distance from the nearest site, over the radius. That is
        # rounded to a power of two, so that it has no derivative to account for.
        distances = near.distances()[amplifying]
        _, octaves = np.frexp(distances.min(axis=1) / distances.max(axis=1))
        diagonal[amplifying] += _NOISE_SMOOTHING * 4.0 ** octaves[:, None]
        return self._solve(near, system, right)


def _mutual_distances(points: Array) -> Array:
    """Return the (q, k, k) distances among (q, k, r) points, in little memory."""
    count, width, _ = points.shape
    squares = np.zeros((count, width, width))
    for column in np.ascontiguousarray(points.transpose(2, 0, 1)):
        steps = column[:, :, None] - column[:, None]
        squares += np.square(steps, out=steps)
    return np.sqrt(squares, out=squares)


def _is_sound(stencil: Stencil, near: Neighbourhood) -> Array:
    """Mark the weights that reproduce linear fields and do not amplify noise.

    Neighbours along a line miss the field off it, and its slope on it. Neighbours that
    nearly lie so reproduce both, but with large weights or large derivatives.
    """
    offsets = near.offsets()
    distances = near.distances()
    radius = distances.max(axis=1)

    missed = np.abs(offsets @ stencil.weights[..., None]).max(axis=(1, 2))
    sound = missed <= _MISSED_SHARE * radius + _COORDINATE_ROUNDING

    in_gap = distances.min(axis=1) > _GAP_SHARE * radius
    gain = np.linalg.norm(stencil.weights, axis=1)
    sound &= gain <= np.where(in_gap, _GAIN_IN_GAP, _GAIN_AMONG_SITES)

    if stencil.gradient is not None:
        # The offsets point towards the query, so their exact slopes are −I.
        slopes = stencil.gradient @ offsets.swapaxes(1, 2)
        missed_slope = np.abs(slopes + np.eye(offsets.shape[1])).max(axis=(1, 2))
        slope_gain = np.linalg.norm(stencil.gradient, axis=(1, 2)) * radius
        sound &= (missed_slope <= _MISSED_SLOPE) & (slope_gain <= _SLOPE_GAIN)
    return sound


def _solve_each(systems: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(systems, right)
    except np.linalg.LinAlgError:  # a neighbourhood that the trial at bind missed
        return np.linalg.pinv(systems, hermitian=True) @ right
