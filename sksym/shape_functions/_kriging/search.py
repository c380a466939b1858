"""The search for a kernel, length scales, logarithmic axes and a noise level."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from sksym._typing import Array
from sksym.shape_functions._kriging.likelihood import Likelihood
from sksym.shape_functions._kriging.process import Settings
from sksym.shape_functions._sites.extent import extent, unit_box
from sksym.shape_functions._sites.span import Span, generic

# The likelihood is taken at this many sites at most.
_SUBSET = 200
_STEPS, _TRIAL_STEPS = 30, 4
# What a logarithm must gain, in twice the log-likelihood.
_EVIDENCE = 4.0


class Unknowns(NamedTuple):
    """Which of the settings are to be learnt."""

    kernel: bool
    lengths: bool
    logarithmic: bool
    noise: bool


def subset(sites: Array) -> Array:
    """Return the rows to learn from, in an order that the sites alone decide.

    Half are drawn from all over, to show the long scales. Each brings its nearest
    neighbour, which shows the short ones and the noise.
    """
    offset, scale = unit_box(sites)
    points = np.round((sites - offset) / scale * 2**24)
    order = np.lexsort(points.T)
    if len(sites) <= _SUBSET:
        return order
    points, taken = points[order], np.zeros(len(sites), bool)
    seeds = np.argsort(generic(len(sites)))[: _SUBSET // 2]
    taken[seeds] = True
    # Unequal stretches share the ties of a grid among its axes.
    for seed, stretch in zip(seeds, generic(len(seeds), points.shape[1]), strict=True):
        gaps = cdist(points[[seed]], points, w=1 + 1e-3 * stretch)[0]
        taken[np.where(taken, np.inf, gaps).argmin()] = True
    return order[taken]


def gram_factor(gram: Array) -> Array:
    """Return a Y with Y Yᵀ = G, without the columns that only rounding fills."""
    root, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-14 * gram.max(), lower=True)
    return np.tril(root)[np.argsort(pivots), :rank]


class Search:
    """Finds likely settings for values with the Gram matrix ``factor @ factor.T``."""

    def __init__(
        self, sites: Array, weights: Array, rows: Array, factor: Array, free: Unknowns
    ) -> None:
        self._data, self._free = (sites, weights, rows, factor), free
        self._sites, self._count = sites, len(rows)
        self._unit = float(np.median(weights))

    def likeliest(self, start: Settings) -> tuple[Settings, Settings]:
        """Learn all that is free: with the kernel of ``start``, and with the best."""
        if not any(self._free):
            return start, start
        found = [self._descend(self._scanned(start))]
        if self._free.logarithmic:
            found = [self._with_logarithms(*found[0])]
        if self._free.kernel:
            for kernel in ("inverse_multiquadric", "gaussian"):
                start = found[0][1]._replace(kernel=kernel)
                found.append(self._descend(self._scanned(start)))
        best = min(found, key=lambda pair: pair[0])
        return self._rounded(found[0][1]), self._rounded(best[1])

    def _descend(self, start: Settings, steps: int = _STEPS) -> tuple[float, Settings]:
        likelihood = Likelihood(*self._data, start)
        return likelihood.descend(start, self._free.lengths, self._free.noise, steps)

    def _scanned(self, start: Settings) -> Settings:
        """Return the best of a few overall lengths and noises, to descend from."""
        lengths, noises = [start.lengths], [start.noise]
        if self._free.lengths:
            sizes = [1.0] if start.kernel == "cubic" else [0.03, 0.15, 0.5, 2.0]
            lengths = [size * start.lengths / start.lengths.min() for size in sizes]
        if self._free.noise:
            noises = [1e-6 * self._unit, 1e-3 * self._unit, 0.3 * self._unit]
        trials = [
            start._replace(lengths=own, noise=noise)
            for own, noise in product(lengths, noises)
        ]
        return min(trials, key=Likelihood(*self._data, start).cost)

    def _with_logarithms(self, cost: float, best: Settings) -> tuple[float, Settings]:
        """Try a logarithm on each axis in turn, and keep it where it pays."""
        low, high, varies = extent(self._sites)
        if Span(self._sites).rank < varies.sum():  # it would bend their line or plane
            return cost, best
        for axis in np.flatnonzero((low > 0) & (high >= (3 - 1e-9) * low)):
            marks = best.logarithmic.copy()
            marks[axis] = True
            found, trial = self._descend(best._replace(logarithmic=marks), _TRIAL_STEPS)
            if found < cost - _EVIDENCE / self._count:
                cost, best = found, trial
        return self._descend(best) if best.logarithmic.any() else (cost, best)

    def _rounded(self, found: Settings) -> Settings:
        """Drop the digits that would vary with the order of the rows, or the units."""
        if self._free.lengths:
            found = found._replace(lengths=np.array([*map(_coarse, found.lengths)]))
        if self._free.noise:
            found = found._replace(noise=_coarse(found.noise / self._unit) * self._unit)
        return found


def _coarse(number: float) -> float:
    """Round to one of twenty steps in each decade."""
    return float(f"{10 ** (round(20 * np.log10(number)) / 20):.2g}")
