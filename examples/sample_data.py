"""Real data that ship inside other packages, so that nothing is downloaded."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
TEXTURES = "brick", "grass", "gravel"


def diffusion_tensors() -> tuple[Array, Array, Array]:
    """Return voxels, tensors in µm²/ms and which fits succeeded, from DIPY."""
    from dipy.core.gradients import gradient_table
    from dipy.data import get_fnames
    from dipy.io import read_bvals_bvecs
    from dipy.io.image import load_nifti_data
    from dipy.reconst.dti import TensorModel

    image_file, strengths_file, directions_file = get_fnames(name="small_64D")
    strengths, directions = read_bvals_bvecs(str(strengths_file), str(directions_file))
    model = TensorModel(gradient_table(strengths, bvecs=directions))
    fit = model.fit(load_nifti_data(str(image_file)))

    voxels = np.array(list(np.ndindex(fit.shape)), float)
    tensors = 1e3 * fit.quadratic_form.reshape(-1, 3, 3)  # from mm²/s
    # DIPY raises the negative eigenvalues of a failed fit to about 1e-9.
    valid = fit.evals.min(axis=-1).ravel() > 1e-8
    return voxels, tensors, valid


def heat_runs() -> tuple[Array, Array]:
    """Return (100, 2) parameters and (100, nodes, times) snapshots, from Smithers."""
    from smithers.dataset import UnsteadyHeatDataset

    runs = UnsteadyHeatDataset()
    return runs.params, runs.snapshots.swapaxes(1, 2)


def texture_patches(
    size: int = 16, camera: Callable[[Array], Array] = np.asarray
) -> tuple[Array, Array, Array]:
    """Return (m, size, size) tiles of scikit-image's textures, labels and a split.

    The split marks the tiles from the left half of each image. ``camera`` changes each
    image first.
    """
    from skimage import data

    photographs = [getattr(data, name)() / 255 for name in TEXTURES]
    images = np.array([camera(photograph) for photograph in photographs])
    tiles_across = images.shape[1] // size
    tiles = images.reshape(-1, tiles_across, size, tiles_across, size).swapaxes(2, 3)

    textures, _, columns = np.indices(tiles.shape[:3]).reshape(3, -1)
    labels = np.array(TEXTURES)[textures]
    in_left_half = columns < tiles_across / 2
    return tiles.reshape(-1, size, size), labels, in_left_half
