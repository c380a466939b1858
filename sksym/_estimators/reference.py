"""From the ``reference`` argument to a frame, and to F⁻¹ of the training values."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sksym._arrays import real_array, spaced_rows
from sksym._errors import SampleError, require
from sksym._estimators.averaging import Mean, find_mean
from sksym._estimators.reports import warn_past_cut, warn_unconverged
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._typing import Array
from sksym.spaces._choice import unflatten
from sksym.spaces._space import OUT_OF_RANGE, Space


class Reference(NamedTuple):
    """A reference point, with the mean that it is, if it is one."""

    point: Array
    frame: Array
    mean: Mean | None


def is_named(reference: Any, name: str) -> bool:
    return isinstance(reference, str) and reference == name


def fixed_point(reference: Any, space: Space, points: Array) -> Array | None:
    """Return the point that was asked for, or None for the Karcher mean."""
    if is_named(reference, "karcher") or (
        is_named(reference, "auto") and not space._centred
    ):
        return None
    if is_named(reference, "origin") or is_named(reference, "auto"):
        return space._origin()
    if isinstance(reference, Integral) and not isinstance(reference, bool):
        if not -len(points) <= int(reference) < len(points):
            raise ValueError(
                f"reference={reference} is not an index into {len(points)} values."
            )
        return np.array(points[int(reference)])
    if reference is None or isinstance(reference, str | bool):
        raise ValueError(
            "reference must be 'auto', 'origin', 'karcher', an index into the training "
            f"values, or a point, not {reference!r}."
        )
    point = unflatten(space, real_array(reference, "reference")[None])[0]
    if point.shape != space._shape:
        raise ValueError(
            f"reference has shape {point.shape}, but the values have shape "
            f"{space._shape}. Pass one point."
        )
    return space._points(point, "reference")


def at(
    point: Array | None, space: Space, points: Array, weights: Array, workers: Workers
) -> Reference:
    """Make a reference of what `fixed_point` returned."""
    if point is not None:
        return Reference(point, space._frame(point), None)
    mean = find_mean(space, points, weights, workers).checked("reference='karcher'")
    return Reference(mean.point, space._frame(mean.point), mean)


def logs_at(space: Space, frame: Array, points: Array) -> tuple[Array, Array]:
    """Return F⁻¹ of a stack, and mark those that reach the cut locus."""
    tangents = space._log(frame, space._prepare(points))
    require(is_finite(tangents, tangents.ndim - 1), OUT_OF_RANGE)
    return tangents, space._past_cut(tangents)


def all_logs(
    space: Space, frame: Array, points: Array, workers: Workers
) -> tuple[Array, Array]:
    task = partial(logs_at, space, frame)
    with workers.for_matrices(space._shape):
        return workers.rows(task, points, row_bytes=24 * space._bytes, local=True)


def in_range(
    first: Reference,
    automatic: bool,
    space: Space,
    points: Array,
    weights: Array,
    workers: Workers,
) -> tuple[Reference, Array, Array]:
    """Return `all_logs` at ``first``, or if ``automatic`` wherever they exist."""

    def candidates() -> Iterator[Reference]:
        yield first
        if not automatic:
            return
        if first.mean is None:
            mean = find_mean(space, points, weights, workers)
            if mean.exists:
                yield Reference(mean.point, space._frame(mean.point), mean)
        for row in spaced_rows(len(points), 8):
            yield at(points[row].copy(), space, points, weights, workers)

    errors = []
    for reference in candidates():
        try:
            return reference, *all_logs(space, reference.frame, points, workers)
        except SampleError as error:
            errors.append(error)
    if automatic:
        raise SampleError(
            errors[0].row,
            "is out of the range of every reference that was tried: no geodesic joins "
            "them. Pass a reference, fit smaller regions, or use KarcherMean.",
        )
    raise errors[0]


def report(reference: Reference, space: Space, past_cut: Array) -> None:
    """Warn about a reference, and the training values that ``past_cut`` marks."""
    if mean := reference.mean:
        warn_unconverged(np.array([mean.residual]))
        if mean.ambiguous and not past_cut.any():
            past_cut = np.ones(1, bool)
    warn_past_cut(space, past_cut, "sample")
