"""Reading stacks of points: their space in `fit`, and their shape afterwards."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sksym._arrays import refuse_complex
from sksym._estimators.input.tables import check_features, samples
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._arguments import check_axes, check_shape, on_space
from sksym.spaces._choice import choose
from sksym.spaces._geometry import Geometry
from sksym.spaces._space import Space, unflatten

# Projecting a point holds this many copies of it in memory at once.
_PROJECTION_COPIES = 6


@dataclass(frozen=True)
class PointReader:
    """What `fit` learnt of the points in ``X``, to which later ones are held."""

    geometry: Geometry
    flat: bool  # they came as the rows of a table


def project_all(geometry: Geometry, values: Array, workers: Workers) -> Array:
    """Return a new stack that is exactly on the space."""
    task = partial(on_space, geometry)
    row_bytes = _PROJECTION_COPIES * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(task, values, row_bytes=row_bytes, local=True)


def read_points(
    space: str | Space, values: Array, name: str, workers: Workers, powers: bool = True
) -> tuple[Geometry, Array]:
    """Find the geometry of training values, as `choose` does, and put them on it."""
    geometry, stack = choose(space, values, name, powers)
    return geometry, project_all(geometry, stack, workers)


def like_fitted(geometry: Geometry, values: Array, name: str) -> Array:
    """Return later values in the shape of the fitted points."""
    values = np.asarray(values)
    if geometry.numbers is float:
        refuse_complex(values, name)
    if values.shape[1:] == geometry.shape:
        return values
    stack = unflatten(geometry.space, values)
    if stack.shape[1:] != geometry.shape:
        check_axes(geometry.space, values, len(geometry.shape), name)
        check_shape(geometry, stack.shape[1:], name)
    return stack


def read_later(estimator: BaseEstimator, reader: PointReader, X: ArrayLike) -> Array:
    """Like `like_fitted`, for an ``X`` that may have been a table in `fit`."""
    if hasattr(X, "columns") and reader.flat:  # wrong names explain any other fault
        check_features(estimator, X, X, reset=False)
    values = samples(X, "X")
    if values.ndim == 2 and reader.flat:
        check_features(estimator, X, values, reset=False)
    return like_fitted(reader.geometry, _check_stack(values), "X")


def read_stack(estimator: BaseEstimator, X: ArrayLike) -> Array:
    """Return the points that `fit` got as ``X``, and record their features."""
    values = _check_stack(samples(X, "X"))
    check_features(estimator, X, values, reset=True)
    return values


def _check_stack(values: Array) -> Array:
    """Refuse the 1-D ``X`` that scikit-learn's estimators refuse."""
    if values.ndim == 1:
        raise ValueError(
            "X is 1-D. Reshape your data to (n_samples, n, n), or to (n_samples, "
            "n_features) for vectors. Pass one point as [point]."
        )
    return values
