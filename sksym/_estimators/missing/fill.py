"""`fill_missing`: each missing point is predicted from the rows that have it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import clone

from sksym._errors import collected_warnings, issue_warnings, queries_from, short_repr
from sksym._estimators.input.gaps import (
    column_names,
    like_given,
    read_with_gaps,
)
from sksym._estimators.input.points import project_all
from sksym._estimators.input.sites import read_sites
from sksym._estimators.input.tables import check_lengths
from sksym._estimators.missing.layout import (
    Group,
    factors_of,
    find_geometry,
    group_by_gaps,
)
from sksym._estimators.reference import read_reference
from sksym._estimators.regression.interpolator import ManifoldInterpolator
from sksym._estimators.regression.karcher import KarcherMean
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.shape_functions._sites.extent import unit_box
from sksym.spaces._geometry import Geometry
from sksym.spaces._names import space_from
from sksym.spaces._space import geometry_of


def fill_missing(
    X: ArrayLike,
    y: ArrayLike,
    estimator: KarcherMean | ManifoldInterpolator | None = None,
) -> Any:
    """Return a copy of the values in which the missing ones are interpolated.

    A point, such as a rotation or a covariance, is missing if any of its entries is
    NaN, None or masked. It gets the estimator's prediction from the rows where it is
    present. Everything else is returned as given, even if the estimator smooths.

    Each factor of a `Power` or `Product`, such as one joint of a skeleton, has its own
    gaps, and so has each plain number. So one hidden marker costs no frame.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        The sites: places, times or parameters. They may be dates or durations, such as
        the index of a table. None of them may be missing.
    y : array-like of shape (n_samples, *point_shape)
        The value at each site, in any form that the estimator's `fit` takes. In a list
        or a Series, one None or NaN may stand for a whole point.
    estimator : KarcherMean or ManifoldInterpolator, default=None
        It names the space and the shape functions, as in ``KarcherMean("quaternion",
        shape_functions="smooth")``. Copies of it are fitted, and it is left as it is.
        None is ``KarcherMean()``, which fills a gap in a track along the geodesic
        between its ends.

    Returns
    -------
    filled : ndarray of shape (n_samples, *point_shape)
        If ``y`` is a masked array, or a table or column of pandas, polars or pyarrow,
        the result is one too. Floats keep their type, and integers with gaps become
        floats. SciPy's rotations and poses become matrices.

    Raises
    ------
    ValueError
        If a factor is missing in every row, or a point that is present is not on the
        space.

    See Also
    --------
    KarcherMean : Predicts at any sites, and can smooth the values that are present.

    Notes
    -----
    The shape functions' ``outside`` decides what a gap at either end of a track gets:
    by default the nearest value. With ``Linear(max_gap=..., outside="nan")``, or the
    same for `Spline`, those gaps stay missing. So do those where the sites on either
    side are more than ``max_gap`` apart.

    A quaternion that is filled in takes the sign of the nearest one that is present.

    Factors with the same gaps share one fit. A warning that several fits give is given
    once. A query in a message is a row of ``y``.

    Examples
    --------
    Each column of numbers has its own gaps.

    >>> import numpy as np
    >>> from sksym import KarcherMean, fill_missing
    >>> fill_missing([0, 1, 2, 3], [[0, 8], [np.nan, 6], [2, None], [3, 2]]).tolist()
    [[0.0, 8.0], [1.0, 6.0], [2.0, 4.0], [3.0, 2.0]]

    A short gap in a track of quaternions is filled, and a long one is left.

    >>> from sksym.shape_functions import Linear
    >>> track = [[0, 0, 0, 1], None, [0, 0, 0.96, 0.28], None, [0, 0, 1, 0]]
    >>> weights = Linear(max_gap=3, outside="nan")
    >>> model = KarcherMean("quaternion", shape_functions=weights)
    >>> fill_missing([0, 1, 2, 6, 10], track, model)[[1, 3]].round(6).tolist()
    [[0.0, 0.0, 0.6, 0.8], [nan, nan, nan, nan]]
    """
    estimator = _checked(estimator)
    sites, _ = read_sites(clone(estimator), X)
    values = read_with_gaps(y)
    check_lengths(sites, values)

    geometry = find_geometry(estimator.space, values)
    given = np.asarray(values).reshape(len(values), -1)
    if geometry.numbers is complex:  # as predictions are, even from real values
        given = given.astype(np.result_type(given, np.complex64), copy=False)
    groups = group_by_gaps(factors_of(geometry), given)
    names = column_names(y) if values.ndim == 2 else None
    _refuse_empty_factors(groups, names)
    _check_present_points(geometry, given, groups, estimator.n_jobs)

    result = given.copy()
    filled = np.zeros(given.shape, bool)
    first_warnings: dict[str, Warning] = {}
    for group in groups:
        subject = group.describe(names)
        model = _model_for(group, estimator, geometry)
        with collected_warnings() as caught, _naming(subject):
            predicted = _predict(model, group, sites, given)
        for warning in caught:
            restated = type(warning)(f"In filling {subject}: {warning}")
            first_warnings.setdefault(_without_numbers(warning), restated)

        reached = is_finite(predicted, 1)  # outside="nan" leaves the others
        places = np.ix_(np.flatnonzero(group.missing)[reached], group.entries())
        result[places] = predicted[reached]
        filled[places] = True

    issue_warnings(first_warnings.values())
    return like_given(y, result.reshape(values.shape), filled.reshape(values.shape))


def _checked(estimator: object) -> KarcherMean | ManifoldInterpolator:
    if estimator is None:
        return KarcherMean()
    if not isinstance(estimator, KarcherMean | ManifoldInterpolator):
        raise ValueError(
            "estimator must be an instance of KarcherMean or ManifoldInterpolator, "
            f"such as KarcherMean('quaternion'), not {short_repr(estimator)}."
        )
    return estimator


def _refuse_empty_factors(groups: list[Group], names: list[Any] | None) -> None:
    for group in groups:
        if group.missing.all():
            raise ValueError(
                f"No row has {group.describe(names)}, so there is nothing to fill it "
                "from. Leave it out, or give it a value in some row."
            )


def _check_present_points(
    geometry: Geometry, given: Array, groups: list[Group], n_jobs: int | None
) -> None:
    """Refuse a point that is off the space, even in a factor that needs no fit."""
    origin = geometry.origin().ravel()
    complete = given.copy()
    for group in groups:
        entries = group.entries()
        complete[np.ix_(group.missing, entries)] = origin[entries]
    with Workers(n_jobs) as workers:
        project_all(geometry, complete.reshape(-1, *geometry.shape), workers)


def _model_for(
    group: Group, estimator: KarcherMean | ManifoldInterpolator, whole: Geometry
) -> KarcherMean | ManifoldInterpolator:
    """Return a copy of the estimator for the group's part of the ``whole`` space."""
    model = clone(estimator)
    entries = group.entries()
    if len(entries) == prod(whole.shape):
        model.space = whole.space
        return model

    model.space = group.space()
    if isinstance(model, ManifoldInterpolator) and np.ndim(model.reference):
        part = geometry_of(model.space)
        point = read_reference(model.reference, whole).ravel()[entries]
        model.reference = _as_points(part, point[None])[0]
    return model


