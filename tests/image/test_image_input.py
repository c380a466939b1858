"""Component orders, and images that must be refused."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksym.image import (
    from_components,
    gaussian_filter,
    map_coordinates,
    to_components,
    zoom,
)
from tests.cases import random_spd

ORDERS = {
    "nifti": "xx xy yy xz yz zz",
    "fsl": "xx xy xz yy yz zz",
    "mrtrix": "xx yy zz xy xz yz",
}


@pytest.fixture
def image(rng):
    return 1e-3 * random_spd(rng, 120, 3, 0.7).reshape(6, 5, 4, 3, 3)


@pytest.mark.parametrize("order", ORDERS)
def test_component_orders(order, image):
    image = image.astype(np.float32)
    image[0, 0, 0] = np.nan
    entries = [image[..., *map("xyz".index, name)] for name in ORDERS[order].split()]
    rows = np.stack(entries, axis=-1)
    assert_array_equal(to_components(image, order), rows, strict=True)
    assert_array_equal(from_components(rows, order), image, strict=True)
    plane = image[..., :2, :2]
    assert_array_equal(from_components(to_components(plane, order), order), plane)


def test_the_nifti_order_is_dipys(image):
    dti = pytest.importorskip("dipy.reconst.dti")
    assert_array_equal(from_components(dti.lower_triangular(image), "nifti"), image)


def test_niftis_idle_axis_is_kept(image):
    rows, mask = to_components(image, "nifti")[:, :, :, None], image[..., 0, 1] > 0
    tensors = from_components(rows, "nifti")
    found = zoom(gaussian_filter(tensors, 1, mask=mask), 2)
    assert to_components(found, "nifti").shape == (12, 10, 8, 1, 6)
    assert_array_equal(found[:, :, :, 0], zoom(gaussian_filter(image, 1, mask=mask), 2))


@pytest.mark.parametrize(("stored", "used"), list(permutations(ORDERS, 2)))
@pytest.mark.parametrize("space", ["auto", "spd"])
def test_a_wrong_order_is_named(stored, used, space, image):
    wrong = from_components(to_components(image, stored), used)
    with pytest.raises(
        ValueError, match=f"component order.*'{stored}' in place of '{used}'"
    ):
        gaussian_filter(wrong, 1, space=space)


def test_mostly_indefinite_tensors_point_to_the_order(rng):
    noise = from_components(rng.normal(size=(6, 6, 6, 6)), "fsl")
    with pytest.raises(ValueError, match=r"Voxel \(.*check the component order"):
        zoom(noise, 2)


def test_a_wrong_order_is_not_taken_for_a_metric():
    rows = np.tile([3, 0.1, 0.2, 2, 0.1, 1], (4, 4, 1))
    wrong = from_components(rows, "nifti")
    with pytest.raises(ValueError, match="component order"):
        zoom(wrong, 2)
    assert_allclose(zoom(wrong, 1, space="fixed_signature"), wrong, atol=1e-12)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.nan, "NaN"),
        (np.inf, "infinity"),
        (0, "singular.*ClipEigenvalues"),
        (np.diag([1, 1, -1]), "1 negative.*ClipEigenvalues"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
    ],
)
@pytest.mark.parametrize("copies", [1, 50])
def test_an_invalid_voxel_is_named(value, cause, copies, image):
    image = np.tile(image, (copies, 1, 1, 1, 1))
    image[4, 3, 1] = value
    mask = np.ones(image.shape[:3], bool)
    mask[0] = False
    with pytest.raises(ValueError, match=rf"Voxel \(4, 3, 1\) .*{cause}.*mask"):
        gaussian_filter(image, 1, mask=mask)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: zoom(to_components(a, "fsl"), 2), "from_components"),
        (lambda a: zoom(to_components(a, "fsl"), 2, space="spd"), "from_components"),
        (
            lambda a: zoom(to_components(a, "fsl"), 2, mask=a[..., 0, 0] > 0),
            "from_comp",
        ),
        (lambda a: zoom(a[0, 0, 0], 2), "must be a grid"),
        (lambda a: zoom(a[:0], 2), "at least one voxel"),
        (lambda a: zoom(0 * a, 2), "no voxel to read"),
        (lambda a: zoom(a + 1j, 2, space="spd"), "omplex"),
        (lambda a: zoom(a, 2, space="tensor"), "space must be"),
        (lambda a: zoom(a, 2, order=2), "0, 1 or 3"),
        (lambda a: zoom(a, (2, 2, 2, 1, 1)), "one for each axis"),
        (lambda a: zoom(a, 0.01), "leaves no voxel"),
        (lambda a: zoom(a, 2, mask=np.ones((5, 6, 4))), "one boolean for each voxel"),
        (lambda a: zoom(a, 2, mask=np.ones((6, 5))), "after the mask's"),
        (lambda a: zoom(a, 2, mask=a[..., 0, 0]), "fractions"),
        (lambda a: gaussian_filter(a, -1), "non-negative"),
        (lambda a: gaussian_filter(a, np.nan), "finite"),
        (lambda a: map_coordinates(a, np.ones((7, 3))), "Transpose"),
        (lambda a: map_coordinates(a, [[1], [np.nan], [1]]), "NaN"),
        (lambda a: from_components(a, "fsl"), "matrices already"),
        (lambda a: from_components(np.ones((6, 5)), "fsl"), "last axis"),
        (lambda a: from_components(np.ones(6), "dipy"), "'nifti', 'fsl', 'mrtrix'"),
        (
            lambda a: to_components(np.triu(a), "fsl"),
            r"at \(0, 0, 0\) is not symmetric",
        ),
        (lambda a: to_components(np.ones((4, 6)), "fsl"), "from_components"),
    ],
)
def test_bad_calls(call, message, image):
    with pytest.raises(ValueError, match=message):
        call(image)
