"""The library against the paper's four algorithms, as `docs/paper.md` prints them."""

import re
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

from sksym import KarcherMean, ManifoldInterpolator, karcher_mean
from tests.cases import CASES, assert_same_span, random_spd
from tests.process import ROOT

pytestmark = pytest.mark.usefixtures("path")


def code_on(page):
    """Run a page's Python blocks as a module. The page is their only copy."""
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```$", text, re.S | re.M)
    module = ModuleType(page.stem)
    exec(compile("\n".join(blocks), page.name, "exec"), vars(module))
    return module


paper = code_on(ROOT / "docs" / "paper.md")

SITES = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.4, 0.6], [0.7, 0.2]])
QUERIES = np.array([[0.3, 0.3], [0.9, 0.6], [1.2, -0.1]])
PHI = RBFInterpolator(SITES, np.eye(6), kernel="cubic")(QUERIES)  # some are negative

MATRICES = ["spd", "lorentzian", "split"]
SUBSPACES = ["grassmann", "grassmann-fat", "grassmann-tall"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRICES + SUBSPACES)
@pytest.mark.parametrize("reference", ["origin", "karcher", 4, -1, "point"])
def test_algorithms_1_and_3(name, reference, rng):
    case = CASES[name]
    *values, point = case.points(rng, 7)
    closed, iterative = paper.algorithm_1, paper.algorithm_2
    if name in SUBSPACES:
        closed, iterative = paper.algorithm_3, paper.algorithm_4
    mean = iterative(values, np.full(6, 1 / 6), values[0])
    named = {"origin": case.origin, "karcher": mean, "point": point}
    bar = named[reference] if reference in named else values[reference]
    model = ManifoldInterpolator(reference=point if reference == "point" else reference)
    model.fit(SITES, values)
    case.assert_close(model.reference_, bar, 2e-10)
    case.assert_close(
        model.predict(QUERIES), [closed(values, w, bar) for w in PHI], 1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRICES)
def test_algorithm_2(name, rng):
    values = CASES[name].points(rng, 6)
    found = KarcherMean(shape_functions="rbf").fit(SITES, values).predict(QUERIES)
    assert_allclose(
        found, [paper.algorithm_2(values, w, values[0]) for w in PHI], atol=1e-9
    )


@pytest.mark.parametrize("name", SUBSPACES)
def test_algorithm_4(name, rng):
    values = CASES[name].points(rng, 6)
    found = KarcherMean(shape_functions="rbf").fit(SITES, values).predict(QUERIES)
    assert_same_span(
        found, [paper.algorithm_4(values, w, values[0]) for w in PHI], 1e-9
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")
def test_means_converge_where_the_plain_iteration_does_not(rng):
    points = random_spd(rng, 6, 3, spread=7)
    with pytest.raises(RuntimeError, match="did not converge"):
        paper.algorithm_2(points, np.full(6, 1 / 6), points.mean(axis=0), 1e-6)
    step = paper.mean_log(points, np.full(6, 1 / 6), karcher_mean(points))
    assert np.linalg.norm(step) < 1e-9
