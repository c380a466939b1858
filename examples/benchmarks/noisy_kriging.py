"""How kriging's error falls with more noisy sites, and whether its bars hold."""

import warnings

import numpy as np
from measure import print_header, print_row
from numpy.typing import NDArray

from sksym import ManifoldInterpolator
from sksym.shape_functions import Kriging

NOISE = 0.3  # its standard deviation
SITE_COUNTS = [2_000, 20_000, 200_000]
OCTAVES = {"Smooth": 2, "Rough": 8}


def field(sites: NDArray, octaves: int) -> NDArray:
    """Sum waves, each twice as fine as the last, 0.6 times as high, and turned."""
    x, y = sites.T
    total = np.zeros(len(sites))
    for octave in range(octaves):
        angle = 2 * octave + 1
        along = np.cos(angle) * x + np.sin(angle) * y
        total += 0.6**octave * np.sin(3 * 2**octave * along + octave)
    return total


def rms(errors: NDArray) -> float:
    return np.sqrt(np.mean(errors**2))


def compare(
    sites: NDArray, values: NDArray, queries: NDArray, truth: NDArray
) -> list[str]:
    """Return the errors of kriging and of the default, and kriging's over its bars."""
    model = ManifoldInterpolator(shape_functions=Kriging(noise="auto"))
    kriged, bars = model.fit(sites, values).predict(queries, return_std=True)
    with warnings.catch_warnings(action="ignore"):  # it rightly warns of noise
        plain = ManifoldInterpolator().fit(sites, values).predict(queries)

    kriging_error = rms(kriged - truth)
    plain_error = rms(plain - truth)
    # The bars are for a new value, which has noise of its own.
    ratio = np.hypot(kriging_error, NOISE) / rms(bars)
    return [f"{kriging_error:.2g}", f"{plain_error:.2g}", f"{ratio:.2f}"]


def main() -> None:
    rng = np.random.default_rng(0)
    queries = rng.random((1_000, 2))

    print_header("Field", "Sites", "Kriging", "Default weights", "Error over the bars")
    for title, octaves in OCTAVES.items():
        truth = field(queries, octaves)
        for count in SITE_COUNTS:
            sites = rng.random((count, 2))
            values = rng.normal(field(sites, octaves), NOISE)
            print_row(title, f"{count:,}", *compare(sites, values, queries, truth))


if __name__ == "__main__":
    main()
