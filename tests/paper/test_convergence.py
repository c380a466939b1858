"""Elements of degree k converge with order k + 1, and their gradients with order k."""

import numpy as np
import pytest

from sksym import KarcherMean, ManifoldInterpolator
from sksym.shape_functions import Grid, Mesh
from tests.cases import CASES
from tests.shape_functions.helpers import kuhn_mesh


def errors(regressor, elements, degree, cells, case, field, queries):
    dimension = queries.shape[1]
    even = np.linspace(0, 1, cells + 1)
    axes = [even + 0.1 * even * (1 - even)] * dimension
    shape_functions = Grid(degree)
    sites = shape_functions.nodes(*axes)
    if elements == "simplices":
        vertices, simplices = kuhn_mesh(*axes)
        shape_functions = Mesh(simplices, degree)
        sites = shape_functions.nodes(vertices)
    model = regressor(case.space, shape_functions=shape_functions).fit(
        sites, field(sites)
    )
    values, gradient = model.predict(queries), model.predict_gradient(queries)
    truth = case.canonical
    if case.canonical is not np.asarray:  # differentiate the projector
        gradient = gradient @ values[:, None].swapaxes(2, 3)
        gradient = gradient + gradient.swapaxes(2, 3)
    steps = 1e-5 * np.eye(dimension)
    slopes = [truth(field(queries + h)) - truth(field(queries - h)) for h in steps]
    return np.array(
        [
            np.linalg.norm(truth(values) - truth(field(queries))),
            np.linalg.norm(gradient - np.stack(slopes, axis=1) / 2e-5),
        ]
    )


@pytest.mark.parametrize("regressor", [ManifoldInterpolator, KarcherMean])
@pytest.mark.parametrize("elements", ["grid", "simplices"])
@pytest.mark.parametrize(
    ("name", "dimension", "degree", "cells"),
    [
        ("spd", 1, 3, 4),
        ("spd", 2, 1, 4),
        pytest.param("lorentzian", 2, 2, 4, marks=pytest.mark.slow),
        pytest.param("grassmann", 2, 2, 4, marks=pytest.mark.slow),
        pytest.param("so3", 3, 1, 4, marks=pytest.mark.slow),
        pytest.param("sphere", 2, 2, 4, marks=pytest.mark.slow),
        pytest.param("lorentzian", 4, 1, 3, marks=pytest.mark.slow),
    ],
)
def test_orders(regressor, elements, name, dimension, degree, cells, rng):
    case = CASES[name]
    arguments = case, case.field(rng, dimension), rng.uniform(size=(200, dimension))
    coarse, fine = (
        errors(regressor, elements, degree, n, *arguments) for n in (cells, 2 * cells)
    )
    assert np.log2(coarse / fine) == pytest.approx([degree + 1, degree], abs=0.25)
