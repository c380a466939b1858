"""A tour on real data: tensors, subspaces, metrics and a pipeline, beside baselines."""

import sys
import time

import diffusion_upsampling
import matplotlib.pyplot as plt
import numpy as np
import textures
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import diffusion_tensors, heat_runs, texture_patches
from spacetimes import kerr_schild, schwarzschild

from sksym import KarcherMean, ManifoldInterpolator, PrincipalSubspace, plotting
from sksym.shape_functions import Grid, InverseDistance
from sksym.spaces import Grassmann

NEAREST = InverseDistance(neighbors=1)


def tensors(ax: Axes) -> dict[str, list[float]]:
    voxels, values, valid = diffusion_tensors()
    voxels, values = voxels[valid], values[valid]
    errors = diffusion_upsampling.held_out_errors(voxels, values)
    diffusion_upsampling.draw_upsampled(ax, voxels, values, depth=5)

    queries = Grid().nodes(*[np.linspace(0, 9, 100)] * 3)
    for regressor in (ManifoldInterpolator, KarcherMean):
        model = regressor(shape_functions="grid", n_jobs=-1).fit(voxels, values)
        model.predict(queries)  # the first large job compiles the kernels, once ever
        start = time.perf_counter()
        model.predict(queries)
        seconds = time.perf_counter() - start
        print(f"  {regressor.__name__} predicts 100³ tensors in {seconds:.2f} s")
    print("  on compiled kernels" if "numba" in sys.modules else "  on NumPy alone")
    return errors


def subspaces(ax: Axes) -> dict[str, list[float]]:
    parameters, snapshots = heat_runs()
    sites, bases = np.log10(parameters), PrincipalSubspace(2).fit_transform(snapshots)
    # Only the entrywise baseline cares about signs, so give it consistent ones.
    bases *= np.sign(np.einsum("mnp,np->mp", bases, bases[0]))[:, None]
    models = {
        "ManifoldInterpolator": ManifoldInterpolator(),
        "KarcherMean": KarcherMean(),
        "entry by entry, RBF": ManifoldInterpolator("euclidean"),
        "entry by entry, linear": KarcherMean("euclidean"),
        "nearest site": ManifoldInterpolator(shape_functions=NEAREST),
    }
    errors = {}
    for name, model in models.items():
        found = model.fit(sites[:70], bases[:70]).predict(sites[70:])
        angles = np.degrees(Grassmann().distance(found, bases[70:]))
        errors[name] = [np.median(angles), angles.mean()]
    print_table(
        "Heat runs: degrees from 30 held-out POD subspaces", ["median", "mean"], errors
    )

    line = np.c_[np.linspace(-0.5, 1, 100), np.full(100, 0.7)]
    path = models["ManifoldInterpolator"].predict(line)
    plotting.principal_angles(line[:, 0], path, ax=ax)
    ax.set(
        title="POD subspaces along a parameter", xlabel="log₁₀ of the first parameter"
    )
    return errors


def metrics(ax: Axes) -> dict[str, list[float]]:
    sites = Grid().nodes(*[np.linspace(2, 3, 5)] * 3)
    queries = np.random.default_rng(0).uniform(2, 3, (2000, 3))
    errors = {}
    for name, model in {
        "ManifoldInterpolator": ManifoldInterpolator(),
        "KarcherMean": KarcherMean(),
        "entry by entry": ManifoldInterpolator("euclidean"),
        "nearest site": ManifoldInterpolator(shape_functions=NEAREST),
    }.items():
        found = model.fit(sites, schwarzschild(sites)).predict(queries)
        gaps = np.linalg.norm(found - schwarzschild(queries), axis=(1, 2))
        errors[name] = [gaps.mean(), np.abs(np.linalg.det(found) + 1).max()]
    print_table(
        "Schwarzschild metric on a 5³ grid", ["mean error", "error in det"], errors
    )

    radii, shown = (
        np.geomspace(0.3, 3, 8),
        Grid().nodes(np.arange(4, 30, 3) / 10, [0, 0.4, 0.8, 1.2]),
    )
    model = ManifoldInterpolator().fit(radii, kerr_schild(np.outer(radii, [1, 0, 0])))
    plotting.light_cones(shown, model.predict(shown[:, 0]), ax=ax)
    ax.axvline(1, color="black", linestyle=":")
    ax.set(title="Light cones tip at the horizon (Kerr–Schild)", xlabel="r", ylabel="t")
    return errors


def main() -> list[dict[str, list[float]]]:
    figure, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
    results = [tensors(axes[0, 0]), subspaces(axes[0, 1]), metrics(axes[1, 0])]
    patches, labels, left = texture_patches()
    results.append(textures.held_out_scores(patches, labels, left))
    textures.draw_tangent_space(axes[1, 1], patches, labels)
    save(figure, "tour")
    return results


if __name__ == "__main__":
    main()
