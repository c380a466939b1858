"""The examples with images."""

import pytest


def test_diffusion_upsampling(example, capsys):
    errors = example("diffusion_upsampling", "dipy")
    assert "28 of 1000 fits failed" in capsys.readouterr().out
    ours, flat = errors["logarithms, linear"], errors["entry by entry, linear"]
    assert abs(ours[0]) < 0.03 < 0.3 < flat[0]
    assert ours[1] < 0.8 * errors["nearest voxel"][1]


@pytest.mark.slow
def test_textures(example):
    scores = example("textures", "skimage")
    same, other, centred = scores["nearest Karcher mean"]
    flat_same, flat_other, flat_centred = scores["nearest arithmetic mean"]
    assert flat_same > same > 0.81
    assert other > flat_other + 0.1
    assert centred > flat_centred + 0.2

    same, other, centred = scores["tangent space, logistic"]
    assert same > 0.925
    assert other + 0.15 < centred > same - 0.03
    assert scores["entry by entry, logistic"][2] < 0.6


@pytest.mark.slow
def test_tracking(example, capsys):
    errors = {name: row[0] for name, row in example("tracking", "skimage").items()}
    assert "mean of the pixels tracks best" in capsys.readouterr().out
    for name in ("Karcher mean", "log-Euclidean mean", "entrywise mean"):
        assert errors[name] < 0.9 * errors["first descriptor only"]
        assert abs(errors[name] - errors["Karcher mean"]) < 1


def test_image_sets(example):
    scores = example("image_sets")
    assert scores["Karcher means"] > [0.8] > scores["bases entry by entry"]
    assert scores["chordal means of rank 9"] > [0.98] > scores["chordal means"] > [0.96]
    assert scores["projection kernel, SVC"] > [0.98]


def test_subspace_outliers(example):
    drifts = {k: v[2] for k, v in example("subspace_outliers", "smithers").items()}
    median = drifts.pop("geometric_median")
    assert median < 1
    assert min(drifts.values()) > 2 * median


def test_principal_geodesics(example):
    errors = example("principal_geodesics", "dipy")
    assert errors["3 geodesic"][0] < errors["1 geodesic"][0]
    assert errors["2 geodesic"][2] == 0 < errors["2 entry by entry"][2]
