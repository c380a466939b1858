"""Upsample a diffusion tensor image, with its failed fits masked out."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array, diffusion_tensors

from sksym import KarcherMean, ManifoldInterpolator, plotting
from sksym.shape_functions import Grid, InverseDistance
from sksym.spaces import SPD

NEAREST = InverseDistance(neighbors=1)


def held_out_errors(voxels: Array, tensors: Array) -> dict[str, list[float]]:
    """Keep every other voxel along each axis, and predict those between."""
    train = (voxels % 2 == 0).all(axis=1)
    test = ~train & (voxels <= 8).all(axis=1)
    errors = {}
    for name, model in {
        "ManifoldInterpolator": ManifoldInterpolator(shape_functions="grid"),
        "KarcherMean": KarcherMean(shape_functions="grid"),
        "entry by entry": ManifoldInterpolator("euclidean", shape_functions="grid"),
        "nearest site": ManifoldInterpolator(shape_functions=NEAREST),
    }.items():
        found = model.fit(voxels[train], tensors[train]).predict(voxels[test])
        errors[name] = [
            SPD().distance(found, tensors[test]).mean(),
            np.linalg.norm(found - tensors[test], axis=(1, 2)).mean(),
        ]
    title = f"Diffusion tensors: mean error at {test.sum()} held-out voxels"
    print_table(title, ["affine-invariant", "Frobenius"], errors)
    return errors


def draw_upsampled(ax: Axes, voxels: Array, tensors: Array, depth: int) -> None:
    fine = Grid().nodes(*[np.linspace(0, 9, 28)] * 2, [depth])
    model = KarcherMean(shape_functions="grid").fit(voxels, tensors)
    plotting.ellipses(fine[:, :2], model.predict(fine), ax=ax)
    ax.set_title("Diffusion tensors, upsampled 3×")


def main() -> dict[str, list[float]]:
    voxels, tensors, valid = diffusion_tensors()
    print(f"{(~valid).sum()} of {len(valid)} fits failed, and are left out.")
    errors = held_out_errors(voxels[valid], tensors[valid])

    depth = np.bincount(voxels[~valid, 2].astype(int)).argmax()
    shown = voxels[:, 2] == depth
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")
    plotting.ellipses(voxels[shown & valid, :2], tensors[shown & valid], ax=axes[0])
    axes[0].plot(*voxels[shown & ~valid, :2].T, "x", color="C3")
    axes[0].set_title("As measured (×: a failed fit)")
    draw_upsampled(axes[1], voxels[valid], tensors[valid], depth)
    figure.colorbar(axes[1].collections[0], ax=axes, label="elongation", shrink=0.8)
    save(figure, "diffusion_upsampling")
    return errors


if __name__ == "__main__":
    main()
