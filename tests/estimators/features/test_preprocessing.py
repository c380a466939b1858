import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import shrunk_covariance

from sksym import ClipEigenvalues, PrincipalSubspace, SampleCovariance, karcher_mean
from tests.cases import T, assert_same_span, mass_matrix, random_spd


@pytest.mark.parametrize("rowvar", [True, False])
@pytest.mark.parametrize("shrinkage", [0, 0.2])
def test_covariances_of_sets_of_differing_counts(rowvar, shrinkage, rng):
    sets = [1e-13 * (rng.normal(size=(4, count)) + 50) for count in (9, 30, 3)]
    expected = [shrunk_covariance(np.cov(x), shrinkage) for x in sets]
    given = sets if rowvar else [x.T for x in sets]
    found = SampleCovariance(shrinkage, rowvar=rowvar).fit_transform(given)
    assert_allclose(found, expected, rtol=1e-11)


def test_covariances_of_integer_epochs(rng):
    epochs = rng.integers(0, 255, (3, 4, 20), np.uint8)
    assert_allclose(
        SampleCovariance().fit_transform(epochs), [np.cov(x) for x in epochs]
    )


@pytest.mark.parametrize("transformer", [SampleCovariance(), PrincipalSubspace()])
def test_bad_sets_are_named(transformer, rng):
    good = rng.normal(size=(3, 8))
    with pytest.raises(
        ValueError, match="Sample 1 of X has vectors of length 8, not 3"
    ):
        transformer.fit([good, good.T])
    with pytest.raises(ValueError, match="Sample 2 of X contains NaN"):
        transformer.fit([good, good[:, :4], good * np.nan])
    with pytest.raises(ValueError, match="must be a 2-D set"):
        transformer.fit(good)


def test_sets_that_are_too_poor(rng):
    good = rng.normal(size=(3, 8))
    with pytest.raises(ValueError, match="Sample 1 has one vector"):
        SampleCovariance(0.1).fit_transform([good, good[:, :1]])
    with pytest.raises(ValueError, match="Sample 1 has 1 vectors, fewer than rank=2"):
        PrincipalSubspace(2).fit_transform([good, good[:, :1]])
    with pytest.raises(ValueError, match="shrinkage"):
        SampleCovariance(2).fit([good])


@pytest.mark.parametrize("mass", [None, mass_matrix(12)])
def test_principal_subspaces_are_the_leading_eigenspaces(mass, rng):
    dense = np.eye(12) if mass is None else mass.toarray()
    sets = [rng.normal(size=(12, count)) for count in (3, 7, 40)]
    bases = PrincipalSubspace(3, inner_product=mass).fit_transform(sets)
    assert_allclose(T(bases) @ dense @ bases, [np.eye(3)] * 3, atol=1e-14)
    for x, basis in zip(sets, bases, strict=True):  # the method of snapshots
        assert_same_span(basis, x @ np.linalg.eigh(x.T @ dense @ x)[1][:, -3:])


def test_a_missing_spectral_gap_gets_one_warning():
    sets = [np.diag(d) for d in ([3, 2, 1], [3, 2, 2], [3, 0, 0], [3, 3, 1])]
    with pytest.warns(
        UserWarning, match="no spectral gap at rank 2 in sample 1, 2,"
    ) as caught:
        PrincipalSubspace(2).fit_transform(sets)
    assert len(caught) == 1


@pytest.mark.parametrize("scale", [1e-26, 1e11])
def test_clipping_changes_only_what_is_broken(scale, rng, path):
    q = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    spectra = np.array([[2, 1, 0.5], [2, 1, -0.1], [2, 0, 0], [0, 0, 0]])
    given = scale * (q * spectra[:, None]) @ q.T
    given = (given + T(given)) / 2
    repair = ClipEigenvalues(1e-3).fit(given)
    found = repair.transform(given)
    assert_array_equal(found[0], given[0])
    assert_allclose(
        q.T @ found[1:3] @ q / scale,
        spectra[1:3, None].clip(2e-3) * np.eye(3),
        atol=1e-14,
    )
    assert_allclose(found[3], 1e-3 * repair.scale_ * np.eye(3))
    assert np.isfinite(karcher_mean(found)).all()


def test_clipping_respects_channels_in_different_units(rng):
    signals = rng.normal(size=(4, 3))
    units = np.outer(*[[1e-13, 1e-13, 1e-5, 1]] * 2)
    found = ClipEigenvalues().fit_transform([signals @ signals.T * units])[0] / units
    assert_allclose(found, signals @ signals.T, atol=1e-4)
    assert np.linalg.eigvalsh(found)[0] > 1e-8
    with pytest.raises(ValueError, match="Sample 0 is not symmetric"):
        ClipEigenvalues().fit_transform(random_spd(rng, 1, 3) + np.eye(3, k=1))
