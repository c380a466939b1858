"""The search for the likeliest kernel, length scales, logarithmic axes and noise.

It scans a few starts with one kernel and descends, tries each axis's logarithm in turn,
and then tries the smoother kernels. Nothing in it is random.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from sksym._typing import Array
from sksym.shape_functions._kriging.likelihood import FEW_SITES, Likelihood, Sample
from sksym.shape_functions._kriging.log_axes import crowded_axes
from sksym.shape_functions._kriging.settings import MOST_SITES, Settings, Unknowns
from sksym.shape_functions._sites.extent import extent, unit_box
from sksym.shape_functions._sites.span import tie_breaker

# The likelihood is taken at this many sites at most, since its cost is cubic in them.
_SUBSET_SIZE = 400
# Sites are ordered on a lattice of this many steps, so that rounding does not count.
_LATTICE_STEPS = 2**24
# Unequal stretches of about this much share the ties of a grid among its axes.
_TIE_STRETCH = 1e-3
# Pivots below this fraction of the largest entry are rounding.
_RANK_TOLERANCE = 1e-14

# The first kernel's starting lengths: for a rough, a middling and a smooth field.
_START_LENGTHS = [0.04, 0.25, 1.5]
# Its starting noises, at a site of the median weight: exact, precise and noisy data.
_START_NOISES = [1e-6, 1e-3, 0.3]
# The multiples of the Matérn kernel's lengths at which to start the smoother kernels.
_SMOOTHER_STARTS = {"inverse_multiquadric": [0.4, 0.9], "gaussian": [0.2, 0.5]}
# A rough kernel mimics a smooth one by lengths that the smooth one cannot bear. So a
# start is shrunk until its shortest length is at most this.
_LONGEST_START = 4.0

# The steps of a full descent.
_FULL_STEPS = 30
# The steps of one that only shows whether a start has promise.
_TRIAL_STEPS = 4
# Descent seldom makes up for a start whose cost is higher by this much.
_HOPELESS_GAP = 0.5

# On an axis whose ends have a lower ratio, less rounding, a logarithm is nearly linear.
_LEAST_LOG_RATIO = 3 - 1e-9
# What a logarithm must gain, in twice the log-likelihood. A needless one does little
# harm to the errors, but costs a second process.
_LOG_EVIDENCE = 4.0
# The likelihood tells apart no more lengths or noises in a decade than this.
_GRADES_PER_DECADE = 20


class Likeliest(NamedTuple):
    """What a search finds."""

    same_kernel: Settings  # with the kernel that it started from
    any_kernel: Settings  # the same, unless the kernel was free


class _Fit(NamedTuple):
    cost: float
    settings: Settings
    likelihood: Likelihood


def subset(sites: Array) -> Array:
    """Return the rows to learn from, in an order that the sites alone decide.

    Half are drawn from all over, to show the long scales. Each brings its nearest
    neighbour, which shows the short ones and the noise.
    """
    offset, scale = unit_box(sites)
    points = np.round((sites - offset) / scale * _LATTICE_STEPS)
    order = np.lexsort(points.T)
    if len(sites) <= _SUBSET_SIZE:
        return order

    points = points[order]
    seeds = np.argsort(tie_breaker(len(sites)))[: _SUBSET_SIZE // 2]
    taken = np.zeros(len(sites), bool)
    taken[seeds] = True

    stretches = 1 + _TIE_STRETCH * tie_breaker(len(seeds), points.shape[1])
    for seed, stretch in zip(seeds, stretches, strict=True):
        (distances,) = cdist(points[[seed]], points, w=stretch)
        nearest = np.where(taken, np.inf, distances).argmin()
        taken[nearest] = True
    return order[taken]


def gram_factor(gram: Array) -> Array:
    """Return a Y with Y Yᵀ = G, without the columns that only rounding fills."""
    root, pivots, rank, _ = lapack.dpstrf(gram, _RANK_TOLERANCE * gram.max(), lower=1)
    return np.tril(root)[np.argsort(pivots), :rank]


class Search:
    """Finds likely values for the settings that are ``free``."""

    def __init__(self, sample: Sample, free: Unknowns) -> None:
        self._sample = sample
        self._free = free
        self._median_weight = float(np.median(sample.weights))

        # Where steps are dear, a start that lags far behind is given up.
        self._is_dear = len(sample.rows) >= FEW_SITES
        self._hopeless_gap = _HOPELESS_GAP if self._is_dear else np.inf

        low, high, _ = extent(sample.sites)
        self._crowded = crowded_axes(sample.sites)
        self._log_candidates = (low > 0) & (high >= _LEAST_LOG_RATIO * low)
        # Among many sites, shorter lengths do as well unless the sites crowd to zero.
        if len(sample.sites) > MOST_SITES:
            self._log_candidates &= self._crowded

    def likeliest(self, start: Settings) -> Likeliest:
        """Learn all that is free, beginning with the kernel of ``start``."""
        if not any(self._free):
            return Likeliest(same_kernel=start, any_kernel=start)

        # Where steps are dear, the first kernel waits to see if it has a chance.
        postponed = self._free.kernel and self._is_dear
        first = self._fit_first_kernel(
            start, _TRIAL_STEPS if postponed else _FULL_STEPS
        )
        fits = [first]
        if self._free.kernel:
            fits += self._scan_smoother_kernels(first.settings)

        # Finish the descents, the most promising first.
        for place in np.argsort([fit.cost for fit in fits]):
            unfinished = place > 0 or postponed
            least_cost = min(fit.cost for fit in fits)
            if unfinished and fits[place].cost < least_cost + self._hopeless_gap:
                fits[place] = self._descend(fits[place], _FULL_STEPS)

        best = min(fits, key=lambda fit: fit.cost)
        return Likeliest(
            same_kernel=self._round(fits[0].settings),
            any_kernel=self._round(best.settings),
        )

    def _fit_first_kernel(self, start: Settings, steps: int) -> _Fit:
        """Scan, descend by ``steps``, and choose the logarithmic axes."""
        if self._free.logarithmic:
            start = start._replace(logarithmic=self._log_candidates & self._crowded)

        # The cubic has no scale of its own.
        multiples = [1.0] if start.kernel == "cubic" else _START_LENGTHS
        noises = [noise * self._median_weight for noise in _START_NOISES]
        fit = self._descend(self._scan(start, multiples, noises), steps)
        return self._choose_log_axes(fit) if self._free.logarithmic else fit

    def _scan_smoother_kernels(self, matern: Settings) -> list[_Fit]:
        """Return a start for each, near the settings of Matérn's kernel."""
        return [
            self._scan(matern._replace(kernel=kernel), multiples, [matern.noise])
            for kernel, multiples in _SMOOTHER_STARTS.items()
        ]

    def _descend(self, start: _Fit, steps: int) -> _Fit:
        cost, settings = start.likelihood.descend(
            start.settings, self._free.lengths, self._free.noise, steps
        )
        return _Fit(cost, settings, start.likelihood)

    def _scan(
        self, start: Settings, multiples: list[float], noises: list[float]
    ) -> _Fit:
        """Return the best of some multiples of the lengths, and of some noises."""
        scales = [start.lengths]
        if self._free.lengths:
            shrunk = start.lengths / max(start.lengths.min() / _LONGEST_START, 1)
            scales = [multiple * shrunk for multiple in multiples]
        if not self._free.noise:
            noises = [start.noise]

        likelihood = Likelihood(self._sample, start)
        fits = []
        for lengths, noise in product(scales, noises):
            settings = start._replace(lengths=lengths, noise=noise)
            fits.append(_Fit(likelihood.cost(settings), settings, likelihood))
        return min(fits, key=lambda fit: fit.cost)

    def _choose_log_axes(self, start: _Fit) -> _Fit:
        """Take or drop the logarithm of each axis in turn, and keep what pays."""
        logarithm_price = _LOG_EVIDENCE / len(self._sample.rows)

        best = start
        for axis in np.flatnonzero(self._log_candidates):
            marks = best.settings.logarithmic.copy()
            marks[axis] = not marks[axis]
            settings = best.settings._replace(logarithmic=marks)
            likelihood = Likelihood(self._sample, settings)
            trial = _Fit(likelihood.cost(settings), settings, likelihood)

            # On crowded sites the length that suits one scale says little of the other.
            if self._crowded[axis] or trial.cost < best.cost + self._hopeless_gap:
                trial = self._descend(trial, _TRIAL_STEPS)
                price = logarithm_price if marks[axis] else -logarithm_price
                if trial.cost + price < best.cost:
                    best = trial

        return best if best is start else self._descend(best, _FULL_STEPS)

    def _round(self, found: Settings) -> Settings:
        """Drop the digits that would vary with the order of the rows, or the units."""
        if self._free.lengths:
            lengths = found.lengths
            if found.kernel == "cubic" and not found.noise:  # only their ratios count
                lengths = lengths / lengths.min()
            rounded = [_round_in_decade(length) for length in lengths]
            found = found._replace(lengths=np.array(rounded))

        if self._free.noise:
            typical_noise = _round_in_decade(found.noise / self._median_weight)
            found = found._replace(noise=typical_noise * self._median_weight)
        return found


def _round_in_decade(number: float) -> float:
    """Round to the nearest grade of a decade, and write that with two digits."""
    grade = round(_GRADES_PER_DECADE * np.log10(number))
    return float(f"{10 ** (grade / _GRADES_PER_DECADE):.2g}")