def _predict(
    model: KarcherMean | ManifoldInterpolator, group: Group, sites: Array, given: Array
) -> Array:
    """Fit the model to a group, and return its entries in the rows that lack them."""
    geometry = geometry_of(space_from(model.space))
    rows = np.flatnonzero(group.missing)
    points = _as_points(geometry, given.take(group.entries(), axis=1))

    # The missing rows stay in the fit with no weight, so that its messages number the
    # rows as the user does. They need some valid point, and get the nearest.
    neighbours = points[_nearest_present(sites, group.missing)]
    points[rows] = neighbours
    model.fit(sites, points, sample_weight=np.where(group.missing, 0.0, 1.0))

    with queries_from(rows):
        predicted = model.predict(sites[rows])
    return geometry.align_signs(predicted, neighbours).reshape(len(rows), -1)


def _as_points(geometry: Geometry, rows: Array) -> Array:
    """Reshape rows of entries, which are complex if any other factor is."""
    points = rows.reshape(len(rows), *geometry.shape)
    return points.real if geometry.numbers is float else points


def _nearest_present(sites: Array, missing: Array) -> Array:
    """Return, for each missing row, the row with the nearest site that is not."""
    present = np.flatnonzero(~missing)
    if sites.shape[1] == 1:  # which needs no tree
        present = present[sites[present, 0].argsort(kind="stable")]
        levels = sites[present, 0]
        midpoints = (levels[:-1] + levels[1:]) / 2
        return present[midpoints.searchsorted(sites[missing, 0])]

    offset, scale = unit_box(sites)
    places = (sites - offset) / scale
    _, nearest = KDTree(places[present], balanced_tree=False).query(places[missing])
    return present[nearest]


@contextmanager
def _naming(subject: str) -> Iterator[None]:
    """Say which factors were being filled when a fit or a prediction failed."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In filling {subject}: {error}") from None


def _without_numbers(warning: Warning) -> str:
    """Return a warning's words, by which its repeats in other fits are known."""
    return re.sub(r" and \d+ more|[^A-Za-z]", "", str(warning))
