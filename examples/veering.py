"""Interpolate the reduced stiffness and mass of a beam, through frequency veerings.

The beam is clamped at both ends, and rests on a support with a stiff torsion spring.
As the support moves, the frequencies of the two spans approach and veer apart.
"""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from sksym import ManifoldInterpolator, align_bases

ELEMENTS = 20  # in each span
MODES = 8  # of each reduced model
SHOWN = 4  # the lowest frequencies, which are compared
SPRING = 200.0

# A cubic beam element of unit length: deflection and slope at each end.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
INERTIA = np.array(
    [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
)


def beam(support: float) -> Array:
    """Return the stiffness and mass matrices."""
    size = 4 * ELEMENTS + 2
    stiffness = np.zeros((size, size))
    mass = np.zeros((size, size))

    lengths = np.repeat([support, 1 - support], ELEMENTS) / ELEMENTS
    for element, length in enumerate(lengths):
        own = slice(2 * element, 2 * element + 4)
        scales = [1, length, 1, length]  # since a slope is a deflection over a length
        units = np.outer(scales, scales)
        stiffness[own, own] += units * (BENDING / length**3)
        mass[own, own] += units * (INERTIA * length / 420)

    deflection_at_support = 2 * ELEMENTS
    slope_at_support = deflection_at_support + 1
    stiffness[slope_at_support, slope_at_support] += SPRING

    held = [0, 1, deflection_at_support, size - 2, size - 1]
    free = np.delete(np.arange(size), held)
    return np.array([stiffness, mass])[:, free][:, :, free]


def frequencies(models: Array) -> Array:
    squares = [eigh(stiffness, mass, eigvals_only=True) for stiffness, mass in models]
    return np.sqrt(squares)[:, :SHOWN]


def interpolated_models(sites: Array, models: Array, queries: Array) -> Array:
    """Return the reduced stiffness and mass at each query."""
    modes = [eigh(stiffness, mass)[1][:, :MODES] for stiffness, mass in models]

    # Mode 2 of one model may be mode 1 of the next, so put all in common coordinates.
    _, nominal_mass = beam(0.5)
    aligned, _ = align_bases(modes, inner_product=nominal_mass)
    stiffnesses, masses = aligned.swapaxes(1, 2) @ models.swapaxes(0, 1) @ aligned

    interpolator = ManifoldInterpolator("spd", shape_functions="kriging")
    new_stiffnesses = interpolator.fit(sites, stiffnesses).predict(queries)
    new_masses = interpolator.fit(sites, masses).predict(queries)
    return np.stack([new_stiffnesses, new_masses], axis=1)


def main() -> dict[str, list[float]]:
    sites = np.linspace(0.36, 0.62, 6)
    queries = np.linspace(0.36, 0.62, 131)
    models = np.array([beam(site) for site in sites])
    sampled = frequencies(models)
    truth = frequencies([beam(query) for query in queries])

    between = interpolated_models(sites, models, queries)
    curves = {
        "aligned models, as SPD": frequencies(between),
        "a spline through each frequency": CubicSpline(sites, sampled)(queries),
    }
    misses = {name: np.abs(found / truth - 1) for name, found in curves.items()}
    errors = {name: [miss.mean(), miss.max()] for name, miss in misses.items()}
    title = f"Error in the first {SHOWN} frequencies, from {len(sites)} models"
    print_table(title, ["mean", "worst"], errors, ".2%")

    figure, ax = plt.subplots(figsize=(8, 5.5), layout="constrained")
    ax.plot(queries, truth, color="0.8", lw=5)[0].set_label("full model")
    for (name, found), style in zip(curves.items(), ["C0-", "C1--"], strict=True):
        ax.plot(queries, found, style)[0].set_label(name)
    ax.plot(sites, sampled, "ko")[0].set_label("sampled")
    ax.set(xlabel="position of the support", ylabel="angular frequency")
    figure.legend(loc="outside upper center", ncols=4)
    save(figure, "veering")
    return errors


if __name__ == "__main__":
    main()
