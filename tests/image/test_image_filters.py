"""Images equal `scipy.ndimage` on logarithms that NumPy's `eigh` finds."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.transform import Rotation
from sklearn import config_context

from sksym.image import gaussian_filter, map_coordinates, zoom
from tests.cases import T, random_spd

GRIDS = [(7,), (6, 5), (5, 1, 4), (4, 2, 5), (3, 3, 3)]


def spectral(function, a):
    values, vectors = np.linalg.eigh(a)
    return (vectors * function(values)[..., None, :]) @ T(vectors)


def entrywise(function, logs):
    found = np.array(
        [[function(e) for e in row] for row in np.moveaxis(logs, (-2, -1), (0, 1))]
    )
    return np.moveaxis(found, (0, 1), (-2, -1))


def on_logarithms(function, image):
    return spectral(np.exp, entrywise(function, spectral(np.log, image)))


def tensors(rng, grid, n=3):
    return random_spd(rng, np.prod(grid), n).reshape(*grid, n, n)


def positions(rng, grid, shape=(4, 5)):
    return np.array([rng.uniform(0, length - 1, shape) for length in grid])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("sigma", [0, 0.1, 0.8, 9, "mixed"])
def test_smoothing_equals_ndimage(grid, sigma, rng, path):
    image = tensors(rng, grid)
    sigma = [1.3, 0, 0.5][: len(grid)] if sigma == "mixed" else sigma
    expected = on_logarithms(lambda e: ndimage.gaussian_filter(e, sigma), image)
    assert_allclose(gaussian_filter(image, sigma), expected, atol=1e-13, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("order", [0, 1, 3])
def test_zooming_and_sampling_equal_ndimage(grid, order, rng, path):
    image, where = tensors(rng, grid, 2), positions(rng, grid)
    for factor in (1, 2, 0.6, [1.5, 3, 0.3][: len(grid)]):
        expected = on_logarithms(
            lambda e, f=factor: ndimage.zoom(e, f, order=order, mode="mirror"), image
        )
        assert_allclose(zoom(image, factor, order=order), expected, atol=1e-13, rtol=0)
    expected = on_logarithms(
        lambda e: ndimage.map_coordinates(e, where, order=order), image
    )
    assert_allclose(
        map_coordinates(image, where, order=order), expected, atol=1e-13, rtol=0
    )


def test_the_last_voxel_survives_rounding(rng):
    """Here SciPy's last position is a rounding past the edge, and gets zero."""
    length, count = next(
        (n, m)
        for n in range(2, 40)
        for m in range(2, 99)
        if (n - 1) / (m - 1) * (m - 1) > n - 1
    )
    image = tensors(rng, (length, 2))
    assert_allclose(zoom(image, (count / length, 1))[-1], image[-1], atol=1e-13)


def test_past_the_edge(rng):
    image, where = tensors(rng, (4, 4)), [[-0.2, 3 + 1e-13, 1e30], [1, 3, 0]]
    with pytest.warns(UserWarning, match="Position 0, 2 is outside") as caught:
        found = map_coordinates(image, where)
    assert len(caught) == 1
    assert_allclose(found, [np.eye(3), image[3, 3], np.eye(3)], atol=1e-13)
    masked = map_coordinates(image, where, mask=np.ones((4, 4), bool))
    assert_allclose(masked, found * np.array([0, 1, 0])[:, None, None], atol=1e-13)
    assert map_coordinates(image, np.empty((2, 0))).shape == (0, 3, 3)
    assert_allclose(map_coordinates(image, [1, 2]), image[1, 2], atol=1e-13)


def test_a_mask_renormalizes_the_weights(rng, path):
    image, mask = tensors(rng, (6, 5, 4)), rng.uniform(size=(6, 5, 4)) < 0.6
    where, logs = positions(rng, mask.shape), spectral(np.log, image)
    for found, smooth, pick in [
        (
            gaussian_filter(image, 1, mask=mask),
            lambda e: ndimage.gaussian_filter(e, 1),
            mask,
        ),
        (
            zoom(image, 2, mask=mask),
            lambda e: ndimage.zoom(e, 2, order=1),
            ndimage.zoom(mask, 2, order=0),
        ),
        (
            map_coordinates(image, where, mask=mask),
            lambda e: ndimage.map_coordinates(e, where, order=1),
            ndimage.map_coordinates(mask, where, order=0),
        ),
    ]:
        sums = entrywise(smooth, logs * mask[..., None, None])[pick]
        expected = spectral(np.exp, sums / smooth(1.0 * mask)[pick][:, None, None])
        assert_allclose(found[pick], expected, atol=1e-13, rtol=0)
        assert not found[~pick].any()


