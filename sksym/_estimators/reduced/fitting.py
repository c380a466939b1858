"""From compressed runs to a `FittedPOD`: align their factors, and fit weights."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sksym._errors import warn
from sksym._estimators.reduced import procrustes
from sksym._estimators.reduced.modes import ModePredictor
from sksym._estimators.reduced.state import (
    CompressedRuns,
    FittedField,
    FittedPOD,
    Settings,
)
from sksym._estimators.regression.training import (
    Samples,
    Training,
    merge_repeats,
    warn_of_conflicts,
)
from sksym._estimators.regression.weighting import weighting
from sksym._options import is_named
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions import Kriging
from sksym.shape_functions._base import Basis
from sksym.shape_functions._choice import Choice, choose, joins, smooths
from sksym.shape_functions._kriging.settings import MOST_SITES
from sksym.shape_functions._sites.graph import neighbouring_pairs
from sksym.spaces import Euclidean
from sksym.spaces._space import geometry_of

# Runs whose sizes differ by more than this factor are each scaled to unit norm, or the
# large ones would swamp the small.
_MOST_SIZE_RATIO = 3.5
# An alignment's stretch is how much longer it makes the step between two neighbours
# than need be. Below this one, aligning through neighbours is not worth a second fit.
_SLIGHT_STRETCH = 1.1
# A stretch above this is a seam. In the weak modes only a seam is worth a second fit.
_SEAM_STRETCH = 1.5
# If realigning leaves more than this share of the excess, it has only moved the seam.
_MOST_STRETCH_LEFT = 0.25
# Where there is a seam, realigning need only lower the leave-one-out error at all.
_GAIN_AT_SEAM = 1.02
# Elsewhere it must lower it by this factor, since that error is itself uncertain.
_CLEAR_GAIN = 1.5
# "auto" leaves the default only with this confidence of a gain.
_CONFIDENCE = 0.975
# A smaller relative gain may be rounding.
_LEAST_GAIN = 1e-3
# Smaller errors count as equal, since their squares are lost beside one.
_LEAST_ERROR = 1e-7


def choose_weights(spec: str | Choice, sites: Array, workers: Workers) -> Choice:
    """Resolve ``shape_functions``, so that a slip shows before any run is computed."""
    training, _ = _merge_repeats(sites, np.zeros((len(sites), 1)), workers)
    distinct_sites = training.distinct.sites

    # Kriging pools more sites than that, and then has no precision matrix.
    kriges = isinstance(spec, Kriging) or is_named(spec, "kriging")
    if kriges and len(distinct_sites) > MOST_SITES:
        raise ValueError(
            f"PODInterpolator kriges at most {MOST_SITES:,} runs. Use fewer, or "
            "shape_functions=RBF(neighbors=30)."
        )
    return choose(spec, distinct_sites, local=False)


class _Candidate(NamedTuple):
    """One way to align and interpolate the factors."""

    state: FittedPOD
    predictor: ModePredictor
    seams: Array  # (e, 2) neighbouring runs that it sets far apart


class _Alignment(NamedTuple):
    """Aligned factors, and the shape functions that were fitted to them."""

    blocks: Array
    field: FittedField
    basis: Basis


def fit_pod(
    sites: Array, runs: CompressedRuns, settings: Settings
) -> tuple[FittedPOD, ModePredictor]:
    """Return the state to store, and the predictor that can be rebuilt from it."""
    fitter = _Fitter(sites, runs, settings)
    candidates = [
        candidate
        for align in _aligns_to_try(runs, settings)
        for candidate in fitter.candidates(align)
    ]
    best = candidates[0]
    if len(candidates) > 1:
        with suppress(ValueError):  # some shape functions cannot leave a site out
            best = _clearly_best(candidates, settings.workers)
    state = replace(best.state, log_scales=fitter.log_scales(best.state.factors))

    _warn_of_seams(best.seams)
    if not smooths(settings.choice):
        warn_of_conflicts([*fitter.conflicts.values()])
    return state, best.predictor


def _aligns_to_try(runs: CompressedRuns, settings: Settings) -> list[str]:
    if settings.align != "auto":
        return [settings.align]
    if runs.time_modes is None:
        return ["modes"]
    return ["modes", "times"]


def _warn_of_seams(seams: Array) -> None:
    if len(seams):
        first, second = seams[0]
        warn(
            f"Runs {first} and {second} are neighbours and alike, "
            "but no alignment of all the runs keeps them so. Bases between them may be "
            "far worse than loo_errors shows. Fit a narrower range of parameters at a "
            "time."
        )


class _Fitter:
    """Fits shape functions to the factors of runs, in each alignment that is tried."""

    def __init__(self, sites: Array, runs: CompressedRuns, settings: Settings) -> None:
        self.sites = sites
        self.runs = runs
        self.settings = settings
        self.workers = settings.workers
        self.conflicts: dict[tuple[int, ...], Array] = {}  # unlike rows at one site

        self.scale = float(runs.sizes.max())
        self.comparable = self.scale <= _MOST_SIZE_RATIO * runs.sizes.min()
        if self.comparable:
            self.norms = runs.sizes / self.scale
        else:
            self.norms = np.ones(len(sites))

    def log_scales(self, factors: FittedField) -> FittedField | None:
        """Return the field of the runs' sizes, if their ``factors`` lack them."""
        if self.comparable:
            return None
        training = self._merge(np.log(self.runs.sizes / self.scale)[:, None])
        if isinstance(self.settings.choice, Kriging):  # whose weights follow the values
            field, _ = self._fit_field(training)
            return field
        return replace(factors, training=training)

    def candidates(self, align: str) -> Iterator[_Candidate]:
        """Yield one for each choice of the covariance, aligned to avoid seams."""
        rank = self.settings.rank
        to_mean = self._fit(self._aligned_to_mean(align))
        pairs = _neighbouring_runs(to_mean.field)
        before = procrustes.stretch(to_mean.blocks, pairs)[:rank]
        realigned, after = self._realigned(to_mean.blocks, pairs, before)
        doubtful_pairs = pairs if after[0] > _SEAM_STRETCH else pairs[:0]
        at_seam = before[0] > _SEAM_STRETCH

        for covariance in self._covariances_to_try():
            best = self._candidate(to_mean, covariance, align, doubtful_pairs)
            if realigned is not None:
                rival = self._candidate(realigned, covariance, align, doubtful_pairs)
                if self._gains(best.predictor, rival.predictor, at_seam):
                    best = rival
            yield best

    def _covariances_to_try(self) -> tuple[bool, ...]:
        # Only kriging has a covariance, and short runs cannot do without it.
        settings = self.settings
        if settings.fills_rank and self.runs.lengths.min() >= settings.rank:
            return settings.covariances
        return settings.covariances[:1]

    def _realigned(
        self, blocks: Array, pairs: Array, before: Array
    ) -> tuple[_Alignment | None, Array]:
        """Return an alignment through neighbours, if it helps, and the stretch left."""
        suspect = before > _SEAM_STRETCH
        suspect[0] = before[0] > _SLIGHT_STRETCH
        if not suspect.any():
            return None, before

        realigned = procrustes.align_to_neighbours(blocks, pairs)
        after = procrustes.stretch(realigned, pairs)[: self.settings.rank]
        strongest = suspect.argmax()
        if after[strongest] - 1 < _MOST_STRETCH_LEFT * (before[strongest] - 1):
            return self._fit(realigned), after
        return None, after

    def _candidate(
        self, alignment: _Alignment, covariance: bool, align: str, doubtful_pairs: Array
    ) -> _Candidate:
        runs = self.runs
        state = FittedPOD(
            basis=runs.basis,
            inner_product=self.settings.inner_product.matrix,
            factors=alignment.field,
            scale=self.scale,
            log_scales=None,
            norms=self.norms,
            rank=self.settings.rank,
            covariance=covariance,
            align=align,
            lengths=runs.lengths,
            noise=runs.noise,
            unaligned=None if runs.time_modes is None else runs.factors,
            time_modes=runs.time_modes,
        )
        return _Candidate(
            state=state,
            predictor=ModePredictor(state, alignment.basis),
            seams=_seams(alignment.blocks, self.norms, doubtful_pairs),
        )

    def _aligned_to_mean(self, align: str) -> Array:
        """Return blocks whose columns may still be rotated.

        Once a factor is aligned in time only its phase is free, so it is one column.
        """
        factors = self.runs.factors * self.norms[:, None, None]
        if align == "modes" or self.runs.time_modes is None:
            return procrustes.align_to_mean(factors)

        factors = procrustes.align_in_time(factors, self.runs.time_modes)
        rows = factors.reshape(len(factors), -1)
        _, mixtures = np.linalg.eigh(rows.conj() @ rows.T)
        leading = mixtures[:, -1] @ rows
        return procrustes.align_to_mean(rows[..., None], leading[:, None])

    def _fit(self, blocks: Array) -> _Alignment:
        factors = np.ascontiguousarray(blocks).reshape(self.runs.factors.shape)
        field, basis = self._fit_field(self._merge(factors.view(float)))
        return _Alignment(blocks=blocks, field=field, basis=basis)

    def _merge(self, values: Array) -> Training:
        training, conflicts = _merge_repeats(self.sites, values, self.workers)
        self.conflicts |= {tuple(rows): rows for rows in conflicts}
        return training

    def _fit_field(self, training: Training) -> tuple[FittedField, Basis]:
        origin = training.given.values[0]
        choice, record, basis = weighting(
            self.settings.choice, training, origin, self.workers, one_unit=True
        )
        record.logarithm_to_zero = True  # which the basis reads at its first query
        return FittedField(training=training, choice=choice, memo=record), basis

    def _gains(
        self, to_mean: ModePredictor, to_neighbours: ModePredictor, at_seam: bool
    ) -> bool:
        """Whether aligning through neighbours is to replace aligning to the mean."""
        try:
            before = to_mean.loo_errors(self.workers).mean()
            after = to_neighbours.loo_errors(self.workers).mean()
        except ValueError:  # some shape functions cannot leave a site out
            return at_seam
        least_gain = _GAIN_AT_SEAM if at_seam else _CLEAR_GAIN
        return bool(before > after * least_gain)


