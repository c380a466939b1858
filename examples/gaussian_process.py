"""Any regressor can predict covariances, through their tangent features.

Here a Gaussian process tracks a changing covariance from noisy estimates.
"""

import matplotlib.pyplot as plt
import numpy as np
from reporting import print_table, save
from sample_data import Array
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from sksym import (
    KarcherMean,
    LogEuclideanTransformer,
    ManifoldInterpolator,
    SampleCovariance,
    plotting,
)
from sksym.shape_functions import InverseDistance, LocalLinear
from sksym.spaces import SPD

# The height of each row of ellipses in the figure.
ROW_HEIGHT = 0.07


def true_factor(times: Array) -> Array:
    """Return an L with L Lᵀ the covariance at each time: it turns and stretches."""
    cos = np.cos(3 * times)
    sin = np.sin(3 * times)
    stretch = np.exp(0.8 * np.sin(4 * times))
    factors = np.array([[cos * stretch, -0.4 * sin], [sin * stretch, 0.4 * cos]])
    return factors.transpose(2, 0, 1)


def true_covariance(times: Array) -> Array:
    factors = true_factor(times)
    return factors @ factors.swapaxes(1, 2)


def draw(times: Array, rows: dict[str, Array]) -> None:
    """Draw each named series of covariances as a row of ellipses."""
    figure, ax = plt.subplots(figsize=(11, 2.9), layout="constrained")
    for row, tensors in enumerate(rows.values()):
        places = np.c_[times, np.full(len(times), ROW_HEIGHT * row)]
        plotting.ellipses(places, tensors, scale=0.012, ax=ax, facecolors=f"C{row}")

    ax.set_yticks(ROW_HEIGHT * np.arange(len(rows)), rows)
    ax.set(xlabel="time", ylim=(-0.04, 0.18))
    save(figure, "gaussian_process")


def main() -> dict[str, list[float]]:
    rng = np.random.default_rng(0)
    times = np.linspace(0, 1, 25)[:, None]
    queries = rng.uniform(size=(300, 1))

    # Each estimate comes from only 15 samples of the two channels.
    epochs = true_factor(times[:, 0]) @ rng.normal(size=(len(times), 2, 15))
    estimates = SampleCovariance().fit_transform(epochs)

    process = GaussianProcessRegressor(1.0 * RBF(0.3) + WhiteKernel(0.1))
    models = {
        "Gaussian process": TransformedTargetRegressor(
            process, transformer=LogEuclideanTransformer("karcher")
        ),
        "KarcherMean, LocalLinear": KarcherMean(shape_functions=LocalLinear(0.06)),
        "entry by entry, linear": ManifoldInterpolator(
            "euclidean", shape_functions="linear"
        ),
        "nearest estimate": ManifoldInterpolator(
            shape_functions=InverseDistance(neighbors=1)
        ),
    }

    truth = true_covariance(queries[:, 0])
    errors = {}
    for name, model in models.items():
        found = model.fit(times, estimates).predict(queries)
        errors[name] = [SPD().distance(found, truth).mean()]
    print_table(
        "Mean distance from the true covariance at unseen times", ["error"], errors
    )

    rows = {
        "Gaussian process": models["Gaussian process"].predict(times),
        "estimates": estimates,
        "truth": true_covariance(times[:, 0]),
    }
    draw(times, rows)
    return errors


if __name__ == "__main__":
    main()
