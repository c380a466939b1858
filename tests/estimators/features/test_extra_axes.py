"""Covariances and their repair keep any axes before a matrix's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksym import ClipEigenvalues, PrincipalSubspace, SampleCovariance, image


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("rowvar", [True, False])
def test_each_epoch_and_band_gets_its_covariance(imaginary, rowvar, rng):
    epochs = rng.normal(size=(3, 2, 4, 9)) + imaginary * rng.normal(size=(3, 2, 4, 9))
    model = SampleCovariance(rowvar=rowvar)
    for given in (
        epochs,
        [*epochs, epochs[0, ..., :5] if rowvar else epochs[0, :, :3]],
    ):
        expected = [[np.cov(band, rowvar=rowvar) for band in epoch] for epoch in given]
        assert_allclose(model.fit_transform(given), expected, atol=1e-14)


def test_an_error_names_the_sample_and_the_place_in_it(rng):
    epochs = rng.normal(size=(3, 2, 4, 9))
    matrices = SampleCovariance().fit_transform(epochs)
    epochs[2, 1] *= 1e200
    matrices[2, 1, 0, 1] = 7
    with pytest.raises(
        ValueError, match=r"Sample 2 at \[1\] has a covariance that over"
    ):
        SampleCovariance().fit_transform(epochs)
    with pytest.raises(ValueError, match=r"Sample 2 at \[1\] is not symmetric"):
        ClipEigenvalues().fit_transform(matrices)
    with pytest.raises(ValueError, match=r"Sample 1 .* another number of sets"):
        SampleCovariance().fit([epochs[0], epochs[1, :1]])


@pytest.mark.parametrize("shape", [(5, 6, 2), (3, 4, 5, 3)])
def test_an_image_of_rank_one_tensors_is_repaired(shape, rng):
    gradients = rng.normal(size=shape)
    gradients /= np.linalg.norm(gradients, axis=-1, keepdims=True)
    tensors = gradients[..., None] * gradients[..., None, :]
    with pytest.raises(ValueError, match="ClipEigenvalues"):
        image.zoom(tensors, 2)
    model = ClipEigenvalues(1e-3).fit(tensors)
    spectra = np.linalg.eigvalsh(repaired := model.transform(tensors))
    assert_allclose(spectra[..., -1], 1, rtol=1e-2)
    assert (spectra > 0).all()
    assert_allclose(model.transform(tensors[0, :2]), repaired[0, :2])
    assert (np.linalg.eigvalsh(image.zoom(repaired, 2)) > 0).all()


def test_sets_are_read_from_a_series_with_any_index(rng):
    pd = pytest.importorskip("pandas")
    epochs = [rng.normal(size=(2, count)) for count in (5, 6)]
    found = SampleCovariance().fit_transform(pd.Series(epochs, index=[7, 8]))
    assert_allclose(found, [np.cov(epoch) for epoch in epochs])


def test_the_vector_arrays_of_pymor_are_told_their_conversion():
    space = pytest.importorskip("pymor.vectorarrays.numpy").NumpyVectorSpace(3)
    runs = [space.from_numpy(np.diag([3.0, 2, 1]))] * 2
    with pytest.raises(ValueError, match="to_numpy"):
        PrincipalSubspace(1).fit(runs)
    bases = PrincipalSubspace(1).fit_transform([run.to_numpy() for run in runs])
    assert_allclose(abs(bases[0, :, 0]), [1, 0, 0], atol=1e-12)
