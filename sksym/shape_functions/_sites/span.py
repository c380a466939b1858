"""Coordinates that do not depend on units: range-scaled, within the sites' span."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from sksym._errors import renumbered
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.shape_functions._assembly import reinsert_site, stack
from sksym.shape_functions._base import Basis
from sksym.shape_functions._checks import apply_policy, require_queries
from sksym.shape_functions._jets import jet_of, pull_back
from sksym.shape_functions._sites.extent import ON_EDGE, extent, rounding, unit_box

# Sites this thin, against the spread of most of them, lie on a line or plane.
_FLAT_THICKNESS = 2e-6
# A lower thickness is the rounding of the SVD.
_LEAST_THICKNESS = 1e-13
# A row's leverage is one if no other can replace it. Near that, shortcuts lose digits.
_FULL_LEVERAGE = 0.99
# Queries are held within this many ranges, so that powers of distances stay finite.
_FARTHEST = 1e30
# Terms that cancel may grow by this factor, which leaves some six digits.
_MOST_GROWTH = 1e9


def tie_breaker(*shape: int) -> Array:
    """Return fixed numbers in (0.5, 1.5) with no simple relation, to break ties."""
    steps = np.arange(2.0, np.prod(shape) + 2).reshape(shape)
    return 0.5 + np.sqrt(1e3 * np.pi * steps + np.e) % 1


def uniform_sequence(*shape: int) -> Array:
    """Return fixed numbers that fill [0, 1) as if at random.

    A random generator's stream may differ between releases of NumPy.
    """
    return tie_breaker(*shape) * 1e4 % 1


def indispensable(design: Array) -> Array:
    """Mark the rows without which a matrix of full column rank may lose it."""
    orthonormal, _ = np.linalg.qr(design)
    leverage = np.square(orthonormal).sum(axis=1)
    return leverage > _FULL_LEVERAGE


class Span:
    """Orthonormal coordinates on the affine span of the range-scaled sites.

    ``points`` holds the sites in them, as (m, rank). A single site gets one
    coordinate, which is always zero. ``slack`` is the distance that rounding
    explains. ``scale`` overrides the sites' own ranges.
    """

    def __init__(self, sites: Array, scale: Array | None = None) -> None:
        self.sites = sites
        self._offset, ranges = unit_box(sites)
        self.scale = ranges if scale is None else scale

        _, _, varies = extent(sites)
        noise = np.array([rounding(column) for column in sites.T]) / self.scale
        self._noise = noise.max()
        self.slack = ON_EDGE + float(np.linalg.norm(noise[varies]))

        scaled = self._to_unit_box(sites)
        self._centre = scaled.mean(axis=0)
        self._axes = np.eye(len(varies))[:, varies]
        if varies.sum() > 1:
            centred = (scaled - self._centre)[:, varies]
            self._axes = self._axes @ _directions(centred, noise[varies])
        elif not varies.any():
            self._axes = np.zeros((len(varies), 1))

        self.rank = self._axes.shape[1]
        self.points = self.project(sites)

    @cached_property
    def _thickness(self) -> float:
        """How far from the span a query may be, and still count as on it."""
        return self._heights(self.sites).max() + self.slack + self._noise

    def _to_unit_box(self, queries: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = (queries - self._offset) / self.scale
        return scaled.clip(-_FARTHEST, _FARTHEST, out=scaled)

    def _heights(self, queries: Array) -> Array:
        """Return the distances from the span."""
        centred = self._to_unit_box(queries) - self._centre
        return np.linalg.norm(centred - centred @ self._axes @ self._axes.T, axis=1)

    def project(self, queries: Array) -> Array:
        """Return the coordinates of the nearest points of the span."""
        scaled = self._to_unit_box(queries)
        if self.rank == len(self._axes) and self._axes.any():  # the whole space
            return np.ascontiguousarray(scaled)

        # Not BLAS, whose rounding depends on the batch: a site must land on itself.
        return np.einsum("qd,dr->qr", scaled, self._axes)

    def excludes(self, queries: Array) -> Array:
        """Mark the queries that are off the span."""
        return self._heights(queries) > self._thickness

    def in_user_units(self, stencil: Stencil) -> Stencil:
        """Convert the derivatives of a stencil."""
        jet = pull_back(jet_of(stencil), self._axes / self.scale[:, None])
        jet = [np.ascontiguousarray(part) for part in jet]
        return Stencil(stencil.indices, *jet)._replace(missing=stencil.missing)

    @cached_property
    def pivotal(self) -> Array:
        """Mark the sites whose removal may change a range or the span."""
        marks = indispensable(np.c_[np.ones(len(self.points)), self.points])

        low, high, _ = extent(self.sites)
        for end in (low, high):
            at_end = self.sites == end
            held_by_one = at_end.sum(axis=0) == 1
            marks |= at_end[:, held_by_one].any(axis=1)
        return marks


def _directions(centred: Array, noise: Array) -> Array:
    """Return orthonormal columns that span the centred points."""
    dimension = centred.shape[1]
    directions = np.linalg.svd(centred, full_matrices=False)[2].T
    thickness = np.abs(centred @ directions).max(axis=0)
    blur = np.linalg.norm(noise)

    # No spread exceeds the range of one, so most sites need no median.
    if (thickness > max(_FLAT_THICKNESS, blur)).sum() == dimension:
        return np.eye(dimension)

    # Medians, since one distant site makes all the others look like a point.
    deviations = np.abs(centred - np.median(centred, axis=0)).max(axis=1)
    spread = np.median(deviations)
    wide = thickness > max(_FLAT_THICKNESS * spread, blur, _LEAST_THICKNESS)
    wide[0] = True
    if wide.sum() == dimension:
        return np.eye(dimension)

    # Singular vectors turn with rounding. This frame depends on the span alone.
    directions = directions[:, wide]
    left, _, right = np.linalg.svd(directions.T @ tie_breaker(*directions.shape))
    return directions @ left @ right


class SpanBasis(Basis):
    """A basis that works in the coordinates of a `Span`."""

    span: Span
    growth = 0
    """The power of a query's distance by which the terms of its weights grow."""

    @abstractmethod
    def _evaluate(self, points: Array, order: int) -> Stencil:
        """Like `stencil`, in the span's coordinates."""

    def _project(self, queries: Array) -> Array:
        """Return span coordinates, refusing queries that rounding would swamp."""
        points = self.span.project(queries)
        if self.growth:
            # The sites' squared lengths are at most the number of axes.
            squared_reach = _MOST_GROWTH ** (2 / self.growth) * queries.shape[1]
            require_queries(
                np.einsum("qr,qr->q", points, points) <= squared_reach,
                queries,
                "is too far from the sites to extrapolate to. Check its units, or use "
                "Linear(), which takes the nearest point of their hull.",
            )
        return points

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        return self.span.in_user_units(self._evaluate(self._project(queries), order))


