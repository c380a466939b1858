import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from sksym._linalg.basic import cholesky
from sksym._linalg.definite import distances, few_coordinates, half_logs, unchecked_logs
from tests import exact
from tests.cases import T, random_spd

SIZES = [1, 2, 3, 8, 9, 15, 16, 17, 33]


def by_scipy(a):
    values, vectors = linalg.eigh(a)
    return (vectors * np.log(values)) @ vectors.T


@pytest.mark.parametrize("n", SIZES)
def test_every_size_against_scipy(n, rng, path):
    points, whitener = random_spd(rng, 19, n), linalg.expm(rng.normal(size=(n, n)) / n)
    factors = cholesky(points)
    assert_allclose(factors, np.linalg.cholesky(points), rtol=0, atol=1e-13)
    expected = np.array([by_scipy(whitener @ a @ whitener.T) / 2 for a in points])
    for whiteners in (whitener, np.tile(whitener, (19, 1, 1))):
        logs, values, vectors = half_logs(whiteners, factors, vectors=True)
        assert_allclose(logs, expected, rtol=0, atol=1e-12)
        assert_array_equal(logs, T(logs))
        assert_allclose(vectors @ expected, values[..., None] * vectors, atol=1e-12)
    expected = [
        [np.linalg.norm(np.log(linalg.eigvalsh(a, b))) for b in points[:3]]
        for a in points
    ]
    assert_allclose(distances(points[:, None], points[:3]), expected, atol=1e-12)
    assert_allclose(distances(points[5], points[1]), expected[5][1], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, 10])
@pytest.mark.parametrize("spread", [10, 150, 1e3, 4e3, 8e3, 1e6, 1e15, 1e70])
def test_channels_in_any_units_against_mpmath(n, spread, rng, path):
    units = rng.permutation(np.geomspace(1, spread, n))
    factor = units[:, None] * np.linalg.cholesky(random_spd(rng, 1, n, 0.1)[0])
    with exact.mp.workdps(250):
        b = exact.matrix(factor)
        squares, vectors = exact.mp.eigsy(b * b.T)
        values = exact.mp.diag([exact.mp.log(square) / 2 for square in squares])
        expected, values = (
            exact.array(vectors * values * vectors.T),
            exact.array(values),
        )
    stack = np.array([np.eye(n), factor, 2 * np.eye(n)])
    logs = half_logs(None, stack, vectors=False).matrices
    assert_allclose(logs[1], expected, rtol=0, atol=3e-12)
    assert_allclose(logs[2], np.log(2) * np.eye(n), rtol=0, atol=1e-15)
    found = distances(np.eye(n), stack @ T(stack))
    assert_allclose(
        found, 2 * np.r_[0, np.linalg.norm(values), np.log(2) * n**0.5], 1e-12
    )


@pytest.mark.parametrize("n", [3, 12])
def test_clusters_of_small_eigenvalues(n, rng, path):
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    values = np.where(np.arange(n) < 2, 0.0, np.log(3e-4))
    factors = np.tile(turn * np.exp(values) @ np.roll(turn, 1, 0), (2, 1, 1))
    logs = half_logs(None, factors, vectors=False).matrices
    assert_allclose(logs[0], turn * values @ turn.T, rtol=0, atol=2e-12)


@pytest.mark.parametrize("n", [3, 12])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0, -1])
def test_a_bad_matrix_is_nan_and_harms_no_other(n, bad, path):
    points = np.tile(4 * np.eye(n), (20, 1, 1))
    points[7, 1, 1] = bad
    good = np.arange(20) != 7
    logs = half_logs(2 * np.eye(n), cholesky(points), vectors=False).matrices
    assert np.isnan(logs[7]).all()
    assert_allclose(logs[good] - np.log(4) * np.eye(n), 0, atol=1e-15)
    expected = np.where(good, np.log(4) * np.sqrt(n), np.nan)
    assert_allclose(distances(points, np.eye(n)), expected, rtol=1e-14)


