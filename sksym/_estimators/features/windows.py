"""The features of images' pixels, and their covariances in windows.

Images are stacks of shape (images, height, width, channels). The work is cut into
pieces, each of some small images or of a part of a large one, which fit in the cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sksym._estimators.features.running_sums import WindowScatter
from sksym._estimators.features.shrinkage import (
    centre,
    covariances_of,
    divisor,
    shrink,
    variances_of,
)
from sksym._typing import Array, Shape

POSITIONS = ("x", "y")
DERIVATIVES = ("abs_dx", "abs_dy", "abs_dxx", "abs_dyy")
_DERIVATIVE_REACH = 2  # pixels on either side, that a second derivative reads
# Features and results of one piece. Matrix products are quickest within the cache.
_PRODUCT_PIECE_ENTRIES = 2**17
# Running sums make many calls on slices of a piece, so they need a larger one.
_RUNNING_PIECE_ENTRIES = 2**21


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


class Windows:
    """The windows of one stack of images."""

    def __init__(self, images: Array, recipe: Recipe) -> None:
        _, height, width, channels = images.shape
        self._images = images
        self._recipe = recipe
        self._size = recipe.size or (height, width)
        self._step = recipe.step or self._size
        self._divisor = divisor(recipe.shrinkage, prod(self._size))

        self.rows = (height - self._size[0]) // self._step[0] + 1
        self.columns = (width - self._size[1]) // self._step[1] + 1
        self.n = channels
        if recipe.gradients:
            self.n += len(POSITIONS) + len(DERIVATIVES)

        # A matrix product reads a pixel once for each window that holds it, and running
        # sums once for each variable. They lack Ledoit and Wolf's fourth moments.
        pixels_in_windows = self.rows * self.columns * prod(self._size)
        windows_per_pixel = pixels_in_windows / (height * width)
        self._by_running_sums = (
            windows_per_pixel > self.n and recipe.shrinkage != "ledoit_wolf"
        )

    def pieces(self) -> Iterator[Piece]:
        """Cut up the work, in a way that the number of workers does not affect."""
        height, width = self._size
        if self._by_running_sums:
            # The windows that share an anchor stay together.
            least_rows = max(1, height // self._step[0])
            least_columns = max(1, width // self._step[1])
            most_entries = _RUNNING_PIECE_ENTRIES
        else:
            least_rows = 1
            least_columns = 1
            most_entries = _PRODUCT_PIECE_ENTRIES
        least_entries = self.n * height * width + self.n**2 * least_rows * least_columns

        # A piece grows across the image, then down it, and then through the stack.
        room = max(1, most_entries // least_entries)
        column_parts = _parts(self.columns, least_columns, room)
        room = max(1, room // ceil(self.columns / least_columns))
        row_parts = _parts(self.rows, least_rows, room)
        room = max(1, room // ceil(self.rows / least_rows))
        image_parts = _parts(len(self._images), 1, room)
        return map(Piece._make, product(image_parts, row_parts, column_parts))

    def variance_sums(self, piece: Piece) -> Array:
        """Return the sum over windows of each variable's variance, as (images, n)."""
        features = self._features(piece)
        if not self._by_running_sums:
            sets = self._centred_sets(features)
            variances = variances_of(sets, self._recipe.shrinkage)
            return variances.reshape(*piece.shape, self.n).sum(axis=(1, 2))

        scatter = WindowScatter(features, self._size, self._step)
        squares = [scatter.between(i, i) for i in range(len(features))]
        if self._recipe.gradients:
            positions = [np.full(piece.shape, own) for own in self._position_scatter()]
            squares = positions + squares
        return np.sum(squares, axis=(2, 3)).T / self._divisor

    def covariances(self, piece: Piece, variances: Array | None) -> Array:
        """Return (images, rows, columns, n, n) covariances, shrunk to any variances."""
        features = self._features(piece)
        shrinkage = self._recipe.shrinkage

        if self._by_running_sums:
            centred = None
            covariances = self._running_covariances(features, piece)
        else:
            centred = self._centred_sets(features)
            covariances = covariances_of(centred, shrinkage)

        if variances is not None:
            count = prod(self._size)
            shrink(covariances, shrinkage, count, variances=variances, centred=centred)
        return covariances.reshape(*piece.shape, self.n, self.n)

    def _running_covariances(self, features: Array, piece: Piece) -> Array:
        """Return (windows, n, n) covariances, of which each entry is contiguous."""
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
        count = height * width
        return count * (width**2 - 1) / 12, count * (height**2 - 1) / 12

    def _centred_sets(self, features: Array) -> Array:
        """Return each window's variables less their mean, as (windows, n, pixels)."""
        if self._recipe.gradients:
            _, rows, columns = np.indices(features.shape[1:], sparse=True)
            features = np.stack(np.broadcast_arrays(columns, rows, *features))

        every_window = sliding_window_view(features, self._size, axis=(2, 3))
        windows = every_window[:, :, :: self._step[0], :: self._step[1]]
        sets = np.moveaxis(windows, 0, 3).reshape(-1, self.n, prod(self._size))
        return centre(sets)

    def _features(self, piece: Piece) -> Array:
        """Return the (features, images, height, width) of a piece, but for x and y."""
        top = piece.rows.start * self._step[0]
        bottom = (piece.rows.stop - 1) * self._step[0] + self._size[0]
        left = piece.columns.start * self._step[1]
        right = (piece.columns.stop - 1) * self._step[1] + self._size[1]
        if not self._recipe.gradients:
            return _channels_first(self._images[piece.images, top:bottom, left:right])

        # With a margin around it, a piece has the derivatives of the whole image.
        first_row = max(0, top - _DERIVATIVE_REACH)
        first_column = max(0, left - _DERIVATIVE_REACH)
        rows = slice(first_row, bottom + _DERIVATIVE_REACH)
        columns = slice(first_column, right + _DERIVATIVE_REACH)
        channels = _channels_first(self._images[piece.images, rows, columns])
        features = _gradient_features(channels)

        own_rows = slice(top - first_row, bottom - first_row)
        own_columns = slice(left - first_column, right - first_column)
        return features[:, :, own_rows, own_columns]


def _parts(count: int, unit: int, most_units: int) -> list[slice]:
    """Cut a range into parts of like lengths, which are multiples of a unit."""
    units = ceil(count / unit)
    part_count = ceil(units / most_units)
    length = unit * ceil(units / part_count)
    return [slice(i, min(i + length, count)) for i in range(0, count, length)]


def _channels_first(images: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(images, -1, 0), float)


def _gradient_features(channels: Array) -> Array:
    """Return the channels, and the sizes of their mean's derivatives."""
    grey = channels.mean(axis=0)
    dx = _derivative(grey, axis=2)
    dy = _derivative(grey, axis=1)
    dxx = _derivative(dx, axis=2)
    dyy = _derivative(dy, axis=1)
    return np.stack([*channels, abs(dx), abs(dy), abs(dxx), abs(dyy)])


def _derivative(values: Array, axis: int) -> Array:
    if values.shape[axis] == 1:
        return np.zeros_like(values)
    return np.gradient(values, axis=axis)
