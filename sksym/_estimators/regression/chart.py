"""Choosing the chart in which the closed form combines the training values.

A chart is the logarithm at a reference point. Its seam is the reference's cut locus:
values on opposite sides of it are near on the space, but far apart in the chart. If
the seam separates neighbouring sites, other references are tried, above all the centre
of the least ball around the values (Bădoiu and Clarkson, 2003).
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sksym._arrays import spaced_rows
from sksym._errors import SampleError, renumbered, warn
from sksym._estimators import reference
from sksym._estimators.means.averaging import WeightedPoints
from sksym._estimators.reference import Centre
from sksym._estimators.regression.training import Training
from sksym._linalg.basic import broadcast_like
from sksym._parallel import Workers
from sksym._schemes.seams import Seams
from sksym._typing import Array
from sksym.shape_functions._choice import Choice, joins
from sksym.shape_functions._sites.extent import FEW_ULPS, unit_box
from sksym.shape_functions._sites.graph import components
from sksym.spaces._geometry import LOG_COPIES, Geometry
from sksym.spaces._products.factors import Kind

# A centre that is still beside a seam after this many moves is going round in circles.
_MOST_RECENTRINGS = 5
# The values that are tried as centres last. Each try costs a logarithm of every value.
_VALUES_TRIED = 16
# The least ball rests on the outermost tangents, so only this many take part.
_RIM_TANGENTS = 500
# Step k moves the ball's centre 1/k of the way to the farthest tangent. The longest
# steps are skipped, since the start is near the centre already.
_BALL_STEPS = range(4, 64)
# A geodesic's direction at its end is found by extending it by this share.
_EXTENSION = 0.1
# Values that cross the seam more often than this in a row fit in no chart.
_MOST_CROSSINGS = 4


class _Chart(NamedTuple):
    centre: Centre
    tangents: Array
    past: Array  # (m,) bool: the value is at the cut locus
    separated: Array  # (e,) bool: the seam runs between this pair of neighbours


def choose_chart(
    training: Training,
    choice: Choice,
    point: Array | None,
    automatic: bool,
    workers: Workers,
) -> tuple[Centre, Array]:
    """Return the reference, and F⁻¹ of the values there.

    The reference is ``point``, or the values' mean if that is None. If ``automatic``,
    it is replaced when a value is out of its range, or its seam separates neighbours.
    """
    geometry = training.geometry
    samples = training.distinct
    rows = training.rows
    data = WeightedPoints(geometry, samples.values, samples.weights, workers)
    with renumbered(rows):
        centre, tangents, past = reference.chart_in_range(point, automatic, data)

    if geometry.has_cut_locus and geometry.halfway_to_cut_locus(tangents).any():
        seams = _seams_among(geometry, samples.sites, choice)
        search = _ChartSearch(seams, samples.sites, samples.values, workers)
        chart = search.examine(centre, tangents, past)
        if automatic and chart.separated.any():
            chart = search.find_seamless(chart) or chart
        if chart.separated.any():
            first_pair = seams.pairs[chart.separated.argmax()]
            _warn_of_seam(rows[first_pair], automatic)
            return chart.centre, chart.tangents
        centre, tangents, past, _ = chart

    given_past = np.zeros(len(training.labels), bool)
    given_past[rows] = past
    reference.report(centre, geometry, given_past)
    return centre, tangents


def _seams_among(geometry: Geometry, sites: Array, choice: Choice) -> Seams:
    """Pair the neighbouring sites, with those that meet across a period's end."""
    seams = Seams.among(geometry, sites)
    pairs = np.concatenate([seams.pairs, *joins(choice, sites)])
    return seams._replace(pairs=pairs)


def _warn_of_seam(pair: Array, automatic: bool) -> None:
    if automatic:
        remedy = "No reference that was tried avoids this. Use"
    else:
        remedy = "Try reference='auto', or use"
    warn(
        f"Rows {min(pair)} and {max(pair)} are neighbours with values that are near "
        "each other, but the seam of the reference's chart runs between them, so "
        f"predictions there go the long way round. {remedy} KarcherMean, which needs "
        "no reference."
    )


