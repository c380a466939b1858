"""Average the POD subspaces of simulation runs, some of which are corrupted."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array, heat_runs

from sksym import PrincipalSubspace, geometric_median, karcher_mean
from sksym.spaces import Grassmann

RUNS = 50
RANK = 2
PERCENTS = [10, 20, 30, 40]  # of the runs, that are corrupted
FAULTY_NODES = [100, 300]


def corrupted(snapshots: Array) -> Array:
    """Simulate a fault: in each run, the same few nodes record loud noise."""
    runs, _, times = snapshots.shape
    noise = np.random.default_rng(0).normal(size=(runs, len(FAULTY_NODES), times))
    sizes = np.linalg.norm(snapshots, axis=(1, 2), keepdims=True)

    broken = snapshots.copy()
    broken[:, FAULTY_NODES] += sizes * noise / np.sqrt(times)
    return broken


def one_svd(bases: Array) -> Array:
    vectors, _, _ = np.linalg.svd(np.hstack(bases), full_matrices=False)
    return vectors[:, :RANK]


def entrywise_median(bases: Array) -> Array:
    """Signs are arbitrary, so match them to the last run's, which is always sound."""
    signs = np.sign(np.einsum("mnp,np->mp", bases, bases[-1]))
    return np.median(bases * signs[:, None], axis=0)


def main() -> dict[str, list[float]]:
    _, all_runs = heat_runs()
    snapshots = np.random.default_rng(0).permutation(all_runs)[:RUNS]
    pod = PrincipalSubspace(RANK, min_gap=0)
    sound = pod.fit_transform(snapshots)
    broken = pod.transform(corrupted(snapshots))

    counts = [RUNS * percent // 100 for percent in PERCENTS]
    mixtures = [np.concatenate([broken[:count], sound[count:]]) for count in counts]

    averages = {
        "geometric_median": geometric_median,
        "karcher_mean": karcher_mean,
        "one SVD of all the bases": one_svd,
        "median, entry by entry": entrywise_median,
    }
    drifts = {}
    for name, average in averages.items():
        moved = [average(bases) for bases in mixtures]
        radians = Grassmann().distance(average(sound), moved)
        drifts[name] = np.degrees(radians).tolist()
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
