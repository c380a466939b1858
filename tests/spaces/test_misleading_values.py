"""Values from vision and signals that look like another space's, and their advice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import shrunk_covariance

import sksym
from sksym import ClipEigenvalues, LogEuclideanTransformer, karcher_mean, spaces
from sksym.spaces._symmetric import signature
from tests.cases import T, random_spd

CALLS = {
    "mean": lambda values, space="auto": karcher_mean(values, space=space),
    "distances": lambda values, space="auto": sksym.pairwise_distances(
        values, space=space
    ),
    "interpolant": lambda values, space="auto": (
        sksym.KarcherMean(space).fit(range(len(values)), values).predict([0.5])
    ),
    "features": lambda values, space="auto": sksym.TangentTransformer(
        space
    ).fit_transform(values),
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def log_euclidean(values):
    return LogEuclideanTransformer().fit_transform(values)


def message_of(function, *arguments):
    with pytest.raises(ValueError) as caught:
        function(*arguments)
    return str(caught.value)


def keypoints(rng, shape, unit="pixels"):
    """Six frames of a body that moves a little."""
    frames = rng.normal(size=shape) + 0.02 * rng.normal(size=(6, *shape))
    centred = frames - frames.mean(axis=1, keepdims=True)
    return {
        "pixels": 300 + 50 * frames,
        "bytes": (120 + 30 * frames).astype(np.uint8),
        "fractions": (0.5 + 0.1 * frames).astype(np.float32),
        "centred": 50 * centred,
        "unit size": centred / np.linalg.norm(centred, axis=(1, 2), keepdims=True),
    }[unit]


class TestCoordinates:
    def test_a_warning_and_the_same_numbers(self, call, rng):
        values = keypoints(rng, (17, 2))
        with pytest.warns(UserWarning, match="space='euclidean'") as caught:
            found = call(values)
        assert len(caught) == 1
        assert_array_equal(found, call(values, "grassmann"))
        assert_allclose(karcher_mean(values, space="euclidean"), values.mean(axis=0))

    @pytest.mark.parametrize("shape", [(17, 2), (33, 3), (33, 4), (500, 3)])
    @pytest.mark.parametrize("unit", ["bytes", "fractions", "centred", "unit size"])
    def test_in_any_unit(self, shape, unit, rng):
        with pytest.warns(UserWarning, match="coordinates of"):
            karcher_mean(keypoints(rng, shape, unit))

    def test_a_track_that_starts_in_a_symmetric_pose(self, rng):
        values = keypoints(rng, (8, 2), "centred")
        values[0] = [[x, y] for x in (-40, 40) for y in (0, 30, 60, 90)]
        with pytest.warns(UserWarning, match="coordinates of"):
            sksym.pairwise_distances(values)

    @pytest.mark.parametrize("scales", [1, [900, 20, 0.1], 1e-200, 1e200])
    def test_orthogonal_columns_get_no_warning(self, scales, rng):
        bases = np.linalg.qr(keypoints(rng, (33, 3), "centred"))[0].round(3)
        assert karcher_mean(bases * scales).shape == (33, 3)

    def test_coordinates_that_are_refused_are_told_the_same(self, rng):
        values = keypoints(rng, (17, 3))
        flat = values * [1, 1, 0]
        several_bodies = np.stack([values, values], axis=1)
        for refused in (flat, T(values), several_bodies):
            assert "'euclidean'" in message_of(karcher_mean, refused)


def gram_matrices(rng, n, rank, dtype=np.float32):
    vectors = rng.normal(size=(20, n, rank)).astype(dtype)
    return vectors @ T(vectors)


class TestSingularCovariances:
    @pytest.mark.parametrize("function", [*CALLS.values(), log_euclidean])
    @pytest.mark.parametrize(("n", "rank"), [(128, 49), (12, 11), (6, 2)])
    @pytest.mark.parametrize("stored_as", [np.float32, np.float64, np.float16])
    def test_the_error_is_that_of_spd(
        self, function, n, rank, stored_as, rng, monkeypatch
    ):
        values = gram_matrices(rng, n, rank).astype(stored_as)
        monkeypatch.delattr(signature, "logm")  # so no time goes on seeking an origin
        message = message_of(function, values)
        assert "is not positive definite" in message
        assert message == message_of(CALLS["mean"], values, "spd")

    def test_bands_of_them_name_the_factor(self, rng):
        values = gram_matrices(rng, 16, 5).reshape(10, 2, 16, 16)
        assert "(factor 0) is not positive" in message_of(karcher_mean, values)

    def test_a_true_mixture_of_signatures_gets_a_short_message(self):
        signs = np.where(np.arange(60) < [[20], [20], [21]], -1.0, 1.0)
        message = message_of(karcher_mean, signs[:, None] * np.eye(60))
        assert "Signatures cannot be mixed" in message
        assert "1, 1" not in message

    @pytest.mark.parametrize("space", ["spd", "hermitian", "lorentzian"])
    def test_shrinkage_is_advised_before_clipping(self, space, rng):
        message = message_of(CALLS["mean"], gram_matrices(rng, 6, 2, float), space)
        assert message.index("shrinkage") < message.index("ClipEigenvalues")

    def test_the_first_advice_keeps_the_size_of_the_mean(self, rng):
        values = gram_matrices(rng, 16, 6, float)
        true_variance = 6
        shrunk = np.array([shrunk_covariance(matrix, 0.01) for matrix in values])
        clipped = ClipEigenvalues().fit_transform(values)
        assert np.trace(karcher_mean(shrunk)) / 16 > true_variance / 20
        assert np.trace(karcher_mean(clipped)) / 16 < true_variance / 200


@pytest.mark.parametrize("space", ["auto", "spd", "hermitian", "fixed_signature"])
@pytest.mark.parametrize("zeros", [[3], slice(None)])
def test_a_zero_matrix_is_pointed_to_the_variances(call, space, zeros, rng):
    values = random_spd(rng, 6, 4)
    values[zeros] = 0
    assert 'target="variances"' in message_of(call, values, space)


def test_a_zero_matrix_is_recognized_in_any_layout(rng):
    values = random_spd(rng, 6, 4)
    values[3] = 0
    bands = values.reshape(3, 2, 4, 4)
    for given in (values, values.reshape(6, 16), bands, values + 0j):
        assert 'target="variances"' in message_of(log_euclidean, given)
    assert 'target="variances"' in message_of(spaces.SPD().distance, *values[2:4])


def cospectra(rng, n, frequencies, complex_=False):
    """Return six epochs in the shape (epochs, n, n, frequencies)."""
    signals = rng.normal(size=(6, frequencies, n, 40))
    if complex_:
        signals = signals + 1j * rng.normal(size=signals.shape)
    return np.moveaxis(signals @ T(signals).conj(), 1, -1)


class TestFrequenciesLast:
    @pytest.mark.parametrize("frequencies", [1, 3, 5, 9])
    @pytest.mark.parametrize("complex_", [False, True])
    def test_the_advice_works(self, call, frequencies, complex_, rng):
        values = cospectra(rng, 5, frequencies, complex_)
        named = "hermitian" if complex_ else "spd"
        for space in ("auto", named, spaces.Power(named)):
            assert ", -1, -3)" in message_of(call, values, space)
        assert "np.moveaxis(X, -1, -3)" in message_of(log_euclidean, values)
        assert np.isfinite(call(np.moveaxis(values, -1, -3))).all()

    @pytest.mark.parametrize("frequencies", [3, 5])
    def test_after_a_fit_in_the_right_order(self, frequencies, rng):
        values = cospectra(rng, 5, frequencies)
        model = LogEuclideanTransformer().fit(np.moveaxis(values, -1, -3))
        assert "moveaxis" in message_of(model.transform, values)
        assert "moveaxis" in message_of(ClipEigenvalues().fit_transform, values)

    def test_samples_last(self, rng):
        assert "moveaxis" in message_of(karcher_mean, cospectra(rng, 5, 9)[0])

        few = cospectra(rng, 5, 3)[0]  # which are also five bases
        with pytest.warns(UserWarning, match="moveaxis"):
            found = sksym.pairwise_distances(few)
        assert_array_equal(found, sksym.pairwise_distances(few, space="grassmann"))

    def test_values_that_are_sound_as_they_stand_are_taken(self):
        symmetric_in_any_axes = np.array([[[3, 1], [1, 1]], [[1, 1], [1, 3]]])
        assert karcher_mean(symmetric_in_any_axes).shape == (2, 2)

        quarter_turn = [np.eye(2), [[0, 1], [-1, 0]]]
        assert_allclose(
            karcher_mean(quarter_turn), np.sqrt(0.5) * np.array([[1, 1], [-1, 1]])
        )
