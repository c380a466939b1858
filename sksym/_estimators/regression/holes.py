"""Keeping a grid whole, where rows of zero weight would leave holes in it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from sksym._estimators.regression.training import Samples, Training, merge_repeats
from sksym._parallel import Workers
from sksym.shape_functions._choice import needs_every_site
from sksym.shape_functions._sites.span import Span
from sksym.shape_functions._splines.line import OUTLIER_WEIGHT


def fill_holes(spec: object, training: Training, workers: Workers) -> Training:
    """Bring back the rows of zero weight, if a smoothing spline's grid needs them.

    They weigh as little as outliers, and hold the value of the nearest row that counts.
    """
    given = training.given
    dropped = given.weights == 0
    if not dropped.any():
        return training
    if not needs_every_site(spec, given.sites, training.distinct.sites):
        return training

    points = Span(given.sites).points
    _, nearest = KDTree(points[~dropped]).query(points[dropped])
    values = given.values.copy()
    values[dropped] = given.values[~dropped][nearest]
    least = OUTLIER_WEIGHT * given.weights[~dropped].min()
    weights = np.where(dropped, least, given.weights)

    rows = Samples(sites=given.sites, values=values, weights=weights)
    whole, _ = merge_repeats(training.geometry, training.span, rows, workers)
    return replace(whole, measured=given.values)
