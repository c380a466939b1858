"""Region covariances equal `numpy.cov` of each window, whatever the image holds."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sksym import (
    LogEuclideanTransformer,
    NearestMeanClassifier,
    RegionCovariance,
    SampleCovariance,
)

# Sizes and steps. The first four overlap enough to come from running sums.
WINDOWS = [
    ((6, 6), (1, 1)),
    ((5, 9), (1, 2)),
    ((11, 8), (2, 1)),
    ((14, 1), (1, 1)),
    ((6, 6), (6, 6)),
    ((4, 7), (3, 9)),
    ((23, 26), (1, 1)),
]


def pixel_features(image):
    channels = np.atleast_3d(image).astype(float)
    dy, dx = np.gradient(channels.mean(axis=2))
    y, x = np.indices(dx.shape)
    slopes = np.abs([dx, dy, np.gradient(dx, axis=1), np.gradient(dy, axis=0)])
    return np.dstack([x, y, channels, *slopes])


def window_sets(features, size, step):
    """Return (rows, columns, features, pixels)."""
    tops = range(0, features.shape[0] - size[0] + 1, step[0])
    lefts = range(0, features.shape[1] - size[1] + 1, step[1])
    windows = np.array(
        [[features[y : y + size[0], x : x + size[1]] for x in lefts] for y in tops]
    )
    return windows.reshape(len(tops), len(lefts), -1, features.shape[2]).swapaxes(2, 3)


def window_covariances(features, size, step):
    sets = window_sets(features, size, step)
    return np.array([[np.cov(own - own[:, :1]) for own in row] for row in sets])


def assert_same_correlations(found, expected):
    """Compare each entry in the units of its own window's variances."""
    deviations = np.sqrt(np.einsum("...ii->...i", expected))
    units = deviations[..., None] * deviations[..., None, :]
    assert found.shape == expected.shape
    assert (np.abs(found - expected) <= 1e-12 * units).all()


@pytest.fixture
def small_pieces(monkeypatch):
    """Cut the work as finely as it can be cut."""
    for name in ("_PRODUCT_PIECE_ENTRIES", "_RUNNING_PIECE_ENTRIES", "_BAND_ENTRIES"):
        monkeypatch.setattr(f"sksym._estimators.features.windows.{name}", 1)


@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize(("size", "step"), WINDOWS)
def test_windows_equal_numpy(size, step, channels, rng):
    images = rng.integers(256, size=(2, 23, 26, *channels), dtype=np.uint8)
    expected = [window_covariances(pixel_features(own), size, step) for own in images]
    found = RegionCovariance(size, step=step, shrinkage=0).fit_transform(images)
    assert_same_correlations(found, np.array(expected))
    assert_array_equal(found, found.swapaxes(-1, -2))


@pytest.mark.slow
@pytest.mark.parametrize(("size", "step"), [*WINDOWS[:3], *WINDOWS[4:]])
def test_pieces_and_workers_change_nothing(size, step, rng, request):
    images = 1e6 + rng.normal(size=(2, 23, 26))
    expected = RegionCovariance(size, step=step).fit_transform(images)
    request.getfixturevalue("small_pieces")
    model = RegionCovariance(size, step=step, n_jobs=2)
    assert_same_correlations(model.fit_transform(images), expected)
    assert_same_correlations(model.fit(images).transform(images), expected)


@pytest.mark.parametrize(("size", "step"), WINDOWS[:-1])
def test_offsets_and_loud_neighbours_cost_no_digits(size, step, rng):
    image = 1e6 + 1e-3 * rng.normal(size=(30, 26, 2))
    image[:7] *= 1e3 * rng.normal(size=(7, 26, 2))
    image[:, -4:] = rng.normal(size=(30, 4, 2))
    model = RegionCovariance(size, step=step, features=None, shrinkage=0)
    found = model.fit_transform([image])[0]
    assert_same_correlations(found, window_covariances(image, size, step))


