"""Where the search for wild values starts: with those far from their neighbours.

A fit would follow a run of wrong values, so runs must be found without one. A value's
*isolation* is its median distance from its neighbours, which on any space serves as the
offset from a running median. Ever sparser neighbours show ever longer runs.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sksym._schemes.parts import Parts
from sksym._typing import Array
from sksym.shape_functions._sites.span import Span

# The neighbours of a row at each scale. On a line, that is three on either side.
_NEIGHBOURS = 6
# A scale takes its neighbours from every k-th row, and shows runs of up to 2k rows.
_STRIDES = (1, 3, 9, 27)
# A spike has this many times the usual isolation, which for noise is about 2.6 sigma.
_SPIKE_ISOLATION = 3
# At the wider scales the curve's own motion sets the usual isolation, and it has no
# such tails as noise. So this factor is enough for a run.
_RUN_ISOLATION = 2


class Survey(NamedTuple):
    """What the neighbours of m rows show."""

    near: Array  # (m, k): the nearest rows
    around: Array  # (m, l): rows further off, whose fit a wild value hardly sways
    steps: Array  # (m, parts): the usual isolation among the nearest
    reaches: Array  # (m, parts): the distances from one sound value
    resolutions: Array  # (parts,): the last digit's step, if the values are rounded
    suspects: list[Array]  # (m, parts) marks: spikes; also abrupt runs; also any runs


def survey(parts: Parts, sites: Array, values: Array) -> Survey:
    """Compare each value with its neighbours, at each scale."""
    order = _canonical_order(sites, values)
    scales, remoteness = _neighbours(sites, order)
    near, *wider = scales
    distances = _distances(parts, values, near)
    isolations = _lower_median(distances) / remoteness[:, None]

    calmest = order[isolations[order].max(axis=1).argmin()]
    reaches = parts.distances(np.broadcast_to(values[calmest], values.shape), values)
    least_changes = np.where(distances > 0, distances, np.inf).min(axis=(0, 1))
    # Among constant values the least change is no digit, but a wild value.
    resolutions = np.minimum(least_changes, np.median(reaches, axis=0))

    overall = np.maximum(np.median(isolations, axis=0), resolutions)
    steps = _lower_median(isolations[near])
    spikes = isolations > _SPIKE_ISOLATION * np.maximum(overall, steps)

    # In a burst of values that are all different, the nearest are isolated too.
    far_steps = _lower_median(isolations[scales[-1]])
    bursts = isolations > _SPIKE_ISOLATION * np.maximum(overall, far_steps)

    with_any_runs = spikes | _mark_runs(bursts, near)
    with_abrupt_runs = spikes.copy()
    jumps = _jumps(distances, spikes[near])
    for neighbours in wider:
        offsets = _lower_median(_distances(parts, values, neighbours))
        runs = _mark_runs(_mark_offset(offsets, neighbours, overall), near)
        with_any_runs |= runs

        # A wrong run gets most of its offset in one jump. A real peak climbs to it.
        largest_jumps = spread_largest(jumps * runs, runs, near)
        with_abrupt_runs |= runs & (largest_jumps > offsets / 2)

    return Survey(
        near=near,
        around=np.hstack(wider[:2] or [near]),
        steps=steps,
        reaches=reaches,
        resolutions=resolutions,
        suspects=[spikes, with_abrupt_runs, with_any_runs],
    )


def replace_suspects(
    parts: Parts, values: Array, found: Survey, suspects: Array
) -> Array:
    """Return the values, with each suspect part taken from a sound neighbour."""
    rows = np.flatnonzero(suspects.any(axis=1))
    candidates = np.hstack([found.near[rows], found.around[rows]])
    sound = ~suspects[candidates]
    nearest = np.take_along_axis(candidates, sound.argmax(axis=1), axis=1)
    sources = np.where(sound.any(axis=1), nearest, suspects.argmin(axis=0))

    # In each turn a row takes, from one source, all the parts that are due from it.
    replaced = values.copy()
    due = suspects[rows]
    while len(rows):
        source = sources[np.arange(len(rows)), due.argmax(axis=1)]
        taken = due & (sources == source[:, None])
        replaced[rows] = mix_parts(parts, replaced[rows], values[source], taken)

        due &= ~taken
        unfinished = due.any(axis=1)
        rows = rows[unfinished]
        sources = sources[unfinished]
        due = due[unfinished]
    return replaced


def mix_parts(parts: Parts, values: Array, others: Array, taken: Array) -> Array:
    """Return the values, with the (m, parts) ``taken`` from the others instead."""
    mixed = values.copy()
    whole = taken.all(axis=1)
    mixed[whole] = others[whole]

    partly = taken.any(axis=1) & ~whole
    if partly.any():
        # The way back starts from the others, since a wild part may be of any size.
        steps = parts.log(others[partly], values[partly])
        steps[taken[partly][:, parts.labels]] = 0
        mixed[partly] = parts.exp(others[partly], steps)
    return mixed


def mark_inner(marks: Array, near: Array) -> Array:
    """Keep the marks of the rows whose two nearest are marked too."""
    return marks & marks[near[:, :2]].all(axis=1)


def spread_largest(table: Array, region: Array, near: Array) -> Array:
    """Pass an (m, parts) table's largest entries on between neighbours, in a region."""
    table = table.copy()
    rows, parts = np.nonzero(region)
    while True:
        offered = table[near[rows], parts[:, None]].max(axis=1, initial=0)
        larger = offered > table[rows, parts]
        if not larger.any():
            return table
        table[rows[larger], parts[larger]] = offered[larger]


