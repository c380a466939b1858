"""The Ricci tensor of an interpolated black hole converges to its true value, zero.

It needs second derivatives, so degree k gives order k − 1. Splines reach higher
degrees on the same sites, and their curvature does not jump between cells.
"""

import matplotlib.pyplot as plt
import numpy as np
from reporting import plot_orders, print_table, save
from spacetimes import Array, kerr_schild

from sksym import ManifoldInterpolator
from sksym.shape_functions import Grid, Spline

CELLS = 2, 4, 8, 16
DEGREES = 2, 3, 4


def ricci(model: ManifoldInterpolator, queries: Array) -> Array:
    """Return R_bd = ∂_a Γᵃ_bd − ∂_d Γᵃ_ab + Γᵃ_ae Γᵉ_bd − Γᵃ_de Γᵉ_ab."""
    inverse = np.linalg.inv(model.predict(queries))
    time = [(0, 0), (1, 0), (1, 0), (0, 0), (0, 0)]  # nothing depends on it
    first = np.pad(model.predict_gradient(queries), time[:2] + time[3:])
    second = np.pad(model.predict_hessian(queries), time)

    def lowered(d: Array) -> Array:
        """Γ_abc, from the ∂_c g_ab that the last three axes hold as (c, a, b)."""
        return (np.einsum("...bac->...abc", d) + np.einsum("...cab->...abc", d) - d) / 2

    gamma = np.einsum("qae,qebc->qabc", inverse, lowered(first))
    rest = lowered(second) - np.einsum("qdef,qfbc->qdebc", first, gamma)
    slope = np.einsum("qae,qdebc->qdabc", inverse, rest)  # ∂_d Γᵃ_bc
    return (
        np.einsum("qaabd->qbd", slope)
        - np.einsum("qdaab->qbd", slope)
        + np.einsum("qaae,qebd->qbd", gamma, gamma)
        - np.einsum("qade,qeab->qbd", gamma, gamma)
    )


def size_of_ricci(
    weights: Grid | Spline, cells: int, queries: Array, space: str = "lorentzian"
) -> float:
    elements = weights if isinstance(weights, Grid) else Grid(2)
    # This cube straddles the horizon, at r = 1.
    sites = elements.nodes(*[np.linspace(0.5, 1.5, cells + 1)] * 3)
    model = ManifoldInterpolator(space, shape_functions=weights, n_jobs=-1)
    tensors = ricci(model.fit(sites, kerr_schild(sites)), queries)
    return float(np.sqrt(np.square(tensors).sum(axis=(1, 2)).mean()))


def main() -> dict[str, list[float]]:
    queries = np.random.default_rng(0).uniform(0.5, 1.5, (1000, 3))
    choices: dict[str, Grid | Spline] = {f"degree {k}": Grid(k) for k in DEGREES}
    choices |= {f"Spline({k}) on the sites of degree 2": Spline(k) for k in (3, 5)}
    shown = {
        name: [size_of_ricci(weights, n, queries) for n in CELLS]
        for name, weights in choices.items()
    }
    sizes = shown | {
        f"degree {k}, entry by entry": [
            size_of_ricci(Grid(k), n, queries, "euclidean") for n in CELLS
        ]
        for k in DEGREES
    }
    print_table("RMS norm of the Ricci tensor", [f"N={n}" for n in CELLS], sizes, ".3e")

    figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
    plot_orders(ax, CELLS, shown)
    ax.set_ylabel("RMS norm of the Ricci tensor")
    ax.set_title("An interpolated Kerr–Schild metric approaches a vacuum")
    ax.legend()
    save(figure, "ricci")
    return sizes


if __name__ == "__main__":
    main()