@pytest.mark.parametrize("n", [*SIZES, 64])
@pytest.mark.parametrize("scale", [1e-26, 1, 1e11])
def test_a_few_coordinates_against_scipy(n, scale, rng, compiled):
    whitener = linalg.expm(rng.normal(size=(n, n)) / n)
    blocks = np.where(np.equal.outer(*[np.arange(n) // 3] * 2), 1.0, 0) + np.eye(n)
    rows, columns = np.triu_indices(n)
    for w, points in [
        (whitener, random_spd(rng, 3, n)),
        (np.eye(n), np.array([np.eye(n), blocks, np.diag(np.arange(n) + 1)])),
    ]:
        expected = np.array([by_scipy(w @ a @ w.T)[rows, columns] for a in points])
        expected *= np.where(rows == columns, 1, np.sqrt(2))
        expected += np.log(scale) * (rows == columns)
        found = few_coordinates(w, scale * points, 1e-14, 1e-3)
        assert_allclose(found, expected, rtol=0, atol=2e-12)


@pytest.mark.parametrize(
    "doubtful",
    [
        [[1, 0.5], [0.501, 1]],
        [[1, 2], [2, 1]],
        [[-1, 0], [0, -1]],
        [[0, 0], [0, 0]],
        [[1, 0.995], [0.995, 1]],
        [[1, 0], [0, 1e-5]],
        [[1e200, 1e199], [1e199, 1e200]],
        [[1e-200, 1e-201], [1e-201, 1e-200]],
    ],
)
def test_a_few_coordinates_are_refused_if_in_any_doubt(doubtful, compiled):
    unit = np.eye(2)
    assert_array_equal(few_coordinates(unit, unit[None], 0.01, 1e-3), [[0, 0, 0]])
    assert few_coordinates(unit, np.array([unit, doubtful, unit]), 0.01, 1e-3) is None


@pytest.mark.parametrize("n", [2, 5, 12])
@pytest.mark.parametrize("margin", [1e-14, 1e-7])
def test_unchecked_logs_pass_nothing_that_is_near_singular(n, margin, rng, path):
    """Whatever the reference, even the matrix itself, whose logarithm is zero."""
    for least in margin * np.geomspace(0.1, 1e6, 15):
        units = np.geomspace(1e-9, 1e4, n)
        point = (1 - least + least * np.eye(n)) * np.outer(units, units)
        whitener = linalg.solve_triangular(
            linalg.cholesky(point).T, np.eye(n), lower=True
        )
        found = unchecked_logs(whitener, point[None], margin, 1e-3)
        if least <= margin:
            assert found is None
        if least > 100 * n * margin:
            assert_allclose(found, 0, atol=1e-14 * n / least)


def test_unchecked_logs_forgive_only_slight_asymmetry(path):
    points = np.array([[[5, 4 + 1e-5], [4 - 1e-5, 5]]])
    found = unchecked_logs(None, points, 1e-14, 1e-3)
    assert_allclose(found, np.full((1, 2, 2), np.log(9) / 4), rtol=1e-14)
    assert unchecked_logs(None, points, 1e-14, 1e-6) is None


@pytest.mark.parametrize("spread", [3e3, 1e5, 1e7, 1e9])
def test_distances_with_eigenvalues_all_over_a_wide_range(spread, rng, path):
    """Both matrices are exact in float64, so the eigenvalues are known."""
    n = 11
    mixing = np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1) / 4
    values = rng.permutation(2.0 ** np.rint(np.linspace(0, np.log2(spread), n)))
    a, b = mixing @ mixing.T, mixing * values @ mixing.T
    expected = np.linalg.norm(np.log(values))
    found = distances(np.array([a, b, a]), np.array([b, a, a]))
    assert_allclose(
        found, [expected, expected, 0], rtol=1e-13 + 1e-17 * spread, atol=1e-14
    )
