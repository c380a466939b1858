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
SPLINE_DEGREES = 3, 5
# The cube [0.5, 1.5]³ straddles the horizon, at r = 1.
EDGE = 0.5, 1.5


def first_kind(derivatives: Array) -> Array:
    """Return Γ_abc = ½ (∂_b g_ac + ∂_c g_ab − ∂_a g_bc), given ∂_a g_bc."""
    along_b = np.einsum("...bac->...abc", derivatives)
    along_c = np.einsum("...cab->...abc", derivatives)
    return (along_b + along_c - derivatives) / 2


def ricci(model: ManifoldInterpolator, queries: Array) -> Array:
    """Return R_bd = ∂_a Γᵃ_bd − ∂_d Γᵃ_ab + Γᵃ_ae Γᵉ_bd − Γᵃ_de Γᵉ_ab."""
    inverse = np.linalg.inv(model.predict(queries))

    # Nothing depends on time, so each axis of derivatives gets a leading zero.
    as_is = (0, 0)
    with_time = (1, 0)
    gradient = np.pad(model.predict_gradient(queries), [as_is, with_time, as_is, as_is])
    hessian = np.pad(
        model.predict_hessian(queries), [as_is, with_time, with_time, as_is, as_is]
    )

    # Γᵃ_bc solves g_ea Γᵃ_bc = Γ_ebc. Differentiating that equation gives ∂_d Γᵃ_bc.
    gamma = np.einsum("qae,qebc->qabc", inverse, first_kind(gradient))
    lowered = first_kind(hessian) - np.einsum("qdef,qfbc->qdebc", gradient, gamma)
    gamma_gradient = np.einsum("qae,qdebc->qdabc", inverse, lowered)

    return (
        np.einsum("qaabd->qbd", gamma_gradient)
        - np.einsum("qdaab->qbd", gamma_gradient)
        + np.einsum("qaae,qebd->qbd", gamma, gamma)
        - np.einsum("qade,qeab->qbd", gamma, gamma)
    )


def sizes_of_ricci(
    space: str, shape_functions: Grid | Spline, queries: Array
) -> list[float]:
    """Return the Ricci tensor's root-mean-square norm, for each number of cells."""
    # Splines get the sites of quadratic elements.
    elements = shape_functions if isinstance(shape_functions, Grid) else Grid(2)

    sizes = []
    for cells in CELLS:
        corners = np.linspace(*EDGE, cells + 1)
        sites = elements.nodes(corners, corners, corners)
        model = ManifoldInterpolator(space, shape_functions=shape_functions, n_jobs=-1)
        model.fit(sites, kerr_schild(sites))

        squared_norms = np.square(ricci(model, queries)).sum(axis=(1, 2))
        sizes.append(float(np.sqrt(squared_norms.mean())))
    return sizes


def main() -> dict[str, list[float]]:
    queries = np.random.default_rng(0).uniform(*EDGE, (1000, 3))

    lorentzian = {}
    for degree in DEGREES:
        name = f"degree {degree}"
        lorentzian[name] = sizes_of_ricci("lorentzian", Grid(degree), queries)
    for degree in SPLINE_DEGREES:
        name = f"Spline({degree}) on the sites of degree 2"
        lorentzian[name] = sizes_of_ricci("lorentzian", Spline(degree), queries)

    entry_by_entry = {}
    for degree in DEGREES:
        name = f"degree {degree}, entry by entry"
        entry_by_entry[name] = sizes_of_ricci("euclidean", Grid(degree), queries)

    sizes = lorentzian | entry_by_entry
    print_table("RMS norm of the Ricci tensor", [f"N={n}" for n in CELLS], sizes, ".3e")

    figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
    plot_orders(ax, CELLS, lorentzian)
    ax.set_ylabel("RMS norm of the Ricci tensor")
    ax.set_title("An interpolated Kerr–Schild metric approaches a vacuum")
    ax.legend()
    save(figure, "ricci")
    return sizes


if __name__ == "__main__":
    main()
