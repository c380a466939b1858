"""The chart in which the closed form combines the training values."""

import numpy as np

from sksym._errors import renumbered
from sksym._estimators import reference
from sksym._estimators.reference import Centre
from sksym._estimators.regression.training import Training
from sksym._parallel import Workers
from sksym._typing import Array


def chart(
    training: Training, point: Array | None, automatic: bool, workers: Workers
) -> tuple[Centre, Array]:
    """Return the reference, and F⁻¹ of the values there. None asks for the mean."""
    geometry, rows = training.geometry, training.rows
    data = geometry, training.distinct.values, training.distinct.weights, workers
    with renumbered(rows):
        first = reference.at(point, *data)
        centre, tangents, past = reference.in_range(first, automatic, *data)
    marks = np.zeros(len(training.labels), bool)
    marks[rows] = past
    reference.report(centre, geometry, marks)
    return centre, tangents
