"""The routes through a Gram matrix lose nothing to the ones without."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from sksym import PrincipalSubspace
from sksym._linalg.factored_basis import leading_svd, side_by_side_qr
from tests.cases import mass_matrix
from tests.linalg.matrices import with_singular_values


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 100_000])
@pytest.mark.parametrize("least", [1, 0.03, 1e-3, 2e-6, 1e-10, 0])
def test_qr_at_any_condition_number(n, least, rng):
    spectrum = np.r_[np.geomspace(1, least or 1e-3, 10), least, least]
    tall, _ = with_singular_values(rng, n, 12, spectrum)
    q, r = side_by_side_qr(np.hsplit(tall, 4))
    q = q.formed
    assert_allclose(q.T @ q, np.eye(12), rtol=0, atol=1e-14)
    assert_allclose(q @ r, tall, rtol=0, atol=1e-14)
    if least > 1e-6:
        assert_allclose(q, np.linalg.qr(tall)[0], rtol=0, atol=1e-8)


@pytest.mark.parametrize("shape", [(900, 60), (60, 900)])
@pytest.mark.parametrize("decay", [0.99, 0.7, 0.1, 0.03, 1e-3])
@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_a_principal_subspace_is_as_accurate_as_an_svd(shape, decay, scale, rng):
    spectrum = decay ** np.arange(60)
    snapshots, modes = with_singular_values(rng, *shape, spectrum)
    (found,) = PrincipalSubspace(5).fit_transform([scale * snapshots])
    bound = 1e-14 / (spectrum[4] - spectrum[5])
    assert subspace_angles(found, modes[:, :5]).max() < bound
    assert_allclose(found.T @ found, np.eye(5), atol=1e-14)


def test_the_quick_route_is_taken_with_a_mass_matrix(rng):
    mass = mass_matrix(500)
    root = np.linalg.cholesky(mass.toarray()).T
    weighted, modes = with_singular_values(rng, 500, 50, 0.5 ** np.arange(50))
    left, values = leading_svd(np.linalg.solve(root, weighted), 4, mass.dot)
    assert_allclose(np.abs(modes[:, :4].T @ root @ left), np.eye(4), atol=1e-13)
    assert_allclose(values[:5], 0.5 ** np.arange(5), rtol=1e-12)


def test_qr_of_columns_that_repeat_exactly():
    tall = np.eye(30)[:, [0, 1, 0, 1, 0, 2]]
    q, r = side_by_side_qr([tall])
    assert_allclose(q.formed.T @ q.formed, np.eye(6), rtol=0, atol=1e-14)
    assert_allclose(q @ r, tall, rtol=0, atol=1e-14)
