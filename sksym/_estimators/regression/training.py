"""A regressor's training data, with one value at each distinct site.

Subspaces are first reduced to coordinates in their joint span. Rows at one site are
replaced by their Karcher mean, and their weights are added up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sksym._arrays import spaced_rows
from sksym._errors import format_rows, warn
from sksym._estimators.means.grouped import member_means
from sksym._estimators.regression.signs import unwrap_signs
from sksym._estimators.reports import NEARER_VALUES, warn_unconverged
from sksym._linalg.basic import broadcast_like
from sksym._linalg.factored_basis import FactoredBasis
from sksym._parallel import Workers
from sksym._schemes.karcher import NO_MEAN
from sksym._typing import Array
from sksym.shape_functions._checks import NOISE_ADVICE
from sksym.shape_functions._sites.extent import CANCELLATION, group_sites
from sksym.spaces._geometry import Geometry

# Entries that agree to this share of a value's largest count as equal: a long
# computation may lose six of their sixteen digits.
_ENTRY_TOLERANCE = 1e-10
# For the same reason, equal values may be this many rounding tolerances apart.
_DISTANCE_ROUNDINGS = 1e4


@dataclass(frozen=True)
class Samples:
    """Rows of sites, values and weights."""

    sites: Array
    values: Array
    weights: Array


@dataclass(frozen=True)
class Training:
    """Subspaces are kept as coordinates in their joint span, on a smaller geometry."""

    geometry: Geometry
    span: FactoredBasis | None  # the basis that lifts coordinates
    given: Samples
    labels: Array  # each given row's distinct site, or −1 for a zero weight
    merged: Samples | None  # None if those are the given rows
    measured: Array | None = None  # the values before a robust fit replaced any
    trust: Array | None = None  # (distinct sites, parts): a robust spline's weights

    @property
    def distinct(self) -> Samples:
        """One row for each distinct site."""
        return self.merged or self.given

    @property
    def part_weights(self) -> Array:
        """The weight of each distinct site, or after a robust fit of each part."""
        return self.distinct.weights if self.trust is None else self.trust

    @property
    def rows(self) -> Array:
        """The first given row at each distinct site."""
        return _first_rows(self.labels)


class Reduction(NamedTuple):
    """Points, and perhaps an extra one, as coordinates in their joint span."""

    geometry: Geometry
    span: FactoredBasis | None  # None if nothing was reduced
    points: Array
    extra: Array | None


def reduce_to_span(
    geometry: Geometry, points: Array, extra: Array | None = None
) -> Reduction:
    """Return the joint span of subspaces and an ``extra`` one, and both within it."""
    if not geometry.subspaces:
        return Reduction(geometry=geometry, span=None, points=points, extra=extra)

    # A repeated basis would add nothing to the span, and make its Gram matrix singular.
    bases = list(points)
    extra_row = len(points)
    if extra is not None:
        equal = (points == extra).all(axis=(1, 2))
        if equal.any():
            extra_row = int(equal.argmax())
        else:
            bases.append(extra)

    reduced = geometry.reduce(bases)
    if not reduced:
        return Reduction(geometry=geometry, span=None, points=points, extra=extra)
    small_geometry, coordinates, span = reduced
    return Reduction(
        geometry=small_geometry,
        span=span,
        points=coordinates[: len(points)],
        extra=None if extra is None else coordinates[extra_row].copy(),
    )


def _label_sites(sites: Array, weights: Array) -> Array:
    """Number the distinct sites in order of appearance. Zero weights get −1."""
    kept = (weights > 0).nonzero()[0]
    groups = group_sites(sites.take(kept, axis=0))
    labels = np.full(len(sites), -1, np.intp)
    labels[kept] = np.arange(len(kept)) if groups is None else groups
    return labels


def _first_rows(labels: Array) -> Array:
    """Return the row at which each label first appears, given that they do in order."""
    highest_so_far = np.maximum.accumulate(labels)
    return np.flatnonzero(np.diff(highest_so_far, prepend=-1))


def repeats(labels: Array) -> list[Array]:
    """Return the rows at repeated sites, as one (sites, k) array for each count k."""
    kept = np.flatnonzero(labels >= 0)
    rows = kept[np.argsort(labels[kept], kind="stable")]
    counts = np.bincount(labels[rows])[labels[rows]]
    return [rows[counts == k].reshape(-1, k) for k in np.unique(counts[counts > 1])]


def noisy_repeats(training: Training) -> Array:
    """Return the rows at repeated sites that show noise, as exact copies do not."""
    if training.merged is None:
        return np.empty(0, np.intp)
    values = training.given.values
    labels = training.labels

    kept = np.flatnonzero(labels >= 0)
    first_at_site = training.rows[labels[kept]]
    equal_entries = values[kept] == values[first_at_site]
    differs = ~equal_entries.reshape(len(kept), -1).all(axis=1)
    return kept[np.isin(labels[kept], labels[kept[differs]])]


def site_means(
    geometry: Geometry, given: Samples, members: Array, workers: Workers
) -> Array:
    """Return the weighted mean of each row of (q, k) ``members``, all at one site."""
    weights = given.weights[members]
    means = member_means(geometry, given.values, members, weights, workers)
    if not means.exist.all():
        lost = members[means.exist.argmin()]
        raise ValueError(f"Rows {format_rows(lost)} share a site, where {NO_MEAN}")
    warn_unconverged(means.residuals, "repeated site", NEARER_VALUES)
    return means.points


def merge_repeats(
    geometry: Geometry,
    span: FactoredBasis | None,
    given: Samples,
    workers: Workers,
    site_error: float = 0.0,
) -> tuple[Training, list[Array]]:
    """Average the values at repeated sites. Also list the rows whose values differ.

    Rows that count as one site may truly be ``site_error`` spacings apart.
    """
    labels = _label_sites(given.sites, given.weights)
    if labels[-1] == len(labels) - 1:  # so each row has a site of its own
        given = _unwrap_signs(geometry, given)
        training = Training(
            geometry=geometry, span=span, given=given, labels=labels, merged=None
        )
        return training, []

    first_rows = _first_rows(labels)
    values = given.values[first_rows]
    conflicts: list[Array] = []
    for members in repeats(labels):
        members, groups, gaps = _unequal_groups(geometry, given, members)
        if len(members):
            conflicting = _mark_conflicts(geometry, groups, gaps, given, site_error)
            conflicts += list(members[conflicting])
            values[labels[members[:, 0]]] = site_means(
                geometry, given, members, workers
            )

    kept = labels >= 0
    weights = np.bincount(labels[kept], given.weights[kept])
    merged = Samples(sites=given.sites[first_rows], values=values, weights=weights)
    training = Training(
        geometry=geometry,
        span=span,
        given=given,
        labels=labels,
        merged=_unwrap_signs(geometry, merged),
    )
    return training, conflicts


def _unequal_groups(
    geometry: Geometry, given: Samples, members: Array
) -> tuple[Array, Array, Array]:
    """Keep those of the (g, k) groups of rows whose values are not exact copies.

    Returns their rows, their values, and each entry's largest difference in a group.
    """
    groups = given.values[members]
    groups = geometry.align_signs(groups, groups[:, :1])
    first = groups[:, :1]
    gaps = np.abs(geometry.align(groups, first) - first).max(axis=1)
    unequal = gaps.reshape(len(groups), -1).any(axis=1)
    return members[unequal], groups[unequal], gaps[unequal]


def _mark_conflicts(
    geometry: Geometry, groups: Array, gaps: Array, given: Samples, site_error: float
) -> Array:
    """Mark the (g, k) groups of values that differ by more than rounding explains.

    ``gaps`` holds the differences in each entry. Rounding goes with a value's size,
    but after cancellation, or at a site that moved, with the range of all the values.
    """
    # A few values from all over the data tell that range.
    field = given.values[given.weights > 0]
    field = field[spaced_rows(len(field))]
    entry_ranges = np.abs(field - field[0]).max(axis=0)
    share_of_range = CANCELLATION + 2 * site_error

    sizes = np.abs(groups[:, 0]).reshape(len(groups), -1).max(axis=1)
    allowed = _ENTRY_TOLERANCE * broadcast_like(sizes, gaps)
    allowed = allowed + share_of_range * entry_ranges
    conflicting = (gaps > allowed).reshape(len(groups), -1).any(axis=1)

    # An entry in small units may yet matter, which the distance on the space shows.
    for group in np.flatnonzero(~conflicting):
        first = groups[group, 0]
        excess = geometry.distance(first, groups[group]).max()
        excess -= _DISTANCE_ROUNDINGS * geometry.rounding_tolerance(first)
        if excess > 0:
            distance_range = np.fmax.reduce(geometry.distance(first, field))
            conflicting[group] = excess > share_of_range * distance_range
    return conflicting


def _unwrap_signs(geometry: Geometry, distinct: Samples) -> Samples:
    values = unwrap_signs(geometry, distinct.sites, distinct.values)
    return Samples(sites=distinct.sites, values=values, weights=distinct.weights)


def warn_of_conflicts(conflicts: list[Array]) -> None:
    """Name the groups of rows that `merge_repeats` listed, if there are any."""
    if not conflicts:
        return
    in_order = sorted(conflicts, key=lambda rows: rows[0])
    shown = format_rows([f"({format_rows(rows)})" for rows in in_order], most=5)
    warn(
        f"Rows {shown} repeat a site with different values, which were averaged on "
        f"the space. {NOISE_ADVICE}"
    )