CALLS = {
    "smooth": lambda image, **options: gaussian_filter(image, 0.9, **options),
    "nearest": lambda image, **options: zoom(image, 1.5, order=0, **options),
    "linear": lambda image, **options: zoom(image, 2, **options),
    "cubic": lambda image, **options: zoom(image, 2, order=3, **options),
    "sample": lambda image, **options: map_coordinates(
        image, np.indices((7, 7, 7)) / 2.1, order=3, **options
    ),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


@pytest.mark.slow
def test_the_outside_is_never_read(call, rng):
    image, mask = tensors(rng, (6, 5, 4)), rng.uniform(size=(6, 5, 4)) < 0.6
    expected, outside = call(image, mask=mask), ~mask[..., None, None]
    for junk in (np.nan, np.inf, -1.0):
        assert_array_equal(call(np.where(outside, junk, image), mask=mask), expected)
    assert_array_equal(call(np.where(outside, 0, image)), expected)
    assert_array_equal(call(image, mask=255.0 * mask), expected)
    assert_array_equal(call(np.ma.array(image, mask=outside | (image > 99))), expected)


@pytest.mark.parametrize("scale", [1e-26, 1e-3, 1e11])
def test_units_do_not_leak_in_at_the_masks_edge(call, scale, rng):
    image, mask = tensors(rng, (24, 4, 4)), np.zeros((24, 4, 4), bool)
    mask[:3] = rng.uniform(size=(3, 4, 4)) < 0.7
    found = call(scale * image, mask=mask) / scale
    assert_allclose(found, call(image, mask=mask), atol=1e-12, rtol=0)


def test_a_masked_spline_interpolates_and_bridges_a_hole(rng):
    x, y = np.indices((21, 21)) / 10
    logs = x[..., None, None] * [[1, 0.5], [0.5, 0]] + y[..., None, None] * np.eye(2)
    image, mask = spectral(np.exp, logs), np.ones((21, 21), bool)
    mask[10, 10] = mask[0, :4] = False
    assert_allclose(
        zoom(image, 1, order=3, mask=mask)[mask], image[mask], rtol=1e-12, atol=1e-13
    )
    found = map_coordinates(image, [10.6, 10], order=3, mask=mask)
    assert_allclose(
        found, spectral(np.exp, 0.4 * logs[10, 10] + 0.6 * logs[11, 10]), rtol=1e-5
    )


@pytest.mark.slow
def test_layouts_chunks_and_threads_change_nothing(call, rng):
    image = tensors(rng, (6, 5, 4)).astype(np.float32)
    image[2, :3] = 0
    expected = call(image.astype(float))
    frozen = np.asfortranarray(image)
    frozen.flags.writeable = False
    for same in (frozen, image.tolist(), np.repeat(image, 2, axis=1)[:, ::2]):
        assert_allclose(call(same), expected, atol=1e-13, rtol=0)
    with config_context(working_memory=0.01):
        assert_allclose(call(image, n_jobs=2), expected, atol=1e-13, rtol=0)
    rows = call(image.reshape(6, 5, 4, 9), space="spd")
    assert_allclose(rows, expected.reshape(*expected.shape[:3], 9), atol=1e-13, rtol=0)


@pytest.mark.slow
def test_every_space_follows_a_geodesic(case, rng):
    z = case.generator(rng, 0.4)
    z = z - case.log(case.involution(case.exp(z)))  # in the Lie triple system

    def along(times):
        return np.array([[case.act(case.exp(t * z), case.origin)] * 2 for t in times])

    image, options = along([-1, 0, 1]), {"space": case.space}
    exact = case.space.get_params().get("retraction", "exp") == "exp"
    found = zoom(image, (5 / 3, 1), **options)
    case.assert_on_space(found[:, 0])
    case.assert_close(found, along([-1, -0.5, 0, 0.5, 1]), 1e-9 if exact else 0.02)
    case.assert_close(zoom(image, 1, order=3, **options), image, 1e-9)
    case.assert_close(gaussian_filter(image, 1, **options)[1], image[1], 1e-9)


def test_rotations_use_their_mean_and_warn_of_a_seam():
    def yaw(degrees):
        turns = Rotation.from_rotvec(np.outer(degrees, [0, 0, 1]), degrees=True)
        return turns.as_matrix()[:, None]

    assert_allclose(zoom(yaw([170, 190]), (1.5, 1)), yaw([170, 180, 190]), atol=1e-12)
    with pytest.warns(
        UserWarning, match=r"jump between the voxels \(\d+, 0\)"
    ) as caught:
        zoom(yaw(37 * np.arange(12)), (2, 1))
    assert len(caught) == 1


def test_vectors_and_complex_tensors(rng):
    normals = np.array([[[1, 0, 0], [0, 0, 0]], [[0, 1, 0], [0, 0, 0]]])
    found = zoom(normals, (1.5, 1), space="sphere")
    assert_allclose(found[1], [[0.5**0.5, 0.5**0.5, 0], [0, 0, 0]], atol=1e-12)
    spectra = np.array([[np.eye(2), [[5, 4j], [-4j, 5]]]])
    assert_allclose(map_coordinates(spectra, [0, 0.5]), [[2, 1j], [-1j, 2]], atol=1e-12)


def test_an_endless_gaussian_gives_the_mean(rng):
    image = tensors(rng, (3, 4))
    mean = spectral(np.exp, spectral(np.log, image).mean(axis=(0, 1)))
    assert_allclose(gaussian_filter(image, 1e12)[1, 2], mean, atol=1e-7)


def test_working_memory_is_about_one_copy_of_the_logarithms():
    image = np.zeros((80, 80, 80, 3, 3), np.float32)
    image[30:50, 30:50, 30:50] = np.eye(3)
    tracemalloc.start()
    with config_context(working_memory=4):
        result = gaussian_filter(image, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 1.5 * result.nbytes
