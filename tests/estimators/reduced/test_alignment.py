"""Local bases in common coordinates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import orthogonal_procrustes

from sksym import align_bases
from tests.cases import T, mass_matrix


@pytest.fixture
def bases(rng):
    return np.eye(20, 4) + 0.15 * rng.normal(size=(6, 20, 4))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n", [5, 20])
def test_each_basis_is_turned_to_the_chordal_mean(bases, weighted, n):
    bases, mass = bases[:, :n], sparse.csr_array(mass_matrix(n)) if weighted else None
    root = np.linalg.cholesky(mass.toarray()).T if weighted else np.eye(n)
    aligned, transforms = align_bases(bases, inner_product=mass)
    assert_allclose(bases @ transforms, aligned, atol=1e-13)

    frames = np.linalg.qr(root @ bases)[0]
    mean = np.linalg.eigh((frames @ T(frames)).sum(axis=0))[1][:, -4:]
    expected = np.array([q @ orthogonal_procrustes(q, mean)[0] for q in frames])
    common = expected[0].T @ root @ aligned[0]
    assert_allclose(common.T @ common, np.eye(4), atol=1e-12)
    assert_allclose(root @ aligned, expected @ common, atol=1e-11)


@pytest.mark.parametrize("same", [False, True])
def test_scaling_mixing_and_order_do_not_matter(bases, same, rng):
    bases, order = bases[[0] * 6] if same else bases, rng.permutation(6)
    mixed = bases @ rng.normal(size=(6, 4, 4)) * 10 ** rng.uniform(-26, 11, (6, 1, 4))
    aligned, transforms = align_bases(list(mixed[order]))
    assert_allclose(aligned, align_bases(bases)[0][order], atol=1e-10)
    assert_allclose(mixed[order] @ transforms, aligned, atol=1e-10)


def test_square_bases_and_a_single_one(rng):
    aligned, _ = align_bases(rng.normal(size=(3, 4, 4)))
    assert_allclose(aligned, aligned[[0, 0, 0]], atol=1e-12)
    aligned, transforms = align_bases([[[3], [4]]])
    assert_allclose(np.abs(aligned), [[[0.6], [0.8]]])
    assert_allclose(np.abs(transforms), 0.2)


def test_a_right_angle_is_aligned_with_a_warning():
    lines = np.eye(3)[[0, 0, 1], :, None]
    with pytest.warns(UserWarning, match="Bases 2 have a direction at 90°"):
        aligned, _ = align_bases(lines)
    assert_allclose(np.abs(aligned), lines, atol=1e-15)


def test_bad_bases(bases):
    with pytest.raises(ValueError, match=r"(?i)transpose"):
        align_bases(T(bases))
    with pytest.raises(ValueError, match=r"Sample 1 of bases has shape \(20, 3\)"):
        align_bases([bases[0], bases[1, :, :3]])
    with pytest.raises(ValueError, match="inner_product has shape"):
        align_bases(bases, inner_product=np.eye(3))
    with pytest.raises(ValueError, match=r"bases has shape \(20, 4\)"):
        align_bases(bases[0])
    bases[2, :, 1] = bases[2, :, 0]
    with pytest.raises(ValueError, match="Sample 2 is rank-deficient"):
        align_bases(bases)
    bases[4, 0, 0] = np.nan
    with pytest.raises(ValueError, match="Sample 4 of bases contains NaN"):
        align_bases(bases)