class _ChartSearch:
    """Charts of the same values, in search of one with no seam among them."""

    def __init__(
        self, seams: Seams, sites: Array, values: Array, workers: Workers
    ) -> None:
        self._seams = seams
        self._geometry = seams.geometry
        self._sites = sites
        self._values = values
        self._workers = workers

    def chart_at(self, point: Array) -> _Chart:
        """Take the logarithms at a point, and find where its seam runs."""
        frame = self._geometry.reference_frame(point)
        tangents, past = reference.all_logs(
            self._geometry, frame, self._values, self._workers
        )
        return self.examine(Centre(point=point, frame=frame, mean=None), tangents, past)

    def examine(self, centre: Centre, tangents: Array, past: Array) -> _Chart:
        """Find the pairs of neighbours that a chart's seam separates."""
        pairs = self._seams.pairs
        # Only a pair with a value over halfway to the seam needs the full test.
        far_out = self._geometry.halfway_to_cut_locus(tangents)
        separated = far_out[pairs[:, 0]] | far_out[pairs[:, 1]]
        suspects = np.flatnonzero(separated)
        if len(suspects):
            separated[suspects] = self._workers.rows(
                partial(self._seams.in_chart, centre.frame, tangents),
                pairs[suspects],
                row_bytes=LOG_COPIES * self._geometry.point_bytes,
                local=True,
            )
        return _Chart(centre=centre, tangents=tangents, past=past, separated=separated)

    def find_seamless(self, first: _Chart) -> _Chart | None:
        """Return another chart that suits all the values, if one can be found."""
        for chart in self._alternatives(first):
            if not chart.separated.any() and not chart.past.any():
                return chart
        return None

    def _alternatives(self, first: _Chart) -> Iterator[_Chart]:
        """Yield other charts, the most promising first.

        A centre that has some value out of its range is passed over.
        """
        if self._geometry.factors:
            yield self.chart_at(self._factor_centres(first))
            return

        yield from self._recentre(first)

        offset, scale = unit_box(self._sites)
        from_middle = (self._sites - offset) / scale - 0.5
        central_row = np.square(from_middle).sum(axis=1).argmin()
        with suppress(SampleError):
            yield from self._recentre(self.chart_at(self._values[central_row].copy()))

        for row in spaced_rows(len(self._values), _VALUES_TRIED):
            with suppress(SampleError):
                yield self.chart_at(self._values[row].copy())

    def _factor_centres(self, first: _Chart) -> Array:
        """Move the centre of each factor that has a seam, until one cannot be moved."""
        point = first.centre.point.copy()
        kinds: list[Kind] = ["point", "point", "tangent"]
        parts = self._geometry.parts(kinds, [point, self._values, first.tangents])
        for factor, centres, values, tangents in parts:
            seams = self._seams._replace(geometry=factor.geometry)
            stack = factor.stack("tangent", tangents)
            far_out = factor.unstack(factor.geometry.halfway_to_cut_locus(stack))

            for copy in np.flatnonzero(far_out.any(axis=0)):
                search = _ChartSearch(
                    seams, self._sites, values[:, copy], self._workers
                )
                chart = search.chart_at(centres[copy].copy())
                if not chart.separated.any():
                    continue
                seamless = search.find_seamless(chart)
                if seamless is None:
                    return point
                centres[copy] = seamless.centre.point  # `centres` is a view of `point`
        return point

    def _recentre(self, chart: _Chart) -> Iterator[_Chart]:
        """Move the centre, again and again, to that of the ball around the values."""
        with suppress(SampleError):
            for _ in range(_MOST_RECENTRINGS):
                tangents = self._unwrap_tangents(chart)
                middle = _least_ball_centre(self._geometry, tangents)
                chart = self.chart_at(self._geometry.exp(chart.centre.frame, middle))
                yield chart

    def _unwrap_tangents(self, chart: _Chart) -> Array:
        """Shift the pieces that the seam cuts off, so that they join up again."""
        tangents = chart.tangents
        crossings = self._seams.pairs[chart.separated]
        if not len(crossings):
            return tangents
        pieces = components(self._seams.pairs[~chart.separated], len(tangents))

        # For each crossing, in both directions: how far the end's tangent must jump to
        # lie beside the start's.
        starts, ends = np.concatenate([crossings, crossings[:, ::-1]]).T
        beside_starts = _extend_tangents(
            self._geometry, chart.centre.frame, tangents[starts], self._values[ends]
        )
        jumps = beside_starts - tangents[ends]

        # The largest piece stays, and each round attaches those next to a placed one.
        shifts = np.zeros((pieces.max() + 1, *tangents.shape[1:]))
        placed = np.arange(len(shifts)) == np.bincount(pieces).argmax()
        for _ in range(_MOST_CROSSINGS):
            onward = placed[pieces[starts]] & ~placed[pieces[ends]]
            reached = pieces[ends[onward]]
            shifts[reached] = shifts[pieces[starts[onward]]] + jumps[onward]
            placed[reached] = True
        return tangents + shifts[pieces]


def _least_ball_centre(geometry: Geometry, tangents: Array) -> Array:
    """Return about the centre of the least ball around the tangents."""
    # Start in the middle of a long chord.
    _, one_end = _farthest(geometry, tangents[0], tangents)
    _, other_end = _farthest(geometry, one_end, tangents)
    centre = (one_end + other_end) / 2

    outward = np.argsort(geometry.squared_angle(tangents - centre))
    rim = tangents[outward[-_RIM_TANGENTS:]]

    # The radius does not fall at every step, so the best centre is kept.
    best_centre = centre
    least_squared_radius = np.inf
    for step in _BALL_STEPS:
        squared_radius, outermost = _farthest(geometry, centre, rim)
        if squared_radius < least_squared_radius:
            best_centre = centre
            least_squared_radius = squared_radius
        centre = centre + (outermost - centre) / step
    return best_centre


def _farthest(geometry: Geometry, origin: Array, among: Array) -> tuple[float, Array]:
    """Return the largest squared angle from one tangent, and the tangent at it."""
    squared_angles = geometry.squared_angle(among - origin)
    return squared_angles.max(), among[squared_angles.argmax()]


def _extend_tangents(
    geometry: Geometry, frame: Array, tangents: Array, values: Array
) -> Array:
    """Extend tangents to about those of nearby values, even past the cut locus.

    The step from each geodesic's end to its value has a part along the geodesic, which
    lengthens the tangent, and a part across it, which is added.
    """
    ends = geometry.move(frame, tangents)
    steps = geometry.log(ends, geometry.prepare(values))

    ahead = geometry.exp(frame, (1 + _EXTENSION) * tangents)
    velocities = geometry.log(ends, geometry.prepare(ahead)) / _EXTENSION
    squared_speeds = geometry.inner(velocities, velocities) + FEW_ULPS**2  # never zero

    along = broadcast_like(geometry.inner(steps, velocities) / squared_speeds, steps)
    across = geometry.horizontal(frame, steps - along * velocities)
    return (1 + along) * tangents + across
