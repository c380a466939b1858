"""A metric that loses its signature when it is interpolated entry by entry."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import save
from spacetimes import Array, gauss_points, sine_squared

from sksym import KarcherMean, ManifoldInterpolator, plotting
from sksym.shape_functions import Grid


def is_lorentzian(metrics: Array) -> Array:
    negatives = (np.linalg.eigvalsh(metrics) < 0).sum(axis=1)
    return negatives == 1


def plot_light_cones(models: dict[str, ManifoldInterpolator], sites: Array) -> None:
    """Draw each model's light cones along one edge of the cube."""
    x = np.linspace(2, 3, 21)
    edge = Grid().nodes(x, [2], [2])
    colours = np.where(np.isin(x, sites), "C1", "C0")

    figure, axes = plt.subplots(2, figsize=(9, 2.8), sharex=True, layout="constrained")
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        metrics = model.predict(edge)
        good = is_lorentzian(metrics)
        plotting.light_cones(x[good], metrics[good], ax=ax, facecolors=colours[good])
        ax.plot(x[~good], np.zeros_like(x[~good]), "x", color="C3")
        ax.set(title=name, yticks=[], ylabel="t")
    axes[1].set_xlabel("x   (orange: the data; red: no light cone is left)")
    save(figure, "signature")


def main() -> dict[str, int | str]:
    # The cube [2, 3]³ has two cells along each edge, and eight Gauss points in each.
    levels = [2, 2.5, 3]
    sites = Grid().nodes(levels, levels, levels)
    metrics = sine_squared(sites)
    points, _ = gauss_points(cells=2, per_cell=2)
    queries = Grid().nodes(points, points, points)

    models = {
        "entry by entry": ManifoldInterpolator("euclidean"),
        "ManifoldInterpolator": ManifoldInterpolator(),
    }
    found: dict[str, int | str] = {}
    for name, model in models.items():
        predicted = model.fit(sites, metrics).predict(queries)
        n_wrong = int((~is_lorentzian(predicted)).sum())
        print(f"{name}: the wrong signature at {n_wrong} of {len(queries)} points")
        found[name] = n_wrong

    # No geodesic joins neighbouring values, so they have no mean.
    try:
        KarcherMean().fit(sites, metrics).predict(queries)
    except ValueError as error:
        print(f"KarcherMean: {error}")
        found["KarcherMean"] = str(error)

    plot_light_cones(models, sites)
    return found


if __name__ == "__main__":
    main()
