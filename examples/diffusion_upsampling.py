"""Upsample a diffusion tensor image without swelling it, its failed fits masked out."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array, diffusion_tensors

from sksym import image, plotting
from sksym.spaces import SPD


def swelling(tensors: Array, mask: Array) -> dict[str, Array]:
    """Zoom each of the eight half-size scans back, and compare the voxels between.

    The columns are the errors in the log-determinant, and the two distances.
    """
    between, errors = (np.indices((9, 9, 9)) % 2).any(axis=0), {}
    for name, options in {
        "logarithms, linear": {},
        "logarithms, cubic": {"order": 3},
        "entry by entry, linear": {"space": "euclidean"},
        "nearest voxel": {"order": 0},
    }.items():
        pairs = []
        for corner in np.ndindex(2, 2, 2):
            coarse, fine = (
                tuple(slice(k, k + 9, step) for k in corner) for step in (2, 1)
            )
            zoomed = image.zoom(tensors[coarse], 9 / 5, mask=mask[coarse], **options)
            compared = between & mask[fine] & zoomed.any(axis=(3, 4))
            pairs.append([zoomed[compared], tensors[fine][compared]])
        found, true = np.concatenate(pairs, axis=1)
        errors[name] = np.c_[
            np.log(np.linalg.det(found) / np.linalg.det(true)),
            SPD().distance(found, true),
            np.linalg.norm(found - true, axis=(1, 2)),
        ]
    return errors


def draw_slice(ax: Axes, tensors: Array, title: str) -> None:
    shown = tensors.any(axis=(2, 3))
    plotting.ellipses(np.argwhere(shown) * 9 / (len(shown) - 1), tensors[shown], ax=ax)
    ax.set_title(title)


def draw_swelling(ax: Axes, errors: dict[str, Array]) -> None:
    for name in ("logarithms, linear", "entry by entry, linear"):
        label = f"{name}: mean {errors[name][:, 0].mean():+.2f}"
        ax.hist(errors[name][:, 0], np.linspace(-3, 3, 49), alpha=0.55, label=label)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(title="Swelling at held-out voxels", xlabel="error in log-determinant")
    ax.margins(y=0.2)
    ax.legend(loc="upper left")


def main() -> dict[str, list[float]]:
    _, tensors, valid = diffusion_tensors()
    print(f"{(~valid).sum()} of {len(valid)} fits failed, and are masked out.")
    tensors, mask = tensors.reshape(10, 10, 10, 3, 3), valid.reshape(10, 10, 10)
    errors = swelling(tensors, mask)
    means = {name: table.mean(axis=0).tolist() for name, table in errors.items()}
    count = len(errors["nearest voxel"])
    title = f"Diffusion tensors: mean error at {count} held-out voxels"
    print_table(
        title, ["log-determinant", "affine-invariant", "Frobenius"], means, ".3f"
    )

    depth = mask.sum(axis=(0, 1)).argmin()
    zoomed = image.zoom(tensors, (2.8, 2.8, 1), mask=mask)
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    draw_slice(axes[0], (tensors * mask[..., None, None])[:, :, depth], "As measured")
    draw_slice(axes[1], zoomed[:, :, depth], "Zoomed, inside the mask")
    figure.colorbar(axes[1].collections[0], label="elongation", shrink=0.8)
    draw_swelling(axes[2], errors)
    save(figure, "diffusion_upsampling")
    return means


if __name__ == "__main__":
    main()
