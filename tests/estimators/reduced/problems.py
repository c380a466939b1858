"""Small problems, each of which suits one method of `PODInterpolator`."""

from functools import cache

import numpy as np
from scipy.stats import qmc

N = 40
X = np.linspace(0, 1, N + 2)[1:-1, None]
ORDERS = np.arange(1, 21)


def string(frequencies, tension=1.0, bend=0.0, loss=0.002):
    """A string that is driven at a point, as a sum over its modes, which may bend."""
    modes = np.sin(np.pi * ORDERS * (X + bend * X * (1 - X)))
    poles = tension * (1 + 1j * loss) * ORDERS[:, None] ** 2 - frequencies**2
    return modes @ (np.sin(0.9 * ORDERS)[:, None] / poles)


def band(a):
    """Peaks that are narrower than the step between the frequencies."""
    return string(np.linspace(0.5, 3.5, 20), tension=1 + 0.5 * a, bend=0.1 * a)


def sweep(a):
    """One steady solution, at a frequency among seven resonances."""
    return string(np.array([0.5 + 7 * a]))


def layers(*exponents):
    """The temperature of a heated wall, whose layers conduct very differently."""
    conductivities = np.repeat(10.0 ** (4 * np.array(exponents)), N // 8)
    steps = np.eye(N) - np.eye(N, k=-1)
    stiffness = steps.T * conductivities @ steps + np.eye(N)
    return np.linalg.solve(stiffness, np.ones((N, 1)))


# For each method, a problem on which it is the best: parameters, runs and rank.
PROBLEMS = {
    "subspaces": (band, 1, 12, 5),
    "local": (sweep, 1, 40, 3),
    "nearest": (layers, 8, 24, 8),
}


def solved(run, sites):
    return np.array([run(*site) for site in sites])


@cache
def data(method):
    run, dimension, count, rank = PROBLEMS[method]
    sites = qmc.Halton(dimension, scramble=False).random(count + 1)[1:]
    queries = np.random.default_rng(0).uniform(0.07, 0.87, (30, dimension))
    return sites, solved(run, sites), queries, solved(run, queries), rank
