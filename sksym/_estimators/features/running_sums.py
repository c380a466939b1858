"""Sums of products over sliding windows, at a cost that their size does not affect.

An integral image gives a window's sum as a difference of large sums, so a quiet window
loses its digits to a loud one elsewhere. Here a window's result depends only on its own
pixels. As in van Herk's and in Gil and Werman's running maximum, the image is cut into
blocks of a window's size. The last pixel of a block is its *anchor*, and every window
that starts in the block holds it. Sums run outward from the anchor, and a window adds
those that end at its edges. Values are measured from the anchor's, so an offset cancels
before anything is squared.

The pixels around the anchors are held in *tiles*, an array with the axes

    (rows from the anchor, above or below, columns from it, left or right, anchor).
"""

from itertools import pairwise, product
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sksym._typing import Array


def _tiles(variables: Array, size: tuple[int, int], blocks: tuple[int, int]) -> Array:
    """Return each variable's tiles, less the values at their anchors."""
    n, count, image_height, image_width = variables.shape
    height, width = size

    # The last tiles reach past the image, where no window reads them.
    padded_height = (blocks[0] + 1) * height - 1
    padded_width = (blocks[1] + 1) * width - 1
    padded = np.zeros((n, count, padded_height, padded_width))
    padded[:, :, :image_height, :image_width] = variables
    patches = sliding_window_view(padded, (2 * height - 1, 2 * width - 1), axis=(2, 3))
    patches = np.moveaxis(patches[:, :, ::height, ::width], (4, 5), (1, 2))
    anchors = patches[:, height - 1 : height, width - 1 : width].copy()

    up_and_down = (slice(height - 1, None, -1), slice(height - 1, None))
    left_and_right = (slice(width - 1, None, -1), slice(width - 1, None))
    tiles = np.empty((n, height, 2, width, 2, count, *blocks))
    for vertical, horizontal in product(range(2), repeat=2):
        quadrant = patches[:, up_and_down[vertical], left_and_right[horizontal]]
        tiles[:, :, vertical, :, horizontal] = quadrant
    tiles -= anchors[:, :, None, :, None]
    return tiles.reshape(n, height, 2, width, 2, -1)


def _sum_outward(terms: Array, out: Array) -> None:
    """Sum (distance, side, ...) terms over the window at each offset, spoiling them."""
    terms[0, 1] = 0  # both sides begin with the anchor, which counts once

    # Adding whole slices is several times faster than cumsum along this axis.
    for nearer, further in pairwise(terms):
        further += nearer

    # The later a window starts, the less it reaches back, and the more forward.
    np.add(terms[::-1, 0], terms[:, 1], out=out)


def _signed_distances(length: int) -> Array:
    """Return the position from the anchor, for each distance and side."""
    return np.outer(np.arange(length), [-1.0, 1.0])


def _centre_of_windows(length: int) -> Array:
    """Return where the window at each offset has its middle, from the anchor."""
    return np.arange(length) - (length - 1) / 2


class WindowScatter:
    """The centred sums of products of some variables, in each window of some images.

    Each result has the shape (images, rows of windows, columns of windows).
    """

    def __init__(
        self, variables: Array, size: tuple[int, int], step: tuple[int, int]
    ) -> None:
        """Take (n, images, height, width) variables, which end with the last window."""
        _, count, image_height, image_width = variables.shape
        height, width = size
        tops = np.arange(0, image_height - height + 1, step[0])[:, None]
        lefts = np.arange(0, image_width - width + 1, step[1])
        blocks = (int(tops.max()) // height + 1, int(lefts.max()) // width + 1)

        # The flat index of each window among the sums, which are by offset and anchor.
        offsets = (lefts % width, tops % height)
        anchors = (np.arange(count)[:, None, None], tops // height, lefts // width)
        sums_shape = (width, height, count, *blocks)
        self._windows = np.ravel_multi_index((*offsets, *anchors), sums_shape)

        self._size = size
        self._deviations = _tiles(variables, size, blocks)

        # Every pair of variables reuses these, which so stay in the cache.
        self._terms = np.empty_like(self._deviations[0])
        self._strips = np.empty((width, 2, height, count * prod(blocks)))

        self._totals = []
        for tiles in self._deviations:
            self._terms[...] = tiles
            self._sum_down()
            self._totals.append(self._sum_across())

    def between(self, i: int, j: int) -> Array:
        """Return Σ (a − ā)(b − b̄), for the variables a and b with these indices."""
        np.multiply(self._deviations[i], self._deviations[j], out=self._terms)
        self._sum_down()
        return self._centred(self._totals[i], self._totals[j] / prod(self._size))

    def with_x(self, i: int) -> Array:
        """Return Σ (a − ā)(x − x̄), where x is a pixel's column."""
        _, width = self._size
        self._terms[...] = self._deviations[i]
        self._sum_down()
        self._strips *= _signed_distances(width)[:, :, None, None]
        return self._centred(self._totals[i], _centre_of_windows(width)[:, None, None])

    def with_y(self, i: int) -> Array:
        """Return Σ (a − ā)(y − ȳ), where y is a pixel's row."""
        height, _ = self._size
        y = _signed_distances(height)[:, :, None, None, None]
        np.multiply(self._deviations[i], y, out=self._terms)
        self._sum_down()
        return self._centred(self._totals[i], _centre_of_windows(height)[:, None])

    def _sum_down(self) -> None:
        """Sum the terms over *strips*: the columns of the windows."""
        _sum_outward(self._terms, out=self._strips.transpose(2, 0, 1, 3))

    def _sum_across(self) -> Array:
        width, _, height, anchors = self._strips.shape
        sums = np.empty((width, height, anchors))
        _sum_outward(self._strips, out=sums)
        return sums

    def _centred(self, total_of_a: Array, mean_of_b: Array) -> Array:
        """Return Σ ab − b̄ Σ a for each window, once the strips hold Σ ab."""
        scatter = self._sum_across()
        scatter -= total_of_a * mean_of_b
        return scatter.take(self._windows)
