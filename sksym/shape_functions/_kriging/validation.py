"""Cross-validation, which chooses among likely settings and scales the error bars.

Settings are learnt on a subset of the sites, and tried on all. The values are scaled to
a variance of one, and so are the errors and amplitudes.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sksym._errors import warn
from sksym._linalg.basic import EPSILON
from sksym._linalg.blocking import row_blocks
from sksym._typing import Array
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._kriging.likelihood import Sample
from sksym.shape_functions._kriging.log_axes import take_logarithms
from sksym.shape_functions._kriging.patches import Patches
from sksym.shape_functions._kriging.search import Likeliest, Search, gram_factor, subset
from sksym.shape_functions._kriging.settings import Settings, Unknowns
from sksym.shape_functions._kriging.system import System
from sksym.shape_functions._sites.extent import TINY, unit_box
from sksym.shape_functions._sites.span import uniform_sequence

# A system is not trusted if rounding moves its results by this much of their spread.
_TRUSTED_ERROR = 1e-5
# It then gets this fraction of its largest kernel as noise.
_DAMPING = 1e-9
# A Gram matrix does not resolve errors below this fraction of the values' spread.
_RESOLVED_ERROR = 1e-12
# Errors this many times lower need no test of significance.
_FAR_LOWER = 5
# With this fraction of the cubic's errors, trying further settings is a waste of time.
_DECISIVE_SHARE = 0.025
# The standard errors by which learnt settings must win. Left-out errors flatter them,
# since the search has seen those sites.
_WINNING_MARGIN = 1.5
# Left out, the sites on the edge are extrapolated to, unlike most queries. So none
# counts for more than the site at this quantile of the variances.
_INNER_QUANTILE = 0.8

# The share of many sites that is held out, as in five-fold cross-validation.
_HELD_SHARE = 0.2
# About this many of those scale the error bars, which they fix to a few percent.
_CALIBRATING_SITES = 1_000
# A weight below this share of the median is a rejected outlier's. Its value was put on
# the last fit, far too close for such a weight, which would make no noise likeliest.
_REJECTED_WEIGHT = 1e-4
# This many halvings take a length below the spacing of any number of sites in a plane.
_MOST_HALVINGS = 12
# What an error shares with those at this many nearest sites is not noise.
_NEAREST_SITES = 4


class Trial(NamedTuple):
    """How some settings predict each of a few sites from the others."""

    settings: Settings
    errors: Array
    variances: Array  # of those errors, at unit amplitude
    trusted: bool = True
    kernel_size: float = 1.0  # the largest entry of K
    likeliest_amplitude: float = 0.0  # tr(HG) over the rank of H, if that is known

    @property
    def loss(self) -> float:
        return float(np.linalg.norm(self.errors)) if self.trusted else np.inf

    def beats(self, other: "Trial") -> bool:
        """Whether its errors are far lower, or lower by a paired t-test."""
        gains = other.errors - self.errors - _RESOLVED_ERROR
        if _FAR_LOWER * self.loss < other.loss:
            return bool(gains.mean() > 0) or not other.trusted

        standard_error = gains.std(ddof=1) / len(gains) ** 0.5
        significant = gains.mean() > _WINNING_MARGIN * standard_error
        return bool(significant) and self.loss < other.loss

    def amplitude(self, likeliest_share: float = 0.0) -> float:
        """Return the multiple of the variances that matches the squared errors.

        It is at least ``likeliest_share`` of the one that the likelihood estimates.
        """
        inner_variance = np.quantile(self.variances, _INNER_QUANTILE)
        weights = self.variances.clip(max=inner_variance)
        matching = np.average(self.errors**2 / self.variances, weights=weights)
        return max(float(matching), likeliest_share * self.likeliest_amplitude)


class Validation(ABC):
    """A way to try settings at sites that the process has not seen."""

    def __init__(self, sample: Sample, factor: Array) -> None:
        self._sample = sample
        self._sites = sample.sites
        self._weights = sample.weights
        self._factor = factor  # of the Gram matrix of the values at all the sites

    def learn(self, start: Settings, free: Unknowns) -> Likeliest:
        """Return the likeliest settings on the subset."""
        return Search(self._sample, free).likeliest(start)

    @abstractmethod
    def trial(self, settings: Settings) -> Trial:
        """Try these settings."""

    @abstractmethod
    def best_trial(self, given: Settings, free: Unknowns) -> Trial:
        """Settle what is ``free`` in the ``given`` settings, and return their trial."""


class LeaveOneOut(Validation):
    """Predicts each site of the subset from all the others.

    Rippa's formula gives the errors without refits: at site i it is (H y)ᵢ / Hᵢᵢ, with
    the variance 1 / Hᵢᵢ.
    """

    def __init__(self, sites: Array, weights: Array, vectors: Array) -> None:
        gram = vectors @ vectors.T
        gram /= gram.trace() / len(gram)

        rows = subset(sites)
        subset_factor = gram_factor(gram[np.ix_(rows, rows)])
        sample = Sample(sites=sites, weights=weights, rows=rows, factor=subset_factor)
        super().__init__(sample, gram_factor(gram))

    def trial(self, settings: Settings) -> Trial:
        rows = self._sample.rows
        points = take_logarithms(self._sites, settings.logarithmic)
        system = System(points, self._weights, settings)

        solved = system.coefficients(self._factor)[: system.width]  # H y
        rounding = EPSILON * system.size * np.linalg.norm(solved)
        variances = system.left_out_variances(system.precision(rows), rows)
        misfit = float(np.vdot(solved, self._factor))  # tr(HG)
        return Trial(
            settings=settings,
            errors=np.linalg.norm(solved[rows], axis=1) * variances,
            variances=variances,
            trusted=bool(rounding < _TRUSTED_ERROR),
            kernel_size=system.size,
            likeliest_amplitude=misfit / max(system.freedom, 1),
        )

    def best_trial(self, given: Settings, free: Unknowns) -> Trial:
        if free.kernel:
            best = self._choose_kernel(given, free)
        else:
            best = self._learnt_trial(given, free)
        if best.trusted:
            return best

        remedy = NOISE_ADVICE
        if free.noise or given.noise:
            remedy = "For noisy data give noise= a larger number."
        warn(
            "The system of Kriging is too ill-conditioned to trust, so it was given a "
            "little noise and may miss the data. Merge sites that nearly coincide, or "
            f"use a shorter length_scale= or a rougher kernel. {remedy}"
        )
        noise = best.settings.noise + _DAMPING * best.kernel_size * self._weights.max()
        return self.trial(best.settings._replace(noise=float(f"{noise:.1g}")))

    def _learnt_trial(self, start: Settings, free: Unknowns) -> Trial:
        return self.trial(self.learn(start, free).same_kernel)

    def _choose_kernel(self, given: Settings, free: Unknowns) -> Trial:
        """Keep the cubic RBF, which is ``given``, unless it is clearly beaten.

        Its rivals are the likeliest kernel, Matérn's, and a cubic with learnt lengths.
        This assumes that errors at left-out sites rank them as errors between sites do.
        """
        only_noise = free._replace(kernel=False, lengths=False, logarithmic=False)
        best = self._learnt_trial(given, only_noise)

        matern, likeliest = self.learn(given._replace(kernel="matern"), free)
        rival = self.trial(likeliest)
        if rival.loss < _DECISIVE_SHARE * best.loss and rival.beats(best):
            return rival
        if likeliest.kernel != "matern":  # the smoother kernels swing more at the edges
            rival = min(rival, self.trial(matern), key=lambda trial: trial.loss)

        same_axes = free._replace(kernel=False, logarithmic=False)
        stretched = self._learnt_trial(likeliest._replace(kernel="cubic"), same_axes)

        for trial in (rival, stretched):
            if trial.beats(best):
                best = trial
        return best


class HoldOut(Validation):
    """Predicts a share of many sites, by `Patches` on the others."""

    def __init__(self, sites: Array, weights: Array, vectors: Array) -> None:
        factor = vectors * (len(sites) ** 0.5 / np.linalg.norm(vectors))

        rows = subset(sites)
        rows = rows[weights[rows] > _REJECTED_WEIGHT * np.median(weights[rows])]
        subset_factor = gram_factor(factor[rows] @ factor[rows].T)
        sample = Sample(sites=sites, weights=weights, rows=rows, factor=subset_factor)
        super().__init__(sample, factor)

        # Held sites stay in with next to no weight, so the ranges stay as they are.
        self._held = np.lexsort(sites.T)[uniform_sequence(len(sites)) < _HELD_SHARE]
        self._training_weights = weights.copy()
        self._training_weights[self._held] *= TINY

    def _train(self, settings: Settings) -> tuple[Patches, Array]:
        """Return the process without the held sites, and all sites in its axes."""
        points = take_logarithms(self._sites, settings.logarithmic)
        return Patches(points, self._training_weights, settings), points

    def _errors(self, process: Patches, points: Array, rows: Array) -> Array:
        """Return the vectors by which the process misses the values at some rows."""
        table = process.coefficients(self._factor)
        predictions = [
            process.features(points[rows[block]]).combine(table)
            for block in row_blocks(len(rows), process.width)
        ]
        return self._factor[rows] - np.vstack(predictions)

    def _weighted_errors(self, settings: Settings) -> Array:
        """Return the errors at all the held sites, times the roots of their weights."""
        process, points = self._train(settings)
        errors = self._errors(process, points, self._held)
        return errors * self._weights[self._held, None] ** 0.5

    def trial(self, settings: Settings) -> Trial:
        stride = max(len(self._held) // _CALIBRATING_SITES, 1)
        rows = self._held[::stride]
        process, points = self._train(settings)
        errors = self._errors(process, points, rows)

        # A variance is that of a value of the median weight, and these have their own.
        excess = 1 / self._weights[rows] - 1 / np.median(self._training_weights)
        return Trial(
            settings=settings,
            errors=np.linalg.norm(errors, axis=1),
            variances=process.variance(points[rows]) + settings.noise * excess,
        )

    def best_trial(self, given: Settings, free: Unknowns) -> Trial:
        if not any(free):
            return self.trial(given)

        # The noise of the subset may hide the whole field, so ``given`` is a start too.
        if free.noise:
            given = given._replace(noise=float(np.median(self._weights)))
        starts = [*self.learn(given, free), given]
        halvings = _MOST_HALVINGS if free.lengths else 1
        return self.trial(self._shorten(starts, halvings))

    def _shorten(self, starts: list[Settings], halvings: int) -> Settings:
        """Halve the lengths of each start for as long as that may lower the errors.

        The noise of the subset hides detail that all the sites resolve. Shorter lengths
        let more noise through, and can gain at most the error that neighbours share.
        """
        _, ranges = unit_box(self._sites)
        points = self._sites[self._held] / ranges
        _, nearest = KDTree(points).query(points, _NEAREST_SITES + 1)
        neighbours = nearest[:, 1:]

        best = starts[-1]
        least_loss = np.inf
        shared_loss = 0.0
        for settings in starts:
            for _ in range(halvings):
                errors = self._weighted_errors(settings)
                loss = float(np.vdot(errors, errors))
                if loss < least_loss:
                    best = settings
                    least_loss = loss
                    neighbours_errors = errors[neighbours].mean(axis=1)
                    shared_loss = float(np.vdot(errors, neighbours_errors))
                elif loss >= least_loss + shared_loss:
                    break
                settings = settings._replace(lengths=settings.lengths / 2)
        return best
