"""A regressor's training data, with one value at each distinct site."""

from typing import NamedTuple

import numpy as np

from sksym._errors import listed, warn
from sksym._estimators.inputs import normalized
from sksym._estimators.reports import warn_unconverged
from sksym._parallel import Workers
from sksym._schemes.karcher import NO_MEAN
from sksym._schemes.solver import MAX_ITER, TOL, solve
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._sites.extent import group_sites
from sksym.spaces._space import Space


class Training(NamedTuple):
    sites: Array
    values: Array
    weights: Array


def label_sites(sites: Array, weights: Array) -> Array:
    """Number the distinct sites in order of appearance. Zero weights get −1."""
    kept = weights > 0
    groups = group_sites(sites[kept])
    labels = np.full(len(sites), -1, np.intp)
    labels[kept] = np.arange(kept.sum()) if groups is None else groups
    return labels


def first_rows(labels: Array) -> Array:
    """Return the first row at each distinct site."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(labels), prepend=-1))


def repeats(labels: Array) -> list[Array]:
    """Return the rows at repeated sites, as one (sites, k) array for each count k."""
    rows = np.flatnonzero(labels >= 0)
    counts = np.bincount(labels[rows])[labels[rows]]
    groups = []
    for count in np.unique(counts[counts > 1]):
        members = rows[counts == count]
        groups.append(
            members[np.argsort(labels[members], kind="stable")].reshape(-1, count)
        )
    return groups


def group_means(
    space: Space, values: Array, members: Array, weights: Array, workers: Workers
) -> Array:
    """Return the weighted mean of each row of (q, k) ``members``."""

    def task(rows: Array, shares: Array) -> tuple[Array, Array]:
        used, places = np.unique(rows, return_inverse=True)
        stencil = Stencil(places.reshape(rows.shape), normalized(shares))
        means = solve(space, space._prepare(values[used]), stencil, TOL, MAX_ITER)
        if not means.exist.all():
            lost = rows[means.exist.argmin()]
            raise ValueError(f"Rows {listed(lost)} share a site, where {NO_MEAN}")
        return means.points, means.shortfalls

    row_bytes = 10 * members.shape[1] * space._bytes
    means, residuals = workers.rows(
        task, members, weights, row_bytes=row_bytes, local=True
    )
    warn_unconverged(residuals, "repeated site")
    return means


def merged(
    space: Space, given: Training, labels: Array, workers: Workers
) -> tuple[Training, list[Array]]:
    """Average the values at repeated sites. Also list the rows whose values differ."""
    first = first_rows(labels)
    if len(first) == len(labels):
        return given, []
    values, conflicts = given.values[first], []
    for members in repeats(labels):
        own = given.values[members]
        gaps = np.abs(space._align(own, own[:, :1]) - own[:, :1]).reshape(len(own), -1)
        sizes = np.abs(own[:, 0]).reshape(len(own), -1).max(axis=1)
        conflicts += list(members[gaps.max(axis=1) > 1e-10 * sizes])
        members = members[gaps.any(axis=1)]
        if len(members):
            values[labels[members[:, 0]]] = group_means(
                space, given.values, members, given.weights[members], workers
            )
    weights = np.bincount(labels[labels >= 0], given.weights[labels >= 0])
    return Training(given.sites[first], values, weights), conflicts


def warn_of_conflicts(conflicts: list[Array]) -> None:
    if conflicts:
        conflicts = sorted(conflicts, key=lambda rows: rows[0])
        shown = listed([f"({listed(rows)})" for rows in conflicts], 5)
        warn(
            f"Rows {shown} repeat a site with different values, which were averaged on "
            "the space. For noisy data use shape functions that smooth, such as "
            "LocalLinear()."
        )
