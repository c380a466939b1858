"""Recompute the paper's two tables of errors for the Schwarzschild metric.

The published figures come out if each of (k + 1)³ Gauss points has the weight of one
axis only. The true norms use the product of all three, and are smaller.
"""

import matplotlib.pyplot as plt
import numpy as np
from reporting import plot_orders, print_table, save
from spacetimes import Array, gauss_points, schwarzschild

from sksym import ManifoldInterpolator
from sksym.shape_functions import Grid

CELLS = 2, 4, 8, 16
DEGREES = 1, 2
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


# Gauss points along each axis of a cell, enough for all the digits that are printed.
TRUE_POINTS_PER_CELL = 6
# A complex step differentiates with no cancellation, so it can be this small.
COMPLEX_STEP = 1e-30


def exact_gradients(positions: Array) -> Array:
    steps = 1j * COMPLEX_STEP * np.eye(3)
    partials = [schwarzschild(positions + step).imag / COMPLEX_STEP for step in steps]
    return np.stack(partials, axis=1)


def integral_of_square(errors: Array, volumes: Array) -> float:
    rows = errors.reshape(len(volumes), -1)
    return np.einsum("qe,qe->q", rows, rows) @ volumes


def norms(
    models: list[ManifoldInterpolator], cells: int, per_cell: int, true_weights: bool
) -> Array:
    """Return each model's L² and H¹ errors on [2, 3]³, as a row of two."""
    points, weights = gauss_points(cells, per_cell)
    # By the paper's rule, a point has the whole width of its cell along y and z.
    yz_weights = weights if true_weights else np.full(len(points), 1 / cells)

    # One slab of cells at a time bounds the memory.
    squares = np.zeros((len(models), 2))
    for slab in np.split(np.arange(len(points)), cells):
        queries = Grid().nodes(points[slab], points, points)
        volumes = np.einsum("i,j,k->ijk", weights[slab], yz_weights, yz_weights).ravel()
        metrics = schwarzschild(queries)
        gradients = exact_gradients(queries)

        for row, model in enumerate(models):
            errors = model.predict(queries) - metrics
            gradient_errors = model.predict_gradient(queries) - gradients
            squares[row, 0] += integral_of_square(errors, volumes)
            squares[row, 1] += integral_of_square(gradient_errors, volumes)
    return np.sqrt(squares)


def fit_elements(space: str, degree: int, cells: int) -> ManifoldInterpolator:
    elements = Grid(degree)
    corners = np.linspace(2, 3, cells + 1)
    sites = elements.nodes(corners, corners, corners)
    model = ManifoldInterpolator(space, shape_functions=elements, n_jobs=-1)
    return model.fit(sites, schwarzschild(sites))


def tables() -> tuple[Array, Array]:
    """Return errors by scheme, N and column: by the paper's rule, and the true ones."""
    shape = (len(SCHEMES), len(CELLS), len(COLUMNS))
    as_published = np.empty(shape)
    true = np.empty(shape)

    for row, cells in enumerate(CELLS):
        models = []
        by_papers_rule = []
        for space in SCHEMES:
            for degree in DEGREES:
                model = fit_elements(space, degree, cells)
                errors = norms([model], cells, per_cell=degree + 1, true_weights=False)
                models.append(model)
                by_papers_rule.append(errors)
        as_published[:, row] = np.reshape(by_papers_rule, (len(SCHEMES), -1))

        # The true rule is the same for all the models, so they share its exact values.
        errors = norms(models, cells, TRUE_POINTS_PER_CELL, true_weights=True)
        true[:, row] = errors.reshape(len(SCHEMES), -1)
    return as_published, true


def print_errors(title: str, table: Array) -> None:
    rows = {f"N={cells}": row for cells, row in zip(CELLS, table, strict=True)}
    print_table(title, COLUMNS, rows, ".8e")


def main() -> tuple[Array, Array]:
    as_published, true = tables()
    for scheme, title in enumerate(SCHEMES.values()):
        print_errors(f"{title}, the paper's rule", as_published[scheme])
        print_errors(f"{title}, true norms", true[scheme])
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
