"""Names, "auto", callables and the limits on size."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix, csr_array
from scipy.spatial.distance import cdist

from sksym._errors import QueryError
from sksym.shape_functions import RBF, Grid, Linear, LocalLinear
from sksym.shape_functions._choice import choose
from tests.shape_functions.helpers import (
    close,
    fit,
    lattice,
    uniform,
    weights_at,
    weights_of,
)

SITES = np.array([[0.0], [1], [2], [3]])
TABLE = np.c_[uniform(400, 7), np.arange(400) % 2]
PIXELS = lattice(range(60), range(60))
DISC = PIXELS[np.linalg.norm(PIXELS - 30, axis=1) < 29]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rbf", "RBF"),
        ("linear", "Linear"),
        ("idw", "InverseDistance"),
        ("grid", "Grid"),
    ],
)
def test_names(name, expected):
    assert repr(choose(name, SITES, local=False)) == f"{expected}()"


def test_objects_are_copied():
    spec = Grid(3)
    chosen = choose(spec, SITES, local=False)
    spec.set_params(degree=1)
    assert chosen.degree == 3


@pytest.mark.parametrize(
    ("spec", "message"),
    [("sinc", "'auto', 'rbf'"), (None, "not None"), (RBF, r"write RBF\(")],
)
def test_unknown_choices(spec, message):
    with pytest.raises(ValueError, match=message):
        choose(spec, SITES, local=False)


def test_only_regression_expects_repeated_sites():
    specs = RBF(), Linear(), RBF(smoothing=1), LocalLinear()
    assert [spec._smooths for spec in specs] == [False, False, True, True]


@pytest.mark.parametrize(
    ("sites", "closed_form", "karcher"),
    [
        (SITES, "RBF()", "Linear()"),
        (uniform(101, 1), "RBF(neighbors=30)", "Linear()"),
        (uniform(50, 3), "RBF()", "Linear()"),
        (uniform(2001, 2), "RBF(neighbors=30)", "Linear()"),
        (uniform(200, 15), "RBF()", "RBF(kernel='linear', neighbors=32)"),
        (uniform(500, 6), "RBF()", "RBF(kernel='linear', neighbors=16)"),
        (TABLE, "RBF()", "RBF(kernel='linear', neighbors=18)"),
        (uniform(50, 2) @ uniform(2, 15), "RBF()", "Linear()"),
        (lattice(range(3), range(4)), "Grid()", "Grid()"),
        (lattice(range(3), range(4))[1:], "RBF()", "Linear()"),
        (DISC, "Grid()", "Grid()"),
    ],
)
def test_auto(sites, closed_form, karcher):
    assert repr(choose("auto", sites, local=False)) == closed_form
    assert repr(choose("auto", sites, local=True)) == karcher


def helix(count):
    turns = np.linspace(0, 1, count)
    return np.c_[turns, turns**2, turns**3]


@pytest.mark.parametrize(
    ("spec", "sites", "message"),
    [
        (RBF(), uniform(225_000, 2), r"at most 10,000 sites.*RBF\(neighbors=30\)"),
        (RBF(neighbors=1001), uniform(2000, 2), "at most 1,000"),
        (Linear(), uniform(200, 15), r"15 dimensions.*RBF\(neighbors"),
        (Linear(), uniform(5000, 8), "too many to triangulate"),
        (Linear(), helix(20_000), "too many to triangulate"),
    ],
)
def test_jobs_past_the_limits_are_refused(spec, sites, message):
    with pytest.raises(ValueError, match=message):
        fit(spec, sites)


def hats(sites, queries):
    return 7 * np.maximum(1 - cdist(queries, sites), 0)


@pytest.mark.parametrize("wrap", [np.asarray, np.ndarray.tolist, csr_array, coo_matrix])
def test_callable_weights_are_normalized(wrap):
    found = weights_at(lambda *both: wrap(hats(*both)), SITES, [[0.25], [2]])
    close(found, [[0.75, 0.25, 0, 0], [0, 0, 1, 0]])


def test_callable_may_return_negative_weights():
    found = weights_at(lambda *_: [[-1, 3, 0, 0]], SITES, [[0]])
    close(found, [[-0.5, 1.5, 0, 0]])


def test_callable_may_change_its_arguments():
    def halving(sites, queries):
        sites /= 2
        queries /= 2
        return hats(sites, queries)

    basis, queries = fit(halving, SITES), np.array([[1.0]])
    for _ in range(2):
        close(weights_of(basis.stencil(queries), 4), [[0.25, 0.5, 0.25, 0]])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((4, 2)), r"\(n_queries, n_sites\) = \(2, 4\)"),
        (np.ones((2, 4), complex), "real weights"),
        ([[1, 1, 1, 1], [1, np.nan, 1, 1]], r"Query 1 at \(9\) gets NaN"),
        ([[1, 1, 1, 1], [0, 0, 0, 0]], "Query 1 .* not positive"),
        ([[1, -2, 0, 0], [1, 1, 1, 1]], "Query 0 .* not positive"),
    ],
)
def test_bad_callables(weights, message):
    with pytest.raises(ValueError, match=message):
        weights_at(lambda *_: weights, SITES, [[0], [9]])


def test_callable_has_no_derivative():
    with pytest.raises(ValueError, match="no derivative"):
        fit(hats, SITES).stencil(SITES, 1)


def test_callable_failure_in_leave_one_out_names_its_place():
    with pytest.raises(QueryError, match=r"Query 1 at \(5\)"):
        fit(hats, [[0], [0.5], [5]]).leave_one_out(np.array([0, 2]))
