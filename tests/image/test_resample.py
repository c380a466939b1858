"""Tensor images that move: against fields known everywhere, and against DIPY."""

import tracemalloc
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.transform import Rotation
from sklearn import config_context

from sksym.image import from_components, map_coordinates, resample, to_components
from tests.cases import T, random_spd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAMES = ["world", "voxel", "fsl"]
UNIT = np.eye(4)


def affine_of(linear, shift=(0, 0, 0)):
    return np.r_[np.c_[linear, shift], [[0, 0, 0, 1]]]


def centred(linear, grid):
    """The affine that puts the middle of a grid at the world's origin."""
    return affine_of(linear, -(linear @ (np.array(grid) - 1)) / 2)


def turn(*degrees):
    return Rotation.from_rotvec(degrees, degrees=True).as_matrix()


def apply(affine, points):
    return points @ affine[:3, :3].T + affine[:3, 3]


def world_of(affine, grid):
    return apply(affine, np.moveaxis(np.indices(grid), 0, -1))


def degrees_between(tensors, directions):
    principal = np.linalg.eigh(tensors)[1][..., 2]
    sines = np.linalg.norm(np.cross(principal, directions), axis=-1)
    return np.degrees(np.arctan2(sines, np.abs((principal * directions).sum(axis=-1))))


def axes_of(frame, affine):
    """FSL's voxels are radiological: their determinant is always negative."""
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    flip = -1 if frame == "fsl" and np.linalg.det(axes) > 0 else 1
    return np.eye(3) if frame == "world" else axes * [flip, 1, 1]


def preserving_directions(tensors, jacobians):
    """The textbook's recipe: Gram–Schmidt on the eigenvectors after the forward map."""
    values, vectors = np.linalg.eigh(tensors)
    axes = np.linalg.qr(np.linalg.inv(jacobians) @ vectors[..., ::-1])[0]
    return axes * values[..., None, ::-1] @ T(axes)


GRID = 7, 6, 5
OBLIQUE = centred(turn(20, -10, 35) * [2, 1.5, 3], GRID)


