import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from sksym._linalg.exponential import expm
from sksym._linalg.jets import Jet
from sksym._linalg.krylov import conjugate_gradients, minimal_residual
from sksym._linalg.logarithm import logm
from sksym._linalg.retraction import Retraction
from tests import exact
from tests.cases import random_spd


@pytest.mark.parametrize("rate", [1e-9, 1, 1e9])
def test_derivatives_of_the_exponential(rate, rng, path):
    x, y, z, w = rng.normal(size=(4, 3, 3))
    found = Jet(x, rate * y, z, rate * w).apply(expm).parts
    assert_allclose(found[1] / rate, linalg.expm_frechet(x, y)[1], atol=1e-13)
    h = exact.mp.mpf(10) ** -15
    x, y, z, w = map(exact.matrix, (x, y, z, w))
    corners = [(s, t) for s in (-h, h) for t in (-h, h)]
    terms = [
        exact.mp.expm(x + s * y + t * z + s * t * w) / (4 * s * t) for s, t in corners
    ]
    assert_allclose(found[3] / rate, exact.array(sum(terms[1:], terms[0])), atol=1e-12)


def test_the_logarithm_of_a_jet_undoes_its_exponential(rng, path):
    parts = 0.5 * rng.normal(size=(4, 5, 3, 3))
    assert_allclose(Jet(*parts).apply(expm).apply(logm).parts, parts, atol=1e-12)


def test_krylov_methods_solve_each_system(rng):
    matrices, right = random_spd(rng, 5, 6), rng.normal(size=(5, 6))
    right[2] = 0

    def arguments(a):
        return (
            lambda v: np.einsum("qij,qj->qi", a, v),
            right,
            inner,
            np.full(5, 1e-13),
            20,
        )

    def inner(a, b):
        return (a * b).sum(axis=1)

    found, _ = conjugate_gradients(*arguments(matrices))
    assert_allclose(
        found, np.linalg.solve(matrices, right[..., None])[..., 0], atol=1e-11
    )
    matrices = matrices + 0.3 * rng.normal(size=matrices.shape)
    found, _ = minimal_residual(*arguments(matrices))
    assert_allclose(
        found, np.linalg.solve(matrices, right[..., None])[..., 0], atol=1e-10
    )


@pytest.mark.parametrize(
    ("spec", "numerator"),
    [("cayley", [1, 1 / 2]), (2, [1, 1 / 2, 1 / 12]), (3, [1, 1 / 2, 1 / 10, 1 / 120])],
)
def test_pade_approximants_and_their_inverses(spec, numerator, rng):
    def polynomial(a):
        return sum(c * np.linalg.matrix_power(a, k) for k, c in enumerate(numerator))

    x = 0.4 * rng.normal(size=(6, 4, 4))
    expected = np.linalg.solve(polynomial(-x), polynomial(x))
    assert_allclose(Retraction(spec)(x), expected, atol=1e-13)
    assert_allclose(Retraction(spec).inverse(expected), x, atol=1e-12)


@pytest.mark.parametrize("spec", ["pade", 0, 14, 1.5, True, None])
def test_unknown_retractions_are_refused(spec):
    with pytest.raises(ValueError, match="retraction must be"):
        Retraction(spec)
