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

# The most that weights may multiply noise by: in a gap, and among the sites.
_GAINS = 3, 8
# The same for the change that the gradient gives across the neighbourhood.
_SLOPE_GAIN = 300
# A query is in a gap if its nearest site is this share of the way to its farthest.
_IN_GAP = 0.45
# Sound weights miss a linear field by this share of the neighbourhood's radius, plus
# the rounding of a coordinate, and its slope by the third.
_MISSED, _ROUNDING, _MISSED_SLOPE = 1e-11, 1e-14, 1e-8
# A polynomial with this share of the largest variance is not determined by the sites.
_UNDETERMINED = 1e-12
_MOST_TRIALS = 32  # systems that are solved at the fit, to see if they need damping
# Smoothing, beside kernels of size one: against noise, and to take all a site's weight.
_NOISE_SMOOTHING, _INFINITE_SMOOTHING = 0.01, 1e40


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
        gaps = Neighbours(points, 1).around_sites(np.arange(len(points))).distances()
        count = np.clip(4 * BUDGET // self._entries(0), 1, _MOST_TRIALS)
        suspects = np.argsort(gaps[:, 0])[:count]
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
        squares = np.zeros((count, width, width))
        for column in np.ascontiguousarray(near.points.transpose(2, 0, 1)):
            steps = column[:, :, None] - column[:, None]
            squares += np.square(steps, out=steps)
        kernels = self._problem.kernel(np.sqrt(squares, out=squares))
        size = np.abs(kernels).max(axis=(1, 2), initial=TINY**2)
        tail, tail_at_query = self._tails(near, order)

        system = np.zeros((count, *(width + self._terms(),) * 2))
        np.divide(kernels, size[:, None, None], out=system[:, :width, :width])
        system[:, :width, width:] = tail
        system[:, width:, :width] = tail.swapaxes(1, 2)
        diagonal = np.einsum("qii->qi", system)
        diagonal[:, :width] += self._problem.smoothing[near.indices] / size[:, None]
        diagonal[:, :width] += self.damped * DAMPING
        diagonal[:, width:] = ~tail.any(axis=1)
        parts = zip(self._problem.kernel.jet(near, order), tail_at_query, strict=True)
        return system, [np.concatenate([(k.T / size).T, p], axis=-1) for k, p in parts]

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
        whiten = whitening(tail.swapaxes(1, 2) @ tail, _UNDETERMINED)
        for power, part in enumerate(jet):
            change = whiten / radius[:, None] ** power
            jet[power] = np.einsum("q...s,qst->q...t", part, change)
        return tail @ whiten, jet

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        return self._solve(near, *self._systems(near, order))

    def _solve(self, near: Neighbourhood, system: Array, right: WeightJet) -> Stencil:
        """Solve for the weights and all their derivatives at once."""
        (count, size), rank = right[0].shape, self.span.rank
        flat = [part.reshape(count, rank**n, size) for n, part in enumerate(right)]
        solution = _solve_each(system, np.concatenate(flat, axis=1).swapaxes(1, 2))
        starts = np.cumsum([part.shape[1] for part in flat])[:-1]
        parts = zip(np.split(solution.swapaxes(1, 2), starts, 1), right, strict=True)
        jet = [part.reshape(like.shape)[..., : self.width] for part, like in parts]
        return Stencil(near.indices, *jet)


class SurroundingRBF(LocalRBF):
    """Local systems, on sites from farther off where the nearest will not do."""

    @cached_property
    def _surroundings(self) -> Surroundings:
        return Surroundings(self.span.points, self.width)

    def _stencil_from(self, near: Neighbourhood, order: int) -> Stencil:
        stencil = super()._stencil_from(near, order)
        if (poor := ~_is_sound(stencil, near)).any():
            left_out = near.candidates < len(self.span.points)
            wider = self._surroundings.around(near.queries[poor], left_out)
            better = self._solve_with_smoothing(wider, order)
            for whole, part in zip(stencil, better, strict=True):
                if whole is not None:
                    whole[poor] = part
        return stencil

    def _solve_with_smoothing(self, near: Neighbourhood, order: int) -> Stencil:
        """Solve on a wide neighbourhood, smoothing where noise would still grow."""
        system, right = self._systems(near, order)
        diagonal = np.einsum("qii->qi", system)[:, : self.width]
        indices = np.asarray(near.indices)
        # Endless smoothing takes the weight from the sites that are only padding.
        diagonal[:, 1:] += _INFINITE_SMOOTHING * (indices[:, 1:] == indices[:, :1])
        stencil = self._solve(near, system, right)
        amplifying = np.linalg.norm(stencil.weights, axis=1) > _GAINS[0]
        if not amplifying.any():
            return stencil
        # A smooth kernel reads a slope across a track from its wobble. This hides
        # steps shorter than the query's own, in octaves so that derivatives hold.
        distances = near.distances()[amplifying]
        octaves = np.frexp(distances.min(axis=1) / distances.max(axis=1))[1]
        diagonal[amplifying] += _NOISE_SMOOTHING * 4.0 ** octaves[:, None]
        return self._solve(near, system, right)


def _is_sound(stencil: Stencil, near: Neighbourhood) -> Array:
    """Mark the weights that reproduce linear fields and do not amplify noise."""
    offsets, distances = near.offsets(), near.distances()
    radius = distances.max(axis=1)
    missed = np.abs(offsets @ stencil.weights[..., None]).max(axis=(1, 2))
    in_gap = distances.min(axis=1) > _IN_GAP * radius
    gain = np.linalg.norm(stencil.weights, axis=1)
    sound = missed <= _MISSED * radius + _ROUNDING
    sound &= gain <= np.where(in_gap, *_GAINS)
    if stencil.gradient is not None:
        slopes = stencil.gradient @ offsets.swapaxes(1, 2) + np.eye(offsets.shape[1])
        sound &= np.abs(slopes).max(axis=(1, 2)) <= _MISSED_SLOPE
        sound &= np.linalg.norm(stencil.gradient, axis=(1, 2)) * radius <= _SLOPE_GAIN
    return sound


def _solve_each(systems: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(systems, right)
    except np.linalg.LinAlgError:  # a neighbourhood that the trial at bind missed
        return np.linalg.pinv(systems, hermitian=True) @ right
