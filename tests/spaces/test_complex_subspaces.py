"""Subspaces of ℂⁿ, beside pymanopt, SciPy's principal angles and NumPy's SVD."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, subspace_angles

import sksym
from sksym.spaces import Euclidean, Grassmann, Power, Product
from tests.cases import CASES, T, assert_same_span, mass_matrix, projector

CASE = CASES["grassmann-complex"]


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def mixed(rng, bases):
    """Return other bases of the same subspaces."""
    p = bases.shape[-1]
    return bases @ (normal(rng, *bases.shape[:-2], p, p) + 3 * np.eye(p))


@pytest.mark.parametrize(("n", "p"), [(2, 1), (7, 3), (5, 4), (60, 2)])
def test_pymanopt_agrees(n, p, rng):
    peer = pytest.importorskip("pymanopt.manifolds").ComplexGrassmann(n, p)
    a, b = np.linalg.qr(normal(rng, 2, n, p))[0]
    space, tangent = Grassmann(), peer.log(a, b)
    assert space.distance(a, b) == pytest.approx(peer.dist(a, b))
    assert_allclose(space.log(a, b), tangent, atol=1e-12)
    assert_same_span(space.exp(a, 0.3 * tangent), peer.exp(a, 0.3 * tangent), 1e-12)
    bases = np.linalg.qr(a + 0.2 / n**0.5 * normal(rng, 6, n, p))[0]
    mean = sksym.karcher_mean(bases)
    assert_allclose(sum(peer.log(mean, basis) for basis in bases), 0, atol=1e-9)


@pytest.mark.parametrize("angle", [1e-10, 0.7, np.pi / 2 - 1e-12])
def test_angles_are_exact_to_rounding(angle, rng):
    frame = np.linalg.qr(normal(rng, 6, 4))[0]
    turned = frame[:, :2] * np.cos(angle) + 1j * frame[:, 2:] * np.sin(angle)
    found = Grassmann().distance(frame[:, :2], mixed(rng, turned))
    assert found == pytest.approx(2**0.5 * angle, abs=1e-14)


def test_tables_and_means(rng):
    bases = CASE.points(rng, 5)
    angles = np.array([[subspace_angles(a, b) for b in bases] for a in bases])
    given = mixed(rng, bases)
    for metric, parts in [("geodesic", angles), ("chordal", np.sin(angles))]:
        found = sksym.pairwise_distances(given, metric=metric)
        assert_allclose(found, np.linalg.norm(parts, axis=2), atol=1e-12)
    assert_allclose(sksym.projection_kernel(given), np.square(np.cos(angles)).sum(2))
    model = sksym.NearestMeanClassifier(metric="chordal", rank=3)
    model.fit(given, [0, 0, 0, 1, 1])
    expected = np.linalg.eigh(projector(bases[:3]).sum(axis=0))[1][:, -3:]
    assert_same_span(model.means_[0], expected)


@pytest.mark.parametrize("shape", [(), (3,)])
@pytest.mark.parametrize("retraction", ["exp", "cayley"])
def test_phases_do_not_matter_also_in_a_power(shape, retraction, regressor, rng):
    sites, queries = np.arange(4), [0.3, 2.5]
    bases = CASE.points(rng, 4 * max(shape, default=1)).reshape(4, *shape, 5, 2)
    space, others = Grassmann(retraction=retraction), mixed(rng, bases)
    models = [regressor(space).fit(sites, given) for given in (bases, others)]
    loaded = pickle.loads(pickle.dumps(models[1]))
    assert_same_span(loaded.predict(queries), models[0].predict(queries))
    transformer = sksym.TangentTransformer(space).fit(bases)
    features = transformer.transform(others)
    assert features.dtype == float
    assert features.shape == (4, 2 * 3 * 2 * max(shape, default=1))
    assert_allclose(features, transformer.transform(bases), atol=1e-12)
    assert_same_span(transformer.inverse_transform(features), bases)


def test_auto_reads_complex_tall_matrices_as_bases(rng):
    bases = CASE.points(rng, 6).astype(np.complex64)
    model = sksym.GrassmannTangentTransformer().fit(bases)
    assert repr(model.space_) == "Grassmann(n=5, p=2, field='complex')"
    lengths = np.linalg.norm(model.transform(bases), axis=1)
    assert_allclose(lengths, Grassmann().distance(model.reference_, bases))
    pairs = bases.reshape(3, 2, 5, 2)
    assert isinstance(sksym.GrassmannTangentTransformer().fit(pairs).space_, Power)
    means = sksym.karcher_mean(pairs, space="grassmann")
    assert_same_span(means[1], sksym.karcher_mean(pairs[:, 1]))
    with pytest.raises(ValueError, match="vectors as columns"):
        sksym.karcher_mean(T(bases))
    bases[3, :, 1] = 1j * bases[3, :, 0]
    with pytest.raises(ValueError, match="Sample 3 is rank-deficient"):
        sksym.karcher_mean(bases)


def test_real_and_complex_bases_together(rng):
    real, others = CASES["grassmann"].points(rng, 4), normal(rng, 3, 6, 2)
    expected = [np.linalg.norm(subspace_angles(real[0], b)) for b in others]
    assert_allclose(Grassmann().distance(real[0], others), expected)
    tangents = Grassmann().log(real[0], others)
    assert_same_span(Grassmann().exp(real[0], tangents), others)
    with pytest.raises(ValueError, match=r"Grassmann\(field='complex'\)"):
        sksym.TangentTransformer().fit(real).transform(others)
    model = sksym.TangentTransformer(Grassmann(field="complex"), reference=0).fit(real)
    assert_allclose(np.linalg.norm(model.transform(others), axis=1), expected)
    with pytest.raises(ValueError, match="field must be one of"):
        Grassmann(field="C").distance(*real[:2])


def test_in_a_product(rng):
    bases, space = CASE.points(rng, 3), Product([Euclidean(1), CASE.space])
    mean = sksym.karcher_mean(np.c_[[0, 1, 5], bases.reshape(3, -1)], space=space)
    assert mean[0] == pytest.approx(2)
    assert_same_span(mean[1:].reshape(5, 2), sksym.karcher_mean(bases))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "count"), [(12, 7), (400, 60), (40, 600)])
@pytest.mark.parametrize("weighted", [False, True])
def test_principal_subspaces(n, count, weighted, rng):
    sets = normal(rng, 2, n, 6) * 0.3 ** np.arange(6) @ normal(rng, 2, 6, count)
    mass = mass_matrix(n) if weighted else None
    root = np.linalg.cholesky(mass.toarray()).T if weighted else np.eye(n)
    transform = sksym.PrincipalSubspace(3, inner_product=mass).fit_transform
    bases, left = transform(sets), np.linalg.svd(root @ sets, False)[0][..., :3]
    assert_allclose(abs(T(left).conj() @ root @ bases), [np.eye(3)] * 2, atol=1e-10)
    phases = np.exp(1j * rng.normal(size=(2, 1, count)))
    assert_allclose(transform(sets * phases), bases, atol=1e-10)


@pytest.mark.parametrize("turn", [0.5, 2.8])  # the second takes the neighbours' route
def test_aligned_bases_depend_only_on_the_spans(turn, rng):
    axes, generator = np.linalg.qr(normal(rng, 9, 9))[0], np.zeros((9, 9), complex)
    generator[0, 2] = generator[2, 0] = 1j
    bases = np.array([axes @ expm(t * generator)[:, :2] for t in turn * np.r_[0:1:12j]])
    given = mixed(rng, bases)
    aligned, transforms = sksym.align_bases(given)
    assert_allclose(given @ transforms, aligned, atol=1e-12)
    assert_allclose(aligned, sksym.align_bases(bases)[0], atol=1e-9)
    steps = np.linalg.norm(np.diff(aligned, axis=0), axis=(1, 2))
    assert_allclose(steps, 2 * np.sin(turn / 22), 1e-6)
