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

ELEMENTS, MODES, SHOWN = 20, 8, 4  # elements in each span
SPRING = 200.0

# A cubic beam element of unit length: deflection and slope at each end.
BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
INERTIA = np.array(
    [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
)


def beam(support: float) -> Array:
    """Return the stiffness and mass matrices."""
    size, middle = 4 * ELEMENTS + 2, 2 * ELEMENTS
    matrices = np.zeros((2, size, size))
    for k, h in enumerate(np.repeat([support, 1 - support], ELEMENTS) / ELEMENTS):
        own, units = slice(2 * k, 2 * k + 4), np.outer(*[[1, h, 1, h]] * 2)
        matrices[:, own, own] += units * [BENDING / h**3, INERTIA * h / 420]
    matrices[0, middle + 1, middle + 1] += SPRING
    free = np.delete(np.arange(size), [0, 1, middle, size - 2, size - 1])
    return matrices[:, free][:, :, free]


def frequencies(pencils: Array) -> Array:
    return np.sqrt([eigh(k, m, eigvals_only=True)[:SHOWN] for k, m in pencils])


def main() -> dict[str, list[float]]:
    sites, queries = np.linspace(0.36, 0.62, 6), np.linspace(0.36, 0.62, 131)
    models = np.array([beam(site) for site in sites])
    modes = np.array([eigh(k, m)[1][:, :MODES] for k, m in models])

    # Mode 2 of one model may be mode 1 of the next, so put all in common coordinates.
    aligned, _ = align_bases(modes, inner_product=beam(0.5)[1])
    local = aligned.swapaxes(1, 2) @ models.swapaxes(0, 1) @ aligned
    interpolator = ManifoldInterpolator("spd", shape_functions="kriging")
    between = [interpolator.fit(sites, own).predict(queries) for own in local]

    truth, sampled = frequencies([beam(q) for q in queries]), frequencies(models)
    curves = {
        "aligned models, as SPD": frequencies(np.swapaxes(between, 0, 1)),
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