@pytest.mark.parametrize("shrinkage", [0.01, 1, "oas", "ledoit_wolf"])
@pytest.mark.parametrize("step", [1, 5])
def test_shrinkage_is_that_of_the_windows_as_sets(shrinkage, step, rng):
    images = rng.normal(size=(3, 16, 17))
    sets = [window_sets(pixel_features(own), (5, 5), (step, step)) for own in images]
    by_sets = SampleCovariance(shrinkage, target="variances").fit(sets[:2])

    model = RegionCovariance(5, step=step, shrinkage=shrinkage)
    assert_same_correlations(
        model.fit_transform(images[:2]), by_sets.transform(sets[:2])
    )
    assert_allclose(model.variances_, by_sets.variances_)
    assert_same_correlations(model.transform(images), by_sets.transform(sets))


@pytest.mark.parametrize("shrinkage", ["oas", "ledoit_wolf"])
@pytest.mark.usefixtures("small_pieces")
def test_a_rule_gives_the_same_in_bands(shrinkage, rng):
    images = 1e3 + rng.standard_t(4, size=(2, 16, 17))
    sets = [pixel_features(own).reshape(-1, 7).T for own in images]
    expected = SampleCovariance(shrinkage, target="variances").fit_transform(sets)
    found = RegionCovariance(shrinkage=shrinkage).fit_transform(images)
    assert_same_correlations(found, expected)


def test_crops_of_any_size_give_one_matrix_each(rng):
    crops = [rng.normal(size=(*shape, 3)) for shape in [(5, 9), (12, 4), (2, 2)]]
    plain = np.array([np.cov(pixel_features(own).reshape(-1, 9).T) for own in crops])
    expected = 0.99 * plain + 0.01 * plain.mean(axis=0) * np.eye(9)
    assert_same_correlations(RegionCovariance().fit_transform(crops), expected)


def test_a_single_row_has_no_slope_downward():
    found = RegionCovariance(shrinkage=0).fit_transform([[[0, 2, 4]]])[0]
    assert_allclose(found.diagonal(), [1, 0, 4, 0, 0, 0, 0])


@pytest.mark.parametrize("step", [1, None])
def test_types_and_layouts_change_nothing(step, rng):
    images = rng.integers(2, size=(2, 14, 14, 3))
    model = RegionCovariance(6, step=step)
    expected = model.fit_transform(images.astype(float))
    frozen = images.astype(float)
    frozen.flags.writeable = False
    for given in (
        *(images.astype(kind) for kind in (bool, np.int8, np.float16, ">f4")),
        np.asfortranarray(images),
        images.repeat(2, axis=2)[:, :, ::2],
        images.tolist(),
        frozen,
    ):
        assert_same_correlations(model.fit_transform(given), expected)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-13, 255, 1e6])
@pytest.mark.parametrize("step", [1, None])
def test_units_change_no_distance_even_with_flat_parts(unit, step, rng):
    images = rng.uniform(size=(4, 14, 14, 4))
    images[0] = 0.3
    images[1, :9] = 0
    images[..., 3] = 1  # an opaque alpha channel
    pipeline = make_pipeline(
        RegionCovariance(7, step=step), LogEuclideanTransformer("karcher")
    )
    expected = pipeline.fit_transform(images)
    found = pipeline.fit_transform(unit * (images + 2))
    assert_allclose(found @ found.T, expected @ expected.T, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("size", "names"), [(None, 28), (4, 2 * 3 * 28)])
