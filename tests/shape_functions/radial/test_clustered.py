"""Sites along lines, tracks and boreholes, whose nearest do not surround a query."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from sksym import ManifoldInterpolator
from sksym.shape_functions import RBF, InverseDistance, LocalLinear
from tests.shape_functions.helpers import close, fit, jet, lattice, uniform


def transects(count, wobble=0.0):
    """Return four parallel lines that share no spacing."""
    sites = np.concatenate(
        [lattice(np.linspace(0, 1, count + 7 * k), [k / 3]) for k in range(4)]
    )
    return sites + wobble * (uniform(*sites.shape) - 0.5)


def tracks(dimension, count):
    """Return gently bent tracks that cross the unit cube."""
    start, end, bend = uniform(3, 2 * dimension, 1, dimension, seed=4)
    t = np.linspace(0, 1, count)[:, None]
    sites = start + t * (end - start) + t * (1 - t) * (bend - 0.5)
    return sites.reshape(-1, dimension)


def boreholes():
    heads = enumerate(uniform(7, 2, seed=2))
    return np.concatenate(
        [lattice([x], [y], np.linspace(0, 1 - k / 20, 300)) for k, (x, y) in heads]
    )


def with_dropouts():
    sites = lattice(np.linspace(0, 1, 600), range(4))
    return sites[uniform(len(sites)) > 0.1]


LAYOUTS = {
    "transects": transects(550),
    "wobbly": transects(550, 1e-4),
    "rough": transects(550, 3e-3),
    "few and wobbly": transects(200, 3e-4),
    "dropouts": with_dropouts(),
    "boreholes": boreholes(),
    "4-D": tracks(4, 300),
    "7-D": tracks(7, 150),
    "clumps": (uniform(6, 1, 2) + 1e-3 * uniform(6, 350, 2)).reshape(-1, 2),
    "bursts": lattice(range(4), np.linspace(0, 0.05, 60)).sum(axis=1, keepdims=True),
}


def between(sites, count=60):
    rng = np.random.default_rng(1)
    corners = sites[rng.integers(len(sites), size=(count, 4))]
    return np.einsum("qk,qkd->qd", rng.dirichlet([0.4] * 4, count), corners)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings("ignore:The prediction at query")  # one reaches 8.6σ
def test_auto_keeps_a_linear_field_and_its_noise(regressor, layout):
    sites = LAYOUTS[layout]
    queries, slope = between(sites), np.arange(1, sites.shape[1] + 1)
    noise = np.random.default_rng(0).standard_normal(len(sites))
    model = regressor("euclidean").fit(sites, np.c_[sites @ slope, noise])
    field, noise = model.predict(queries).T
    close(field, queries @ slope, 1e-8)
    assert noise.std() < 2.5
    assert np.abs(noise).max() < 12


def test_slope_across_a_line_is_found_on_it():
    sites = LAYOUTS["transects"]
    model = ManifoldInterpolator().fit(sites, sites @ [3, -2])
    close(model.predict_gradient(sites[::97]) - [3, -2], 0, 1e-7)


def test_derivatives_in_a_gap_match_differences():
    sites = LAYOUTS["wobbly"]
    basis, queries = fit("auto", sites), between(sites)
    values = np.sin(3 * sites).sum(axis=1)
    gradient = jet(basis.stencil(queries, 1), values)[1]
    above, below = (
        basis.stencil(np.add(queries, [0, h])).combine(values) for h in (1e-7, -1e-7)
    )
    close(gradient[:, 1], (above - below) / 2e-7, 1e-3)


def test_nearest_sites_are_kept_where_they_serve():
    sites = LAYOUTS["transects"]
    values, along = np.sin(40 * sites[:, 0]), lattice(uniform(20), [1 / 3])
    line = sites[:, 1] == 1 / 3
    peer = RBFInterpolator(sites[line, :1], values[line], 30, kernel="cubic")
    model = ManifoldInterpolator().fit(sites, values)
    close(model.predict(along), peer(along[:, :1]), 1e-9)
    close(model.predict(sites[::50]), values[::50], 1e-9)


def test_order_units_and_pickling_do_not_matter():
    sites = LAYOUTS["4-D"]
    queries, values = between(sites), np.sin(3 * sites).sum(axis=1)
    order, units = np.argsort(uniform(len(sites))), [1e-6, 1, 30, 1e9]
    expected = ManifoldInterpolator().fit(sites, values).predict(queries)
    model = ManifoldInterpolator().fit(sites[order] * units, values[order])
    close(pickle.loads(pickle.dumps(model)).predict(queries * units), expected, 1e-7)


@pytest.mark.slow
def test_leave_one_out_sees_a_site_in_a_gap():
    sites = np.r_[[[0.4, 0.15]], LAYOUTS["transects"]]
    values = sites @ [1, 2]
    values[0] += 0.5
    close(ManifoldInterpolator().fit(sites, values).loo_errors()[0], 0.5, 1e-9)


EXPLICIT = [
    RBF(neighbors=30),
    RBF("linear", neighbors=8),
    RBF("quintic", neighbors=20),
    LocalLinear(neighbors=10),
    InverseDistance(neighbors=4),
]


@pytest.mark.slow
@pytest.mark.parametrize("spec", EXPLICIT, ids=repr)
@pytest.mark.parametrize("layout", ["transects", "rough", "boreholes", "4-D"])
def test_explicit_neighbors_get_one_warning(regressor, spec, layout):
    sites = LAYOUTS[layout]
    with pytest.warns(UserWarning, match="cannot determine") as caught:
        model = regressor(shape_functions=spec).fit(sites, sites[:, 0])
    assert len(caught) == 1
    pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize("spec", [RBF(neighbors=2), LocalLinear(neighbors=2)], ids=repr)
def test_too_few_neighbors_get_a_warning(spec):
    with pytest.warns(UserWarning, match="has 3 terms"):
        ManifoldInterpolator(shape_functions=spec).fit(uniform(50, 2), uniform(50))


@pytest.mark.parametrize("spec", EXPLICIT, ids=repr)
@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_clouds_get_no_warning(spec, dimension):
    sites = np.random.default_rng(0).standard_normal((600, dimension))
    if dimension == 1:
        sites = np.linspace(0, 1, 600)[:, None] ** 1.5
    model = ManifoldInterpolator(shape_functions=spec).fit(sites, np.ones(600))
    close(model.predict(sites[:3] / 2), 1, 1e-7)
