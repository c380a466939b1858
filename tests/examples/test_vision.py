"""The examples with images."""


def test_diffusion_upsampling(example, capsys):
    errors = example("diffusion_upsampling", "dipy")
    assert "28 of 1000 fits failed" in capsys.readouterr().out
    assert errors["KarcherMean"][0] < 0.8 * errors["nearest site"][0]


def test_textures(example):
    scores = example("textures", "skimage")
    assert scores["nearest Karcher mean"] > scores["nearest arithmetic mean"]


def test_image_sets(example):
    scores = example("image_sets")
    assert scores["nearest mean subspace"] > [0.8] > scores["bases entry by entry"]


def test_principal_geodesics(example):
    errors = example("principal_geodesics", "dipy")
    assert errors["3 geodesic"][0] < errors["1 geodesic"][0]
    assert errors["2 geodesic"][2] == 0 < errors["2 entry by entry"][2]