def _clearly_best(candidates: list[_Candidate], workers: Workers) -> _Candidate:
    """Return the first, unless another is clearly better at left-out sites.

    This is a paired t-test on the logarithms of the errors. Their plain mean would
    follow the corners, to which a left-out run is extrapolated.
    """
    errors = np.array([each.predictor.loo_errors(workers) for each in candidates])
    changes = np.log((errors + _LEAST_ERROR) / (errors[0] + _LEAST_ERROR))

    count = errors.shape[1]
    margins = stdtrit(count - 1, _CONFIDENCE) * changes.std(axis=1, ddof=1)
    upper_bounds = changes.mean(axis=1) + margins / count**0.5
    if upper_bounds.min() < -_LEAST_GAIN:
        return candidates[upper_bounds.argmin()]
    return candidates[0]


def _neighbouring_runs(field: FittedField) -> Array:
    """Return (e, 2) pairs of runs that are at neighbouring sites, or at one site."""
    training = field.training
    sites = training.distinct.sites
    pairs = np.concatenate([neighbouring_pairs(sites), *joins(field.choice, sites)])

    first_at_site = training.rows[training.labels]
    at_one_site = np.column_stack([first_at_site, np.arange(len(first_at_site))])
    return np.concatenate([training.rows[pairs], at_one_site])


def _seams(factors: Array, norms: Array, pairs: Array) -> Array:
    """Return the pairs that are aligned over 60° apart, and twice as far as need be."""
    actual, least = procrustes.step_lengths(factors, pairs)
    chord_of_60_degrees = norms[pairs].max(axis=1)
    return pairs[actual[:, 0] > np.maximum(2 * least[:, 0], chord_of_60_degrees)]


def _merge_repeats(
    sites: Array, values: Array, workers: Workers
) -> tuple[Training, list[Array]]:
    geometry = geometry_of(Euclidean(values.shape[1:]))
    given = Samples(sites=sites, values=values, weights=np.ones(len(sites)))
    return merge_repeats(geometry, None, given, workers)
