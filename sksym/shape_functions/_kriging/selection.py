"""Leave-one-out cross-validation, which chooses the settings and scales the bars.

The likeliest process must clearly beat the cubic RBF. Rippa's formula gives the errors
without refits: at site i it is (H y)ᵢ / Hᵢᵢ, with the variance 1 / Hᵢᵢ. Among more
sites than one system takes, a fifth are held out instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import warn
from sksym._linalg.basic import EPSILON
from sksym._linalg.blocking import row_blocks
from sksym._typing import Array
from sksym.shape_functions._base import BindingRecord, Observations
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._kriging.error_bars import (
    cautious_settings,
    doubt,
    least_amplitude,
)
from sksym.shape_functions._kriging.log_axes import LogAxes
from sksym.shape_functions._kriging.patches import MOST_SITES, Patches
from sksym.shape_functions._kriging.search import Search, gram_factor, subset
from sksym.shape_functions._kriging.settings import Calibration, Settings, Unknowns
from sksym.shape_functions._kriging.system import System
from sksym.shape_functions._sites.extent import TINY, extent, unit_box
from sksym.shape_functions._sites.span import Span, uniform_sequence

# A system is not trusted if rounding moves its results by this much of their spread.
# It then gets this fraction of its largest kernel as noise.
_TRUSTED_ERROR, _DAMPING = 1e-5, 1e-9
# A Gram matrix does not resolve errors below this fraction of the values' spread.
_RESOLVED = 1e-12
# Errors this many times lower need no test of significance.
# And with this fraction of the cubic's errors, there is no need to look further.
_FAR_LOWER, _DECISIVE = 5, 0.025
# The standard errors by which a learnt kernel must win, and the stretched cubic.
_KERNEL_MARGIN, _STRETCH_MARGIN = 1.5, 2.0
# With fewer sites than this for each term of a plane, a win must be by this factor.
_FEW_SITES, _FEW_SITES_LOWER = 3, 10
# Left out, the sites on the edge are extrapolated to, unlike most queries. So none
# counts for more than the site at this quantile of the variances.
_INNER_QUANTILE = 0.8
# Error bars take at least this share of the amplitude that the likelihood estimates.
# That one is too large for a field that is smoother than the kernel, but it does not
# vanish when each site follows from the others.
_LIKELIEST_SHARE = 0.5
# Among few sites, noise may be this share of a typical squared error of a left-out one.
# It fades with this power of the doubt: slowly, since a smooth kernel can absorb it.
_NOISE_SHARE, _NOISE_FADING = 0.5, 0.3
# This share of many sites is held out, and about so many of those scale the error bars.
# A weight below the last share of the median is a rejected outlier's. Its value was put
# on the last fit, far too close for such a weight, which would make no noise likeliest.
_HELD_SHARE, _CALIBRATING, _REJECTED = 0.2, 1_000, 1e-4
# So many halvings take a length below the spacing of any number of sites in a plane.
# What an error shares with those at so many nearest sites is not noise.
_HALVINGS, _NEAREST = 12, 4


class Trial(NamedTuple):
    """How some settings predict each of a few sites from all the others."""

    settings: Settings
    errors: Array
    variances: Array  # of those errors, at unit scale
    trusted: bool
    size: float  # of the largest kernel
    likeliest_amplitude: float  # tr(HG) over the rank of H

    @property
    def loss(self) -> float:
        return float(np.linalg.norm(self.errors)) if self.trusted else np.inf

    def beats(self, other: "Trial", margin: float) -> bool:
        """Whether its errors are lower by ``margin`` standard errors, or far lower.

        Settings that were fitted to these very sites owe more than a narrow win.
        """
        gains = other.errors - self.errors - _RESOLVED
        if _FAR_LOWER * self.loss < other.loss:
            return bool(gains.mean() > 0) or not other.trusted
        certain = gains.mean() * len(gains) ** 0.5 > margin * gains.std(ddof=1)
        return bool(certain) and self.loss < other.loss

    def amplitude(self, floor: float = 0.0) -> float:
        """Return the multiple of the variances that matches the squared errors.

        It is at least ``floor`` times the one that the likelihood estimates.
        """
        shares = self.variances.clip(max=np.quantile(self.variances, _INNER_QUANTILE))
        matching = np.average(self.errors**2 / self.variances, weights=shares)
        return max(float(matching), floor * self.likeliest_amplitude)


def select(
    sites: Array,
    weights: Array,
    observed: Observations,
    given: Settings,
    free: Unknowns,
    record: BindingRecord,
) -> Settings:
    """Settle what is ``free`` in the ``given`` settings, and fill in the ``record``."""
    count, rank = Span(sites).points.shape
    spread = float(np.vdot(observed.vectors, observed.vectors) / count)
    spread *= bool(np.ptp(observed.vectors, axis=0).any())  # else centring left it
    if count == 1 or not 0 < spread < np.inf:  # no errors, or nothing to tell them by
        record.amplitude = spread = 0.0 if count > 1 and not spread else np.inf
        record.calibration = Calibration(spread, spread, observed.scatter)
        return given
    if rank < extent(sites)[2].sum():  # a logarithm would bend their line or plane
        free = free._replace(logarithmic=False)

    # Settings are chosen in like units, but the bars are distances in the user's.
    validation = _HoldOut if count > MOST_SITES else _CrossValidation
    actual = balanced = validation(sites, weights, observed.vectors)
    if observed.balanced is not observed.vectors:
        balanced = validation(sites, weights, observed.balanced)
    if count <= rank + 2:  # a plane nearly fits them, and nothing is left to learn from
        settings, free = given, free._replace(logarithmic=False)
        record.amplitude = amplitude = spread * actual.guess_amplitude(given)
    else:
        best = balanced.best_trial(given, free, count < _FEW_SITES * (rank + 1))
        settings = best.settings
        best = best if balanced is actual else actual.trial(settings)
        record.amplitude = spread * best.amplitude()
        amplitude = spread * best.amplitude(_LIKELIEST_SHARE)
    record.calibration = Calibration(amplitude, spread, observed.scatter)
    actual.calibrate(record.calibration, settings, free)

    if free.logarithmic and count > MOST_SITES:
        record.continuation = ()  # no second process: the logarithm's parabola goes on
    elif free.logarithmic and settings.logarithmic.any():
        start = given._replace(kernel=settings.kernel, noise=settings.noise)
        plain, _ = balanced.learn(start, free._replace(kernel=False, logarithmic=False))
        record.continuation = tuple(plain)
        record.calibration.plain_amplitude = spread * actual.trial(plain).amplitude(1)
    return settings


class _CrossValidation:
    """Learns settings on a subset of the sites, and tries them on all.

    The values are scaled to a spread of one, and so are the errors and amplitudes.
    """

    def __init__(self, sites: Array, weights: Array, vectors: Array) -> None:
        self._sites, self._weights, self._rows = sites, weights, subset(sites)
        gram = vectors @ vectors.T
        gram /= gram.trace() / len(gram)
        self._factor = gram_factor(gram)
        self._subset_factor = gram_factor(gram[np.ix_(self._rows, self._rows)])

    def learn(self, start: Settings, free: Unknowns) -> tuple[Settings, Settings]:
        """Return what `Search.likeliest` finds on the subset."""
        data = self._sites, self._weights, self._rows, self._subset_factor
        return Search(*data, free).likeliest(start)

    def trial(self, settings: Settings) -> Trial:
        """Predict each site of the subset from all the others."""
        points = LogAxes(self._sites, settings.logarithmic)(self._sites)
        system, rows = System(points, self._weights, settings), self._rows
        solved = system.coefficients(self._factor)[: system.width]
        trusted = EPSILON * system.size * np.linalg.norm(solved) < _TRUSTED_ERROR
        variances = system.left_out_variances(system.precision(rows), rows)
        errors = np.linalg.norm(solved[rows], axis=1) * variances
        likeliest = float(np.vdot(solved, self._factor)) / max(system.freedom, 1)
        return Trial(settings, errors, variances, bool(trusted), system.size, likeliest)

    def best_trial(self, given: Settings, free: Unknowns, few: bool) -> Trial:
        """Return the trial of the best settings, with some noise if they need it."""
        if (best := self._choose_kernel(given, free, few)).trusted:
            return best
        warn(
            "The system of Kriging is too ill-conditioned to trust, so it was given a "
            "little noise and may miss the data. Merge sites that nearly coincide, or "
            f"use a shorter length_scale= or a rougher kernel. {NOISE_ADVICE}"
        )
        noise = best.settings.noise + _DAMPING * best.size * self._weights.max()
        return self.trial(best.settings._replace(noise=float(f"{noise:.1g}")))

    def _choose_kernel(self, given: Settings, free: Unknowns, few: bool) -> Trial:
        """Try the kernel named; else the cubic RBF unless it is clearly beaten."""
        if not free.kernel:
            return self.trial(self.learn(given, free)[0])
        only_noise = Unknowns(False, False, False, free.noise)
        best = self.trial(self.learn(given, only_noise)[0])
        matern, smooth = self.learn(given._replace(kernel="matern"), free)
        rival = self.trial(smooth)
        if rival.loss < _DECISIVE * best.loss and rival.beats(best, 0):
            return rival
        if smooth.kernel != "matern":  # the smoother kernels swing more at the edges
            rival = min(rival, self.trial(matern), key=lambda trial: trial.loss)
        free = free._replace(kernel=False, logarithmic=False)
        stretched = self.trial(self.learn(smooth._replace(kernel="cubic"), free)[0])
        for trial, margin in (rival, _KERNEL_MARGIN), (stretched, _STRETCH_MARGIN):
            unproven = few and trial.loss > best.loss / _FEW_SITES_LOWER
            best = trial if trial.beats(best, margin) and not unproven else best
        return best

    def guess_amplitude(self, settings: Settings) -> float:
        """Expect an error of half the values' spread, midway between two sites."""
        sites, warp = self._sites, LogAxes(self._sites, settings.logarithmic)
        midpoints = warp(sites[np.array(np.triu_indices(len(sites), 1))].mean(axis=0))
        system = System(warp(sites), self._weights, settings)
        return 1 / 4 / float(system.variance(midpoints).mean())

    def calibrate(self, bars: Calibration, learnt: Settings, free: Unknowns) -> None:
        """Add the cautious process to ``bars``, and keep only the scatter they lack."""
        points = LogAxes(self._sites, learnt.logarithmic)(self._sites)
        share, least = doubt(points).item(), least_amplitude(points)
        # A Matérn kernel with the user's lengths is as cautious as the other would be.
        if share and (free.lengths or learnt.kernel != "matern"):
            trial = self.trial(cautious_settings(learnt, bars))
            bars.cautious_amplitude = bars.spread * max(trial.amplitude(1), least)
            if free.noise and not bars.scatter:  # few sites cannot rule noise out
                typical = bars.spread * float(np.median(trial.errors**2))
                bars.scatter = _NOISE_SHARE * share**_NOISE_FADING * typical
        # The process's own noise is that of a site's mean, which repeats make small.
        noise = bars.amplitude * learnt.noise / float(np.median(self._weights))
        bars.scatter = max(bars.scatter - noise, 0.0)


