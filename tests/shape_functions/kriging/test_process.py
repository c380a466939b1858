"""Kriging with known settings, beside scikit-learn, SciPy and its own definition."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.linalg import null_space
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from sksym.shape_functions import Kriging
from sksym.shape_functions._base import BindingRecord
from sksym.shape_functions._kriging.likelihood import Likelihood, Sample
from sksym.shape_functions._kriging.settings import Calibration, Settings
from tests.shape_functions.helpers import (
    close,
    fit,
    jet,
    scattered,
    uniform,
    weights_at,
)

SITES, QUERIES = scattered(16, 2, seed=3), 1.4 * uniform(9, 2, seed=1) - 0.2
VALUES = np.sin(3 * SITES + SITES[:, ::-1])
LENGTHS = np.array([0.3, 0.5])
# On sites that were divided by their lengths.
PEERS = {
    "matern": kernels.Matern(1.0, nu=2.5),
    "gaussian": kernels.RBF(1.0),
    "inverse_multiquadric": kernels.RationalQuadratic(1.0, alpha=0.5),
}
KERNELS = [*PEERS, "cubic"]


def known(kernel, **options):
    return Kriging(kernel, **{"length_scale": LENGTHS, "log_axes": False} | options)


def peer(kernel, noise):
    """An unknown mean is the limit of a constant kernel that grows."""
    prior = PEERS[kernel] + kernels.ConstantKernel(1e6)
    return GaussianProcessRegressor(prior, alpha=noise, optimizer=None)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("kernel", PEERS)
def test_means_and_variances_equal_those_of_scikit_learn(kernel, noise):
    weights = 0.5 + uniform(len(SITES))
    basis = fit(known(kernel, noise=noise), SITES, weights)
    process = peer(kernel, noise / weights).fit(SITES / LENGTHS, VALUES[:, 0])
    means, deviations = process.predict(QUERIES / LENGTHS, return_std=True)
    close(basis.stencil(QUERIES).combine(VALUES[:, 0]), means, 1e-5)
    close(basis.variance(QUERIES), deviations**2 + noise / np.median(weights), 1e-5)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_cubic_kernel_is_scipys(noise):
    found = weights_at(known("cubic", noise=noise), SITES, QUERIES) @ VALUES
    expected = RBFInterpolator(SITES / LENGTHS, VALUES, kernel="cubic", smoothing=noise)
    close(found, expected(QUERIES / LENGTHS), 1e-10)


def test_gains_are_the_fall_in_the_variances():
    basis, targets = fit(known("matern"), SITES), uniform(20, 2, seed=5)

    def total(sites):
        process = peer("matern", 0).fit(sites / LENGTHS, np.zeros(len(sites)))
        return np.square(process.predict(targets / LENGTHS, return_std=True)[1]).sum()

    falls = [total(SITES) - total(np.r_[SITES, [query]]) for query in QUERIES]
    close(basis.gains(QUERIES, targets), falls, 1e-5)


@pytest.mark.parametrize("log_axes", [[1], [-1], 1, [False, True]])
def test_a_logarithmic_axis_is_the_logarithm_of_the_sites(log_axes):
    def raised(points):
        return np.c_[points[:, 0], np.exp(3 * points[:, 1])]

    found = weights_at(
        known("matern", log_axes=log_axes), raised(SITES), raised(QUERIES)
    )
    close(found, weights_at(known("matern"), SITES, QUERIES), 1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_derivatives_match_differences_on_both_sides_of_the_knee(kernel):
    basis = fit(known(kernel, log_axes=[0]), SITES + 0.4)
    queries = np.r_[QUERIES + 0.4, [[0.01, 0.5], [0.15, 0.9]], SITES[5:7] + 0.4]
    _, gradient, hessian = jet(basis.stencil(queries, 2), VALUES)
    for axis, step in enumerate(1e-6 * np.eye(2)):
        above, below = (
            jet(basis.stencil(queries + s, 1), VALUES) for s in (step, -step)
        )
        for order, exact in enumerate([gradient, hessian]):
            difference = (above[order] - below[order]) / 2e-6
            close(exact[:, axis], difference, 1e-5 * np.abs(exact).max())


@pytest.mark.parametrize("kernel", KERNELS)
def test_features_combine_coefficients_among_many_sites(kernel):
    sites = 0.4 + uniform(420, 2)
    basis = fit(known(kernel, log_axes=[0], noise=1e-3), sites)
    table = basis.coefficients(np.sin(sites))
    assert len(table) > len(sites)
    found = jet(basis.features(QUERIES + 0.4, 2), table)
    expected = jet(basis.stencil(QUERIES + 0.4, 2), np.sin(sites))
    for part, exact in zip(found, expected, strict=True):
        close(part, exact, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("kernel", KERNELS)
def test_leaving_a_site_out_equals_a_refit(kernel, noise):
    sites, weights = uniform(12, 2), 0.5 + uniform(12, seed=1)
    spec, values = known(kernel, noise=noise), np.sin(3 * sites)
    found = fit(spec, sites, weights).leave_one_out(np.arange(12)).combine(values)
    for row, rest in enumerate(~np.eye(12, dtype=bool)):
        refit = fit(spec, sites[rest], weights[rest])
        close(found[row], refit.stencil(sites[[row]]).combine(values[rest])[0], 1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_error_bars_grow_away_from_a_line_of_sites(kernel):
    line = np.linspace(0, 1, 6)[:, None] * [1, 2]
    basis = fit(known(kernel, length_scale=1), line)
    on, near, far = basis.variance(line[2] + np.outer([0, 0.1, 0.3], [1, -2]))
    assert on < 1e-12
    assert 1e-3 < near < far


def test_a_calibration_from_release_0_3_gives_the_bars_that_it_gave_then():
    sites = np.indices((7, 5)).reshape(2, -1).T / [6, 4]
    stored = Calibration(amplitude=1.0, spread=1.0, cautious_amplitude=10.0)
    record = BindingRecord(amplitude=1.0, calibration=stored)
    basis = known("gaussian", length_scale=0.4)._bind(sites, np.ones(35), record)

    queries = np.array([[0.4, 0.5], [0.5, 0.4], [0.1, 0.1], [1.2, 0.5]])
    close(basis.error_bars(queries), [0.0087726, 0.0299657, 0.0408581, 0.1588267], 1e-6)


def test_a_constant_column_is_ignored():
    spec = known("matern", length_scale=0.4)
    wide = [np.insert(points, 1, 273.15, axis=1) for points in (SITES, QUERIES)]
    close(weights_at(spec, *wide), weights_at(spec, SITES, QUERIES), 1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_cost_and_its_slope_follow_the_definition(kernel):
    count, settings = len(SITES), Settings(kernel, LENGTHS, np.zeros(2, bool), 0.01)
    sample = Sample(SITES, np.ones(count), np.arange(count), VALUES)
    likelihood = Likelihood(sample, settings)

    def definition(logs):
        points = SITES / np.exp(logs[:2])
        if kernel == "cubic":
            tail = np.c_[np.ones(count), SITES]
            matrix = np.linalg.norm(points[:, None] - points, axis=2) ** 3
        else:
            tail, matrix = np.ones((count, 1)), PEERS[kernel](points)
        free = null_space(tail.T)
        inverse = np.linalg.inv(
            free.T @ (matrix + np.exp(logs[2]) * np.eye(count)) @ free
        )
        misfit = np.trace(free @ inverse @ free.T @ VALUES @ VALUES.T)
        return np.log(misfit) - np.log(np.linalg.eigvalsh(inverse)).mean()

    logs = np.array([-1.25, -0.75, -4.5])
    cost, slope = likelihood._evaluate(logs)
    close(cost, definition(logs), 1e-6)
    steps = 1e-5 * np.eye(3)
    close(
        slope,
        [(definition(logs + s) - definition(logs - s)) / 2e-5 for s in steps],
        1e-5,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "rbf"}, "kernel must be one of 'auto', 'matern'"),
        ({"length_scale": 0}, "length_scale must be"),
        ({"length_scale": "long"}, "length_scale must be"),
        ({"length_scale": [1, 2, 3]}, "each of the 2 axes"),
        ({"length_scale": [1, np.nan]}, "length_scale must be"),
        ({"log_axes": [2]}, "log_axes must be"),
        ({"log_axes": [True]}, "log_axes must be"),
        ({"log_axes": "all"}, "log_axes must be"),
        ({"log_axes": True}, "axis 0, but a site is at 0"),
        ({"noise": -1}, "noise, unless it is 'auto', must be"),
        ({"noise": "some"}, "noise, unless it is 'auto', must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit(Kriging(**options), SITES)
