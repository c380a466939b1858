import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from sksym._linalg.basic import inverse
from sksym._linalg.definite import half_logs
from sksym._linalg.exponential import expm
from sksym._linalg.inertia import SINGULAR, inspect
from sksym._linalg.logarithm import logm
from sksym._linalg.spectral import eigh, singular_pairs
from tests import exact
from tests.cases import T, random_spd

pytestmark = pytest.mark.usefixtures("path")

_BASIS = np.eye(4) + 0.3 * np.random.default_rng(1).normal(size=(4, 4))
_NULL = np.array([1, 0.6, 0, 0.8])


def similar(*blocks):
    return _BASIS @ linalg.block_diag(*blocks) @ np.linalg.inv(_BASIS)


def turn(angle, size=1.0):
    return size * linalg.expm([[0, -angle], [angle, 0]])


SPECTRA = {
    "real": similar(0.5, 1, 2, 30),
    "complex": similar(turn(1.2, 3), turn(-0.3, 0.2)),
    "imaginary": similar(turn(np.pi / 2, 3), 1, 1),
    "near the cut": similar(turn(3.0), 2, 2),
    "repeated": similar(2, 2, 2, 5),
    "defective": similar(3 * np.eye(4) + np.eye(4, k=1)),
    "kerr-schild": np.eye(4) + 0.9 * np.outer(_NULL, _NULL * [-1, 1, 1, 1]),
    "identity": np.eye(4),
}


def relative(found, expected):
    return np.abs(found - expected).max() / max(np.abs(expected).max(), 1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1, 1e11, 1e200])
def test_logarithm_against_mpmath(name, scale):
    a = scale * SPECTRA[name]
    expected = exact.logm(a)
    assert_allclose(logm(a), expected, rtol=0, atol=1e-13 * max(1, abs(expected).max()))


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("norm", [1e-12, 1e-3, 1, 30, 700])
def test_exponential_against_mpmath(name, norm):
    a = SPECTRA[name] * (norm / np.linalg.norm(SPECTRA[name], 2))
    # The exponential's condition number is at least the norm.
    assert relative(expm(a), exact.expm(a)) < 1e-14 * max(1, norm)


def test_logarithm_of_a_unipotent_matrix_is_its_nilpotent_part():
    a = SPECTRA["kerr-schild"]
    assert_allclose(logm(a), a - np.eye(4), rtol=0, atol=2e-15)


@pytest.mark.parametrize("condition", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("kind", ["symmetric", "complex"])
def test_ill_conditioned_logarithm(condition, kind, rng):
    if kind == "symmetric":
        q = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        a = (q * np.geomspace(1, condition, 4)) @ q.T
    else:
        a = similar(turn(1.0, condition), turn(2.0))
    assert np.abs(logm(a) - exact.logm(a)).max() < 2e-15 * np.linalg.cond(a)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 9, 16, 17, 33])
def test_every_size_against_scipy(n, rng):
    x = rng.normal(size=(37, n, n)) / np.sqrt(n) * 0.9
    exponentials = np.array([linalg.expm(a) for a in x])
    assert_allclose(expm(x), exponentials, rtol=0, atol=1e-12)
    assert_allclose(logm(exponentials), x, rtol=0, atol=1e-12)
    assert_allclose(inverse(exponentials), np.linalg.inv(exponentials), atol=1e-12)
    values, vectors = eigh(x + T(x))
    assert_allclose(np.sort(values), np.linalg.eigvalsh(x + T(x)), atol=1e-13)
    assert_allclose(vectors @ (x + T(x)), values[..., None] * vectors, atol=1e-13)
    values, vectors = singular_pairs(x)
    assert_allclose(np.sort(values)[:, ::-1], np.linalg.svd(x)[1], rtol=1e-10)
    assert_allclose(vectors @ T(vectors), np.tile(np.eye(n), (37, 1, 1)), atol=1e-13)


def test_each_matrix_of_a_mixed_batch_is_computed_as_if_alone(rng):
    norms = np.tile([1e-12, 150, 1, 1e-3], 10)[:, None, None]
    x = rng.normal(size=(40, 3, 3)) * norms
    for a, found in zip(x, expm(x), strict=True):
        assert relative(found, expm(a)) < 1e-12
    small = norms[:, 0, 0] == 1e-12
    assert_allclose(expm(x)[small] * (1 - np.eye(3)), x[small] * (1 - np.eye(3)), 1e-10)


@pytest.mark.parametrize(
    "bad",
    [similar(-1, -2, 1, 1), -np.eye(4), np.zeros((4, 4)), np.full((4, 4), np.nan)],
)
def test_a_matrix_with_no_logarithm_is_nan_and_harms_no_other(bad):
    logs = logm(np.array([2 * np.eye(4), bad, SPECTRA["complex"]]))
    assert np.isnan(logs[1]).all()
    assert_allclose(logs[0], np.log(2) * np.eye(4), atol=1e-15)
    assert_allclose(logs[2], exact.logm(SPECTRA["complex"]), atol=1e-13)


@pytest.mark.parametrize("n", [3, 6, 12])
def test_graded_eigenvalues_keep_their_relative_accuracy(n, rng):
    units = rng.permutation(np.geomspace(1e-13, 1e5, n))
    factor = units[:, None] * np.linalg.cholesky(random_spd(rng, 1, n)[0])
    with exact.mp.workdps(90):
        expected = exact.array(exact.mp.svd_r(exact.matrix(factor), compute_uv=False))
    stack = np.tile(factor, (16, 1, 1))
    for found in singular_pairs(stack)[0], np.exp(half_logs(None, stack, False).values):
        assert_allclose(np.sort(found[3]), np.sort(expected[:, 0]), rtol=1e-13)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-13, 1, 1e6], [1e100, 1e100, 1e100]])
def test_signatures_are_the_same_in_any_units(units):
    matrices = np.array(
        [
            [[2, 1, 0], [1, 2, 0], [0, 0, 1]],
            [[0, 3, 0], [3, 0, 0], [0, 0, 1]],
            [[1e-31, 1, 1], [1, 1, 0], [1, 0, 2]],
            [[-1, 0, 0], [0, -1, 0.5], [0, 0.5, 1]],
            [[1, 1, 0], [1, 1, 0], [0, 0, 1]],
            np.zeros((3, 3)),
        ]
    )
    with np.errstate(all="ignore"):
        found = inspect(matrices * np.outer(units, units), 1e-14, definite=True)
    assert_array_equal(found.negatives, [0, 1, 1, 2, SINGULAR, SINGULAR])
    assert (found.asymmetry < 1e-15).all()
