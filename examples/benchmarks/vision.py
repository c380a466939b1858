"""The descriptors of every window of an image, beside an integral image in NumPy."""

import numpy as np
from scipy import ndimage
from workloads import Array, Workload, scaled

from sksym import RegionCovariance

WINDOW = 24
SHRINKAGE = 0.01  # the default


def pixel_features(image: Array) -> Array:
    dy, dx = np.gradient(image)
    y, x = np.indices(image.shape)
    slopes = np.abs([dx, dy, np.gradient(dx, axis=1), np.gradient(dy, axis=0)])
    return np.dstack([x, y, image, *slopes])


def window_sums(values: Array) -> Array:
    """Sum over every window by an integral image, with no needless copy."""
    height, width, *rest = values.shape
    integral = np.zeros((height + 1, width + 1, *rest))
    np.cumsum(values, axis=0, out=integral[1:, 1:])
    np.cumsum(integral[1:, 1:], axis=1, out=integral[1:, 1:])

    sums = integral[WINDOW:, WINDOW:] - integral[:-WINDOW, WINDOW:]
    sums -= integral[WINDOW:, :-WINDOW]
    sums += integral[:-WINDOW, :-WINDOW]
    return sums


def by_integral_image(image: Array) -> Array:
    features = pixel_features(image)
    sums = window_sums(features)
    means = sums / WINDOW**2

    covariances = window_sums(features[..., None] * features[..., None, :])
    covariances -= sums[..., None] * means[..., None, :]
    covariances *= (1 - SHRINKAGE) / (WINDOW**2 - 1)

    variances = np.einsum("...ii->...i", covariances)  # a view
    variances += SHRINKAGE / (1 - SHRINKAGE) * variances.mean(axis=(0, 1))
    return covariances[None]


def dense_descriptors(size: float) -> Workload:
    side = scaled(512, size**0.5, 2 * WINDOW)
    noise = np.random.default_rng(0).uniform(0, 255, (side, side))
    image = ndimage.gaussian_filter(noise, 1)

    def ours(n_jobs: int) -> Array:
        model = RegionCovariance(WINDOW, step=1, n_jobs=n_jobs)
        return model.fit_transform(image[None])

    return Workload(
        title="Region covariances of every 24×24 window of a 512² image",
        peer_name="NumPy cumsum of outer products",
        ours=ours,
        peer=lambda: by_integral_image(image),
        tolerance=1e-9,
    )
