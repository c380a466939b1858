"""Where `next_site` sends the next sample."""

import numpy as np
import pytest
from scipy.stats import qmc

from sksym import ManifoldInterpolator
from sksym.shape_functions import Grid, Kriging, Spline

CHOICES = ["linear", "rbf", "kriging", Kriging(noise=0.1)]


@pytest.mark.slow
@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("field", [lambda x: x > 0.7, lambda x: x, np.ones_like])
def test_a_sampled_site_is_never_picked_over_another(regressor, choice, field):
    sites = np.linspace(0, 1, 9)
    model = regressor("euclidean", shape_functions=choice).fit(
        sites, 1.0 * field(sites)
    )
    assert model.next_site([0, 0.0625]) == 1
    assert model.next_site([*sites, 1e-6]) == 9
    assert model.next_site([0.75]) == 0


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_site_is_recognized_through_rounding(kind):
    sites = np.arange(10) / 10
    model = ManifoldInterpolator("euclidean", shape_functions="linear")
    model.fit(sites, 1.0 * (sites > 0.65))
    assert model.next_site(np.array([0.1 * 7, 0.05], kind)) == 1


def test_a_site_is_recognized_a_period_on():
    sites = np.arange(8.0)
    model = ManifoldInterpolator("euclidean", shape_functions=Spline(period=8))
    assert model.fit(sites, np.sin(sites)).next_site([11, 3.1]) == 1


def test_where_errors_are_equal_the_widest_gap_wins(regressor):
    # Linear weights miss x² by one at each inner site, and by more at the ends.
    sites = np.arange(10.0)
    model = regressor("euclidean", shape_functions="linear").fit(sites, sites**2)
    assert model.next_site([4.1, 5.2, 3.45, 4.7]) == 2


def test_the_gap_is_weighed_against_the_errors(regressor):
    # The errors are 0.5 at sites 2 and 4, 1 at site 3, and a tenth of those at 8 to 10.
    values = np.zeros(14)
    values[[3, 9]] = 1, 0.1
    model = regressor("euclidean", shape_functions="linear").fit(np.arange(14), values)
    assert model.next_site([9.5, 3.1]) == 1
    assert model.next_site([3.01, 9.5]) == 1


@pytest.mark.parametrize("choice", CHOICES[1:])
def test_sampling_leaves_a_point_or_a_line(choice):
    candidates = [[0.1, 0.1], [0.6, 0.6], [1, -1], [0.4, 0.5]]
    model = ManifoldInterpolator("euclidean", shape_functions=choice)
    assert model.fit([[0, 0]], [1]).next_site(candidates) == 2
    steps = np.linspace(0, 1, 5)
    assert model.fit(np.c_[steps, steps], steps**2).next_site(candidates) == 2


def test_kriging_fills_the_gap_along_the_axis_that_matters():
    sites = Grid().nodes([0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9, 1], [0, 0.05, 0.95, 1])
    values = np.sin(9 * sites[:, 0]) + 0.01 * sites[:, 1]
    model = ManifoldInterpolator("euclidean", shape_functions="kriging")
    assert model.fit(sites, values).next_site([[0.2, 0.5], [0.5, 0.05]]) == 1


def test_few_sites_do_not_write_off_an_axis_that_seems_idle():
    sites = Grid().nodes([0, 0.3, 0.7, 1], [0, 1])
    values = np.sin(3 * sites[:, 0]) + np.sin(np.pi * sites[:, 1])
    candidates = [[0.5, 0], [0.3, 0.5]]

    learnt = ManifoldInterpolator("euclidean", shape_functions=Kriging("matern"))
    learnt.fit(sites, values)
    along, across = learnt.shape_functions_.length_scale
    assert across > 10 * along
    assert learnt.next_site(candidates) == 1

    given = ManifoldInterpolator("euclidean", shape_functions=learnt.shape_functions_)
    assert given.fit(sites, values).next_site(candidates) == 0


@pytest.mark.slow
def test_kriging_samples_better_than_halton_points():
    def field(sites):
        x, y = sites.T
        return np.c_[np.sin(5 * x + 2 * y), np.exp(2 * x * y) / 3]

    candidates = Grid().nodes(*[np.linspace(0, 1, 13)] * 2)
    queries = np.random.default_rng(0).random((200, 2))
    model = ManifoldInterpolator("euclidean", shape_functions="kriging")

    def error(sites):
        found = model.fit(sites, field(sites)).predict(queries)
        return np.linalg.norm(found - field(queries), axis=1).mean()

    halton = qmc.Halton(2, scramble=False).random(21)[1:]
    sites = halton[:5]
    while len(sites) < len(halton):
        sites = np.r_[
            sites, [candidates[model.fit(sites, field(sites)).next_site(candidates)]]
        ]
    assert error(sites) < error(halton)