def test_a_pipeline_names_its_features(size, names, rng):
    pipeline = make_pipeline(RegionCovariance(size), LogEuclideanTransformer())
    pipeline.fit(rng.normal(size=(2, 8, 12)))
    assert len(pipeline.get_feature_names_out()) == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 9}, "Sample 0 of X is 8×10 pixels, so a window of 9×9 is larger"),
        ({"size": 1}, "one pixel"),
        ({"size": 0}, "size must be an integer"),
        ({"size": 2.5}, "size must be an integer"),
        ({"size": (2, 3, 4)}, "one integer or two"),
        ({"size": 2, "step": (1, 0)}, "step must be an integer"),
        ({"step": 2}, "needs a size"),
        ({"features": "gabor"}, "'gradients' or None"),
        ({"shrinkage": 2}, "at most 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        RegionCovariance(**options).fit(np.zeros((2, 8, 10)))


@pytest.mark.parametrize("method", ["fit", "fit_transform", "transform"])
def test_bad_images_are_named(method, rng):
    good = rng.normal(size=(12, 12, 3))
    holed = good.copy()
    holed[4, 5, 1] = np.nan
    for bad, message in [
        (holed, "contains NaN"),
        (good[..., :2], r"has 2 channel\(s\), not 3"),
        (good[..., 0], r"has 1 channel\(s\), not 3"),
        (good[:3], "a window of 4×4 is larger than the image"),
        (good[:8], "has 2×3 windows, but the first has 3×3"),
        (good[0, 0], r"must be an image.*\[image\]"),
        (1e200 * good, "overflows"),
    ]:
        model = RegionCovariance(4).fit([good])
        with pytest.raises(ValueError, match=f"Sample 1 .*{message}"):
            getattr(model, method)([good, bad])
    with pytest.raises(ValueError, match="Complex data"):
        getattr(RegionCovariance().fit([good]), method)([1j * good])


@pytest.mark.parametrize("method", ["fit", "transform"])
def test_one_colour_image_is_not_silently_a_stack(method, rng):
    model = RegionCovariance().fit(rng.normal(size=(2, 12, 12)))
    with pytest.warns(UserWarning, match=r"12 grey images.*pass \[X\]"):
        getattr(model, method)(rng.normal(size=(12, 12, 3)))


@pytest.mark.parametrize("channels", [1, 3])
def test_channels_that_come_first_are_not_silently_rows(channels, rng):
    images = rng.normal(size=(2, channels, 12, 12))
    with pytest.warns(UserWarning, match=r"np.moveaxis\(X, 1, -1\)"):
        RegionCovariance().fit(images)
    assert RegionCovariance().fit(np.moveaxis(images, 1, -1)).n_features_in_ == channels


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "options"),
    [
        (512, {"size": 24, "step": 1}),
        (512, {"size": 24, "step": 1, "n_jobs": 16}),
        (512, {"size": 128, "step": 3}),
        (512, {"size": 24, "step": 12}),
        (1500, {"size": 4, "step": 100}),
        (1500, {}),
        (1500, {"shrinkage": "ledoit_wolf"}),
    ],
)
def test_working_memory_is_bounded(side, options, rng):
    images = rng.integers(256, size=(1, side, side), dtype=np.uint8)
    tracemalloc.start()
    try:
        found = RegionCovariance(**options).fit_transform(images)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - found.nbytes < 100e6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["astronaut", "horse", "logo", "shepp_logan_phantom"])
def test_real_images_with_flat_parts_go_through(name):
    image = getattr(pytest.importorskip("skimage.data"), name)()
    descriptors = RegionCovariance(12).fit_transform([image])[0]
    features = LogEuclideanTransformer("karcher").fit_transform(np.vstack(descriptors))
    assert_allclose(features.mean(axis=0), 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "linear", "nearest"), [(None, 0.97, 0.89), (12, 0.985, 0.955)]
)
def test_faces_are_told_from_backgrounds(size, linear, nearest):
    images = pytest.importorskip("skimage.data").lfw_subset()
    is_face = np.arange(200) < 100
    for least, *steps in [
        (linear, LogEuclideanTransformer("karcher"), LogisticRegression()),
        (nearest, NearestMeanClassifier()),
    ]:
        pipeline = make_pipeline(RegionCovariance(size), *steps)
        assert cross_val_score(pipeline, images, is_face).mean() > least - 1e-9
