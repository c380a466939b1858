"""Time and memory of `PODInterpolator` as the snapshots get longer."""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np
from measure import duration, print_header, print_row, typical
from scipy import sparse

from sksym import PODInterpolator

RANK = 4
TIMES = 20
SITES = np.random.default_rng(0).uniform([0.1, 0.05], [0.5, 0.15], (12, 2))


def measure(n: int) -> list[str]:
    """Fit 12 runs from a generator, with a sparse mass matrix."""
    x = np.linspace(0, 1, n)[:, None]
    simulation_seconds = []

    def simulate(speed: float, width: float) -> np.ndarray:
        start = time.perf_counter()
        # A Gaussian pulse, made in place so that only the fit's memory is counted.
        run = x - (0.25 + speed * np.linspace(0, 1, TIMES))
        run *= run
        run /= -(width**2)
        np.exp(run, out=run)
        simulation_seconds.append(time.perf_counter() - start)
        return run

    mass = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(n, n), format="csr")
    model = PODInterpolator(RANK, inner_product=mass)

    tracemalloc.start()
    start = time.perf_counter()
    model.fit(SITES, (simulate(*site) for site in SITES))
    fit_seconds = time.perf_counter() - start - sum(simulation_seconds)
    model_bytes, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    query = [[0.3, 0.1]]
    return [
        f"{n:,}",
        duration(fit_seconds),
        duration(typical(partial(model.predict_coordinates, query))),
        duration(typical(partial(model.predict, query))),
        megabytes(8 * n * TIMES * len(SITES)),
        megabytes(model_bytes),
        megabytes(peak_bytes - model_bytes),
    ]


def megabytes(size: int) -> str:
    return f"{size / 1e6:.0f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lengths", type=int, nargs="*", default=[10**5, 10**6])
    print_header(
        "n",
        "fit",
        "predict_coordinates",
        "predict",
        "All runs",
        "Model",
        "Working memory",
    )
    for n in parser.parse_args().lengths:
        print_row(*measure(n))
