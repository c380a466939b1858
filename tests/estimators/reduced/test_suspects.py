"""Runs that are finite, but vanished or diverged. Any other warning is an error."""

import numpy as np
import pytest
from scipy.stats import qmc

from sksym import PODInterpolator
from tests.estimators.reduced.test_pod import N, runs

pytestmark = pytest.mark.filterwarnings("error")

SPEEDS = np.linspace(0.1, 0.5, 12)


def with_zigzag(snapshots, row, size):
    """Add the pattern of an unstable time step, of this size beside the run's."""
    growth = np.exp(np.linspace(-8, 0, snapshots.shape[2]))
    zigzag = np.outer((-1.0) ** np.arange(N), growth)
    zigzag *= size * np.linalg.norm(snapshots[row]) / np.linalg.norm(zigzag)
    return snapshots + (np.arange(len(snapshots)) == row)[:, None, None] * zigzag


@pytest.mark.parametrize("noise", [1e-30, 1e-12])
@pytest.mark.parametrize("count", [1, 3])
def test_runs_that_are_zero_but_for_rounding_are_named(noise, count, rng):
    solutions = runs(SPEEDS)[..., -1]
    solutions[:count] = noise * rng.normal(size=(count, N))
    rows = ", ".join(map(str, range(count)))
    with pytest.warns(UserWarning, match=f"At runs? {rows}, .* zero but for rounding"):
        PODInterpolator(3).fit(SPEEDS, solutions)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.3, 1e9])
@pytest.mark.parametrize("row", [0, 5, 11])
@pytest.mark.parametrize("times", [slice(None), slice(-1, None)])
def test_a_run_that_diverged_is_named(size, row, times):
    snapshots = with_zigzag(runs(SPEEDS)[..., times], row, size)
    with pytest.warns(UserWarning, match=f"At run {row}, .* a large part.*diverged"):
        PODInterpolator(4).fit(SPEEDS, snapshots)


def test_it_is_named_among_two_parameters_and_repeats():
    sites = qmc.scale(qmc.Halton(2, scramble=False).random(16), [0.1, 0.1], [0.4, 0.16])
    sites = sites[[0, 0, *range(16)]]
    with pytest.warns(UserWarning, match="At run 9, .* a large part"):
        PODInterpolator(4).fit(sites, with_zigzag(runs(sites), 9, 0.1))


def test_sound_runs_are_not_suspected():
    far_apart = np.r_[np.linspace(0.1, 0.2, 11), 0.5]
    PODInterpolator(4).fit(far_apart, runs(far_apart))
    PODInterpolator(4).fit(SPEEDS, runs(SPEEDS) * 1e60 ** SPEEDS[:, None, None])
