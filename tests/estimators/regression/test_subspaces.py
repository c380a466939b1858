"""The joint span, and what reduced-order models do with it."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import (
    KarcherMean,
    ManifoldInterpolator,
    PrincipalSubspace,
    TangentTransformer,
    karcher_mean,
)
from sksym.spaces import Grassmann
from tests.cases import T, assert_same_span, mass_matrix


def bases_of(rng, n, count=4, p=2):
    return rng.normal(size=(n, p)) + 0.3 * rng.normal(size=(count, n, p))


@pytest.mark.parametrize(
    "model",
    [
        KarcherMean("grassmann"),
        *(ManifoldInterpolator("grassmann", reference=r) for r in ("karcher", 1)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("n", [6, 700])
def test_predictions_are_the_basis_times_the_coordinates(model, n, rng):
    model.fit(np.arange(4), bases_of(rng, n))
    queries = rng.uniform(0, 3, 300)
    coordinates, r = model.predict_coordinates(queries), model.basis_.shape[1]
    assert r <= min(n, 5 * 2)
    assert coordinates.shape == (300, r, 2)
    assert_allclose(model.basis_.T @ model.basis_, np.eye(r), atol=1e-14)
    assert_allclose(model.predict(queries), model.basis_ @ coordinates, atol=1e-15)


def test_many_predictions_are_lifted_chunk_by_chunk(rng, monkeypatch):
    model = ManifoldInterpolator("grassmann", n_jobs=2).fit(
        np.arange(4), bases_of(rng, 200)
    )
    queries = rng.uniform(0, 3, 2000)
    expected = model.predict_gradient(queries)
    monkeypatch.setattr("sksym._estimators.regression.regressor._HELD_BYTES", 0)
    assert_allclose(model.predict_gradient(queries), expected, atol=1e-14)


def test_a_joint_span_of_low_rank(rng):
    small = np.linalg.qr(bases_of(rng, 3))[0]
    embedding = np.linalg.qr(rng.normal(size=(6000, 3)))[0]
    found = ManifoldInterpolator().fit(np.arange(4), embedding @ small).predict([1.5])
    assert_same_span(
        embedding.T @ found,
        ManifoldInterpolator().fit(np.arange(4), small).predict([1.5]),
    )
    assert_same_span(embedding.T @ karcher_mean(embedding @ small), karcher_mean(small))


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_nothing_n_by_n_is_formed(weighted, rng):
    n = 50_000  # such an array would take 20 GB
    space = Grassmann(inner_product=mass_matrix(n) if weighted else None)
    bases = bases_of(rng, n)
    tracemalloc.start()
    try:
        for regressor in (KarcherMean, ManifoldInterpolator):
            model = regressor(space).fit(np.arange(4), bases)
            model.predict_hessian([0.5]), model.loo_errors()
            assert model.score(np.arange(4), bases) == pytest.approx(1)
        transformer = TangentTransformer(space)
        back = transformer.inverse_transform(transformer.fit_transform(bases))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert space.distance(back, bases).max() < 1e-12
    assert peak < 30 * bases.nbytes


def test_next_site_goes_where_the_errors_are():
    sites = np.linspace(0, 1, 11)
    angles = 0.3 * np.exp(-(((sites - 0.8) / 0.1) ** 2))
    lines = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
    candidates = np.r_[sites, sites[:-1] + 0.05]
    for regressor in (KarcherMean, ManifoldInterpolator):
        chosen = candidates[
            regressor(shape_functions="linear").fit(sites, lines).next_site(candidates)
        ]
        assert abs(chosen - 0.8) == pytest.approx(0.05)


def test_pymor_accepts_an_interpolated_basis():
    pymor = pytest.importorskip("pymor.basic")
    problem = pymor.thermal_block_problem((2, 1))
    model, _ = pymor.discretize_stationary_cg(problem, diameter=1 / 8)
    product = model.h1_0_semi_product

    def snapshots(contrast):
        runs = [model.solve([contrast, k]).to_numpy().ravel() for k in (0.3, 0.5, 1)]
        return np.transpose(runs)

    sites = [0.2, 0.5, 1.0]
    pod = PrincipalSubspace(2, inner_product=product.matrix)
    bases = pod.fit_transform([*map(snapshots, sites)])
    space = Grassmann(inner_product=product.matrix)
    basis = ManifoldInterpolator(space).fit(sites, bases).predict([0.7])[0]
    assert_allclose(T(basis) @ product.matrix @ basis, np.eye(2), atol=1e-14)
    vectors = model.solution_space.from_numpy(basis)
    reductor = pymor.StationaryRBReductor(
        model, vectors, product, check_orthonormality=True, check_tol=1e-12
    )
    found = reductor.reconstruct(reductor.reduce().solve([0.7, 0.4]))
    truth = model.solve([0.7, 0.4])
    matrix = model.operator.assemble(model.parameters.parse([0.7, 0.4])).matrix
    load = matrix @ truth.to_numpy().ravel()
    galerkin = basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T @ load)
    assert_allclose(found.to_numpy().ravel(), galerkin, atol=1e-12)
    assert space.distance(basis, pod.fit_transform([snapshots(0.7)])[0]) < min(
        space.distance(basis, bases)
    )
