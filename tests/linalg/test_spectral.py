"""Eigenproblems, on the cases that are hard for the QL iteration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from sksym import ClipEigenvalues, _kernels
from sksym._linalg import spectral
from sksym._linalg.basic import adjoint, compose
from sksym._linalg.definite import few_coordinates
from sksym._linalg.spectral import eigenvalues, eigh, sorted_eigh
from sksym.spaces import SPD, Hermitian
from tests.linalg.matrices import normal, with_eigenvalues

KINDS = pytest.mark.parametrize("kind", [float, complex])


def assert_decomposed(a, expected):
    size, unit = np.abs(expected).max(), np.eye(a.shape[-1])
    values, vectors = sorted_eigh(a)
    for found in (values, eigenvalues(a)):
        assert (np.diff(found) >= 0).all()
        assert_allclose(found, np.sort(expected), rtol=0, atol=3e-14 * size)
    assert_allclose(compose(vectors, values), a, rtol=0, atol=3e-14 * size)
    assert np.abs(vectors @ adjoint(vectors) - unit).max() < 5e-14


@KINDS
@pytest.mark.parametrize("n", [14, 15, 16, 17, 31, 32, 33, 70, 129])
def test_every_size(n, kind, rng, path):
    spectra = rng.normal(size=(2, n))
    assert_decomposed(
        np.array([with_eigenvalues(rng, kind, s) for s in spectra]), spectra
    )


@KINDS
@pytest.mark.parametrize(
    "values",
    [
        np.ones(40),
        np.repeat([1.0, 2.0], 20),
        1 + 1e-13 * np.arange(40),
        np.r_[np.zeros(39), 1],
        np.geomspace(1e-30, 1, 40),
        np.tile([-1.0, 1.0], 20),
    ],
    ids=["one", "two", "cluster", "rank one", "graded", "opposite"],
)
def test_repeated_and_tiny_eigenvalues(values, kind, rng, path):
    assert_decomposed(with_eigenvalues(rng, kind, values), values)
    assert_decomposed(np.diag(rng.permutation(values)).astype(kind), values)


@KINDS
def test_matrices_that_are_already_reduced(kind, rng, path):
    """A path graph's spectrum is known, and a phase on each node does not change it."""
    phases = np.exp(1j * rng.uniform(0, 6, 21)) if kind is complex else np.ones(21)
    links = (np.eye(21, k=1) + np.eye(21, k=-1)) * np.outer(phases, phases.conj())
    values = 2 * np.cos(np.pi * np.arange(1, 22) / 22)
    assert_decomposed(links, values)
    apart = linalg.block_diag(links, np.zeros((3, 3)), links)
    assert_decomposed(apart, np.r_[values, values, 0, 0, 0])
    wilkinson = links + np.diag(np.abs(np.arange(21) - 10))
    assert_decomposed(wilkinson, linalg.eigvalsh(wilkinson))


@KINDS
@pytest.mark.parametrize("scale", [0, 1e-300, 1e-150, 1e-79, 1e79, 1e150, 1e300])
def test_any_scale(scale, kind, rng, path):
    values = scale * rng.normal(size=20)
    assert_decomposed(with_eigenvalues(rng, kind, values), values)


@KINDS
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 0), (19, 19), (1, 0), (19, 3)])
def test_a_bad_matrix_is_nan_and_harms_no_other(place, bad, kind, path):
    stack = np.tile(np.diag(np.arange(20)), (3, 1, 1)).astype(kind)
    stack[1][place] = stack[1][place[::-1]] = bad
    for values in (eigenvalues(stack), sorted_eigh(stack)[0]):
        assert np.isnan(values[1]).all()
        assert_allclose(values[::2], [np.arange(20)] * 2, atol=1e-14)


@pytest.mark.parametrize(("n", "count"), [(3, 4000), (22, 160), (64, 32)])
def test_the_batch_kernel_converges_on_a_repeated_large_eigenvalue(
    n, count, rng, compiled
):
    """The projector I − u uᵀ has one eigenvalue of zero, and all the others are one."""
    units = np.linalg.qr(rng.normal(size=(count, n, 1)))[0]
    rows = (np.eye(n) - units @ adjoint(units)).reshape(count, -1)
    values = np.empty((count, n))
    _kernels.load("tridiagonal.eigh", 0)(rows, n, values, np.empty(rows.shape))
    assert np.abs(np.sort(values) - (np.arange(n) > 0)).max() < 1e-14


def test_what_the_batch_kernel_loses_is_solved_again(rng, monkeypatch):
    def failing(rows, n, values, vectors):
        values[...] = vectors[...] = np.nan

    found = {"tridiagonal.eigh": failing}
    monkeypatch.setattr(spectral, "stack_kernel", lambda name, a: found.get(name))
    a = np.array([with_eigenvalues(rng, float, [1, 2, 5]) for _ in range(20)])
    assert_allclose(compose(*eigh(a)[::-1]), a, atol=1e-13)


def test_cross_spectra_of_rank_one_are_repaired(rng, path):
    """Their real embeddings have every eigenvalue twice."""
    signals = normal(rng, complex, 500, 5, 1)
    repaired = ClipEigenvalues().fit_transform(signals @ adjoint(signals))
    values = np.linalg.eigvalsh(repaired)
    assert (values > 0).all()
    assert_allclose(values[:, -1], np.square(np.abs(signals)).sum(axis=(1, 2)), 1e-4)


@pytest.mark.parametrize("n", [1, 2, 3, 15, 16, 17, 33, 64])
def test_a_few_hermitian_coordinates_against_scipy(n, rng, compiled):
    whitener = linalg.expm(normal(rng, complex, n, n) / n)
    points = np.array(
        [with_eigenvalues(rng, complex, rng.uniform(1, 9, n)) for _ in "abc"]
    )
    logs = np.array([linalg.logm(whitener @ a @ adjoint(whitener)) for a in points])
    logs *= np.where(np.eye(n), 1, np.sqrt(2))
    upper, above = np.triu_indices(n), np.triu_indices(n, 1)
    expected = np.c_[logs.real[:, *upper], logs.imag[:, *above]]
    found = few_coordinates(whitener, points, 1e-14, 1e-3)
    assert_allclose(found, expected, rtol=0, atol=2e-12)


@pytest.mark.parametrize(("space", "kind"), [(SPD(), float), (Hermitian(), complex)])
@pytest.mark.parametrize("n", [1, 3, 16, 17, 40])
def test_one_pair_in_any_units(n, space, kind, rng, path):
    """G Gᴴ and G Λ Gᴴ are ‖log Λ‖ apart."""
    root = np.geomspace(1e-9, 1e6, n)[:, None] * linalg.expm(
        normal(rng, kind, n, n) / n
    )
    logs = rng.normal(size=n)
    a, b = root @ adjoint(root), root * np.exp(logs) @ adjoint(root)
    assert_allclose(space.distance(a, b), np.linalg.norm(logs), rtol=1e-12)
    for pair in ((-a, b), (a, -b)):
        with pytest.raises(ValueError, match="not positive definite"):
            space.distance(*pair)
