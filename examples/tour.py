"""A tour on real data: each job's best method, beside the strongest simple baseline."""

import diffusion_upsampling
import matplotlib.pyplot as plt
import numpy as np
import signature
import textures
from matplotlib.axes import Axes
from reporting import print_table, save
from sample_data import Array, diffusion_tensors, heat_runs, texture_patches
from scipy.spatial import KDTree
from spacetimes import gauss_points, schwarzschild, sine_squared

from sksym import ManifoldInterpolator, PODInterpolator, PrincipalSubspace, plotting
from sksym.shape_functions import Grid

Table = dict[str, list[float]]

RANKS = [2, 4, 8, 12]
KNOWN_RUNS = 70  # of the 100 heat runs; the rest are held out


def pipeline(ax: Axes) -> Table:
    """Classify textures, seen by the same camera and by another."""
    patches, labels, left = texture_patches()
    others, _, _ = texture_patches(camera=textures.other_camera)
    scores = textures.transfer_scores(patches, others, labels, left, "logistic")

    for shift, (name, row) in zip((-0.2, 0.2), scores.items(), strict=True):
        bars = ax.bar(np.arange(3) + shift, row, 0.4, label=name)
        ax.bar_label(bars, fmt="{:.2f}")
    ax.set_xticks(range(3), ["same camera", "other camera", "other, re-centred"])
    ax.set(title="A pipeline: textures by their covariances", ylabel="accuracy")
    ax.set_ylim(0, 1.25)
    ax.legend(loc="upper right")
    return scores


def percent_missed(bases: Array, runs: Array) -> float:
    """Return the mean share of a run that lies outside its basis."""
    residuals = runs - bases @ (bases.swapaxes(1, 2) @ runs)
    missed = np.linalg.norm(residuals, axis=(1, 2))
    return 100 * np.mean(missed / np.linalg.norm(runs, axis=(1, 2)))


def reduced_model(ax: Axes) -> Table:
    """Predict the POD bases of simulations that were never run."""
    parameters, snapshots = heat_runs()
    known, unseen = np.split(parameters, [KNOWN_RUNS])
    runs, truth = np.split(snapshots, [KNOWN_RUNS])

    ours = [PODInterpolator(rank).fit(known, runs).predict(unseen) for rank in RANKS]
    errors = {"PODInterpolator": [percent_missed(bases, truth) for bases in ours]}

    entrywise = ManifoldInterpolator("euclidean", shape_functions="kriging")
    _, nearest = KDTree(np.log(known)).query(np.log(unseen))
    baselines = {
        "POD of kriged snapshots": entrywise.fit(known, runs).predict(unseen),
        "the nearest run's POD": runs[nearest],
        "one global POD": [np.hstack(runs)],
        "each run's own POD, the limit": truth,
    }
    for name, stand_ins in baselines.items():
        bases = PrincipalSubspace(max(RANKS), min_gap=0).fit_transform(stand_ins)
        errors[name] = [percent_missed(bases[..., :rank], truth) for rank in RANKS]

    title = "Heat runs: percent of 30 held-out runs that a basis misses"
    print_table(title, [f"rank {rank}" for rank in RANKS], errors, ".2g")

    for name, row in errors.items():
        ax.semilogy(RANKS, row, "k:" if "limit" in name else "o-", label=name)
    ax.set(title="A reduced model: bases for unseen parameters", xticks=RANKS)
    ax.set(xlabel="rank", ylabel="projection error in percent")
    ax.legend()
    return errors


def averages(ax: Axes) -> Table:
    """Fill in held-out voxels of a diffusion scan."""
    _, tensors, valid = diffusion_tensors()
    image = tensors.reshape(10, 10, 10, 3, 3)
    errors = diffusion_upsampling.swelling(image, valid.reshape(10, 10, 10))
    del errors["logarithms, cubic"]

    means = {name: table.mean(axis=0)[:2].tolist() for name, table in errors.items()}
    title = "Diffusion tensors: mean error at held-out voxels"
    print_table(title, ["log-determinant", "distance"], means, ".3f")

    diffusion_upsampling.draw_swelling(ax, errors)
    ax.set_title("Averaging features: tensors that do not swell")
    return means


def cube(levels: Array | list[float]) -> Array:
    return Grid().nodes(levels, levels, levels)


def schwarzschild_errors(space: str) -> list[float]:
    """Return a spline's mean error, and how far its determinant strays from -1."""
    sites = cube(np.linspace(2, 3, 5))
    queries = np.random.default_rng(0).uniform(2, 3, (2000, 3))
    model = ManifoldInterpolator(space, shape_functions="spline")
    found = model.fit(sites, schwarzschild(sites)).predict(queries)

    errors = np.linalg.norm(found - schwarzschild(queries), axis=(1, 2))
    return [errors.mean(), np.abs(np.linalg.det(found) + 1).max()]


def draw_cones(
    ax: Axes, model: ManifoldInterpolator, name: str, height: float, colour: str
) -> None:
    """Draw a row of light cones along x, with a cross where there is none."""
    x = np.linspace(2, 3, 11)
    found = model.predict(Grid().nodes(x, [2], [2]))
    has_cone = signature.is_lorentzian(found)

    places = np.c_[x, np.full_like(x, height)]
    plotting.light_cones(
        places[has_cone], found[has_cone], size=0.048, ax=ax, color=colour
    )
    ax.plot(*places[~has_cone].T, "x", color="C3")
    caption = name if has_cone.all() else f"{name} (×: no cone is left)"
    ax.text(1.95, height + 0.09, caption)


def metrics(ax: Axes) -> Table:
    """Interpolate the paper's two metrics, and count the signatures that are lost."""
    coarse = cube([2, 2.5, 3])
    between = cube(gauss_points(2, 2)[0])

    errors = {}
    for name, space, height, colour in [
        ("sksym", "auto", 0.3, "C0"),
        ("entry by entry", "euclidean", 0, "C1"),
    ]:
        model = ManifoldInterpolator(space).fit(coarse, sine_squared(coarse))
        is_lorentzian = signature.is_lorentzian(model.predict(between))
        errors[name] = [*schwarzschild_errors(space), (~is_lorentzian).sum()]
        draw_cones(ax, model, name, height, colour)

    title = "Metrics: Schwarzschild by splines on a 5³ grid, and sin² at 64 points"
    print_table(title, ["mean error", "error in det", "wrong signature"], errors)
    ax.set(title="The paper's metrics: light cones that survive", xlabel="x", yticks=[])
    ax.set_ylim(-0.22, 0.58)
    return errors


def main() -> list[Table]:
    figure, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
    results = [
        pipeline(axes[0, 0]),
        reduced_model(axes[0, 1]),
        averages(axes[1, 0]),
        metrics(axes[1, 1]),
    ]
    print(
        "\nGeometry does not always win: entries do about as well on textures from one "
        "camera, and as well or better on runs that share their time steps, and in "
        "distance on this scan."
    )
    save(figure, "tour")
    return results


if __name__ == "__main__":
    main()
