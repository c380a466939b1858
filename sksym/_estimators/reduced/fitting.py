"""From compressed runs to a `FittedPOD`: align their factors, and choose a method.

The default is to interpolate the factors. Any other method or setting is a candidate,
which replaces it only if it is clearly better at runs that are left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sksym._estimators.reduced import procrustes, seams
from sksym._estimators.reduced.factors import outer_sum
from sksym._estimators.reduced.modes import ModePredictor
from sksym._estimators.reduced.selection import (
    clearly_best,
    left_out_errors,
    subspaces_are_smoother,
)
from sksym._estimators.reduced.state import (
    CompressedRuns,
    FittedField,
    FittedPOD,
    Settings,
)
from sksym._estimators.reduced.suspects import warn_of_suspects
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
from sksym.shape_functions._choice import Choice, choose, smooths
from sksym.shape_functions._kriging.settings import MOST_SITES
from sksym.spaces import Euclidean
from sksym.spaces._space import geometry_of

# Runs whose sizes differ by more than this factor are each scaled to unit norm, or the
# large ones would swamp the small.
_MOST_SIZE_RATIO = 3.5


def choose_weights(spec: str | Choice, sites: Array, workers: Workers) -> Choice:
    """Resolve ``shape_functions``, so that a slip shows before any run is computed."""
    distinct_sites = _merge_sites(sites, workers).distinct.sites

    # Kriging pools more sites than that, and then has no precision matrix.
    kriges = isinstance(spec, Kriging) or is_named(spec, "kriging")
    if kriges and len(distinct_sites) > MOST_SITES:
        raise ValueError(
            f"PODInterpolator kriges at most {MOST_SITES:,} runs. Use fewer, or "
            "shape_functions=RBF(neighbors=30)."
        )
    return choose(spec, distinct_sites, local=False)


class _Candidate(NamedTuple):
    """One way to predict the modes."""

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
    best = _first_unless_beaten(candidates, settings.workers)
    best = _first_unless_beaten([best, *fitter.other_methods(best)], settings.workers)
    state = replace(best.state, log_scales=fitter.log_scales(best.state.factors))

    warn_of_suspects(runs, fitter.layout, fitter.neighbours)
    seams.warn_of_seams(best.seams)
    if not smooths(settings.choice):
        warn_of_conflicts([*fitter.conflicts.values()])
    return state, best.predictor


def _aligns_to_try(runs: CompressedRuns, settings: Settings) -> list[str]:
    if settings.align != "auto":
        return [settings.align]
    if runs.time_modes is None:
        return ["modes"]
    return ["modes", "times"]


def _first_unless_beaten(candidates: list[_Candidate], workers: Workers) -> _Candidate:
    if len(candidates) == 1:
        return candidates[0]
    try:
        errors = left_out_errors([each.predictor for each in candidates], workers)
    except ValueError:  # some shape functions cannot leave a site out
        return candidates[0]
    return candidates[clearly_best(errors)]


class _Fitter:
    """Fits shape functions to the factors of runs, in each alignment that is tried."""

    def __init__(self, sites: Array, runs: CompressedRuns, settings: Settings) -> None:
        self.sites = sites
        self.runs = runs
        self.settings = settings
        self.workers = settings.workers
        self.conflicts: dict[tuple[int, ...], Array] = {}  # unlike rows at one site
        self.layout = _merge_sites(sites, self.workers)
        self.neighbours = seams.neighbouring_runs(self.layout, settings.choice)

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
        """Yield the interpolated factors, for each choice of the covariance."""
        to_mean = self._fit(self._aligned_to_mean(align))
        pairs = self.neighbours
        blocks, doubtful_pairs = seams.mend(to_mean.blocks, pairs, self.runs.rank)
        realigned = None if blocks is None else self._fit(blocks)

        for covariance in self._covariances_to_try():
            best = self._candidate(to_mean, covariance, align, doubtful_pairs)
            if realigned is not None:
                rival = self._candidate(realigned, covariance, align, doubtful_pairs)
                if not self._loses(rival.predictor, best.predictor):
                    best = rival
            yield best

    def _covariances_to_try(self) -> tuple[bool, ...]:
        # Only kriging has a covariance, and short runs cannot do without it.
        if self.settings.fills_rank and not self.runs.short:
            return self.settings.covariances
        return self.settings.covariances[:1]

    def other_methods(self, default: _Candidate) -> Iterator[_Candidate]:
        """Yield the candidates that take the span of the modes from elsewhere."""
        # A left-out run must leave enough others to fill the rank, and one to spare.
        fitting_runs = self.runs.rank // min(self.runs.lengths.min(), self.runs.rank)
        others = len(default.predictor.factors) - 1
        if not self.settings.fills_rank or others <= fitting_runs:
            return

        if self.runs.short:
            # The simpler comes first, so that it is kept where the two are level.
            yield _with_state(default, replace(default.state, method="nearest"))
            yield _with_state(default, replace(default.state, method="local"))
        elif subspaces := self._fit_subspaces(default):
            state = replace(default.state, method="subspaces", subspaces=subspaces)
            yield _with_state(default, state)

    def _fit_subspaces(self, default: _Candidate) -> FittedField | None:
        """Return the field of the runs' leading modes, if it may beat the default."""
        rank = self.runs.rank
        modes, _, _ = np.linalg.svd(self.runs.factors, full_matrices=False)
        modes = modes[..., :rank]
        _, axes = np.linalg.eigh(outer_sum(modes, modes))
        chordal_mean = axes[:, -rank:]
        bases = procrustes.align_to(modes, chordal_mean)

        pairs = self.neighbours
        realigned, doubtful_pairs = seams.mend(bases, pairs, rank)
        if realigned is not None:
            bases = realigned
        if len(seams.wide_seams(bases, np.ones(len(bases)), doubtful_pairs)):
            return None

        values = np.ascontiguousarray(bases).view(float)
        training, _ = _merge_repeats(self.sites, values, self.workers)
        distinct_bases = training.distinct.values.view(bases.dtype)
        if not subspaces_are_smoother(default.predictor, distinct_bases):
            return None
        field, _ = self._fit_field(training)
        return field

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
            rank=runs.rank,
            energy_share=self.settings.energy_share,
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
            seams=seams.wide_seams(alignment.blocks, self.norms, doubtful_pairs),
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

    def _loses(self, rival: ModePredictor, default: ModePredictor) -> bool:
        """Whether the rival's leave-one-out errors are known to be higher."""
        try:
            rival_errors = rival.loo_errors(self.workers)
            default_errors = default.loo_errors(self.workers)
        except ValueError:  # some shape functions cannot leave a site out
            return False
        return bool(rival_errors.mean() > default_errors.mean())


def _with_state(default: _Candidate, state: FittedPOD) -> _Candidate:
    """Return a candidate that has the default's factors, and another method."""
    predictor = default.predictor.with_method(state)
    return _Candidate(state=state, predictor=predictor, seams=default.seams)


def _merge_sites(sites: Array, workers: Workers) -> Training:
    """Return which runs share a site, with zeros in the place of their values."""
    training, _ = _merge_repeats(sites, np.zeros((len(sites), 1)), workers)
    return training


def _merge_repeats(
    sites: Array, values: Array, workers: Workers
) -> tuple[Training, list[Array]]:
    geometry = geometry_of(Euclidean(values.shape[1:]))
    given = Samples(sites=sites, values=values, weights=np.ones(len(sites)))
    return merge_repeats(geometry, None, given, workers)
