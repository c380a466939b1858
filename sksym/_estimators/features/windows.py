"""The covariances of pixels' features, in the windows of a stack of images.

Images have the shape (images, height, width, channels). There are three routes to the
same result: a matrix product for each window, running sums for windows that overlap
much, and a sum over bands of rows for a window too large to hold. Each works on one
piece at a time, which is some small images or a part of a large one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import combinations_with_replacement, product
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sksym._estimators.features import pixels
from sksym._estimators.features.running_sums import WindowScatter
from sksym._estimators.features.shrinkage import (
    centre,
    covariances_of,
    divisor,
    shrink,
    variances_of,
)
from sksym._linalg.basic import diagonal, symmetric_part
from sksym._typing import Array, Shape

# The numbers that one piece holds at once. Matrix products are quickest in the cache.
_PRODUCT_PIECE_ENTRIES = 2**19
# Running sums make many calls on slices of a piece, so they need a larger one.
_RUNNING_PIECE_ENTRIES = 3_400_000
# A window with more features than this is read in bands, which bounds the memory.
_BAND_ENTRIES = 2**18

# The copies of a pixel's features that are held at once. Running sums keep one for each
# of the four anchors around the pixel, and one of sums.
_FEATURE_COPIES = 6
# The same for a covariance, whose shrinkage by a rule takes two more.
_RULE_COVARIANCE_COPIES = 3


@dataclass(frozen=True)
class Recipe:
    """The checked arguments of `RegionCovariance`. No ``size`` means whole images."""

    size: tuple[int, int] | None
    step: tuple[int, int] | None
    gradients: bool
    shrinkage: float | str


class Piece(NamedTuple):
    """Some rows and columns of the windows of some images."""

    images: slice
    rows: slice
    columns: slice

    @property
    def shape(self) -> Shape:
        return tuple(part.stop - part.start for part in self)


class _Route(Enum):
    PRODUCTS = auto()
    RUNNING_SUMS = auto()
    BANDS = auto()


class Windows:
    """The ``rows`` × ``columns`` windows of each image, with ``n`` variables."""

    def __init__(self, images: Array, recipe: Recipe) -> None:
        _, height, width, channels = images.shape
        self._images = images
        self._recipe = recipe
        self._size = recipe.size or (height, width)
        self._step = recipe.step or self._size
        self._count = prod(self._size)  # of the pixels in a window
        self._divisor = divisor(recipe.shrinkage, self._count)

        self.rows = (height - self._size[0]) // self._step[0] + 1
        self.columns = (width - self._size[1]) // self._step[1] + 1
        self.n = channels
        if recipe.gradients:
            self.n += len(pixels.POSITIONS) + len(pixels.DERIVATIVES)

        # A band is no smaller than the matrix, whose update would otherwise cost more.
        self._band_pixels = max(_BAND_ENTRIES // self.n, self.n)
        self._route = self._choose_route()

    def _choose_route(self) -> _Route:
        # Products read a pixel once for each window that holds it, and running sums
        # once for each variable.
        _, height, width, _ = self._images.shape
        windows_per_pixel = self.rows * self.columns * self._count / (height * width)
        needs_centred_pixels = self._recipe.shrinkage == "ledoit_wolf"
        if windows_per_pixel > self.n and not needs_centred_pixels:
            return _Route.RUNNING_SUMS
        if self._count > self._band_pixels:
            return _Route.BANDS
        return _Route.PRODUCTS

    def working_entries(self, shape: Shape) -> int:
        """Return about how many numbers a piece of this shape holds at once."""
        images, rows, columns = shape
        unit_rows, unit_columns = self._unit()
        units = images * ceil(rows / unit_rows) * ceil(columns / unit_columns)

        if self._route is _Route.BANDS:
            unit_pixels = self._band_pixels
        else:  # features are also found for the pixels between windows
            unit_pixels = prod(map(max, self._size, self._step))

        has_rule = isinstance(self._recipe.shrinkage, str)
        covariance_copies = _RULE_COVARIANCE_COPIES if has_rule else 1
        of_features = _FEATURE_COPIES * self.n * units * unit_pixels
        return of_features + covariance_copies * self.n**2 * prod(shape)

    def _unit(self) -> tuple[int, int]:
        """Return the rows and the columns of windows that stay in one piece."""
        if self._route is not _Route.RUNNING_SUMS:
            return 1, 1

        # These share an anchor.
        unit_rows = max(1, self._size[0] // self._step[0])
        unit_columns = max(1, self._size[1] // self._step[1])
        return unit_rows, unit_columns

    def pieces(self) -> Iterator[Piece]:
        """Cut up the work, in a way that the number of workers does not affect."""
        unit_rows, unit_columns = self._unit()
        unit_entries = self.working_entries((1, unit_rows, unit_columns))
        if self._route is _Route.RUNNING_SUMS:
            most_entries = _RUNNING_PIECE_ENTRIES
        elif self._route is _Route.PRODUCTS:
            most_entries = _PRODUCT_PIECE_ENTRIES
        else:
            most_entries = unit_entries

        # A piece grows across the image, then down it, and then through the stack.
        most_across = most_entries // unit_entries
        most_down = most_across // ceil(self.columns / unit_columns)
        most_images = most_down // ceil(self.rows / unit_rows)
        parts = product(
            _parts(len(self._images), 1, most_images),
            _parts(self.rows, unit_rows, most_down),
            _parts(self.columns, unit_columns, most_across),
        )
        return map(Piece._make, parts)

    def variance_sums(self, piece: Piece) -> Array:
        """Return the sum over windows of each variable's variance, as (images, n)."""
        if self._route is _Route.PRODUCTS:
            variances = variances_of(self._centred_sets(piece), self._recipe.shrinkage)
        elif self._route is _Route.RUNNING_SUMS:
            variances = self._running_variances(piece)
        else:
            _, covariance = self._banded_moments(piece)
            variances = diagonal(covariance)
        return variances.reshape(*piece.shape, self.n).sum(axis=(1, 2))

    def covariances(self, piece: Piece, variances: Array | None) -> Array:
        """Return (images, rows, columns, n, n) covariances, shrunk to any variances."""
        shrinkage = self._recipe.shrinkage
        centred: Iterable[Array] = ()
        if self._route is _Route.PRODUCTS:
            sets = self._centred_sets(piece)
            found = covariances_of(sets, shrinkage)
            centred = [sets]
        elif self._route is _Route.RUNNING_SUMS:
            found = self._running_covariances(piece)
        else:
            mean, found = self._banded_moments(piece)
            # The bands are read a second time only if the shrinkage asks for them.
            centred = (band[None] - mean[:, None] for band in self._bands(piece))

        if variances is not None:
            shrink(found, shrinkage, self._count, variances=variances, centred=centred)
        return found.reshape(*piece.shape, self.n, self.n)

    def _centred_sets(self, piece: Piece) -> Array:
        """Return each window's variables less their mean, as (windows, n, pixels)."""
        variables = self._features(piece.images, *self._rectangle(piece))
        if self._recipe.gradients:
            variables = pixels.with_positions(variables)

        every_window = sliding_window_view(variables, self._size, axis=(2, 3))
        windows = every_window[:, :, :: self._step[0], :: self._step[1]]
        sets = np.moveaxis(windows, 0, 3).reshape(-1, self.n, self._count)
        return centre(sets)

    def _running_variances(self, piece: Piece) -> Array:
        features = self._features(piece.images, *self._rectangle(piece))
        scatter = WindowScatter(features, self._size, self._step)
        squares = [scatter.between(i, i) for i in range(len(features))]
        if self._recipe.gradients:
            positions = [np.full(piece.shape, own) for own in self._position_scatter()]
            squares = positions + squares
        return np.moveaxis(np.array(squares), 0, -1) / self._divisor

    def _running_covariances(self, piece: Piece) -> Array:
        """Return (windows, n, n) covariances, of which each entry is contiguous."""
        features = self._features(piece.images, *self._rectangle(piece))
        scatter = WindowScatter(features, self._size, self._step)
        entries = np.empty((self.n, self.n, *piece.shape))

        def put(i: int, j: int, products: Array | float) -> None:
            np.multiply(products, 1 / self._divisor, out=entries[i, j])
            entries[j, i] = entries[i, j]

        first = self.n - len(features)  # x and y come before the others
        for i, j in combinations_with_replacement(range(len(features)), 2):
            put(first + i, first + j, scatter.between(i, j))

        if self._recipe.gradients:
            of_x, of_y = self._position_scatter()
            put(0, 0, of_x)
            put(1, 1, of_y)
            put(0, 1, 0.0)
            for i in range(len(features)):
                put(0, first + i, scatter.with_x(i))
                put(1, first + i, scatter.with_y(i))

        return np.moveaxis(entries.reshape(self.n, self.n, -1), -1, 0)

    def _position_scatter(self) -> tuple[float, float]:
        """Return Σ (x − x̄)² and Σ (y − ȳ)², which are the same in every window."""
        height, width = self._size
        return self._count * (width**2 - 1) / 12, self._count * (height**2 - 1) / 12

    def _bands(self, piece: Piece) -> Iterator[Array]:
        """Yield the (n, pixels) variables of one window, less its first pixel's."""
        rows, columns = self._rectangle(piece)
        band_height = max(1, self._band_pixels // self._size[1])
        for top in range(rows.start, rows.stop, band_height):
            band = slice(top, min(top + band_height, rows.stop))
            variables = self._features(piece.images, band, columns)
            if self._recipe.gradients:
                variables = pixels.with_positions(variables, top)

            vectors = variables.reshape(self.n, -1)
            if top == rows.start:
                first_pixel = vectors[:, :1].copy()  # which takes any offset away
            yield vectors - first_pixel

    def _banded_moments(self, piece: Piece) -> tuple[Array, Array]:
        """Return the mean of a window's bands, and a stack of their one covariance.

        Each band adds its own scatter, and that of its mean about the earlier bands',
        as in Chan, Golub and LeVeque's update.
        """
        scatter = np.zeros((self.n, self.n))
        mean = np.zeros(self.n)
        seen = 0

        for band in self._bands(piece):
            band_mean = band.mean(axis=1)
            band -= band_mean[:, None]
            gap = band_mean - mean
            share = band.shape[1] / (seen + band.shape[1])

            scatter += band @ band.T + seen * share * np.outer(gap, gap)
            mean += share * gap
            seen += band.shape[1]

        return mean, symmetric_part(scatter[None]) / self._divisor

    def _rectangle(self, piece: Piece) -> tuple[slice, slice]:
        """Return the rows and the columns of the pixels that a piece's windows hold."""
        top = piece.rows.start * self._step[0]
        bottom = (piece.rows.stop - 1) * self._step[0] + self._size[0]
        left = piece.columns.start * self._step[1]
        right = (piece.columns.stop - 1) * self._step[1] + self._size[1]
        return slice(top, bottom), slice(left, right)

    def _features(self, images: slice, rows: slice, columns: slice) -> Array:
        """Return the variables in a rectangle, but for x and y."""
        if self._recipe.gradients:
            return pixels.gradients_in(self._images[images], rows, columns)
        return pixels.channels_in(self._images[images], rows, columns)


def _parts(count: int, unit: int, most_units: int) -> list[slice]:
    """Cut a range into parts of like lengths, each of one unit or of several."""
    units = ceil(count / unit)
    part_count = ceil(units / max(1, most_units))
    length = unit * ceil(units / part_count)
    return [slice(i, min(i + length, count)) for i in range(0, count, length)]