@pytest.fixture
def image(rng):
    return random_spd(rng, np.prod(GRID), 3).reshape(*GRID, 3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_same_grid_returns_every_voxel(frame, order, image, path):
    image[2, :3] = 0
    sheared = affine_of([[2, 0.3, 0], [0, -1, 0.2], [0, 0, 3]], [-90, 126, 72])
    for affine in (OBLIQUE, sheared):
        for transform in (None, UNIT, np.zeros((*GRID, 3))):
            options = {"frame": frame, "order": order, "transform": transform}
            found = resample(image, affine, GRID, affine, **options)
            assert_allclose(found, image, atol=1e-12, rtol=0)
    found = resample(image, OBLIQUE, GRID, np.float32(OBLIQUE), frame=frame)
    assert_allclose(found, image, atol=1e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("axes", list(permutations(range(3))))
@pytest.mark.parametrize("reverse", [False, True])
def test_the_axis_order_of_a_file_changes_nothing(frame, axes, reverse, image, rng):
    grid, affine = tuple(np.take(GRID, axes)), OBLIQUE[:, [*axes, 3]]
    in_world = image.transpose(*axes, 3, 4)
    if reverse:
        in_world = in_world[::-1]
        affine = affine @ affine_of(np.diag([-1, 1, 1]), [grid[0] - 1, 0, 0])
    stored = T(axes_of(frame, affine)) @ in_world @ axes_of(frame, affine)
    back, own = (
        resample(stored, affine, GRID, OBLIQUE, frame=frame),
        axes_of(frame, OBLIQUE),
    )
    assert_allclose(own @ back @ own.T, image, atol=1e-12, rtol=0)
    target = centred(turn(0, 40, 10) * [-1, 2, 1], (4, 4, 4))
    own = axes_of(frame, target)
    for transform in (
        affine_of(np.eye(3) + 0.1 * rng.normal(size=(3, 3))),
        0.3 * np.sin(world_of(target, (4, 4, 4))[..., ::-1]),
    ):
        arguments = (4, 4, 4), target
        found = resample(stored, affine, *arguments, frame=frame, transform=transform)
        expected = resample(
            image, OBLIQUE, *arguments, frame="world", transform=transform
        )
        assert expected.any(axis=(3, 4)).mean() > 0.9
        assert_allclose(own @ found @ own.T, expected, atol=1e-12, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("grid", [(6, 5, 4), (3, 2, 7), (5, 4, 1)])
@pytest.mark.parametrize("kind", ["rigid", "mirror", "shear", "warp"])
def test_tensors_are_sampled_and_then_turned(kind, grid, order, image, rng, path):
    target, mask = centred(turn(5, 5, 5) * 2.5, grid), rng.uniform(size=GRID) < 0.8
    world = world_of(target, grid)
    if kind == "warp":
        transform = 0.8 * np.sin(world[..., [1, 2, 0]] / 3) + 0.05 * world
        slopes = [
            np.gradient(transform, axis=k, edge_order=min(n - 1, 2))
            if n > 1
            else 0 * world
            for k, n in enumerate(grid)
        ]
        jacobians = np.eye(3) + np.stack(slopes, -1) @ np.linalg.inv(target[:3, :3])
        sources = world + transform
    else:
        jacobians = turn(10, 20, 30) * [-1 if kind == "mirror" else 1, 1, 1]
        jacobians += (kind == "shear") * rng.normal(0, 0.3, (3, 3))
        transform = affine_of(jacobians, [0.3, -0.2, 0.1])
        sources = apply(transform, world)
    positions = np.moveaxis(apply(np.linalg.inv(OBLIQUE), sources), -1, 0)
    sampled = map_coordinates(image, positions, order=order, mask=mask)
    assert 0.2 < sampled.any(axis=(3, 4)).mean() < 1
    options = {"frame": "world", "transform": transform, "order": order, "mask": mask}
    found = resample(image, OBLIQUE, grid, target, **options)
    assert_allclose(
        found, preserving_directions(sampled, jacobians), atol=1e-11, rtol=0
    )
    assert_allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(sampled), rtol=1e-12)
    assert_array_equal(found, T(found))


@pytest.mark.parametrize("kind", ["shear", "warp"])
def test_rings_of_fibres_follow_the_map(kind):
    def tangents(points):
        return np.cross([0, 0, 1], points)

    grid = 48, 48, 3
    affine = centred(np.eye(3), grid)
    world = world_of(affine, grid)
    units = tangents(world) / np.linalg.norm(world[..., :2], axis=-1, keepdims=True)
    rings = 3e-4 * np.eye(3) + 1.4e-3 * units[..., None] * units[..., None, :]
    jacobians = np.tile(np.eye(3), (*grid, 1, 1))
    if kind == "shear":
        jacobians[..., 0, 1] = 0.5
        transform = affine_of(jacobians[0, 0, 0])
        sources = apply(transform, world)
    else:
        transform = np.sin(world[..., [1, 0, 2]] / 9) * [3, -2, 0]
        jacobians[..., [0, 1], [1, 0]] = np.cos(world[..., [1, 0]] / 9) * [3, -2] / 9
        sources = world + transform
    found = resample(rings, affine, grid, affine, frame="world", transform=transform)
    true = np.linalg.solve(jacobians, tangents(sources)[..., None])[..., 0]
    # In tighter rings, linear interpolation alone is out by more.
    compared = found.any(axis=(3, 4)) & (np.linalg.norm(sources, axis=-1) > 6)
    assert compared.mean() > 0.7
    assert degrees_between(found, true)[compared].max() < 0.3


def test_a_turned_scan_agrees_with_dipys_refit():
    dti = pytest.importorskip("dipy.reconst.dti")
    from dipy.core.gradients import gradient_table
    from dipy.data import get_fnames
    from dipy.io import read_bvals_bvecs
    from dipy.io.image import load_nifti_data

    scan, *gradients = map(str, get_fnames(name="small_64D"))
    signal, (strengths, directions) = (
        load_nifti_data(scan),
        read_bvals_bvecs(*gradients),
    )

    def fit(signal, directions):
        return dti.TensorModel(gradient_table(strengths, bvecs=directions)).fit(signal)

    grid, rotation = signal.shape[:3], turn(0, 0, 30)
    affine, transform = centred(2 * np.eye(3), grid), affine_of(rotation)
    voxels = np.linalg.inv(affine) @ transform @ affine
    volumes = np.moveaxis(signal, -1, 0).astype(float)
    turned = np.stack(
        [ndimage.affine_transform(v, voxels, order=1) for v in volumes], -1
    )
    before, refit = fit(signal, directions), fit(turned, directions @ rotation)
    options = {"transform": transform, "mask": before.evals[..., 2] > 1e-8}
    found = resample(
        before.quadratic_form, affine, grid, affine, frame="voxel", **options
    )
    compared = found.any(axis=(3, 4)) & (refit.fa > 0.3)
    assert compared.sum() > 300
    assert np.median(degrees_between(found, refit.evecs[..., 0])[compared]) < 1.5


@pytest.mark.parametrize("scale", [1e-26, 1, 1e11])
@pytest.mark.parametrize("values", [(1, 1, 1), (1, 1, 3), (1, 3, 3), (1e-9, 0.5, 1)])
def test_repeated_and_tiny_eigenvalues(values, scale, path):
    tensor = turn(10, 50, 20) * values @ turn(10, 50, 20).T
    image, shear = np.tile(scale * tensor, (9, 9, 9, 1, 1)), np.triu(np.ones((3, 3)))
    found = resample(
        image, UNIT, (3, 3, 3), UNIT, frame="fsl", transform=affine_of(shear)
    )
    expected = preserving_directions(
        tensor, shear * [[1, -1, -1], [1, 1, 1], [1, 1, 1]]
    )
    assert_allclose(found[1, 1, 1] / scale, expected, atol=1e-12)
    assert_allclose(np.linalg.eigvalsh(found[1, 1, 1]) / scale, values, rtol=1e-5)


def test_outside_is_zero_and_a_face_is_inside(image):
    for shift, inside in [(1e-6, 7), (0.01, 6), (6, 1)]:
        transform = affine_of(np.eye(3), [shift, 0, 0])
        found = resample(image, UNIT, GRID, UNIT, frame="world", transform=transform)
        assert found[:inside].all()
        assert not found[inside:].any()


def test_layouts_chunks_and_threads_change_nothing(image):
    field = np.float32(np.sin(world_of(OBLIQUE, GRID) / 4))
    image = np.float32(image)

    def call(image, field, **options):
        return resample(
            image, OBLIQUE, GRID, OBLIQUE, frame="fsl", transform=field, **options
        )

    expected = call(image.astype(float), field.astype(float))
    frozen = [np.asfortranarray(array) for array in (image, field)]
    for array in frozen:
        array.flags.writeable = False
    assert_allclose(call(*frozen), expected, atol=1e-13, rtol=0)
    assert_allclose(call(image.tolist(), field.tolist()), expected, atol=1e-13, rtol=0)
    as_nifti = call(image[:, :, :, None], field)
    assert_allclose(as_nifti, expected[:, :, :, None], atol=1e-13, rtol=0)
    with config_context(working_memory=0.01):
        assert_allclose(call(image, field, n_jobs=2), expected, atol=1e-13, rtol=0)


@pytest.mark.slow
def test_working_memory_does_not_grow_with_the_new_grid(image):
    grid = 50, 50, 40
    field, target = np.zeros((*grid, 3), np.float32), centred(0.05 * np.eye(3), grid)
    tracemalloc.start()
    with config_context(working_memory=1):
        found = resample(image, OBLIQUE, grid, target, frame="voxel", transform=field)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.all()
    assert most - found.nbytes < 2 * 2**20


@pytest.mark.parametrize("frame", FRAMES)
def test_a_fold_is_named_and_its_remedies_work(frame, image):
    field, target = np.zeros((*GRID, 3)), affine_of(np.diag([-1, 1, 1]), [6, 0, 0])
    field[3, 2, 1, 1] = 3

    def call(field, mask=None):
        return resample(
            image, UNIT, GRID, target, frame=frame, transform=field, mask=mask
        )

    with pytest.raises(ValueError, match=r"folds at the new voxel \(3, 3, 1\)"):
        call(field)
    assert call(ndimage.gaussian_filter(field, (1, 1, 1, 0))).any()
    mask = np.ones(GRID, bool)
    mask[3, 3, 1] = False
    assert_array_equal(call(field, mask).any(axis=(3, 4)), mask)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"affine": np.diag([2, 2, 0, 1])}, "^affine is singular"),
        ({"new_affine": affine_of(np.ones((3, 3)))}, "new_affine is singular"),
        ({"transform": affine_of(np.zeros((3, 3)))}, "transform is singular"),
        ({"affine": OBLIQUE.T}, "Transpose it"),
        ({"affine": np.eye(3)}, r"shape \(3, 3\).*4×4"),
        ({"new_affine": np.nan * UNIT}, "new_affine contains NaN"),
        ({"transform": np.zeros((3, *GRID))}, r"\(7, 6, 5, 3\).*moveaxis"),
        ({"transform": np.zeros((4, 4, 4, 3))}, "another grid"),
        ({"transform": np.full((*GRID, 3), np.inf)}, "transform contains infinity"),
        ({"new_shape": (*GRID, 6)}, r"shape\[:3\]"),
        ({"new_shape": (7, 0, 5)}, "three positive integers"),
        ({"new_shape": (7.5, 6, 5)}, "three positive integers"),
        ({"frame": "scanner"}, "'world', 'voxel', 'fsl'"),
        ({"order": 2}, "0, 1 or 3"),
        ({"image": np.ones((*GRID, 6))}, "from_components"),
        ({"image": np.tile(np.eye(3), (4, 4, 1, 1))}, "one slice"),
        ({"mask": np.ones((5, 6, 7))}, "one boolean for each voxel"),
    ],
)
def test_bad_calls(change, message, image):
    arguments = {"image": image, "affine": UNIT, "new_shape": GRID, "new_affine": UNIT}
    with pytest.raises(ValueError, match=message):
        resample(**{**arguments, "frame": "world", **change})


def test_a_slice_a_wrong_order_and_no_frame(image):
    plane = image[:, :, 0][:, :, None]
    found = resample(plane, OBLIQUE, (7, 6, 1), OBLIQUE, frame="voxel")
    assert_allclose(found, plane, atol=1e-12, rtol=0)
    wrong = from_components(to_components(image, "mrtrix"), "fsl")
    with pytest.raises(ValueError, match="'mrtrix' in place of 'fsl'"):
        resample(wrong, UNIT, GRID, UNIT, frame="fsl")
    with pytest.raises(TypeError, match="frame"):
        resample(image, UNIT, GRID, UNIT)
