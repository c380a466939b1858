"""The tour, and that no example is left out."""

import numpy as np

from tests.process import EXAMPLES, ROOT


def test_every_example_has_a_test():
    tests = "".join(
        f.read_text("utf-8") for f in (ROOT / "tests/examples").glob("*.py")
    )
    for file in EXAMPLES.glob("*.py"):
        if "def main" in file.read_text(encoding="utf-8"):
            assert f"def test_{file.stem}(" in tests


def test_tour(example):
    textures, bases, tensors, metrics = example("tour", "dipy", "smithers", "skimage")
    ours, entries = textures.values()
    assert ours[0] > 0.9
    assert ours[2] > entries[2] + 0.2
    ours, _, nearest, single, limit = map(np.array, bases.values())
    assert (limit < ours).all()
    assert (ours < 0.8 * np.minimum(nearest, single)).all()
    ours, entries, nearest = tensors.values()
    assert abs(ours[0]) < 0.05 < 0.25 < entries[0]
    assert ours[1] < 0.8 * nearest[1]
    ours, entries = metrics.values()
    assert ours[0] < min(1e-5, entries[0])
    assert ours[1] < 1e-14 < 1e-7 < entries[1]
    assert (ours[2], entries[2]) == (0, 32)