class _HoldOut(_CrossValidation):
    """Tries settings at a fifth of many sites, with `Patches` on the others."""

    def __init__(self, sites: Array, weights: Array, vectors: Array) -> None:
        self._sites, self._weights, rows = sites, weights, subset(sites)
        self._rows = rows[weights[rows] > _REJECTED * np.median(weights[rows])]
        self._factor = factor = vectors * (len(sites) ** 0.5 / np.linalg.norm(vectors))
        self._subset_factor = gram_factor(factor[self._rows] @ factor[self._rows].T)
        self._held = np.lexsort(sites.T)[uniform_sequence(len(sites)) < _HELD_SHARE]
        self._training_weights = weights.copy()
        self._training_weights[self._held] *= TINY  # so the ranges stay as they are

    def _errors(self, settings: Settings, rows: Array) -> tuple[Array, Patches, Array]:
        """Return the errors at some held-out rows, the process, and its queries."""
        points = LogAxes(self._sites, settings.logarithmic)(self._sites)
        process = Patches(points, self._training_weights, settings)
        table, queries = process.coefficients(self._factor), points[rows]
        blocks = row_blocks(len(rows), process.width)
        found = [process.features(queries[block]).combine(table) for block in blocks]
        return self._factor[rows] - np.vstack(found), process, queries

    def trial(self, settings: Settings) -> Trial:
        rows = self._held[:: max(len(self._held) // _CALIBRATING, 1)]
        errors, process, queries = self._errors(settings, rows)
        # A variance is that of a value of the median weight, and these have their own.
        excess = 1 / self._weights[rows] - 1 / np.median(self._training_weights)
        variances = process.variance(queries) + settings.noise * excess
        return Trial(settings, np.linalg.norm(errors, axis=1), variances, True, 1, 0)

    def best_trial(self, given: Settings, free: Unknowns, few: bool) -> Trial:
        """Halve the likeliest lengths for as long as that may lower the errors.

        The noise of the subset hides detail that all the sites resolve, or even the
        whole field, which is why ``given`` is a start too. Shorter lengths let more
        noise through, and can gain at most the error that neighbours have in common.
        """
        points = self._sites[self._held] / unit_box(self._sites)[1]
        near = KDTree(points).query(points, _NEAREST + 1)[1][:, 1:]
        if free.noise:
            given = given._replace(noise=float(np.median(self._weights)))
        best, least, shared = given, np.inf, 0.0
        for settings in (*self.learn(given, free), given) if any(free) else ():
            for _ in range(_HALVINGS if free.lengths else 1):
                errors = self._errors(settings, self._held)[0]
                errors *= self._weights[self._held, None] ** 0.5
                if (loss := float(np.vdot(errors, errors))) < least:
                    best, least = settings, loss
                    shared = float(np.vdot(errors, errors[near].mean(axis=1)))
                elif loss >= least + shared:
                    break
                settings = settings._replace(lengths=settings.lengths / 2)
        return self.trial(best)
