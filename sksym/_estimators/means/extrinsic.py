"""Log-Euclidean and chordal means of groups of points, which need no iteration."""

import numpy as np
from scipy.sparse import csr_array

from sksym._estimators.input.weights import normalize_weights
from sksym._estimators.means.grouped import GroupedPoints
from sksym._estimators.means.scoring import features_of
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._distances.base import ExtrinsicDistance
from sksym.spaces._distances.gram import LogEuclideanDistance
from sksym.spaces._geometry import EXP_COPIES


def log_euclidean_means(
    distance: LogEuclideanDistance, data: GroupedPoints, workers: Workers
) -> Array:
    """Return exp Σ wᵢ log Aᵢ for each group. The values are checked on the way."""
    geometry, values, _, groups = data
    logs = features_of(distance, values, workers)

    mean_logs = np.empty((len(groups.labels), logs.shape[1]))
    for codes, members, weights in data.batches():
        shares = normalize_weights(weights)
        row_starts = np.arange(0, members.size + 1, members.shape[1])
        entries = (shares.ravel(), members.ravel(), row_starts)
        mean_logs[codes] = csr_array(entries, (len(codes), len(logs))) @ logs

    origin = geometry.origin()
    axes = geometry.axes(origin)

    def exp(vectors: Array) -> Array:
        return geometry.exp(origin, geometry.from_vector(axes, vectors))

    row_bytes = EXP_COPIES * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(exp, mean_logs, row_bytes=row_bytes, local=True)


def chordal_means(
    distance: ExtrinsicDistance, data: GroupedPoints, workers: Workers
) -> Array:
    """Return the chordal mean of each group, for weights that are ≥ 0."""
    geometry, points, weights, groups = data

    def group_mean(members: Array) -> Array:
        kept = members[weights[members] > 0]
        return distance.mean(points[kept], normalize_weights(weights[kept]))

    rows, starts, _ = groups.members()
    rows_by_group = np.split(rows, starts[1:])
    with workers.for_matrices(geometry.shape):
        return np.stack(workers.each(group_mean, rows_by_group))
