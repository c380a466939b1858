"""The quick routes for one distance, mean or median of a few definite matrices."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksym import geometric_median, karcher_mean
from sksym.spaces import SPD, Hermitian
from sksym.spaces._space import geometry_of
from sksym.spaces._symmetric.spd import SPDGeometry
from sksym.spaces._symmetric.spd_means import one_centre

pytestmark = pytest.mark.parametrize("kind", [SPD, Hermitian])


def matrices(rng, kind, count, n, spread=1.0):
    """With eigenvalues from 1 / spread to 4, and asymmetric by rounding."""
    draws = rng.normal(size=(2, count, n, n))
    axes = np.linalg.qr(draws[0] + 1j * draws[1] if kind is Hermitian else draws[0])[0]
    return (axes * np.geomspace(1 / spread, 4, n)) @ axes.conj().swapaxes(1, 2)


def exact_distance(a, b):
    with mpmath.workdps(60):
        a, b = (mpmath.matrix(x.tolist()) for x in (a, b))
        whitener = mpmath.cholesky((a + a.H) / 2) ** -1
        values = mpmath.eigh(whitener * (b + b.H) / 2 * whitener.H, eigvals_only=True)
        return float(mpmath.norm([mpmath.log(value) for value in values]))


@pytest.mark.parametrize("n", [1, 2, 6])
@pytest.mark.parametrize("spread", [1, 1e3, 1e5])
def test_one_distance_is_exact(kind, n, spread, rng):
    units = 2.0 ** rng.integers(-4, 4, n)
    a, b = matrices(rng, kind, 2, n, spread) * np.outer(units, units)
    given = np.array([a, b := 3 * b])
    found = kind()._fused_distance(a, b)
    assert_allclose(found, exact_distance(a, b), rtol=1e-14 * spread)
    assert_array_equal([a, b], given)
    assert kind(n).distance(a, b) == found


def test_one_distance_in_unlike_units(kind, rng):
    pair = matrices(rng, kind, 2, 5)
    pair += pair.conj().swapaxes(1, 2)
    units = 2.0 ** np.array([-200, 0, 150, -40, 3])
    found = kind()._fused_distance(*pair * np.outer(units, units))
    assert_allclose(found, exact_distance(*pair), rtol=1e-13)


def test_a_ratio_beyond_the_range_of_floats(kind):
    found = kind().distance(1e-200 * np.eye(4), 1e200 * np.eye(4))
    assert_allclose(found, 800 * np.log(10))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([[1, 0.5], [0.4, 1]], "not (symmetric|Hermitian)"),
        ([[1.0, 2], [2, 1]], "not positive definite"),
        ([[-1.0, 0], [0, -1]], "not positive definite"),
        ([[1, 1 - 2e-16], [1 - 2e-16, 1]], "singular"),
        (np.float32([[1, 1 - 6e-8], [1 - 6e-8, 1]]), "singular"),
        ([[1, 0], [0, np.nan]], "NaN"),
        ([[1, np.inf], [np.inf, 1]], "infinity"),
    ],
)
def test_one_distance_checks_both_matrices(kind, bad, cause):
    bad = np.asarray(bad)
    good = np.eye(2, dtype=bad.dtype)
    for pair in (bad, good), (good, bad), (bad, bad):
        with pytest.raises(ValueError, match=cause):
            kind().distance(*pair)


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 130])
@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf, -1e3])
@pytest.mark.parametrize("place", [(0, 0), (2, 2), (0, 2)])
def test_one_bad_entry_is_found_at_any_size(kind, n, entry, place):
    good, bad = np.eye(n), 2 * np.eye(n)
    assert_allclose(kind()._fused_distance(good, bad), np.sqrt(n) * np.log(2))
    bad[place] = bad[place[::-1]] = entry
    for pair in (bad, good), (good, bad):
        with pytest.raises(ValueError, match=r"NaN|infinity|not positive definite"):
            kind().distance(*pair)


def test_one_distance_checks_the_size(kind):
    with pytest.raises(ValueError, match="shape"):
        kind(3).distance(np.eye(2), np.eye(2))
    with pytest.raises(ValueError, match="square"):
        kind().distance(np.eye(2, 3), np.eye(2, 3))


@pytest.mark.parametrize(("count", "n"), [(3, 8), (10, 12), (4, 22)])
@pytest.mark.parametrize("average", [karcher_mean, geometric_median])
def test_centres_are_those_of_the_general_solvers(
    kind, count, n, average, rng, monkeypatch
):
    points, weights = matrices(rng, kind, count, n, 3), rng.uniform(1, 1.2, count)
    factors = geometry_of(kind(n)).prepare(points)
    median = average is geometric_median
    quick = one_centre(factors, weights / weights.sum(), 1e-11, 12, median)[1][0]
    assert_allclose(average(points, weights, tol=1e-11), quick, atol=1e-10)
    for route in "direct_means", "direct_median":
        monkeypatch.setattr(SPDGeometry, route, lambda *_: None)
    assert_allclose(average(points, weights, tol=1e-11), quick, atol=1e-10)


def test_a_median_at_one_of_the_values(kind, rng):
    points = matrices(rng, kind, 4, 5)
    assert_allclose(geometric_median(points, [1, 4, 1, 1]), points[1], atol=1e-12)
