"""A seeded family of measured rotations, poses and covariances, with the truth known.

    python -m tests.estimators.regression.measured_family [first seed] [count]

prints how the learnt smoothing compares with the best of a range of fixed ones, which
is chosen with the truth in hand and the wild values taken out.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Kriging, Spline
from tests.estimators.regression.measured import rms

SPACES = "rotation", "rigid", "spd"


class Problem(NamedTuple):
    space: str
    sites: np.ndarray
    values: np.ndarray
    truth: np.ndarray
    wild: np.ndarray
    unit: float  # of a pose's lengths


def problem(seed, dimension, faults):
    rng = np.random.default_rng(seed)
    space = SPACES[seed % 3]
    count = int(60 * (8 if dimension == 1 else 2.5) ** rng.random())
    sites = rng.random((count, dimension))
    if dimension == 1 and rng.random() < 0.6:
        sites = np.linspace(0, 1, count)[:, None]
    if rng.random() < 0.25:  # each site is measured three times
        sites = sites[::3].repeat(3, axis=0)[:count]
    sites = sites[np.lexsort(sites.T)]

    quickest = 0.1 * count if dimension == 1 else 3
    frequencies = quickest * rng.uniform(-1, 1, (dimension, 6))
    curve = 0.3 * np.sin(sites @ frequencies + rng.uniform(0, 7, 6))
    errors = 0.2 * 10 ** rng.uniform(-1.7, -0.6) * rng.normal(size=(count, 6))

    wild = faults & (rng.random(count) < rng.uniform(0, 0.08))
    jumps = rng.choice([-1, 1], (count, 6)) * rng.uniform(0.5, 0.9, (count, 6))
    if faults and dimension == 1 and rng.random() < 0.5:
        start = rng.integers(count - 10)
        run = slice(start, start + rng.integers(2, 3 + count // 40))
        wild[run] = True
        jumps[run] = jumps[start]
    errors[wild] += jumps[wild]

    unit = 10 ** rng.uniform(-3, 3)
    values = _points(space, curve, errors, unit)
    return Problem(
        space, sites, values, _points(space, curve, 0 * curve, unit), wild, unit
    )


def _points(space, curve, errors, unit):
    turns = Rotation.from_rotvec(curve[:, :3]) * Rotation.from_rotvec(errors[:, :3])
    matrices = turns.as_matrix()
    if space == "rotation":
        return matrices
    if space == "rigid":
        poses = np.tile(np.eye(4), (len(curve), 1, 1))
        poses[:, :3, :3] = matrices
        poses[:, :3, 3] = unit * (curve + errors)[:, 3:]
        return poses
    variances = [1, 2, 4] * np.exp((curve + errors)[:, 3:])
    return matrices * variances[:, None] @ matrices.swapaxes(1, 2)


def error_ratio(case, robust):
    """Return the error of "smooth" over the best fixed one's, at the sound sites."""
    sound = ~case.wild
    on_line = case.sites.shape[1] == 1
    regressor = KarcherMean if on_line else ManifoldInterpolator

    def error(model):
        found = model.predict(case.sites[sound])
        truth = case.truth[sound]
        if case.space == "rigid":
            found[:, :3, 3] /= case.unit
            truth[:, :3, 3] /= case.unit
        return rms(model.space_.distance(found, truth))

    def fixed(choice):
        model = regressor(case.space, shape_functions=choice)
        return error(model.fit(case.sites[sound], case.values[sound]))

    if on_line:
        widths = np.geomspace(3, 60, 9) / len(case.sites)
        choices = [Spline(smoothing=width) for width in widths]
    else:
        choices = [
            Kriging("matern", length_scale=1.5, log_axes=False, noise=noise)
            for noise in np.geomspace(1e-6, 0.1, 8)
        ]
    model = regressor(case.space, shape_functions="smooth", robust=robust)
    return error(model.fit(case.sites, case.values)) / min(map(fixed, choices))


def ratios(seeds, dimension, robust):
    return np.array([error_ratio(problem(s, dimension, robust), robust) for s in seeds])


def main(first=0, count=60):
    for dimension, name in (1, "line"), (2, "scattered"):
        for robust in False, True:
            found = ratios(range(first, first + count), dimension, robust)
            print(
                f"{name}, robust={robust}: median {np.median(found):.2f}, "
                f"worst {found.max():.2f}, over 2: {np.mean(found > 2):.1%}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
