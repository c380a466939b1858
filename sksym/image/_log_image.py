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
from sksym._typing import Array, Shape
from sksym.image._voxels import Voxels, index_of, naming_voxels
from sksym.spaces._geometry import EXP_COPIES, LOG_COPIES

# The logarithms are continued this many voxels past a mask. A cubic spline forgets a
# voxel by a factor of 3.7 for each one between, so what lies further out hardly counts.
_CONTINUED_LAYERS = 8
# The working memory for the indices and weights of one voxel's neighbours.
_NEIGHBOUR_BYTES = 400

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
        self.geometry = voxels.geometry
        self.grid = voxels.grid
        self.inside = voxels.inside
        self.order = order
        self.workers = workers

        self._frame = _reference_frame(voxels, workers)
        self.origin = self.geometry.point(self._frame[None])[0]
        self.table = self._take_logarithms(voxels)
        if self.geometry.has_cut_locus and not self.geometry.centred:
            self._warn_of_jump(reaches)
        if order == 3:
            self._prefilter()

        # A column that is one where a row holds data, or None if every row does.
        self.presence: Array | None = None
        if order != 3 and not self.inside.all():
            self.presence = self.inside.astype(float).reshape(-1, 1)

    def _take_logarithms(self, voxels: Voxels) -> Array:
        places = np.flatnonzero(self.inside)
        width = self._rows(voxels, places[:1]).shape[1]
        table = np.zeros((prod(self.grid), width))

        def fill(rows: range) -> None:
            part = places[rows.start : rows.stop]
            table[part] = self._rows(voxels, part)

        voxel_bytes = LOG_COPIES * self.geometry.point_bytes
        self.workers.each(fill, self.workers.chunks(len(places), voxel_bytes))
        return table

    def _rows(self, voxels: Voxels, places: Array) -> Array:
        """Return the packed logarithms of the voxels at flat indices."""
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

        def filter_channel(channel: Array) -> None:
            if channel.any():
                channel[...] = ndimage.spline_filter(channel, mode="mirror")

        field = self.table.reshape(*self.grid, -1)
        channels = list(np.moveaxis(field, -1, 0))
        self.workers.each(filter_channel, channels)

    def _extend(self) -> None:
        """Fill the outside, layer by layer, with the means of known neighbours."""
        # What the layers do not reach keeps the image's mean.
        known = self.inside
        self.table[~known.ravel()] = self.table.sum(axis=0) / known.sum()

        voxel_bytes = _NEIGHBOUR_BYTES + self.table[0].nbytes
        for _ in range(_CONTINUED_LAYERS):
            grown = ndimage.binary_dilation(known)
            layer = np.flatnonzero(grown & ~known)
            if not len(layer):
                break
            for rows in self.workers.chunks(len(layer), voxel_bytes):
                places = layer[rows.start : rows.stop]
                self.table[places] = _mean_of_known(places, known).combine(self.table)
            known = grown

    def _warn_of_jump(self, reaches: Sequence[int]) -> None:
        """Warn of the first two voxels whose logarithms cannot be combined."""
        pair_bytes = EXP_COPIES * self.geometry.point_bytes
        for axis, reach in enumerate(reaches):
            pairs = _neighbours(self.inside, axis, reach)
            if not len(pairs):
                continue
            for rows in self.workers.chunks(len(pairs), pair_bytes):
                if jump := self._find_jump(pairs[rows.start : rows.stop]):
                    warn(jump)
                    return

    def _find_jump(self, pairs: Array) -> str:
        """Describe a pair that is across the chart's seam, or opposite on the space."""
        geometry = self.geometry
        starts = geometry.unpack(self.table[pairs[:, 0]])
        ends = geometry.unpack(self.table[pairs[:, 1]])
        frames = np.broadcast_to(self._frame, (len(pairs), *self._frame.shape))

        seams = Seams(geometry, pairs, NEAR_ON_LINE)
        across_seam = seams.between(frames, starts, ends)
        if across_seam.any():
            return _SEAM.format(*self._indices(pairs[across_seam][0]))

        # Only pairs that are far apart in the chart can be opposite on the space.
        far = geometry.halfway_to_cut_locus(starts - ends)
        if not far.any():
            return ""

        exact = geometry.geodesic
        start_points = geometry.exp(frames[far], starts[far])
        end_points = geometry.exp(frames[far], ends[far])
        steps = exact.log(geometry.frame(start_points), geometry.prepare(end_points))
        opposite = exact.past_cut_locus(steps / NEAR_ON_LINE)
        if not opposite.any():
            return ""

        first_pair = pairs[far][opposite][0]
        return _OPPOSITE.format(*self._indices(first_pair), geometry.cut_locus)

    def _indices(self, places: Array) -> list[Shape]:
        return [index_of(place, self.grid) for place in places]


def _mean_of_known(places: Array, known: Array) -> Stencil:
    """Return equal weights on the ``known`` voxels next to those at flat indices."""
    units = np.eye(known.ndim, dtype=np.intp)
    steps = np.hstack([units, -units])
    voxels = np.array(np.unravel_index(places, known.shape))
    around = voxels[:, :, None] + steps[:, None]  # (axes, voxels, steps)

    # A step off the grid is clipped to the voxel itself, which is not known.
    neighbours = np.ravel_multi_index(tuple(around), known.shape, mode="clip")
    counted = known.ravel()[neighbours]
    return Stencil(neighbours, counted / counted.sum(axis=1, keepdims=True))


def _neighbours(inside: Array, axis: int, reach: int) -> Array:
    """Pair each voxel inside with the next along an axis, if that is within reach."""
    # Number the voxels so that this axis runs fastest.
    numbers = np.flatnonzero(inside.swapaxes(axis, -1))
    within_reach = np.diff(numbers) <= reach
    on_one_line = np.diff(numbers // inside.shape[axis]) == 0
    paired = within_reach & on_one_line
    pairs = np.column_stack([numbers[:-1][paired], numbers[1:][paired]])

    places = np.arange(inside.size).reshape(inside.shape)
    return places.swapaxes(axis, -1).ravel()[pairs]


def _reference_frame(voxels: Voxels, workers: Workers) -> Array:
    """Take the origin wherever it serves, and otherwise the mean."""
    geometry = voxels.geometry
    at_origin = geometry.reference_frame(geometry.origin())
    if geometry.centred and geometry.riemannian:
        return at_origin

    sample = voxels.sample()
    if geometry.centred:
        logs = geometry.log(at_origin, geometry.prepare(sample))
        if np.isfinite(logs).all():
            return at_origin

    mean = WeightedPoints(geometry, sample, np.ones(len(sample)), workers).mean()
    return geometry.reference_frame(mean.point)
