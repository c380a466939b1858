"""Warps that other tools wrote, grids that miss the image, and the manual's recipes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from sksym.image import gaussian_filter, map_coordinates, resample, zoom
from tests.cases import random_spd
from tests.process import ROOT
from tests.test_manual import blocks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OLD_GRID = (9, 8, 7)
NEW_GRID = (6, 5, 4)
SPACINGS = np.array([2, 1.5, 3])


def centred(degrees, spacings, grid):
    axes = Rotation.from_rotvec(degrees, degrees=True).as_matrix() * spacings
    affine = np.eye(4)
    affine[:3, :3] = axes
    affine[:3, 3] = [10, -20, 5] - axes @ (np.array(grid) - 1) / 2
    return affine


def apply(affine, points):
    return points @ affine[:3, :3].T + affine[:3, 3]


OLD = centred([20, -10, 35], SPACINGS, OLD_GRID)
NEW = centred([0, 15, -5], [-1.2, 1.4, 1.1], NEW_GRID)
WORLD = apply(NEW, np.moveaxis(np.indices(NEW_GRID), 0, -1))
FIELD = np.sin(WORLD[..., [1, 2, 0]] / 4) + np.array([0.7, -0.4, 0.2])
ITK_WARP = np.stack([-FIELD[..., 0], -FIELD[..., 1], FIELD[..., 2]], -1)[:, :, :, None]


def run_recipe(word, **names):
    """Run the manual's block that has this word, and return its variables."""
    (code,) = [block for block in blocks(ROOT / "docs" / "images.md") if word in block]
    names["np"] = np
    exec(code, names)
    return names


@pytest.fixture
def tensors(rng):
    return random_spd(rng, np.prod(OLD_GRID), 3).reshape(*OLD_GRID, 3, 3)


def move(tensors, transform, **options):
    return resample(
        tensors, OLD, NEW_GRID, NEW, frame="world", transform=transform, **options
    )


def test_itks_layout_keeps_its_numbers_and_the_warning_gives_the_flip(tensors):
    with pytest.warns(UserWarning, match="ITK and ANTs") as caught:
        unconverted = move(tensors, ITK_WARP)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert_array_equal(unconverted, move(tensors, ITK_WARP[:, :, :, 0]))

    assert "transform[:, :, :, 0] * [-1, -1, 1]" in str(caught[0].message)
    converted = move(tensors, ITK_WARP[:, :, :, 0] * [-1, -1, 1])
    assert_array_equal(converted, move(tensors, FIELD))


@pytest.mark.parametrize("scale", [0.8, 1, 1.25])
@pytest.mark.parametrize("degrees", [0, 30])
@pytest.mark.parametrize("slices", [1, 4])
def test_positions_get_a_warning_and_displacements_none(
    scale, degrees, slices, tensors
):
    old = OLD.copy()
    old[:3, 3] -= [10, -20, 5]
    new = NEW.copy()
    new[:3, 3] -= [10, -20, 5]
    world = WORLD[:, :, :slices] - [10, -20, 5]
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    positions = scale * world @ turn.T

    def call(field):
        grid = field.shape[:3]
        return resample(tensors, old, grid, new, frame="world", transform=field)

    assert call(positions - world).any()
    with pytest.warns(UserWarning, match="positions, as MRtrix's"):
        call(positions)


@pytest.mark.parametrize("scale", [1.6, 1.8, 2.5, 10])
def test_a_map_onto_a_larger_image_is_told_from_its_positions(scale, tensors):
    new = OLD @ np.diag([1 / scale, 1 / scale, 1 / scale, 1])
    voxels = np.moveaxis(np.indices(OLD_GRID), 0, -1)
    positions = apply(OLD, voxels)

    def call(field):
        return resample(tensors, OLD, OLD_GRID, new, frame="world", transform=field)

    assert_allclose(call(positions - apply(new, voxels)), tensors, atol=1e-9)
    with pytest.warns(UserWarning) as caught:
        call(positions)
    assert "positions, as MRtrix's" in str(caught[0].message)


