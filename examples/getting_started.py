"""Map the covariance of a plate's vibration from 40 sensors, and place the next one."""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from scipy.linalg import expm

from sksym import ManifoldInterpolator, SampleCovariance, plotting
from sksym.shape_functions import Grid
from sksym.spaces import SPD


def mixing(x: float, y: float) -> Array:
    """Return the symmetric matrix that turns white noise into the vibration here."""
    coupling = np.sin(4 * y) / 2
    return expm([[np.cos(3 * x) / 2, coupling], [coupling, -x / 2]])


def median_error(covariances: Array, places: Array) -> float:
    truth = [mixing(x, y) @ mixing(x, y) for x, y in places]
    return np.median(SPD().distance(covariances, truth))


def main() -> dict[str, list[float]]:
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(40, 2))
    recordings = np.array([mixing(x, y) @ rng.normal(size=(2, 300)) for x, y in sites])
    covariances = SampleCovariance().fit_transform(recordings)

    model = ManifoldInterpolator(shape_functions="smooth").fit(sites, covariances)
    grid = Grid().nodes(np.linspace(0, 1, 15), np.linspace(0, 1, 15))
    predicted, error_bars = model.predict(grid, return_std=True)
    next_sensor = grid[model.next_site(grid)]

    errors = {
        "recorded, at the sensors": [median_error(covariances, sites)],
        "predicted, on the grid": [median_error(predicted, grid)],
    }
    print_table("Median distance from the true covariance", ["error"], errors)

    figure, ax = plt.subplots(figsize=(6.4, 4.6), layout="constrained")
    plotting.ellipses(grid, predicted, array=error_bars, clim=(None, None), ax=ax)
    figure.colorbar(ax.collections[0], label="expected error")
    ax.plot(*sites.T, "k.")
    ax.plot(*next_sensor, "r*", markersize=14)
    save(figure, "getting_started")
    return errors


if __name__ == "__main__":
    main()