def _jumps(distances: Array, to_spikes: Array) -> Array:
    """Return each row's largest step to a neighbour, if that breaks the row's pace.

    Otherwise it is zero. Steps to spikes do not count.
    """
    largest = np.where(to_spikes, 0, distances).max(axis=1)
    breaks_pace = largest > _SPIKE_ISOLATION * _lower_median(distances)
    return np.where(breaks_pace, largest, 0)


def _mark_offset(isolations: Array, neighbours: Array, noise: Array) -> Array:
    """Mark the rows that are more isolated than motion or noise would make them."""
    overall = np.median(isolations, axis=0)
    motion = np.maximum(overall, _lower_median(isolations[neighbours]))
    return isolations > np.maximum(_RUN_ISOLATION * motion, _SPIKE_ISOLATION * noise)


def _mark_runs(isolated: Array, near: Array) -> Array:
    """Keep the marks that come three or more together."""
    inner = mark_inner(isolated, near)
    return inner | (isolated & inner[near].any(axis=1))


def _lower_median(table: Array) -> Array:
    """Take it along the second axis."""
    return np.sort(table, axis=1)[:, (table.shape[1] - 1) // 2]


def _neighbours(sites: Array, order: Array) -> tuple[list[Array], Array]:
    """Return each row's (m, k) neighbours at each scale, nearest first.

    Also return how many times further its nearest are than theirs are, if they are. Its
    value may differ from theirs by that much more, as in a corner or a dropout.
    """
    points = Span(sites[order]).points
    count = min(_NEIGHBOURS, len(points) - 1)
    places = np.arange(len(points))[:, None]

    scales = []
    for stride in _STRIDES:
        if len(points) <= stride * count:
            break
        tree = KDTree(points[::stride], balanced_tree=False)
        found = stride * tree.query(points, count + 1)[1]

        # Among equal sites a row need not come first, nor be found at all.
        past_itself = np.logical_or.accumulate(found[:, :-1] == places, axis=1)
        neighbours = np.empty((len(points), count), np.intp)
        neighbours[order] = order[np.where(past_itself, found[:, 1:], found[:, :-1])]
        scales.append(neighbours)

    near = scales[0]
    own_points = points[np.argsort(order)]
    radii = np.linalg.norm(own_points[near[:, (count - 1) // 2]] - own_points, axis=1)
    usual = _lower_median(radii[near])
    remoteness = np.divide(radii, usual, out=np.ones(len(radii)), where=usual > 0)
    return scales, remoteness.clip(1)


def _canonical_order(sites: Array, values: Array) -> Array:
    """Sort the rows, so that their given order settles no tie between neighbours.

    At one site they go by the later digits of their values, which shuffles them.
    """
    sizes = np.abs(values).reshape(len(values), -1).max(axis=1)
    mantissas, _ = np.frexp(sizes)
    later_digits = mantissas * 2**16 % 1
    return np.lexsort([sizes, later_digits, *sites.T])


def _distances(parts: Parts, values: Array, neighbours: Array) -> Array:
    """Return the (m, k, parts) distances from each value to its neighbours'."""
    columns = [parts.distances(values, values.take(n, axis=0)) for n in neighbours.T]
    return np.stack(columns, axis=1)
