"""The tour, and that no example is left out."""

from tests.process import EXAMPLES, ROOT


def test_every_example_has_a_test():
    tests = "".join(
        f.read_text("utf-8") for f in (ROOT / "tests/examples").glob("*.py")
    )
    for file in EXAMPLES.glob("*.py"):
        if "def main" in file.read_text(encoding="utf-8"):
            assert f"def test_{file.stem}(" in tests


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
