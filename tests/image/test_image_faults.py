"""Images that are easy to misread, and the remedies that their messages name."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial import transform
from scipy.spatial.transform import Rotation

from sksym import ClipEigenvalues, KarcherMean
from sksym.image import (
    from_components,
    gaussian_filter,
    map_coordinates,
    to_components,
    zoom,
)
from sksym.spaces import Euclidean
from tests.cases import random_spd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=["smooth", "linear", "cubic", "sample"])
def call(request):
    """Each function, for a grid of two axes."""
    return {
        "smooth": lambda a, **options: gaussian_filter(a, 1, **options),
        "linear": lambda a, **options: zoom(a, 2, **options),
        "cubic": lambda a, **options: zoom(a, 2, order=3, **options),
        "sample": lambda a, **options: map_coordinates(a, [[3.4], [1.2]], **options),
    }[request.param]


@pytest.mark.parametrize("space", ["euclidean", Euclidean()], ids=repr)
@pytest.mark.parametrize(
    ("grid", "point"),
    [
        ((8, 9), (3,)),
        ((8, 9), (9,)),
        ((8, 9), ()),
        ((6, 5, 4), (3,)),
        ((6, 5, 4), (1, 6)),
        ((6, 5), (3, 3)),
        ((7,), (3,)),
        ((7,), (2, 2)),
    ],
)
def test_a_flat_image_keeps_its_axes(grid, point, space, rng):
    image, axes = rng.normal(size=grid + point), tuple(range(len(grid)))
    expected = ndimage.zoom(image, [2] * len(grid) + [1] * len(point), order=1)
    assert np.shape(zoom(image, 2, space=space)) == expected.shape
    assert_allclose(zoom(image, 2, space=space), expected, atol=1e-13)
    expected = ndimage.gaussian_filter(image, 1, axes=axes)
    assert_allclose(gaussian_filter(image, 1, space=space), expected, atol=1e-13)
    found = map_coordinates(image, np.indices(grid), space=space)
    assert_allclose(found, image, atol=1e-13)


@pytest.mark.parametrize("axes", [1, 2, 3, 4])
def test_the_arguments_tell_a_flat_images_grid(axes, rng):
    image = rng.normal(size=(5, 4, 3, 3))
    expected = ndimage.zoom(image, [2] * axes + [1] * (4 - axes), order=1)
    for found in (
        zoom(image, [2] * axes, space="euclidean"),
        zoom(image, 2, space="euclidean", mask=np.ones(image.shape[:axes])),
    ):
        assert_allclose(found, expected, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stored", "used"), list(permutations(["nifti", "fsl", "mrtrix"], 2))
)
def test_a_mask_does_not_hide_a_wrong_order(stored, used, call, rng):
    image = np.zeros((32, 32, 3, 3))
    image[2:14, 1:21] = random_spd(rng, 240, 3).reshape(12, 20, 3, 3)
    image[-1] = np.nan
    rows = to_components(image, stored)

    def masked_call(order):
        tensors = from_components(rows, order)
        return call(
            tensors, mask=np.linalg.eigvalsh(np.nan_to_num(tensors))[..., 0] > 0
        )

    with pytest.raises(ValueError, match=f"'{stored}' in place of '{used}'"):
        masked_call(used)
    assert masked_call(stored).any()


def test_what_fills_the_outside_is_no_evidence_against_the_inside(call, rng):
    image, mask = (
        random_spd(rng, 400, 3).reshape(20, 20, 3, 3),
        np.zeros((20, 20), bool),
    )
    mask[:5, :5] = True
    expected = call(image, mask=mask)
    image[~mask] = from_components([1, 1, 1, 0, 0, 0], "nifti")  # MRtrix's identity
    assert_array_equal(call(image, mask=mask), expected)


def halves(first, second):
    return np.array([[first] * 4] * 4 + [[second] * 4] * 4, float)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "first", "second"),
    [
        ("sphere", [1, 0, 0], [-1, 0, 0]),
        ("sphere", [1, 0, 0], [-np.cos(0.02), np.sin(0.02), 0]),
        ("quaternion", [0, 0, 0, 1], [1, 0, 0, 0]),
        ("rotation", np.eye(3), np.diag([1, -1, -1])),
        ("rigid", np.eye(4), np.diag([1, -1, -1, 1])),
        ("grassmann", [[1], [0], [0]], [[0], [1], [0]]),
    ],
)
def test_opposite_neighbours_get_one_warning(space, first, second, call):
    image = halves(first, second)
    with pytest.warns(UserWarning, match=r"\(3, 0\) and \(4, 0\) are about") as caught:
        call(image, space=space)
    assert len(caught) == 1
    side = np.indices((8, 4))[0] < 4
    found = call(image, space=space, mask=side)
    assert_allclose(np.abs(found.reshape(-1, *image.shape[2:])[0]), first, atol=1e-12)


@pytest.mark.slow
def test_opposite_voxels_matter_only_where_they_are_combined(call):
    image = halves([1, 0, 0], [-1, 0, 0])
    assert_allclose(zoom(image, 1, order=0, space="sphere"), image, atol=1e-12)
    assert_allclose(gaussian_filter(image, (0, 2), space="sphere"), image, atol=1e-12)
    axes = call(image[..., None], space="grassmann")
    assert_allclose(np.abs(axes[..., 0, 0]), 1)
    image[4] = 0
    zoom(image, 2, space="sphere")
    with pytest.warns(UserWarning, match=r"\(3, 0\) and \(5, 0\)"):
        gaussian_filter(image, 1, space="sphere")


def test_the_remedies_for_a_seam():
    def yaw(steps):
        return Rotation.from_rotvec(np.outer(0.6 * steps, [0, 0, 1])).as_matrix()

    image, fine = yaw(np.arange(12)), np.arange(23) / 2
    with pytest.warns(UserWarning, match=r"smaller regions, or use sksym\.KarcherMean"):
        zoom(image, 23 / 12)
    assert_allclose(zoom(image[:6], 11 / 6), yaw(fine[:11]), atol=1e-9)
    model = KarcherMean(shape_functions="linear").fit(np.arange(12), image)
    assert_allclose(model.predict(fine), yaw(fine), atol=1e-9)


@pytest.mark.parametrize("size", [0, 0.2])
def test_scipys_rotations_and_poses(size, call, rng):
    turns = Rotation.from_rotvec(size * rng.normal(size=(20, 3)))
    matrices = turns.as_matrix().reshape(5, 4, 3, 3)
    expected = call(matrices, space="rotation")
    rows = [turns[k : k + 4] for k in range(0, 20, 4)]
    assert_array_equal(call(rows), expected)
    assert_array_equal(call([[row[k] for k in range(4)] for row in rows]), expected)
    if not hasattr(turns, "shape"):
        pytest.skip("this SciPy has no N-dimensional rotations")
    turns = Rotation.from_matrix(matrices)
    assert_allclose(call(turns), expected, atol=1e-12)
    poses = transform.RigidTransform.from_components(rng.normal(size=(5, 4, 3)), turns)
    assert_array_equal(call(poses), call(poses.as_matrix(), space="rigid"))
    with pytest.raises(ValueError, match="as_quat"):
        call(turns, space="quaternion")


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_the_advice_on_structure_tensors_works(n, kind, call, rng):
    slopes = rng.normal(size=(8, 9, n)).astype(kind)
    image = slopes[..., None] * slopes[..., None, :]
    with pytest.raises(ValueError, match=r"singular.*space='euclidean'") as caught:
        call(image)
    assert "component order" not in str(caught.value)
    entry = call(image[..., 0, 1], space="euclidean")
    assert_allclose(call(image, space="euclidean")[..., 0, 1], entry, atol=1e-12)
    clipped = ClipEigenvalues(1e-3).fit_transform(image)
    assert np.linalg.eigvalsh(call(clipped)).min() > 0


def test_a_masked_spline_does_not_ring_at_the_masks_edge():
    """Two constant regions, far apart. Each voxel between damps the jump by 3.7."""
    sizes = np.r_[np.full(4, np.e), np.zeros(24), np.full(4, 1 / np.e)]
    image = np.repeat(sizes[:, None, None, None] * np.eye(2), 3, axis=1)
    where = [[2.5, 3.4, 27.6, 28.5], [1, 1, 1, 1]]
    found = map_coordinates(image, where, order=3)[:, 0, 0]
    assert_allclose(np.log(found), [1, 1, -1, -1], atol=1e-5, rtol=0)
    found = zoom(image, (3, 1), order=3)[:, 1, 0, 0]
    assert_allclose(np.abs(np.log(found[found > 0])), 1, atol=1e-5, rtol=0)


def test_the_remedies_for_a_spline_that_overflows():
    image = np.array([1, 1, 1e300, 1e300, 1, 1])[:, None, None, None] * np.eye(2)
    with pytest.raises(ValueError, match="Use order=1, or mask"):
        zoom(image, (3, 1), order=3)
    assert np.isfinite(zoom(image, (3, 1))).all()
    assert_allclose(zoom(image, (3, 1), order=3, mask=image[..., 0, 0] < 2).max(), 1)


def test_the_remedies_for_misshapen_arguments(rng):
    image = random_spd(rng, 20, 3).reshape(5, 4, 3, 3)
    rows, where = to_components(image, "fsl"), np.array([[0, 1], [2, 3], [4, 0]])
    first = np.moveaxis(rows, -1, 0)
    for wrong, remedy, right, expected in [
        (
            lambda: from_components(first, "fsl"),
            "np.moveaxis",
            lambda: from_components(np.moveaxis(first, 0, -1), "fsl"),
            image,
        ),
        (
            lambda: zoom(rows, 1),
            "from_components",
            lambda: zoom(from_components(rows, "fsl"), 1),
            image,
        ),
        (
            lambda: map_coordinates(image, where),
            "Transpose",
            lambda: map_coordinates(image, where.T),
            image[*where.T],
        ),
        (
            lambda: zoom(image[:, :1], 0.4),
            "a factor for each axis",
            lambda: zoom(image[:, :1], (0.4, 1)),
            image[::4, :1],
        ),
        (
            lambda: zoom(image, 1, mask=np.full((5, 4), 0.7)),
            "mask > 0.5",
            lambda: zoom(image, 1, mask=np.full((5, 4), 0.7) > 0.5),
            image,
        ),
    ]:
        with pytest.raises(ValueError, match=remedy):
            wrong()
        assert_allclose(right(), expected, atol=1e-12)
