"""A metric that loses its signature when it is interpolated entry by entry."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import save
from spacetimes import Array, gauss_points, sine_squared

from sksym import KarcherMean, ManifoldInterpolator, plotting
from sksym.shape_functions import Grid


def is_lorentzian(metrics: Array) -> Array:
    return (np.linalg.eigvalsh(metrics) < 0).sum(axis=1) == 1


def main() -> dict[str, int | str]:
    sites = Grid().nodes(*[[2, 2.5, 3]] * 3)
    queries = Grid().nodes(*[gauss_points(2, 2)[0]] * 3)
    models = {
        "entry by entry": ManifoldInterpolator("euclidean"),
        "ManifoldInterpolator": ManifoldInterpolator(),
    }
    found: dict[str, int | str] = {}
    for name, model in models.items():
        predicted = model.fit(sites, sine_squared(sites)).predict(queries)
        found[name] = int((~is_lorentzian(predicted)).sum())
        print(f"{name}: the wrong signature at {found[name]} of {len(queries)} points")
    try:
        KarcherMean().fit(sites, sine_squared(sites)).predict(queries)
    except ValueError as error:
        found["KarcherMean"] = str(error)
        print(f"KarcherMean: {error}")

    line = Grid().nodes(np.linspace(2, 3, 21), [2], [2])
    figure, axes = plt.subplots(2, figsize=(9, 2.8), sharex=True, layout="constrained")
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        metrics = model.predict(line)
        good = is_lorentzian(metrics)
        colours = np.where(np.isin(line[good, 0], sites), "C1", "C0")
        plotting.light_cones(line[good, 0], metrics[good], ax=ax, facecolors=colours)
        ax.plot(line[~good, 0], np.zeros((~good).sum()), "x", color="C3")
        ax.set(title=name, yticks=[], ylabel="t")
    axes[1].set_xlabel("x   (orange: the data; red: no light cone is left)")
    save(figure, "signature")
    return found


if __name__ == "__main__":
    main()
