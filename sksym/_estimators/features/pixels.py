"""The features of the pixels in a rectangle of some images.

Images have the shape (images, height, width, channels), and their features the shape
(features, images, height, width).
"""

import numpy as np

from sksym._typing import Array

POSITIONS = ("x", "y")
DERIVATIVES = ("abs_dx", "abs_dy", "abs_dxx", "abs_dyy")
_DERIVATIVE_REACH = 2  # pixels on either side, that a second derivative reads


def channels_in(images: Array, rows: slice, columns: slice) -> Array:
    """Return the channels alone."""
    return np.ascontiguousarray(np.moveaxis(images[:, rows, columns], -1, 0), float)


def gradients_in(images: Array, rows: slice, columns: slice) -> Array:
    """Return the channels, and the sizes of their mean's derivatives."""
    # With a margin around it, the rectangle has the derivatives of the whole image.
    wider_rows, own_rows = _with_margin(rows)
    wider_columns, own_columns = _with_margin(columns)
    channels = channels_in(images, wider_rows, wider_columns)

    grey = channels.mean(axis=0)
    dx = _derivative(grey, axis=2)
    dy = _derivative(grey, axis=1)
    dxx = _derivative(dx, axis=2)
    dyy = _derivative(dy, axis=1)
    features = np.stack([*channels, abs(dx), abs(dy), abs(dxx), abs(dyy)])
    return features[:, :, own_rows, own_columns]


def with_positions(features: Array, top: int = 0) -> Array:
    """Put x and y before the features, whose first row has y = ``top``."""
    _, _, height, width = features.shape
    x = np.arange(width)
    y = np.arange(top, top + height)[:, None]
    return np.stack(np.broadcast_arrays(x, y, *features))


def _with_margin(span: slice) -> tuple[slice, slice]:
    """Return a wider span, and where the given one lies in it."""
    start = max(0, span.start - _DERIVATIVE_REACH)
    wider = slice(start, span.stop + _DERIVATIVE_REACH)
    return wider, slice(span.start - start, span.stop - start)


def _derivative(values: Array, axis: int) -> Array:
    if values.shape[axis] == 1:
        return np.zeros_like(values)
    return np.gradient(values, axis=axis)
