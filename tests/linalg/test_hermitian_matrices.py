"""Complex arithmetic, and the routes that spare work, beside SciPy and mpmath."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import sksym
from sksym._linalg.basic import adjoint, cholesky
from sksym._linalg.definite import distances, half_logs, unchecked_logs
from sksym._linalg.exponential import expm
from sksym._linalg.inertia import SINGULAR, inspect
from tests.exact import mp
from tests.linalg.matrices import with_eigenvalues


def by_scipy(a):
    values, vectors = linalg.eigh(a)
    return (vectors * np.log(values)) @ adjoint(vectors)


def by_mpmath(a, digits=60):
    with mp.workdps(digits):
        values, vectors = mp.eigh(mp.matrix(a.tolist()))
        log = vectors * mp.diag([mp.log(value) for value in values]) * vectors.H
    return np.array(log.tolist(), complex)


@pytest.mark.parametrize("n", [1, 2, 3, 8, 9, 16, 17, 35])
def test_every_size_against_scipy(n, rng, path):
    points = with_eigenvalues(rng, complex, np.exp(rng.uniform(-1, 1, (19, n))))
    whitener = linalg.expm(rng.normal(size=(n, n, 2)) @ [1, 1j] / n)
    factors = cholesky(points)
    assert_allclose(factors, np.linalg.cholesky(points), rtol=0, atol=1e-13)
    assert_allclose(expm(factors), linalg.expm(factors), rtol=0, atol=1e-12)
    expected = [by_scipy(whitener @ a @ adjoint(whitener)) / 2 for a in points]
    logs, values, vectors = half_logs(whitener, factors, vectors=True)
    assert_allclose(logs, expected, rtol=0, atol=1e-12)
    assert_array_equal(logs, adjoint(logs))
    assert_allclose(vectors @ logs.conj(), values[..., None] * vectors, atol=1e-12)
    expected = [np.linalg.norm(np.log(linalg.eigvalsh(a, points[0]))) for a in points]
    assert_allclose(distances(points, points[0]), expected, atol=1e-12)
    assert_allclose(distances(factors, factors[0], True), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, 10])
@pytest.mark.parametrize("spread", [10, 150, 4e3, 1e6, 1e15, 1e70])
def test_channels_in_any_units_against_mpmath(n, spread, rng, path):
    units = rng.permutation(np.geomspace(1, spread, n))
    point = with_eigenvalues(rng, complex, rng.uniform(0.8, 1.2, n)) * np.outer(
        units, units
    )
    expected, stack = by_mpmath(point, 250), np.array([np.eye(n), point, np.eye(n)])
    logs = half_logs(None, cholesky(stack), vectors=False).matrices
    assert_allclose(logs[1], expected / 2, rtol=0, atol=3e-12)
    assert_array_equal(logs[2], 0)
    found = distances(stack[0], stack)
    assert_allclose(found, [0, np.linalg.norm(expected), 0], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("numbers", [float, complex])
@pytest.mark.parametrize("spread", [90, 300, 3e3, 1e5])
def test_logs_at_the_origin_with_no_factorization(numbers, spread, rng):
    units = rng.permutation(np.geomspace(1, spread, 12))
    point = with_eigenvalues(rng, numbers, rng.uniform(0.5, 2, 12))
    point *= np.outer(units, units)
    found = unchecked_logs(None, np.array([point, np.eye(12)]), 1e-14, 1e-3)
    assert_allclose(found, [by_mpmath(point) / 2, 0 * point], rtol=0, atol=3e-12)


@pytest.mark.parametrize("numbers", [float, complex])
@pytest.mark.parametrize("spread", [2e4, 1e5, 1e6, 1e7])
def test_tables_of_large_matrices_with_a_wide_spectrum(numbers, spread, rng, path):
    """Both matrices are exact in float64, so the eigenvalues are known."""
    n, unit = 70, 1j if numbers is complex else 0
    mixing = np.eye(n) + np.tril(rng.integers(-1, 2, (n, n, 2)) @ [1, unit], -1) / 16
    values = rng.permutation(2.0 ** np.rint(np.linspace(0, np.log2(spread), n)))
    a, b = mixing @ adjoint(mixing), mixing * values @ adjoint(mixing)
    d = np.linalg.norm(np.log(values))
    found = sksym.pairwise_distances([a, b], [b, a])
    assert_allclose(found, [[d, 0], [0, d]], rtol=2e-13, atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 7, 40])
@pytest.mark.parametrize("count", [1, 3, 20])
def test_features_of_few_and_of_many(n, count, rng, path):
    points = with_eigenvalues(rng, complex, np.exp(rng.uniform(-1, 1, (count + 1, n))))
    root = linalg.expm(-by_scipy(points[-1]) / 2)
    rows, columns = np.triu_indices(n)
    above = rows < columns
    for reference, whitener in [("origin", np.eye(n)), (points[-1], root)]:
        logs = np.array([by_scipy(whitener @ a @ whitener) for a in points[:-1]])
        upper = logs[:, rows, columns] * np.where(above, np.sqrt(2), 1)
        model = sksym.LogEuclideanTransformer(reference).fit(points)
        expected = np.c_[upper.real, upper.imag[:, above]]
        assert_allclose(model.transform(points[:-1]), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("numbers", [float, complex])
@pytest.mark.parametrize("least", [1, 1e-3, 1e-5, 1e-9, 1e-17])
def test_signatures_however_near_to_singular(numbers, least, rng, path):
    signs = rng.choice([-1, 1], (48, 5))
    points = with_eigenvalues(rng, numbers, signs * [1, 2, 3, 4, least])
    points[0] = np.eye(5)[::-1]  # no pivot on the diagonal
    expected = (signs < 0).sum(axis=1) if least > 1e-12 else np.full(48, SINGULAR)
    expected[0] = 2
    assert_array_equal(inspect(points, 1e-13, definite=False).negatives, expected)


@pytest.mark.parametrize("numbers", [float, complex])
@pytest.mark.parametrize("n", [83, 128])
def test_matrices_that_are_split_or_padded(n, numbers, rng):
    points = with_eigenvalues(rng, numbers, np.exp(rng.uniform(-1, 1, (3, n))))
    logs = np.array([by_scipy(a) for a in points])
    expected = np.linalg.norm(logs[:, None] - logs, axis=(2, 3))
    found = sksym.pairwise_distances(points, metric="log_euclidean")
    assert_allclose(found, expected, rtol=1e-13)
    expected = [np.linalg.norm(np.log(linalg.eigvalsh(a, points[0]))) for a in points]
    units = np.outer(*[rng.permutation(np.geomspace(1e-13, 1e5, n))] * 2)
    found = sksym.pairwise_distances(points * units)
    assert_allclose(found[0], expected, rtol=1e-13, atol=1e-13)
    points[2, -1, -1] = -1
    for metric in ("geodesic", "log_euclidean"):
        with pytest.raises(ValueError, match="Sample 2 of Y is not positive definite"):
            sksym.pairwise_distances(points[:1], points, metric=metric)
