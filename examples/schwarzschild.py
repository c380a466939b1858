"""Recompute the paper's two tables of errors for the Schwarzschild metric.

The published figures come out if each of (k + 1)³ Gauss points has the weight of one
axis only. The true norms use the product of all three, and are smaller.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from reporting import plot_orders, print_table, save
from spacetimes import Array, gauss_points, schwarzschild

from sksym import ManifoldInterpolator
from sksym.shape_functions import Grid

CELLS = 2, 4, 8, 16
COLUMNS = "k=1, L²", "k=1, H¹", "k=2, L²", "k=2, H¹"
SCHEMES = {"lorentzian": "Structure-preserving", "euclidean": "Componentwise"}
# From Gawlik and Leok: a row for each N, and the columns above.
PUBLISHED = {
    "lorentzian": [
        [3.29635142e-03, 2.83970165e-02, 1.73962419e-04, 2.46940240e-03],
        [8.38320411e-04, 1.42121520e-02, 2.17253722e-05, 6.20395238e-04],
        [2.10476342e-04, 7.10773420e-03, 2.71480654e-06, 1.55288106e-04],
        [5.26752028e-05, 3.55407284e-03, 3.39321841e-07, 3.88338414e-05],
    ],
    "euclidean": [
        [2.89942429e-03, 2.95213085e-02, 1.75670947e-04, 2.50811061e-03],
        [7.37247305e-04, 1.47651455e-02, 2.20146763e-05, 6.29589029e-04],
        [1.85091349e-04, 7.38312587e-03, 2.75343193e-06, 1.57556235e-04],
        [4.63216330e-05, 3.69163190e-03, 3.44227727e-07, 3.93989763e-05],
    ],
}


def norms(models: list, cells: int, count: int, true_weights: bool) -> Array:
    """Return each model's L² and H¹ errors on [2, 3]³, one slab at a time."""
    points, weights = gauss_points(cells, count)
    across = weights if true_weights else np.full(len(points), 1 / cells)
    squares = np.zeros((len(models), 2))
    for xs, ws in zip(np.split(points, cells), np.split(weights, cells), strict=True):
        queries = Grid().nodes(xs, points, points)
        volumes = np.einsum("i,j,k->ijk", ws, across, across).ravel()
        exact = schwarzschild(queries)
        # A complex step gives the exact derivative.
        slopes = [schwarzschild(queries + 1e-30j * e).imag / 1e-30 for e in np.eye(3)]
        slopes = np.stack(slopes, axis=1)
        for model, totals in zip(models, squares, strict=True):
            gaps = (
                model.predict(queries) - exact,
                model.predict_gradient(queries) - slopes,
            )
            flat = [gap.reshape(len(queries), -1) for gap in gaps]
            totals += [np.einsum("qe,qe->q", gap, gap) @ volumes for gap in flat]
    return np.sqrt(squares)


def tables() -> tuple[Array, Array]:
    """Return errors by scheme, N and column: by the paper's rule, and the true ones."""
    as_published, true = [], []
    for cells in CELLS:
        models = {}
        for space, degree in product(SCHEMES, (1, 2)):
            elements = Grid(degree)
            sites = elements.nodes(*[np.linspace(2, 3, cells + 1)] * 3)
            model = ManifoldInterpolator(space, shape_functions=elements, n_jobs=-1)
            models[space, degree] = model.fit(sites, schwarzschild(sites))
        as_published.append(
            [norms([m], cells, k + 1, False) for (_, k), m in models.items()]
        )
        true.append(norms(list(models.values()), cells, 6, True))
    return tuple(np.reshape(t, (4, 2, 4)).swapaxes(0, 1) for t in (as_published, true))


def main() -> tuple[Array, Array]:
    as_published, true = tables()
    names = [f"N={cells}" for cells in CELLS]
    for title, first, second in zip(SCHEMES.values(), as_published, true, strict=True):
        for rule, table in (("the paper's rule", first), ("true norms", second)):
            print_table(
                f"{title}, {rule}", COLUMNS, dict(zip(names, table, strict=True)), ".8e"
            )
    gap = np.abs(as_published / list(PUBLISHED.values()) - 1).max()
    print(f"\nLargest relative difference from the 32 published errors: {gap:.1e}")

    figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
    for column, errors in enumerate(as_published[0].T):
        ax.loglog(CELLS, errors, ":", color=f"C{column}")
    plot_orders(ax, CELLS, dict(zip(COLUMNS, true[0].T, strict=True)))
    ax.plot([], [], "k:", label="as published")
    ax.set_ylabel("true error")
    ax.set_title("Structure-preserving elements for the Schwarzschild metric")
    ax.legend()
    save(figure, "schwarzschild")
    return as_published, true


if __name__ == "__main__":
    main()