def test_the_manual_converts_the_warps_of_ants_and_mrtrix():
    recipes = run_recipe("def from_ants")
    assert_array_equal(recipes["from_ants"](ITK_WARP), FIELD)
    assert_allclose(recipes["from_mrtrix"](WORLD + FIELD, NEW), FIELD, atol=1e-13)


def test_the_manual_converts_fsls_warp_however_x_is_stored():
    """FSL's coordinates are the voxels of the radiological file, times their sizes."""
    reverse_x = np.diag([-1.0, 1, 1, 1])
    reverse_x[0, 3] = OLD_GRID[0] - 1
    radiological = OLD @ reverse_x
    assert np.linalg.det(radiological) < 0
    warp = apply(np.linalg.inv(radiological), WORLD + FIELD) * SPACINGS

    from_fsl = run_recipe("def from_fsl")["from_fsl"]
    for affine in (radiological, OLD):
        assert_allclose(from_fsl(warp, affine, OLD_GRID, NEW), FIELD, atol=1e-13)


@pytest.mark.parametrize("distance", [100, 1e30])
@pytest.mark.parametrize("cause", ["affine", "matrix", "field"])
def test_grids_that_do_not_overlap_get_one_warning(cause, distance, tensors):
    shift = np.eye(4)
    shift[0, 3] = distance
    new = shift @ NEW if cause == "affine" else NEW
    transform = {"matrix": shift, "field": np.full((*NEW_GRID, 3), distance)}.get(cause)

    with pytest.warns(UserWarning, match="all zeros.*does not overlap") as caught:
        found = resample(
            tensors, OLD, NEW_GRID, new, frame="fsl", transform=transform, n_jobs=2
        )
    assert len(caught) == 1
    assert not found.any()


def test_a_grid_that_meets_only_background_says_where_it_is(tensors):
    tensors[:5] = 0
    with pytest.warns(UserWarning, match=r"read from \(2, 1, 0\).*\(9, 8, 7\)"):
        resample(tensors, OLD, (5, 3, 1), OLD, frame="world")
    assert resample(tensors, OLD, (6, 1, 1), OLD, frame="world").any()


def test_the_other_functions_warn_when_they_miss_the_data(tensors):
    mask = np.zeros(OLD_GRID, bool)
    mask[3:5, 3:5, 3:5] = True
    with pytest.warns(UserWarning, match="all zeros.*Raise factor"):
        zoom(tensors, 0.25, mask=mask)

    in_millimetres = np.moveaxis(WORLD, -1, 0)
    with pytest.warns(UserWarning, match="all zeros.*must be in voxels"):
        map_coordinates(tensors, in_millimetres, mask=mask)
    assert not map_coordinates(tensors, [-1, 0, 0], mask=mask).any()


@pytest.mark.parametrize("layout", [(3, 3), (1, 3, 3)])
@pytest.mark.parametrize(
    "failed",
    [np.nan, np.inf, np.diag([1, np.nan, 1]), 1e-9 * np.eye(3), np.diag([1, 1, -1])],
)
def test_the_manuals_mask_leaves_out_failed_fits(failed, layout, tensors):
    expected = np.ones(OLD_GRID, bool)
    expected[2, 3, 4] = False
    expected[5, 5, 0] = False  # which the recipe spoils itself
    smooth = gaussian_filter(tensors, 1, mask=expected)

    tensors[2, 3, 4] = failed
    tensors = tensors.reshape(OLD_GRID + layout)
    names = run_recipe("eigvalsh", tensors=tensors.copy())
    assert_array_equal(names["mask"].reshape(OLD_GRID), expected)

    by_mask = gaussian_filter(tensors, 1, mask=names["mask"])
    by_zeros = gaussian_filter(names["tensors"], 1)
    for found in (by_mask, by_zeros):
        assert_allclose(found.reshape(smooth.shape), smooth, atol=1e-13)
