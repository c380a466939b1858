"""The mean of whole images, which are checked a batch of voxels at a time."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import KarcherMean, _arrays, karcher_mean

AVERAGES = pytest.mark.parametrize(
    "average", [karcher_mean, lambda x, w=None: KarcherMean().fit(x, None, w).mean_]
)


def diagonal_images(rng, count, voxels):
    """Return images of diagonal tensors, and their mean, which is the geometric one."""
    logs = rng.normal(size=(count, voxels, 2, 1))
    return np.exp(logs) * np.eye(2), np.exp(logs.mean(axis=0)) * np.eye(2)


@AVERAGES
def test_no_copy_of_the_images_is_made(average, rng, compiled):
    images, expected = diagonal_images(rng, 50, 40_000)
    average(images[:, :100])
    tracemalloc.start()
    try:
        found = average(images)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    assert peak < images.nbytes / 2


@pytest.mark.slow
@AVERAGES
@pytest.mark.parametrize("weights", [None, [1, 1, 0, 1]])
def test_a_bad_voxel_is_named_even_without_weight(weights, average, rng, path):
    images, _ = diagonal_images(rng, 4, 20_000)
    images[2, 19_000, 0, 0] = -1
    with pytest.raises(ValueError, match=r"2.*19,?000.*not positive definite"):
        average(images, weights)


def test_rounded_and_lopsided_voxels_are_put_on_the_space(rng, path):
    images, expected = diagonal_images(rng, 4, 30)
    images[..., 0, 1], images[..., 1, 0] = 1e-6, -1e-6
    found = karcher_mean(images.astype(np.float32))
    assert found.dtype == float
    assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_an_array_too_large_for_flags_is_still_checked(bad, word, rng, monkeypatch):
    monkeypatch.setattr(_arrays, "_MOST_MARKED", 10)
    images, expected = diagonal_images(rng, 4, 30)
    assert_allclose(karcher_mean(images), expected, rtol=1e-9, atol=1e-12)
    images[3, 7, 1, 1] = bad
    with pytest.raises(ValueError, match=rf"{word}.*\[3, 7, 1, 1\]"):
        karcher_mean(images)
