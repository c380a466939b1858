"""Upsample a diffusion tensor image without swelling it, its failed fits masked out."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array, diffusion_tensors

from sksym import image, plotting
from sksym.spaces import SPD

GRID = (10, 10, 10)
# The voxels along each axis of a block that is compared, and of its half-size scan.
FINE = 9
COARSE = 5

METHODS = {
    "logarithms, linear": {},
    "logarithms, cubic": {"order": 3},
    "entry by entry, linear": {"space": "euclidean"},
    "nearest voxel": {"order": 0},
}


def held_out(tensors: Array, mask: Array, options: dict) -> tuple[Array, Array]:
    """Zoom each of the eight half-size scans back.

    Returns the zoomed tensors and the measured ones, at the voxels that were left out.
    """
    left_out = (np.indices((FINE, FINE, FINE)) % 2).any(axis=0)

    found = []
    measured = []
    for corner in np.ndindex(2, 2, 2):
        fine = tuple(slice(start, start + FINE) for start in corner)
        coarse = tuple(slice(start, start + FINE, 2) for start in corner)
        zoomed = image.zoom(
            tensors[coarse], FINE / COARSE, mask=mask[coarse], **options
        )

        compared = left_out & mask[fine] & zoomed.any(axis=(3, 4))
        found.append(zoomed[compared])
        measured.append(tensors[fine][compared])
    return np.concatenate(found), np.concatenate(measured)


def swelling(tensors: Array, mask: Array) -> dict[str, Array]:
    """Return each method's errors: in the log-determinant, and as two distances."""
    errors = {}
    for name, options in METHODS.items():
        found, measured = held_out(tensors, mask, options)
        log_volume = np.log(np.linalg.det(found) / np.linalg.det(measured))
        affine_invariant = SPD().distance(found, measured)
        frobenius = np.linalg.norm(found - measured, axis=(1, 2))
        errors[name] = np.column_stack([log_volume, affine_invariant, frobenius])
    return errors


def draw_slice(ax: Axes, tensors: Array, title: str) -> None:
    """Draw a slice of any resolution in the voxels of the scan."""
    shown = tensors.any(axis=(2, 3))
    sites = np.argwhere(shown) * (GRID[0] - 1) / (len(shown) - 1)
    plotting.ellipses(sites, tensors[shown], ax=ax)
    ax.set_title(title)


def draw_swelling(ax: Axes, errors: dict[str, Array]) -> None:
    bins = np.linspace(-3, 3, 49)
    for name in ("logarithms, linear", "entry by entry, linear"):
        log_volume = errors[name][:, 0]
        label = f"{name}: mean {log_volume.mean():+.2f}"
        ax.hist(log_volume, bins, alpha=0.55, label=label)

    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(title="Swelling at held-out voxels", xlabel="error in log-determinant")
    ax.margins(y=0.2)
    ax.legend(loc="upper left")


def draw(tensors: Array, mask: Array, errors: dict[str, Array]) -> None:
    """Draw the slice with the most failed fits, before and after zooming."""
    depth = mask.sum(axis=(0, 1)).argmin()
    measured = tensors * mask[..., None, None]
    zoomed = image.zoom(tensors, (2.8, 2.8, 1), mask=mask)

    figure, axes = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    draw_slice(axes[0], measured[:, :, depth], "As measured")
    draw_slice(axes[1], zoomed[:, :, depth], "Zoomed, inside the mask")
    figure.colorbar(axes[1].collections[0], label="elongation", shrink=0.8)
    draw_swelling(axes[2], errors)
    save(figure, "diffusion_upsampling")


def main() -> dict[str, list[float]]:
    _, fits, valid = diffusion_tensors()
    print(f"{(~valid).sum()} of {len(valid)} fits failed, and are masked out.")
    tensors = fits.reshape(*GRID, 3, 3)
    mask = valid.reshape(GRID)

    errors = swelling(tensors, mask)
    means = {name: table.mean(axis=0).tolist() for name, table in errors.items()}
    count = len(errors["nearest voxel"])
    title = f"Diffusion tensors: mean error at {count} held-out voxels"
    columns = ["log-determinant", "affine-invariant", "Frobenius"]
    print_table(title, columns, means, ".3f")

    draw(tensors, mask, errors)
    return means


if __name__ == "__main__":
    main()
