"""From the ``reference`` argument to a frame, and to F⁻¹ of the training values."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sksym._arrays import real_array, spaced_rows
from sksym._errors import SampleError, restating, short_repr
from sksym._estimators.means.averaging import Mean, WeightedPoints
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._options import is_named
from sksym._parallel import Workers
from sksym._typing import Array, Marked, Reference
from sksym.spaces._arguments import OUT_OF_RANGE, as_points
from sksym.spaces._geometry import LOG_COPIES, Geometry
from sksym.spaces._space import unflatten

# If neither the origin nor the mean has all the values in range, this many values
# are tried in turn. Each try costs a logarithm of them all.
_VALUES_TRIED = 8

_OUT_OF_MEANS_RANGE = (
    "is out of the reference's range: no geodesic joins it to the mean. Choose another "
    "reference, such as one of the values."
)


class Centre(NamedTuple):
    """A reference point, with the mean that it is, if it is one."""

    point: Array
    frame: Array
    mean: Mean | None


class ChartLogs(NamedTuple):
    """F⁻¹ of the values at a reference."""

    centre: Centre
    tangents: Array
    past: Array  # (m,) bool: the value is at the cut locus


def fixed_point(
    reference: Reference, geometry: Geometry, points: Array
) -> Array | None:
    """Return the point that was asked for, or None for the Karcher mean."""
    if is_named(reference, "auto"):
        reference = "origin" if geometry.centred else "karcher"
    if is_named(reference, "karcher"):
        return None
    if is_named(reference, "origin"):
        return geometry.origin()

    if isinstance(reference, Integral) and not isinstance(reference, bool):
        if not -len(points) <= int(reference) < len(points):
            raise ValueError(
                f"reference={reference} is not an index into {len(points)} values."
            )
        return np.array(points[int(reference)])
    if reference is None or isinstance(reference, str | bool):
        raise ValueError(
            "reference must be 'auto', 'origin', 'karcher', an index into the training "
            f"values, or a point, not {short_repr(reference)}."
        )
    return read_reference(reference, geometry)


def read_reference(reference: ArrayLike, geometry: Geometry) -> Array:
    """Check and project a reference that is given as a point."""
    given = real_array(reference, "reference", complex_ok=True)
    point = unflatten(geometry.space, given[None])[0]
    if point.shape != geometry.shape:
        raise ValueError(
            f"reference has shape {point.shape}, but the values have shape "
            f"{geometry.shape}. Pass one point."
        )
    return as_points(geometry, point, "reference")


def centre_at(point: Array | None, data: WeightedPoints) -> Centre:
    """Make a reference of what `fixed_point` returned."""
    mean = None
    if point is None:
        mean = data.mean().checked("reference='karcher'")
        point = mean.point
    return _centre(data.geometry, point, mean)


def _centre(geometry: Geometry, point: Array, mean: Mean | None) -> Centre:
    return Centre(point=point, frame=geometry.reference_frame(point), mean=mean)


def logs_at(geometry: Geometry, frame: Array, points: Array) -> Marked:
    """Return F⁻¹ of a stack, and mark those that reach the cut locus."""
    tangents = geometry.log(frame, geometry.prepare(points))
    geometry.require_finite(tangents, OUT_OF_RANGE)
    return tangents, geometry.past_cut_locus(tangents)


def all_logs(
    geometry: Geometry, frame: Array, points: Array, workers: Workers
) -> Marked:
    """Return `logs_at` for any number of points, in chunks."""
    task = partial(logs_at, geometry, frame)
    row_bytes = LOG_COPIES * geometry.point_bytes
    with workers.for_matrices(geometry.shape):
        return workers.rows(task, points, row_bytes=row_bytes, local=True)


def chart_in_range(
    point: Array | None, automatic: bool, data: WeightedPoints
) -> ChartLogs:
    """Return `all_logs` at ``point``, or if ``automatic`` wherever they exist."""
    if not automatic:
        centre = centre_at(point, data)
        with restating(_beyond_mean) if point is None else nullcontext():
            return _chart_at(centre, data)

    failed_rows = []
    for centre in _candidates(point, data):
        try:
            return _chart_at(centre, data)
        except SampleError as error:
            failed_rows.append(error.row)
    raise SampleError(
        failed_rows[0],
        "is out of the range of every reference that was tried: no geodesic joins "
        "them. Pass a reference, fit smaller regions, or use KarcherMean.",
    )


def _beyond_mean(error: SampleError) -> SampleError:
    """Reword the advice to try the mean, for a reference that is the mean."""
    reason = error.reason.replace(OUT_OF_RANGE, _OUT_OF_MEANS_RANGE)
    return SampleError(error.row, reason)


def _chart_at(centre: Centre, data: WeightedPoints) -> ChartLogs:
    tangents, past = all_logs(data.geometry, centre.frame, data.points, data.workers)
    return ChartLogs(centre=centre, tangents=tangents, past=past)


def _candidates(point: Array | None, data: WeightedPoints) -> Iterator[Centre]:
    """Yield the references that "auto" tries: ``point``, the mean, and some values."""
    geometry = data.geometry
    if point is not None:
        yield centre_at(point, data)

    mean = data.mean()
    if mean.exists:
        # In a mixed product, the factors that prefer their origin try that first.
        if not geometry.centred and any(leaf.centred for leaf in geometry.leaves):
            yield _centre(geometry, geometry.origin_where_centred(mean.point), mean)
        # Any point will do, so one that fell short of the mean needs no warning.
        converged = None if mean.residual else mean
        yield _centre(geometry, mean.point, converged)

    for row in spaced_rows(len(data.points), _VALUES_TRIED):
        yield centre_at(data.points[row].copy(), data)


def report(reference: Centre, geometry: Geometry, past: Array) -> None:
    """Warn about a reference, and the training values that ``past`` marks."""
    mean = reference.mean
    if mean is not None:
        warn_unconverged(np.array([mean.residual]), remedy="Pass another reference.")
        if mean.ambiguous and not past.any():
            past = np.ones(1, bool)  # a single mark warns without naming a row
    warn_past_cut(geometry, past, "sample")
