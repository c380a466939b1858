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
RANKS = 2, 4, 8, 12


def pipeline(ax: Axes) -> Table:
    patches, labels, left = texture_patches()
    others = texture_patches(camera=textures.other_camera)[0]
    scores = textures.transfer_scores(patches, others, labels, left, "logistic")
    for shift, (name, row) in zip((-0.2, 0.2), scores.items(), strict=True):
        ax.bar_label(ax.bar(np.arange(3) + shift, row, 0.4, label=name), fmt="{:.2f}")
    ax.set_xticks(range(3), ["same camera", "other camera", "other, re-centred"])
    ax.set(title="A pipeline: textures by their covariances", ylabel="accuracy")
    ax.set_ylim(0, 1.25)
    ax.legend(loc="upper right")
    return scores


def reduced_model(ax: Axes) -> Table:
    parameters, snapshots = heat_runs()
    (known, unseen), (runs, truth) = (
        np.split(a, [70]) for a in (parameters, snapshots)
    )
    nearest = KDTree(np.log(known)).query(np.log(unseen))[1]
    entrywise = ManifoldInterpolator("euclidean", shape_functions="kriging")
    pod = PrincipalSubspace(RANKS[-1], min_gap=0).fit_transform
    baselines = {
        "POD of kriged snapshots": pod(entrywise.fit(known, runs).predict(unseen)),
        "the nearest run's POD": pod(runs[nearest]),
        "one global POD": pod([np.hstack(runs)]),
        "each run's own POD, the limit": pod(truth),
    }

    def percent_missed(bases: Array) -> float:
        missed = truth - bases @ (bases.swapaxes(1, 2) @ truth)
        sizes = [np.linalg.norm(a, axis=(1, 2)) for a in (missed, truth)]
        return 100 * np.mean(sizes[0] / sizes[1])

    models = (PODInterpolator(rank).fit(known, runs) for rank in RANKS)
    errors = {"PODInterpolator": [percent_missed(m.predict(unseen)) for m in models]}
    for name, bases in baselines.items():
        errors[name] = [percent_missed(bases[..., :rank]) for rank in RANKS]
    title = "Heat runs: percent of 30 held-out runs that a basis misses"
    print_table(title, [f"rank {rank}" for rank in RANKS], errors, ".2g")
    for name, row in errors.items():
        ax.semilogy(RANKS, row, "k:" if "limit" in name else "o-", label=name)
    ax.set(title="A reduced model: bases for unseen parameters", xticks=RANKS)
    ax.set(xlabel="rank", ylabel="projection error in percent")
    ax.legend()
    return errors


def averages(ax: Axes) -> Table:
    _, tensors, valid = diffusion_tensors()
    errors = diffusion_upsampling.swelling(
        tensors.reshape(10, 10, 10, 3, 3), valid.reshape(10, 10, 10)
    )
    del errors["logarithms, cubic"]
    means = {name: table.mean(axis=0)[:2].tolist() for name, table in errors.items()}
    title = "Diffusion tensors: mean error at held-out voxels"
    print_table(title, ["log-determinant", "distance"], means, ".3f")
    diffusion_upsampling.draw_swelling(ax, errors)
    ax.set_title("Averaging features: tensors that do not swell")
    return means


def metrics(ax: Axes) -> Table:
    sites = Grid().nodes(*[np.linspace(2, 3, 5)] * 3)
    queries = np.random.default_rng(0).uniform(2, 3, (2000, 3))
    coarse = Grid().nodes(*[[2, 2.5, 3]] * 3)
    between = Grid().nodes(*[gauss_points(2, 2)[0]] * 3)
    line, errors = Grid().nodes(np.linspace(2, 3, 11), [2], [2]), {}
    for height, name, space in [
        (0.3, "sksym", "auto"),
        (0, "entry by entry", "euclidean"),
    ]:
        model = ManifoldInterpolator(space, shape_functions="spline")
        found = model.fit(sites, schwarzschild(sites)).predict(queries)
        gaps = np.linalg.norm(found - schwarzschild(queries), axis=(1, 2))
        model = ManifoldInterpolator(space).fit(coarse, sine_squared(coarse))
        lost = (~signature.is_lorentzian(model.predict(between))).sum()
        errors[name] = [gaps.mean(), np.abs(np.linalg.det(found) + 1).max(), lost]

        cones, places = model.predict(line), np.c_[line[:, 0], np.full(11, height)]
        good = signature.is_lorentzian(cones)
        colour = "C0" if height else "C1"
        plotting.light_cones(places[good], cones[good], size=0.048, ax=ax, color=colour)
        ax.plot(*places[~good].T, "x", color="C3")
        ax.text(
            1.95, height + 0.09, name if good.all() else f"{name} (×: no cone is left)"
        )
    title = "Metrics: Schwarzschild by splines on a 5³ grid, and sin² at 64 points"
    print_table(title, ["mean error", "error in det", "wrong signature"], errors)
    ax.set(title="The paper's metrics: light cones that survive", xlabel="x", yticks=[])
    ax.set_ylim(-0.22, 0.58)
    return errors


def main() -> list[Table]:
    figure, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
    stops = pipeline, reduced_model, averages, metrics
    results = [stop(ax) for stop, ax in zip(stops, axes.flat, strict=True)]
    print(
        "\nGeometry does not always win: entries do about as well on textures from one "
        "camera, and as well or better on runs that share their time steps, and in "
        "distance on this scan."
    )
    save(figure, "tour")
    return results


if __name__ == "__main__":
    main()
