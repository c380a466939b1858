"""Take six heads' tensor images into one space, and average them into a template.

The heads are simulated, so that the truth is known: each holds one arched bundle of
fibres, tilted and sheared in its own way, and scanned with noise. Their transforms
to the template are given here; for real scans they come from a registration.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array
from scipy.linalg import expm

from sksym import image, karcher_mean, plotting

# The template's grid, and the map from its voxels to its world in millimetres.
GRID = (21, 13, 1)
AFFINE = np.array([[2, 0, 0, -20], [0, 2, 0, -2], [0, 0, 2, 0], [0, 0, 0, 1]])

# The grid on which every head is scanned, and its affine.
SCAN_GRID = (30, 27, 1)
SCAN_AFFINE = np.array([[1.8, 0, 0, -26], [0, 1.8, 0, -18], [0, 0, 2, 0], [0, 0, 0, 1]])

TILTS_IN_DEGREES = (-15, 0, 15, 25, 35, 45)

# The bundle is the upper half of a ring, in millimetres.
ARCH_RADIUS = 14
ARCH_HALF_WIDTH = 6

# The diffusivities of white matter, in µm²/ms.
ALONG_FIBRES = 1.7
ACROSS_FIBRES = 0.3


class Head(NamedTuple):
    tensors: Array  # with components along the world's axes
    affine: Array
    transform: Array  # from the template's world to the head's


def template_of(heads: list[Head]) -> Array:
    """Return the Karcher mean at each voxel of the template's grid."""
    moved = [
        image.resample(
            head.tensors,
            head.affine,
            GRID,
            AFFINE,
            frame="world",
            transform=head.transform,
        )
        for head in heads
    ]
    return voxel_means(np.array(moved))


def unturned_template_of(heads: list[Head]) -> Array:
    """The same, but moving the tensors as if they were scalars."""
    moved = []
    for head in heads:
        to_scan_voxels = np.linalg.inv(head.affine) @ head.transform @ AFFINE
        coordinates = np.moveaxis(positions(to_scan_voxels, GRID), -1, 0)
        moved.append(image.map_coordinates(head.tensors, coordinates))
    return voxel_means(np.array(moved))


def voxel_means(images: Array) -> Array:
    """Average where every image has data, and leave zeros elsewhere."""
    shared = images.any(axis=(-2, -1)).all(axis=0)
    template = np.zeros(images.shape[1:])
    template[shared] = karcher_mean(images[:, shared])
    return template


def positions(affine: Array, grid: tuple[int, ...]) -> Array:
    """Return where an affine puts each voxel of a grid, as (*grid, 3)."""
    voxels = np.moveaxis(np.indices(grid), 0, -1)
    return voxels @ affine[:3, :3].T + affine[:3, 3]


def in_bundle(points: Array) -> Array:
    """Mark the points of the template's world that hold fibres."""
    radii = np.linalg.norm(points[..., :2], axis=-1)
    in_ring = abs(radii - ARCH_RADIUS) < ARCH_HALF_WIDTH
    return in_ring & (points[..., 1] > -1)


def fibre_directions(points: Array) -> Array:
    """Return the tangents of circles about the z axis, not of unit length."""
    return np.cross([0, 0, 1], points)


def random_transform(degrees: float, rng: np.random.Generator) -> Array:
    """Return a map from the template to a head: a shear, this tilt, and a shift."""
    cosine = np.cos(np.radians(degrees))
    sine = np.sin(np.radians(degrees))
    tilt = np.array([[cosine, -sine], [sine, cosine]])
    shear = np.eye(2) + rng.normal(0, 0.08, (2, 2))

    transform = np.eye(4)
    transform[:2, :2] = tilt @ shear
    transform[:2, 3] = rng.normal(0, 1, 2)
    return transform


def simulate(degrees: float, rng: np.random.Generator) -> Head:
    """Scan a head that is tilted by this angle."""
    transform = random_transform(degrees, rng)
    in_template = positions(np.linalg.inv(transform) @ SCAN_AFFINE, SCAN_GRID)
    inside = in_bundle(in_template)

    fibres = fibre_directions(in_template[inside]) @ transform[:3, :3].T
    fibres /= np.linalg.norm(fibres, axis=1, keepdims=True)
    excess = (ALONG_FIBRES - ACROSS_FIBRES) * fibres[:, :, None] * fibres[:, None]
    clean = ACROSS_FIBRES * np.eye(3) + excess

    # Noise of this form keeps the tensors positive definite.
    noise = expm(rng.normal(0, 0.08, clean.shape))
    tensors = np.zeros((*SCAN_GRID, 3, 3))
    tensors[inside] = noise @ clean @ noise.swapaxes(1, 2)
    return Head(tensors=tensors, affine=SCAN_AFFINE, transform=transform)


def errors(template: Array) -> list[float]:
    """Return the median error of direction in degrees, and the median of λ₁ / λ₂."""
    shown = template.any(axis=(3, 4))
    values, vectors = np.linalg.eigh(template[shown])
    ratios = values[:, 2] / values[:, 1]

    principal = vectors[..., 2]
    true = fibre_directions(positions(AFFINE, GRID)[shown])
    cosines = abs((principal * true).sum(axis=1)) / np.linalg.norm(true, axis=1)
    angles = np.degrees(np.arccos(cosines.clip(max=1)))
    return [np.median(angles), np.median(ratios)]


def draw_image(ax: Axes, tensors: Array, affine: Array, title: str) -> None:
    shown = tensors.any(axis=(3, 4))
    sites = positions(affine, shown.shape)[shown, :2]
    plotting.ellipses(sites, tensors[shown], ax=ax)
    ax.set(title=title, xlabel="x (mm)", ylabel="y (mm)")


def main() -> dict[str, list[float]]:
    rng = np.random.default_rng(0)
    heads = [simulate(degrees, rng) for degrees in TILTS_IN_DEGREES]
    templates = {
        "one head, turned": template_of(heads[-1:]),
        "six heads, not turned": unturned_template_of(heads),
        "six heads, turned": template_of(heads),
    }

    found = {name: errors(template) for name, template in templates.items()}
    ratio = ALONG_FIBRES / ACROSS_FIBRES
    title = f"Medians over the bundle, where the true eigenvalue ratio is {ratio:.1f}"
    print_table(title, ["error, degrees", "eigenvalue ratio"], found, ".1f")

    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    draw_image(axes[0, 0], heads[0].tensors, SCAN_AFFINE, "First head, as scanned")
    draw_image(axes[0, 1], heads[-1].tensors, SCAN_AFFINE, "Last head, as scanned")

    compared = ["six heads, not turned", "six heads, turned"]
    for ax, name in zip(axes[1], compared, strict=True):
        degrees_off, _ = found[name]
        caption = f"{name.capitalize()}: {degrees_off:.1f}° off"
        draw_image(ax, templates[name], AFFINE, caption)

    figure.colorbar(axes[1, 1].collections[0], ax=axes, label="elongation", shrink=0.6)
    save(figure, "tensor_template")
    return found


if __name__ == "__main__":
    main()
