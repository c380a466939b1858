"""Choosing where to sample next."""

import numpy as np
from scipy.spatial import KDTree

from sksym._estimators.regression.interpolant import Interpolant
from sksym._estimators.regression.leave_one_out import loo_errors
from sksym._parallel import Workers
from sksym._schemes.scheme import Scheme
from sksym._typing import Array
from sksym.shape_functions._sites.extent import unit_box


def next_site(
    fitted: Interpolant, scheme: Scheme, candidates: Array, workers: Workers
) -> int:
    """Return the index of the candidate that is most worth sampling."""
    given, several = fitted.training.given, len(fitted.training.distinct.sites) > 1
    errors = loo_errors(fitted, scheme, workers) if several else given.weights
    kept = given.weights > 0
    return most_informative(given.sites[kept], errors[kept], candidates)


def most_informative(sites: Array, errors: Array, candidates: Array) -> int:
    """Return the candidate with the largest gap times the errors around it."""
    offset, scale = unit_box(np.concatenate([sites, candidates]))
    count = min(len(sites), sites.shape[1] + 1)
    tree = KDTree((sites - offset) / scale)
    gaps, nearest = tree.query((candidates - offset) / scale, range(1, count + 1))
    shares = (gaps + 1e-100) ** -2
    errors = errors if errors.any() else np.ones(len(errors))
    return int(np.argmax(gaps[:, 0] * np.average(errors[nearest], 1, shares)))
