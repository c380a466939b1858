"""Average the POD subspaces of simulation runs, some of which are corrupted."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array, heat_runs

from sksym import PrincipalSubspace, geometric_median, karcher_mean
from sksym.spaces import Grassmann

PERCENTS = 10, 20, 30, 40


def corrupted(snapshots: Array) -> Array:
    """Simulate a fault: in each run, the same few nodes record loud noise."""
    rng, broken = np.random.default_rng(0), snapshots.copy()
    sizes = np.linalg.norm(snapshots, axis=(1, 2), keepdims=True)
    noise = rng.normal(size=(len(broken), 2, broken.shape[2]))
    broken[:, [100, 300]] += sizes * noise / np.sqrt(broken.shape[2])
    return broken


def one_svd(bases: Array) -> Array:
    return np.linalg.svd(np.hstack(bases), full_matrices=False)[0][:, :2]


def entrywise_median(bases: Array) -> Array:
    """Signs are arbitrary, so match them to the last run's, which is always sound."""
    signs = np.sign(np.einsum("mnp,np->mp", bases, bases[-1]))
    return np.median(bases * signs[:, None], axis=0)


def main() -> dict[str, list[float]]:
    snapshots = heat_runs()[1]
    snapshots = np.random.default_rng(0).permutation(snapshots)[:50]
    pod = PrincipalSubspace(2, min_gap=0)
    sound, broken = pod.fit_transform(snapshots), pod.transform(corrupted(snapshots))
    mixtures = [np.r_[broken[: p // 2], sound[p // 2 :]] for p in PERCENTS]
    drifts = {}
    for name, average in {
        "geometric_median": geometric_median,
        "karcher_mean": karcher_mean,
        "one SVD of all the bases": one_svd,
        "median, entry by entry": entrywise_median,
    }.items():
        found = [average(bases) for bases in mixtures]
        drifts[name] = np.degrees(Grassmann().distance(average(sound), found)).tolist()
    title = "Degrees that each average of 50 subspaces moves, by the share of outliers"
    print_table(title, [f"{percent}%" for percent in PERCENTS], drifts, ".1f")

    figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    for name, degrees in drifts.items():
        ax.plot([0, *PERCENTS], [0, *degrees], "o-", label=name)
    ax.set(xlabel="corrupted runs, in percent", ylabel="degrees from the sound average")
    ax.set_title("Averages of POD subspaces, with outliers")
    ax.legend()
    save(figure, "subspace_outliers")
    return drifts


if __name__ == "__main__":
    main()
