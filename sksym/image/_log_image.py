"""An image as a table of logarithms at one reference, and the way back to points.

For tensors at the identity this is log-Euclidean processing: whatever is linear is
done to the logarithms.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import ndimage

from sksym._errors import require, warn
from sksym._estimators.means.averaging import WeightedPoints
from sksym._linalg.basic import is_finite
from sksym._parallel import Workers
from sksym._schemes.seams import NEAR_ON_LINE, Seams
from sksym._stencil import Stencil
from sksym._typing import Array
from sksym.image._voxels import Voxels, index_of, naming_voxels
from sksym.spaces._geometry import EXP_COPIES, LOG_COPIES

# A cubic spline forgets a voxel by a factor of 3.7 for each one between.
_LAYERS = 8
_FILL_BYTES = 400  # of the indices and weights of one voxel's neighbours
_OUT_OF_RANGE = (
    "has no logarithm, since no geodesic joins it to the reference. Work on smaller "
    "regions, or use sksym.KarcherMean."
)
_SEAM = (
    "The logarithms jump between the voxels {} and {}, since no one chart holds the "
    "image, so results near there are wrong. Work on smaller regions, or use "
    "sksym.KarcherMean."
)
_OPPOSITE = (
    "The voxels {} and {} are about {} apart, where geodesics are not unique, so "
    "results between them are arbitrary. Give each side a mask of its own. Vectors "
    "whose signs mean nothing need image[..., None] and space='grassmann'."
)


class LogImage:
    """F⁻¹ of the voxels at one reference: a real row for each, and zeros outside.

    Voxels will be combined if they are at most ``reaches`` apart along an axis. For
    ``order=3`` the rows are the coefficients of the logarithms' cubic spline.
    """

    def __init__(
        self, voxels: Voxels, workers: Workers, reaches: Sequence[int], order: int = 1
    ) -> None:
        self.geometry, self.grid = voxels.geometry, voxels.grid
        self.inside, self.order, self.workers = voxels.inside, order, workers
        self._frame = _reference_frame(voxels, workers)
        self.origin = self.geometry.point(self._frame[None])[0]
        places = np.flatnonzero(self.inside)
        width = self._rows(voxels, places[:1]).shape[1]
        self.table = np.zeros((prod(self.grid), width))

        def fill(rows: range) -> None:
            part = places[rows.start : rows.stop]
            self.table[part] = self._rows(voxels, part)

        voxel_bytes = LOG_COPIES * self.geometry.point_bytes
        workers.each(fill, workers.chunks(len(places), voxel_bytes))
        if self.geometry.has_cut_locus and not self.geometry.centred:
            self._warn_of_jump(reaches)
        if order == 3:
            self._prefilter()
        # One where a row holds data, or None if every row does.
        complete = order == 3 or self.inside.all()
        self.presence = None if complete else self.inside.astype(float).reshape(-1, 1)

    def _rows(self, voxels: Voxels, places: Array) -> Array:
        geometry = self.geometry
        tangents = geometry.log(self._frame, geometry.prepare(voxels.points(places)))
        with naming_voxels(places, self.grid):
            require(is_finite(tangents, tangents.ndim - 1), _OUT_OF_RANGE)
        return geometry.pack(tangents)

    def points(self, table: Array, stencil: Stencil) -> Array:
        """Return F of weighted sums of the rows of a table like this one's."""
        points = self.geometry.interpolate(self._frame, table, stencil)
        if not np.isfinite(points).all():
            raise ValueError(
                "Between some voxels the exponential overflows or is singular in "
                "float64. Use order=1, or mask out the nearly singular tensors."
            )
        return points

    def _prefilter(self) -> None:
        """Replace the logarithms by the coefficients of their cubic spline."""
        if not self.inside.all():
            self._extend()
        field = self.table.reshape(*self.grid, -1)

        def filter_channel(channel: Array) -> None:
            if channel.any():
                channel[...] = ndimage.spline_filter(channel, mode="mirror")

        self.workers.each(filter_channel, list(np.moveaxis(field, -1, 0)))

    def _extend(self) -> None:
        """Fill the outside, layer by layer, with the means of known neighbours."""
        known, unit = self.inside, np.eye(len(self.grid), dtype=np.intp)
        steps = np.hstack([unit, -unit])[:, None]
        self.table[~known.ravel()] = self.table.sum(axis=0) / known.sum()
        voxel_bytes = _FILL_BYTES + self.table[0].nbytes
        for _ in range(_LAYERS):
            grown = ndimage.binary_dilation(known)
            layer = np.flatnonzero(grown & ~known)
            if not len(layer):
                break
            for rows in self.workers.chunks(len(layer), voxel_bytes):
                places = layer[rows.start : rows.stop]
                around = np.array(np.unravel_index(places, self.grid))[..., None]
                near = np.ravel_multi_index(tuple(around + steps), self.grid, "clip")
                counted = known.ravel()[near]
                shares = counted / counted.sum(axis=1, keepdims=True)
                self.table[places] = Stencil(near, shares).combine(self.table)
            known = grown

    def _warn_of_jump(self, reaches: Sequence[int]) -> None:
        """Warn of the first two voxels whose logarithms cannot be combined."""
        pair_bytes = EXP_COPIES * self.geometry.point_bytes
        for axis, reach in enumerate(reaches):
            pairs = _neighbours(self.inside, axis, reach)
            for rows in self.workers.chunks(len(pairs), pair_bytes):
                if rows and (jump := self._find_jump(pairs[rows.start : rows.stop])):
                    return warn(jump)

    def _find_jump(self, pairs: Array) -> str:
        """Describe a pair that is across the chart's seam, or opposite on the space."""
        chart, exact = self.geometry, self.geometry.geodesic
        a, b = (chart.unpack(self.table[ends]) for ends in pairs.T)
        frames = np.broadcast_to(self._frame, (len(pairs), *self._frame.shape))
        message, marks = _SEAM, Seams(chart, pairs, NEAR_ON_LINE).between(frames, a, b)
        if not marks.any() and (far := chart.halfway_to_cut_locus(a - b)).any():
            start, end = (chart.exp(frames[far], ends[far]) for ends in (a, b))
            steps = exact.log(chart.frame(start), chart.prepare(end))
            message, marks[far] = _OPPOSITE, exact.past_cut_locus(steps / NEAR_ON_LINE)
        voxels = [index_of(end, self.grid) for end in pairs[marks][:1].ravel()]
        return message.format(*voxels, chart.cut_locus) if voxels else ""


def _neighbours(inside: Array, axis: int, reach: int) -> Array:
    """Pair each voxel inside with the next along an axis, if that is within reach."""
    places = np.arange(inside.size).reshape(inside.shape).swapaxes(axis, -1)
    ranks = np.flatnonzero(inside.swapaxes(axis, -1))
    near = (np.diff(ranks) <= reach) & (np.diff(ranks // inside.shape[axis]) == 0)
    return places.ravel()[np.c_[ranks[:-1][near], ranks[1:][near]]]


def _reference_frame(voxels: Voxels, workers: Workers) -> Array:
    """Take the origin wherever it serves, and otherwise the mean."""
    geometry = voxels.geometry
    frame = geometry.reference_frame(geometry.origin())
    if geometry.centred and geometry.riemannian:
        return frame
    sample = voxels.sample()
    logs = geometry.log(frame, geometry.prepare(sample)) if geometry.centred else np.nan
    if np.isfinite(logs).all():
        return frame
    mean = WeightedPoints(geometry, sample, np.ones(len(sample)), workers).mean()
    return geometry.reference_frame(mean.point)