class BoundedBasis(SpanBasis):
    """A basis whose `_evaluate` clamps, and marks the points outside as missing."""

    outside: str

    def stencil(self, queries: Array, order: int = 0) -> Stencil:
        stencil = super().stencil(queries, order)
        if self.outside in ("raise", "nan"):
            missing = self.span.excludes(queries)
            if stencil.missing is not None:
                missing |= stencil.missing
            stencil = stencil._replace(missing=missing)
        return apply_policy(stencil, queries, self.outside)


class RefittingBasis(SpanBasis):
    """A basis that leaves sites out by a shortcut, and refits where that fails."""

    @abstractmethod
    def _shortcut(self, rows: Array) -> Stencil:
        """Like `leave_one_out`, for rows that are not pivotal."""

    @abstractmethod
    def _refit(self, kept: Array) -> Basis:
        """Return the same basis on the sites that ``kept`` marks."""

    def _pivotal(self) -> Array:
        """Mark the sites that the shortcut cannot leave out."""
        return self.span.pivotal

    def leave_one_out(self, rows: Array) -> Stencil:
        sites = self.span.sites
        pivotal = self._pivotal()[rows]

        parts = [] if pivotal.all() else [self._shortcut(rows[~pivotal])]
        for place in np.flatnonzero(pivotal):
            row = rows[place]
            refit = self._refit(np.arange(len(sites)) != row)
            with renumbered([place]):
                parts.append(reinsert_site(refit.stencil(sites[[row]]), row))

        # The pivotal rows came last. Put them back in their places.
        places = np.argsort(np.argsort(pivotal, kind="stable"))
        return stack(parts).select(places)
