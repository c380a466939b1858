"""Choosing among predictors of the modes, by their errors at runs that are left out."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from sksym._arrays import spaced_rows
from sksym._estimators.reduced.modes import ModePredictor
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions import Kriging
from sksym.shape_functions._base import BindingRecord
from sksym.shape_functions._choice import bind
from sksym.shape_functions._kriging.process import Process

# A candidate is taken only with this confidence of a gain.
_CONFIDENCE = 0.975
# A smaller relative gain may be rounding.
_LEAST_GAIN = 1e-3
# Smaller errors count as equal, since their squares are lost beside one.
_LEAST_ERROR = 1e-7
# This many left-out runs show any gain that matters, and more would slow the fit.
_MOST_LEFT_OUT = 40


def rows_to_leave_out(sites: Array) -> Array:
    """Return distinct sites from all over the range, whatever their order."""
    order = np.lexsort(sites.T)
    return order[spaced_rows(len(sites), _MOST_LEFT_OUT)]


def left_out_errors(
    predictors: Sequence[ModePredictor], workers: Workers
) -> list[Array]:
    """Return the relative errors by which predictors of the same runs are compared."""
    rows = rows_to_leave_out(predictors[0].training.distinct.sites)
    errors = []
    basis = None
    for predictor in predictors:
        if predictor.basis is not basis:  # or else it has the last one's factors
            basis = predictor.basis
            factors = predictor.factors_left_out(rows)
        bases = workers.rows(
            predictor.bases_left_out, rows, factors, row_bytes=predictor.row_bytes
        )
        errors.append(predictor.relative_errors(rows, bases))
    return errors


def clearly_best(errors: Sequence[Array]) -> int:
    """Return the index of the winner, if each in turn challenges the best so far.

    A challenger must also have the lowest mean so far, or it could win by a steady
    small gain over one rival while its worst errors lose to another.
    """
    means = np.mean(errors, axis=1)
    best = 0
    for challenger in range(1, len(errors)):
        is_lowest = means[challenger] < means[:challenger].min()
        if is_lowest and _clearly_lower(errors[challenger], errors[best]):
            best = challenger
    return best


def _clearly_lower(errors: Array, others: Array) -> bool:
    """Whether the errors pass a paired t-test on logarithms, and have the lower mean.

    The mean alone would follow the corners, to which a left-out run is extrapolated.
    The test alone would trade large errors for gains where the errors are small.
    """
    changes = np.log((errors + _LEAST_ERROR) / (others + _LEAST_ERROR))
    count = len(changes)
    margin = stdtrit(count - 1, _CONFIDENCE) * changes.std(ddof=1) / count**0.5
    significant = changes.mean() + margin < -_LEAST_GAIN
    return bool(significant and errors.mean() < others.mean())


def subspaces_are_smoother(predictor: ModePredictor, bases: Array) -> bool:
    """Whether a cubic spline predicts the runs better from ``bases`` than from factors.

    The spline has nothing to learn, so this is far quicker than kriging the bases.
    """
    process = predictor.basis
    assert isinstance(process, Process)
    cubic = Kriging("cubic", length_scale=1, log_axes=process.settings.logarithmic)
    spline = bind(cubic, process.sites, process.weights, BindingRecord())
    rows = rows_to_leave_out(process.sites)
    stencil = spline.leave_one_out(rows)

    errors = []
    for values in (predictor.factors, bases):
        modes, _, _ = np.linalg.svd(stencil.combine(values), full_matrices=False)
        errors.append(predictor.relative_errors(rows, modes[..., : predictor.rank]))
    from_factors, from_bases = errors
    return _clearly_lower(from_bases, from_factors)
