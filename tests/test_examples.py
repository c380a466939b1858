"""Every example runs, saves its figure, and finds what it says that it finds."""

import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.process import ROOT, run

EXAMPLES = ROOT / "examples"


@pytest.fixture
def example(monkeypatch, tmp_path):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    monkeypatch.setenv("SKSYM_KERNELS", "auto")
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)

    def results(name, *needs):
        for package in needs:
            pytest.importorskip(package)
        found = importlib.import_module(name).main()
        matplotlib.pyplot.close("all")
        assert (tmp_path / "figures" / f"{name}.png").stat().st_size > 5000
        return found

    return results


def test_every_example_has_a_test():
    for file in EXAMPLES.glob("*.py"):
        if "def main" in file.read_text(encoding="utf-8"):
            assert f"test_{file.stem}" in globals()


def test_tour(example, capsys):
    tensors, subspaces, metrics, textures = example(
        "tour", "dipy", "smithers", "skimage", "numba"
    )
    assert "on compiled kernels" in capsys.readouterr().out
    for errors in (tensors, subspaces, metrics):
        for name in ("ManifoldInterpolator", "KarcherMean"):
            assert errors[name][0] < 0.8 * errors["nearest site"][0]
    assert (
        metrics["ManifoldInterpolator"][1] < 1e-14 < 1e-4 < metrics["entry by entry"][1]
    )
    assert textures["tangent space, logistic"][0] > 0.9


def test_schwarzschild(example):
    as_published, true = example("schwarzschild")
    assert_allclose(
        as_published, list(sys.modules["schwarzschild"].PUBLISHED.values()), 1e-7
    )
    # For N = 2 and 16, from an independent computation with 6³ Gauss points a cube.
    expected = [
        [1.88340342e-03, 1.42354544e-02, 6.47431568e-05, 8.37520007e-04],
        [2.99870284e-05, 1.77711030e-03, 1.26976538e-07, 1.31659845e-05],
        [1.73260656e-03, 1.47970165e-02, 6.54975048e-05, 8.49919088e-04],
        [2.75355324e-05, 1.84588851e-03, 1.28816138e-07, 1.33574017e-05],
    ]
    assert_allclose(true[:, [0, 3]].reshape(4, 4), expected, 1e-7)
    assert_allclose(np.log2(true[:, 2] / true[:, 3]), [[2, 1, 3, 2]] * 2, atol=0.01)


def test_signature(example):
    found = example("signature")
    assert (found["entry by entry"], found["ManifoldInterpolator"]) == (32, 0)
    assert "no mean exists" in found["KarcherMean"]


def test_ricci(example):
    sizes = example("ricci")
    for degree in (2, 3, 4):
        *_, coarse, fine = sizes[f"degree {degree}"]
        assert np.log2(coarse / fine) == pytest.approx(degree - 1, abs=0.15)


def test_reduced_order_model(example):
    errors, curves = example("reduced_order_model", "skfem")
    ours, nearest, single, best = (mean for mean, _ in errors.values())
    assert best < ours < 0.5 * min(nearest, single)
    assert curves["adaptive"][-1] < curves["random, mean of 5"][-1]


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


def test_gaussian_process(example):
    errors = example("gaussian_process")
    assert min(errors, key=errors.get) == "Gaussian process"


def test_principal_geodesics(example):
    errors = example("principal_geodesics", "dipy")
    assert errors["3 geodesic"][0] < errors["1 geodesic"][0]
    assert errors["2 geodesic"][2] == 0 < errors["2 entry by entry"][2]


def test_the_benchmark_runs_and_agrees_with_its_peers(tmp_path):
    for package in ("pyriemann", "pymanopt", "numba"):
        pytest.importorskip(package)
    options = "--size", 0.001, "--repeats", 1, "--chart", tmp_path / "speed.png"
    output = run(sys.executable, EXAMPLES / "benchmarks" / "run.py", *options)
    assert "| 8 | One small call" in output
    assert "| n, predict_coordinates" in output
    assert (tmp_path / "speed.png").exists()
