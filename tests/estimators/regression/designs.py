"""A seeded family of the designs and fields that kriging meets in practice."""

import sys
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

from sksym import ManifoldInterpolator
from sksym.shape_functions import Kriging

DESIGNS = "grid", "jittered", "star", "replicates", "constant", "few", "scattered"
FIELDS = "additive", "product", "ridge", "bump", "kink"


class Problem(NamedTuple):
    name: str
    sites: np.ndarray
    values: np.ndarray
    queries: np.ndarray
    new_values: np.ndarray  # with noise of their own
    noise: object  # the argument of Kriging


def draw_sites(design, dimension, rng):
    if design in ("grid", "jittered"):
        levels = rng.integers(3, [9, 7, 5][dimension - 1], dimension)
        sites = np.array(list(product(*(np.linspace(0, 1, n) for n in levels))))
        return sites + (design == "jittered") * rng.normal(0, 1e-3, sites.shape)
    if design == "star":  # one factor at a time
        steps = np.array([-0.5, -0.25, 0.25, 0.5])[:, None, None] * np.eye(dimension)
        return 0.5 + np.r_[np.zeros((1, dimension)), steps.reshape(-1, dimension)]
    if design == "few":
        return rng.random((dimension + rng.integers(1, 8), dimension))
    if design == "replicates":
        sites = rng.random((rng.integers(6, 16), dimension))
        return sites.repeat(rng.choice([2, 5, 20]), axis=0)
    return rng.random((rng.integers(10, 41), dimension))


def draw_field(kind, dimension, rng):
    rates, phases = rng.uniform(1, 5, dimension), rng.uniform(0, 6, dimension)
    centre, powers = rng.uniform(0.2, 0.8, dimension), rng.random(dimension) < 0.4

    def terms(x):
        return np.where(powers, x ** np.ceil(rates / 2), np.sin(rates * x + phases))

    return {
        "additive": lambda x: terms(x).sum(axis=1),
        "product": lambda x: (1.5 + terms(x)).prod(axis=1),
        "ridge": lambda x: np.sin(x @ rates / dimension**0.5 + phases[0]),
        "bump": lambda x: 1 / (1 + np.square(rates * (x - centre)).sum(axis=1)),
        "kink": lambda x: np.abs((x - centre) @ rates) + terms(x)[:, 0],
    }[kind]


def draw_problem(seed):
    rng = np.random.default_rng(seed)
    design, kind = DESIGNS[seed % len(DESIGNS)], FIELDS[seed % len(FIELDS)]
    dimension, width = rng.choice([1, 2, 2, 3]), rng.choice([1, 1, 3])
    sites, queries = draw_sites(design, dimension, rng), rng.random((100, dimension))
    fields = [draw_field(kind, dimension, rng) for _ in range(width)]
    noisy = design == "replicates" or rng.random() < 0.25
    noise, units = (
        noisy * rng.choice([0.01, 0.05, 0.2]),
        1e3 ** rng.integers(0, 3, width),
    )

    def measure(points):
        exact = np.column_stack([field(points) for field in fields])
        return units * (exact + rng.normal(0, noise, exact.shape))

    values, new_values = measure(sites), measure(queries)
    if design == "constant":
        sites, queries = (np.insert(x, 1, 20.0, axis=1) for x in (sites, queries))
    name = f"{seed}: {design} {sites.shape}, {kind}, noise {noise}"
    return Problem(name, sites, values, queries, new_values, "auto" if noisy else 0)


def error_over_bars(seed):
    """Return the root-mean-square error over the bars', and whether they warned."""
    problem = draw_problem(seed)
    model = ManifoldInterpolator(
        "euclidean", shape_functions=Kriging(noise=problem.noise)
    )
    model.fit(problem.sites, problem.values)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "These error bars")
        found, std = model.predict(problem.queries, return_std=True)
    warned = any("error bars" in str(warning.message) for warning in caught)
    return np.linalg.norm(found - problem.new_values) / np.linalg.norm(std), warned


if __name__ == "__main__":  # on seeds that had no part in choosing the constants
    edges, results = [0, 0.1, 1 / 3, 3, 10, np.inf], []
    for seed in range(50_000, 50_000 + int((sys.argv[1:] or [2_000])[0])):
        try:
            results.append(error_over_bars(seed))
        except ValueError as error:  # two sites may be too close to extrapolate from
            print(draw_problem(seed).name, error)
            continue
        if results[-1][0] > 10 and not results[-1][1]:
            print(draw_problem(seed).name, f"{results[-1][0]:.0f} times, in silence")
    ratios, warned = np.transpose(results)
    counts = [np.histogram(ratios[warned == mark], edges)[0] for mark in (0, 1)]
    for low, high, silent, loud in zip(edges, edges[1:], *counts, strict=False):
        print(f"{low:.2g} to {high:.2g}: {silent} fits, and {loud} with a warning")
